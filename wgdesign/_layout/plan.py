"""A plan: the cavities of a part, each with its mode, the irises that join them, and its ports. It has no sizes."""

import math
import re
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import InputError
from wgdesign._common.units import HIGH, LOW, Array, X, Y
from wgdesign.solver._pocket import Wall
from wgdesign.synthesis._circuit import Pair

_NAME = re.compile(r"[A-Z][A-Z0-9]{0,7}")  # so that it is a name in CST, and only text in a table or a page
_MOST_CAVITIES = 100
_REFLECTIONS = ((X,), (X, Y), (Y,))  # the axes that a mirror or a half turn reverses


class Role(StrEnum):
    PORT = "port guide"
    MAIN = "bandpass cavity"
    FOLDED = "bandpass cavity beside the bridge"
    BRANCH = "bandstop cavity"
    BRIDGE = "bridge cavity"
    LEAD = "matching lead"
    POLE = "extracted-pole cavity"
    MANIFOLD = "manifold"


class Mode(StrEnum):
    """The field in a cavity near the passbands. In a guide, TE10 travels and does not resonate."""

    TE10 = "TE10"
    TE101 = "TE101"
    TE102 = "TE102"
    TE103 = "TE103"

    @classmethod
    def of(cls, half_waves: int) -> "Mode":
        return cls(f"TE10{half_waves}")

    @property
    def half_waves(self) -> int:
        """The p of TE10p, which counts along the cavity's length. A guide is taken one half wave at a time."""
        return int(self.removeprefix("TE10") or 1)


class Joint(StrEnum):
    IRIS = "iris"
    SIDE = "iris in the side wall of a port guide or a manifold: placed from the guide's inner end"
    LOOP = "iris that closes a loop: its thickness follows from the other dimensions"
    STAGGERED = "no wall where two staggered cavities overlap: its width and offset follow from theirs"
    THROUGH = "no wall at all: the two cavities are one channel"


class Cavity(NamedTuple):
    """A cavity or a guide, whose length runs along `axis`."""

    name: str
    role: Role = Role.MAIN
    axis: int = X
    mode: Mode = Mode.TE101
    port: int | None = None  # the port that a port guide or a lead feeds, counted from 0
    channel: int | None = 1  # counted from 1; None for what a diplexer's channels share
    has_own_width: bool = False  # chosen to part its higher resonances from those of the others

    @property
    def feeds(self) -> bool:
        """Whether it is a guide that leads from a port to the filter."""
        return self.port is not None

    @property
    def resonates(self) -> bool:
        return self.mode != Mode.TE10


def port_guide(port: int, axis: int = X, channel: int | None = 1) -> Cavity:
    return Cavity(f"P{port + 1}", Role.PORT, axis, Mode.TE10, port, channel)


class Iris(NamedTuple):
    """An opening from `parent` to `child`, through a wall across the axis `normal`, in the direction of `sign`.

    Where it is in the side wall of a TE102 cavity, `lobes` says which half wave it opens into, counted from 0 at the
    cavity's low end: first for the parent, and then for the child.
    """

    parent: Cavity
    child: Cavity
    normal: int
    sign: int
    joint: Joint = Joint.IRIS
    lobes: tuple[int, int] = (0, 0)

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

    def lobe_of(self, cavity: Cavity) -> int:
        """The half wave of one of its two cavities that it opens into. The field changes sign from each to the next."""
        if self.normal == cavity.axis:
            return cavity.mode.half_waves - 1 if self.side_of(cavity) == HIGH else 0
        return self.lobes[self.ends.index(cavity)]

    @property
    def is_in_shared_wall(self) -> bool:
        """Whether it joins two rows of bandpass cavities, through a side wall of each."""
        return all(end.role == Role.MAIN and end.axis != self.normal for end in self.ends)


Owner = Cavity | Iris  # one rectangle of the pocket, which owns some dimensions


