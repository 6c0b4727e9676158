"""The tapped holes in the port faces, and the lugs that keep them off the lid's joint."""

from collections.abc import Sequence
from typing import NamedTuple

import shapely

from wgdesign._common.units import HIGH, LOW, X
from wgdesign._layout.outline import Point
from wgdesign._part.part import Port
from wgdesign._shop.fasteners import Blind, blind_hole, engagement_mm
from wgdesign._spec.catalogue import Flange, threads

RELIEF_MM = 1.0  # the first of each hole is opened to the standard's size, so that no burr lifts the face

# The bolts locate the mating flange, and have as little as 0.08 mm of play across its holes. Half of that is for
# the flange's own holes, and half for these: a circle of this diameter about each one's true place.
POSITION_MM = 0.04

_LEAST_TO_THE_JOINT_MM = 1.0  # of metal beside a hole; with less, its bolt would bulge the joint
_LUG_WALL_MM = 2.5
_BEHIND_THE_HOLE_MM = 4.0  # for the drill's point, and a wall
_LUG_SIDE_PLAY_MM = 1.0  # so that a cutter of up to 6 mm may round the corners of the lid's recess
_LUG_TOP_PLAY_MM = 0.5


class FlangeHole(NamedTuple):
    """Drilled along x from the face at `x_mm`, in the direction of `inward`."""

    x_mm: float
    y_mm: float
    z_mm: float
    inward: int


class Lug(NamedTuple):
    """A box from the joint up to `top_mm`: one that stands on the body, or the recess for it in the lid."""

    x_mm: Point
    y_mm: Point
    top_mm: float

    @property
    def plan(self) -> shapely.Polygon:
        return shapely.box(self.x_mm[LOW], self.y_mm[LOW], self.x_mm[HIGH], self.y_mm[HIGH])


def tapping(flange: Flange) -> Blind:
    thread = threads()[flange.thread]
    return blind_hole(RELIEF_MM + engagement_mm(thread.diameter_mm), thread.pitch_mm)


def flange_holes(ports: Sequence[Port], flange: Flange | None) -> tuple[FlangeHole, ...]:
    if flange is None:
        return ()
    holes = []
    for port in ports:
        x, y, z = port.centre_mm
        holes += [FlangeHole(x, y + across, z + up, inward=-port.normal[X]) for across, up in flange.hole_centres_mm]
    return tuple(holes)


def _lug(hole: FlangeHole, flange: Flange, sides_mm: Point) -> Lug:
    """It runs out to the side of the block if it would leave only a sliver of the lid there."""
    half_mm = flange.hole_mm / 2 + _LUG_WALL_MM
    inner_end_mm = hole.x_mm + hole.inward * (tapping(flange).drill_mm + _BEHIND_THE_HOLE_MM)
    front_mm = hole.y_mm - half_mm
    back_mm = hole.y_mm + half_mm
    sliver_mm = _LUG_SIDE_PLAY_MM + _LUG_WALL_MM
    if front_mm - sides_mm[LOW] < sliver_mm:
        front_mm = sides_mm[LOW]
    if sides_mm[HIGH] - back_mm < sliver_mm:
        back_mm = sides_mm[HIGH]
    x_mm = (min(hole.x_mm, inner_end_mm), max(hole.x_mm, inner_end_mm))
    return Lug(x_mm, (front_mm, back_mm), hole.z_mm + half_mm)


def lugs(holes: Sequence[FlangeHole], flange: Flange | None, joint_mm: float, sides_mm: Point) -> tuple[Lug, ...]:
    """The body rises round each hole that lies on the joint or near it, so that the whole thread is in one piece."""
    if flange is None:
        return ()
    clear_mm = flange.hole_mm / 2 + _LEAST_TO_THE_JOINT_MM
    return tuple(_lug(hole, flange, sides_mm) for hole in holes if abs(hole.z_mm - joint_mm) < clear_mm)


def recess_for(lug: Lug, block_x_mm: Point, block_y_mm: Point) -> Lug:
    def widened(span_mm: Point, within_mm: Point) -> Point:
        low_mm = max(span_mm[LOW] - _LUG_SIDE_PLAY_MM, within_mm[LOW])
        high_mm = min(span_mm[HIGH] + _LUG_SIDE_PLAY_MM, within_mm[HIGH])
        return low_mm, high_mm

    return Lug(widened(lug.x_mm, block_x_mm), widened(lug.y_mm, block_y_mm), lug.top_mm + _LUG_TOP_PLAY_MM)
