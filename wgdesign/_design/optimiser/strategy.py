"""How one layout is brought to meet its limits, and then its envelope and power.

The simplest attempt that does so wins:

1. The plain layout, moving only lengths and iris widths, then every dimension.
2. Stepped leads, which let the cavities narrow. A wide spec is reached by growing a narrower one.
3. The best so far with the bypassed cavities opened up, and with further leads.

A flat delay by order, room for the skin depth's shift, any [margin], and the deeper skirts of a matrix or of
zeros_ghz are then won in steps, so that none can cost the spec itself.

An envelope or a power is approached in steps too, each of which meets the response limits again. So a part that falls
short misses nothing else.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import InputError
from wgdesign._common.units import C_MM_GHZ
from wgdesign._design.judge.judge import judge
from wgdesign._design.judge.ratings import rating_findings
from wgdesign._design.judge.requirements import SKIRT_DEPTHS_DB, Quantity, Ratings, Requirements, headroom_db
from wgdesign._design.judge.rules import real_ceilings_of, requirements_of, with_skirts_to
from wgdesign._design.optimiser.approach import fit_ideal, reoptimise_with_open_joints, widened_in_steps
from wgdesign._design.optimiser.minimax import ENOUGH_DB, Optimisation
from wgdesign._layout.builders import with_branches_alike, with_leads
from wgdesign._layout.fit import misfit_mm, misplacements
from wgdesign._layout.layout import Kind
from wgdesign._layout.nominal import with_another_lead
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Joint, Plan, Role
from wgdesign._spec.derived import is_by_order
from wgdesign._spec.envelope import ANY_ENVELOPE
from wgdesign._spec.model import Margin, Spec
from wgdesign.mapping._mapper import Calibrated, Mapper

# Each item is one attempt's outcome, so `any` runs them until one meets the requirements.
Attempts = Iterator[bool]

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_MOST_LEADS = 2
_LEAD_WAVELENGTHS = (0.42, 0.62)  # a new lead is tried shorter than resonant, and then about resonant
_MARGIN_SHARES = (0.25, 0.5, 0.75, 1.0)
_SKIRT_STEPS = 20

# The most that one step asks. Minimax takes a few moves for each.
_LONGEST_POWER_STEP = 0.2  # as the logarithm of a ratio
_LONGEST_SIZE_STEP = 0.03  # of the part's greatest extent
# Of the way to a port's place. What is left is that step's whole margin, and too small a one spoils the response.
_LONGEST_PLACE_STEP = 0.88
_LAST_STEP_MM = 0.03
_FAILURES = 3  # each halves the step
_MOVES = 12


class Effort(IntEnum):
    """How many of the three kinds of attempt may be made."""

    PLAIN = 1
    WITH_LEADS = 2
    EVERYTHING = 3


def _has_room_for_leads(plan: Plan) -> bool:
    """Whether no cavity stands on a port guide itself."""
    return all(iris.joint != Joint.SIDE for iris in plan.irises)


def _leads_per_port(part: Part) -> int:
    return len(part.plan.with_role(Role.LEAD)) // 2


def _plain_attempts(run: Optimisation, starts: Sequence[Calibrated]) -> Attempts:
    for start in starts:
        part = start.part
        if not start.squeezed:
            fitted, is_placed = fit_ideal(run.variables(part, primary_only=True), run.aim)
            if is_placed:
                steps = 10 if run.requirements.condition.has_real_walls else 6
                yield run.meets(fitted, primary_only=True, steps=steps)
                yield run.meets(run.latest)
                continue
        fitted, is_placed = fit_ideal(run.variables(part), run.aim)
        # The ideal is only a rough guide to a row of cavities, so minimax may succeed where the fit did not.
        yield run.meets(fitted, steps=60 if is_placed or part.plan.is_in_line(1) else 0)


def _widening_attempts(run: Optimisation, mapper: Mapper, plan: Plan) -> Attempts:
    with suppress(InputError):  # the curves need not reach a narrowed aim, nor a variant of the layout
        part = widened_in_steps(run, mapper, with_leads(plan) if _has_room_for_leads(plan) else plan)
        if part:
            yield run.meets(part, steps=25)


def _richer_plan_attempts(run: Optimisation) -> Attempts:
    if not _has_room_for_leads(run.best().plan):
        return
    open_part = reoptimise_with_open_joints(run, run.best(), run.aim)
    if open_part:
        yield run.meets(open_part, steps=25)
    for _ in range(_MOST_LEADS):
        part = run.best()
        if _leads_per_port(part) >= _MOST_LEADS:
            break
        for wavelengths in _LEAD_WAVELENGTHS:
            richer = with_another_lead(part.layout, part.sizes_mm, wavelengths * C_MM_GHZ / part.centre_ghz)
            if richer:
                yield run.meets(part.rebuilt(*richer))
        if _leads_per_port(run.best()) <= _leads_per_port(part):
            break  # another lead did not help


def _lead_attempts(run: Optimisation, mapper: Mapper, starts: Sequence[Calibrated]) -> Attempts:
    for start in starts:
        yield from _widening_attempts(run, mapper, start.part.plan)


def _last_attempts(run: Optimisation, mapper: Mapper, starts: Sequence[Calibrated]) -> Attempts:
    yield from _richer_plan_attempts(run)
    for start in starts:
        plan = start.part.plan
        has_room = len(plan.with_role(Role.MAIN)) == 2 or len(plan.section_of(1)) > 1
        if has_room and not mapper.envelope.may_turn_a_row and with_branches_alike(plan) != plan:
            yield from _widening_attempts(run, mapper, with_branches_alike(plan))
    yield run.meets(run.best(), steps=150)


def meets_nominally(run: Optimisation, mapper: Mapper, starts: Sequence[Calibrated], effort: Effort) -> bool:
    """Whether some attempt meets the limits. If so, `run.latest` is the part that does."""
    kinds = (_plain_attempts(run, starts), _lead_attempts(run, mapper, starts), _last_attempts(run, mapper, starts))
    return any(any(attempts) for attempts in kinds[:effort])


def _small_step_attempts(run: Optimisation) -> Attempts:
    """A few small steps from a part that is very close, keeping its standard sizes if it still has them."""
    part = run.parts[0]
    thicknesses_mm = part.sizes_mm[part.layout.of_kind(Kind.THICKNESS)]
    if (thicknesses_mm.round(6) == part.hardware.thickness_mm).all():
        yield run.meets(part, primary_only=True, steps=3)
    yield run.meets(run.latest, steps=8)


def _matched_with_real_walls(requirements: Requirements, part: Part) -> bool:
    findings = judge(requirements, part.response)
    return all(finding.margin >= ENOUGH_DB for finding in findings if finding.quantity == Quantity.RETURN_LOSS)


def _with_delay_limits(requirements: Requirements, spec: Spec) -> Requirements:
    """A rule by order with the spec's limits on delay too, which the walls hardly change."""
    ceilings = real_ceilings_of(spec)
    return requirements.only([*requirements.limits, *(ceilings.of(Quantity.DELAY_VARIATION) if ceilings else ())])