@dataclass(frozen=True)
class Plan:
    """The cavities start with the guide of port 1, and each iris leads on from one that an earlier iris has reached.

    Each port is the open end of its guide, on whichever face that is. `twins` are the pairs of cavities that change
    places when a symmetric part is turned end for end. Any other cavity is its own twin.
    """

    cavities: tuple[Cavity, ...]
    irises: tuple[Iris, ...]
    twins: frozenset[Pair] = frozenset()

    def __post_init__(self) -> None:
        _require_named(self)
        _require_connected(self)
        _require_ports(self)

    @property
    def owners(self) -> tuple[Owner, ...]:
        """The cavities and irises, in the order of the pocket's rectangles."""
        return *self.cavities, *self.irises

    @cached_property
    def _rectangles(self) -> dict[Owner, int]:
        return {owner: number for number, owner in enumerate(self.owners)}

    def index(self, owner: Owner) -> int:
        """The place of a cavity or an iris among the pocket's rectangles."""
        return self._rectangles[owner]

    def with_role(self, *roles: Role) -> list[Cavity]:
        return [cavity for cavity in self.cavities if cavity.role in roles]

    def entry_of(self, cavity: Cavity) -> Iris | None:
        """The iris that a cavity is placed from; None for the first port guide."""
        return next((iris for iris in self.irises if iris.child == cavity), None)

    @property
    def port_guides(self) -> list[Cavity]:
        return self.with_role(Role.PORT)

    def inner_end(self, guide: Cavity) -> int:
        """LOW or HIGH: the end of a port guide that opens into the filter, or the end of a manifold that is closed."""
        in_an_end = next(iris for iris in self.irises_of(guide) if iris.joint != Joint.SIDE)
        side = in_an_end.side_of(guide)
        return 1 - side if guide.role == Role.MANIFOLD else side

    @cached_property
    def port_faces(self) -> tuple[Wall, ...]:
        """The open end of each port guide, which is the one away from the filter."""
        return tuple(Wall(self.index(guide), guide.axis, 1 - self.inner_end(guide)) for guide in self.port_guides)

    def with_endless_ports(self, rectangles_mm: Array) -> Array:
        """The rectangles with each port guide running out for ever, as the guide that is bolted to it does."""
        endless = rectangles_mm.copy()
        for face in self.port_faces:
            endless[face] = np.inf if face.side == HIGH else -np.inf
        return endless

    def resonators_of(self, channel: int) -> list[Cavity]:
        return [cavity for cavity in self.cavities if cavity.resonates and cavity.channel == channel]

    @property
    def resonator_count(self) -> int:
        return sum(cavity.resonates for cavity in self.cavities)

    def named(self, name: str) -> Cavity:
        return next(cavity for cavity in self.cavities if cavity.name == name)

    def irises_of(self, cavity: Cavity) -> list[Iris]:
        return [iris for iris in self.irises if cavity in iris.ends]

    @property
    def channels(self) -> range:
        """The channels' numbers. Channel k leads from port 1 to port k + 1, and a filter has one."""
        return range(1, len(self.port_guides))

    def branches_of(self, channel: int) -> dict[Cavity, list[list[Iris]]]:
        """The irises along each branch from the inside out, by the cavity that carries it."""
        branches: dict[Cavity, list[list[Iris]]] = {}
        chain_to: dict[Cavity, list[Iris]] = {}
        for iris in self.irises:
            if iris.child.role == Role.BRANCH and iris.channel == channel:
                if iris.parent not in chain_to:
                    branches.setdefault(iris.parent, []).append([])
                chain_to[iris.child] = chain_to[iris.parent] if iris.parent in chain_to else branches[iris.parent][-1]
                chain_to[iris.child].append(iris)
        return branches

    def section_of(self, channel: int) -> tuple[int, ...]:
        """The length of each branch of the first cavity that has any."""
        return tuple(map(len, next(iter(self.branches_of(channel).values()), [])))

    @cached_property
    def ripples_per_band(self) -> int:
        """The resonators to a passband, rounded up, in the channel that has the most."""
        return max(math.ceil(len(self.resonators_of(own)) / (1 + sum(self.section_of(own)))) for own in self.channels)

    def is_in_line(self, channel: int | None) -> bool:
        """Whether each of a channel's resonators is coupled through its end walls alone."""
        resonators = [cavity for cavity in self.cavities if cavity.resonates and cavity.channel == channel]
        return bool(resonators) and all(iris.normal == own.axis for own in resonators for iris in self.irises_of(own))

    @property
    def is_straight(self) -> bool:
        """Whether every iris stands across one axis."""
        return len({iris.normal for iris in self.irises}) == 1

    @property
    def turn_count(self) -> int:
        """How often the way between the ports takes a side wall of a cavity in one row."""
        if self.has_two_rows or self.has_loop:
            return 0
        on_the_way = [iris for iris in self.irises if iris.child.role == Role.MAIN or iris.child.feeds]
        return sum(end.role == Role.MAIN and end.axis != iris.normal for iris in on_the_way for end in iris.ends)

    @property
    def has_loop(self) -> bool:
        return any(iris.joint == Joint.LOOP for iris in self.irises)

    @cached_property
    def is_notch(self) -> bool:
        """Whether the two port guides meet, so that every cavity stands beside one plain guide."""
        return any(set(iris.ends) == set(self.port_guides) for iris in self.irises)

    @cached_property
    def has_two_rows(self) -> bool:
        return any(iris.is_in_shared_wall for iris in self.irises)

    @cached_property
    def end_cavities(self) -> list[Cavity]:
        """The bandpass cavity that each port feeds."""
        fed = [iris for iris in self.irises if iris.parent.feeds != iris.child.feeds]
        return [end for iris in fed for end in iris.ends if end.role == Role.MAIN]

    @property
    def neighbours_touch(self) -> bool:
        """Whether cavities lie side by side, so that one must slide when another grows."""
        walls = {(iris.parent, iris.normal, iris.sign) for iris in self.irises if iris.child.role == Role.BRANCH}
        return (
            self.has_loop
            or self.has_two_rows
            or any(
                (iris.child, normal, sign) in walls
                for host, normal, sign in walls
                for iris in self.irises
                if iris.parent == host and iris.normal != normal
            )
        )

    @cached_property
    def pairs_by_iris(self) -> dict[Iris, set[Pair]]:
        """The resonators and ports that each iris couples. A coupling through a guide belongs to its last iris."""
        stands_for = {cavity: {cavity.name} for cavity in self.cavities if cavity.resonates}
        stands_for |= {cavity: {f"P{cavity.port + 1}"} for cavity in self.cavities if cavity.port is not None}
        pairs = {}
        for iris in self.irises:
            first, second = (stands_for.setdefault(end, set()) for end in iris.ends)
            pairs[iris] = {frozenset((one, other)) for one in first for other in second if one != other}
            if not (iris.child.resonates or iris.child.feeds):
                second |= first
        return pairs

    def coupled_pairs(self, channel: int) -> set[Pair]:
        """The resonators and ports of a channel that its irises couple, directly or through a guide."""
        return {pair for iris, pairs in self.pairs_by_iris.items() if iris.channel == channel for pair in pairs}

    def twin_of(self, owner: Owner) -> Owner:
        """The cavity or iris that takes this one's place when a symmetric part is turned end for end."""
        if isinstance(owner, Cavity):
            names = [name for pair in self.twins if owner.name in pair for name in pair - {owner.name}]
            return self.named(names[0]) if names else owner
        twin_ends = {self.twin_of(end) for end in owner.ends}
        return next((iris for iris in self.irises if set(iris.ends) == twin_ends), owner)

    def _is_mirrored(self, iris: Iris, axes: tuple[int, ...]) -> bool:
        twin = self.twin_of(iris)
        assert isinstance(twin, Iris)
        for cavity in iris.ends:
            image = self.twin_of(cavity)
            assert isinstance(image, Cavity)
            is_alike = (image.role, image.axis, image.mode) == (cavity.role, cavity.axis, cavity.mode)
            if not is_alike or image not in twin.ends or twin.normal != iris.normal:
                return False
            if (twin.side_of(image) != iris.side_of(cavity)) != (iris.normal in axes):
                return False
        return True

    @cached_property
    def symmetry(self) -> tuple[int, ...]:
        """The axes whose reversal swaps the ports and leaves the plan as it was; none if there is no such reversal."""
        if frozenset(guide.name for guide in self.port_guides) not in self.twins:
            return ()
        return next((axes for axes in _REFLECTIONS if all(self._is_mirrored(own, axes) for own in self.irises)), ())


