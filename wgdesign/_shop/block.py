"""The metal around the pocket: the size of body and lid, and where their holes go."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from wgdesign._design.design import Design, part_of
from wgdesign._layout.outline import Point, sharp_outline
from wgdesign._part.part import Part
from wgdesign._spec.catalogue import Flange, Thread

FLANGE_DEPTH_MM = 8.0
FLANGE_RELIEF_MM = 1.0  # the first of each flange hole is opened to the standard's size, so no burr lifts the face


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


class TappedHole(NamedTuple):
    """For a tuning screw: tapped for `threaded_mm` up from the lid's underside, and a clearance hole above that."""

    name: str
    centre: Point
    thread: Thread
    threaded_mm: float
    screw_length_mm: float

    @property
    def clearance_mm(self) -> float:
        return round(1.1 * self.thread.diameter_mm + 0.1, 1)


@dataclass(frozen=True)
class Block:
    """The body runs from z_mm[0] to the top of the pocket at z_mm[1], and the lid from there to z_mm[2]."""

    x_mm: Point
    y_mm: Point
    z_mm: tuple[float, float, float]
    screw: CapScrew
    screws: tuple[Point, ...]
    dowels: tuple[Point, ...]
    flange: Flange | None
    flange_holes: tuple[FlangeHole, ...]
    tuning_holes: tuple[TappedHole, ...]


def _flange_holes(design: Design, flange: Flange | None) -> tuple[FlangeHole, ...]:
    return tuple(
        FlangeHole(x, y + across, z + up, -port.normal[0])
        for port in design.ports
        for x, y, z in [port.centre_mm]
        for across, up in (flange.hole_centres_mm if flange else ())
    )


def _tuning_holes(part: Part, lid_mm: float) -> tuple[TappedHole, ...]:
    """Three diameters of thread, at the pocket so that no gap opens into it. The lock nut sits on top of the lid."""
    holes = []
    for screw, (x, y) in zip(part.layout.screws, part.pocket.post_centres_mm.tolist(), strict=True):
        thread = screw.thread
        threaded_mm = min(math.ceil(max(3 * thread.diameter_mm, 8 * thread.pitch_mm)), lid_mm)
        length_mm = math.ceil(lid_mm + screw.deepest_mm + thread.diameter_mm + 2)
        holes.append(TappedHole(screw.name, (x, y), thread, threaded_mm, length_mm))
    return tuple(holes)


def _along_walls(
    air: shapely.Polygon, free: shapely.Geometry, standoff_mm: float, pitch_mm: float, apart_mm: float
) -> list[Point]:
    """Evenly along every stretch of the line `standoff_mm` outside the pocket that lies within `free`."""
    path = shapely.line_merge(air.buffer(standoff_mm, quad_segs=6).boundary.intersection(free))
    chosen: list[Point] = []
    for stretch in sorted(shapely.get_parts(path), key=lambda line: -line.length):
        count = int(np.ceil(stretch.length / pitch_mm)) + 1
        for point in shapely.get_coordinates(
            shapely.line_interpolate_point(stretch, np.linspace(0, 1, count), normalized=True)
        ):
            if all(np.hypot(*(point - other)) >= apart_mm for other in chosen):
                chosen.append((round(float(point[0]), 1), round(float(point[1]), 1)))
    return chosen


def make_block(design: Design) -> Block:
    hardware, air = design.spec.hardware, sharp_outline(part_of(design).pocket)
    guide, flange = hardware.guide, hardware.flange_pattern
    screw = next(screw for widest_mm, screw in _SCREWS.items() if guide.a_mm <= widest_mm)
    standoff_mm = screw.clearance_mm / 2 + max(hardware.wall_mm, screw.diameter_mm / 2) + 0.1
    x0, y0, x1, y1 = air.bounds
    # Beyond the screws there is a further strip, for the dowels.
    rim_mm = standoff_mm + screw.head_mm / 2 + 2.5 * screw.diameter_mm
    plain_mm = guide.b_mm / 2 + max(screw.depth_mm + 3, 0.4 * guide.a_mm)
    half_face_mm, half_height_mm = (flange.side_mm / 2, flange.height_mm / 2) if flange else (plain_mm, plain_mm)
    tuning_holes = _tuning_holes(part_of(design), half_height_mm - guide.b_mm / 2)
    ports_y = [port.centre_mm[1] for port in design.ports]
    y0 = float(np.floor(min(y0 - rim_mm, min(ports_y) - half_face_mm)))
    y1 = float(np.ceil(max(y1 + rim_mm, max(ports_y) + half_face_mm)))
    holes, inset_mm = _flange_holes(design, flange), screw.head_mm / 2 + 1
    free = shapely.box(x0 + inset_mm, y0, x1 - inset_mm, y1)
    for hole in holes:
        bore = shapely.LineString([hole[:2], (hole.x_mm + hole.inward * FLANGE_DEPTH_MM, hole.y_mm)])
        free = free.difference(bore.buffer((flange.hole_mm if flange else 0) / 2 + screw.clearance_mm / 2 + 1))
    for tapped in tuning_holes:
        free = free.difference(shapely.Point(tapped.centre).buffer((tapped.thread.nut_mm + screw.head_mm) / 2 + 0.6))
    screws = _along_walls(air, free, standoff_mm, max(0.6 * guide.a_mm, 2 * screw.head_mm), screw.head_mm + 1)
    # Unequal distances from the ends, so that the lid fits one way only.
    edge_mm = 1.25 * screw.diameter_mm
    end_mm = (FLANGE_DEPTH_MM if flange else 0) + 2 * screw.diameter_mm
    dowels = ((x0 + end_mm, y0 + edge_mm), (x1 - end_mm - screw.diameter_mm, y1 - edge_mm))
    z_mm = (guide.b_mm / 2 - half_height_mm, guide.b_mm, guide.b_mm / 2 + half_height_mm)
    return Block((x0, x1), (y0, y1), z_mm, screw, tuple(screws), dowels, flange, holes, tuning_holes)
