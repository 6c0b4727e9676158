"""What keeps a pocket machinable: linear inequalities for the optimiser, and checks of finished dimensions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np
import shapely

from wgdesign._common.messages import InputError
from wgdesign._common.units import HIGH, LOW, Array, X, Y
from wgdesign._layout.fit import LONGEST_PORT_GUIDE
from wgdesign._layout.flanges import BETWEEN_FLANGES_MM, flange_standoff_mm, flange_width_mm
from wgdesign._layout.graph import paths_from
from wgdesign._layout.layout import (
    CORNER_RADIUS,
    Dimension,
    Kind,
    Layout,
    Sized,
    TuningScrew,
    evaluate,
    length_of,
    width_of,
)
from wgdesign._layout.lid_screws import screwed_wall_mm
from wgdesign._layout.outline import SAME_PLACE_MM, corner_loops, sharp_outline
from wgdesign._layout.plan import Cavity, Iris, Joint, Owner, Plan, Role
from wgdesign._numerics.least_squares import Inequalities, shortest_vector
from wgdesign._spec.hardware import Hardware
from wgdesign.solver._pocket import Pocket, Wall, centres_mm, spans_mm
from wgdesign.solver._posts import DEEPEST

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
_THICKEST_SHARED_WALL = 0.55  # a thicker one would leave the first and the last cavity no wall for their irises
_AT_A_LIMIT = 0.005  # a start leaves about this much of a clearance to spare

_FAR_APART = 3  # irises on the shortest way between two cavities: a leak between those bypasses two resonators

# A TE102 cavity's half wave over its width. Between these, TE101, TE103 and TE201 all stay 13 % or more away.
_SHORTEST_LOBE, _LONGEST_LOBE = 0.68, 1.4
_SHORTEST_LOBE_IN_LINE = 0.54  # centred irises do not couple to TE201, which may then come nearer

# As shares of the guide's width. Beyond these the solver's series grow too long, or a size is a slip of the pen.
_SMALLEST = 0.004
_NARROWEST = 0.02
_LARGEST = 3
_LONGEST_NOTCH = 30

_CLEAR_MM = 1e-3  # walls that are nearer than this touch
_MODELLED_SCREW_DIAMETERS = 2  # across its cavity or iris; a design keeps more
_ROUNDING_MM = 2e-4  # what rounding two dimensions to 0.1 um can take off a wall


def narrowest_iris_mm(hardware: Hardware) -> float:
    """A little more than the cutter, which must pass through."""
    scale = hardware.guide.scale
    return max(2 * hardware.radius_mm + _CUTTER_PLAY_MM * scale, _NARROWEST_IRIS_MM * scale)


def _wall_for_screws_mm(hardware: Hardware, most: float) -> float:
    """The wall that takes lid screws; or only the usual one, if that would be more than `most` guide widths thick."""
    screwed_mm = screwed_wall_mm(hardware)
    return screwed_mm if screwed_mm < most * hardware.guide.a_mm else hardware.wall_mm


@lru_cache
def _pairs_to_screw(plan: Plan) -> list[tuple[Cavity, Cavity]]:
    """The cavities in two rows whose wall needs lid screws, since a leak over it would bypass much of the filter."""
    if not plan.has_two_rows:
        return []
    neighbours = {own.name: [end.name for iris in plan.irises_of(own) for end in iris.ends] for own in plan.cavities}
    pairs = []
    for first, second in combinations(plan.with_role(Role.MAIN), 2):
        irises_between = len(paths_from(first.name, neighbours)[second.name])
        if irises_between >= _FAR_APART or {first, second} == set(plan.end_cavities):
            pairs.append((first, second))
    return pairs


def unscrewed_walls(layout: Layout, sizes_mm: Array) -> list[tuple[Cavity, Cavity]]:
    """The pairs of cavities whose wall needs lid screws, and is too thin to take them."""
    boxes = layout.boxes_mm(sizes_mm)
    thin = []
    for first, second in _pairs_to_screw(layout.plan):
        gaps_mm = np.append(
            boxes[first][:, LOW] - boxes[second][:, HIGH], boxes[second][:, LOW] - boxes[first][:, HIGH]
        )
        if gaps_mm.max() < screwed_wall_mm(layout.hardware) - _ROUNDING_MM:
            thin.append((first, second))
    return thin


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
        if iris.is_in_shared_wall and set(iris.ends) == set(layout.plan.end_cavities):
            thinnest_mm = _wall_for_screws_mm(hardware, _THICKEST_IRIS)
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
        spans = [high - low for low, high in self.layout.walls_of(cavity)]
        spans[cavity.axis] /= cavity.mode.half_waves
        for span in spans:
            yield span - self.layout.constant(_THICKEST_IRIS * a_mm)
            yield self.layout.constant(_LARGEST_CAVITY * a_mm) - span
        if cavity.mode.half_waves > 1:
            lobe, width = spans[cavity.axis], spans[1 - cavity.axis]
            yield lobe - (_SHORTEST_LOBE if self.layout.plan.has_two_rows else _SHORTEST_LOBE_IN_LINE) * width
            yield _LONGEST_LOBE * width - lobe

    def _of_screw(self, screw: TuningScrew) -> Iterator[Array]:
        axes = [screw.owner.along] if isinstance(screw.owner, Iris) else [X, Y]
        for axis in axes:
            low, high = self.layout.walls_of(screw.owner)[axis]
            room_mm = SCREW_DIAMETERS_ACROSS * screw.thread.diameter_mm + 2 * abs(screw.offset_mm[axis])
            yield high - low - self.layout.constant(room_mm)

    @cached_property
    def _own(self) -> Array:
        """The clearances that hold wherever the cavities lie: each iris within its walls, and sane sizes."""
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
    def _unjoined_pairs(self) -> Array:
        """The rectangles of each pair of cavities that no iris joins."""
        plan = self.layout.plan
        joined = {frozenset(iris.ends) for iris in plan.irises}
        pairs = [pair for pair in combinations(plan.cavities, 2) if frozenset(pair) not in joined]
        return np.array([(plan.index(first), plan.index(second)) for first, second in pairs])

    @cached_property
    def _least_walls_mm(self) -> Array:
        """The wall of each such pair. Two port guides on one face leave room for their flanges."""
        plan, hardware = self.layout.plan, self.layout.hardware
        screwed = [frozenset(map(plan.index, pair)) for pair in _pairs_to_screw(plan)]
        walls_mm = dict.fromkeys(screwed, _wall_for_screws_mm(hardware, _THICKEST_SHARED_WALL))
        for first, second in combinations(plan.port_faces, 2):
            if (first.normal, first.side) == (second.normal, second.side):
                apart_mm = flange_width_mm(hardware) + BETWEEN_FLANGES_MM - 2 * _SPARE_MM
                walls_mm[frozenset((first.rectangle, second.rectangle))] = apart_mm - hardware.guide.a_mm
        usual_mm = hardware.wall_mm
        return np.array([walls_mm.get(frozenset(pair), usual_mm) for pair in self._unjoined_pairs.tolist()])

    def walls(self, sizes_mm: Array) -> Array:
        """The clearance of the wall between each pair of nearby cavities that share no iris, along its best axis."""
        layout = self.layout
        boxes = layout.plan.with_endless_ports(layout.rectangles_mm(sizes_mm))
        pairs = self._unjoined_pairs
        # A pair has four gaps: either of the two may lie below the other, along either axis.
        gaps_mm = (boxes[pairs[:, ::-1], :, LOW] - boxes[pairs, :, HIGH]).reshape(-1, 4)
        nearby = np.flatnonzero(gaps_mm.max(axis=1) < self._least_walls_mm + _NEARBY * layout.hardware.guide.a_mm)
        which_below, axis = np.divmod(gaps_mm[nearby].argmax(axis=1), 2)
        below = pairs[nearby, which_below]
        above = pairs[nearby, 1 - which_below]
        walls = layout.forms[above, axis, LOW] - layout.forms[below, axis, HIGH]
        return walls - np.outer(self._least_walls_mm[nearby], layout.constant(1))

    def _all(self, sizes_mm: Array) -> Array:
        return np.vstack([self._own, self.walls(sizes_mm)])

    def limits(self, sizes_mm: Array, moves: Array, walls: bool = True) -> Inequalities:
        """The limits on y that keep sizes + moves @ y machinable. Without `walls`, cavities may overlap."""
        forms = self._all(sizes_mm) if walls else self._own
        rows = forms[:, :-1] @ moves
        floors = _SPARE_MM - evaluate(forms, sizes_mm)
        # A limit that these moves cannot change must not fail for rounding alone.
        movable = np.abs(rows).max(axis=1, initial=0) > _UNMOVED
        kept = movable | (floors > _SPARE_MM + _UNMOVED)
        return Inequalities(rows[kept], floors[kept])

    def hold(self, sizes_mm: Array) -> bool:
        return bool((evaluate(self._all(sizes_mm), sizes_mm) >= -_UNMOVED).all())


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


def _allowed_mm(dimension: Dimension, layout: Layout) -> tuple[float, float]:
    """The least size, and the most either way."""
    guide = layout.hardware.guide
    if dimension.kind == Kind.SCREW:
        return 0, DEEPEST * guide.b_mm
    least_mm = {Kind.RADIUS: 0, Kind.OFFSET: -np.inf, Kind.WIDTH: _NARROWEST * guide.a_mm}
    most_mm = _LARGEST * guide.a_mm
    if dimension.cavities and dimension.cavities[0].role == Role.PORT:
        widths = _LONGEST_NOTCH if layout.plan.is_notch else LONGEST_PORT_GUIDE
        most_mm = max(widths * guide.a_mm, 2 * flange_standoff_mm(layout.hardware))
    return least_mm.get(dimension.kind, _SMALLEST * guide.a_mm), most_mm


def require_in_range(dimension: Dimension, size_mm: float, layout: Layout) -> None:
    least_mm, most_mm = _allowed_mm(dimension, layout)
    if abs(size_mm) > most_mm:
        raise InputError(f"{dimension.name}: {size_mm:g} mm is beyond the limit of {most_mm:.4g} mm for this guide")
    if size_mm < least_mm:
        raise InputError(f"{dimension.name}: {size_mm:g} mm is too small to be cut; the least is {least_mm:.2g} mm")


def _require_iris_fits(layout: Layout, iris: Iris, boxes: dict[Owner, Array], radius_mm: float) -> None:
    if spans_mm(boxes[iris]).min() < _SMALLEST * layout.hardware.guide.a_mm:
        raise InputError(f"{iris.name}: the cavities on its two sides leave it no room")
    for cavity in iris.ends:
        difference = layout.walls_of(iris)[iris.along] - layout.walls_of(cavity)[iris.along]
        is_flush = np.abs(difference).max(axis=1) < 1e-9  # two walls whose forms agree this well are one
        beside_mm = (boxes[iris][iris.along] - boxes[cavity][iris.along]) * [1, -1]
        overrun_mm = radius_mm + _CLEAR_MM - beside_mm[~is_flush].min(initial=np.inf)
        if overrun_mm > 0:
            raise InputError(
                f"{width_of(iris).name}: the iris runs {overrun_mm:.3f} mm into a corner of {cavity.name}; "
                "narrow it, or move it along the wall"
            )


def _require_screw_fits(screw: TuningScrew, box: Array) -> None:
    about_screw_mm = spans_mm(box) - 2 * np.abs(screw.offset_mm)
    across_mm = about_screw_mm.max() if isinstance(screw.owner, Iris) else about_screw_mm.min()
    if about_screw_mm.min() <= 0 or across_mm < _MODELLED_SCREW_DIAMETERS * screw.thread.diameter_mm:
        raise InputError(f"{screw.name}: the screw is too near the walls of {screw.owner.name} to be modelled")


def _require_cavities_apart(plan: Plan, rectangles_mm: Array) -> None:
    cavities = plan.with_endless_ports(rectangles_mm)[: len(plan.cavities)]
    is_beyond = (cavities[:, None, :, LOW] - cavities[:, :, HIGH]).max(axis=2) > _CLEAR_MM
    overlapping = np.argwhere(np.triu(~(is_beyond | is_beyond.T), 1))
    if len(overlapping):
        first, second = (plan.cavities[index] for index in overlapping[0])
        raise InputError(f"{first.name} and {second.name} run into each other; check their sizes and offsets")


def _flange_overhang_mm(layout: Layout, boxes: Array, face: Wall) -> float:
    """How far beyond a port's face the flange of another port reaches, if that one is on a neighbouring face."""
    half_face_mm = flange_width_mm(layout.hardware) / 2
    outwards = 1 if face.side == HIGH else -1
    neighbours = [other for other in layout.plan.port_faces if other.normal != face.normal]
    centres_mm = boxes[[other.rectangle for other in neighbours], face.normal].mean(axis=1)
    return float((half_face_mm - outwards * (boxes[face] - centres_mm)).max(initial=0))


