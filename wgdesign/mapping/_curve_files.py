"""The files of calibration curves: their text format (docs/calibration.md), and computing them from single irises.

An iris between two guides is an inverter K with a short extra line on each side, the loading:
|S21| = 2K / (1 + K^2), and arg S11 = pi - 2 beta loading. A half-wave cavity has the slope
b = (pi/2) (k/beta)^2, so k = K / sqrt(b1 b2) and Qe = b / K^2.
"""

import math
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wgdesign._common.files import numbered_lines, packaged_text, read_text
from wgdesign._common.messages import InputError, Progress, naming, silent
from wgdesign._common.text import SPREADSHEET_ERROR, cells, number, separator
from wgdesign._common.units import HIGH, LOW, Array, Medium, X, half_wave_slope, phase_constant
from wgdesign._common.version import VERSION
from wgdesign._spec.catalogue import WR90_A_MM, Guide
from wgdesign.mapping._curves import COUPLING, FREQUENCY, LOADINGS, THICKNESS, CurveFamily, CurveKind, Curves
from wgdesign.solver._pocket import Pocket, Wall
from wgdesign.solver._rectangle import Resolution
from wgdesign.solver._solution import FINE, STANDARD, solve

FORMAT_VERSION = 1
_AXES = ("frequency_ghz", "thickness_mm", "width_mm")
COLUMNS: dict[str, tuple[str, ...]] = {
    CurveKind.END_WALL: (*_AXES, "k", "loading_mm"),
    CurveKind.SIDE_WALL: (*_AXES, "k", "side_loading_mm", "end_loading_mm"),
    CurveKind.PORT: (*_AXES, "qe", "loading_mm"),
}

_FREQUENCIES_GHZ = (7.6, 7.9, 8.3, 8.8, 9.4, 10.1, 10.9, 11.8, 12.8)
_THICKNESSES_MM = (0.25, 0.5, 1.0, 2.0, 3.0, 4.5, 6.0, 8.0)
_WIDTH_FRACTIONS = np.array([0.06, 0.08, 0.11, *np.arange(0.15, 0.91, 0.05)])  # of the narrower guide
_GEOMETRY = {
    "end_wall": "a centred, full-height, sharp-edged iris between the end walls of two TE101 cavities a wide",
    "side_wall": "the same iris from the middle of a TE101 cavity's side wall to another's end wall; both a wide",
    "port": "the same iris between a matched guide and the end wall of a TE101 cavity, both a wide",
}
_CHECKED_FROM = (8.2, 0.5, 0.15)  # frequency, thickness and width fraction: the range that designs use
_CHECKED_TO = (12.4, 6.0, 0.8)
_CHECKED_POINTS = 40
_MOST_NEGATIVE_RAD = 0.5  # a loading is positive, but may come out just below zero; that must not wrap round


def curve_text(kind: str, family: CurveFamily, provenance: Mapping[str, str]) -> str:
    rows = family.rows[:, : len(COLUMNS[kind])].copy()
    if kind == CurveKind.PORT:
        rows[:, COUPLING] = 1 / rows[:, COUPLING]
    notes = {"format_version": FORMAT_VERSION, "a_mm": f"{family.a_mm:g}", **provenance}
    lines = [f"# {key}: {value}" for key, value in notes.items()]
    lines.append(",".join(COLUMNS[kind]))
    lines += [",".join(f"{value:.6g}" for value in row) for row in rows]
    return "\n".join(lines) + "\n"


def _guide_width_mm(text: str, source: str) -> float:
    notes = dict(re.findall(r'^\s*"?#\s*(format_version|a_mm)\s*[:=]\s*(\d+(?:[.,]\d+)?)', text.lower(), re.MULTILINE))
    if number(notes.get("format_version", "1")) != FORMAT_VERSION:
        raise InputError(f"{source}: format_version: this release reads version {FORMAT_VERSION}; upgrade wgdesign")
    a_mm = number(notes.get("a_mm", ""))
    if not a_mm:
        raise InputError(f"{source}: the guide's width is missing; add a line such as '# a_mm: 22.86'")
    return a_mm


