"""What must not change between releases, and the shape of the tree."""

import ast
import json
import subprocess
import sys

import numpy as np
import pytest
from support import DATA, EXAMPLES, ROOT, spec

import wgdesign

RELEASED = DATA / "released"
STAGES = (
    "common solver spec synthesis layout part mapping tuning design export analysis measurement report pipeline cli"
)


def test_the_public_names_all_load():
    assert {name for name in dir(wgdesign) if not name.startswith("_")} == set(wgdesign.__all__)
    assert [getattr(wgdesign, name).__name__ for name in wgdesign.__all__] == wgdesign.__all__


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/*.json")), ids=lambda path: path.stem)
def test_released_designs_open_as_the_same_part(path):
    record, design = json.loads(path.read_bytes()), wgdesign.load_design(path)
    assert design.dimensions_mm == record["dimensions_mm"]
    assert design.calibrated.dimensions_mm == record["calibrated"]["dimensions_mm"]
    centres_mm = np.array([port["centre_mm"] for port in record["ports"]])
    assert np.array([port.centre_mm for port in design.ports]) == pytest.approx(centres_mm)
    assert design.verdict.margin_db == pytest.approx(record["verdict"]["margin_db"], abs=0.05)


@pytest.mark.parametrize("folder", sorted(RELEASED.iterdir()), ids=lambda path: path.name)
def test_released_specs_and_curves_open(folder):
    assert wgdesign.load_spec(folder / "every_key.toml").hardware.roughness_um == 0.4
    widths_mm = wgdesign.design(spec(), tune=False, calibration=folder).dimensions_mm
    assert widths_mm["R1-R2.width"] == pytest.approx(6.70, abs=0.02)


def test_imports_point_only_to_earlier_stages():
    order = [f"_{stage}" for stage in STAGES.split()]
    for path in (ROOT / "wgdesign").glob("_*/**/*.py"):
        stage = path.relative_to(ROOT / "wgdesign").parts[0]
        modules = [node.module for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        used = {module.split(".")[1] for module in modules if module.startswith("wgdesign.")}
        assert used <= set(order[: order.index(stage) + 1]), path


@pytest.mark.parametrize("arguments", [["--help"], ["synth", EXAMPLES / "five_band.toml"]])
def test_quick_commands_load_no_cad_or_plotting(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "wgdesign", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in lines}
    assert "typer" in loaded
    assert not loaded & {"gmsh", "matplotlib", "plotly", "ezdxf", "skrf"}
