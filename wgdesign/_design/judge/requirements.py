"""Every limit on a response, with its path and its frequencies on the drawn part at 20 C, and what is found of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from wgdesign._common.sparameters import SignalPath
from wgdesign._common.units import MM_PER_INCH, Array, Band, inside, loss_db, magnitude_of, vswr_of
from wgdesign._spec.envelope import ANY_ENVELOPE, Envelope
from wgdesign.solver._loss import Condition
from wgdesign.synthesis._given import GivenFilter
from wgdesign.synthesis._synthesis import IdenticalSections

# A spec by order asks for its ideal attenuation up to this much, less the allowance.
_ENOUGH_DB = 20.0
ENOUGH_BESIDE_A_MATRIX_DB = 40.0  # beyond the outer edges, so that its zeros count
_ALLOWANCE_DB = 3.0
_USUAL_SIZE_MM = 100.0  # among other limits, a port's distance from its place counts as a share of this
SKIRT_DEPTHS_DB = (50.0, 60.0, 70.0, 80.0)  # the steps by which a part is then made to follow its matrix further


class Quantity(StrEnum):
    """What a limit is on.

    It is "return loss", "insertion loss", "rejection", "isolation" or "ripple", in dB; "group-delay variation", in ns;
    "length", "width" or a port's "place", in mm; or "power", in W.
    """

    RETURN_LOSS = "return loss"
    INSERTION_LOSS = "insertion loss"
    REJECTION = "rejection"
    DELAY_VARIATION = "group-delay variation"
    RIPPLE = "ripple"
    LENGTH = "length"
    POWER = "power"
    ISOLATION = "isolation"
    WIDTH = "width"
    PLACE = "place"

    @property
    def unit(self) -> str:
        return "mm" if self.is_size else {Quantity.DELAY_VARIATION: "ns", Quantity.POWER: "W"}.get(self, "dB")

    @property
    def is_size(self) -> bool:
        """Whether it is of the part's outline."""
        return self in (*EXTENTS, Quantity.PLACE)

    @property
    def is_rating(self) -> bool:
        """Whether it is of the part itself, so that no sweep shows it."""
        return self.is_size or self == Quantity.POWER

    @property
    def is_attenuation(self) -> bool:
        """Whether it asks that little should pass."""
        return self in ATTENUATIONS

    @property
    def is_floor(self) -> bool:
        """Whether more is better."""
        return self in (Quantity.RETURN_LOSS, *ATTENUATIONS, Quantity.POWER)


ATTENUATIONS = (Quantity.REJECTION, Quantity.ISOLATION)
EXTENTS = (Quantity.LENGTH, Quantity.WIDTH)  # along x and along y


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
        """The source port, as users count ports, from 1."""
        return self.path.source + 1


class Ratings(NamedTuple):
    """The limits that are not on the response. None is no limit."""

    envelope: Envelope = ANY_ENVELOPE
    power_w: float | None = None
    breakdown_share: float = 1.0  # the power that a part may take, over that which breaks it down at sea level and 20 C
    power_shares: tuple[float, ...] = (1.0,)  # what each channel must take, over `power_w`; 0 where nothing is asked

    @property
    def are_asked(self) -> bool:
        return self.envelope.has_sizes or self.power_w is not None

    @property
    def channel_powers_w(self) -> dict[int, float]:
        """The power asked, by the number of each channel that has one."""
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
        """The resistance of the hottest part whose band holds each frequency. A cold one sets the low edge."""
        cold, hot = self.growths
        low_ghz, _ = limit.judged_ghz
        return np.interp(f_ghz, [low_ghz, low_ghz * hot / cold], self.resistances)


