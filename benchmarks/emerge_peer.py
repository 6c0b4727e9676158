"""A design folder's air.step solved by EMerge, a general 3-D finite-element solver, one frequency at a time.

python benchmarks/emerge_peer.py DIR OUT.npz [--points 5]
"""

import argparse
import json
import os
import time
from pathlib import Path

import emerge
import numpy as np


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--points", type=int, default=5)
    arguments = parser.parse_args()
    step = (arguments.folder / "air.step").resolve()
    record = json.loads((arguments.folder / "design.json").read_bytes())
    edges, ports = np.ravel(record["spec"]["passbands_ghz"]), record["ports"]
    f_ghz = np.linspace(edges[0], edges[-1], arguments.points)
    os.chdir(arguments.out.parent)  # EMerge keeps its own files in the working folder
    started = time.perf_counter()
    model = emerge.Simulation("peer", loglevel="ERROR")
    emerge.geo.STEPItems("air", str(step), unit=0.001).as_volume()
    model.commit_geometry()
    model.mw.set_frequency(f_ghz * 1e9)
    model.mw.set_resolution(0.05)
    model.generate_mesh()
    for number, port in enumerate(ports, start=1):
        model.mw.bc.RectangularWaveguide(model.select.face.near(*np.divide(port["centre_mm"], 1e3)), number)
    grid = model.mw.run_sweep().scalar.grid
    s = np.array([[grid.S(to, source) for source in (1, 2)] for to in (1, 2)]).transpose(2, 0, 1)
    np.savez(arguments.out, f_ghz=f_ghz, s=s, seconds=time.perf_counter() - started)


if __name__ == "__main__":
    main()
