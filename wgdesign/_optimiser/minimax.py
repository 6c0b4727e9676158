"""Raises a part's worst margin against its requirements, by damped minimax steps within the clearances."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wgdesign._common.minimax import ALL_ROUND, BOTH_WAYS, SQUARE, excess, minimax_step, near_peaks
from wgdesign._common.units import Array, loss_db
from wgdesign._optimiser.workpiece import Workpiece
from wgdesign._part.part import Part
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.requirements import Quantity, Requirements
from wgdesign._solver.loss import LossyResponse
from wgdesign._solver.response import Response

_POINTS = 121
_STRIDE = 5

Spread = Callable[[Checks], Array]  # the scale on which each check's margin counts


def evenly(checks: Checks) -> Array:
    return np.ones(len(checks.levels))


@dataclass(frozen=True, eq=False)
class _Scan:
    """A part against a grid that holds its own resonances."""

    part: Part
    requirements: Requirements
    spread_of: Spread

    @cached_property
    def response(self) -> Response | LossyResponse:
        return self.part.response(self.requirements.real_walls)

    @cached_property
    def checks(self) -> Checks:
        return Checks.across(self.requirements, _POINTS, self.response.natural_frequencies_ghz())

    @cached_property
    def s(self) -> Array:
        return self.response.s(self.checks.f_ghz)

    @cached_property
    def excess(self) -> Array:
        z = self.checks.usage(self.s, self.checks.worse_ports(self.s))[0]
        return np.where(self.checks.levels > 0, excess(z, self.spread_of(self.checks)), -np.inf)

    @property
    def worst(self) -> float:
        return max(float(self.excess.max()), 0.01)

    @property
    def margin_db(self) -> float:
        return float(loss_db(self.worst))

    def heeded(self) -> Checks:
        """The checks that a step must heed: each limit's ends and peaks, and a coarse grid between them."""
        grids = []
        for run in self.checks.runs:
            values = self.excess[run.rows]
            chosen = near_peaks(values, _STRIDE)
            chosen[[0, -1, int(values.argmin())]] = True
            if run.quantity != Quantity.DELAY_VARIATION:
                chosen &= values > -np.inf
            grids.append(self.checks.row_ghz[run.rows][chosen])
        return Checks.on(self.requirements, grids)


class _Stepper:
    """Steps from one scanned part, at any damping."""

    def __init__(self, work: Workpiece, now: _Scan) -> None:
        self.work, self.now, self.checks = work, now, now.heeded()
        s = now.response.s(self.checks.f_ghz)
        ds = now.response.derivatives(self.checks.f_ghz, work.sensitivities(now.part.solution))
        self.ports, self.spread = self.checks.worse_ports(s), now.spread_of(self.checks)
        self.z, self.dz = self.checks.usage(s, self.ports, ds)
        self.limits = work.clearances.limits(now.part.sizes_mm, work.moves)
        self.turns = ALL_ROUND
        if work.layout.plan.symmetry:
            self.turns = SQUARE if now.requirements.real_walls else BOTH_WAYS

    def attempt(self, damping: float) -> tuple[_Scan, float] | None:
        """A better part, and its gain as a share of what the linear model promised; None if there is none."""
        now = best = self.now
        z, promised = self.z, 0.0
        for correction in range(3):
            found = minimax_step(z, self.dz, self.spread, self.limits, damping, self.turns, now.worst)
            if found is None:
                break
            step, remaining = found
            if not correction:
                promised = 1 - remaining
            trial_mm = now.part.sizes_mm + self.work.moves @ step
            if np.abs(step).max() > 3 or not self.work.clearances.hold(trial_mm):
                break
            trial = replace(now, part=self.work.at(trial_mm))
            if correction and trial.worst > best.worst:
                break
            best = trial
            if 1 - trial.worst / now.worst > 0.6 * promised:
                break
            # Second-order correction: the valley bends, so aim again from what this step really did.
            z = self.checks.usage(trial.response.s(self.checks.f_ghz), self.ports)[0] - self.dz @ step
        gain = 1 - best.worst / now.worst
        return (best, gain / max(promised, 1e-12)) if gain > 0 else None


def climb(
    work: Workpiece, requirements: Requirements, steps: int, patience: int, spread_of: Spread = evenly
) -> Iterator[tuple[Part, float]]:
    """Yield the start and each better part with its margin in dB, until `patience` steps gain too little."""
    now, damping = _Scan(work.at(work.part.sizes_mm), requirements, spread_of), 1.0
    history = [now.margin_db]
    yield now.part, now.margin_db
    for _ in range(steps):
        stepper = _Stepper(work, now)
        for _ in range(10):
            if found := stepper.attempt(damping):
                break
            damping *= 2.2
        else:
            return
        now, achieved = found
        if achieved > 0.6:
            damping = max(0.55 * damping, 0.01)
        elif achieved <= 0.25:
            damping *= 1.5
        history.append(now.margin_db)
        yield now.part, now.margin_db
        # A datasheet's search can add a cavity instead, so it gives up sooner on a margin that only creeps.
        least_gain_db = max(0.03, -history[-1] * (0.06 if requirements.skirts else 0.3))
        if len(history) > patience and history[-1] - history[-1 - patience] < least_gain_db:
            return
