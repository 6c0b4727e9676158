"""Which parts are tried for one order, and in which sequence. The simplest that meets the requirements wins.

1. The plain layout, moving only lengths and iris widths, then every dimension.
2. Stepped leads, which let the cavities narrow. A wide spec is reached by growing a narrower one.
3. The best so far with the bypassed cavities opened up, and with further leads.

Room for the skin depth's shift, and any [margin], are then won in steps, so that neither can cost the spec itself.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from wgdesign._common.errors import InputError
from wgdesign._common.units import C_MM_GHZ
from wgdesign._layout.dimensions import Kind
from wgdesign._layout.nominal import with_another_lead
from wgdesign._layout.plan import Arrangement, Role
from wgdesign._mapping.curves import Curves
from wgdesign._optimiser.approach import Calibrated, fit_ideal, grown, opened_up
from wgdesign._optimiser.optimisation import ENOUGH_DB, Optimisation
from wgdesign._part.part import Part
from wgdesign._requirements.judge import judge
from wgdesign._requirements.requirements import Quantity, requirements_of
from wgdesign._spec.model import Margin, Spec

_MOST_LEADS = 2

# Each item is one attempt's outcome, so `any` runs them until one meets the requirements.
Attempts = Iterator[bool]


def plain_attempts(search: Optimisation, starts: Sequence[Calibrated]) -> Attempts:
    for part, start in starts:
        if not start.squeezed:
            fitted, placed = fit_ideal(search.work(part, classic=True), search.aim)
            if placed:
                yield search.meets(fitted, classic=True, steps=10 if search.requirements.real_walls else 6)
                yield search.meets(search.found[-1])
                continue
        fitted, placed = fit_ideal(search.work(part), search.aim)
        # The ideal is only a rough guide to a row of cavities, so minimax may succeed where the fit did not.
        yield search.meets(fitted, steps=60 if placed or not part.plan.has(Role.BRANCH, Role.BRIDGE) else 0)


def _with_leads(search: Optimisation, spec: Spec, arrangement: Arrangement, curves: Curves) -> Attempts:
    with suppress(InputError):  # the curves need not reach a narrowed spec, nor a variant of the layout
        leads = 0 if arrangement.side_cavities else 1
        if part := grown(search, spec, replace(arrangement, leads=leads), curves):
            yield search.meets(part, steps=25)


def _enriched(search: Optimisation) -> Attempts:
    if search.best().plan.has(Role.POLE):
        return  # poles sit on the port guides themselves
    if open_part := opened_up(search, search.best(), search.aim):
        yield search.meets(open_part, steps=25)
    tried = -1
    while tried < (leads := (part := search.best()).plan.arrangement.leads) < _MOST_LEADS:
        for wavelengths in (0.42, 0.62):
            if richer := with_another_lead(part.layout, part.sizes_mm, wavelengths * C_MM_GHZ / part.centre_ghz):
                yield search.meets(part.rebuilt(*richer))
        tried = leads


def lead_attempts(search: Optimisation, spec: Spec, starts: Sequence[Calibrated], curves: Curves) -> Attempts:
    for part, _ in starts:
        yield from _with_leads(search, spec, part.plan.arrangement, curves)


def last_attempts(search: Optimisation, spec: Spec, starts: Sequence[Calibrated], curves: Curves) -> Attempts:
    yield from _enriched(search)
    for arrangement in (part.plan.arrangement for part, _ in starts):
        if arrangement.branches and not arrangement.bridged and (arrangement.order == 2 or arrangement.branches[1:]):
            yield from _with_leads(search, spec, replace(arrangement, alternate=False), curves)
    yield search.meets(search.best(), steps=150)


def _nudged(search: Optimisation) -> Attempts:
    """A few small steps from a part that is very close, keeping its standard sizes if it still has them."""
    part = search.found[0]
    thicknesses_mm = part.sizes_mm[part.layout.of_kind(Kind.THICKNESS)]
    if (thicknesses_mm.round(6) == part.hardware.thickness_mm).all():
        yield search.meets(part, classic=True, steps=3)
    yield search.meets(search.found[-1], steps=8)


def _matched_with_real_walls(spec: Spec, part: Part) -> bool:
    findings = judge(requirements_of(spec), part.lossy)
    return all(found.margin >= ENOUGH_DB for found in findings if found.quantity == Quantity.RETURN_LOSS)


def beyond_the_rule(search: Optimisation, spec: Spec) -> Iterator[Optimisation]:
    """From a search that has met the rule, each further one that has also met a tighter rule."""
    part, extra_top_ghz = search.found[-1], 0.0
    if not search.requirements.real_walls and not _matched_with_real_walls(spec, part):
        shift_ghz = spec.centre_ghz * float(part.walls.cavity_shift(spec.centre_ghz, part.pocket.depth_mm).real)
        further = search.again(requirements_of(spec, extra_top_ghz=shift_ghz), part)
        if any(_nudged(further)):
            part, extra_top_ghz = further.found[-1], shift_ghz
            yield further
    for share in (0.25, 0.5, 0.75, 1.0) if spec.margin != Margin() else ():
        further = search.again(requirements_of(spec, margin_share=share, extra_top_ghz=extra_top_ghz), part)
        if not (further.meets(part) or (not spec.stopband and any(_enriched(further)))):
            return
        part = further.found[-1]
        yield further
