"""An A3 sheet with its title block, and the views on it, each at a stated scale with its dimensions and datums."""

import io
import logging
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch, Rectangle, Wedge
from matplotlib.path import Path

from wgdesign._common.text import one_line
from wgdesign._common.units import HIGH, LOW, MM_PER_INCH, X, Y
from wgdesign._layout.outline import Edge, Point, outline, polyline
from wgdesign._spec.catalogue import Flange
from wgdesign.solver._pocket import Pocket

SHEET_WIDTH_MM, SHEET_HEIGHT_MM = 420, 297  # A3

_ENLARGEMENTS = (10, 5, 4, 3, 2.5, 2, 1.5, 1.25, 1)
_REDUCTIONS = (1.25, 1.5, 2, 2.5, 3, 4, 5, 10, 20, 100)
_SCALES = (*_ENLARGEMENTS, *(1 / ratio for ratio in _REDUCTIONS))
# These are in mm of paper.
_SPARE_WIDTH, _SPARE_HEIGHT = 44, 40  # of a frame, for the dimensions round the part
_FIGURE_RISE = 2.4
_FRAME_ROW, _FRAME_LETTER, _FRAME_PADDING = 5, 1.7, 3.5  # of a feature control frame


@contextmanager
def plain_text() -> Iterator[None]:
    """Dollar signs in a name stay dollar signs, and a letter that the font lacks is no cause for a warning."""
    settings: Any = {"text.parse_math": False, "text.usetex": False, "pdf.fonttype": 42}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        fonts = logging.getLogger("matplotlib.font_manager")
        level = fonts.level
        fonts.setLevel(logging.ERROR)
        try:
            yield
        finally:
            fonts.setLevel(level)


def draw_loops(axes: Axes, loops: Iterable[list[Edge]], **style: Any) -> PathPatch:
    closed = [Path([*points, points[0]], closed=True) for points in map(polyline, loops)]
    patch = PathPatch(Path.make_compound_path(*closed), **style)
    axes.add_artist(patch)
    return patch


def draw_pocket(axes: Axes, pocket: Pocket, **style: Any) -> PathPatch:
    return draw_loops(axes, outline(pocket), **style)


class Frame(NamedTuple):
    """A place on the sheet, in mm of paper."""

    left: float
    bottom: float
    width: float
    height: float