def _require_ports_outermost(layout: Layout, rectangles_mm: Array) -> None:
    plan = layout.plan
    for port_guide, face in zip(plan.port_guides, plan.port_faces, strict=True):
        overhang_mm = _flange_overhang_mm(layout, rectangles_mm, face)
        if overhang_mm > 0.5:  # machining moves a port by less, and a flange has more metal beside its holes
            raise InputError(
                f"{length_of(port_guide).name}: another port's flange sticks out {overhang_mm:.1f} mm beyond this "
                "port's face; lengthen the guide"
            )
        walls_mm = rectangles_mm[:, face.normal, face.side]
        outermost_mm = walls_mm.max() if face.side == HIGH else walls_mm.min()
        level = set(np.flatnonzero(np.abs(walls_mm - outermost_mm) < SAME_PLACE_MM).tolist())
        if level != {own.rectangle for own in plan.port_faces if (own.normal, own.side) == (face.normal, face.side)}:
            lengths = ", ".join(length_of(guide).name for guide in plan.port_guides)
            raise InputError(f"{lengths}: a cavity sticks out beyond a port face; lengthen the port guides")
        centres = np.sort(centres_mm(rectangles_mm[list(level)])[:, 1 - face.normal])
        if (np.diff(centres) < flange_width_mm(layout.hardware)).any():
            raise InputError(f"{port_guide.name}: its flange runs into that of another port on the same face")


