"""A circuit: resonators, non-resonating nodes and ports, joined by signed couplings and lines.

With Omega_i = f/f_i - f_i/f at each resonator and a unit conductance at each port, its nodal admittance is
Y = G + j (Omega - k), and S = 2 Y^-1 - 1 at the ports (Hong and Lancaster, "Microstrip Filters for RF/Microwave
Applications", section 8.1). A resonator that couples by k to a port therefore has Qe = 1 / k^2.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.arguments import as_frequencies, as_positive
from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import as_network
from wgdesign._common.units import Array

if TYPE_CHECKING:
    from skrf import Network

PORTS = ("P1", "P2")  # of a filter
Pair = frozenset[str]


class Resonator(NamedTuple):
    """A node that resonates.

    Attributes:
        name, frequency_ghz: Its name, of capitals and digits such as "R1", and where it resonates alone.
    """

    name: str
    frequency_ghz: float


class Coupling(NamedTuple):
    """A coupling between two nodes.

    Attributes:
        first, second, k: The nodes' names, and the signed coupling coefficient. At a port, k = 1 / sqrt(Qe).
    """

    first: str
    second: str
    k: float


class Line(NamedTuple):
    """A matched line between two nodes.

    Attributes:
        first, second, angle_rad: The nodes' names, with the one nearer the port first, and its electrical length.
    """

    first: str
    second: str
    angle_rad: float


@dataclass(frozen=True)
class Circuit:
    """A coupled-resonator filter as a graph. Every synthesis gives one, and mapping takes nothing else.

    Attributes:
        centre_ghz: The frequency at which the lines have their angles.
        resonators: In the paper's order: the bandpass ones, each tier of bandstop ones, and then any extracted poles.
        couplings, lines: What joins the nodes, which they give by name.
        ports: The names of the input and the output.
        non_resonating: The names of the other nodes, such as the place on a port guide where a pole stands.

    Raises:
        InputError: A name is repeated or unknown, two nodes are coupled twice, or a value is not finite.
    """

    centre_ghz: float
    resonators: tuple[Resonator, ...]
    couplings: tuple[Coupling, ...]
    lines: tuple[Line, ...] = ()
    ports: tuple[str, str] = PORTS
    non_resonating: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        names = self._nodes
        if len(set(names)) < len(names):
            raise InputError(f"{max(names, key=names.count)}: two nodes have this name")
        for name, f_ghz in (("centre_ghz", self.centre_ghz), *self.resonators):
            if not 0 < f_ghz < math.inf:
                raise InputError(f"{name}: the frequency must be a positive number of GHz, not {f_ghz}")
        joined: set[Pair] = set()
        for first, second, value in (*self.couplings, *self.lines):
            pair = frozenset((first, second))
            if len(pair & set(names)) != 2 or pair in joined or not math.isfinite(value):
                raise InputError(f"{first}-{second}: must join two of the circuit's nodes, once, by a finite number")
            joined.add(pair)

    @property
    def _nodes(self) -> list[str]:
        return [*self.ports, *(resonator.name for resonator in self.resonators), *self.non_resonating]

    def k(self, first: str, second: str) -> float:
        """The coupling between two nodes; 0 where there is none."""
        return next((own.k for own in self.couplings if {own.first, own.second} == {first, second}), 0.0)

    def response(self, f_ghz: ArrayLike, unloaded_q: float = math.inf) -> "Network":
        """The S-parameters, with every coupling and every line's angle constant over frequency.

        Args:
            f_ghz: One or more frequencies.
            unloaded_q: Of every resonator.
        """
        f_ghz = as_frequencies("f_ghz", f_ghz)
        unloaded_q = unloaded_q if unloaded_q == math.inf else as_positive("unloaded_q", unloaded_q)
        row_of = {name: row for row, name in enumerate(self._nodes)}
        size = len(row_of) + len(self.lines)
        system = np.zeros((len(f_ghz), size, size), complex)
        system[:, [0, 1], [0, 1]] = 1
        for name, own_ghz in self.resonators:
            system[:, row_of[name], row_of[name]] = 1 / unloaded_q + 1j * (f_ghz / own_ghz - own_ghz / f_ghz)
        for first, second, k in self.couplings:
            system[:, [row_of[first], row_of[second]], [row_of[second], row_of[first]]] = -1j * k
        # A half-wave line has no admittance matrix, so the current that leaves each line is one more unknown.
        for current, (first, second, angle_rad) in enumerate(self.lines, start=len(row_of)):
            near, far = row_of[first], row_of[second]
            cosine, j_sine = np.cos(angle_rad), 1j * np.sin(angle_rad)
            system[:, near, [far, current]] += j_sine, cosine
            system[:, far, current] = -1
            system[:, current, [near, far, current]] = -1, cosine, j_sine
        try:
            voltages = np.linalg.solve(system, np.eye(size)[None, :, :2])
        except np.linalg.LinAlgError:
            raise InputError(
                "circuit: has a node that is joined to nothing, or a resonance that no port sees"
            ) from None
        return as_network(f_ghz, 2 * voltages[:, :2] - np.eye(2), "circuit")


def lines_from(circuit: Circuit, port: str) -> list[Line]:
    """The lines that lead from a port to the filter, one after another."""
    leaving = {line.first: line for line in circuit.lines}
    lines = []
    node = port
    while node in leaving:
        lines.append(leaving.pop(node))
        node = lines[-1].second
    return lines


def couplings_by_pair(circuit: Circuit) -> dict[Pair, float]:
    """Each coupling by its two ends, with every node on a port's guide counted as that port."""
    port_of = {line.second: port for port in circuit.ports for line in lines_from(circuit, port)}
    return {
        frozenset((port_of.get(first, first), port_of.get(second, second))): k for first, second, k in circuit.couplings
    }


