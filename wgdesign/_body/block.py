"""Body and lid: their outline and heights, and where their holes go.

A block is as high as its flanges all over. A contoured body and its lid are plates, with a boss at each flange.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, starmap
from typing import NamedTuple

import numpy as np
import shapely
from shapely.ops import nearest_points

from wgdesign._body import fasteners
from wgdesign._body.contour import box_of, closed, contour_of, extent_mm, half_face_mm, loop_round, millable
from wgdesign._body.faces import (
    FlangeHole,
    Groove,
    Lug,
    behind_face,
    flange_holes,
    holes_meet,
    lug_for,
    on_its_face,
    recess_for,
)
from wgdesign._body.fasteners import Seated
from wgdesign._body.lid_holes import Spacing, dowels, lid_screws
from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._layout.flanges import (
    BESIDE_HOLE_MM,
    DRILL_POINT,
    Blind,
    blind_hole,
    engagement_mm,
    flange_standoff_mm,
    lug_size,
    tapping,
)
from wgdesign._layout.lid_screws import CAP_SCREWS, CapScrew, cap_screw_for, least_rim_mm, screw_standoff_mm
from wgdesign._layout.outline import Edge, Point, sharp_outline
from wgdesign._layout.part import Part, Port
from wgdesign._spec.catalogue import Flange, Thread, threads
from wgdesign._spec.envelope import ANY_ENVELOPE, Envelope
from wgdesign._spec.hardware import Hardware

_NUT_TO_HEAD_MM = 0.6
_THREAD_DIAMETERS, _THREAD_TURNS = 3, 8  # a tuning screw's thread is at least this long, so that it does not rock
_WIDEST_HEAD = 0.55  # of the guide's width, so that there is room for a screw beside each iris
_THINNEST_PLATE, _THINNEST_PLATE_MM = 0.15, 2.0  # of the guide's width, and at least. A thinner one does not stay flat
_BESIDE_FOOT_MM = 3.0  # for a cutter to pass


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


class Well(NamedTuple):
    centre: Point
    diameter_mm: float


class Mounting(NamedTuple):
    """The blind, tapped holes in the underside."""

    thread: Thread
    hole: Blind
    centres: tuple[Point, ...] = ()

    @property
    def foot_mm(self) -> float:
        """The diameter of the metal round each."""
        return math.ceil(2 * self.thread.diameter_mm)


@dataclass(frozen=True)
class Block:
    """The body and the lid.

    Attributes:
        x_mm, y_mm: Their extent.
        z_mm, face_z_mm: Their heights at the pocket and at the flanges, which are the same in a block.
        plan, bosses: Their outline, and the areas that have the flanges' heights, with sharp corners.
        radius_mm: That of the inside corners of those.
        screw, seated, screw_hole: The lid screws' size, their seat in the lid, and their hole in the body.
    """

    x_mm: Point
    y_mm: Point
    z_mm: Heights
    face_z_mm: Heights
    plan: shapely.Polygon
    bosses: tuple[shapely.Polygon, ...]
    radius_mm: float
    screw: CapScrew
    seated: Seated
    screw_hole: Blind
    ports: tuple[Port, ...]
    flange: Flange | None
    flange_holes: tuple[FlangeHole, ...]
    lugs: tuple[Lug, ...]
    recesses: tuple[Lug, ...]
    groove: Groove | None
    tuning_holes: tuple[TappedHole, ...]
    screws: tuple[Point, ...] = ()
    dowels: tuple[Point, ...] = ()
    mounting: Mounting | None = None

    @property
    def lid_mm(self) -> float:
        return self.z_mm.top - self.z_mm.joint

    @property
    def size_mm(self) -> tuple[float, float, float]:
        """The extent of body and lid together, along x, y and z."""
        length_mm, width_mm = (high - low for low, high in (self.x_mm, self.y_mm))
        return length_mm, width_mm, self.face_z_mm.top - self.face_z_mm.bottom

    @property
    def edge(self) -> list[Edge]:
        return loop_round(self.plan, self.radius_mm)

    @property
    def boss_edges(self) -> list[list[Edge]]:
        return [loop_round(boss, self.radius_mm) for boss in self.bosses]

    @property
    def tuning_holes_by_thread(self) -> dict[Thread, list[TappedHole]]:
        holes: dict[Thread, list[TappedHole]] = {}
        for hole in self.tuning_holes:
            holes.setdefault(hole.thread, []).append(hole)
        return holes

    @property
    def has_feet(self) -> bool:
        return self.mounting is not None and self.z_mm.bottom > self.face_z_mm.bottom

    @property
    def wells(self) -> list[Well]:
        """The counterbores that take a boss of the lid down to its plate, round each screw or dowel that it is near."""
        wells = [Well(centre, self.screw.head_mm + BESIDE_HOLE_MM) for centre in self.screws]
        wells += [Well(centre, self.screw.dowel_mm) for centre in self.dowels]
        wells += [Well(hole.centre, math.ceil(hole.thread.nut_mm + BESIDE_HOLE_MM)) for hole in self.tuning_holes]
        bosses = shapely.union_all(self.bosses if self.face_z_mm.top > self.z_mm.top else ())
        reach_mm = self.radius_mm  # a boss's inside corners are rounded
        return [own for own in wells if bosses.dwithin(shapely.Point(own.centre), own.diameter_mm / 2 + reach_mm)]

    @property
    def datum_mm(self) -> Point:
        """The corner that the drawing's coordinates run from."""
        return self.x_mm[LOW], self.y_mm[LOW]

    @property
    def faults(self) -> Iterator[str]:
        """What it has no room for."""
        if len(self.dowels) < 2 or len(self.screws) < 2:
            yield "the body has no room for its dowels and lid screws; lengthen the port guides"
        if any(starmap(holes_meet, combinations(self.flange_holes, 2))):
            yield "the holes of two flanges meet inside a corner of the body; lengthen a port guide"
        if self.mounting and len(self.mounting.centres) < 2:
            yield f"the body has no room for two {self.mounting.thread.name} mounting holes; use a smaller screw"


