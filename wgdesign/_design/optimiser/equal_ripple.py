"""The equal-ripple response that suits a datasheet best, at one order and with the cavities' loss.

Its band edges, ripple and zeros are chosen for the best worst margin.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from wgdesign._common.modes import AIM_RANGE
from wgdesign._common.units import C_MM_GHZ, Array, cutoff_ghz
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.judge import findings_on
from wgdesign._design.judge.requirements import Finding, Requirements, crowded_at_the_ends, headroom_db
from wgdesign._design.ladder.ideal import STRONGEST_POLE
from wgdesign._layout.nominal import TWO_ROW_WIDTH, row_width_mm
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Guide
from wgdesign.synthesis._aim import Aim, Shape
from wgdesign.synthesis._half_wave import HalfWave
from wgdesign.synthesis._matrix import normalised_frequency
from wgdesign.synthesis._prototype import inverse_zeros

# Zeros at one distance from the prototype's centre, by their directions from it.
Zeros = tuple[complex, ...]
BELOW, ABOVE = -1, 1
REAL_PAIR: Zeros = (BELOW, ABOVE)
IMAGINARY_PAIR: Zeros = (-1j, 1j)  # which flattens the delay

_DB_PER_UNIT = 10  # return loss and headroom are optimised in tens of dB, so that every variable is near 1
_REMEMBERED = 16  # polynomials, which a step in a band edge leaves as they were
_RETURN_LOSS_RANGE = (0.3, 5.0)  # what a spec by order may ask, which a stored aim is read as

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_LOWEST_RETURN_LOSS = -0.3  # from the spec's, in tens of dB: wall loss improves the match
_HIGHEST_RETURN_LOSS = 1.0
_FIRST_RETURN_LOSS = 0.2

# How far a passband's edge may move outwards.
_OF_WAY_TO_A_STOPBAND = 0.9
_OF_WAY_TO_A_PASSBAND = 0.45
# A wider band loses less, so a narrow one may grow to many times its own width.
_OF_OWN_WIDTH = 0.15
_OF_FREQUENCY = 0.04
_FIRST_SHARE_OF_LEEWAY = 0.08

_POLE_COUPLING_PER_ZERO = 2  # a pole's normalised coupling is about this many times its zero
_NEAREST_FARTHEST_ZERO = 1.3  # even on a wide band, a zero may go this far out
_MOST_INVERSE_ZERO = 0.97  # nearer to the band's edge, wall loss fills a zero in
_FIRST_ZERO = 1.02  # of the nearest stopband's prototype frequency; each further zero on that side starts further out
_BETWEEN_ZEROS = 0.2
_FARTHEST_FIRST_ZERO = 20.0  # beyond any that a side iris can make
_FARTHEST_CROSS_COUPLED_ZERO = 6.0  # further out, its iris is too weak to cut
_IMAGINARY_ZEROS = (0.5, 2.5)  # the nearest to the band's centre, and the farthest
_FIRST_IMAGINARY_ZERO = 1.0


class _Values(NamedTuple):
    edges_ghz: Array
    return_loss_db: float
    zeros: Array


@lru_cache(maxsize=_REMEMBERED)
def _characteristic_polynomials(order: int, zeros: tuple[complex, ...]) -> tuple[Array, Array]:
    """F for a ripple constant of 1, by Cameron's recursion, and P. Each zero is real or imaginary."""
    inverses = inverse_zeros(order, np.array(zeros))
    u = np.ones(1, inverses.dtype)
    v = np.zeros(1, inverses.dtype)
    for inverse in inverses.tolist():
        root = math.sqrt(1 - (inverse**2).real)
        next_u = np.convolve(u, [1, -inverse]) + root * np.convolve(v, [1, 0, -1])[1:]
        v = np.convolve(v, [1, -inverse])
        v[1:] += root * u
        u = next_u
    return u.real, (np.atleast_1d(np.poly(zeros)) / np.prod(np.negative(zeros))).real


@lru_cache(maxsize=_REMEMBERED)
def _polynomials(order: int, return_loss_db: float, zeros: tuple[complex, ...]) -> tuple[Array, Array, Array]:
    u, p = _characteristic_polynomials(order, zeros)
    f = u / math.sqrt(10 ** (return_loss_db / 10) - 1)
    roots = np.roots(np.polyadd(f, 1j * p))
    return f, p, roots.real + 1j * np.abs(roots.imag)


