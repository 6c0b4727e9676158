"""The layouts that a datasheet may get: a row of main cavities, branches on some of them, and extracted poles."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from wgdesign._layout.planner import BRIDGED_ORDER, MAX_RESONATORS, POLES_AT_A_PORT
from wgdesign._spec.derived import pole_ports_of
from wgdesign._spec.limits import MAX_DATASHEET_ORDER
from wgdesign._spec.model import Spec
from wgdesign.synthesis._aim import Aim, aim_of

BELOW, ABOVE = -1, 1  # the side of the passbands on which a pole puts its zero
_FEWEST_MAINS = 2
_MOST_CAVITIES_PER_BAND = 10  # with several bands
_POLES_AT_A_PORT_WITH_BRANCHES = 1  # on the wall that the nearest branch leaves free
# In a gap the main cavities are quarter-wave inverters. Branches an even number apart then act as one, and add little.
_HOST_PITCHES = (1, 3)


class Member(NamedTuple):
    """`hosts` are the main cavities that carry a branch, counted from 1. Each branch has a cavity for every gap."""

    mains: int
    hosts: tuple[int, ...] = ()
    pole_sides: tuple[int, ...] = ()

    @property
    def is_plain_row(self) -> bool:
        return not (self.hosts or self.pole_sides)

    @property
    def is_equal_ripple(self) -> bool:
        """Whether the paper's synthesis gives it: it has one band, or identical sections."""
        return not self.hosts or (len(self.hosts) == self.mains and not self.pole_sides)


def _sections_are_identical(spec: Spec) -> bool:
    """A spec that gives the paper's order, section or zeros gets the paper's layout."""
    return bool(spec.order or spec.zeros or spec.section != "auto")


def cavity_counts(spec: Spec) -> range:
    """From the smallest part that the spec allows to the largest."""
    bands = len(spec.passbands_ghz)
    if spec.order or (spec.zeros and bands > 1):
        count = bands * (spec.order or BRIDGED_ORDER)
        return range(count, count + 1)
    if bands == 1:
        return range(_FEWEST_MAINS + len(spec.zeros), MAX_DATASHEET_ORDER + 1)
    most = min(MAX_RESONATORS, _MOST_CAVITIES_PER_BAND * bands)
    if _sections_are_identical(spec):
        return range(_FEWEST_MAINS * bands, most + 1, bands)
    return range(_FEWEST_MAINS + bands - 1, most + 1)


def smallest_aim(spec: Spec) -> Aim:
    """The paper's response with the fewest cavities that the spec allows."""
    return aim_of(spec, math.ceil(cavity_counts(spec).start / len(spec.passbands_ghz)))


def _evenly_placed(mains: int, count: int) -> set[tuple[int, ...]]:
    """Hosts at each pitch that fits, as near the middle of the row as they can be."""
    placings = set()
    for pitch in _HOST_PITCHES:
        spare = mains - 1 - pitch * (count - 1)
        if spare >= 0:
            placings.add(tuple(1 + spare // 2 + pitch * number for number in range(count)))
    return placings


def without_chosen_poles(spec: Spec, cavities: int) -> Iterator[Member]:
    """Every member of that size, but for those that `with_another_pole` leads to."""
    gaps = len(spec.passbands_ghz) - 1
    if gaps == 0:
        given_sides = tuple(ABOVE if zero > 0 else BELOW for zero in spec.zeros)
        if cavities - len(given_sides) >= _FEWEST_MAINS:
            yield Member(cavities - len(given_sides), pole_sides=given_sides)
        return
    for branches in range(1, cavities // (gaps + 1) + 1):
        mains = cavities - branches * gaps
        if mains >= _FEWEST_MAINS and (branches == mains or not _sections_are_identical(spec)):
            yield from (Member(mains, hosts) for hosts in sorted(_evenly_placed(mains, branches)))


def may_add_poles(spec: Spec) -> bool:
    return not (spec.zeros or spec.all_pole) and (len(spec.passbands_ghz) == 1 or not _sections_are_identical(spec))


def with_another_pole(spec: Spec, member: Member) -> Iterator[Member]:
    """On each side that has a stopband. Poles do nothing far from the band, so they never outnumber the row."""
    at_each_port = _POLES_AT_A_PORT_WITH_BRANCHES if member.hosts else POLES_AT_A_PORT
    most = min(at_each_port * len(pole_ports_of(spec)), member.mains)
    if not may_add_poles(spec) or len(member.pole_sides) >= most:
        return
    if min(table.ghz[0] for table in spec.stopband) < spec.passbands_ghz[0][0]:
        yield member._replace(pole_sides=(BELOW, *member.pole_sides))
    if max(table.ghz[1] for table in spec.stopband) > spec.passbands_ghz[-1][1]:
        yield member._replace(pole_sides=(*member.pole_sides, ABOVE))