def _thread_length_mm(thread: Thread) -> float:
    return math.ceil(max(_THREAD_DIAMETERS * thread.diameter_mm, _THREAD_TURNS * thread.pitch_mm))


def _tuning_holes(part: Part, lid_mm: float) -> tuple[TappedHole, ...]:
    """The thread is at the pocket, so that no gap opens into it. The lock nut sits on top of the lid."""
    holes = []
    for screw, (x, y) in zip(part.layout.screws, part.pocket.post_centres_mm.tolist(), strict=True):
        thread = screw.thread
        threaded_mm = min(_thread_length_mm(thread), lid_mm)
        deepest_mm = max(
            other.deepest_mm for other in part.layout.screws if other.thread == thread
        )  # one length for all
        seated = fasteners.seated_tuning_screw(thread, deepest_mm, lid_mm, threaded_mm)
        holes.append(TappedHole(screw.name, (x, y), thread, threaded_mm, seated))
    return tuple(holes)


def _pitch_mm(hardware: Hardware, screw: CapScrew) -> float:
    """The most between lid screws: under half a guide wavelength, so that no gap resonates, if their heads allow."""
    return max(0.6 * hardware.guide.a_mm, 2 * screw.head_mm)


def _depth_mm(hole: Blind, drill_mm: float) -> float:
    """The metal that a blind hole needs, with its drill's point and some below that."""
    return hole.drill_mm + DRILL_POINT * drill_mm + BESIDE_HOLE_MM


def _largest_screw(part: Part, block_mm: Sequence[Point], z_mm: Heights) -> CapScrew:
    """The largest that is no larger than the flange's bolts, and that fits every wall which the smallest does."""
    hardware = part.hardware
    smallest = cap_screw_for(hardware.guide)
    flange = hardware.flange_pattern
    if flange is None or hardware.has_first_block or hardware.body != "block":
        return smallest
    air = sharp_outline(part.pocket)
    rims_mm = np.abs(np.array(block_mm) - np.reshape(air.bounds, (2, 2)).T)
    thinnest_mm = rims_mm[rims_mm > 1e-3].min(initial=flange_standoff_mm(hardware))

    def unscrewed_mm2(screw: CapScrew) -> float:
        return float(closed(air, screw_standoff_mm(hardware, screw)).area)

    def fits(screw: CapScrew) -> bool:
        _, hole = fasteners.seated_lid_screw(screw, z_mm.top - z_mm.joint)
        return (
            screw.diameter_mm <= flange.hole_mm + 0.1
            and screw.head_mm <= _WIDEST_HEAD * hardware.guide.a_mm
            and least_rim_mm(hardware, screw) <= thinnest_mm
            and _depth_mm(hole, screw.tap_drill_mm) <= z_mm.joint - z_mm.bottom
            and unscrewed_mm2(screw) < unscrewed_mm2(smallest) + screw.head_mm**2
        )

    larger = [screw for screw in CAP_SCREWS if screw.diameter_mm > smallest.diameter_mm]
    return next(filter(fits, reversed(larger)), smallest)._replace(dowel_mm=smallest.dowel_mm)


