"""Makes the plan of an arrangement.

The bandpass cavities run along x from port 1 to port 2, and bandstop branches leave their side walls along
y. A negative cross coupling is a bridge cavity in the main row; the two cavities that it bypasses are folded below.
Further cavities, such as extracted poles, are listed as data: each names its role and the cavity that it opens from.

A diplexer's manifold runs along y, from the common port and its matching iris to a short. Each channel is a filter
that starts from a side wall of the manifold in place of its own first port guide: channel 1 runs towards -x, and
channel 2 towards +x. Each port is then on a face of its own.
"""

from wgdesign._common.sparameters import COMMON_PORT, THROUGH
from wgdesign._common.units import X, Y
from wgdesign._layout.plan import CHANNEL_LETTERS, Arrangement, Cavity, Iris, Joint, Owner, Plan, Role

_UP, _DOWN = 1, -1
CHANNEL_WAYS = {1: _DOWN, 2: _UP}  # along x

COMMON_GUIDE = Cavity("P1", Role.PORT, twin="P1", port=COMMON_PORT, channel=None)
MANIFOLD = Cavity("M", Role.MANIFOLD, twin="M", channel=None)
MATCHING_IRIS = Iris(COMMON_GUIDE, MANIFOLD, Y, _UP, Joint.IRIS)


class _Builder:
    def __init__(self, arrangement: Arrangement) -> None:
        self.arrangement = arrangement
        self.cavities = [Cavity("P1", Role.PORT, twin="P2", port=0)]
        self.irises: list[Iris] = []
        first_folded = (arrangement.order - 1) // 2
        self.folded_nodes: tuple[int, ...] = (first_folded, first_folded + 1) if arrangement.bridged else ()

    def _joint(self, parent: Cavity, child: Cavity, normal: int) -> Joint:
        roles = {parent.role, child.role}
        if parent.role == Role.PORT and normal == Y:
            return Joint.SIDE
        if self.arrangement.opened and Role.FOLDED in roles and Role.BRANCH not in roles:
            return Joint.STAGGERED if Role.MAIN in roles else Joint.THROUGH
        return Joint.IRIS

    def _add(self, cavity: Cavity, parent: Cavity, normal: int = X, sign: int = _UP) -> Cavity:
        self.cavities.append(cavity)
        self.irises.append(Iris(parent, cavity, normal, sign, self._joint(parent, cavity, normal)))
        return cavity

    def _resonator(self, tier: int, node: int, role: Role) -> Cavity:
        """Numbered as in the paper: the bandpass resonators are tier 0, and each tier of bandstop ones follows."""
        order = self.arrangement.order
        nodes = self.arrangement.branched_nodes if tier else list(range(order))
        first_row = order + (tier - 1) * len(nodes) if tier else 0
        row = first_row + nodes.index(node)
        twin_row = first_row + nodes[::-1].index(node)
        return Cavity(f"R{row + 1}", role, twin=f"R{twin_row + 1}", resonator=row)

    @staticmethod
    def _lead(port: int, step: int) -> Cavity:
        """`step` counts from the filter. Port 1 has the odd numbers."""
        return Cavity(f"L{2 * step + 1 + port}", Role.LEAD, twin=f"L{2 * step + 2 - port}", port=port)

    def add_main_path(self) -> list[Cavity]:
        """From port 1 to port 2. Gives the bandpass cavities."""
        last = self.cavities[0]
        for step in reversed(range(self.arrangement.leads)):
            last = self._add(self._lead(0, step), last)
        bandpass = []
        for node in range(self.arrangement.order):
            cavity = self._resonator(0, node, Role.FOLDED if node in self.folded_nodes else Role.MAIN)
            if cavity.role == Role.FOLDED and last.role != Role.FOLDED:
                last = self._add(cavity, last, Y, _DOWN)
            elif cavity.role != Role.FOLDED and last.role == Role.FOLDED:
                last = self._add(cavity, last, Y, _UP)
            else:
                last = self._add(cavity, last)
            bandpass.append(cavity)
        for step in range(self.arrangement.leads):
            last = self._add(self._lead(1, step), last)
        self._add(Cavity("P2", Role.PORT, twin="P1", port=1), last)
        return bandpass

    def add_bridge(self, bandpass: list[Cavity]) -> None:
        before = bandpass[self.folded_nodes[0] - 1]
        after = bandpass[self.folded_nodes[-1] + 1]
        bridge = self._add(Cavity("B", Role.BRIDGE, twin="B"), before)
        self.irises.append(Iris(bridge, after, X, _UP, Joint.LOOP))

    def _branch_side(self, branch: int, node: int) -> int:
        if self.arrangement.bridged:  # each cavity has only the wall that faces away from the other row
            return _DOWN if node in self.folded_nodes else _UP
        turn = branch + node if self.arrangement.alternate else branch
        return _DOWN if turn % 2 else _UP

    def add_branches(self, bandpass: list[Cavity]) -> None:
        first_tier = 1
        for branch, length in enumerate(self.arrangement.branches):
            for node in self.arrangement.branched_nodes:
                last = bandpass[node]
                for tier in range(first_tier, first_tier + length):
                    last = self._add(self._resonator(tier, node, Role.BRANCH), last, Y, self._branch_side(branch, node))
            first_tier += length

    def add_side_cavities(self) -> None:
        for extra in self.arrangement.side_cavities:
            host = next(cavity for cavity in self.cavities if cavity.name == extra.host)
            self._add(Cavity(extra.name, extra.role, twin=extra.name), host, Y, extra.side)


