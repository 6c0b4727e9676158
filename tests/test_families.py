"""Two rows, notches and larger cavities in the search, and what is said of a miss."""

from dataclasses import replace

import numpy as np
import pytest
from blind_bench import Analyser, Setup, cut_part
from random_specs import notch_datasheet, with_a_real_tolerance
from simulated_bench import swept, turned
from support import EXAMPLES, datasheet, stored

import wgdesign
from wgdesign._common.messages import Notice, silent
from wgdesign._common.units import X
from wgdesign._design.judge.ratings import rating_findings, size_mm
from wgdesign._design.judge.requirements import Finding, Quantity
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.ladder.ideal import IdealLadder, ladder_of, notch_ladder
from wgdesign._design.ladder.ladder import LadderResonator, half_wave_of_ladder
from wgdesign._design.ladder.nodal import ladder_s
from wgdesign._design.ladder.optimiser import Mask
from wgdesign._design.optimiser.equal_ripple import ABOVE, BELOW, IMAGINARY_PAIR, REAL_PAIR
from wgdesign._design.optimiser.strategy import Effort
from wgdesign._design.result.design import origin_of, part_for, part_of
from wgdesign._design.result.statements import spurious_line
from wgdesign._design.search.advice import explanation, what_would_help
from wgdesign._design.search.estimate import Estimator
from wgdesign._design.search.family import (
    ROWS,
    Family,
    Topology,
    families_of,
    larger_families_of,
    least_length_mm,
    members_of,
    notched_bands_ghz,
)
from wgdesign._design.search.nearest import simplest_first, strongest_first
from wgdesign._design.search.selection import Selection
from wgdesign._design.search.shortlist import Prospect, Shortlist, prospects, shortlists_of
from wgdesign._design.search.stopping import Batch
from wgdesign._design.search.trial import Candidate, FilterTrial, Outcome, best_of
from wgdesign._layout.arrangement import arrangement_of
from wgdesign._layout.plan import Mode
from wgdesign._spec.envelope import ANY_ENVELOPE, Envelope
from wgdesign._spec.tables import MAX_DATASHEET_ORDER
from wgdesign.mapping._mapper import Mapper
from wgdesign.synthesis._aim import Shape
from wgdesign.synthesis._matrix import matrix_response, normalised_frequency

TWO_ROWS, NOTCH = Family(Shape.TWO_ROWS), Family(Shape.NOTCH)
TOO_SHORT = Envelope(most_mm=(1, np.inf))
FLAT = [{"ghz": [9.93, 10.07], "group_delay_variation_ns": 0.15}]


def stopbands(*tables):
    return [{"ghz": band, "rejection_db": level} for band, level in tables]


def notch(**keys):
    bands = {"passbands_ghz": [[8.8, 9.2], [9.65, 10.3]], "stopband": stopbands(([9.39, 9.43], 20))}
    return datasheet(**bands | {"return_loss_db": 13} | keys)


def steep(**keys):
    return datasheet(stopband=stopbands(([9.0, 9.74], 25), ([10.26, 11.0], 25)), **keys)


def estimate_of(spec, mains, half_waves=1):
    return Estimator(spec).of(Topology(mains, family=Family(half_waves=half_waves)))


@pytest.fixture(scope="module")
def small_notch():
    return wgdesign.design(notch())


@pytest.mark.parametrize(
    ("spec", "families"),
    [
        (datasheet(), [ROWS]),
        (datasheet(max_length_mm=90), [ROWS, TWO_ROWS]),
        (datasheet(subband=FLAT), [ROWS, TWO_ROWS]),
        (datasheet(group_delay_variation_ns=1), [ROWS, TWO_ROWS]),
        (datasheet(max_length_mm=90, passbands_ghz=[[9.0, 10.6]], stopband=stopbands(([11.2, 12.4], 20))), [ROWS]),
        (notch(), [ROWS, NOTCH]),
        (notch(passbands_ghz=[[8.2, 9.2], [9.65, 12.4]]), [NOTCH]),
        (notch(passbands_ghz=[[8.8, 9.2]]), [ROWS, NOTCH]),
        (notch(zeros=[]), [ROWS]),
        (notch(order=2), [ROWS]),
        (notch(stopband=stopbands(([9.39, 9.43], 20), ([11, 12], 20))), [ROWS]),
        (notch(passbands_ghz=[[9.17, 9.2], [9.65, 9.68]]), [ROWS]),
    ],
)
def test_a_family_is_searched_only_where_it_can_win(spec, families):
    assert families_of(spec) == families