def _bosses(
    hardware: Hardware, ports: Sequence[Port], within: shapely.Polygon, recesses: Sequence[Lug], radius_mm: float
) -> list[shapely.Polygon]:
    """The metal behind each flange, which holds its holes and any lug's recess."""
    flange = hardware.flange_pattern
    half_width_mm, _ = half_face_mm(hardware)
    depth_mm = lug_size(hardware, flange).length_mm if flange else math.ceil(flange_standoff_mm(hardware) / 2)
    boxes = [behind_face(port, half_width_mm, depth_mm) for port in ports]
    boxes += [recess.plan.buffer(BESIDE_HOLE_MM, join_style="mitre") for recess in recesses]
    return millable(boxes, within, radius_mm)


def _plate_heights(part: Part, face_z_mm: Heights) -> Heights:
    """A contoured part's heights, in half mm.

    The lid spreads each screw's clamping at 45 degrees until it meets its neighbour's, and holds any tuning screw's
    thread. The floor holds the lid screws and the dowels.
    """
    hardware = part.hardware
    screw = cap_screw_for(hardware.guide)
    flat_mm = max(_THINNEST_PLATE * hardware.guide.a_mm, _THINNEST_PLATE_MM)
    threads_mm = [_thread_length_mm(own.thread) for own in part.layout.screws]
    lid_mm = math.ceil(2 * max(flat_mm, (_pitch_mm(hardware, screw) - screw.head_mm) / 2, *threads_mm)) / 2
    top_mm = min(face_z_mm.joint + lid_mm, face_z_mm.top)
    _, hole = fasteners.seated_lid_screw(screw, top_mm - face_z_mm.joint)
    body_mm = max(_depth_mm(hole, screw.tap_drill_mm), screw.dowel_depth_mm + 2 * BESIDE_HOLE_MM)
    floor_mm = math.ceil(2 * max(flat_mm, body_mm - face_z_mm.joint)) / 2
    return Heights(-floor_mm, face_z_mm.joint, top_mm)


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
    taken = [sharp_outline(part.pocket), _around_the_faces(block, 0)]
    taken += [shapely.Point(hole.centre).buffer(hole.thread.nut_mm / 2) for hole in block.tuning_holes]
    taken += [shapely.Point(centre).buffer(block.screw.head_mm / 2 + BESIDE_HOLE_MM) for centre in screws]
    left_mm = block.x_mm[LOW]
    at_the_end_mm = [recess.x_mm[HIGH] - left_mm for recess in block.recesses if recess.x_mm[LOW] == left_mm]
    at_the_end_mm.append(tapping(block.flange).drill_mm if block.flange else 0)
    smallest = cap_screw_for(part.hardware.guide)
    return dowels(block.plan, shapely.union_all(taken), smallest, max(at_the_end_mm) + 2 * smallest.diameter_mm)


def _fastened(part: Part, block: Block) -> Block:
    """The block with its lid screws, and dowels between those. If there is no room, screws give way to the dowels."""
    hardware = part.hardware
    screw = block.screw
    widest_mm = screw.head_mm if hardware.has_first_block else max(screw.head_mm, block.seated.counterbore_mm)
    spacing = Spacing(screw_standoff_mm(hardware, screw), _pitch_mm(hardware, screw), widest_mm + BESIDE_HOLE_MM)
    if not hardware.has_first_block:
        screws = lid_screws(part, _room_for_screws(block), spacing)
        if len(between := _dowels(part, block, screws)) == 2:
            return replace(block, screws=screws, dowels=between)
    dowelled = replace(block, dowels=_dowels(part, block, screws=()))
    return replace(dowelled, screws=lid_screws(part, _room_for_screws(dowelled), spacing))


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


