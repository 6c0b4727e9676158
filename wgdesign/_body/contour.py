"""The outline of body and lid as seen from above: a block's rectangle, or a contour that follows the pocket."""

import math
from collections.abc import Iterable

import numpy as np
import shapely
from shapely.geometry.polygon import orient

from wgdesign._common.units import HIGH, LOW, Array, X, Y
from wgdesign._layout.fit import Extent
from wgdesign._layout.lid_screws import cap_screw_for, least_rim_mm, screw_standoff_mm
from wgdesign._layout.outline import Edge, Point, corners_of, rounded_loop, sharp_outline
from wgdesign._layout.part import Part, facing_axis
from wgdesign._spec.envelope import Envelope
from wgdesign._spec.hardware import Hardware

_STEP_MM = 0.01
_GRID_MM = 1e-6  # walls that are nearer than this are one


def half_face_mm(hardware: Hardware) -> tuple[float, float]:
    """The distances from a port's centre to the side of its face, and to the top."""
    flange = hardware.flange_pattern
    if flange:
        return flange.side_mm / 2, flange.height_mm / 2
    guide = hardware.guide
    for_screws_mm = 3 * cap_screw_for(guide).diameter_mm + 3  # room for the lid screws' holes
    plain_mm = guide.b_mm / 2 + max(for_screws_mm, 0.4 * guide.a_mm)  # a thinner floor does not stay flat
    return plain_mm, plain_mm


def _block_reaches_mm(part: Part, axis: int, air_mm: Array) -> Array:
    """A block has a strip for the dowels outside its lid screws, and ends at whole mm."""
    hardware = part.hardware
    screw = cap_screw_for(hardware.guide)
    rim_mm = screw_standoff_mm(hardware, screw) + screw.head_mm / 2 + 2.5 * screw.diameter_mm
    half_width_mm, _ = half_face_mm(hardware)
    centres_mm = [port.centre_mm[axis] for port in part.ports if facing_axis(port) != axis]
    flanges_mm = [np.array([-centre_mm, centre_mm]) + half_width_mm for centre_mm in centres_mm]
    return np.ceil(np.max([air_mm + rim_mm, *flanges_mm], axis=0))


def extent_mm(part: Part, envelope: Envelope, axis: int) -> Point:
    """The body's two faces across an axis. One with no port gives up its spare metal if the envelope needs that."""
    air_mm = np.multiply(sharp_outline(part.pocket).bounds[axis::2], [-1, 1])  # as reaches, which count outwards
    has_port = [any(port.normal[axis] == outwards for port in part.ports) for outwards in (-1, 1)]
    if all(has_port):
        return float(-air_mm[LOW]), float(air_mm[HIGH])
    least_mm = np.where(has_port, air_mm, Extent(part.layout, part.sizes_mm, envelope, axis).least_reaches_mm)
    usual_mm = _block_reaches_mm(part, axis, air_mm) if part.hardware.body == "block" else least_mm
    reaches_mm = np.where(has_port, air_mm, usual_mm)
    spare_mm = np.maximum(reaches_mm - least_mm, 0)
    excess_mm = reaches_mm.sum() - envelope.most_mm[axis] - envelope.slack_mm
    if excess_mm > 0 and spare_mm.any():
        reaches_mm -= spare_mm * min(excess_mm / spare_mm.sum(), 1)
    return float(-reaches_mm[LOW]), float(reaches_mm[HIGH])


def box_of(x_mm: Iterable[float], y_mm: Iterable[float]) -> shapely.Polygon:
    (left, right), (front, back) = x_mm, y_mm
    return shapely.box(left, front, right, back)


def closed(shape: shapely.Geometry, radius_mm: float) -> shapely.Geometry:
    """A shape of rectangles with every gap filled that is narrower than twice the radius."""
    return shape.buffer(radius_mm, join_style="mitre").buffer(-radius_mm, join_style="mitre")


def _shallow_steps(polygon: shapely.Polygon, radius_mm: float) -> list[shapely.Polygon]:
    """The rectangle in each inside corner that has a side too short for the cutter's radius."""
    points, turns = corners_of(orient(polygon).exterior)
    neighbours = zip(np.roll(points, 1, axis=0), points, np.roll(points, -1, axis=0), turns, strict=True)
    return [
        shapely.MultiPoint([before, corner, after]).envelope
        for before, corner, after, turn in neighbours
        if turn < 0 and min(math.dist(before, corner), math.dist(corner, after)) < 1.05 * radius_mm
    ]


def _narrow_gaps(metal: shapely.Geometry, radius_mm: float) -> list[shapely.Polygon]:
    """The rectangle round each gap that the cutter cannot enter. Closing alone may leave a side slightly aslant."""
    gaps = shapely.get_parts(closed(metal, 1.05 * radius_mm).difference(metal, grid_size=_GRID_MM))
    return [gap.envelope for gap in gaps if gap.area > 1e-4]


def millable(shapes: Iterable[shapely.Polygon], within: shapely.Polygon, radius_mm: float) -> list[shapely.Polygon]:
    """The union of some shapes, with every hole, gap and step filled that a cutter of that radius cannot follow.

    Their sides are along x and y. Each moves out to the next 0.01 mm, but no further than `within`.
    """
    grown = [shape.buffer(_STEP_MM / 2 - _GRID_MM, join_style="mitre") for shape in shapes]
    snapped = shapely.set_precision(shapely.set_precision(grown, _STEP_MM), 0)  # or the cut would be snapped too
    shapes = list(shapely.intersection(snapped, within))
    while True:
        union = shapely.union_all(shapes, grid_size=_GRID_MM)
        polygons = [shapely.Polygon(own.exterior).simplify(2 * _GRID_MM) for own in shapely.get_parts(union)]
        metal = shapely.MultiPolygon(polygons)
        steps = [step for polygon in polygons for step in _shallow_steps(polygon, radius_mm)]
        fills = steps or _narrow_gaps(metal, radius_mm)
        if not fills:
            return polygons
        shapes = [*polygons, min(fills, key=lambda fill: fill.area)]


def loop_round(polygon: shapely.Polygon, radius_mm: float) -> list[Edge]:
    """The edge of some metal as a cutter of that radius leaves it. It runs clockwise, with the air on its left."""
    corners = corners_of(orient(polygon, sign=-1).exterior)
    return rounded_loop(corners, radius_mm * (corners.turns > 0))


def contour_of(
    part: Part, within: shapely.Polygon, bosses: Iterable[shapely.Polygon], radius_mm: float
) -> shapely.Polygon:
    """The pocket with a wall all round it that just takes the lid screws, and the flanges' bosses."""
    rim_mm = least_rim_mm(part.hardware, cap_screw_for(part.hardware.guide))
    walled_mm = part.pocket.rectangles_mm + np.array([-rim_mm, rim_mm])
    walls = [box_of(box_mm[X], box_mm[Y]) for box_mm in walled_mm]
    (contour,) = millable([*walls, *bosses], within, radius_mm)
    return contour
