"""From a spec to a design, and the calibration that it starts from."""

import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from wgdesign._body.faces import require_sound_face
from wgdesign._common.arguments import as_number, as_path
from wgdesign._common.files import PathLike, write_text
from wgdesign._common.messages import InputError, Notice, Progress, naming, silent
from wgdesign._common.units import X
from wgdesign._design.earlier import (
    OtherLayoutError,
    aims_for,
    as_it_is,
    has_no_fault,
    kept_origin,
    provenance,
    start_from,
)
from wgdesign._design.judge.ratings import size_mm
from wgdesign._design.judge.requirements import headroom_db, least_headroom_db, of_the_response
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.yields import SAMPLES, estimate_yield
from wgdesign._design.optimiser.approach import starts_with_largest_cutter
from wgdesign._design.result.design import Alternative, Design, IrisOnCurve, Origin, Searched, origin_of, part_for
from wgdesign._design.search.advice import finishes_worth_a_search, other_form_note, without_a_layout
from wgdesign._design.search.estimate import Estimator
from wgdesign._design.search.family import has_own_circuit, smallest_aim
from wgdesign._design.search.pairing import channel_filters
from wgdesign._design.search.restart import Restart, search_kind
from wgdesign._design.search.shortlist import first_aim
from wgdesign._design.search.stopping import Search
from wgdesign._design.search.trial import Candidate, Stop, best_of
from wgdesign._design.store.reading import as_design
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.builders import Schematic
from wgdesign._layout.clearance import require_valid
from wgdesign._layout.fit import require_consistent
from wgdesign._layout.fixed import fixed_sizes_mm, require_known_kinds, with_fixed_sizes
from wgdesign._layout.layout import CORNER_RADIUS, Layout
from wgdesign._layout.manifold import usual_faces
from wgdesign._layout.nominal import existing_sizes
from wgdesign._layout.part import Part
from wgdesign._layout.planner import as_built, require_buildable
from wgdesign._processes import one_thread
from wgdesign._spec.catalogue import guide_named
from wgdesign._spec.derived import condition_of, envelope_of, filters_of, is_datasheet, with_hardware
from wgdesign._spec.environment import beyond_the_table
from wgdesign._spec.model import Spec, bands_of
from wgdesign._spec.reader import as_spec, require_in_band
from wgdesign.mapping._curve_files import calibration_files
from wgdesign.mapping._curves import CurveKind, Curves
from wgdesign.mapping._mapper import Calibrated, Mapper, joined_start
from wgdesign.synthesis._aim import Aim, aim_of_existing_part
from wgdesign.synthesis._given import require_in_passbands


def _require_known_metal(spec: Spec) -> None:
    cause = beyond_the_table(spec.hardware.metal, spec.environment.temperature_c)
    if cause:
        raise InputError(f"environment.temperature_c: {cause}")


def _require_consistent_envelope(spec: Spec) -> None:
    envelope = envelope_of(spec)
    if envelope.may_turn_a_row:
        require_consistent(envelope._replace(faces=envelope.faces or usual_faces(spec)), spec.hardware)


def _as_cut(spec: Spec, part: Part) -> Spec:
    """The spec with the part's own cutter, which may be smaller than the default."""
    return spec.model_copy(update={"hardware": part.hardware})


def _cutter_notes(spec: Spec, part: Part, is_kept: bool = False) -> list[str]:
    diameter_mm = 2 * part.pocket.radius_mm
    default_mm = 2 * spec.hardware.radius_mm
    if diameter_mm >= default_mm or CORNER_RADIUS.name in part.layout.fixed or not diameter_mm:
        return []
    cause = f"an iris leaves no room for the default cutter of diameter {default_mm:g} mm, so the part takes one of"
    if is_kept:
        cause = f"in place of the default cutter of diameter {default_mm:g} mm, the part takes one of"
    return [f"{cause} {diameter_mm:g} mm, which works {part.pocket.depth_mm / diameter_mm:.1f} diameters deep"]


