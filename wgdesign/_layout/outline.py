"""The pocket's outline as machined, in lines and true arcs, and a last check that it can be cut."""

from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.polygon import orient

from wgdesign._common.errors import InputError
from wgdesign._common.units import Array
from wgdesign._layout.clearance import flange_standoff_mm
from wgdesign._layout.dimensions import Layout
from wgdesign._solver.pocket import Pocket
from wgdesign._solver.posts import DEEPEST

Point = tuple[float, float]
_TOLERANCE_MM = 2e-4


class Edge(NamedTuple):
    """A line, or with a `centre` a quarter circle that turns left. The air is always on the left."""

    start: Point
    end: Point
    centre: Point | None = None


def sharp_outline(pocket: Pocket) -> shapely.Polygon:
    """The air before the cutter's radii."""
    boxes = pocket.rectangles_mm.round(7)
    union = shapely.union_all(shapely.box(*boxes[:, :, 0].T, *boxes[:, :, 1].T), grid_size=1e-6)
    return orient(union.simplify(2e-6))


def _corners(ring: shapely.LinearRing) -> Array:
    points = np.array(ring.coords[:-1])
    into, out = (
        np.abs(step) > 1e-5 for step in (points - np.roll(points, 1, axis=0), np.roll(points, -1, axis=0) - points)
    )
    points = points[into[:, 0] != out[:, 0]]
    into, out = points - np.roll(points, 1, axis=0), np.roll(points, -1, axis=0) - points
    return np.c_[points, np.sign(into[:, 0] * out[:, 1] - into[:, 1] * out[:, 0])]


def corner_loops(pocket: Pocket) -> list[Array]:
    """Rows of (x, y, turn) round the outline and then any islands. Turn is 1 at an inside corner, else -1."""
    polygon = sharp_outline(pocket)
    return [_corners(ring) for ring in (polygon.exterior, *polygon.interiors)]


def outline(pocket: Pocket) -> list[list[Edge]]:
    """The outer loop, then any islands. Every inside corner is rounded, except at the open ends of the ports."""
    faces_x = np.array([pocket.rectangles_mm[:, 0].min(), pocket.rectangles_mm[:, 0].max()])
    loops = []
    for corners in corner_loops(pocket):
        points, turns = corners[:, :2], []
        neighbours = (np.roll(points, 1, axis=0), points, np.roll(points, -1, axis=0), corners[:, 2])
        for before, corner, after, side in zip(*neighbours, strict=True):
            into, out = (np.round(step / np.linalg.norm(step)) for step in (corner - before, after - corner))
            radius = pocket.radius_mm * (side > 0 and np.abs(corner[0] - faces_x).min() > 1e-5)
            ends = (corner - radius * into, corner + radius * out, corner + radius * (out - into))
            start, end, centre = ((float(x), float(y)) for x, y in ends)
            turns.append(Edge(start, end, centre if radius else None))
        loop = []
        for turn, following in zip(turns, turns[1:] + turns[:1], strict=True):
            if turn.centre:
                loop.append(turn)
            loop.append(Edge(turn.end, following.start))
        loops.append(loop)
    return loops


def polyline(loop: list[Edge], per_arc: int = 8) -> Array:
    """The points of a loop, with each arc as chords."""
    points = []
    for edge in loop:
        centre = complex(*(edge.centre or edge.start))
        turns = np.exp(0.5j * np.pi * np.arange(per_arc if edge.centre else 1) / per_arc)
        points.append(centre + (complex(*edge.start) - centre) * turns)
    return np.concatenate(points).view(float).reshape(-1, 2)


def _require_in_range(layout: Layout, name: str, size_mm: float) -> None:
    guide = layout.hardware.guide
    smallest_mm, largest_mm = 0.004 * guide.a_mm, 3 * guide.a_mm
    if name.startswith("P"):
        largest_mm = max(15 * guide.a_mm, 2 * flange_standoff_mm(layout.hardware))
    if name.endswith(".screw"):
        smallest_mm, largest_mm = 0, DEEPEST * guide.b_mm
    elif name.endswith(".radius"):
        smallest_mm = 0
    elif name.endswith(".offset"):
        smallest_mm = -np.inf
    elif name.endswith(".width"):
        smallest_mm = 0.02 * guide.a_mm  # the solver's series grow as the wall over the opening
    if abs(size_mm) > largest_mm:
        raise InputError(f"{name}: {size_mm:g} mm is beyond the limit of {largest_mm:.4g} mm for this guide")
    if size_mm < smallest_mm:
        raise InputError(f"{name}: {size_mm:g} mm is too small to be cut; the least is {smallest_mm:.2g} mm")


