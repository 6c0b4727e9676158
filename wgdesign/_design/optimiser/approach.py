"""Brings a part near its aim, ready for minimax: from the curves and a fit, or by widening a narrower filter."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wgdesign._common.messages import InputError, naming
from wgdesign._common.units import Array
from wgdesign._design.judge.rules import requirements_of_aim
from wgdesign._design.ladder.ideal import ladder_of, resonator_frequencies_ghz
from wgdesign._design.optimiser.complex_fit import Goal, fit_to_goal, lead_phase
from wgdesign._design.optimiser.frequency_map import FrequencyMap
from wgdesign._design.optimiser.minimax import Optimisation, minimax_steps
from wgdesign._design.optimiser.variables import Variables
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.builders import with_mode, with_open_joints
from wgdesign._layout.clearance import narrowest_iris_mm
from wgdesign._layout.layout import width_of
from wgdesign._layout.nominal import opened, row_width_mm
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Mode, Plan, Role
from wgdesign._layout.planner import as_built, bridged_plan, may_have_a_bridge, plans_for, realisation
from wgdesign.mapping._mapper import Calibrated, Mapper
from wgdesign.synthesis._aim import Aim, Shape
from wgdesign.synthesis._circuit import Circuit
from wgdesign.synthesis._half_wave import half_wave_of
from wgdesign.synthesis._matrix import frequency_ghz, matrix_response
from wgdesign.synthesis._prototype import chebyshev_prototype
from wgdesign.synthesis._synthesis import IdenticalSections, circuit_of

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_WIDEST_FROM_CURVES = 0.25  # the first linewidth, over the span
_WIDEST_FROM_A_MODEL = 0.1  # a part that imitates another starts nearer
_LINEWIDTH_RATIO = 3.5  # about, from each linewidth to the next

_START_FRACTIONS = (1.0, 0.8, 0.6, 0.4)  # of the bandwidth, to grow a filter from
_GROWTH_STEPS = (0.1, 0.05, 0.025)  # of the bandwidth: a smaller one is tried where a larger loses the response
_MOST_PLANS = 4  # of two rows, for one circuit
_MOST_ROUTES = 2  # of one row, in an envelope
_WIDEST_WITHOUT_A_BRIDGE = 0.1  # of the centre: two rows met every pair tried at 12 %, but not five bands at 15 %
_GROWING_MARGIN_DB = 1.0  # what a part should have in hand before it is widened


def _circuit_for(mapper: Mapper, aim: Aim) -> Circuit:
    width_mm = row_width_mm(mapper.bands, mapper.hardware.guide, aim.half_waves)
    return circuit_of(aim, width_mm, mapper.condition.refractive_index)


def start_for(mapper: Mapper, aim: Aim, plan: Plan, main_widths_mm: Sequence[float] = ()) -> Calibrated:
    """The part that the curves give for an aim's circuit, in a given plan."""
    return mapper.calibrated(_circuit_for(mapper, as_built(aim, plan)), plan, main_widths_mm)


def _layouts(mapper: Mapper, aim: Aim, section: tuple[int, ...]) -> list[tuple[Circuit, Plan]]:
    """The plans to try for one section, each with its circuit. A bridge is the last, or on a wide span the only one."""
    aim = realisation(aim, section, is_by_order=not mapper.bands.stopbands_ghz)
    circuit = _circuit_for(mapper, aim)
    plans = [bridged_plan(circuit)] if aim.is_cross_coupled and may_have_a_bridge(aim) else []
    if not plans or mapper.bands.span_ghz < _WIDEST_WITHOUT_A_BRIDGE * mapper.bands.centre_ghz:
        with naming("matrix" if aim.given else "zeros"):
            plans = [*plans_for(circuit, _MOST_PLANS, aim.shape == Shape.TWO_ROWS), *plans]
    if aim.half_waves > 1:
        plans = [with_mode(plan, Mode.of(aim.half_waves)) for plan in plans]
    return [(circuit, plan) for plan in mapper.routed(plans, _MOST_ROUTES if len(plans) == 1 else 1)]


def _starts(mapper: Mapper, aim: Aim, most: float) -> list[Calibrated]:
    """A start for each section and each plan that can be built. If none can, the first one's reason is raised."""
    starts = []
    refusals = []
    for section in aim.branch_choices():
        for circuit, plan in _layouts(mapper, aim, section):
            try:
                starts.append(mapper.calibrated(circuit, plan))
            except InputError as refusal:
                refusals.append(refusal)
            if len(starts) >= most:
                return starts
    if not starts:
        raise refusals[0]
    return starts


def starts_with_largest_cutter(mapper: Mapper, aim: Aim, most: float = np.inf) -> list[Calibrated]:
    """At most so many starts, for the largest cutter that passes through the irises which the curves ask for."""
    *larger, smallest = mapper, *mapper.with_smaller_cutters()
    for own in larger:
        with suppress(InputError):
            starts = _starts(own, aim, most)
            if min(point.width_mm for point in starts[0].points) >= narrowest_iris_mm(own.hardware):
                return starts
    return _starts(smallest, aim, most)


def _notches_ghz(aim: Aim, plan: Plan) -> list[float]:
    """The zeros that extracted poles give. Holding those of cross couplings too only slows the fit."""
    if ladder := ladder_of(aim):
        return resonator_frequencies_ghz(ladder)[ladder.rows_of_poles].tolist()
    if not plan.with_role(Role.POLE):
        return []
    if aim.given:
        return aim.given.notches_ghz.tolist()
    return frequency_ghz(np.real(aim.zeros), aim.bands.centre_ghz, aim.bands.span_ghz).tolist()