@dataclass(frozen=True, eq=False)
class Skirts:
    """The attenuation that a spec by order asks for, at the worst of some scalings of frequency.

    `margin_db` raises the most that it asks. On the skirts themselves, no part can be steeper than the ideal.
    """

    ideal: IdenticalSections | GivenFilter
    outer_edges_ghz: Band
    scales: tuple[float, ...]
    beyond_edges_db: float = _ENOUGH_DB
    margin_db: float = 0.0
    eased: Callable[[Array, Array], Array] | None = None  # from frequencies and the demand there to a lower one

    def _most_db(self, f_ghz: Array) -> Array:
        return np.where(inside(f_ghz, self.outer_edges_ghz), _ENOUGH_DB, self.beyond_edges_db) + self.margin_db

    def _uneased_db(self, f_ghz: Array) -> Array:
        ideal_db = np.max([self.ideal.attenuation_db(f_ghz / scale) for scale in self.scales], axis=0)
        return np.minimum(ideal_db, self._most_db(f_ghz)) - _ALLOWANCE_DB

    def attenuation_db(self, f_ghz: Array) -> Array:
        """The attenuation that is asked. It is negative, and so no demand, in and beside the passbands."""
        demand_db = self._uneased_db(f_ghz)
        return self.eased(f_ghz, demand_db) if self.eased else demand_db

    def _is_flat(self, f_ghz: Array) -> Array:
        return self._uneased_db(f_ghz) >= self._most_db(f_ghz) - _ALLOWANCE_DB

    def kinks_ghz(self, grid_ghz: Array) -> Array:
        """Where the demand stops rising. A skirt that just meets the rule touches it there."""
        if isinstance(self.ideal, GivenFilter):  # the demand at a zero may be narrower than a step
            grid_ghz = np.union1d(grid_ghz, np.outer(self.ideal.notches_ghz, self.scales))
        is_flat = self._is_flat(grid_ghz)
        before = np.flatnonzero(is_flat[1:] != is_flat[:-1])
        flat_ghz = np.where(is_flat[before], grid_ghz[before], grid_ghz[before + 1])
        sloping_ghz = np.where(is_flat[before], grid_ghz[before + 1], grid_ghz[before])
        for _ in range(20):  # which leaves a few hertz
            middle_ghz = (sloping_ghz + flat_ghz) / 2
            middle_is_flat = self._is_flat(middle_ghz)
            flat_ghz = np.where(middle_is_flat, middle_ghz, flat_ghz)
            sloping_ghz = np.where(middle_is_flat, sloping_ghz, middle_ghz)
        return flat_ghz


def crowded_at_the_ends(band_ghz: Band, points: int) -> Array:
    """Frequencies across a band that crowd at its ends, as the ripples of a Chebyshev response do."""
    low, high = band_ghz
    return low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, points))) / 2


