"""The metal around the pocket: the size of body and lid, and where their holes go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely

from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._layout.outline import Point, sharp_outline
from wgdesign._part.part import Part, Port
from wgdesign._spec.catalogue import Flange, Thread
from wgdesign._spec.hardware import Hardware

FLANGE_DEPTH_MM = 8.0
FLANGE_RELIEF_MM = 1.0  # the first of each flange hole is opened to the standard's size, so no burr lifts the face
_METAL_BESIDE_HOLE_MM = 1.0  # the least between a hole and another, or a head and a face
_PLACING_MM = 0.1  # holes are placed to this
_NUT_TO_HEAD_MM = 0.6
_SCREW_PITCH_WIDTHS = 0.6  # of the guide: under half a guide wavelength, so that no gap in the joint resonates
_THREAD_DIAMETERS, _THREAD_TURNS = 3, 8  # a tuning screw's thread is at least this long, so that it does not rock
_ABOVE_NUT_MM = 2  # of a tuning screw at its deepest, to turn it by
_PLAIN_FLOOR_MM = 3  # below the lid screws, in a block without a flange
_PLAIN_FLOOR_WIDTHS = 0.4  # of the guide: the least for a floor or a lid that stays flat


class CapScrew(NamedTuple):
    """An ISO metric coarse cap screw. Dowels have the same nominal diameter."""

    diameter_mm: float
    tap_drill_mm: float
    clearance_mm: float
    head_mm: float

    @property
    def depth_mm(self) -> float:
        return 3 * self.diameter_mm


_SCREWS = {  # by the widest guide that each serves, in mm
    9.0: CapScrew(1.6, 1.25, 1.8, 3.0),
    14.0: CapScrew(2.0, 1.6, 2.4, 3.8),
    20.0: CapScrew(2.5, 2.05, 2.9, 4.5),
    36.0: CapScrew(3.0, 2.5, 3.4, 5.5),
    60.0: CapScrew(4.0, 3.3, 4.5, 7.0),
    np.inf: CapScrew(6.0, 5.0, 6.6, 10.0),
}


class FlangeHole(NamedTuple):
    """Drilled along x from the face at `x_mm`, in the direction of `inward`."""

    x_mm: float
    y_mm: float
    z_mm: float
    inward: int


class Heights(NamedTuple):
    """The body runs from `bottom` to the top of the pocket at `joint`, and the lid from there to `top`."""

    bottom: float
    joint: float
    top: float


class TappedHole(NamedTuple):
    """For a tuning screw: tapped for `threaded_mm` up from the lid's underside, and a clearance hole above that."""

    name: str
    centre: Point
    thread: Thread
    threaded_mm: float
    screw_length_mm: float

    @property
    def clearance_mm(self) -> float:
        """About ISO 273's medium fit."""
        return round(1.1 * self.thread.diameter_mm + 0.1, 1)


@dataclass(frozen=True)
class Block:
    """`screw` is the size of the lid screws, which stand at `screws`."""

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
    def datum_mm(self) -> Point:
        """The corner that the drawing's coordinates run from."""
        return self.x_mm[LOW], self.y_mm[LOW]

    @property
    def corners_mm(self) -> list[Point]:
        """Anticlockwise from the datum."""
        left, right = self.x_mm
        front, back = self.y_mm
        return [(left, front), (right, front), (right, back), (left, back)]


def _flange_holes(ports: Sequence[Port], flange: Flange | None) -> tuple[FlangeHole, ...]:
    if flange is None:
        return ()
    holes = []
    for port in ports:
        x, y, z = port.centre_mm
        holes += [FlangeHole(x, y + across, z + up, inward=-port.normal[X]) for across, up in flange.hole_centres_mm]
    return tuple(holes)


def _tuning_holes(part: Part, lid_mm: float) -> tuple[TappedHole, ...]:
    """The thread is at the pocket, so that no gap opens into it. The lock nut sits on top of the lid."""
    holes = []
    for screw, (x, y) in zip(part.layout.screws, part.pocket.post_centres_mm.tolist(), strict=True):
        thread = screw.thread
        wanted_mm = math.ceil(max(_THREAD_DIAMETERS * thread.diameter_mm, _THREAD_TURNS * thread.pitch_mm))
        nut_height_mm = thread.diameter_mm
        length_mm = math.ceil(lid_mm + screw.deepest_mm + nut_height_mm + _ABOVE_NUT_MM)
        holes.append(TappedHole(screw.name, (x, y), thread, min(wanted_mm, lid_mm), length_mm))
    return tuple(holes)


