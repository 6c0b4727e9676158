"""Fits the full-wave response to the ideal one at complex frequency.

At f - j sigma every feature is broadened to a width sigma, so a resonator that is far from its place still
feels a pull towards it. Sigma then falls in steps. Each port's phase is free, as a quadratic in frequency.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from wgdesign._common.least_squares import Damping, Inequalities, levenberg_marquardt
from wgdesign._common.units import Array, phase_constant
from wgdesign._layout.dimensions import by_name
from wgdesign._layout.layout import Layout
from wgdesign._layout.plan import Joint, Role
from wgdesign._optimiser.workpiece import Workpiece
from wgdesign._part.part import Part
from wgdesign._solver.solution import Solution
from wgdesign._spec.model import Spec, order_of

_ROWS, _COLUMNS = np.array([0, 1, 1]), np.array([0, 0, 1])  # S11, S21, S22
_PASSES = np.array([[2, 0], [1, 1], [0, 2]])  # how often each of them passes each port
_PULL = 0.003  # towards the start, per unit move: what the response does not fix stays put
_HOLD = 30.0


Goal = Callable[[Array], Array]  # S-parameters at complex frequencies, with the port guides taken off


def lead_phase(layout: Layout, sizes_mm: Array, f_ghz: Array) -> Array:
    """The delay that the port guides add to each S-parameter, up to any pole on them, in radians: (frequency, 2, 2)."""
    one_way, sizes = np.zeros((len(f_ghz), 2), complex), by_name(layout.by_dimension(sizes_mm))
    for cavity, box in zip(layout.plan.cavities, layout.rectangles_mm(sizes_mm), strict=False):
        if cavity.feeds:
            length_mm, width_mm = np.ptp(box, axis=1)
            poles = [iris.name for iris in layout.plan.irises if iris.joint == Joint.SIDE and cavity.name in iris.name]
            length_mm -= max((sizes[f"{name}.position"] for name in poles), default=0)
            one_way[:, cavity.port] += phase_constant(f_ghz + 0j, width_mm, layout.medium_index) * length_mm
    return one_way[:, :, None] + one_way[:, None, :]


def _places(spec: Spec, goal: Goal, linewidth: float) -> Array:
    """Frequencies in spans from the centre, evenly spaced along the ideal response, so a narrow notch counts fully."""
    fine = np.linspace(-0.7, 0.7, int(np.clip(4 / linewidth, 200, 4000))) - 1j * linewidth
    path = np.linalg.norm(np.diff(goal(spec.centre_ghz + spec.span_ghz * fine)[:, :, 0], axis=0), axis=1)
    travelled = np.r_[0, np.cumsum(path + 0.4 * path.mean())]
    count = 30 + 8 * order_of(spec) * len(spec.passbands_ghz)
    return np.interp(np.linspace(0, travelled[-1], count), travelled, fine)


class _Target:
    def __init__(self, work: Workpiece, spec: Spec, goal: Goal, sizes_mm: Array, linewidth: float) -> None:
        place = _places(spec, goal, linewidth)
        self.f_ghz = spec.centre_ghz + spec.span_ghz * place
        self.ideal = goal(self.f_ghz)[:, _ROWS, _COLUMNS]
        self.lead_phase = lead_phase(work.layout, sizes_mm, self.f_ghz)[:, _ROWS, _COLUMNS]
        self.phase_terms = np.einsum("ep,fk->fepk", _PASSES, np.vander(place, 3, increasing=True)).reshape(-1, 3, 6)
        self.weight = 1 / np.sqrt(len(place))

    def turn(self, phases: Array) -> Array:
        return np.exp(1j * (self.lead_phase + self.phase_terms @ phases))

    def seen(self, solution: Solution, phases: Array) -> Array:
        return solution.response.s(self.f_ghz)[:, _ROWS, _COLUMNS] * self.turn(phases)

    def first_phases(self, solution: Solution) -> Array:
        match = (self.ideal * self.seen(solution, np.zeros(6)).conj()).sum(axis=0)
        first, second = np.angle(match[[0, 2]]) / 2
        second += np.pi * ((match[1] * np.exp(-1j * (first + second))).real < 0)
        return np.array([first, 0, 0, second, 0, 0])

    def residual(self, solution: Solution, phases: Array) -> Array:
        return _real((self.seen(solution, phases) - self.ideal) * self.weight)


def _pull(work: Workpiece, spec: Spec, linewidth: float) -> Array:
    """Rows that hold the fit near its start.

    Under a large linewidth the branches are barely seen, and the fit would spend them on the waveguide's dispersion
    and lose their notches. The curves place them well, so they are held until the linewidth is small.
    """
    layout = work.layout
    branches = {cavity.name for cavity in layout.plan.cavities if cavity.role == Role.BRANCH}
    parts = [name.split(".") for name in layout.names]
    held = np.array([size != "offset" and set(owner.split("-")) <= branches for owner, size in parts])
    hold = _HOLD * min(linewidth, 0.1) * spec.span_ghz / spec.centre_ghz / spec.hardware.guide.scale
    weak = np.diag(np.r_[np.full(work.moves.shape[1], _PULL), np.tile([1e-6, 0.01, 0.03], 2)])
    return np.vstack([weak, np.pad(hold * work.moves[held], ((0, 0), (0, 6)))])


def _real(values: Array) -> Array:
    flat = values.reshape(-1, *values.shape[2:])
    return np.concatenate([flat.real, flat.imag])


class _Problem:
    """Its unknowns are the part's moves from its start, and then the ports' phase terms."""

    def __init__(self, work: Workpiece) -> None:
        self.work, self.count = work, work.moves.shape[1]
        self.part = work.at(work.part.sizes_mm)  # where the fit now stands
        self._latest, self._state = self.part, np.zeros(self.count + 6)

    def _part_at(self, state: Array) -> Part:
        sizes_mm = self.work.part.sizes_mm + self.work.moves @ state[: self.count]
        for known in (self.part, self._latest):
            if np.array_equal(known.sizes_mm, sizes_mm):
                return known
        self._latest = self.work.at(sizes_mm)
        return self._latest

    def stand_at(self, state: Array) -> None:
        self.part, self._state = self._part_at(state), state

    def residual(self, target: _Target, pull: Array, state: Array) -> Array | None:
        part = self._part_at(state)
        too_far = np.abs(state - self._state)[: self.count].max() >= 3
        if part is not self.part and (too_far or not self.work.clearances.hold(part.sizes_mm)):
            return None
        return np.r_[target.residual(part.solution, state[self.count :]), pull @ state]

    def jacobian(self, target: _Target, pull: Array, state: Array) -> Array:
        self.stand_at(state)
        self.work.progress(f"fitting {self.part.plan.arrangement} to its ideal response")
        solution, phases = self.part.solution, state[self.count :]
        by_size = solution.response.derivatives(target.f_ghz, self.work.sensitivities(solution))[:, _ROWS, _COLUMNS]
        by_phase = 1j * target.seen(solution, phases)[..., None] * target.phase_terms
        both = np.concatenate([by_size * target.turn(phases)[..., None], by_phase], axis=2)
        return np.vstack([_real(both * target.weight), pull])

    def limits(self, state: Array) -> tuple[Array, Array]:
        rows, floors = self.work.clearances.limits(self._part_at(state).sizes_mm, self.work.moves)
        return Inequalities(np.pad(rows, ((0, 0), (0, 6))), floors)


def fit_to_goal(work: Workpiece, spec: Spec, goal: Goal, linewidths: Sequence[float]) -> tuple[Part, float]:
    """The fitted part, within its clearances, and its rms misfit. Each linewidth is sigma over the span."""
    problem, damping = _Problem(work), Damping(0.02, 1e-3)
    state = np.zeros(problem.count + 6)
    for number, linewidth in enumerate(linewidths):
        target, pull = _Target(work, spec, goal, work.part.sizes_mm, linewidth), _pull(work, spec, linewidth)
        if number == 0:
            state[problem.count :] = target.first_phases(problem.part.solution)
        residual_at, jacobian_at = partial(problem.residual, target, pull), partial(problem.jacobian, target, pull)
        state, residual, _, damping = levenberg_marquardt(
            residual_at, jacobian_at, state, damping, 0.02, 14, problem.limits
        )
        problem.stand_at(state)
    return problem.part, float(np.linalg.norm(residual[: -len(pull)]))
