"""The second shop, whose error is common to the whole pocket; and the screws and cutters that a shop can buy."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import EXAMPLES, datasheet, spec
from yields import swept_yield

import wgdesign
from wgdesign._design.judge.judge import judge_part
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.machining.nearby import NearbyParts
from wgdesign._design.machining.sampling import Sampler, unmet_needs
from wgdesign._design.result.design import origin_of, part_of
from wgdesign._design.result.statements import statements
from wgdesign._design.search.advice import explanation
from wgdesign._design.search.selection import Selection
from wgdesign._design.search.trial import Candidate, Outcome, Trial
from wgdesign._design.store.writing import design_text, revision
from wgdesign._layout.screws import pulls, pulls_of, with_cavity_screws
from wgdesign._spec.catalogue import guides, threads
from wgdesign._spec.model import bands_of
from wgdesign.mapping._mapper import Mapper
from wgdesign.measurement._diagnosis.diagnosis import cavity_detuning_mhz


def at_tolerance(design, tolerance_mm):
    hardware = design.spec.hardware.model_copy(update={"tolerance_mm": tolerance_mm})
    return replace(design, spec=design.spec.model_copy(update={"hardware": hardware}), _searched=None)


def test_the_common_yield_is_that_of_a_plain_sweep_and_fails_a_part_that_the_other_shop_passes(designed):
    design = at_tolerance(designed("ku_transmit"), 0.026)
    yields = design.verdict.yields
    assert yields.common.tuned == pytest.approx(swept_yield(design, steps=41), abs=0.03)
    assert yields.tuned == yields.as_cut == yields.common.tuned < 0.9 <= yields.independent.tuned
    assert yields.standard_error == pytest.approx(0.01, abs=1e-3)
    assert not design.verdict.met and 0.02 < design.verdict.needed_tolerance_mm < 0.026
    line = statements(design)[2]
    assert f"{yields.independent.tuned:.1%} if every dimension" in line and f"{yields.tuned:.1%} if one error" in line


def test_a_part_is_centred_for_the_second_shop_and_so_needs_no_further_cavity(designed):
    """Centred for independent errors alone, these four cavities pass only three quarters of the common ones."""
    design = designed("ku_transmit")
    assert (part_of(design).plan.resonator_count, len(design.screws)) == (4, 0)
    assert design.verdict.yields.common.tuned > 0.95


def test_a_design_with_the_default_cutter_keeps_its_spec_as_given(designed):
    design = designed("ku_transmit")
    assert design.spec == wgdesign.load_spec(EXAMPLES / "ku_transmit.toml")
    assert design.spec.hardware.radius_mm == design.dimensions_mm["corner.radius"] == 2 and not design.notes


@pytest.mark.parametrize("guide", guides().values(), ids=guides())
def test_a_datasheets_default_cutter_works_two_to_three_diameters_deep(guide):
    assert 2 < guide.b_mm / (2 * datasheet(hardware={"waveguide": guide.name}).hardware.radius_mm) <= 3


def test_other_specs_keep_the_slender_cutter_and_a_given_one_is_kept():
    part = {"iris_widths_mm": [10, 7, 10], "iris_thickness_mm": 2, "cavity_lengths_mm": [16, 16]}
    given = datasheet(hardware={"cutter_radius_mm": 0.7})
    reused = spec(hardware=datasheet().hardware)
    radii_mm = [one.hardware.radius_mm for one in (datasheet(), spec(), datasheet(part=part), given, reused)]
    assert radii_mm == [2, 1, 1, 0.7, 1]


def test_a_narrow_iris_gets_the_largest_cutter_that_passes_it_and_a_note(tmp_path):
    stopbands = [{"ghz": [12.1, 12.196], "rejection_db": 30}]
    keys = {"passbands_ghz": [[12.1998, 12.2002]], "order": 2, "zeros": [], "stopband": stopbands}
    hardware = {"conductivity_s_per_m": 1e12, "tolerance_mm": 0}
    design = wgdesign.design(datasheet(**keys, hardware=hardware), tune=False)
    radius_mm = design.dimensions_mm["corner.radius"]
    assert 2 * radius_mm < design.dimensions_mm["R1-R2.width"] < 4.1
    assert radius_mm == design.spec.hardware.radius_mm == 1.5
    assert f"default cutter of diameter 4 mm, so the part takes one of {2 * radius_mm:g} mm" in design.notes[0]
    with pytest.raises(wgdesign.InputError, match="cutter_radius_mm"):
        wgdesign.design(datasheet(**keys, hardware=hardware | {"cutter_radius_mm": 2}), tune=False)


def as_candidate(design):
    part = part_of(design)
    return Candidate(origin_of(design).aims, None, part, judge_part(requirements_of(design.spec), part))


@pytest.mark.parametrize(("width_mm", "short_db", "radii_mm"), [(4.15, 1, [1.5, 0.85]), (4.15, 9, []), (8, 1, [])])
def test_a_near_miss_with_an_iris_at_the_cutters_limit_is_tried_with_smaller_ones(
    designed, monkeypatch, width_mm, short_db, radii_mm
):
    design = designed("ku_transmit")
    tried_mm = []
    monkeypatch.setattr(
        Trial, "__call__", lambda trial, _: tried_mm.append(trial.mapper.hardware.radius_mm) or Outcome()
    )
    monkeypatch.setattr(Candidate, "headroom_db", -short_db)
    mapper = Mapper(bands_of(design.spec), design.spec.hardware, part_of(design).condition, {})
    selection = Selection(design.spec, mapper, np.inf, print)
    full_width_mm = {f"R{number}.width": design.spec.hardware.guide.a_mm for number in range(1, 5)}
    selection.tried.append(as_candidate(design.with_dimensions(full_width_mm | {"R2-R3.width": width_mm})))
    monkeypatch.setattr(selection, "_from_the_families", tuple)
    monkeypatch.setattr(selection, "_explain", tuple)
    selection.run()
    assert tried_mm == radii_mm


@pytest.mark.parametrize(("name", "is_offered"), [("paper_dual_band", True), ("ku_transmit", False)])
def test_a_finer_thread_is_offered_when_stock_screws_miss_only_the_yield(designed, name, is_offered):
    said = explanation(designed(name).spec, [as_candidate(designed(name))], [])
    assert ("screw_thread" in said) == is_offered


def test_a_coarse_screw_stands_off_centre_where_it_pulls_as_the_closed_form_says(designed):
    part = part_of(designed("paper_dual_band"))
    screws = {screw.name: screw for screw in part.layout.screws}
    assert screws["R3.screw"].offset_mm == (6.4, 0) and screws["R4.screw"].offset_mm == (-6.4, 0)
    s = designed("paper_dual_band").response(np.linspace(8.6, 8.9, 31)).s
    assert s[:, 0, 0] == pytest.approx(s[:, 1, 1], abs=1e-3)  # twins' screws are mirror images
    centred = replace(part.layout, screws=tuple(screw._replace(offset_mm=(0.0, 0.0)) for screw in screws.values()))

    def shift_k2(layout):
        poles_k2 = []
        for depth_mm in (0, 1.4):
            sizes_mm = np.where(layout.where(lambda dimension: dimension.name == "R3.screw"), depth_mm, part.sizes_mm)
            poles_k2.append(part.rebuilt(layout, sizes_mm).solution.response.poles)
        return np.sum(np.subtract(*poles_k2)[np.abs(poles_k2[0] / part.solution.response.centre_k2 - 1) < 0.2])

    k2 = part.solution.response.centre_k2
    off, middle = (pulls(threads()["M2"], place, np.array([1.4]), k2, 10.16)[0] for place in (6.4 / 22.86, 0))
    assert shift_k2(part.layout) / shift_k2(centred) == pytest.approx(off / middle, rel=0.1)
    assert off / middle < 0.4


def test_the_detuning_by_a_screw_allows_for_its_place(designed):
    design = designed("paper_dual_band")
    family = NearbyParts.around(part_of(design))
    errors_mm = 0.1 * family.where(lambda dimension: dimension.name == "R3.screw")
    drawn, built = family.at(family.no_errors()), family.at(errors_mm)
    resonances_ghz = [one.natural_frequencies_ghz().real for one in (drawn, built)]
    drawn_ghz, built_ghz = (f_ghz[np.abs(f_ghz - 8.75) < 0.3].sum() for f_ghz in resonances_ghz)
    shifts_mhz = cavity_detuning_mhz(
        SimpleNamespace(part=part_of(design), built=built, errors_mm=errors_mm), 1, design.spec.centre_ghz
    )
    assert shifts_mhz["R3"] == pytest.approx(1e3 * (built_ghz - drawn_ghz), rel=0.15)


def test_a_screws_place_is_stored_and_is_part_of_the_revision(designed, tmp_path):
    design = designed("paper_dual_band")
    record = json.loads(design_text(design))

    def loaded(offset_mm):
        record["screws"]["R3.screw"]["offset_mm"] = offset_mm
        (tmp_path / "design.json").write_text(json.dumps(record), encoding="utf-8")
        return wgdesign.load_design(tmp_path)

    assert loaded([6.4, 0]).screws == design.screws and revision(loaded([6.4, 0])) == revision(design)
    assert revision(loaded([6, 0])) != revision(design)
    for offset_mm, cause in (([10, 0], "too near the walls"), ([0, 99], "too near the walls"), (3, "offset_mm")):
        with pytest.raises(wgdesign.InputError, match=cause):
            loaded(offset_mm)


def chosen_again(design, needs):
    """R3's new screw: its pull at the drawn depth, and what one turn adds to that."""
    part = part_of(design)
    bare = replace(part.layout, screws=())
    bare_mm = bare.vector(part.layout.by_dimension(part.sizes_mm))
    richer = part.rebuilt(*with_cavity_screws(bare, bare_mm, bands_of(design.spec), part.refractive_index, needs))
    screw = richer.layout.screws[2]
    depths_mm = richer.size_mm(screw.depth) + np.array([0, screw.thread.pitch_mm])
    drawn, deeper = pulls_of(screw, richer.boxes_mm[screw.owner], depths_mm, part.solution.response.centre_k2, 10.16)
    return drawn, deeper - drawn