def _chebyshev_s(omega: Array, order: int, return_loss_db: float, zeros: Array) -> Array:
    """S11 = F / E and S21 = P / E. Far quicker than through a matrix."""
    f, p, poles = _polynomials(order, return_loss_db, tuple(zeros.tolist()))
    e = f[0] * np.prod(omega[:, None] - poles, axis=1)
    s = np.empty((len(omega), 2, 2), complex)
    s[:, 0, 0] = s[:, 1, 1] = np.polyval(f, omega) / e
    s[:, 1, 0] = s[:, 0, 1] = np.polyval(p, omega) / e
    return s


def _leeways_ghz(bands: Bands, guide: Guide) -> Array:
    """How far each passband edge may move outwards, signed."""
    fences_ghz = np.append(bands.stopbands_ghz, AIM_RANGE.ghz(guide.a_mm))
    leeways_ghz = []
    for low, high in bands.passbands_ghz:
        for edge, outwards in ((low, -1), (high, 1)):
            to_fences = _OF_WAY_TO_A_STOPBAND * outwards * (fences_ghz - edge)
            to_passbands = _OF_WAY_TO_A_PASSBAND * outwards * (bands.edges_ghz - edge)
            distances = np.append(to_fences, to_passbands)
            widest = max(_OF_FREQUENCY * edge, _OF_OWN_WIDTH * (high - low))
            leeways_ghz.append(outwards * distances[distances > 0].min(initial=widest))
    return np.array(leeways_ghz)


def _first_distance(bands: Bands, direction: complex, earlier: int) -> float:
    """Where a zero starts, after `earlier` ones in its direction. A real one is just inside the nearest stopband."""
    if direction.imag:
        return _FIRST_IMAGINARY_ZERO + 2 * _BETWEEN_ZEROS * earlier
    edges_ghz = np.ravel(bands.stopbands_ghz)
    distances = direction.real * normalised_frequency(edges_ghz[edges_ghz > 0], bands.centre_ghz, bands.span_ghz)
    nearest = distances[distances > 1].min(initial=_FARTHEST_FIRST_ZERO)
    return float(nearest * (_FIRST_ZERO + _BETWEEN_ZEROS * earlier))


def first_zeros(bands: Bands, sides: Sequence[int]) -> tuple[float, ...]:
    """A first prototype zero for each side, BELOW or ABOVE the passbands."""
    return tuple(side * _first_distance(bands, side, sides[:number].count(side)) for number, side in enumerate(sides))


def cavity_width_mm(aim: Aim, bands: Bands, guide: Guide) -> float:
    """The width of an aim's bandpass cavities, which sets how they disperse."""
    if aim.shape == Shape.TWO_ROWS:
        return TWO_ROW_WIDTH * C_MM_GHZ / bands.centre_ghz
    return row_width_mm(bands, guide, aim.half_waves)


