"""Raises the worst margin of the acceptance rule, by damped minimax steps within the clearances.

The rule is written as |z| <= 1, with z = K / K_max in a passband and K_min / K in a stopband, where
K = S11 / S21. K is rational and nearly linear in the dimensions, which S11 and S21 themselves are not.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wgdesign._common.least_squares import shortest_vector
from wgdesign._common.units import Array
from wgdesign._solver.response import Response
from wgdesign._tuning.acceptance import Mask, joined
from wgdesign._tuning.workpiece import Workpiece

_POINTS = 121
_STRIDE = 5


class _Samples(NamedTuple):
    """z = scale * S[top, 0] / S[1 - top, 0] at each frequency."""

    f_ghz: Array
    top: Array
    scale: Array

    def ratio(self, response: Response) -> Array:
        column, row = response.s(self.f_ghz)[:, :, 0], np.arange(len(self.top))
        return self.scale * column[row, self.top] / column[row, 1 - self.top]


def _scan(mask: Mask, response: Response) -> tuple[_Samples, Array]:
    """A coarse grid plus every peak of a fine one, and z there."""
    grids = mask.grids(_POINTS, response.natural_frequencies_ghz())
    f_ghz, stop = joined(grids)
    needed = np.sqrt(np.maximum(10 ** (mask.attenuation_db(f_ghz) / 10) - 1, 0))
    samples = _Samples(f_ghz, stop, np.where(stop, needed, np.sqrt(10 ** (mask.return_loss_db / 10) - 1)))
    z = samples.ratio(response)
    size = np.abs(z)
    peak = (size >= np.r_[0, size[:-1]]) & (size >= np.r_[size[1:], 0])
    keep = np.convolve(peak, np.ones(3), "same") > 0
    keep[::_STRIDE] = keep[np.cumsum([len(grid) for grid in grids])[:-1] - [[0], [1]]] = True
    keep &= samples.scale > 0
    return _Samples(*(part[keep] for part in samples)), z[keep]


def _step(
    z: Array, jacobian: Array, limits: tuple[Array, Array], damping: float, turns: Array
) -> tuple[Array, float] | None:
    """Minimise t^2 + |damping y|^2 with |z + slopes y| <= t, the circle being cut by a few tangents."""
    facing = np.exp(-1j * (np.angle(z) + turns[:, None]))
    cuts = (facing[..., None] * jacobian).real.reshape(-1, jacobian.shape[1])
    rows = np.block([[-cuts / damping, np.ones((len(cuts), 1))], [limits[0] / damping, np.zeros((len(limits[0]), 1))]])
    found = shortest_vector(rows, np.r_[(facing * z).real.ravel(), limits[1]])
    return None if found is None else (found[:-1] / damping, float(found[-1]))


def _margin_db(worst: float) -> float:
    return float(-20 * np.log10(worst))


def climb(work: Workpiece, mask: Mask, sizes_mm: Array, steps: int, patience: int) -> Iterator[tuple[Array, float]]:
    """Yield the start and each better design with its margin in dB, until `patience` steps gain too little."""
    # In a symmetric part z keeps its phase, so two tangents are exact.
    turns = np.pi * (
        np.array([0, 1]) if work.layout.plan.symmetry else np.array([0, 0.12, -0.12, 0.35, -0.35, 0.65, -0.65, 1])
    )
    solution = work.solve(sizes_mm)
    samples, z = _scan(mask, solution.response)
    history, damping = [_margin_db(np.abs(z).max())], 1.0
    yield sizes_mm, history[-1]
    for _ in range(steps):
        worst, row = np.abs(z).max(), np.arange(len(z))
        s = solution.response.s(samples.f_ghz)[:, :, 0]
        ds = solution.response.derivatives(samples.f_ghz, work.sensitivities(solution))[:, :, 0]
        jacobian = samples.scale[:, None] * ds[row, samples.top] - z[:, None] * ds[row, 1 - samples.top]
        jacobian /= s[row, 1 - samples.top, None] * worst
        limits = work.clearances.limits(sizes_mm, work.moves)
        for _ in range(10):
            start, best, promised = z / worst, None, 0.0
            for correction in range(3):
                if (found := _step(start, jacobian, limits, damping, turns)) is None:
                    break
                step, promised = found[0], promised if correction else 1 - found[1]
                trial_mm = sizes_mm + work.moves @ step
                if np.abs(step).max() > 3 or not work.clearances.hold(trial_mm):
                    break
                trial = work.solve(trial_mm)
                trial_samples, trial_z = _scan(mask, trial.response)
                gain = 1 - np.abs(trial_z).max() / worst
                if best and gain < best[0]:
                    break
                best = (gain, trial_mm, trial, trial_samples, trial_z)
                if gain > 0.6 * promised:
                    break
                # Second-order correction: the valley bends, so aim again from what this step really did.
                start = samples.ratio(trial.response) / worst - jacobian @ step
            if best and best[0] > 0:
                gain, sizes_mm, solution, samples, z = best
                damping = max(
                    damping * (0.55 if gain > 0.6 * promised else 1.0 if gain > 0.25 * promised else 1.5), 0.01
                )
                break
            damping *= 2.2
        else:
            return
        history.append(_margin_db(np.abs(z).max()))
        yield sizes_mm, history[-1]
        if len(history) > patience and history[-1] - history[-1 - patience] < max(0.03, -0.06 * history[-1]):
            return
