"""Which layout a datasheet gets, and what is said when none is found."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from blind_bench import Setup, trial
from easing import designed as designed_quickly
from easing import easings
from simulated_bench import as_built, swept
from support import DATA, datasheet, run

import wgdesign
from wgdesign._design.chosen import _alternatives
from wgdesign._design.judge.requirements import Finding, Quantity
from wgdesign._design.result.design import part_of
from wgdesign._design.result.statements import choice_line, statements
from wgdesign._design.search.advice import explanation
from wgdesign._design.search.estimate import Estimator
from wgdesign._design.search.family import (
    Topology,
    cavity_counts,
    may_add_poles,
    with_another_pole,
    without_chosen_poles,
)
from wgdesign._design.search.shortlist import Shortlist
from wgdesign._design.search.trial import Candidate, best_of, cost
from wgdesign._layout.plan import Role

BRANCHES_AND_A_POLE = DATA / "released" / "v3" / "branches_and_pole.json"
TWO_BANDS = [[9.8, 9.93], [10.07, 10.2]]


def stopbands(*tables):
    return [{"ghz": band, "rejection_db": level} for band, level in tables]


def two_bands(**keys):
    tables = stopbands(([9.0, 9.4], 30), ([9.99, 10.01], 12), ([10.6, 11.0], 22))
    return datasheet(**{"passbands_ghz": TWO_BANDS, "return_loss_db": 15, "stopband": tables} | keys)


@pytest.fixture(scope="module")
def one_branch():
    return wgdesign.design(two_bands(zeros=[]))


def test_the_family_has_the_papers_sections_and_branches_on_some_cavities():
    topologies = list(without_chosen_poles(two_bands(), 12))
    assert {Topology(6, (1, 2, 3, 4, 5, 6)), Topology(9, (2, 5, 8)), Topology(8, (3, 4, 5, 6))} <= set(topologies)
    assert {topology.mains + len(topology.hosts) for topology in topologies} == {12}
    assert [topology.pole_sides for topology in with_another_pole(two_bands(), topologies[0])] == [
        (-1,),
        (1,),
    ]


@pytest.mark.parametrize("keys", [{"order": 3}, {"section": "series"}])
def test_an_order_or_a_section_asks_for_the_papers_layout(keys):
    (topology,) = without_chosen_poles(two_bands(**keys), 6)
    assert topology == Topology(3, (1, 2, 3))
    assert not list(with_another_pole(two_bands(**keys), topology))
    assert 6 in cavity_counts(two_bands(**keys)) and 7 not in cavity_counts(two_bands(**keys))


def test_a_shallow_gap_gets_fewer_branches_than_main_cavities(one_branch, tmp_path):
    plan = part_of(one_branch).plan
    assert one_branch.verdict.met
    assert 0 < len(plan.branches_of(1)) < len(plan.with_role(Role.MAIN))
    assert plan.resonator_count < part_of(wgdesign.design(two_bands(section="series"), tune=False)).plan.resonator_count
    wgdesign.save(one_branch, tmp_path)
    reopened = wgdesign.load_design(tmp_path)
    assert reopened.verdict == one_branch.verdict
    assert (reopened.synthesis.matrix == one_branch.synthesis.matrix).all()


def test_compare_finds_a_miscut_branch_and_its_detuning(one_branch):
    branch = f"R{len(part_of(one_branch).plan.with_role(Role.MAIN)) + 1}"
    data = swept(as_built(one_branch, {f"{branch}.length": 0.1}), np.random.default_rng(0))
    diagnosis = wgdesign.compare(one_branch, data).diagnosis
    assert diagnosis.dimension_errors_mm[f"{branch}.length"] == pytest.approx(0.1, abs=0.02)
    # Its frequency falls by about half its share of the length: 10 GHz times 0.1 / 20 / 2.
    assert diagnosis.detuning_mhz[branch] == pytest.approx(-25, rel=0.3)


def test_a_part_with_branches_and_a_pole_is_tuned_blind():
    design = wgdesign.load_design(BRANCHES_AND_A_POLE)
    assert len(design.screws) == part_of(design).plan.resonator_count
    outcome = trial(design, 0, Setup())
    assert outcome.sweeps and not outcome.falsely_done


def test_the_stored_circuit_of_a_part_with_a_pole_is_near_its_mask():
    design = wgdesign.load_design(BRANCHES_AND_A_POLE)
    for band in design.spec.passbands_ghz:
        assert design.synthesis.response(np.linspace(*band, 101)).s_db[:, 0, 0].max() < -design.spec.return_loss_db


@pytest.mark.parametrize(
    ("place", "value"), [("row_width_mm", 1), ("edges_ghz", [12, 11]), ("branches", []), ("load_coupling", 0)]
)
def test_a_spoilt_ladder_is_refused(place, value, tmp_path):
    record = json.loads(BRANCHES_AND_A_POLE.read_bytes())
    record["aim"]["ladder"][place] = value
    (tmp_path / "design.json").write_text(json.dumps(record))
    with pytest.raises(wgdesign.InputError, match="aim: ladder"):
        wgdesign.load_design(tmp_path)


def test_more_cores_give_the_same_design(designed):
    alone = designed("hot")
    shared = wgdesign.design(alone.spec, cores=2)
    assert (shared.dimensions_mm, shared.alternatives) == (alone.dimensions_mm, alone.alternatives)
    with pytest.raises(wgdesign.InputError, match="cores"):
        wgdesign.design(alone.spec, cores=0)


def test_a_passband_far_narrower_than_its_transitions_is_widened_to_lose_less():
    design = wgdesign.design(datasheet(passbands_ghz=[[9.995, 10.005]], insertion_loss_db=0.25, zeros=[]))
    assert design.verdict.met
    assert design.synthesis.span_ghz > 5 * 0.01


@pytest.mark.slow
@pytest.mark.parametrize("passband_ghz", [[9.9, 10.1], [9.99, 10.01]])
def test_easing_a_met_spec_leaves_it_met_with_no_more_cavities(passband_ghz):
    keys = {
        "passbands_ghz": [passband_ghz],
        "return_loss_db": 18,
        "insertion_loss_db": 0.4,
        "stopband": stopbands(([8.5, 9.4], 30), ([10.7, 11.5], 27)),
        "environment": {"temperature_c": [-20, 60]},
        "hardware": {"tolerance_mm": 0},
    }
    first = designed_quickly(keys)
    eased = {name: designed_quickly(eased_keys) for name, eased_keys in easings(keys, seed=0)}
    assert first.met and len(eased) == 4
    assert {name for name, result in eased.items() if not result.met or result.cavities > first.cavities} == set()


def test_the_cost_of_screws_is_one_cavity_but_not_two_and_with_several_bands_less():
    assert cost(datasheet(), 6, False) < cost(datasheet(), 5, True) < cost(datasheet(), 7, False)
    assert cost(two_bands(), 5, False) < cost(two_bands(), 5, True) < cost(two_bands(), 6, False)


def missing_by(part, margin_db):
    finding = Finding(Quantity.REJECTION, 11, 12, 40, 40 + margin_db, margin_db, 11)
    return Candidate(None, None, part, (finding,))


def test_the_nearest_of_several_misses_is_handed_over(designed):
    part = part_of(designed("hot"))
    far, near, farther = (missing_by(part, margin_db) for margin_db in (-3, -1, -7))
    only_on_loss = replace(far, findings=(Finding(Quantity.INSERTION_LOSS, 9.9, 10.1, 0.5, 1.0, -0.5, 9.9),))
    assert best_of(datasheet(), [far, near, only_on_loss, farther]) is near


def test_a_part_that_misses_only_its_ratings_is_handed_over_before_a_nearer_miss_of_the_response(designed):
    near = missing_by(part_of(designed("hot")), -1)
    sound = missing_by(near.part, 1)
    too_long = replace(sound, findings=(*sound.findings, Finding(Quantity.LENGTH, 0, 0, 50, 100, -50, 0)))
    assert best_of(datasheet(), [too_long, near]) is too_long


@pytest.mark.parametrize(
    ("limit_db", "tried_db", "out_of_reach"),
    [(0.5, -20, False), (0.06, -20, False), (0.02, -20, True), (0.02, -0.1, False)],
)
def test_out_of_reach_is_said_only_when_the_bound_misses(designed, limit_db, tried_db, out_of_reach):
    shortlist = Shortlist(Estimator(datasheet(order=3, zeros=[], insertion_loss_db=limit_db)))
    said = explanation(shortlist.spec, [missing_by(part_of(designed("hot")), tried_db)], [shortlist])
    assert ("out of reach" in said) == out_of_reach
    assert ("not found" in said and "1 layout of 3 cavities" in said) != out_of_reach
    assert ("insertion loss is" in said) == (limit_db < 0.5)


def test_no_smaller_part_is_claimed_only_of_the_smallest_and_no_yield_is_made_up(designed):
    design = designed("hot")
    chosen = design.alternatives[-1]
    assert choice_line(replace(design, alternatives=(chosen,))).endswith("No smaller part was tried.")
    smallest = replace(chosen, cavities=2)
    assert choice_line(replace(design, alternatives=(smallest,))).endswith("No smaller part has a layout.")
    unsampled = replace(smallest, chosen=False, shortfall=None, yield_fraction=None)
    assert "%" not in choice_line(replace(design, alternatives=(unsampled, chosen)))


@pytest.mark.usefixtures("without_figures")
def test_a_search_that_is_cut_short_says_only_that_and_how_to_give_it_longer(tmp_path):
    lines = ["passbands_ghz = [[9.9, 10.1]]", "return_loss_db = 18", "[[stopband]]", "ghz = [10.7, 11.5]"]
    (tmp_path / "spec.toml").write_text("\n".join([*lines, "rejection_db = 30"]))
    result = run("design", tmp_path / "spec.toml", "--out", tmp_path / "part", "--time-limit", "0")
    assert result.status == 3
    assert "cut short" in result.out and "--time-limit" in result.err
    for claim in ("%", "would do", "out of reach", "not found"):
        assert claim not in result.out + result.err
    assert json.loads((tmp_path / "part" / "design.json").read_bytes())["verdict"]["met"] is False


def test_ctrl_c_before_centring_gives_no_yield_and_no_pass():
    def interrupt(message):
        if message.startswith("centring"):
            raise KeyboardInterrupt

    design = wgdesign.design(datasheet(order=4, zeros=[], hardware={}), progress=interrupt)
    assert design.interrupted and design.verdict.margin_db > 0
    assert not design.verdict.met and design.verdict.yields is None
    assert "%" not in " ".join(statements(design))


def test_the_parts_that_were_tried_are_the_best_of_each_kind_and_not_the_last(designed):
    design = designed("hot")
    part = part_of(design)
    finding = design.verdict.limits[-1]
    near, far = (Candidate(None, None, part, (replace(finding, margin=margin),)) for margin in (-1, -9))
    chosen = Candidate(None, None, part_of(designed("single_band")), (finding,))
    rows = _alternatives(SimpleNamespace(spec=design.spec, tried=[near, far, chosen]), chosen)
    assert [row.margin_db for row in rows if not row.chosen] == [-1]


def test_a_part_that_misses_its_yield_has_the_same_one_in_the_table_and_the_summary():
    tables = stopbands(([7.0, 9.4], 25), ([10.7, 11.5], 22))  # which larger cavities would resonate in
    hardware = {"tolerance_mm": 0.06, "screws": False}
    design = wgdesign.design(datasheet(order=3, zeros=[], stopband=tables, hardware=hardware))
    (chosen,) = [part for part in design.alternatives if part.chosen]
    assert not design.verdict.met and chosen.yield_fraction == design.verdict.yields.tuned
    assert design.verdict.yields.samples == 1000


@pytest.mark.parametrize("mode", ["python", "json"])
@pytest.mark.parametrize(("keys", "may_add"), [({}, True), ({"zeros": []}, False), ({"zeros": [2.0]}, False)])
def test_a_spec_that_is_dumped_and_parsed_again_allows_the_same_poles(keys, may_add, mode):
    given = datasheet(**keys)
    again = wgdesign.parse_spec(given.model_dump(mode=mode))
    assert again == given and may_add_poles(again) == may_add_poles(given) == may_add
    assert (again == datasheet()) == (not keys)
