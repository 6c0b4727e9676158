"""The spec's tables for a port's face: a user's own pattern of holes, and a groove for a seal."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from wgdesign._spec import catalogue
from wgdesign._spec.catalogue import Flange, Guide
from wgdesign._spec.keys import Keys, Number, Positive, is_pair

_BOLT_PLAY_MM = 0.2  # about what the standard flanges' holes have
_MOST_HOLES = 40

Size = Annotated[Positive, Field(le=2000)]
Centres = Annotated[tuple[tuple[Number, Number], ...], Field(max_length=_MOST_HOLES)]


def _as_pair(typed: Any) -> Any:
    """One number stands for a square or a circle."""
    return typed if isinstance(typed, list | tuple) else [typed, typed]


class OwnFlange(Keys):
    """The `[hardware.flange]` table. Centres are from that of the port, to the right and up as the face is seen.

    Attributes:
        size_mm: The mating flange, along the broad wall and along the narrow one.
        holes_mm, thread: The centres of the tapped holes, and their thread.
        dowels_mm, dowel_hole_mm: The centres of any holes for the mate's dowels, and their diameter.
    """

    size_mm: tuple[Size, Size]
    holes_mm: Annotated[Centres, Field(min_length=2)]
    thread: str
    dowels_mm: Centres = ()
    dowel_hole_mm: Size | None = None

    _one_or_two = field_validator("size_mm", mode="before")(_as_pair)

    @field_validator("holes_mm", "dowels_mm", mode="before")
    @classmethod
    def _pairs(cls, typed: Any) -> Any:
        if not (isinstance(typed, list | tuple) and all(map(is_pair, typed))):
            raise ValueError("write a list of centres, such as [[-15, 16], [15, 16], [-15, -16], [15, -16]]")
        return typed

    @field_validator("thread")
    @classmethod
    def _listed(cls, typed: str) -> str:
        return catalogue.standard_name(typed, catalogue.threads())

    @model_validator(mode="after")
    def _dowels_have_a_size(self) -> Self:
        if bool(self.dowels_mm) != bool(self.dowel_hole_mm):
            raise ValueError("give both dowels_mm and dowel_hole_mm, or neither")
        return self

    def pattern(self, guide: Guide) -> Flange:
        thread = catalogue.threads()[self.thread]
        side_mm, height_mm = self.size_mm
        return Flange(
            name="the spec's own flange",
            waveguide=guide.name,
            side_mm=side_mm,
            height_mm=height_mm,
            holes=len(self.holes_mm),
            hole_mm=round(thread.diameter_mm + _BOLT_PLAY_MM, 2),
            pitch_broad_mm=0,
            pitch_narrow_mm=0,
            end_pitch_broad_mm=0,
            end_pitch_narrow_mm=0,
            thread=thread.name,
            tap_drill_mm=thread.tap_drill_mm,
            sources="",
            caution="",
            dowel_hole_mm=self.dowel_hole_mm or 0,
            own_holes_mm=self.holes_mm,
            own_dowels_mm=self.dowels_mm,
        )


class Seal(Keys):
    """The `[hardware.seal]` table: a groove round the opening in each port's face.

    Attributes:
        inner_mm: Its inner diameter; or the size of a rectangular one, along the broad wall and along the narrow one.
        width_mm, depth_mm: Its section.
    """

    inner_mm: Size | tuple[Size, Size]
    width_mm: Annotated[Size, Field(ge=0.2)]
    depth_mm: Annotated[Size, Field(ge=0.1)]

    @field_validator("inner_mm", mode="before")
    @classmethod
    def _diameter_or_sides(cls, typed: Any) -> Any:
        sizes = typed if is_pair(typed) else [typed]
        if not all(type(size) in (int, float) and 0 < size <= 2000 for size in sizes):
            raise ValueError("write a diameter, such as 27, or a rectangle's two sides, such as [28, 15]")
        return typed
