"""The spec's keys, their defaults and the checks that need no hardware."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from wgdesign._spec import catalogue
from wgdesign._spec.catalogue import Flange, Guide, Material

MAX_BANDS = 10
MAX_ORDER = 12
_HIGHEST_GHZ = 330

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NotNegative = Annotated[float, Field(strict=True, ge=0)]
Section = Literal["auto", "series", "parallel"] | tuple[int, ...]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Hardware(_Table):
    """The `[hardware]` table. Sizes that are left out scale with the guide."""

    waveguide: str | None = None
    a_mm: Annotated[Positive, Field(ge=0.5, le=1000)] | None = None
    b_mm: Positive | None = None
    material: str = "aluminium"
    conductivity_s_per_m: Annotated[Positive, Field(ge=1e5, le=1e12)] | None = None
    roughness_um: Annotated[NotNegative, Field(le=100)] = 0.0
    iris_thickness_mm: Positive | None = None
    min_wall_mm: Positive | None = None
    cutter_radius_mm: NotNegative | None = None
    flange: str | None = None

    @field_validator("waveguide", "material", "flange")
    @classmethod
    def _listed(cls, typed: str | None, info: ValidationInfo) -> str | None:
        names = {"waveguide": [*catalogue.guides()], "material": [*catalogue.materials()]}
        allowed = names.get(info.field_name or "", [*catalogue.flanges(), "plain"])
        return None if typed is None else catalogue.standard_name(typed, allowed)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.a_mm is None) != (self.b_mm is None):
            raise ValueError("a custom guide needs both a_mm and b_mm")
        if self.a_mm and self.b_mm:
            if self.waveguide:
                raise ValueError("give waveguide, or a_mm and b_mm, but not both")
            if not 0.05 * self.a_mm <= self.b_mm <= 0.51 * self.a_mm:
                raise ValueError(f"b_mm must be from {0.05 * self.a_mm:g} to {self.a_mm / 2:g}, half of a_mm")
        if self.flange not in (None, "plain") and catalogue.flanges()[self.flange].waveguide != self.guide.name:
            raise ValueError(f'flange {self.flange} does not fit {self.guide.name}; leave it out, or use "plain"')
        if self.iris_thickness_mm and self.min_wall_mm and self.iris_thickness_mm < self.min_wall_mm:
            raise ValueError(f"iris_thickness_mm must be at least min_wall_mm, {self.min_wall_mm:g}")
        return self

    @property
    def guide(self) -> Guide:
        if self.a_mm and self.b_mm:
            return catalogue.custom_guide(self.a_mm, self.b_mm)
        return catalogue.guides()[self.waveguide or "WR-90"]

    @property
    def metal(self) -> Material:
        listed = catalogue.materials()[self.material]
        return listed._replace(conductivity_s_per_m=self.conductivity_s_per_m or listed.conductivity_s_per_m)

    @property
    def flange_pattern(self) -> Flange | None:
        fitting = (flange for flange in catalogue.flanges().values() if flange.waveguide == self.guide.name)
        return next((flange for flange in fitting if self.flange in (None, flange.name)), None)

    def _scaled_mm(self, wr90_mm: float) -> float:
        return max(round(wr90_mm * self.guide.scale / 0.05) / 20, 0.05)

    @property
    def wall_mm(self) -> float:
        return self.min_wall_mm or min(self._scaled_mm(1.0), self.iris_thickness_mm or float("inf"))

    @property
    def thickness_mm(self) -> float:
        return self.iris_thickness_mm or max(self._scaled_mm(2.0), self.wall_mm)

    @property
    def radius_mm(self) -> float:
        return self._scaled_mm(1.0) if self.cutter_radius_mm is None else self.cutter_radius_mm


class Margin(_Table):
    """The `[margin]` table: what to design to beyond the spec, so that machining errors have room."""

    return_loss_db: Annotated[NotNegative, Field(le=10)] = 0.0
    frequency_mhz: NotNegative = 0.0


class Spec(_Table):
    """A multi-passband filter. `order` is per passband, and `zeros` are those of the low-pass prototype."""

    format_version: Literal[1] = 1
    name: Annotated[str, Field(max_length=200)] = "Filter"
    passbands_ghz: tuple[tuple[Positive, Positive], ...]
    order: Annotated[int, Field(strict=True, ge=1, le=MAX_ORDER)]
    return_loss_db: Annotated[Number, Field(ge=3, le=50)]
    zeros: tuple[Number, ...] = ()
    section: Section = "auto"
    hardware: Hardware = Hardware()
    margin: Margin = Margin()

    @field_validator("passbands_ghz", mode="before")
    @classmethod
    def _pairs(cls, bands: Any) -> Any:
        listed = isinstance(bands, list | tuple)
        if listed and len(bands) == 2 and all(isinstance(edge, int | float) for edge in bands):
            return [bands]
        if not listed or not all(isinstance(band, list | tuple) and len(band) == 2 for band in bands):
            raise ValueError("write each band as [low, high], such as [[8.65, 8.78], [8.82, 8.85]]")
        if not 1 <= len(bands) <= MAX_BANDS:
            raise ValueError(f"{len(bands)} bands were given; the limit is 1 to {MAX_BANDS}")
        return bands

    @field_validator("passbands_ghz")
    @classmethod
    def _separate(cls, bands: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        ordered = tuple(sorted((min(band), max(band)) for band in bands))
        if (top := max(high for _, high in ordered)) > _HIGHEST_GHZ:
            unit, factor = ("Hz", 1e9) if top > 1e8 else ("kHz", 1e6) if top > 1e6 else ("MHz", 1e3)
            raise ValueError(f"{top:g} looks like {unit}; the unit is GHz, so write {top / factor:g}")
        for low, high in ordered:
            if high - low < 1e-5 * high:
                raise ValueError(f"[{low:g}, {high:g}] has no width; give two different edges")
        for first, second in pairwise(ordered):
            if second[0] - first[1] < 1e-5 * first[1]:
                raise ValueError(f"{list(first)} and {list(second)} overlap or touch; leave a gap, or merge them")
        return ordered

    @field_validator("order", mode="before")
    @classmethod
    def _whole(cls, order: Any) -> Any:
        return int(order) if isinstance(order, float) and order.is_integer() else order

    @field_validator("zeros")
    @classmethod
    def _outside_the_band(cls, zeros: tuple[float, ...], info: ValidationInfo) -> tuple[float, ...]:
        for zero in zeros:
            if abs(zero) < 1.001:
                raise ValueError(f"{zero:g} is inside the prototype's passband, -1 to 1; use a value such as 1.5")
        order = info.data.get("order", MAX_ORDER)
        if zeros and len(zeros) > order - 2:
            raise ValueError(f"{len(zeros)} zeros need order {len(zeros) + 2} or more, and order is {order}")
        return tuple(sorted(zeros))

    @field_validator("section", mode="before")
    @classmethod
    def _branches(cls, section: Any, info: ValidationInfo) -> Any:
        if isinstance(section, str) and section.strip().lower() in ("auto", "series", "parallel"):
            return section.strip().lower()
        if not isinstance(section, list | tuple) or not all(type(size) is int and size > 0 for size in section):
            raise ValueError('use "auto", "series", "parallel", or a list of branch lengths such as [2, 2]')
        if "passbands_ghz" in info.data and sum(section) != (needed := len(info.data["passbands_ghz"]) - 1):
            raise ValueError(f"the branch lengths must add up to {needed}, one less than the number of bands")
        return section

    @field_validator("margin")
    @classmethod
    def _leaves_gaps(cls, margin: Margin, info: ValidationInfo) -> Margin:
        edges = [edge for band in info.data.get("passbands_ghz", ()) for edge in band]
        most_mhz = min((250 * (high - low) for low, high in pairwise(edges)), default=float("inf"))
        if margin.frequency_mhz > most_mhz:
            raise ValueError(f"frequency_mhz can be at most {most_mhz:.3g}, a quarter of the narrowest band or gap")
        return margin

    @property
    def span_ghz(self) -> float:
        """From the lowest band edge to the highest."""
        return self.passbands_ghz[-1][1] - self.passbands_ghz[0][0]

    @property
    def centre_ghz(self) -> float:
        """The geometric centre of one band; the middle of the span for several, as in the paper."""
        low, high = self.passbands_ghz[0][0], self.passbands_ghz[-1][1]
        return (low * high) ** 0.5 if len(self.passbands_ghz) == 1 else (low + high) / 2

    @property
    def judged_ghz(self) -> tuple[float, float]:
        """The range that the acceptance rule covers: half the span beyond each outer edge."""
        return self.passbands_ghz[0][0] - self.span_ghz / 2, self.passbands_ghz[-1][1] + self.span_ghz / 2
