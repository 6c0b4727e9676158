"""One part as many benches and solvers save it (tests/data/README.md). Each file must show the part as it was made."""

import pytest
from support import BENCH, STANDARD_OPTIONS, compared, run, worst_error_mm


@pytest.mark.parametrize(
    ("file", "options", "within_mm", "remark"),
    [
        ("as_drawn.s2p", [], 0.001, None),
        ("adapters.s2p", STANDARD_OPTIONS, 0.002, None),
        ("renormalised_377.s2p", [], 0.001, "renormalised to 37"),
        ("renormalised_50.s2p", [], 0.001, "renormalised to 50 ohm"),
        ("in_vacuum.s2p", ["--measured-in", "vacuum"], 0.001, "the analyser should show"),
        ("off_temperature.s2p", ["--measured-at-c", 29], 0.001, "the analyser should show"),
        ("delay_column.csv", [], 0.001, None),
        ("named_ports.csv", [], 0.001, None),
        ("memory_trace.csv", [], 0.001, "memory was left out"),
        ("two_modes.s4p", ["--ports", 1, 3], 0.001, None),
    ],
)
def test_the_part_as_drawn_passes_with_no_error(bench_part, file, options, within_mm, remark):
    record = compared(bench_part, BENCH / file, *options)
    assert record["passed"] and not record["port_mismatch_suspected"]
    assert worst_error_mm(record, {}) < within_mm
    assert remark is None or remark in " ".join(record["warnings"])


@pytest.mark.parametrize(
    ("file", "options", "remark"),
    [("miscut.s2p", [], None), ("adapters_miscut.s2p", STANDARD_OPTIONS, None), ("conjugate.s2p", [], "conjugate")],
)
def test_the_miscut_part_shows_its_one_error(bench_part, file, options, remark):
    record = compared(bench_part, BENCH / file, *options)
    assert not record["port_mismatch_suspected"]
    assert worst_error_mm(record, {"R2.length": 0.05}) < 0.002
    assert record["second_cut_mm"]["R2.length"] == pytest.approx(18.538 - 0.05, abs=0.002)
    assert remark is None or remark in " ".join(record["warnings"])


def test_adapters_without_standards_are_said_first_and_get_no_second_cut(bench_part):
    record = compared(bench_part, BENCH / "adapters.s2p")
    assert (record["port_mismatch_suspected"], record["second_cut_mm"], record["passed"]) == (True, {}, False)
    assert "FAIL" not in [limit["status"] for limit in record["limits"]]
    assert not any("P1" in name or "P2" in name for name in record["dimension_errors_mm"])
    first_line = run("compare", bench_part, BENCH / "adapters.s2p").out.splitlines()[0]
    assert "a port mismatch is suspected" in first_line and "--thru" in first_line


@pytest.mark.parametrize(("file", "seeming_mm"), [("in_vacuum.s2p", -0.01), ("off_temperature.s2p", 0.007)])
def test_a_condition_that_is_not_stated_looks_like_an_error_in_every_cavity(bench_part, file, seeming_mm):
    assert compared(bench_part, BENCH / file)["dimension_errors_mm"]["R2.length"] == pytest.approx(
        seeming_mm, abs=0.002
    )


def test_magnitudes_with_a_second_mode_pass(bench_part):
    assert compared(bench_part, BENCH / "cst_second_mode.txt")["passed"]


@pytest.mark.parametrize(("file", "message"), [("two_sweeps.s2p", "two"), ("two_modes.s4p", "--ports 1 3")])
def test_what_cannot_be_read_as_one_sweep_is_refused(bench_part, file, message):
    result = run("compare", bench_part, BENCH / file)
    assert result.status == 2
    assert message in result.err.replace(file, "")