def _require_named(plan: Plan) -> None:
    names = [cavity.name for cavity in plan.cavities]
    if not 0 < len(names) <= _MOST_CAVITIES:
        raise InputError(f"there are {len(names)} cavities and guides; a plan has up to {_MOST_CAVITIES}")
    for name in names:
        if not _NAME.fullmatch(name) or names.count(name) > 1:
            raise InputError(f"{name[:20]!r}: each cavity needs its own name, of up to 8 capitals and digits")
    paired = [name for pair in plan.twins for name in pair]
    if len(set(paired) & set(names)) != 2 * len(plan.twins):
        raise InputError("twins: each pair must name two cavities that are in no other pair")


def _require_connected(plan: Plan) -> None:
    reached = {plan.cavities[0]}
    joined: set[frozenset[Cavity]] = set()
    for iris in plan.irises:
        if iris.parent not in reached or iris.parent == iris.child or frozenset(iris.ends) in joined:
            raise InputError(f"{iris.name}: must lead from a cavity that an earlier iris reaches to another, and once")
        if (iris.child in reached) != (iris.joint == Joint.LOOP):
            raise InputError(f"{iris.name}: is a loop iris if, and only if, an earlier iris reaches {iris.child.name}")
        is_beside_a_guide = iris.parent.role in (Role.PORT, Role.MANIFOLD) and iris.normal != iris.parent.axis
        if is_beside_a_guide != (iris.joint == Joint.SIDE):
            raise InputError(f"{iris.name}: is a side iris if, and only if, it leads out of the side of a guide")
        if any(lobe not in range(end.mode.half_waves) for lobe, end in zip(iris.lobes, iris.ends, strict=True)):
            raise InputError(f"{iris.name}: opens into a lobe that its cavity's mode does not have")
        reached.add(iris.child)
        joined.add(frozenset(iris.ends))
    if strays := sorted(cavity.name for cavity in reached ^ set(plan.cavities)):
        raise InputError(f"{strays[0]}: must be among the cavities, and be reached by an iris")


