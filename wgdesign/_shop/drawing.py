"""The shop drawing, on A3: views and notes on the first sheet, and coordinate tables on the next."""

import io
import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from wgdesign._common.wording import one_line
from wgdesign._design.design import Design, part_of
from wgdesign._design.statements import statements
from wgdesign._layout.outline import Point
from wgdesign._shop.block import Block
from wgdesign._shop.drawing_text import notes, table_lines
from wgdesign._shop.plan_view import draw_pocket, plain_text

_SHEET_MM = (420, 297)
_ENLARGED = (10, 5, 4, 3, 2.5, 2, 1.5, 1.25, 1)
_SCALES = (*_ENLARGED, *(1 / ratio for ratio in (1.25, 1.5, 2, 2.5, 3, 4, 5, 10, 20, 100)))
_LINES_PER_COLUMN = 64


class _View:
    """A view at a stated scale. It is drawn in the part's own mm; `paper` converts a distance on the sheet."""

    def __init__(self, figure: Figure, frame_mm: tuple[float, float, float, float], x_mm: Point, y_mm: Point) -> None:
        left, bottom, width, height = frame_mm
        fits = min((width - 44) / (x_mm[1] - x_mm[0]), (height - 40) / (y_mm[1] - y_mm[0]))
        self.scale = next((scale for scale in _SCALES if scale <= fits), fits)
        self.x_mm, self.y_mm = x_mm, y_mm
        self.axes: Axes = figure.add_axes(tuple(np.divide([left, bottom, width, height], _SHEET_MM * 2)))
        self.axes.set_axis_off()
        self.axes.set_xlim(sum(x_mm) / 2 - self.paper(width / 2), sum(x_mm) / 2 + self.paper(width / 2))
        self.axes.set_ylim(sum(y_mm) / 2 - self.paper(height / 2), sum(y_mm) / 2 + self.paper(height / 2))
        self.box(x_mm, y_mm, "0.92")

    def paper(self, mm: float) -> float:
        return mm / self.scale

    def box(self, x_mm: Point, y_mm: Point, fill: str) -> None:
        size = (x_mm[1] - x_mm[0], y_mm[1] - y_mm[0])
        self.axes.add_artist(Rectangle((x_mm[0], y_mm[0]), *size, facecolor=fill, edgecolor="k", linewidth=0.9))

    def hole(self, centre: Point, diameter_mm: float, fill: str = "w") -> None:
        self.axes.add_artist(Circle(centre, diameter_mm / 2, facecolor=fill, edgecolor="k", linewidth=0.6))

    def label(self, x: float, y: float, text: str, size: float = 8, upright: bool = False) -> None:
        self.axes.text(x, y, text, ha="center", va="center", fontsize=size, rotation=90 * upright)

    def title(self, text: str) -> None:
        ratio = f"{self.scale:g}:1" if self.scale >= 1 else f"1:{1 / self.scale:g}"
        self.label(sum(self.x_mm) / 2, self.y_mm[1] + self.paper(16), f"{text}, scale {ratio}", 10)

    def dimension(self, axis: int, ends: Point, edge: float, away_mm: float, source: float | None = None) -> None:
        """A dimension along `axis`, drawn `away_mm` of paper beyond `edge`, with extension lines from `source`."""

        def point(along: float, across: float) -> Point:
            return (across, along) if axis else (along, across)

        line = edge + self.paper(away_mm)
        for end in ends:
            start = point(end, edge if source is None else source)
            stop = point(end, line + self.paper(np.sign(away_mm)))
            self.axes.plot(*zip(start, stop, strict=True), color="k", linewidth=0.3)
        arrow = {"arrowstyle": "<|-|>", "color": "k", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 6}
        self.axes.annotate("", point(ends[0], line), point(ends[1], line), arrowprops=arrow)
        place = point(sum(ends) / 2, line + self.paper(2.4 * np.sign(away_mm)))
        self.label(*place, f"{ends[1] - ends[0]:.3f}".rstrip("0").rstrip("."), upright=bool(axis))

    def datum(self, letter: str, point: Point, away_mm: Point) -> None:
        place = (point[0] + self.paper(away_mm[0]), point[1] + self.paper(away_mm[1]))
        flag = {"arrowstyle": "-|>", "color": "k", "linewidth": 0.6, "shrinkB": 0}
        box = {"facecolor": "w", "linewidth": 0.6}
        self.axes.annotate(letter, point, place, arrowprops=flag, bbox=box, ha="center", va="center", fontsize=9)


def _plan(figure: Figure, design: Design, block: Block) -> None:
    view = _View(figure, (12, 32, 268, 253), block.x_mm, block.y_mm)
    (x0, x1), (y0, y1), plan = block.x_mm, block.y_mm, part_of(design).plan
    draw_pocket(view.axes, part_of(design).pocket, facecolor="w", edgecolor="k", linewidth=0.7)
    size = float(np.clip(0.25 * view.scale * design.spec.hardware.guide.a_mm, 4, 9))
    for cavity, box in zip(plan.cavities, part_of(design).pocket.rectangles_mm, strict=False):
        x_size, y_size = np.ptp(box, axis=1)
        # Blank lines leave the middle free for a screw's cross.
        name = f"\n{cavity.name}\n\n" if f"{cavity.name}.screw" in design.screws else cavity.name
        view.label(box[0].mean(), box[1].mean(), f"{name}\nX {x_size:.3f}\nY {y_size:.3f}", size)
    for tapped in block.tuning_holes:
        view.hole(tapped.centre, tapped.thread.diameter_mm)
        view.axes.plot(*tapped.centre, "k+", markersize=7, markeredgewidth=0.5)
    for centre in block.screws:
        view.hole(centre, block.screw.tap_drill_mm)
    for centre in block.dowels:
        view.hole(centre, block.screw.diameter_mm, "k")
    view.dimension(0, block.x_mm, y1, 6)
    view.dimension(1, block.y_mm, x1, 15)
    for port, edge, away_mm in zip(design.ports, block.x_mm, (-6, 6), strict=True):
        view.dimension(1, (y0, port.centre_mm[1] - port.a_mm / 2), edge, away_mm)
        view.dimension(1, (port.centre_mm[1] - port.a_mm / 2, port.centre_mm[1] + port.a_mm / 2), edge, away_mm)
    view.datum("B", (x0, y1 - view.paper(5)), (-12, 0))
    view.datum("C", ((x0 + x1) / 2, y0), (0, -10))
    view.label(x0 + view.paper(14), y0 - view.paper(5), "X = 0, Y = 0 at this corner", 7)
    view.title("BODY from above, lid removed")


