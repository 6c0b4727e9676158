"""The verdict's own logic, and the yield's arithmetic, on figures that are set by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import datasheet

from wgdesign._design.design import part_of
from wgdesign._design.verdict import Passband, Verdict
from wgdesign._machining.sampling import AS_CUT, Sampler
from wgdesign._machining.yields import Yield, estimate_yield
from wgdesign._measurement.observed import _covers
from wgdesign._requirements.judge import Finding
from wgdesign._requirements.requirements import Quantity, requirements_of


def finding(quantity, margin, band=(9.9, 10.1)):
    return Finding(quantity, *band, 20.0, 20.0 + margin, margin, band[0])


def verdict(*limits, **more):
    return Verdict((Passband(9.9, 10.1, 21, 1, 0.1, 0.2, 21),), (), (), (), (), limits, limits, **more)


@pytest.mark.parametrize("quantity", Quantity)
def test_any_one_limit_decides_it(quantity):
    others = [finding(Quantity.RETURN_LOSS, 1.0), finding(Quantity.REJECTION, 2.0, (11, 12))]
    assert [verdict(*others, finding(quantity, margin)).met for margin in (0.0, -0.01, np.nan)] == [True, False, False]
    missed = verdict(*others, finding(quantity, -0.5))
    assert missed.margin_db == (1.0 if quantity == Quantity.DELAY_VARIATION else -0.5)
    assert missed.shortfalls[0].startswith(f"band 1 (9.9 to 10.1 GHz): {quantity} is 0.50 {quantity.unit}")


def test_the_yield_decides_it_only_where_one_is_wanted():
    def met(tuned, wanted):
        found = Yield(0.02, 1000, 0.1, tuned, 0.01, ())
        return verdict(finding(Quantity.RETURN_LOSS, 1.0), yields=found, wanted_yield=wanted).met

    assert [met(0.9, 0.9), met(0.899, 0.9), met(0.0, None)] == [True, False, True]


def test_a_hopeless_yield_is_cut_short_and_any_other_is_sampled_in_full(designed):
    sampler = Sampler(part_of(designed("hot")), requirements_of(designed("hot").spec))
    hopeless, fair = (estimate_yield(sampler, tolerance_mm, 230) for tolerance_mm in (1.0, 0.07))
    assert (hopeless.samples, fair.samples) == (200, 230)
    passed = sampler.margins_db(0.07 * sampler.unit_errors(230, 0))[:, AS_CUT] >= 0
    assert 0.1 < fair.as_cut == fair.tuned == passed.mean() < 0.95
    assert fair.standard_error == pytest.approx(np.sqrt(passed.var() / 230))
    errors = sampler.unit_errors(2000, 0)
    assert (errors.min(), errors.max(), errors.std()) == pytest.approx((-1, 1, 3**-0.5), abs=0.01)


def test_the_scatter_is_that_of_sampled_parts_and_names_what_matters(designed):
    sampler = Sampler(part_of(designed("hot")), requirements_of(designed("hot").spec))
    checks, scatter = sampler.checks, sampler.scatter(0.005)
    responses = [
        sampler.parts.at(errors, sampler.metal).s(checks.f_ghz) for errors in 0.005 * sampler.unit_errors(150, 0)
    ]
    ports = checks.worse_ports(sampler.parts.at(np.zeros(len(sampler.parts.names)), sampler.metal).s(checks.f_ghz))
    spread = np.std([checks.usage(s, ports)[0] for s in responses], axis=0)
    assert spread == pytest.approx(np.linalg.norm(scatter, axis=1), rel=0.25)
    assert estimate_yield(sampler, 0.005, 1).critical[0] == "R2.length"


def test_the_needed_tolerance_is_where_the_wanted_share_passes():
    """Here a part passes while its one error is under 0.01 mm, so 80 % do at 0.0125 mm."""
    sampler = SimpleNamespace(margins_db=lambda errors_mm: np.tile(0.01 - np.abs(errors_mm), 3))
    needed_mm = Sampler.needed_tolerance_mm(sampler, np.linspace(-1, 1, 500)[:, None], 0.8, 0.2)
    assert 0.0125 / 1.04 < needed_mm <= 0.01252


def test_each_band_has_the_figures_of_its_own_response(designed):
    design = designed("hot")
    s_db = design.response(np.linspace(9.9 * (1 - 60 * 23.6e-6), 10.1 * (1 + 65 * 23.6e-6), 1001)).s_db
    (band,), (below, _) = design.verdict.passbands, design.verdict.stopbands
    assert (band.least_insertion_loss_db, band.insertion_loss_db) == pytest.approx(
        (-s_db[:, 1, 0].max(), -s_db[:, 1, 0].min()), abs=1e-3
    )
    assert (band.return_loss_db, band.lossy_return_loss_db, band.margin_db + 18) == pytest.approx(
        [-s_db[:, 0, 0].max()] * 3, abs=0.01
    )
    assert below.margin_db + 25 == pytest.approx(-design.response(below.worst_ghz).s_db[0, 1, 0])
    assert (design.verdict.warnings, design.verdict.yields, design.verdict.wanted_yield) == ((), None, None)


def test_the_smallest_sweep_that_covers_a_band():
    limit = requirements_of(datasheet()).limits[0]

    def covers(*f_ghz):
        return _covers(SimpleNamespace(f_ghz=np.array(f_ghz), has_phase=True), limit, 0.2)

    assert covers(9.0, 9.9, 9.96, 10.02, 10.08, 10.1, 11.0)
    assert not covers(9.901, 9.96, 10.02, 10.08, 10.1)
    assert not covers(9.9, 9.96, 10.02, 10.08, 10.099)
    assert not covers(9.9, 9.96, 10.04, 10.1)
    assert not covers(9.8, 9.92, 9.98, 10.04, 10.1)
