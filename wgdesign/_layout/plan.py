"""Which cavities a part has, and which irises join them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from wgdesign._common.text import counted
from wgdesign._common.units import HIGH, LOW, Array, X, Y
from wgdesign.solver._pocket import Wall

CHANNEL_LETTERS = {1: "A", 2: "B"}  # in a diplexer, these stand in place of the R of a filter's cavities


class Role(StrEnum):
    PORT = "port guide"
    MAIN = "bandpass cavity"
    FOLDED = "bandpass cavity beside the bridge"
    BRANCH = "bandstop cavity"
    BRIDGE = "bridge cavity"
    LEAD = "matching lead"
    POLE = "extracted-pole cavity"
    MANIFOLD = "manifold"


class Joint(StrEnum):
    IRIS = "iris"
    SIDE = "iris in the side wall of a port guide or a manifold: placed from the guide's inner end"
    LOOP = "iris that closes the loop through the bridge: its thickness follows from the other dimensions"
    STAGGERED = "no wall where two staggered cavities overlap: its width and offset follow from theirs"
    THROUGH = "no wall at all: the two cavities are one channel"


class Cavity(NamedTuple):
    """A cavity or a port guide. `twin` names its mirror image."""

    name: str
    role: Role
    twin: str
    resonator: int | None = None  # its row in the coupling matrix
    port: int | None = None  # the port that a port guide or a lead feeds, counted from 0
    channel: int | None = 1  # counted from 1; None for a diplexer's manifold and common port

    @property
    def axis(self) -> int:
        """The axis of its length."""
        return Y if self.channel is None or self.role in (Role.FOLDED, Role.BRANCH, Role.POLE) else X

    @property
    def feeds(self) -> bool:
        """Whether it is a guide that leads to the filter, and no resonator."""
        return self.port is not None

    @property
    def resonates(self) -> bool:
        """In or beside the passbands, which port guides, leads, a bridge and a manifold do not."""
        return not self.feeds and self.role not in (Role.BRIDGE, Role.MANIFOLD)


class Iris(NamedTuple):
    """An opening from `parent` to `child`, through a wall across the axis `normal`, in the direction of `sign`."""

    parent: Cavity
    child: Cavity
    normal: int
    sign: int
    joint: Joint

    @property
    def name(self) -> str:
        return f"{self.parent.name}-{self.child.name}"

    @property
    def ends(self) -> tuple[Cavity, Cavity]:
        return self.parent, self.child

    @property
    def along(self) -> int:
        """The axis of its width."""
        return 1 - self.normal

    @property
    def channel(self) -> int | None:
        return self.child.channel

    @property
    def is_step(self) -> bool:
        """Whether it only joins a port guide or a lead to another."""
        return self.parent.feeds and self.child.feeds

    def side_of(self, cavity: Cavity) -> int:
        """Whether it is in the LOW or the HIGH wall of one of its two cavities."""
        leads_upwards = self.sign > 0
        return HIGH if (cavity == self.parent) == leads_upwards else LOW


Owner = Cavity | Iris  # one rectangle of the pocket, which owns some dimensions


@dataclass(frozen=True)
class SideCavity:
    """A cavity on a side wall of `host`, towards +y if `side` is 1 and -y if it is -1."""

    name: str
    role: Role
    host: str
    side: Literal[1, -1]


@dataclass(frozen=True)
class Arrangement:
    """The choices that fix a plan. Stored in design.json, so the meaning of each must never change."""

    order: int
    branches: tuple[int, ...] = ()
    bridged: bool = False
    alternate: bool = True  # neighbouring sections put their branches on opposite sides
    leads: int = 0  # stepped sections between each port guide and the filter
    opened: bool = False  # no walls between the cavities that a bridge bypasses, for the strongest couplings
    side_cavities: tuple[SideCavity, ...] = ()
    hosts: tuple[int, ...] = ()  # the bandpass cavities that carry the branches, counted from 1; by default all
    unlike_widths: bool = False  # each bandpass cavity has a width of its own, so that the part has no symmetry
    channels: tuple["Arrangement", ...] = ()  # of a diplexer, whose own `order` is only the sum of theirs

    @classmethod
    def joining(cls, channels: Sequence["Arrangement"]) -> "Arrangement":
        return cls(sum(channel.order for channel in channels), channels=tuple(channels))

    @property
    def by_channel(self) -> tuple["Arrangement", ...]:
        return self.channels or (self,)

    @property
    def branched_nodes(self) -> list[int]:
        """The bandpass cavities that carry the branches, counted from 0."""
        return [host - 1 for host in self.hosts] or list(range(self.order))

    def __str__(self) -> str:
        if self.channels:
            by_channel = enumerate(self.channels, start=1)
            return "; ".join(
                f"channel {number}: {own._in_words(CHANNEL_LETTERS[number])}" for number, own in by_channel
            )
        return self._in_words("R")

    def _in_words(self, letter: str) -> str:
        """`letter` starts the name of each cavity."""
        features = [f"{self.order} cavities in line" if self.side_cavities or self.hosts else f"order {self.order}"]
        if self.hosts:
            features.append(f"branches on {' '.join(f'{letter}{host}' for host in self.hosts)}")
        if self.side_cavities:
            features.append(counted(len(self.side_cavities), "extracted pole"))
        if self.branches and not self.hosts:
            features.append("series section" if len(self.branches) == 1 else f"section {list(self.branches)}")
        if self.bridged:
            features.append("bridge cavity, open joints" if self.opened else "bridge cavity")
        if self.unlike_widths:
            features.append("unlike widths")
        if self.leads:
            features.append(f"{counted(self.leads, 'matching lead')} per port")
        return ", ".join(features)


@dataclass(frozen=True)
class Plan:
    """Each cavity follows the one that it opens from. `symmetry` lists the axes whose reversal swaps the ports."""

    arrangement: Arrangement
    cavities: tuple[Cavity, ...]
    irises: tuple[Iris, ...]
    symmetry: tuple[int, ...]

    @property
    def owners(self) -> tuple[Owner, ...]:
        """In the order of the pocket's rectangles."""
        return *self.cavities, *self.irises

    @cached_property
    def _rectangles(self) -> dict[Owner, int]:
        return {owner: number for number, owner in enumerate(self.owners)}

    def index(self, owner: Owner) -> int:
        """Its place among the pocket's rectangles."""
        return self._rectangles[owner]

    def with_role(self, *roles: Role) -> list[Cavity]:
        return [cavity for cavity in self.cavities if cavity.role in roles]

    def has(self, *roles: Role) -> bool:
        return bool(self.with_role(*roles))

    def entry_of(self, cavity: Cavity) -> Iris | None:
        """The iris that a cavity is placed from; None for the first port guide."""
        return next((iris for iris in self.irises if iris.child == cavity), None)

    @property
    def port_guides(self) -> list[Cavity]:
        """In the order of their ports."""
        return self.with_role(Role.PORT)

    def inner_end(self, guide: Cavity) -> int:
        """LOW or HIGH: the end of a port guide that opens into the filter, or the end of a manifold that is closed."""
        in_an_end = next(iris for iris in self.irises if guide in iris.ends and iris.joint != Joint.SIDE)
        side = in_an_end.side_of(guide)
        return 1 - side if guide.role == Role.MANIFOLD else side

    @cached_property
    def port_faces(self) -> tuple[Wall, ...]:
        """The open end of each port guide, which is the one away from the filter."""
        return tuple(Wall(self.index(guide), guide.axis, 1 - self.inner_end(guide)) for guide in self.port_guides)

    def with_endless_ports(self, rectangles_mm: Array) -> Array:
        """With each port guide running out for ever, as the guide that is bolted to it does."""
        endless = rectangles_mm.copy()
        for face in self.port_faces:
            endless[face] = np.inf if face.side == HIGH else -np.inf
        return endless

    def resonators_of(self, channel: int) -> list[Cavity]:
        return [cavity for cavity in self.cavities if cavity.resonates and cavity.channel == channel]

    @property
    def resonator_count(self) -> int:
        return sum(cavity.resonates for cavity in self.cavities)

    @property
    def ripples_per_band(self) -> int:
        """Rounded up, and in the channel that has the most."""
        by_channel = enumerate(self.arrangement.by_channel, start=1)
        return max(math.ceil(len(self.resonators_of(number)) / (1 + sum(own.branches))) for number, own in by_channel)

    @property
    def is_row(self) -> bool:
        """Whether every resonator is in one line, but for any extracted poles."""
        return not self.has(Role.BRANCH, Role.BRIDGE)

    @property
    def is_plain_row(self) -> bool:
        return self.is_row and not self.has(Role.POLE)

    @property
    def neighbours_touch(self) -> bool:
        """Whether cavities lie side by side, so that one must slide when another grows."""
        is_crowded = any(len(own.branches) > 1 or not own.alternate for own in self.arrangement.by_channel)
        return self.has(Role.BRIDGE) or is_crowded

    def twin_of(self, owner: Owner) -> Owner:
        """The cavity or iris that takes this one's place when a symmetric part is turned end for end."""
        if isinstance(owner, Cavity):
            return next(cavity for cavity in self.cavities if cavity.name == owner.twin)
        twin_ends = {self.twin_of(end) for end in owner.ends}
        return next(iris for iris in self.irises if set(iris.ends) == twin_ends)
