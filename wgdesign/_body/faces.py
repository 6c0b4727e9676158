"""What is cut into a port's face: the flange's holes, a lug round each that is near the joint, and a seal's groove."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import shapely

from wgdesign._body.contour import box_of, half_face_mm
from wgdesign._common.messages import InputError
from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._layout.flanges import (
    BESIDE_HOLE_MM,
    LugSize,
    dowel_depth_mm,
    flange_standoff_mm,
    is_near_joint,
    lug_size,
    tapping,
)
from wgdesign._layout.outline import Point
from wgdesign._layout.part import Port, facing_axis
from wgdesign._spec.flange_keys import OwnFlange, Seal
from wgdesign._spec.hardware import Hardware

# The bolts locate the mating flange, and have as little as 0.08 mm of play across its holes. Half of that is for
# the flange's own holes, and half for these: a circle of this diameter about each one's true place.
POSITION_MM = 0.04

_LUG_TOP_PLAY_MM = 0.5
_LEAST_LAND_MM = 0.5  # between any two things that are cut into a face


class FlangeHole(NamedTuple):
    """Drilled from a port's face along the axis `normal`, in the direction of `inward`."""

    x_mm: float
    y_mm: float
    z_mm: float
    inward: int
    normal: int
    diameter_mm: float  # at the face
    depth_mm: float
    is_tapped: bool  # or else it is for a dowel
    has_lug: bool

    def at_depth(self, depth_mm: float) -> Point:
        """The (x, y) of its axis, that far into the block."""
        step_mm = self.inward * depth_mm
        return (self.x_mm + step_mm, self.y_mm) if self.normal == X else (self.x_mm, self.y_mm + step_mm)

    @property
    def axis(self) -> shapely.LineString:
        return shapely.LineString([self.at_depth(0), self.at_depth(self.depth_mm)])


def holes_meet(first: FlangeHole, second: FlangeHole) -> bool:
    """Whether two holes from neighbouring faces come too near each other."""
    if first.normal == second.normal:
        return False
    between_axes_mm = math.hypot(first.axis.distance(second.axis), first.z_mm - second.z_mm)
    return between_axes_mm < (first.diameter_mm + second.diameter_mm) / 2 + _LEAST_LAND_MM


def rightwards(port: Port) -> int:
    """1 if the coordinate along a port's face rises to the right, as the face is seen with the lid on top; else -1."""
    return port.normal[X] - port.normal[Y]


def on_its_face(port: Port, block_mm: Sequence[Point]) -> Port:
    """The port in the very plane of the block's face, so that rounding leaves no skin over a hole."""
    x, y, z = port.centre_mm
    face_mm = block_mm[facing_axis(port)][HIGH if sum(port.normal) > 0 else LOW]
    return port._replace(centre_mm=(face_mm, y, z) if facing_axis(port) == X else (x, face_mm, z))


def flange_holes(ports: Sequence[Port], hardware: Hardware) -> tuple[FlangeHole, ...]:
    flange = hardware.flange_pattern
    if flange is None:
        return ()
    holes = []
    for port in ports:
        x, y, z = port.centre_mm
        normal = facing_axis(port)
        way = rightwards(port) if flange.own_holes_mm else 1  # a standard pattern is its own mirror image
        for number, (across_mm, up_mm, diameter_mm) in enumerate(flange.all_holes_mm):
            place = (x, y + way * across_mm) if normal == X else (x + way * across_mm, y)
            is_tapped = number < flange.holes
            depth_mm = tapping(flange).drill_mm if is_tapped else dowel_depth_mm(flange)
            has_lug = is_near_joint(up_mm, diameter_mm, port.b_mm)
            inward = -port.normal[normal]
            holes.append(FlangeHole(*place, z + up_mm, inward, normal, diameter_mm, depth_mm, is_tapped, has_lug))
    return tuple(holes)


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
        return box_of(self.x_mm, self.y_mm)


def lug_for(hole: FlangeHole, size: LugSize, block_mm: Sequence[Point]) -> Lug:
    """The body rises round a hole that lies on the joint or near it, so that the whole thread is in one piece.

    It runs out to the side of the block, whose extents are `block_mm`, if it would leave only a sliver of the lid.
    """
    half_mm = hole.diameter_mm / 2 + size.wall_mm
    sides_mm = block_mm[1 - hole.normal]
    mouth = hole.at_depth(0)
    low_mm = mouth[1 - hole.normal] - half_mm
    high_mm = mouth[1 - hole.normal] + half_mm
    sliver_mm = size.play_mm + size.wall_mm
    if low_mm - sides_mm[LOW] < sliver_mm:
        low_mm = sides_mm[LOW]
    if sides_mm[HIGH] - high_mm < sliver_mm:
        high_mm = sides_mm[HIGH]
    ends_mm = (mouth[hole.normal], hole.at_depth(size.length_mm)[hole.normal])
    along_mm = (min(ends_mm), max(ends_mm))
    across_mm = (low_mm, high_mm)
    x_mm, y_mm = (along_mm, across_mm) if hole.normal == X else (across_mm, along_mm)
    return Lug(x_mm, y_mm, hole.z_mm + half_mm)


