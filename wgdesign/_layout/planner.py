"""The planner: the plan that builds a circuit in one plane, or why none does."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from wgdesign._common.messages import InputError
from wgdesign._layout.builders import Schematic
from wgdesign._layout.plan import Joint, Plan
from wgdesign.synthesis._aim import Aim
from wgdesign.synthesis._circuit import PORTS, Circuit, couplings_by_pair, lines_from

MAX_RESONATORS = 40
POLES_AT_A_PORT = 2  # one on each side wall of its guide
MAX_POLES = 2 * POLES_AT_A_PORT
_MOST_BRANCHES = 2  # a cavity in the main row has two side walls
BRIDGED_ORDER = 4  # with several bands, only then do the branches leave a bridge its room
_SAME_FREQUENCY, _SAME_K = 1e-6, 1e-4  # relative: mirror twins differ by no more, which is only rounding
_BUILT_TODAY = (
    "a row of resonators in their order, with up to two branches on each, up to two extracted poles at each port, "
    "and one negative coupling that bypasses two resonators"
)


def _is_symmetric_pair(zeros: Sequence[complex]) -> bool:
    return len(zeros) == 2 and abs(sum(zeros)) < 1e-9


def _require_zeros_buildable(aim: Aim) -> None:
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
    if len(aim.branches) > 1:
        raise InputError(
            'section: the cross coupling takes the wall that a second branch needs; use "series" or "auto"'
        )


def require_buildable(aim: Aim) -> None:
    """Say why a topology has no layout in one plane, and what would have one."""
    bands = len(aim.passbands_ghz)
    branches = aim.branches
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
        _require_zeros_buildable(aim)


def realisation(aim: Aim, section: tuple[int, ...], may_bridge: bool) -> Aim:
    """The aim with one section. A symmetric pair of zeros gets a bridge if it may, and other zeros get poles."""
    is_bridged = _is_symmetric_pair(aim.zeros) and bool(may_bridge or section)
    realised = replace(aim, section=section, is_cross_coupled=is_bridged)
    if not aim.optimised:  # the search optimises only filters that have a layout
        require_buildable(realised)
    return realised


def as_built(aim: Aim, plan: Plan, channel: int = 1) -> Aim:
    """The aim with the section that a plan has, if that is one of the aim's, and with the plan's kind of zeros."""
    section = plan.section_of(channel)
    fits = sum(section) + 1 == len(aim.passbands_ghz)
    return replace(aim, section=section if fits else aim.section, is_cross_coupled=plan.has_loop)


def _schematic_of(circuit: Circuit) -> Schematic:
    """The nearest reading of a circuit as a row with branches, poles and a bridge. It may leave couplings out."""
    names = [resonator.name for resonator in circuit.resonators]

    def neighbours(node: str) -> list[str]:
        return [name for name in names if circuit.k(node, name)]

    pole_ports: dict[str, str] = {}
    ends = []
    for port in circuit.ports:
        lines = lines_from(circuit, port)
        pole_ports |= {pole: port for line in lines[:POLES_AT_A_PORT] for pole in neighbours(line.first)[:1]}
        ends += neighbours(lines[-1].second if lines else port)[:1]
    mains = tuple(names[: names.index(ends[-1]) + 1]) if ends else ()
    branches: dict[str, list[list[str]]] = {}
    taken = {*mains, *pole_ports}
    for host in mains:
        for first in [name for name in neighbours(host) if name not in taken][:_MOST_BRANCHES]:
            chain = [first]
            while onward := [name for name in neighbours(chain[-1]) if name not in {*taken, *chain}]:
                chain.append(onward[0])
            taken.update(chain)
            branches.setdefault(host, []).append(chain)
    bypassed: tuple[str, ...] = ()
    for loop in zip(mains, mains[1:], mains[2:], mains[3:], strict=False):
        if math.prod(circuit.k(first, second) for first, second in pairwise((*loop, loop[0]))) < 0:
            bypassed = loop[1:3]
    return Schematic(mains, branches, {name: pole_ports[name] for name in names if name in pole_ports}, bypassed)


def _is_symmetric(circuit: Circuit, twins: Sequence[tuple[str, str]]) -> bool:
    twin_of = dict(twins)
    f_ghz = dict(circuit.resonators)
    for name, own_ghz in f_ghz.items():
        if not math.isclose(own_ghz, f_ghz.get(twin_of.get(name, ""), 0), rel_tol=_SAME_FREQUENCY):
            return False
    images = [circuit.k(twin_of.get(first, ""), twin_of.get(second, "")) for first, second, _ in circuit.couplings]
    return np.allclose(np.abs(images), np.abs([own.k for own in circuit.couplings]), rtol=_SAME_K, atol=0)


def require_fit(circuit: Circuit, plan: Plan) -> None:
    """Refuse a plan that lacks a resonator, a coupling or a line of a circuit, or has one more."""
    differing = {"-".join(sorted(pair)) for pair in plan.coupled_pairs(1) ^ set(couplings_by_pair(circuit))}
    differing |= {cavity.name for cavity in plan.resonators_of(1)} ^ set(dict(circuit.resonators))
    poles = [iris for iris in plan.irises if iris.joint == Joint.SIDE]
    if not differing and (len(circuit.lines), len(circuit.couplings)) != (len(poles), len(plan.coupled_pairs(1))):
        differing = {"the lines"}
    if differing:
        raise InputError(f"circuit: no layout has {', '.join(sorted(differing))} as given; a part is {_BUILT_TODAY}")


def plan_for(circuit: Circuit) -> Plan:
    """The plan with a cavity for each resonator, by the same name."""
    if len(circuit.resonators) > MAX_RESONATORS:
        raise InputError(f"circuit: has {len(circuit.resonators)} resonators; the limit for a part is {MAX_RESONATORS}")
    schematic = _schematic_of(circuit)
    if circuit.ports != PORTS or not schematic.mains:
        raise InputError("circuit: its ports must be P1 and P2, and each must lead to a resonator")
    plan = schematic.plan(_is_symmetric(circuit, schematic.twins))
    require_fit(circuit, plan)
    return plan
