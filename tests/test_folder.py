import json
import os
import re
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, contents, run, spec

import wgdesign
from wgdesign._store.writing import design_text

SPEC = EXAMPLES / "dual_band.toml"


def edit(folder, change):
    record = json.loads((folder / "design.json").read_bytes())
    change(record)
    (folder / "design.json").write_text(json.dumps(record))


def lengthen(record):
    record["dimensions_mm"]["R3.length"] += 0.1
    record["bench_note"] = "second cut"


def test_design_writes_the_whole_contract_and_can_be_run_again(folder):
    (folder / "unit1.s2p").write_text("mine")
    result = run("design", SPEC, "--out", folder)
    assert result.status == 0
    assert re.search(r"Calibrated +Optimised", result.out)
    assert "The spec is met in simulation by an exact part with perfect walls" in result.out
    assert "MISSES the rule" in result.out
    assert "Yield at +-0.02 mm: 0." in result.out
    assert "screws = true" in result.out
    names = "design.json air.step air.msh ideal.s2p predicted.s2p predicted_lossless.s2p dimensions.csv body.step"
    names += " lid.step profile.dxf drawing.pdf report.html openems cst overview.png manifest.json unit1.s2p"
    assert {path.name for path in folder.iterdir()} == set(names.split())
    assert (folder / "unit1.s2p").read_text() == "mine"


def test_simulate_solves_the_edit_and_keeps_it_safe(designed, folder):
    edit(folder, lengthen)
    result = run("simulate", folder)
    assert result.status == 3
    assert "Edited" in result.out
    record = json.loads((folder / "design.json").read_bytes())
    assert record["dimensions_mm"]["R3.length"] == designed("dual_band").dimensions_mm["R3.length"] + 0.1
    assert record["bench_note"] == "second cut"
    data = wgdesign.read_measurement(folder / "predicted_lossless.s2p")
    below = data.f_ghz < 8.805
    assert data.f_ghz[below][abs(data.s[below, 1, 0]).argmin()] == pytest.approx(8.798, abs=0.002)
    before = contents(folder)
    assert run("design", SPEC, "--out", folder).status == 2
    assert contents(folder) == before
    assert run("design", SPEC, "--out", folder, "--force").status == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record: record["dimensions_mm"].update({"R1.lenght": 20}), "did you mean R1.length"),
        (lambda record: record["dimensions_mm"].pop("R1.length"), "R1.length: this dimension is missing"),
        (lambda record: record["dimensions_mm"].update({"R1.length": "20,5"}), "must be a number"),
        (lambda record: record["dimensions_mm"].update({"R1.length": -20}), "too small"),
        (lambda record: record["dimensions_mm"].update({"R1-R2.width": 22}), "into a corner"),
        (lambda record: record["dimensions_mm"].update({"R3.width": 60, "R3.offset": -20}), "beyond a port face"),
        (lambda record: record["dimensions_mm"].update({"R3.width": 22860}), "beyond the limit"),
        (lambda record: record["dimensions_mm"].update({"R1-R2.width": 0.1}), "too small"),
        (lambda record: record["screws"].update({"R9.screw": {}}), "screws"),
        (lambda record: record["spec"].update(order=3), "layout: does not fit"),
        (lambda record: record.update(format_version=4), "upgrade"),
    ],
)
def test_a_bad_edit_is_refused_and_changes_nothing(folder, change, message):
    edit(folder, change)
    before, result = contents(folder), run("simulate", folder)
    assert result.status == 2
    assert "design.json" in result.err
    assert message in result.err
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["predicted.s2p", "manifest.json"])
def test_somebody_elses_file_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    result = run("design", SPEC, "--out", tmp_path)
    assert (result.status, contents(tmp_path)) == (2, {Path(name): b"mine"})
    assert name in result.err


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").write_text("mine")
    assert run("design", SPEC, "--out", tmp_path / "taken" / "below").status == 2


def test_an_interrupt_while_writing_leaves_the_old_results(designed, folder, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = contents(folder)
    monkeypatch.setattr("wgdesign._pipeline.saving.dimensions_csv", interrupt)
    with pytest.raises(KeyboardInterrupt):
        wgdesign.save(designed("single_band"), folder)
    assert contents(folder) == before


def test_a_locked_file_undoes_the_whole_swap(designed, folder, monkeypatch):
    def replace(source, target, move=Path.replace):
        if source == folder / "lid.step":
            raise PermissionError(13, "in use", str(source))
        return move(source, target)

    before = contents(folder)
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(wgdesign.InputError, match=r"lid\.step: cannot be written"):
        wgdesign.save(designed("single_band"), folder)
    assert contents(folder) == before


def test_results_of_the_previous_design_go_but_not_while_they_still_hold(designed, folder):
    assert run("compare", folder, folder / "predicted.s2p").status == 0
    edit(folder, lambda record: record.update(notes=[""]))
    assert run("simulate", folder).status == 0
    assert (folder / "compare.html").exists()
    wgdesign.save(designed("single_band"), folder, force=True)
    assert not (folder / "compare.html").exists()


def test_a_version_2_folder_keeps_its_comparison_when_it_is_simulated(folder):
    assert run("compare", folder, folder / "predicted.s2p").status == 0
    edit(folder, lambda record: record.update(format_version=2))
    assert run("simulate", folder).status == 0
    assert (folder / "compare.html").exists()


def test_a_tiny_custom_guide_can_be_reopened(tmp_path):
    design = wgdesign.design(spec(passbands_ghz=[[280, 284]], order=2, hardware={"a_mm": 0.71, "b_mm": 0.355}))
    (tmp_path / "design.json").write_text(design_text(design))
    assert wgdesign.load_design(tmp_path).dimensions_mm == design.dimensions_mm


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has names that are not Unicode")
def test_names_that_are_not_utf8_and_no_standard_output(designed, tmp_path, monkeypatch):
    folder = tmp_path / os.fsdecode(b"pi\xe8ce")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        wgdesign.save(designed("dual_band"), folder)
    sweep = folder / os.fsdecode(b"mesur\xe9.s2p")
    sweep.write_bytes((folder / "predicted.s2p").read_bytes())
    assert run("compare", folder, sweep).status == 0
    assert "mesur?.s2p" in (folder / "compare.html").read_text(encoding="utf-8")


def test_an_unknown_mesh_format_is_refused_before_any_work(tmp_path):
    result = run("design", SPEC, "--out", tmp_path / "out", "--mesh-format", "cgns")
    assert (result.status, list(tmp_path.iterdir())) == (2, [])


def test_a_design_that_an_older_release_noted_as_edited_is_still_shown_so(folder):
    record = json.loads((folder / "design.json").read_text(encoding="utf-8"))
    record["notes"] = ["the dimensions were edited after tuning"]
    record["dimensions_mm"]["R1.length"] += 0.01
    (folder / "design.json").write_text(json.dumps(record), encoding="utf-8")
    assert re.search(r"Calibrated +Edited", run("simulate", folder).out)
    assert wgdesign.load_design(folder).notes == tuple(record["notes"])