def _from_curves(spec: Spec, aims: Sequence[Aim], calibrated: Calibrated, curves: Curves) -> Design:
    on_curves = []
    for point in calibrated.points:
        curve = curves[point.kind].at(point.frequency_ghz, point.thickness_mm)
        samples = list(zip(curve.width_mm.tolist(), curve.coupling.tolist(), strict=True))
        on_curves.append(IrisOnCurve(point, tuple(samples[::8])))  # one sample in eight is enough to draw
    part = calibrated.part.finished(envelope_of(spec))
    notes = _cutter_notes(spec, part)
    if calibrated.squeezed:
        names = ", ".join(dimension.name for dimension in calibrated.squeezed)
        notes.append(f"the curves ask for more than the walls leave room for, so these were limited: {names}")
    return Design(
        _as_cut(spec, part), part, Origin(tuple(aims), calibrated.circuits, tuple(on_curves)), notes=tuple(notes)
    )


def _alternative(spec: Spec, candidate: Candidate, chosen: bool) -> Alternative:
    part = candidate.part
    worst = min(candidate.findings, key=headroom_db)
    worst_db = least_headroom_db(of_the_response(candidate.findings))
    return Alternative(
        description=in_words(part.plan),
        cavities=part.plan.resonator_count,
        screws=len(part.layout.screws),
        length_mm=round(size_mm(part, envelope_of(spec), X), 1),
        insertion_loss_db=round(candidate.insertion_loss_db, 3),
        margin_db=round(worst_db, 2),
        shortfall=worst.shortfall if worst.margin < 0 else None,
        yield_fraction=candidate.yields.tuned if candidate.yields else None,
        chosen=chosen,
    )


def _alternatives(selection: Search, chosen: Candidate) -> tuple[Alternative, ...]:
    """The best of each kind of part that was tried. Several layouts may be of one kind."""

    def kind_of(candidate: Candidate) -> tuple[str, int]:
        return in_words(candidate.part.plan), len(candidate.part.layout.screws)

    by_kind = defaultdict(list)
    for candidate in selection.tried:
        by_kind[kind_of(candidate)].append(candidate)
    best = {kind: best_of(selection.spec, candidates) for kind, candidates in by_kind.items()}
    best[kind_of(chosen)] = chosen
    alternatives = [_alternative(selection.spec, candidate, candidate is chosen) for candidate in best.values()]
    return tuple(sorted(alternatives, key=lambda alternative: (alternative.cavities, alternative.screws)))


def _stop_note(stop: Stop, limit_s: float) -> str:
    note = f"optimising stopped early ({stop}); this is the best design found until then"
    if stop == Stop.OUT_OF_TIME:
        return f"{note}. It had {limit_s:g} s: give it longer with --time-limit, or time_limit_s in Python"
    return note


def _finish_notes(missed: Search) -> list[str]:
    """The finish that would do, where loss is why a datasheet was missed. A search with that finish proves it."""
    for roughness_um in finishes_worth_a_search(missed.spec, missed.best()):
        missed.progress(Notice(f"the spec is missed: seeing whether roughness_um = {roughness_um:g} would do"))
        spec = with_hardware(missed.spec, roughness_um=roughness_um)
        mapper = replace(missed.mapper, hardware=spec.hardware, condition=condition_of(spec))
        search = type(missed)(spec, mapper, missed.deadline, missed.progress, missed.cores)
        try:
            search.run()
        except (InputError, KeyboardInterrupt):  # the miss itself is finished, and must still be handed over
            break
        if search.stop:
            break
        if search.is_met():
            found = f"a part of {search.best().part.plan.resonator_count} cavities meets the spec"
            return [f"the finish stands in the way: with roughness_um = {roughness_um:g}, {found}"]
    return []


def _optimised(search: Search, limit_s: float, origin: Origin, calibrated: Design | None) -> Design:
    """The design of the best part that a search has found."""
    spec = search.spec
    stopped = search.stop
    chosen = search.best()
    yields = chosen.yields
    if yields and yields.samples < SAMPLES and not stopped:  # the search gave up on it after a few
        yields = estimate_yield(
            Sampler.by_rule(spec, chosen.part), spec.hardware.tolerance_mm, progress=search.progress
        )
    notes = (_stop_note(stopped, limit_s),) if stopped else tuple(search.notes)
    return Design(
        _as_cut(spec, chosen.part),
        chosen.part,
        origin,
        calibrated=calibrated,
        notes=(*notes, *_cutter_notes(spec, chosen.part, is_kept=isinstance(search, Restart))),
        interrupted=stopped == Stop.INTERRUPTED,
        _searched=Searched(chosen.part, yields, stopped=bool(stopped)),
    )