def test_stopbands_in_one_gap_share_a_notch_and_each_gap_has_its_own():
    tables = stopbands(([9.39, 9.43], 30), ([9.35, 9.47], 10), ([10.5, 10.55], 20))
    spec = notch(passbands_ghz=[[8.8, 9.2], [9.65, 10.3], [10.8, 11.5]], stopband=tables)
    (first_low, first_high), (second_low, second_high) = notched_bands_ghz(spec)
    assert 9.2 < first_low < 9.35 and 9.47 < first_high < 9.65
    assert 10.3 < second_low < 10.5 and 10.55 < second_high < 10.8
    assert [own.notch_counts for own in members_of(NOTCH, spec, 5)] == [(2, 3), (3, 2)]


@pytest.mark.parametrize(("tables", "half_waves"), [([[10.7, 11.5]], [2, 3]), ([[8.0, 9.4]], [2]), ([[7, 9.4]], [])])
def test_larger_cavities_are_offered_only_if_their_other_resonances_miss_the_stopbands(tables, half_waves):
    spec = datasheet(stopband=stopbands(*((band, 20) for band in tables)))
    assert [family.half_waves for family in larger_families_of(spec)] == half_waves


def test_two_rows_get_only_the_zeros_that_the_spec_can_use():
    def zeros(spec):
        return {zeros for own in members_of(TWO_ROWS, spec, 6) for zeros in own.cross_zeros}

    assert zeros(datasheet(stopband=stopbands(([10.7, 11.5], 20)))) == {(ABOVE,)}
    assert zeros(datasheet(subband=FLAT)) == {(BELOW,), (ABOVE,), REAL_PAIR, IMAGINARY_PAIR}
    assert not zeros(datasheet(zeros=[]))


def test_a_row_that_is_too_long_gets_no_estimate_and_a_folded_one_is_designed(tmp_path):
    spec = steep(max_length_mm=78, zeros=[])
    assert list(Shortlist(Estimator(spec)).sizes()) == [2, 3]
    design = wgdesign.design(spec)
    plan = part_of(design).plan
    assert design.verdict.met and plan.has_two_rows and not plan.has_loop
    assert all("two rows" in tried.description for tried in design.alternatives)
    assert size_mm(part_of(design), ANY_ENVELOPE, X) <= 78
    shortest_mm = size_mm(part_of(design).finished(TOO_SHORT), TOO_SHORT, X)
    assert 0.7 < least_length_mm(spec, Topology(plan.resonator_count, family=TWO_ROWS)) / shortest_mm < 0.95


def test_a_flat_delay_gets_imaginary_zeros_and_a_positive_cross_coupling():
    spec = steep(subband=FLAT)
    plain, equalised = (
        Estimator(spec).of(Topology(7, cross_zeros=zeros, family=TWO_ROWS)) for zeros in ((), (IMAGINARY_PAIR,))
    )
    assert equalised.is_sound and not plain.is_sound
    f_ghz = np.linspace(9.93, 10.07, 141)
    phase_rad = np.unwrap(np.angle(equalised.aim.optimised.s(f_ghz)[:, 1, 0]))
    assert np.ptp(np.diff(phase_rad) / np.diff(f_ghz)) / (2 * np.pi) < 0.15
    assert [cross.coupling > 0.01 for cross in ladder_of(equalised.aim).cross_couplings] == [True]


@pytest.mark.parametrize(("zeros", "sign"), [(IMAGINARY_PAIR, 1), (REAL_PAIR, -1)])
def test_a_cross_coupling_may_grow_but_keeps_its_sign(zeros, sign):
    spec = steep(subband=FLAT)
    ladder = ladder_of(Estimator(spec).roughly(Topology(6, cross_zeros=(zeros,), family=TWO_ROWS)).aim)
    (column,) = ladder.columns.cross_couplings
    lowest, highest = Mask(ladder, requirements_of(spec), np.inf).bounds
    assert lowest[column] < ladder.values[column] < highest[column]
    assert np.sign(lowest[column]) == np.sign(highest[column]) == sign


