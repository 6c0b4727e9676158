"""Which cavities a part has, and which irises join them."""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from wgdesign._common.units import HIGH, LOW, Array, X, Y
from wgdesign._common.wording import counted
from wgdesign._solver.pocket import Wall


class Role(StrEnum):
    PORT = "port guide"
    MAIN = "bandpass cavity"
    FOLDED = "bandpass cavity beside the bridge"
    BRANCH = "bandstop cavity"
    BRIDGE = "bridge cavity"
    LEAD = "matching lead"
    POLE = "extracted-pole cavity"


class Joint(StrEnum):
    IRIS = "iris"
    SIDE = "iris in the side wall of a port guide: placed from the guide's inner end"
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

    @property
    def axis(self) -> int:
        """The axis of its length."""
        return Y if self.role in (Role.FOLDED, Role.BRANCH, Role.POLE) else X

    @property
    def feeds(self) -> bool:
        """Whether it is a guide that leads to the filter, and no resonator."""
        return self.port is not None

    @property
    def resonates(self) -> bool:
        """In or beside the passbands, which port guides, leads and a bridge do not."""
        return not self.feeds and self.role != Role.BRIDGE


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

    @property
    def branched_nodes(self) -> list[int]:
        """The bandpass cavities that carry the branches, counted from 0."""
        return [host - 1 for host in self.hosts] or list(range(self.order))

    def __str__(self) -> str:
        features = [f"{self.order} cavities in line" if self.side_cavities or self.hosts else f"order {self.order}"]
        if self.hosts:
            features.append(f"branches on {' '.join(f'R{host}' for host in self.hosts)}")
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

    @cached_property
    def port_faces(self) -> tuple[Wall, ...]:
        """The open end of each port guide, which is the one away from the filter."""
        faces = []
        for guide in self.port_guides:
            inwards = next(iris for iris in self.irises if guide in iris.ends and iris.joint != Joint.SIDE)
            faces.append(Wall(self.index(guide), inwards.normal, 1 - inwards.side_of(guide)))
        return tuple(faces)

    def with_endless_ports(self, rectangles_mm: Array) -> Array:
        """With each port guide running out for ever, as the guide that is bolted to it does."""
        endless = rectangles_mm.copy()
        for face in self.port_faces:
            endless[face] = np.inf if face.side == HIGH else -np.inf
        return endless

    @property
    def resonator_count(self) -> int:
        return sum(cavity.resonates for cavity in self.cavities)

    @property
    def ripples_per_band(self) -> int:
        """Rounded up."""
        return math.ceil(self.resonator_count / (1 + sum(self.arrangement.branches)))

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
        return self.has(Role.BRIDGE) or len(self.arrangement.branches) > 1 or not self.arrangement.alternate

    def twin_of(self, owner: Owner) -> Owner:
        """The cavity or iris that takes this one's place when a symmetric part is turned end for end."""
        if isinstance(owner, Cavity):
            return next(cavity for cavity in self.cavities if cavity.name == owner.twin)
        twin_ends = {self.twin_of(end) for end in owner.ends}
        return next(iris for iris in self.irises if set(iris.ends) == twin_ends)
