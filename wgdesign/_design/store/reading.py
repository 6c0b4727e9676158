"""A design from its design.json, with any edits that its user has made."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from wgdesign._body.faces import require_sound_face
from wgdesign._common.arguments import loaded
from wgdesign._common.files import PathLike
from wgdesign._common.messages import InputError, naming
from wgdesign._common.sparameters import THROUGH
from wgdesign._common.units import cutoff_ghz
from wgdesign._design.judge.judge import judge_part
from wgdesign._design.judge.requirements import least_headroom_db
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.ladder.ideal import notch_aim, with_ladder
from wgdesign._design.ladder.ladder import Ladder
from wgdesign._design.result.design import Alternative, Design, IrisOnCurve, Origin, part_for, part_of
from wgdesign._design.result.judging import meets_with_its_walls
from wgdesign._design.search.family import has_own_circuit
from wgdesign._design.store.record import AIM_KEYS, Record, StoredPlan, design_path, plan_from, read_record
from wgdesign._layout.arrangement import Arrangement, arrangement_of, plan_of
from wgdesign._layout.layout import Layout, TuningScrew, screw_in
from wgdesign._layout.part import Screw
from wgdesign._layout.plan import Plan
from wgdesign._layout.planner import POLES_AT_A_PORT
from wgdesign._processes import one_thread
from wgdesign._spec.catalogue import Guide, threads
from wgdesign._spec.derived import filters_of, pole_ports_of, with_hardware
from wgdesign._spec.keys import Number
from wgdesign._spec.matrix import MAX_RESONATORS
from wgdesign._spec.model import MAX_ORDER, Spec
from wgdesign._spec.reader import parse_spec, require_in_band
from wgdesign._spec.tables import MAX_DATASHEET_ORDER
from wgdesign.solver._posts import DEEPEST
from wgdesign.synthesis._aim import Aim, aim_of, aim_of_existing_part
from wgdesign.synthesis._circuit import Circuit, couplings_by_pair

_OPTIONAL_KEYS: Record = {"notes": [], "circuits": [], "curve_points": [], "calibrated": None, "alternatives": []}
_OPTIONAL_KEYS |= {"provenance": ""}


def _checked(value: Any, kind: Any, key: str) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, (key, *problem["loc"])))
        raise InputError(f"{place}: {problem['msg']}") from None


def _field(record: Record, key: str, kind: Any) -> Any:
    if key not in record:
        raise InputError(f"{key}: this key is required")
    return _checked(record[key], kind, key)


def _is_sound(ladder: Ladder, spec: Spec) -> bool:
    chain_lengths = {len(branch.chain) for branch in ladder.branches}
    if ladder.mains:
        ports = pole_ports_of(spec)
        has_room = ladder.pole_ports == ports and len(ladder.poles) <= POLES_AT_A_PORT * len(ports)
        fits_the_spec = has_room and chain_lengths == {len(spec.passbands_ghz) - 1}
    else:
        fits_the_spec = bool(ladder.poles) and ladder.pole_ports == (THROUGH.source,) and not ladder.branches
    if not fits_the_spec or ladder.cross_couplings or len(ladder.resonators) > MAX_RESONATORS:
        return False
    hosts_in_the_row = [host for host in range(1, len(ladder.mains) + 1) if host in ladder.hosts]
    couplings = ladder.values[[*ladder.columns.couplings, ladder.columns.load]]
    low_ghz, high_ghz = ladder.edges_ghz
    widths_mm = (ladder.row_width_mm, ladder.guide_width_mm)
    return (
        list(ladder.hosts) == hosts_in_the_row
        and bool(np.isfinite([*ladder.values, *widths_mm, high_ghz]).all() and (couplings > 0).all())
        and all(width_mm > 0 and cutoff_ghz(width_mm) < low_ghz < high_ghz for width_mm in widths_mm)
    )


def _aims(spec: Spec, record: Record) -> tuple[Aim, ...]:
    if spec.part:
        return (aim_of_existing_part(spec),)
    if has_own_circuit(spec):
        return (aim_of(spec),)
    keys = _field(record, "aim", Record)
    by_channel = _checked(keys.get("channels"), tuple[Record, Record], "aim.channels") if spec.channel else [keys]
    return tuple(map(_filter_aim, filters_of(spec), by_channel))


def _filter_aim(spec: Spec, keys: Record) -> Aim:
    # Its keys are checked as those of a spec by order are, but for the order, which may be higher.
    stored = parse_spec({key: keys.get(key) for key in AIM_KEYS} | {"order": MAX_ORDER}, "aim")
    order = keys.get("order")
    if type(order) is not int or not len(stored.zeros) < order <= MAX_DATASHEET_ORDER:
        raise InputError(f"aim: order: must be a whole number up to {MAX_DATASHEET_ORDER}")
    ladder = _checked(keys.get("ladder"), Ladder | None, "aim.ladder")
    if ladder and not _is_sound(ladder, spec):
        raise InputError("aim: ladder: is no circuit for this spec; put back the one that `wgdesign design` wrote")
    if ladder and not ladder.mains:
        return notch_aim(ladder, stored.return_loss_db)
    if len(stored.passbands_ghz) != len(spec.passbands_ghz):
        raise InputError("aim: does not fit the spec's bands; for a new spec, run `wgdesign design`")
    aim = replace(aim_of(stored, order), section=spec.section, pole_ports=pole_ports_of(spec))
    return with_ladder(aim, ladder) if ladder else aim


def _plan(spec: Spec, aims: Sequence[Aim], record: Record) -> Plan:
    """The stored plan, of which `layout` is a summary. Without one, as before version 4, the layout gives the plan."""
    if "plan" in record:
        stored = _field(record, "plan", StoredPlan)
        with naming("plan"):
            plan: Plan | None = plan_from(stored)
    else:
        plan = plan_of(_field(record, "layout", Arrangement))
    counts = [len(plan.resonators_of(channel)) for channel in plan.channels] if plan else None
    if plan is None or counts != [aim.resonator_count for aim in aims]:
        key = "layout" if "layout" in record else "plan"
        raise InputError(
            f"{key}: does not fit the spec's order, bands and zeros; for a new spec, run `wgdesign design`"
        )
    if "layout" in record and _field(record, "layout", Arrangement) != arrangement_of(plan):
        raise InputError(
            "layout: does not fit the plan, which it only sums up; delete whichever of the two is out of date"
        )
    return plan


def _circuits(plan: Plan, record: Record) -> tuple[Circuit, ...]:
    circuits: tuple[Circuit, ...] = _field(record, "circuits", tuple[Circuit, ...])
    coupled = [{pair for pair, k in couplings_by_pair(circuit).items() if k} for circuit in circuits]
    if circuits and coupled != [plan.coupled_pairs(channel) for channel in plan.channels]:
        raise InputError("circuits: do not have the couplings of the plan; if you have changed that, delete this key")
    return circuits


def _screws(plan: Plan, guide: Guide, record: Record) -> tuple[TuningScrew, ...]:
    """A screw's position, diameter and pitch follow from its name, offset and thread, so they are not read."""
    owners = {screw_in(owner).name: owner for owner in plan.owners}
    limit_mm = DEEPEST * guide.b_mm
    screws = []
    for name, keys in _checked(record.get("screws", {}), dict[str, Record], "screws").items():
        offset_mm = _checked(keys.pop("offset_mm", (0, 0)), tuple[Number, Number], f"screws.{name}.offset_mm")
        screw: Screw = _checked(keys, Screw, f"screws.{name}")
        _, deepest_mm = screw.travel_mm
        if name not in owners:
            raise InputError(f"screws: {name}: no such cavity or iris; name a screw as R1.screw or R1-R2.screw")
        if screw.thread not in threads():
            raise InputError(f"screws: {name}: thread {screw.thread!r} is not known; use one of {', '.join(threads())}")
        if not 0 < deepest_mm <= limit_mm:
            raise InputError(f"screws: {name}: travel_mm must end between 0 and {limit_mm:.3g} mm")
        screws.append(TuningScrew(owners[name], threads()[screw.thread], deepest_mm, offset_mm))
    return tuple(screws)


