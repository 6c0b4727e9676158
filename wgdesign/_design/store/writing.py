"""A design as the text of design.json: everything needed to rebuild its results (docs/files.md)."""

import hashlib
import json
from dataclasses import asdict

from wgdesign._common.version import VERSION
from wgdesign._design.result.design import Design, origin_of, part_of
from wgdesign._design.store.record import AIM_KEYS, DESIGN_FORMAT_VERSION, Record
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Arrangement
from wgdesign._spec.derived import is_datasheet
from wgdesign._spec.model import Spec
from wgdesign.synthesis._aim import Aim

_REVISION_DIGITS = 8
_REVISION_DECIMALS = 6  # of a mm: rounding that differs between machines must not make another revision


# These are left out at their defaults, so that a design from before they existed keeps its revision.
_LATER_KEYS: Record = {"q_fraction": 1, "subband": [], "insertion_loss_db": 0, "rejection_db": 0}


def _drop_later_defaults(record: Record) -> None:
    for table in (record, record["hardware"], record["margin"], *record.get("channel", ())):
        for key, default in _LATER_KEYS.items():
            if table.get(key) == default:
                del table[key]


def _spec_record(spec: Spec) -> Record:
    """With the hardware defaults written out, so that a later change of default cannot alter a stored design."""
    hardware = spec.hardware
    record = spec.model_dump(mode="json", exclude_none=True)
    _drop_later_defaults(record)
    record["hardware"] |= {
        "iris_thickness_mm": hardware.thickness_mm,
        "min_wall_mm": hardware.wall_mm,
        "cutter_radius_mm": hardware.radius_mm,
        "flange": hardware.flange_pattern.name if hardware.flange_pattern else "plain",
    }
    if hardware.a_mm is None:
        record["hardware"]["waveguide"] = hardware.guide.name
    if is_datasheet(spec) and "zeros" not in spec.model_fields_set:
        del record["zeros"]  # an empty list would forbid them
    return record


def _screw_records(part: Part) -> Record:
    screws = part.screws
    return {screw.name: screws[screw.name]._asdict() | {"offset_mm": screw.offset_mm} for screw in part.layout.screws}


def _layout_record(arrangement: Arrangement) -> Record:
    if arrangement.channels:
        return {"order": arrangement.order, "channels": [_layout_record(own) for own in arrangement.channels]}
    return {key: value for key, value in asdict(arrangement).items() if key != "channels"}


def _part_record(design: Design) -> Record:
    return {
        "layout": _layout_record(part_of(design).plan.arrangement),
        "dimensions_mm": dict(design.dimensions_mm),
        "screws": _screw_records(part_of(design)),
    }


def revision(design: Design) -> str:
    """A short code that changes with the spec, the layout, any dimension, and any screw's thread, travel or place."""
    identity = {
        "spec": _spec_record(design.spec),
        "layout": _layout_record(part_of(design).plan.arrangement),
        "dimensions_mm": {name: round(mm, _REVISION_DECIMALS) + 0.0 for name, mm in design.dimensions_mm.items()},
        "screws": {
            screw.name: (screw.thread.name, screw.deepest_mm, screw.offset_mm)
            for screw in part_of(design).layout.screws
        },
    }
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:_REVISION_DIGITS].upper()


def _aim_record(aim: Aim) -> Record:
    if aim.channels:
        return {"channels": [_aim_record(own) for own in aim.channels]}
    record = {key: getattr(aim, key) for key in AIM_KEYS}
    return record | {"ladder": asdict(aim.ladder)} if aim.ladder else record


def design_text(design: Design, earlier: Record | None = None) -> str:
    """`earlier` is the record that the design was loaded from: keys that a user added to it are kept."""
    origin = origin_of(design)
    record = {
        "format_version": DESIGN_FORMAT_VERSION,
        "written_by": f"wgdesign {VERSION}",
        "spec": _spec_record(design.spec),
        **_part_record(design),
        "ports": [port._asdict() for port in design.ports],
        "verdict": {"met": design.verdict.met, "margin_db": design.verdict.margin_db, **asdict(design.verdict)},
        "notes": design.notes,
        "aim": _aim_record(origin.aim) if is_datasheet(design.spec) else None,
        "alternatives": [asdict(alternative) for alternative in design.alternatives],
        "calibrated": _part_record(design.calibrated) if design.calibrated else None,
    }
    users = {key: value for key, value in (earlier or {}).items() if key not in record and key != "curve_points"}
    unclosed = json.dumps(record | users, indent=2, ensure_ascii=False).removesuffix("\n}")
    # One line per iris: the curves are bulky, and nobody edits them.
    points = ",\n".join(f"    {json.dumps(placed)}" for placed in origin.curve_points)
    return f'{unclosed},\n  "curve_points": [\n{points}\n  ]\n}}\n'
