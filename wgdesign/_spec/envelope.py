"""The room that a part must fit: its length and width, and the face and the place of each port."""

import math
from typing import Any, Literal, NamedTuple

from pydantic import field_validator

from wgdesign._common.units import X, Y
from wgdesign._spec.keys import Keys, Number, is_pair

PLACE_TOLERANCE_MM = 0.01  # a port that is drawn this near to its place is there
EXTENT_KEYS = ("max_length_mm", "max_width_mm")  # along x and along y

_MINUS_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--", " ")


class Direction(NamedTuple):
    """One of -x, +x, -y and +y."""

    axis: int
    sign: int

    @property
    def name(self) -> str:
        return f"{'+' if self.sign > 0 else '-'}{'xy'[self.axis]}"

    @property
    def opposite(self) -> "Direction":
        return Direction(self.axis, -self.sign)


DIRECTIONS = {own.name: own for own in (Direction(X, 1), Direction(X, -1), Direction(Y, 1), Direction(Y, -1))}


class PortKeys(Keys):
    """A `[[port]]` table.

    Attributes:
        face: The face of the body that it is on: "-x", "+x", "-y" or "+y".
        at_mm: The (x, y) of its flange's centre, less that of port 1; None if it may lie anywhere on its face.
    """

    face: Literal["-x", "+x", "-y", "+y"]
    at_mm: tuple[Number, Number] | None = None

    @field_validator("face", mode="before")
    @classmethod
    def _any_case(cls, typed: Any) -> Any:
        return typed.lower().translate(_MINUS_SIGNS) if isinstance(typed, str) else typed

    @field_validator("at_mm", mode="before")
    @classmethod
    def _pair(cls, typed: Any) -> Any:
        if typed is not None and not is_pair(typed):
            raise ValueError("write the place as [x, y], such as [90, 0]")
        return typed


Place = tuple[float, float]
ANYWHERE: Place = (math.nan, math.nan)


class Envelope(NamedTuple):
    """What a spec asks of a part's outline.

    Attributes:
        most_mm: The body's greatest extent along x and along y.
        faces: The face of each port; none if the spec leaves them as they come.
        places_mm: Each port's centre less that of port 1, with nan for a free coordinate; none if all are free.
        slack_mm: By how much each of those sizes may be missed, while a part is brought to them in steps.
        starts_at_manifold: Whether it is a diplexer's channel, whose port 1 stands for the manifold's axis.
    """

    most_mm: tuple[float, float] = (math.inf, math.inf)
    faces: tuple[Direction, ...] = ()
    places_mm: tuple[Place, ...] = ()
    slack_mm: float = 0.0
    starts_at_manifold: bool = False

    @property
    def has_sizes(self) -> bool:
        """Whether it asks anything of the dimensions. Faces ask only for a plan."""
        return bool(self.places_mm) or min(self.most_mm) < math.inf

    @property
    def may_turn_a_row(self) -> bool:
        """Whether it asks for more than a length between the usual ports."""
        return bool(self.faces) or self.most_mm[Y] < math.inf

    @property
    def room_mm(self) -> tuple[float, float]:
        """The most from flange to flange, and across that, of a filter whose ports are on opposite faces."""
        axis = self.faces[0].axis if self.faces else X
        return min(self.most_mm[axis], abs(self.placed(axis).get(1, math.inf))), self.most_mm[1 - axis]

    @property
    def has_opposite_ports(self) -> bool:
        return not self.faces or self.faces[0] == self.faces[1].opposite

    def placed(self, axis: int) -> dict[int, float]:
        """The coordinate along an axis of each port that has one, by its number from 0."""
        return {port: place[axis] for port, place in enumerate(self.places_mm) if not math.isnan(place[axis])}


ANY_ENVELOPE = Envelope()
