"""Fits the full-wave response to the ideal one at complex frequency.

At f - j sigma every feature is broadened to a width sigma, so a resonator that is far from its place still
feels a pull towards it. Sigma then falls in steps. Each port's phase is free, as a quadratic in frequency.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from wgdesign._common.sparameters import THROUGH, channel_paths, passes
from wgdesign._common.units import Array, phase_constant
from wgdesign._design.optimiser.variables import LONGEST_MOVE, Variables
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.layout import Dimension, Kind, position_of
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Joint, Role
from wgdesign._numerics.least_squares import Damping, Inequalities, as_real_rows, levenberg_marquardt
from wgdesign._spec.bands import Bands
from wgdesign.solver._pocket import spans_mm
from wgdesign.solver._solution import Solution
from wgdesign.synthesis._aim import Aim

Goal = Callable[[Array], Array]  # S-parameters at complex frequencies, with the port guides taken off

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_LOST = 0.12  # an rms misfit above this means that a resonator is in the wrong place

_PHASE_TERMS = 3  # at each port: a constant, a slope and a curvature
_PHASE_PULLS = [1e-6, 0.01, 0.03]  # towards zero: the constant is free, and the others are to stay small
_PULL = 0.003  # towards the start, per unit move: what the response does not fix stays put
_BRANCH_HOLD = 30.0  # per mm in WR-90, and per unit of linewidth over frequency
_WIDEST_HELD = 0.1  # linewidth: a wider one holds the branches no more firmly

_REACH = 0.7  # of the fitted range, in spans each way from the centre
_EVEN_SHARE = 0.4  # of the points' spacing that is even in frequency, so that flat stretches still get some
_FIRST_DAMPING = Damping(weight=0.02, least=1e-3)
_BESIDE_A_NOTCH = 0.5  # in spans
_NOTCH_WEIGHT = 0.25  # the misfit of a notch that is much further than that from its place


def lead_phase(part: Part, f_ghz: Array) -> Array:
    """The delay that the port guides add to each S-parameter, up to any pole on them, in radians."""
    one_way = np.zeros((len(f_ghz), len(part.plan.port_guides)), complex)
    boxes = part.layout.boxes_mm(part.sizes_mm)
    for cavity in part.plan.cavities:
        if cavity.feeds:
            length_mm, width_mm = spans_mm(boxes[cavity])[[cavity.axis, 1 - cavity.axis]]
            to_poles = [iris for iris in part.plan.irises if iris.joint == Joint.SIDE and iris.parent == cavity]
            length_mm -= max((part.size_mm(position_of(iris)) for iris in to_poles), default=0)
            one_way[:, cavity.port] += phase_constant(f_ghz + 0j, width_mm, part.refractive_index) * length_mm
    return one_way[:, :, None] + one_way[:, None, :]


def _entries(s: Array) -> Array:
    """S11, S21, S22 and so on, which are all that a reciprocal part has: (frequency, entry, ...)."""
    rows, columns = np.tril_indices(s.shape[1])
    return s[:, rows, columns]


def _places(aim: Aim, goal: Goal, linewidth: float, resonator_count: int) -> Array:
    """Frequencies in spans from the centre, evenly spaced along the ideal response, so a narrow notch counts fully."""
    fine_count = int(np.clip(4 / linewidth, 200, 4000))  # a few to each linewidth
    fine = np.linspace(-_REACH, _REACH, fine_count) - 1j * linewidth
    from_source = goal(aim.bands.centre_ghz + aim.bands.span_ghz * fine)[:, :, THROUGH.source]
    steps = np.linalg.norm(np.diff(from_source, axis=0), axis=1)
    travelled = np.append(0, np.cumsum(steps + _EVEN_SHARE * steps.mean()))
    count = 30 + 8 * resonator_count
    return np.interp(np.linspace(0, travelled[-1], count), travelled, fine)


class _Notches:
    """Holds each zero where the goal's is. The transmission is so small there that the rest of the fit ignores it.

    The misfit is the transmission at the zero over that beside it, so that spoiling the whole filter does not lower it.
    """

    def __init__(self, zeros_ghz: Array, span_ghz: float) -> None:
        self.f_ghz = np.concatenate([zeros_ghz, zeros_ghz - 1j * _BESIDE_A_NOTCH * span_ghz])

    def residual(self, s: Array) -> Array:
        at, beside = np.split(THROUGH.transmission(s), 2)
        return as_real_rows(_NOTCH_WEIGHT * (at / beside)[:, None])

    def jacobian(self, s: Array, ds: Array) -> Array:
        at, beside = np.split(THROUGH.transmission(s)[:, None], 2)
        d_at, d_beside = np.split(THROUGH.transmission(ds), 2)
        return as_real_rows(_NOTCH_WEIGHT * ((d_at - at / beside * d_beside) / beside)[:, None])


class _Target:
    """The goal at one linewidth. `phases` are each port's terms in turn."""

    def __init__(self, start: Part, aim: Aim, goal: Goal, linewidth: float) -> None:
        places = _places(aim, goal, linewidth, start.plan.resonator_count)
        self.f_ghz = aim.bands.centre_ghz + aim.bands.span_ghz * places
        self.ideal = _entries(goal(self.f_ghz))
        self.lead_phase = _entries(lead_phase(start, self.f_ghz))
        passes_of_entries = _entries(passes(len(start.plan.port_guides))[None])[0]
        powers = np.vander(places, _PHASE_TERMS, increasing=True)
        self.phase_terms = np.einsum("ep,fk->fepk", passes_of_entries, powers).reshape(*self.ideal.shape, -1)
        self.weight = 1 / np.sqrt(len(places))

    def turn(self, phases: Array) -> Array:
        return np.exp(1j * (self.lead_phase + self.phase_terms @ phases))

    def seen(self, solution: Solution, phases: Array) -> Array:
        return _entries(solution.response.s(self.f_ghz)) * self.turn(phases)

    def first_phases(self, solution: Solution) -> Array:
        """Each reflection gives its port's constant but for half a turn, which the transmission then settles."""
        port_count = solution.response.port_count
        phases = np.zeros((port_count, _PHASE_TERMS))
        lags = np.zeros((port_count, port_count), complex)
        lags[np.tril_indices(port_count)] = (self.ideal * self.seen(solution, phases.ravel()).conj()).sum(axis=0)
        constants = np.angle(np.diag(lags)) / 2
        for source, load in channel_paths(port_count):
            if (lags[load, source] * np.exp(-1j * (constants[source] + constants[load]))).real < 0:
                constants[load] += np.pi
        phases[:, 0] = constants
        return phases.ravel()

    def residual(self, solution: Solution, phases: Array) -> Array:
        return as_real_rows((self.seen(solution, phases) - self.ideal) * self.weight)


