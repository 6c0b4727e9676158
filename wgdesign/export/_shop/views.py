"""The drawing's first two sheets: the body with a port face, and the lid with a section of the assembled part."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.figure import Figure

from wgdesign._body.block import Block, TappedHole
from wgdesign._body.faces import Lug, rightwards
from wgdesign._body.fasteners import Seated, nut_height_mm
from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._design.result.design import Design, part_of
from wgdesign._design.result.statements import results
from wgdesign._layout.outline import SAME_PLACE_MM, Point, sharp_outline
from wgdesign._layout.part import Part, Port, facing_axis
from wgdesign.export._shop.drawing_notes import PLACE_OF_POCKET_MM, body_notes, lid_notes, profile_mm
from wgdesign.export._shop.sheet import Frame, View, draw_flange_holes, draw_loops, draw_pocket, write_at, write_notes
from wgdesign.solver._pocket import centres_mm, spans_mm

_PLAN = Frame(12, 41, 268, 240)
SMALLEST_LABEL, _LARGEST_LABEL = 6.0, 9.0  # in points
_SIZES_MM_PER_POINT = (1.8, 1.4)  # the width and the height of a cavity's name with its two sizes
_PORT_FACE = Frame(282, 190, 126, 95)


def _opening_mm(port: Port) -> Point:
    """A port's extent along its face."""
    middle_mm = port.centre_mm[1 - facing_axis(port)]
    return middle_mm - port.a_mm / 2, middle_mm + port.a_mm / 2


def _stretch_on_side(block: Block, axis: int) -> Point:
    """The longest stretch of the body's edge that lies in its LOW face across an axis."""
    face_mm = block.datum_mm[axis]
    edges = [own for own in block.edge if max(abs(end[axis] - face_mm) for end in own[:2]) < SAME_PLACE_MM]
    stretches = sorted(sorted(end[1 - axis] for end in own[:2]) for own in edges)
    low_mm, high_mm = max(stretches, key=lambda ends: round(ends[HIGH] - ends[LOW]))
    return low_mm, high_mm


def _profile(view: View, part: Part) -> None:
    """Draws the profile tolerance, which points at the wall of the cavity that is nearest to it."""
    if part.hardware.tolerance_mm:
        corner = (view.x_mm[HIGH] - view.paper(30), view.y_mm[LOW] - view.paper(17))
        walls = [
            (box_mm[X].mean(), box_mm[Y, LOW]) for own, box_mm in part.boxes_mm.items() if own in part.plan.cavities
        ]
        on_the_outline = [
            own for own in walls if sharp_outline(part.pocket).boundary.distance(shapely.Point(own)) < 1e-3
        ]
        in_metal = [own for own in on_the_outline if own[Y] > view.y_mm[LOW] + 1e-3]
        wall = min(in_metal or walls, key=lambda own: math.dist(own, corner))
        rows = [[f"{PLACE_OF_POCKET_MM:g}", "A", "B", "C"], [f"{profile_mm(part.hardware.tolerance_mm):g}", "A"]]
        view.profile_frame(rows, wall, corner)


def _outline(view: View, block: Block, boss_style: str) -> None:
    draw_loops(view.axes, [block.edge], facecolor="0.92", edgecolor="k", linewidth=0.9)
    if block.bosses:
        draw_loops(view.axes, block.boss_edges, fill=False, edgecolor="k", linewidth=0.6, linestyle=boss_style)


def _cavity_labels(view: View, part: Part) -> None:
    """Each cavity's name, with its sizes too if every cavity has room for those at a size that can be read."""
    boxes_mm = {cavity: part.boxes_mm[cavity] for cavity in part.plan.cavities}
    narrowest_mm = view.scale * min(spans_mm(box_mm)[X] for box_mm in boxes_mm.values())  # on paper
    lowest_mm = view.scale * min(spans_mm(box_mm)[Y] for box_mm in boxes_mm.values())
    with_sizes = min(narrowest_mm / _SIZES_MM_PER_POINT[X], lowest_mm / _SIZES_MM_PER_POINT[Y], _LARGEST_LABEL)
    for cavity, box_mm in boxes_mm.items():
        x_size, y_size = spans_mm(box_mm)
        x, y = centres_mm(box_mm)
        if with_sizes >= SMALLEST_LABEL:
            view.label(x, y, f"{cavity.name}\nX {x_size:.3f}\nY {y_size:.3f}", with_sizes)
        else:
            view.label(x, y, cavity.name, float(np.clip(1.3 * narrowest_mm, SMALLEST_LABEL, _LARGEST_LABEL)))