def _along_walls(
    air: shapely.Polygon, free: shapely.Geometry, standoff_mm: float, pitch_mm: float, apart_mm: float
) -> list[Point]:
    """Evenly along every stretch of the line `standoff_mm` outside the pocket that lies within `free`."""
    around_pocket = air.buffer(standoff_mm, quad_segs=6).boundary
    stretches = shapely.get_parts(shapely.line_merge(around_pocket.intersection(free)))
    chosen: list[Point] = []
    for stretch in sorted(stretches, key=lambda line: -line.length):
        count = math.ceil(stretch.length / pitch_mm) + 1
        evenly = shapely.line_interpolate_point(stretch, np.linspace(0, 1, count), normalized=True)
        for point in shapely.get_coordinates(evenly):
            if all(np.hypot(*(point - other)) >= apart_mm for other in chosen):
                chosen.append((round(float(point[X]), 1), round(float(point[Y]), 1)))
    return chosen


def _room_for_screws(block: Block) -> shapely.Geometry:
    """Where a lid screw clears the port faces, the flanges' holes and the tuning screws' nuts."""
    screw = block.screw
    inset_mm = screw.head_mm / 2 + _METAL_BESIDE_HOLE_MM
    free = shapely.box(block.x_mm[LOW] + inset_mm, block.y_mm[LOW], block.x_mm[HIGH] - inset_mm, block.y_mm[HIGH])
    if block.flange:
        clear_mm = block.flange.hole_mm / 2 + screw.clearance_mm / 2 + _METAL_BESIDE_HOLE_MM
        for hole in block.flange_holes:
            axis = shapely.LineString([(hole.x_mm, hole.y_mm), (hole.x_mm + hole.inward * FLANGE_DEPTH_MM, hole.y_mm)])
            free = free.difference(axis.buffer(clear_mm))
    for tapped in block.tuning_holes:
        clear_mm = (tapped.thread.nut_mm + screw.head_mm) / 2 + _NUT_TO_HEAD_MM
        free = free.difference(shapely.Point(tapped.centre).buffer(clear_mm))
    return free


def _dowels(block: Block) -> tuple[Point, Point]:
    """At opposite corners, and at unequal distances from the ends, so that the lid fits one way only."""
    diameter_mm = block.screw.diameter_mm
    from_side_mm = 1.25 * diameter_mm
    from_end_mm = (FLANGE_DEPTH_MM if block.flange else 0) + 2 * diameter_mm
    first = (block.x_mm[LOW] + from_end_mm, block.y_mm[LOW] + from_side_mm)
    second = (block.x_mm[HIGH] - from_end_mm - diameter_mm, block.y_mm[HIGH] - from_side_mm)
    return first, second


def _half_face_mm(hardware: Hardware, screw: CapScrew) -> tuple[float, float]:
    """From a port's centre to the side of its face, and to the top."""
    flange = hardware.flange_pattern
    if flange:
        return flange.side_mm / 2, flange.height_mm / 2
    guide = hardware.guide
    plain_mm = guide.b_mm / 2 + max(screw.depth_mm + _PLAIN_FLOOR_MM, _PLAIN_FLOOR_WIDTHS * guide.a_mm)
    return plain_mm, plain_mm


def make_block(part: Part) -> Block:
    hardware = part.hardware
    guide = hardware.guide
    air = sharp_outline(part.pocket)
    screw = next(screw for widest_mm, screw in _SCREWS.items() if guide.a_mm <= widest_mm)
    standoff_mm = screw.clearance_mm / 2 + max(hardware.wall_mm, screw.diameter_mm / 2) + _PLACING_MM
    dowel_strip_mm = 2.5 * screw.diameter_mm
    rim_mm = standoff_mm + screw.head_mm / 2 + dowel_strip_mm
    half_width_mm, half_height_mm = _half_face_mm(hardware, screw)

    left_mm, air_front_mm, right_mm, air_back_mm = air.bounds
    ports_y_mm = [port.centre_mm[Y] for port in part.ports]
    front_mm = float(np.floor(min(air_front_mm - rim_mm, min(ports_y_mm) - half_width_mm)))
    back_mm = float(np.ceil(max(air_back_mm + rim_mm, max(ports_y_mm) + half_width_mm)))
    unfastened = Block(
        x_mm=(left_mm, right_mm),
        y_mm=(front_mm, back_mm),
        z_mm=Heights(guide.b_mm / 2 - half_height_mm, guide.b_mm, guide.b_mm / 2 + half_height_mm),
        screw=screw,
        screws=(),
        dowels=(),
        flange=hardware.flange_pattern,
        flange_holes=_flange_holes(part.ports, hardware.flange_pattern),
        tuning_holes=_tuning_holes(part, lid_mm=half_height_mm - guide.b_mm / 2),
    )
    pitch_mm = max(_SCREW_PITCH_WIDTHS * guide.a_mm, 2 * screw.head_mm)
    apart_mm = screw.head_mm + _METAL_BESIDE_HOLE_MM
    screws = _along_walls(air, _room_for_screws(unfastened), standoff_mm, pitch_mm, apart_mm)
    return replace(unfastened, screws=tuple(screws), dowels=_dowels(unfastened))