class View:
    """A view, drawn in the part's own mm. `paper` converts a distance on the sheet."""

    def __init__(self, figure: Figure, frame: Frame, x_mm: Point, y_mm: Point) -> None:
        self.x_mm = x_mm
        self.y_mm = y_mm
        fits_width = (frame.width - _SPARE_WIDTH) / (x_mm[HIGH] - x_mm[LOW])
        fits_height = (frame.height - _SPARE_HEIGHT) / (y_mm[HIGH] - y_mm[LOW])
        largest = min(fits_width, fits_height)
        self.scale = next((scale for scale in _SCALES if scale <= largest), largest)
        sheet = Frame(SHEET_WIDTH_MM, SHEET_HEIGHT_MM, SHEET_WIDTH_MM, SHEET_HEIGHT_MM)
        self.axes: Axes = figure.add_axes(tuple(np.divide(frame, sheet)))
        self.axes.set_axis_off()
        self.axes.set_xlim(self._centred(x_mm, frame.width))
        self.axes.set_ylim(self._centred(y_mm, frame.height))

    def _centred(self, extent_mm: Point, on_paper_mm: float) -> Point:
        middle_mm = sum(extent_mm) / 2
        return middle_mm - self.paper(on_paper_mm / 2), middle_mm + self.paper(on_paper_mm / 2)

    def paper(self, mm: float) -> float:
        return mm / self.scale

    def box(self, x_mm: Point, y_mm: Point, fill: str, **style: Any) -> None:
        corner = (x_mm[LOW], y_mm[LOW])
        size = (x_mm[HIGH] - x_mm[LOW], y_mm[HIGH] - y_mm[LOW])
        self.axes.add_artist(Rectangle(corner, *size, facecolor=fill, edgecolor="k", linewidth=0.9, **style))

    def hole(self, centre: Point, diameter_mm: float, fill: str = "w", **style: Any) -> None:
        self.axes.add_artist(Circle(centre, diameter_mm / 2, facecolor=fill, edgecolor="k", linewidth=0.6, **style))

    def label(self, x: float, y: float, text: str, size: float = 8, upright: bool = False) -> None:
        self.axes.text(x, y, text, ha="center", va="center", fontsize=size, rotation=90 if upright else 0)

    def title(self, text: str, rise_mm: float = 16) -> None:
        ratio = f"{self.scale:g}:1" if self.scale >= 1 else f"1:{1 / self.scale:g}"
        self.label(sum(self.x_mm) / 2, self.y_mm[HIGH] + self.paper(rise_mm), f"{text}, scale {ratio}", size=10)

    def dimension(self, axis: int, ends: Point, edge: float, away_mm: float, source: float | None = None) -> None:
        """A dimension along `axis`, drawn `away_mm` of paper beyond `edge`, with extension lines from `source`."""

        def point(along: float, across: float) -> Point:
            return (along, across) if axis == X else (across, along)

        outwards = np.sign(away_mm)
        line = edge + self.paper(away_mm)
        for end in ends:
            start = point(end, edge if source is None else source)
            stop = point(end, line + self.paper(1 * outwards))  # a little past its dimension line
            self.axes.plot([start[X], stop[X]], [start[Y], stop[Y]], color="k", linewidth=0.3)
        arrow = {"arrowstyle": "<|-|>", "color": "k", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 6}
        self.axes.annotate("", point(ends[LOW], line), point(ends[HIGH], line), arrowprops=arrow)
        size = f"{ends[HIGH] - ends[LOW]:.3f}".rstrip("0").rstrip(".")
        self.label(*point(sum(ends) / 2, line + self.paper(_FIGURE_RISE * outwards)), size, upright=axis == Y)

    def profile_frame(self, rows: Sequence[Sequence[str]], point: Point, corner: Point) -> None:
        """A control frame for the profile of a surface, from its top left `corner`, with a leader to `point`."""
        row_mm = self.paper(_FRAME_ROW)
        left, top = corner
        bottom = top - len(rows) * row_mm
        symbol_mm = 1.5 * row_mm
        self.box((left, left + symbol_mm), (bottom, top), fill="w")
        foot = (left + symbol_mm / 2, (bottom + top) / 2 - row_mm / 6)
        self.axes.add_artist(Wedge(foot, row_mm / 2.2, 0, 180, fill=False, linewidth=0.7))
        for number, cells in enumerate(rows):
            x = left + symbol_mm
            y = top - (number + 1) * row_mm
            for cell in cells:
                width_mm = self.paper(_FRAME_PADDING + _FRAME_LETTER * len(cell))
                self.box((x, x + width_mm), (y, y + row_mm), fill="w")
                self.label(x + width_mm / 2, y + row_mm / 2, cell)
                x += width_mm
        leader = {"arrowstyle": "-|>", "color": "k", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
        self.axes.annotate("", point, (left + symbol_mm / 2, top), arrowprops=leader)

    def datum(self, letter: str, point: Point, away_mm: Point) -> None:
        place = (point[X] + self.paper(away_mm[X]), point[Y] + self.paper(away_mm[Y]))
        flag = {"arrowstyle": "-|>", "color": "k", "linewidth": 0.6, "shrinkB": 0}
        box = {"facecolor": "w", "linewidth": 0.6}
        self.axes.annotate(letter, point, place, arrowprops=flag, bbox=box, ha="center", va="center", fontsize=9)


def draw_flange_holes(view: View, flange: Flange, centre: Point, diameters_mm: Sequence[float], edge: int) -> None:
    """Draws a flange's holes. The pitches of each four stand at the left and at the LOW or HIGH edge."""
    centres = [(centre[X] + across, centre[Y] + up) for across, up in flange.hole_centres_mm]
    for hole in centres:
        for diameter_mm in diameters_mm:
            view.hole(hole, diameter_mm)
    dowels = [(centre[X] + across, centre[Y] + up) for across, up in flange.dowel_centres_mm]
    for hole in dowels:
        view.hole(hole, flange.dowel_hole_mm, fill="k")
    if flange.own_holes_mm:  # a note lists them
        return
    outwards = 1 if edge == HIGH else -1
    for ring, holes in enumerate(np.reshape(centres + dowels, (-1, 2))[start : start + 4] for start in (0, 4)):
        if len(holes):
            away_mm = outwards * (3 + 6 * ring)
            x_mm, y_mm = ((own.min(), own.max()) for own in holes.T)
            is_cross = flange.bolt_circle_mm and not ring
            view.dimension(X, x_mm, view.y_mm[edge], away_mm, source=centre[Y] if is_cross else y_mm[edge])
            view.dimension(Y, y_mm, view.x_mm[LOW], away_mm=-9 + 6 * ring, source=centre[X] if is_cross else x_mm[LOW])


def centres_text(centres_mm: Iterable[Point]) -> str:
    return ", ".join(f"({across:zg},\N{NO-BREAK SPACE}{up:zg})" for across, up in centres_mm)


_BORDER = Frame(10, 10, 400, 277)
_TITLE_BLOCK = Frame(282, 20, 128, 30)
_BANNER = Frame(282, 50, 128, 11)
_SIGNATURES = {"Part number": 46, "Drawn": 22, "Date": 19, "Approved": 22, "Date ": 19}  # with their widths
_TEXT_LEFT_MM = 285  # of the title block and the notes
_MM_PER_POINT = MM_PER_INCH / 72
_NOTE_SPACING = 1.25
_NOTE_POINT_LETTERS = 735  # a line of notes holds this many letters over their size in points


def _outline(frame: Frame, **style: Any) -> Rectangle:
    return Rectangle((frame.left, frame.bottom), frame.width, frame.height, **style)


def _signatures(axes: Axes, part_number: str) -> None:
    """The title block's lowest row. All but the part number are left for the pen."""
    left_mm = _TITLE_BLOCK.left
    for heading, width_mm in _SIGNATURES.items():
        cell = Frame(left_mm, _BORDER.bottom, width_mm, _TITLE_BLOCK.bottom - _BORDER.bottom)
        axes.add_artist(_outline(cell, fill=False, linewidth=0.6))
        axes.text(left_mm + 1, _TITLE_BLOCK.bottom - 0.8, heading.strip(), va="top", fontsize=6)
        left_mm += width_mm
    line_length, font_size = (16, 10) if len(part_number) <= 16 else (22, 6.5)
    lines = textwrap.fill(one_line(part_number), line_length)
    axes.text(_TEXT_LEFT_MM - 1, 13.8, lines, va="center", fontsize=font_size, weight="bold", linespacing=1)


def new_sheet(name: str, part_number: str, facts: Sequence[str], warning: str | None = None) -> Figure:
    """A `warning` stands in white on black above the title block, where it survives a photocopier."""
    figure = Figure(figsize=(SHEET_WIDTH_MM / MM_PER_INCH, SHEET_HEIGHT_MM / MM_PER_INCH))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, SHEET_WIDTH_MM), ylim=(0, SHEET_HEIGHT_MM))
    axes.set_axis_off()
    for frame in (_BORDER, _TITLE_BLOCK):
        axes.add_artist(_outline(frame, fill=False, linewidth=1))
    _signatures(axes, part_number)
    name = one_line(name)
    line_length, font_size = (50, 10) if len(name) <= 100 else (70, 6)  # letters; a longer one is set smaller
    axes.text(_TEXT_LEFT_MM, 48, textwrap.fill(name, line_length), va="top", fontsize=font_size)
    axes.text(_TEXT_LEFT_MM, 22, "\n".join(facts), va="bottom", fontsize=8)
    if warning:
        axes.add_artist(_outline(_BANNER, color="k"))
        middle_mm = _BANNER.bottom + _BANNER.height / 2
        axes.text(_TEXT_LEFT_MM, middle_mm, textwrap.fill(warning, 58), va="center", color="w", size=10, weight="bold")
    return figure


