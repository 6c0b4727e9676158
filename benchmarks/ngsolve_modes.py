"""An offset iris in WR-90, solved by NGSolve between all the TEm0 modes. It shares no code with wgdesign.

    python benchmarks/ngsolve_modes.py tests/data/modes/offset_iris.csv

Each row is a frequency in GHz, and then the real and imaginary parts of S from TE10 at port 1: to TE10 at ports 1 and
2, to TE20 at both, and so on to TE40. The walls are perfect, and the guide is empty.
"""

import argparse

import ngsolve as ng
import numpy as np
from netgen import occ

C_MM_GHZ = 299.792458
A_MM = 22.86
PORT_MM = 15.0
IRIS_THICKNESS_MM = 2.0
IRIS_FROM_MM, IRIS_TO_MM = 3.5, 13.5  # across the guide
MODES = 8  # at each port, so that those which do not travel are matched too
WRITTEN_MODES = 4
ORDER = 7


def graded_mesh(air: occ.TopoDS_Shape) -> ng.Mesh:
    """Refined towards every corner, where the field is singular."""
    air.vertices.hpref = 1
    meshed = ng.Mesh(occ.OCCGeometry(air, dim=2).GenerateMesh(maxh=A_MM / 8))
    meshed.RefineHP(5, 0.2)
    return meshed


def mesh() -> ng.Mesh:
    def box(x_mm: float, y_mm: float, length_mm: float, width_mm: float):
        return occ.WorkPlane().MoveTo(x_mm, y_mm).Rectangle(length_mm, width_mm).Face()

    iris = box(PORT_MM, IRIS_FROM_MM, IRIS_THICKNESS_MM, IRIS_TO_MM - IRIS_FROM_MM)
    air = box(0, 0, PORT_MM, A_MM) + iris + box(PORT_MM + IRIS_THICKNESS_MM, 0, PORT_MM, A_MM)
    air.edges.name = "metal"
    air.edges.Min(occ.X).name = "port1"
    air.edges.Max(occ.X).name = "port2"
    return graded_mesh(air)


def mode_scattering(space: ng.FESpace, f_ghz: float, across: dict) -> np.ndarray:
    """S between every port's TE10, then every port's TE20, and so on. `across` is the coordinate across each port.

    With G the field of each mode that a unit slope of each drives, Z = j sqrt(beta) G sqrt(beta).
    """
    u, v = space.TnT()
    k = 2 * np.pi * f_ghz / C_MM_GHZ
    system = ng.BilinearForm((ng.grad(u) * ng.grad(v) - k**2 * u * v) * ng.dx).Assemble().mat
    inverse = system.Inverse(space.FreeDofs())
    loads = [
        ng.LinearForm(np.sqrt(2 / A_MM) * ng.sin(m * np.pi * place / A_MM) * v * ng.ds(port, bonus_intorder=12))
        for m in range(1, MODES + 1)
        for port, place in across.items()
    ]
    vectors = [load.Assemble().vec for load in loads]
    fields = [(inverse * vector).Evaluate() for vector in vectors]
    green = np.array([[ng.InnerProduct(vector, field) for field in fields] for vector in vectors])
    beta2 = k**2 - (np.arange(1, MODES + 1).repeat(len(across)) * np.pi / A_MM) ** 2
    root_beta = np.sqrt(np.sqrt(beta2 + 0j).conj())
    z = 1j * green * np.outer(root_beta, root_beta)
    s = np.linalg.solve(z + np.eye(len(z)), z - np.eye(len(z)))
    return s * (beta2 > 0)[:, None]


def from_te10(space: ng.FESpace, f_ghz: float) -> np.ndarray:
    return mode_scattering(space, f_ghz, {"port1": ng.y, "port2": ng.y})[: 2 * WRITTEN_MODES, 0].copy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out")
    space = ng.H1(mesh(), order=ORDER, dirichlet="metal")
    rows = [[f_ghz, *from_te10(space, f_ghz).view(float)] for f_ghz in np.arange(7.0, 26.1, 0.5)]
    np.savetxt(parser.parse_args().out, np.array(rows) + 0.0, fmt="%.6f", delimiter=",")


if __name__ == "__main__":
    main()
