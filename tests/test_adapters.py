"""Without standards: a mismatch at the ports is told from a wrong dimension, and nothing is claimed through it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from blind_bench import Analyser, Setup
from scipy.stats import multivariate_normal
from simulated_bench import Adapter, Bench, as_built, is_in_spec, random_errors_mm, swept
from support import perfect_sweep

import wgdesign
from wgdesign._common.sparameters import as_network
from wgdesign._common.units import loss_db
from wgdesign._design.judge.requirements import Quantity
from wgdesign._design.result.design import part_of, sweeps_of
from wgdesign._design.result.judging import nominal_verdict
from wgdesign._report.bench import tuning_headline
from wgdesign._report.measurement_tables import comparison_tables
from wgdesign.measurement._diagnosis.measured_limits import _is_within_doubt
from wgdesign.measurement._fitting.fit import Misfit, Modelled, PortMismatch, gain_from_scaling, through_adapters


def test_the_evidence_of_a_linear_model_is_its_closed_form():
    """For y = J x + unit noise, with x ~ N(0, R R^T), y is normal with covariance 1 + J R R^T J^T."""
    rng = np.random.default_rng(0)
    jacobian, y, x = rng.standard_normal((7, 3)), rng.standard_normal(7), rng.standard_normal(3)
    residual = jacobian @ x - y
    misfit = Misfit(x, residual @ residual, jacobian.T @ residual, jacobian.T @ jacobian)

    def exact(root):
        covariance = np.eye(7) + jacobian @ root @ root.T @ jacobian.T
        return multivariate_normal(cov=covariance).logpdf(y) + 3.5 * np.log(2 * np.pi)

    root = np.diag([0.5, 1.0, 2.0])
    posterior = misfit.under(root)
    assert posterior.log_evidence == pytest.approx(exact(root))
    gain = gain_from_scaling(posterior, np.array([3.0, 1, 1]))[0]
    assert gain == pytest.approx(exact(root * [3, 1, 1]) - exact(root))


def test_the_mismatch_model_is_a_cascade_of_lossless_steps(designed):
    f_ghz = np.linspace(9.7, 10.3, 5)
    part = designed("hot").response(f_ghz)
    reflections = np.array([0.1 + 0.05j, -0.2j])

    def step(reflection):
        passing = np.sqrt(1 - abs(reflection) ** 2)
        return as_network(f_ghz, np.tile([[-np.conj(reflection), passing], [passing, reflection]], (5, 1, 1)), "")

    cascade = step(reflections[0]) ** part ** step(reflections[1]).flipped()
    assert through_adapters(part.s, np.tile(reflections, (5, 1))) == pytest.approx(cascade.s)


def test_the_mismatch_models_derivatives_are_its_differences(designed):
    s = designed("hot").response(np.linspace(9.7, 10.3, 9)).s
    mismatch = PortMismatch.within(np.linspace(0.15, 0.166, 9), (0, 80), np.ones(2, bool))
    model = mismatch.around(lambda own: Modelled(s * own[0], lambda: s[..., None]))
    parameters = np.append(0.9, 0.1 * np.random.default_rng(0).standard_normal(mismatch.parameter_count))
    steps = 1e-6 * np.eye(len(parameters))
    differences = [(model(parameters + step).s - model(parameters - step).s) / 2e-6 for step in steps]
    assert model(parameters).derivatives() == pytest.approx(np.stack(differences, axis=3), abs=1e-7)


def through(design, part, seed, step=0.07):
    """Between two adapters of about VSWR 1.15, whose phases and lengths are random."""
    rng = np.random.default_rng(seed)
    adapters = [Adapter.at_random(design, rng, 1.25) for _ in range(2)]
    bench = Bench(tuple(one._replace(steps=one.steps * step / abs(one.steps[0])) for one in adapters), 22.86)
    f_ghz = sweeps_of(design).full_ghz
    return bench.sweep(f_ghz, part_of(part).response.s(f_ghz), rng)


@pytest.mark.parametrize("seed", range(3))
def test_a_good_part_between_adapters_is_not_failed_and_gets_no_second_cut(designed, seed):
    design = designed("hot")
    part = as_built(design, random_errors_mm(design, np.random.default_rng(seed), 0.01))
    assert is_in_spec(part)
    result = wgdesign.compare(design, through(design, part, seed))
    assert result.diagnosis.port_mismatch_suspected and not result.diagnosis.second_cut_mm
    assert "FAIL" not in [limit.status for limit in result.limits]
    assert result.limits[0].status == "not measured"


def test_a_part_that_is_far_out_still_fails_between_adapters(designed):
    design = designed("hot")
    part = as_built(design, {"R2.length": 0.4})
    result = wgdesign.compare(design, through(design, part, seed=0, step=0.03))
    assert result.diagnosis.port_mismatch_suspected
    assert result.limits[0].status == "FAIL"
    assert result.diagnosis.dimension_errors_mm["R2.length"] == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize(("name", "error_mm"), [("P1-R1.width", 0.25), ("P1-R1.width", -0.15), ("R1.length", 0.15)])
def test_a_lone_mistake_at_a_port_is_still_found(designed, name, error_mm):
    design = designed("hot")
    diagnosis = wgdesign.compare(design, swept(as_built(design, {name: error_mm}), np.random.default_rng(0))).diagnosis
    assert not diagnosis.port_mismatch_suspected
    assert diagnosis.dimension_errors_mm[name] == pytest.approx(error_mm, abs=0.01)


@pytest.mark.slow
def test_tune_calls_nothing_out_of_reach_or_done_through_a_mismatch(designed):
    design = designed("paper_dual_band")
    advice = wgdesign.tune(design, through(design, as_built(design, {"R3.screw": 0.2}), seed=1))
    assert (advice.port_mismatch_suspected, advice.state, advice.blame) == (True, "turn", None)
    assert advice.screw_moves_mm["R3.screw"] == pytest.approx(-0.2, abs=0.04)
    assert tuning_headline(advice).startswith("A port mismatch is suspected")
    assert wgdesign.tune(design, through(design, design, seed=1)).state == "incomplete"


def test_done_names_the_adapters_that_could_falsify_it_unless_the_planes_are_the_flanges(designed):
    design = designed("hot")
    assert tuning_headline(wgdesign.tune(design, perfect_sweep(design))) == "Done: the part meets its spec."
    advice = wgdesign.tune(design, swept(design, np.random.default_rng(0), noise_db=-90))
    assert "unless adapters hide a fault" in tuning_headline(advice)
    return_loss = nominal_verdict(design.spec, part_of(design)).limits[0]
    each = (10 ** (-return_loss.required / 20) - 10 ** (-return_loss.worst / 20)) / 2
    named_vswr = float(advice.notes[0].split("VSWR above ")[1].split()[0])
    assert named_vswr == pytest.approx((1 + each) / (1 - each), abs=0.011)


def test_a_slight_mismatch_is_suspected_when_it_would_mislead_the_second_cut(designed):
    """These adapters have a VSWR of 1.01, and would move an end cavity by twice its tolerance."""
    design = designed("ku_transmit")
    rng = np.random.default_rng(0)
    part = as_built(design, random_errors_mm(design, rng))
    assert wgdesign.compare(
        design, Analyser(design, Setup(adapters=1.03), rng).sweep(part)
    ).diagnosis.port_mismatch_suspected


def test_a_part_that_passes_gets_no_second_cut_that_an_adapter_could_have_caused(designed):
    part = as_built(designed("hot"), {"P1-R1.width": 0.05})
    at_the_flanges = wgdesign.compare(designed("hot"), perfect_sweep(part))
    through_lines = wgdesign.compare(designed("hot"), swept(part, np.random.default_rng(0), noise_db=-90))
    assert at_the_flanges.passed and through_lines.passed
    assert at_the_flanges.diagnosis.second_cut_mm and not through_lines.diagnosis.second_cut_mm
    assert through_lines.diagnosis.dimension_errors_mm["P1-R1.width"] == pytest.approx(0.05, abs=0.005)


def test_a_part_that_passes_through_perfect_adapters_gets_no_second_cut_but_through_plain_guide_does(designed):
    design = designed("hot")
    result = wgdesign.compare(design, through(design, design, seed=0, step=1e-5))
    assert result.passed and not result.diagnosis.port_mismatch_suspected
    assert not result.diagnosis.second_cut_mm
    assert wgdesign.compare(design, swept(design, np.random.default_rng(0))).diagnosis.second_cut_mm


@pytest.mark.parametrize(
    ("quantity", "f_ghz", "element"),
    [(Quantity.RETURN_LOSS, 10.1, (0, 0)), (Quantity.INSERTION_LOSS, 10.1, (1, 0)), (Quantity.REJECTION, 9.4, (1, 0))],
)
def test_the_doubt_covers_what_a_mismatch_of_any_phase_does_and_not_ten_times_that(designed, quantity, f_ghz, element):
    """The limit is put at the part's own figure, so whatever the mismatch makes of that must be in doubt."""
    s = designed("hot").response([f_ghz]).s
    phases = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=(200, 2)))
    true_db = float(loss_db(s[0][element]))
    seen_db = loss_db(through_adapters(np.repeat(s, 200, axis=0), 0.02 * phases)[:, *element])
    better = 1 if quantity.is_floor else -1

    def is_in_doubt(worst_db, doubt):
        finding = wgdesign.Finding(quantity, f_ghz, f_ghz, true_db, worst_db, better * (worst_db - true_db), f_ghz)
        return _is_within_doubt(finding, SimpleNamespace(doubt=doubt, fitted=None))

    extremes_db = (seen_db.min(), seen_db.max())
    assert all(is_in_doubt(worst_db, doubt=0.041) for worst_db in extremes_db)
    assert not all(is_in_doubt(worst_db, doubt=0.004) for worst_db in extremes_db)


