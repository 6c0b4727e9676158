"""What a number of resonators could do for a datasheet spec, on an ideal circuit with the cavities' own Q.

The circuit's band edges, ripple and zeros are chosen for the best worst margin. It is only a guide: it says which
orders are worth a full-wave trial, and gives that trial its aim.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from wgdesign._common.modes import AIM_RANGE
from wgdesign._common.units import Array, cutoff_ghz
from wgdesign._mapping.targets import row_width_mm
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.judge import Finding, findings_on, headroom_db
from wgdesign._requirements.requirements import Requirements, crowded_at_the_ends
from wgdesign._requirements.rules import requirements_of
from wgdesign._spec.aim import Aim
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Guide
from wgdesign._spec.derived import aim_of
from wgdesign._spec.model import Spec, bands_of
from wgdesign._synthesis.half_wave import HalfWave
from wgdesign._synthesis.matrix import normalised_frequency
from wgdesign._synthesis.prototype import inverse_zeros

_DB_PER_UNIT = 10  # return loss and headroom are optimised in tens of dB, so that every variable is near 1
_MOST_HEADROOM_DB = 60  # at a zero there is no end to it, which would spoil the slopes
_LOWEST_RETURN_LOSS = -0.3  # from the spec's, in tens of dB: wall loss improves the match
_HIGHEST_RETURN_LOSS = 1.0
_FIRST_RETURN_LOSS = 0.2

# How far a passband's edge may move outwards.
_OF_WAY_TO_A_STOPBAND = 0.9
_OF_WAY_TO_A_PASSBAND = 0.45
_MOST_OF_OWN_WIDTH = 0.6
_LEAST_OF_OWN_WIDTH = 0.15
_MOST_OF_FREQUENCY = 0.04
_FIRST_SHARE_OF_LEEWAY = 0.08

_STRONGEST_POLE = 0.3  # the largest zero^2 * fraction / b for which a side iris couples enough
_NEAREST_FARTHEST_ZERO = 1.3  # even on a wide band, a zero may go this far out
_MOST_INVERSE_ZERO = 0.97  # nearer to the band's edge, wall loss fills a zero in
_FIRST_ZERO = 1.02  # of the nearest stopband's prototype frequency; each further zero on that side starts further out
_BETWEEN_ZEROS = 0.2


class Estimate(NamedTuple):
    """`aim` is the best circuit's response. `headroom_db` is its worst margin, and `worst` that limit."""

    aim: Aim
    headroom_db: float
    worst: Finding


class _Shape(NamedTuple):
    edges_ghz: Array
    return_loss_db: float
    zeros: Array


def _chebyshev_s(omega: Array, order: int, return_loss_db: float, zeros: Array) -> Array:
    """S11 = F / E and S21 = P / E, with F by Cameron's recursion. Far quicker than through a matrix."""
    u = np.ones(1)
    v = np.zeros(1)
    for inverse in inverse_zeros(order, zeros).tolist():
        root = math.sqrt(1 - inverse**2)
        next_u = np.convolve(u, [1, -inverse]) + root * np.convolve(v, [1, 0, -1])[1:]
        v = np.convolve(v, [1, -inverse]) + root * np.append(0, u)
        u = next_u
    f = u / math.sqrt(10 ** (return_loss_db / 10) - 1)
    p = np.atleast_1d(np.poly(zeros)) / np.prod(-zeros)
    roots = np.roots(np.polyadd(f, 1j * p))
    poles = roots.real + 1j * np.abs(roots.imag)
    e = f[0] * np.prod(omega[:, None] - poles, axis=1)
    reflected = np.polyval(f, omega) / e
    passed = np.polyval(p, omega) / e
    return np.stack([reflected, passed, passed, reflected], axis=1).reshape(-1, 2, 2)


def _leeways_ghz(bands: Bands, guide: Guide) -> Array:
    """How far each passband edge may move outwards, signed."""
    fences_ghz = np.append(bands.stopbands_ghz, AIM_RANGE.ghz(guide.a_mm))
    leeways_ghz = []
    for low, high in bands.passbands_ghz:
        for edge, outwards in ((low, -1), (high, 1)):
            to_fences = _OF_WAY_TO_A_STOPBAND * outwards * (fences_ghz - edge)
            to_passbands = _OF_WAY_TO_A_PASSBAND * outwards * (bands.edges_ghz - edge)
            distances = np.append(to_fences, to_passbands)
            for_dispersion = max(_MOST_OF_FREQUENCY * edge, _LEAST_OF_OWN_WIDTH * (high - low))
            widest = min(_MOST_OF_OWN_WIDTH * (high - low), for_dispersion)
            leeways_ghz.append(outwards * distances[distances > 0].min(initial=widest))
    return np.array(leeways_ghz)


def nearest_stopband(bands: Bands, side: int) -> float:
    """The prototype frequency, without its sign, of the nearest stopband below (-1) or above (1) one passband."""
    omega = side * normalised_frequency(np.ravel(bands.stopbands_ghz), bands.centre_ghz, bands.span_ghz)
    return float(omega[omega > 0].min(initial=np.inf))


