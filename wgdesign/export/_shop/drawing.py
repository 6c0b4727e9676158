"""The shop drawing on A3, with the body, the lid and then the tables; and the plan view as DXF.

Coordinates run from the datums, not from the CAD origin.
"""

import io
import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import ezdxf
import numpy as np
from matplotlib.figure import Figure

from wgdesign._body.block import Block
from wgdesign._body.fasteners import lock_nut_name, tuning_screw_name
from wgdesign._common.units import X, rounded
from wgdesign._design.result.design import Design, part_of
from wgdesign._design.result.statements import shop_warning
from wgdesign._design.store.writing import revision
from wgdesign._layout.layout import Dimension, Kind
from wgdesign._layout.outline import Point, corners_of, outline
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Iris, Owner
from wgdesign.export._shop.sheet import new_sheet, pdf_of, write_at
from wgdesign.export._shop.views import draw_body_sheet, draw_lid_sheet
from wgdesign.solver._pocket import Pocket, spans_mm

_SHEETS_OF_VIEWS = 2
_LINES_PER_COLUMN = 56
_COLUMN_LEFTS_MM = (18, 222)

_QUARTER_TURN = math.tan(math.pi / 8)  # a polyline's bulge
_LAYER_COLOURS = {"POCKET": 5, "BLOCK": 7, "SCREWS": 3, "DOWELS": 1, "TUNING": 6, "LUGS": 2, "BOSSES": 4, "MOUNTING": 8}


def _as_size(dimension: Dimension) -> tuple[Owner | None, int]:
    """A dimension's owner, and the axis that it runs along."""
    owner = dimension.owner
    if isinstance(owner, Iris):
        return owner, owner.normal if dimension.kind == Kind.THICKNESS else owner.along
    length_axis = owner.axis if owner else X
    return owner, length_axis if dimension.kind == Kind.LENGTH else 1 - length_axis


def _wall_lines(part: Part, block: Block, critical: Collection[str]) -> list[str]:
    """A star marks each critical size."""
    starred = {_as_size(dimension) for dimension in part.layout.dimensions if dimension.name in critical}
    headings = ("X from", "X to", "Y from", "Y to", "X size", "Y size")
    lines = [
        "POCKET: each cavity, and each iris between two. Basic coordinates; see the profile on sheet 1",
        f"{'Name':<10}" + "".join(f"{heading:>11}" for heading in headings),
    ]
    for owner, box_mm in part.boxes_mm.items():
        walls_mm = rounded(box_mm - np.array(block.datum_mm)[:, None], 6)
        cells = [f"{mm:11.3f}" for mm in walls_mm.ravel()]
        for axis, size_mm in enumerate(spans_mm(box_mm)):
            star = "*" if (owner, axis) in starred else ""
            cells.append(f"{star + format(size_mm, '.3f'):>11}")
        lines.append(f"{owner.name:<10}" + "".join(cells))
    return lines


def _screw_lines(part: Part, block: Block) -> list[str]:
    lines = [
        "TUNING SCREWS, in the lid. Depth is from its underside; turns are from flush",
        f"{'Screw':<14}{'X':>9}{'Y':>9}  {'Thread':<10}{'Depth':>7}{'Turns':>7}{'Travel':>11}",
    ]
    for screw, hole in zip(part.layout.screws, block.tuning_holes, strict=True):
        x, y = np.subtract(hole.centre, block.datum_mm)
        depth_mm = part.size_mm(screw.depth)
        turns = depth_mm / hole.thread.pitch_mm
        travel = f"0 to {screw.deepest_mm:g}"
        lines.append(f"{hole.name:<14}{x:9.2f}{y:9.2f}  {hole.thread.name:<10}{depth_mm:7.2f}{turns:7.2f}{travel:>11}")
    return lines


def _parts_lines(block: Block) -> list[str]:
    screw = block.screw
    parts = [
        (1, "Body"),
        (1, "Lid"),
        (len(block.screws), f"Socket head screw ISO 4762 M{screw.diameter_mm:g} x {block.seated.length_mm:g}, A2-70"),
        (len(block.dowels), f"Dowel ISO 8734 {screw.dowel_mm:g} m6 x {screw.dowel_length_mm:g}, stainless"),
    ]
    for thread, holes in block.tuning_holes_by_thread.items():
        name = tuning_screw_name(thread, holes[0].seated.length_mm)
        parts.append((len(holes), f"Tuning screw {name}, slotted, brass; see sheet 2"))
        parts.append((len(holes), f"Lock nut {lock_nut_name(thread)}, brass"))
    return ["PARTS", f"{'Count':>5}  Item", *(f"{count:>5}  {item}" for count, item in parts)]


def _lug_lines(block: Block) -> list[str]:
    headings = ("X from", "X to", "Y from", "Y to", "Above A")
    lines = ["LUGS on the body, and their recesses in the lid", " " * 10 + "".join(f"{text:>11}" for text in headings)]
    for kind, boxes in (("Lug", block.lugs), ("Recess", block.recesses)):
        for number, box in enumerate(boxes, start=1):
            walls_mm = rounded(np.array([box.x_mm, box.y_mm]) - np.array(block.datum_mm)[:, None], 6)
            figures_mm = (*walls_mm.ravel(), box.top_mm - block.z_mm.joint)
            lines.append(f"{f'{kind} {number}':<10}" + "".join(f"{mm:11.2f}" for mm in figures_mm))
    return lines


