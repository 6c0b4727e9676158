import json
import os
import re
import shutil
import sys
from functools import partial
from pathlib import Path

import pytest
from support import EXAMPLES, contents, run, spec, stored

import wgdesign
from wgdesign._commands.stale_pages import stale_pages
from wgdesign._design.store.writing import revision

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
    assert "Yield at ±0.02 mm: 0." in result.out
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
        (lambda record: record.update(format_version=5), "upgrade"),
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
    monkeypatch.setattr("wgdesign._commands.saving.dimensions_csv", interrupt)
    with pytest.raises(KeyboardInterrupt):
        wgdesign.save(designed("single_band"), folder)
    assert contents(folder) == before


@pytest.mark.usefixtures("without_figures")
def test_a_locked_file_undoes_the_whole_swap(designed, folder, monkeypatch):
    def replace(source, target, move=Path.replace):
        if source == folder / "lid.step":
            raise PermissionError(13, "in use", str(source))
        return move(source, target)

    before = contents(folder)
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr("wgdesign._common.files._LOCK_PAUSE_S", 0)
    with pytest.raises(wgdesign.InputError, match=r"lid\.step: cannot be written"):
        wgdesign.save(designed("single_band"), folder)
    assert contents(folder) == before


@pytest.mark.usefixtures("without_figures")
def test_results_of_the_previous_design_go_but_not_while_they_still_hold(designed, folder):
    assert run("compare", folder, folder / "predicted.s2p").status == 0
    edit(folder, lambda record: record.update(notes=[""]))
    assert run("simulate", folder).status == 0
    assert (folder / "compare.html").exists()
    wgdesign.save(designed("single_band"), folder, force=True)
    assert not (folder / "compare.html").exists()


@pytest.mark.usefixtures("without_figures")
def test_a_pass_does_not_outlive_a_change_of_the_spec(saved, tmp_path):
    """The new limit leaves the verdict's least margin as it was, so only the revision shows the change."""
    folder = shutil.copytree(saved("hot"), tmp_path / "hot")
    assert run("compare", folder, folder / "predicted.s2p").status == 0
    assert run("tune", folder, folder / "predicted.s2p").status == 0
    edit(folder, lambda record: record["spec"]["stopband"].append({"ghz": [7.0, 7.5], "rejection_db": 30}))
    assert run("simulate", folder).status == 0
    assert not (folder / "compare.html").exists()
    assert not (folder / "tune.html").exists()


def test_the_revision_survives_saving_and_changes_with_a_micron(designed, saved):
    design = designed("paper_dual_band")
    assert revision(wgdesign.load_design(saved("paper_dual_band"))) == revision(design)
    assert revision(design) in (saved("paper_dual_band") / "report.html").read_text(encoding="utf-8")
    longer = design.with_dimensions({"R1.length": design.dimensions_mm["R1.length"] + 0.001})
    assert revision(longer) != revision(design)


@pytest.mark.usefixtures("without_figures")
@pytest.mark.parametrize("force", [False, True])
def test_an_edit_that_is_saved_while_simulate_runs_is_kept(folder, force):
    edit(folder, lengthen)
    after_the_edit = {}

    def edit_again(_message):
        edit(folder, lengthen)
        after_the_edit.update(contents(folder))

    with pytest.raises(wgdesign.InputError, match=r"design\.json: it was changed while"):
        wgdesign.simulate(folder, force=force, progress=edit_again)
    assert contents(folder) == after_the_edit


@pytest.mark.usefixtures("without_figures")
def test_ctrl_c_in_a_second_design_leaves_the_first(folder, monkeypatch):
    def interrupt(message):
        if message.startswith("optimising"):
            raise KeyboardInterrupt

    def interrupted(design, spec, **options):
        return design(spec, **options | {"progress": interrupt, "cores": 1})

    assert run("compare", folder, folder / "predicted.s2p").status == 0
    before = contents(folder)
    monkeypatch.setattr(wgdesign, "design", partial(interrupted, wgdesign.design))
    result = run("design", EXAMPLES / "single_band.toml", "--out", folder)
    assert result.status == 3
    assert "left as it was" in result.err
    assert {path: content for path, content in contents(folder).items() if path.parts[0] != "unfinished"} == before
    assert "stopped early" in wgdesign.load_design(folder / "unfinished").notes[0]


@pytest.mark.usefixtures("without_figures")
@pytest.mark.parametrize("refusals", [3, 1000])
def test_a_page_that_a_browser_holds_is_retried_and_never_missing(folder, monkeypatch, recwarn, refusals):
    page = folder / "tune.html"
    shutil.copyfile(folder / "predicted.s2p", folder / "first.s2p")
    assert run("tune", folder, folder / "first.s2p").status == 0
    was_there = []

    def replace(source, target, move=Path.replace):
        if page in (source, target):
            was_there.append(page.exists())
            if len(was_there) <= refusals:
                raise PermissionError(13, "Access is denied", str(source))
        return move(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr("wgdesign._common.files._LOCK_PAUSE_S", 0)
    assert run("tune", folder, folder / "predicted.s2p").status == 0
    assert all(was_there)
    is_new = "predicted.s2p" in page.read_text(encoding="utf-8")
    is_warned_of = any(f"{page}: cannot be written" in str(warning.message) for warning in recwarn)
    assert (is_new, is_warned_of) == (refusals == 3, refusals > 3)
    monkeypatch.undo()
    assert "Open" in run("tune", folder, folder / "predicted.s2p").out  # the page is still known as wgdesign's own


@pytest.mark.usefixtures("without_figures")
def test_a_version_2_folder_keeps_its_comparison_when_it_is_simulated(folder):
    assert run("compare", folder, folder / "predicted.s2p").status == 0
    edit(folder, lambda record: record.update(format_version=2))
    assert run("simulate", folder).status == 0
    assert (folder / "compare.html").exists()


def test_a_tiny_custom_guide_can_be_reopened(tmp_path):
    design = wgdesign.design(spec(passbands_ghz=[[280, 284]], order=2, hardware={"a_mm": 0.71, "b_mm": 0.355}))
    stored(design, tmp_path)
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


@pytest.mark.usefixtures("without_figures")
def test_a_design_that_an_older_release_noted_as_edited_is_still_shown_so(folder):
    record = json.loads((folder / "design.json").read_text(encoding="utf-8"))
    record["notes"] = ["the dimensions were edited after tuning"]
    record["dimensions_mm"]["R1.length"] += 0.01
    (folder / "design.json").write_text(json.dumps(record), encoding="utf-8")
    assert re.search(r"Calibrated +Edited", run("simulate", folder).out)
    assert wgdesign.load_design(folder).notes == tuple(record["notes"])


@pytest.mark.parametrize(("was_edited", "is_stale"), [(False, False), (True, True)])
def test_a_page_that_names_no_revision_is_stale_only_after_an_edit(designed, tmp_path, was_edited, is_stale):
    (tmp_path / "compare.html").write_text("<html>from an earlier release</html>")
    assert ("compare.html" in stale_pages(tmp_path, designed("hot"), was_edited)) == is_stale
