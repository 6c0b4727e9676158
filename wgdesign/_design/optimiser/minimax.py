"""Raises a part's worst margin against its requirements, by damped minimax steps within the clearances."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, loss_db
from wgdesign._design.judge.checks import Checks, Usage
from wgdesign._design.judge.requirements import Requirements
from wgdesign._design.optimiser.further_rows import Rows, further_rows
from wgdesign._design.optimiser.workpiece import LONGEST_MOVE, Workpiece
from wgdesign._layout.part import Part
from wgdesign._numerics.minimax import (
    ALL_ROUND,
    BOTH_WAYS,
    LEAST_EXCESS,
    SQUARE,
    Linearised,
    descend,
    excess,
    near_peaks,
)
from wgdesign.solver._condition import SolvedResponse

_POINTS = 121  # in each band
_STRIDE = 5  # between the checks that a step heeds away from the peaks

# A climb ends when its last steps have won less than this, or than a share of what is still missing. A datasheet's
# search can add a cavity instead, so it gives up sooner on a margin that only creeps.
_LEAST_GAIN_DB = 0.03
_LEAST_SHARE_BY_ORDER = 0.06
_LEAST_SHARE_BY_DATASHEET = 0.3
_FAR_OFF_DB = -2.0
_PATIENCE_FAR_OFF = 4

# Rejection to spare at a spurious peak that counts as the whole margin. A first part may miss by 30 dB, and must not
# ruin its passband to make up for that. A part that is being centred needs about 3 dB, as machining moves its peaks.
_PEAK_MARGIN_DB = 20.0
_CENTRED_PEAK_MARGIN_DB = 5.0

Spread = Callable[[Checks], Array]  # the scale on which each check's margin counts


def evenly(checks: Checks) -> Array:
    return np.ones(len(checks.levels))


class Climbed(NamedTuple):
    part: Part
    margin_db: float


class _Step(NamedTuple):
    move: Array
    worst: float  # before it


@dataclass(frozen=True, eq=False)
class _Scan:
    """A part against a grid that holds its own resonances, and against any further rows."""

    part: Part
    work: Workpiece
    requirements: Requirements
    spread_of: Spread
    came_from: "_Step | None" = None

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

    @cached_property
    def _further(self) -> list[Rows]:
        peak_margin_db = _PEAK_MARGIN_DB if self.spread_of is evenly else _CENTRED_PEAK_MARGIN_DB
        return further_rows(self.work, self.part, self.requirements, peak_margin_db)

    @cached_property
    def worst(self) -> float:
        """The further rows are slow to find, and are skipped for a step that has already failed without them."""
        worst = max(float(self.excess.max()), LEAST_EXCESS)
        if self.came_from and worst >= self.came_from.worst:
            return worst
        return max([worst, *(float(excess(rows.z, rows.spread).max()) for rows in self._further)])

    @property
    def margin_db(self) -> float:
        return float(loss_db(self.worst))

    @cached_property
    def _heeded(self) -> Checks:
        """The checks that a step must heed: each limit's ends and peaks, and a coarse grid between them."""
        grids = []
        for run in self.checks.runs:
            excesses = self.excess[run.rows]
            chosen = near_peaks(excesses, _STRIDE)
            chosen[[0, -1]] = True
            chosen[excesses.argmin()] = True  # a delay's variation is measured from its best point
            grids.append(self.checks.row_ghz[run.rows][chosen & self.checks.demanding[run.rows]])
        return Checks.on(self.requirements, grids)

    @cached_property
    def _heeded_s(self) -> Array:
        return self.response.s(self._heeded.f_ghz)

    @cached_property
    def _ports(self) -> Array:
        return self._heeded.worse_ports(self._heeded_s)

    @property
    def _turns(self) -> Array:
        """The less that z can turn, the fewer tangents its circle needs."""
        if not self.work.layout.plan.symmetry:
            return ALL_ROUND
        return SQUARE if self.requirements.condition.has_real_walls else BOTH_WAYS

    @property
    def _ends_differ(self) -> bool:
        return self.requirements.condition.has_real_walls and not self.work.layout.plan.symmetry

    def _usage(self, s: Array, ds: Array | None = None) -> Usage:
        return self._heeded.usage_at_both_ends(s, ds) if self._ends_differ else self._heeded.usage(s, self._ports, ds)

    @cached_property
    def linearised(self) -> Linearised:
        checks = self._heeded
        ds = self.response.derivatives(checks.f_ghz, self.work.sensitivities(self.part.solution))
        z, dz = self._usage(self._heeded_s, ds)
        spread = self.spread_of(checks)
        if self._ends_differ:
            spread = spread[checks.rows_at_both_ends]
        limits = self.work.clearances.limits(self.part.sizes_mm, self.work.moves)
        further = self._further
        return Linearised(
            z=np.concatenate([z, *(rows.z for rows in further)]),
            dz=np.vstack([dz, *(rows.dz() for rows in further)]),
            spread=np.concatenate([spread, *(np.full(len(rows.z), rows.spread) for rows in further)]),
            limits=limits,
            turns=self._turns,
        )

    def moved(self, move: Array) -> "_Scan | None":
        sizes_mm = self.part.sizes_mm + self.work.moves @ move
        if np.abs(move).max() > LONGEST_MOVE or not self.work.clearances.hold(sizes_mm):
            return None
        return replace(self, part=self.work.at(sizes_mm), came_from=_Step(move, self.worst))

    def z_at(self, other: "_Scan") -> Array:
        """Peaks come and go, so the further rows are taken to have done what was expected of them."""
        assert other.came_from is not None  # it is one step on from this one
        z = self._usage(other.response.s(self._heeded.f_ghz)).z
        further = slice(len(z), None)
        return np.append(z, self.linearised.z[further] + self.linearised.dz[further] @ other.came_from.move)


def _has_stalled(margins_db: list[float], patience: int, requirements: Requirements) -> bool:
    is_slow_going = bool(requirements.skirts or requirements.overmoded)
    if not is_slow_going and margins_db[-1] < _FAR_OFF_DB:
        patience = min(patience, _PATIENCE_FAR_OFF)
    if len(margins_db) <= patience:
        return False
    share = _LEAST_SHARE_BY_ORDER if requirements.skirts else _LEAST_SHARE_BY_DATASHEET
    missing_db = -margins_db[-1]
    gained_db = margins_db[-1] - margins_db[-1 - patience]
    return gained_db < max(_LEAST_GAIN_DB, missing_db * share)


def climb(
    work: Workpiece,
    requirements: Requirements,
    steps: int,
    patience: int,
    spread_of: Spread = evenly,
    least_gain: float = -np.inf,
) -> Iterator[Climbed]:
    """The start and then each better part, until `patience` steps gain too little."""
    margins_db = []
    for scan in descend(_Scan(work.at(work.part.sizes_mm), work, requirements, spread_of), steps, least_gain):
        margins_db.append(scan.margin_db)
        yield Climbed(scan.part, scan.margin_db)
        if _has_stalled(margins_db, patience, requirements):
            return
