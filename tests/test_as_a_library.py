"""Saving a design leaves its caller's process as it was."""

import os
import subprocess
import sys

import meshio
import pytest

from wgdesign._design.result.design import part_of
from wgdesign.export._gmsh import load_gmsh
from wgdesign.export._solvers.air import write_air_files

STATISTICS = {"Mesh.AvgQuality", "Mesh.MinQuality", "Mesh.CpuTime"}  # of the last mesh: read-only, and no settings
CALLER = """
import locale, os, signal, subprocess, sys
from concurrent.futures import ThreadPoolExecutor
from wgdesign.export._gmsh import gmsh_model

def state():
    return subprocess.check_output(["sh", "-c", "echo $PATH $PYTHONPATH"]), locale.setlocale(locale.LC_NUMERIC)

def use_gmsh():
    with gmsh_model():
        pass

caught = []
signal.signal(signal.SIGTERM, lambda *_: caught.append("SIGTERM"))
locale.setlocale(locale.LC_ALL, "")
before = state()
ThreadPoolExecutor(1).submit(use_gmsh).result()  # as save does
os.kill(os.getpid(), signal.SIGPIPE)
os.kill(os.getpid(), signal.SIGTERM)
print(caught, state() == before)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_callers_signals_locale_and_search_paths_survive_gmsh():
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    result = subprocess.run([sys.executable, "-c", CALLER], capture_output=True, text=True, env=environment)
    assert (result.returncode, result.stdout.strip()) == (0, "['SIGTERM'] True")


def test_a_callers_gmsh_keeps_its_options_and_model_and_they_spoil_no_file(designed, saved, tmp_path):
    expected = meshio.read(saved("dual_band") / "air.msh", file_format="gmsh")
    gmsh = load_gmsh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name in ("first", "second"):
            gmsh.model.add(name)
        gmsh.model.setCurrent("first")
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        options = {"MeshSizeMax": 0.5, "ElementOrder": 2, "ScalingFactor": 0.001, "MeshSizeFactor": 3, "Binary": 1}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.option.setString("Geometry.OCCTargetUnit", "M")
        gmsh.write(str(tmp_path / "before.opt"))
        write_air_files(part_of(designed("dual_band")).pocket, tmp_path, stl=True)
        gmsh.write(str(tmp_path / "after.opt"))
        assert (gmsh.model.getCurrent(), gmsh.model.list()) == ("first", ["", "first", "second"])
    finally:
        gmsh.finalize()
    before, after = (set((tmp_path / f"{name}.opt").read_text().splitlines()) for name in ("before", "after"))
    assert {line.split()[0] for line in before ^ after} <= STATISTICS
    assert meshio.read(tmp_path / "air.msh", file_format="gmsh").points == pytest.approx(expected.points)
    assert "SI_UNIT(.MILLI.,.METRE.)" in (tmp_path / "air.step").read_text()
