"""Fits any model of S to a measurement, through unknown port lines and any smooth reflection at each port.

The evidence is the likelihood averaged over the prior, here by Laplace's method (MacKay, "Information Theory,
Inference, and Learning Algorithms", chapter 28). It rewards a close fit, and charges for every parameter that had to
be tuned to get it.

The misfit is first smoothed with a wide Lorentzian, which moves every resonance off the real axis so that a
misplaced one still feels a pull; the smoothing then narrows to nothing.

A lossless adapter that shows the reflection G to the part turns S into -G* + T S (1 - G S)^-1 T, where G and
T = sqrt(1 - |G|^2) are diagonal. What else it does is a phase, which the port lines take.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, rms
from wgdesign._numerics.least_squares import Damping, as_real_rows, levenberg_marquardt
from wgdesign.measurement._fitting.port_lines import PortLines
from wgdesign.measurement._sweeps.sweep import Measurement

# The numbers below are tuned, and benchmarks/blind_trials.py measures their effect.
_SAMPLES_PER_LINEWIDTH = 2  # a smoothed misfit has no finer detail than that
_FEWEST_SAMPLES, _MOST_SAMPLES = 10, 300
_SMOOTH_MISFIT_POINTS = 3  # a misfit that is not noise does not average out: it counts as about this many points
_MOST_PER_QUARTILE = 3  # white noise has 0.85, and the rest is room for noise that is stronger on strong traces
_CHANCE_SIGMAS = 3  # by how much noise alone may seem to be smooth

_PLACES = 60  # along the line, at which a reflection may arise
_LEAST_SHAPE = 0.003  # of the strongest: a weaker shape of G would change S by less than a model's own error
_MOST_REFLECTION = 0.7  # beyond this a step of the fit has gone astray


class Posterior(NamedTuple):
    """The posterior of z, where the unknowns are x = root @ z and z has a prior of unit variance."""

    log_evidence: float
    mean: Array
    variances: Array


class Misfit(NamedTuple):
    """Chi squared near a fit's optimum `x`: value + 2 slope . d + d . curvature . d, for a step d."""

    x: Array
    value: float
    slope: Array
    curvature: Array

    def times(self, factor: float) -> "Misfit":
        return Misfit(self.x, factor * self.value, factor * self.slope, factor * self.curvature)

    def under(self, root: Array) -> Posterior:
        """The posterior for a prior on x whose covariance is root @ root.T, about zero."""
        precision = np.eye(root.shape[1]) + root.T @ self.curvature @ root
        covariance = np.linalg.inv(precision)
        mean = covariance @ root.T @ (self.curvature @ self.x - self.slope)
        step = root @ mean - self.x
        chi_squared = self.value + 2 * self.slope @ step + step @ self.curvature @ step
        log_evidence = -(chi_squared + mean @ mean + np.linalg.slogdet(precision).logabsdet) / 2
        return Posterior(float(log_evidence), mean, np.diag(covariance))


def gain_from_scaling(posterior: Posterior, factors: Array) -> Array:
    """What the log evidence would gain if each z alone had its prior's width multiplied by its factor."""
    from_data = np.maximum(1 / posterior.variances - 1, 0)  # the precision that the data adds to the prior's
    pull = posterior.mean / posterior.variances
    new_variances = 1 / (from_data + 1 / factors**2)
    closer_fit = pull**2 * (new_variances - posterior.variances)
    more_freedom = np.log((1 + from_data * factors**2) / (1 + from_data))
    return (closer_fit - more_freedom) / 2


class Modelled(NamedTuple):
    """S, and a function for dS as (frequency, to port, from port, parameter), which is not always needed."""

    s: Array
    derivatives: Callable[[], Array]


Model = Callable[[Array], Modelled | None]  # None for parameters that make no sense


class Unknowns(NamedTuple):
    """The model's parameters, and those of the lines as (port, parameter)."""

    parameters: Array
    ports: Array

    @property
    def vector(self) -> Array:
        return np.concatenate([self.parameters, self.ports.ravel()])


class Fit(NamedTuple):
    """A fit, with its parameters' `covariance`. `noise` is the part of `rms` that changes from point to point.

    `variance` is how well the whole sweep fixes S, and `misfit` is weighed by it. Its unknowns are the model's and then
    the lines', each from its likeliest value in units of its spread.
    """

    parameters: Array
    ports: Array
    covariance: Array
    rms: float
    noise: float
    variance: float
    misfit: Misfit


