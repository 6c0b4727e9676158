"""An A3 sheet with its border and title block, and a PDF of such sheets."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from wgdesign._common.text import one_line
from wgdesign._common.units import X, Y
from wgdesign._layout.outline import Point
from wgdesign._shop.plan_view import plain_text
from wgdesign._shop.view import SHEET_HEIGHT_MM, SHEET_WIDTH_MM, Frame

_SHORT_NAME = 80  # letters; a longer one is set smaller
_MM_PER_INCH = 25.4
_BORDER = Frame(10, 10, 400, 277)
_TITLE_BLOCK = Frame(282, 10, 128, 32)
_BANNER = Frame(282, 42, 128, 12)
_TEXT_LEFT_MM = 285  # of the title block and the notes


def _outline(frame: Frame, **style: Any) -> Rectangle:
    return Rectangle((frame.left, frame.bottom), frame.width, frame.height, **style)


def new_sheet(name: str, facts: Sequence[str], warning: str | None = None) -> Figure:
    """A `warning` stands in white on black above the title block, where it survives a photocopier."""
    figure = Figure(figsize=(SHEET_WIDTH_MM / _MM_PER_INCH, SHEET_HEIGHT_MM / _MM_PER_INCH))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, SHEET_WIDTH_MM), ylim=(0, SHEET_HEIGHT_MM))
    axes.set_axis_off()
    for frame in (_BORDER, _TITLE_BLOCK):
        axes.add_artist(_outline(frame, fill=False, linewidth=1))
    name = one_line(name)
    line_length, font_size = (40, 10) if len(name) <= _SHORT_NAME else (70, 6)
    axes.text(_TEXT_LEFT_MM, 39, textwrap.fill(name, line_length), va="top", fontsize=font_size)
    axes.text(_TEXT_LEFT_MM, 13, "\n".join(facts), va="bottom", fontsize=8)
    if warning:
        axes.add_artist(_outline(_BANNER, color="k"))
        middle_mm = _BANNER.bottom + _BANNER.height / 2
        axes.text(_TEXT_LEFT_MM, middle_mm, textwrap.fill(warning, 58), va="center", color="w", size=10, weight="bold")
    return figure


def write_at(figure: Figure, place_mm: Point, lines: Sequence[str], **style: Any) -> None:
    figure.text(place_mm[X] / SHEET_WIDTH_MM, place_mm[Y] / SHEET_HEIGHT_MM, "\n".join(lines), **style)


def write_notes(figure: Figure, top_mm: float, notes: Iterable[str]) -> None:
    numbered = [f"{number}. {note}" for number, note in enumerate(notes, start=1)]
    wrapped = [textwrap.fill(note, 86, subsequent_indent="    ") for note in numbered]
    write_at(figure, (_TEXT_LEFT_MM, top_mm), ["NOTES", *wrapped], va="top", fontsize=8.5, linespacing=1.3)


def pdf_of(sheets: Iterable[Figure], name: str) -> bytes:
    """`sheets` should make each figure only when asked, so that it gets the fonts which are chosen here."""
    # The standard PDF fonts need no embedding, which is half the work, but have only the letters of Latin-1.
    is_latin = all(ord(letter) < 256 for letter in name)
    fonts: Any = {"pdf.use14corefonts": True} if is_latin else {}
    stream = io.BytesIO()
    with plain_text(), matplotlib.rc_context(fonts), PdfPages(stream, metadata={"CreationDate": None}) as document:
        for figure in sheets:
            document.savefig(figure)
    return stream.getvalue()
