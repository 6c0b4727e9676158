"""An arrangement: a plan summed up in a few choices, as design.json's `layout` key and the summary give it.

Before format version 4 it was all that was stored of a plan, so the meaning of each field must never change.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise

from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import COMMON_PORT
from wgdesign._common.text import counted
from wgdesign._layout import builders
from wgdesign._layout.builders import CHANNEL_LETTERS, DOWN, UP, Schematic
from wgdesign._layout.plan import Joint, Mode, Plan, Role
from wgdesign._spec.matrix import MAX_RESONATORS
from wgdesign.synthesis._circuit import PORTS


@dataclass(frozen=True)
class SideCavity:
    """A cavity on a side wall of `host`, towards +y if `side` is 1 and -y if it is -1."""

    name: str
    role: Role
    host: str
    side: int


@dataclass(frozen=True)
class Arrangement:
    order: int
    branches: tuple[int, ...] = ()
    bridged: bool = False
    alternate: bool = True  # neighbouring sections put their branches on opposite sides
    leads: int = 0  # stepped sections between each port guide and the filter
    opened: bool = False  # no walls between the cavities that a bridge bypasses
    side_cavities: tuple[SideCavity, ...] = ()
    hosts: tuple[int, ...] = ()  # the bandpass cavities that carry the branches, counted from 1; by default all
    unlike_widths: bool = False
    channels: tuple["Arrangement", ...] = ()  # of a diplexer, whose own `order` is only the sum of theirs


def _of_channel(plan: Plan, channel: int) -> Arrangement:
    mains = [cavity for cavity in plan.with_role(Role.MAIN, Role.FOLDED) if cavity.channel == channel]
    irises = [iris for iris in plan.irises if iris.channel == channel]
    roles = [iris.child.role for iris in irises]
    branches = plan.branches_of(channel)
    signs = {number: branches[host][0][0].sign for number, host in enumerate(mains, start=1) if host in branches}
    to_poles = [iris for iris in irises if iris.child.role == Role.POLE]
    poles = [
        SideCavity(f"Z{number}", Role.POLE, PORTS[iris.parent.port != COMMON_PORT], iris.sign)
        for number, iris in enumerate(to_poles, start=1)
    ]
    return Arrangement(
        order=len(mains),
        branches=plan.section_of(channel),
        bridged=Role.BRIDGE in roles,
        alternate=Role.BRIDGE in roles or all(sign == (UP if number % 2 else DOWN) for number, sign in signs.items()),
        leads=roles.count(Role.LEAD) // 2,
        opened=any(iris.joint == Joint.THROUGH and not iris.is_step for iris in irises),
        side_cavities=tuple(poles),
        hosts=tuple(signs) if poles or len(signs) < len(mains) else (),
        unlike_widths=any(cavity.has_own_width for cavity in mains),
    )


def arrangement_of(plan: Plan) -> Arrangement:
    channels = tuple(_of_channel(plan, channel) for channel in plan.channels)
    return channels[0] if len(channels) == 1 else Arrangement(sum(own.order for own in channels), channels=channels)


def _schematic(stored: Arrangement) -> Schematic:
    """The schematic, numbered as in the paper: the bandpass resonators, and then each tier of bandstop ones."""
    mains = tuple(f"R{number}" for number in range(1, stored.order + 1))
    hosts = [name for number, name in enumerate(mains, start=1) if number in stored.hosts or not stored.hosts]
    tiers = [range(start, end) for start, end in pairwise(accumulate(stored.branches, initial=0))]
    branches = {
        host: [[f"R{stored.order + tier * len(hosts) + number}" for tier in own] for own in tiers]
        for number, host in enumerate(hosts if tiers else (), start=1)
    }
    first_bypassed = (stored.order - 1) // 2
    bypassed = mains[first_bypassed : first_bypassed + 2] if stored.bridged else ()
    return Schematic(mains, branches, {pole.name: pole.host for pole in stored.side_cavities}, bypassed)


def plan_of(stored: Arrangement) -> Plan | None:
    """The plan that an arrangement stands for; None if it stands for none."""
    if stored.channels:
        filters = [plan_of(own) for own in stored.channels if not (own.leads or own.bridged or own.channels)]
        plans = [plan for plan in filters if plan]
        return builders.diplexer_of(plans) if len(plans) == len(stored.channels) == len(CHANNEL_LETTERS) else None
    sizes = (stored.order, *stored.branches, stored.order + sum(stored.branches) + len(stored.side_cavities))
    if not (0 < min(sizes) <= max(sizes) <= MAX_RESONATORS and 0 <= stored.leads <= 4):
        return None
    if (stored.bridged and stored.order < 4) or any(own.host not in PORTS for own in stored.side_cavities):
        return None
    try:
        plan = _schematic(stored).plan()
        for _ in range(stored.leads):
            plan = builders.with_leads(plan)
        plan = builders.with_open_joints(plan) if stored.opened else plan
        plan = plan if stored.alternate else builders.with_branches_alike(plan)
        plan = builders.with_own_widths(plan) if stored.unlike_widths else plan
    except InputError:
        return None
    return plan if arrangement_of(plan) == stored else None


def _cavities(count: int) -> str:
    return "1 cavity" if count == 1 else f"{count} cavities"


def _in_words(own: Arrangement, letter: str) -> str:
    in_line = f"{_cavities(own.order)} in line"
    features = [in_line if own.side_cavities or own.hosts else f"order {own.order}"]
    if own.hosts:
        features.append(f"branches on {' '.join(f'{letter}{host}' for host in own.hosts)}")
    if own.side_cavities:
        features.append(counted(len(own.side_cavities), "extracted pole"))
    if own.branches and not own.hosts:
        features.append("series section" if len(own.branches) == 1 else f"section {list(own.branches)}")
    if own.bridged:
        features.append("bridge cavity, open joints" if own.opened else "bridge cavity")
    if own.unlike_widths:
        features.append("unlike widths")
    if own.leads:
        features.append(f"{counted(own.leads, 'matching lead')} per port")
    return ", ".join(features)


@lru_cache
def in_words(plan: Plan) -> str:
    """A plan as the summary names it, such as "order 2, series section"."""
    if plan.is_notch:
        return f"notch, {_cavities(plan.resonator_count)} beside a plain guide"
    arrangement = arrangement_of(plan)
    by_channel = enumerate(arrangement.channels, start=1)
    of_channels = [f"channel {number}: {_in_words(own, CHANNEL_LETTERS[number])}" for number, own in by_channel]
    features = ["; ".join(of_channels) or _in_words(arrangement, "R")]
    if plan.has_two_rows:
        features.append("two rows")
    if plan.turn_count:
        features.append(f"with {counted(plan.turn_count, 'right angle')}")
    for mode in (Mode.TE102, Mode.TE103):
        if names := [cavity.name for cavity in plan.cavities if cavity.mode == mode]:
            features.append(
                f"{mode} in {'every cavity' if len(names) == plan.resonator_count else ' and '.join(names)}"
            )
    return ", ".join(features)