class _Circuit:
    """The response to optimise: its edges' moves over their leeway, its return loss, and 1 / each added zero."""

    def __init__(
        self,
        asked: Aim,
        added: Sequence[Zeros],
        bands: Bands,
        guide: Guide,
        requirements: Requirements,
        unloaded_q: float,
    ) -> None:
        self.asked = asked
        self.bands = bands
        self.guide = guide
        self.added = added
        points = 13 + 2 * asked.order
        self.checks = Checks.on(
            requirements, [crowded_at_the_ends(lim.judged_ghz, points) for lim in requirements.limits]
        )
        # Loss is a shift of every frequency off the real axis, by 1 / 2Q.
        self.f_ghz = self.checks.f_ghz * (1 - 0.5j / unloaded_q)
        self.width_mm = cavity_width_mm(asked, bands, guide)
        self.leeways_ghz = _leeways_ghz(bands, guide)

    def bounds(self) -> list[tuple[float, float]]:
        return_loss = self.asked.return_loss_db / _DB_PER_UNIT
        slope = np.pi / 2 / (1 - (cutoff_ghz(self.guide.a_mm) / self.bands.centre_ghz) ** 2)
        farthest_zero = (
            np.sqrt(STRONGEST_POLE * slope * self.bands.centre_ghz / self.bands.span_ghz) / _POLE_COUPLING_PER_ZERO
        )
        of_edges = [(0.0, 1.0)] * len(self.leeways_ghz)
        least, most = _RETURN_LOSS_RANGE
        of_ripple = (max(return_loss + _LOWEST_RETURN_LOSS, least), min(return_loss + _HIGHEST_RETURN_LOSS, most))
        if self.asked.shape == Shape.TWO_ROWS:
            farthest_zero = _FARTHEST_CROSS_COUPLED_ZERO
        of_real = (1 / max(farthest_zero, _NEAREST_FARTHEST_ZERO), _MOST_INVERSE_ZERO)
        of_imaginary = (1 / max(_IMAGINARY_ZEROS), 1 / min(_IMAGINARY_ZEROS))
        of_zeros = [of_imaginary if zeros == IMAGINARY_PAIR else of_real for zeros in self.added]
        return [*of_edges, of_ripple, *of_zeros]

    def within_bounds(self, x: Array) -> Array:
        return np.clip(x, *np.transpose(self.bounds()))

    def start(self) -> Array:
        x = [_FIRST_SHARE_OF_LEEWAY] * len(self.leeways_ghz)
        x.append(self.asked.return_loss_db / _DB_PER_UNIT + _FIRST_RETURN_LOSS)
        for number, zeros in enumerate(self.added):
            earlier = self.added[:number].count(zeros)
            x.append(1 / min(_first_distance(self.bands, direction, earlier) for direction in zeros))
        return self.within_bounds(np.array(x))

    def shape(self, x: Array) -> _Values:
        count = len(self.leeways_ghz)
        inverses = x[count + 1 :].tolist()
        added = [
            direction / inverse for zeros, inverse in zip(self.added, inverses, strict=True) for direction in zeros
        ]
        return _Values(
            edges_ghz=self.bands.edges_ghz + self.leeways_ghz * x[:count],
            return_loss_db=_DB_PER_UNIT * float(x[count]),
            zeros=np.array([*self.asked.zeros, *added]),
        )

    def _omega(self, shape: _Values) -> Array:
        """The paper's transformation, applied to Rhodes's frequency for half-wave cavities."""
        half_wave = HalfWave.across(shape.edges_ghz[0], shape.edges_ghz[-1], self.width_mm)
        omega = half_wave.omega(self.f_ghz)[:, None]
        lows, highs = half_wave.omega(shape.edges_ghz).real.reshape(-1, 2).T
        ratio = np.prod((omega - highs) / (omega - lows), axis=1)
        return (1 + ratio) / (1 - ratio)

    def s(self, x: Array) -> Array:
        shape = self.shape(x)
        return _chebyshev_s(self._omega(shape), self.asked.order, shape.return_loss_db, shape.zeros)

    def headroom_db(self, x: Array) -> Array:
        return np.minimum(self.checks.headroom_db(self.s(x)), 60)  # at a zero there is no end to it

    def best(self) -> Array:
        """Minimax, as the highest floor under every row's headroom. That floor is a last variable."""
        start = self.start()
        headroom_db = cache(lambda *x: self.headroom_db(np.array(x)))  # a step in the floor changes no row
        result = minimize(
            lambda x: -x[-1],
            np.append(start, headroom_db(*start).min() / _DB_PER_UNIT),
            jac=lambda x: -np.eye(len(x))[-1],
            method="SLSQP",
            bounds=[*self.bounds(), (None, None)],
            constraints={"type": "ineq", "fun": lambda x: headroom_db(*x[:-1]) / _DB_PER_UNIT - x[-1]},
            options={"maxiter": 25, "ftol": 2e-3, "eps": 1e-5},
        )
        return max(self.within_bounds(result.x[:-1]), start, key=lambda x: headroom_db(*x).min())


def best_equal_ripple(
    asked: Aim, added: Sequence[Zeros], bands: Bands, guide: Guide, requirements: Requirements, unloaded_q: float
) -> tuple[Aim, Finding]:
    """The response and its worst limit. It has the `added` zeros besides the aim's own."""
    circuit = _Circuit(asked, added, bands, guide, requirements, unloaded_q)
    best = circuit.best()
    shape = circuit.shape(best)
    # Rounded, so that the aim reads well in design.json.
    aim = replace(
        asked.with_edges(shape.edges_ghz.round(6)),
        return_loss_db=round(shape.return_loss_db, 2),
        zeros=tuple(zero if zero.imag else zero.real for zero in np.sort(shape.zeros.round(4) + 0.0).tolist()),
    )
    return aim, min(findings_on(circuit.checks, circuit.s(best)), key=headroom_db)
