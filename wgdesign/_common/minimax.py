"""One damped minimax step on complex residuals."""

import numpy as np

from wgdesign._common.least_squares import shortest_vector
from wgdesign._common.units import Array

# The circle |z| = t is cut by tangents at these angles from each residual's own.
BOTH_WAYS = np.pi * np.array([0, 1])  # exact when z keeps its phase, as in a symmetric part without loss
ALL_ROUND = np.pi * np.array([0, 0.12, -0.12, 0.35, -0.35, 0.65, -0.65, 1])
SQUARE = np.pi * np.array([0, 0.25, -0.25, 0.6, -0.6, 1])


def excess(z: Array, spread: Array) -> Array:
    """1 + (|z| - 1) / spread: |z| itself for a spread of 1, and for any spread 1 just where a limit is reached."""
    return 1 + (np.abs(z) - 1) / spread


def near_peaks(values: Array, stride: int) -> Array:
    """Which samples a step must heed: every local peak with its neighbours, and a coarse grid between them."""
    peaks = (values >= np.r_[-np.inf, values[:-1]]) & (values >= np.r_[values[1:], -np.inf])
    chosen = np.convolve(peaks, np.ones(3), "same") > 0
    chosen[::stride] = True
    return chosen


def minimax_step(
    z: Array, dz: Array, spread: Array, limits: tuple[Array, Array], damping: float, turns: Array, worst: float
) -> tuple[Array, float] | None:
    """The y and t that minimise t^2 + |damping y|^2, with excess(z + dz y) <= t worst and limits[0] y >= limits[1]."""
    facing = np.exp(-1j * (np.angle(z) + turns[:, None]))
    gradients = ((facing[..., None] * dz).real / (spread[:, None] * worst)).reshape(-1, dz.shape[1])
    floors = ((1 + ((facing * z).real - 1) / spread) / worst).ravel()
    rows = np.block(
        [[-gradients / damping, np.ones((len(gradients), 1))], [limits[0] / damping, np.zeros((len(limits[0]), 1))]]
    )
    found = shortest_vector(rows, np.r_[floors, limits[1]])
    return None if found is None else (found[:-1] / damping, float(found[-1]))
