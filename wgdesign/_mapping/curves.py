"""Calibration curves, and how they are read between their points. They are never extrapolated."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from wgdesign._common.errors import InputError
from wgdesign._common.units import Array

KINDS = ("end_wall", "side_wall", "port")
_SAMPLES = 161


class CurvePoint(NamedTuple):
    """Where one iris sits on its curve. `coupling` is the curve's own: k, or 1/Qe for a port."""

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
        if (ratio := a_mm / self.a_mm) == 1:
            return self
        return CurveFamily(self.source, a_mm, self.rows * [1 / ratio, ratio, ratio, 1, ratio, ratio])

    @cached_property
    def frequencies_ghz(self) -> Array:
        return np.unique(self.rows[:, 0])

    @cached_property
    def thicknesses_mm(self) -> Array:
        return np.unique(self.rows[:, 1])

    @cached_property
    def _grid(self) -> Array:
        """Every curve resampled evenly over its own widths: (frequency, thickness, sample, quantity)."""
        grid = np.empty((len(self.frequencies_ghz), len(self.thicknesses_mm), _SAMPLES, 4))
        for i, j in np.ndindex(grid.shape[:2]):
            f_ghz, thickness_mm = self.frequencies_ghz[i], self.thicknesses_mm[j]
            rows = self.rows[(self.rows[:, 0] == f_ghz) & (self.rows[:, 1] == thickness_mm), 2:]
            rows = rows[np.argsort(rows[:, 0])]
            place = f"{self.source}: the curve at {f_ghz:g} GHz and thickness {thickness_mm:g} mm"
            if len(rows) < 3:
                raise InputError(f"{place} has {len(rows)} widths; give 3 or more for every frequency and thickness")
            if (np.diff(rows[:, :2], axis=0) <= 0).any():
                raise InputError(f"{place} must have each width once, and couple more strongly as the width grows")
            logs = np.log(rows)
            grid[i, j] = PchipInterpolator(logs[:, 0], logs)(np.linspace(logs[0, 0], logs[-1, 0], _SAMPLES))
        return grid

    def at(self, f_ghz: float, thickness_mm: float) -> Curve:
        weights = []
        for value, known, what in (
            (f_ghz, self.frequencies_ghz, "frequency {:.5g} GHz"),
            (thickness_mm, self.thicknesses_mm, "thickness {:.4g} mm"),
        ):
            if not known[0] * (1 - 2e-3) <= value <= known[-1] * (1 + 2e-3):
                raise InputError(
                    f"{self.source} has no curve for {what.format(value)}: it covers {known[0]:.5g} to "
                    f"{known[-1]:.5g}, and curves are never extrapolated"
                )
            weights.append(_weights(np.log(known), np.log(np.clip(value, known[0], known[-1]))))
        values = np.exp(np.tensordot(np.outer(*weights), self._grid))
        return Curve(values[:, 0], values[:, 1], values[:, 2:])


def _weights(nodes: Array, point: float) -> Array:
    """Lagrange weights of the four nearest nodes."""
    first = int(np.clip(np.searchsorted(nodes, point) - 2, 0, max(len(nodes) - 4, 0)))
    near = nodes[first : first + 4]
    weights, own = np.zeros(len(nodes)), np.eye(len(near), dtype=bool)
    weights[first : first + 4] = np.where(own, 1, (point - near) / (near[:, None] - near + own)).prod(axis=1)
    return weights


Curves = dict[str, CurveFamily]
