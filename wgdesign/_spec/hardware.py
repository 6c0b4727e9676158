"""The spec's `[hardware]` table."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, PrivateAttr, Tag, ValidationInfo, field_validator, model_validator

from wgdesign._spec import catalogue
from wgdesign._spec.catalogue import Flange, Guide, Material
from wgdesign._spec.flange_keys import OwnFlange, Seal
from wgdesign._spec.keys import Keys, NotNegative, Number, Positive

# The default sizes in WR-90. They scale with the guide, in steps that a shop's cutters and gauges come in.
_WALL_MM = 1.0
_IRIS_THICKNESS_MM = 2.0
_CUTTER_RADIUS_MM = 1.0
_STEPS_PER_MM = 20

# A datasheet's default cutter is chosen by the pocket's depth. A longer one bends, and leaves the walls out of true.
_END_MILLS_MM = (
    0.2,
    0.3,
    0.4,
    0.5,
    0.6,
    0.8,
    1,
    1.2,
    1.5,
    2,
    2.5,
    3,
    4,
    5,
    6,
    8,
    10,
    12,
    16,
    20,
    25,
    32,
)  # stock sizes

_FINISHES_UM = (50.0, 25.0, 12.5, 6.3, 3.2, 2.4, 1.6, 1.2, 0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.0)
LOWEST_Q_FRACTION = 0.05  # with more resistance than this gives, loss is no longer a small perturbation
_FLATTEST = 0.05  # b over a
_TALLEST = 0.51  # a little over a half, for sizes that were rounded; a taller guide carries TE01 before TE20


BY_NAME, BY_TABLE = "by name", "by table"
FlangeChoice = Annotated[
    Annotated[str, Tag(BY_NAME)] | Annotated[OwnFlange, Tag(BY_TABLE)],
    Discriminator(lambda typed: BY_TABLE if isinstance(typed, Mapping | OwnFlange) else BY_NAME),
]


class Hardware(Keys):
    """The `[hardware]` table. Sizes that are left out scale with the guide.

    Attributes:
        waveguide: A standard size; WR-90 unless a custom guide is given.
        a_mm, b_mm: A custom guide.
        material, conductivity_s_per_m, roughness_um: The metal, another conductivity than its own, and the rms finish.
        q_fraction: The share of the computed unloaded Q that a shop's parts reach, with their lid's joint.
        iris_thickness_mm, min_wall_mm, cutter_radius_mm: As typed; `thickness_mm`, `wall_mm` and `radius_mm` apply.
        flange: A pattern for the guide, by its name or as a table of its own, or "plain".
        seal: A groove in each port's face.
        body: "block" or "contoured".
        mounting_screw: The thread of the mounting holes.
        body_version: 1 for a design that was stored without this key, whose block keeps its screws and its lugs.
        tolerance_mm: Plus or minus, on every dimension of the pocket.
        screws, screw_thread: True, False or "auto", and the tuning screws' thread.
    """

    waveguide: str | None = None
    a_mm: Annotated[Positive, Field(ge=0.5, le=1000)] | None = None
    b_mm: Positive | None = None
    material: str = "aluminium"
    conductivity_s_per_m: Annotated[Positive, Field(ge=1e5, le=1e12)] | None = None
    roughness_um: Annotated[NotNegative, Field(le=100)] = 0.0
    q_fraction: Annotated[Number, Field(ge=LOWEST_Q_FRACTION, le=1)] = 1.0
    iris_thickness_mm: Positive | None = None
    min_wall_mm: Positive | None = None
    cutter_radius_mm: NotNegative | None = None
    flange: FlangeChoice | None = None
    seal: Seal | None = None
    body: Literal["block", "contoured"] = "block"
    mounting_screw: str | None = None
    body_version: Literal[1, 2] = 2
    tolerance_mm: Annotated[NotNegative, Field(le=1)] = 0.02
    screws: bool | Literal["auto"] | None = None
    screw_thread: str | None = None
    _has_stiff_cutter: bool = PrivateAttr(default=False)

    @field_validator("screws", mode="before")
    @classmethod
    def _screws(cls, typed: Any) -> Any:
        if isinstance(typed, str):
            typed = {"auto": "auto", "true": True, "false": False}.get(typed.strip().lower(), typed)
        if typed not in (None, "auto") and not isinstance(typed, bool):
            raise ValueError('use "auto", true or false')
        return typed

    @field_validator("body", mode="before")
    @classmethod
    def _any_case(cls, typed: Any) -> Any:
        return typed.strip().lower() if isinstance(typed, str) else typed

    @field_validator("waveguide", "material", "flange", "screw_thread", "mounting_screw")
    @classmethod
    def _listed(cls, typed: Any, info: ValidationInfo) -> Any:
        allowed = {
            "waveguide": [*catalogue.guides()],
            "material": [*catalogue.materials()],
            "flange": [*catalogue.flanges(), "plain"],
            "screw_thread": [*catalogue.threads()],
            "mounting_screw": [*catalogue.threads()],
        }[info.field_name or ""]
        return catalogue.standard_name(typed, allowed) if isinstance(typed, str) else typed

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.a_mm is None) != (self.b_mm is None):
            raise ValueError("a custom guide needs both a_mm and b_mm")
        if self.a_mm and self.b_mm:
            if self.waveguide:
                raise ValueError("give waveguide, or a_mm and b_mm, but not both")
            if not _FLATTEST * self.a_mm <= self.b_mm <= _TALLEST * self.a_mm:
                raise ValueError(f"b_mm must be from {_FLATTEST * self.a_mm:g} to {self.a_mm / 2:g}, half of a_mm")
        if self.flange not in (None, "plain") and self.flange_pattern is None:
            names = " or ".join([*(f'"{flange.name}"' for flange in self._fitting_flanges), '"plain"'])
            raise ValueError(f"flange {self.flange} does not fit {self.guide.name}; leave it out, or use {names}")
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
    def _fitting_flanges(self) -> list[Flange]:
        name = self.guide.name
        return [flange for flange in catalogue.flanges().values() if flange.waveguide == name]

    @property
    def flange_pattern(self) -> Flange | None:
        if isinstance(self.flange, OwnFlange):
            return self.flange.pattern(self.guide)
        return next((flange for flange in self._fitting_flanges if self.flange in (None, flange.name)), None)

    @property
    def has_first_block(self) -> bool:
        """Whether its solids are those of `body_version` 1, which knew none of the later keys and patterns."""
        flange = self.flange_pattern
        has_later_flange = flange is not None and not flange.pitch_broad_mm
        has_later_keys = self.body != "block" or bool(self.seal or self.mounting_screw)
        return self.body_version == 1 and not (has_later_flange or has_later_keys)

    def _scaled_mm(self, wr90_mm: float) -> float:
        steps = round(wr90_mm * self.guide.scale / (1 / _STEPS_PER_MM))
        return max(steps, 1) / _STEPS_PER_MM

    @property
    def wall_mm(self) -> float:
        return self.min_wall_mm or min(self._scaled_mm(_WALL_MM), self.iris_thickness_mm or float("inf"))

    @property
    def thickness_mm(self) -> float:
        return self.iris_thickness_mm or max(self._scaled_mm(_IRIS_THICKNESS_MM), self.wall_mm)

    @property
    def radius_mm(self) -> float:
        return cutter_radii_mm(self)[0]


def with_default_cutter(hardware: Hardware, stiff: bool) -> Hardware:
    """The same keys, with a cutter that is left out chosen by the pocket's depth, or else by the guide's width."""
    changed = hardware.model_copy()
    changed._has_stiff_cutter = stiff and hardware.cutter_radius_mm is None
    return changed


def cutter_radii_mm(hardware: Hardware) -> list[float]:
    """The cutter to use, and then any smaller ones to which an iris may force the part."""
    if hardware.cutter_radius_mm is not None:
        return [hardware.cutter_radius_mm]
    slender_mm = hardware._scaled_mm(_CUTTER_RADIUS_MM)
    if not hardware._has_stiff_cutter:
        return [slender_mm]
    least_diameter_mm = hardware.guide.b_mm / 3  # a stiff cutter works three diameters deep
    stiff_mm = next((size_mm for size_mm in _END_MILLS_MM if size_mm >= least_diameter_mm), _END_MILLS_MM[-1]) / 2
    stock_mm = [size_mm / 2 for size_mm in reversed(_END_MILLS_MM) if slender_mm < size_mm / 2 <= stiff_mm]
    return [*stock_mm[:2], slender_mm]  # each costs a trial


def finer_finishes_um(hardware: Hardware) -> list[float]:
    """Round values of roughness below the spec's, the coarsest first. The last is 0, which is polished."""
    return [finish_um for finish_um in _FINISHES_UM if finish_um < hardware.roughness_um]