def test_imaginary_zeros_are_stored(tmp_path):
    design = wgdesign.design(steep(subband=FLAT, max_length_mm=90, order=6), tune=False)
    assert any(zero.imag for zero in origin_of(design).aims[0].zeros)
    stored(design, tmp_path)
    assert wgdesign.load_design(tmp_path).synthesis.matrix == pytest.approx(design.synthesis.matrix)


@pytest.mark.parametrize(("f_ghz", "coupling"), [(8.9, 0.5), (9.4, 0.7), (10.4, 0.7)])
def test_a_notchs_ladder_reflects_across_the_band_as_the_solved_cavity_does(f_ghz, coupling):
    ladder = notch_ladder([(f_ghz - 0.16, f_ghz + 0.16)], [2], 18, 22.86)
    ladder = replace(ladder, poles=(ladder.poles[-1]._replace(resonator=LadderResonator(coupling, 0)),))
    part = Mapper.of(notch(passbands_ghz=[[8.2, 9.2], [9.65, 12.4]])).calibrated(IdealLadder(ladder).circuit()).part
    far_ghz = np.array([8.2, 11.5, 12.0])
    solved = np.abs(part.finished().lossless.s(far_ghz)[:, 0, 0])
    assert np.abs(ladder_s(ladder, far_ghz)[:, 0, 0]) == pytest.approx(solved, abs=0.03)
    assert solved.max() > 0.1


def test_a_notch_is_cavities_on_alternate_walls_of_a_plain_guide(small_notch):
    part = part_of(small_notch)
    assert small_notch.verdict.met and part.plan.is_notch
    sides = [np.sign(part.boxes_mm[cavity][1].mean()) for cavity in part.plan.resonators_of(1)]
    assert sides == [1, -1, 1][: len(sides)]
    guide = [part.boxes_mm[owner][1] for owner in (*part.plan.port_guides, part.plan.irises[0])]
    assert np.array(guide) == pytest.approx(np.array([[-11.43, 11.43]] * 3))
    assert small_notch.response([9.39, 9.41, 9.43]).s_db[:, 1, 0].max() < -20
    assert small_notch.verdict.spurious_ghz == () and "no skirts" in spurious_line(small_notch)
    assert not arrangement_of(part.plan).opened
    assert small_notch.response().f[[0, -1]] == pytest.approx([8.8e9, 10.3e9], rel=2e-3)


def test_the_least_length_of_a_notch_is_a_little_under_the_parts(small_notch):
    shortest = part_of(small_notch).finished(TOO_SHORT)
    topology = Topology(0, notch_counts=(shortest.plan.resonator_count,), family=NOTCH)
    assert 0.7 < least_length_mm(small_notch.spec, topology) / size_mm(shortest, TOO_SHORT, X) < 1


def test_a_notchs_matrix_has_its_response_and_it_opens_as_it_was_stored(small_notch, tmp_path):
    synthesis = small_notch.synthesis
    f_ghz = np.linspace(9.3, 9.52, 12)
    by_matrix = matrix_response(synthesis.matrix, normalised_frequency(f_ghz, synthesis.centre_ghz, synthesis.span_ghz))
    assert np.abs(by_matrix) == pytest.approx(np.abs(synthesis.response(f_ghz).s), abs=0.08)  # a narrow-band form
    assert synthesis.response([9.41]).s_db[0, 1, 0] < -20
    stored(small_notch, tmp_path)
    reopened = wgdesign.load_design(tmp_path)
    assert (part_of(reopened).plan, reopened.verdict) == (part_of(small_notch).plan, small_notch.verdict)
    assert reopened.synthesis.matrix == pytest.approx(synthesis.matrix)
    assert part_of(wgdesign.load_design(tmp_path).with_dimensions({"P1.length": 500})).plan.is_notch


def test_a_notchs_detuning_is_that_of_its_zero_however_far_from_the_centre(small_notch):
    spec = notch(passbands_ghz=[[8.8, 9.2], [9.65, 12.0]])
    drawn = part_of(small_notch)
    design = replace(small_notch, spec=spec, _part=part_for(spec, drawn.layout, drawn.sizes_mm), _searched=None)
    longer = design.with_dimensions({"Z1.length": design.dimensions_mm["Z1.length"] + 0.05})
    f_ghz = np.linspace(8.8, 12, 601)
    detuning_mhz = wgdesign.compare(design, longer.response(f_ghz)).diagnosis.detuning_mhz
    f0_ghz = dict(design.circuits[0].resonators)["Z1"]
    cutoff_ghz = 149.9 / design.dimensions_mm["Z1.width"]
    length_mm = 149.9 / np.sqrt(f0_ghz**2 - cutoff_ghz**2)
    assert detuning_mhz["Z1"] == pytest.approx(-1e3 * (f0_ghz - cutoff_ghz**2 / f0_ghz) * 0.05 / length_mm, rel=0.05)


