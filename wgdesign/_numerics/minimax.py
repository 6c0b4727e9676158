"""Minimax: lowers the worst of many complex residuals by damped steps, for a full-wave part or a circuit alike."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from wgdesign._common.units import Array
from wgdesign._numerics.least_squares import Inequalities, shortest_vector

# The circle |z| = t is cut by tangents at these angles from each residual's own.
BOTH_WAYS = np.pi * np.array([0, 1])  # exact when z keeps its phase, as in a symmetric part without loss

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
ALL_ROUND = np.pi * np.array([0, 0.12, -0.12, 0.35, -0.35, 0.65, -0.65, 1])
SQUARE = np.pi * np.array([0, 0.25, -0.25, 0.6, -0.6, 1])
LEAST_EXCESS = 0.01  # a step is scaled by the worst excess, which must therefore stay above zero

# A step is judged by its gain as a share of what the linear model promised, and the damping follows.
_TRUSTED_SHARE = 0.6
_POOR_SHARE = 0.25
_DAMPING_AFTER_TRUSTED = 0.55
_DAMPING_AFTER_POOR = 1.5
_DAMPING_AFTER_FAILED = 2.2
_DAMPING_WHEN_TOO_SHORT = 0.5
_LEAST_DAMPING = 0.01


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
    """A move, and the worst excess that the linear model expects after it, as a share of the present one."""

    move: Array
    remaining: float


def _tangents(z: Array, dz: Array, spread: Array, turns: Array) -> tuple[Array, Array]:
    """The excess along each tangent to each circle, and its gradient per unit of each move."""
    facing = np.exp(-1j * (np.angle(z) + turns[:, None]))
    gradients = (facing[..., None] * dz).real / spread[:, None]
    excesses = 1 + ((facing * z).real - 1) / spread
    return excesses.ravel(), gradients.reshape(-1, dz.shape[1])


def minimax_step(
    z: Array, dz: Array, spread: Array, limits: Inequalities, damping: float, turns: Array, worst: float
) -> MinimaxStep | None:
    """The move y and share t that minimise t^2 + |damping y|^2, with excess(z + dz y) <= t worst and y within limits.

    In the unknowns (damping y, t) that is a shortest vector, once each circle is replaced by its tangents at `turns`.
    """
    excesses, gradients = _tangents(z, dz, spread, turns)
    tangent_rows = np.column_stack([-gradients / (worst * damping), np.ones(len(gradients))])
    limit_rows = np.column_stack([limits.rows / damping, np.zeros(len(limits.rows))])
    floors = np.concatenate([excesses / worst, limits.floors])
    unknowns = shortest_vector(Inequalities(np.vstack([tangent_rows, limit_rows]), floors))
    if unknowns is None:
        return None
    return MinimaxStep(move=unknowns[:-1] / damping, remaining=float(unknowns[-1]))


class Linearised(NamedTuple):
    """The checks that a step must heed, as `minimax_step` takes them."""

    z: Array
    dz: Array
    spread: Array
    limits: Inequalities
    turns: Array


def nearest_step(model: Linearised, most_excess: float, away: Array) -> Array | None:
    """The move y that minimises |away + y|, with excess(z + dz y) <= most_excess and y within limits; None if none can.

    `away` is how far the present point is from the one to stay near.
    """
    excesses, gradients = _tangents(model.z, model.dz, model.spread, model.turns)
    rows = np.vstack([-gradients, model.limits.rows])
    floors = np.concatenate([excesses - most_excess, model.limits.floors])
    nearest = shortest_vector(Inequalities(rows, floors + rows @ away))
    return None if nearest is None else nearest - away


class Iterate(Protocol):
    """One setting of whatever is optimised."""

    @property
    def worst(self) -> float:
        """The greatest excess, which is above zero."""

    @property
    def linearised(self) -> Linearised: ...

    def moved(self, move: Array) -> Self | None:
        """The iterate after a move; None for a move that is not allowed."""

    def z_at(self, other: Self) -> Array:
        """What the rows of `linearised` really are at another point."""


P = TypeVar("P", bound=Iterate)


def _step(now: Iterate, z: Array, damping: float) -> MinimaxStep | None:
    model = now.linearised
    return minimax_step(z, model.dz, model.spread, model.limits, damping, model.turns, now.worst)


def _promise(now: Iterate, step: MinimaxStep) -> float:
    return (1 - step.remaining) * now.worst


def _attempt(now: P, step: MinimaxStep, damping: float) -> tuple[P, float] | None:
    """A better point, and its gain as a share of the predicted one; None if this step gives none."""

    def gain(point: P) -> float:
        return 1 - point.worst / now.worst

    best = now.moved(step.move)
    if best is None:
        return None
    promised = 1 - step.remaining
    for _ in range(2):  # second-order corrections of one step
        if gain(best) > _TRUSTED_SHARE * promised:
            break
        # Second-order correction: the valley bends, so aim again from what this step really did.
        corrected = _step(now, now.z_at(best) - now.linearised.dz @ step.move, damping)
        trial = now.moved(corrected.move) if corrected else None
        if corrected is None or trial is None or trial.worst > best.worst:
            break
        step = corrected
        best = trial
    if gain(best) > 0:
        return best, gain(best) / max(promised, 1e-12)
    return None


def descend(start: P, steps: int, least_gain: float = -math.inf) -> Iterator[P]:
    """The start, and then each better point, until no step promises to lower the worst by `least_gain`."""
    now = start
    damping = 1.0
    yield now
    for _ in range(steps):
        step = _step(now, now.linearised.z, damping)
        # Along a long, gentle valley, only a lightly damped step promises enough.
        while step and _promise(now, step) < least_gain and damping > _LEAST_DAMPING:
            damping *= _DAMPING_WHEN_TOO_SHORT
            step = _step(now, now.linearised.z, damping)
        for _ in range(10):  # at one step, each with more damping
            if step and _promise(now, step) < least_gain:
                return
            attempt = _attempt(now, step, damping) if step else None
            if attempt:
                break
            damping *= _DAMPING_AFTER_FAILED
            step = _step(now, now.linearised.z, damping)
        else:
            return
        now, gain_ratio = attempt
        if gain_ratio > _TRUSTED_SHARE:
            damping = max(_DAMPING_AFTER_TRUSTED * damping, _LEAST_DAMPING)
        elif gain_ratio <= _POOR_SHARE:
            damping *= _DAMPING_AFTER_POOR
        yield now
