"""A dimension of a part: whose it is, and what it measures. Its name is only for files and people."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from wgdesign._layout.plan import Cavity, Iris, Joint, Owner, Plan, Role


class Kind(StrEnum):
    LENGTH = "length"
    WIDTH = "width"
    THICKNESS = "thickness"
    OFFSET = "offset"  # an iris's centre less its parent's; or a cavity's centre less that of the iris that leads to it
    POSITION = "position"  # of an iris in the side of a port guide or a manifold, from that guide's inner end
    SCREW = "screw"  # the depth below the lid
    RADIUS = "radius"


class Dimension(NamedTuple):
    """Only the corner radius has no owner: it is the whole pocket's."""

    owner: Owner | None
    kind: Kind

    @property
    def name(self) -> str:
        """Such as "R1-R2.width"."""
        return f"{self.owner.name if self.owner else 'corner'}.{self.kind}"

    @property
    def cavities(self) -> tuple[Cavity, ...]:
        """The cavity that owns it, or the two that its iris joins."""
        if isinstance(self.owner, Iris):
            return self.owner.ends
        return (self.owner,) if self.owner else ()

    @property
    def channel(self) -> int | None:
        """None for what a diplexer's channels share."""
        return self.owner.channel if self.owner else None

    @property
    def is_port_length(self) -> bool:
        return self.kind == Kind.LENGTH and self.cavities[0].role == Role.PORT

    @property
    def sets_coupling(self) -> bool:
        """Whether it is an iris's width, or the place of a side iris along its guide."""
        return isinstance(self.owner, Iris) and self.kind in (Kind.WIDTH, Kind.POSITION)

    @property
    def growth_with_the_pocket(self) -> int:
        """When every wall stands back alike, each length and width grows by as much as each iris thins."""
        return {Kind.LENGTH: 1, Kind.WIDTH: 1, Kind.THICKNESS: -1}.get(self.kind, 0)

    def twin_in(self, plan: Plan) -> "Dimension":
        """The one that takes its place when a symmetric part is turned end for end."""
        return self._replace(owner=plan.twin_of(self.owner)) if self.owner else self


CORNER_RADIUS = Dimension(None, Kind.RADIUS)


def length_of(cavity: Owner) -> Dimension:
    return Dimension(cavity, Kind.LENGTH)


def width_of(owner: Owner) -> Dimension:
    return Dimension(owner, Kind.WIDTH)


def thickness_of(iris: Iris) -> Dimension:
    return Dimension(iris, Kind.THICKNESS)


def offset_of(owner: Owner) -> Dimension:
    return Dimension(owner, Kind.OFFSET)


def position_of(iris: Iris) -> Dimension:
    return Dimension(iris, Kind.POSITION)


def screw_in(owner: Owner) -> Dimension:
    return Dimension(owner, Kind.SCREW)


def by_name(values: Mapping[Dimension, float]) -> dict[str, float]:
    """The same values, for a file or a user."""
    return {dimension.name: value for dimension, value in values.items()}


def describe(plan: Plan, dimension: Dimension) -> str:
    """What a dimension measures, in words."""
    owner, kind = dimension
    if owner is None:
        return "radius of every inside corner"
    if kind == Kind.SCREW:
        return f"tuning screw in {owner.name}: depth below the lid"
    if isinstance(owner, Iris):
        meanings = {
            Kind.WIDTH: f"opening along {'xy'[owner.along]}",
            Kind.THICKNESS: f"wall along {'xy'[owner.normal]}",
            Kind.OFFSET: f"centre from that of {owner.parent.name} along {'xy'[owner.along]}",
            Kind.POSITION: f"centre from the {'closed' if owner.parent.role == Role.MANIFOLD else 'inner'} end of "
            f"{owner.parent.name}",
        }
        return f"iris: {meanings[kind]}"
    entry = plan.entry_of(owner)
    if kind == Kind.OFFSET and entry:
        datum = entry if entry.joint in (Joint.IRIS, Joint.SIDE) else entry.parent
        return f"{owner.role}: centre from that of {datum.name} along {'xy'[entry.along]}"
    axis = owner.axis if kind == Kind.LENGTH else 1 - owner.axis
    return f"{owner.role}: size along {'xy'[axis]}"
