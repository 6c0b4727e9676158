"""What a number of resonators could do for a datasheet spec, on an ideal circuit with the cavities' own Q.

The circuit's band edges, ripple and zeros are chosen for the best worst margin. It is only a guide: it says which
orders are worth a full-wave trial, and gives that trial its aim.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from wgdesign._common.units import Array, cutoff_ghz
from wgdesign._mapping.targets import row_width_mm
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.judge import Finding
from wgdesign._requirements.requirements import crowded_at_the_ends, requirements_of
from wgdesign._solver.loss import Metal
from wgdesign._spec.model import Spec, bands_of, by_order, order_of
from wgdesign._synthesis.half_wave import HalfWave
from wgdesign._synthesis.matrix import normalised_frequency

_HIGHEST_RETURN_LOSS_DB = 10.0  # above the spec's
_STRONGEST_POLE = 0.3  # the largest zero^2 * fraction / b for which a side iris couples enough


class Estimate(NamedTuple):
    """`aim` is the spec by order of the best circuit. `headroom_db` is its worst margin, and `worst` that limit."""

    aim: Spec
    headroom_db: float
    worst: Finding

    @property
    def resonators(self) -> int:
        return order_of(self.aim) * len(self.aim.passbands_ghz)


def _polynomials(order: int, return_loss_db: float, zeros: Array) -> tuple[Array, Array, Array]:
    """epsilon F and P by Cameron's recursion, and the poles of E."""
    u, v = np.ones(1), np.zeros(1)
    for inverse in np.r_[1 / zeros, np.zeros(order - len(zeros))].tolist():
        root = math.sqrt(1 - inverse**2)
        u, v = (
            np.convolve(u, [1, -inverse]) + root * np.convolve(v, [1, 0, -1])[1:],
            np.convolve(v, [1, -inverse]) + root * np.r_[0, u],
        )
    reflection = u / math.sqrt(10 ** (return_loss_db / 10) - 1)
    transmission = np.atleast_1d(np.poly(zeros)) / np.prod(-zeros)
    roots = np.roots(np.polyadd(reflection, 1j * transmission))
    return reflection, transmission, roots.real + 1j * np.abs(roots.imag)


