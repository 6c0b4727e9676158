"""Calibration curves, how they are read between their points, and how far they reach. They are never extrapolated."""

from dataclasses import dataclass
from enum import Enum, StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from wgdesign._common.messages import InputError
from wgdesign._common.units import Array
from wgdesign._layout.clearance import narrowest_iris_mm
from wgdesign._spec.hardware import Hardware

_RANGE_SLACK = 2e-3  # relative, for values that a file has rounded
_NEAREST_NODES = 4  # a cubic

# The columns of a family's rows. The two loadings are of the first cavity and of the second.
FREQUENCY, THICKNESS, WIDTH, COUPLING = range(4)
LOADINGS = slice(4, 6)

_ROOM_TO_OPTIMISE = 1.02  # an iris starts a little wider than the narrowest
_RADIUS_PER_WIDTH = 0.45  # a cutter this size passes an iris, with some play


class CurveKind(StrEnum):
    END_WALL = "end_wall"
    SIDE_WALL = "side_wall"
    PORT = "port"


class CurvePoint(NamedTuple):
    """Where one iris sits on its curve, as design.json holds it. `coupling` is the curve's own: k, or 1/Qe."""

    iris: str
    kind: str
    frequency_ghz: float
    thickness_mm: float
    width_mm: float
    coupling: float


class Curve(NamedTuple):
    """One frequency and thickness. `coupling` is k, or 1/Qe for a port; `loading_mm` is (width, 2 cavities)."""

    width_mm: Array
    coupling: Array
    loading_mm: Array

    def width_for(self, coupling: float) -> float:
        return float(np.interp(np.log(coupling), np.log(self.coupling), self.width_mm))

    def coupling_at(self, width_mm: float) -> float:
        return float(np.exp(np.interp(width_mm, self.width_mm, np.log(self.coupling))))

    def loading_at(self, width_mm: float, cavity: int) -> float:
        return float(np.interp(width_mm, self.width_mm, self.loading_mm[:, cavity]))


@dataclass(frozen=True, eq=False)
class CurveFamily:
    """Rows of (frequency_ghz, thickness_mm, width_mm, coupling, loading_mm, loading_mm) for a guide `a_mm` wide.

    Frequencies are in vacuum. In a medium of refractive index n, read the curves at n times the frequency.
    """

    source: str
    a_mm: float
    rows: Array

    def scaled_to(self, a_mm: float) -> "CurveFamily":
        """The field does not depend on the height, so scaling to another guide is exact."""
        ratio = a_mm / self.a_mm
        if ratio == 1:
            return self
        return CurveFamily(self.source, a_mm, self.rows * [1 / ratio, ratio, ratio, 1, ratio, ratio])

    @cached_property
    def frequencies_ghz(self) -> Array:
        return np.unique(self.rows[:, FREQUENCY])

    @cached_property
    def thicknesses_mm(self) -> Array:
        return np.unique(self.rows[:, THICKNESS])

    @property
    def thickness_range_mm(self) -> tuple[float, float]:
        return self.thicknesses_mm[0], self.thicknesses_mm[-1]

    def _resampled(self, f_ghz: float, thickness_mm: float) -> Array:
        """The logarithms of one curve's width, coupling and loadings, evenly over its own widths."""
        rows = self.rows[(self.rows[:, FREQUENCY] == f_ghz) & (self.rows[:, THICKNESS] == thickness_mm)]
        rows = rows[np.argsort(rows[:, WIDTH])]
        place = f"{self.source}: the curve at {f_ghz:g} GHz and thickness {thickness_mm:g} mm"
        if len(rows) < 3:
            raise InputError(f"{place} has {len(rows)} widths; give 3 or more for every frequency and thickness")
        if (np.diff(rows[:, [WIDTH, COUPLING]], axis=0) <= 0).any():
            raise InputError(f"{place} must have each width once, and couple more strongly as the width grows")
        logs = np.log(rows[:, WIDTH:])
        log_widths = logs[:, 0]
        smooth = scipy.interpolate.PchipInterpolator(log_widths, logs)
        return smooth(np.linspace(log_widths[0], log_widths[-1], 161))  # straight lines between these are enough

    @cached_property
    def _grid(self) -> Array:
        """The resampled curves: (frequency, thickness, sample, quantity)."""
        return np.array([[self._resampled(f, t) for t in self.thicknesses_mm] for f in self.frequencies_ghz])

    def _weights_at(self, value: float, known: Array, described: str) -> Array:
        if not is_covered(value, known):
            raise InputError(
                f"{self.source} has no curve for {described}: it covers {known[0]:.5g} to {known[-1]:.5g}, "
                "and curves are never extrapolated"
            )
        return _weights(np.log(known), np.log(np.clip(value, known[0], known[-1])))

    def at(self, f_ghz: float, thickness_mm: float) -> Curve:
        by_frequency = self._weights_at(f_ghz, self.frequencies_ghz, f"frequency {f_ghz:.5g} GHz")
        by_thickness = self._weights_at(thickness_mm, self.thicknesses_mm, f"thickness {thickness_mm:.4g} mm")
        values = np.exp(np.tensordot(np.outer(by_frequency, by_thickness), self._grid))
        return Curve(width_mm=values[:, 0], coupling=values[:, 1], loading_mm=values[:, 2:])


