"""A design folder's air.step solved by NGSolve's finite elements, as a peer that shares no code with wgdesign.

    python benchmarks/ngsolve_peer.py DIR OUT.npz [--order 5] [--volume] [--points 401]

It needs only numpy and ngsolve. The result holds f_ghz, s with perfect walls, and the seconds from reading the STEP
file to the end of that sweep. The sweep is a reduced model from one factorisation, which is the quickest fair way.
The result also holds that model, with what `ngsolve_judge.py` needs to give it real walls. Those are not timed.
"""

import argparse
import json
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import ngsolve as ng
import numpy as np
from netgen import occ

C_MM_GHZ = 299.792458
AIR_INDEX = 1.00032
SAME_MM = 1e-4

Ports = list[dict[str, Any]]  # as in design.json


class Modes(NamedTuple):
    """The part's resonances with its ports open-circuited, so that Z = j beta sum(seen seen' / (poles - k^2))."""

    poles: Any  # k^2 in 1/mm^2
    seen: Any  # (mode, terminal). The terminals are every port's TE10, then every port's TE20, and so on
    shapes: Any  # (mode, vector of the basis)
    basis: Any  # (vector, unknown)


def facing(port: dict[str, Any]) -> int:
    """0 for a port that faces along x, and 1 for one that faces along y."""
    return 0 if port["normal"][0] else 1


def is_in_a_port_face(point: Any, ports: Ports) -> bool:
    return any(abs(point[facing(port)] - port["centre_mm"][facing(port)]) < SAME_MM for port in ports)


def name_ports(boundaries: Any, ports: Ports) -> None:
    boundaries.name = "metal"
    for number, port in enumerate(ports, start=1):
        distances_mm = [np.hypot(*np.subtract(list(piece.center), port["centre_mm"])[:2]) for piece in boundaries]
        boundaries[int(np.argmin(distances_mm))].name = f"port{number}"


def plane_mesh(solid: Any, ports: Ports, layers: int) -> Any:
    floor = solid.faces.Min(occ.Z)
    name_ports(floor.edges, ports)
    floor.vertices.hpref = 1
    mesh = ng.Mesh(occ.OCCGeometry(floor, dim=2).GenerateMesh(maxh=ports[0]["a_mm"] / 4, grading=0.5))
    if layers:
        mesh.RefineHP(layers, 0.2)
    return mesh


def volume_mesh(solid: Any, ports: Ports) -> Any:
    """Fine along the iris edges: those upright edges that join two flat faces away from the ports."""
    a_mm = ports[0]["a_mm"]
    arc_ends = {
        (round(end[0], 4), round(end[1], 4))
        for edge in solid.edges
        if edge.mass > 1.01 * np.linalg.norm(np.subtract(list(edge.end), list(edge.start)))
        for end in (list(edge.start), list(edge.end))
    }
    for edge in solid.edges:
        x, y, low = edge.start
        _, _, high = edge.end
        is_upright = abs(high - low) > SAME_MM
        if is_upright and (round(x, 4), round(y, 4)) not in arc_ends and not is_in_a_port_face((x, y), ports):
            edge.maxh = a_mm / 80
        elif not is_upright and SAME_MM < low < ports[0]["b_mm"] - SAME_MM:
            edge.maxh = a_mm / 250  # the rim of a screw's tip
    return ng.Mesh(occ.OCCGeometry(solid).GenerateMesh(maxh=a_mm / 3, curvaturesafety=1.0, grading=0.7))


def times(operator: Any, rows: Any) -> Any:
    into = operator.CreateColVector()
    out = operator.CreateColVector()
    products = np.empty_like(rows)
    for row, product in zip(rows, products, strict=True):
        into.FV().NumPy()[:] = row
        out.data = operator * into
        product[:] = out.FV().NumPy()
    return products


def port_feeds(space: Any, ports: Ports, port_modes: int) -> Any:
    """(terminal, unknown): the overlap of a field with TEm0 at each port."""
    test = space.TestFunction()
    field = test if space.mesh.dim == 2 else test.Trace()[2] / np.sqrt(ports[0]["b_mm"])
    feeds = []
    for m in range(1, port_modes + 1):
        for number, port in enumerate(ports, start=1):
            across = 1 - facing(port)
            from_wall_mm = (ng.x, ng.y)[across] - port["centre_mm"][across] + port["a_mm"] / 2
            shape = np.sqrt(2 / port["a_mm"]) * ng.sin(m * np.pi * from_wall_mm / port["a_mm"])
            form = ng.LinearForm(shape * field * ng.ds(f"port{number}", bonus_intorder=4)).Assemble()
            feeds.append(form.vec.FV().NumPy().copy())
    return np.array(feeds)


