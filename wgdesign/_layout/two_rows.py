"""Plans that have two rows of cavities on a shared wall, for a circuit with loops or a part that must be short.

Neighbours in a row couple through their end walls, and the rows couple through the shared wall by irises that do not
cross. Any folded matrix fits, as do boxes, and cascaded triplets and quadruplets. Every iris is inductive, so a loop
that needs the other sign goes into a TE102 cavity by one lobe and out by the other.

Port 1 faces -x and port 2 faces +x. The rows run along y if the ports can enter their outer walls, which is short at
any order, or else along x with the ports at their ends. Branches take the walls that are left.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, X, Y
from wgdesign._layout.builders import DOWN, UP
from wgdesign._layout.graph import Graph, Loop, paths_from
from wgdesign._layout.plan import Cavity, Iris, Joint, Mode, Plan, Role, port_guide
from wgdesign._numerics.least_squares import Inequalities, least_squares_within
from wgdesign.synthesis._circuit import Circuit

Rows = tuple[tuple[str, ...], tuple[str, ...]]  # each from its low end; the first is on the low side of the wall
Lobes = Mapping[str, frozenset[str]]  # for each TE102 cavity, the neighbours that its second lobe couples to

# These bound the work for long cascades, which fit in very many ways.
_MOST_STEPS = 50_000  # of the search for rows
_MOST_PLACINGS = 20
_MOST_SIGN_STEPS = 2_000  # of the search for TE102 cavities, for each placing and each number of them
_MOST_SCORED = 2_000

# The numbers below are tuned, and benchmarks/matrices.py measures their effect.
# In half waves along a row: how far a cavity's lobe may stretch, and how far out of line two that couple may be.
_STRETCH = 0.3
_MISALIGNMENT = 0.8
_MISALIGNMENT_PER_CUBE_ROOT_K = 1.3  # an iris's width goes as the cube root of k, and takes up the overlap
_LEAST_MISALIGNMENT = 0.15
_COST_OF_TE102 = 0.25  # it has other resonances nearby
_COST_OF_TE102_AT_A_PORT = 0.3  # besides, since the port couples strongly to those too
_COST_OF_ROWS_ALONG_X = 0.2  # the part is longer


def _fillings(graph: Graph) -> list[Rows]:
    """Every way to fill the rows, one resonator at a time. Only a coupling that is on a loop may cross the wall.

    Irises do not cross if each new resonator couples to none but the last of either row. A circuit with no loop is
    folded once, in its middle.
    """
    if not graph.loops:
        row = tuple(paths_from(graph.first, graph.mains))
        return [(row[:fold], row[fold:][::-1]) for fold in {len(row) // 2, (len(row) + 1) // 2}]
    looped = frozenset().union(*(loop.pairs for loop in graph.loops))
    seen: set[Rows] = set()
    waiting: list[Rows] = [((), ())]
    filled = []
    while waiting and len(seen) < _MOST_STEPS:
        rows = waiting.pop()
        placed = {*rows[0], *rows[1]}
        if len(placed) == len(graph.mains) and graph.first in rows[0]:
            filled.append(rows)
        for name, side in product([name for name in graph.mains if name not in placed], (0, 1)):
            behind, across = rows[side][-1:], rows[1 - side][-1:]
            coupled = placed.intersection(graph.mains[name])
            shuts_in = any(set(graph.mains[last]) - placed - {name} for last in behind)
            may_couple = {*behind, *(other for other in across if frozenset((name, other)) in looped)}
            longer = (rows[0] + (name,), rows[1]) if side == 0 else (rows[0], rows[1] + (name,))
            if coupled <= may_couple and not shuts_in and longer not in seen:
                seen.add(longer)
                waiting.append(longer)
    return filled


class _Wall(NamedTuple):
    normal: int
    sign: int


class _Placing(NamedTuple):
    """Two rows that run along `axis`."""

    rows: Rows
    axis: int

    def place_of(self, name: str) -> tuple[int, int]:
        """A resonator's row, and its place in that row."""
        side = int(name in self.rows[1])
        return side, self.rows[side].index(name)

    def wall_between(self, name: str, other: str) -> _Wall:
        (side, place), (other_side, other_place) = self.place_of(name), self.place_of(other)
        if side != other_side:
            return _Wall(1 - self.axis, UP if other_side > side else DOWN)
        return _Wall(self.axis, UP if other_place > place else DOWN)

    def free_walls(self, name: str, graph: Graph) -> list[_Wall]:
        """A cavity's outer wall and any end of its row, less those that the ports take."""
        side, place = self.place_of(name)
        walls = [_Wall(1 - self.axis, UP if side else DOWN)]
        walls += [_Wall(self.axis, DOWN)] * (place == 0)
        walls += [_Wall(self.axis, UP)] * (place == len(self.rows[side]) - 1)
        taken = [(graph.first, _Wall(X, DOWN)), (graph.last, _Wall(X, UP))]
        return [wall for wall in walls if (name, wall) not in taken]


