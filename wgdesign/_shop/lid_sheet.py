"""The drawing's second sheet: the lid from above, and a section of the assembled part."""

import numpy as np
from matplotlib.figure import Figure

from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._layout.part import Part, facing_axis
from wgdesign._shop.block import Block
from wgdesign._shop.drawing_notes import lid_notes
from wgdesign._shop.plan_view import draw_pocket
from wgdesign._shop.section import Cut, cut_through, draw_section
from wgdesign._shop.sheet import write_notes
from wgdesign._shop.view import Frame, View

_LID = Frame(12, 32, 268, 253)
_SECTION = Frame(282, 130, 126, 155)
_NOTES_TOP_MM = 130
_NAME_SIZE = 6


def _holes(view: View, block: Block) -> None:
    """Each with its name in the tables."""

    def name(centre: tuple[float, float], diameter_mm: float, text: str) -> None:
        view.label(centre[X], centre[Y] + diameter_mm / 2 + view.paper(1.6), text, _NAME_SIZE)

    screw_mm = max(block.screw.clearance_mm, block.seated.counterbore_mm)
    for number, centre in enumerate(block.screws, start=1):
        view.hole(centre, screw_mm)
        view.hole(centre, block.screw.clearance_mm)
        name(centre, screw_mm, f"S{number}")
    for number, centre in enumerate(block.dowels, start=1):
        view.hole(centre, block.screw.dowel_mm, fill="k")
        name(centre, block.screw.dowel_mm, f"D{number}")
    for hole in block.tuning_holes:
        widest_mm = max(hole.clearance_mm, hole.seated.counterbore_mm)
        view.hole(hole.centre, widest_mm)
        view.hole(hole.centre, hole.thread.tap_drill_mm)
        view.axes.plot(*hole.centre, "k+", markersize=7, markeredgewidth=0.5)
        name(hole.centre, widest_mm, hole.name.removesuffix(".screw"))


def _cutting_line(view: View, block: Block, cut: Cut) -> None:
    """Out to both sides of the lid, where arrows show that it is seen from +x."""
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
    view.box(block.x_mm, block.y_mm, fill="0.92")
    draw_pocket(view.axes, part.pocket, fill=False, edgecolor="0.55", linewidth=0.4, linestyle=":")
    for recess in block.recesses:
        view.box(recess.x_mm, recess.y_mm, fill="none", linestyle="--")
    _holes(view, block)
    _cutting_line(view, block, cut)
    view.dimension(X, block.x_mm, edge=block.y_mm[HIGH], away_mm=8)
    view.dimension(Y, block.y_mm, edge=block.x_mm[HIGH], away_mm=8)
    _port_names(view, part)
    view.label(block.x_mm[LOW] + view.paper(14), block.y_mm[LOW] - view.paper(8), "X = 0, Y = 0 at this corner", size=7)
    view.title("LID from above, with the body's pocket dotted", rise_mm=17)
    draw_section(figure, _SECTION, part, block, cut)
    write_notes(figure, _NOTES_TOP_MM, lid_notes(block))
