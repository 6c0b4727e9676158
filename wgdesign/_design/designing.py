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
from wgdesign._design.judge.ratings import size_mm
from wgdesign._design.judge.requirements import headroom_db, least_headroom_db, of_the_response
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.yields import SAMPLES, estimate_yield
from wgdesign._design.optimiser.approach import starts_with_largest_cutter
from wgdesign._design.result.design import Alternative, Design, IrisOnCurve, Origin, Searched, origin_of, part_for
from wgdesign._design.search.advice import finishes_worth_a_search, other_form_note, without_a_layout
from wgdesign._design.search.estimate import Estimator
from wgdesign._design.search.family import has_own_circuit, smallest_aim
from wgdesign._design.search.pairing import Pairing, channel_filters
from wgdesign._design.search.selection import Selection
from wgdesign._design.search.shortlist import first_aim
from wgdesign._design.search.stopping import Search
from wgdesign._design.search.trial import Candidate, Stop, best_of
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.builders import Schematic
from wgdesign._layout.clearance import require_valid
from wgdesign._layout.fit import require_consistent
from wgdesign._layout.layout import Layout
from wgdesign._layout.manifold import USUAL_FACES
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
        usual_faces = USUAL_FACES if spec.channel else USUAL_FACES[1:]
        require_consistent(envelope._replace(faces=envelope.faces or usual_faces), spec.hardware)


def _as_cut(spec: Spec, part: Part) -> Spec:
    """The spec with the part's own cutter, which may be smaller than the default."""
    return spec.model_copy(update={"hardware": part.hardware})


def _cutter_notes(spec: Spec, part: Part) -> list[str]:
    diameter_mm = 2 * part.pocket.radius_mm
    default_mm = 2 * spec.hardware.radius_mm
    if diameter_mm >= default_mm:
        return []
    return [
        f"an iris leaves no room for the default cutter of diameter {default_mm:g} mm, so the part takes one of "
        f"{diameter_mm:g} mm, which works {part.pocket.depth_mm / diameter_mm:.1f} diameters deep"
    ]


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


def _searched(spec: Spec, mapper: Mapper, limit_s: float, progress: Progress, cores: int) -> Design:
    selection = (Pairing if spec.channel else Selection)(spec, mapper, time.monotonic() + limit_s, progress, cores)
    selection.run()
    stopped = selection.stop
    chosen = selection.best()
    if chosen.yields and chosen.yields.samples < SAMPLES and not stopped:  # the search gave up on it after a few
        sampler = Sampler.by_rule(spec, chosen.part)
        chosen = replace(chosen, yields=estimate_yield(sampler, spec.hardware.tolerance_mm, progress=progress))
    aims = [as_built(aim, chosen.part.plan, channel) for channel, aim in enumerate(chosen.aims, start=1)]
    kept = [Estimator(own).with_a_matrix(aim) for own, aim in zip(filters_of(spec), aims, strict=True)]
    start = _from_curves(spec, kept, chosen.calibrated, mapper.curves)
    notes = (_stop_note(stopped, limit_s),) if stopped else tuple(selection.notes)
    if is_datasheet(spec) and not (stopped or selection.is_met()):
        notes += tuple(_finish_notes(selection))
    return Design(
        _as_cut(spec, chosen.part),
        chosen.part,
        origin_of(start),
        calibrated=start,
        notes=(*notes, *_cutter_notes(spec, chosen.part)),
        interrupted=stopped == Stop.INTERRUPTED,
        alternatives=_alternatives(selection, chosen) if is_datasheet(spec) else (),
        _searched=Searched(chosen.part, chosen.yields, stopped=bool(stopped)),
    )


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
    calibrated = _from_curves(spec, aims, joined_start(mapper, starts), mapper.curves)
    return replace(calibrated, notes=(*notes, *calibrated.notes))


def design(
    spec: Spec | PathLike,
    *,
    tune: bool = True,
    time_limit_s: float = 300.0,
    calibration: PathLike | None = None,
    progress: Progress = silent,
    cores: int = 1,
) -> Design:
    """Design a part. Check `verdict.met`: a miss, the time limit and Ctrl-C all return the best design found.

    Args:
        spec: A spec, or its file.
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
        raise InputError("part: this spec describes a filter that exists already; use `wgdesign import`")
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
        if tune:
            return _searched(spec, mapper, limit_s, progress, cores)
        return _unoptimised(spec, mapper)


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