class _Stage(NamedTuple):
    """A stage of a fit. A misfit in S of 1 / `weight` costs as much as a parameter which is off by its spread."""

    weight: float
    tolerance: float
    damping: float


_SMOOTHED = _Stage(weight=100.0, tolerance=0.04, damping=3e-3)  # it only has to bring the resonances near
_UNSMOOTHED = _Stage(weight=1000.0, tolerance=0.01, damping=1e-4)


class _Optimum(NamedTuple):
    x: Array
    residual: Array  # the data's rows, without the prior's
    jacobian: Array

    @property
    def misfit(self) -> Misfit:
        residual, jacobian = self.residual, self.jacobian
        return Misfit(self.x, float(residual @ residual), jacobian.T @ residual, jacobian.T @ jacobian)


class _Seen(NamedTuple):
    """The model as the analyser would see it, for the measured elements of S alone."""

    s: Array
    line_factors: Array
    at_ports: Modelled


def _smoother(f_ghz: Array, linewidth_ghz: float) -> Array:
    """A matrix whose rows are Lorentzian means about evenly spaced frequencies."""
    count = int(np.clip(_SAMPLES_PER_LINEWIDTH * np.ptp(f_ghz) / linewidth_ghz, _FEWEST_SAMPLES, _MOST_SAMPLES))
    centres_ghz = np.linspace(f_ghz[0], f_ghz[-1], count)
    kernel = np.gradient(f_ghz) / ((centres_ghz[:, None] - f_ghz) ** 2 + linewidth_ghz**2)
    return kernel / kernel.sum(axis=1, keepdims=True)


def _smoothed(values: Array, smoother: Array) -> Array:
    """Values smoothed along the first axis. Complex values go as pairs of real ones, which is quicker."""
    as_real = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
    return (smoother @ as_real).view(values.dtype).reshape(-1, *values.shape[1:])


class _Problem:
    """The least-squares problem, whose x is each unknown's distance from its likeliest value, over its spread."""

    def __init__(
        self, model: Model, data: Measurement, lines: PortLines, likeliest: Unknowns, spread: Array, weights: Array
    ) -> None:
        port_count = len(data.measured)
        self._model = model
        self._data = data
        self._likeliest = likeliest
        self._spread = Unknowns(spread, np.tile(lines.spread, (port_count, 1))).vector
        self._exponents = lines.exponents(port_count)[:, data.measured]
        self._weights = weights[:, data.measured]
        self._model_at = lru_cache(maxsize=2)(self._run_model)

    def x_of(self, unknowns: Unknowns) -> Array:
        return (unknowns.vector - self._likeliest.vector) / self._spread

    def unknowns_at(self, x: Array) -> Unknowns:
        values = self._likeliest.vector + self._spread * x
        parameters, ports = np.split(values, [len(self._likeliest.parameters)])
        return Unknowns(parameters, ports.reshape(self._likeliest.ports.shape))

    def _run_model(self, parameters: bytes) -> Modelled | None:
        """Remembered, derivatives and all, as each stage of a fit starts where the last one ended."""
        modelled = self._model(np.frombuffer(parameters))
        if modelled is None:
            return None
        return Modelled(modelled.s, cache(modelled.derivatives))

    def _seen(self, x: Array) -> _Seen | None:
        unknowns = self.unknowns_at(x)
        modelled = self._model_at(unknowns.parameters.tobytes())
        if modelled is None:
            return None
        line_factors = np.exp(self._exponents @ unknowns.ports.ravel())
        return _Seen(modelled.s[:, self._data.measured] * line_factors, line_factors, modelled)

    def misfit(self, x: Array) -> Array:
        """The misfit as (frequency, measured element); NaN where x makes no sense."""
        measured = self._data.s[:, self._data.measured]
        seen = self._seen(x)
        if seen is None:
            return np.full_like(measured, np.nan)
        if self._data.has_phase:
            return self._weights * (seen.s - measured)
        return self._weights * (np.abs(seen.s) - measured.real)

    def _jacobian(self, x: Array) -> Array:
        seen = self._seen(x)
        assert seen is not None  # derivatives are asked for only at accepted points
        by_model = seen.at_ports.derivatives()[:, self._data.measured] * seen.line_factors[..., None]
        by_lines = seen.s[..., None] * self._exponents
        jacobian = np.concatenate([by_model, by_lines], axis=2)
        if not self._data.has_phase:
            jacobian = (jacobian * np.exp(-1j * np.angle(seen.s))[..., None]).real  # d|S| is the part of dS along S
        return self._spread * self._weights[..., None] * jacobian

    def settle(self, x: Array, stage: _Stage, smoother: Array | None = None) -> _Optimum:
        """Minimise (weight * rms misfit)^2 + |x|^2."""

        def rows(values: Array) -> Array:
            if smoother is not None:
                values = _smoothed(values, smoother)
            return stage.weight * as_real_rows(values) / np.sqrt(len(values))

        def residual_at(x: Array) -> Array | None:
            misfit = self.misfit(x)
            return np.concatenate([rows(misfit), x]) if np.isfinite(misfit).all() else None

        def jacobian_at(x: Array) -> Array:
            return np.vstack([rows(self._jacobian(x)), np.eye(len(x))])

        damping = Damping(stage.damping, 1e-6, relative=True)
        settled = levenberg_marquardt(residual_at, jacobian_at, x, damping, stage.tolerance, steps=30)
        of_data = slice(-len(x))
        return _Optimum(settled.x, settled.residual[of_data], settled.jacobian[of_data])


