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
from typing import NamedTuple

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.progress import Progress
from wgdesign._common.units import C_MM_GHZ, Array, loss_db
from wgdesign._layout.clearance import with_room_for_flanges
from wgdesign._layout.dimensions import Layout
from wgdesign._layout.nominal import opened, with_another_lead
from wgdesign._layout.plan import Arrangement, make_plan
from wgdesign._mapping.curves import Curves
from wgdesign._mapping.start import Start, map_to_dimensions
from wgdesign._solver.loss import LossyResponse
from wgdesign._solver.rectangle import Resolution
from wgdesign._solver.solution import FINE, solve
from wgdesign._spec.model import Margin, Spec
from wgdesign._synthesis.circuit import ideal_s, synthesise_branches
from wgdesign._tuning.acceptance import Mask, least_margin_db, wall_sag_ghz, walls_of, worst_margins
from wgdesign._tuning.complex_fit import fit_to_goal, lead_phase
from wgdesign._tuning.minimax import climb
from wgdesign._tuning.workpiece import TUNING, OutOfTimeError, Workpiece

_AIM_DB = 0.2
_ENOUGH_DB = 0.03
_LOST = 0.12  # an rms misfit above this means that a resonator is in the wrong place
_GROWTH = 0.1
_MOST_LEADS = 2


class Part(NamedTuple):
    layout: Layout
    sizes_mm: Array


class Tuned(NamedTuple):
    """`stopped` says why tuning ended early, and is empty when it ran its course."""

    part: Part
    stopped: str


def calibrated(spec: Spec, arrangement: Arrangement, curves: Curves) -> tuple[Layout, Start]:
    layout = Layout(make_plan(arrangement), spec.hardware)
    return layout, map_to_dimensions(spec, synthesise_branches(spec, arrangement.branches), layout, curves)


def _narrowed(spec: Spec, fraction: float) -> Spec:
    """The spec with every band edge drawn towards the centre."""
    edges = spec.centre_ghz + fraction * (np.array(spec.passbands_ghz) - spec.centre_ghz)
    return spec if fraction == 1 else spec.model_copy(update={"passbands_ghz": tuple(map(tuple, edges.tolist()))})


def _blurs(spec: Spec, widest: float) -> list[float]:
    """Down to about the width of the sharpest feature, as fractions of the span."""
    edges = np.ravel(spec.passbands_ghz)
    finest = np.diff(edges).min() / spec.span_ghz / (4 * spec.order if len(edges) > 2 else 2 * spec.order)
    finest /= 3 if spec.zeros else 1
    return np.geomspace(
        widest, min(finest, widest / 3), 2 + int(np.log(max(widest / finest, 1)) / np.log(3.5))
    ).tolist()