def _medium(text: str, source: str) -> Medium:
    """A file that does not name its medium is for vacuum."""
    note = re.search(r'^\s*"?#\s*medium\s*[:=]\s*(\w*)', text.lower(), re.MULTILINE)
    if note is None:
        return Medium.VACUUM
    if note[1] not in list(Medium):
        raise InputError(f"{source}: medium: {note[1]!r} is not known; use air or vacuum")
    return Medium(note[1])


def _is_content(line: str) -> bool:
    """Whether a line is neither blank nor a note. A spreadsheet's #DIV/0! only looks like one."""
    is_note = line.lstrip(' "').startswith("#") and not SPREADSHEET_ERROR.match(line)
    return bool(line.strip(' ,;\t"')) and not is_note


def _row(kind: str, names: list[str], row_cells: list[str]) -> list[float]:
    if len(row_cells) > len(names):
        raise InputError(f"{len(row_cells)} values, but the heading has {len(names)} columns")
    cell_of = dict(zip(names, row_cells, strict=False))
    row = []
    for name in COLUMNS[kind]:
        cell = cell_of.get(name, "")
        value = number(cell)
        if value is None or not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number, not {cell!r}")
        row.append(1 / value if name == "qe" else value)
    if kind != CurveKind.SIDE_WALL:
        row.append(row[-1])  # the same loading on both sides
    return row


def parse_curves(kind: str, text: str, source: str) -> CurveFamily:
    a_mm = _guide_width_mm(text, source)
    lines = ((place, line) for place, line in numbered_lines(text) if _is_content(line))
    heading = next((line for _, line in lines if "width" in line.lower()), "")
    mark = separator(heading)
    names = [re.sub(r"[\s-]+", "_", name.lower()) for name in cells(heading, mark)]
    if any(names.count(name) != 1 for name in COLUMNS[kind]):
        raise InputError(f"{source}: the heading must name each of these columns once: {', '.join(COLUMNS[kind])}")
    rows = []
    for place, line in lines:  # those below the heading
        with naming(f"{source}, line {place}"):
            rows.append(_row(kind, names, cells(line, mark)))
    if not rows:
        raise InputError(f"{source}: there are no rows below the heading")
    table = np.unique(rows, axis=0)
    table[:, FREQUENCY] *= _medium(text, source).refractive_index
    family = CurveFamily(source, a_mm, table)
    family.at(table[0, FREQUENCY], table[0, THICKNESS])  # refuses ragged or falling curves now, in the file's own units
    return family


@cache
def stored_family(kind: str) -> CurveFamily:
    return parse_curves(kind, packaged_text("calibration", f"{kind}.csv"), f"the stored {kind}.csv")


def load_curves(a_mm: float, folder: Path | None = None) -> Curves:
    """The stored curves, each replaced by a file of the same name in `folder`, scaled to a guide."""
    own = {}
    if folder:
        for kind in CurveKind:
            path = folder / f"{kind}.csv"
            if path.is_file():
                own[kind] = parse_curves(kind, read_text(path, limit_mb=5), str(path))
        if not own:
            raise InputError(f"{folder}: no curves here; the folder must hold end_wall.csv, side_wall.csv or port.csv")
    return {kind: (own.get(kind) or stored_family(kind)).scaled_to(a_mm) for kind in CurveKind}


class IrisFigures(NamedTuple):
    k: float
    inverse_qe: float
    first_loading_mm: float
    second_loading_mm: float


def iris_pocket(widths_mm: tuple[float, float], thickness_mm: float, opening_mm: float) -> Pocket:
    """One centred iris between two guides, each as long as it is wide."""
    first_mm, second_mm = widths_mm
    boxes = [
        [(-first_mm, 0), (-first_mm / 2, first_mm / 2)],
        [(0, thickness_mm), (-opening_mm / 2, opening_mm / 2)],
        [(thickness_mm, thickness_mm + second_mm), (-second_mm / 2, second_mm / 2)],
    ]
    return Pocket(np.array(boxes, float), (Wall(0, X, LOW), Wall(2, X, HIGH)), radius_mm=0.0, depth_mm=first_mm / 2)


