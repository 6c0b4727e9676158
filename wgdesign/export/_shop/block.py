"""The metal around the pocket: the size of body and lid, and where their holes go.

The current that crosses the joint is strongest on the tops of the irises, which are too thin to take a screw.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from shapely.ops import nearest_points

from wgdesign._common.messages import InputError
from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._layout.lid_screws import CapScrew, cap_screw_for, screw_standoff_mm
from wgdesign._layout.outline import Point, sharp_outline
from wgdesign._layout.part import Part, facing_axis
from wgdesign._spec.catalogue import Flange, Thread
from wgdesign._spec.hardware import Hardware
from wgdesign.export._shop import fasteners
from wgdesign.export._shop.fasteners import Blind, FlangeHole, Lug, Seated
from wgdesign.solver._pocket import centres_mm, spans_mm

_ON_THE_LINE_MM = 0.1  # screws are placed to this
_FAR_MM = 1e4  # beyond any part

_METAL_BESIDE_HOLE_MM = 1.0  # the least between a hole and another, or a head and a face
_BESIDE_DOWEL_MM = 0.5
_NUT_TO_HEAD_MM = 0.6
_THREAD_DIAMETERS, _THREAD_TURNS = 3, 8  # a tuning screw's thread is at least this long, so that it does not rock

# The floor and the lid of a block without a flange.
_PLAIN_SCREW_DIAMETERS, _PLAIN_SPARE_MM = 3, 3  # room for the lid screws' holes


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


def lid_screws(part: Part, free: shapely.Geometry, spacing: Spacing) -> tuple[Point, ...]:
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
    for stretch in sorted(shapely.get_parts(line), key=lambda stretch: -stretch.length):
        for point in _between(stretch, placed, spacing.pitch_mm):
            place(point)
    return tuple(sorted(placed))


class Heights(NamedTuple):
    """The body runs from `bottom` to the top of the pocket at `joint`, and the lid from there to `top`."""

    bottom: float
    joint: float
    top: float


class TappedHole(NamedTuple):
    """A tuning screw's hole: tapped for `threaded_mm` up from the lid's underside, and a clearance hole above."""

    name: str
    centre: Point
    thread: Thread
    threaded_mm: float
    seated: Seated

    @property
    def clearance_mm(self) -> float:
        """About ISO 273's medium fit."""
        return round(1.1 * self.thread.diameter_mm + 0.1, 1)


@dataclass(frozen=True)
class Block:
    """The body and the lid. `screw` is the size of the lid screws, which stand at `screws`."""

    x_mm: Point
    y_mm: Point
    z_mm: Heights
    screw: CapScrew
    screws: tuple[Point, ...]
    dowels: tuple[Point, ...]
    flange: Flange | None
    flange_holes: tuple[FlangeHole, ...]
    tuning_holes: tuple[TappedHole, ...]

    @property
    def lid_mm(self) -> float:
        return self.z_mm.top - self.z_mm.joint

    @property
    def seated(self) -> Seated:
        """The seat of the lid screws."""
        return fasteners.seated_lid_screw(self.screw, self.lid_mm)[0]

    @property
    def screw_hole(self) -> Blind:
        """The hole of each lid screw, in the body."""
        return fasteners.seated_lid_screw(self.screw, self.lid_mm)[1]

    @property
    def tuning_holes_by_thread(self) -> dict[Thread, list[TappedHole]]:
        holes: dict[Thread, list[TappedHole]] = {}
        for hole in self.tuning_holes:
            holes.setdefault(hole.thread, []).append(hole)
        return holes

    @property
    def lugs(self) -> tuple[Lug, ...]:
        return fasteners.lugs(self.flange_holes, self.flange, self.z_mm.joint, (self.x_mm, self.y_mm))

    @property
    def recesses(self) -> tuple[Lug, ...]:
        """The recesses in the lid, over the lugs."""
        return tuple(fasteners.recess_for(lug, self.x_mm, self.y_mm) for lug in self.lugs)

    @property
    def datum_mm(self) -> Point:
        """The corner that the drawing's coordinates run from."""
        return self.x_mm[LOW], self.y_mm[LOW]

    @property
    def corners_mm(self) -> list[Point]:
        """Anticlockwise from the datum."""
        left, right = self.x_mm
        front, back = self.y_mm
        return [(left, front), (right, front), (right, back), (left, back)]


