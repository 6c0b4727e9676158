"""Where the lid screws, the dowels and the mounting holes stand.

The current that crosses the joint is strongest on the tops of the irises, which are too thin to take a screw.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from shapely.ops import nearest_points

from wgdesign._body.block import Block, Mounting
from wgdesign._body.contour import box_of
from wgdesign._body.faces import (
    behind_face,
)
from wgdesign._common.units import HIGH, LOW, Array
from wgdesign._layout.flanges import (
    BESIDE_HOLE_MM,
    DRILL_POINT,
    Blind,
    blind_hole,
    engagement_mm,
    tapping,
)
from wgdesign._layout.lid_screws import CapScrew, cap_screw_for, screw_standoff_mm
from wgdesign._layout.outline import Point, sharp_outline
from wgdesign._layout.part import Part
from wgdesign._spec.catalogue import Thread
from wgdesign._spec.hardware import Hardware
from wgdesign.solver._pocket import centres_mm, spans_mm

_ON_THE_LINE_MM = 0.1  # screws are placed to this
_FAR_MM = 1e4  # beyond any part
_BESIDE_DOWEL_MM = 0.5
_NUT_TO_HEAD_MM = 0.6
_BESIDE_FOOT_MM = 3.0  # for a cutter to pass


class Spacing(NamedTuple):
    standoff_mm: float  # from the pocket
    pitch_mm: float  # the most between neighbours, along the wall
    apart_mm: float  # the least


def _beside_irises(part: Part, line: shapely.Geometry) -> Iterator[shapely.Point]:
    """The point of `line` that is nearest to each edge of each iris, on that edge's own side.

    The widest irises come first, as they carry the most current, and a small guide has not room for all.
    """
    boxes = part.boxes_mm
    for iris in sorted(part.plan.irises, key=lambda iris: -round(spans_mm(boxes[iris])[iris.along], 3)):
        for side in (LOW, HIGH):
            edge = centres_mm(boxes[iris])
            edge[iris.along] = boxes[iris][iris.along, side]
            beyond = np.array([[-_FAR_MM, _FAR_MM], [-_FAR_MM, _FAR_MM]])
            beyond[iris.along, 1 - side] = edge[iris.along]
            on_that_side = shapely.clip_by_rect(line, *beyond[:, LOW], *beyond[:, HIGH])
            if not on_that_side.is_empty:
                nearest, _ = nearest_points(on_that_side, shapely.Point(edge))
                yield nearest


def _between(stretch: shapely.LineString, placed: list[Point], pitch_mm: float) -> Iterator[shapely.Point]:
    """Evenly between the screws that a stretch has already, and out to its ends."""
    on_it = [point for point in map(shapely.Point, placed) if stretch.distance(point) < _ON_THE_LINE_MM]
    stations_mm = sorted([0, stretch.length, *(stretch.project(point) for point in on_it)])
    for start_mm, end_mm in pairwise(stations_mm):
        gaps = max(math.ceil((end_mm - start_mm) / pitch_mm), 1)
        yield from map(stretch.interpolate, np.linspace(start_mm, end_mm, gaps + 1))


def _lid_screws(part: Part, free: shapely.Geometry, spacing: Spacing) -> tuple[Point, ...]:
    """The screws' places on the line `standoff_mm` outside the pocket, wherever that lies within `free`."""
    around_pocket = sharp_outline(part.pocket).buffer(spacing.standoff_mm, quad_segs=6).boundary
    line = shapely.line_merge(around_pocket.intersection(free))
    placed: list[Point] = []

    def place(point: shapely.Point) -> None:
        centre = (round(point.x, 1), round(point.y, 1))
        if all(math.dist(centre, other) >= spacing.apart_mm for other in placed):
            placed.append(centre)

    for point in _beside_irises(part, line):
        place(point)
    stretches = [] if line.is_empty else shapely.get_parts(line)
    for stretch in sorted(stretches, key=lambda stretch: -stretch.length):
        for point in _between(stretch, placed, spacing.pitch_mm):
            place(point)
    return tuple(sorted(placed))


def _from_an_image_mm(places: Array, dowel: Point, faces_mm: Array) -> Array:
    """How far each place is from where a dowel would come to if the lid were turned round or over."""
    from_middle_mm = np.abs(np.array([dowel, *places]) - faces_mm.mean(axis=1))
    return np.abs(from_middle_mm[1:] - from_middle_mm[0]).max(axis=1)


