"""Every limit on a response, with the frequencies at which it applies to the part as drawn at 20 C.

Heat scales the part by g = 1 + alpha (T - 20), so a hot one at f is the drawn one at f g. Each band is therefore
judged from its low edge times the coldest g to its high edge times the hottest.

A spec by order asks for its return loss, and for min(ideal, 20 dB) - 3 dB of attenuation in every gap and for half
the span beyond each outer edge, with perfect walls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, Band, cutoff_ghz
from wgdesign._solver.condition import DRAWN_AT_C
from wgdesign._spec.model import Spec
from wgdesign._synthesis.circuit import Synthesis, ideal_attenuation_db, synthesise_by_order

_ENOUGH_DB = 20.0
_ALLOWANCE_DB = 3.0


class Quantity(StrEnum):
    RETURN_LOSS = "return loss"
    INSERTION_LOSS = "insertion loss"
    REJECTION = "rejection"
    DELAY_VARIATION = "group-delay variation"

    @property
    def unit(self) -> str:
        return "ns" if self == Quantity.DELAY_VARIATION else "dB"

    @property
    def is_floor(self) -> bool:
        """Whether more is better."""
        return self in (Quantity.RETURN_LOSS, Quantity.REJECTION)


class Limit(NamedTuple):
    """`stated_ghz` is the user's band, and `judged_ghz` that band widened. A `level` of None follows the skirts."""

    quantity: Quantity
    stated_ghz: Band
    judged_ghz: Band
    level: float | None


@dataclass(frozen=True, eq=False)
class Skirts:
    """The attenuation that a spec by order asks for, at the worst of some scalings of frequency."""

    ideal: Synthesis
    scales: tuple[float, ...]
    eased: Callable[[Array, Array], Array] | None = None  # from frequencies and the demand there to a lower one

    def attenuation_db(self, f_ghz: Array) -> Array:
        """It is negative, and so no demand, in and beside the passbands."""
        ideal = np.max([ideal_attenuation_db(self.ideal, f_ghz / scale) for scale in self.scales], axis=0)
        return np.minimum(ideal, _ENOUGH_DB) - _ALLOWANCE_DB

    def kinks_ghz(self, grid: Array) -> Array:
        """Where the demand stops rising. A skirt that just meets the rule touches it there."""
        level = self.attenuation_db(grid) >= _ENOUGH_DB - _ALLOWANCE_DB
        first = np.flatnonzero(level[1:] != level[:-1])
        rising, flat = grid[first + level[first]], grid[first + ~level[first]]
        for _ in range(20):
            middle = (rising + flat) / 2
            level = self.attenuation_db(middle) >= _ENOUGH_DB - _ALLOWANCE_DB
            rising, flat = np.where(level, rising, middle), np.where(level, middle, flat)
        return flat


def crowded_at_the_ends(band_ghz: Band, points: int) -> Array:
    return band_ghz[0] + (band_ghz[1] - band_ghz[0]) * (1 - np.cos(np.linspace(0, np.pi, points))) / 2


@dataclass(frozen=True, eq=False)
class Requirements:
    """`real_walls` says which part they are about: one with its metal's loss and skin depth, or a perfect one."""

    limits: tuple[Limit, ...]
    real_walls: bool
    skirts: Skirts | None = None

    def of(self, quantity: Quantity) -> list[Limit]:
        return [limit for limit in self.limits if limit.quantity == quantity]

    def level(self, limit: Limit, f_ghz: Array) -> Array:
        if limit.level is None and self.skirts:
            demand_db = self.skirts.attenuation_db(f_ghz)
            return self.skirts.eased(f_ghz, demand_db) if self.skirts.eased else demand_db
        return np.full(len(f_ghz), limit.level)

    @cached_property
    def kinks_ghz(self) -> Array:
        if self.skirts is None:
            return np.zeros(0)
        grids = [crowded_at_the_ends(limit.judged_ghz, 400) for limit in self.of(Quantity.REJECTION)]
        return self.skirts.kinks_ghz(np.concatenate(grids))


def growth(spec: Spec) -> Band:
    """The part's size over its drawn size, coldest and hottest."""
    per_k = spec.hardware.metal.expansion_ppm_per_k * 1e-6
    cold, hot = (1 + per_k * (celsius - DRAWN_AT_C) for celsius in spec.environment.temperature_c)
    return cold, hot


def requirements_of(
    spec: Spec, *, real_walls: bool | None = None, margin_share: float = 0.0, extra_top_ghz: float = 0.0
) -> Requirements:
    """The spec's own rule, or with `real_walls` the same limits for the real part over its temperature range.

    `margin_share` adds that much of the spec's [margin], and `extra_top_ghz` extends each passband upwards.
    """
    real_walls = bool(spec.stopband or spec.part) if real_walls is None else real_walls
    drift = margin_share * spec.margin.frequency_mhz / 1e3 / spec.centre_ghz
    cold, hot = growth(spec) if real_walls else (1.0, 1.0)
    cold, hot, lowest_ghz = cold - drift, hot + drift, 1.0001 * cutoff_ghz(spec.hardware.guide.a_mm)
    levels = {Quantity.RETURN_LOSS: spec.return_loss_db + margin_share * spec.margin.return_loss_db}
    if spec.insertion_loss_db and real_walls:
        levels[Quantity.INSERTION_LOSS] = spec.insertion_loss_db
    if spec.group_delay_variation_ns and real_walls:
        levels[Quantity.DELAY_VARIATION] = spec.group_delay_variation_ns
    passing = [(low * cold, high * hot + extra_top_ghz) for low, high in spec.passbands_ghz]
    limits = [
        Limit(quantity, stated, judged, level)
        for quantity, level in levels.items()
        for stated, judged in zip(spec.passbands_ghz, passing, strict=True)
    ]
    for table in spec.stopband:
        judged = (max(table.ghz[0] * cold, lowest_ghz), table.ghz[1] * hot)
        limits.append(Limit(Quantity.REJECTION, table.ghz, judged, table.rejection_db))
    if spec.stopband or spec.part:
        return Requirements(tuple(limits), real_walls)
    low, high = spec.judged_ghz
    stated_gaps, gaps = (np.r_[low, np.ravel(bands), high].reshape(-1, 2) for bands in (spec.passbands_ghz, passing))
    for (low, high), gap in zip(stated_gaps.tolist(), np.sort(gaps).tolist(), strict=True):
        limits.append(Limit(Quantity.REJECTION, (low, high), (gap[0], gap[1]), None))
    return Requirements(tuple(limits), real_walls, Skirts(synthesise_by_order(spec), tuple({cold, hot})))
