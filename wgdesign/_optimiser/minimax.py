"""Raises a part's worst margin against its requirements, by damped minimax steps within the clearances."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.minimax import ALL_ROUND, BOTH_WAYS, LEAST_EXCESS, SQUARE, MinimaxStep, minimax_step, near_peaks
from wgdesign._common.units import Array, loss_db
from wgdesign._optimiser.workpiece import LONGEST_MOVE, Workpiece
from wgdesign._part.part import Part
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.requirements import Requirements
from wgdesign._solver.condition import SolvedResponse

_POINTS = 121  # in each band
_STRIDE = 5  # between the checks that a step heeds away from the peaks
_CORRECTIONS = 2  # second-order corrections of one step
_TRIES = 10  # at one step, each with more damping

# A step is judged by its gain as a share of what the linear model promised, and the damping follows.
_TRUSTED_SHARE = 0.6
_POOR_SHARE = 0.25
_DAMPING_AFTER_TRUSTED = 0.55
_DAMPING_AFTER_POOR = 1.5
_DAMPING_AFTER_FAILED = 2.2
_LEAST_DAMPING = 0.01
_NO_PROMISE = 1e-12

# A climb ends when its last steps have won less than this, or than a share of what is still missing. A datasheet's
# search can add a cavity instead, so it gives up sooner on a margin that only creeps.
_LEAST_GAIN_DB = 0.03
_LEAST_SHARE_BY_ORDER = 0.06
_LEAST_SHARE_BY_DATASHEET = 0.3

Spread = Callable[[Checks], Array]  # the scale on which each check's margin counts


def evenly(checks: Checks) -> Array:
    return np.ones(len(checks.levels))


class Climbed(NamedTuple):
    part: Part
    margin_db: float


@dataclass(frozen=True, eq=False)
class _Scan:
    """A part against a grid that holds its own resonances."""

    part: Part
    requirements: Requirements
    spread_of: Spread

    @cached_property
    def response(self) -> SolvedResponse:
        return self.part.under(self.requirements.condition).response

    @cached_property
    def checks(self) -> Checks:
        return Checks.across(self.requirements, _POINTS, self.response.natural_frequencies_ghz())

    @cached_property
    def excess(self) -> Array:
        usage = self.checks.usage(self.response.s(self.checks.f_ghz))
        return self.checks.excess(usage.z, self.spread_of(self.checks))

    @property
    def worst(self) -> float:
        return max(float(self.excess.max()), LEAST_EXCESS)

    @property
    def margin_db(self) -> float:
        return float(loss_db(self.worst))

    def heeded(self) -> Checks:
        """The checks that a step must heed: each limit's ends and peaks, and a coarse grid between them."""
        grids = []
        for run in self.checks.runs:
            excesses = self.excess[run.rows]
            chosen = near_peaks(excesses, _STRIDE)
            chosen[[0, -1]] = True
            chosen[excesses.argmin()] = True  # a delay's variation is measured from its best point
            grids.append(self.checks.row_ghz[run.rows][chosen & self.checks.demanding[run.rows]])
        return Checks.on(self.requirements, grids)


class _Attempt(NamedTuple):
    scan: _Scan
    share_of_promise: float


class _Stepper:
    """Steps from one scanned part, at any damping."""

    def __init__(self, work: Workpiece, now: _Scan) -> None:
        self.work = work
        self.now = now
        self.checks = now.heeded()
        s = now.response.s(self.checks.f_ghz)
        ds = now.response.derivatives(self.checks.f_ghz, work.sensitivities(now.part.solution))
        self.ports = self.checks.worse_ports(s)
        self.usage = self.checks.usage(s, self.ports, ds)
        self.spread = now.spread_of(self.checks)
        self.limits = work.clearances.limits(now.part.sizes_mm, work.moves)

    @property
    def _turns(self) -> Array:
        """The less that z can turn, the fewer tangents its circle needs."""
        if not self.work.layout.plan.symmetry:
            return ALL_ROUND
        return SQUARE if self.now.requirements.condition.has_real_walls else BOTH_WAYS

    def _step(self, z: Array, damping: float) -> MinimaxStep | None:
        return minimax_step(z, self.usage.dz, self.spread, self.limits, damping, self._turns, self.now.worst)

    def _after(self, step: MinimaxStep) -> _Scan | None:
        sizes_mm = self.now.part.sizes_mm + self.work.moves @ step.move
        if np.abs(step.move).max() > LONGEST_MOVE or not self.work.clearances.hold(sizes_mm):
            return None
        return replace(self.now, part=self.work.at(sizes_mm))

    def _gain(self, scan: _Scan) -> float:
        return 1 - scan.worst / self.now.worst

    def attempt(self, damping: float) -> _Attempt | None:
        """A better part; None if this damping gives none."""
        step = self._step(self.usage.z, damping)
        best = self._after(step) if step else None
        if step is None or best is None:
            return None
        promised = 1 - step.remaining
        for _ in range(_CORRECTIONS):
            if self._gain(best) > _TRUSTED_SHARE * promised:
                break
            # Second-order correction: the valley bends, so aim again from what this step really did.
            reached = self.checks.usage(best.response.s(self.checks.f_ghz), self.ports)
            step = self._step(reached.z - self.usage.dz @ step.move, damping)
            trial = self._after(step) if step else None
            if step is None or trial is None or trial.worst > best.worst:
                break
            best = trial
        if self._gain(best) > 0:
            return _Attempt(best, self._gain(best) / max(promised, _NO_PROMISE))
        return None


def _has_stalled(margins_db: list[float], patience: int, requirements: Requirements) -> bool:
    if len(margins_db) <= patience:
        return False
    share = _LEAST_SHARE_BY_ORDER if requirements.skirts else _LEAST_SHARE_BY_DATASHEET
    missing_db = -margins_db[-1]
    gained_db = margins_db[-1] - margins_db[-1 - patience]
    return gained_db < max(_LEAST_GAIN_DB, missing_db * share)


def climb(
    work: Workpiece, requirements: Requirements, steps: int, patience: int, spread_of: Spread = evenly
) -> Iterator[Climbed]:
    """The start and then each better part, until `patience` steps gain too little."""
    now = _Scan(work.at(work.part.sizes_mm), requirements, spread_of)
    damping = 1.0
    margins_db = [now.margin_db]
    yield Climbed(now.part, now.margin_db)
    for _ in range(steps):
        stepper = _Stepper(work, now)
        for _ in range(_TRIES):
            attempt = stepper.attempt(damping)
            if attempt:
                break
            damping *= _DAMPING_AFTER_FAILED
        else:
            return
        now = attempt.scan
        if attempt.share_of_promise > _TRUSTED_SHARE:
            damping = max(_DAMPING_AFTER_TRUSTED * damping, _LEAST_DAMPING)
        elif attempt.share_of_promise <= _POOR_SHARE:
            damping *= _DAMPING_AFTER_POOR
        margins_db.append(now.margin_db)
        yield Climbed(now.part, now.margin_db)
        if _has_stalled(margins_db, patience, requirements):
            return