def _placings(graph: Graph) -> Iterator[_Placing]:
    """The rows that leave a wall for each port and each branch. Of two mirror images, only one is given."""
    for rows in _fillings(graph):
        mirrored = (rows[0][::-1], rows[1][::-1])
        placings = []
        if graph.last in rows[1] and (rows[0].index(graph.first), rows) <= (mirrored[0].index(graph.first), mirrored):
            placings.append(_Placing(rows, Y))
        if graph.first == rows[0][0] and graph.last in (rows[0][-1], rows[1][-1]):
            placings.append(_Placing(rows, X))
        for placing in placings:
            if all(len(chains) <= len(placing.free_walls(host, graph)) for host, chains in graph.branches.items()):
                yield placing


def _second_lobes(name: str, placing: _Placing, graph: Graph) -> list[frozenset[str]]:
    """The ways in which a TE102 cavity's two lobes can share its neighbours."""
    walls = {other: placing.wall_between(name, other) for other in graph.mains[name]}
    across = sorted((other for other, wall in walls.items() if wall.normal != placing.axis), key=placing.place_of)
    beyond = [other for other, wall in walls.items() if wall == _Wall(placing.axis, UP)]
    return [frozenset(across[count:] + beyond) for count in range(len(across) + 1)]


class _Te102Option(NamedTuple):
    """A way to make one cavity TE102: the neighbours of its second lobe, and the loops whose sign that reverses."""

    name: str
    second_lobe: frozenset[str]
    loops: frozenset[Loop]


def _te102_options(placing: _Placing, graph: Graph) -> Iterator[_Te102Option]:
    for name in graph.on_loops:
        for others in _second_lobes(name, placing, graph):
            pairs = {frozenset((name, other)) for other in others}
            yield _Te102Option(name, others, frozenset(loop for loop in graph.loops if len(loop.pairs & pairs) % 2))


def _lobe_choices_up_to(most: int, options: Sequence[_Te102Option], graph: Graph) -> list[Lobes]:
    """The choices of up to `most` TE102 cavities that give every loop its sign.

    The search is depth first. Each step adds a cavity that reverses the first loop whose sign is still wrong.
    """
    found: list[Lobes] = []
    waiting: list[tuple[Lobes, set[Loop]]] = [({}, {loop for loop in graph.loops if loop.is_reversed})]
    for _ in range(_MOST_SIGN_STEPS):
        if not waiting:
            break
        lobes, wrong = waiting.pop()
        if not wrong and lobes not in found:
            found.append(lobes)
        if len(lobes) == most:
            continue
        unused = [option for option in options if option.name not in lobes]
        if wrong:
            first = next(loop for loop in graph.loops if loop in wrong)
            useful = [option for option in unused if first in option.loops]
        else:
            useful = [option for option in unused if not option.loops]  # such a cavity only makes its row longer
        useful.sort(key=lambda option: -len(wrong ^ option.loops))  # the last, which is taken first, leaves the fewest
        for option in useful:
            still_wrong = wrong ^ option.loops
            if len(lobes) + 1 < most or not still_wrong:
                waiting.append(({**lobes, option.name: option.second_lobe}, still_wrong))
    return found


def _lobe_choices(placing: _Placing, graph: Graph) -> list[Lobes]:
    """The choices of TE102 cavities that give every loop its sign: the fewest that do, and then one more for room."""
    options = list(_te102_options(placing, graph))
    for count in range(len(graph.loops) + 1):
        if fewest := _lobe_choices_up_to(count, options, graph):
            return fewest + [own for own in _lobe_choices_up_to(count + 1, options, graph) if own not in fewest]
    return []


def _lobe(lobes: Lobes, name: str, other: str) -> int:
    return int(other in lobes.get(name, ()))


