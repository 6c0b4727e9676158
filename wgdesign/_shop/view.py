"""One view on a drawing sheet, at a stated scale, with its dimensions and datums."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle, Wedge

from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._layout.outline import Point

SHEET_WIDTH_MM, SHEET_HEIGHT_MM = 420, 297  # A3

_ENLARGEMENTS = (10, 5, 4, 3, 2.5, 2, 1.5, 1.25, 1)
_REDUCTIONS = (1.25, 1.5, 2, 2.5, 3, 4, 5, 10, 20, 100)
_SCALES = (*_ENLARGEMENTS, *(1 / ratio for ratio in _REDUCTIONS))
# These are in mm of paper.
_SPARE_WIDTH, _SPARE_HEIGHT = 44, 40  # of a frame, for the dimensions round the part
_OVERSHOOT = 1  # of an extension line past its dimension line
_FIGURE_RISE = 2.4
_FRAME_ROW, _FRAME_LETTER, _FRAME_PADDING = 5, 1.7, 3.5  # of a feature control frame


class Frame(NamedTuple):
    """A place on the sheet, in mm of paper."""

    left: float
    bottom: float
    width: float
    height: float


class View:
    """It is drawn in the part's own mm; `paper` converts a distance on the sheet."""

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

    def hole(self, centre: Point, diameter_mm: float, fill: str = "w") -> None:
        self.axes.add_artist(Circle(centre, diameter_mm / 2, facecolor=fill, edgecolor="k", linewidth=0.6))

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
            stop = point(end, line + self.paper(_OVERSHOOT * outwards))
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
