"""design.json: everything needed to rebuild a design's results (docs/files.md)."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from wgdesign._common.errors import InputError, naming
from wgdesign._common.files import PathLike, read_text
from wgdesign._common.version import VERSION
from wgdesign._design.design import Design, IrisOnCurve, curve_points_of, part_of
from wgdesign._layout.clearance import require_in_band
from wgdesign._layout.dimensions import Layout
from wgdesign._layout.plan import Arrangement, make_plan, require_buildable
from wgdesign._part.part import Part
from wgdesign._spec.model import Spec
from wgdesign._spec.reader import parse_spec

DESIGN_FILE = "design.json"
FORMAT_VERSION = 1
_LIMIT_MB = 5


def _spec_record(spec: Spec) -> dict[str, Any]:
    """With the hardware defaults written out, so that a later change of default cannot alter a stored design."""
    record, hardware = spec.model_dump(mode="json", exclude_none=True), spec.hardware
    record["hardware"] |= {
        "iris_thickness_mm": hardware.thickness_mm,
        "min_wall_mm": hardware.wall_mm,
        "cutter_radius_mm": hardware.radius_mm,
    }
    if hardware.a_mm is None:
        record["hardware"]["waveguide"] = hardware.guide.name
    return record


def _part_record(design: Design) -> dict[str, Any]:
    return {"layout": asdict(part_of(design).plan.arrangement), "dimensions_mm": dict(design.dimensions_mm)}


def design_text(design: Design, earlier: dict[str, Any] | None = None) -> str:
    """`earlier` is the record that the design was loaded from: keys that a user added to it are kept."""
    record = {
        "format_version": FORMAT_VERSION,
        "written_by": f"wgdesign {VERSION}",
        "spec": _spec_record(design.spec),
        **_part_record(design),
        "ports": [port._asdict() for port in design.ports],
        "verdict": {"met": design.verdict.met, "margin_db": design.verdict.margin_db, **asdict(design.verdict)},
        "notes": design.notes,
        "calibrated": design.calibrated and _part_record(design.calibrated),
    }
    added = {key: value for key, value in (earlier or {}).items() if key not in record and key != "curve_points"}
    text = json.dumps(record | added, indent=2, ensure_ascii=False)
    # One line per iris: the curves are bulky, and nobody edits them.
    points = ",\n".join(f"    {json.dumps(placed)}" for placed in curve_points_of(design))
    return f'{text[:-2]},\n  "curve_points": [\n{points}\n  ]\n}}\n'


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"{next(key for key in keys if keys.count(key) > 1)}: given twice; keep one")
    return record


def design_path(path: PathLike) -> Path:
    path = Path(path)
    if path.is_dir() and not (path / DESIGN_FILE).exists():
        raise InputError(f"{path}: there is no {DESIGN_FILE} here; name a folder that `wgdesign design` wrote")
    return path / DESIGN_FILE if path.is_dir() else path


def read_record(path: Path) -> dict[str, Any]:
    text = read_text(path, _LIMIT_MB, words_matter=True)
    try:
        record = json.loads(text, object_pairs_hook=_no_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {'' if isinstance(error, InputError) else 'not valid JSON: '}{error}") from None
    if not isinstance(record, dict) or "format_version" not in record:
        raise InputError(f"{path}: format_version: missing, so this is not a design that wgdesign wrote")
    if record["format_version"] != FORMAT_VERSION:
        found = repr(record["format_version"])[:20]
        raise InputError(
            f"{path}: format_version: {found} is not {FORMAT_VERSION}, which this release reads; upgrade wgdesign"
        )
    return record


def _field(record: dict[str, Any], key: str, kind: Any) -> Any:
    if key not in record:
        raise InputError(f"{key}: this key is required")
    try:
        return TypeAdapter(kind).validate_python(record[key])
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, (key, *problem['loc'])))}: {problem['msg']}") from None


def _part(spec: Spec, record: dict[str, Any]) -> Design:
    arrangement: Arrangement = _field(record, "layout", Arrangement)
    shape = (arrangement.order, sum(arrangement.branches) + 1, arrangement.bridged)
    sound = 0 <= arrangement.leads <= 4 and min(arrangement.branches, default=1) > 0
    if not sound or shape != (spec.order, len(spec.passbands_ghz), bool(spec.zeros)):
        raise InputError(
            "layout: does not fit the spec's order, bands and zeros; for a new spec, run `wgdesign design`"
        )
    require_buildable(spec, arrangement.branches)
    layout = Layout(make_plan(arrangement), spec.hardware)
    names, sizes_mm = layout.names, _field(record, "dimensions_mm", dict[str, Any])
    with naming("dimensions_mm"):
        if set(sizes_mm) <= set(names) and (missing := [name for name in names if name not in sizes_mm]):
            raise InputError(f"{missing[0]}: this dimension is missing")
        return Design(spec, Part(layout, np.zeros(len(names)), spec.centre_ghz)).with_dimensions(sizes_mm)


def load_design(path: PathLike) -> Design:
    """Read a design from its folder or its design.json, with any edits to `dimensions_mm`."""
    path = design_path(path)
    record: dict[str, Any] = {"notes": [], "curve_points": [], "calibrated": None} | read_record(path)
    with naming(path):
        spec = parse_spec(_field(record, "spec", dict[str, Any]))
        require_in_band(spec)
        points, start = (
            _field(record, "curve_points", tuple[IrisOnCurve, ...]),
            _field(record, "calibrated", dict | None),
        )
        calibrated = start and replace(_part(spec, start), _curve_points=points)
        notes = _field(record, "notes", tuple[str, ...])
        return replace(_part(spec, record), calibrated=calibrated or None, notes=notes, _curve_points=points)