def _misalignment(circuit: Circuit, placing: _Placing, lobes: Lobes) -> float:
    """The least sum of squares of how far the cavities stretch, and how far coupled lobes stand out of line.

    The unknowns are the places of each cavity's two ends along its row, in half waves.
    """
    names = [*placing.rows[0], *placing.rows[1]]
    unknowns = np.eye(2 * len(names))
    lows = dict(zip(names, unknowns[::2], strict=True))
    highs = dict(zip(names, unknowns[1::2], strict=True))
    half_waves = {name: 2 if name in lobes else 1 for name in names}

    def lobe_centre(name: str, other: str) -> Array:
        return lows[name] + (highs[name] - lows[name]) * (_lobe(lobes, name, other) + 0.5) / half_waves[name]

    stretches = [(highs[name] - lows[name]) / half_waves[name] / _STRETCH for name in names]
    misfits = [lows[names[0]]]  # holds the whole in place
    for name, other in product(*placing.rows):
        k = abs(circuit.k(name, other)) * np.sqrt(half_waves[name] * half_waves[other])
        if k:
            allowed = max(_MISALIGNMENT - _MISALIGNMENT_PER_CUBE_ROOT_K * np.cbrt(k), _LEAST_MISALIGNMENT)
            misfits.append((lobe_centre(name, other) - lobe_centre(other, name)) / allowed)
    gaps = {pair: lows[pair[1]] - highs[pair[0]] for row in placing.rows for pair in pairwise(row)}
    misfits += [100 * gap for pair, gap in gaps.items() if circuit.k(*pair)]  # an iris closes its gap
    matrix = np.array(stretches + misfits)
    target = np.append(np.full(len(stretches), 1 / _STRETCH), np.zeros(len(misfits)))
    apart = Inequalities(np.array([*gaps.values()]), np.zeros(len(gaps)))
    ends = least_squares_within(matrix, target, apart)
    return np.inf if ends is None else float(np.sum((matrix @ ends - target) ** 2))


def _cost(circuit: Circuit, graph: Graph, placing: _Placing, lobes: Lobes) -> float:
    cost = _misalignment(circuit, placing, lobes)
    cost += _COST_OF_TE102 * len(lobes)
    cost += _COST_OF_TE102_AT_A_PORT * len({graph.first, graph.last} & set(lobes))
    return cost + _COST_OF_ROWS_ALONG_X * (placing.axis == X)


def _main_irises(placing: _Placing, lobes: Lobes, graph: Graph, cavities: Mapping[str, Cavity]) -> list[Iris]:
    """Each row is placed along its end walls, so it is the irises in the shared wall that close the loops."""
    reached = [graph.first]
    irises: list[Iris] = []
    waiting = [(graph.first, other) for other in graph.mains[graph.first]]
    while waiting:
        name, other = min(waiting, key=lambda pair: placing.wall_between(*pair).normal != placing.axis)
        waiting = [pair for pair in waiting if set(pair) != {name, other}]
        wall = placing.wall_between(name, other)
        joint = Joint.LOOP if other in reached else Joint.IRIS
        own_lobes = (_lobe(lobes, name, other), _lobe(lobes, other, name)) if wall.normal != placing.axis else (0, 0)
        irises.append(Iris(cavities[name], cavities[other], *wall, joint, own_lobes))
        if joint == Joint.IRIS:
            waiting += [(other, onward) for onward in graph.mains[other] if onward not in reached]
            reached.append(other)
    return irises


def _plan(placing: _Placing, lobes: Lobes, graph: Graph) -> Plan:
    mains = {
        name: Cavity(name, axis=placing.axis, mode=Mode.TE102 if name in lobes else Mode.TE101) for name in graph.mains
    }

    def outer_lobe(name: str, wall: _Wall) -> int:
        """A port or a branch on an outer wall is on no loop, and takes the lobe that is nearer the end of its row."""
        side, place = placing.place_of(name)
        return int(name in lobes and wall.normal != placing.axis and place > (len(placing.rows[side]) - 1) / 2)

    source, load = port_guide(0), port_guide(1)
    cavities = [source, *mains.values(), load]
    irises = [Iris(source, mains[graph.first], X, UP, lobes=(0, outer_lobe(graph.first, _Wall(X, DOWN))))]
    irises += _main_irises(placing, lobes, graph, mains)
    irises.append(Iris(mains[graph.last], load, X, UP, lobes=(outer_lobe(graph.last, _Wall(X, UP)), 0)))
    for host, chains in graph.branches.items():
        for names, wall in zip(chains, placing.free_walls(host, graph), strict=False):
            chain = [Cavity(name, Role.BRANCH, wall.normal) for name in names]
            cavities += chain
            irises.append(Iris(mains[host], chain[0], *wall, lobes=(outer_lobe(host, wall), 0)))
            irises += [Iris(parent, child, *wall) for parent, child in pairwise(chain)]
    return Plan(tuple(cavities), tuple(irises))


def two_row_plans(circuit: Circuit, graph: Graph, most: int, axes: Sequence[int]) -> list[Plan]:
    """Up to `most` plans with an iris for each coupling and the sign of each loop, the best aligned first.

    Their rows run along one of `axes`.
    """

    def cost(choice: tuple[_Placing, Lobes]) -> float:
        return round(_cost(circuit, graph, *choice), 6)  # so that rounding does not order equals

    allowed = [placing for placing in _placings(graph) if placing.axis in axes]
    placings = sorted(allowed, key=lambda placing: cost((placing, {})))[:_MOST_PLACINGS]
    choices = [
        (placing, lobes)
        for placing in placings
        for lobes in _lobe_choices(placing, graph)[: _MOST_SCORED // len(placings)]
    ]
    return [_plan(placing, lobes, graph) for placing, lobes in sorted(choices, key=cost)[:most]]
