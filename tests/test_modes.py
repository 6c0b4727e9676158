"""The solver above the single mode, and the peaks that the judge finds there."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import DATA, plain_row

from wgdesign._common.sparameters import THROUGH
from wgdesign._common.units import loss_db
from wgdesign._design.judge.overmoded import Search, WideResponse, peaks_of
from wgdesign._design.judge.requirements import Limit, Quantity
from wgdesign._design.result.design import part_of
from wgdesign.solver._loss import DampedResponse, Metal, with_real_walls
from wgdesign.solver._pocket import Pocket, Wall
from wgdesign.solver._solution import FINE, STANDARD, EveryMode, solve, solve_zone, zones_of

A_MM, B_MM = 22.86, 10.16
ZONES = zones_of(A_MM)


def row(widths_mm, lengths_mm, offsets_mm=0.0, radius_mm=0.0):
    """Rectangles end to end, the first and the last being the port guides."""
    ends = np.append(0, np.cumsum(lengths_mm))
    sides = np.outer(widths_mm, [-0.5, 0.5]) + np.reshape(offsets_mm, (-1, 1))
    boxes = np.stack([np.column_stack([ends[:-1], ends[1:]]), sides], axis=1)
    return Pocket(boxes, (Wall(0, 0, 0), Wall(len(boxes) - 1, 0, 1)), radius_mm, B_MM)


def random_row(seed, offset_mm):
    rng = np.random.default_rng(seed)
    widths_mm = [A_MM, 11, rng.uniform(21, 32), 7, rng.uniform(21, 32), 11, A_MM]
    offsets_mm = rng.uniform(-offset_mm, offset_mm, 7)
    return row(widths_mm, [15, 2, rng.uniform(15, 22), 2, rng.uniform(15, 22), 2, 15], offsets_mm, radius_mm=1.0)


def waves(pocket, zone, f_ghz, resolution=STANDARD):
    """From TE10 at port 1: (frequency, mode, port)."""
    response = EveryMode.of(solve_zone(pocket, zone, resolution).response, pocket, zone)
    return response.travelling(f_ghz, response.by_mode.s(f_ghz))[..., 0, 0]


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("seed", range(2))
def test_power_is_conserved_among_the_modes_that_travel_and_loss_only_takes_from_it(zone, seed):
    pocket = random_row(seed, offset_mm=1.5)
    f_ghz = np.linspace(zone.low_ghz, min(zone.high_ghz, 26.2), 400)
    solution = solve_zone(pocket, zone, STANDARD)
    lossless, lossy = (
        (EveryMode.of(response, pocket, zone).s(f_ghz) ** 2).sum(axis=1)
        for response in (solution.response, with_real_walls(solution, Metal(1e7)))
    )
    assert_allclose(lossless, 1, atol=1e-6)
    assert lossy.min() < 0.95 and lossy.max() < 1
    by_mode = solution.response.s(f_ghz)
    assert_allclose(by_mode, by_mode.mT, atol=1e-9)
    assert (np.abs(by_mode[:, :2, 0]) ** 2).sum(axis=1).min() < 0.8  # so TE10 alone does not add up


@pytest.mark.parametrize("zone", ZONES)
def test_a_symmetric_row_couples_te10_only_to_the_odd_modes(zone):
    f_ghz = np.linspace(zone.low_ghz, zone.high_ghz, 300)
    centred, offset = (np.abs(waves(random_row(0, offset_mm), zone, f_ghz)).max(axis=(0, 2)) for offset_mm in (0, 1))
    assert centred[1::2].max() < 1e-5 and offset[1::2].min() > 0.05
    assert (centred[2] > 0.3) == (zone == ZONES[1])


def test_an_offset_iris_agrees_with_ngsolve_in_every_mode():
    table = np.loadtxt(DATA / "modes" / "offset_iris.csv", delimiter=",")
    f_ghz, expected = table[:, 0], table[:, 1:].copy().view(complex).reshape(-1, 4, 2)
    pocket = row([A_MM, 10, A_MM], [15, 2, 15], [0, 8.5 - A_MM / 2, 0])
    for zone in ZONES:
        inside = (f_ghz > zone.low_ghz) & (f_ghz <= zone.high_ghz)
        assert_allclose(waves(pocket, zone, f_ghz[inside], FINE), expected[inside, : zone.port_modes], atol=5e-4)
    assert np.abs(expected[:, 1:3]).max(axis=(0, 2)).min() > 0.1
    below = f_ghz <= 12
    assert_allclose(solve(pocket, 10, FINE).response.s(f_ghz[below])[:, :, 0], expected[below, 0], atol=2e-3)


def test_a_short_port_guide_only_moves_the_reference_plane():
    """TE20 has hardly died away in 4 mm, so the guide beyond the port must take it."""
    offsets_mm = [0, 5, 0]
    short, long = (solve(row([A_MM, 9, A_MM], [mm, 2, mm], offsets_mm), 10).response.s(10.0) for mm in (4, 40))
    assert_allclose(np.abs(short), np.abs(long), atol=2e-4)


def test_a_peak_far_narrower_than_the_grid_is_found_from_the_poles():
    pocket = row([A_MM, 2, A_MM, 2, A_MM], [15, 3, 20, 3, 15])
    te102_ghz = 299.792458 / 2 * np.hypot(1 / A_MM, 2 / 20)
    response = EveryMode.of(solve_zone(pocket, ZONES[0], FINE).response, pocket, ZONES[0])
    limit = Limit(Quantity.REJECTION, THROUGH, (14, 17), (14, 17), 30)
    peaks = peaks_of(limit, response, response.natural_frequencies_ghz(), Search(step=0.01, within_db=20))
    assert peaks.attenuation_db.min() < 0.01  # a lossless cavity between like irises passes everything
    assert peaks.f_ghz[peaks.attenuation_db.argmin()] == pytest.approx(
        te102_ghz, rel=0.006
    )  # the irises lower it a little
    assert loss_db(response.s(np.linspace(14, 17, 1001))[:, 1, 0]).min() > 40


def test_the_quick_walls_give_the_peaks_of_the_exact_ones():
    pocket, zone, metal = random_row(1, offset_mm=1), ZONES[0], Metal(2.5e7, 0.8)
    solution = solve_zone(pocket, zone, STANDARD)
    f_ghz = np.linspace(13.2, 19.6, 2000)
    exact, quick = (
        loss_db(EveryMode.of(response, pocket, zone).s(f_ghz)[:, 1, 0])
        for response in (with_real_walls(solution, metal), DampedResponse.of(solution, metal))
    )
    assert np.abs(exact - quick)[exact < 45].max() < 0.3


def test_the_models_meet_where_one_takes_over_from_another():
    part = replace(part_of(plain_row(iris_offsets_mm=[1, -1, 0.5, 0])), top_ghz=26.0, resolution=STANDARD)
    for zone in ZONES:
        below, above = WideResponse(part).s(zone.low_ghz * np.array([1 - 1e-9, 1 + 1e-9])).te10
        assert_allclose(below, above, atol=0.02)
