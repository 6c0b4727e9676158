"""The spec's keys, their defaults and the checks that need no hardware."""

from collections.abc import Mapping
from itertools import pairwise, product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from wgdesign._common.modes import JUDGED_RANGE
from wgdesign._common.units import Band, Medium, return_loss_of
from wgdesign._solver.condition import DRAWN_AT_C
from wgdesign._spec.aim import NEAREST_ZERO, ON_THE_AXIS, SectionChoice
from wgdesign._spec.bands import Bands
from wgdesign._spec.existing import ExistingPart
from wgdesign._spec.fields import NARROWEST_BAND, Keys, NotNegative, Number, Positive, checked_band, is_pair
from wgdesign._spec.hardware import Hardware, with_default_cutter

MAX_BANDS = 10
MAX_ORDER = 12
MAX_DATASHEET_ORDER = 20
MAX_STOPBANDS = 100
_LARGEST_ZERO = 1e6  # in prototype frequency: further out, a zero is as good as none
_MOST_MARGIN = 0.25  # of the narrowest band or gap, so that widening its neighbours leaves half of it
_HIGHEST_M = 30_000  # higher up, the air is so thin that its breakdown field no longer follows its density
_BEST_VSWR, _WORST_VSWR = 1.0064, 5.8  # return losses of 50 and 3 dB
_SAME_DB = 1e-9  # a stored spec holds both its vswr and the return loss that follows from it

COLDEST_C, HOTTEST_C = -273, 300
Celsius = Annotated[Number, Field(ge=COLDEST_C, le=HOTTEST_C)]


class StopbandKeys(Keys):
    """One `[[stopband]]` table.

    Attributes:
        ghz: Its low and high edges, from 0 to four times the guide's cut-off.
        rejection_db: The least attenuation across it.
    """

    ghz: tuple[NotNegative, NotNegative]
    rejection_db: Annotated[Number, Field(ge=1, le=150)]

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


class Environment(Keys):
    """The `[environment]` table.

    Attributes:
        temperature_c: The coldest and the hottest in service. Dimensions are drawn at 20 C.
        medium: "air" or "vacuum".
        altitude_m: The highest in service, where the air is thinnest.
    """

    temperature_c: tuple[Celsius, Celsius] = (DRAWN_AT_C, DRAWN_AT_C)
    medium: Literal["air", "vacuum"] = "air"
    altitude_m: Annotated[Number, Field(ge=0, le=_HIGHEST_M)] = 0.0

    @field_validator("temperature_c", mode="before")
    @classmethod
    def _one_or_two(cls, typed: Any) -> Any:
        ends = typed if isinstance(typed, list | tuple) else [typed]
        if len(ends) not in (1, 2):
            raise ValueError("write the range as [coldest, hottest], such as [-20, 60]")
        return [ends[0], ends[-1]]

    @field_validator("temperature_c")
    @classmethod
    def _rising(cls, ends: Band) -> Band:
        return min(ends), max(ends)

    @field_validator("medium", mode="before")
    @classmethod
    def _any_case(cls, typed: Any) -> Any:
        return typed.strip().lower() if isinstance(typed, str) else typed

    @model_validator(mode="after")
    def _has_air_to_thin(self) -> Self:
        if self.altitude_m and self.medium == Medium.VACUUM:
            raise ValueError('altitude_m means nothing with medium = "vacuum"; leave one of them out')
        return self

    @property
    def refractive_index(self) -> float:
        return Medium(self.medium).refractive_index


def _zero(typed: Any) -> float | complex:
    """A number, or text such as "0.9j" or "0.3 - 0.9j"."""
    try:
        value = complex(typed.lower().replace(" ", "").replace("i", "j") if isinstance(typed, str) else typed)
    except (TypeError, ValueError):
        value = complex("nan")
    if isinstance(typed, bool) or not abs(value) < _LARGEST_ZERO:
        raise ValueError(f'{repr(typed)[:30]} is no finite number; write a real zero as 1.5, a complex one as "0.9j"')
    return value if value.imag else value.real


class Margin(Keys):
    """The `[margin]` table: what to design to beyond the spec, so that machining errors have room.

    Attributes:
        return_loss_db: Added to the spec's.
        frequency_mhz: How far the response may shift either way.
    """

    return_loss_db: Annotated[NotNegative, Field(le=10)] = 0.0
    frequency_mhz: NotNegative = 0.0


