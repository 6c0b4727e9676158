"""Fits the full-wave response to the ideal one at complex frequency.

At f - j sigma every feature is broadened to a width sigma, so a resonator that is far from its place still
feels a pull towards it. Sigma then falls in steps. Each port's phase is free, as a quadratic in frequency.
"""

from collections.abc import Callable, Sequence

import numpy as np

from wgdesign._common.least_squares import compressed, least_squares_within
from wgdesign._common.units import Array, phase_constant
from wgdesign._layout.dimensions import Layout
from wgdesign._layout.plan import Role
from wgdesign._solver.solution import Solution
from wgdesign._spec.model import Spec
from wgdesign._tuning.workpiece import Workpiece

_ROWS, _COLUMNS = np.array([0, 1, 1]), np.array([0, 0, 1])  # S11, S21, S22
_PASSES = np.array([[2, 0], [1, 1], [0, 2]])  # how often each of them passes each port
_PULL = 0.003  # towards the start, per unit move: what the response does not fix stays put
_HOLD = 30.0


Goal = Callable[[Array], Array]  # S-parameters at complex frequencies, with the port guides taken off


def lead_phase(layout: Layout, sizes_mm: Array, f_ghz: Array) -> Array:
    """The delay that the port guides add to each S-parameter, in radians: (frequency, 2, 2)."""
    one_way = np.zeros((len(f_ghz), 2), complex)
    for cavity, box in zip(layout.plan.cavities, layout.rectangles_mm(sizes_mm), strict=False):
        if cavity.feeds:
            length_mm, width_mm = np.ptp(box, axis=1)
            one_way[:, cavity.port] += phase_constant(f_ghz + 0j, width_mm) * length_mm
    return one_way[:, :, None] + one_way[:, None, :]


def _places(spec: Spec, goal: Goal, linewidth: float) -> Array:
    """Frequencies in spans from the centre, evenly spaced along the ideal response, so a narrow notch counts fully."""
    fine = np.linspace(-0.7, 0.7, int(np.clip(4 / linewidth, 200, 4000))) - 1j * linewidth
    path = np.linalg.norm(np.diff(goal(spec.centre_ghz + spec.span_ghz * fine)[:, :, 0], axis=0), axis=1)
    travelled = np.r_[0, np.cumsum(path + 0.4 * path.mean())]
    count = 30 + 8 * spec.order * len(spec.passbands_ghz)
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


def fit_to_goal(
    work: Workpiece, spec: Spec, goal: Goal, sizes_mm: Array, linewidths: Sequence[float]
) -> tuple[Array, float]:
    """Levenberg-Marquardt within the clearances. Each linewidth is sigma over the span. Gives the rms misfit too."""
    count, start_mm = work.moves.shape[1], sizes_mm
    solution, state = work.solve(sizes_mm), np.zeros(count + 6)
    sensitivities, damping = None, 0.02
    for number, linewidth in enumerate(linewidths):
        target = _Target(work, spec, goal, start_mm, linewidth)
        pull = _pull(work, spec, linewidth)
        if number == 0:
            state[count:] = target.first_phases(solution)
        residual = np.r_[target.residual(solution, state[count:]), pull @ state]
        for _ in range(14):
            work.progress(
                f"fitting the ideal at a linewidth of {100 * linewidth:.2g} %: misfit {np.linalg.norm(residual):.3f}"
            )
            sensitivities = sensitivities or work.sensitivities(solution)
            by_size = solution.response.derivatives(target.f_ghz, sensitivities)[:, _ROWS, _COLUMNS]
            by_phase = 1j * target.seen(solution, state[count:])[..., None] * target.phase_terms
            jacobian = np.concatenate([by_size * target.turn(state[count:])[..., None], by_phase], axis=2)
            jacobian = np.vstack([_real(jacobian * target.weight), pull])
            reduced = compressed(jacobian, -residual)
            rows, floors = work.clearances.limits(sizes_mm, work.moves)
            cost, gain = residual @ residual, 0.0
            for _ in range(6):
                matrix = np.vstack([reduced[:, :-1], damping * np.eye(count + 6)])
                wanted = np.r_[reduced[:, -1], np.zeros(count + 6)]
                step = least_squares_within(matrix, wanted, np.pad(rows, ((0, 0), (0, 6))), floors)
                promised = 0.0 if step is None else cost - ((jacobian @ step + residual) ** 2).sum()
                if step is None or promised < 0.02 * cost:
                    break
                trial_mm = sizes_mm + work.moves @ step[:count]
                if np.abs(step[:count]).max() < 3 and work.clearances.hold(trial_mm):
                    trial = work.solve(trial_mm)
                    after = np.r_[target.residual(trial, (state + step)[count:]), pull @ (state + step)]
                    if (gain := cost - after @ after) > 0.1 * promised:
                        sizes_mm, solution, state, residual, sensitivities = trial_mm, trial, state + step, after, None
                        damping = max(damping / (3 if gain > 0.6 * promised else 1), 1e-3)
                        break
                damping *= 3
            if gain < 0.05 * cost:
                break
    return sizes_mm, float(np.linalg.norm(residual[: -len(pull)]))
