"""Checks points of the stored calibration curves against openEMS. Takes a few minutes."""

import numpy as np

from wgdesign._common.messages import silent
from wgdesign.export import openems_model
from wgdesign.export._solvers.openems import find_python, run_script
from wgdesign.mapping import read_curves
from wgdesign.mapping._curve_files import iris_figures, iris_pocket

GUIDES_MM = (22.86, 22.86)
# At this frequency a cavity is square, so the side-wall curve's two guides are equal too.
SQUARE_GHZ = 9.27321
F_GHZ = np.linspace(SQUARE_GHZ - 0.5, SQUARE_GHZ + 2, 6)


def main() -> None:
    python = find_python()
    curves = read_curves()
    print("| Curve | GHz | Iris, mm | k or Qe | openEMS | Loading, mm | openEMS |\n|---|---|---|---|---|---|---|")
    for kind, thickness_mm, width_mm, index in (
        ("end_wall", 2.0, 9.0, 2),
        ("end_wall", 1.2, 12.0, 4),
        ("side_wall", 2.0, 6.0, 1),
        ("port", 2.0, 12.5, 2),
    ):
        script = openems_model(iris_pocket(GUIDES_MM, thickness_mm, width_mm), F_GHZ, duration_ns=2, name=kind)
        k, inverse_qe, loading_mm, _ = iris_figures(
            run_script(python, script, 1, silent).s[index], F_GHZ[index], GUIDES_MM
        )
        widths_mm, couplings = curves.curve(kind, F_GHZ[index], thickness_mm)
        ours = np.exp(np.interp(width_mm, widths_mm, np.log(couplings)))
        our_loading_mm, _ = curves.iris(kind, ours, F_GHZ[index], thickness_mm).loadings_mm
        theirs = 1 / inverse_qe if kind == "port" else k
        figures = f"{ours:.4g} | {theirs:.4g} | {our_loading_mm:.3f} | {loading_mm:.3f}"
        print(f"| {kind} | {F_GHZ[index]:.2f} | {width_mm:g} x {thickness_mm:g} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
