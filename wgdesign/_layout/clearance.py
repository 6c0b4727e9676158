"""What keeps a pocket machinable, as linear inequalities on its dimensions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from wgdesign._common.units import HIGH, LOW, Array, X, Y
from wgdesign._layout.layout import CORNER_RADIUS, Kind, Layout, Sized, TuningScrew, evaluate
from wgdesign._layout.plan import Cavity, Iris, Joint, Role
from wgdesign._numerics.least_squares import Inequalities, shortest_vector
from wgdesign._spec.hardware import Hardware

SCREW_DIAMETERS_ACROSS = 3.0  # a screw stays a diameter clear of every wall, where its model holds
_SPARE_MM = 1e-3  # survives rounding the dimensions to 0.1 um
_UNMOVED = 1e-9  # a coefficient this small is only rounding

# In WR-90; they scale with the guide.
_LAND_MM = 0.2  # straight wall between a corner radius and an iris
_CUTTER_PLAY_MM = 0.1
_NARROWEST_IRIS_MM = 1.0

# As shares of the guide's width.
_THICKEST_IRIS = 0.36  # which is also the smallest cavity, so that an iris is clear wherever its cavities are
_LARGEST_CAVITY = 2.2
_THINNEST_OPEN_JOINT = 0.01  # it has no wall to keep, but the solver needs a rectangle
_NEARBY = 0.4  # cavities further apart than this cannot meet within one step
_AT_A_LIMIT = 0.005  # a start leaves about this much of a clearance to spare


def narrowest_iris_mm(hardware: Hardware) -> float:
    """A little more than the cutter, which must pass through."""
    scale = hardware.guide.scale
    return max(2 * hardware.radius_mm + _CUTTER_PLAY_MM * scale, _NARROWEST_IRIS_MM * scale)


@dataclass(frozen=True, eq=False)
class Clearances:
    """Each clearance is a linear form that must not be negative."""

    layout: Layout

    def _of_iris(self, iris: Iris) -> Iterator[Array]:
        layout = self.layout
        hardware = layout.hardware
        start, end = layout.walls_of(iris)[iris.normal]
        has_wall = iris.joint in (Joint.IRIS, Joint.SIDE, Joint.LOOP)
        thinnest_mm = hardware.wall_mm if has_wall else _THINNEST_OPEN_JOINT * hardware.guide.a_mm
        yield end - start - layout.constant(thinnest_mm)
        yield layout.constant(_THICKEST_IRIS * hardware.guide.a_mm) - (end - start)
        yield from self.for_cutter(iris)

    def for_cutter(self, iris: Iris) -> Iterator[Array]:
        """The cutter passes through the iris, and leaves its radius beside it."""
        layout = self.layout
        hardware = layout.hardware
        low, high = layout.walls_of(iris)[iris.along]
        yield high - low - layout.constant(narrowest_iris_mm(hardware))
        corner = layout.form(CORNER_RADIUS) + layout.constant(_LAND_MM * hardware.guide.scale)
        for cavity in iris.ends:
            wall_low, wall_high = layout.walls_of(cavity)[iris.along]
            for beside in (low - wall_low, wall_high - high):
                if np.abs(beside).max() > _UNMOVED:  # or else the joint is flush with that wall, and has no corner
                    yield beside - corner

    def _of_cavity(self, cavity: Cavity) -> Iterator[Array]:
        a_mm = self.layout.hardware.guide.a_mm
        for low, high in self.layout.walls_of(cavity):
            yield high - low - self.layout.constant(_THICKEST_IRIS * a_mm)
            yield self.layout.constant(_LARGEST_CAVITY * a_mm) - (high - low)

    def _of_screw(self, screw: TuningScrew) -> Iterator[Array]:
        axes = [screw.owner.along] if isinstance(screw.owner, Iris) else [X, Y]
        for axis in axes:
            low, high = self.layout.walls_of(screw.owner)[axis]
            room_mm = SCREW_DIAMETERS_ACROSS * screw.thread.diameter_mm + 2 * abs(screw.offset_mm[axis])
            yield high - low - self.layout.constant(room_mm)

    @cached_property
    def _own(self) -> Array:
        """Those that hold wherever the cavities lie: each iris within its walls, and sane sizes."""
        forms: list[Array] = []
        for iris in self.layout.plan.irises:
            forms += self._of_iris(iris)
        for cavity in self.layout.plan.cavities:
            if cavity.role != Role.PORT:
                forms += self._of_cavity(cavity)
        for screw in self.layout.screws:
            forms += self._of_screw(screw)
        return np.array(forms)

    @cached_property
    def _strangers(self) -> Array:
        """The rectangles of each pair of cavities that no iris joins."""
        plan = self.layout.plan
        joined = {frozenset(iris.ends) for iris in plan.irises}
        pairs = [pair for pair in combinations(plan.cavities, 2) if frozenset(pair) not in joined]
        return np.array([(plan.index(first), plan.index(second)) for first, second in pairs])

    def _walls(self, sizes_mm: Array) -> Array:
        """For each nearby pair of strangers, the wall along the axis that now separates it best."""
        layout = self.layout
        boxes = layout.plan.with_endless_ports(layout.rectangles_mm(sizes_mm))
        pairs = self._strangers
        # A pair has four gaps: either of the two may lie below the other, along either axis.
        gaps_mm = (boxes[pairs[:, ::-1], :, LOW] - boxes[pairs, :, HIGH]).reshape(-1, 4)
        nearby = np.flatnonzero(gaps_mm.max(axis=1) < layout.hardware.wall_mm + _NEARBY * layout.hardware.guide.a_mm)
        which_below, axis = np.divmod(gaps_mm[nearby].argmax(axis=1), 2)
        below = pairs[nearby, which_below]
        above = pairs[nearby, 1 - which_below]
        return (
            layout.forms[above, axis, LOW] - layout.forms[below, axis, HIGH] - layout.constant(layout.hardware.wall_mm)
        )

    def _all(self, sizes_mm: Array) -> Array:
        return np.vstack([self._own, self._walls(sizes_mm)])

    def limits(self, sizes_mm: Array, moves: Array, walls: bool = True) -> Inequalities:
        """On y, so that sizes + moves @ y is machinable. Without `walls`, cavities may run into each other."""
        forms = self._all(sizes_mm) if walls else self._own
        rows = forms[:, :-1] @ moves
        floors = _SPARE_MM - evaluate(forms, sizes_mm)
        # A limit that these moves cannot change must not fail for rounding alone.
        movable = np.abs(rows).max(axis=1, initial=0) > _UNMOVED
        kept = movable | (floors > _SPARE_MM)
        return Inequalities(rows[kept], floors[kept])

    def hold(self, sizes_mm: Array) -> bool:
        return bool((evaluate(self._all(sizes_mm), sizes_mm) >= 0).all())


def is_held_by_cutter(layout: Layout, sizes_mm: Array) -> bool:
    """Whether some iris is about as narrow, or as near to a corner, as the cutter allows."""
    clearances = Clearances(layout)
    forms = np.array([form for iris in layout.plan.irises for form in clearances.for_cutter(iris)])
    return bool(evaluate(forms, sizes_mm).min() < _AT_A_LIMIT * layout.hardware.guide.a_mm)


def made_machinable(layout: Layout, sizes_mm: Array) -> Sized | None:
    """The nearest dimensions that keep every clearance; None if there are none."""
    movable = ~layout.of_kind(Kind.RADIUS, Kind.SCREW)
    moves = layout.symmetric_moves(movable.astype(float))
    step = shortest_vector(Clearances(layout).limits(sizes_mm, moves))
    return None if step is None else Sized(layout, sizes_mm + moves @ step)
