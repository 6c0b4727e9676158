"""Small functions that build plans: a row, and then its branches, poles, bridge, leads or manifold.

The row runs along x from port 1 to port 2, and branches and poles leave side walls along y. A negative cross coupling
is a bridge cavity in the row; the two cavities that it bypasses are folded below.

A diplexer's manifold runs along y, from the common port and its matching iris to a short. Each channel is a filter
that starts from a side wall of the manifold in place of its own first port guide: channel 1 runs towards -x, and
channel 2 towards +x. Each port is then on a face of its own.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import cycle, pairwise
from typing import NamedTuple

from wgdesign._common.sparameters import COMMON_PORT
from wgdesign._common.units import X, Y
from wgdesign._layout.plan import Cavity, Iris, Joint, Mode, Owner, Plan, Role, port_guide
from wgdesign.synthesis._circuit import PORTS

UP, DOWN = 1, -1  # the signs of an iris that leads towards higher and lower x or y
CHANNEL_LETTERS = {1: "A", 2: "B"}  # in a diplexer, these stand in place of the R of a filter's cavities
CHANNEL_WAYS = {1: DOWN, 2: UP}  # along x
COMMON_GUIDE = port_guide(COMMON_PORT, Y, channel=None)
MANIFOLD = Cavity("M", Role.MANIFOLD, Y, Mode.TE10, channel=None)
MATCHING_IRIS = Iris(COMMON_GUIDE, MANIFOLD, Y, UP)


def row(names: Sequence[str], bypassed: Sequence[str] = ()) -> Plan:
    """Cavities in line between two port guides. Two neighbours that are `bypassed` fold down, below a bridge."""
    resonators = [Cavity(name, Role.FOLDED, Y) if name in bypassed else Cavity(name) for name in names]
    cavities = [port_guide(0), *resonators, port_guide(1)]
    irises = []
    for parent, child in pairwise(cavities):
        if parent.axis == child.axis:
            irises.append(Iris(parent, child, X, UP))
        else:
            irises.append(Iris(parent, child, Y, DOWN if child.role == Role.FOLDED else UP))
    if bypassed:
        bridge = Cavity("B", Role.BRIDGE, X, Mode.TE10)
        down, up = (iris for iris in irises if iris.normal == Y)
        cavities.append(bridge)
        irises += [Iris(down.parent, bridge, X, UP), Iris(bridge, up.child, X, UP, Joint.LOOP)]
    return Plan(tuple(cavities), tuple(irises))


def with_side_cavities(plan: Plan, host: str, names: Sequence[str], role: Role, sign: int) -> Plan:
    """The plan with a chain of cavities on a side wall: a branch on a resonator, or a pole on a port guide."""
    chain = [plan.named(host), *(Cavity(name, role, Y) for name in names)]
    irises = [
        Iris(parent, child, Y, sign, Joint.SIDE if parent.feeds else Joint.IRIS) for parent, child in pairwise(chain)
    ]
    return replace(plan, cavities=(*plan.cavities, *chain[1:]), irises=(*plan.irises, *irises))


def notch(names: Sequence[str]) -> Plan:
    """Cavities on alternate side walls of a plain guide, from port 1 on. That is the first port guide, as for poles."""
    source, load = port_guide(0), port_guide(1)
    cavities = [Cavity(name, Role.POLE, Y) for name in names]
    irises = [Iris(source, cavity, Y, sign, Joint.SIDE) for cavity, sign in zip(cavities, cycle((UP, DOWN)))]
    return Plan((source, load, *cavities), (Iris(source, load, X, UP, Joint.THROUGH), *irises))


def with_twins(plan: Plan, pairs: Iterable[tuple[str, str]]) -> Plan:
    """The plan with these mirror twins, if they make it symmetric."""
    paired = replace(plan, twins=frozenset(frozenset(pair) for pair in pairs if len(set(pair)) == 2))
    return paired if paired.symmetry else plan


def with_leads(plan: Plan) -> Plan:
    """The plan with one more stepped section inside each port guide. Those of port 1 have the odd numbers."""
    earlier = len(plan.with_role(Role.LEAD))
    source, load = plan.port_guides
    first, second = (
        guide._replace(name=f"L{earlier + number}", role=Role.LEAD) for number, guide in enumerate((source, load), 1)
    )
    cavities = list(plan.cavities)
    cavities.insert(cavities.index(load), second)
    cavities.insert(1, first)
    irises = []
    for iris in plan.irises:
        if iris.parent == source:
            irises += [iris._replace(child=first), iris._replace(parent=first)]
        elif iris.child == load:
            irises += [iris._replace(child=second), iris._replace(parent=second)]
        else:
            irises.append(iris)
    twins = plan.twins | {frozenset((first.name, second.name))} if plan.twins else plan.twins
    return Plan(tuple(cavities), tuple(irises), twins)


def with_open_joints(plan: Plan) -> Plan:
    """The plan without walls between the cavities that a bridge bypasses, for the strongest couplings."""
    open_joints = {frozenset([Role.FOLDED, Role.MAIN]): Joint.STAGGERED, frozenset([Role.FOLDED]): Joint.THROUGH}
    irises = [
        iris._replace(joint=open_joints.get(frozenset(end.role for end in iris.ends), iris.joint))
        for iris in plan.irises
    ]
    return replace(plan, irises=tuple(irises))


def with_branches_alike(plan: Plan) -> Plan:
    """The plan with every section's branches on the same sides as the first one's. A loop leaves them no choice."""
    if plan.has_loop:
        return plan
    signs: dict[Iris, int] = {}
    for branches in plan.branches_of(1).values():
        for chain, sign in zip(branches, cycle((UP, DOWN))):
            signs |= dict.fromkeys(chain, sign)
    return replace(plan, irises=tuple(iris._replace(sign=signs.get(iris, iris.sign)) for iris in plan.irises))


def _with_cavities(plan: Plan, changed: Callable[[Cavity], Cavity]) -> Plan:
    irises = (iris._replace(parent=changed(iris.parent), child=changed(iris.child)) for iris in plan.irises)
    return Plan(tuple(map(changed, plan.cavities)), tuple(irises), plan.twins)


def with_own_widths(plan: Plan) -> Plan:
    """The plan with a width of its own for each bandpass cavity, which leaves it no symmetry."""
    widened = _with_cavities(plan, lambda cavity: cavity._replace(has_own_width=cavity.role == Role.MAIN))
    return replace(widened, twins=frozenset())


def with_mode(plan: Plan, mode: Mode) -> Plan:
    """The plan with every resonator in that mode."""
    return _with_cavities(plan, lambda cavity: cavity._replace(mode=mode) if cavity.resonates else cavity)


def name_in_diplexer(name: str, channel: int) -> str:
    """The name that a filter's node has when that filter is a channel. Its R3 is A3 or B3, and its Z1 is AZ1."""
    of_ports = {"P1": COMMON_GUIDE.name, "P2": f"P{channel + 1}"}
    return of_ports.get(name, CHANNEL_LETTERS[channel] + name.removeprefix("R"))


