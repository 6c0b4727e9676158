"""Brings a part near its spec, ready for minimax: directly, or by growing a narrower filter."""

import numpy as np

from wgdesign._common.units import Array
from wgdesign._layout.dimensions import Layout
from wgdesign._layout.nominal import opened
from wgdesign._layout.plan import Arrangement, make_plan
from wgdesign._mapping.curves import Curves
from wgdesign._mapping.start import Start, map_to_dimensions
from wgdesign._spec.model import Spec
from wgdesign._synthesis.circuit import ideal_s, synthesise_branches
from wgdesign._tuning.acceptance import Mask
from wgdesign._tuning.complex_fit import fit_to_goal, lead_phase
from wgdesign._tuning.minimax import climb
from wgdesign._tuning.search import Search, Trial
from wgdesign._tuning.workpiece import Workpiece

_LOST = 0.12  # an rms misfit above this means that a resonator is in the wrong place
_GROWTH = 0.1


def calibrated(spec: Spec, arrangement: Arrangement, curves: Curves) -> tuple[Layout, Start]:
    layout = Layout(make_plan(arrangement), spec.hardware)
    return layout, map_to_dimensions(spec, synthesise_branches(spec, arrangement.branches), layout, curves)


def _narrowed(spec: Spec, fraction: float) -> Spec:
    """The spec with every band edge drawn towards the centre."""
    edges = spec.centre_ghz + fraction * (np.array(spec.passbands_ghz) - spec.centre_ghz)
    return spec if fraction == 1 else spec.model_copy(update={"passbands_ghz": tuple(map(tuple, edges.tolist()))})


def _linewidths(spec: Spec, widest: float) -> list[float]:
    """Down to about the width of the sharpest feature, as fractions of the span."""
    edges = np.ravel(spec.passbands_ghz)
    finest = np.diff(edges).min() / spec.span_ghz / (4 * spec.order if len(edges) > 2 else 2 * spec.order)
    finest /= 3 if spec.zeros else 1
    count = 2 + int(np.log(max(widest / finest, 1)) / np.log(3.5))
    return np.geomspace(widest, min(finest, widest / 3), count).tolist()


def fit_ideal(work: Workpiece, spec: Spec, sizes_mm: Array) -> tuple[Trial, bool]:
    """The part fitted to the ideal response, and whether every resonator found its place."""
    synthesis = synthesise_branches(spec, work.layout.plan.arrangement.branches)
    sizes_mm, misfit = fit_to_goal(work, spec, lambda f: ideal_s(synthesis, f), sizes_mm, _linewidths(spec, 0.25))
    return Trial(work.layout, sizes_mm), misfit < _LOST


def _imitation(search: Search, part: Trial, model: Trial, spec: Spec, stretch: float) -> Trial | None:
    """Fit to another part's response, stretched about the centre. Unlike the ideal, it keeps what minimax won."""
    response, centre_ghz = search.work(model.layout).solve(model.sizes_mm).response, search.mask.spec.centre_ghz

    def goal(f_ghz: Array) -> Array:
        there = centre_ghz + (f_ghz - centre_ghz) / stretch
        return response.s(there) * np.exp(1j * lead_phase(*model, there))

    sizes_mm, misfit = fit_to_goal(search.work(part.layout), spec, goal, part.sizes_mm, _linewidths(spec, 0.1))
    return Trial(part.layout, sizes_mm) if misfit < _LOST else None


def opened_up(search: Search, part: Trial, spec: Spec) -> Trial | None:
    """The same response from open joints; None if there are none to open, or the response is lost."""
    arrangement = part.layout.plan.arrangement
    if arrangement.bridged and not arrangement.opened and (richer := opened(*part)):
        return _imitation(search, Trial(*richer), part, spec, 1.0)
    return None


def grown(search: Search, arrangement: Arrangement, curves: Curves) -> Trial | None:
    """Start at the widest fraction of the bandwidth that the curves get right, and widen it in steps."""
    whole = search.mask.spec
    for fraction in (1.0, 0.8, 0.6, 0.4):
        spec = _narrowed(whole, fraction)
        layout, start = calibrated(spec, arrangement, curves)
        if arrangement.bridged and fraction == 1 and start.squeezed:
            continue
        part, placed = fit_ideal(search.work(layout), spec, start.sizes_mm)
        if placed:
            break
    while fraction < 1:
        search.progress(f"tuning {part.layout.plan.arrangement} at {fraction:.0%} of the bandwidth")
        for sizes_mm, margin_db in climb(search.work(part.layout), Mask(spec), part.sizes_mm, steps=6, patience=3):
            part = Trial(part.layout, sizes_mm)
            if margin_db > 1:
                break
        else:
            part = opened_up(search, part, spec) or part
        for growth in (_GROWTH, _GROWTH / 2, _GROWTH / 4):
            wider = min(round(fraction + growth, 6), 1.0)
            spec = _narrowed(whole, wider)
            if stretched := _imitation(search, part, part, spec, wider / fraction):
                break
        else:
            return None
        part, fraction = stretched, wider
    return part
