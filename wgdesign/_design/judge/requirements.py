"""Every limit on a response, with its path and the frequencies at which it applies to the part as drawn at 20 C."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.sparameters import SignalPath
from wgdesign._common.units import Array, Band
from wgdesign.solver._condition import Condition
from wgdesign.synthesis._synthesis import IdenticalSections

# A spec by order asks for its ideal attenuation up to this much, less the allowance.
_ENOUGH_DB = 20.0
_ALLOWANCE_DB = 3.0
_BISECTIONS = 20  # of one step of that grid, which leaves a few hertz


class Quantity(StrEnum):
    """What a limit is on.

    It is "return loss", "insertion loss", "rejection", "isolation" or "ripple", in dB; "group-delay variation", in ns;
    "length", in mm; or "power", in W.
    """

    RETURN_LOSS = "return loss"
    INSERTION_LOSS = "insertion loss"
    REJECTION = "rejection"
    DELAY_VARIATION = "group-delay variation"
    RIPPLE = "ripple"
    LENGTH = "length"
    POWER = "power"
    ISOLATION = "isolation"

    @property
    def unit(self) -> str:
        return {Quantity.DELAY_VARIATION: "ns", Quantity.LENGTH: "mm", Quantity.POWER: "W"}.get(self, "dB")

    @property
    def is_rating(self) -> bool:
        """Whether it is of the part itself, so that no sweep shows it."""
        return self in (Quantity.LENGTH, Quantity.POWER)

    @property
    def is_attenuation(self) -> bool:
        """Whether it asks that little should pass."""
        return self in ATTENUATIONS

    @property
    def is_floor(self) -> bool:
        """Whether more is better."""
        return self in (Quantity.RETURN_LOSS, *ATTENUATIONS, Quantity.POWER)


ATTENUATIONS = (Quantity.REJECTION, Quantity.ISOLATION)


class Limit(NamedTuple):
    """Return loss is asked at both ends of the path, and every other quantity is of the transmission along it."""

    quantity: Quantity
    path: SignalPath
    stated_ghz: Band  # the user's band
    judged_ghz: Band  # that band, widened for temperature and any margin
    level: float | None  # None follows the skirts
    as_vswr: bool = False  # whether the spec states a return loss so
    is_overmoded: bool = False
    channel: int | None = None  # of a diplexer, counted from 1. The path ends at its port
    is_subband: bool = False

    @property
    def from_port(self) -> int:
        """As users count ports, from 1."""
        return self.path.source + 1


class Ratings(NamedTuple):
    """The limits that are not on the response. None is no limit."""

    most_length_mm: float | None = None
    power_w: float | None = None
    breakdown_share: float = 1.0  # the power that a part may take, over that which breaks it down at sea level and 20 C
    power_shares: tuple[float, ...] = (1.0,)  # what each channel must take, over `power_w`; 0 where nothing is asked

    @property
    def are_asked(self) -> bool:
        return self.most_length_mm is not None or self.power_w is not None

    @property
    def channel_powers_w(self) -> dict[int, float]:
        """By the number of each channel that has one."""
        if self.power_w is None:
            return {}
        return {number: share * self.power_w for number, share in enumerate(self.power_shares, start=1) if share}


NO_RATINGS = Ratings()


class Heat(NamedTuple):
    """The temperature range. Each field is for the coldest and then the hottest."""

    temperatures_c: Band
    growths: Band
    resistances: Band  # of the walls' surface, over that in the response which is judged

    def resistance_at(self, limit: Limit, f_ghz: Array) -> Array:
        """That of the hottest part whose band holds each frequency. Only a cold part's reaches the low edge."""
        cold, hot = self.growths
        low_ghz, _ = limit.judged_ghz
        return np.interp(f_ghz, [low_ghz, low_ghz * hot / cold], self.resistances)


@dataclass(frozen=True, eq=False)
class Skirts:
    """The attenuation that a spec by order asks for, at the worst of some scalings of frequency.

    `margin_db` raises the most that it asks. On the skirts themselves, no part can be steeper than the ideal.
    """

    ideal: IdenticalSections
    scales: tuple[float, ...]
    margin_db: float = 0.0
    eased: Callable[[Array, Array], Array] | None = None  # from frequencies and the demand there to a lower one

    def _uneased_db(self, f_ghz: Array) -> Array:
        ideal_db = np.max([self.ideal.attenuation_db(f_ghz / scale) for scale in self.scales], axis=0)
        return np.minimum(ideal_db, _ENOUGH_DB + self.margin_db) - _ALLOWANCE_DB

    def attenuation_db(self, f_ghz: Array) -> Array:
        """It is negative, and so no demand, in and beside the passbands."""
        demand_db = self._uneased_db(f_ghz)
        return self.eased(f_ghz, demand_db) if self.eased else demand_db

    def _is_flat(self, f_ghz: Array) -> Array:
        return self._uneased_db(f_ghz) >= _ENOUGH_DB + self.margin_db - _ALLOWANCE_DB

    def kinks_ghz(self, grid_ghz: Array) -> Array:
        """Where the demand stops rising. A skirt that just meets the rule touches it there."""
        is_flat = self._is_flat(grid_ghz)
        before = np.flatnonzero(is_flat[1:] != is_flat[:-1])
        flat_ghz = np.where(is_flat[before], grid_ghz[before], grid_ghz[before + 1])
        sloping_ghz = np.where(is_flat[before], grid_ghz[before + 1], grid_ghz[before])
        for _ in range(_BISECTIONS):
            middle_ghz = (sloping_ghz + flat_ghz) / 2
            middle_is_flat = self._is_flat(middle_ghz)
            flat_ghz = np.where(middle_is_flat, middle_ghz, flat_ghz)
            sloping_ghz = np.where(middle_is_flat, sloping_ghz, middle_ghz)
        return flat_ghz


def crowded_at_the_ends(band_ghz: Band, points: int) -> Array:
    """As the ripples of a Chebyshev response are."""
    low, high = band_ghz
    return low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, points))) / 2


@dataclass(frozen=True, eq=False)
class Requirements:
    """`condition` says which part they are about, such as one in air with its metal's loss.

    `limits` are those on the response within the single mode, and `overmoded` those above it. A stopband that reaches
    into both ranges has a limit in each.
    """

    limits: tuple[Limit, ...]
    condition: Condition
    skirts: Skirts | None = None
    overmoded: tuple[Limit, ...] = ()
    ratings: Ratings = NO_RATINGS
    heat: Heat | None = None

    @property
    def coldest(self) -> Condition:
        """In which the walls lose least, and so narrow peaks are highest."""
        return self.condition.at(self.heat.temperatures_c[0]) if self.heat else self.condition

    @property
    def passbands(self) -> list[Limit]:
        """One limit for each passband, which is that on its return loss."""
        return [limit for limit in self.of(Quantity.RETURN_LOSS) if not limit.is_subband]

    def of(self, *quantities: Quantity) -> list[Limit]:
        return [limit for limit in self.limits if limit.quantity in quantities]

    def only(self, limits: Iterable[Limit]) -> "Requirements":
        return replace(self, limits=tuple(limits))

    def level(self, limit: Limit, f_ghz: Array) -> Array:
        if limit.level is None and self.skirts:
            return self.skirts.attenuation_db(f_ghz)
        return np.full(len(f_ghz), limit.level)

    @cached_property
    def kinks_ghz(self) -> Array:
        if self.skirts is None:
            return np.zeros(0)
        grids = [crowded_at_the_ends(limit.judged_ghz, points=400) for limit in self.of(Quantity.REJECTION)]
        return self.skirts.kinks_ghz(np.concatenate(grids))