def _with_the_specs_margin(run: Optimisation, spec: Spec, keeps_plan: bool) -> Iterator[Optimisation]:
    """Each optimisation that has also met a limit on delay, the skin depth's shift, or some of the [margin]."""
    part = run.latest
    with_delay = run.again(_with_delay_limits(run.requirements, spec), part)
    holds_delay = with_delay.requirements.limits != run.requirements.limits and with_delay.meets(part)
    if holds_delay:
        part = with_delay.latest
        yield with_delay

    def tighter(margin_share: float, extra_top_ghz: float) -> Requirements:
        requirements = requirements_of(spec, margin_share=margin_share, extra_top_ghz=extra_top_ghz)
        return _with_delay_limits(requirements, spec) if holds_delay else requirements

    extra_top_ghz = 0.0
    if is_by_order(spec) and not _matched_with_real_walls(run.requirements, part):
        shift = part.condition.walls.cavity_shift(spec.centre_ghz, part.pocket.depth_mm).real
        shift_ghz = spec.centre_ghz * float(shift)
        further = run.again(tighter(0, shift_ghz), part)
        if any(_small_step_attempts(further)):
            part = further.latest
            extra_top_ghz = shift_ghz
            yield further
    if spec.margin == Margin():
        return
    for share in _MARGIN_SHARES:
        further = run.again(tighter(share, extra_top_ghz), part)
        if not (further.meets(part) or (not (spec.stopband or keeps_plan) and any(_richer_plan_attempts(further)))):
            return
        part = further.latest
        yield further