def write_at(figure: Figure, place_mm: Point, lines: Sequence[str], **style: Any) -> None:
    figure.text(place_mm[X] / SHEET_WIDTH_MM, place_mm[Y] / SHEET_HEIGHT_MM, "\n".join(lines), **style)


def write_notes(figure: Figure, top_mm: float, notes: Iterable[str]) -> None:
    """Writes them as large as fits above the title block."""
    numbered = [f"{number}. {note}" for number, note in enumerate(notes, start=1)]
    room_mm = top_mm - _BANNER.bottom - _BANNER.height
    for size in np.arange(8.5, 5, -0.25):
        letters = int(_NOTE_POINT_LETTERS / size)
        lines = [line for note in numbered for line in textwrap.wrap(note, letters, subsequent_indent="    ")]
        if (len(lines) + 2) * size * _NOTE_SPACING * _MM_PER_POINT < room_mm:
            break
    for number, line in enumerate(["NOTES", *lines], start=1):  # one by one, or the PDF's fonts space them unevenly
        write_at(figure, (_TEXT_LEFT_MM, top_mm - number * size * _NOTE_SPACING * _MM_PER_POINT), [line], fontsize=size)


def pdf_of(sheets: Iterable[Figure], name: str) -> bytes:
    """A PDF of some sheets. Each figure should be made only when asked, so that it gets the fonts chosen here."""
    # The standard PDF fonts need no embedding, which is half the work, but have only the letters of Latin-1.
    is_latin = all(ord(letter) < 256 for letter in name)
    fonts: Any = {"pdf.use14corefonts": True} if is_latin else {}
    stream = io.BytesIO()
    with plain_text(), matplotlib.rc_context(fonts), PdfPages(stream, metadata={"CreationDate": None}) as document:
        for figure in sheets:
            document.savefig(figure)
    return stream.getvalue()