def _dowels_in(
    plan: shapely.Polygon, taken: shapely.Geometry, screw: CapScrew, from_end_mm: float, unlike_mm: float
) -> tuple[Point, ...]:
    """Two places near opposite corners, at least `unlike_mm` out of symmetry, so that the lid fits one way only.

    Each moves along a side of the body until it is clear of what is `taken`, and then on round its edge.
    """
    from_side_mm = 1.25 * screw.diameter_mm
    faces_mm = np.reshape(plan.bounds, (2, 2)).T
    length_mm, width_mm = np.ptp(faces_mm, axis=1)
    inside = plan.buffer(-from_side_mm, join_style="mitre")
    round_the_edge = shapely.get_coordinates(inside.boundary.segmentize(0.5)).round(2)
    shapely.prepare([taken, inside])  # which indexes them, for the many places below
    placed: list[Point] = []
    for side, inwards, start_mm in ((LOW, 1, from_end_mm), (HIGH, -1, from_end_mm + screw.diameter_mm)):
        along_x = [(along_mm, from_side_mm) for along_mm in np.arange(start_mm, length_mm - from_side_mm)]
        along_y = [(from_side_mm, along_mm) for along_mm in np.arange(start_mm, width_mm - from_side_mm)]
        corner = faces_mm[:, side]
        nearest_first = round_the_edge[np.argsort(np.linalg.norm(round_the_edge - corner, axis=1), kind="stable")]
        places = np.vstack([corner + inwards * np.reshape([*along_x, *along_y], (-1, 2)), nearest_first])
        is_clear = ~shapely.dwithin(taken, shapely.points(places), screw.dowel_mm / 2 + _BESIDE_DOWEL_MM)
        is_clear &= shapely.dwithin(inside, shapely.points(places), 0.01)
        for other in placed:
            is_clear &= _from_an_image_mm(places, other, faces_mm) >= unlike_mm
            is_clear &= np.linalg.norm(places - other, axis=1) > 3 * screw.dowel_mm
        placed += [(float(x), float(y)) for x, y in places[is_clear][:1]]
    return tuple(placed)


def lid_pitch_mm(hardware: Hardware, screw: CapScrew) -> float:
    """The most between lid screws: under half a guide wavelength, so that no gap resonates, if their heads allow."""
    return max(0.6 * hardware.guide.a_mm, 2 * screw.head_mm)


def hole_depth_mm(hole: Blind, drill_mm: float) -> float:
    """The metal that a blind hole needs, with its drill's point and some below that."""
    return hole.drill_mm + DRILL_POINT * drill_mm + BESIDE_HOLE_MM


def _around_the_faces(block: Block, distance_mm: float) -> shapely.Geometry:
    """The area within a distance of the flanges' holes, the lugs' recesses and any grooves, as seen from above."""
    taken = [recess.plan for recess in block.recesses]
    if groove := block.groove:
        taken += [behind_face(port, groove.inner_mm[0] / 2 + groove.width_mm, groove.depth_mm) for port in block.ports]
    around = [shape.buffer(distance_mm) for shape in taken]
    around += [hole.axis.buffer(hole.diameter_mm / 2 + distance_mm) for hole in block.flange_holes]
    return shapely.union_all(around)


def _room_for_screws(block: Block) -> shapely.Geometry:
    """Where a lid screw clears the edge, the dowels, the flanges' holes and the tuning screws' nuts."""
    screw = block.screw
    inset_mm = screw.head_mm / 2 + BESIDE_HOLE_MM
    free = block.plan.buffer(-inset_mm, join_style="mitre")
    for centre in block.dowels:
        free = free.difference(shapely.Point(centre).buffer(screw.dowel_mm / 2 + inset_mm))
    seat_mm = screw.head_mm + BESIDE_HOLE_MM if block.bosses else block.seated.counterbore_mm
    beside_screw_mm = max(screw.clearance_mm, seat_mm) / 2 + BESIDE_HOLE_MM
    free = free.difference(_around_the_faces(block, beside_screw_mm))
    for tapped in block.tuning_holes:
        clear_mm = (max(tapped.thread.nut_mm, tapped.seated.counterbore_mm) + screw.head_mm) / 2 + _NUT_TO_HEAD_MM
        free = free.difference(shapely.Point(tapped.centre).buffer(clear_mm))
    return free