def _tuning_holes(part: Part, lid_mm: float) -> tuple[TappedHole, ...]:
    """The thread is at the pocket, so that no gap opens into it. The lock nut sits on top of the lid."""
    holes = []
    for screw, (x, y) in zip(part.layout.screws, part.pocket.post_centres_mm.tolist(), strict=True):
        thread = screw.thread
        wanted_mm = math.ceil(max(_THREAD_DIAMETERS * thread.diameter_mm, _THREAD_TURNS * thread.pitch_mm))
        threaded_mm = min(wanted_mm, lid_mm)
        deepest_mm = max(
            other.deepest_mm for other in part.layout.screws if other.thread == thread
        )  # one length for all
        seated = fasteners.seated_tuning_screw(thread, deepest_mm, lid_mm, threaded_mm)
        holes.append(TappedHole(screw.name, (x, y), thread, threaded_mm, seated))
    return tuple(holes)


def _around_flange_holes(block: Block, distance_mm: float) -> Iterator[shapely.Geometry]:
    """The areas that lie within a distance of each flange hole, and of each lug's recess, as seen from above."""
    if block.flange:
        depth_mm = fasteners.tapping(block.flange).drill_mm
        for hole in block.flange_holes:
            axis = shapely.LineString([hole.at_depth(0), hole.at_depth(depth_mm)])
            yield axis.buffer(block.flange.hole_mm / 2 + distance_mm)
    yield from (recess.plan.buffer(distance_mm) for recess in block.recesses)


def _room_for_screws(block: Block) -> shapely.Geometry:
    """Where a lid screw clears the faces, the dowels, the flanges' holes and lugs, and the tuning screws' nuts."""
    screw = block.screw
    inset_mm = screw.head_mm / 2 + _METAL_BESIDE_HOLE_MM
    left_mm, right_mm = block.x_mm
    front_mm, back_mm = block.y_mm
    free = shapely.box(left_mm + inset_mm, front_mm + inset_mm, right_mm - inset_mm, back_mm - inset_mm)
    for centre in block.dowels:
        free = free.difference(shapely.Point(centre).buffer(screw.dowel_mm / 2 + inset_mm))
    beside_screw_mm = max(screw.clearance_mm, block.seated.counterbore_mm) / 2 + _METAL_BESIDE_HOLE_MM
    for taken in _around_flange_holes(block, beside_screw_mm):
        free = free.difference(taken)
    for tapped in block.tuning_holes:
        clear_mm = (max(tapped.thread.nut_mm, tapped.seated.counterbore_mm) + screw.head_mm) / 2 + _NUT_TO_HEAD_MM
        free = free.difference(shapely.Point(tapped.centre).buffer(clear_mm))
    return free


