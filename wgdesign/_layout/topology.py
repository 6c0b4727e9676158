"""Which arrangement builds an aim's resonators and zeros in one plane, or why none does."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from wgdesign._common.errors import InputError
from wgdesign._design.ladder.ladder import Ladder
from wgdesign._layout.plan import Arrangement, Role, SideCavity
from wgdesign.synthesis._aim import Aim

MAX_RESONATORS = 40
POLES_AT_A_PORT = 2  # one on each side wall of its guide
MAX_POLES = 2 * POLES_AT_A_PORT
_MOST_BRANCHES = 2  # a cavity in the main row has two side walls
BRIDGED_ORDER = 4  # with several bands, only then do the branches leave a bridge its room
_SYMMETRIC = 1e-9


def _is_symmetric_pair(zeros: Sequence[complex]) -> bool:
    return len(zeros) == 2 and abs(sum(zeros)) < _SYMMETRIC


def _require_zeros_buildable(aim: Aim, branches: tuple[int, ...]) -> None:
    zeros = aim.zeros
    if any(zero.imag for zero in zeros):
        raise InputError(
            f"zeros: complex zeros have no layout, though `synth` takes them; up to {MAX_POLES} real ones can be "
            "built, and group_delay_variation_ns in a datasheet spec flattens the delay without them"
        )
    if len(zeros) > aim.order - 2:
        raise InputError(
            f"zeros: a part with {len(zeros)} zeros needs order {len(zeros) + 2} or more, and order is {aim.order}; "
            "a coupling that bypasses the end resonators has no layout, though `synth` takes it"
        )
    if len(aim.passbands_ghz) == 1:
        room = POLES_AT_A_PORT * len(aim.pole_ports)
        if len(zeros) > room:
            raise InputError(f"zeros: {len(zeros)} have no layout; the port guides have room for {room}")
        return
    if not _is_symmetric_pair(zeros):
        nearest = min(map(abs, zeros))
        raise InputError(
            f"zeros: with several bands, {list(zeros)} needs cross couplings that have no layout; one symmetric pair "
            f"such as [{-nearest:g}, {nearest:g}] with order 4 can be built, and so can no zeros"
        )
    if aim.order != BRIDGED_ORDER:
        raise InputError("zeros: with several bands, the branches leave room for a cross coupling only at order = 4")
    if len(branches) > 1:
        raise InputError(
            'section: the cross coupling takes the wall that a second branch needs; use "series" or "auto"'
        )


def require_buildable(aim: Aim, branches: tuple[int, ...]) -> None:
    """Say why a topology has no layout in one plane, and what would have one."""
    bands = len(aim.passbands_ghz)
    if aim.order == 1:
        raise InputError("order: a part needs order 2 or more")
    if aim.resonator_count > MAX_RESONATORS:
        raise InputError(
            f"order: {bands} bands of order {aim.order} are {aim.resonator_count} resonators, and the limit for a part "
            f"is {MAX_RESONATORS}; use order {MAX_RESONATORS // bands} or less"
        )
    if len(branches) > _MOST_BRANCHES:
        raise InputError(
            f"section: {len(branches)} branches need {len(branches) + 2} walls on a cavity that has four; use "
            f'"auto", "series" or [{(bands - 1) // 2}, {bands // 2}], which give the same response'
        )
    if aim.zeros:
        _require_zeros_buildable(aim, branches)


class PolePlace(NamedTuple):
    zero: float
    port: int
    side: Literal[1, -1]


def pole_places(aim: Aim) -> list[PolePlace]:
    """Where each extracted pole goes, each port's outermost first. A port's second pole takes the opposite wall.

    A pole's coupling grows with its zero's distance, and more so behind another, so the farthest zeros go outside.
    """
    places = []
    for number, zero in enumerate(sorted(aim.zeros, key=abs, reverse=True)):
        earlier_at_this_port, turn = divmod(number, len(aim.pole_ports))
        places.append(PolePlace(zero, aim.pole_ports[turn], side=-1 if earlier_at_this_port else 1))
    return places


def _ladder_arrangement(ladder: Ladder) -> Arrangement:
    """A port's first pole takes the wall that a branch on the nearest main cavity would leave free."""
    order = len(ladder.mains)
    free_sides: tuple[Literal[1, -1], ...] = (-1, -1 if order % 2 else 1)
    poles = []
    for number in range(len(ladder.poles)):
        earlier_at_this_port, turn = divmod(number, len(ladder.pole_ports))
        port = ladder.pole_ports[turn]
        side = free_sides[port]
        if earlier_at_this_port:
            side = 1 if side == -1 else -1
        poles.append(SideCavity(f"Z{number + 1}", Role.POLE, host=f"P{port + 1}", side=side))
    chain_length = len(ladder.branches[0].chain)
    return Arrangement(order, (chain_length,), side_cavities=tuple(poles), hosts=ladder.hosts)


def arrangement_for(aim: Aim, branches: tuple[int, ...], bridge: bool = True) -> Arrangement:
    """A symmetric pair of zeros gets a bridge if `bridge` allows, and any others get an extracted pole each."""
    if aim.ladder and aim.ladder.has_unlike_sections:
        return _ladder_arrangement(aim.ladder)
    require_buildable(aim, branches)
    if _is_symmetric_pair(aim.zeros) and (bridge or branches):
        return Arrangement(aim.order, branches, bridged=True)
    poles = tuple(
        SideCavity(f"Z{number}", Role.POLE, host=f"P{place.port + 1}", side=place.side)
        for number, place in enumerate(pole_places(aim), start=1)
    )
    return Arrangement(aim.order - len(poles), branches, side_cavities=poles)