def _shapes_a_branch(dimension: Dimension) -> bool:
    within_branches = {cavity.role for cavity in dimension.cavities} == {Role.BRANCH}
    return within_branches and dimension.kind != Kind.OFFSET


class _Problem:
    """The least-squares problem. Its state is the part's moves from its start, and then the ports' phase terms."""

    def __init__(self, variables: Variables, notches: _Notches | None) -> None:
        self.variables = variables
        self.notches = notches
        self.port_count = len(variables.layout.plan.port_guides)
        move_count = variables.moves.shape[1]
        self.moves = slice(0, move_count)
        self.phases = slice(move_count, None)
        self.state = np.zeros(move_count + _PHASE_TERMS * self.port_count)  # where the fit now stands
        self.part = variables.at(variables.part.sizes_mm)
        self._latest_trial = self.part

    def _with_phase_columns(self, rows: Array) -> Array:
        return np.pad(rows, ((0, 0), (0, _PHASE_TERMS * self.port_count)))

    def pull(self, bands: Bands, linewidth: float) -> Array:
        """Rows that hold the fit near its start.

        Under a large linewidth the branches are barely seen, and the fit would spend them on the waveguide's dispersion
        and lose their notches. The curves place them well, so they are held until the linewidth is small.
        """
        layout = self.variables.layout
        weak = np.diag([_PULL] * self.moves.stop + _PHASE_PULLS * self.port_count)
        hold = _BRANCH_HOLD * min(linewidth, _WIDEST_HELD) * bands.span_ghz / bands.centre_ghz
        of_branches = hold / layout.hardware.guide.scale * self.variables.moves[layout.where(_shapes_a_branch)]
        return np.vstack([weak, self._with_phase_columns(of_branches)])

    def _part_at(self, state: Array) -> Part:
        """A part that has been solved already is given again."""
        sizes_mm = self.variables.part.sizes_mm + self.variables.moves @ state[self.moves]
        for known in (self.part, self._latest_trial):
            if np.array_equal(known.sizes_mm, sizes_mm):
                return known
        self._latest_trial = self.variables.at(sizes_mm)
        return self._latest_trial

    def stand_at(self, state: Array) -> None:
        self.part = self._part_at(state)
        self.state = state

    def residual(self, target: _Target, pull: Array, state: Array) -> Array | None:
        part = self._part_at(state)
        too_far = np.abs(state - self.state)[self.moves].max() >= LONGEST_MOVE
        if part is not self.part and (too_far or not self.variables.clearances.hold(part.sizes_mm)):
            return None
        rows = [target.residual(part.solution, state[self.phases]), pull @ state]
        if self.notches:
            rows.append(self.notches.residual(part.solution.response.s(self.notches.f_ghz)))
        return np.concatenate(rows)

    def jacobian(self, target: _Target, pull: Array, state: Array) -> Array:
        self.stand_at(state)
        self.variables.progress(f"fitting {in_words(self.part.plan)} to its ideal response")
        solution = self.part.solution
        phases = state[self.phases]
        sensitivities = self.variables.sensitivities(solution)
        ds = solution.response.derivatives(target.f_ghz, sensitivities)
        by_moves = _entries(ds) * target.turn(phases)[..., None]
        by_phases = 1j * target.seen(solution, phases)[..., None] * target.phase_terms
        by_state = np.concatenate([by_moves, by_phases], axis=2)
        rows = [as_real_rows(by_state * target.weight), pull]
        if self.notches:
            s = solution.response.s(self.notches.f_ghz)
            ds = solution.response.derivatives(self.notches.f_ghz, sensitivities)
            rows.append(self._with_phase_columns(self.notches.jacobian(s, ds)))
        return np.vstack(rows)

    def limits(self, state: Array) -> Inequalities:
        on_moves = self.variables.clearances.limits(self._part_at(state).sizes_mm, self.variables.moves)
        return Inequalities(self._with_phase_columns(on_moves.rows), on_moves.floors)