def _port_dimensions(view: View, part: Part, block: Block) -> None:
    """Each opening, and its distance from the datum or from the opening before it on that face."""
    starts_mm: dict[tuple[int, int, int], float] = {}
    for port in sorted(part.ports, key=_opening_mm):
        normal = facing_axis(port)
        along = 1 - normal
        low_mm, high_mm = _opening_mm(port)
        for ends_mm in ((starts_mm.get(port.normal, block.datum_mm[along]), low_mm), (low_mm, high_mm)):
            view.dimension(along, ends_mm, edge=port.centre_mm[normal], away_mm=6 * port.normal[normal])
        starts_mm[port.normal] = high_mm


def _plan(figure: Figure, part: Part, block: Block) -> None:
    view = View(figure, _PLAN, block.x_mm, block.y_mm)
    _outline(view, block, boss_style="--")
    for lug in block.lugs:
        view.box(lug.x_mm, lug.y_mm, fill="0.8")
    draw_pocket(view.axes, part.pocket, facecolor="w", edgecolor="k", linewidth=0.7)
    _cavity_labels(view, part)
    for centre in block.screws:
        view.hole(centre, block.screw.tap_drill_mm)
    for centre in block.dowels:
        view.hole(centre, block.screw.dowel_mm, fill="k")
    if mounting := block.mounting:
        for centre in mounting.centres:
            view.hole(
                centre, mounting.foot_mm if block.has_feet else mounting.thread.diameter_mm, "none", linestyle="--"
            )

    left, right = block.x_mm
    front, back = block.y_mm
    beyond_ports_mm = 13 if any(port.normal[Y] > 0 for port in part.ports) else 6
    view.dimension(X, block.x_mm, edge=back, away_mm=beyond_ports_mm)
    view.dimension(Y, block.y_mm, edge=right, away_mm=15)
    _port_dimensions(view, part, block)
    view.datum("B", (left, _stretch_on_side(block, X)[HIGH] - view.paper(2)), away_mm=(-15, 0))
    view.datum("C", (_stretch_on_side(block, Y)[LOW] + view.paper(2), front), away_mm=(0, -15))
    view.label(left + view.paper(28), front - view.paper(21), "X = 0 at B, and Y = 0 at C", size=7)
    _profile(view, part)
    view.title("BODY from above, lid removed", rise_mm=beyond_ports_mm + 9)


def _lug_from_its_face(view: View, lug: Lug, recess: Lug, port: Port, joint_mm: float) -> None:
    """Draws a lug, which hides the line of the joint, as it is one piece with the body."""
    along = 1 - facing_axis(port)

    def as_seen_mm(box: Lug) -> Point:
        from_middle_mm = rightwards(port) * np.subtract(box.plan_mm[along], port.centre_mm[along])
        low_mm, high_mm = np.clip(np.sort(port.centre_mm[along] + from_middle_mm), *view.x_mm)
        return low_mm, high_mm

    view.box(as_seen_mm(recess), (joint_mm, recess.top_mm), fill="w")
    left, right = as_seen_mm(lug)
    below_joint_mm = joint_mm - view.paper(0.5)
    outline = np.array([(left, below_joint_mm), (left, lug.top_mm), (right, lug.top_mm), (right, below_joint_mm)])
    view.axes.fill(*outline.T, color="0.92", linewidth=0)
    view.axes.plot(*outline.T, color="k", linewidth=0.9)


def _port_face(figure: Figure, port: Port, block: Block) -> None:
    """One port's face, with the part's z upwards."""
    bottom, joint, top = block.face_z_mm
    normal = facing_axis(port)
    middle = port.centre_mm[1 - normal]
    half_mm = block.flange.side_mm / 2 if block.flange else top - port.b_mm / 2
    left = middle - half_mm
    right = middle + half_mm
    view = View(figure, _PORT_FACE, (left, right), (bottom, top))
    view.box((left, right), (bottom, joint), fill="0.92")
    view.box((left, right), (joint, top), fill="0.8")
    for lug, recess in zip(block.lugs, block.recesses, strict=True):
        is_on_the_face = np.isclose(lug.plan_mm[normal], port.centre_mm[normal]).any()
        if is_on_the_face and left < np.mean(lug.plan_mm[1 - normal]) < right:
            _lug_from_its_face(view, lug, recess, port, joint)
    view.box(_opening_mm(port), (0, port.b_mm), fill="w")
    if groove := block.groove:
        for outwards_mm in (0, groove.width_mm):
            edge = shapely.get_coordinates(groove.within(outwards_mm)) + np.array([middle, port.b_mm / 2])
            view.axes.plot(*edge.T, color="k", linewidth=0.6)
    if block.flange:
        diameters_mm = (block.flange.hole_mm, block.flange.tap_drill_mm)
        draw_flange_holes(view, block.flange, (middle, port.b_mm / 2), diameters_mm, edge=HIGH)
    view.dimension(X, _opening_mm(port), edge=0, away_mm=-3)
    view.dimension(Y, (0, port.b_mm), edge=right, away_mm=6, source=_opening_mm(port)[HIGH])
    view.dimension(Y, (bottom, joint), edge=right, away_mm=14)
    view.dimension(Y, (joint, top), edge=right, away_mm=14)
    view.datum("A", (left, joint), away_mm=(-19, 20))
    view.title("PORT FACE, all alike, with the lid on top")


