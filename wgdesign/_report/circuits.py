"""A circuit as a coupling diagram and as tables of text."""

import math
from collections.abc import Collection, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from wgdesign._common.text import Table, counted
from wgdesign._common.units import Array, rounded
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Role
from wgdesign.solver._pocket import centres_mm
from wgdesign.synthesis._circuit import Circuit, Pair, couplings_by_pair, node_names
from wgdesign.synthesis._matrix import LOAD, SOURCE
from wgdesign.synthesis._synthesis import Synthesis

_MARGIN = 45


class _Node(NamedTuple):
    label: str
    x: float
    y: float
    is_bandstop: bool
    is_port: bool


class _Link(NamedTuple):
    x1: float
    y1: float
    x2: float
    y2: float
    label: str


class Diagram(NamedTuple):
    box: tuple[float, ...]  # left, top, width and height
    nodes: list[_Node]
    links: list[_Link]


def _label(pair: Pair, couplings: Mapping[Pair, float], ports: Collection[str]) -> str:
    if pair not in couplings:
        return " "
    if pair <= set(ports):
        return "guide"
    return f"Qe {couplings[pair] ** -2:.4g}" if pair & set(ports) else f"{couplings[pair]:z.4f}"


def coupling_diagram(part: Part, channel: int, circuit: Circuit | None) -> Diagram:
    """A channel's resonators and ports, placed as their cavities are. A circuit gives the links their values."""
    pairs = sorted(part.plan.coupled_pairs(channel), key=sorted)
    cavities = [cavity for cavity in part.plan.cavities if any(cavity.name in pair for pair in pairs)]
    places_mm = np.array([centres_mm(part.boxes_mm[cavity]) for cavity in cavities])
    nearest_mm = min(math.dist(first, second) for first, second in combinations(places_mm, 2))
    pixels = rounded(places_mm * [1, -1] * 105 / nearest_mm, 0)  # the nearest two are 105 pixels apart
    places = {cavity.name: place for cavity, place in zip(cavities, pixels.tolist(), strict=True)}
    nodes = [
        _Node(cavity.name, x, y, is_bandstop=cavity.role in (Role.BRANCH, Role.POLE), is_port=cavity.feeds)
        for cavity, (x, y) in zip(cavities, places.values(), strict=True)
    ]
    couplings = couplings_by_pair(circuit) if circuit else {}
    ports = [cavity.name for cavity in cavities if cavity.feeds]
    links = []
    for pair in pairs:
        (x1, y1), (x2, y2) = (places[name] for name in sorted(pair))
        links.append(_Link(x1, y1, x2, y2, _label(pair, couplings, ports)))
    corner = pixels.min(axis=0) - _MARGIN
    return Diagram((*corner, *(pixels.max(axis=0) + _MARGIN - corner)), nodes, links)


def circuit_tables(circuit: Circuit) -> list[Table]:
    """A circuit's resonators, its couplings, and any lines."""
    resonators = dict(circuit.resonators)
    couplings = [
        [f"{first}-{second}", f"{k:.5f}", ""]
        if {first, second} <= set(resonators)
        else [f"{first}-{second}", "", f"{k**-2:.4f}"]
        for first, second, k in circuit.couplings
        if {first, second} & set(resonators)  # or else it is a notch's plain guide
    ]
    lines = [[f"{first}-{second}", f"{math.degrees(angle_rad):.2f}"] for first, second, angle_rad in circuit.lines]
    tables = [
        Table(
            "Each resonator, on its own", ["Resonator", "GHz"], [[name, f"{f:.5f}"] for name, f in resonators.items()]
        ),
        Table("Couplings", ["Between", "k", "Qe"], couplings),
        Table(f"Lines on the port guides, at {circuit.centre_ghz:.5g} GHz", ["Between", "Degrees"], lines),
    ]
    return [table for table in tables if table.rows]


def k_matrix_table(circuit: Circuit, centre_ghz: float) -> Table:
    """The couplings between resonators, with k_ii = f_i/f0 - f0/f_i."""
    names = [resonator.name for resonator in circuit.resonators]
    k = np.array([[circuit.k(first, second) for second in names] for first in names])
    ratios = np.array([resonator.frequency_ghz for resonator in circuit.resonators]) / centre_ghz
    k += np.diag(ratios - 1 / ratios)
    rows = [
        [name, *(f"{own:.4f}" if round(own, 4) else "0" for own in row)] for name, row in zip(names, k, strict=True)
    ]
    return Table(f"Coupling matrix k, about {centre_ghz:.5g} GHz", ["", *names], rows)


def _section_table(synthesis: Synthesis) -> Table:
    title = "One section"
    rows = []
    for number, (f_ghz, slope) in enumerate(zip(synthesis.resonators_ghz, synthesis.slopes, strict=True), start=1):
        kind = "bandpass" if number == 1 else "bandstop"
        rows.append([str(number), kind, f"{f_ghz:.5f}", f"{slope:.5g}"])
    if len(synthesis.branches) == 1:
        title += f", with a branch of {counted(synthesis.branches[0], 'resonator')}"
    else:
        title += f", with branches of {' and '.join(map(str, synthesis.branches))} resonators"
    return Table(title, ["Resonator", "Kind", "GHz", "Slope b"], rows)


def resonator_tables(synthesis: Synthesis) -> list[Table]:
    """The tables of the paper's section, if there are several bands, and of every resonator's own frequency."""
    rows = [[f"R{number}", f"{f_ghz:.5f}"] for number, f_ghz in enumerate(synthesis.all_resonators_ghz, start=1)]
    each = Table("Each resonator of the coupling matrix, on its own", ["Resonator", "GHz"], rows)
    return [_section_table(synthesis), each] if synthesis.branches else [each]


def _port_rows(matrix: Array, port: int, usual_row: int, qe: float) -> list[list[str]]:
    """A port's Qe; or, where it couples to several resonators, its entries of the N+2 matrix."""
    names = node_names(matrix)
    fed = (np.flatnonzero(matrix[port, 1:-1]) + 1).tolist()
    if len(fed) == 1:
        return [[names[port] if fed == [usual_row] else f"{names[port]}-{names[fed[0]]}", f"{qe:.4f}"]]
    return [[f"M, {names[port]}-{names[row]}", f"{matrix[port, row]:.5f}"] for row in fed]


def couplings_table(synthesis: Synthesis) -> Table:
    k = synthesis.k_matrix
    matrix = synthesis.matrix
    source_qe, load_qe = synthesis.qe
    rows = _port_rows(matrix, SOURCE, 1, source_qe)
    rows += [[f"R{i + 1}-R{j + 1}", f"{k[i, j]:.5f}"] for i, j in np.argwhere(np.triu(k, 1))]
    rows += _port_rows(matrix, LOAD, len(k) // len(synthesis.slopes), load_qe)
    if matrix[SOURCE, LOAD]:
        rows.append(["M, P1-P2", f"{matrix[SOURCE, LOAD]:.5f}"])
    return Table("Couplings", ["Between", "k or Qe"], rows)