def _cavity_in_diplexer(cavity: Cavity, channel: int) -> Cavity:
    if cavity.port == COMMON_PORT:
        return MANIFOLD
    port = channel if cavity.feeds else None
    return cavity._replace(name=name_in_diplexer(cavity.name, channel), port=port, channel=channel)


def in_diplexer(owner: Owner, channel: int) -> Owner:
    """The cavity or iris that a filter's becomes when that filter is a channel."""
    if isinstance(owner, Cavity):
        return _cavity_in_diplexer(owner, channel)
    parent, child = (_cavity_in_diplexer(end, channel) for end in owner.ends)
    sign = owner.sign * CHANNEL_WAYS[channel] if owner.normal == X else owner.sign
    return Iris(parent, child, owner.normal, sign, Joint.SIDE if parent == MANIFOLD else owner.joint)


def diplexer_of(filters: Sequence[Plan]) -> Plan:
    """The plan of two filters on a manifold."""
    owners: list[Owner] = [COMMON_GUIDE, MANIFOLD, MATCHING_IRIS]
    for channel, own in enumerate(filters, start=1):
        owners += [in_diplexer(owner, channel) for owner in own.owners[1:]]
    cavities = tuple(owner for owner in owners if isinstance(owner, Cavity))
    return Plan(cavities, tuple(owner for owner in owners if isinstance(owner, Iris)))


class Schematic(NamedTuple):
    """A filter that these builders can make, by the names of its resonators."""

    mains: tuple[str, ...]
    branches: dict[str, list[list[str]]]  # by host: each one's resonators, from the inside out
    poles: dict[str, str]  # the port of each, the outermost first
    bypassed: tuple[str, ...] = ()  # by a bridge

    @property
    def twins(self) -> list[tuple[str, str]]:
        """Each resonator, with the one that has its place when they are counted from port 2."""
        pairs = [PORTS, (PORTS[1], PORTS[0])]
        for host, image in zip(self.mains, reversed(self.mains), strict=True):
            pairs.append((host, image))
            for chain, other in zip(self.branches.get(host, ()), self.branches.get(image, ()), strict=False):
                pairs += zip(chain, other, strict=False)
        return pairs

    def _branch_sign(self, host: str, number: int) -> int:
        """A branch's wall, UP or DOWN. Neighbours alternate, and beside a bridge it faces away from the other row."""
        if self.bypassed:
            return DOWN if host in self.bypassed else UP
        return DOWN if (number + self.mains.index(host)) % 2 else UP

    def plan(self, is_symmetric: bool = True) -> Plan:
        """The plan. A port's first pole takes the wall that the nearest branch leaves free, and a second the other."""
        plan = row(self.mains, self.bypassed)
        for number in range(max(map(len, self.branches.values()), default=0)):
            for host, chains in self.branches.items():
                for chain in chains[number : number + 1]:
                    plan = with_side_cavities(plan, host, chain, Role.BRANCH, self._branch_sign(host, number))
        ends = dict(zip(PORTS, (self.mains[0], self.mains[-1]), strict=True))
        signs = {port: -self._branch_sign(end, 0) if self.branches else UP for port, end in ends.items()}
        for name, port in self.poles.items():
            plan = with_side_cavities(plan, port, [name], Role.POLE, signs[port])
            signs[port] *= -1
        return with_twins(plan, self.twins) if is_symmetric else plan