def _noise(misfit: Array) -> float:
    """The difference of two neighbours has twice the variance of white noise, and none of a smooth misfit's.

    A misplaced notch changes from point to point too, but only at a few. So the upper quartile limits the figure.
    """
    steps = np.abs(np.diff(misfit, axis=0))
    return float(min(rms(steps), _MOST_PER_QUARTILE * np.quantile(steps, 0.75)) / np.sqrt(2))


def _variance_of_mean(misfit: Array) -> float:
    """How well the whole sweep fixes S. Noise averages out over its points, and the rest of the misfit does not."""
    points = len(misfit)
    total = max(rms(misfit), 1e-5)  # in S: no data is trusted beyond this, however exact it looks
    noise_share = (_noise(misfit) / total) ** 2
    smooth_share = max(1 - noise_share - _CHANCE_SIGMAS / np.sqrt(points), 0)
    return total**2 * max(noise_share / points + smooth_share / _SMOOTH_MISFIT_POINTS, 1 / points)


def fit(
    model: Model,
    data: Measurement,
    lines: PortLines,
    start: Unknowns,
    spread: Array,
    linewidths_ghz: Sequence[float],
    likeliest: Array | None = None,
    weights: Array | None = None,
    model_error: float = 0.0,
) -> Fit:
    """The best fit of a model. `spread` is how far each parameter may be from `likeliest`, or else from its start.

    `weights` multiply the misfit in each element of S. `model_error` is the model's own in S, which no number of
    points averages away.
    """
    centre = start if likeliest is None else start._replace(parameters=likeliest)
    problem = _Problem(model, data, lines, centre, spread, np.ones(data.s.shape) if weights is None else weights)
    x = problem.x_of(start)
    for linewidth_ghz in linewidths_ghz:
        x = problem.settle(x, _SMOOTHED, _smoother(data.f_ghz, linewidth_ghz)).x
    x = problem.settle(x, _UNSMOOTHED).x

    # Once the data is weighed by its own scatter, the curvature is the inverse of the covariance.
    misfit = problem.misfit(x)
    variance = _variance_of_mean(misfit) + model_error**2
    numbers_per_value = 2 if data.has_phase else 1
    final = _UNSMOOTHED._replace(weight=np.sqrt(numbers_per_value / variance), tolerance=1e-3)
    best = problem.settle(x, final).misfit
    of_model = slice(len(spread))
    unknowns = problem.unknowns_at(best.x)
    return Fit(
        parameters=unknowns.parameters,
        ports=unknowns.ports,
        covariance=np.linalg.inv(best.curvature + np.eye(len(x)))[of_model, of_model] * np.outer(spread, spread),
        rms=rms(problem.misfit(best.x)),
        noise=_noise(misfit),
        variance=variance,
        misfit=best,
    )


def _echoes(beta: Array, distances_mm: tuple[float, float]) -> Array:
    """The echoes exp(-2j beta d) from many distances d, with unit mean power in all: (frequency, place)."""
    places_mm = np.linspace(*distances_mm, _PLACES)
    return np.exp(-2j * np.outer(beta - beta.mean(), places_mm)) / np.sqrt(_PLACES)


