"""The spec's keys, their defaults and the checks that need no hardware."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from wgdesign._common.modes import JUDGED_RANGE
from wgdesign._common.text import counted
from wgdesign._common.units import Band, Medium
from wgdesign._spec.bands import Bands
from wgdesign._spec.envelope import PortKeys
from wgdesign._spec.fixed import FixedSizes
from wgdesign._spec.hardware import Hardware, with_default_cutter
from wgdesign._spec.keys import Keys, NotNegative, Number, Positive
from wgdesign._spec.matrix import MatrixKeys, as_matrix_table
from wgdesign._spec.tables import (
    MAX_DATASHEET_ORDER,
    Attenuation,
    ChannelKeys,
    ExistingPart,
    Loss,
    Order,
    Passbands,
    ReturnLoss,
    Stopbands,
    Subbands,
    Vswr,
    as_tables,
    return_loss_or_vswr,
    touching_pair,
)
from wgdesign.solver._loss import DRAWN_AT_C

ON_THE_AXIS = 1e-3  # a zero with a smaller imaginary part is a notch at a real frequency
NEAREST_ZERO = 1.001  # such a zero must lie beyond the prototype's band edge, which is 1
SectionChoice = Literal["auto", "series", "parallel"] | tuple[int, ...]

MAX_ORDER = 12
_KEYS_OF_ZEROS = ("zeros", "zeros_ghz", "zeros_mhz")
_HIGHEST_M = 30_000  # higher up, the air is so thin that its breakdown field no longer follows its density

_LOWEST_KPA, _HIGHEST_KPA = 1.2, 500  # from that at 30 km, to five atmospheres
COLDEST_C, HOTTEST_C = -273, 300
Celsius = Annotated[Number, Field(ge=COLDEST_C, le=HOTTEST_C)]


class Environment(Keys):
    """The `[environment]` table.

    Attributes:
        temperature_c: The coldest and the hottest in service. Dimensions are drawn at 20 C.
        medium: "air" or "vacuum".
        altitude_m: The highest in service, where the air is thinnest.
        pressure_kpa: The absolute pressure in a sealed guide, in place of `altitude_m`.
    """

    temperature_c: tuple[Celsius, Celsius] = (DRAWN_AT_C, DRAWN_AT_C)
    medium: Literal["air", "vacuum"] = "air"
    altitude_m: Annotated[Number, Field(ge=0, le=_HIGHEST_M)] = 0.0
    pressure_kpa: Annotated[Number, Field(ge=_LOWEST_KPA, le=_HIGHEST_KPA)] | None = None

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
        for key in ("altitude_m", "pressure_kpa"):
            if getattr(self, key) and self.medium == Medium.VACUUM:
                raise ValueError(f'{key} means nothing with medium = "vacuum"; leave one of them out')
        if self.altitude_m and self.pressure_kpa:
            raise ValueError("give pressure_kpa for a sealed guide, or altitude_m for an open one, but not both")
        return self

    @property
    def refractive_index(self) -> float:
        return Medium(self.medium).index_at(self.pressure_kpa)


def _zero(typed: Any) -> float | complex:
    """A number, or text such as "0.9j" or "0.3 - 0.9j"."""
    try:
        value = complex(typed.lower().replace(" ", "").replace("i", "j") if isinstance(typed, str) else typed)
    except (TypeError, ValueError):
        value = complex("nan")
    if isinstance(typed, bool) or not abs(value) < 1e6:  # further out, a zero is as good as none
        raise ValueError(f'{repr(typed)[:30]} is no finite number; write a real zero as 1.5, a complex one as "0.9j"')
    return value if value.imag else value.real


def _prototype_zeros(zeros_ghz: Sequence[float], band_ghz: Band) -> tuple[float, ...]:
    """Omega = (f/f0 - f0/f) f0 / bandwidth, with f0 the band's geometric centre."""
    low, high = band_ghz
    return tuple((f_ghz - low * high / f_ghz) / (high - low) for f_ghz in zeros_ghz)


class Margin(Keys):
    """The `[margin]` table: what to design to beyond the spec, so that machining errors have room.

    Attributes:
        return_loss_db: Added to the spec's.
        frequency_mhz: How far the response may shift either way.
        insertion_loss_db: Taken off each limit on insertion loss.
        rejection_db: Added to each rejection and isolation.
    """

    return_loss_db: Annotated[NotNegative, Field(le=10)] = 0.0
    frequency_mhz: NotNegative = 0.0
    insertion_loss_db: NotNegative = 0.0
    rejection_db: Annotated[NotNegative, Field(le=30)] = 0.0