def test_the_estimate_of_power_is_a_little_above_the_parts_and_doubles_in_te102():
    spec = datasheet(order=3, zeros=[], power_w=1e6)
    single, double = (estimate_of(spec, 3, half_waves) for half_waves in (1, 2))
    assert single.is_sound and single.headroom_db == single.power_headroom_db < 0
    assert 3 < double.power_headroom_db - single.power_headroom_db < 4.5
    outcome = FilterTrial(spec, Mapper.of(spec), np.inf, single.aim, False, Effort.PLAIN)(silent)
    assert 0 < single.power_headroom_db - best_of(spec, outcome.candidates).headroom_db < 2.3


def test_a_power_that_te101_cannot_take_is_met_in_larger_cavities():
    design = wgdesign.design(datasheet(order=3, zeros=[], power_w=3.3e4))
    assert design.verdict.met and design.alternatives[0].description == "order 3, TE102 in every cavity"
    assert {cavity.mode for cavity in part_of(design).plan.resonators_of(1)} == {Mode.TE102}


def test_larger_cavities_mind_the_tolerance_less():
    spec = steep(hardware={"tolerance_mm": 0.02})
    curves = Mapper.of(spec).curves
    shortlist = Shortlist(Estimator(spec))
    single, double = (shortlist.prospect(estimate_of(spec, 5, count), curves, False).sigma for count in (1, 2))
    assert double > 1.15 * single


def missing(part, *findings):
    sound = Finding(Quantity.REJECTION, 10.7, 11.5, 22, 25, 3, 10.7)
    return Candidate(None, None, part, (sound, *findings))


def length_of(own_mm, most_mm):
    return Finding(Quantity.LENGTH, 0, 0, most_mm, own_mm, most_mm - own_mm, 0)


def power_of(rated_w, asked_w):
    return Finding(Quantity.POWER, 9.9, 10.1, asked_w, rated_w, rated_w - asked_w, 9.9)


def test_what_would_help_starts_with_the_limit_that_misses_most():
    loss = Finding(Quantity.INSERTION_LOSS, 9.9, 10.1, 0.5, 1.0, -0.5, 9.9)
    far_too_long = what_would_help(datasheet(), missing(None, loss, length_of(468, 70)), ["silver plating"])
    assert far_too_long.startswith("What would help: a longer limit on the length, which is 398.0 mm over;")
    a_little_long = what_would_help(datasheet(), missing(None, loss, length_of(72, 70)), ["silver plating"])
    assert a_little_long.startswith("What would help: easing the insertion loss from 9.9 to 10.1 GHz; a longer")
    assert a_little_long.endswith("silver plating")


@pytest.mark.parametrize(
    ("environment", "said", "unsaid"),
    [
        ({}, "sealed", "altitude"),
        ({"altitude_m": 3000}, "lower altitude", "higher"),
        ({"pressure_kpa": 200}, "higher", "altitude"),
    ],
)
def test_denser_air_is_offered_only_in_a_way_that_the_spec_allows(environment, said, unsaid):
    helps = what_would_help(datasheet(environment=environment), missing(None, power_of(8e3, 9e3)))
    assert "takes 8.00 kW" in helps and said in helps and unsaid not in helps


WIDE = {"passbands_ghz": [[8.7, 10.4]], "stopband": stopbands(([11.3, 12], 55))}


@pytest.mark.parametrize(
    ("keys", "miss", "kind"),
    [
        (WIDE | {"max_length_mm": 70}, length_of(200, 70), "corrugated"),
        (WIDE | {"max_length_mm": 70}, length_of(80, 70), None),  # a part that comes near shows the estimate wrong
        (WIDE | {"stopband": stopbands(([7, 7.9], 70)), "max_length_mm": 40}, length_of(200, 40), "ridged"),
        ({"max_length_mm": 35}, length_of(70, 35), "dual-mode"),
        ({"max_length_mm": 70}, length_of(100, 70), None),
        ({"power_w": 1e5}, power_of(3e4, 1e5), "TE011"),
        ({"power_w": 1e5}, power_of(7e4, 1e5), None),
    ],
)
def test_another_kind_of_filter_is_named_only_where_no_pocket_comes_near(designed, keys, miss, kind):
    spec = datasheet(**keys)
    said = explanation(spec, [missing(part_of(designed("hot")), miss)], shortlists_of(Estimator(spec)))
    assert ("one may exist" in said) == (kind is None) == ("another kind" not in said)
    assert kind is None or kind in said