def _port_face(figure: Figure, design: Design, block: Block) -> None:
    (_, y, _), _, a_mm, b_mm = design.ports[0]
    bottom, split, top = block.z_mm
    half_mm = max((top - bottom) / 2, 0.8 * a_mm, block.flange.side_mm / 2 if block.flange else 0)
    view = _View(figure, (282, 178, 126, 107), (y - half_mm, y + half_mm), (bottom, top))
    view.box(view.x_mm, (split, top), "0.8")
    view.box((y - a_mm / 2, y + a_mm / 2), (0, b_mm), "w")
    if flange := block.flange:
        holes = [hole for hole in block.flange_holes if hole.inward > 0]
        for hole in holes:
            view.hole(hole[1:3], flange.hole_mm)
            view.hole(hole[1:3], flange.tap_drill_mm)
        for ring in range(len(holes) // 4):
            first, last = holes[4 * ring], holes[4 * ring + 3]
            view.dimension(0, (first.y_mm, last.y_mm), top, 3 + 6 * ring, last.z_mm)
            view.dimension(1, (first.z_mm, last.z_mm), y - half_mm, -9 + 6 * ring, first.y_mm)
    view.dimension(0, (y - a_mm / 2, y + a_mm / 2), 0, -3)
    view.dimension(1, (0, b_mm), y + half_mm, 6, y + a_mm / 2)
    view.dimension(1, (bottom, split), y + half_mm, 14)
    view.dimension(1, (split, top), y + half_mm, 14)
    view.datum("A", (y - half_mm, split), (-17, 0))
    view.label(y, (split + top) / 2, "LID")
    view.label(y, bottom + view.paper(4), "BODY")
    view.title("PORT FACE, both ends (detail)")


def _sheet(design: Design, number: int, count: int) -> Figure:
    figure = Figure(figsize=(_SHEET_MM[0] / 25.4, _SHEET_MM[1] / 25.4))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, _SHEET_MM[0]), ylim=(0, _SHEET_MM[1]))
    axes.set_axis_off()
    for corner, size in (((10, 10), (400, 277)), ((282, 10), (128, 32))):
        axes.add_artist(Rectangle(corner, *size, fill=False, linewidth=1))
    name = one_line(design.spec.name)
    axes.text(
        285, 39, textwrap.fill(name, 40 if len(name) <= 80 else 70), va="top", fontsize=10 if len(name) <= 80 else 6
    )
    state = "simulated as stated on sheet 1" if design.verdict.met else "DOES NOT MEET ITS SPEC: DO NOT CUT"
    facts = f"{design.spec.hardware.guide.name} filter, {state}\n{design.spec.hardware.metal.description}\n"
    axes.text(285, 13, f"{facts}All dimensions in mm.  Sheet {number} of {count}, A3.", va="bottom", fontsize=8)
    return figure


def drawing_pdf(design: Design, block: Block) -> bytes:
    columns: list[list[str]] = [[]]
    for title, heading, *rows in table_lines(design, block):
        while rows:
            if len(columns[-1]) > _LINES_PER_COLUMN - min(len(rows), 6) - 2:
                columns.append([])
            fitting = _LINES_PER_COLUMN - len(columns[-1]) - 2
            columns[-1] += [title, heading, *rows[:fitting], ""]
            rows = rows[fitting:]
    pages = [columns[start : start + 2] for start in range(0, len(columns), 2)]
    # The standard PDF fonts need no embedding, which is half the work, but have only Western letters.
    western = all(ord(letter) < 256 for letter in design.spec.name)
    fonts: Any = {"pdf.use14corefonts": True} if western else {}
    stream = io.BytesIO()
    with plain_text(), matplotlib.rc_context(fonts), PdfPages(stream, metadata={"CreationDate": None}) as document:
        figure = _sheet(design, 1, len(pages) + 1)
        _plan(figure, design, block)
        _port_face(figure, design, block)
        wrapped = [
            textwrap.fill(f"{n}. {note}", 86, subsequent_indent="    ")
            for n, note in enumerate(notes(design, block), 1)
        ]
        figure.text(285 / 420, 174 / 297, "\n".join(["NOTES", *wrapped]), va="top", fontsize=7.5, linespacing=1.3)
        verdict = "\n".join(textwrap.fill(line, 150) for line in statements(design))
        figure.text(14 / 420, 13 / 297, verdict, va="bottom", fontsize=9.5, linespacing=1.4)
        document.savefig(figure)
        for number, page in enumerate(pages, start=2):
            figure = _sheet(design, number, len(pages) + 1)
            for left_mm, lines in zip((18, 232), page, strict=False):
                figure.text(left_mm / 420, 280 / 297, "\n".join(lines), va="top", family="monospace", fontsize=8.3)
            document.savefig(figure)
    return stream.getvalue()
