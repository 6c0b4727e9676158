"""Computes calibration curves from the full-wave S-parameters of single irises.

An iris between two guides is an inverter K with a short extra line on each side, the loading:
|S21| = 2K / (1 + K^2), and arg S11 = pi - 2 beta loading. A half-wave cavity has the slope
b = (pi/2) (k/beta)^2, so k = K / sqrt(b1 b2) and Qe = b / K^2.
"""

import numpy as np

from wgdesign._common.progress import Progress, silent
from wgdesign._common.units import Array, phase_constant, wavenumber
from wgdesign._common.version import VERSION
from wgdesign._mapping.curve_files import curve_text
from wgdesign._mapping.curves import KINDS, CurveFamily
from wgdesign._solver.form import Resolution
from wgdesign._solver.pocket import Pocket, Wall
from wgdesign._solver.solution import FINE, STANDARD, solve
from wgdesign._spec.catalogue import WR90_A_MM, Guide

_FREQUENCIES_GHZ = (7.6, 7.9, 8.3, 8.8, 9.4, 10.1, 10.9, 11.8, 12.8)
_THICKNESSES_MM = (0.25, 0.5, 1.0, 2.0, 3.0, 4.5, 6.0, 8.0)
_WIDTH_FRACTIONS = np.r_[0.06, 0.08, 0.11, np.arange(0.15, 0.91, 0.05)]
_GEOMETRY = {
    "end_wall": "a centred, full-height, sharp-edged iris between the end walls of two TE101 cavities a wide",
    "side_wall": "the same iris from the middle of a TE101 cavity's side wall to another's end wall; both a wide",
    "port": "the same iris between a matched guide and the end wall of a TE101 cavity, both a wide",
}


def iris_pocket(widths_mm: tuple[float, float], thickness_mm: float, opening_mm: float) -> Pocket:
    """One centred iris between two guides, each as long as it is wide."""
    first, second = widths_mm
    ends = [(-first, 0), (0, thickness_mm), (thickness_mm, thickness_mm + second)]
    boxes = [[x, (-size / 2, size / 2)] for x, size in zip(ends, (first, opening_mm, second), strict=True)]
    return Pocket(np.array(boxes, float), (Wall(0, 0, 0), Wall(2, 0, 1)), 0.0, first / 2)


def iris_figures(s: Array, f_ghz: float, widths_mm: tuple[float, float]) -> tuple[float, float, float, float]:
    """(k, 1/Qe, and the loading on each side in mm) from the S-parameters of an `iris_pocket`."""
    beta = phase_constant(f_ghz, widths_mm)
    slopes = np.pi / 2 * (wavenumber(f_ghz) / beta) ** 2
    inverter = abs(s[1, 0]) / (1 + abs(s[0, 0]))
    phases = -np.angle(-np.diag(s) * np.exp(2j * beta * np.array(widths_mm)))
    first, second = ((phases + 0.5) % (2 * np.pi) - 0.5) / (2 * beta)
    return inverter / np.sqrt(slopes.prod()), inverter**2 / slopes[1], first, second


def guide_widths_mm(kind: str, f_ghz: float, a_mm: float = WR90_A_MM) -> tuple[float, float]:
    """Seen through its side wall, a cavity is a guide as wide as the cavity is long: half a guide wavelength."""
    return (float(np.pi / phase_constant(f_ghz, a_mm)) if kind == "side_wall" else a_mm), a_mm


def solve_iris(
    kind: str, f_ghz: float, thickness_mm: float, width_mm: float, resolution: Resolution = STANDARD
) -> Array:
    """One row of a WR-90 curve."""
    widths_mm = guide_widths_mm(kind, f_ghz)
    s = solve(iris_pocket(widths_mm, thickness_mm, width_mm), f_ghz, resolution).response.s(f_ghz)[0]
    k, inverse_qe, *loading_mm = iris_figures(s, f_ghz, widths_mm)
    return np.array([f_ghz, thickness_mm, width_mm, inverse_qe if kind == "port" else k, *loading_mm])


def _family(kind: str, progress: Progress) -> CurveFamily:
    rows = []
    for f_ghz in _FREQUENCIES_GHZ:
        progress(f"{kind} curves at {f_ghz:g} GHz")
        widths_mm = (_WIDTH_FRACTIONS * min(guide_widths_mm(kind, f_ghz))).round(3)
        rows += [solve_iris(kind, f_ghz, thickness, width) for thickness in _THICKNESSES_MM for width in widths_mm]
    return CurveFamily(kind, WR90_A_MM, np.array(rows))


def interpolation_error(kind: str, family: CurveFamily, count: int = 40) -> tuple[float, float]:
    """The worst relative coupling error and loading error in mm, against finer solves at seeded points off the grid."""
    rng, errors = np.random.default_rng(0), []
    for f_ghz, thickness_mm, fraction in rng.uniform((8.2, 0.5, 0.15), (12.4, 6.0, 0.8), (count, 3)):
        width_mm = fraction * min(guide_widths_mm(kind, f_ghz))
        row, curve = solve_iris(kind, f_ghz, thickness_mm, width_mm, FINE), family.at(f_ghz, thickness_mm)
        errors.append((curve.coupling_at(width_mm) / row[3] - 1, curve.loading_at(width_mm, 0) - row[4]))
    coupling, loading_mm = np.abs(errors).max(axis=0)
    return float(coupling), float(loading_mm)


def calibration_files(guide: Guide, progress: Progress = silent) -> dict[str, str]:
    """File name to text, for each kind of iris."""
    texts = {}
    for kind in KINDS:
        family = _family(kind, progress)
        coupling, loading_mm = interpolation_error(kind, family)
        provenance = {
            "guide": guide.name,
            "medium": "vacuum",
            "geometry": _GEOMETRY[kind],
            "method": f"wgdesign {VERSION}, Galerkin solution of one iris with perfect walls, read as an inverter",
            "error": f"{100 * coupling:.2f} % in coupling and {loading_mm * guide.scale:.4f} mm in loading, the worst "
            "of 40 points off the grid against a finer solve",
        }
        texts[f"{kind}.csv"] = curve_text(kind, family.scaled_to(guide.a_mm), provenance)
    return texts
