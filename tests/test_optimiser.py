import numpy as np
import pytest
from scipy.optimize import minimize
from support import BY_ORDER, EXAMPLES, run, slow, spec

import wgdesign
from wgdesign._design.judge.judge import judge
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.result.design import part_of
from wgdesign._design.result.judging import nominal_verdict
from wgdesign._layout.clearance import machining_faults
from wgdesign._numerics.least_squares import Inequalities, shortest_vector
from wgdesign.solver._pocket import Pocket, Wall
from wgdesign.solver._solution import solve


def assert_meets_the_rule(design):
    """On a plain dense grid, apart from the product's own verdict."""
    wanted = design.spec
    f_ghz = np.linspace(*wanted.judged_ghz, 20001)
    s_db, ideal_db = design.response(f_ghz, lossless=True).s_db, wgdesign.synthesise(wanted).response(f_ghz).s_db
    passing = np.any([(f_ghz >= low) & (f_ghz <= high) for low, high in wanted.passbands_ghz], axis=0)
    assert s_db[passing, 0, 0].max() <= -wanted.return_loss_db
    assert (s_db[~passing, 1, 0] <= np.maximum(ideal_db[~passing, 1, 0], -20) + 3).all()
    assert design.verdict.met


@pytest.mark.parametrize("name", BY_ORDER)
def test_examples_meet_the_rule(designed, name):
    assert_meets_the_rule(designed(name, afresh=True))


@pytest.mark.parametrize(
    "keys",
    [
        slow({"order": 5, "zeros": [-1.7, 1.7]}),
        {"order": 4, "zeros": [1.5]},
        slow({"order": 5, "zeros": [-2.0, 1.3]}),
        slow({"order": 10, "passbands_ghz": [[11.0, 11.4]]}),
        {"passbands_ghz": [[9.5, 9.6], [9.7, 9.85], [9.95, 10.0]], "section": "parallel"},
        {"passbands_ghz": [[11.0, 11.2]], "hardware": {"a_mm": 20.0, "b_mm": 5.0, "cutter_radius_mm": 0}},
        {"passbands_ghz": [[93.0, 94.0], [95.0, 96.0]], "order": 2, "hardware": {"waveguide": "WR-10"}},
    ],
)
def test_other_kinds_of_spec_meet_the_rule(keys):
    assert_meets_the_rule(wgdesign.design(spec(**keys)))


def test_optimising_is_deterministic(designed):
    first = designed("dual_band")
    assert wgdesign.design(first.spec).dimensions_mm == first.dimensions_mm


@pytest.mark.usefixtures("without_figures")
def test_a_time_limit_keeps_the_best_design_and_states_the_shortfall(tmp_path):
    result = run("design", EXAMPLES / "dual_band.toml", "--out", tmp_path, "--time-limit", "0")
    assert result.status == 3
    assert "NOT met" in result.out
    assert "band 2 (8.82 to 8.85 GHz): return loss is" in result.out
    assert "time limit" in result.err
    assert not wgdesign.load_design(tmp_path).verdict.met


def test_ctrl_c_keeps_what_optimising_has_won(designed):
    def interrupt(message):
        if message.startswith("optimising"):
            raise KeyboardInterrupt

    design = wgdesign.design(designed("single_band").spec, progress=interrupt)
    assert design.interrupted
    assert design.verdict.margin_db > design.calibrated.verdict.margin_db + 3


def test_opened_irises_fail_on_rejection_alone(designed):
    wide = wgdesign.design(spec(passbands_ghz=[[9.7, 10.3]], return_loss_db=25))
    margins = [found.margin for found in judge(requirements_of(spec()), part_of(wide).lossless)]
    assert margins[0] > 0 > max(margins[1:])
    verdict = nominal_verdict(spec(), part_of(wide))
    assert verdict.margin_db == pytest.approx(min(margins))
    assert not verdict.met


def test_a_spike_narrower_than_any_grid_is_caught():
    ends = np.cumsum([0, 25, 3, 18.6, 3, 25])
    boxes = [[ends[i : i + 2], [-w / 2, w / 2]] for i, w in enumerate([22.86, 2, 22.86, 2, 22.86])]
    response = solve(Pocket(np.array(boxes), (Wall(0, 0, 0), Wall(4, 0, 1)), 0, 10), 10).response
    assert np.abs(response.s(np.linspace(10.2, 10.4, 2001))[:, 1, 0]).max() < 0.1
    assert judge(requirements_of(spec(passbands_ghz=[[9.8, 10.2]], order=8)), response)[2].margin < -16


def test_warnings_name_a_moved_notch_and_the_bridges_resonance(designed):
    assert any(
        "moves the notch between 8.78 and 8.82 GHz by -0.9 MHz" in w for w in designed("dual_band").verdict.warnings
    )
    bridged = designed("bridged")
    below = [f for f in bridged.verdict.spurious_ghz if f < 10]
    assert len(below) == 1
    assert bridged.response(below[0] + np.linspace(-2e-3, 2e-3, 401), lossless=True).s_db[:, 1, 0].max() > -3


def test_the_outline_check_finds_thin_walls_and_narrow_irises(designed):
    design = designed("dual_band")
    assert machining_faults(part_of(design).pocket, 1.0) == []
    assert "thinner" in design.with_dimensions({"R1-R2.thickness": 0.9}).verdict.faults[0]
    narrow = design.with_dimensions({"R1-R3.width": 2.9}).verdict
    assert "too narrow" in narrow.faults[0]
    assert not narrow.met


def test_too_much_margin_never_costs_the_spec():
    design = wgdesign.design(spec(order=2, margin={"return_loss_db": 10, "frequency_mhz": 45}))
    assert design.verdict.met
    assert any("[margin]" in warning for warning in design.verdict.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_the_shortest_vector_keeps_limits_that_it_did_not_start_with(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(400, 5))
    floors = rows @ rng.normal(size=5) - rng.uniform(0, 0.5, 400)
    keeps = {"type": "ineq", "fun": lambda x: rows @ x - floors}
    expected = minimize(lambda x: x @ x, np.zeros(5), method="SLSQP", constraints=keeps, tol=1e-12).x
    assert shortest_vector(Inequalities(rows, floors)) == pytest.approx(expected, abs=1e-6)
