"""A circuit's resonators as a graph: its main part, the branches that hang on that, and its loops."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from wgdesign._common.messages import InputError
from wgdesign.synthesis._circuit import Circuit, Pair, lines_from

Neighbours = Mapping[str, Collection[str]]


class Loop(NamedTuple):
    """The couplings round a loop, and whether their signs need the field to reverse once on the way.

    An inductive iris has k < 0 between fields of one sign, since their even mode is the lower. So plain irises give a
    loop whose product of -k is positive.
    """

    pairs: frozenset[Pair]
    is_reversed: bool


class Graph(NamedTuple):
    """The resonators. `mains` are on a loop or on the way from `first` to `last`, each with its neighbours there."""

    first: str
    last: str
    mains: dict[str, list[str]]
    branches: dict[str, list[list[str]]]  # by host: each one's resonators, from the inside out
    poles: dict[str, str]  # the port of each
    loops: tuple[Loop, ...]  # independent ones

    @property
    def on_loops(self) -> list[str]:
        """The resonators that are on any loop."""
        return [name for name in self.mains if any(name in pair for loop in self.loops for pair in loop.pairs)]


def paths_from(start: str, neighbours: Neighbours) -> dict[str, frozenset[Pair]]:
    """The couplings on a shortest way to each node, the nearest nodes first."""
    paths: dict[str, frozenset[Pair]] = {start: frozenset()}
    waiting = [start]
    for node in waiting:
        for onward in neighbours[node]:
            if onward not in paths:
                paths[onward] = paths[node] | {frozenset((node, onward))}
                waiting.append(onward)
    return paths


def _loops(circuit: Circuit, first: str, mains: Neighbours) -> tuple[Loop, ...]:
    """One for each coupling that the shortest ways from the first resonator leave out."""
    paths = paths_from(first, mains)
    closing = [(one, other) for one, other, _ in circuit.couplings if one in mains and other in mains[one]]
    loops = [paths[one] ^ paths[other] ^ {frozenset((one, other))} for one, other in closing]
    return tuple(Loop(pairs, math.prod(-circuit.k(*pair) for pair in pairs) < 0) for pairs in loops if pairs)


def _without_dead_ends(neighbours: Neighbours, kept: Collection[str]) -> dict[str, list[str]]:
    remaining = {name: list(others) for name, others in neighbours.items()}
    while ends := {name for name, others in remaining.items() if len(others) < 2 and name not in kept}:
        remaining = {name: [own for own in others if own not in ends] for name, others in remaining.items()}
        remaining = {name: others for name, others in remaining.items() if name not in ends}
    return remaining


def _branch(host: str, first: str, neighbours: Neighbours) -> list[str]:
    chain = [host, first]
    while onward := [name for name in neighbours[chain[-1]] if name != chain[-2]]:
        if len(onward) > 1:
            raise InputError(f"the branch on {host} forks at {chain[-1]}, and a branch is one line of cavities")
        chain += onward
    return chain[1:]


def graph_of(circuit: Circuit) -> Graph:
    """The graph of a circuit. Raises InputError unless each port feeds one resonator, and all are joined to those."""
    names = [resonator.name for resonator in circuit.resonators]

    def coupled_to(node: str) -> list[str]:
        return [name for name in names if circuit.k(node, name)]

    if circuit.k(*circuit.ports):
        raise InputError(f"{'-'.join(circuit.ports)} couples the ports directly, and no iris can")
    pole_ports: dict[str, str] = {}
    ends = []
    for port in circuit.ports:
        lines = lines_from(circuit, port)
        pole_ports |= {pole: port for line in lines for pole in coupled_to(line.first)}
        fed = coupled_to(lines[-1].second if lines else port)
        if len(fed) != 1:
            raise InputError(f"{port} couples to {' and '.join(fed) or 'nothing'}, and a port guide feeds one cavity")
        ends += fed
    first, last = ends
    neighbours = {name: coupled_to(name) for name in names if name not in pole_ports}
    is_whole = {first, last}.union(*neighbours.values()) <= set(neighbours)
    if strays := set(neighbours) - set(paths_from(first, neighbours)) if is_whole else set(pole_ports):
        raise InputError(f"{min(strays)} is not joined to the resonators between the ports as a part can be")
    mains = _without_dead_ends(neighbours, kept=ends)
    branches = {
        host: [_branch(host, name, neighbours) for name in neighbours[host] if name not in mains] for host in mains
    }
    return Graph(
        first,
        last,
        mains,
        branches={host: chains for host, chains in branches.items() if chains},
        poles={name: pole_ports[name] for name in names if name in pole_ports},
        loops=_loops(circuit, first, mains),
    )