class Spec(Keys):
    """What a part must do, with the keys of a spec file as attributes (docs/reference.md).

    With a `stopband` it is a datasheet spec, in which `order` and `zeros` are chosen unless given, and `all_pole`
    says that `zeros = []` was given. Without one it is a spec by order. `order` is per passband, and `zeros` are those
    of the low-pass prototype. Where `vswr` is given, `return_loss_db` follows from it, and `zeros` likewise from
    `zeros_ghz`. With a `matrix` there is no `order`. Values that were typed in MHz or inches are held in GHz and mm.

    `fixed` holds (name, mm) pairs, in the order of their names.

    With a `channel` it is a diplexer's datasheet, and `passbands_ghz` holds those of both channels. If only the
    channels state a return loss, `return_loss_db` is the lower of theirs.
    """

    format_version: Literal[1] = 1
    name: Annotated[str, Field(max_length=200)] = "Filter"
    part_number: Annotated[str, Field(max_length=40)] | None = None
    channel: tuple[ChannelKeys, ...] = ()
    passbands_ghz: Passbands = Field(default=None, validate_default=True)
    stopband: Stopbands = ()
    subband: Subbands = ()
    part: ExistingPart | None = None
    matrix: Annotated[MatrixKeys | None, BeforeValidator(as_matrix_table)] = None
    order: Order | None = Field(default=None, validate_default=True)
    vswr: Vswr | None = None
    return_loss_db: ReturnLoss = Field(default=None, validate_default=True)
    isolation_db: Attenuation | None = Field(default=None, validate_default=True)
    insertion_loss_db: Loss | None = None
    ripple_db: Loss | None = None
    group_delay_variation_ns: Positive | None = None
    max_length_mm: Positive | None = None
    max_width_mm: Positive | None = None
    port: Annotated[tuple[PortKeys, ...], BeforeValidator(as_tables)] = ()
    power_w: Positive | None = None
    zeros_ghz: tuple[Positive, ...] | None = None
    zeros: tuple[Any, ...] = Field(default=(), validate_default=True)
    all_pole: StrictBool = False
    section: SectionChoice = "auto"
    environment: Environment = Environment()
    hardware: Hardware = Field(default=Hardware(), validate_default=True)
    margin: Margin = Margin()
    fixed: FixedSizes = ()

    @model_validator(mode="before")
    @classmethod
    def _no_zeros_means_all_pole(cls, keys: Any) -> Any:
        is_empty = isinstance(keys, Mapping) and any(keys.get(key) in ([], ()) for key in _KEYS_OF_ZEROS)
        return {"all_pole": True, **keys} if is_empty else keys

    @field_validator("all_pole")
    @classmethod
    def _only_where_zeros_are_chosen(cls, all_pole: bool, info: ValidationInfo) -> bool:
        is_datasheet = bool(info.data.get("stopband") or info.data.get("channel"))
        return all_pole and is_datasheet and not info.data.get("zeros")

    @field_validator("channel", mode="before")
    @classmethod
    def _two_tables(cls, typed: Any) -> Any:
        tables = as_tables(typed)
        if isinstance(tables, list | tuple) and len(tables) not in (0, 2):
            raise ValueError(
                f"a diplexer has two [[channel]] tables, not {len(tables)}; a filter has none, and gives its "
                "passbands_ghz at the top of the file"
            )
        return tables

    @field_validator("channel")
    @classmethod
    def _apart(cls, channels: tuple[ChannelKeys, ...]) -> tuple[ChannelKeys, ...]:
        touching = touching_pair(band for channel in channels for band in channel.passbands_ghz)
        if touching:
            first, second = touching
            raise ValueError(f"the two channels overlap or touch, at {list(first)} and {list(second)}; leave a gap")
        return channels

    @field_validator("passbands_ghz", mode="before")
    @classmethod
    def _or_from_channels(cls, typed: Any, info: ValidationInfo) -> Any:
        channels = info.data.get("channel")
        if channels and typed is not None:
            raise ValueError("is given both at the top of the file and in a [[channel]]; keep it only in the channels")
        if channels:
            return [band for channel in channels for band in channel.passbands_ghz]
        if typed is None:
            raise ValueError("this key is required")
        return typed

    @field_validator("part", "matrix", "zeros_ghz", "zeros", "section")
    @classmethod
    def _of_a_filter(cls, value: Any, info: ValidationInfo) -> Any:
        if info.data.get("channel") and value not in (None, (), "auto"):
            raise ValueError("is only for a filter, and cannot be given with [[channel]] tables")
        return value

    @field_validator("matrix")
    @classmethod
    def _not_of_a_part(cls, matrix: MatrixKeys | None, info: ValidationInfo) -> MatrixKeys | None:
        if matrix and info.data.get("part"):
            raise ValueError("is for a part that is to be designed, and cannot be given with a [part] that exists")
        return matrix

    @field_validator("zeros_ghz", "zeros", "section")
    @classmethod
    def _not_with_a_matrix(cls, value: Any, info: ValidationInfo) -> Any:
        if info.data.get("matrix") and value not in (None, (), "auto"):
            raise ValueError("the [matrix] sets this already; leave it out")
        return value

    @field_validator("order")
    @classmethod
    def _order(cls, order: int | None, info: ValidationInfo) -> int | None:
        matrix = info.data.get("matrix")
        if matrix:
            count = matrix.resonator_count
            if order and count not in (order, order * len(info.data.get("passbands_ghz", ()))):
                raise ValueError(f"the [matrix] has {counted(count, 'resonator')}; leave order out")
            return None
        part = info.data.get("part")
        if part:
            cavities = len(part.cavity_lengths_mm)
            if len(info.data.get("passbands_ghz", ())) > 1:
                raise ValueError("an inline [part] has one passband; give only that one")
            if order not in (None, cavities):
                raise ValueError(f"[part] has {cavities} cavities; leave order out")
            return cavities
        is_datasheet = bool(info.data.get("stopband") or info.data.get("channel"))
        if order is None and not is_datasheet:
            raise ValueError(
                "this key is required, unless a [[stopband]] lets wgdesign choose it or a [matrix] sets it"
            )
        most = MAX_DATASHEET_ORDER if is_datasheet else MAX_ORDER
        if order and order > most:
            raise ValueError(f"should be at most {most}, not {order}")
        return order

    @field_validator("return_loss_db", mode="before")
    @classmethod
    def _or_from_vswr(cls, typed: Any, info: ValidationInfo) -> Any:
        stated = return_loss_or_vswr(typed, info.data.get("vswr"))
        if stated is not None:
            return stated
        of_channels_db = [channel.return_loss_db for channel in info.data.get("channel", ())]
        if not of_channels_db:
            raise ValueError("this key is required, or vswr in its place")
        if None in of_channels_db:
            raise ValueError("this key is required, or vswr in its place: at the top of the file, or in each channel")
        return min(of_channels_db)

    @field_validator("isolation_db")
    @classmethod
    def _of_a_diplexer(cls, isolation_db: float | None, info: ValidationInfo) -> float | None:
        channels = info.data.get("channel", ())
        if isolation_db and not channels:
            raise ValueError("is only for a diplexer, with two [[channel]] tables; a filter has [[stopband]] tables")
        if isolation_db is None and any(channel.isolation_db is None for channel in channels):
            raise ValueError("a diplexer needs this key: at the top of the file, or in each [[channel]]")
        return isolation_db

    @field_validator("max_length_mm", "max_width_mm", "port")
    @classmethod
    def _of_a_new_part(cls, value: Any, info: ValidationInfo) -> Any:
        if value and info.data.get("part"):
            raise ValueError("cannot be judged for a [part], whose table gives neither its port guides nor its body")
        return value

    @field_validator("fixed")
    @classmethod
    def _of_a_part_to_optimise(cls, fixed: FixedSizes, info: ValidationInfo) -> FixedSizes:
        if fixed and info.data.get("part"):
            raise ValueError("is for a part that is to be optimised, and a [part] keeps all its dimensions")
        return fixed

    @field_validator("port")
    @classmethod
    def _one_for_each_port(cls, tables: tuple[PortKeys, ...], info: ValidationInfo) -> tuple[PortKeys, ...]:
        kind, count = ("a diplexer", 3) if info.data.get("channel") else ("a filter", 2)
        if len(tables) not in (0, count):
            raise ValueError(f"{kind} has {count} ports, so give {count} [[port]] tables in their order, or none")
        if tables and any(tables[0].at_mm or ()):
            raise ValueError("places are measured from port 1, so leave at_mm out of the first table")
        return tables

    @field_validator("zeros_ghz")
    @classmethod
    def _beside_one_band(cls, zeros_ghz: tuple[float, ...] | None, info: ValidationInfo) -> tuple[float, ...] | None:
        if not (zeros_ghz and "passbands_ghz" in info.data):
            return None
        (low, high), *others = info.data["passbands_ghz"]
        if others:
            raise ValueError("is only for one band; with several, each of zeros gives one zero beside every band")
        for zero_ghz, zero in zip(zeros_ghz, _prototype_zeros(zeros_ghz, (low, high)), strict=True):
            if abs(zero) < NEAREST_ZERO:
                raise ValueError(f"{zero_ghz:g} GHz is in the passband, {low:g} to {high:g} GHz, or at its edge")
            if not low / 2 < zero_ghz < 2 * high:
                raise ValueError(f"{zero_ghz:g} GHz is over an octave from the passband; check its unit")
        if len(zeros_ghz) > (order := info.data.get("order") or MAX_DATASHEET_ORDER):
            raise ValueError(f"{len(zeros_ghz)} zeros need order {len(zeros_ghz)} or more, and order is {order}")
        return tuple(sorted(zeros_ghz))

    @field_validator("zeros")
    @classmethod
    def _outside_the_band(cls, typed: tuple[Any, ...], info: ValidationInfo) -> tuple[float | complex, ...]:
        if info.data.get("zeros_ghz"):
            if typed:
                raise ValueError("zeros_ghz gives them already; give only one of the two")
            typed = _prototype_zeros(info.data["zeros_ghz"], info.data["passbands_ghz"][0])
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
        is_datasheet = bool(info.data.get("stopband") or info.data.get("channel")) and not info.data.get("part")
        return with_default_cutter(hardware, stiff=is_datasheet)

    @field_validator("margin")
    @classmethod
    def _leaves_gaps(cls, margin: Margin, info: ValidationInfo) -> Margin:
        if "passbands_ghz" in info.data:
            most_mhz = 1e3 * 0.25 * Bands(info.data["passbands_ghz"]).narrowest_ghz  # half of each gap is left
            if margin.frequency_mhz > most_mhz:
                raise ValueError(f"frequency_mhz can be at most {most_mhz:.3g}, a quarter of the narrowest band or gap")
        return margin

    @field_validator("margin")
    @classmethod
    def _leaves_some_loss(cls, margin: Margin, info: ValidationInfo) -> Margin:
        channels = info.data.get("channel", ())
        subbands = [*info.data.get("subband", ()), *(table for own in channels for table in own.subband)]
        at_the_top_db = info.data.get("insertion_loss_db")
        limits_db = [own.insertion_loss_db or at_the_top_db for own in channels] or [at_the_top_db]
        limits_db += [table.insertion_loss_db for table in subbands]
        least_db = min(filter(None, limits_db), default=None)
        if margin.insertion_loss_db and least_db is None:
            raise ValueError("insertion_loss_db is a margin on a limit, and the spec has none on insertion loss")
        if least_db and margin.insertion_loss_db >= least_db:
            raise ValueError(f"insertion_loss_db is taken off the limit of {least_db:g} dB, so it must be less")
        return margin

    @model_serializer(mode="wrap")
    def _as_typed(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """The keys in a form that can be read as a spec again."""
        unused = ["passbands_ghz" if self.channel else "channel", "zeros" if self.zeros_ghz else "zeros_ghz"]
        return {key: value for key, value in serialise(self).items() if key not in unused}

    @property
    def span_ghz(self) -> float:
        """The span from the lowest band edge to the highest."""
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
        return (bottom_ghz if bands.stopbands_ghz and low < bottom_ghz < bands.edges_ghz[0] else low), high


def bands_of(spec: Spec) -> Bands:
    """A spec's bands. In a diplexer, each passband is also a stopband of the other channel."""
    stopbands_ghz = [table.ghz for table in spec.stopband]
    for channel in spec.channel:
        stopbands_ghz += [*channel.passbands_ghz, *(table.ghz for table in channel.stopband)]
    return Bands(spec.passbands_ghz, tuple(sorted(stopbands_ghz)), tuple(own.passbands_ghz for own in spec.channel))