def test_a_length_that_is_far_too_short_is_announced_before_any_trial():
    def progress(message):
        assert not message.startswith("optimising")
        if isinstance(message, Notice):
            raise TimeoutError(message)

    with pytest.raises(TimeoutError, match="corrugated"):
        wgdesign.design(datasheet(**WIDE, max_length_mm=70), progress=progress)


def channel_filter(transition_ghz, rejection_db, **keys):
    tables = stopbands(([8.2, 9.92 - transition_ghz], rejection_db), ([10.08 + transition_ghz, 12.4], rejection_db))
    hardware = {"roughness_um": 0.8, "tolerance_mm": 0.02}
    bands = {"passbands_ghz": [[9.92, 10.08]], "stopband": tables, "insertion_loss_db": 1.3}
    return datasheet(**bands, environment={"temperature_c": [0, 40]}, hardware=hardware, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        channel_filter(0.065, 31, max_length_mm=95),
        channel_filter(0.13, 27, max_length_mm=95, subband=[{"ghz": [9.94, 10.06], "group_delay_variation_ns": 0.1}]),
    ],
)
def test_short_filters_with_steep_skirts_or_a_flat_delay_are_met_with_their_yield(spec):
    design = wgdesign.design(spec, cores=2)
    assert design.verdict.met and part_of(design).plan.has_loop


@pytest.mark.slow
def test_asking_for_more_gives_a_part_that_is_no_worse():
    radar = wgdesign.load_spec(EXAMPLES / "radar.toml")

    def reached(quantity, **keys):
        design = wgdesign.design(radar.model_copy(update=keys), cores=2)
        (finding,) = rating_findings(requirements_of(design.spec), part_of(design))
        assert finding.quantity == quantity
        return finding.worst

    assert reached(Quantity.POWER, power_w=2e5) > reached(Quantity.POWER, power_w=1.2e4) >= 1.2e4
    assert reached(Quantity.LENGTH, max_length_mm=40) < reached(Quantity.LENGTH, max_length_mm=72) <= 72


def test_a_notchs_resonances_are_kept_out_of_its_passbands_and_strong_enough_to_cut():
    spec = notch(
        passbands_ghz=[[8.8, 9.2], [9.65, 10.3], [10.8, 11.5]],
        stopband=stopbands(([9.39, 9.43], 20), ([10.5, 10.55], 20)),
    )
    ladder = notch_ladder(notched_bands_ghz(spec), (2, 2), 18, 22.86)
    lowest, highest = Mask(ladder, requirements_of(spec), np.inf).bounds
    omegas = ladder.columns.omegas
    assert (lowest[omegas] < ladder.values[omegas]).all() and (ladder.values[omegas] < highest[omegas]).all()
    top_ghz = half_wave_of_ladder(ladder).straight_frequency_ghz(highest[omegas])
    bottom_ghz = half_wave_of_ladder(ladder).straight_frequency_ghz(lowest[omegas])
    assert (top_ghz[0], bottom_ghz[-1]) == pytest.approx((9.65, 10.3))
    assert lowest[ladder.columns.couplings].min() > 0.05


def test_the_simplest_layouts_for_a_notch_that_is_far_too_long_are_notches():
    spec = notch(passbands_ghz=[[8.2, 9.2], [9.65, 12.4]], max_length_mm=30)
    assert next(simplest_first(shortlists_of(Estimator(spec)))).topology.family == NOTCH


def test_larger_cavities_lose_less_by_their_share_of_the_end_walls():
    spec = datasheet(order=3, zeros=[], insertion_loss_db=0.05)
    single, double = (estimate_of(spec, 3, half_waves).worst for half_waves in (1, 2))
    # In a square cavity at 10 GHz in WR-90, the end walls have a quarter of the loss.
    assert single.quantity == Quantity.INSERTION_LOSS and 0.85 < double.worst / single.worst < 0.95