def is_covered(value: float, known: Array) -> bool:
    return bool(known[0] * (1 - _RANGE_SLACK) <= value <= known[-1] * (1 + _RANGE_SLACK))


def _weights(nodes: Array, point: float) -> Array:
    """Lagrange weights of the nearest nodes, and zero for the others."""
    first = int(np.clip(np.searchsorted(nodes, point) - _NEAREST_NODES // 2, 0, max(len(nodes) - _NEAREST_NODES, 0)))
    nearest = slice(first, first + _NEAREST_NODES)
    near = nodes[nearest]
    itself = np.eye(len(near), dtype=bool)
    factors = np.where(itself, 1, (point - near) / (near[:, None] - near + itself))
    weights = np.zeros(len(nodes))
    weights[nearest] = factors.prod(axis=1)
    return weights


Curves = dict[str, CurveFamily]


class Reach(Enum):
    """What the irises of a curve give, against what is asked."""

    TOO_STRONG = -1  # even the narrowest
    WITHIN = 0
    TOO_WEAK = 1  # even the widest


def reach_of(point: CurvePoint, curves: Curves, hardware: Hardware) -> Reach:
    curve = curves[point.kind].at(point.frequency_ghz, point.thickness_mm)
    too_weak = point.coupling > curve.coupling[-1]
    too_strong = point.coupling < curve.coupling_at(narrowest_iris_mm(hardware) * _ROOM_TO_OPTIMISE)
    if too_weak:
        return Reach.TOO_WEAK
    return Reach.TOO_STRONG if too_strong else Reach.WITHIN


def require_reachable(point: CurvePoint, curves: Curves, hardware: Hardware) -> None:
    reach = reach_of(point, curves, hardware)
    need = f"Qe = {1 / point.coupling:.4g}" if point.kind == CurveKind.PORT else f"k = {point.coupling:.3g}"
    source = curves[point.kind].source
    if reach == Reach.TOO_WEAK:
        raise InputError(
            f"passbands_ghz: iris {point.iris} needs {need}, a stronger coupling than the widest iris of {source} "
            "gives; narrow the bands or their span, or lower return_loss_db or hardware.min_wall_mm"
        )
    if reach == Reach.TOO_STRONG:
        raise InputError(
            f"hardware.cutter_radius_mm: iris {point.iris} needs {need}, a weaker coupling than any iris of {source} "
            f"that passes a cutter of radius {hardware.radius_mm:g} mm; use a radius under "
            f"{_RADIUS_PER_WIDTH * point.width_mm:.2g} mm, or widen the narrowest band or gap in passbands_ghz"
        )


def require_usable(hardware: Hardware, curves: Curves) -> None:
    largest_mm = 0.2 * hardware.guide.a_mm  # the usual irises are about twice that wide
    if hardware.radius_mm > largest_mm:
        raise InputError(
            f"hardware.cutter_radius_mm: a cutter of radius {hardware.radius_mm:g} mm cannot pass through the irises "
            f"of {hardware.guide.name}; the limit is {largest_mm:.2g} mm, and {hardware.guide.scale:.2g} mm suits most"
        )
    for family in curves.values():
        thinnest_mm, thickest_mm = family.thickness_range_mm
        if not is_covered(hardware.thickness_mm, family.thicknesses_mm):
            key = "iris_thickness_mm" if hardware.wall_mm <= thickest_mm else "min_wall_mm"
            raise InputError(
                f"hardware.{key}: irises {hardware.thickness_mm:g} mm thick are outside {family.source}, which covers "
                f"{thinnest_mm:.3g} to {thickest_mm:.3g} mm; use a value in that range"
            )