def require_valid(layout: Layout, sizes_mm: Array) -> None:
    """Refuse dimensions that make no pocket, such as a user's edit can."""
    size_of = layout.by_dimension(sizes_mm)
    for dimension, size_mm in size_of.items():
        require_in_range(dimension, size_mm, layout)
    boxes = layout.boxes_mm(sizes_mm)
    for iris in layout.plan.irises:
        _require_iris_fits(layout, iris, boxes, size_of[CORNER_RADIUS])
    for screw in layout.screws:
        _require_screw_fits(screw, boxes[screw.owner])
    for cavity in layout.plan.cavities:
        if spans_mm(boxes[cavity]).min() <= 2 * size_of[CORNER_RADIUS] + _CLEAR_MM:
            raise InputError(f"{length_of(cavity).name}: the cutter does not fit inside {cavity.name}")
    _require_cavities_apart(layout.plan, layout.rectangles_mm(sizes_mm))
    _require_ports_outermost(layout, layout.rectangles_mm(sizes_mm))


def is_valid(layout: Layout, sizes_mm: Array) -> bool:
    try:
        require_valid(layout, sizes_mm)
    except InputError:
        return False
    return True


def _thin_walls(pocket: Pocket, air: shapely.Polygon, wall_mm: float) -> list[shapely.Point]:
    """A point in each. Growing the air by half a wall and shrinking it again swallows any wall that is too thin."""
    half_mm = wall_mm / 2 - _ROUNDING_MM
    closed = air.buffer(half_mm, join_style="mitre").buffer(-half_mm, join_style="mitre")
    swallowed = shapely.get_parts(closed.difference(air.buffer(SAME_PLACE_MM)))
    places = [piece.representative_point() for piece in swallowed if piece.area > 1e-6]
    # Two corners can also pinch a wall diagonally.
    corners = shapely.points(np.vstack([loop.points_mm for loop in corner_loops(pocket)]))
    first, second = shapely.STRtree(corners).query(corners, "dwithin", distance=2 * half_mm)
    once = first < second
    middles = shapely.centroid(shapely.shortest_line(corners[first[once]], corners[second[once]]))
    return places + list(middles[shapely.distance(air, middles) > 0.2 * half_mm])  # not on an edge


def machining_faults(pocket: Pocket, wall_mm: float) -> list[str]:
    """Checks the finished outline by geometry alone, without the optimiser's own idea of the clearances."""
    air = sharp_outline(pocket)
    faults = []
    thin = _thin_walls(pocket, air, wall_mm)
    if thin:
        faults.append(f"a wall is thinner than {wall_mm:g} mm near x = {thin[0].x:.1f}, y = {thin[0].y:.1f} mm")
    # Where the cutter's centre can go must be one piece.
    if pocket.radius_mm > 0 and shapely.get_num_geometries(air.buffer(_ROUNDING_MM - pocket.radius_mm)) != 1:
        faults.append(f"an iris is too narrow for a cutter of radius {pocket.radius_mm:g} mm")
    return faults
