"""From a spec to a tuned design, and the calibration that it starts from."""

from dataclasses import replace
from pathlib import Path

from wgdesign._common.errors import InputError
from wgdesign._common.files import PathLike, write_text
from wgdesign._common.progress import Progress, silent
from wgdesign._common.threads import one_thread
from wgdesign._design.design import Design, IrisOnCurve
from wgdesign._layout.clearance import require_in_band, with_room_for_flanges
from wgdesign._layout.dimensions import Layout
from wgdesign._layout.plan import Arrangement, require_buildable
from wgdesign._mapping.calibrate import calibration_files
from wgdesign._mapping.curve_files import load_curves
from wgdesign._mapping.curves import KINDS, Curves
from wgdesign._mapping.start import Start
from wgdesign._part.part import Part
from wgdesign._spec import catalogue
from wgdesign._spec.model import Spec
from wgdesign._synthesis.circuit import section_choices
from wgdesign._tuning import strategy
from wgdesign._tuning.approach import calibrated


def _starts(spec: Spec, curves: Curves) -> list[tuple[Layout, Start]]:
    """A calibrated start for each section that can be built. If none can, the first one's reason is raised."""
    starts, refusals = [], []
    for branches in section_choices(spec):
        try:
            require_buildable(spec, branches)
            starts.append(calibrated(spec, Arrangement(spec.order, branches, bool(spec.zeros)), curves))
        except InputError as refusal:
            refusals.append(refusal)
    if not starts:
        raise refusals[0]
    return starts


def _from_curves(spec: Spec, layout: Layout, start: Start, curves: Curves) -> Design:
    placed = []
    for point in start.points:
        curve = curves[point.kind].at(point.frequency_ghz, point.thickness_mm)
        placed.append(
            IrisOnCurve(point, tuple(zip(curve.width_mm[::8].tolist(), curve.coupling[::8].tolist(), strict=True)))
        )
    squeezed = (
        f"the curves ask for more than the walls leave room for, so these were limited: {', '.join(start.squeezed)}"
    )
    part = Part(layout, with_room_for_flanges(layout, start.sizes_mm), spec.centre_ghz)
    notes = (squeezed,) if start.squeezed else ()
    return Design(spec, part, notes=notes, _curve_points=tuple(placed))


def design(
    spec: Spec,
    *,
    tune: bool = True,
    time_limit_s: float = 300.0,
    calibration: PathLike | None = None,
    progress: Progress = silent,
) -> Design:
    """Design a part. Check `verdict.met`: a miss, the time limit and Ctrl-C all return the best design found.

    `calibration` is a folder of curves to use in place of the stored ones. Raises InputError for a spec that
    cannot be built.
    """
    if not time_limit_s >= 0:
        raise InputError("time_limit_s: must be a number of seconds, zero or more")
    require_in_band(spec)
    curves = load_curves(spec.hardware.guide.a_mm, None if calibration is None else Path(calibration))
    with one_thread():
        progress("reading the calibration curves")
        starts = _starts(spec, curves)
        if not tune:
            return _from_curves(spec, *starts[0], curves)
        (layout, sizes_mm), stopped = strategy.tune(spec, starts, curves, time_limit_s, progress)
    arrangement = layout.plan.arrangement
    start = next(start for start in starts if start[0].plan.arrangement.branches == arrangement.branches)
    tuned = Design(spec, Part(layout, sizes_mm, spec.centre_ghz), _from_curves(spec, *start, curves))
    if stopped:
        note = f"tuning stopped early ({stopped}); this is the best design found until then"
        return replace(tuned, notes=(note,), interrupted=stopped == strategy.Stop.INTERRUPTED)
    return tuned


def calibrate(folder: PathLike, *, waveguide: str = "WR-90", force: bool = False, progress: Progress = silent) -> None:
    """Compute the calibration curves of a standard guide into a folder. `force` replaces curves already there."""
    try:
        guide = catalogue.guides()[catalogue.standard_name(waveguide, catalogue.guides())]
    except ValueError as error:
        raise InputError(f"waveguide: {error}") from None
    for kind in KINDS:
        if (path := Path(folder, f"{kind}.csv")).exists() and not force:
            raise InputError(f"{path}: already exists; choose another folder, or replace it with --force")
    with one_thread():
        texts = calibration_files(guide, progress)
    for name, text in texts.items():
        write_text(Path(folder, name), text)
