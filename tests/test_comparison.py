"""`compare` passes only what it has seen to pass."""

from dataclasses import replace

import numpy as np
import pytest
from simulated_bench import as_built, on_the_bench, random_errors_mm, swept
from support import DATA, FORWARD, perfect_sweep, run, slow, stored

import wgdesign
from wgdesign._common.units import inside
from wgdesign._design.judge.requirements import Quantity
from wgdesign._design.judge.rules import real_requirements_of
from wgdesign._design.result.design import part_of, sweeps_of
from wgdesign.measurement._diagnosis.fitters import diagnosing_fitter
from wgdesign.measurement._diagnosis.measured_limits import bench_requirements, least_return_loss_db
from wgdesign.measurement._diagnosis.observed import Observed, usable


def statuses(result):
    return [limit.status for limit in result.limits]


@pytest.mark.parametrize(("name", "file"), [slow("dual_band", "attenuator"), ("single_band", "plain_guide")])
def test_what_is_no_filter_does_not_pass(designed, name, file, tmp_path):
    result = run("compare", stored(designed(name), tmp_path), DATA / "not_filters" / f"{file}.s2p")
    assert result.status == 3
    assert "does not fit this design" in result.out


@pytest.mark.parametrize("name", ["dual_band", "hot", "paper_dual_band"])
def test_a_perfect_part_passes_with_its_designs_own_margins(designed, name):
    result = wgdesign.compare(designed(name), designed(name).response())
    assert result.passed
    assert max(map(abs, result.diagnosis.dimension_errors_mm.values())) < 0.003
    if name != "dual_band":
        margins = [found.margin for found in designed(name).verdict.limits]
        assert [limit.finding.margin for limit in result.limits] == pytest.approx(margins, abs=0.02)


@pytest.mark.parametrize("kept", [lambda f: f < 10.5, lambda f: f < 11.3, lambda f: np.abs(f - 11.1) > 0.25])
def test_a_stopband_that_was_not_swept_is_no_pass(designed, kept):
    f_ghz = np.linspace(8.4, 11.6, 801)
    result = wgdesign.compare(designed("hot"), perfect_sweep(designed("hot"), f_ghz[kept(f_ghz)]))
    assert statuses(result) == ["pass", "pass", "pass", "not measured"]
    assert result.reasons == ("rejection from 10.7 to 11.5 GHz was not measured, or only in part",)
    assert [band.passed for band in result.stopbands] == [True, False]


def test_a_leak_at_one_point_of_a_stopband_fails(designed):
    data = swept(designed("hot"), np.random.default_rng(0))
    data.s[-100, [0, 1], [1, 0]] = 0.1
    result = wgdesign.compare(designed("hot"), data)
    assert statuses(result) == ["pass", "pass", "pass", "FAIL"]
    assert result.stopbands[1].margin_db == pytest.approx(-2, abs=0.1)


def test_loss_counts_and_does_not_flatter_the_return_loss(designed):
    data = perfect_sweep(designed("hot"))
    result = wgdesign.compare(designed("hot"), replace(data, s=data.s * 10 ** (-1 / 20)))
    assert statuses(result)[:2] == ["pass", "FAIL"]
    drawn = designed("hot").verdict.limits
    assert [limit.finding.worst for limit in result.limits[:2]] == pytest.approx(
        [drawn[0].worst, drawn[1].worst + (1 + 0.0029 * 65) ** 0.5], abs=0.06
    )
    by_order = perfect_sweep(designed("single_band"))
    assert not wgdesign.compare(designed("single_band"), replace(by_order, s=by_order.s * 0.75)).passed


def test_a_sweep_without_reflection_is_no_pass(designed):
    data, only_s21 = perfect_sweep(designed("hot")), np.array([[False, False], [True, False]])
    assert statuses(wgdesign.compare(designed("hot"), replace(data, measured=only_s21)))[0] == "not measured"