class _Circuit:
    """Its variables are the band edges' moves over their leeway, the ripple's return loss, and 1 / each added zero."""

    def __init__(
        self, asked: Aim, bands: Bands, guide: Guide, requirements: Requirements, sides: Sequence[int]
    ) -> None:
        self.asked = asked
        self.bands = bands
        self.guide = guide
        self.sides = list(sides)
        points = 13 + 2 * asked.order
        self.checks = Checks.on(
            requirements, [crowded_at_the_ends(lim.judged_ghz, points) for lim in requirements.limits]
        )
        # Loss is a shift of every frequency off the real axis, by 1 / 2Q.
        damping = requirements.condition.walls.cavity_shift(bands.centre_ghz, guide.b_mm).imag
        self.f_ghz = self.checks.f_ghz * (1 + 1j * damping)
        self.width_mm = row_width_mm(bands, guide)
        self.leeways_ghz = _leeways_ghz(bands, guide)

    def bounds(self) -> list[tuple[float, float]]:
        return_loss = self.asked.return_loss_db / _DB_PER_UNIT
        slope = np.pi / 2 / (1 - (cutoff_ghz(self.guide.a_mm) / self.bands.centre_ghz) ** 2)
        farthest_zero = np.sqrt(_STRONGEST_POLE * slope * self.bands.centre_ghz / self.bands.span_ghz / 3)
        of_edges = [(0.0, 1.0)] * len(self.leeways_ghz)
        of_ripple = (return_loss + _LOWEST_RETURN_LOSS, return_loss + _HIGHEST_RETURN_LOSS)
        of_zeros = [(1 / max(farthest_zero, _NEAREST_FARTHEST_ZERO), _MOST_INVERSE_ZERO)] * len(self.sides)
        return [*of_edges, of_ripple, *of_zeros]

    def within_bounds(self, x: Array) -> Array:
        return np.clip(x, *np.transpose(self.bounds()))

    def start(self) -> Array:
        x = [_FIRST_SHARE_OF_LEEWAY] * len(self.leeways_ghz)
        x.append(self.asked.return_loss_db / _DB_PER_UNIT + _FIRST_RETURN_LOSS)
        for number, side in enumerate(self.sides):
            earlier = self.sides[:number].count(side)
            x.append(1 / (nearest_stopband(self.bands, side) * (_FIRST_ZERO + _BETWEEN_ZEROS * earlier)))
        return self.within_bounds(np.array(x))

    def shape(self, x: Array) -> _Shape:
        count = len(self.leeways_ghz)
        return _Shape(
            edges_ghz=self.bands.edges_ghz + self.leeways_ghz * x[:count],
            return_loss_db=_DB_PER_UNIT * float(x[count]),
            zeros=np.append(self.asked.zeros, self.sides / x[count + 1 :]),
        )

    def _omega(self, shape: _Shape) -> Array:
        """A plain row has Rhodes's prototype frequency, and any other filter the paper's."""
        lows = shape.edges_ghz[::2]
        highs = shape.edges_ghz[1::2]
        if len(lows) == 1 and len(shape.zeros) == 0:
            return HalfWave.across(lows[0], highs[0], self.width_mm).omega(self.f_ghz)
        f = self.f_ghz[:, None]
        ratio = np.prod((f + lows) * (f - highs) / ((f - lows) * (f + highs)), axis=1)
        return (1 + ratio) / (1 - ratio)

    def s(self, x: Array) -> Array:
        shape = self.shape(x)
        return _chebyshev_s(self._omega(shape), self.asked.order, shape.return_loss_db, shape.zeros)

    def headroom_db(self, x: Array) -> Array:
        return np.minimum(self.checks.headroom_db(self.s(x)), _MOST_HEADROOM_DB)

    def best(self) -> Array:
        """Minimax, as the highest floor under every row's headroom. That floor is a last variable."""
        start = self.start()
        result = minimize(
            lambda x: -x[-1],
            np.append(start, self.headroom_db(start).min() / _DB_PER_UNIT),
            jac=lambda x: -np.eye(len(x))[-1],
            method="SLSQP",
            bounds=[*self.bounds(), (None, None)],
            constraints={"type": "ineq", "fun": lambda x: self.headroom_db(x[:-1]) / _DB_PER_UNIT - x[-1]},
            options={"maxiter": 25, "ftol": 2e-3, "eps": 1e-5},
        )
        return max(self.within_bounds(result.x[:-1]), start, key=lambda x: self.headroom_db(x).min())


def estimate(spec: Spec, order: int, sides: Sequence[int] = ()) -> Estimate:
    """`sides` adds a zero below (-1) or above (1) the band for each of its items, to those that the spec gives."""
    asked = aim_of(spec, order)
    circuit = _Circuit(asked, bands_of(spec), spec.hardware.guide, requirements_of(spec, margin_share=1.0), sides)
    best = circuit.best()
    shape = circuit.shape(best)
    # Rounded, so that the aim reads well in design.json.
    aim = replace(
        asked.with_edges(shape.edges_ghz.round(6)),
        return_loss_db=round(shape.return_loss_db, 2),
        zeros=tuple(sorted(shape.zeros.round(4).tolist())),
    )
    worst = min(findings_on(circuit.checks, circuit.s(best)), key=headroom_db)
    return Estimate(aim, float(circuit.headroom_db(best).min()), worst)