@dataclass(frozen=True, eq=False)
class Requirements:
    """The limits on a part in one `condition`, such as in air with its metal's loss.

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
        """The condition in which the walls lose least, and so narrow peaks are highest."""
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


@dataclass(frozen=True)
class Finding:
    """One limit at its worst frequency.

    Attributes:
        quantity: What the limit is on, which also gives the `unit` of the three figures.
        low_ghz, high_ghz: The band as the spec states it; 0 for a size.
        required: The limit there.
        worst: The part's value there. For the power, it is a quarter of that at which the air breaks down. For a
            place, it is the port's distance from there.
        margin: How far that is on the good side of the limit.
        worst_ghz: Where it is, on the part as drawn at 20 C; 0 for a size.
        as_vswr: Whether the spec states this return loss as a VSWR. The figures here are in dB all the same.
        channel: Whose limit it is in a diplexer, 1 or 2; None in a filter, and for a size.
        from_port: Where the wave goes in: port 1, or for an isolation perhaps the other channel's port. For a place,
            the port that has it.
        is_subband: Whether the band is a `[[subband]]`.
    """

    quantity: Quantity
    low_ghz: float
    high_ghz: float
    required: float
    worst: float
    margin: float
    worst_ghz: float
    as_vswr: bool = False
    channel: int | None = None
    from_port: int = 1
    is_subband: bool = False

    @property
    def shortfall(self) -> str:
        subject = subject_of(self)
        where = f"at {self.worst_ghz:.4f} GHz"
        if self.as_vswr:
            required, worst = as_stated(self)
            return f"{subject} is {worst:.3f} {where}, which is {worst - required:.3f} over its limit of {required:.4g}"
        if self.quantity == Quantity.PLACE:
            return f"{subject} is missed by {self.worst:.{2 if self.worst > 0.1 else 3}f} mm"
        if self.quantity in EXTENTS:
            decimals = 1 if self.margin < -0.1 else 3
            over = f"{-self.margin:.{decimals}f} mm ({-self.margin / MM_PER_INCH:.{decimals + 1}f} in)"
            return f"{subject} is {self.worst:.{decimals}f} mm, which is {over} over its limit"
        if self.quantity == Quantity.POWER:
            short = f"{watts(-self.margin)} ({-self.margin / self.required:.0%})"
            return f"{subject} is {watts(self.worst)} {where}, which is {short} short"
        way = "short" if self.quantity.is_floor else "over its limit"
        return f"{subject} is {-self.margin:.2f} {self.quantity.unit} {way} {where}"


class Asked(Protocol):
    """A limit, or what has been found of one."""

    @property
    def quantity(self) -> Quantity: ...

    @property
    def low_ghz(self) -> float: ...

    @property
    def high_ghz(self) -> float: ...

    @property
    def as_vswr(self) -> bool: ...

    @property
    def channel(self) -> int | None: ...

    @property
    def from_port(self) -> int: ...

    @property
    def is_subband(self) -> bool: ...


def identity_of(asked: Asked) -> tuple[object, ...]:
    """What is the same for a limit and its findings, and differs between limits."""
    return asked.quantity, asked.low_ghz, asked.high_ghz, asked.channel, asked.from_port, asked.is_subband


def subject_of(asked: Asked) -> str:
    """A limit's name, such as "return loss", "VSWR of channel 2" or "isolation of channel 1 from port 3"."""
    subject = "power rating" if asked.quantity == Quantity.POWER else str(asked.quantity)
    if asked.as_vswr:
        subject = "VSWR"
    if asked.is_subband:
        subject = f"sub-band {subject}"
    if asked.channel:
        subject += f" of channel {asked.channel}"
    if asked.quantity == Quantity.ISOLATION:
        subject += f" from port {asked.from_port}"
    if asked.quantity == Quantity.PLACE:
        subject += f" of port {asked.from_port}"
    return subject


def finding_of(limit: Limit, required: float, worst: float, margin: float, worst_ghz: float) -> Finding:
    figures = (required, worst, margin, worst_ghz)
    return Finding(
        limit.quantity, *limit.stated_ghz, *figures, limit.as_vswr, limit.channel, limit.from_port, limit.is_subband
    )


def watts(power_w: float) -> str:
    return f"{power_w / 1e3:,.2f} kW" if power_w >= 1e3 else f"{power_w:.3g} W"


def as_stated(finding: Finding) -> tuple[float, float]:
    """The limit and the worst value, in the spec's own terms."""
    if finding.as_vswr:
        return vswr_of(magnitude_of(finding.required)), vswr_of(magnitude_of(finding.worst))
    return finding.required, finding.worst


def headroom_db(finding: Finding) -> float:
    """A finding's margin, with a ceiling's counted as 20 log10(limit / value) so that unlike limits compare."""
    if finding.quantity == Quantity.POWER:
        return float(loss_db(finding.required / finding.worst)) / 2
    if finding.quantity.is_floor:
        return finding.margin
    if finding.quantity.is_size:  # by its margin, so that one which is met to the last digit is no miss
        size_mm = _USUAL_SIZE_MM if finding.quantity == Quantity.PLACE else finding.required
        return float(loss_db(1 - finding.margin / size_mm)) + 0.0
    return float(loss_db(finding.worst / finding.required))


def least_headroom_db(findings: Iterable[Finding]) -> float:
    return min(map(headroom_db, findings))


def of_the_response(findings: Iterable[Finding]) -> list[Finding]:
    """All but the sizes and the power."""
    return [finding for finding in findings if not finding.quantity.is_rating]
