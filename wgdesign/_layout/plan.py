"""Which cavities there are and which irises join them, generated from the coupling topology.

The bandpass cavities run along x from port 1 to port 2, and bandstop branches leave their side walls along
y. A negative cross coupling is a bridge cavity in the main row; the two cavities that it bypasses are folded below.
Further cavities, such as extracted poles, are listed as data: each names its role and the cavity that it opens from.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple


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
    """A cavity or a port guide. `resonator` is its row in the coupling matrix; `twin` names its mirror image."""

    name: str
    role: Role
    resonator: int | None
    twin: str

    @property
    def axis(self) -> int:
        """The axis of its `length`: 0 for x, 1 for y."""
        return int(self.role in (Role.FOLDED, Role.BRANCH, Role.POLE))

    @property
    def feeds(self) -> bool:
        """Whether it is a guide that leads to the filter, and no resonator."""
        return self.role in (Role.PORT, Role.LEAD)

    @property
    def port(self) -> int:
        """For a cavity that feeds: 0 on the side of port 1, which has the odd numbers, and 1 on the other."""
        return 1 - int(self.name[1:]) % 2


class Iris(NamedTuple):
    """An opening from cavity `parent` to cavity `child`, along axis `normal` in the direction of `sign`."""

    name: str
    parent: int
    child: int
    normal: int
    sign: int
    joint: Joint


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

    def __str__(self) -> str:
        features = [f"order {self.order}"]
        if count := len(self.side_cavities):
            features = [f"{self.order} cavities in line, {count} extracted pole{'s' * (count > 1)}"]
        if self.branches:
            features.append("series section" if len(self.branches) == 1 else f"section {list(self.branches)}")
        if self.bridged:
            features.append("bridge cavity" + ", open joints" * self.opened)
        if self.leads:
            features.append(f"{self.leads} matching lead{'s' * (self.leads > 1)} per port")
        return ", ".join(features)


@dataclass(frozen=True)
class Plan:
    """Port 1 is the first cavity. `symmetry` lists the axes whose reversal maps the plan onto itself."""

    arrangement: Arrangement
    cavities: tuple[Cavity, ...]
    irises: tuple[Iris, ...]
    symmetry: tuple[int, ...]

    @property
    def names(self) -> list[str]:
        """The names of the pocket's rectangles: cavities, then irises."""
        return [cavity.name for cavity in self.cavities] + [iris.name for iris in self.irises]

    def index(self, name: str) -> int:
        return self.names.index(name)

    def has(self, *roles: Role) -> bool:
        return any(cavity.role in roles for cavity in self.cavities)

    @property
    def resonator_count(self) -> int:
        """The cavities that resonate in or beside the passbands: not the port guides, leads or bridge."""
        return sum(not cavity.feeds and cavity.role != Role.BRIDGE for cavity in self.cavities)

    @property
    def neighbours_touch(self) -> bool:
        """Whether cavities lie side by side, so that one must slide when another grows."""
        return self.has(Role.BRIDGE) or len(self.arrangement.branches) > 1 or not self.arrangement.alternate

    def mirror_name(self, name: str) -> str:
        """The cavity or iris that takes this one's place when the part is turned end for end."""
        twins = {cavity.name: cavity.twin for cavity in self.cavities}
        mirrored = [twins[end] for end in name.split("-")]
        return next((found for found in self.names if sorted(found.split("-")) == sorted(mirrored)), name)

    def is_step(self, iris: Iris) -> bool:
        """Whether an iris only joins a port guide or a lead to another."""
        return self.cavities[iris.parent].feeds and self.cavities[iris.child].feeds


class _Builder:
    def __init__(self, arrangement: Arrangement) -> None:
        self.arrangement = arrangement
        self.cavities = [Cavity("P1", Role.PORT, None, "P2")]
        self.irises: list[Iris] = []

    def join(self, parent: int, child: int, normal: int, sign: int, joint: Joint = Joint.IRIS) -> None:
        first, second = self.cavities[parent], self.cavities[child]
        roles = {first.role, second.role}
        if self.arrangement.opened and Role.FOLDED in roles and Role.BRANCH not in roles:
            joint = Joint.STAGGERED if Role.MAIN in roles else Joint.THROUGH
        if first.role == Role.PORT and normal == 1:
            joint = Joint.SIDE
        self.irises.append(Iris(f"{first.name}-{second.name}", parent, child, normal, sign, joint))

    def add(self, cavity: Cavity, parent: int, normal: int = 0, sign: int = 1) -> int:
        self.cavities.append(cavity)
        self.join(parent, len(self.cavities) - 1, normal, sign)
        return len(self.cavities) - 1

    def resonator(self, tier: int, node: int, role: Role) -> Cavity:
        order = self.arrangement.order
        return Cavity(f"R{tier * order + node + 1}", role, tier * order + node, f"R{tier * order + order - node}")

    def add_main_path(self, folded: tuple[int, ...]) -> list[int]:
        """From port 1 to port 2. Gives the bandpass cavities."""
        last, mains, leads = 0, [], self.arrangement.leads
        for lead in range(leads, 0, -1):
            last = self.add(Cavity(f"L{2 * lead - 1}", Role.LEAD, None, f"L{2 * lead}"), last)
        for node in range(self.arrangement.order):
            normal, sign = 0, 1
            if folded and node == folded[0]:
                normal, sign = 1, -1  # down into the folded row
            elif folded and node == folded[1] + 1:
                normal, sign = 1, 1  # and back up
            last = self.add(self.resonator(0, node, Role.FOLDED if node in folded else Role.MAIN), last, normal, sign)
            mains.append(last)
        for lead in range(1, leads + 1):
            last = self.add(Cavity(f"L{2 * lead}", Role.LEAD, None, f"L{2 * lead - 1}"), last)
        self.add(Cavity("P2", Role.PORT, None, "P1"), last)
        return mains

    def add_branches(self, mains: list[int], folded: tuple[int, ...]) -> None:
        tier = 1
        for number, length in enumerate(self.arrangement.branches):
            for node, last in enumerate(mains):
                downwards = node in folded if folded else (number + node * self.arrangement.alternate) % 2
                for depth in range(length):
                    last = self.add(self.resonator(tier + depth, node, Role.BRANCH), last, 1, -1 if downwards else 1)
            tier += length


def _symmetry(arrangement: Arrangement) -> tuple[int, ...]:
    even = arrangement.order % 2 == 0
    if arrangement.side_cavities or (arrangement.bridged and not even):
        return ()
    half_turn = arrangement.branches and arrangement.alternate and even and not arrangement.bridged
    return (0, 1) if half_turn else (0,)


def make_plan(arrangement: Arrangement) -> Plan:
    built, order = _Builder(arrangement), arrangement.order
    folded = ((order - 1) // 2, (order + 1) // 2) if arrangement.bridged else ()
    mains = built.add_main_path(folded)
    if folded:
        bridge = built.add(Cavity("B", Role.BRIDGE, None, "B"), mains[folded[0] - 1])
        built.join(bridge, mains[folded[1] + 1], 0, 1, Joint.LOOP)
    built.add_branches(mains, folded)
    for extra in arrangement.side_cavities:
        host = [cavity.name for cavity in built.cavities].index(extra.host)
        built.add(Cavity(extra.name, extra.role, None, extra.name), host, 1, extra.side)
    return Plan(arrangement, tuple(built.cavities), tuple(built.irises), _symmetry(arrangement))