class _Search:
    def __init__(self, mask: Mask, first: Part, curves: Curves, deadline: float, progress: Progress) -> None:
        self.mask, self.spec, self.curves, self.deadline, self.progress = mask, mask.spec, curves, deadline, progress
        self.found = [first]
        self._scores: dict[int, float] = {}

    def _work(self, layout: Layout, secondary: float = 0.8, resolution: Resolution = TUNING) -> Workpiece:
        return Workpiece(layout, self.spec.centre_ghz, secondary, resolution, self.deadline, self.progress)

    def _fit_ideal(self, work: Workpiece, spec: Spec, sizes_mm: Array) -> tuple[Part, float]:
        synthesis = synthesise_branches(spec, work.layout.plan.arrangement.branches)
        sizes_mm, misfit = fit_to_goal(work, spec, lambda f: ideal_s(synthesis, f), sizes_mm, _blurs(spec, 0.25))
        return Part(work.layout, sizes_mm), misfit

    def _imitate(self, part: Part, model: Part, spec: Spec, stretch: float) -> tuple[Part, float]:
        """Fit to another part's response, stretched about the centre. Unlike the ideal, it keeps what minimax won."""
        response, centre_ghz = self._work(model.layout).solve(model.sizes_mm).response, self.spec.centre_ghz

        def goal(f_ghz: Array) -> Array:
            there = centre_ghz + (f_ghz - centre_ghz) / stretch
            return response.s(there) * np.exp(1j * lead_phase(*model, there))

        sizes_mm, misfit = fit_to_goal(self._work(part.layout), spec, goal, part.sizes_mm, _blurs(spec, 0.1))
        return Part(part.layout, sizes_mm), misfit

    def _opened(self, part: Part, spec: Spec) -> Part:
        """The same response from open joints, or the part itself where there are none to open."""
        arrangement = part.layout.plan.arrangement
        if arrangement.bridged and not arrangement.opened and (richer := opened(*part)):
            fitted, misfit = self._imitate(Part(*richer), part, spec, 1.0)
            return fitted if misfit < _LOST else part
        return part

    def _climb(self, work: Workpiece, sizes_mm: Array, steps: int = 60, patience: int = 6) -> float:
        """Minimax on the real spec. The latest design is always last in `found`, for an interrupt to keep."""
        self.found.append(Part(work.layout, sizes_mm))
        margin_db = -np.inf
        for sizes_mm, margin_db in climb(work, self.mask, sizes_mm, steps, patience):  # noqa: B020
            self.found[-1] = Part(work.layout, sizes_mm)
            self.progress(f"tuning {work.layout.plan.arrangement}: margin {margin_db:+.2f} dB")
            if margin_db >= _AIM_DB:
                break
        return margin_db

    def _meets(self, part: Part, secondary: float = 0.8, steps: int = 60) -> bool:
        """Climb, and confirm on the finished part with the fine solver, which also polishes a near miss."""
        if self._climb(self._work(part.layout, secondary), part.sizes_mm, steps) < (
            _ENOUGH_DB if secondary else _AIM_DB
        ):
            return False
        if self._confirmed():
            return True
        self._climb(self._work(part.layout, secondary, FINE), self.found[-1].sizes_mm, steps=6, patience=2)
        return self._confirmed()

    def _confirmed(self) -> bool:
        layout, sizes_mm = self.found[-1]
        finished = layout.pocket(with_room_for_flanges(layout, sizes_mm))
        return least_margin_db(self.mask, solve(finished, self.spec.centre_ghz, FINE).response) >= _ENOUGH_DB

    def best(self) -> Part:
        """By the worst margin and then the others, so that one spike does not rank below a ruined response."""
        for number, (layout, sizes_mm) in enumerate(self.found):
            if number not in self._scores:
                response = solve(layout.pocket(sizes_mm), self.spec.centre_ghz).response
                margins = np.array([margin for margin, _ in worst_margins(self.mask, response)])
                self._scores[number] = margins.min() + np.minimum(margins, 0).mean()
        return self.found[max(self._scores, key=self._scores.__getitem__)]

    def _plain(self, layout: Layout, start: Start) -> Iterator[bool]:
        part = Part(layout, start.sizes_mm)
        if not start.squeezed:
            fitted, misfit = self._fit_ideal(self._work(layout, 0.0), self.spec, part.sizes_mm)
            if misfit < _LOST:
                yield self._meets(fitted, secondary=0.0, steps=6)
                yield self._meets(self.found[-1])
                return
        fitted, misfit = self._fit_ideal(self._work(layout), self.spec, part.sizes_mm)
        yield self._meets(fitted, steps=60 if misfit < _LOST else 0)

    def _grown(self, arrangement: Arrangement) -> Iterator[bool]:
        for fraction in (1.0, 0.8, 0.6, 0.4):
            spec = _narrowed(self.spec, fraction)
            layout, start = calibrated(spec, arrangement, self.curves)
            if arrangement.bridged and fraction == 1 and start.squeezed:
                continue
            part, misfit = self._fit_ideal(self._work(layout), spec, start.sizes_mm)
            if misfit < _LOST:
                break
        while fraction < 1:
            self.progress(f"tuning {part.layout.plan.arrangement} at {fraction:.0%} of the bandwidth")
            for sizes_mm, margin_db in climb(self._work(part.layout), Mask(spec), part.sizes_mm, 6, 3):
                part = Part(part.layout, sizes_mm)
                if margin_db > 1:
                    break
            if margin_db < 1:
                part = self._opened(part, spec)
            for growth in (_GROWTH, _GROWTH / 2, _GROWTH / 4):
                wider = min(round(fraction + growth, 6), 1.0)
                spec = _narrowed(self.spec, wider)
                stretched, misfit = self._imitate(part, part, spec, wider / fraction)
                if misfit < _LOST:
                    break
            else:
                return
            part, fraction = stretched, wider
        yield self._meets(part, steps=25)

    def _enriched(self, part: Part) -> Iterator[bool]:
        if (richer_part := self._opened(part, self.spec)) is not part:
            yield self._meets(richer_part, steps=25)
            part = self.best()
        while part.layout.plan.arrangement.leads < _MOST_LEADS:
            for wavelengths in (0.42, 0.62):
                if richer := with_another_lead(*part, wavelengths * C_MM_GHZ / self.spec.centre_ghz):
                    yield self._meets(Part(*richer))
            leads = part.layout.plan.arrangement.leads
            if (part := self.best()).layout.plan.arrangement.leads <= leads:
                return

    def again(self, mask: Mask, first: Part) -> "_Search":
        return _Search(mask, first, self.curves, self.deadline, self.progress)

    def adjustments(self) -> Iterator[bool]:
        """A few small steps from a first part that is very close, keeping its standard sizes if it still has them."""
        layout, sizes_mm = self.found[0]
        if (sizes_mm[np.char.endswith(layout.names, ".thickness")].round(6) == layout.hardware.thickness_mm).all():
            yield self._meets(self.found[0], secondary=0.0, steps=3)
        yield self._meets(self.found[-1], steps=8)

    def improvements(self) -> Iterator[bool]:
        """From a first part that is already close."""
        yield self._meets(self.found[0])
        yield from self._enriched(self.best())

    def attempts(self, starts: Sequence[tuple[Layout, Start]]) -> Iterator[bool]:
        for layout, start in starts:
            yield from self._plain(layout, start)
        arrangements = [layout.plan.arrangement for layout, _ in starts]
        for arrangement in arrangements:
            with suppress(InputError):  # the curves need not reach a narrowed spec, nor a variant of the layout
                yield from self._grown(replace(arrangement, leads=1))
        yield from self._enriched(self.best())
        for arrangement in arrangements:
            if (
                arrangement.branches
                and not arrangement.bridged
                and (arrangement.order == 2 or arrangement.branches[1:])
            ):
                with suppress(InputError):
                    yield from self._grown(replace(arrangement, leads=1, alternate=False))
        yield self._meets(self.best(), steps=150)


