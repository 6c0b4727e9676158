"""The text format of calibration curves (docs/calibration.md)."""

import math
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from wgdesign._common.errors import InputError, naming
from wgdesign._common.files import numbered_lines, packaged_text, read_text
from wgdesign._common.text import SPREADSHEET_ERROR, cells, number, separator
from wgdesign._common.units import Medium
from wgdesign.mapping._curves import COUPLING, FREQUENCY, THICKNESS, CurveFamily, CurveKind, Curves

FORMAT_VERSION = 1
_AXES = ("frequency_ghz", "thickness_mm", "width_mm")
COLUMNS: dict[str, tuple[str, ...]] = {
    CurveKind.END_WALL: (*_AXES, "k", "loading_mm"),
    CurveKind.SIDE_WALL: (*_AXES, "k", "side_loading_mm", "end_loading_mm"),
    CurveKind.PORT: (*_AXES, "qe", "loading_mm"),
}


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
    """Neither blank nor a note. A spreadsheet's #DIV/0! only looks like one."""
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