def iris_figures(s: Array, f_ghz: float, widths_mm: tuple[float, float]) -> IrisFigures:
    """An iris's figures, from the S-parameters of an `iris_pocket` at one frequency."""
    beta = phase_constant(f_ghz, widths_mm)
    first_slope, second_slope = half_wave_slope(f_ghz, widths_mm)
    inverter = abs(s[1, 0]) / (1 + abs(s[0, 0]))
    at_the_faces = np.diag(s) * np.exp(2j * beta * np.array(widths_mm))
    lag_rad = (-np.angle(-at_the_faces) + _MOST_NEGATIVE_RAD) % (2 * np.pi) - _MOST_NEGATIVE_RAD
    first_loading_mm, second_loading_mm = lag_rad / (2 * beta)
    k = inverter / np.sqrt(first_slope * second_slope)
    return IrisFigures(k, inverter**2 / second_slope, first_loading_mm, second_loading_mm)


def guide_widths_mm(kind: str, f_ghz: float) -> tuple[float, float]:
    """Seen through its side wall, a cavity is a guide as wide as the cavity is long: half a guide wavelength."""
    if kind == CurveKind.SIDE_WALL:
        return float(np.pi / phase_constant(f_ghz, WR90_A_MM)), WR90_A_MM
    return WR90_A_MM, WR90_A_MM


def solve_iris(
    kind: str, f_ghz: float, thickness_mm: float, width_mm: float, resolution: Resolution = STANDARD
) -> Array:
    """One row of a WR-90 curve."""
    widths_mm = guide_widths_mm(kind, f_ghz)
    response = solve(iris_pocket(widths_mm, thickness_mm, width_mm), f_ghz, resolution).response
    iris = iris_figures(response.s(f_ghz)[0], f_ghz, widths_mm)
    coupling = iris.inverse_qe if kind == CurveKind.PORT else iris.k
    return np.array([f_ghz, thickness_mm, width_mm, coupling, iris.first_loading_mm, iris.second_loading_mm])


def _family(kind: str, progress: Progress) -> CurveFamily:
    rows = []
    for f_ghz in _FREQUENCIES_GHZ:
        progress(f"{kind} curves at {f_ghz:g} GHz")
        widths_mm = (_WIDTH_FRACTIONS * min(guide_widths_mm(kind, f_ghz))).round(3)
        rows += [solve_iris(kind, f_ghz, thickness, width) for thickness in _THICKNESSES_MM for width in widths_mm]
    return CurveFamily(kind, WR90_A_MM, np.array(rows))


def interpolation_error(kind: str, family: CurveFamily, count: int = _CHECKED_POINTS) -> tuple[float, float]:
    """The worst relative coupling error and loading error in mm, against finer solves at seeded points off the grid."""
    coupling_errors = []
    loading_errors_mm = []
    for f_ghz, thickness_mm, fraction in np.random.default_rng(0).uniform(_CHECKED_FROM, _CHECKED_TO, (count, 3)):
        width_mm = fraction * min(guide_widths_mm(kind, f_ghz))
        solved = solve_iris(kind, f_ghz, thickness_mm, width_mm, FINE)
        curve = family.at(f_ghz, thickness_mm)
        coupling_errors.append(abs(curve.coupling_at(width_mm) / solved[COUPLING] - 1))
        loading_errors_mm.append(abs(curve.loading_at(width_mm, 0) - solved[LOADINGS][0]))
    return float(max(coupling_errors)), float(max(loading_errors_mm))


def calibration_files(guide: Guide, progress: Progress = silent) -> dict[str, str]:
    """File name to text, for each kind of iris."""
    texts = {}
    for kind in CurveKind:
        family = _family(kind, progress)
        coupling, loading_mm = interpolation_error(kind, family)
        provenance = {
            "guide": guide.name,
            "medium": "vacuum",
            "geometry": _GEOMETRY[kind],
            "method": f"wgdesign {VERSION}, Galerkin solution of one iris with perfect walls, read as an inverter",
            "error": f"{100 * coupling:.2f} % in coupling and {loading_mm * guide.scale:.4f} mm in loading, the worst "
            f"of {_CHECKED_POINTS} points off the grid against a finer solve",
        }
        texts[f"{kind}.csv"] = curve_text(kind, family.scaled_to(guide.a_mm), provenance)
    return texts