def _dowels(block: Block, air: shapely.Geometry) -> tuple[Point, ...]:
    """Two places near opposite corners, at unequal distances from the ends, so that the lid fits one way only.

    Each moves along a side of the block until it is clear of the pocket and of the flanges' holes.
    """
    diameter_mm = block.screw.diameter_mm
    from_side_mm = 1.25 * diameter_mm
    taken_mm = [
        recess.x_mm[HIGH] - recess.x_mm[LOW] for recess in block.recesses if recess.x_mm[LOW] == block.x_mm[LOW]
    ]
    taken_mm.append(fasteners.tapping(block.flange).drill_mm if block.flange else 0)
    from_end_mm = max(taken_mm) + 2 * diameter_mm
    taken = shapely.union_all([air, *_around_flange_holes(block, 0)])
    faces_mm = np.array([block.x_mm, block.y_mm])
    dowels = []
    for side, inwards, start_mm in ((LOW, 1, from_end_mm), (HIGH, -1, from_end_mm + diameter_mm)):
        along_x = [(along_mm, from_side_mm) for along_mm in np.arange(start_mm, np.ptp(block.x_mm) - from_side_mm)]
        along_y = [(from_side_mm, along_mm) for along_mm in np.arange(start_mm, np.ptp(block.y_mm) - from_side_mm)]
        places = faces_mm[:, side] + inwards * np.array([*along_x, *along_y])
        clear = places[shapely.distance(taken, shapely.points(places)) > block.screw.dowel_mm / 2 + _BESIDE_DOWEL_MM]
        if not len(clear):
            raise InputError("the block has no room for its dowels; lengthen the port guides")
        dowels.append((float(clear[0, X]), float(clear[0, Y])))
    return tuple(dowels)


def _half_face_mm(hardware: Hardware, screw: CapScrew) -> tuple[float, float]:
    """The distances from a port's centre to the side of its face, and to the top."""
    flange = hardware.flange_pattern
    if flange:
        return flange.side_mm / 2, flange.height_mm / 2
    guide = hardware.guide
    for_screws_mm = _PLAIN_SCREW_DIAMETERS * screw.diameter_mm + _PLAIN_SPARE_MM
    plain_mm = guide.b_mm / 2 + max(for_screws_mm, 0.4 * guide.a_mm)  # a thinner floor does not stay flat
    return plain_mm, plain_mm


def _extent_mm(part: Part, axis: int, rim_mm: float, half_face_mm: float) -> Point:
    """The block's two faces across an axis. One with no port leaves a rim, and room for the other ports' flanges."""
    air_mm = sharp_outline(part.pocket).bounds[axis::2]
    flanges_mm = [port.centre_mm[axis] for port in part.ports if facing_axis(port) != axis]
    low_mm = math.floor(min([air_mm[LOW] - rim_mm, *(centre_mm - half_face_mm for centre_mm in flanges_mm)]))
    high_mm = math.ceil(max([air_mm[HIGH] + rim_mm, *(centre_mm + half_face_mm for centre_mm in flanges_mm)]))
    facing = [port.normal[axis] for port in part.ports]
    return air_mm[LOW] if -1 in facing else float(low_mm), air_mm[HIGH] if 1 in facing else float(high_mm)


def make_block(part: Part) -> Block:
    hardware = part.hardware
    guide = hardware.guide
    screw = cap_screw_for(guide)
    standoff_mm = screw_standoff_mm(hardware)
    dowel_strip_mm = 2.5 * screw.diameter_mm
    rim_mm = standoff_mm + screw.head_mm / 2 + dowel_strip_mm
    half_width_mm, half_height_mm = _half_face_mm(hardware, screw)

    unfastened = Block(
        x_mm=_extent_mm(part, X, rim_mm, half_width_mm),
        y_mm=_extent_mm(part, Y, rim_mm, half_width_mm),
        z_mm=Heights(guide.b_mm / 2 - half_height_mm, guide.b_mm, guide.b_mm / 2 + half_height_mm),
        screw=screw,
        screws=(),
        dowels=(),
        flange=hardware.flange_pattern,
        flange_holes=fasteners.flange_holes(part.ports, hardware.flange_pattern),
        tuning_holes=_tuning_holes(part, lid_mm=half_height_mm - guide.b_mm / 2),
    )
    pitch_mm = max(0.6 * guide.a_mm, 2 * screw.head_mm)  # under half a guide wavelength, so that no gap resonates
    apart_mm = screw.head_mm + _METAL_BESIDE_HOLE_MM
    dowelled = replace(unfastened, dowels=_dowels(unfastened, sharp_outline(part.pocket)))
    screws = lid_screws(part, _room_for_screws(dowelled), Spacing(standoff_mm, pitch_mm, apart_mm))
    return replace(dowelled, screws=screws)
