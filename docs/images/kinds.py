"""Draws kinds.png from real designs.

python docs/images/kinds.py
"""

import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import wgdesign
from wgdesign._common.units import X, Y
from wgdesign._design.result.design import part_of
from wgdesign.export._shop.sheet import draw_pocket

EXAMPLES = Path(__file__).parents[2] / "examples"
CORNER = {"port": [{"face": "-x"}, {"face": "+y", "at_mm": [75, 70]}]}
KINDS = {
    "A row with extracted poles": ("satcom_receive", {}),
    "Two passbands, with branches and screws": ("ku_two_bands", {}),
    "Two rows, from a coupling matrix": ("own_matrix", {"matrix": {"file": str(EXAMPLES / "own_matrix.csv")}}),
    "A notch": ("radar_notch", {}),
    "Round a corner, to given flanges": ("ku_transmit", CORNER),
    "A diplexer": ("radio_diplexer", {}),
}


def draw(axes, design: wgdesign.Design) -> None:
    spec, pocket = design.spec, design.pocket
    passbands_ghz = (spec.channel or [spec])[0].passbands_ghz
    is_notch = len(spec.stopband) < len(passbands_ghz) and not spec.channel
    f_ghz = float(np.mean(spec.stopband[0].ghz if is_notch else passbands_ghz[0]))
    fields = wgdesign.solver.solve_pocket(pocket, f_ghz).field(f_ghz)
    darkest = 1.2 * max(np.abs(own.ez).max() for own in fields)
    outline = draw_pocket(axes, pocket, facecolor="none", edgecolor="k", linewidth=0.8, zorder=3)
    for box_mm, own in zip(part_of(design).pocket.rectangles_mm, fields, strict=True):
        style = {"origin": "lower", "cmap": "Oranges", "vmin": 0, "vmax": darkest, "interpolation": "bilinear"}
        axes.imshow(np.abs(own.ez), extent=box_mm.ravel(), **style).set_clip_path(outline)
    for screw in design.screws.values():
        axes.add_artist(Circle(screw.position_mm, screw.diameter_mm / 2, color="#0072b2"))
    for axis, set_limits in ((X, axes.set_xlim), (Y, axes.set_ylim)):
        set_limits(pocket.rectangles_mm[:, axis].min() - 1, pocket.rectangles_mm[:, axis].max() + 1)


def main() -> None:
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    for axes, (title, (name, keys)) in zip(figure.subplots(2, 3).flat, KINDS.items(), strict=True):
        spec = wgdesign.parse_spec(tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")) | keys)
        draw(axes, wgdesign.design(spec))
        axes.set_anchor("N")
        axes.set_axis_off()
        axes.set_title(title, fontsize=12)
    figure.savefig(Path(__file__).with_name("kinds.png"), dpi=100)


if __name__ == "__main__":
    main()