def _hole_lines(block: Block) -> list[str]:
    mounting = block.mounting

    def rows(letter: str, kind: str, centres: Iterable[Point]) -> Iterator[str]:
        for number, centre in enumerate(centres, start=1):
            x, y = np.subtract(centre, block.datum_mm)
            yield f"{letter + str(number):<8}{x:11.2f}{y:11.2f}   {kind}"

    return [
        "HOLES as seen from above",
        f"{'Hole':<8}{'X':>11}{'Y':>11}   Kind",
        *rows("D", "dowel", block.dowels),
        *rows("S", f"M{block.screw.diameter_mm:g}", block.screws),
        *(rows("F", f"{mounting.thread.name}, in the body's underside", mounting.centres) if mounting else ()),
    ]


def _contour_lines(block: Block) -> list[str]:
    lines = [
        f"OUTLINE and BOSSES of body and lid, corner by corner. Inside corners have radius {block.radius_mm:g}",
        f"{'Corner':<12}{'X':>11}{'Y':>11}",
    ]
    shapes = {"Outline ": block.plan} | {f"Boss {number}.": own for number, own in enumerate(block.bosses, start=1)}
    for name, shape in shapes.items():
        corners_mm = rounded(corners_of(shape.exterior).points_mm - block.datum_mm, 6)
        lines += [f"{name + str(number):<12}{x:11.2f}{y:11.2f}" for number, (x, y) in enumerate(corners_mm, start=1)]
    return lines


def table_lines(design: Design, block: Block) -> list[list[str]]:
    """Each table as its title, its heading and its rows."""
    part = part_of(design)
    yields = design.verdict.yields
    tables = [_wall_lines(part, block, yields.critical if yields else ())]
    if block.tuning_holes:
        tables.append(_screw_lines(part, block))
    if block.bosses:
        tables.append(_contour_lines(block))
    if block.lugs:
        tables.append(_lug_lines(block))
    return [*tables, _parts_lines(block), _hole_lines(block)]


def _sheet(design: Design, block: Block, number: int, count: int) -> Figure:
    hardware = design.spec.hardware
    facts = [
        f"{hardware.guide.name} {'diplexer' if design.spec.channel else 'filter'}, simulated as stated on sheet 1",
        hardware.metal.description,
        f"{' x '.join(f'{size_mm:.1f}' for size_mm in block.size_mm)} overall.  Mass {design.verdict.mass_g:,.0f} g.",
        f"Revision {revision(design)}.  All dimensions in mm.  Sheet {number} of {count}, A3.",
    ]
    part_number = design.spec.part_number or f"WG-{revision(design)}"
    return new_sheet(design.spec.name, part_number, facts, shop_warning(design))


def _in_columns(tables: Sequence[Sequence[str]]) -> list[list[str]]:
    """A table that runs on into another column repeats its title and heading there."""
    columns: list[list[str]] = [[]]
    for title, heading, *rows in tables:
        while rows:
            room = _LINES_PER_COLUMN - len(columns[-1]) - 2  # less a table's title and heading
            if room < min(len(rows), 6):  # a table does not start at the foot of a column with fewer
                columns.append([])
                continue
            columns[-1] += [title, heading, *rows[:room], ""]
            rows = rows[room:]
    return columns


def drawing_sheets(design: Design, block: Block) -> Iterator[Figure]:
    columns = _in_columns(table_lines(design, block))
    per_sheet = len(_COLUMN_LEFTS_MM)
    table_sheets = [columns[start : start + per_sheet] for start in range(0, len(columns), per_sheet)]
    count = _SHEETS_OF_VIEWS + len(table_sheets)
    body = _sheet(design, block, 1, count)
    draw_body_sheet(body, design, block)
    yield body
    lid = _sheet(design, block, 2, count)
    draw_lid_sheet(lid, part_of(design), block)
    yield lid
    for number, sheet_columns in enumerate(table_sheets, start=_SHEETS_OF_VIEWS + 1):
        figure = _sheet(design, block, number, count)
        for left_mm, lines in zip(_COLUMN_LEFTS_MM, sheet_columns, strict=False):
            write_at(figure, (left_mm, 280), lines, va="top", family="monospace", fontsize=8.3)
        yield figure


def drawing_pdf(design: Design, block: Block) -> bytes:
    return pdf_of(drawing_sheets(design, block), design.spec.name)


def dxf_bytes(pocket: Pocket, block: Block) -> bytes:
    document = ezdxf.new("R2010", units=ezdxf.units.MM)
    for name, colour in _LAYER_COLOURS.items():
        document.layers.add(name, color=colour)
    space = document.modelspace()
    for layer, loops in {"POCKET": outline(pocket), "BLOCK": [block.edge], "BOSSES": block.boss_edges}.items():
        for loop in loops:
            points = [(*edge.start, _QUARTER_TURN if edge.centre else 0) for edge in loop]
            space.add_lwpolyline(points, format="xyb", close=True, dxfattribs={"layer": layer})
    if block.mounting:
        for centre in block.mounting.centres:
            space.add_circle(centre, block.mounting.thread.tap_drill_mm / 2, dxfattribs={"layer": "MOUNTING"})
    for centre in block.screws:
        space.add_circle(centre, block.screw.tap_drill_mm / 2, dxfattribs={"layer": "SCREWS"})
    for centre in block.dowels:
        space.add_circle(centre, block.screw.dowel_mm / 2, dxfattribs={"layer": "DOWELS"})
    for hole in block.tuning_holes:
        space.add_circle(hole.centre, hole.thread.tap_drill_mm / 2, dxfattribs={"layer": "TUNING"})
    for lug in block.lugs:
        space.add_lwpolyline(lug.plan.exterior.coords[:-1], close=True, dxfattribs={"layer": "LUGS"})
    text = io.StringIO()
    document.write(text)
    return text.getvalue().encode()