def draw_body_sheet(figure: Figure, design: Design, block: Block) -> None:
    _plan(figure, part_of(design), block)
    _port_face(figure, min(design.ports, key=lambda port: port.normal), block)
    write_notes(figure, 197, body_notes(design, block))
    verdict = [textwrap.fill(line, 165) for line in results(design)]
    write_at(figure, (14, 13), verdict, va="bottom", fontsize=9.5, linespacing=1.4)


_BEYOND_THE_WALL_MM = 1.0  # at the far side from the lid screw, where the section is broken off
_SLOTTED_HEAD = (1.8, 0.65)  # its diameter and height, in the screw's diameters
_BOUGHT = "0.6"  # the grey of a part that is not cut through

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])  # of a hole, for its name
_TO_SIDES = 1 / np.linalg.norm(_SIDES, axis=1, keepdims=True)

_LID = Frame(12, 32, 268, 253)
_SECTION = Frame(282, 130, 126, 155)


class Cut(NamedTuple):
    """A section along y through `centre`, which steps aside in the metal to pass through `lid_screw` too."""

    name: str
    centre: Point
    air_mm: list[Point]  # the stretches of y that are in the pocket
    step_mm: float  # the y at which it steps
    far_end_mm: float
    lid_screw: Point
    tuning_hole: TappedHole | None

    @property
    def corners(self) -> list[Point]:
        x_mm = self.centre[X]
        return [(x_mm, self.far_end_mm), (x_mm, self.step_mm), (self.lid_screw[X], self.step_mm), self.lid_screw]


def cut_through(part: Part, block: Block) -> Cut:
    """The first cavity, at its screw if it has one."""
    cavity = part.layout.screws[0].owner if part.layout.screws else next(c for c in part.plan.cavities if c.resonates)
    box = part.boxes_mm[cavity]
    tuning_hole = block.tuning_holes[0] if block.tuning_holes else None
    x_mm, y_mm = tuning_hole.centre if tuning_hole else centres_mm(box).tolist()
    across = shapely.LineString([(x_mm, block.y_mm[LOW]), (x_mm, block.y_mm[HIGH])])
    pieces = shapely.get_parts(sharp_outline(part.pocket).intersection(across))
    air_mm = [(piece.bounds[1], piece.bounds[3]) for piece in pieces]
    low_mm, high_mm = next(stretch for stretch in air_mm if stretch[LOW] < y_mm < stretch[HIGH])
    half_hole_mm = block.screw.clearance_mm / 2
    beside = [screw for screw in block.screws if not low_mm - half_hole_mm < screw[Y] < high_mm + half_hole_mm]
    lid_screw = min(beside or block.screws, key=lambda screw: np.hypot(screw[X] - x_mm, screw[Y] - y_mm))
    if lid_screw[Y] < y_mm:
        step_mm = (low_mm + lid_screw[Y] + half_hole_mm) / 2
        far_end_mm = box[Y, HIGH] + _BEYOND_THE_WALL_MM
    else:
        step_mm = (high_mm + lid_screw[Y] - half_hole_mm) / 2
        far_end_mm = box[Y, LOW] - _BEYOND_THE_WALL_MM
    shown_mm = sorted((step_mm, far_end_mm))
    shown_air_mm = [(max(low, shown_mm[LOW]), min(high, shown_mm[HIGH])) for low, high in air_mm]
    shown_air_mm = [(low, high) for low, high in shown_air_mm if low < high]
    return Cut(cavity.name, (x_mm, y_mm), shown_air_mm, step_mm, float(far_end_mm), lid_screw, tuning_hole)


