"""Which cavities there are and which irises join them, generated from the coupling topology.

The bandpass cavities run along x from port 1 to port 2, and bandstop branches leave their side walls along
y. A negative cross coupling is a bridge cavity in the main row; the two cavities that it bypasses are folded below.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from wgdesign._common.errors import InputError
from wgdesign._spec.model import Spec

MAX_RESONATORS = 40


class Role(StrEnum):
    PORT = "port guide"
    MAIN = "bandpass cavity"
    FOLDED = "bandpass cavity beside the bridge"
    BRANCH = "bandstop cavity"
    BRIDGE = "bridge cavity"
    LEAD = "matching lead"


class Joint(StrEnum):
    IRIS = "iris"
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
        return int(self.role in (Role.FOLDED, Role.BRANCH))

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
class Arrangement:
    """The choices that fix a plan. Stored in design.json, so the meaning of each must never change."""

    order: int
    branches: tuple[int, ...] = ()
    bridged: bool = False
    alternate: bool = True  # neighbouring sections put their branches on opposite sides
    leads: int = 0  # stepped sections between each port guide and the filter
    opened: bool = False  # no walls between the cavities that a bridge bypasses, for the strongest couplings

    def __str__(self) -> str:
        features = [f"order {self.order}"]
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

    def is_step(self, iris: Iris) -> bool:
        """Whether an iris only joins a port guide or a lead to another."""
        return self.cavities[iris.parent].feeds and self.cavities[iris.child].feeds


def require_buildable(spec: Spec, branches: tuple[int, ...]) -> None:
    """Say why a topology has no layout in one plane, and what would have one."""
    bands = len(spec.passbands_ghz)
    if spec.order < 2:
        raise InputError("order: a part needs order 2 or more")
    if bands * spec.order > MAX_RESONATORS:
        raise InputError(
            f"order: {bands} bands of order {spec.order} are {bands * spec.order} resonators, and the limit for a part "
            f"is {MAX_RESONATORS}; use order {MAX_RESONATORS // bands} or less"
        )
    if len(branches) > 2:
        raise InputError(
            f"section: {len(branches)} branches need {len(branches) + 2} walls on a cavity that has four; use "
            f'"auto", "series" or [{(bands - 1) // 2}, {bands // 2}], which give the same response'
        )
    if not spec.zeros:
        return
    if len(spec.zeros) != 2 or abs(sum(spec.zeros)) > 1e-9:
        nearest = min(map(abs, spec.zeros))
        raise InputError(
            f"zeros: {list(spec.zeros)} needs cross couplings that have no layout here; one symmetric pair such as "
            f"[{-nearest:g}, {nearest:g}] with order 4 or more can be built, and so can no zeros"
        )
    if bands > 1 and spec.order != 4:
        raise InputError("zeros: with several bands, the branches leave room for a cross coupling only at order = 4")
    if len(branches) > 1:
        raise InputError(
            'section: the cross coupling takes the wall that a second branch needs; use "series" or "auto"'
        )


def make_plan(arrangement: Arrangement) -> Plan:
    order = arrangement.order
    cavities, irises = [Cavity("P1", Role.PORT, None, "P2")], []

    def join(parent: int, child: int, normal: int, sign: int, joint: Joint = Joint.IRIS) -> None:
        roles = {cavities[parent].role, cavities[child].role}
        if arrangement.opened and Role.FOLDED in roles and Role.BRANCH not in roles:
            joint = Joint.STAGGERED if Role.MAIN in roles else Joint.THROUGH
        irises.append(Iris(f"{cavities[parent].name}-{cavities[child].name}", parent, child, normal, sign, joint))

    def add(cavity: Cavity, parent: int, normal: int = 0, sign: int = 1) -> int:
        cavities.append(cavity)
        join(parent, len(cavities) - 1, normal, sign)
        return len(cavities) - 1

    def resonator(tier: int, node: int, role: Role) -> Cavity:
        return Cavity(f"R{tier * order + node + 1}", role, tier * order + node, f"R{tier * order + order - node}")

    folded = ((order - 1) // 2, (order + 1) // 2) if arrangement.bridged else ()
    last = 0
    for lead in range(arrangement.leads, 0, -1):
        last = add(Cavity(f"L{2 * lead - 1}", Role.LEAD, None, f"L{2 * lead}"), last)
    mains = []
    for node in range(order):
        step = {folded[0]: (1, -1), folded[1] + 1: (1, 1)}.get(node, (0, 1)) if folded else (0, 1)
        last = add(resonator(0, node, Role.FOLDED if node in folded else Role.MAIN), last, *step)
        mains.append(last)
    for lead in range(1, arrangement.leads + 1):
        last = add(Cavity(f"L{2 * lead}", Role.LEAD, None, f"L{2 * lead - 1}"), last)
    add(Cavity("P2", Role.PORT, None, "P1"), last)
    if folded:
        join(add(Cavity("B", Role.BRIDGE, None, "B"), mains[folded[0] - 1]), mains[folded[1] + 1], 0, 1, Joint.LOOP)
    tier = 1
    for number, length in enumerate(arrangement.branches):
        for node, last in enumerate(mains):
            opposite = node in folded if folded else (number + node * arrangement.alternate) % 2
            for depth in range(length):
                last = add(resonator(tier + depth, node, Role.BRANCH), last, 1, -1 if opposite else 1)
        tier += length
    if folded:
        symmetry: tuple[int, ...] = () if order % 2 else (0,)
    else:
        symmetry = (0, 1) if arrangement.branches and arrangement.alternate and order % 2 == 0 else (0,)
    return Plan(arrangement, tuple(cavities), tuple(irises), symmetry)
