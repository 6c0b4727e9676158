"""The drawing's first sheet: the body from above, a port face, and the general notes."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._design.result.design import Design, part_of
from wgdesign._design.result.statements import results
from wgdesign._layout.outline import Point
from wgdesign._layout.part import Part, Port, facing_axis
from wgdesign.export._shop.block import Block
from wgdesign.export._shop.drawing_notes import PLACE_OF_POCKET_MM, body_notes, profile_mm
from wgdesign.export._shop.flange_holes import Lug
from wgdesign.export._shop.sheet import Frame, View, draw_flange_holes, draw_pocket, write_at, write_notes
from wgdesign.solver._pocket import centres_mm, spans_mm

_PLAN = Frame(12, 32, 268, 253)
_PORT_FACE = Frame(282, 182, 126, 103)
_NOTES_TOP_MM = 192


def _opening_mm(port: Port) -> Point:
    """Along its face."""
    middle_mm = port.centre_mm[1 - facing_axis(port)]
    return middle_mm - port.a_mm / 2, middle_mm + port.a_mm / 2


def _profile(view: View, part: Part) -> None:
    """It points at the wall of the last port guide."""
    if part.hardware.tolerance_mm:
        guide = part.plan.port_guides[-1]
        box_mm = part.boxes_mm[guide]
        wall = (box_mm[X].mean(), box_mm[Y, LOW]) if guide.axis == X else (box_mm[X, HIGH], box_mm[Y].mean())
        corner = (view.x_mm[HIGH] - view.paper(34), view.y_mm[LOW] - view.paper(6))
        rows = [[f"{PLACE_OF_POCKET_MM:g}", "A", "B", "C"], [f"{profile_mm(part.hardware.tolerance_mm):g}", "A"]]
        view.profile_frame(rows, wall, corner)


def _plan(figure: Figure, part: Part, block: Block) -> None:
    view = View(figure, _PLAN, block.x_mm, block.y_mm)
    view.box(block.x_mm, block.y_mm, fill="0.92")
    for lug in block.lugs:
        view.box(lug.x_mm, lug.y_mm, fill="0.8")
    draw_pocket(view.axes, part.pocket, facecolor="w", edgecolor="k", linewidth=0.7)
    font_size = float(np.clip(0.25 * view.scale * part.hardware.guide.a_mm, 4, 9))
    for cavity in part.plan.cavities:
        box_mm = part.boxes_mm[cavity]
        x_size, y_size = spans_mm(box_mm)
        x, y = centres_mm(box_mm)
        view.label(x, y, f"{cavity.name}\nX {x_size:.3f}\nY {y_size:.3f}", font_size)
    for centre in block.screws:
        view.hole(centre, block.screw.tap_drill_mm)
    for centre in block.dowels:
        view.hole(centre, block.screw.dowel_mm, fill="k")

    left, right = block.x_mm
    front, back = block.y_mm
    view.dimension(X, block.x_mm, edge=back, away_mm=6)
    view.dimension(Y, block.y_mm, edge=right, away_mm=15)
    for port in part.ports:
        normal = facing_axis(port)
        along = 1 - normal
        for ends_mm in ((block.datum_mm[along], _opening_mm(port)[LOW]), _opening_mm(port)):
            view.dimension(along, ends_mm, edge=port.centre_mm[normal], away_mm=6 * port.normal[normal])
    side_ports = [port for port in part.ports if facing_axis(port) == Y]
    view.datum("B", (left, back - view.paper(5)), away_mm=(-12, 0))
    beside_any_port_mm = max([(left + right) / 2, *(_opening_mm(port)[HIGH] + view.paper(8) for port in side_ports)])
    view.datum("C", (beside_any_port_mm, front), away_mm=(0, -10))
    view.label(
        left + view.paper(14), front - view.paper(13 if side_ports else 5), "X = 0, Y = 0 at this corner", size=7
    )
    _profile(view, part)
    view.title("BODY from above, lid removed")


def _lug_from_its_face(view: View, lug: Lug, recess: Lug, along: int, joint_mm: float) -> None:
    """It hides the line of the joint, as it is one piece with the body."""
    view.box(np.clip(recess.plan_mm[along], *view.x_mm).tolist(), (joint_mm, recess.top_mm), fill="w")
    left, right = np.clip(lug.plan_mm[along], *view.x_mm)
    below_joint_mm = joint_mm - view.paper(0.5)
    outline = np.array([(left, below_joint_mm), (left, lug.top_mm), (right, lug.top_mm), (right, below_joint_mm)])
    view.axes.fill(*outline.T, color="0.92", linewidth=0)
    view.axes.plot(*outline.T, color="k", linewidth=0.9)


def _port_face(figure: Figure, port: Port, block: Block) -> None:
    """One port's face, with the part's z upwards."""
    bottom, joint, top = block.z_mm
    normal = facing_axis(port)
    middle = port.centre_mm[1 - normal]
    half_mm = max((top - bottom) / 2, 0.8 * port.a_mm, block.flange.side_mm / 2 if block.flange else 0)
    left = middle - half_mm
    right = middle + half_mm
    view = View(figure, _PORT_FACE, (left, right), (bottom, top))
    view.box((left, right), (bottom, joint), fill="0.92")
    view.box((left, right), (joint, top), fill="0.8")
    for lug, recess in zip(block.lugs, block.recesses, strict=True):
        is_on_the_face = np.isclose(lug.plan_mm[normal], port.centre_mm[normal]).any()
        if is_on_the_face and left < np.mean(lug.plan_mm[1 - normal]) < right:
            _lug_from_its_face(view, lug, recess, 1 - normal, joint)
    view.box(_opening_mm(port), (0, port.b_mm), fill="w")
    if block.flange:
        diameters_mm = (block.flange.hole_mm, block.flange.tap_drill_mm)
        draw_flange_holes(view, block.flange, (middle, port.b_mm / 2), diameters_mm, edge=HIGH)
    view.dimension(X, _opening_mm(port), edge=0, away_mm=-3)
    view.dimension(Y, (0, port.b_mm), edge=right, away_mm=6, source=_opening_mm(port)[HIGH])
    view.dimension(Y, (bottom, joint), edge=right, away_mm=14)
    view.dimension(Y, (joint, top), edge=right, away_mm=14)
    view.datum("A", (left, joint), away_mm=(-17, 0))
    view.label(middle, (joint + top) / 2, "LID")
    view.label(middle, bottom + view.paper(4), "BODY")
    view.title("PORT FACE, all alike (detail)")


def draw_body_sheet(figure: Figure, design: Design, block: Block) -> None:
    _plan(figure, part_of(design), block)
    _port_face(figure, min(design.ports, key=lambda port: port.normal), block)
    write_notes(figure, _NOTES_TOP_MM, body_notes(design, block))
    verdict = [textwrap.fill(line, 165) for line in results(design)]
    write_at(figure, (14, 13), verdict, va="bottom", fontsize=9.5, linespacing=1.4)
