"""The tables of a spec that hold limits: stopbands, sub-bands and a diplexer's channels; and an existing `[part]`."""

from collections.abc import Iterable, Mapping
from itertools import pairwise, product
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from wgdesign._common.units import Band, return_loss_of
from wgdesign._spec.keys import NARROWEST_BAND, Keys, NotNegative, Number, Positive, checked_band, in_own_units, is_pair

MAX_BANDS = 10
MAX_DATASHEET_ORDER = 20
MAX_TABLES = 100  # of stopbands, and of sub-bands
LEAST_ATTENUATION_DB = 1
_BEST_VSWR, _WORST_VSWR = 1.0064, 5.8  # return losses of 50 and 3 dB
_SAME_DB = 1e-9  # a stored spec holds both its vswr and the return loss that follows from it

Attenuation = Annotated[Number, Field(ge=LEAST_ATTENUATION_DB, le=150)]
Loss = Annotated[Positive, Field(le=30)]
ReturnLoss = Annotated[Number, Field(ge=3, le=50)]


class ExistingPart(Keys):
    """The `[part]` table. Sizes are in mm, from port 1 to port 2.

    Attributes:
        iris_widths_mm, iris_thickness_mm: One for each iris.
        cavity_lengths_mm: One for each cavity, between the irises' faces.
        iris_offsets_mm: From the guide's axis; None for centred irises.
        cavity_widths_mm: None for the guide's own width.
    """

    iris_widths_mm: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=41)]
    iris_thickness_mm: tuple[Positive, ...]
    cavity_lengths_mm: tuple[Positive, ...]
    iris_offsets_mm: tuple[Number, ...] | None = None
    cavity_widths_mm: tuple[Positive, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_thickness(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        keys = in_own_units(keys, cls.model_fields)
        widths = keys.get("iris_widths_mm")
        thickness = keys.get("iris_thickness_mm")
        if isinstance(widths, list | tuple) and isinstance(thickness, int | float):
            return {**keys, "iris_thickness_mm": [thickness] * len(widths)}
        return keys

    @model_validator(mode="after")
    def _counts(self) -> Self:
        irises = len(self.iris_widths_mm)
        for key, sizes in self:
            needed = irises - 1 if key.startswith("cavity") else irises
            if sizes is not None and len(sizes) != needed:
                raise ValueError(f"{key} has {len(sizes)} values, and {irises} irises need {needed}")
        return self


class _BandKeys(Keys):
    ghz: tuple[NotNegative, NotNegative]

    @field_validator("ghz", mode="before")
    @classmethod
    def _pair(cls, band: Any) -> Any:
        if not is_pair(band):
            raise ValueError("write the band as [low, high], such as [9.8, 12.0]")
        return band

    @field_validator("ghz")
    @classmethod
    def _band(cls, band: Band) -> Band:
        return checked_band(band)


class StopbandKeys(_BandKeys):
    """One `[[stopband]]` table.

    Attributes:
        ghz: Its low and high edges, from 0 to four times the guide's cut-off.
        rejection_db: The least attenuation across it.
    """

    rejection_db: Attenuation


def _as_pairs(bands: Any) -> Any:
    if is_pair(bands) and all(isinstance(edge, int | float) for edge in bands):
        return [bands]
    if not isinstance(bands, list | tuple) or not all(map(is_pair, bands)):
        raise ValueError("write each band as [low, high], such as [[8.65, 8.78], [8.82, 8.85]]")
    if not 1 <= len(bands) <= MAX_BANDS:
        raise ValueError(f"{len(bands)} bands were given; the limit is 1 to {MAX_BANDS}")
    return bands


def touching_pair(bands: Iterable[Band]) -> tuple[Band, Band] | None:
    """The lowest two bands that overlap or touch."""
    for first, second in pairwise(sorted(bands)):
        if second[0] - first[1] < NARROWEST_BAND * first[1]:
            return first, second
    return None


def _separate(bands: tuple[Band, ...]) -> tuple[Band, ...]:
    ordered = tuple(sorted(map(checked_band, bands)))
    touching = touching_pair(ordered)
    if touching:
        first, second = touching
        raise ValueError(f"{list(first)} and {list(second)} overlap or touch; leave a gap, or merge them")
    return ordered


def as_tables(tables: Any) -> Any:
    """A single [table] stands for a list of one."""
    return [tables] if isinstance(tables, Mapping) else tables


def _not_too_many(typed: Any) -> Any:
    tables = as_tables(typed)
    if isinstance(tables, list | tuple) and len(tables) > MAX_TABLES:
        raise ValueError(f"{len(tables)} tables were given, and the limit is {MAX_TABLES}; merge some of them")
    return tables


def _clear_of_passbands(tables: tuple[StopbandKeys, ...], info: ValidationInfo) -> tuple[StopbandKeys, ...]:
    for table, (low, high) in product(tables, info.data.get("passbands_ghz", ())):
        stop_low, stop_high = table.ghz
        if stop_low <= high and stop_high >= low:
            raise ValueError(f"{list(table.ghz)} overlaps or touches the passband {[low, high]}; leave a gap")
    return tuple(sorted(tables, key=lambda table: table.ghz))


def _whole(order: Any) -> Any:
    return int(order) if isinstance(order, float) and order.is_integer() else order


def _a_mismatch(vswr: float) -> float:
    if not _BEST_VSWR <= vswr <= _WORST_VSWR:
        raise ValueError(f"should be from {_BEST_VSWR} to {_WORST_VSWR}, not {vswr:g}; for 1.3:1, write 1.3")
    return vswr


def return_loss_or_vswr(typed: Any, vswr: float | None) -> Any:
    """The return loss as it was typed, or as the VSWR sets it; None if there is neither."""
    if vswr is None:
        return typed
    from_vswr_db = return_loss_of(vswr)
    if typed is not None and not (isinstance(typed, float) and abs(typed - from_vswr_db) < _SAME_DB):
        raise ValueError(f"vswr = {vswr:g} already sets it, to {from_vswr_db:.2f} dB; give only one of the two")
    return from_vswr_db


Passbands = Annotated[tuple[tuple[Positive, Positive], ...], BeforeValidator(_as_pairs), AfterValidator(_separate)]
Stopbands = Annotated[
    tuple[StopbandKeys, ...],
    BeforeValidator(_not_too_many),
    AfterValidator(_clear_of_passbands),
]
Order = Annotated[int, Field(strict=True, ge=1), BeforeValidator(_whole)]
Vswr = Annotated[Number, AfterValidator(_a_mismatch)]


class _PassbandLimits(Keys):
    vswr: Vswr | None = None
    return_loss_db: ReturnLoss | None = Field(default=None, validate_default=True)
    insertion_loss_db: Loss | None = None
    ripple_db: Loss | None = None
    group_delay_variation_ns: Positive | None = None

    @field_validator("return_loss_db", mode="before")
    @classmethod
    def _or_from_vswr(cls, typed: Any, info: ValidationInfo) -> Any:
        return return_loss_or_vswr(typed, info.data.get("vswr"))


class SubbandKeys(_PassbandLimits, _BandKeys):
    """One `[[subband]]` table: limits that hold across part of a passband, besides the passband's own.

    Attributes:
        ghz: Its low and high edges, within one passband.
        vswr, return_loss_db, insertion_loss_db, ripple_db, group_delay_variation_ns: As for a filter; None is no limit.
    """

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        limits = list(_PassbandLimits.model_fields)
        if not any(getattr(self, key) for key in limits):
            raise ValueError(f"states no limit; give one or more of {', '.join(limits)}")
        return self


def lies_within(band_ghz: Band, passbands_ghz: Iterable[Band]) -> bool:
    """Whether one of the passbands holds the whole band."""
    low, high = band_ghz
    return any(start <= low and high <= stop for start, stop in passbands_ghz)


def _within_passbands(tables: tuple[SubbandKeys, ...], info: ValidationInfo) -> tuple[SubbandKeys, ...]:
    passbands_ghz = info.data.get("passbands_ghz")
    for table in tables:
        if passbands_ghz and not lies_within(table.ghz, passbands_ghz):
            listed = " or ".join(str(list(band)) for band in passbands_ghz)
            raise ValueError(f"{list(table.ghz)} must lie within one passband: {listed}")
    return tuple(sorted(tables, key=lambda table: table.ghz))


Subbands = Annotated[tuple[SubbandKeys, ...], BeforeValidator(_not_too_many), AfterValidator(_within_passbands)]


class ChannelKeys(_PassbandLimits):
    """One `[[channel]]` table of a diplexer. A key that is None is taken from the top of the spec.

    Attributes:
        passbands_ghz: What passes between the common port and this channel's.
        stopband: Its own stopbands, which it has as well as those at the top of the spec.
        subband: Its own sub-bands. It also has those at the top of the spec that lie in its passbands.
        isolation_db: Its least attenuation over the other channel's passbands, from either of the other ports.
        order, vswr, return_loss_db, insertion_loss_db, ripple_db, group_delay_variation_ns, power_w: As for a filter.
    """

    passbands_ghz: Passbands
    stopband: Stopbands = ()
    subband: Subbands = ()
    isolation_db: Attenuation | None = None
    order: Annotated[Order, Field(le=MAX_DATASHEET_ORDER)] | None = None
    power_w: Positive | None = None
