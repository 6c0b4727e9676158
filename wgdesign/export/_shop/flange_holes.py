"""The tapped holes in the port faces, and the lugs that keep them off the lid's joint."""

from collections.abc import Sequence
from typing import NamedTuple

import shapely

from wgdesign._common.units import HIGH, LOW, X
from wgdesign._layout.outline import Point
from wgdesign._layout.part import Port, facing_axis
from wgdesign._spec.catalogue import Flange, threads
from wgdesign.export._shop.fasteners import Blind, blind_hole, engagement_mm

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
    """Drilled from a port's face along the axis `normal`, in the direction of `inward`."""

    x_mm: float
    y_mm: float
    z_mm: float
    inward: int
    normal: int

    def at_depth(self, depth_mm: float) -> Point:
        """The (x, y) of its axis, that far into the block."""
        step_mm = self.inward * depth_mm
        return (self.x_mm + step_mm, self.y_mm) if self.normal == X else (self.x_mm, self.y_mm + step_mm)


class Lug(NamedTuple):
    """A box from the joint up to `top_mm`: one that stands on the body, or the recess for it in the lid."""

    x_mm: Point
    y_mm: Point
    top_mm: float

    @property
    def plan_mm(self) -> tuple[Point, Point]:
        return self.x_mm, self.y_mm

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
        normal = facing_axis(port)
        for across, up in flange.hole_centres_mm:
            place = (x, y + across) if normal == X else (x + across, y)
            holes.append(FlangeHole(*place, z + up, inward=-port.normal[normal], normal=normal))
    return tuple(holes)


def _lug(hole: FlangeHole, flange: Flange, sides_mm: Point) -> Lug:
    """It runs out to the side of the block if it would leave only a sliver of the lid there."""
    half_mm = flange.hole_mm / 2 + _LUG_WALL_MM
    mouth = hole.at_depth(0)
    inner_end = hole.at_depth(tapping(flange).drill_mm + _BEHIND_THE_HOLE_MM)
    low_mm = mouth[1 - hole.normal] - half_mm
    high_mm = mouth[1 - hole.normal] + half_mm
    sliver_mm = _LUG_SIDE_PLAY_MM + _LUG_WALL_MM
    if low_mm - sides_mm[LOW] < sliver_mm:
        low_mm = sides_mm[LOW]
    if sides_mm[HIGH] - high_mm < sliver_mm:
        high_mm = sides_mm[HIGH]
    ends_mm = (mouth[hole.normal], inner_end[hole.normal])
    along_mm = (min(ends_mm), max(ends_mm))
    across_mm = (low_mm, high_mm)
    x_mm, y_mm = (along_mm, across_mm) if hole.normal == X else (across_mm, along_mm)
    return Lug(x_mm, y_mm, hole.z_mm + half_mm)


def lugs(
    holes: Sequence[FlangeHole], flange: Flange | None, joint_mm: float, block_mm: Sequence[Point]
) -> tuple[Lug, ...]:
    """The body rises round each hole that lies on the joint or near it, so that the whole thread is in one piece.

    `block_mm` is the block's extent along x and along y.
    """
    if flange is None:
        return ()
    clear_mm = flange.hole_mm / 2 + _LEAST_TO_THE_JOINT_MM
    near_the_joint = [hole for hole in holes if abs(hole.z_mm - joint_mm) < clear_mm]
    return tuple(_lug(hole, flange, sides_mm=block_mm[1 - hole.normal]) for hole in near_the_joint)


def recess_for(lug: Lug, block_x_mm: Point, block_y_mm: Point) -> Lug:
    def widened(span_mm: Point, within_mm: Point) -> Point:
        low_mm = max(span_mm[LOW] - _LUG_SIDE_PLAY_MM, within_mm[LOW])
        high_mm = min(span_mm[HIGH] + _LUG_SIDE_PLAY_MM, within_mm[HIGH])
        return low_mm, high_mm

    return Lug(widened(lug.x_mm, block_x_mm), widened(lug.y_mm, block_y_mm), lug.top_mm + _LUG_TOP_PLAY_MM)
