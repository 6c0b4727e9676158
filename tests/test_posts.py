"""Tuning screws in the solver, against 3-D finite elements."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import DATA

from wgdesign.solver._loss import Metal, with_real_walls
from wgdesign.solver._pocket import Pocket, Post, Wall
from wgdesign.solver._solution import solve

A_MM, B_MM = 22.86, 10.16


def resonance_ghz(posts, centre_ghz):
    ends = np.cumsum([0, 25, 1, 21, 1, 25])
    boxes = [[ends[i : i + 2], [-w / 2, w / 2]] for i, w in enumerate([A_MM, 1, A_MM, 1, A_MM])]
    pocket = Pocket(np.array(boxes), (Wall(0, 0, 0), Wall(4, 0, 1)), 0.0, B_MM, posts=posts)
    poles = solve(pocket, centre_ghz).response.natural_frequencies_ghz()
    return min(poles[np.abs(poles.imag) < 1e-3].real, key=lambda f: abs(f - 9.5))


@pytest.mark.parametrize(
    ("diameter_mm", "depth_mm", "shift_mhz"),
    [(3, 0.5, -27.0), (3, 1, -80.7), (3, 1.5, -165.4), (3, 2, -286.1), (3, 3, -652.6), (2, 2, -191.5)],
)
def test_a_screw_shifts_a_cavity_as_in_three_dimensions(diameter_mm, depth_mm, shift_mhz):
    loaded = resonance_ghz((Post(2, diameter_mm / 2, depth_mm),), 9.5)
    assert 1e3 * (loaded - resonance_ghz((), 9.5)) == pytest.approx(shift_mhz, rel=0.01)


def screwed_pocket(name):
    shape = json.loads((DATA / "screws" / f"{name}.json").read_text())
    names = list(shape["rectangles_x0_x1_y0_y1_mm"])
    boxes = np.reshape(list(shape["rectangles_x0_x1_y0_y1_mm"].values()), (-1, 2, 2))
    posts = tuple(
        Post(names.index(name), diameter / 2, depth, tuple(np.array([x, y]) - boxes[names.index(name)].mean(axis=1)))
        for name, (x, y, diameter, depth) in shape["screws_x_y_diameter_depth_mm"].items()
    )
    return Pocket(boxes, (Wall(names.index("P1"), 0, 0), Wall(names.index("P2"), 0, 1)), 0.0, B_MM, posts=posts)


@pytest.mark.parametrize(("name", "accuracy"), [("dual_band_screws", 0.01), ("irises_and_wall", 0.015)])
def test_a_whole_part_with_screws_is_within_a_megahertz_of_three_dimensions(name, accuracy):
    table = np.loadtxt(DATA / "screws" / f"{name}.s2p", comments=("!", "#"))
    f_ghz, expected = table[:, 0], table[:, 1:].copy().view(complex).reshape(-1, 2, 2)

    def error(pocket):
        response = solve(pocket, f_ghz.mean()).response
        shifted = np.array([response.s(f_ghz + shift) for shift in np.linspace(-1e-3, 1e-3, 81)])
        return np.abs(shifted - expected).min(axis=0).max()

    assert error(screwed_pocket(name)) < accuracy
    assert error(replace(screwed_pocket(name), posts=())) > 0.2


def test_a_screw_adds_a_little_loss():
    def absorbed(depth_mm):
        guide = np.array([[[0, 40.0], [0, A_MM]]])
        pocket = Pocket(guide, (Wall(0, 0, 0), Wall(0, 0, 1)), 0.0, B_MM, posts=(Post(0, 1.0, depth_mm),))
        return 1 - (np.abs(with_real_walls(solve(pocket, 10), Metal(2.5e7)).s(10.0)[0, :, 0]) ** 2).sum()

    assert 1.01 < absorbed(2.5) / absorbed(0) < 1.5
