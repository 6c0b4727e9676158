"""How a part fits its envelope: what that asks of the cavities, and the lengths that it leaves the port guides.

Each face of the body stands a least distance beyond the cavities and the flanges, and a port guide can be lengthened to
put its face further out. Along each axis, every placed port thus bounds the place of the whole part in its assembly.
The part fits if no lower bound is above an upper one. Each bound is a linear form in the dimensions, and so is each
such condition.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from wgdesign._common.messages import InputError
from wgdesign._common.units import HIGH, LOW, Array, X, Y, rounded
from wgdesign._layout.flanges import BESIDE_HOLE_MM, BETWEEN_FLANGES_MM, flange_standoff_mm, flange_width_mm, lug_size
from wgdesign._layout.layout import Dimension, Layout, evaluate, length_of
from wgdesign._layout.lid_screws import cap_screw_for, least_rim_mm
from wgdesign._spec.envelope import ANY_ENVELOPE, EXTENT_KEYS, Envelope
from wgdesign._spec.hardware import Hardware

LONGEST_PORT_GUIDE = 15  # in guide widths. Beyond this the solver's series grow too long

_DECIMALS = 4  # every dimension is drawn to 0.1 um
_PORT_STEPS_PER_MM = 10  # a port guide that is free to do so has a round length
_ROUNDING_MM = 1e-3  # what rounding every dimension can add to a size
_MOST_LEVELLED_MM = 0.5  # a larger step is no slight edit, and is refused
_NEAR_THE_EDGE = 0.1  # of the guide's width: a wall that is further in cannot become the outermost in one step
_OUTWARDS = {LOW: -1, HIGH: 1}


def _ceiling_mm(length_mm: float) -> float:
    return math.ceil(_PORT_STEPS_PER_MM * length_mm - 1e-6) / _PORT_STEPS_PER_MM


def _face_width_mm(hardware: Hardware) -> float:
    """The least width of the body at a port: that of its flange, or else of the guide and its lid screws."""
    flange = hardware.flange_pattern
    walled_mm = hardware.guide.a_mm + 2 * least_rim_mm(hardware, cap_screw_for(hardware.guide))
    return max(flange.side_mm if flange else 0, walled_mm)


@dataclass(frozen=True, eq=False)
class Extent:
    """A part and its envelope along one axis. A reach is a coordinate that counts outwards, on the LOW or HIGH side."""

    layout: Layout
    sizes_mm: Array
    envelope: Envelope
    axis: int

    @property
    def _most_mm(self) -> float:
        return self.envelope.most_mm[self.axis] + self.envelope.slack_mm

    @cached_property
    def centres(self) -> Array:
        """The coordinate of each port's centre, as linear forms."""
        layout = self.layout
        faces = layout.plan.port_faces
        centres = np.array([layout.forms[face.rectangle, self.axis].mean(axis=0) for face in faces])
        for port, face in enumerate(faces):
            if face.normal == self.axis:
                centres[port] = layout.forms[face]
        if self.envelope.starts_at_manifold and self.axis == X:
            centres[0] = layout.forms[faces[0].rectangle, X, HIGH] - layout.constant(layout.hardware.guide.a_mm / 2)
        return centres

    @cached_property
    def _sides(self) -> dict[int, int]:
        """The side of each port that faces along the axis."""
        return {port: face.side for port, face in enumerate(self.layout.plan.port_faces) if face.normal == self.axis}

    @cached_property
    def _placed_by_its_guide(self) -> dict[int, float]:
        """The asked coordinate of each port whose own guide's length can put it there."""
        placed_mm = self.envelope.placed(self.axis)
        is_pinned = self.envelope.starts_at_manifold
        return {port: mm for port, mm in placed_mm.items() if port in self._sides and not (is_pinned and port == 0)}

    @cached_property
    def _origins(self) -> list[Array]:
        """The coordinate of the assembly's origin, by each placed port that the cavities alone must put in place."""
        placed_mm = self.envelope.placed(self.axis)
        ports = [port for port in placed_mm if port not in self._placed_by_its_guide]
        return [self.centres[port] - self.layout.constant(placed_mm[port]) for port in ports]

    def _behind_corner_mm(self, side: int, other: int) -> float:
        """How much further a face stands from a flange round the corner, if their holes could otherwise meet there.

        It is enough that one of the two stands back, and that is the later port's.
        """
        layout = self.layout
        hardware = layout.hardware
        flange = hardware.flange_pattern
        faces = layout.plan.port_faces
        later = [port for port, own in self._sides.items() if own == side and port > other]
        if not (flange and later):
            return 0.0
        lug = lug_size(hardware, flange)
        depth_mm = lug.length_mm + lug.play_mm + BESIDE_HOLE_MM
        _, across, other_side = faces[other]
        walls_mm = _OUTWARDS[other_side] * layout.rectangles_mm(self.sizes_mm)[:, across]
        inner_mm = np.delete(walls_mm, [face.rectangle for face in faces], axis=0)
        nearest_mm = max(walls_mm[faces[port].rectangle].mean() for port in later)
        to_other_face_mm = inner_mm.max() + flange_standoff_mm(hardware) - nearest_mm
        return depth_mm if to_other_face_mm < flange_width_mm(hardware) / 2 + depth_mm else 0.0

    def _least_reaches(self, side: int) -> Array:
        """The forms that the body's face on one side must reach: beyond each outer wall, and round each flange."""
        layout = self.layout
        hardware = layout.hardware
        faces = layout.plan.port_faces
        has_port = side in self._sides.values()
        rim_mm = least_rim_mm(hardware, cap_screw_for(hardware.guide))
        walls = np.delete(layout.forms, [face.rectangle for face in faces], axis=0)[:, self.axis, side]
        reaches = [*(_OUTWARDS[side] * walls + layout.constant(flange_standoff_mm(hardware) if has_port else rim_mm))]
        half_face_mm = max(_face_width_mm(hardware), has_port * flange_width_mm(hardware)) / 2
        for other in set(range(len(faces))) - set(self._sides):
            beyond_mm = half_face_mm + self._behind_corner_mm(side, other)
            reaches.append(_OUTWARDS[side] * self.centres[other] + layout.constant(beyond_mm))
        reaches_mm = evaluate(np.array(reaches), self.sizes_mm)
        return np.array(reaches)[reaches_mm > reaches_mm.max() - _NEAR_THE_EDGE * hardware.guide.a_mm]

    @cached_property
    def _least(self) -> tuple[Array, Array]:
        return self._least_reaches(LOW), self._least_reaches(HIGH)

    @cached_property
    def least_reaches_mm(self) -> Array:
        """How far the body must reach on each side."""
        return np.array([evaluate(forms, self.sizes_mm).max() for forms in self._least])

    def _bounds(self, side: int) -> list[Array]:
        """The least that the assembly's origin can reach towards one side, as forms."""
        outwards = _OUTWARDS[side]
        bounds = [outwards * origin for origin in self._origins[:1]]
        for port, place_mm in self._placed_by_its_guide.items():
            if self._sides[port] == side:
                bounds += [*(self._least[side] - self.layout.constant(outwards * place_mm))]
            elif self._most_mm < math.inf:  # the body ends so far from this port, which is on the other side
                bounds += [*(self._least[side] - self.layout.constant(outwards * place_mm + self._most_mm))]
        return bounds

    def overruns(self) -> list[Array]:
        """The forms that must not be positive, if the part is to have room."""
        layout = self.layout
        slack = layout.constant(self.envelope.slack_mm)
        forms = [low + high - slack for low, high in product(self._bounds(LOW), self._bounds(HIGH))]
        if self._most_mm < math.inf:
            forms += [low + high - layout.constant(self._most_mm) for low, high in product(*self._least)]
        movable = [form for form in forms if np.abs(form[:-1]).max() > 1e-9]  # the others are between flanges
        return [form + layout.constant(_ROUNDING_MM) for form in movable]

    def misplacements(self) -> list[Array]:
        """The forms that must be zero, if each port is to lie at its place along its face."""
        return [origin - self._origins[0] for origin in self._origins[1:]]

    def _origin_mm(self, wanted_mm: Array) -> float:
        """Where the assembly's origin lies. If the guides alone decide that, they share what is to spare."""
        if self._origins:
            return float(evaluate(self._origins[0], self.sizes_mm))
        placed_mm = self._placed_by_its_guide
        sides = self._sides
        even_mm = np.mean([_OUTWARDS[sides[port]] * wanted_mm[sides[port]] - mm for port, mm in placed_mm.items()])
        low_mm, high_mm = (
            max((evaluate(form, self.sizes_mm) for form in self._bounds(side)), default=-np.inf) for side in (LOW, HIGH)
        )
        if high_mm > -low_mm:  # there is no such place
            return float(high_mm - low_mm) / 2
        return float(np.clip(even_mm, high_mm, -low_mm))

    def lacking_mm(self) -> dict[int, float]:
        """The length that each guide along the axis lacks, to leave the flanges room; negative if it has more."""
        boxes_mm = self.layout.rectangles_mm(self.sizes_mm)
        faces = self.layout.plan.port_faces
        least_mm = self.least_reaches_mm
        return {port: least_mm[side] - _OUTWARDS[side] * boxes_mm[faces[port]] for port, side in self._sides.items()}

    def port_lengths_mm(self) -> dict[int, float]:
        """The length of each guide that faces along the axis. Those on one side end level."""
        layout = self.layout
        guides = layout.plan.port_guides
        faces = layout.plan.port_faces
        lengths_mm = {port: self.sizes_mm[layout.columns[length_of(guides[port])]] for port in self._sides}
        boxes_mm = layout.rectangles_mm(self.sizes_mm)
        ends_mm = {port: _OUTWARDS[side] * boxes_mm[faces[port]] for port, side in self._sides.items()}
        roots_mm = {port: ends_mm[port] - lengths_mm[port] for port in self._sides}  # the reach of its inner end
        least_mm = self.least_reaches_mm
        reaches_mm = least_mm.copy()
        for port, side in self._sides.items():
            reach_mm = roots_mm[port] + _ceiling_mm(max(lengths_mm[port], least_mm[side] - roots_mm[port]))
            reaches_mm[side] = max(reaches_mm[side], reach_mm)
        spare_mm = reaches_mm - least_mm
        origin_mm = self._origin_mm(reaches_mm) if self._placed_by_its_guide else 0.0
        for port, place_mm in self._placed_by_its_guide.items():
            side = self._sides[port]
            furthest_mm = roots_mm[port] + LONGEST_PORT_GUIDE * layout.hardware.guide.a_mm - _ROUNDING_MM
            reaches_mm[side] = max(least_mm[side], min(_OUTWARDS[side] * (origin_mm + place_mm), furthest_mm))
            spare_mm[side] = 0
        for port, side in self._sides.items():
            if length_of(guides[port]).name in layout.fixed:
                reaches_mm[side] = ends_mm[port]
                spare_mm[side] = 0
        excess_mm = reaches_mm.sum() - self._most_mm
        if excess_mm > 1e-9 and spare_mm.any():  # each gives up the same share of what it has to spare
            reaches_mm -= np.minimum([_ceiling_mm(mm) for mm in spare_mm * excess_mm / spare_mm.sum()], spare_mm)
        return {port: reaches_mm[side] - roots_mm[port] for port, side in self._sides.items()}


