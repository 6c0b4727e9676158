"""What must not change between releases, and the shape of the tree."""

import ast
import json
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from support import DATA, EXAMPLES, ROOT, spec

import wgdesign
from wgdesign._design.result.design import part_of
from wgdesign._design.result.judging import nominal_verdict
from wgdesign._design.store.record import read_record
from wgdesign._design.store.writing import design_text, revision

RELEASED = DATA / "released"
STAGES = re.findall(r"^\| `([\w.]+)` \|", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"), re.MULTILINE)


def test_the_public_names_all_load():
    assert {name for name in dir(wgdesign) if not name.startswith("_")} == set(wgdesign.__all__)
    assert [getattr(wgdesign, name).__name__ for name in wgdesign.__all__] == wgdesign.__all__


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/*.json")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:.*judged in vacuum")
def test_released_designs_open_as_the_same_part(path, tmp_path, monkeypatch):
    record = json.loads(path.read_bytes())
    if record["format_version"] < 4:  # their stored margins were found with Hammerstad's roughness factor
        monkeypatch.setattr("wgdesign.solver._loss.roughness_factor", lambda x: 1 + 2 / np.pi * np.arctan(1.4 * x**2))
    design = wgdesign.load_design(path)
    assert design.dimensions_mm == record["dimensions_mm"]
    if record.get("calibrated"):
        assert design.calibrated.dimensions_mm == record["calibrated"]["dimensions_mm"]
    rewritten = json.loads(design_text(design))
    assert all(rewritten[key] == record[key] for key in ("plan", "circuits") if key in record)
    centres_mm = np.array([port["centre_mm"] for port in record["ports"]])
    assert np.array([port.centre_mm for port in design.ports]) == pytest.approx(centres_mm)
    assert {name: (screw.thread, *screw.position_mm) for name, screw in design.screws.items()} == {
        name: (screw["thread"], *screw["position_mm"]) for name, screw in record.get("screws", {}).items()
    }
    record["spec"].setdefault("environment", {"medium": "vacuum"})
    (tmp_path / "design.json").write_text(json.dumps(record))
    design = wgdesign.load_design(tmp_path)
    assert nominal_verdict(design.spec, part_of(design)).margin_db == pytest.approx(
        record["verdict"]["margin_db"], abs=0.05
    )


def test_a_stored_design_keeps_the_revision_that_its_drawing_bears():
    stored = (RELEASED / "v3" / "unlike_widths.json", DATA / "diplexer")
    assert [revision(wgdesign.load_design(path)) for path in stored] == ["7D61BF4D", "1C8B62E9"]


def test_a_version_1_design_is_solved_in_air_and_says_so():
    with pytest.warns(UserWarning, match="met its spec when it was judged in vacuum"):
        verdict = wgdesign.load_design(RELEASED / "v1" / "dual_band.json").verdict
    assert not verdict.met
    assert min(band.return_loss_db for band in verdict.passbands) == pytest.approx(19, abs=0.2)


def test_a_version_1_design_keeps_its_plain_face_and_its_users_keys(designed, tmp_path):
    record = json.loads(design_text(designed("dual_band_wr62")))
    del record["spec"]["hardware"]["flange"]
    (tmp_path / "design.json").write_text(json.dumps(record | {"format_version": 1, "screws": "in the blue box"}))
    design = wgdesign.load_design(tmp_path)
    assert design.spec.hardware.flange_pattern is None
    assert json.loads(design_text(design, read_record(tmp_path / "design.json")))["user_screws"] == "in the blue box"


@pytest.mark.slow
def test_a_script_for_the_first_release_runs_unchanged(tmp_path):
    subprocess.run([sys.executable, ROOT / "tests" / "first_release_script.py", EXAMPLES], cwd=tmp_path, check=True)
    assert (tmp_path / "api" / "report.html").exists()


@pytest.mark.slow
def test_a_script_for_the_second_release_runs_unchanged(tmp_path):
    subprocess.run([sys.executable, ROOT / "tests" / "second_release_script.py", EXAMPLES], cwd=tmp_path, check=True)
    assert (tmp_path / "screws" / "tune.html").exists()


@pytest.mark.slow
def test_a_script_for_the_third_release_runs_unchanged(tmp_path):
    subprocess.run([sys.executable, ROOT / "tests" / "third_release_script.py", DATA], cwd=tmp_path, check=True)
    assert (tmp_path / "row" / "kit" / "kit.pdf").exists()


def test_no_module_reads_the_private_fields_of_another():
    allowed = {"_replace", "_asdict", "_fields", "_exit"}  # public in a NamedTuple and in os
    for path in (ROOT / "wgdesign").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {
            node.target.id for node in nodes if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name)
        }
        read = [node for node in nodes if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr)]
        assert {node.attr for node in read if getattr(node.value, "id", "") != "self"} <= own | allowed, path


def test_released_specs_and_curves_open():
    folder = RELEASED / "v1"
    assert wgdesign.load_spec(RELEASED / "v2" / "every_key.toml").group_delay_variation_ns == 5
    assert wgdesign.load_spec(folder / "every_key.toml").hardware.roughness_um == 0.4
    widths_mm = wgdesign.design(spec(), tune=False, calibration=folder).dimensions_mm
    assert widths_mm["R1-R2.width"] == pytest.approx(6.70, abs=0.02)


def test_the_manual_the_import_linter_and_the_package_list_name_the_same_stages():
    tools = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]
    for contract in tools["importlinter"]["contracts"]:
        (container,) = contract["containers"]
        layers = [name for layer in reversed(contract["layers"]) for name in layer.split(" | ")]
        named = [f"wgdesign.{stage}".rpartition(".") for stage in STAGES]
        assert layers == [name for parent, _, name in named if parent == container]
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "wgdesign").rglob("__init__.py")}
    assert folders | {"wgdesign.calibration", "wgdesign.geometry"} == set(tools["setuptools"]["packages"])


@pytest.mark.parametrize("arguments", [["--help"], ["synth", EXAMPLES / "five_band.toml"]])
def test_quick_commands_load_no_cad_or_plotting(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "wgdesign", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in lines}
    assert "typer" in loaded
    assert not loaded & {"gmsh", "matplotlib", "plotly", "ezdxf", "skrf"}
