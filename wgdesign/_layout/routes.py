"""Plans that put the ports on the faces that a spec names, and as near to their places as the cavities allow.

A row may turn at any of its cavities, by leaving through a side wall in place of the far end, and so may a port guide.
Two turns give any pair of faces, and any step of whole cavities to the side. The plan as a whole is then rotated or
mirrored to suit. Stretching the cavities does the rest, and the optimiser does that.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import C_MM_GHZ, Array, X, Y, phase_constant
from wgdesign._layout.clearance import Clearances
from wgdesign._layout.fit import misplacements, overruns
from wgdesign._layout.layout import Dimension, Kind, Layout, Sized, evaluate, length_of, width_of
from wgdesign._layout.nominal import nominal_sizes
from wgdesign._layout.plan import Cavity, Iris, Owner, Plan, Role
from wgdesign._spec.bands import Bands
from wgdesign._spec.envelope import DIRECTIONS, Direction, Envelope
from wgdesign._spec.hardware import Hardware

NOTCH_IS_STRAIGHT = "port: a notch is one straight guide, so its two ports must be on opposite faces"

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_USUAL_PITCH = 0.7  # of the cavities in a row, in free-space wavelengths
_STEPS_NEAR_A_PLACE = 3  # how many lengths of a sideways step are tried
_LOADED_LENGTH = 0.9  # of half a guide wavelength: a cavity's usual length between its irises
# In free-space wavelengths: how far the optimiser can be expected to move a dimension of each kind.
_FREEDOMS = {Kind.LENGTH: 0.1, Kind.WIDTH: 0.06, Kind.THICKNESS: 0.06, Kind.OFFSET: 0.03, Kind.POSITION: 0.15}
# In the units of `stretch`. A turn launches TE20, and one at a port leaves the row itself as it was.
_COST_OF_TURN_AT_A_PORT, _COST_OF_TURN_IN_THE_ROW = 0.15, 0.25


class Isometry(NamedTuple):
    """A rotation or a reflection, by what becomes of +x and of +y."""

    of_x: Direction
    of_y: Direction

    def __call__(self, direction: Direction) -> Direction:
        image = self[direction.axis]
        return image if direction.sign > 0 else image.opposite

    @property
    def inverse(self) -> "Isometry":
        return next(other for other in ISOMETRIES if Isometry(other(self.of_x), other(self.of_y)) == ISOMETRIES[0])

    def point(self, x_and_y: tuple[float, float]) -> tuple[float, float]:
        moved = {image.axis: image.sign * own + 0.0 for image, own in zip(self, x_and_y, strict=True)}
        return moved[X], moved[Y]

    def envelope(self, envelope: Envelope) -> Envelope:
        most_x_mm, most_y_mm = map(abs, self.point(envelope.most_mm))
        faces = tuple(self(face) for face in envelope.faces)
        places_mm = tuple(map(self.point, envelope.places_mm))
        return envelope._replace(most_mm=(most_x_mm, most_y_mm), faces=faces, places_mm=places_mm)


# The first leaves everything as it is.
ISOMETRIES = [Isometry(*pair) for pair in product(DIRECTIONS.values(), repeat=2) if pair[0].axis != pair[1].axis]


def faces_of(plan: Plan) -> tuple[Direction, ...]:
    """The way that each port faces."""
    return tuple(Direction(face.normal, 2 * face.side - 1) for face in plan.port_faces)


def _wall_of(iris: Iris, cavity: Cavity) -> Direction:
    return Direction(iris.normal, iris.sign if cavity == iris.parent else -iris.sign)


def _moved_owners(plan: Plan, moving: Collection[Cavity], isometry: Isometry) -> dict[Owner, Owner]:
    """What each cavity and iris becomes when some cavities move, with every iris that opens into them."""
    cavities = {own: own._replace(axis=isometry[own.axis].axis) if own in moving else own for own in plan.cavities}
    owners: dict[Owner, Owner] = dict(cavities.items())
    for iris in plan.irises:
        way = Direction(iris.normal, iris.sign)
        if any(end in moving for end in iris.ends):
            way = isometry(way)
        lobes = []
        for end in iris.ends:
            is_reversed = end in moving and isometry[end.axis].sign < 0
            lobe = end.mode.half_waves - 1 - iris.lobe_of(end) if is_reversed else iris.lobe_of(end)
            lobes.append(lobe if way.axis != cavities[end].axis else 0)
        owners[iris] = Iris(cavities[iris.parent], cavities[iris.child], *way, iris.joint, (lobes[0], lobes[1]))
    return owners


def _moved(plan: Plan, moving: Collection[Cavity], isometry: Isometry) -> Plan:
    owners = _moved_owners(plan, moving, isometry).values()
    cavities = tuple(own for own in owners if isinstance(own, Cavity))
    return Plan(cavities, tuple(own for own in owners if isinstance(own, Iris)), plan.twins)


def reoriented(layout: Layout, sizes_mm: Array, isometry: Isometry) -> Sized:
    """The same part, rotated or mirrored as a whole."""
    plan = layout.plan
    owners = _moved_owners(plan, plan.cavities, isometry)
    screws = [
        screw._replace(owner=owners[screw.owner], offset_mm=isometry.point(screw.offset_mm)) for screw in layout.screws
    ]
    moved = Layout(_moved(plan, plan.cavities, isometry), layout.hardware, tuple(screws))
    sizes = {}
    for (owner, kind), size_mm in layout.by_dimension(sizes_mm).items():
        iris = plan.entry_of(owner) if isinstance(owner, Cavity) else owner
        sign = isometry[iris.along].sign if iris and kind == Kind.OFFSET else 1
        sizes[Dimension(owners[owner] if owner else None, kind)] = sign * size_mm + 0.0
    return Sized(moved, moved.vector(sizes))


def _beyond(plan: Plan, iris: Iris, pivot: Cavity) -> set[Cavity]:
    """The cavities that an iris leads to, away from one of its ends."""
    reached = {pivot}
    waiting = [end for end in iris.ends if end != pivot]
    while waiting:
        cavity = waiting.pop()
        reached.add(cavity)
        waiting += [end for own in plan.irises_of(cavity) for end in own.ends if end not in reached]
    return reached - {pivot}


class _Turn(NamedTuple):
    """An iris that may move to another wall of one of its cavities, with all that lies beyond it."""

    iris: str
    pivot: str
    place: int  # of that cavity along the row
    cost: float


def _turns(plan: Plan, is_first_port_fixed: bool) -> Iterator[_Turn]:
    """From the last port back. Rows that share a wall or close a loop cannot turn, but their ports can."""
    is_one_row = not (plan.has_loop or plan.has_two_rows)
    place_of = plan.with_role(Role.MAIN).index
    for iris in reversed(plan.irises):
        roles = (iris.parent.role, iris.child.role)
        if roles == (Role.PORT, Role.MAIN) and not is_first_port_fixed:
            yield _Turn(iris.name, iris.child.name, place_of(iris.child), _COST_OF_TURN_AT_A_PORT)
        elif roles == (Role.MAIN, Role.PORT):
            yield _Turn(iris.name, iris.parent.name, place_of(iris.parent), _COST_OF_TURN_AT_A_PORT)
        elif roles == (Role.MAIN, Role.MAIN) and is_one_row:
            yield _Turn(iris.name, iris.parent.name, place_of(iris.parent), _COST_OF_TURN_IN_THE_ROW)


def _pairs_worth_trying(turns: Sequence[_Turn], aside_cavities: float | None) -> list[tuple[_Turn, ...]]:
    """The pairs of turns at a row's end or in its middle, with about so many cavities between if that is known."""
    pairs = [(later, earlier) for later, earlier in combinations(turns, 2) if later.place != earlier.place]
    last = max((turn.place for turn in turns), default=0)
    chosen: list[tuple[_Turn, ...]] = []
    steps = sorted({later.place - earlier.place for later, earlier in pairs})
    if aside_cavities is not None:
        steps = sorted(steps, key=lambda step: abs(step - aside_cavities))[:_STEPS_NEAR_A_PLACE]
    for later, earlier in pairs:
        is_in_the_middle = later.place + earlier.place in (last, last + 1)
        is_at_an_end = later.place == last or earlier.place == 0
        if later.place - earlier.place in steps and (is_in_the_middle or (is_at_an_end and aside_cavities is not None)):
            chosen.append((later, earlier))
    return chosen or list(pairs)


