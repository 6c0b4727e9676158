"""design.json: everything needed to rebuild a design's results (docs/files.md)."""

import json
import re
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from wgdesign._common.arguments import as_path, loaded
from wgdesign._common.errors import InputError, naming
from wgdesign._common.files import PathLike, read_text
from wgdesign._common.threads import one_thread
from wgdesign._common.version import VERSION
from wgdesign._design.design import Alternative, Design, IrisOnCurve, Origin, origin_of, part_of
from wgdesign._layout.layout import Layout, TuningScrew, layout_for
from wgdesign._layout.plan import Arrangement
from wgdesign._layout.topology import arrangement_for
from wgdesign._part.part import Screw, part_for
from wgdesign._requirements.judge import judge_part, least_headroom_db
from wgdesign._requirements.requirements import requirements_of
from wgdesign._solver.posts import DEEPEST
from wgdesign._spec.catalogue import threads
from wgdesign._spec.derived import aim_of
from wgdesign._spec.in_band import require_in_band
from wgdesign._spec.model import MAX_DATASHEET_ORDER, MAX_ORDER, Spec, by_order, order_of
from wgdesign._spec.reader import parse_spec

DESIGN_FILE = "design.json"
FORMAT_VERSION = 2
_LIMIT_MB = 5
_AIM_KEYS = ("passbands_ghz", "order", "return_loss_db", "zeros")


def _spec_record(spec: Spec) -> dict[str, Any]:
    """With the hardware defaults written out, so that a later change of default cannot alter a stored design."""
    record, hardware = spec.model_dump(mode="json", exclude_none=True), spec.hardware
    record["hardware"] |= {
        "iris_thickness_mm": hardware.thickness_mm,
        "min_wall_mm": hardware.wall_mm,
        "cutter_radius_mm": hardware.radius_mm,
        "flange": hardware.flange_pattern.name if hardware.flange_pattern else "plain",
    }
    if hardware.a_mm is None:
        record["hardware"]["waveguide"] = hardware.guide.name
    if spec.stopband and "zeros" not in spec.model_fields_set:
        del record["zeros"]  # an empty list would forbid them
    return record


def _part_record(design: Design) -> dict[str, Any]:
    return {
        "layout": asdict(part_of(design).plan.arrangement),
        "dimensions_mm": dict(design.dimensions_mm),
        "screws": {name: screw._asdict() for name, screw in design.screws.items()},
    }


def design_text(design: Design, earlier: dict[str, Any] | None = None) -> str:
    """`earlier` is the record that the design was loaded from: keys that a user added to it are kept."""
    aim, curve_points = origin_of(design)
    record = {
        "format_version": FORMAT_VERSION,
        "written_by": f"wgdesign {VERSION}",
        "spec": _spec_record(design.spec),
        **_part_record(design),
        "ports": [port._asdict() for port in design.ports],
        "verdict": {"met": design.verdict.met, "margin_db": design.verdict.margin_db, **asdict(design.verdict)},
        "notes": design.notes,
        "aim": {key: getattr(aim, key) for key in _AIM_KEYS} if design.spec.stopband else None,
        "alternatives": [asdict(alternative) for alternative in design.alternatives],
        "calibrated": design.calibrated and _part_record(design.calibrated),
    }
    added = {key: value for key, value in (earlier or {}).items() if key not in record and key != "curve_points"}
    text = json.dumps(record | added, indent=2, ensure_ascii=False)
    # One line per iris: the curves are bulky, and nobody edits them.
    points = ",\n".join(f"    {json.dumps(placed)}" for placed in curve_points)
    return f'{text[:-2]},\n  "curve_points": [\n{points}\n  ]\n}}\n'


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"{next(key for key in keys if keys.count(key) > 1)}: given twice; keep one")
    return record


def design_path(path: PathLike) -> Path:
    path = as_path(path)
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
    if record["format_version"] not in (1, FORMAT_VERSION):
        found = repr(record["format_version"])[:20]
        raise InputError(
            f"{path}: format_version: {found} is not 1 or {FORMAT_VERSION}, which this release reads; upgrade wgdesign"
        )
    return _from_version_1(record) if record["format_version"] == 1 else record


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Only WR-90 had a flange by default. A user's own key that version 2 has since taken moves aside."""
    taken = {key: f"user_{key}" for key in ("screws", "aim", "alternatives")}
    record = {taken.get(key, key): value for key, value in record.items()}
    spec = record.get("spec")
    if isinstance(spec, dict) and isinstance(hardware := spec.get("hardware", {}), dict):
        wr90 = "a_mm" not in hardware and re.sub(r"\D", "", str(hardware.get("waveguide", "90"))) == "90"
        spec["hardware"] = {"flange": "UBR100" if wr90 else "plain"} | hardware
    return record


def _field(record: dict[str, Any], key: str, kind: Any) -> Any:
    if key not in record:
        raise InputError(f"{key}: this key is required")
    try:
        return TypeAdapter(kind).validate_python(record[key])
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, (key, *problem['loc'])))}: {problem['msg']}") from None


