"""The shop drawing, on A3: views and notes on the first sheet, and coordinate tables on the next."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._design.design import Design, part_of
from wgdesign._design.statements import shop_warning, statements
from wgdesign._layout.outline import Point
from wgdesign._part.part import Part, Port
from wgdesign._shop.block import Block, FlangeHole
from wgdesign._shop.drawing_text import notes, table_lines
from wgdesign._shop.plan_view import cavity_heading, draw_pocket
from wgdesign._shop.sheet import new_sheet, pdf_of, write_at, write_notes
from wgdesign._shop.view import Frame, View
from wgdesign._solver.pocket import centres_mm, spans_mm
from wgdesign._spec.catalogue import Flange

_LINES_PER_COLUMN = 64
_FEWEST_ROWS_TOGETHER = 6  # a table does not start at the foot of a column with fewer
_HEAD_LINES = 2  # a table's title and heading
_PLAN = Frame(12, 32, 268, 253)
_PORT_FACE = Frame(282, 178, 126, 107)
_NOTES_TOP_MM = 174
_COLUMN_LEFTS_MM = (18, 232)


def _opening_mm(port: Port) -> Point:
    """Along y."""
    return port.centre_mm[Y] - port.a_mm / 2, port.centre_mm[Y] + port.a_mm / 2


def _plan(figure: Figure, part: Part, block: Block) -> None:
    view = View(figure, _PLAN, block.x_mm, block.y_mm)
    draw_pocket(view.axes, part.pocket, facecolor="w", edgecolor="k", linewidth=0.7)
    font_size = float(np.clip(0.25 * view.scale * part.hardware.guide.a_mm, 4, 9))
    for cavity in part.plan.cavities:
        box_mm = part.boxes_mm[cavity]
        x_size, y_size = spans_mm(box_mm)
        x, y = centres_mm(box_mm)
        view.label(x, y, f"{cavity_heading(part, cavity)}\nX {x_size:.3f}\nY {y_size:.3f}", font_size)
    for tapped in block.tuning_holes:
        view.hole(tapped.centre, tapped.thread.diameter_mm)
        view.axes.plot(*tapped.centre, "k+", markersize=7, markeredgewidth=0.5)
    for centre in block.screws:
        view.hole(centre, block.screw.tap_drill_mm)
    for centre in block.dowels:
        view.hole(centre, block.screw.diameter_mm, fill="k")

    left, right = block.x_mm
    front, back = block.y_mm
    view.dimension(X, block.x_mm, edge=back, away_mm=6)
    view.dimension(Y, block.y_mm, edge=right, away_mm=15)
    for port in part.ports:
        outwards = port.normal[X]
        face = right if outwards > 0 else left
        view.dimension(Y, (front, _opening_mm(port)[LOW]), edge=face, away_mm=6 * outwards)
        view.dimension(Y, _opening_mm(port), edge=face, away_mm=6 * outwards)
    view.datum("B", (left, back - view.paper(5)), away_mm=(-12, 0))
    view.datum("C", ((left + right) / 2, front), away_mm=(0, -10))
    view.label(left + view.paper(14), front - view.paper(5), "X = 0, Y = 0 at this corner", size=7)
    view.title("BODY from above, lid removed")


def _flange_pattern(view: View, flange: Flange, holes: Sequence[FlangeHole]) -> None:
    """The holes come in fours, each the corners of a rectangle whose pitches are dimensioned."""
    for hole in holes:
        view.hole((hole.y_mm, hole.z_mm), flange.hole_mm)
        view.hole((hole.y_mm, hole.z_mm), flange.tap_drill_mm)
    for ring in range(len(holes) // 4):
        first = holes[4 * ring]
        opposite = holes[4 * ring + 3]
        view.dimension(X, (first.y_mm, opposite.y_mm), view.y_mm[HIGH], away_mm=3 + 6 * ring, source=opposite.z_mm)
        view.dimension(Y, (first.z_mm, opposite.z_mm), view.x_mm[LOW], away_mm=-9 + 6 * ring, source=first.y_mm)


def _port_face(figure: Figure, port: Port, block: Block) -> None:
    """Seen along x, so that the view's x and y are the part's y and z."""
    bottom, joint, top = block.z_mm
    middle = port.centre_mm[Y]
    half_mm = max((top - bottom) / 2, 0.8 * port.a_mm, block.flange.side_mm / 2 if block.flange else 0)
    left = middle - half_mm
    right = middle + half_mm
    view = View(figure, _PORT_FACE, (left, right), (bottom, top))
    view.box((left, right), (joint, top), fill="0.8")
    view.box(_opening_mm(port), (0, port.b_mm), fill="w")
    if block.flange:
        _flange_pattern(view, block.flange, [hole for hole in block.flange_holes if hole.inward > 0])
    view.dimension(X, _opening_mm(port), edge=0, away_mm=-3)
    view.dimension(Y, (0, port.b_mm), edge=right, away_mm=6, source=_opening_mm(port)[HIGH])
    view.dimension(Y, (bottom, joint), edge=right, away_mm=14)
    view.dimension(Y, (joint, top), edge=right, away_mm=14)
    view.datum("A", (left, joint), away_mm=(-17, 0))
    view.label(middle, (joint + top) / 2, "LID")
    view.label(middle, bottom + view.paper(4), "BODY")
    view.title("PORT FACE, both ends (detail)")


def _sheet(design: Design, number: int, count: int) -> Figure:
    hardware = design.spec.hardware
    facts = [
        f"{hardware.guide.name} filter, simulated as stated on sheet 1",
        hardware.metal.description,
        f"All dimensions in mm.  Sheet {number} of {count}, A3.",
    ]
    return new_sheet(design.spec.name, facts, shop_warning(design))


def _first_sheet(design: Design, block: Block, count: int) -> Figure:
    figure = _sheet(design, 1, count)
    _plan(figure, part_of(design), block)
    _port_face(figure, design.ports[0], block)
    write_notes(figure, _NOTES_TOP_MM, notes(design, block))
    verdict = [textwrap.fill(line, 150) for line in statements(design)]
    write_at(figure, (14, 13), verdict, va="bottom", fontsize=9.5, linespacing=1.4)
    return figure


def _in_columns(tables: Sequence[Sequence[str]]) -> list[list[str]]:
    """A table that runs on into another column repeats its title and heading there."""
    columns: list[list[str]] = [[]]
    for title, heading, *rows in tables:
        while rows:
            room = _LINES_PER_COLUMN - len(columns[-1]) - _HEAD_LINES
            if room < min(len(rows), _FEWEST_ROWS_TOGETHER):
                columns.append([])
                continue
            columns[-1] += [title, heading, *rows[:room], ""]
            rows = rows[room:]
    return columns


def drawing_sheets(design: Design, block: Block) -> Iterator[Figure]:
    columns = _in_columns(table_lines(design, block))
    per_sheet = len(_COLUMN_LEFTS_MM)
    table_sheets = [columns[start : start + per_sheet] for start in range(0, len(columns), per_sheet)]
    count = 1 + len(table_sheets)
    yield _first_sheet(design, block, count)
    for number, sheet_columns in enumerate(table_sheets, start=2):
        figure = _sheet(design, number, count)
        for left_mm, lines in zip(_COLUMN_LEFTS_MM, sheet_columns, strict=False):
            write_at(figure, (left_mm, 280), lines, va="top", family="monospace", fontsize=8.3)
        yield figure


def drawing_pdf(design: Design, block: Block) -> bytes:
    return pdf_of(drawing_sheets(design, block), design.spec.name)