def test_screws_are_no_prospect_for_a_circuit_that_only_just_takes_the_power():
    estimate = estimate_of(datasheet(), 3)
    just, amply = (estimate._replace(power_headroom_db=spare_db) for spare_db in (1.0, 9.0))
    assert Prospect(just, screws=False).is_promising and Prospect(amply, screws=True).is_promising
    assert not Prospect(just, screws=True).is_promising


def test_a_family_ends_when_more_cavities_win_no_yield():
    spec = datasheet(zeros=[], hardware={"tolerance_mm": 0.3, "screws": False})
    shortlist = Shortlist(Estimator(spec))
    assert not any(prospects([shortlist], Mapper.of(spec).curves))
    assert max(shortlist.sizes()) < MAX_DATASHEET_ORDER


def test_the_strongest_layout_comes_first():
    spec = datasheet(order=3, zeros=[], power_w=1e6)
    shortlists = [Shortlist(Estimator(spec), family=Family(half_waves=count)) for count in (1, 2)]
    assert [own.aim.half_waves for own in strongest_first(shortlists)] == [2, 1]


def test_a_part_that_lacks_only_its_yield_leads_to_larger_cavities():
    spec = datasheet(order=4, zeros=[], hardware={"tolerance_mm": 0.06, "screws": False})
    search = Selection(spec, Mapper.of(spec), np.inf, silent)
    search.tried += FilterTrial(spec, search.mapper, np.inf, estimate_of(spec, 4).aim, False, Effort.PLAIN)(silent)[0]
    assert search.best().headroom_db > 0 and not search.is_met()
    search.run()
    assert search.is_met() and search.best().aims[0].half_waves == 2


@pytest.mark.parametrize(("gain_w", "trials"), [(1000, 8), (0, 3)])
def test_trials_that_come_no_nearer_to_a_power_end_their_batch_sooner(gain_w, trials):
    spec = datasheet(power_w=1e5)
    outcomes = [Outcome((missing(None, power_of(1e4 + number * gain_w, 1e5)),)) for number in range(20)]
    search = Selection(spec, Mapper.of(spec), np.inf, silent)
    search._try_in_turn(Batch([lambda _, own=own: own for own in outcomes], most_failures=8))
    assert len(search.tried) == trials


def test_screws_are_expected_to_restore_a_flat_delay():
    spec = channel_filter(0.13, 27, subband=[{"ghz": [9.94, 10.06], "group_delay_variation_ns": 0.1}])
    estimate = Estimator(spec).of(Topology(7, cross_zeros=((ABOVE,), IMAGINARY_PAIR), family=TWO_ROWS))
    shortlist = Shortlist(Estimator(spec), family=TWO_ROWS)
    as_cut, tuned = (shortlist.prospect(estimate, Mapper.of(spec).curves, screws) for screws in (False, True))
    assert tuned.is_promising and not as_cut.is_promising


def test_a_rejection_that_noise_hides_is_expected_as_it_is_in_service():
    design = wgdesign.design(notch(stopband=stopbands(([9.39, 9.43], 35)), environment={"temperature_c": [20, 150]}))
    drawn = design.verdict.limits[-1]
    (table,) = design.spec.stopband
    just_met = table.model_copy(update={"rejection_db": drawn.worst - 0.01})
    design = replace(design, spec=design.spec.model_copy(update={"stopband": (just_met,)}), _searched=None)
    advice = wgdesign.tune(design, swept(design, np.random.default_rng(1), -55))
    assert advice.limits[-1].at_least and advice.limits[-1].finding.margin < 0
    assert advice.expected[-1].worst == pytest.approx(drawn.worst, abs=0.15)


@pytest.mark.slow
def test_a_notch_between_perfect_ports_is_not_suspected_of_a_mismatch():
    design = wgdesign.design(wgdesign.parse_spec(with_a_real_tolerance(notch_datasheet(22))), cores=2)
    rng = np.random.default_rng(5)
    part = cut_part(design, 5, rng, screws_mm=0.1)
    analyser = Analyser(design, Setup(), rng)
    for _ in range(3):
        advice = wgdesign.tune(design, analyser.sweep(part), **analyser.keywords)
        assert not advice.port_mismatch_suspected
        part = turned(part, advice.screw_moves_mm, rng)