def _turned(plan: Plan, turn: _Turn) -> Iterator[Plan]:
    """Each plan with that iris a quarter turn on. A branch that has the wall already changes places with it."""
    pivot = plan.named(turn.pivot)
    iris = next(own for own in plan.irises if own.name == turn.iris)
    by_wall = {_wall_of(own, pivot): own for own in plan.irises_of(pivot)}
    for isometry in ISOMETRIES:
        in_the_way = by_wall.get(isometry(_wall_of(iris, pivot)))
        if isometry.of_x.axis == X or (in_the_way and in_the_way.child.role != Role.BRANCH):
            continue
        cleared = _moved(plan, _beyond(plan, in_the_way, pivot), isometry.inverse) if in_the_way else plan
        yield _moved(cleared, _beyond(plan, iris, pivot), isometry)


def _with_twins_that_hold(plan: Plan, envelope: Envelope) -> Plan:
    """A mirror that swaps two opposite ports keeps them in line, so it must go if they are to be out of line."""
    first, *_ = faces_of(plan)
    is_out_of_line = any(envelope.placed(1 - first.axis).values()) and plan.symmetry == (first.axis,)
    return plan if plan.symmetry and not is_out_of_line else replace(plan, twins=frozenset())


def _facing(plan: Plan, turns: tuple[_Turn, ...], envelope: Envelope) -> list[Plan]:
    """Each plan with these turns whose ports are on the envelope's faces."""
    plans = [plan]
    for turn in turns:
        plans = list(dict.fromkeys(turned for own in plans for turned in _turned(own, turn)))
    isometries = [own for own in ISOMETRIES if own.of_x == DIRECTIONS["+x"] or not envelope.starts_at_manifold]
    facing = [
        _with_twins_that_hold(_moved(own, own.cavities, isometry), envelope)
        for own, isometry in product(plans, isometries)
        if tuple(isometry(face) for face in faces_of(own)) == envelope.faces
    ]
    return list(dict.fromkeys(facing))