def _searched(search: Search, limit_s: float) -> Design:
    """The design from a search that started from nothing, with its calibrated start and what else was tried."""
    spec = search.spec
    chosen = search.best()
    aims = [as_built(aim, chosen.part.plan, channel) for channel, aim in enumerate(chosen.aims, start=1)]
    kept = [Estimator(own).with_a_matrix(aim) for own, aim in zip(filters_of(spec), aims, strict=True)]
    start = _from_curves(spec, kept, chosen.calibrated, search.mapper.curves)
    if is_datasheet(spec) and not (search.stop or search.is_met()):
        search.notes += _finish_notes(search)
    found = _optimised(search, limit_s, origin_of(start), start)
    return replace(found, alternatives=_alternatives(search, chosen)) if is_datasheet(spec) else found


def _restarted(restart: Restart, limit_s: float, earlier: Design) -> Design:
    found = _optimised(restart, limit_s, *kept_origin(earlier, restart.spec, restart.best().aims))
    return replace(found, provenance=provenance(earlier, found, restart.start))


def _searched_again(search: Search, limit_s: float, reason: str, restart: Restart | None, earlier: Design) -> Design:
    """The design from a new search, or else that of the `restart`, if that came nearer to the spec."""
    search.progress(Notice(f"the earlier part's layout cannot be kept, since {reason}: searching again"))
    try:
        search.run()
    except (InputError, KeyboardInterrupt) as cause:
        if restart is None:
            raise
        search.stop = Stop.INTERRUPTED if isinstance(cause, KeyboardInterrupt) else None
    if restart and not search.is_met() and best_of(search.spec, [*search.tried, *restart.tried]) in restart.tried:
        restart.stop = search.stop
        restart.notes += [*search.notes, "wgdesign searched again too, and found no better part"]
        return _restarted(restart, limit_s, earlier)
    sentence = f"The earlier part's layout could not be kept, since {reason}. This part is from a new search."
    return replace(_searched(search, limit_s), provenance=sentence)


def _from_earlier(search: Search, limit_s: float, earlier: Design) -> Design:
    """The earlier part as it is, or else moved as little as will do, or else the part from a new `search`."""
    spec = search.spec
    try:
        start = start_from(earlier, spec)
    except OtherLayoutError as reason:
        return _searched_again(search, limit_s, str(reason), None, earlier)
    if unchanged := as_it_is(earlier, spec, start, search.progress):
        origin, calibrated = kept_origin(earlier, spec, aims_for(earlier, spec))
        sentence = "The earlier part meets this spec, and every dimension is unchanged."
        return Design(
            _as_cut(spec, unchanged.part), unchanged.part, origin, calibrated, _searched=unchanged, provenance=sentence
        )
    fixed_sizes_mm(start.part.layout, spec.fixed)  # the names must be those of the layout that the user has seen
    restart = Restart(spec, search.mapper, search.deadline, search.progress, start=start)
    try:
        restart.run()
    except InputError:
        return _searched_again(search, limit_s, "it cannot be machined as this spec asks", None, earlier)
    if restart.stop or (restart.is_met() and has_no_fault(spec, restart.best().part)):
        return _restarted(restart, limit_s, earlier)
    return _searched_again(search, limit_s, "it could not be brought to meet the spec", restart, earlier)


def _start_in_any_form(mapper: Mapper, aim: Aim) -> tuple[Calibrated, list[str]]:
    """The start for an aim, and a note if that is a matrix which needs another topology."""
    try:
        return starts_with_largest_cutter(mapper, aim)[0], []
    except InputError as refusal:
        for other in aim.in_other_forms():
            assert other.given
            with suppress(InputError):
                return starts_with_largest_cutter(mapper, other)[0], [other_form_note(other.given, refusal)]
        raise (without_a_layout(refusal) if aim.given else refusal) from None


def _unoptimised(spec: Spec, mapper: Mapper) -> Design:
    aims = []
    starts = []
    notes = []
    for own in channel_filters(spec):
        aims.append(first_aim(own))
        start, own_notes = _start_in_any_form(mapper.for_channel(own), aims[-1])
        starts.append(start)
        notes += own_notes
    whole = joined_start(mapper, starts)
    if spec.fixed:
        whole = whole._replace(
            part=whole.part.rebuilt(*with_fixed_sizes(whole.part.layout, whole.part.sizes_mm, spec.fixed))
        )
    calibrated = _from_curves(spec, aims, whole, mapper.curves)
    return replace(calibrated, notes=(*notes, *calibrated.notes))


