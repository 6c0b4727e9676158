"""Yield, with screws and without."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from simulated_bench import as_built, random_errors_mm
from support import datasheet, spec

import wgdesign
from wgdesign._design.judge.judge import judge
from wgdesign._design.judge.requirements import least_headroom_db
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.yields import estimate_yield, standard_error
from wgdesign._design.result.design import part_of
from wgdesign._design.result.judging import screw_faults
from wgdesign._design.store.writing import design_text
from wgdesign._layout.screws import with_cavity_screws
from wgdesign._spec.model import bands_of


@pytest.mark.parametrize("name", ["dual_band", "ku_transmit", "paper_dual_band"])
def test_quick_samples_agree_with_full_solves(designed, name):
    sampler = Sampler(part_of(designed(name)), requirements_of(designed(name).spec))
    errors_mm = 0.02 * sampler.unit_errors(10, 1).independent
    quick, exact = (np.transpose(sampler.margins(errors_mm, exact)) for exact in (False, True))
    assert np.ptp(exact[:, 0]) > 1
    assert np.abs(quick - exact)[:, :2].max() < 0.2
    assert np.array_equal(quick[:, 2] > 0, exact[:, 2] > 0)


@pytest.mark.slow
def test_the_yield_is_that_of_parts_drawn_and_judged_one_by_one(designed):
    """Apart from the sampler: each part is an edited design, solved in full and read on a plain grid."""
    design, rng, f_ghz = designed("hot"), np.random.default_rng(5), np.linspace(9.9 * 0.998584, 10.1 * 1.001534, 101)
    names = [name for name in design.dimensions_mm if name not in ("P1.length", "P2.length", "corner.radius")]
    losses_db = []
    for _ in range(100):
        part = design.with_dimensions({name: design.dimensions_mm[name] + rng.uniform(-0.07, 0.07) for name in names})
        losses_db.append(-part.response(f_ghz).s_db[:, [0, 1], [0, 1]].max())
    found = wgdesign.tolerance(design, tolerance_mm=0.07, samples=600)
    assert 0.1 < found.return_loss_yield_fraction < 0.9
    assert found.return_loss_yield_fraction == pytest.approx(np.mean(np.array(losses_db) >= 18), abs=0.12)
    assert found.return_loss_db == pytest.approx(np.quantile(losses_db, [0.5, 0.05]), abs=0.6)
    assert found.tuned_yield_fraction == found.yield_fraction <= found.return_loss_yield_fraction
    assert found.yield_standard_error == pytest.approx(np.sqrt(found.yield_fraction * (1 - found.yield_fraction) / 600))


def test_the_verdicts_yield_is_the_tolerance_commands(designed):
    design = designed("ku_transmit")
    stated, found = design.verdict.yields, wgdesign.tolerance(design)
    assert (stated.as_cut, stated.tuned, stated.samples) == (found.yield_fraction, found.tuned_yield_fraction, 1000)
    assert (stated.tolerance_mm, stated.standard_error) == (0.02, found.tuned_yield_standard_error)
    assert not design.screws
    assert 0.02 < found.needed_tolerance_mm < 0.05
    assert (
        all(name.endswith((".width", ".length", ".thickness")) for name in stated.critical)
        and len(stated.critical) == 6
    )
    assert standard_error(1.0, 400) == standard_error(0.0, 400) == pytest.approx(1 / 400)


def test_screws_are_set_to_whole_steps_within_their_travel_and_save_the_yield(designed):
    design = designed("paper_dual_band")
    assert design.verdict.yields.as_cut < 0.3 < 0.95 < design.verdict.yields.tuned
    sampler = Sampler(part_of(design), requirements_of(design.spec))
    screw, screws = design.screws["R1.screw"], sampler.parts.screws
    assert design.dimensions_mm["R1.screw"] == pytest.approx(np.mean(screw.travel_mm))
    set_mm = sampler.setter.rounded(np.where(screws, 1, 0) * np.r_[np.zeros(len(screws) - 4), -9, 0.03, 0.04, 9])[
        screws
    ]
    assert set_mm[1:3] == pytest.approx(np.round(np.array([0.03, 0.04]) * 16 / screw.pitch_mm) * screw.pitch_mm / 16)
    assert 0 <= screw.travel_mm[1] / 2 - abs(set_mm[[0, 3]]).max() < screw.pitch_mm / 16
    too_short = np.where(sampler.parts.where(lambda dimension: dimension.name == "R3.length"), 0.3, 0)[None]
    assert sampler.margins(too_short / 10).tuned_db[0] > 0 > sampler.margins(too_short).tuned_db[0]


def test_a_coarse_thread_costs_yield(designed):
    part = part_of(designed("paper_dual_band"))
    screws = tuple(screw._replace(thread=screw.thread._replace(pitch_mm=3.0)) for screw in part.layout.screws)
    coarse = part.rebuilt(replace(part.layout, screws=screws), part.sizes_mm)
    assert estimate_yield(Sampler(coarse, requirements_of(designed("paper_dual_band").spec)), 0.02, 60).tuned < 0.7


@pytest.mark.slow
def test_a_tolerance_that_no_design_survives_is_a_miss_that_names_one_which_would_do():
    design = wgdesign.design(datasheet(order=3, hardware={"tolerance_mm": 0.15, "screws": False}))
    verdict = design.verdict
    assert verdict.margin_db > 0 and not verdict.met
    assert f"±{verdict.needed_tolerance_mm:.2g} mm would do" in verdict.shortfalls[0]
    again = wgdesign.tolerance(design, tolerance_mm=verdict.needed_tolerance_mm, samples=1000, seed=0)
    assert 0.9 <= again.yield_fraction < 0.97
    unseen = wgdesign.tolerance(design, tolerance_mm=verdict.needed_tolerance_mm, samples=400, seed=3)
    assert 0.87 < unseen.yield_fraction < 0.98


def test_a_screw_beyond_its_travel_is_a_fault(designed):
    deepest_mm = designed("paper_dual_band").screws["R1.screw"].travel_mm[1]
    assert screw_faults(part_of(designed("paper_dual_band").with_dimensions({"R1.screw": deepest_mm}))) == []
    assert (
        "beyond its travel" in screw_faults(part_of(designed("paper_dual_band").with_dimensions({"R1.screw": 3.5})))[0]
    )


@pytest.mark.slow
def test_irises_get_screws_too_when_the_cavities_own_are_not_enough():
    design = wgdesign.design(spec(order=3, return_loss_db=28, hardware={"screws": True, "tolerance_mm": 0.05}))
    assert "R1-R2.screw" in design.screws
    assert design.verdict.met and design.verdict.yields.tuned > 0.9


@pytest.mark.slow
def test_a_local_dask_cluster_gives_the_same_tuned_yield(designed):
    from distributed import Client, LocalCluster

    design = designed("paper_dual_band")
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        found = wgdesign.tolerance(design, samples=20, executor=client.get_executor())
    assert found == wgdesign.tolerance(design, samples=20)
    assert found.tuned_yield_fraction > found.yield_fraction


def test_a_screws_share_of_the_scatter_is_half_a_step_either_way(designed):
    sampler = Sampler(part_of(designed("paper_dual_band")), requirements_of(designed("paper_dual_band").spec))
    step_mm, drawn_mm = designed("paper_dual_band").screws["R4.screw"].pitch_mm / 16, sampler.parts.no_errors()
    drawn, moved = (sampler.parts.at(np.r_[drawn_mm[1:], mm]).s(sampler.checks.f_ghz) for mm in (0, 1e-5))
    ports = sampler.checks.worse_ports(drawn)
    per_mm = (sampler.checks.usage(moved, ports)[0] - sampler.checks.usage(drawn, ports)[0]) / 1e-5
    assert_allclose(sampler.scatter(0.02).independent[:, -1], per_mm * step_mm / 2, rtol=0.02, atol=1e-5)


@pytest.mark.parametrize("name", ["single_band", "poles", "hot"])
def test_the_sampling_grid_finds_the_judges_own_worst_margin(designed, name):
    sampler = Sampler(part_of(designed(name)), requirements_of(designed(name).spec))
    errors_mm = np.r_[0.02 * sampler.unit_errors(4, 0).independent]
    judged_db = [least_headroom_db(judge(sampler.requirements, sampler.parts.at(row))) for row in errors_mm]
    assert sampler.margins(errors_mm).as_cut_db == pytest.approx(judged_db, abs=0.03)


@pytest.mark.parametrize(("length_mm", "fits"), [(2.9, True), (2.5, False)])
def test_a_cavity_that_is_a_little_short_for_the_thinnest_screw_is_lengthened(length_mm, fits):
    wanted = spec(passbands_ghz=[[33, 34]], hardware={"waveguide": "WR-28", "screws": True})
    part = part_of(wgdesign.design(wanted, tune=False))
    short = part.sizes_mm.copy()
    short[part.layout.names.index("R2.length")] = length_mm
    richer = with_cavity_screws(part.layout, short, bands_of(wanted), part.refractive_index)
    assert (richer is not None) == fits
    if fits:
        assert richer.sizes_mm[richer.layout.names.index("R2.length")] >= 3 * richer.layout.screws[0].thread.diameter_mm


def test_the_yield_by_order_counts_a_stated_insertion_loss():
    """The limit is a hair above the drawn part's loss, so it must fail the parts that lose more."""
    keys = {"order": 2, "hardware": {"tolerance_mm": 0.004}, "margin": {"return_loss_db": 3, "frequency_mhz": 3}}
    free = wgdesign.design(spec(**keys))
    limit_db = free.verdict.passbands[0].insertion_loss_db + 1e-4
    limited = replace(free, spec=spec(**keys, insertion_loss_db=limit_db))
    rng, f_ghz = np.random.default_rng(0), np.linspace(9.9, 10.1, 41)
    parts = [as_built(free, random_errors_mm(free, rng, 0.004)) for _ in range(25)]
    share = np.mean([-part.response(f_ghz).s_db[:, 1, 0].min() <= limit_db for part in parts])
    assert free.verdict.yields.tuned > 0.95 and share < 0.8
    assert limited.verdict.yields.tuned == pytest.approx(share, abs=0.2)
    assert wgdesign.tolerance(limited, samples=10, exact=True).yield_fraction < 0.9


def test_a_screw_beyond_its_travel_is_a_fault_of_the_verdict(designed, tmp_path):
    """The screw stays where it is, so nothing but its travel can fail the part."""
    design = designed("paper_dual_band")
    record = json.loads(design_text(design))
    record["screws"]["R1.screw"]["travel_mm"] = [0, design.dimensions_mm["R1.screw"] - 0.05]
    record["spec"]["hardware"]["tolerance_mm"] = 0
    (tmp_path / "design.json").write_text(json.dumps(record), encoding="utf-8")
    verdict = wgdesign.load_design(tmp_path).verdict
    assert verdict.margin_db > 0 and not verdict.met
    assert re.match(r"R1\.screw is .* beyond its travel", verdict.faults[0])
