"""A circuit as a coupling diagram and as tables of text."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wgdesign._common.text import Table, counted
from wgdesign._common.units import Array
from wgdesign._layout.plan import Cavity, Plan, Role
from wgdesign._layout.planning import in_diplexer
from wgdesign.synthesis._matrix import LOAD, SOURCE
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


def _section_table(synthesis: Synthesis, title: str) -> Table:
    rows = []
    for number, (f_ghz, slope) in enumerate(zip(synthesis.resonators_ghz, synthesis.slopes, strict=True), start=1):
        kind = "bandpass" if number == 1 else "bandstop"
        rows.append([str(number), kind, f"{f_ghz:.5f}", f"{slope:.5g}"])
    if len(synthesis.branches) == 1:
        title += f", with a branch of {counted(synthesis.branches[0], 'resonator')}"
    else:
        title += f", with branches of {' and '.join(map(str, synthesis.branches))} resonators"
    return Table(title, ["Resonator", "Kind", "GHz", "Slope b"], rows)


def resonator_tables(synthesis: Synthesis, section_title: str = "One section") -> list[Table]:
    """With several bands, the paper's section. Then every resonator, since zeros may tune each one differently."""
    rows = [[f"R{number}", f"{f_ghz:.5f}"] for number, f_ghz in enumerate(synthesis.all_resonators_ghz, start=1)]
    each = Table("Each resonator of the coupling matrix, on its own", ["Resonator", "GHz"], rows)
    return [_section_table(synthesis, section_title), each] if synthesis.branches else [each]


def couplings_table(synthesis: Synthesis) -> Table:
    k = synthesis.k_matrix
    source_qe, load_qe = synthesis.qe
    rows = [["P1", f"{source_qe:.4f}"]]
    rows += [[f"R{i + 1}-R{j + 1}", f"{k[i, j]:.5f}"] for i, j in np.argwhere(np.triu(k, 1))]
    # With N - 1 or N zeros, couplings to the load bypass the last resonator; only the N+2 matrix has them.
    matrix = synthesis.matrix
    order = len(k) // len(synthesis.slopes)
    if order > 1 and matrix[1, LOAD]:
        rows.append(["M, R1-P2", f"{matrix[1, LOAD]:.5f}"])
    if matrix[SOURCE, LOAD]:
        rows.append(["M, P1-P2", f"{matrix[SOURCE, LOAD]:.5f}"])
    rows.append(["P2", f"{load_qe:.4f}"])
    return Table("Couplings", ["Between", "k or Qe"], rows)


def k_matrix_table(synthesis: Synthesis, title: str) -> Table:
    rows = [
        [str(number), *(f"{k:.4f}" if round(k, 4) else "0" for k in row)]
        for number, row in enumerate(synthesis.k_matrix, start=1)
    ]
    return Table(title, ["", *(row[0] for row in rows)], rows)