class _Circuit:
    """Its variables are the band edges' moves over their leeway, the ripple's return loss over 10, and 1 / zero."""

    def __init__(self, spec: Spec, order: int, sides: Sequence[int]) -> None:
        self.spec, self.order, self.sides = spec, order, np.array(sides)
        self.requirements = requirements_of(spec, margin_share=1.0)
        grids = [crowded_at_the_ends(limit.judged_ghz, 13 + 2 * order) for limit in self.requirements.limits]
        self.checks = Checks.on(self.requirements, grids)
        metal, guide = Metal(spec.hardware.metal.conductivity_s_per_m, spec.hardware.roughness_um), spec.hardware.guide
        self.f_ghz = self.checks.f_ghz * (1 + 1j * metal.cavity_shift(spec.centre_ghz, guide.b_mm).imag)
        self.edges_ghz, self.width_mm = np.ravel(spec.passbands_ghz), row_width_mm(bands_of(spec), spec.hardware.guide)
        self.leeway_ghz = self._leeway_ghz()
        self.fixed_zeros = np.array(spec.zeros, float)

    def _leeway_ghz(self) -> Array:
        """How far each passband edge may move outwards, signed."""
        spec, cutoff, leeways = self.spec, cutoff_ghz(self.spec.hardware.guide.a_mm), []
        fences = np.r_[np.ravel([table.ghz for table in spec.stopband]), 1.15 * cutoff, 1.96 * cutoff]
        for number, edge in enumerate(self.edges_ghz):
            way, (low, high) = (1 if number % 2 else -1), spec.passbands_ghz[number // 2]
            distances = np.r_[0.9 * way * (fences - edge), 0.45 * way * (self.edges_ghz - edge)]
            widest = min(0.6 * (high - low), max(0.04 * edge, 0.15 * (high - low)))
            leeways.append(way * distances[distances > 0].min(initial=widest))
        return np.array(leeways)

    def bounds(self) -> list[tuple[float, float]]:
        wanted = self.spec.return_loss_db / 10
        slope = np.pi / 2 / (1 - (cutoff_ghz(self.spec.hardware.guide.a_mm) / self.spec.centre_ghz) ** 2)
        farthest = max(np.sqrt(_STRONGEST_POLE * slope * self.spec.centre_ghz / self.spec.span_ghz / 3), 1.3)
        edges, ripple = [(0.0, 1.0)] * len(self.edges_ghz), (wanted - 0.3, wanted + _HIGHEST_RETURN_LOSS_DB / 10)
        return [*edges, ripple, *[(1 / farthest, 0.97)] * len(self.sides)]

    def start(self) -> Array:
        inverses = []
        for number, side in enumerate(self.sides):
            nearest = nearest_stopband(self.spec, side)
            inverses.append(1 / (nearest * (1.02 + 0.2 * list(self.sides[:number]).count(side))))
        values = np.r_[np.full(len(self.edges_ghz), 0.08), self.spec.return_loss_db / 10 + 0.2, inverses]
        return np.clip(values, *np.transpose(self.bounds()))

    def unpack(self, x: Array) -> tuple[Array, float, Array]:
        count = len(self.edges_ghz)
        zeros = np.r_[self.fixed_zeros, self.sides / x[count + 1 :]]
        return self.edges_ghz + self.leeway_ghz * x[:count], 10 * float(x[count]), zeros

    def s(self, x: Array) -> Array:
        edges, return_loss_db, zeros = self.unpack(x)
        if len(edges) == 2 and not len(zeros):
            omega = HalfWave.across(edges[0], edges[1], self.width_mm).omega(self.f_ghz)
        else:
            f, low, high = self.f_ghz[:, None], edges[::2], edges[1::2]
            ratio = np.prod((f + low) * (f - high) / ((f - low) * (f + high)), axis=1)
            omega = (1 + ratio) / (1 - ratio)
        reflection, transmission, poles = _polynomials(self.order, return_loss_db, zeros)
        common = reflection[0] * np.prod(omega[:, None] - poles, axis=1)
        reflected, passed = np.polyval(reflection, omega) / common, np.polyval(transmission, omega) / common
        return np.stack([reflected, passed, passed, reflected], axis=1).reshape(-1, 2, 2)


def nearest_stopband(spec: Spec, side: int) -> float:
    """The prototype frequency, without its sign, of the nearest stopband below (-1) or above (1) one passband."""
    edges = np.ravel([table.ghz for table in spec.stopband])
    omega = side * normalised_frequency(edges, spec.centre_ghz, spec.span_ghz)
    return float(omega[omega > 0].min(initial=np.inf))


def estimate(spec: Spec, order: int, sides: Sequence[int] = ()) -> Estimate:
    """`sides` adds a zero below (-1) or above (1) the band for each of its items, to those that the spec gives."""
    circuit = _Circuit(spec, order, sides)
    checks, start = circuit.checks, circuit.start()

    def headroom_db(x: Array) -> Array:
        return np.minimum(checks.headroom_db(circuit.s(x)), 60)

    # The last variable is the worst headroom, in tens of dB.
    found = minimize(
        lambda x: -x[-1],
        np.r_[start, headroom_db(start).min() / 10],
        jac=lambda x: -np.eye(len(x))[-1],
        method="SLSQP",
        bounds=[*circuit.bounds(), (None, None)],
        constraints={"type": "ineq", "fun": lambda x: headroom_db(x[:-1]) / 10 - x[-1]},
        options={"maxiter": 25, "ftol": 2e-3, "eps": 1e-5},
    )
    best = max((np.clip(found.x[:-1], *np.transpose(circuit.bounds())), start), key=lambda x: headroom_db(x).min())
    edges, return_loss_db, zeros = circuit.unpack(best)
    aim = by_order(
        spec, edges.round(6).reshape(-1, 2).tolist(), order, round(return_loss_db, 2), zeros.round(4).tolist()
    )
    s = circuit.s(best)
    row = int(checks.headroom_db(s).argmin())
    limit = next(
        limit for limit, run in zip(circuit.requirements.limits, checks.runs, strict=True) if row < run.rows.stop
    )
    figures = (checks.levels[row], checks.values(s)[row], checks.margins(s)[row], checks.row_ghz[row])
    return Estimate(
        aim, float(headroom_db(best).min()), Finding(limit.quantity, *limit.stated_ghz, *map(float, figures))
    )