def reduce_to_modes(space: Any, feeds: Any, centre_k2: float, moments: int) -> Modes:
    """On a Krylov space that matches so many derivatives in k^2 at each terminal."""
    trial, test = space.TnT()
    slope = ng.grad if space.mesh.dim == 2 else ng.curl
    energy = slope(trial) * slope(test) - centre_k2 * trial * test
    system = ng.BilinearForm(energy * ng.dx, symmetric=True).Assemble().mat
    mass = ng.BilinearForm(trial * test * ng.dx, symmetric=True).Assemble().mat
    factors = system.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    width = len(feeds)
    basis = np.zeros((width * moments, space.ndof))
    weighted = np.zeros_like(basis)
    load = feeds
    for done in range(0, len(basis), width):
        block = times(factors, load)
        for _ in range(2):
            block = np.linalg.qr((block - block @ basis[:done].T @ basis[:done]).T)[0].T
        load = times(mass, block)
        basis[done : done + width] = block
        weighted[done : done + width] = load
    whiten = np.linalg.inv(np.linalg.cholesky(basis @ weighted.T))
    detuning, vectors = np.linalg.eigh(whiten @ basis @ times(system, basis).T @ whiten.T)
    shapes = vectors.T @ whiten
    return Modes(detuning + centre_k2, shapes @ (basis @ feeds.T), shapes, basis)


def wall_currents(space: Any, modes: Modes) -> Any:
    """(mode, mode): the integral of curl E . curl E over the metal. In the plane, that is only over the side walls."""
    trial, test = space.TnT()
    slope = ng.grad if space.mesh.dim == 2 else ng.curl
    on_metal = ng.ds(definedon=space.mesh.Boundaries("metal"), skeleton=True)
    currents = ng.BilinearForm(slope(trial) * slope(test) * on_metal, check_unused=False).Assemble().mat
    return modes.shapes @ (modes.basis @ times(currents, modes.basis).T) @ modes.shapes.T


def te10_sweep(modes: Modes, ports: Ports, k2: Any) -> Any:
    """With perfect walls, and every higher mode open-circuited at the ports."""
    seen = modes.seen[:, : len(ports)]
    beta = np.sqrt(k2 - (np.pi / ports[0]["a_mm"]) ** 2)
    z = np.einsum("f,fm,mi,mj->fij", 1j * beta, 1 / (modes.poles - k2[:, None]), seen, seen, optimize=True)
    identity = np.eye(len(ports))
    return identity - 2 * np.linalg.inv(z + identity)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--order", type=int, default=5)
    parser.add_argument("--layers", type=int, default=4, help="of refinement towards each corner, in the plane")
    parser.add_argument("--volume", action="store_true", help="solve in 3-D")
    parser.add_argument("--points", type=int, default=401)
    parser.add_argument("--moments", type=int, default=35, help="the reduced model's size for each terminal")
    parser.add_argument("--port-modes", type=int, default=1, help="how many modes of each port are terminals")
    parser.add_argument("--centre-ghz", type=float, help="where the model is best, if not in the passbands")
    arguments = parser.parse_args()
    record = json.loads((arguments.folder / "design.json").read_bytes())
    spec = record["spec"]
    ports = record["ports"]
    edges_ghz = np.concatenate([np.ravel(own["passbands_ghz"]) for own in spec.get("channel") or [spec]])
    lowest_ghz = max(edges_ghz.min() - np.ptp(edges_ghz) / 2, 1.01 * C_MM_GHZ / (2 * ports[0]["a_mm"]))
    f_ghz = np.linspace(lowest_ghz, edges_ghz.max() + np.ptp(edges_ghz) / 2, arguments.points)
    index = 1.0 if spec.get("environment", {}).get("medium") == "vacuum" else AIR_INDEX
    k2 = (2 * np.pi * index * f_ghz / C_MM_GHZ) ** 2
    centre_k2 = (2 * np.pi * arguments.centre_ghz / C_MM_GHZ) ** 2 if arguments.centre_ghz else k2.mean()

    started = time.perf_counter()
    solid = occ.OCCGeometry(str(arguments.folder / "air.step")).shape.solids[0]
    if arguments.volume:
        name_ports(solid.faces, ports)
        mesh = volume_mesh(solid, ports)
    else:
        mesh = plane_mesh(solid, ports, arguments.layers)
    mesh.Curve(arguments.order)
    with ng.TaskManager() if arguments.volume else nullcontext():
        if arguments.volume:
            space = ng.HCurl(mesh, order=arguments.order, type1=True, dirichlet="metal")
        else:
            space = ng.H1(mesh, order=arguments.order, dirichlet="metal")
        modes = reduce_to_modes(space, port_feeds(space, ports, arguments.port_modes), centre_k2, arguments.moments)
        s = te10_sweep(modes, ports, k2)
        seconds = time.perf_counter() - started
        currents = wall_currents(space, modes)
    np.savez(arguments.out, f_ghz=f_ghz, s=s, seconds=seconds, poles=modes.poles, seen=modes.seen, currents=currents)


if __name__ == "__main__":
    main()
