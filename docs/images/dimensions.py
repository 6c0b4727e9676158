"""Draws dimensions.png from a real layout, with its offsets made large enough to see.

python docs/images/dimensions.py
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import wgdesign
from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._design.result.design import part_of
from wgdesign.export._shop.sheet import draw_pocket

INK = "#003f6b"
SPEC = {"passbands_ghz": [[9.8, 10.2]], "order": 3, "zeros": [2.0], "return_loss_db": 20}
EXAGGERATED_MM = {"R1-R2.offset": 4.0, "R2.offset": -3.0, "R1-R2.thickness": 4.0, "corner.radius": 2.5}


def main() -> None:
    design = wgdesign.design(wgdesign.parse_spec(SPEC), tune=False).with_dimensions(EXAGGERATED_MM)
    part = part_of(design)
    boxes = {owner.name: box for owner, box in part.boxes_mm.items()}
    middles = {name: box.mean(axis=1) for name, box in boxes.items()}
    figure = Figure(figsize=(12, 5.6), layout="tight")
    axes = figure.add_subplot(aspect="equal", facecolor="0.88", xticks=[], yticks=[], xlabel="x", ylabel="y")
    draw_pocket(axes, part.pocket, facecolor="w", edgecolor="k", linewidth=1)

    def span(name: str, axis: int, ends_mm: tuple, at_mm: float, label_offset_mm: tuple) -> None:
        start, end = ((mm, at_mm) if axis == X else (at_mm, mm) for mm in ends_mm)
        axes.annotate("", start, end, arrowprops={"arrowstyle": "<->", "color": INK, "shrinkA": 0, "shrinkB": 0})
        label(name, np.mean([start, end], axis=0), label_offset_mm)

    def label(name: str, place_mm: np.ndarray, offset_mm: tuple) -> None:
        leader = {"arrowstyle": "-", "color": INK, "linewidth": 0.5} if np.hypot(*offset_mm) > 3 else None
        axes.annotate(
            name, place_mm, np.add(place_mm, offset_mm), ha="center", va="center", color=INK, arrowprops=leader
        )

    def centre_line(name: str, from_mm: float, to_mm: float) -> None:
        axes.plot([from_mm, to_mm], [middles[name][Y]] * 2, "-.", color="0.4", linewidth=0.6)

    for cavity in part.plan.cavities:
        corner_mm = (boxes[cavity.name][X, LOW] + 2, boxes[cavity.name][Y, HIGH] - 3.5)
        axes.text(*corner_mm, cavity.name, fontsize=13, weight="bold")
    first, iris, second = (boxes[name] for name in ("R1", "R1-R2", "R2"))
    span("R1.length", X, first[X], first[Y, LOW] + 3, (0, 1.3))
    span("R2.width", Y, second[Y], second[X, HIGH] - 5, (4, -15))
    span("R1-R2.thickness", X, iris[X], iris[Y, HIGH] + 1.5, (0, 8))
    span("P1-R1.width", Y, boxes["P1-R1"][Y], middles["P1-R1"][X], (0, -15))
    centre_line("R1", *first[X])
    centre_line("R1-R2", iris[X, LOW] - 4, iris[X, HIGH] + 4)
    centre_line("R2", *second[X])
    span("R1-R2.offset", Y, (middles["R1"][Y], middles["R1-R2"][Y]), iris[X, LOW] - 3, (-8, 13))
    span("R2.offset", Y, (middles["R1-R2"][Y], middles["R2"][Y]), iris[X, HIGH] + 3, (0, -17))
    guide, side_iris, pole = (boxes[name] for name in ("P1", "P1-Z1", "Z1"))
    span("P1.length", X, guide[X], guide[Y, LOW] + 3, (0, 1.3))
    span("P1-Z1.position", X, (middles["P1-Z1"][X], guide[X, HIGH]), guide[Y, HIGH] - 4, (0, -1.5))
    span("P1-Z1.width", X, side_iris[X], middles["P1-Z1"][Y], (-20, 2))
    span("Z1.length", Y, pole[Y], pole[X, HIGH] - 4, (13, 0))
    span("Z1.width", X, pole[X], pole[Y, LOW] + 4, (-1, 1.3))
    label("corner.radius", pole[:, HIGH] - 0.7, (12, 0))
    screw_mm = middles["Z1"] + (-2, 1.5)
    axes.add_artist(Circle(screw_mm, 1.2, color=INK))
    label("Z1.screw: its depth\nbelow the lid", screw_mm, (-21, 0))
    low_mm = part.pocket.rectangles_mm[..., LOW].min(axis=0) - (3, 7)
    high_mm = part.pocket.rectangles_mm[..., HIGH].max(axis=0) + 3
    axes.set(xlim=(low_mm[X], high_mm[X]), ylim=(low_mm[Y], high_mm[Y]))
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)


if __name__ == "__main__":
    main()
