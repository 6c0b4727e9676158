"""Brings a part near its spec, ready for minimax: directly, or by growing a narrower filter."""

from functools import partial
from typing import NamedTuple

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.units import Array
from wgdesign._layout.layout import layout_for
from wgdesign._layout.nominal import opened
from wgdesign._layout.plan import Arrangement, Role
from wgdesign._layout.topology import arrangement_for
from wgdesign._mapping.curves import Curves
from wgdesign._mapping.start import Start, map_to_dimensions
from wgdesign._mapping.targets import half_wave_of
from wgdesign._optimiser.complex_fit import Goal, fit_to_goal, lead_phase
from wgdesign._optimiser.minimax import climb
from wgdesign._optimiser.optimisation import Optimisation
from wgdesign._optimiser.workpiece import Workpiece
from wgdesign._part.part import Part, part_for
from wgdesign._requirements.requirements import requirements_of
from wgdesign._spec.derived import aim_of, condition_of
from wgdesign._spec.model import Spec, bands_of, order_of
from wgdesign._synthesis.circuit import ideal_s, section_choices, synthesise_branches
from wgdesign._synthesis.matrix import matrix_response
from wgdesign._synthesis.prototype import chebyshev_prototype

_LOST = 0.12  # an rms misfit above this means that a resonator is in the wrong place
_GROWTH = 0.1


class Calibrated(NamedTuple):
    """A part from the curves alone, and how they gave it."""

    part: Part
    start: Start


def calibrated(spec: Spec, aim: Spec, arrangement: Arrangement, curves: Curves) -> Calibrated:
    """The part for `spec` that should have the ideal response of `aim`."""
    layout = layout_for(spec, arrangement)
    start = map_to_dimensions(aim_of(aim), bands_of(spec), layout, condition_of(spec).medium, curves)
    return Calibrated(part_for(spec, layout, start.sizes_mm), start)


def calibrated_starts(spec: Spec, aim: Spec, curves: Curves) -> list[Calibrated]:
    """One for each section that can be built. If none can, the first one's reason is raised."""
    starts, refusals = [], []
    for branches in section_choices(aim):
        try:
            arrangement = arrangement_for(aim_of(aim), branches, bridge=not spec.stopband)
            starts.append(calibrated(spec, aim, arrangement, curves))
        except InputError as refusal:
            refusals.append(refusal)
    if not starts:
        raise refusals[0]
    return starts


def _narrowed(aim: Spec, fraction: float) -> Spec:
    """The spec with every band edge drawn towards the centre."""
    edges = aim.centre_ghz + fraction * (np.array(aim.passbands_ghz) - aim.centre_ghz)
    return aim if fraction == 1 else aim.model_copy(update={"passbands_ghz": tuple(map(tuple, edges.tolist()))})


def _linewidths(aim: Spec, widest: float) -> list[float]:
    """Down to about the width of the sharpest feature, as fractions of the span."""
    edges = np.ravel(aim.passbands_ghz)
    finest = np.diff(edges).min() / aim.span_ghz / (4 if len(edges) > 2 else 2) / order_of(aim)
    finest /= 3 if aim.zeros else 1
    count = 2 + int(np.log(max(widest / finest, 1)) / np.log(3.5))
    return np.geomspace(widest, min(finest, widest / 3), count).tolist()


def _ideal(aim: Spec, part: Part) -> Goal:
    """A plain row has the half-wave prototype's response, and any other part the lumped circuit's."""
    if part.plan.has(Role.BRANCH, Role.BRIDGE, Role.POLE):
        return partial(ideal_s, synthesise_branches(aim, part.plan.arrangement.branches))
    line = half_wave_of(aim_of(aim), part.dimensions_mm["R1.width"], condition_of(aim).medium)
    matrix = chebyshev_prototype(order_of(aim), aim.return_loss_db).matrix
    return lambda f_ghz: matrix_response(matrix, line.omega(f_ghz * part.layout.medium_index))


def fit_ideal(work: Workpiece, aim: Spec) -> tuple[Part, bool]:
    """The part fitted to the ideal response, and whether every resonator found its place."""
    part, misfit = fit_to_goal(work, aim, _ideal(aim, work.part), _linewidths(aim, 0.25))
    return part, misfit < _LOST


def imitation(work: Workpiece, model: Part, aim: Spec, stretch: float = 1.0) -> Part | None:
    """Fit to another part's response, stretched about the centre. Unlike the ideal, it keeps what minimax won."""

    def goal(f_ghz: Array) -> Array:
        there = aim.centre_ghz + (f_ghz - aim.centre_ghz) / stretch
        return model.lossless.s(there) * np.exp(1j * lead_phase(model.layout, model.sizes_mm, there))

    part, misfit = fit_to_goal(work, aim, goal, _linewidths(aim, 0.1))
    return part if misfit < _LOST else None


def opened_up(run: Optimisation, part: Part, aim: Spec) -> Part | None:
    """The same response from open joints; None if there are none to open, or the response is lost."""
    if part.plan.has(Role.BRIDGE) and not part.plan.arrangement.opened:
        richer = opened(part.layout, part.sizes_mm)
        return richer and imitation(run.work(part.rebuilt(*richer)), part, aim)
    return None


def grown(run: Optimisation, spec: Spec, arrangement: Arrangement, curves: Curves) -> Part | None:
    """Start at the widest fraction of the bandwidth that the curves get right, and widen it in steps."""
    for fraction in (1.0, 0.8, 0.6, 0.4):
        aim = _narrowed(run.aim, fraction)
        part, start = calibrated(spec if spec.stopband else aim, aim, arrangement, curves)
        if arrangement.bridged and fraction == 1 and start.squeezed:
            continue
        part, placed = fit_ideal(run.work(part_for(spec, part.layout, part.sizes_mm)), aim)
        if placed:
            break
    while fraction < 1:
        run.progress(f"tuning {part.plan.arrangement} at {fraction:.0%} of the bandwidth")
        for better, margin_db in climb(run.work(part), requirements_of(aim), steps=6, patience=3):
            part = better
            if margin_db > 1:
                break
        else:
            part = opened_up(run, part, aim) or part
        for step in (_GROWTH, _GROWTH / 2, _GROWTH / 4):
            wider = min(round(fraction + step, 6), 1.0)
            aim = _narrowed(run.aim, wider)
            if stretched := imitation(run.work(part), part, aim, wider / fraction):
                break
        else:
            return None
        part, fraction = stretched, wider
    return part