def fitted(layout: Layout, sizes_mm: Array, envelope: Envelope) -> Array:
    """The sizes rounded for drawing, with port guides that leave the flanges room and suit the envelope if they can."""
    sizes_mm = rounded(sizes_mm, _DECIMALS)
    for axis in (X, Y):
        for port, length_mm in Extent(layout, sizes_mm.copy(), envelope, axis).port_lengths_mm().items():
            sizes_mm[layout.columns[length_of(layout.plan.port_guides[port])]] = length_mm
    return rounded(sizes_mm, _DECIMALS + 1)  # half of a rounded width has one decimal more


def short_guides_mm(layout: Layout, sizes_mm: Array) -> dict[Dimension, float]:
    """The length of each port guide that is too short to leave the flanges room, with the least that would do."""
    short_mm = {}
    for axis in (X, Y):
        for port, lacking_mm in Extent(layout, sizes_mm, ANY_ENVELOPE, axis).lacking_mm().items():
            length = length_of(layout.plan.port_guides[port])
            if lacking_mm > _MOST_LEVELLED_MM:
                short_mm[length] = _ceiling_mm(sizes_mm[layout.columns[length]] + lacking_mm)
    return short_mm


def levelled(layout: Layout, sizes_mm: Array) -> Array:
    """The sizes with the guides on each face ending level, if a small change to the cavities has left one short.

    A face is skimmed in one cut, so those guides' lengths follow from one another.
    """
    plan = layout.plan
    boxes_mm = layout.rectangles_mm(sizes_mm)
    sizes_mm = sizes_mm.copy()
    for guide, face in zip(plan.port_guides, plan.port_faces, strict=True):
        beside = [other for other in plan.port_faces if (other.normal, other.side) == (face.normal, face.side)]
        short_mm = max(_OUTWARDS[face.side] * (boxes_mm[other] - boxes_mm[face]) for other in beside)
        if 1e-7 < short_mm < _MOST_LEVELLED_MM:
            sizes_mm[layout.columns[length_of(guide)]] += short_mm
    return sizes_mm