def require_valid(layout: Layout, sizes_mm: Array) -> None:
    """Refuse dimensions that make no pocket, such as a user's edit can."""
    for name, size_mm in layout.named(sizes_mm).items():
        _require_in_range(layout, name, size_mm)
    plan, boxes, radius_mm = layout.plan, layout.rectangles_mm(sizes_mm), sizes_mm[-1]
    for iris, box, form in zip(
        plan.irises, boxes[len(plan.cavities) :], layout.forms[len(plan.cavities) :], strict=True
    ):
        along = 1 - iris.normal
        if (box[:, 1] - box[:, 0]).min() < 0.004 * layout.hardware.guide.a_mm:
            raise InputError(f"{iris.name}: the cavities on its two sides leave it no room")
        for end in (iris.parent, iris.child):
            flush = np.abs(form[along] - layout.forms[end, along]).max(axis=1) < 1e-9
            beside_mm = np.where(flush, np.inf, (box[along] - boxes[end, along]) * [1, -1]).min()
            if beside_mm < radius_mm + 1e-3:
                raise InputError(
                    f"{iris.name}.width: the iris runs {radius_mm + 1e-3 - beside_mm:.3f} mm into a corner of "
                    f"{plan.cavities[end].name}; narrow it, or move it along the wall"
                )
    for screw in layout.screws:
        owner = plan.index(screw.owner)
        spans_mm = np.ptp(boxes[owner], axis=1)
        if (spans_mm.min() if owner < len(plan.cavities) else spans_mm.max()) < 2 * screw.thread.diameter_mm:
            raise InputError(f"{screw.name}: the screw is too near the walls of {screw.owner} to be modelled")
    cavities = boxes[: len(plan.cavities)].copy()
    for cavity, box in zip(plan.cavities, cavities, strict=True):
        if np.ptp(box, axis=1).min() <= 2 * radius_mm + 1e-3:
            raise InputError(f"{cavity.name}.length: the cutter does not fit inside {cavity.name}")
    cavities[0, 0, 0], cavities[plan.index("P2"), 0, 1] = -np.inf, np.inf
    apart = (cavities[:, None, :, 0] - cavities[:, :, 1]).max(axis=2) > 1e-3
    for i, j in np.argwhere(np.triu(~(apart | apart.T), 1)):
        raise InputError(
            f"{plan.cavities[i].name} and {plan.cavities[j].name} run into each other; check their sizes and offsets"
        )
    if boxes[:, 0, 0].argmin() != 0 or boxes[:, 0, 1].argmax() != plan.index("P2"):
        raise InputError("P1.length, P2.length: a cavity sticks out beyond a port face; lengthen the port guides")


def machining_faults(pocket: Pocket, wall_mm: float) -> list[str]:
    """Checks the finished outline by geometry alone, without the tuner's own idea of the clearances."""
    air, faults = sharp_outline(pocket), []
    half = wall_mm / 2 - _TOLERANCE_MM
    filled = air.buffer(half, join_style="mitre").buffer(-half, join_style="mitre").difference(air.buffer(1e-5))
    places = [piece.representative_point() for piece in shapely.get_parts(filled) if piece.area > 1e-6]
    # Two corners can also pinch a wall diagonally.
    corners = shapely.points(np.vstack(corner_loops(pocket))[:, :2])
    pairs = shapely.STRtree(corners).query(corners, "dwithin", distance=2 * half)
    middles = shapely.centroid(shapely.shortest_line(*corners[pairs[:, pairs[0] < pairs[1]]]))
    places += list(middles[shapely.distance(air, middles) > 0.2 * half])
    if places:
        faults.append(f"a wall is thinner than {wall_mm:g} mm near x = {places[0].x:.1f}, y = {places[0].y:.1f} mm")
    if pocket.radius_mm > 0 and shapely.get_num_geometries(air.buffer(_TOLERANCE_MM - pocket.radius_mm)) != 1:
        faults.append(f"an iris is too narrow for a cutter of radius {pocket.radius_mm:g} mm")
    return faults
