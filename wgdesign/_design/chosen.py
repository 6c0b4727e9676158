"""The design of the part that a search has chosen, with its calibrated start, its notes and its alternatives."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from wgdesign._common.messages import InputError, Notice
from wgdesign._common.units import X
from wgdesign._design.judge.ratings import size_mm
from wgdesign._design.judge.requirements import headroom_db, least_headroom_db, of_the_response
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.yields import SAMPLES, estimate_yield
from wgdesign._design.result.design import Alternative, Design, IrisOnCurve, Origin, Searched, origin_of
from wgdesign._design.search.advice import finishes_worth_a_search
from wgdesign._design.search.estimate import Estimator
from wgdesign._design.search.restart import Restart
from wgdesign._design.search.stopping import Search
from wgdesign._design.search.trial import Candidate, Stop, best_of
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.layout import CORNER_RADIUS
from wgdesign._layout.part import Part
from wgdesign._layout.planner import as_built
from wgdesign._spec.derived import condition_of, envelope_of, filters_of, is_datasheet, with_hardware
from wgdesign._spec.model import Spec
from wgdesign.mapping._curves import Curves
from wgdesign.mapping._mapper import Calibrated
from wgdesign.synthesis._aim import Aim


def as_cut(spec: Spec, part: Part) -> Spec:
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


def calibrated_design(spec: Spec, aims: Sequence[Aim], calibrated: Calibrated, curves: Curves) -> Design:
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
        as_cut(spec, part), part, Origin(tuple(aims), calibrated.circuits, tuple(on_curves)), notes=tuple(notes)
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


def chosen_by(search: Search) -> Candidate:
    """The best part of a search, with its yield from all the samples if the search gave up on it after a few."""
    best = search.best()
    if best.yields is None or best.yields.samples >= SAMPLES or search.stop:
        return best
    sampler = Sampler.by_rule(search.spec, best.part)
    return replace(best, yields=estimate_yield(sampler, search.spec.hardware.tolerance_mm, progress=search.progress))


def optimised_design(
    search: Search, chosen: Candidate, limit_s: float, origin: Origin, calibrated: Design | None
) -> Design:
    """The design of the part that a search has chosen."""
    spec = search.spec
    stopped = search.stop
    notes = (_stop_note(stopped, limit_s),) if stopped else tuple(search.notes)
    return Design(
        as_cut(spec, chosen.part),
        chosen.part,
        origin,
        calibrated=calibrated,
        notes=(*notes, *_cutter_notes(spec, chosen.part, is_kept=isinstance(search, Restart))),
        interrupted=stopped == Stop.INTERRUPTED,
        _searched=Searched(chosen.part, chosen.yields, stopped=bool(stopped)),
    )


def searched_design(search: Search, limit_s: float) -> Design:
    """The design from a search that started from nothing, with its calibrated start and what else was tried."""
    spec = search.spec
    chosen = chosen_by(search)
    aims = [as_built(aim, chosen.part.plan, channel) for channel, aim in enumerate(chosen.aims, start=1)]
    kept = [Estimator(own).with_a_matrix(aim) for own, aim in zip(filters_of(spec), aims, strict=True)]
    start = calibrated_design(spec, kept, chosen.calibrated, search.mapper.curves)
    if is_datasheet(spec) and not (search.stop or search.is_met()):
        search.notes += _finish_notes(search)
    found = optimised_design(search, chosen, limit_s, origin_of(start), start)
    return replace(found, alternatives=_alternatives(search, chosen)) if is_datasheet(spec) else found