def _dowels(part: Part, block: Block, screws: Sequence[Point]) -> tuple[Point, ...]:
    """The dowels' places, clear of those lid screws."""
    taken = [block.air, _around_the_faces(block, 0)]
    taken += [shapely.Point(hole.centre).buffer(hole.thread.nut_mm / 2) for hole in block.tuning_holes]
    taken += [shapely.Point(centre).buffer(block.screw.head_mm / 2 + BESIDE_HOLE_MM) for centre in screws]
    left_mm = block.x_mm[LOW]
    at_the_end_mm = [recess.x_mm[HIGH] - left_mm for recess in block.recesses if recess.x_mm[LOW] == left_mm]
    at_the_end_mm.append(tapping(block.flange).drill_mm if block.flange else 0)
    smallest = cap_screw_for(part.hardware.guide)
    from_end_mm = max(at_the_end_mm) + 2 * smallest.diameter_mm
    unlike_mm = 0 if part.hardware.has_first_block else 1.5
    return _dowels_in(block.plan, shapely.union_all(taken), smallest, from_end_mm, unlike_mm)


def fastened(part: Part, block: Block) -> Block:
    """The block with its lid screws, and dowels between those. If there is no room, screws give way to the dowels."""
    hardware = part.hardware
    screw = block.screw
    widest_mm = screw.head_mm if hardware.has_first_block else max(screw.head_mm, block.seated.counterbore_mm)
    spacing = Spacing(screw_standoff_mm(hardware, screw), lid_pitch_mm(hardware, screw), widest_mm + BESIDE_HOLE_MM)
    if not hardware.has_first_block:
        screws = _lid_screws(part, _room_for_screws(block), spacing)
        if len(between := _dowels(part, block, screws)) == 2:
            return replace(block, screws=screws, dowels=between)
    dowelled = replace(block, dowels=_dowels(part, block, screws=()))
    return replace(dowelled, screws=_lid_screws(part, _room_for_screws(dowelled), spacing))


def _near_the_corners(block: Block, free: shapely.Geometry, apart_mm: float) -> tuple[Point, ...]:
    """The place in `free` that is nearest to each of its corners, at half mm from the datum."""
    centres: list[Point] = []
    corners = [] if free.is_empty else shapely.points(box_of(free.bounds[0::2], free.bounds[1::2]).exterior.coords)
    for corner in (*corners[0:4:2], *corners[1:4:2]):  # two opposite ones first
        nearest, _ = nearest_points(free, corner)
        x_mm, y_mm = block.datum_mm + np.round(2 * np.subtract(nearest.coords[0], block.datum_mm)) / 2
        if all(math.dist((x_mm, y_mm), other) >= apart_mm for other in centres):
            centres.append((float(x_mm), float(y_mm)))
    return tuple(sorted(centres))


def with_mounting(block: Block, thread: Thread) -> Block:
    """The block with a hole near each corner of its underside, which is lowered until they clear all above them.

    A contoured body gets a foot round each. If it is too small for those, its underside stays flat.
    """
    mounting = Mounting(thread, blind_hole(engagement_mm(thread.diameter_mm) + 0.5, thread.pitch_mm))
    lid_holes_mm = max(hole_depth_mm(block.screw_hole, block.screw.tap_drill_mm), block.screw.dowel_depth_mm + 1)
    lowest_mm = min(0, block.z_mm.joint - lid_holes_mm + BESIDE_HOLE_MM)
    base_mm = min(block.face_z_mm.bottom, math.floor(lowest_mm - hole_depth_mm(mounting.hole, thread.tap_drill_mm)))
    block = replace(block, face_z_mm=block.face_z_mm._replace(bottom=base_mm))
    radius_mm = mounting.foot_mm / 2 + 0.5  # which leaves room to round the places
    free = block.plan.buffer(-radius_mm, join_style="mitre").difference(_around_the_faces(block, radius_mm))
    near_bosses = shapely.union_all(block.bosses).buffer(radius_mm + _BESIDE_FOOT_MM, join_style="mitre")
    in_feet = _near_the_corners(block, free.difference(near_bosses), mounting.foot_mm + _BESIDE_FOOT_MM)
    if block.bosses and len(in_feet) > 2:
        return replace(block, mounting=mounting._replace(centres=in_feet))
    mounting = mounting._replace(centres=_near_the_corners(block, free, mounting.foot_mm))
    return replace(block, z_mm=block.z_mm._replace(bottom=base_mm), mounting=mounting)