def test_noise_that_hides_a_rejection_gives_at_least(designed):
    design = designed("ku_transmit")
    quiet, noisy = (wgdesign.compare(design, swept(design, np.random.default_rng(0), db)) for db in (-90, -45))
    assert quiet.passed and not quiet.limits[-1].at_least
    assert (noisy.limits[-1].status, noisy.limits[-1].at_least, noisy.passed) == ("not measured", True, False)
    assert 45 < noisy.limits[-1].finding.worst < 60
    assert "is at least" in noisy.reasons[0]


@pytest.mark.parametrize("has_phase", [True, False])
def test_forward_only_data_passes_by_the_model_and_shows_a_delay_only_with_phase(designed, has_phase):
    design = designed("hot")
    design = replace(design, spec=design.spec.model_copy(update={"group_delay_variation_ns": 5.0}))
    data = perfect_sweep(design)
    result = wgdesign.compare(
        design, replace(data, s=data.s if has_phase else abs(data.s), measured=FORWARD, has_phase=has_phase)
    )
    assert statuses(result) == ["pass", "pass", "pass" if has_phase else "not measured", "pass", "pass"]
    assert result.limits[0].modelled
    assert "judged by the fitted model" in " ".join(result.warnings)
    margins = [found.margin for found in design.verdict.limits if has_phase or found.quantity.unit == "dB"]
    assert [limit.finding.margin for limit in result.limits if limit.finding] == pytest.approx(margins, abs=0.05)


def test_noise_is_averaged_away_but_a_narrow_leak_below_it_is_not(designed):
    design = designed("hot")
    data = swept(design, np.random.default_rng(1), -50)
    margins = [limit.finding.margin for limit in wgdesign.compare(design, data).limits]
    assert margins == pytest.approx([found.margin for found in design.verdict.limits], abs=0.3)
    data.s[-110:-90, [0, 1], [1, 0]] += 0.012 * np.exp(1j * np.angle(design.response().s[-110:-90, 1, :1]))
    fitted = diagnosing_fitter(design).fit(data)
    beyond = Observed(fitted.without_lines(data), fitted).beyond_model(data.f_ghz[[-100, -150]])[:, 1, 0]
    assert np.abs(beyond) == pytest.approx([0.012, 0], abs=0.002)


def test_a_spec_by_order_gets_a_limit_on_loss_from_its_prediction(designed):
    limits = bench_requirements(real_requirements_of(designed("dual_band").spec), part_of(designed("dual_band"))).of(
        Quantity.INSERTION_LOSS
    )
    drawn_db = [band.insertion_loss_db for band in designed("dual_band").verdict.passbands]
    assert [limit.level for limit in limits] == pytest.approx(2 * np.array(drawn_db) + 1, abs=0.06)


def test_a_reverse_path_that_disagrees_is_dropped(designed):
    data = perfect_sweep(designed("hot"))
    kept = usable(replace(data, s=data.s * [1, -1]), sweeps_of(designed("hot")))
    assert np.array_equal(kept.s, data.s * [1, 0])


@pytest.mark.parametrize("has_phase", [True, False])
def test_the_port_that_was_not_measured_can_fail_the_part(designed, has_phase):
    """With loss, a detuned cavity shows more from one port than from the other."""
    design = designed("paper_dual_band")
    part = as_built(design, {"R3.screw": 0.11})
    data = perfect_sweep(part)
    s11_db, s22_db = -part.response(np.linspace(*design.spec.passbands_ghz[1], 201)).s_db.max(axis=0).diagonal()
    assert s22_db < s11_db - 0.5
    design = replace(design, spec=design.spec.model_copy(update={"return_loss_db": (s11_db + s22_db) / 2}))
    forward = replace(data, s=data.s if has_phase else abs(data.s), measured=FORWARD, has_phase=has_phase)
    result = wgdesign.compare(design, forward)
    limit = result.limits[1]
    assert (limit.status, limit.modelled) == (("FAIL", True) if has_phase else ("not measured", False))
    if has_phase:
        assert limit.finding.worst == pytest.approx(s22_db, abs=0.2)
        assert "judged by the fitted model" in " ".join(result.warnings)


