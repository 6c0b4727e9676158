"""Stopbands from DC to beyond the single mode: the verdict, the files, the search, the yield and the bench."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from support import EXAMPLES, datasheet, perfect_sweep, plain_row, stored

import wgdesign
from wgdesign._common.sparameters import THROUGH
from wgdesign._common.units import loss_db
from wgdesign._design.judge.judge import judge_part
from wgdesign._design.judge.overmoded import Search, WideResponse, peaks_of
from wgdesign._design.judge.requirements import Limit, Quantity
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.optimiser.minimax import further_rows
from wgdesign._design.optimiser.variables import Variables
from wgdesign._design.result.cautions import unknowns
from wgdesign._design.result.design import part_of, wide_sweep_of
from wgdesign._design.result.statements import spurious_line, statements
from wgdesign._design.search.trial import cost
from wgdesign._layout.screws import with_cavity_screws
from wgdesign._report.bench import tuning_tables
from wgdesign._spec.model import bands_of
from wgdesign.export._tables import touchstone_files
from wgdesign.solver._solution import STANDARD


def stopbands(*bands):
    return [{"ghz": [low, high], "rejection_db": level} for low, high, level in bands]


@cache
def clean_row():
    """Its second passband starts at about 15 GHz."""
    return plain_row(stopband=stopbands((0, 9.4, 20), (11, 13.6, 12), (13.8, 14, 10)))


def test_the_second_passband_of_a_plain_row_fails_a_stopband_and_is_named_without_one():
    asked = plain_row(stopband=stopbands((11, 17, 12)))
    finding = asked.verdict.limits[-1]
    assert not asked.verdict.met and finding.worst < 0.5 and len(asked.verdict.stopbands) == 1
    low, high = plain_row().first_spurious_ghz
    assert low < finding.worst_ghz < high
    assert (low, high) == pytest.approx(asked.first_spurious_ghz, abs=0.03)
    edges_db = -asked.response([low - 0.03, low + 0.03]).s_db[:, 1, 0]
    assert edges_db[0] > 15 > edges_db[1]
    assert f"first spurious passband is at {low:.2f} to {high:.2f} GHz" in spurious_line(plain_row())


def test_every_report_has_the_wide_sweep(saved, designed):
    page = (saved("dual_band") / "report.html").read_text(encoding="utf-8")
    assert "Wide sweep" in page and f"is at {designed('dual_band').first_spurious_ghz[0]:.2f}" in page
    assert wide_sweep_of(designed("dual_band")).f_ghz[[0, -1]] == pytest.approx([6.69, 26.23], abs=0.01)


def test_rejection_counts_the_power_that_leaves_in_te20():
    design = plain_row(iris_offsets_mm=[0, 0, 0, 4], stopband=stopbands((13.5, 14.2, 10)))
    finding = design.verdict.limits[-1]
    f_ghz = np.linspace(13.5, 14.2, 701)
    assert finding.worst < -design.response(f_ghz).s_db[:, 1, 0].max() - 1
    every_mode = WideResponse(part_of(design)).s(f_ghz).every_mode
    assert finding.worst == pytest.approx(loss_db(every_mode[:, 1, 0]).min(), abs=0.02)


def test_the_prediction_runs_from_just_above_cut_off_and_the_verdict_says_what_it_assumes(tmp_path):
    design = clean_row()
    (tmp_path / "predicted.s2p").write_text(touchstone_files(design)["predicted.s2p"])
    written = wgdesign.read_measurement(tmp_path / "predicted.s2p")
    assert 6.557 < written.f_ghz[0] < 6.56 and 14 < written.f_ghz[-1] < 14.1
    assert written.s == pytest.approx(design.response().s, abs=1e-5)
    assert design.verdict.met and "Above 13.11 GHz it holds only for TE10" in statements(design)[0]
    assert any("Other modes may arrive" in warning for warning in design.verdict.warnings)
    assert "TE10" not in statements(plain_row())[0]
    with pytest.raises(wgdesign.InputError, match="the model holds from"):
        design.response(27)


def test_a_stopband_wholly_below_cut_off_is_met_with_a_warning():
    design = plain_row(stopband=stopbands((0, 6, 60)))
    assert design.verdict.met and "wholly below the cut-off" in design.verdict.warnings[0]
    assert wgdesign.compare(design, perfect_sweep(design, np.linspace(9, 11, 201))).passed


def test_screws_above_their_model_are_said_to_be_unknown_and_cost_more():
    part = part_of(clean_row())
    screwed = part.rebuilt(
        *with_cavity_screws(part.layout, part.sizes_mm, bands_of(clean_row().spec), part.refractive_index)
    )
    below, above = (datasheet(stopband=stopbands((11, top, 10))) for top in (14.7, 14.8))
    cases = [(below, screwed), (above, part), (above, screwed)]
    assert [any("screws" in unknown.warning for unknown in unknowns(*case)) for case in cases] == [False, False, True]
    assert cost(below, 5, has_screws=True) < cost(above, 8, has_screws=False) < cost(above, 5, has_screws=True)
    assert np.isfinite(judge_part(requirements_of(above), replace(screwed, resolution=STANDARD))[-1].worst)


def statuses(design, f_ghz, change=lambda f_ghz: 1):
    sweep = perfect_sweep(design, f_ghz)
    s = sweep.s * np.where(np.eye(2), 1, np.reshape(change(f_ghz), (-1, 1, 1)))
    result = wgdesign.compare(design, replace(sweep, s=s))
    return result, [limit.status for limit in result.limits[1:]]


def test_a_band_above_the_single_mode_is_not_measured_unless_it_was():
    design = clean_row()
    whole_ghz = np.linspace(6.6, 14.05, 1201)
    result, outcome = statuses(design, whole_ghz)
    assert result.passed and outcome == ["pass"] * 3 and any("other modes" in remark for remark in result.warnings)
    assert [(limit.low_ghz, limit.high_ghz) for limit in result.limits[1:]] == [(0, 9.4), (11, 13.6), (13.8, 14)]
    assert statuses(design, whole_ghz[whole_ghz < 13.2])[1] == ["pass", "not measured", "not measured"]
    assert statuses(design, whole_ghz[whole_ghz > 8.2][::2])[1] == ["not measured"] * 3
    result, outcome = statuses(design, whole_ghz, lambda f_ghz: np.where(np.abs(f_ghz - 13.4) < 0.005, 30, 1))
    assert outcome == ["pass", "FAIL", "pass"] and result.limits[2].finding.worst_ghz == pytest.approx(13.4, abs=0.01)


@pytest.mark.parametrize(
    ("top_ghz", "spike_ghz", "state"),
    [(14.05, 0, "done"), (13.0, 0, "incomplete"), (14.05, 13.4, "out of reach"), (14.05, 13.9, "out of reach")],
)
def test_tune_is_done_only_if_the_harmonic_bands_pass(top_ghz, spike_ghz, state):
    sweep = perfect_sweep(clean_row(), np.linspace(6.6, top_ghz, 1201))
    s = sweep.s.copy()
    s[np.abs(sweep.f_ghz - spike_ghz) < 0.005] = 0.7
    advice = wgdesign.tune(clean_row(), replace(sweep, s=s))
    assert advice.state == state
    with_moves = replace(advice, screw_moves_mm={"R1.screw": 0.1}, screw_turns={"R1.screw": 0.25})
    assert (tuning_tables(with_moves)[0].rows[-1][-1] == "-") == (spike_ghz != 13.9)


def test_the_yield_counts_a_peak_that_machining_moves_into_a_stopband():
    low, _ = plain_row().first_spurious_ghz
    design = plain_row(stopband=stopbands((14, low - 0.015, 15)))
    sampler = Sampler.by_rule(design.spec, replace(part_of(design), resolution=STANDARD))
    longer = sampler.parts.where(lambda dimension: dimension.name.endswith(".length"))
    errors_mm = np.outer([0, -0.03, 0.03], longer)
    quick, exact = (sampler.margins(errors_mm, exact) for exact in (False, True))
    assert list(quick.as_cut_db >= 0) == [True, True, False] and quick.return_loss_db[2] > 0
    assert quick.as_cut_db == pytest.approx(exact.as_cut_db, abs=0.1)


def test_the_slopes_of_peaks_length_and_field_are_their_finite_differences():
    design = plain_row(cavity_widths_mm=[22.86, 27, 31], stopband=stopbands((14, 18, 30)), power_w=1000)
    requirements = requirements_of(design.spec.model_copy(update={"max_length_mm": 80.0}))
    work = Variables(replace(part_of(design), resolution=STANDARD), primary_only=False)
    move = np.random.default_rng(0).normal(size=work.moves.shape[1])
    before, at, after = (
        further_rows(work, work.at(work.part.sizes_mm + step * work.moves @ move), requirements)
        for step in (-2e-5, 0, 2e-5)
    )
    for lower, rows, upper, slack in zip(before, at, after, (1e-6, 0.03, 0.05), strict=True):
        slopes = (upper.z - lower.z) / 4e-5
        assert rows.dz() @ move == pytest.approx(slopes, rel=slack, abs=slack * np.median(np.abs(slopes)))


def test_the_search_gives_the_cavities_unlike_widths_and_the_design_opens_again(tmp_path):
    wanted = datasheet(order=3, stopband=stopbands((0, 9.3, 22), (11, 17.6, 12)))
    design = wgdesign.design(wanted)
    assert design.verdict.met
    assert np.ptp([design.dimensions_mm[f"R{number}.width"] for number in (1, 2, 3)]) > 2
    assert design.response(np.linspace(11, 17.6, 4001)).s_db[:, 1, 0].max() < -12
    stored(design, tmp_path)
    assert wgdesign.load_design(tmp_path).dimensions_mm == design.dimensions_mm


@pytest.mark.slow
def test_a_harmonic_limit_that_is_missed_is_the_only_miss():
    design = wgdesign.design(datasheet(order=3, stopband=stopbands((0, 9.3, 22), (11, 13, 12), (13.2, 21, 60))))
    (shortfall,) = design.verdict.shortfalls
    assert shortfall.startswith("rejection is") and "low-pass" in design.notes[0]


@pytest.mark.slow
def test_the_sampled_peaks_are_those_of_parts_that_are_solved_in_full(designed):
    design = designed("radar_harmonic")
    assert design.spec == wgdesign.load_spec(EXAMPLES / "radar_harmonic.toml") and not design.screws
    requirements = requirements_of(design.spec)
    _, zone_judge = Sampler(part_of(design), requirements)._judges(exact=False)
    for errors_mm in np.random.default_rng(0).uniform(-0.02, 0.02, (10, len(zone_judge.parts.dimensions))):
        solved = judge_part(requirements, part_of(design).miscut(errors_mm))
        (headroom_db,) = zone_judge.headroom_db(errors_mm[None])
        assert headroom_db[-1] == pytest.approx(solved[-1].margin, abs=0.7)
        assert headroom_db[0] > solved[-2].margin - 0.7


def test_a_peak_far_narrower_than_the_grid_is_found_on_a_slope():
    """No point of an even grid is a peak here, so only the resonance's own points can show it."""
    resonance_ghz = 14.4003 + 2e-7j

    def s(f_ghz):
        passing = 1e-3 * (f_ghz - 13) + 0.5j * resonance_ghz.imag / (f_ghz - resonance_ghz)
        return passing[:, None, None] * np.ones((2, 2))

    response = SimpleNamespace(s=s, cutoffs_ghz=np.zeros(0))
    limit = Limit(Quantity.REJECTION, THROUGH, (14, 15), (14, 15), 40)
    peaks = peaks_of(limit, response, np.array([resonance_ghz]), Search(step=5e-4, within_db=20))
    assert peaks.attenuation_db.min() == pytest.approx(6.02, abs=0.05)