def design(
    spec: Spec | PathLike,
    *,
    start: Design | PathLike | None = None,
    tune: bool = True,
    time_limit_s: float = 300.0,
    calibration: PathLike | None = None,
    progress: Progress = silent,
    cores: int = 1,
) -> Design:
    """Design a part. Check `verdict.met`: a miss, the time limit and Ctrl-C all return the best design found.

    Args:
        spec: A spec, or its file.
        start: An earlier design, or its folder. If its part meets the spec, that is the result. If not, the part keeps
            its layout and moves as little as will do. Only if that fails is there a new search, as `provenance` says.
        tune: False stops at the dimensions that the calibration curves give, without optimising them.
        time_limit_s: Seconds of optimising.
        calibration: A folder of curves to use in place of the stored ones.
        progress: Receives one line of text at a time.
        cores: How many layouts of a datasheet to try at once, which changes only the time. More than one starts
            processes, so the calling script needs the usual `if __name__ == "__main__":`.

    Raises:
        InputError: The spec cannot be built; the message says what could.

    Example:
        >>> import wgdesign
        >>> design = wgdesign.design("examples/dual_band.toml")
        >>> design.verdict.met
        True
        >>> design.with_dimensions({"R3.length": design.dimensions_mm["R3.length"] + 0.2}).verdict.met
        False
    """
    spec = as_spec(spec)
    limit_s = np.inf if time_limit_s == np.inf else as_number("time_limit_s", time_limit_s)
    if limit_s < 0:
        raise InputError("time_limit_s: must be a number of seconds, zero or more")
    if type(cores) is not int or cores < 1:
        raise InputError("cores: must be a whole number, 1 or more")
    if spec.part:
        raise InputError(
            "part: this spec describes a filter that exists already; use `wgdesign import`. To optimise it, give "
            "`design --from` the imported folder, and a spec with an order or stopbands in place of the [part]"
        )
    if start is not None and not tune:
        raise InputError("--no-tune takes its dimensions from the curves, so it cannot start from an earlier part")
    earlier = None if start is None else as_design(start, "start")
    require_known_kinds(spec.fixed)
    require_in_band(spec)
    _require_known_metal(spec)
    require_in_passbands(spec)
    require_sound_face(spec.hardware)
    _require_consistent_envelope(spec)
    if not has_own_circuit(spec):
        for own in filters_of(spec):
            require_buildable(smallest_aim(own))
    mapper = Mapper.of(spec, calibration)
    with one_thread():
        progress("reading the calibration curves")
        if not tune:
            return _unoptimised(spec, mapper)
        search = search_kind(spec)(spec, mapper, time.monotonic() + limit_s, progress, cores)
        if earlier:
            return _from_earlier(search, limit_s, earlier)
        search.run()
        return _searched(search, limit_s)


def import_part(spec: Spec | PathLike) -> Design:
    """The design of an inline iris filter that exists already, with its dimensions as they are given.

    Args:
        spec: A spec with a `[part]` table, or its file.

    Raises:
        InputError: There is no `[part]`, or its dimensions make no pocket.

    Example:
        >>> import wgdesign
        >>> part = wgdesign.import_part("examples/existing_part.toml")
        >>> part.dimensions_mm["R1-R2.width"], part.verdict.met
        (6.65, True)
    """
    spec = as_spec(spec)
    if spec.part is None:
        raise InputError("part: this table is required, with iris_widths_mm, iris_thickness_mm and cavity_lengths_mm")
    require_in_band(spec)
    _require_known_metal(spec)
    require_sound_face(spec.hardware)
    aim = aim_of_existing_part(spec)
    names = tuple(f"R{number}" for number in range(1, aim.order + 1))
    layout = Layout(Schematic(names, branches={}, poles={}).plan(), spec.hardware)
    sizes_mm = existing_sizes(spec.part, bands_of(spec), layout)
    with naming("part"):
        require_valid(layout, sizes_mm)
    return Design(spec, part_for(spec, layout, sizes_mm), Origin((aim,)))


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
    guide = guide_named(waveguide)
    for kind in CurveKind:
        path = folder / f"{kind}.csv"
        if path.exists() and not force:
            raise InputError(f"{path}: already exists; choose another folder, or replace it with --force")
    with one_thread():
        texts = calibration_files(guide, progress)
    for name, text in texts.items():
        write_text(Path(folder, name), text)
