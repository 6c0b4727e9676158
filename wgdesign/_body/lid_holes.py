"""Where the lid screws and the dowels stand.

The current that crosses the joint is strongest on the tops of the irises, which are too thin to take a screw.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from shapely.ops import nearest_points

from wgdesign._common.units import HIGH, LOW, Array
from wgdesign._layout.lid_screws import CapScrew
from wgdesign._layout.outline import Point, sharp_outline
from wgdesign._layout.part import Part
from wgdesign.solver._pocket import centres_mm, spans_mm

_ON_THE_LINE_MM = 0.1  # screws are placed to this
_FAR_MM = 1e4  # beyond any part
_BESIDE_DOWEL_MM = 0.5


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
    stretches = [] if line.is_empty else shapely.get_parts(line)
    for stretch in sorted(stretches, key=lambda stretch: -stretch.length):
        for point in _between(stretch, placed, spacing.pitch_mm):
            place(point)
    return tuple(sorted(placed))


def _has_an_image(places: Array, dowel: Point, faces_mm: Array) -> Array:
    """Which places a dowel would come to if the lid were turned round or over."""
    from_middle_mm = np.abs(np.array([dowel, *places]) - faces_mm.mean(axis=1))
    return np.abs(from_middle_mm[1:] - from_middle_mm[0]).max(axis=1) < 1


def dowels(plan: shapely.Polygon, taken: shapely.Geometry, screw: CapScrew, from_end_mm: float) -> tuple[Point, ...]:
    """Two places near opposite corners, at unequal distances from the ends, so that the lid fits one way only.

    Each moves along a side of the body until it is clear of what is `taken`, and then on round its edge.
    """
    from_side_mm = 1.25 * screw.diameter_mm
    faces_mm = np.reshape(plan.bounds, (2, 2)).T
    length_mm, width_mm = np.ptp(faces_mm, axis=1)
    inside = plan.buffer(-from_side_mm, join_style="mitre")
    round_the_edge = shapely.get_coordinates(inside.boundary.segmentize(0.5)).round(2)
    placed: list[Point] = []
    for side, inwards, start_mm in ((LOW, 1, from_end_mm), (HIGH, -1, from_end_mm + screw.diameter_mm)):
        along_x = [(along_mm, from_side_mm) for along_mm in np.arange(start_mm, length_mm - from_side_mm)]
        along_y = [(from_side_mm, along_mm) for along_mm in np.arange(start_mm, width_mm - from_side_mm)]
        corner = faces_mm[:, side]
        nearest_first = round_the_edge[np.argsort(np.linalg.norm(round_the_edge - corner, axis=1), kind="stable")]
        places = np.vstack([corner + inwards * np.reshape([*along_x, *along_y], (-1, 2)), nearest_first])
        is_clear = shapely.distance(taken, shapely.points(places)) > screw.dowel_mm / 2 + _BESIDE_DOWEL_MM
        is_clear &= shapely.dwithin(inside, shapely.points(places), 0.01)
        for other in placed:
            is_clear &= ~_has_an_image(places, other, faces_mm)
            is_clear &= np.linalg.norm(places - other, axis=1) > 3 * screw.dowel_mm
        placed += [(float(x), float(y)) for x, y in places[is_clear][:1]]
    return tuple(placed)
