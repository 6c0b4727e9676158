"""The text format of calibration curves (docs/calibration.md)."""

import math
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.files import packaged_text, read_text
from wgdesign._common.tables import SPREADSHEET_ERROR, cells, number, separator
from wgdesign._common.units import Medium
from wgdesign._mapping.curves import KINDS, CurveFamily, Curves

FORMAT_VERSION = 1
_LIMIT_MB = 5
_AXES = ("frequency_ghz", "thickness_mm", "width_mm")
COLUMNS = {
    "end_wall": (*_AXES, "k", "loading_mm"),
    "side_wall": (*_AXES, "k", "side_loading_mm", "end_loading_mm"),
    "port": (*_AXES, "qe", "loading_mm"),
}


def curve_text(kind: str, family: CurveFamily, provenance: Mapping[str, str]) -> str:
    rows = family.rows[:, : len(COLUMNS[kind])].copy()
    if kind == "port":
        rows[:, 3] = 1 / rows[:, 3]
    heading = {"format_version": FORMAT_VERSION, "a_mm": f"{family.a_mm:g}", **provenance}
    lines = [f"# {key}: {value}" for key, value in heading.items()] + [",".join(COLUMNS[kind])]
    return "\n".join(lines + [",".join(f"{value:.6g}" for value in row) for row in rows]) + "\n"


def _guide_width_mm(text: str, source: str) -> float:
    notes = dict(re.findall(r'^\s*"?#\s*(format_version|a_mm)\s*[:=]\s*(\d+(?:[.,]\d+)?)', text.lower(), re.MULTILINE))
    if number(notes.get("format_version", "1")) != FORMAT_VERSION:
        raise InputError(f"{source}: format_version: this release reads version {FORMAT_VERSION}; upgrade wgdesign")
    if not (a_mm := number(notes.get("a_mm", ""))):
        raise InputError(f"{source}: the guide's width is missing; add a line such as '# a_mm: 22.86'")
    return a_mm


def _refractive_index(text: str, source: str) -> float:
    """A file that does not name its medium is for vacuum."""
    found = re.search(r'^\s*"?#\s*medium\s*[:=]\s*(\w*)', text.lower(), re.MULTILINE)
    if found and found[1] not in list(Medium):
        raise InputError(f"{source}: medium: {found[1]!r} is not known; use air or vacuum")
    return Medium(found[1] if found else "vacuum").refractive_index


def parse_curves(kind: str, text: str, source: str) -> CurveFamily:
    a_mm, wanted = _guide_width_mm(text, source), COLUMNS[kind]
    lines = [
        (place, line)
        for place, line in enumerate(text.split("\n"), start=1)
        if line.strip(' ,;\t"') and (not line.lstrip(' "').startswith("#") or SPREADSHEET_ERROR.match(line))
    ]
    start = next((i for i, (_, line) in enumerate(lines) if "width" in line.lower()), None)
    mark = None if start is None else separator(lines[start][1])
    names = [] if start is None else [re.sub(r"[\s-]+", "_", name.lower()) for name in cells(lines[start][1], mark)]
    if start is None or any(names.count(name) != 1 for name in wanted):
        raise InputError(f"{source}: the heading must name each of these columns once: {', '.join(wanted)}")
    rows = []
    for place, line in lines[start + 1 :]:
        if len(found := cells(line, mark)) > len(names):
            raise InputError(f"{source}, line {place}: {len(found)} values, but the heading has {len(names)} columns")
        row, named = [], dict(zip(names, found, strict=False))
        for name in wanted:
            if not 0 < (value := number(named.get(name, "")) or 0) < math.inf:
                raise InputError(
                    f"{source}, line {place}: {name} must be a positive number, not {named.get(name, '')!r}"
                )
            row.append(1 / value if name == "qe" else value)
        rows.append(row + row[-1:] * (6 - len(row)))
    if not rows:
        raise InputError(f"{source}: there are no rows below the heading")
    family = CurveFamily(source, a_mm, np.unique(rows, axis=0) * [_refractive_index(text, source), 1, 1, 1, 1, 1])
    family.at(*family.rows[0, :2])  # refuses ragged or falling curves now, in the file's own units
    return family


@cache
def stored_family(kind: str) -> CurveFamily:
    return parse_curves(kind, packaged_text("calibration", f"{kind}.csv"), f"the stored {kind}.csv")


def load_curves(a_mm: float, folder: Path | None = None) -> Curves:
    """The stored curves, each replaced by a file of the same name in `folder`, scaled to a guide."""
    own = {kind: path for kind in KINDS if folder and (path := folder / f"{kind}.csv").is_file()}
    if folder and not own:
        raise InputError(f"{folder}: no curves here; the folder must hold end_wall.csv, side_wall.csv or port.csv")
    families = {kind: parse_curves(kind, read_text(path, _LIMIT_MB), str(path)) for kind, path in own.items()}
    return {kind: (families.get(kind) or stored_family(kind)).scaled_to(a_mm) for kind in KINDS}