def _as_rows(layout: Layout, forms: list[Array]) -> Array:
    return np.reshape(forms, (-1, len(layout.dimensions) + 1))


def overruns(layout: Layout, sizes_mm: Array, envelope: Envelope) -> Array:
    """The linear forms that must not be positive, for a part of about these sizes to have room in its envelope."""
    forms = [form for axis in (X, Y) for form in Extent(layout, sizes_mm, envelope, axis).overruns()]
    return np.unique(_as_rows(layout, forms).round(9), axis=0)


def misplacements(layout: Layout, sizes_mm: Array, envelope: Envelope) -> Array:
    """The linear forms that must be zero, for each port to lie at its place along its face."""
    extents = [Extent(layout, sizes_mm, envelope, axis) for axis in (X, Y)]
    return _as_rows(layout, [form for extent in extents for form in extent.misplacements()])


def misfit_mm(layout: Layout, sizes_mm: Array, envelope: Envelope) -> float:
    """The most by which the cavities keep a part from its envelope, whatever its port guides; 0 if they do not."""
    over_mm = evaluate(overruns(layout, sizes_mm, envelope), sizes_mm)
    off_mm = evaluate(misplacements(layout, sizes_mm, envelope), sizes_mm)
    return float(max([0.0, *over_mm, *np.abs(off_mm)]))


