"""How one layout is brought to meet its limits. The simplest attempt that does so wins.

1. The plain layout, moving only lengths and iris widths, then every dimension.
2. Stepped leads, which let the cavities narrow. A wide spec is reached by growing a narrower one.
3. The best so far with the bypassed cavities opened up, and with further leads.

Room for the skin depth's shift, and any [margin], are then won in steps, so that neither can cost the spec itself.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import IntEnum

from wgdesign._common.errors import InputError
from wgdesign._common.units import C_MM_GHZ
from wgdesign._design.judge.judge import judge
from wgdesign._design.judge.requirements import Quantity, Requirements
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.optimiser.approach import fit_ideal, grown, opened_up
from wgdesign._design.optimiser.optimisation import ENOUGH_DB, Optimisation
from wgdesign._layout.builders import with_branches_alike, with_leads
from wgdesign._layout.dimensions import Kind
from wgdesign._layout.nominal import with_another_lead
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Joint, Plan, Role
from wgdesign._spec.derived import is_by_order
from wgdesign._spec.model import Margin, Spec
from wgdesign.mapping._mapper import Calibrated, Mapper

_MOST_LEADS = 2
_LEAD_WAVELENGTHS = (0.42, 0.62)  # a new lead is tried shorter than resonant, and then about resonant
_MARGIN_SHARES = (0.25, 0.5, 0.75, 1.0)

# Each item is one attempt's outcome, so `any` runs them until one meets the requirements.
Attempts = Iterator[bool]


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
    for part, _, _, squeezed in starts:
        if not squeezed:
            approach = fit_ideal(run.work(part, classic=True), run.aim)
            if approach.placed:
                steps = 10 if run.requirements.condition.has_real_walls else 6
                yield run.meets(approach.part, classic=True, steps=steps)
                yield run.meets(run.latest)
                continue
        approach = fit_ideal(run.work(part), run.aim)
        # The ideal is only a rough guide to a row of cavities, so minimax may succeed where the fit did not.
        yield run.meets(approach.part, steps=60 if approach.placed or part.plan.is_in_line(1) else 0)


def _widening_attempts(run: Optimisation, mapper: Mapper, plan: Plan) -> Attempts:
    with suppress(InputError):  # the curves need not reach a narrowed aim, nor a variant of the layout
        part = grown(run, mapper, with_leads(plan) if _has_room_for_leads(plan) else plan)
        if part:
            yield run.meets(part, steps=25)


def _enriched(run: Optimisation) -> Attempts:
    if not _has_room_for_leads(run.best().plan):
        return
    open_part = opened_up(run, run.best(), run.aim)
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
    yield from _enriched(run)
    for start in starts:
        plan = start.part.plan
        has_room = len(plan.with_role(Role.MAIN)) == 2 or len(plan.section_of(1)) > 1
        if has_room and with_branches_alike(plan) != plan:
            yield from _widening_attempts(run, mapper, with_branches_alike(plan))
    yield run.meets(run.best(), steps=150)


def meets_nominally(run: Optimisation, mapper: Mapper, starts: Sequence[Calibrated], effort: Effort) -> bool:
    """If so, `run.latest` is the part that does."""
    kinds = (_plain_attempts(run, starts), _lead_attempts(run, mapper, starts), _last_attempts(run, mapper, starts))
    return any(any(attempts) for attempts in kinds[:effort])


def _nudged(run: Optimisation) -> Attempts:
    """A few small steps from a part that is very close, keeping its standard sizes if it still has them."""
    part = run.parts[0]
    thicknesses_mm = part.sizes_mm[part.layout.of_kind(Kind.THICKNESS)]
    if (thicknesses_mm.round(6) == part.hardware.thickness_mm).all():
        yield run.meets(part, classic=True, steps=3)
    yield run.meets(run.latest, steps=8)


def _matched_with_real_walls(requirements: Requirements, part: Part) -> bool:
    findings = judge(requirements, part.response)
    return all(finding.margin >= ENOUGH_DB for finding in findings if finding.quantity == Quantity.RETURN_LOSS)


def beyond_the_rule(run: Optimisation, spec: Spec) -> Iterator[Optimisation]:
    """From an optimisation that has met the rule, each further one that has also met a tighter rule."""
    part = run.latest
    extra_top_ghz = 0.0
    if is_by_order(spec) and not _matched_with_real_walls(run.requirements, part):
        shift = part.condition.walls.cavity_shift(spec.centre_ghz, part.pocket.depth_mm).real
        shift_ghz = spec.centre_ghz * float(shift)
        further = run.again(requirements_of(spec, extra_top_ghz=shift_ghz), part)
        if any(_nudged(further)):
            part = further.latest
            extra_top_ghz = shift_ghz
            yield further
    if spec.margin == Margin():
        return
    for share in _MARGIN_SHARES:
        further = run.again(requirements_of(spec, margin_share=share, extra_top_ghz=extra_top_ghz), part)
        if not (further.meets(part) or (not spec.stopband and any(_enriched(further)))):
            return
        part = further.latest
        yield further
