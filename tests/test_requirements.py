"""The judge, on responses whose worst points are known in closed form."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import datasheet, spec

from wgdesign._common.sparameters import SignalPath
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.judge import judge
from wgdesign._design.judge.requirements import Limit, Quantity, crowded_at_the_ends, least_headroom_db
from wgdesign._design.judge.rules import requirements_of


def two_port(s11, s21, s22=None):
    def s(f_ghz):
        first, through, second = (trace(f_ghz) + 0j * f_ghz for trace in (s11, s21, s22 or s11))
        return np.stack([first, through, through, second], axis=1).reshape(-1, 2, 2)

    return SimpleNamespace(s=s, natural_frequencies_ghz=lambda: np.zeros(0))


def test_each_limit_is_found_at_its_widened_edge_with_its_margin():
    wanted = datasheet(insertion_loss_db=1, group_delay_variation_ns=3, environment={"temperature_c": [-30, 220]})
    low, high = 9.9 * (1 - 50 * 23.6e-6), 10.1 * (1 + 200 * 23.6e-6)

    def s21(f):  # it loses 40 dB per GHz from 10 GHz, and its delay is 20 ns per GHz
        return 10 ** (-2 * np.abs(f - 10)) * np.exp(-20j * np.pi * (f - 10) ** 2)

    found = judge(requirements_of(wanted), two_port(lambda f: 0.01, s21, lambda f: (11 - f) / 10))
    below, above = 9.4 * (1 + 200 * 23.6e-6), 10.7 * (1 - 50 * 23.6e-6)
    mismatch_db = -10 * np.log10(1 - 0.01**2)
    hot_db = mismatch_db + (40 * (high - 10) - mismatch_db) * (1 + 0.0029 * 200) ** 0.5
    worst = [-20 * np.log10((11 - low) / 10), hot_db, 20 * (high - low), 40 * (10 - below), 40 * (above - 10)]
    assert [f.worst for f in found] == pytest.approx(worst, abs=1e-4)
    assert [f.worst_ghz for f in found] == pytest.approx([low, high, high, below, above])
    assert [f.margin for f in found] == pytest.approx(
        np.subtract(worst, [18, 1, 3, 25, 22]) * [1, -1, -1, 1, 1], abs=1e-4
    )
    assert [(f.low_ghz, f.high_ghz) for f in found] == [(9.9, 10.1)] * 3 + [(8.5, 9.4), (10.7, 11.5)]
    assert least_headroom_db(found) == pytest.approx(-20 * np.log10(worst[1]))
    assert found[1].shortfall == f"insertion loss is {worst[1] - 1:.2f} dB over its limit at {high:.4f} GHz"


def test_a_peak_between_the_grids_points_is_found():
    response = two_port(lambda f: 0.1, lambda f: 0.1 / (1 + ((f - 11.1234) / 0.002) ** 2))
    found = judge(requirements_of(datasheet()), response)[-1]
    assert found.worst == pytest.approx(20, abs=0.005)
    assert found.worst_ghz == pytest.approx(11.1234, abs=1e-4)


def test_a_margin_widens_the_bands_and_raises_the_return_loss():
    wanted = spec(margin={"return_loss_db": 2, "frequency_mhz": 4})
    first, below, above = requirements_of(wanted, margin_share=0.5, extra_top_ghz=0.001).limits
    assert (first.level, *first.judged_ghz) == pytest.approx((21, 9.898, 10.103), abs=5e-5)
    assert (*below.judged_ghz, *above.judged_ghz) == pytest.approx((9.8, 9.898, 10.103, 10.2), abs=5e-5)


def test_a_spec_by_order_asks_three_decibels_less_than_its_ideal_up_to_twenty():
    requirements, f_ghz = requirements_of(spec(order=5)), np.array([10.12, 10.19])
    omega = (f_ghz / np.sqrt(99.99) - np.sqrt(99.99) / f_ghz) * np.sqrt(99.99) / 0.2
    ideal_db = 10 * np.log10(1 + np.cosh(5 * np.arccosh(omega)) ** 2 / 99)
    assert requirements.level(requirements.limits[2], f_ghz) == pytest.approx([ideal_db[0] - 3, 17], abs=1e-6)
    assert not requirements.condition.has_real_walls
    (_, kink_ghz) = requirements.kinks_ghz
    before, at = requirements.level(requirements.limits[2], kink_ghz + np.array([-1e-7, 0]))
    assert before < at == 17
    assert requirements.level(requirements.limits[1], requirements.kinks_ghz[0] + np.array([0, 1e-7])).argmin() == 1


def test_usage_is_one_just_where_a_limit_is_reached_and_its_derivative_is_right():
    wanted, rng = datasheet(insertion_loss_db=6, group_delay_variation_ns=0.6), np.random.default_rng(0)
    checks = Checks.across(requirements_of(wanted), 30, np.zeros(0))
    phases = np.exp(1j * np.sin(30 * checks.f_ghz[:, None, None] * rng.uniform(0.1, 0.3, (2, 2))))
    s = phases * 10 ** (-1.1 * (1 + np.sin(40 * checks.f_ghz)[:, None, None] * [[0.7, 1], [0.8, 0.9]]))
    ports, ds = checks.worse_ports(s), s * np.exp(1j * checks.f_ghz)[:, None, None]
    z, dz = checks.usage(s, ports, ds[..., None])
    assert 0.2 < (checks.margins(s) >= 0).mean() < 0.8
    assert np.array_equal(np.abs(z) <= 1, checks.margins(s) >= 0)
    assert np.array_equal(checks.headroom_db(s) >= 0, checks.margins(s) >= 0)
    ceilings = checks.rows_of(Quantity.INSERTION_LOSS, Quantity.DELAY_VARIATION)
    assert_allclose(z[ceilings], (checks.values(s) / checks.levels)[ceilings], atol=1e-6)
    after, before = (checks.usage(s + step * ds, ports)[0] for step in (1e-5, -1e-5))
    assert_allclose(dz[:, 0], (after - before) / 2e-5, rtol=1e-3, atol=1e-4)


def test_a_stopband_that_starts_at_cut_off_is_not_widened_below_it():
    wanted = datasheet(stopband=[{"ghz": [6.56, 9.0], "rejection_db": 30}], environment={"temperature_c": [-100, 20]})
    assert 6.5571 < requirements_of(wanted).limits[-1].judged_ghz[0] < 6.56


def test_only_a_resonance_too_sharp_for_the_grid_gets_points_of_its_own():
    counts = [
        len(Checks.across(requirements_of(datasheet()), 101, np.array([11.1 + 1j * width])).f_ghz)
        for width in (0.001, 0.1)
    ]
    assert counts[0] - 12 >= counts[1] == 303


def test_usage_is_the_characteristic_function_over_its_limit():
    checks = Checks.across(requirements_of(datasheet()), 3, np.zeros(0))
    s = two_port(lambda f: 0.6, lambda f: 0.8).s(checks.f_ghz)
    expected = [0.75 * np.sqrt(10**1.8 - 1), np.sqrt(10**2.5 - 1) / 0.75, np.sqrt(10**2.2 - 1) / 0.75]
    assert checks.usage(s, checks.worse_ports(s))[0] == pytest.approx(np.repeat(expected, 3))


def test_a_grid_is_crowded_at_the_ends_of_its_band():
    assert crowded_at_the_ends((8, 12), 5) == pytest.approx([8, 10 - 2**0.5, 10, 10 + 2**0.5, 12])


def test_each_limit_is_judged_on_its_own_path_of_three_ports():
    loss_db = np.array([[30, 1, 2], [3, 20, 60], [4, 50, 10]])  # as (to port, from port), and all different
    three_port = SimpleNamespace(
        s=lambda f_ghz: np.broadcast_to(10 ** (-loss_db / 20) + 0j, (len(f_ghz), 3, 3)),
        natural_frequencies_ghz=lambda: np.zeros(0),
    )
    asked = [
        (Quantity.RETURN_LOSS, SignalPath(0, 1)),
        (Quantity.RETURN_LOSS, SignalPath(0, 2)),
        (Quantity.INSERTION_LOSS, SignalPath(0, 2)),
        (Quantity.REJECTION, SignalPath(1, 2)),
        (Quantity.REJECTION, SignalPath(2, 1)),
    ]
    limits = [Limit(quantity, path, (9, 10), (9, 10), level=15) for quantity, path in asked]
    findings = judge(requirements_of(datasheet()).only(limits), three_port)
    assert [finding.worst for finding in findings] == pytest.approx([20, 10, 4, 50, 60])


def test_both_ends_of_a_path_can_be_heeded_at_once():
    checks = Checks.across(requirements_of(datasheet()), 3, np.zeros(0))
    s = np.tile([[0.01, 0.9], [0.9, 0.1]], (len(checks.f_ghz), 1, 1))
    of_return_loss = checks.rows_of(Quantity.RETURN_LOSS)[checks.rows_at_both_ends]
    usages = np.abs(checks.usage_at_both_ends(s).z[of_return_loss])
    assert usages == pytest.approx(np.repeat([0.01, 0.1], 3) * 10 ** (18 / 20), rel=0.02)
