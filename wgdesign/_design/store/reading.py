"""A design from its design.json, with any edits that its user has made."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from wgdesign._common.arguments import loaded
from wgdesign._common.errors import InputError, naming
from wgdesign._common.files import PathLike
from wgdesign._common.units import cutoff_ghz
from wgdesign._design.judge.finding import least_headroom_db
from wgdesign._design.judge.judge import judge_part
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.ladder.ladder import Ladder
from wgdesign._design.result.design import Alternative, Design, IrisOnCurve, Origin, part_for, part_of
from wgdesign._design.result.wall_loss import meets_with_its_walls
from wgdesign._design.store.record import AIM_KEYS, Record, design_path, read_record
from wgdesign._layout.dimensions import screw_in
from wgdesign._layout.layout import Layout, TuningScrew
from wgdesign._layout.part import Screw
from wgdesign._layout.plan import Arrangement, Plan
from wgdesign._layout.planning import make_plan
from wgdesign._layout.topology import MAX_RESONATORS, POLES_AT_A_PORT, arrangement_for
from wgdesign._numerics.threads import one_thread
from wgdesign._spec.catalogue import Guide, threads
from wgdesign._spec.derived import filters_of, is_datasheet, pole_ports_of, with_hardware
from wgdesign._spec.in_band import require_in_band
from wgdesign._spec.keys import Number
from wgdesign._spec.limits import MAX_DATASHEET_ORDER
from wgdesign._spec.model import MAX_ORDER, Spec
from wgdesign._spec.reader import parse_spec
from wgdesign.solver._posts import DEEPEST
from wgdesign.synthesis._aim import Aim, aim_of, aim_of_existing_part

_MOST_STORED_LEADS = 4  # more than any release has made, and few enough to refuse a slip quickly
_OPTIONAL_KEYS: Record = {"notes": [], "curve_points": [], "calibrated": None, "alternatives": []}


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
    if not ladder.has_unlike_sections or chain_lengths != {len(spec.passbands_ghz) - 1}:
        return False
    if ladder.pole_ports != pole_ports_of(spec):
        return False
    if len(ladder.resonators) > MAX_RESONATORS or len(ladder.poles) > POLES_AT_A_PORT * len(ladder.pole_ports):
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


def _aim(spec: Spec, record: Record) -> Aim:
    if spec.part:
        return aim_of_existing_part(spec)
    if not is_datasheet(spec):
        return aim_of(spec)
    keys = _field(record, "aim", Record)
    if not spec.channel:
        return _filter_aim(spec, keys)
    by_channel = _checked(keys.get("channels"), tuple[Record, Record], "aim.channels")
    return Aim.joining([_filter_aim(own, own_keys) for own, own_keys in zip(filters_of(spec), by_channel, strict=True)])


def _filter_aim(spec: Spec, keys: Record) -> Aim:
    # Its keys are checked as those of a spec by order are, but for the order, which may be higher.
    stored = parse_spec({key: keys.get(key) for key in AIM_KEYS} | {"order": MAX_ORDER}, "aim")
    order = keys.get("order")
    if type(order) is not int or not len(stored.zeros) < order <= MAX_DATASHEET_ORDER:
        raise InputError(f"aim: order: must be a whole number up to {MAX_DATASHEET_ORDER}")
    ladder = _checked(keys.get("ladder"), Ladder | None, "aim.ladder")
    if ladder and not _is_sound(ladder, spec):
        raise InputError("aim: ladder: is no circuit for this spec; put back the one that `wgdesign design` wrote")
    return replace(aim_of(stored, order), section=spec.section, ladder=ladder, pole_ports=pole_ports_of(spec))


def _fits_a_diplexer(stored: Arrangement, spec: Spec, aim: Aim) -> bool:
    if len(stored.channels) != len(spec.channel) or stored != Arrangement.joining(stored.channels):
        return False
    if any(own.leads or own.bridged for own in stored.channels):
        return False
    return all(map(_fits, stored.channels, filters_of(spec), aim.channels))


def _fits(stored: Arrangement, spec: Spec, aim: Aim) -> bool:
    if spec.channel:
        return _fits_a_diplexer(stored, spec, aim)
    if not 0 <= stored.leads <= _MOST_STORED_LEADS or any(length <= 0 for length in stored.branches):
        return False
    if not sum(stored.branches) + 1 == len(spec.passbands_ghz) == len(aim.passbands_ghz):
        return False
    plain = Arrangement(aim.order) if spec.part else arrangement_for(aim, stored.branches, stored.bridged)
    as_placed = replace(plain, alternate=stored.alternate, leads=stored.leads, opened=stored.opened)
    return stored == replace(as_placed, unlike_widths=stored.unlike_widths)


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
    arrangement = _field(record, "layout", Arrangement)
    if not _fits(arrangement, spec, origin.aim):
        raise InputError(
            "layout: does not fit the spec's order, bands and zeros; for a new spec, run `wgdesign design`"
        )
    plan = make_plan(arrangement)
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
        origin = Origin(_aim(spec, record), _field(record, "curve_points", tuple[IrisOnCurve, ...]))
        calibrated = _field(record, "calibrated", dict | None)
        design = replace(
            _bare_design(spec, origin, record),
            calibrated=_bare_design(spec, origin, calibrated) if calibrated else None,
            notes=_field(record, "notes", tuple[str, ...]),
            alternatives=_field(record, "alternatives", tuple[Alternative, ...]),
        )
    _warn_of_air(path, design, record)
    _warn_of_roughness(path, design, record)
    return design


def as_design(design: Design | PathLike) -> Design:
    return loaded("design", design, Design, load_design)