def recess_for(lug: Lug, size: LugSize, block_mm: Sequence[Point]) -> Lug:
    x_mm, y_mm = (
        (max(span_mm[LOW] - size.play_mm, within_mm[LOW]), min(span_mm[HIGH] + size.play_mm, within_mm[HIGH]))
        for span_mm, within_mm in zip(lug.plan_mm, block_mm, strict=True)
    )
    return Lug(x_mm, y_mm, lug.top_mm + _LUG_TOP_PLAY_MM)


def behind_face(port: Port, half_width_mm: float, depth_mm: float) -> shapely.Polygon:
    """A rectangle that starts at a port's face, as seen from above."""
    x, y, _ = port.centre_mm
    inner_end = (x - port.normal[X] * depth_mm, y - port.normal[Y] * depth_mm)
    return shapely.LineString([(x, y), inner_end]).buffer(half_width_mm, cap_style="flat").envelope


class Groove(NamedTuple):
    """A seal's groove. Its inner edge is a rectangle with rounded corners, or a circle."""

    inner_mm: tuple[float, float]  # along the broad wall and along the narrow one
    inner_radius_mm: float
    width_mm: float
    depth_mm: float

    @classmethod
    def of(cls, seal: Seal) -> "Groove":
        if isinstance(seal.inner_mm, tuple):  # a cord bends round a radius of about its own thickness
            return cls(seal.inner_mm, min(seal.width_mm, min(seal.inner_mm) / 4), seal.width_mm, seal.depth_mm)
        return cls((seal.inner_mm, seal.inner_mm), seal.inner_mm / 2, seal.width_mm, seal.depth_mm)

    @property
    def is_round(self) -> bool:
        return self.inner_mm[0] == 2 * self.inner_radius_mm

    @property
    def volume_mm3(self) -> float:
        straight_mm = 2 * sum(self.inner_mm) - 8 * self.inner_radius_mm
        return (straight_mm + math.pi * (2 * self.inner_radius_mm + self.width_mm)) * self.width_mm * self.depth_mm

    def within(self, outwards_mm: float) -> shapely.Polygon:
        """The area of the face inside a line that far beyond the inner edge, about the port's centre."""
        across_mm, up_mm = (size_mm / 2 - self.inner_radius_mm for size_mm in self.inner_mm)
        corners = shapely.MultiPoint([(i * across_mm, j * up_mm) for i in (-1, 1) for j in (-1, 1)])
        return corners.convex_hull.buffer(self.inner_radius_mm + outwards_mm)


def _cut_into_face(hardware: Hardware) -> Iterator[tuple[str, shapely.Geometry]]:
    """Each thing's name and its shape on the face, about the port's centre. A hole with a lug counts as its recess."""
    guide = hardware.guide
    if hardware.seal:
        groove = Groove.of(hardware.seal)
        yield "the groove", groove.within(groove.width_mm).difference(groove.within(0))
    yield "the opening", shapely.box(-guide.a_mm / 2, -guide.b_mm / 2, guide.a_mm / 2, guide.b_mm / 2)
    flange = hardware.flange_pattern
    for across_mm, up_mm, diameter_mm in flange.all_holes_mm if flange else ():
        name = f"the hole at [{across_mm:g}, {up_mm:g}]"
        hole = shapely.Point(across_mm, up_mm).buffer(diameter_mm / 2)
        yield name, hole
        if flange and is_near_joint(up_mm, diameter_mm, guide.b_mm):
            lug = lug_size(hardware, flange)
            half_mm = diameter_mm / 2 + lug.wall_mm + lug.play_mm
            yield (
                f"the lug round {name}",
                box_of((across_mm - half_mm, across_mm + half_mm), (guide.b_mm / 2, up_mm + half_mm)),
            )


def require_sound_face(hardware: Hardware) -> None:
    """Refuse a spec's own holes or groove if they run into each other or the opening, or off the face."""
    if not (hardware.seal or isinstance(hardware.flange, OwnFlange)):
        return
    half_width_mm, half_height_mm = half_face_mm(hardware)
    face = shapely.box(-half_width_mm, -half_height_mm, half_width_mm, half_height_mm)
    shapes = list(_cut_into_face(hardware))

    def refusal(*names: str, cause: str) -> InputError:
        return InputError(f"hardware.{'seal' if 'the groove' in names else 'flange'}: {' and '.join(names)} {cause}")

    for name, shape in shapes:
        may_reach_the_side = name.startswith("the lug") and shape.bounds[3] < half_height_mm - BESIDE_HOLE_MM
        if not (may_reach_the_side or face.buffer(-_LEAST_LAND_MM).contains(shape)):
            size = f"{2 * half_width_mm:g} x {2 * half_height_mm:g} mm"
            raise refusal(name, cause=f"must lie at least {_LEAST_LAND_MM:g} mm inside the face, which is {size}")
    for (name, shape), (other_name, other) in combinations(shapes, 2):
        if other_name != f"the lug round {name}" and shape.distance(other) < _LEAST_LAND_MM:
            raise refusal(name, other_name, cause=f"must be at least {_LEAST_LAND_MM:g} mm apart")
    if hardware.seal:
        if not Groove.of(hardware.seal).within(0).contains(dict(shapes)["the opening"]):
            raise refusal("the groove", cause="must run round the opening")
        if hardware.seal.depth_mm > (deepest_mm := flange_standoff_mm(hardware) / 4):
            raise refusal("the groove", cause=f"can be at most {deepest_mm:.3g} mm deep")
