"""Least squares and minimax, against problems whose answers are known."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import jv

from wgdesign._numerics.bessel import bessel_j
from wgdesign._numerics.least_squares import Damping, Inequalities, levenberg_marquardt, shortest_vector
from wgdesign._numerics.minimax import ALL_ROUND, BOTH_WAYS, Linearised, descend, minimax_step

NO_LIMITS = Inequalities(np.zeros((0, 2)), np.zeros(0))


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def rosenbrock_slopes(x):
    return np.array([[-20 * x[0], 10], [-1, 0]])


def fitted(residual_at=rosenbrock, limits_at=None, relative=False):
    start = np.array([-1.2, 1.0])
    return levenberg_marquardt(
        residual_at, rosenbrock_slopes, start, Damping(0.1, 1e-9, relative), 1e-12, 200, limits_at
    )


@pytest.mark.parametrize("relative", [False, True])
def test_least_squares_finds_the_end_of_rosenbrocks_valley(relative):
    assert fitted(relative=relative).x == pytest.approx([1, 1], abs=1e-6)


def test_least_squares_stops_at_a_limit():
    """With x at most 0.5, the best point is on the valley's floor there."""
    settled = fitted(limits_at=lambda x: Inequalities(np.array([[-1.0, 0]]), np.array([x[0] - 0.5])))
    assert settled.x == pytest.approx([0.5, 0.25], abs=1e-5)


def test_least_squares_never_stands_where_the_model_makes_no_sense():
    refused = []

    def above_the_floor(x):
        return rosenbrock(x) if x[1] > -0.1 else refused.append(x)

    assert fitted(above_the_floor).x == pytest.approx([1, 1], abs=1e-6) and refused
    with pytest.raises(ValueError, match="start"):
        fitted(lambda x: None)


@pytest.mark.parametrize(("overlap", "is_possible"), [(1e-13, True), (1e-11, True), (1e-3, False), (0.1, False)])
def test_opposite_limits_contradict_each_other_only_beyond_rounding(overlap, is_possible):
    x = shortest_vector(Inequalities(np.array([[1.0, 0], [-1, 0], [0, 1]]), np.array([1 + overlap, -1, 2])))
    assert x == pytest.approx([1, 2]) if is_possible else x is None


def line_errors(limits=NO_LIMITS, damping=1e-4):
    """The step from the line 0 towards the line a + b t that is nearest to exp(t) on 0 to 1."""
    t = np.linspace(0, 1, 201)
    z = -np.exp(t) + 0j
    return minimax_step(z, np.column_stack([np.ones_like(t), t]), np.ones_like(t), limits, damping, BOTH_WAYS, np.e)


def test_a_minimax_step_finds_chebyshevs_line():
    slope = np.e - 1
    error = (1 - slope + slope * np.log(slope)) / 2
    step = line_errors()
    assert step.move == pytest.approx([1 - error, slope], abs=1e-4)
    assert step.remaining * np.e == pytest.approx(error, abs=1e-4)


def test_a_minimax_step_keeps_its_limits_and_shrinks_with_damping():
    level = Inequalities(np.array([[0, -1.0]]), np.zeros(1))
    assert line_errors(level).move == pytest.approx([(np.e + 1) / 2, 0], abs=1e-4)
    assert np.linalg.norm(line_errors(damping=3).move) < 0.2
    assert line_errors(Inequalities(np.array([[1.0, 0], [-1, 0]]), np.ones(2))) is None


@dataclass(frozen=True)
class Centre:
    """The centre of a circle around three points, whose coordinates are squared to make the problem nonlinear."""

    x: np.ndarray
    points = np.array([1 + 1j, 5 + 1j, 3 + 4j])

    @property
    def z(self):
        return self.x**2 @ [1, 1j] - self.points

    @property
    def worst(self):
        return np.abs(self.z).max()

    @property
    def linearised(self):
        return Linearised(self.z, np.tile(2 * self.x * [1, 1j], (3, 1)), np.ones(3), NO_LIMITS, ALL_ROUND)

    def moved(self, move):
        return Centre(self.x + move) if np.abs(move).max() < 0.5 else None

    def z_at(self, other):
        return other.z


def test_descent_finds_the_smallest_circle_and_never_goes_up():
    """The circle through the three points has its centre at 3 + 11j/6, and a radius of 13/6."""
    points = list(descend(Centre(np.array([4.0, 0.3])), steps=60))
    assert (np.diff([point.worst for point in points]) < 0).all()
    assert points[-1].x ** 2 == pytest.approx([3, 11 / 6], abs=1e-4)
    assert points[-1].worst == pytest.approx(13 / 6, abs=1e-6)
    assert 1 < len(list(descend(points[0], steps=60, least_gain=0.1))) < len(points)
    assert len(list(descend(points[0], steps=2))) == 3


@pytest.mark.parametrize("first_order", [0, 7 / 6])
def test_bessel_functions_by_recurrence_are_scipys(first_order):
    z = np.geomspace(0.01, 500, 300)
    expected = jv(first_order + np.arange(14), z[:, None])
    assert bessel_j(first_order, 14, z) == pytest.approx(expected, abs=1e-12)
