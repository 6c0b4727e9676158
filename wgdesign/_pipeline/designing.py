"""From a spec to a tuned design, and the calibration that it starts from."""

import time
from pathlib import Path

import numpy as np

from wgdesign._common.arguments import as_number, as_path
from wgdesign._common.errors import InputError, naming
from wgdesign._common.files import PathLike, write_text
from wgdesign._common.progress import Progress, silent
from wgdesign._common.threads import one_thread
from wgdesign._common.units import loss_db
from wgdesign._design.design import Alternative, Design, IrisOnCurve, Origin, origin_of
from wgdesign._layout.layout import layout_for
from wgdesign._layout.nominal import existing_sizes
from wgdesign._layout.plan import Arrangement
from wgdesign._layout.topology import require_buildable
from wgdesign._layout.validity import require_valid
from wgdesign._mapping.calibrate import calibration_files
from wgdesign._mapping.curve_files import load_curves
from wgdesign._mapping.curves import CurveKind, Curves
from wgdesign._optimiser.approach import Calibrated, calibrated_starts
from wgdesign._part.part import part_for
from wgdesign._requirements.judge import least_headroom_db
from wgdesign._requirements.requirements import Quantity, crowded_at_the_ends, requirements_of
from wgdesign._search.candidates import Candidate
from wgdesign._search.selection import Selection, Stop
from wgdesign._search.shortlist import Shortlist, first_aim
from wgdesign._spec import catalogue
from wgdesign._spec.derived import aim_of
from wgdesign._spec.in_band import require_in_band
from wgdesign._spec.model import Spec, bands_of, by_order, order_of
from wgdesign._spec.reader import as_spec
from wgdesign._synthesis.circuit import section_choices


def _from_curves(spec: Spec, aim: Spec, found: Calibrated, curves: Curves) -> Design:
    placed = []
    for point in found.start.points:
        curve = curves[point.kind].at(point.frequency_ghz, point.thickness_mm)
        samples = zip(curve.width_mm[::8].tolist(), curve.coupling[::8].tolist(), strict=True)
        placed.append(IrisOnCurve(point, tuple(samples)))
    squeezed = ", ".join(dimension.name for dimension in found.start.squeezed)
    note = f"the curves ask for more than the walls leave room for, so these were limited: {squeezed}"
    return Design(spec, found.part.finished(), Origin(aim, tuple(placed)), notes=(note,) if squeezed else ())


def _alternatives(selection: Selection, chosen: Candidate) -> tuple[Alternative, ...]:
    """The last word on each kind of part that was tried."""
    kinds = {}
    for candidate in (*selection.tried, chosen):
        part, worst = candidate.part, min(candidate.findings, key=lambda found: least_headroom_db([found]))
        passbands = requirements_of(selection.spec).of(Quantity.RETURN_LOSS)
        f_ghz = np.concatenate([crowded_at_the_ends(limit.judged_ghz, 41) for limit in passbands])
        kinds[str(part.plan.arrangement), len(part.layout.screws)] = Alternative(
            description=str(part.plan.arrangement),
            cavities=part.plan.resonator_count,
            screws=len(part.layout.screws),
            length_mm=round(part.ports[1].centre_mm[0] - part.ports[0].centre_mm[0], 1),
            insertion_loss_db=round(float(loss_db(part.lossy.s(f_ghz)[:, 1, 0]).max()), 3),
            margin_db=round(candidate.headroom_db, 2),
            shortfall=worst.shortfall if worst.margin < 0 else None,
            yield_fraction=candidate.yields.tuned if candidate.yields else None,
            chosen=candidate is chosen,
        )
    return tuple(sorted(kinds.values(), key=lambda kind: (kind.cavities, kind.screws)))


def design(
    spec: Spec | PathLike,
    *,
    tune: bool = True,
    time_limit_s: float = 300.0,
    calibration: PathLike | None = None,
    progress: Progress = silent,
) -> Design:
    """Design a part. Check `verdict.met`: a miss, the time limit and Ctrl-C all return the best design found.

    Args:
        spec: A spec, or its file.
        tune: False stops at the dimensions that the calibration curves give.
        time_limit_s: Seconds of tuning.
        calibration: A folder of curves to use in place of the stored ones.
        progress: Receives one line of text at a time.

    Raises:
        InputError: The spec cannot be built; the message says what could.
    """
    spec = as_spec(spec)
    limit_s = np.inf if time_limit_s == np.inf else as_number("time_limit_s", time_limit_s)
    if limit_s < 0:
        raise InputError("time_limit_s: must be a number of seconds, zero or more")
    if spec.part:
        raise InputError("part: this spec describes a filter that exists already; use `wgdesign import`")
    require_in_band(spec)
    if spec.stopband:
        require_buildable(aim_of(spec, Shortlist(spec).orders.start), section_choices(spec)[0])
    curves = load_curves(spec.hardware.guide.a_mm, None if calibration is None else as_path(calibration, "calibration"))
    with one_thread():
        progress("reading the calibration curves")
        if not tune:
            aim = first_aim(spec)
            return _from_curves(spec, aim, calibrated_starts(spec, aim, curves)[0], curves)
        selection = Selection(spec, curves, time.monotonic() + limit_s, progress)
        stopped, chosen = selection.run(), selection.best()
        start = _from_curves(spec, chosen.aim, chosen.calibrated, curves)
        alternatives = _alternatives(selection, chosen) if spec.stopband else ()
    if stopped:
        selection.notes.append(f"tuning stopped early ({stopped}); this is the best design found until then")
    notes, interrupted = tuple(selection.notes), stopped == Stop.INTERRUPTED
    return Design(
        spec, chosen.part, origin_of(start), start, notes, interrupted, alternatives, (chosen.part, chosen.yields)
    )


def import_part(spec: Spec | PathLike) -> Design:
    """The design of an inline iris filter that exists already, from its dimensions, untuned.

    Args:
        spec: A spec with a `[part]` table, or its file.

    Raises:
        InputError: There is no `[part]`, or its dimensions make no pocket.
    """
    spec = as_spec(spec)
    if spec.part is None:
        raise InputError("part: this table is required, with iris_widths_mm, iris_thickness_mm and cavity_lengths_mm")
    require_in_band(spec)
    layout = layout_for(spec, Arrangement(order_of(spec)))
    part = part_for(spec, layout, existing_sizes(spec.part, bands_of(spec), layout))
    with naming("part"):
        require_valid(layout, part.sizes_mm)
    return Design(spec, part, Origin(by_order(spec, spec.passbands_ghz, order_of(spec), spec.return_loss_db, ())))


def calibrate(folder: PathLike, *, waveguide: str = "WR-90", force: bool = False, progress: Progress = silent) -> None:
    """Compute the calibration curves of a standard guide, in vacuum.

    Args:
        folder: Where to write end_wall.csv, side_wall.csv and port.csv.
        waveguide: A standard size, such as "WR-90".
        force: Replace curves that are already there.
        progress: Receives one line of text at a time.

    Raises:
        InputError: The guide is unknown, or the files cannot be written.
    """
    folder = as_path(folder, "folder")
    try:
        guide = catalogue.guides()[catalogue.standard_name(str(waveguide), catalogue.guides())]
    except ValueError as error:
        raise InputError(f"waveguide: {error}") from None
    for kind in CurveKind:
        if (path := Path(folder, f"{kind}.csv")).exists() and not force:
            raise InputError(f"{path}: already exists; choose another folder, or replace it with --force")
    with one_thread():
        texts = calibration_files(guide, progress)
    for name, text in texts.items():
        write_text(Path(folder, name), text)