def test_the_doubt_covers_what_a_mismatch_does_to_the_ripple_and_not_ten_times_that(designed):
    s = designed("hot").response(np.linspace(9.9, 10.1, 41)).s
    true_db = np.ptp(loss_db(s[:, 1, 0]))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=(50, 2)))
    seen_db = [np.ptp(loss_db(through_adapters(s, np.tile(0.02 * pair, (41, 1)))[:, 1, 0])) for pair in phases]
    findings = [wgdesign.Finding(Quantity.RIPPLE, 9.9, 10.1, true_db, db, true_db - db, 10) for db in seen_db]
    assert all(_is_within_doubt(finding, SimpleNamespace(doubt=0.041)) for finding in findings)
    assert not all(_is_within_doubt(finding, SimpleNamespace(doubt=0.004)) for finding in findings)


def test_a_delay_is_not_judged_through_a_mismatch_and_a_wide_margin_is(designed):
    design = designed("hot")
    sweep = through(design, design, seed=0, step=0.02)
    eased = design.spec.model_copy(update={"return_loss_db": 8.0, "insertion_loss_db": 2.0})
    advice = wgdesign.tune(replace(design, spec=eased), sweep)
    assert advice.port_mismatch_suspected and advice.done
    with_delay = replace(design, spec=eased.model_copy(update={"group_delay_variation_ns": 50.0}))
    result = wgdesign.compare(with_delay, sweep)
    assert [limit.status for limit in result.limits][:3] == ["pass", "pass", "not measured"]
    passbands = next(table for table in comparison_tables(result) if table.title == "Passbands")
    assert passbands.rows[0][-1] == "not measured"
