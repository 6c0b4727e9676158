"""The part nearest to an earlier one that meets its limits, or that has a wanted margin against machining errors.

Each step is the least move that the linear model allows, as in sequential quadratic programming (Nocedal and Wright,
"Numerical Optimization", chapter 18). Distance is the root of the sum of squares, in units of a move.
"""

from dataclasses import dataclass, replace

import numpy as np

from wgdesign._common.units import Array, magnitude_of
from wgdesign._design.machining.centring import FULL_SCALE_SIGMA
from wgdesign._design.optimiser.centring import scatter_of
from wgdesign._design.optimiser.minimax import Optimisation, PartIterate, evenly
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.part import Part
from wgdesign._numerics.minimax import nearest_step

# The numbers below are tuned, and benchmarks/restarts.py measures their effect.
_NOMINAL_DB = 0.4  # less what is near enough, this is still what `Optimisation.meets` aims for
_NEAR_ENOUGH = 0.02  # of the excess: 0.17 dB, or a tenth of a standard deviation
_CORRECTIONS = 6
_RETURNS = 4  # steps back towards the earlier part
_SHARES = (1.0, 0.5, 0.25)  # of such a step, where the whole loses the margin
_LEAST_GAIN = 0.1  # of the distance


@dataclass(frozen=True, eq=False)
class _Problem:
    """The margin to win, as the greatest excess. With `is_scattered`, each part has the spread of its own scatter."""

    earlier_mm: Array
    most_excess: float
    is_scattered: bool

    def assessed(self, iterate: PartIterate) -> PartIterate:
        """It forgets where it came from, so that every row is judged even after a step that lost margin."""
        spread_of = scatter_of(iterate.part, iterate.requirements) if self.is_scattered else evenly
        return replace(iterate, spread_of=spread_of, came_from=None)

    def _moved(self, now: PartIterate, move: Array | None) -> PartIterate | None:
        now.variables.progress(f"moving {in_words(now.part.plan)} as little as will do")
        moved = None if move is None else now.moved(move)
        return self.assessed(moved) if moved else None

    def _has_margin(self, now: PartIterate) -> bool:
        return now.worst <= self.most_excess + _NEAR_ENOUGH

    def with_margin(self, now: PartIterate | None) -> PartIterate | None:
        """The iterate after the least moves that win the margin; None if a few do not, or one does not help."""
        for _ in range(_CORRECTIONS):
            if now is None or self._has_margin(now):
                return now
            staying = np.zeros(now.variables.moves.shape[1])
            moved = self._moved(now, nearest_step(now.linearised, self.most_excess, staying))
            now = moved if moved and moved.worst < now.worst else None
        return now if now and self._has_margin(now) else None

    def _away(self, now: PartIterate) -> Array:
        """The move that leads from the earlier part to this one, as far as the moves can."""
        move, *_ = np.linalg.lstsq(now.variables.moves, now.part.sizes_mm - self.earlier_mm, rcond=None)
        return move

    def nearer(self, now: PartIterate) -> PartIterate | None:
        """An iterate with the same margin that is much nearer to the earlier part; None if there is none."""
        away = self._away(now)
        useful_distance = (1 - _LEAST_GAIN) * np.linalg.norm(away)
        move = nearest_step(now.linearised, self.most_excess, away)
        for share in _SHARES:
            if move is None or np.linalg.norm(away + share * move) >= useful_distance:
                break
            nearer = self.with_margin(self._moved(now, share * move))
            if nearer and np.linalg.norm(self._away(nearer)) < useful_distance:
                return nearer
        return None


def nearest_part(run: Optimisation, part: Part, earlier_mm: Array, sigma: float | None = None) -> Part | None:
    """The part nearest to `earlier_mm` with `sigma` standard deviations of margin, or with None just within its limits.

    It is looked for from `part`, and is None if there is none near there. Only the primary dimensions move if they can.
    """
    most_excess = float(magnitude_of(_NOMINAL_DB)) if sigma is None else 1 - sigma / FULL_SCALE_SIGMA
    problem = _Problem(earlier_mm, most_excess, is_scattered=sigma is not None)
    for primary_only in (True, False):
        variables = run.variables(part, primary_only)
        if not variables.moves.shape[1]:
            continue
        now = problem.with_margin(problem.assessed(PartIterate(variables.part, variables, run.requirements, evenly)))
        if now is None:
            continue
        for _ in range(_RETURNS):
            if (nearer := problem.nearer(now)) is None:
                break
            now = nearer
        return now.part
    return None