def _bare_design(spec: Spec, origin: Origin, record: Record) -> Design:
    """The part alone, from the keys that the design and its calibrated start both have."""
    plan = _plan(spec, origin.aims, record)
    layout = Layout(plan, spec.hardware, _screws(plan, spec.hardware.guide, record))
    sizes_mm = _field(record, "dimensions_mm", Record)
    missing = [name for name in layout.names if name not in sizes_mm]
    # A misspelt name also shows as a missing one, and the misspelling is the cause.
    misspelt = [name for name in sizes_mm if name not in layout.names]
    with naming("dimensions_mm"):
        if missing and not misspelt:
            raise InputError(f"{missing[0]}: this dimension is missing")
        unsized = Design(spec, part_for(spec, layout, np.zeros(len(layout.dimensions))), origin)
        return unsized.with_dimensions(sizes_mm)


def _warn_of_air(path: Path, design: Design, record: Record) -> None:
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


def _warn_of_roughness(path: Path, design: Design, record: Record) -> None:
    """A verdict that has no unloaded Q was found with Hammerstad's roughness factor."""
    stored = record.get("verdict")
    spec = design.spec
    if not (spec.hardware.roughness_um and isinstance(stored, dict)) or "unloaded_q" in stored:
        return
    with one_thread():
        if stored.get("met") is not True or meets_with_its_walls(spec, part_of(design)):
            return
        is_the_cause = meets_with_its_walls(with_hardware(spec, roughness_um=0.0), part_of(design))
    if is_the_cause:
        warnings.warn(
            f"{path}: this part met its spec by Hammerstad's roughness factor, which understates the loss of a rough "
            f"wall. By the gradient model it misses: with roughness_um = {spec.hardware.roughness_um:g} it loses too "
            "much. `wgdesign simulate` names the finish that would do",
            stacklevel=3,
        )


def load_design(path: PathLike) -> Design:
    """Read a design, with any edits to its `dimensions_mm`.

    One from an earlier release keeps its dimensions. It is solved in air and with the present model of rough walls,
    with a warning if either makes it miss a limit.

    Args:
        path: Its folder, or its design.json.

    Raises:
        InputError: The file cannot be read, or its dimensions make no pocket.
    """
    path = design_path(path)
    record = _OPTIONAL_KEYS | read_record(path)
    with naming(path):
        spec = parse_spec(_field(record, "spec", Record))
        require_in_band(spec)
        require_sound_face(spec.hardware)
        aims = _aims(spec, record)
        circuits = _circuits(_plan(spec, aims, record), record)
        origin = Origin(aims, circuits, _field(record, "curve_points", tuple[IrisOnCurve, ...]))
        calibrated = _field(record, "calibrated", dict | None)
        design = replace(
            _bare_design(spec, origin, record),
            calibrated=_bare_design(spec, origin, calibrated) if calibrated else None,
            provenance=_field(record, "provenance", str),
            notes=_field(record, "notes", tuple[str, ...]),
            alternatives=_field(record, "alternatives", tuple[Alternative, ...]),
        )
    _warn_of_air(path, design, record)
    _warn_of_roughness(path, design, record)
    return design


def as_design(design: Design | PathLike, name: str = "design") -> Design:
    return loaded(name, design, Design, load_design)