def _about(centre_mm: float, size_mm: float) -> Point:
    return centre_mm - size_mm / 2, centre_mm + size_mm / 2


def _seat_mm(view: View, y_mm: float, top_mm: float, seated: Seated) -> float:
    """Draws any counterbore, and gives the height of its floor."""
    if seated.sunk_mm:
        view.box(_about(y_mm, seated.counterbore_mm), (top_mm - seated.sunk_mm, top_mm), fill="w")
    return top_mm - seated.sunk_mm


def _lid_screw(view: View, block: Block, y_mm: float) -> None:
    screw = block.screw
    _, joint_mm, top_mm = block.z_mm
    view.box(_about(y_mm, screw.tap_drill_mm), (joint_mm - block.screw_hole.drill_mm, joint_mm), fill="w")
    view.box(_about(y_mm, screw.clearance_mm), (joint_mm, top_mm), fill="w")
    seat_mm = _seat_mm(view, y_mm, top_mm, block.seated)
    view.box(_about(y_mm, screw.diameter_mm), (seat_mm - block.seated.length_mm, seat_mm), fill=_BOUGHT)
    view.box(_about(y_mm, screw.head_mm), (seat_mm, seat_mm + screw.diameter_mm), fill=_BOUGHT)


def _tuning_screw(view: View, block: Block, hole: TappedHole, depth_mm: float) -> None:
    y_mm = hole.centre[Y]
    diameter_mm = hole.thread.diameter_mm
    _, joint_mm, top_mm = block.z_mm
    view.box(_about(y_mm, hole.clearance_mm), (joint_mm + hole.threaded_mm, top_mm), fill="w")
    seat_mm = _seat_mm(view, y_mm, top_mm, hole.seated)
    tip_mm = joint_mm - depth_mm
    head_mm = tip_mm + hole.seated.length_mm
    head_diameter_mm, head_height_mm = np.multiply(_SLOTTED_HEAD, diameter_mm)
    view.box(_about(y_mm, diameter_mm), (tip_mm, head_mm), fill=_BOUGHT)
    view.box(_about(y_mm, head_diameter_mm), (head_mm, head_mm + head_height_mm), fill=_BOUGHT)
    view.box(_about(y_mm, hole.thread.nut_mm), (seat_mm, seat_mm + nut_height_mm(hole.thread)), fill=_BOUGHT)
    beside_mm = y_mm + diameter_mm / 2
    view.dimension(Y, (joint_mm, joint_mm + hole.threaded_mm), view.x_mm[LOW], away_mm=-6, source=y_mm)
    view.dimension(Y, (tip_mm, joint_mm), view.x_mm[LOW], away_mm=-13, source=beside_mm)


def draw_section(figure: Figure, frame: Frame, part: Part, block: Block, cut: Cut) -> None:
    """The view's x and y are the part's y and z, so it is seen from +x."""
    bottom_mm, joint_mm, top_mm = block.z_mm
    screw_y_mm = cut.lid_screw[Y]
    near_end_mm = screw_y_mm + np.sign(screw_y_mm - cut.far_end_mm) * block.screw.head_mm
    low_mm, high_mm = sorted((near_end_mm, cut.far_end_mm))
    tallest_mm = top_mm + block.screw.diameter_mm
    if cut.tuning_hole:
        tallest_mm = max(tallest_mm, joint_mm + cut.tuning_hole.seated.length_mm + cut.tuning_hole.thread.diameter_mm)
    view = View(figure, frame, (low_mm, high_mm), (bottom_mm, tallest_mm))
    view.box(view.x_mm, (bottom_mm, joint_mm), fill="w", hatch="///")
    view.box(view.x_mm, (joint_mm, top_mm), fill="w", hatch="\\\\\\")
    for air_mm in cut.air_mm:
        view.box(air_mm, (0, joint_mm), fill="w")
    _lid_screw(view, block, screw_y_mm)
    if cut.tuning_hole:
        _tuning_screw(view, block, cut.tuning_hole, part.pocket.posts[0].depth_mm)
    view.dimension(Y, (0, joint_mm), high_mm, away_mm=6, source=cut.centre[Y])
    view.dimension(Y, (bottom_mm, joint_mm), high_mm, away_mm=14)
    view.dimension(Y, (joint_mm, top_mm), high_mm, away_mm=14)
    view.title(f"SECTION E-E through {cut.name}, assembled (detail)", rise_mm=8)


class _Named(NamedTuple):
    text: str
    centre: Point
    diameter_mm: float


