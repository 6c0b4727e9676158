"""A design folder's air.step solved by NGSolve's finite elements, as a peer that shares no code with wgdesign.

    python benchmarks/ngsolve_peer.py DIR OUT.npz [--order 5] [--volume] [--points 401]

It needs only numpy and ngsolve. The result holds f_ghz, s, and the seconds from reading the STEP file to the
end of the sweep. The sweep is a reduced model from one factorisation, which is the quickest fair way.
"""

import argparse
import json
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import ngsolve as ng
import numpy as np
from netgen import occ

C_MM_GHZ = 299.792458


def name_ports(parts: Any) -> None:
    parts.name = "metal"
    parts.Min(occ.X).name, parts.Max(occ.X).name = "port1", "port2"


def plane_mesh(solid: Any, a_mm: float, layers: int) -> Any:
    floor = solid.faces.Min(occ.Z)
    name_ports(floor.edges)
    floor.vertices.hpref = 1
    mesh = ng.Mesh(occ.OCCGeometry(floor, dim=2).GenerateMesh(maxh=a_mm / 4, grading=0.5))
    if layers:
        mesh.RefineHP(layers, 0.2)
    return mesh


def volume_mesh(solid: Any, a_mm: float) -> Any:
    """Fine along the iris edges: those upright edges that join two flat faces away from the ports."""
    name_ports(solid.faces)
    arc_ends = {
        (round(end[0], 4), round(end[1], 4))
        for edge in solid.edges
        if edge.mass > 1.01 * np.linalg.norm(np.subtract(list(edge.end), list(edge.start)))
        for end in (list(edge.start), list(edge.end))
    }
    faces_x = [solid.faces.Min(occ.X).center[0], solid.faces.Max(occ.X).center[0]]
    for edge in solid.edges:
        (x, y, low), (_, _, high) = list(edge.start), list(edge.end)
        if abs(high - low) > 1e-6 and (round(x, 4), round(y, 4)) not in arc_ends and not np.isclose(x, faces_x).any():
            edge.maxh = a_mm / 80
        elif abs(high - low) < 1e-6 and 1e-6 < low < solid.faces.Max(occ.Z).center[2] - 1e-6:
            edge.maxh = a_mm / 250  # the rim of a screw's tip
    return ng.Mesh(occ.OCCGeometry(solid).GenerateMesh(maxh=a_mm / 3, curvaturesafety=1.0, grading=0.7))


def sweep(mesh: Any, ports: list[dict[str, Any]], f_ghz: Any, order: int, pairs: int) -> Any:
    flat, a_mm = mesh.dim == 2, ports[0]["a_mm"]
    space = (
        ng.H1(mesh, order=order, dirichlet="metal")
        if flat
        else ng.HCurl(mesh, order=order, type1=True, dirichlet="metal")
    )
    (u, v), slope = space.TnT(), ng.grad if flat else ng.curl
    k2 = (2 * np.pi * f_ghz / C_MM_GHZ) ** 2
    system = ng.BilinearForm((slope(u) * slope(v) - k2.mean() * u * v) * ng.dx, symmetric=True).Assemble().mat
    mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble().mat
    factors = system.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    field = v if flat else v.Trace()[2] / np.sqrt(ports[0]["b_mm"])
    shapes = [np.sqrt(2 / a_mm) * ng.cos(np.pi * (ng.y - port["centre_mm"][1]) / a_mm) for port in ports]
    forms = [
        ng.LinearForm(shape * field * ng.ds(f"port{n}", bonus_intorder=4)).Assemble()
        for n, shape in enumerate(shapes, 1)
    ]
    feeds, into, out = (
        np.array([form.vec.FV().NumPy() for form in forms]),
        mass.CreateColVector(),
        mass.CreateColVector(),
    )

    def times(operator: Any, rows: Any) -> Any:
        products = np.empty_like(rows)
        for row, product in zip(rows, products, strict=True):
            into.FV().NumPy()[:] = row
            out.data = operator * into
            product[:] = out.FV().NumPy()
        return products

    basis, weighted, load = np.zeros((2 * pairs, space.ndof)), np.zeros((2 * pairs, space.ndof)), feeds
    for done in range(0, 2 * pairs, 2):
        pair = times(factors, load)
        for _ in range(2):
            pair = np.linalg.qr((pair - pair @ basis[:done].T @ basis[:done]).T)[0].T
        basis[done : done + 2] = pair
        weighted[done : done + 2] = load = times(mass, pair)
    whiten = np.linalg.inv(np.linalg.cholesky(basis @ weighted.T))
    poles, modes = np.linalg.eigh(whiten @ basis @ times(system, basis).T @ whiten.T)
    seen = modes.T @ whiten @ basis @ feeds.T
    beta = np.sqrt(k2 - (np.pi / a_mm) ** 2)
    z = np.einsum("f,fm,mi,mj->fij", 1j * beta, 1 / (poles + k2.mean() - k2[:, None]), seen, seen, optimize=True)
    return np.eye(2) - 2 * np.linalg.inv(z + np.eye(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--order", type=int, default=5)
    parser.add_argument("--layers", type=int, default=4, help="of refinement towards each corner, in the plane")
    parser.add_argument("--volume", action="store_true", help="solve in 3-D")
    parser.add_argument("--points", type=int, default=401)
    parser.add_argument("--pairs", type=int, default=35, help="half the size of the reduced model")
    arguments = parser.parse_args()
    record = json.loads((arguments.folder / "design.json").read_bytes())
    edges, ports = np.ravel(record["spec"]["passbands_ghz"]), record["ports"]
    f_ghz = np.linspace(edges[0] - np.ptp(edges) / 2, edges[-1] + np.ptp(edges) / 2, arguments.points)
    index = 1.0 if record["spec"].get("environment", {}).get("medium") == "vacuum" else 1.00032
    started = time.perf_counter()
    solid = occ.OCCGeometry(str(arguments.folder / "air.step")).shape.solids[0]
    a_mm = ports[0]["a_mm"]
    mesh = volume_mesh(solid, a_mm) if arguments.volume else plane_mesh(solid, a_mm, arguments.layers)
    mesh.Curve(arguments.order)
    with ng.TaskManager() if arguments.volume else nullcontext():
        s = sweep(mesh, ports, f_ghz * index, arguments.order, arguments.pairs)
    np.savez(arguments.out, f_ghz=f_ghz, s=s, seconds=time.perf_counter() - started)


if __name__ == "__main__":
    main()
