"""A plain H-plane tee in WR-90, solved by NGSolve. It shares no code with wgdesign.

    python benchmarks/ngsolve_tee.py tests/data/diplexer/plain_tee.csv

Port 1 is the stem, at -y, and ports 2 and 3 are at -x and +x. Each row is a frequency in GHz, and then the real and
imaginary parts of S11, S12, S13, S21 and so on. The walls are perfect, and the guide is empty.
"""

import argparse

import ngsolve as ng
import numpy as np
from netgen import occ
from ngsolve_modes import A_MM, ORDER, graded_mesh, mode_scattering

ARMS_MM = {"port1": 20.0, "port2": 15.0, "port3": 25.0}  # unlike, so that no port can pass for another


def mesh() -> ng.Mesh:
    """The square in which the arms meet runs from 0 to a, along both axes."""
    stem_mm, left_mm, right_mm = ARMS_MM.values()
    bar = occ.WorkPlane().MoveTo(-left_mm, 0).Rectangle(left_mm + A_MM + right_mm, A_MM).Face()
    air = bar + occ.WorkPlane().MoveTo(0, -stem_mm).Rectangle(A_MM, stem_mm).Face()
    air.edges.name = "metal"
    air.edges.Min(occ.Y).name = "port1"
    air.edges.Min(occ.X).name = "port2"
    air.edges.Max(occ.X).name = "port3"
    return graded_mesh(air)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out")
    space = ng.H1(mesh(), order=ORDER, dirichlet="metal")
    across = {"port1": ng.x, "port2": ng.y, "port3": ng.y}
    rows = []
    for f_ghz in np.arange(8.2, 12.5, 0.3):
        te10 = mode_scattering(space, f_ghz, across)[: len(across), : len(across)]
        rows.append([f_ghz, *te10.ravel().view(float)])
    np.savetxt(parser.parse_args().out, np.array(rows) + 0.0, fmt="%.6f", delimiter=",")


if __name__ == "__main__":
    main()