def _linewidths(aim: Aim, plan: Plan, widest: float) -> list[float]:
    """The linewidths of a fit, down to about the width of the sharpest feature, as fractions of the span."""
    features_per_resonator = 4 if len(aim.passbands_ghz) > 1 else 2
    finest = aim.bands.narrowest_ghz / aim.bands.span_ghz / features_per_resonator / aim.order
    zeros = aim.given.zeros if aim.given else aim.zeros
    if len(zeros) or plan.with_role(Role.POLE):  # they crowd the ripples at the band's edges
        finest /= 3
    count = 2 + int(np.log(max(widest / finest, 1)) / np.log(_LINEWIDTH_RATIO))
    return np.geomspace(widest, min(finest, widest / 3), count).tolist()


def _ideal(aim: Aim, part: Part) -> Goal:
    """The response to fit to: a given or optimised filter's, a plain row's half-wave one, or the paper's."""
    if ideal := aim.given or aim.optimised:
        return ideal.s
    if not aim.is_plain_row:
        return IdenticalSections.of(as_built(aim, part.plan)).s
    first_cavity = part.plan.with_role(Role.MAIN)[0]
    line = half_wave_of(aim, part.size_mm(width_of(first_cavity)), part.refractive_index)
    matrix = chebyshev_prototype(aim.order, aim.return_loss_db).matrix
    return lambda f_ghz: matrix_response(matrix, line.omega(f_ghz * part.refractive_index))


def fit_ideal(variables: Variables, aim: Aim) -> tuple[Part, bool]:
    """The part fitted to the aim's ideal response, and whether every resonator found its place."""
    part = variables.part
    linewidths = _linewidths(aim, part.plan, _WIDEST_FROM_CURVES)
    return fit_to_goal(variables, aim, _ideal(aim, part), linewidths, _notches_ghz(aim, part.plan))


def fit_to_response(variables: Variables, model: Part, aim: Aim, to_model: FrequencyMap | None = None) -> Part | None:
    """The part fitted to another's response, which unlike the ideal keeps what minimax won; None if that is lost.

    `to_model` gives the frequency at which the model does what the part should.
    """

    def goal(f_ghz: Array) -> Array:
        model_ghz = to_model(f_ghz) if to_model else f_ghz
        return model.solution.response.s(model_ghz) * np.exp(1j * lead_phase(model, model_ghz))

    fitted, is_placed = fit_to_goal(variables, aim, goal, _linewidths(aim, model.plan, _WIDEST_FROM_A_MODEL))
    return fitted if is_placed else None


def reoptimise_with_open_joints(run: Optimisation, part: Part, aim: Aim) -> Part | None:
    """The same response from open joints; None if there are none to open, or the response is lost."""
    if with_open_joints(part.plan) == part.plan:
        return None
    richer = opened(part.layout, part.sizes_mm)
    if richer is None:
        return None
    return fit_to_response(run.variables(part.rebuilt(*richer)), part, aim)


def _widest_start(run: Optimisation, mapper: Mapper, plan: Plan) -> tuple[Part, float]:
    """A part for the widest fraction of the band that the curves get right, or the narrowest, and that fraction."""
    for fraction in _START_FRACTIONS:
        aim = run.aim.narrowed(fraction)
        # A datasheet's stopbands stay where they are, and the sizes that they dictate with them.
        narrowed_mapper = mapper if mapper.bands.stopbands_ghz else replace(mapper, bands=aim.bands)
        start = start_for(narrowed_mapper, aim, plan)
        if plan.has_loop and fraction == 1 and start.squeezed:
            continue
        fitted, is_placed = fit_ideal(run.variables(mapper.part(start.part.layout, start.part.sizes_mm)), aim)
        if is_placed:
            break
    return fitted, fraction


def _with_margin(run: Optimisation, part: Part, aim: Aim) -> Part:
    """The part with some margin against an aim: by minimax, and if that is not enough by opening its joints."""
    requirements = requirements_of_aim(aim, part.condition)
    for better, margin_db in minimax_steps(run.variables(part), requirements, steps=6, patience=3):
        if margin_db > _GROWING_MARGIN_DB:
            return better
    return reoptimise_with_open_joints(run, better, aim) or better


def _widened(run: Optimisation, part: Part, fraction: float) -> tuple[Part, float] | None:
    for step in _GROWTH_STEPS:
        wider = min(round(fraction + step, 6), 1.0)
        aim = run.aim.narrowed(wider)
        unstretch = FrequencyMap.stretching(aim.bands.centre_ghz, fraction / wider)
        stretched = fit_to_response(run.variables(part), part, aim, unstretch)
        if stretched:
            return stretched, wider
    return None


def widened_in_steps(run: Optimisation, mapper: Mapper, plan: Plan) -> Part | None:
    """A narrower filter, widened in steps to the aim's bandwidth; None if the response is lost on the way."""
    part, fraction = _widest_start(run, mapper, plan)
    while fraction < 1:
        run.progress(f"optimising {in_words(part.plan)} at {fraction:.0%} of the bandwidth")
        wider = _widened(run, _with_margin(run, part, run.aim.narrowed(fraction)), fraction)
        if wider is None:
            return None
        part, fraction = wider
    return part