def _name_holes(view: View, holes: Sequence[_Named]) -> None:
    """Each name stands on the side of its hole where it covers least of the other holes and names."""
    circles = shapely.union_all([shapely.Point(hole.centre).buffer(hole.diameter_mm / 2) for hole in holes])
    names = shapely.Polygon()
    for text, centre, diameter_mm in holes:
        half_mm = view.paper(1) * np.array([0.72 * len(text) + 0.2, 1.15])  # at the smallest size
        places = centre + _SIDES * (half_mm + diameter_mm / 2 * _TO_SIDES)
        boxes = shapely.box(*(places - half_mm).T, *(places + half_mm).T)
        on_names = shapely.area(shapely.intersection(boxes, names))
        on_holes = shapely.area(shapely.intersection(boxes, circles))
        best = int(np.argmin(np.round(10 * on_names + on_holes, 3)))
        names = names.union(boxes[best])
        view.label(places[best, X], places[best, Y], text, size=SMALLEST_LABEL)


def _holes(view: View, block: Block) -> None:
    """Draws the holes, each with its name in the tables."""
    named = []
    for hole in block.tuning_holes:
        widest_mm = max(hole.clearance_mm, hole.seated.counterbore_mm)
        view.hole(hole.centre, widest_mm)
        view.hole(hole.centre, hole.thread.tap_drill_mm)
        view.axes.plot(*hole.centre, "k+", markersize=7, markeredgewidth=0.5)
        named.append(_Named(hole.name.removesuffix(".screw"), hole.centre, widest_mm))
    for number, centre in enumerate(block.dowels, start=1):
        view.hole(centre, block.screw.dowel_mm, fill="k")
        named.append(_Named(f"D{number}", centre, block.screw.dowel_mm))
    screw_mm = max(block.screw.clearance_mm, block.seated.counterbore_mm)
    for number, centre in enumerate(block.screws, start=1):
        view.hole(centre, screw_mm)
        view.hole(centre, block.screw.clearance_mm)
        named.append(_Named(f"S{number}", centre, screw_mm))
    _name_holes(view, named)


def _cutting_line(view: View, block: Block, cut: Cut) -> None:
    """Draws the section's line out to both sides of the lid, where arrows show that it is seen from +x."""
    corners = np.array(cut.corners)
    first_side, last_side = (HIGH, LOW) if cut.lid_screw[Y] < cut.far_end_mm else (LOW, HIGH)
    beyond_mm = (block.y_mm[LOW] - view.paper(3), block.y_mm[HIGH] + view.paper(3))
    ends = [(corners[0, X], beyond_mm[first_side]), (corners[-1, X], beyond_mm[last_side])]
    line = np.vstack([ends[0], corners, ends[1]])
    view.axes.plot(*line.T, color="k", linewidth=0.5, linestyle="-.")
    arrow = {"arrowstyle": "-|>", "color": "k", "linewidth": 0.6, "shrinkB": 0}
    for x_mm, y_mm in ends:
        view.axes.annotate("E", (x_mm, y_mm), (x_mm + view.paper(8), y_mm), arrowprops=arrow, va="center", fontsize=9)


def _port_names(view: View, part: Part) -> None:
    """Each stands just outside its face."""
    for number, port in enumerate(part.ports, start=1):
        x, y, _ = np.array(port.centre_mm) + view.paper(3) * np.array(port.normal)
        view.label(x, y, f"PORT {number}", upright=facing_axis(port) == X)


def draw_lid_sheet(figure: Figure, part: Part, block: Block) -> None:
    cut = cut_through(part, block)
    view = View(figure, _LID, block.x_mm, block.y_mm)
    _outline(view, block, boss_style="-")
    draw_pocket(view.axes, part.pocket, fill=False, edgecolor="0.55", linewidth=0.4, linestyle=":")
    for recess in block.recesses:
        view.box(recess.x_mm, recess.y_mm, fill="none", linestyle="--")
    _holes(view, block)
    _cutting_line(view, block, cut)
    view.dimension(X, block.x_mm, edge=block.y_mm[HIGH], away_mm=8)
    view.dimension(Y, block.y_mm, edge=block.x_mm[HIGH], away_mm=8)
    _port_names(view, part)
    view.label(block.x_mm[LOW] + view.paper(20), block.y_mm[LOW] - view.paper(10), "X and Y are as on sheet 1", size=7)
    view.title("LID from above, with the body's pocket dotted", rise_mm=17)
    draw_section(figure, _SECTION, part, block, cut)
    write_notes(figure, 130, lid_notes(block, part.hardware))
