"""Brings a part near its aim, ready for minimax: directly, or by growing a narrower filter."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.judge.rules import requirements_of_aim
from wgdesign._design.ladder.ideal import resonator_frequencies_ghz
from wgdesign._design.ladder.response import ladder_s
from wgdesign._design.optimiser.complex_fit import Goal, fit_to_goal, lead_phase
from wgdesign._design.optimiser.minimax import climb
from wgdesign._design.optimiser.optimisation import Optimisation
from wgdesign._design.optimiser.workpiece import Workpiece
from wgdesign._layout.dimensions import width_of
from wgdesign._layout.nominal import opened
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Arrangement, Role
from wgdesign.mapping._mapper import Mapper
from wgdesign.mapping._targets import half_wave_of
from wgdesign.synthesis._aim import Aim
from wgdesign.synthesis._matrix import matrix_response
from wgdesign.synthesis._prototype import chebyshev_prototype
from wgdesign.synthesis._synthesis import ideal_s, synthesis_of

_LOST = 0.12  # an rms misfit above this means that a resonator is in the wrong place
_WIDEST_FROM_CURVES = 0.25  # the first linewidth, over the span
_WIDEST_FROM_A_MODEL = 0.1  # a part that imitates another starts nearer
_LINEWIDTH_RATIO = 3.5  # about, from each linewidth to the next

_START_FRACTIONS = (1.0, 0.8, 0.6, 0.4)  # of the bandwidth, to grow a filter from
_GROWTH_STEPS = (0.1, 0.05, 0.025)  # of the bandwidth: a smaller one is tried where a larger loses the response
_GROWING_MARGIN_DB = 1.0  # what a part should have in hand before it is widened
_GROWING_STEPS = 6
_GROWING_PATIENCE = 3


class Approach(NamedTuple):
    """`placed` is whether every resonator found its place."""

    part: Part
    placed: bool


def _linewidths(aim: Aim, widest: float) -> list[float]:
    """Down to about the width of the sharpest feature, as fractions of the span."""
    features_per_resonator = 4 if len(aim.passbands_ghz) > 1 else 2
    finest = aim.bands.narrowest_ghz / aim.bands.span_ghz / features_per_resonator / aim.order
    if aim.zeros or (aim.ladder and aim.ladder.poles):  # they crowd the ripples at the band's edges
        finest /= 3
    count = 2 + int(np.log(max(widest / finest, 1)) / np.log(_LINEWIDTH_RATIO))
    return np.geomspace(widest, min(finest, widest / 3), count).tolist()


def _ideal(aim: Aim, part: Part) -> Goal:
    """Without a ladder, a plain row has the half-wave prototype's response, and any other part the lumped circuit's."""
    if aim.ladder:
        return partial(ladder_s, aim.ladder)
    if not part.plan.is_plain_row:
        return partial(ideal_s, synthesis_of(aim, part.plan.arrangement.branches))
    first_cavity = part.plan.with_role(Role.MAIN)[0]
    line = half_wave_of(aim, part.size_mm(width_of(first_cavity)), part.refractive_index)
    matrix = chebyshev_prototype(aim.order, aim.return_loss_db).matrix
    return lambda f_ghz: matrix_response(matrix, line.omega(f_ghz * part.refractive_index))


def fit_ideal(work: Workpiece, aim: Aim) -> Approach:
    zeros_ghz = resonator_frequencies_ghz(aim.ladder)[aim.ladder.rows_of_poles].tolist() if aim.ladder else []
    fitted = fit_to_goal(work, aim, _ideal(aim, work.part), _linewidths(aim, _WIDEST_FROM_CURVES), zeros_ghz)
    return Approach(fitted.part, placed=fitted.rms_misfit < _LOST)


def imitation(work: Workpiece, model: Part, aim: Aim, stretch: float = 1.0) -> Part | None:
    """Fit to another part's response, stretched about the centre. Unlike the ideal, it keeps what minimax won."""
    centre_ghz = aim.bands.centre_ghz

    def goal(f_ghz: Array) -> Array:
        unstretched_ghz = centre_ghz + (f_ghz - centre_ghz) / stretch
        return model.solution.response.s(unstretched_ghz) * np.exp(1j * lead_phase(model, unstretched_ghz))

    fitted = fit_to_goal(work, aim, goal, _linewidths(aim, _WIDEST_FROM_A_MODEL))
    return fitted.part if fitted.rms_misfit < _LOST else None


def opened_up(run: Optimisation, part: Part, aim: Aim) -> Part | None:
    """The same response from open joints; None if there are none to open, or the response is lost."""
    if not part.plan.has(Role.BRIDGE) or part.plan.arrangement.opened:
        return None
    richer = opened(part.layout, part.sizes_mm)
    if richer is None:
        return None
    return imitation(run.work(part.rebuilt(*richer)), part, aim)


class _Narrowed(NamedTuple):
    """A part for that fraction of the aim's bandwidth."""

    part: Part
    fraction: float


def _widest_start(run: Optimisation, mapper: Mapper, arrangement: Arrangement) -> _Narrowed:
    """At the widest fraction of the bandwidth that the curves get right, or else at the narrowest."""
    for fraction in _START_FRACTIONS:
        aim = run.aim.narrowed(fraction)
        # A datasheet's stopbands stay where they are, and the sizes that they dictate with them.
        narrowed_mapper = mapper if mapper.bands.stopbands_ghz else replace(mapper, bands=aim.bands)
        part, start = narrowed_mapper.calibrated(aim, arrangement)
        if arrangement.bridged and fraction == 1 and start.squeezed:
            continue
        approach = fit_ideal(run.work(mapper.part(part.layout, part.sizes_mm)), aim)
        if approach.placed:
            break
    return _Narrowed(approach.part, fraction)


def _with_margin(run: Optimisation, part: Part, aim: Aim) -> Part:
    """By minimax, and if that is not enough by opening its joints."""
    requirements = requirements_of_aim(aim, part.condition)
    for climbed in climb(run.work(part), requirements, _GROWING_STEPS, _GROWING_PATIENCE):
        if climbed.margin_db > _GROWING_MARGIN_DB:
            return climbed.part
    return opened_up(run, climbed.part, aim) or climbed.part


def _widened(run: Optimisation, part: Part, fraction: float) -> _Narrowed | None:
    for step in _GROWTH_STEPS:
        wider = min(round(fraction + step, 6), 1.0)
        stretched = imitation(run.work(part), part, run.aim.narrowed(wider), stretch=wider / fraction)
        if stretched:
            return _Narrowed(stretched, wider)
    return None


def grown(run: Optimisation, mapper: Mapper, arrangement: Arrangement) -> Part | None:
    """A narrower filter, widened in steps to the aim's bandwidth; None if the response is lost on the way."""
    part, fraction = _widest_start(run, mapper, arrangement)
    while fraction < 1:
        run.progress(f"optimising {part.plan.arrangement} at {fraction:.0%} of the bandwidth")
        wider = _widened(run, _with_margin(run, part, run.aim.narrowed(fraction)), fraction)
        if wider is None:
            return None
        part, fraction = wider
    return part
