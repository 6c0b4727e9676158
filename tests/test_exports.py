"""Exports in the forms that public files show (tests/data/README.md), and others of the same kinds."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import DATA, compared, run, stored, worst_error_mm

import wgdesign

EXPORTS = DATA / "exports"
MISCUT_MM = {"R1.length": 0.05}


@pytest.fixture(scope="module")
def part(tmp_path_factory):
    return stored(wgdesign.import_part(EXPORTS / "part.toml"), tmp_path_factory.mktemp("part"))


@pytest.fixture
def diplexer(tmp_path):
    return shutil.copytree(EXPORTS / "diplexer", tmp_path / "diplexer")


@pytest.fixture(autouse=True)
def _among_the_files(monkeypatch):
    monkeypatch.chdir(EXPORTS)


def test_a_renormalised_guide_gets_no_length():
    result = run("line", "guide_renormalised.s2p")
    assert (result.status, result.out) == (2, "") and "renormalis" in result.err


def test_a_guide_whose_ends_reflect_a_little_has_a_doubtful_length():
    guide = wgdesign.read_measurement("guide_conjugate.s2p")
    with pytest.warns(UserWarning, match="the length is in doubt"):
        wgdesign.line_length_mm(replace(guide, s=guide.s.conj() + 0.1 * np.eye(2)))


def test_a_conjugated_guide_has_a_positive_length_and_a_remark():
    with pytest.warns(UserWarning, match="conjugate"):
        assert run("line", "guide_conjugate.s2p").out == "50.00 mm\n"


def test_the_loss_of_the_feeds_is_kept_out_of_the_q():
    band = {"order": 4, "zeros": 0, "centre_ghz": 9.9995, "bandwidth_ghz": 0.2}
    small, large = (wgdesign.extract(f"feed_loss_{size}.s2p", **band) for size in ("small", "large"))
    assert small.fits and large.fits
    assert [small.unloaded_q, large.unloaded_q] == pytest.approx([4146, 4146], rel=0.1)
    assert 0.05 < np.mean(small.feed_loss_db) < np.mean(large.feed_loss_db) - 0.1


def test_a_copied_s22_is_left_out(part):
    record = compared(part, "copied_s22.s2p")
    assert worst_error_mm(record, MISCUT_MM) < 0.004
    assert "S22 is a copy of S11" in " ".join(record["warnings"])


@pytest.mark.parametrize(
    ("file", "remark"),
    [
        ("swr_columns.csv", None),
        ("cst_labelled.txt", None),
        ("delay_in_seconds.csv", "S21(s)"),
        ("uncertainty_columns.txt", "S1,1 u(Mag)"),
        ("v2_no_network_data.s2p", None),
    ],
)
def test_other_forms_of_one_sweep_pass_and_name_each_column_left_out(part, file, remark):
    sweep, plain = wgdesign.read_measurement(file), wgdesign.read_measurement("v2_no_network_data.s2p")
    assert sweep.measured[:, 0].all()
    assert np.abs(sweep.s) == pytest.approx(np.abs(plain.s) * sweep.measured, abs=1e-6)
    record = compared(part, file)
    assert record["passed"]
    left_out = [warning for warning in record["warnings"] if "left out" in warning]
    assert remark in left_out[0] if remark else not left_out


@pytest.mark.parametrize("heading", ["Temperature", "S21 limit", "Marker 1", "S21(Ohm)"])
def test_no_unknown_column_is_dropped_in_silence(tmp_path, heading):
    rows = [f"{f_ghz},-20,-0.3,7" for f_ghz in (9.9, 10.0, 10.1)]
    (tmp_path / "a.csv").write_text("\n".join([f"Freq(GHz),S11(dB),S21(dB),{heading}", *rows, ""]))
    try:
        said = " ".join(wgdesign.read_measurement(tmp_path / "a.csv").warnings)
    except wgdesign.InputError as error:
        said = str(error)
    assert heading in said


def test_a_trace_that_is_named_above_its_table():
    sweep, plain = wgdesign.read_measurement("trace_named_above.csv", unit="Hz"), wgdesign.join("swr_columns.csv")
    assert sweep.measured.tolist() == [[False, False], [True, False]] and not sweep.has_phase
    assert np.abs(sweep.s[:, 1, 0]) == pytest.approx(np.abs(plain.s[:, 1, 0]))


def test_traces_in_separate_files_make_one_sweep():
    sweep, plain = wgdesign.join("split_s11.txt", "split_s21.txt"), wgdesign.join("swr_columns.csv")
    assert sweep.measured.tolist() == [[True, False], [True, False]]
    assert np.abs(sweep.s[:, :, 0]) == pytest.approx(np.abs(plain.s[:, :, 0]), abs=1e-6)


def test_a_part_swept_forwards_and_then_turned_round(part):
    record = compared(part, *["--join", "one_path_forwards.s2p", "one_path_flipped.s2p@2,1"])
    assert len(record["files"]) == 1 and worst_error_mm(record, MISCUT_MM) < 0.004
    assert wgdesign.join("one_path_forwards.s2p", ("one_path_flipped.s2p", [2, 1])).measured.all()
    forgotten = run("compare", part, "--join", "one_path_forwards.s2p", "one_path_flipped.s2p")
    assert forgotten.status == 2 and "disagree on S11" in forgotten.err


def test_a_diplexer_swept_in_pairs_passes(diplexer):
    record = compared(diplexer, *["--join", "pair_12.s2p@1,2", "pair_13.s2p@1,3", "pair_23.s2p@2,3"])
    assert record["passed"] and len(record["sha256"]) == 3


def test_a_diplexers_common_port_is_found(diplexer):
    record = compared(diplexer, "common_last.s3p")
    assert record["passed"] and "common" in " ".join(record["warnings"])


def test_a_reflect_in_two_files(part):
    plates = "--reflect plate_port1.s1p --reflect plate_port2.s1p"
    record = compared(part, *f"adapters.s2p --thru thru.s2p --line line.s2p {plates}".split())
    assert record["passed"] and worst_error_mm(record, {}) < 0.004


@pytest.mark.parametrize(
    ("standards", "cause"),
    [
        ("--thru shim_thin.s2p --reflect reflect.s2p --line shim_thick.s2p", "the thru has a length"),
        ("--thru thru.s2p --reflect offset_short.s2p --line line.s2p", "offset short"),
    ],
)
def test_the_wrong_standard_is_named(part, standards, cause):
    result = run("compare", part, "adapters.s2p", *standards.split())
    assert result.status == 2 and cause in result.err


def test_a_part_that_is_truly_symmetric_keeps_its_s22(part):
    design = wgdesign.load_design(part)
    sweep = wgdesign.join(design.response())
    s = sweep.s.copy()
    s[:, 1, 1] = s[:, 0, 0]
    result = wgdesign.compare(design, replace(sweep, s=s))
    assert result.passed and result.measurement.measured.all()


@pytest.mark.parametrize("word", ["NaN", "inf", "n/a", "9.9.1"])
@pytest.mark.parametrize("row", [0, 2])
def test_a_row_of_one_trace_that_lacks_its_frequency_is_refused(tmp_path, word, row):
    rows = ["9.9\t-3", "10\t-1", "10.1\t-3"]
    rows[row] = f"{word}\t-3"
    (tmp_path / "a.txt").write_text("\n".join(["Freq(GHz)\tS21(dB)", *rows, ""]))
    with pytest.raises(wgdesign.InputError, match=f"line {row + 2}: '{word}' is not a number"):
        wgdesign.read_measurement(tmp_path / "a.txt")
