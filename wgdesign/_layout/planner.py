"""The planner: the plan that builds a circuit in one plane, or why none does."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from wgdesign._common.messages import InputError
from wgdesign._common.units import X, Y
from wgdesign._layout.builders import Schematic, notch
from wgdesign._layout.graph import Graph, graph_of, paths_from
from wgdesign._layout.plan import Joint, Plan
from wgdesign._layout.two_rows import two_row_plans
from wgdesign._spec.matrix import MAX_RESONATORS
from wgdesign.synthesis._aim import Aim, Shape
from wgdesign.synthesis._circuit import PORTS, Circuit, couplings_by_pair, lines_from

POLES_AT_A_PORT = 2  # one on each side wall of its guide
_MOST_BRANCHES = 2  # a cavity in the main row has two side walls
_BRIDGED_ORDER = 4  # with several bands, only then do the branches leave a bridge its room
_SAME_FREQUENCY, _SAME_K = 1e-6, 1e-4  # relative: mirror twins differ by no more, which is only rounding


def _is_symmetric_pair(zeros: Sequence[complex]) -> bool:
    return len(zeros) == 2 and abs(sum(zeros)) < 1e-9


def _require_zeros_buildable(aim: Aim) -> None:
    count = len(aim.zeros)
    if count > aim.order - 2:
        raise InputError(
            f"zeros: a part with {count} zeros needs order {count + 2} or more, and order is {aim.order}; "
            "a coupling that bypasses the end resonators has no layout, though `synth` takes it"
        )
    if len(aim.branches) > 1:
        raise InputError(
            'section: the cross coupling takes the wall that a second branch needs; use "series" or "auto"'
        )


def are_poles(zeros: Sequence[complex], ports: int = len(PORTS)) -> bool:
    """Whether extracted poles on so many port guides can give these zeros."""
    return not any(zero.imag for zero in zeros) and len(zeros) <= POLES_AT_A_PORT * ports


def may_have_a_bridge(aim: Aim) -> bool:
    has_room = aim.shape == Shape.ROW and (not aim.branches or aim.order == _BRIDGED_ORDER)
    return has_room and _is_symmetric_pair(aim.zeros) and are_poles(aim.zeros)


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


def realisation(aim: Aim, section: tuple[int, ...], is_by_order: bool) -> Aim:
    """The aim with one section. The zeros of one band get extracted poles if they can, but for a pair by order."""
    is_a_pair = is_by_order and _is_symmetric_pair(aim.zeros)
    may_be_poles = aim.shape == Shape.ROW and not section and are_poles(aim.zeros, len(aim.pole_ports))
    is_cross_coupled = bool(aim.zeros) and (is_a_pair or not may_be_poles)
    realised = replace(aim, section=section, is_cross_coupled=is_cross_coupled)
    if not (aim.optimised or aim.given):  # those are refused by their circuits
        require_buildable(realised)
    return realised


def as_built(aim: Aim, plan: Plan, channel: int = 1) -> Aim:
    """The aim with the section that a plan has, if that is one of the aim's, and with the plan's kind of zeros."""
    section = plan.section_of(channel)
    fits = sum(section) + 1 == len(aim.passbands_ghz)
    return replace(aim, section=section if fits else aim.section, is_cross_coupled=plan.has_loop)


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
        raise InputError(f"circuit: the plan does not have {', '.join(sorted(differing))} as given")


def _row_plan(circuit: Circuit, graph: Graph, mains: Sequence[str], bypassed: Sequence[str] = ()) -> Plan:
    for host, chains in graph.branches.items():
        if len(chains) > _MOST_BRANCHES:
            raise InputError(f"{host} has {len(chains)} branches, and a cavity in a row has two side walls")
    for port in circuit.ports:
        if list(graph.poles.values()).count(port) > POLES_AT_A_PORT:
            raise InputError(f"{port} has more extracted poles than its guide has side walls")
    branches = {host: graph.branches[host] for host in mains if host in graph.branches}
    schematic = Schematic(tuple(mains), branches, graph.poles, tuple(bypassed))
    return schematic.plan(_is_symmetric(circuit, schematic.twins))


def _notch_resonators(circuit: Circuit) -> list[str]:
    """The resonators from port 1 on, if one stands on each of its lines and those lead straight to port 2."""
    source, load = circuit.ports
    lines = lines_from(circuit, source)
    if not lines or abs(circuit.k(lines[-1].second, load)) != 1:
        return []
    names = [name for line in lines for name, _ in circuit.resonators if circuit.k(line.first, name)]
    return names if len(set(names)) == len(names) == len(lines) else []


def bridged_plan(circuit: Circuit) -> Plan:
    """The plan of the paper's circuit with one symmetric pair of zeros, whose cross coupling is a bridge cavity."""
    graph = graph_of(circuit)
    return _row_plan(circuit, graph, list(graph.mains), bypassed=graph.on_loops[1:3])


@lru_cache(maxsize=8)  # each trial of a circuit asks again, and a long cascade takes seconds
def plans_for(circuit: Circuit, most: int, is_folded: bool = False) -> tuple[Plan, ...]:
    """Up to `most` plans with a cavity of the same name for each resonator, and an iris for each coupling.

    That is one row where the circuit has no loop, and otherwise two. With `is_folded` it is always two, and they lie
    across the guide. Raises InputError if there is none.
    """
    if len(circuit.resonators) > MAX_RESONATORS:
        raise InputError(f"it has {len(circuit.resonators)} resonators, and the limit for a part is {MAX_RESONATORS}")
    if circuit.ports != PORTS:
        raise InputError("its ports must be P1 and P2")
    if names := _notch_resonators(circuit):
        require_fit(circuit, notch(names))
        return (notch(names),)
    graph = graph_of(circuit)
    if not (graph.loops or is_folded):
        plans = [_row_plan(circuit, graph, mains=list(paths_from(graph.first, graph.mains)))]
    elif graph.poles:
        raise InputError("it has both cross couplings and extracted poles, and a part has one or the other")
    else:
        plans = two_row_plans(circuit, graph, most, axes=(Y,) if is_folded else (X, Y))
    if not plans:
        raise InputError(
            "no way was found to fit its couplings into two rows, with the ports and branches on the outer walls"
        )
    require_fit(circuit, plans[0])
    return tuple(plans)
