"""Fits any model of a two-port to a measurement, through unknown port lines.

The misfit is first smoothed with a wide Lorentzian, which moves every resonance off the real axis so that a
misplaced one still feels a pull; the smoothing then narrows to nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from wgdesign._common.least_squares import Damping, levenberg_marquardt
from wgdesign._common.units import Array
from wgdesign._measurement.measurement import Measurement, within

# Parameters to S, and a function for dS as (frequency, 2, 2, parameter); None for parameters that make no sense.
Model = Callable[[Array], tuple[Array, Callable[[], Array]] | None]

_MOST_STEPS = 30
_BETWEEN_ENDS = 0.8  # the distance between a sweep's two reflecting ends, as a share of the sweep
_PASSES = np.eye(2)[:, None, :] + np.eye(2)[None, :, :]  # [i, j, port]: how often S_ij passes each port


def within_(measurement: Measurement, low_ghz: float, high_ghz: float, most_points: int = 1500) -> Measurement:
    return within(measurement, (low_ghz, high_ghz), most_points)


def best_turn(values: Array, rate: Array, reach: float) -> float:
    """The x within `reach` for which values * exp(j rate x) add up most nearly in phase."""
    rate = rate - rate.mean()
    reach = min(reach, 0.9 * np.pi / np.median(np.abs(np.diff(rate))))
    trials = np.linspace(-reach, reach, 2 * int(min(2 * reach * np.ptp(rate), 1000)) + 9)
    for _ in range(3):
        best = trials[np.abs(np.exp(1j * np.outer(trials, rate)) @ values).argmax()]
        trials = best + np.linspace(-1, 1, 21) * (trials[1] - trials[0])
    return float(best)


@dataclass(frozen=True, eq=False)
class PortLines:
    """Each port multiplies a passing wave by exp(shapes @ its parameters). `spread` is each parameter's prior."""

    shapes: Array
    spread: Array

    def exponents(self) -> Array:
        """(frequency, 2, 2, parameter), port 1's parameters first."""
        return np.einsum("ijp,fk->fijpk", _PASSES, self.shapes).reshape(len(self.shapes), 2, 2, -1)

    def first_guess(self, measurement: Measurement, s: Array, reach: float, extra_turns: int = 0) -> Array:
        """For shapes that start with a constant phase and a delay: what best turns `s` into the measurement.

        Reflection is strong only at the two ends of a sweep, which alone would allow whole turns more or less between
        them, and a detuned passband points to the wrong number. `extra_turns` gives one of those other guesses.
        """
        guess, rate = np.zeros((2, self.shapes.shape[1])), -self.shapes[:, 1].imag
        if not measurement.has_phase:
            return guess.ravel()
        match = measurement.s * s.conj()
        match /= np.abs(match) + 0.02
        through, known = match[:, 0, 1] + match[:, 1, 0], np.diag(measurement.measured)
        for port in np.flatnonzero(known):
            reflection = match[:, port, port]
            delay = best_turn(reflection, 2 * rate, reach)
            if extra_turns:
                one_turn = np.pi / (_BETWEEN_ENDS * np.ptp(rate))
                delay += extra_turns * one_turn
                delay += best_turn(reflection * np.exp(2j * rate * delay), 2 * rate, 0.4 * one_turn)
            guess[port, :2] = -np.angle(reflection @ np.exp(2j * rate * delay)) / 2, delay
        last = int(known[0])
        rest = through * np.exp(-self.shapes @ guess[1 - last])
        if known.all() and not extra_turns:
            guess[last, 0] += np.pi * ((rest @ np.exp(-self.shapes @ guess[last])).real < 0)
        else:
            delay = best_turn(rest, rate, reach)
            guess[last, :2] = -np.angle(rest @ np.exp(1j * rate * delay)), delay
        return guess.ravel()


class Fit(NamedTuple):
    """`covariance` is the model's parameters'. `noise` is the part of `rms` that changes from point to point."""

    parameters: Array
    ports: Array
    covariance: Array
    rms: float
    noise: float


def _smoother(f_ghz: Array, linewidth_ghz: float) -> Array:
    centres = np.linspace(f_ghz[0], f_ghz[-1], int(np.clip(2 * np.ptp(f_ghz) / linewidth_ghz, 10, 300)))
    kernel = np.gradient(f_ghz) / ((centres[:, None] - f_ghz) ** 2 + linewidth_ghz**2)
    return kernel / kernel.sum(axis=1, keepdims=True)


def _flat(values: Array) -> Array:
    flat = values.reshape(-1, *values.shape[2:])
    return np.concatenate([flat.real, flat.imag]) if np.iscomplexobj(flat) else flat