def place_errors_mm(layout: Layout, sizes_mm: Array, envelope: Envelope) -> dict[int, float]:
    """The distance from its place of each port that has one, by its number from 0."""
    centres_mm = np.transpose([evaluate(Extent(layout, sizes_mm, envelope, axis).centres, sizes_mm) for axis in (X, Y)])
    errors_mm = {}
    for port, place_mm in enumerate(envelope.places_mm):
        if port and not np.isnan(place_mm).all():
            errors_mm[port] = float(np.linalg.norm(np.nan_to_num(centres_mm[port] - centres_mm[0] - place_mm)))
    return errors_mm


def _require_room_between(envelope: Envelope, hardware: Hardware, port: int, other: int) -> None:
    """Every port is on an outermost face, so no other port, nor its flange, lies beyond it."""
    face, other_face = envelope.faces[port], envelope.faces[other]
    step_mm = np.subtract(envelope.places_mm[port], envelope.places_mm[other])
    beyond_mm = face.sign * step_mm[face.axis]
    both = f"port {max(port, other) + 1}.at_mm: ports {min(port, other) + 1} and {max(port, other) + 1}"
    if face == other_face:
        least_mm = flange_width_mm(hardware) + BETWEEN_FLANGES_MM
        if abs(beyond_mm) > 1e-9:
            raise InputError(f"{both} are both on the {face.name} face, so they must have the same {'xy'[face.axis]}")
        if abs(step_mm[1 - face.axis]) < least_mm:
            raise InputError(f"{both} must be at least {least_mm:g} mm apart, or their flanges run into each other")
        return
    least_mm = flange_width_mm(hardware) / 2 if face.axis != other_face.axis else 2 * flange_standoff_mm(hardware)
    if beyond_mm < least_mm:
        raise InputError(
            f"{both} leave no room for their flanges. Port {port + 1} faces {face.name}, so it must lie at least "
            f"{least_mm:g} mm towards {face.name} from port {other + 1}, and it lies {beyond_mm:zg} mm"
        )


def require_consistent(envelope: Envelope, hardware: Hardware) -> None:
    """Refuse an envelope that the flanges alone contradict, whatever lies between them. It must name every face."""
    placed = list(envelope.placed(X))
    for port, other in combinations(placed, 2):
        furthest_mm = 2 * LONGEST_PORT_GUIDE * hardware.guide.a_mm
        if math.dist(envelope.places_mm[port], envelope.places_mm[other]) > furthest_mm:
            raise InputError(f"port {other + 1}.at_mm: two ports can be at most {furthest_mm:.0f} mm apart")
        _require_room_between(envelope, hardware, other, port)
        _require_room_between(envelope, hardware, port, other)
    width_mm = _face_width_mm(hardware)
    for axis, key in enumerate(EXTENT_KEYS):
        halves_mm = {port: width_mm / 2 * (face.axis != axis) for port, face in enumerate(envelope.faces)}
        ends_mm = [mm + way * halves_mm[port] for port, mm in envelope.placed(axis).items() for way in (-1, 1)]
        in_a_row = max((envelope.faces.count(face) for face in envelope.faces if face.axis != axis), default=0)
        needed_mm = max(np.ptp(ends_mm or [0]), in_a_row * (width_mm + BETWEEN_FLANGES_MM) - BETWEEN_FLANGES_MM)
        if needed_mm > envelope.most_mm[axis] + 1e-9:
            raise InputError(f"{key}: is too small for the ports, whose flanges alone take {needed_mm:g} mm")