def _with_deeper_skirts(run: Optimisation) -> Iterator[Optimisation]:
    """The same optimisation, with parts that keep ever more of the ideal rejection. Centring may give that up."""
    part = run.latest
    for depth_db in SKIRT_DEPTHS_DB:
        deeper = run.again(with_skirts_to(run.requirements, depth_db), part)
        if not (deeper.meets(part, primary_only=True, steps=3) or deeper.meets(deeper.latest, steps=_SKIRT_STEPS)):
            return
        part = deeper.latest
        yield run.again(run.requirements, part)


def with_further_margin(run: Optimisation, spec: Spec, keeps_plan: bool = False) -> Iterator[Optimisation]:
    """Each further optimisation that has also met a tighter rule, from one that has met the spec's own."""
    met = run
    for met in _with_the_specs_margin(run, spec, keeps_plan):
        yield met
    if (spec.matrix or spec.zeros_ghz) and is_by_order(spec):
        yield from _with_deeper_skirts(met)


class Tightened(NamedTuple):
    """A part, and the ratings that it is known to have."""

    part: Part
    ratings: Ratings


def _nearer_envelope(run: Optimisation, reached: Tightened, share: float) -> Ratings:
    """The ratings with the envelope as it is asked, or else with a `share` of the longest step less slack."""
    asked = run.requirements.ratings.envelope
    part = reached.part
    over_mm = misfit_mm(part.layout, part.sizes_mm, asked)
    step_mm = _LONGEST_SIZE_STEP * np.ptp(part.pocket.rectangles_mm, axis=(0, 2)).max()
    if len(misplacements(part.layout, part.sizes_mm, asked)) and over_mm > _LAST_STEP_MM:
        step_mm = min(step_mm, _LONGEST_PLACE_STEP * over_mm)
    slack_mm = over_mm - share * step_mm
    return reached.ratings._replace(envelope=asked._replace(slack_mm=float(max(slack_mm, 0))))


def _nearer_power(run: Optimisation, reached: Tightened, share: float) -> Ratings:
    """The ratings with the power as it is asked, or else a `share` of the longest step beyond what the part takes."""
    findings = rating_findings(run.requirements, reached.part.finished(run.requirements.ratings.envelope))
    finding = min((finding for finding in findings if finding.quantity == Quantity.POWER), key=headroom_db)
    factor = math.exp(share * _LONGEST_POWER_STEP)
    asked_w = run.requirements.ratings.power_w
    assert asked_w is not None  # or there would be no such finding
    return reached.ratings._replace(power_w=asked_w * min(1, factor * finding.worst / finding.required))


def _towards(
    run: Optimisation, reached: Tightened, nearer: Callable[[Optimisation, Tightened, float], Ratings]
) -> Tightened:
    failures = 0
    for _ in range(20):
        ratings = nearer(run, reached, 0.5**failures)
        if ratings == reached.ratings or failures == _FAILURES:
            break
        step = run.again(replace(run.requirements, ratings=ratings), reached.part)
        if step.meets(reached.part, steps=_MOVES):
            reached = Tightened(step.latest, ratings)
        else:
            failures += 1
    return reached


def tightened(run: Optimisation, part: Part) -> Tightened:
    """The part as near to the run's ratings as it will go. The power is not won at the cost of the envelope."""
    asked = run.requirements.ratings
    any_size = asked.envelope._replace(most_mm=ANY_ENVELOPE.most_mm, places_mm=())
    reached = Tightened(part, asked._replace(envelope=any_size, power_w=None))
    if asked.envelope.has_sizes:
        reached = _towards(run, reached, _nearer_envelope)
    if asked.power_w is not None:
        reached = _towards(run, reached, _nearer_power)
    return reached
