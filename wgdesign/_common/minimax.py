"""One damped minimax step on complex residuals."""

from typing import NamedTuple

import numpy as np

from wgdesign._common.least_squares import Inequalities, shortest_vector
from wgdesign._common.units import Array

# The circle |z| = t is cut by tangents at these angles from each residual's own.
BOTH_WAYS = np.pi * np.array([0, 1])  # exact when z keeps its phase, as in a symmetric part without loss
ALL_ROUND = np.pi * np.array([0, 0.12, -0.12, 0.35, -0.35, 0.65, -0.65, 1])
SQUARE = np.pi * np.array([0, 0.25, -0.25, 0.6, -0.6, 1])
LEAST_EXCESS = 0.01  # a step is scaled by the worst excess, which must therefore stay above zero


def excess(z: Array, spread: Array | float) -> Array:
    """1 + (|z| - 1) / spread: |z| itself for a spread of 1, and for any spread 1 just where a limit is reached."""
    return 1 + (np.abs(z) - 1) / spread


def near_peaks(values: Array, stride: int) -> Array:
    """Which samples a step must heed: every local peak with its neighbours, and a coarse grid between them."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    is_peak = (values >= padded[:-2]) & (values >= padded[2:])
    chosen = np.convolve(is_peak, np.ones(3), "same") > 0
    chosen[::stride] = True
    return chosen


class MinimaxStep(NamedTuple):
    """`remaining` is the worst excess that the linear model expects after the move, as a share of the present one."""

    move: Array
    remaining: float


def minimax_step(
    z: Array, dz: Array, spread: Array, limits: Inequalities, damping: float, turns: Array, worst: float
) -> MinimaxStep | None:
    """The move y and share t that minimise t^2 + |damping y|^2, with excess(z + dz y) <= t worst and y within limits.

    In the unknowns (damping y, t) that is a shortest vector, once each circle is replaced by its tangents at `turns`.
    """
    facing = np.exp(-1j * (np.angle(z) + turns[:, None]))
    gradients = (facing[..., None] * dz).real / (spread[:, None] * worst)
    gradients = gradients.reshape(-1, dz.shape[1])
    excess_now = (1 + ((facing * z).real - 1) / spread) / worst
    tangent_rows = np.column_stack([-gradients / damping, np.ones(len(gradients))])
    limit_rows = np.column_stack([limits.rows / damping, np.zeros(len(limits.rows))])
    floors = np.concatenate([excess_now.ravel(), limits.floors])
    unknowns = shortest_vector(Inequalities(np.vstack([tangent_rows, limit_rows]), floors))
    if unknowns is None:
        return None
    return MinimaxStep(move=unknowns[:-1] / damping, remaining=float(unknowns[-1]))
