"""The acceptance rule, applied to a lossless full-wave response.

1. The spec's return loss across every passband.
2. At least min(ideal, 20 dB) - 3 dB of attenuation in every gap, and for half the span beyond each outer edge.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from wgdesign._common.units import C_MM_GHZ, Array, loss_db
from wgdesign._solver.loss import Metal
from wgdesign._solver.response import Response
from wgdesign._spec.model import Spec
from wgdesign._synthesis.circuit import Synthesis, ideal_attenuation_db, synthesise

_ENOUGH_DB = 20.0
_ALLOWANCE_DB = 3.0
_AROUND_RESONANCE = np.array([-3, -2, -1.4, -1, -0.6, -0.3, 0, 0.3, 0.6, 1, 1.4, 2, 3])


def _crowded_at_the_ends(points: int) -> Array:
    return (1 - np.cos(np.linspace(0, np.pi, points))) / 2


@dataclass(frozen=True, eq=False)
class Mask:
    """The rule for one spec, tightened by `extra_db` of return loss and against a drift of `drift_ghz` either way.

    `skin_shift_ghz` extends each passband upwards, because real walls lower every frequency a little.
    """

    spec: Spec
    extra_db: float = 0.0
    drift_ghz: float = 0.0
    skin_shift_ghz: float = 0.0

    @classmethod
    def with_margin(cls, spec: Spec, share: float = 1.0) -> "Mask":
        return cls(spec, share * spec.margin.return_loss_db, share * spec.margin.frequency_mhz / 1e3)

    @cached_property
    def _ideal(self) -> Synthesis:
        return synthesise(self.spec)

    @property
    def return_loss_db(self) -> float:
        return self.spec.return_loss_db + self.extra_db

    @cached_property
    def edges_ghz(self) -> Array:
        """Stopbands and passbands in turn, starting with a stopband."""
        bands = np.array(self.spec.passbands_ghz) + np.array([-self.drift_ghz, self.drift_ghz + self.skin_shift_ghz])
        return np.r_[self.spec.judged_ghz[0], bands.ravel(), self.spec.judged_ghz[1]]

    def attenuation_db(self, f_ghz: Array) -> Array:
        """What rule 2 asks for. It is negative, and so no demand, in and beside the passbands."""
        shifts = (-self.drift_ghz, self.drift_ghz) if self.drift_ghz else (0.0,)
        ideal = np.max([ideal_attenuation_db(self._ideal, f_ghz + shift) for shift in shifts], axis=0)
        return np.minimum(ideal, _ENOUGH_DB) - _ALLOWANCE_DB

    @cached_property
    def _kinks_ghz(self) -> Array:
        """Where the demand stops rising. A skirt that just meets the rule touches it there."""
        spread = _crowded_at_the_ends(400)
        grid = np.concatenate([low + (high - low) * spread for low, high in self.edges_ghz.reshape(-1, 2)])
        level = self.attenuation_db(grid) >= _ENOUGH_DB - _ALLOWANCE_DB
        first = np.flatnonzero(level[1:] != level[:-1])
        rising, flat = grid[first + level[first]], grid[first + ~level[first]]
        for _ in range(20):
            middle = (rising + flat) / 2
            level = self.attenuation_db(middle) >= _ENOUGH_DB - _ALLOWANCE_DB
            rising, flat = np.where(level, rising, middle), np.where(level, middle, flat)
        return flat

    def grids(self, points: int, resonances_ghz: Array) -> list[Array]:
        """Frequencies for each interval: crowded at its edges, and around every resonance too sharp for that."""
        spread = _crowded_at_the_ends(points)
        grids = []
        for low, high in pairwise(self.edges_ghz):
            sharp = resonances_ghz[np.abs(resonances_ghz.imag) < 6 * (high - low) / points]
            extra = np.append(sharp.real[:, None] + sharp.imag[:, None] * _AROUND_RESONANCE, self._kinks_ghz)
            grids.append(np.unique(np.r_[low + (high - low) * spread, extra[(extra > low) & (extra < high)]]))
        return grids

    def margins_db(self, interval: int, f_ghz: Array, s: Array) -> Array:
        """By how much the rule holds at each frequency of an interval. `s` may have leading axes."""
        if interval % 2:
            return loss_db(s[..., 0, 0]) - self.return_loss_db
        return loss_db(s[..., 1, 0]) - self.attenuation_db(f_ghz)


def joined(grids: list[Array]) -> tuple[Array, Array]:
    """A mask's grids as one array of frequencies, and for each frequency 1 in a stopband or 0 in a passband."""
    stop = [np.full(len(grid), 1 - interval % 2) for interval, grid in enumerate(grids)]
    return np.concatenate(grids), np.concatenate(stop)


def walls_of(spec: Spec) -> Metal:
    return Metal(spec.hardware.metal.conductivity_s_per_m, spec.hardware.roughness_um)


def skin_depth_shift_ghz(spec: Spec) -> float:
    """How far the skin depth lowers a cavity's resonance: f / 2Q, for a square cavity with some iris loss."""
    skin_mm = 2 * walls_of(spec).setback_mm(spec.centre_ghz).real
    return float(spec.centre_ghz * skin_mm / 2 * (1 / spec.hardware.guide.b_mm + 4 * spec.centre_ghz / C_MM_GHZ))


def worst_margins(mask: Mask, response: Response) -> list[tuple[float, float]]:
    """(margin in dB, frequency in GHz) at the worst point of each interval, found by zooming in on every dip."""
    worst = []
    for interval, grid in enumerate(mask.grids(601, response.natural_frequencies_ghz())):
        margins = mask.margins_db(interval, grid, response.s(grid))
        dips = 1 + np.flatnonzero((margins[1:-1] <= margins[:-2]) & (margins[1:-1] <= margins[2:]))
        if len(dips):
            zoom = np.linspace(grid[dips - 1], grid[dips + 1], 41).ravel()
            grid, margins = np.r_[grid, zoom], np.r_[margins, mask.margins_db(interval, zoom, response.s(zoom))]
        worst.append((float(margins.min()), float(grid[margins.argmin()])))
    return worst


def least_margin_db(mask: Mask, response: Response) -> float:
    return min(margin for margin, _ in worst_margins(mask, response))
