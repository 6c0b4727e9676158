"""Which parts are tried, in which order. The simplest part that meets the rule wins.

1. The plain layout, moving only lengths and iris widths, then every dimension.
2. Stepped leads, which let the cavities narrow. A wide spec is reached by growing a narrower one.
3. The best so far with the bypassed cavities opened up, and with further leads.

Room for the skin depth's shift, and any [margin], are then won in steps, so that neither can cost the spec itself.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.progress import Progress
from wgdesign._common.units import C_MM_GHZ, loss_db
from wgdesign._layout.clearance import with_room_for_flanges
from wgdesign._layout.dimensions import Layout
from wgdesign._layout.nominal import with_another_lead
from wgdesign._layout.plan import Arrangement
from wgdesign._mapping.curves import Curves
from wgdesign._mapping.start import Start
from wgdesign._solver.loss import LossyResponse
from wgdesign._solver.solution import solve
from wgdesign._spec.model import Margin, Spec
from wgdesign._tuning.acceptance import Mask, skin_depth_shift_ghz, walls_of
from wgdesign._tuning.approach import fit_ideal, grown, opened_up
from wgdesign._tuning.search import ENOUGH_DB, Search, Trial
from wgdesign._tuning.workpiece import OutOfTimeError

_MOST_LEADS = 2

# Each item is one attempt's outcome, so `any` runs them until one meets the mask.
Attempts = Iterator[bool]


class Stop(StrEnum):
    OUT_OF_TIME = "the time limit ran out"
    INTERRUPTED = "interrupted"


def _plain(search: Search, layout: Layout, start: Start) -> Attempts:
    spec = search.mask.spec
    if not start.squeezed:
        fitted, placed = fit_ideal(search.work(layout, classic=True), spec, start.sizes_mm)
        if placed:
            yield search.meets(fitted, classic=True, steps=6)
            yield search.meets(search.found[-1])
            return
    fitted, placed = fit_ideal(search.work(layout), spec, start.sizes_mm)
    yield search.meets(fitted, steps=60 if placed else 0)


def _with_leads(search: Search, arrangement: Arrangement, curves: Curves) -> Attempts:
    with suppress(InputError):  # the curves need not reach a narrowed spec, nor a variant of the layout
        if part := grown(search, replace(arrangement, leads=1), curves):
            yield search.meets(part, steps=25)


def _enriched(search: Search) -> Attempts:
    spec = search.mask.spec
    if opened := opened_up(search, search.best(), spec):
        yield search.meets(opened, steps=25)
    tried = -1
    while tried < (leads := (part := search.best()).layout.plan.arrangement.leads) < _MOST_LEADS:
        for wavelengths in (0.42, 0.62):
            if richer := with_another_lead(*part, wavelengths * C_MM_GHZ / spec.centre_ghz):
                yield search.meets(Trial(*richer))
        tried = leads


def _from_the_curves(search: Search, starts: Sequence[tuple[Layout, Start]], curves: Curves) -> Attempts:
    arrangements = [layout.plan.arrangement for layout, _ in starts]
    for layout, start in starts:
        yield from _plain(search, layout, start)
    for arrangement in arrangements:
        yield from _with_leads(search, arrangement, curves)
    yield from _enriched(search)
    for arrangement in arrangements:
        if arrangement.branches and not arrangement.bridged and (arrangement.order == 2 or arrangement.branches[1:]):
            yield from _with_leads(search, replace(arrangement, alternate=False), curves)
    yield search.meets(search.best(), steps=150)


def _nudged(search: Search) -> Attempts:
    """A few small steps from a part that is very close, keeping its standard sizes if it still has them."""
    layout, sizes_mm = search.found[0]
    if (sizes_mm[np.char.endswith(layout.names, ".thickness")].round(6) == layout.hardware.thickness_mm).all():
        yield search.meets(search.found[0], classic=True, steps=3)
    yield search.meets(search.found[-1], steps=8)


def _matched_with_real_walls(spec: Spec, part: Trial) -> bool:
    lossy = LossyResponse(solve(part.layout.pocket(part.sizes_mm), spec.centre_ghz), walls_of(spec))
    f_ghz = np.concatenate([np.linspace(low, high, 20 * spec.order) for low, high in spec.passbands_ghz])
    return bool(loss_db(lossy.s(f_ghz)[:, [0, 1], [0, 1]]).min() >= spec.return_loss_db + ENOUGH_DB)


def _beyond_the_rule(search: Search) -> Iterator[Trial]:
    """From a part that meets the rule, each part that also meets a tighter one."""
    spec, part, mask = search.mask.spec, search.found[-1], search.mask
    further = search.again(replace(mask, skin_shift_ghz=skin_depth_shift_ghz(spec)), part)
    if not _matched_with_real_walls(spec, part) and any(_nudged(further)):
        part, mask = further.found[-1], further.mask
        yield part
    for share in (0.25, 0.5, 0.75, 1.0) if spec.margin != Margin() else ():
        further = search.again(replace(Mask.with_margin(spec, share), skin_shift_ghz=mask.skin_shift_ghz), part)
        if not (further.meets(part) or any(_enriched(further))):
            return
        yield (part := further.found[-1])


def tune(
    spec: Spec, starts: Sequence[tuple[Layout, Start]], curves: Curves, limit_s: float, progress: Progress
) -> tuple[Trial, Stop | None]:
    """Deterministic, unless the time limit or Ctrl-C cuts it short. Either way the best design so far comes back."""
    search = Search(Mask(spec), [Trial(starts[0][0], starts[0][1].sizes_mm)], time.monotonic() + limit_s, progress)
    met: list[Trial] = []
    stop = None
    try:
        if any(_from_the_curves(search, starts, curves)):
            met.append(search.found[-1])
            met.extend(_beyond_the_rule(search))
    except OutOfTimeError:
        stop = Stop.OUT_OF_TIME
    except KeyboardInterrupt:
        stop = Stop.INTERRUPTED
    layout, sizes_mm = met[-1] if met else search.best()
    return Trial(layout, with_room_for_flanges(layout, sizes_mm)), stop
