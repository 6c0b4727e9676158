"""The coupling diagram: nodes on a grid, placed as their cavities are, and a link for each coupling."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._layout.plan import Cavity, Plan, Role
from wgdesign._layout.planning import in_diplexer
from wgdesign.synthesis._synthesis import Synthesis

_STEP = np.array([115, -70])  # between neighbours along x and y, in pixels, which run downwards
_MARGIN = 45


class Node(NamedTuple):
    label: str
    x: float
    y: float
    is_bandstop: bool
    is_port: bool


class Link(NamedTuple):
    x1: float
    y1: float
    x2: float
    y2: float
    label: str


class Diagram(NamedTuple):
    box: tuple[float, ...]  # left, top, width and height
    nodes: list[Node]
    links: list[Link]


class _Coupling(NamedTuple):
    first: Cavity
    second: Cavity
    label: str


def _places(plan: Plan) -> dict[Cavity, Array]:
    """Leads and a bridge are no part of the circuit, and get no node."""
    places = {plan.cavities[0]: np.zeros(2)}
    for iris in plan.irises:
        step = np.zeros(2)
        if iris.child.role != Role.LEAD:
            step[iris.normal] = iris.sign * _STEP[iris.normal]
        places.setdefault(iris.child, places[iris.parent] + step)
    return {cavity: places[cavity] for cavity in plan.cavities if cavity.role not in (Role.LEAD, Role.BRIDGE)}


def _couplings(plan: Plan, synthesis: Synthesis) -> Iterator[_Coupling]:
    if plan.has(Role.POLE):  # the folded matrix has the same response, but other couplings, so none is labelled
        yield from (_Coupling(iris.parent, iris.child, " ") for iris in plan.irises)
        return
    resonators = {cavity.resonator: cavity for cavity in plan.cavities}
    k = synthesis.k_matrix
    for i, j in np.argwhere(np.triu(k, 1)):
        yield _Coupling(resonators[i], resonators[j], f"{k[i, j]:z.4f}")
    ends = (resonators[0], resonators[plan.arrangement.order - 1])
    for guide, end, qe in zip(plan.port_guides, ends, synthesis.qe, strict=True):
        yield _Coupling(guide, end, f"Qe {qe:.4g}")


def coupling_diagram(plan: Plan, synthesis: Synthesis, channel: int | None = None) -> Diagram:
    """Of a filter's plan. With `channel`, its nodes have the names that they have in a diplexer."""
    places = _places(plan)
    names = {cavity: in_diplexer(cavity, channel).name if channel else cavity.name for cavity in places}
    corner = np.min(list(places.values()), axis=0) - _MARGIN
    size = np.max(list(places.values()), axis=0) + _MARGIN - corner
    nodes = [
        Node(names[cavity], x, y, is_bandstop=cavity.role in (Role.BRANCH, Role.POLE), is_port=cavity.feeds)
        for cavity, (x, y) in places.items()
    ]
    links = []
    for coupling in _couplings(plan, synthesis):
        x1, y1 = places[coupling.first]
        x2, y2 = places[coupling.second]
        links.append(Link(x1, y1, x2, y2, coupling.label))
    return Diagram((*corner, *size), nodes, links)