def stretch(plan: Plan, envelope: Envelope, bands: Bands, hardware: Hardware) -> float:
    """The share of their freedom that a plan's dimensions need, to fit an envelope with no two cavities overlapping.

    Beyond 1, it counts what would still be missing in wavelengths.
    """
    layout = Layout(plan, hardware)
    wavelength_mm = C_MM_GHZ / bands.centre_ghz
    sizes = layout.by_dimension(nominal_sizes(bands, layout, wavelength_mm))
    for cavity in plan.resonators_of(1):
        half_wave_mm = np.pi / float(phase_constant(bands.centre_ghz, sizes[width_of(cavity)]))
        sizes[length_of(cavity)] = (cavity.mode.half_waves - 1 + _LOADED_LENGTH) * half_wave_mm
    sizes_mm = layout.vector(sizes)
    off = misplacements(layout, sizes_mm, envelope)
    forms = np.vstack([overruns(layout, sizes_mm, envelope), off, -off, -Clearances(layout).walls(sizes_mm)])
    freedoms_mm = wavelength_mm * np.array([_FREEDOMS.get(dimension.kind, 0) for dimension in layout.dimensions])
    reaches_mm = np.maximum(np.abs(forms[:, :-1]) @ freedoms_mm, 1e-6)
    needed_mm = evaluate(forms, sizes_mm)
    shares = np.where(needed_mm > reaches_mm, 1 + (needed_mm - reaches_mm) / wavelength_mm, needed_mm / reaches_mm)
    return float(shares.max(initial=0))


class Route(NamedTuple):
    """A plan, the `stretch` that it needs, and that together with the cost of its turns."""

    plan: Plan
    stretch: float
    cost: float


@lru_cache(maxsize=512)
def routes(plan: Plan, envelope: Envelope, bands: Bands, hardware: Hardware, most: int = 1) -> tuple[Route, ...]:
    """Up to `most` ways to lay a filter's plan into an envelope, the easiest first. There may be none."""
    envelope = envelope._replace(faces=envelope.faces or faces_of(plan))
    first, second = envelope.faces
    turns = list(_turns(plan, envelope.starts_at_manifold))
    choices: list[tuple[_Turn, ...]] = [(turn,) for turn in turns]
    if first.axis == second.axis:
        aside_mm = envelope.placed(1 - first.axis).get(1)
        pitch_mm = _USUAL_PITCH * C_MM_GHZ / bands.centre_ghz * plan.resonators_of(1)[0].mode.half_waves
        choices = _pairs_worth_trying(turns, None if aside_mm is None else abs(aside_mm) / pitch_mm)
    if first == second.opposite:
        choices.append(())
    found: list[Route] = []
    for choice in sorted(choices, key=lambda choice: sum(turn.cost for turn in choice)):
        of_turns = sum(turn.cost for turn in choice)
        if found and of_turns >= found[0].cost + (most > 1) * _COST_OF_TURN_IN_THE_ROW:
            break
        for own in _facing(plan, choice, envelope):
            needed = stretch(own, envelope, bands, hardware)
            found.append(Route(own, needed, round(needed + of_turns, 6)))
        found.sort(key=lambda route: route.cost)
    return tuple(found[:most])
