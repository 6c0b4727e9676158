"""A design as the text of design.json: everything needed to rebuild its results (docs/files.md)."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict

from wgdesign._common.version import VERSION
from wgdesign._design.ladder.ideal import ladder_of
from wgdesign._design.result.design import Design, origin_of, part_of
from wgdesign._design.search.family import has_own_circuit
from wgdesign._design.store.record import AIM_KEYS, DESIGN_FORMAT_VERSION, Record, layout_record, plan_record
from wgdesign._layout.arrangement import arrangement_of, plan_of
from wgdesign._layout.part import Part
from wgdesign._spec.derived import is_datasheet
from wgdesign._spec.model import Spec
from wgdesign.synthesis._aim import Aim
from wgdesign.synthesis._circuit import Circuit

_REVISION_DECIMALS = 6  # of a mm: rounding that differs between machines must not make another revision


# These are left out at their defaults, so that a design from before they existed keeps its revision.
_LATER_KEYS: Record = {"q_fraction": 1, "subband": [], "insertion_loss_db": 0, "rejection_db": 0}
_LATER_KEYS |= {"port": [], "body": "block", "body_version": 1, "fixed": {}}


def _drop_later_defaults(record: Record) -> None:
    for table in (record, record["hardware"], record["margin"], *record.get("channel", ())):
        for key, default in _LATER_KEYS.items():
            if table.get(key) == default:
                del table[key]


def spec_record(spec: Spec) -> Record:
    """The spec with its hardware defaults written out, so that a later default cannot alter a stored design."""
    hardware = spec.hardware
    record = spec.model_dump(mode="json", exclude_none=True)
    _drop_later_defaults(record)
    record["hardware"] |= {
        "iris_thickness_mm": hardware.thickness_mm,
        "min_wall_mm": hardware.wall_mm,
        "cutter_radius_mm": hardware.radius_mm,
    }
    record["hardware"].setdefault("flange", hardware.flange_pattern.name if hardware.flange_pattern else "plain")
    if hardware.a_mm is None:
        record["hardware"]["waveguide"] = hardware.guide.name
    if not record.pop("all_pole") and is_datasheet(spec) and not spec.zeros:
        del record["zeros"]  # an empty list would forbid them
    return record


def _screw_records(part: Part) -> Record:
    screws = part.screws
    return {screw.name: screws[screw.name]._asdict() | {"offset_mm": screw.offset_mm} for screw in part.layout.screws}


def _part_record(design: Design) -> Record:
    return {
        "layout": layout_record(arrangement_of(part_of(design).plan)),
        "dimensions_mm": dict(design.dimensions_mm),
        "screws": _screw_records(part_of(design)),
        "plan": plan_record(part_of(design).plan),
    }


def revision(design: Design) -> str:
    """A short code that changes with the spec, the layout, any dimension, and any screw's thread, travel or place."""
    plan = part_of(design).plan
    arrangement = arrangement_of(plan)
    identity = {
        "spec": spec_record(design.spec),
        "layout": layout_record(arrangement),
        "dimensions_mm": {name: round(mm, _REVISION_DECIMALS) + 0.0 for name, mm in design.dimensions_mm.items()},
        "screws": {
            screw.name: (screw.thread.name, screw.deepest_mm, screw.offset_mm)
            for screw in part_of(design).layout.screws
        },
    }
    if plan_of(arrangement) != plan:  # or else the layout says it all, and a drawing of version 3 keeps its code
        identity["plan"] = plan_record(plan)
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:8].upper()


def _aims_record(aims: Sequence[Aim]) -> Record:
    records = []
    for aim in aims:
        ladder = ladder_of(aim)
        record = {key: getattr(aim, key) for key in AIM_KEYS}
        record["zeros"] = [f"{zero:.10g}" if zero.imag else zero for zero in aim.zeros]  # as a spec has complex ones
        records.append(record | ({"ladder": asdict(ladder)} if ladder else {}))
    return records[0] if len(records) == 1 else {"channels": records}


def _circuit_record(circuit: Circuit) -> Record:
    tables = {key: [row._asdict() for row in getattr(circuit, key)] for key in ("resonators", "couplings", "lines")}
    return asdict(circuit) | tables


def design_text(design: Design, earlier: Record | None = None) -> str:
    """The text of design.json. It keeps any keys that a user added to the `earlier` record."""
    origin = origin_of(design)
    record = {
        "format_version": DESIGN_FORMAT_VERSION,
        "written_by": f"wgdesign {VERSION}",
        "spec": spec_record(design.spec),
        **_part_record(design),
        "ports": [port._asdict() for port in design.ports],
        "verdict": {"met": design.verdict.met, "margin_db": design.verdict.margin_db, **asdict(design.verdict)},
        "provenance": design.provenance,
        "notes": design.notes,
        "aim": None if has_own_circuit(design.spec) else _aims_record(origin.aims),
        "circuits": [_circuit_record(circuit) for circuit in origin.circuits],
        "alternatives": [asdict(alternative) for alternative in design.alternatives],
        "calibrated": _part_record(design.calibrated) if design.calibrated else None,
    }
    users = {key: value for key, value in (earlier or {}).items() if key not in record and key != "curve_points"}
    unclosed = json.dumps(record | users, indent=2, ensure_ascii=False).removesuffix("\n}")
    # One line per iris: the curves are bulky, and nobody edits them.
    points = ",\n".join(f"    {json.dumps(placed)}" for placed in origin.curve_points)
    return f'{unclosed},\n  "curve_points": [\n{points}\n  ]\n}}\n'