class _Problem:
    """Its unknowns are the distances from their likeliest values, in units of their priors."""

    def __init__(
        self, model: Model, data: Measurement, lines: PortLines, start: Array, spread: Array, weights: Array | None
    ) -> None:
        self.model, self.data, self.start = model, data, start
        self.spread, self.count = np.r_[spread, lines.spread, lines.spread], len(spread)
        self.exponents = lines.exponents()[:, data.measured]
        self.weights = (np.ones(data.s.shape) if weights is None else weights)[:, data.measured]
        self._model_at = lru_cache(maxsize=2)(self._run_model)

    def _run_model(self, values: bytes) -> tuple[Array, Callable[[], Array]] | None:
        """Remembered, derivatives and all, as each stage of a fit starts where the last one ended."""
        found = self.model(np.frombuffer(values))
        return found and (found[0], cache(found[1]))

    def _evaluate(self, x: Array) -> tuple[Array, Array, Callable[[], Array]] | None:
        values = self.start + self.spread * x
        if (found := self._model_at(values[: self.count].tobytes())) is None:
            return None
        s, jacobian = found
        turn = np.exp(self.exponents @ values[self.count :])
        return s[:, self.data.measured] * turn, turn, jacobian

    def misfit(self, x: Array) -> Array:
        wanted = self.data.s[:, self.data.measured]
        seen = found[0] if (found := self._evaluate(x)) else np.full_like(wanted, np.nan)
        return self.weights * (seen - wanted if self.data.has_phase else np.abs(seen) - wanted.real)

    def jacobian(self, x: Array) -> Array:
        found = self._evaluate(x)
        assert found is not None  # derivatives are asked for only at accepted points
        seen, turn, by_model = found
        jacobian = np.concatenate(
            [by_model()[:, self.data.measured] * turn[..., None], seen[..., None] * self.exponents], 2
        )
        if not self.data.has_phase:
            jacobian = (jacobian * np.exp(-1j * np.angle(seen))[..., None]).real
        return self.spread * self.weights[..., None] * jacobian

    def settle(self, x: Array, smoother: Array | None, weight: float, tolerance: float) -> tuple[Array, Array]:
        """The best x, and the curvature there."""

        def rows(values: Array) -> Array:
            if smoother is not None:
                smoothed = smoother @ np.ascontiguousarray(values).reshape(len(values), -1).view(float)
                values = smoothed.view(values.dtype).reshape(-1, *values.shape[1:])
            return weight * _flat(values) / np.sqrt(len(values))

        def residual_at(x: Array) -> Array | None:
            misfit = self.misfit(x)
            return np.r_[rows(misfit), x] if np.isfinite(misfit).all() else None

        def jacobian_at(x: Array) -> Array:
            return np.vstack([rows(self.jacobian(x)), np.eye(len(x))])

        damping = Damping(3e-3 if smoother is not None else 1e-4, 1e-6, relative=True)
        found = levenberg_marquardt(residual_at, jacobian_at, x, damping, tolerance, _MOST_STEPS)
        return found.x, found.jacobian.T @ found.jacobian


def fit(
    model: Model,
    data: Measurement,
    lines: PortLines,
    start: Array,
    spread: Array,
    linewidths_ghz: Sequence[float],
    likeliest: Array | None = None,
    weights: Array | None = None,
    model_error: float = 0.0,
) -> Fit:
    """`start` holds the model's parameters and then the ports'; `spread` is how far each of the model's may be off.

    That is from `likeliest`, or else from its start. `weights` multiply the misfit in each element of S.
    `model_error` is the model's own in S, which no number of points averages away.
    """
    centre = start if likeliest is None else np.r_[likeliest, start[len(spread) :]]
    problem = _Problem(model, data, lines, centre, spread, weights)
    x = (start - centre) / problem.spread
    for linewidth_ghz in linewidths_ghz:
        x, _ = problem.settle(x, _smoother(data.f_ghz, linewidth_ghz), 100.0, 0.04)
    x, _ = problem.settle(x, None, 1000.0, 0.01)
    misfit = problem.misfit(x)
    rms = max(float(np.sqrt(np.mean(np.abs(misfit) ** 2))), 1e-5)
    noise = float(np.sqrt(np.mean(np.abs(np.diff(misfit, axis=0)) ** 2) / 2))
    # A misfit that is not noise does not average out over the points: it counts as about three of them.
    points, noise_share = len(misfit), (noise / rms) ** 2
    smooth_share = max(1 - noise_share - 3 / np.sqrt(points), 0)
    variance = rms**2 * max(noise_share / points + smooth_share / 3, 1 / points) + model_error**2
    x, curvature = problem.settle(x, None, np.sqrt((1 + data.has_phase) / variance), 1e-3)
    covariance = np.linalg.inv(curvature)[: len(spread), : len(spread)] * np.outer(spread, spread)
    values, rms = centre + problem.spread * x, float(np.sqrt(np.mean(np.abs(problem.misfit(x)) ** 2)))
    return Fit(values[: len(spread)], values[len(spread) :].reshape(2, -1), covariance, rms, noise)