def test_too_few_points_in_a_stopband_are_no_pass_and_the_step_that_is_named_will_do(designed):
    def rejection(points):
        f_ghz = np.concatenate([np.linspace(8.4, 10.6, 501), np.linspace(10.7, 11.5, points)])
        return wgdesign.compare(designed("hot"), perfect_sweep(designed("hot"), f_ghz)).limits[-1]

    sparse = rejection(5)
    assert sparse.status == "not measured"
    assert sparse.reason.endswith("has too few points; sweep in steps of 50 MHz")
    assert rejection(17).status == "pass"


def test_a_rejection_that_misses_only_by_the_noise_does_not_fail(designed):
    """The limit, 60 dB, lies just above the noise once that is averaged."""
    design = designed("ku_transmit")
    limits = [wgdesign.compare(design, swept(design, np.random.default_rng(seed), -60)).limits[-1] for seed in range(4)]
    assert design.verdict.limits[-1].margin > 0 > min(limit.finding.margin for limit in limits)
    assert "FAIL" not in [limit.status for limit in limits]


def test_the_bound_on_the_other_port_holds_and_is_not_idle(designed):
    """The model here is the drawn part, since magnitudes may well give a wrong one."""
    design = designed("paper_dual_band")
    limit = real_requirements_of(design.spec).of(Quantity.RETURN_LOSS)[1]
    spare_db = []
    for seed in range(12):
        part = as_built(design, random_errors_mm(design, np.random.default_rng(seed), 0.008, screws_mm=0.03))
        data = perfect_sweep(part, np.linspace(*limit.judged_ghz, 401))
        observed = Observed(replace(data, s=abs(data.s) * FORWARD, measured=FORWARD, has_phase=False), fitted=None)
        true_db = -data.network.s_db[:, 1, 1].max()
        spare_db.append(true_db - least_return_loss_db(limit, observed, part_of(design).response))
    assert 0 < min(spare_db) < 1.5


def with_a_rejection_margin(design, margin_db):
    """The design with its last limit moved, so that the drawn part has that margin."""
    *others, last = design.spec.stopband
    last = last.model_copy(update={"rejection_db": design.verdict.limits[-1].worst - margin_db})
    return replace(design, spec=design.spec.model_copy(update={"stopband": (*others, last)}))


@pytest.mark.parametrize(("margin_db", "status"), [(-0.02, "not measured"), (0.25, "pass")])
def test_noise_does_not_pass_a_rejection_that_just_misses_nor_hide_one_that_the_fit_shows(designed, margin_db, status):
    design = with_a_rejection_margin(designed("hot"), margin_db)
    limit = wgdesign.compare(design, swept(design, np.random.default_rng(0), -42)).limits[-1]
    assert limit.finding.margin > max(margin_db, 0)  # this noise flatters it
    assert limit.status == status


@pytest.mark.parametrize("ripple_ns", [0, 0.3])
def test_noise_is_no_delay_but_a_ripple_that_the_model_lacks_is(designed, ripple_ns):
    design = designed("hot")
    design = replace(design, spec=design.spec.model_copy(update={"group_delay_variation_ns": 5.0}))
    f_ghz = np.linspace(9.6, 10.4, 4001)
    data = perfect_sweep(design, f_ghz)
    period_ghz = 0.01
    data.s[:, [0, 1], [1, 0]] *= np.exp(-1j * ripple_ns * period_ghz * np.sin(2 * np.pi * f_ghz / period_ghz))[:, None]
    (limit,) = real_requirements_of(design.spec).of(Quantity.DELAY_VARIATION)
    true_ns = np.ptp(1e9 * data.network.group_delay[inside(f_ghz, limit.judged_ghz), 1, 0].real)
    noisy = on_the_bench(f_ghz, data.s, np.array([30.0, 80.0]), np.random.default_rng(0), noise_db=-60)
    assert wgdesign.compare(design, noisy).limits[2].finding.worst == pytest.approx(true_ns, abs=0.01 + 0.3 * ripple_ns)
