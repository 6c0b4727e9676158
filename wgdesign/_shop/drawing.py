"""The shop drawing, on A3: the body, then the lid and a section, and then the tables."""

from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from wgdesign._design.result.design import Design, part_of
from wgdesign._design.result.statements import shop_warning
from wgdesign._design.store.writing import revision
from wgdesign._shop.block import Block
from wgdesign._shop.body_sheet import draw_body_sheet
from wgdesign._shop.drawing_tables import table_lines
from wgdesign._shop.lid_sheet import draw_lid_sheet
from wgdesign._shop.sheet import new_sheet, pdf_of, write_at

_SHEETS_OF_VIEWS = 2
_LINES_PER_COLUMN = 64
_FEWEST_ROWS_TOGETHER = 6  # a table does not start at the foot of a column with fewer
_HEAD_LINES = 2  # a table's title and heading
_COLUMN_LEFTS_MM = (18, 222)


def _sheet(design: Design, number: int, count: int) -> Figure:
    hardware = design.spec.hardware
    facts = [
        f"{hardware.guide.name} {'diplexer' if design.spec.channel else 'filter'}, simulated as stated on sheet 1",
        hardware.metal.description,
        f"Revision {revision(design)}.  All dimensions in mm.  Sheet {number} of {count}, A3.",
    ]
    return new_sheet(design.spec.name, facts, shop_warning(design))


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
    count = _SHEETS_OF_VIEWS + len(table_sheets)
    body = _sheet(design, 1, count)
    draw_body_sheet(body, design, block)
    yield body
    lid = _sheet(design, 2, count)
    draw_lid_sheet(lid, part_of(design), block)
    yield lid
    for number, sheet_columns in enumerate(table_sheets, start=_SHEETS_OF_VIEWS + 1):
        figure = _sheet(design, number, count)
        for left_mm, lines in zip(_COLUMN_LEFTS_MM, sheet_columns, strict=False):
            write_at(figure, (left_mm, 280), lines, va="top", family="monospace", fontsize=8.3)
        yield figure


def drawing_pdf(design: Design, block: Block) -> bytes:
    return pdf_of(drawing_sheets(design, block), design.spec.name)
