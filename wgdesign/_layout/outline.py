"""The pocket's outline as machined, in lines and true arcs."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.polygon import orient

from wgdesign._common.units import HIGH, LOW, Array, X, Y
from wgdesign.solver._pocket import Pocket

Point = tuple[float, float]

# Walls that should coincide differ by rounding. Each of these is a little coarser than the one before.
_DECIMALS = 7
SAME_PLACE_MM = 1e-5


class Edge(NamedTuple):
    """A line, or with a `centre` a quarter circle that turns left. The air is always on the left."""

    start: Point
    end: Point
    centre: Point | None = None


class Corners(NamedTuple):
    """The corners round one loop of the sharp outline."""

    points_mm: Array  # (corner, x or y)
    turns: Array  # 1 at an inside corner, which the cutter rounds, and -1 at an outside one


def sharp_outline(pocket: Pocket) -> shapely.Polygon:
    """The air before the cutter's radii."""
    boxes = pocket.rectangles_mm.round(_DECIMALS)
    rectangles = shapely.box(boxes[:, X, LOW], boxes[:, Y, LOW], boxes[:, X, HIGH], boxes[:, Y, HIGH])
    return orient(shapely.union_all(rectangles, grid_size=1e-6).simplify(tolerance=2e-6))


def _steps(points: Array) -> tuple[Array, Array]:
    """The step into each point of a closed loop, and the step out of it."""
    into = points - np.roll(points, 1, axis=0)
    return into, np.roll(into, -1, axis=0)


def corners_of(ring: shapely.LinearRing) -> Corners:
    points = np.array(ring.coords[:-1])
    comes_along_x, leaves_along_x = (np.abs(step[:, X]) > SAME_PLACE_MM for step in _steps(points))
    points = points[comes_along_x != leaves_along_x]
    into, out = _steps(points)
    return Corners(points, np.sign(into[:, X] * out[:, Y] - into[:, Y] * out[:, X]))


def corner_loops(pocket: Pocket) -> list[Corners]:
    """Round the outline, and then round any islands."""
    polygon = sharp_outline(pocket)
    return [corners_of(ring) for ring in (polygon.exterior, *polygon.interiors)]


def _point(array: Array) -> Point:
    return float(array[X]), float(array[Y])


def _is_on_a_port_face(pocket: Pocket, corner: Array) -> bool:
    return any(abs(corner[face.normal] - pocket.rectangles_mm[face]) <= SAME_PLACE_MM for face in pocket.ports)


def _bends(corners: Corners, radii_mm: Array) -> Iterator[Edge]:
    """Each corner's arc, or an edge of no length where it stays sharp."""
    points_mm = corners.points_mm
    for corner, radius_mm, step_in, step_out in zip(points_mm, radii_mm, *_steps(points_mm), strict=True):
        back = radius_mm * np.round(step_in / np.linalg.norm(step_in))
        onward = radius_mm * np.round(step_out / np.linalg.norm(step_out))
        centre = _point(corner + (onward - back)) if radius_mm else None
        yield Edge(_point(corner - back), _point(corner + onward), centre)


def rounded_loop(corners: Corners, radii_mm: Array) -> list[Edge]:
    """The loop through some corners. Only one that turns left may have a radius."""
    bends = list(_bends(corners, radii_mm))
    loop = []
    for bend, following in pairwise([*bends, bends[0]]):
        if bend.centre:
            loop.append(bend)
        loop.append(Edge(bend.end, following.start))
    return loop


def outline(pocket: Pocket) -> list[list[Edge]]:
    """The outer loop, then any islands. Every inside corner is rounded, except at the open ends of the ports."""
    loops = []
    for corners in corner_loops(pocket):
        is_open = np.array([_is_on_a_port_face(pocket, corner) for corner in corners.points_mm])
        loops.append(rounded_loop(corners, pocket.radius_mm * ((corners.turns > 0) & ~is_open)))
    return loops


def area_mm2(loops: Iterable[Iterable[Edge]]) -> float:
    """The area inside some loops, which is negative for one that runs clockwise.

    It is that inside their chords, and (pi/4 - 1/2) r^2 for each quarter circle.
    """
    area = 0.0
    for start, end, centre in chain(*loops):
        area += (start[X] * end[Y] - end[X] * start[Y]) / 2
        if centre:
            area += (math.pi / 4 - 1 / 2) * math.dist(start, centre) ** 2
    return area


def polyline(loop: list[Edge], per_arc: int = 8) -> Array:
    """The points of a loop, with each arc as chords."""
    quarter_turn = np.exp(0.5j * np.pi * np.arange(per_arc) / per_arc)
    points: list[complex] = []
    for edge in loop:
        start = complex(*edge.start)
        if edge.centre:
            centre = complex(*edge.centre)
            points.extend(centre + (start - centre) * quarter_turn)
        else:
            points.append(start)
    return np.column_stack([np.real(points), np.imag(points)])