def test_screws_that_would_run_out_of_travel_are_chosen_again_with_more_reach(designed):
    design = designed("paper_dual_band")
    sampler = Sampler.by_rule(design.spec, part_of(design))
    assert unmet_needs(sampler, 0.02) is None
    needs = unmet_needs(sampler, 0.06)
    pull = needs.pulls[part_of(design).layout.screws[2].owner]
    assert not needs.finest and pull > 1.15 * chosen_again(design, None)[0]
    assert chosen_again(design, needs)[0] == pytest.approx(pull, rel=0.05)


def test_screws_whose_steps_cost_yield_are_chosen_again_as_fine_as_can_be(designed):
    design = designed("paper_dual_band")
    part = part_of(design)
    screws = tuple(screw._replace(thread=screw.thread._replace(pitch_mm=2.0)) for screw in part.layout.screws)
    needs = unmet_needs(
        Sampler.by_rule(design.spec, part.rebuilt(replace(part.layout, screws=screws), part.sizes_mm)), 0.02
    )
    assert needs.finest
    assert chosen_again(design, needs)[1] < 0.8 * chosen_again(design, None)[1]


def test_a_screws_first_move_follows_its_curved_pull(designed):
    setter = Sampler.by_rule(designed("paper_dual_band").spec, part_of(designed("paper_dual_band"))).setter
    parts = setter.parts
    first_order_mm = np.array([-0.4, -0.1, 0.1, 0.6])
    moves_mm = setter.with_first_order_moves(parts.no_errors(), first_order_mm)[parts.screws]
    drawn, nudged, moved = (parts.scatterers.strengths(parts.depths_mm + mm) for mm in (0, 1e-5, moves_mm))
    assert moved - drawn == pytest.approx((nudged - drawn) / 1e-5 * first_order_mm, rel=0.01)