def _with_mounting(block: Block, thread: Thread) -> Block:
    """The block with a hole near each corner of its underside, which is lowered until they clear all above them.

    A contoured body gets a foot round each. If it is too small for those, its underside stays flat.
    """
    mounting = Mounting(thread, blind_hole(engagement_mm(thread.diameter_mm) + 0.5, thread.pitch_mm))
    lid_holes_mm = max(_depth_mm(block.screw_hole, block.screw.tap_drill_mm), block.screw.dowel_depth_mm + 1)
    lowest_mm = min(0, block.z_mm.joint - lid_holes_mm + BESIDE_HOLE_MM)
    base_mm = min(block.face_z_mm.bottom, math.floor(lowest_mm - _depth_mm(mounting.hole, thread.tap_drill_mm)))
    block = replace(block, face_z_mm=block.face_z_mm._replace(bottom=base_mm))
    radius_mm = mounting.foot_mm / 2 + 0.5  # which leaves room to round the places
    free = block.plan.buffer(-radius_mm, join_style="mitre").difference(_around_the_faces(block, radius_mm))
    near_bosses = shapely.union_all(block.bosses).buffer(radius_mm + _BESIDE_FOOT_MM, join_style="mitre")
    in_feet = _near_the_corners(block, free.difference(near_bosses), mounting.foot_mm + _BESIDE_FOOT_MM)
    if block.bosses and len(in_feet) > 2:
        return replace(block, mounting=mounting._replace(centres=in_feet))
    mounting = mounting._replace(centres=_near_the_corners(block, free, mounting.foot_mm))
    return replace(block, z_mm=block.z_mm._replace(bottom=base_mm), mounting=mounting)


def _block(part: Part, envelope: Envelope, follows_the_pocket: bool) -> Block:
    hardware = part.hardware
    flange = hardware.flange_pattern
    b_mm = hardware.guide.b_mm
    block_mm = (extent_mm(part, envelope, X), extent_mm(part, envelope, Y))
    ports = tuple(on_its_face(port, block_mm) for port in part.ports)
    holes = flange_holes(ports, hardware)
    lugs = [lug_for(hole, lug_size(hardware, flange), block_mm) for hole in holes if flange and hole.has_lug]
    recesses = [recess_for(lug, lug_size(hardware, flange), block_mm) for lug in lugs if flange]
    _, half_height_mm = half_face_mm(hardware)
    z_mm = face_z_mm = Heights(b_mm / 2 - half_height_mm, b_mm, b_mm / 2 + half_height_mm)
    plan = box_of(*block_mm)
    radius_mm = cap_screw_for(hardware.guide).dowel_mm  # a stock cutter's, and stiff enough for the flanges' height
    bosses = []
    if hardware.body == "contoured":
        bosses = _bosses(hardware, ports, plan, recesses, radius_mm)
        plan = contour_of(part, plan, bosses, radius_mm) if follows_the_pocket else plan
        z_mm = _plate_heights(part, face_z_mm)
    screw = _largest_screw(part, block_mm, z_mm)
    seated, screw_hole = fasteners.seated_lid_screw(screw, z_mm.top - b_mm, hardware.has_first_block)
    if not hardware.has_first_block:  # a flange of the spec's own may be too low for those holes
        z_mm = z_mm._replace(bottom=min(z_mm.bottom, b_mm - _depth_mm(screw_hole, screw.tap_drill_mm)))
    block = Block(
        *block_mm,
        z_mm=z_mm,
        face_z_mm=face_z_mm._replace(bottom=min(face_z_mm.bottom, z_mm.bottom)),
        plan=plan,
        bosses=tuple(bosses),
        radius_mm=radius_mm,
        screw=screw,
        seated=seated,
        screw_hole=screw_hole,
        ports=ports,
        flange=flange,
        flange_holes=holes,
        lugs=tuple(lugs),
        recesses=tuple(recesses),
        groove=Groove.of(hardware.seal) if hardware.seal else None,
        tuning_holes=_tuning_holes(part, z_mm.top - b_mm),
    )
    block = _fastened(part, block)
    return _with_mounting(block, threads()[hardware.mounting_screw]) if hardware.mounting_screw else block


def make_block(part: Part, envelope: Envelope = ANY_ENVELOPE) -> Block:
    """A contoured part that is too small to hold all its holes keeps the rectangle round its contour."""
    block = _block(part, envelope, follows_the_pocket=True)
    return _block(part, envelope, follows_the_pocket=False) if block.bosses and any(block.faults) else block