def through_adapters(s: Array, reflections: Array) -> Array:
    """S as seen through a reflection G at each port, which `reflections` holds as (frequency, port)."""
    identity = np.eye(s.shape[1])
    passing = np.sqrt(1 - np.abs(reflections) ** 2)
    bounced = s @ np.linalg.inv(identity - reflections[:, :, None] * s)
    return passing[:, :, None] * bounced * passing[:, None, :] - identity * reflections.conj()[:, :, None]


@dataclass(frozen=True, eq=False)
class PortMismatch:
    """G at each port is `shapes` @ its own parameters, which are real, and of unit variance for an rms |G| of one.

    Only the ports that `is_mismatched` marks have parameters, and the others are matched.
    """

    beta: Array
    shapes: Array
    is_mismatched: Array

    @classmethod
    def within(cls, beta: Array, distances_mm: tuple[float, float], is_mismatched: Array) -> "PortMismatch":
        """The few shapes that make up any reflection from between two distances. `beta` is in rad/mm."""
        patterns, strengths, _ = np.linalg.svd(_echoes(beta, distances_mm), full_matrices=False)
        count = min(int((strengths > _LEAST_SHAPE * strengths[0]).sum()), 12)
        shapes = patterns[:, :count] * strengths[:count] / np.sqrt(2)
        return cls(beta, np.hstack([shapes, 1j * shapes]), is_mismatched)

    @property
    def parameter_count(self) -> int:
        return int(self.is_mismatched.sum()) * self.shapes.shape[1]

    def reflections(self, parameters: Array) -> Array:
        """G as (frequency, port)."""
        reflections = np.zeros((len(self.shapes), len(self.is_mismatched)), complex)
        reflections[:, self.is_mismatched] = self.shapes @ parameters.reshape(-1, self.shapes.shape[1]).T
        return reflections

    def prior_root(self, distances_mm: tuple[float, float]) -> Array:
        """R, where R @ R.T is the covariance of one port's parameters for a reflection from a narrower range."""
        complex_shapes, _ = np.hsplit(self.shapes, 2)
        weights = np.linalg.pinv(complex_shapes) @ _echoes(self.beta, distances_mm) / np.sqrt(2)
        root = np.block([[weights.real, -weights.imag], [weights.imag, weights.real]])
        directions, sizes, _ = np.linalg.svd(root, full_matrices=False)
        return directions * sizes

    def _by_parameters(self, bounced: Array, reflections: Array) -> Array:
        """dS for each parameter. With X = S (1 - G S)^-1, dX is X dG X, and dT / T is -Re(G* dG) / T^2."""
        passing = np.sqrt(1 - np.abs(reflections) ** 2)
        outer = passing[:, :, None] * passing[:, None, :]
        by_port = []
        for port in np.flatnonzero(self.is_mismatched):
            once_more = outer * bounced[:, :, port, None] * bounced[:, None, port, :]
            derivatives = once_more[..., None] * self.shapes[:, None, None, :]
            dimming = -(reflections[:, port, None].conj() * self.shapes).real / passing[:, port, None] ** 2
            derivatives[:, port, :] += (outer * bounced)[:, port, :, None] * dimming[:, None, :]
            derivatives[:, :, port] += (outer * bounced)[:, :, port, None] * dimming[:, None, :]
            derivatives[:, port, port] -= self.shapes.conj()
            by_port.append(derivatives)
        return np.concatenate(by_port, axis=3)

    def around(self, inner: Model) -> Model:
        """The model seen through the mismatch, whose parameters follow the model's own."""

        def model(parameters: Array) -> Modelled | None:
            own, of_mismatch = np.split(parameters, [-self.parameter_count])
            reflections = self.reflections(of_mismatch)
            bare = inner(own)
            if bare is None or np.abs(reflections).max() > _MOST_REFLECTION:
                return None

            def derivatives() -> Array:
                # With M = (1 - G S)^-1, a reciprocal S makes dX equal to M^T dS M.
                bounces = np.linalg.inv(np.eye(len(self.is_mismatched)) - reflections[:, :, None] * bare.s)
                outwards = bounces * np.sqrt(1 - np.abs(reflections) ** 2)[:, None, :]
                by_own = np.einsum("fki,fklp,flj->fijp", outwards, bare.derivatives(), outwards, optimize=True)
                return np.concatenate([by_own, self._by_parameters(bare.s @ bounces, reflections)], axis=3)

            return Modelled(through_adapters(bare.s, reflections), derivatives)

        return model
