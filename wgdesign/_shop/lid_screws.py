"""Where the lid screws go: first as near to each iris as the walls allow, and then evenly between those.

The current that crosses the joint is strongest on the tops of the irises, which are too thin to take a screw.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from shapely.ops import nearest_points

from wgdesign._common.units import HIGH, LOW
from wgdesign._layout.outline import Point, sharp_outline
from wgdesign._layout.part import Part
from wgdesign.solver._pocket import centres_mm, spans_mm

_ON_THE_LINE_MM = 0.1  # screws are placed to this
_FAR_MM = 1e4  # beyond any part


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
    """On the line `standoff_mm` outside the pocket, wherever that lies within `free`."""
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
