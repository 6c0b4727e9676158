"""What holds a part together and to its neighbours: stock screws and dowels, and the flanges' holes and lugs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import shapely

from wgdesign._common.units import HIGH, LOW, MM_PER_INCH, X
from wgdesign._layout.lid_screws import CapScrew
from wgdesign._layout.outline import Point
from wgdesign._layout.part import Port, facing_axis
from wgdesign._spec.catalogue import Flange, Thread, threads

_METRIC_LENGTHS_MM = (3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80)  # in ISO 4762 and ISO 1207
_UNIFIED_LENGTHS_IN = (0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 1.75, 2)
_SMALLEST_ISO_MM = 1.6  # ISO has no slotted screw or thin nut below this

# In diameters of the screw or the dowel.
_NUT_HEIGHTS = {"metric": 0.65, "unified": 0.85}  # the most of an ISO 4035 thin nut, and of a machine screw nut

_ABOVE_NUT_MM = 0.2  # to the head of a tuning screw at its deepest
_ROUND_A_HEAD_MM = 1  # a counterbore's diameter over that of the head
_ROUND_A_NUT_MM = 3  # and over a nut's corners, for a thin-walled socket

RELIEF_MM = 1.0  # the first of each hole is opened to the standard's size, so that no burr lifts the face

# The bolts locate the mating flange, and have as little as 0.08 mm of play across its holes. Half of that is for
# the flange's own holes, and half for these: a circle of this diameter about each one's true place.
POSITION_MM = 0.04

_LUG_WALL_MM = 2.5
_LUG_SIDE_PLAY_MM = 1.0  # so that a cutter of up to 6 mm may round the corners of the lid's recess
_LUG_TOP_PLAY_MM = 0.5


class Seated(NamedTuple):
    """A screw's length under its head, and the counterbore that lets it reach; none if `sunk_mm` is 0."""

    length_mm: float
    sunk_mm: float = 0.0
    counterbore_mm: float = 0.0


class Blind(NamedTuple):
    """The depths of a tapped hole that does not go through."""

    thread_mm: float
    drill_mm: float


def blind_hole(thread_mm: float, pitch_mm: float) -> Blind:
    """A blind hole with at least that much thread, in whole mm."""
    return Blind(math.ceil(thread_mm), math.ceil(thread_mm) + round(3 * pitch_mm))  # a bottoming tap's lead


def engagement_mm(diameter_mm: float) -> float:
    return 1.5 * diameter_mm  # the least that does not strip in aluminium


def _seated(needed_mm: float, lengths_mm: list[float], counterbore_mm: float) -> Seated:
    """The shortest that reaches; or else the longest, sunk until it does."""
    reaching_mm = [length_mm for length_mm in lengths_mm if length_mm >= needed_mm]
    if reaching_mm:
        return Seated(reaching_mm[0])
    return Seated(lengths_mm[-1], math.ceil(needed_mm - lengths_mm[-1]), counterbore_mm)


def seated_lid_screw(screw: CapScrew, lid_mm: float) -> tuple[Seated, Blind]:
    """The screw, and its hole in the body."""
    lengths_mm: list[float] = [length_mm for length_mm in _METRIC_LENGTHS_MM if length_mm <= screw.longest_mm]
    seated = _seated(lid_mm + engagement_mm(screw.diameter_mm), lengths_mm, screw.head_mm + _ROUND_A_HEAD_MM)
    in_body_mm = seated.length_mm + seated.sunk_mm - lid_mm
    return seated, blind_hole(in_body_mm + 1, screw.pitch_mm)  # so that the screw never bottoms


def nut_height_mm(thread: Thread) -> float:
    return _NUT_HEIGHTS[thread.system] * thread.diameter_mm


def _stock_lengths_mm(thread: Thread) -> list[float]:
    in_inches_mm = [round(inches * MM_PER_INCH, 3) for inches in _UNIFIED_LENGTHS_IN]
    series_mm = _METRIC_LENGTHS_MM if thread.system == "metric" else in_inches_mm
    return [length_mm for length_mm in series_mm if length_mm <= thread.longest_mm]


def seated_tuning_screw(thread: Thread, deepest_mm: float, lid_mm: float, threaded_mm: float) -> Seated:
    """A tuning screw through its lock nut and the lid. If no stock length will do, it has just what it needs."""
    needed_mm = _ABOVE_NUT_MM + nut_height_mm(thread) + lid_mm + deepest_mm
    if thread.is_stocked:
        seated = _seated(needed_mm, _stock_lengths_mm(thread), math.ceil(thread.nut_mm + _ROUND_A_NUT_MM))
        if seated.sunk_mm <= lid_mm - threaded_mm:
            return seated
    return Seated(math.ceil(needed_mm))


def tuning_screw_name(thread: Thread, length_mm: float) -> str:
    """A screw's name, as a buyer orders it."""
    if length_mm not in _stock_lengths_mm(thread):
        return f"{thread.name} x {length_mm:g}, made to order, fully threaded"
    if thread.system == "unified":
        return f"ASME B18.6.3 {thread.name} x {length_mm / MM_PER_INCH:g} in"
    standard = "ISO 1207" if thread.diameter_mm >= _SMALLEST_ISO_MM else "DIN 84"
    return f"{standard} {thread.name} x {length_mm:g}"


def lock_nut_name(thread: Thread) -> str:
    if not thread.is_stocked:
        return f"{thread.name}, at most {thread.nut_mm:g} across corners"
    if thread.system == "unified":
        return f"ASME B18.6.3 {thread.name}"
    standard = "ISO 4035" if thread.diameter_mm >= _SMALLEST_ISO_MM else "DIN 934"
    return f"{standard} {thread.name}"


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
    """A hole's lug. It runs out to the side of the block if it would leave only a sliver of the lid there."""
    half_mm = flange.hole_mm / 2 + _LUG_WALL_MM
    mouth = hole.at_depth(0)
    inner_end = hole.at_depth(tapping(flange).drill_mm + 4.0)  # for the drill's point, and a wall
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
    clear_mm = flange.hole_mm / 2 + 1.0  # with under 1 mm of metal, its bolt would bulge the joint
    near_the_joint = [hole for hole in holes if abs(hole.z_mm - joint_mm) < clear_mm]
    return tuple(_lug(hole, flange, sides_mm=block_mm[1 - hole.normal]) for hole in near_the_joint)


def recess_for(lug: Lug, block_x_mm: Point, block_y_mm: Point) -> Lug:
    def widened(span_mm: Point, within_mm: Point) -> Point:
        low_mm = max(span_mm[LOW] - _LUG_SIDE_PLAY_MM, within_mm[LOW])
        high_mm = min(span_mm[HIGH] + _LUG_SIDE_PLAY_MM, within_mm[HIGH])
        return low_mm, high_mm

    return Lug(widened(lug.x_mm, block_x_mm), widened(lug.y_mm, block_y_mm), lug.top_mm + _LUG_TOP_PLAY_MM)