def renamed(circuit: Circuit, name_for: Callable[[str], str]) -> Circuit:
    """The same circuit with other names for its nodes."""
    source, load = map(name_for, circuit.ports)
    return Circuit(
        circuit.centre_ghz,
        resonators=tuple(Resonator(name_for(name), f_ghz) for name, f_ghz in circuit.resonators),
        couplings=tuple(Coupling(name_for(first), name_for(second), k) for first, second, k in circuit.couplings),
        lines=tuple(Line(name_for(first), name_for(second), rad) for first, second, rad in circuit.lines),
        ports=(source, load),
        non_resonating=tuple(map(name_for, circuit.non_resonating)),
    )


def node_names(matrix: Array) -> list[str]:
    """The names of an N+2 matrix's rows: P1, R1 to RN, and P2."""
    return [PORTS[0], *(f"R{number}" for number in range(1, len(matrix) - 1)), PORTS[1]]


def circuit_of_matrix(centre_ghz: float, resonators_ghz: ArrayLike, k: Array) -> Circuit:
    """The circuit of an N+2 matrix of coupling coefficients, source first and load last. Its diagonal is not read."""
    names = node_names(k)
    resonators = tuple(map(Resonator, names[1:-1], np.asarray(resonators_ghz).tolist()))
    couplings = tuple(Coupling(names[i], names[j], float(k[i, j])) for i, j in np.argwhere(np.triu(k, 1)))
    return Circuit(centre_ghz, resonators, couplings)


class ExtractedPole(NamedTuple):
    """A resonator that couples by `k` to the guide of `port`, `line_rad` before the next pole or the filter's iris."""

    port: int
    frequency_ghz: float
    k: float
    line_rad: float


# Far from the band an iris is a short, but a coupling to a resonator is an open. The circuit's line makes that up.
IRIS_TO_INVERTER_RAD = np.pi / 2


def with_extracted_poles(circuit: Circuit, poles: Sequence[ExtractedPole]) -> Circuit:
    """The circuit behind poles Z1, Z2 and so on, each port's from the outside in. The line after Zi ends at Ni."""
    innermost = dict(enumerate(circuit.ports))
    resonators = []
    couplings = []
    lines = []
    for number, pole in enumerate(poles, start=1):
        is_last = all(later.port != pole.port for later in poles[number:])
        resonators.append(Resonator(f"Z{number}", pole.frequency_ghz))
        couplings.append(Coupling(innermost[pole.port], f"Z{number}", pole.k))
        lines.append(Line(innermost[pole.port], f"N{number}", pole.line_rad + is_last * IRIS_TO_INVERTER_RAD))
        innermost[pole.port] = f"N{number}"
    moved = dict(zip(circuit.ports, innermost.values(), strict=True))
    inner = [Coupling(moved.get(first, first), moved.get(second, second), k) for first, second, k in circuit.couplings]
    return replace(
        circuit,
        resonators=(*circuit.resonators, *resonators),
        couplings=(*inner, *couplings),
        lines=tuple(lines),
        non_resonating=tuple(line.second for line in lines),
    )