def fit_to_goal(
    variables: Variables, aim: Aim, goal: Goal, linewidths: Sequence[float], zeros_ghz: Sequence[float] = ()
) -> tuple[Part, bool]:
    """The fitted part, within its clearances, and whether every resonator found its place.

    Each linewidth is sigma over the span. `zeros_ghz` are those of the goal's extracted poles.
    """
    problem = _Problem(variables, _Notches(np.array(zeros_ghz), aim.bands.span_ghz) if zeros_ghz else None)
    damping = _FIRST_DAMPING
    for number, linewidth in enumerate(linewidths):
        target = _Target(variables.part, aim, goal, linewidth)
        pull = problem.pull(aim.bands, linewidth)
        if number == 0:
            problem.state[problem.phases] = target.first_phases(problem.part.solution)
        settled = levenberg_marquardt(
            residual_at=partial(problem.residual, target, pull),
            jacobian_at=partial(problem.jacobian, target, pull),
            x=problem.state,
            damping=damping,
            tolerance=0.02,
            steps=14,  # at each linewidth
            limits_at=problem.limits,
        )
        damping = settled.damping
        problem.stand_at(settled.x)
    misfit = target.residual(problem.part.solution, problem.state[problem.phases])
    return problem.part, bool(np.linalg.norm(misfit) < _LOST)