class Spec(Keys):
    """What a filter must do, with the keys of a spec file as attributes (docs/reference.md).

    With a `stopband` it is a datasheet spec, in which `order` and `zeros` are chosen unless given. Without one it is
    a spec by order. `order` is per passband, and `zeros` are those of the low-pass prototype. Where `vswr` is given,
    `return_loss_db` follows from it. Values that were typed in MHz or inches are held in GHz and mm.
    """

    format_version: Literal[1] = 1
    name: Annotated[str, Field(max_length=200)] = "Filter"
    passbands_ghz: tuple[tuple[Positive, Positive], ...]
    stopband: Annotated[tuple[StopbandKeys, ...], Field(max_length=MAX_STOPBANDS)] = ()
    part: ExistingPart | None = None
    order: Annotated[int, Field(strict=True, ge=1)] | None = Field(default=None, validate_default=True)
    vswr: Number | None = None
    return_loss_db: Annotated[Number, Field(ge=3, le=50)] = Field(default=None, validate_default=True)
    insertion_loss_db: Annotated[Positive, Field(le=30)] | None = None
    ripple_db: Annotated[Positive, Field(le=30)] | None = None
    group_delay_variation_ns: Positive | None = None
    max_length_mm: Positive | None = None
    power_w: Positive | None = None
    zeros: tuple[Any, ...] = ()
    section: SectionChoice = "auto"
    environment: Environment = Environment()
    hardware: Hardware = Field(default=Hardware(), validate_default=True)
    margin: Margin = Margin()

    @field_validator("passbands_ghz", mode="before")
    @classmethod
    def _pairs(cls, bands: Any) -> Any:
        if is_pair(bands) and all(isinstance(edge, int | float) for edge in bands):
            return [bands]
        if not isinstance(bands, list | tuple) or not all(map(is_pair, bands)):
            raise ValueError("write each band as [low, high], such as [[8.65, 8.78], [8.82, 8.85]]")
        if not 1 <= len(bands) <= MAX_BANDS:
            raise ValueError(f"{len(bands)} bands were given; the limit is 1 to {MAX_BANDS}")
        return bands

    @field_validator("passbands_ghz")
    @classmethod
    def _separate(cls, bands: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        ordered = tuple(sorted(map(checked_band, bands)))
        for first, second in pairwise(ordered):
            if second[0] - first[1] < NARROWEST_BAND * first[1]:
                raise ValueError(f"{list(first)} and {list(second)} overlap or touch; leave a gap, or merge them")
        return ordered

    @field_validator("order", mode="before")
    @classmethod
    def _whole(cls, order: Any) -> Any:
        return int(order) if isinstance(order, float) and order.is_integer() else order

    @field_validator("order")
    @classmethod
    def _order(cls, order: int | None, info: ValidationInfo) -> int | None:
        part = info.data.get("part")
        if part:
            cavities = len(part.cavity_lengths_mm)
            if len(info.data.get("passbands_ghz", ())) > 1:
                raise ValueError("an inline [part] has one passband; give only that one")
            if order not in (None, cavities):
                raise ValueError(f"[part] has {cavities} cavities; leave order out")
            return cavities
        is_datasheet = bool(info.data.get("stopband"))
        if order is None and not is_datasheet:
            raise ValueError("this key is required, unless a [[stopband]] lets wgdesign choose it")
        most = MAX_DATASHEET_ORDER if is_datasheet else MAX_ORDER
        if order and order > most:
            raise ValueError(f"should be at most {most}, not {order}")
        return order

    @field_validator("vswr")
    @classmethod
    def _a_mismatch(cls, vswr: float | None) -> float | None:
        if vswr is not None and not _BEST_VSWR <= vswr <= _WORST_VSWR:
            raise ValueError(f"should be from {_BEST_VSWR} to {_WORST_VSWR}, not {vswr:g}; for 1.3:1, write 1.3")
        return vswr

    @field_validator("return_loss_db", mode="before")
    @classmethod
    def _or_from_vswr(cls, typed: Any, info: ValidationInfo) -> Any:
        vswr = info.data.get("vswr")
        if vswr is None:
            if typed is None:
                raise ValueError("this key is required, or vswr in its place")
            return typed
        from_vswr_db = return_loss_of(vswr)
        if typed is not None and not (isinstance(typed, float) and abs(typed - from_vswr_db) < _SAME_DB):
            raise ValueError(f"vswr = {vswr:g} already sets it, to {from_vswr_db:.2f} dB; give only one of the two")
        return from_vswr_db

    @field_validator("max_length_mm")
    @classmethod
    def _of_a_new_part(cls, length_mm: float | None, info: ValidationInfo) -> float | None:
        if length_mm and info.data.get("part"):
            raise ValueError("cannot be judged for a [part], whose table does not give the length of its port guides")
        return length_mm

    @field_validator("stopband", mode="before")
    @classmethod
    def _one_table(cls, tables: Any) -> Any:
        return [tables] if isinstance(tables, Mapping) else tables

    @field_validator("stopband")
    @classmethod
    def _clear_of_passbands(cls, tables: tuple[StopbandKeys, ...], info: ValidationInfo) -> tuple[StopbandKeys, ...]:
        for table, (low, high) in product(tables, info.data.get("passbands_ghz", ())):
            stop_low, stop_high = table.ghz
            if stop_low <= high and stop_high >= low:
                raise ValueError(f"{list(table.ghz)} overlaps or touches the passband {[low, high]}; leave a gap")
        return tuple(sorted(tables, key=lambda table: table.ghz))

    @field_validator("zeros")
    @classmethod
    def _outside_the_band(cls, typed: tuple[Any, ...], info: ValidationInfo) -> tuple[float | complex, ...]:
        zeros = [_zero(zero) for zero in typed]
        for zero in zeros:
            if abs(zero.imag) < ON_THE_AXIS and abs(zero) < NEAREST_ZERO:
                raise ValueError(f"{zero:g} is inside the prototype's passband, -1 to 1; use a value such as 1.5")
            if zeros.count(zero) != zeros.count(zero.conjugate()):
                raise ValueError(f'a complex zero needs its conjugate; add "{zero.conjugate():g}"')
        order = info.data.get("order") or MAX_DATASHEET_ORDER
        if len(zeros) > order:
            raise ValueError(f"{len(zeros)} zeros need order {len(zeros)} or more, and order is {order}")
        return tuple(sorted(zeros, key=lambda zero: (zero.real, zero.imag)))

    @field_validator("section", mode="before")
    @classmethod
    def _branches(cls, section: Any, info: ValidationInfo) -> Any:
        if isinstance(section, str) and section.strip().lower() in ("auto", "series", "parallel"):
            return section.strip().lower()
        if not isinstance(section, list | tuple) or not all(type(size) is int and size > 0 for size in section):
            raise ValueError('use "auto", "series", "parallel", or a list of branch lengths such as [2, 2]')
        if "passbands_ghz" in info.data:  # or else they were refused, which is the error to report
            notches = len(info.data["passbands_ghz"]) - 1
            if sum(section) != notches:
                raise ValueError(f"the branch lengths must add up to {notches}, one less than the number of bands")
        return section

    @field_validator("hardware")
    @classmethod
    def _default_cutter(cls, hardware: Hardware, info: ValidationInfo) -> Hardware:
        """A part that exists, and the paper's parts by order, keep the slender cutter that they have always had."""
        is_datasheet = bool(info.data.get("stopband")) and not info.data.get("part")
        return with_default_cutter(hardware, stiff=is_datasheet)

    @field_validator("margin")
    @classmethod
    def _leaves_gaps(cls, margin: Margin, info: ValidationInfo) -> Margin:
        if "passbands_ghz" in info.data:
            most_mhz = 1e3 * _MOST_MARGIN * Bands(info.data["passbands_ghz"]).narrowest_ghz
            if margin.frequency_mhz > most_mhz:
                raise ValueError(f"frequency_mhz can be at most {most_mhz:.3g}, a quarter of the narrowest band or gap")
        return margin

    @property
    def span_ghz(self) -> float:
        """From the lowest band edge to the highest."""
        return Bands(self.passbands_ghz).span_ghz

    @property
    def centre_ghz(self) -> float:
        """The geometric centre of one band; the middle of the span for several, as in the paper."""
        return Bands(self.passbands_ghz).centre_ghz

    @property
    def judged_ghz(self) -> tuple[float, float]:
        """The range that is judged: every band of a datasheet spec, or by order half the span beyond each edge.

        A stopband that starts below the guide's cut-off is judged from just above that.
        """
        bands = bands_of(self)
        low, high = bands.judged_ghz
        bottom_ghz = JUDGED_RANGE.bottom_ghz(self.hardware.guide.a_mm)
        return (bottom_ghz if self.stopband and low < bottom_ghz < bands.edges_ghz[0] else low), high


def bands_of(spec: Spec) -> Bands:
    return Bands(spec.passbands_ghz, tuple(table.ghz for table in spec.stopband))