def _aim(spec: Spec, record: dict[str, Any]) -> Spec:
    if spec.part:
        return by_order(spec, spec.passbands_ghz, order_of(spec), spec.return_loss_db, ())
    if not spec.stopband:
        return spec
    keys = _field(record, "aim", dict[str, Any])
    stored = parse_spec({key: keys.get(key) for key in _AIM_KEYS} | {"order": MAX_ORDER}, "aim")
    order = keys.get("order")
    if type(order) is not int or not len(stored.zeros) < order <= MAX_DATASHEET_ORDER:
        raise InputError(f"aim: order: must be a whole number up to {MAX_DATASHEET_ORDER}")
    return by_order(spec, stored.passbands_ghz, order, stored.return_loss_db, stored.zeros)


def _arrangement(spec: Spec, aim: Spec, record: dict[str, Any]) -> Arrangement:
    found: Arrangement = _field(record, "layout", Arrangement)
    sound = 0 <= found.leads <= 4 and min(found.branches, default=1) > 0
    if sound and sum(found.branches) + 1 == len(spec.passbands_ghz) == len(aim.passbands_ghz):
        plain = Arrangement(order_of(aim)) if spec.part else arrangement_for(aim_of(aim), found.branches, found.bridged)
        if found == replace(plain, alternate=found.alternate, leads=found.leads, opened=found.opened):
            return found
    raise InputError("layout: does not fit the spec's order, bands and zeros; for a new spec, run `wgdesign design`")


def _screws(layout: Layout, record: dict[str, Any]) -> tuple[TuningScrew, ...]:
    """A screw's position, diameter and pitch follow from its name and thread, so they are not read."""
    screws = []
    for name, keys in _field({"screws": {}} | record, "screws", dict[str, dict[str, Any]]).items():
        screw: Screw = _field({f"screws.{name}": keys}, f"screws.{name}", Screw)
        owner, deepest_mm = name.removesuffix(".screw"), screw.travel_mm[1]
        if f"{owner}.screw" != name or owner not in [o.name for o in layout.plan.owners]:
            raise InputError(f"screws: {name}: no such cavity or iris; name a screw as R1.screw or R1-R2.screw")
        if screw.thread not in threads():
            raise InputError(f"screws: {name}: thread {screw.thread!r} is not known; use one of {', '.join(threads())}")
        if not 0 < deepest_mm <= (limit_mm := DEEPEST * layout.hardware.guide.b_mm):
            raise InputError(f"screws: {name}: travel_mm must end between 0 and {limit_mm:.3g} mm")
        screws.append(
            TuningScrew(next(o for o in layout.plan.owners if o.name == owner), threads()[screw.thread], deepest_mm)
        )
    return tuple(screws)


def _part(spec: Spec, origin: Origin, record: dict[str, Any]) -> Design:
    layout = layout_for(spec, _arrangement(spec, origin.aim, record))
    layout = replace(layout, screws=_screws(layout, record))
    names, sizes_mm = layout.names, _field(record, "dimensions_mm", dict[str, Any])
    with naming("dimensions_mm"):
        if set(sizes_mm) <= set(names) and (missing := [name for name in names if name not in sizes_mm]):
            raise InputError(f"{missing[0]}: this dimension is missing")
        return Design(spec, part_for(spec, layout, np.zeros(len(names))), origin).with_dimensions(sizes_mm)


def _warn_of_air(path: Path, design: Design, record: dict[str, Any]) -> None:
    """Version 1 judged its parts in vacuum."""
    stored = record.get("verdict")
    if record["format_version"] != 1 or "environment" in record["spec"] or not isinstance(stored, dict):
        return
    with one_thread():
        margin_db = least_headroom_db(judge_part(requirements_of(design.spec), part_of(design)))
    if stored.get("met") is True and margin_db < 0:
        warnings.warn(
            f"{path}: this part met its spec when it was judged in vacuum. Full of air it is {-margin_db:.1f} dB "
            'short; design it again, or add "environment": {"medium": "vacuum"} to its spec',
            stacklevel=3,
        )
    elif stored.get("met") is False and margin_db >= 0:
        warnings.warn(f"{path}: this part missed its spec in vacuum, but meets it full of air", stacklevel=3)


def load_design(path: PathLike) -> Design:
    """Read a design, with any edits to its `dimensions_mm`.

    One from an earlier release keeps its dimensions and is solved in air, with a warning if that changes its verdict.

    Args:
        path: Its folder, or its design.json.

    Raises:
        InputError: The file cannot be read, or its dimensions make no pocket.
    """
    path = design_path(path)
    defaults: dict[str, Any] = {"notes": [], "curve_points": [], "calibrated": None, "alternatives": []}
    record = defaults | read_record(path)
    with naming(path):
        spec = parse_spec(_field(record, "spec", dict[str, Any]))
        require_in_band(spec)
        origin = Origin(_aim(spec, record), _field(record, "curve_points", tuple[IrisOnCurve, ...]))
        start = _field(record, "calibrated", dict | None)
        design = replace(
            _part(spec, origin, record),
            calibrated=_part(spec, origin, start) if start else None,
            notes=_field(record, "notes", tuple[str, ...]),
            alternatives=_field(record, "alternatives", tuple[Alternative, ...]),
        )
    _warn_of_air(path, design, record)
    return design


def as_design(design: Design | PathLike) -> Design:
    return loaded("design", design, Design, load_design)
