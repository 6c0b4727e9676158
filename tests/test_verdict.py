"""The verdict's own logic, and the yield's arithmetic, on figures that are set by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import datasheet

import wgdesign
from wgdesign._common.units import loss_db
from wgdesign._design.judge.requirements import Finding, Quantity
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.machining.sampling import Sampler, sample_checks
from wgdesign._design.machining.shops import ByShop
from wgdesign._design.machining.yields import ShopYield, Yield, estimate_yield, needed_tolerance_mm, standard_error
from wgdesign._design.result.cautions import notch_warning, spurious_passbands_ghz
from wgdesign._design.result.design import part_of
from wgdesign._design.result.judging import full_verdict
from wgdesign._design.result.sweeps import skirts_ghz
from wgdesign._design.result.verdict import Passband, Verdict
from wgdesign._spec.model import Margin, bands_of
from wgdesign.measurement._diagnosis.measured_limits import coverage


def finding(quantity, margin, band=(9.9, 10.1)):
    return Finding(quantity, *band, 20.0, 20.0 + margin, margin, band[0])


def verdict(*limits, **more):
    return Verdict((Passband(9.9, 10.1, 21, 1, 0.1, 0.2, 21),), (), (), (), (), limits, limits, **more)


@pytest.mark.parametrize("quantity", Quantity)
def test_any_one_limit_decides_it(quantity):
    others = [finding(Quantity.RETURN_LOSS, 1.0), finding(Quantity.REJECTION, 2.0, (11, 12))]
    assert [verdict(*others, finding(quantity, margin)).met for margin in (0.0, -0.01, np.nan)] == [True, False, False]
    missed = verdict(*others, finding(quantity, -0.5))
    assert missed.margin_db == (-0.5 if quantity.unit == "dB" else 1.0)
    assert missed.shortfalls[0].startswith(f"band 1 (9.9 to 10.1 GHz): {quantity} ")
    distance = "missed by 19.50" if quantity == Quantity.PLACE else "0.5" if quantity.is_rating else "0.50"
    assert f" is {distance} {quantity.unit}" in missed.shortfalls[0]


def test_the_yield_decides_it_only_where_one_is_wanted():
    def met(tuned, wanted):
        found = Yield(0.02, 1000, 0.1, tuned, 0.01, (), ShopYield(0.1, tuned), ShopYield(0.1, tuned))
        return verdict(finding(Quantity.RETURN_LOSS, 1.0), yields=found, wanted_yield=wanted).met

    assert [met(0.9, 0.9), met(0.899, 0.9), met(0.0, None)] == [True, False, True]


def test_a_hopeless_yield_is_cut_short_and_any_other_is_sampled_in_full(designed):
    sampler = Sampler(part_of(designed("hot")), requirements_of(designed("hot").spec))
    hopeless, fair = (estimate_yield(sampler, tolerance_mm, 230) for tolerance_mm in (1.0, 0.07))
    assert (hopeless.samples, fair.samples) == (200, 230)
    passed = sampler.margins(0.07 * sampler.unit_errors(230, 0).independent).as_cut_db >= 0
    assert 0.1 < fair.independent.as_cut == fair.independent.tuned == passed.mean() < 0.95
    assert standard_error(passed.mean(), 230) == pytest.approx(np.sqrt(passed.var() / 230))
    errors = sampler.unit_errors(2000, 0).independent
    assert (errors.min(), errors.max(), errors.std()) == pytest.approx((-1, 1, 3**-0.5), abs=0.01)


def test_the_scatter_is_that_of_sampled_parts_and_names_what_matters(designed):
    sampler = Sampler(part_of(designed("hot")), requirements_of(designed("hot").spec))
    checks, scatter = sampler.checks, sampler.scatter(0.005).independent / 3**0.5
    responses = [sampler.parts.at(errors).s(checks.f_ghz) for errors in 0.005 * sampler.unit_errors(150, 0).independent]
    ports = checks.worse_ports(sampler.parts.at(sampler.parts.no_errors()).s(checks.f_ghz))
    spread = np.std([checks.usage(s, ports)[0] for s in responses], axis=0)
    assert spread == pytest.approx(np.linalg.norm(scatter, axis=1), rel=0.25, abs=3e-4)
    assert estimate_yield(sampler, 0.005, 1).critical[0] == "R2.length"


@pytest.mark.parametrize("scales", [(1, 0.5), (0.5, 1)])
def test_the_needed_tolerance_is_where_the_wanted_share_passes_in_the_worse_shop(scales):
    """Here a part passes while its one error is under 0.01 mm, so 80 % do at 0.0125 mm."""
    sampler = SimpleNamespace(margins=lambda errors_mm: SimpleNamespace(tuned_db=0.01 - np.abs(errors_mm[:, 0])))
    unit_errors = ByShop(*(scale * np.linspace(-1, 1, 500)[:, None] for scale in scales))
    needed_mm = needed_tolerance_mm(sampler, unit_errors, 0.8, 0.2)
    assert 0.0125 / 1.04 < needed_mm <= 0.01252


@pytest.mark.parametrize("passing_mm", [-1, 1e-5])
def test_no_tolerance_is_named_that_was_not_seen_to_do(passing_mm):
    sampler = SimpleNamespace(margins=lambda errors_mm: SimpleNamespace(tuned_db=passing_mm - np.abs(errors_mm[:, 0])))
    assert needed_tolerance_mm(sampler, ByShop(*[np.linspace(-1, 1, 100)[:, None]] * 2), 0.8, 0.2) is None


def test_each_band_has_the_figures_of_its_own_response(designed):
    design = designed("hot")
    part = part_of(design)
    ends = [part.under(part.condition.at(celsius)).response for celsius in (-40, 85)]
    s_db = 20 * np.log10(np.abs(np.concatenate([end.s(np.linspace(9.9, 10.1, 1001)) for end in ends])))
    (band,), (below, _) = design.verdict.passbands, design.verdict.stopbands
    assert (band.least_insertion_loss_db, band.insertion_loss_db) == pytest.approx(
        (-s_db[:, 1, 0].max(), -s_db[:, 1, 0].min()), abs=1e-3
    )
    assert (band.return_loss_db, band.lossy_return_loss_db, band.margin_db + 18) == pytest.approx(
        [-s_db[:, 0, 0].max()] * 3, abs=0.01
    )
    assert below.margin_db + 25 == pytest.approx(-design.response(below.worst_ghz).s_db[0, 1, 0], abs=0.02)
    assert (design.verdict.warnings, design.verdict.yields, design.verdict.wanted_yield) == ((), None, None)


def test_the_smallest_sweep_that_covers_a_band():
    limit = requirements_of(datasheet()).limits[0]

    def covers(*f_ghz):
        return coverage(np.array(f_ghz), limit, bands_of(datasheet())).is_whole

    assert covers(9.0, 9.9, 9.96, 10.02, 10.08, 10.1, 11.0)
    assert not covers(9.901, 9.96, 10.02, 10.08, 10.1)
    assert not covers(9.9, 9.96, 10.02, 10.08, 10.099)
    assert not covers(9.9, 9.96, 10.04, 10.1)
    assert not covers(9.8, 9.92, 9.98, 10.04, 10.1)


def test_what_real_walls_do_to_a_spec_by_order_is_named_and_nothing_else_is(designed):
    moved, spurious = designed("dual_band").verdict.warnings
    assert "moves the notch between 8.78 and 8.82 GHz by -0.9 MHz" in moved
    assert spurious.startswith("spurious passbands at 12.")
    part, wanted = part_of(designed("dual_band")), designed("dual_band").spec
    hardware = wanted.hardware.model_copy(update={"conductivity_s_per_m": 1e6, "tolerance_mm": 0.0})
    lossy = part.rebuilt(replace(part.layout, hardware=hardware), part.sizes_mm)
    found = full_verdict(wanted.model_copy(update={"hardware": hardware, "margin": Margin(return_loss_db=3)}), lossy)
    expected = ["band 2 has only", "rounds off band 2", "fills in the notch", "short of the [margin]"]
    assert [words for words in expected if words not in " ".join(found.warnings)] == []
    assert found.met and found.passbands[1].lossy_return_loss_db < 20 < found.passbands[1].return_loss_db


def test_a_spurious_passband_is_listed_where_it_is_unless_a_stopband_judges_it(designed):
    part, wanted = part_of(designed("bridged")), designed("bridged").spec
    f_ghz = np.linspace(8.2, 9.8, 40_001)
    peak_ghz = f_ghz[np.abs(part.lossless.s(f_ghz)[:, 1, 0]).argmax()]
    assert spurious_passbands_ghz(bands_of(wanted), part)[0] == pytest.approx(peak_ghz, abs=1e-3)
    for band, listed in (([8.2, 9.8], False), ([peak_ghz + 0.05, 9.8], True), ([7, peak_ghz - 0.05], True)):
        masked = datasheet(passbands_ghz=wanted.passbands_ghz, stopband=[{"ghz": band, "rejection_db": 10}])
        assert (min(spurious_passbands_ghz(bands_of(masked), part), default=99) < 9.8) == listed


def test_a_passband_that_is_wider_than_asked_for_is_swept_whole_and_is_not_spurious(designed):
    part, narrow = part_of(designed("hot")), datasheet(passbands_ghz=[[9.99, 10.01]])
    ends_db = loss_db(part.lossless.s(np.array(skirts_ghz(bands_of(narrow), part)))[:, 1, 0])
    assert ends_db == pytest.approx([15, 15], abs=1)
    assert spurious_passbands_ghz(bands_of(narrow), part) == ()


def test_a_part_too_far_off_for_the_model_is_counted_as_lost(designed):
    sampler = Sampler(part_of(designed("paper_dual_band")), requirements_of(designed("paper_dual_band").spec))
    assert np.transpose(sampler.margins(np.where(sampler.parts.screws, 9.0, 0)[None])).tolist() == [[-np.inf] * 4]


def test_screws_take_out_all_that_a_cavitys_length_does_and_are_set_until_a_part_passes(designed):
    sampler = Sampler(part_of(designed("two_channel")), requirements_of(designed("two_channel").spec))
    column = [dimension.name for dimension in sampler.parts.dimensions].index("R6.length")
    as_cut, tuned = np.abs(sampler.linearised[1][:, column]), np.abs(sampler.scatter(1.0).independent[:, column])
    assert tuned.max() < 0.05 * as_cut.max()
    errors_mm = 0.04 * sampler.unit_errors(30, 0).independent
    first_setting = errors_mm.copy()
    first_setting[:, sampler.parts.screws] = errors_mm[:, ~sampler.parts.screws] @ sampler.first_moves.T
    at_first = sampler.margins(np.array([sampler.setter.rounded(row) for row in first_setting])).as_cut_db >= 0
    assert (sampler.margins(errors_mm).tuned_db >= 0).sum() > at_first.sum() + 2


def test_a_sharp_resonance_is_sampled_where_the_tolerance_moves_it_and_a_broad_one_is_not():
    def rows(resonance_ghz):
        return sample_checks(requirements_of(datasheet()), np.array([resonance_ghz]), order=3).row_ghz

    assert np.abs(rows(11 + 1e-4j) - 11.0044).min() < 1e-9 < np.abs(rows(11 + 0.01j) - 11.0044).min()
    assert np.abs(rows(11 + 1e-4j) - 11.0001).min() < 1e-9


def test_no_yield_is_asked_of_a_part_that_exists_already():
    part = {"iris_widths_mm": [11.307, 7.372, 7.372, 11.307], "iris_thickness_mm": 2}
    part |= {"cavity_lengths_mm": [16.331, 17.997, 16.331]}
    found = wgdesign.import_part(datasheet(part=part, hardware={"tolerance_mm": 0.15})).verdict
    assert found.met and found.yields.tuned < 0.9


def test_a_notch_that_has_only_moved_is_not_said_to_be_filled_in(designed):
    part, between = part_of(designed("dual_band")), Finding(Quantity.REJECTION, 8.78, 8.82, 17, 12, -5, 8.81)
    assert notch_warning(part, between).startswith("the skin depth moves")
    deepest_db = -designed("dual_band").response(np.linspace(8.78, 8.82, 2001)).s_db[:, 1, 0].min()
    assert f"it is {deepest_db:.1f} dB deep" in notch_warning(part, replace(between, required=90))