def _require_ports(plan: Plan) -> None:
    guides = plan.port_guides
    in_order = [(f"P{port + 1}", port) for port in range(len(guides))]
    if len(guides) < 2 or guides[0] != plan.cavities[0] or [(guide.name, guide.port) for guide in guides] != in_order:
        raise InputError("the port guides must be P1, P2 and so on, in that order, and P1 the first cavity")
    for guide in plan.with_role(Role.PORT, Role.MANIFOLD):
        own = [iris for iris in plan.irises_of(guide) if iris.joint != Joint.SIDE or iris.child == guide]
        joints = (Joint.IRIS, Joint.THROUGH) if plan.is_notch else (Joint.IRIS,)
        if len(own) != 1 or own[0].normal != guide.axis or own[0].joint not in joints:
            raise InputError(f"{guide.name}: must have one plain iris, in an end wall")
    for cavity in plan.cavities:
        is_guide = cavity.role in (Role.PORT, Role.LEAD, Role.BRIDGE, Role.MANIFOLD)
        if cavity.resonates == is_guide or cavity.feeds != (cavity.role in (Role.PORT, Role.LEAD)):
            raise InputError(f"{cavity.name}: its mode or its port does not suit a {cavity.role}")
        if cavity.channel not in (*plan.channels, None if is_guide else 1) or (cavity.port or 0) >= len(guides):
            raise InputError(f"{cavity.name}: is in a channel, or at a port, that the plan does not have")
    for channel in plan.channels:
        if not plan.resonators_of(channel):
            raise InputError(f"channel {channel} has no resonator")