def _symmetry(arrangement: Arrangement) -> tuple[int, ...]:
    """None at all, a mirror, or a half turn."""
    even = arrangement.order % 2 == 0
    nodes = arrangement.branched_nodes
    lopsided = nodes != [arrangement.order - 1 - node for node in reversed(nodes)]
    if arrangement.side_cavities or arrangement.unlike_widths or lopsided or (arrangement.bridged and not even):
        return ()
    if arrangement.branches and arrangement.alternate and even and not arrangement.bridged:
        return X, Y
    return (X,)


def in_diplexer(owner: Owner, channel: int) -> Owner:
    """What a filter's cavity or iris becomes when that filter is a channel. Its R3 is A3 or B3, and its Z1 is AZ1."""
    if isinstance(owner, Cavity):
        return _cavity_in_diplexer(owner, channel)
    parent, child = (_cavity_in_diplexer(end, channel) for end in owner.ends)
    sign = owner.sign * CHANNEL_WAYS[channel] if owner.normal == X else owner.sign
    return Iris(parent, child, owner.normal, sign, Joint.SIDE if parent == MANIFOLD else owner.joint)


def _cavity_in_diplexer(cavity: Cavity, channel: int) -> Cavity:
    if cavity.port == THROUGH.source:
        return MANIFOLD
    if cavity.port == THROUGH.load:
        name = f"P{channel + 1}"
        return cavity._replace(name=name, twin=name, port=channel, channel=channel)
    name = CHANNEL_LETTERS[channel] + cavity.name.removeprefix("R")
    return cavity._replace(name=name, twin=name, channel=channel)


def _diplexer_plan(arrangement: Arrangement) -> Plan:
    cavities = [COMMON_GUIDE, MANIFOLD]
    irises = [MATCHING_IRIS]
    for channel, own in enumerate(arrangement.channels, start=1):
        _, *others = make_plan(own).owners
        owners = [in_diplexer(owner, channel) for owner in others]
        cavities += [owner for owner in owners if isinstance(owner, Cavity)]
        irises += [owner for owner in owners if isinstance(owner, Iris)]
    return Plan(arrangement, tuple(cavities), tuple(irises), symmetry=())


def make_plan(arrangement: Arrangement) -> Plan:
    if arrangement.channels:
        return _diplexer_plan(arrangement)
    builder = _Builder(arrangement)
    bandpass = builder.add_main_path()
    if arrangement.bridged:
        builder.add_bridge(bandpass)
    builder.add_branches(bandpass)
    builder.add_side_cavities()
    return Plan(arrangement, tuple(builder.cavities), tuple(builder.irises), _symmetry(arrangement))