def _matched_with_real_walls(spec: Spec, part: Part) -> bool:
    lossy = LossyResponse(solve(part.layout.pocket(part.sizes_mm), spec.centre_ghz), walls_of(spec))
    f_ghz = np.concatenate([np.linspace(low, high, 20 * spec.order) for low, high in spec.passbands_ghz])
    return bool(loss_db(lossy.s(f_ghz)[:, [0, 1], [0, 1]]).min() >= spec.return_loss_db + _ENOUGH_DB)


def _beyond_the_rule(search: _Search) -> Iterator[Part]:
    """From a part that meets the rule, each part that also meets a tighter one."""
    spec, part, mask = search.spec, search.found[-1], search.mask
    further = search.again(replace(mask, sag_ghz=wall_sag_ghz(spec)), part)
    if not _matched_with_real_walls(spec, part) and any(further.adjustments()):
        part, mask = further.found[-1], further.mask
        yield part
    for share in (0.25, 0.5, 0.75, 1.0) if spec.margin != Margin() else ():
        further = search.again(replace(Mask.with_margin(spec, share), sag_ghz=mask.sag_ghz), part)
        if not any(further.improvements()):
            return
        yield (part := further.found[-1])


def tune(
    spec: Spec, starts: Sequence[tuple[Layout, Start]], curves: Curves, limit_s: float, progress: Progress
) -> Tuned:
    """Deterministic, unless the time limit or Ctrl-C cuts it short. Either way the best design so far comes back."""
    search = _Search(
        Mask(spec), Part(starts[0][0], starts[0][1].sizes_mm), curves, time.monotonic() + limit_s, progress
    )
    met: list[Part] = []
    stopped = ""
    try:
        if any(search.attempts(starts)):
            met.append(search.found[-1])
            met.extend(_beyond_the_rule(search))
    except OutOfTimeError:
        stopped = f"the time limit of {limit_s:g} s ran out"
    except KeyboardInterrupt:
        stopped = "interrupted"
    layout, sizes_mm = met[-1] if met else search.best()
    return Tuned(Part(layout, with_room_for_flanges(layout, sizes_mm)), stopped)
