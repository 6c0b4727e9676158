"""The two shops that a part must survive, how each errs, and how screws are set to win back the most margin.

In the first, every dimension errs on its own, uniformly within the tolerance. In the second, one such error is common
to the whole pocket, as from a worn cutter. Any figure for both is that of the worse.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.judge.checks import Checks, Usage
from wgdesign._design.judge.requirements import ATTENUATIONS, Quantity
from wgdesign._design.machining.nearby import NearbyParts, NearbyResponse
from wgdesign._layout.layout import Dimension, TuningScrew
from wgdesign._layout.screws import STEPS_PER_TURN
from wgdesign._numerics.least_squares import Inequalities
from wgdesign._numerics.minimax import LEAST_EXCESS, SQUARE, minimax_step, near_peaks
from wgdesign.solver._posts import FIELD, STIFFNESS

UNIFORM_LIMIT_IN_SIGMA = np.sqrt(3)  # an error that is uniform within +-t has a standard deviation of t over this

Value = TypeVar("Value")

# The numbers below are tuned, and benchmarks/yields.py measures their effect.
_MOST_MOVE = 0.35  # of a screw's travel, in one step: its pull is far from linear over more
_LEAST_SPREAD = 0.15  # of the largest, so that a check which the screws hardly move cannot rule the rest
_STRIDE = 4  # between the checks that a step heeds away from the peaks
_FIRST_DAMPING = 0.3
_LEAST_DAMPING = 0.1
_NOTHING_TO_GAIN = 0.998  # a step that leaves this much of the worst excess is not taken
_ANY_DIRECTION = (
    0.8  # of a complex scatter: the share that counts for a reflection, which may leave its circle anywhere
)
_BLIND_COMBINATION = 1e-4  # of the strongest: screw moves with less effect than this are not used

# One error can be swept, which is more exact than drawing it at random. The most steps give its yield to 1 %.
_FEWEST_COMMON_ERRORS, _MOST_COMMON_ERRORS = 21, 101

# The first shop has the wanted yield at about 2.3 standard deviations of margin, and the second at 0.9 of its limit.
# Counting that limit as this many standard deviations puts the two on one scale.
_COMMON_LIMIT_IN_SIGMA = 2.5
_COMMON_LIMIT_IN_SIGMA_WITH_SCREWS = 5.0  # minimax leaves about half of what the scatter's least squares does


@dataclass(frozen=True, eq=False)
class ScrewSetter:
    """The setter of any nearby part's screws. `travel_mm` is (screw, lowest or highest), from the drawn depth."""

    parts: NearbyParts
    checks: Checks
    travel_mm: Array
    step_mm: Array  # a sixteenth of a turn
    spread: Array  # the scale on which each check's margin counts: more for one that a slipped screw soon breaks

    @classmethod
    def of(cls, screws: Sequence[TuningScrew], parts: NearbyParts, checks: Checks, drawn: Usage) -> "ScrewSetter":
        """The setter for some screws. `drawn` is each check's usage in the drawn part, with its change per mm."""
        depth_ranges_mm = np.reshape([(0, screw.deepest_mm) for screw in screws], (-1, 2))
        sigma = outward_sigma(checks, drawn.z, drawn.dz[:, parts.screws])
        return cls(
            parts,
            checks,
            travel_mm=depth_ranges_mm - parts.depths_mm[:, None],
            step_mm=np.array([screw.thread.pitch_mm for screw in screws]) / STEPS_PER_TURN,
            spread=np.maximum(sigma / max(sigma.max(), 1e-12), _LEAST_SPREAD),
        )

    @property
    def _span_mm(self) -> Array:
        return np.ptp(self.travel_mm, axis=1)

    def with_screws(self, errors_mm: Array, screws_mm: Array) -> Array:
        changed_mm = errors_mm.copy()
        changed_mm[..., self.parts.screws] = np.clip(screws_mm, *self.travel_mm.T)
        return changed_mm

    @cached_property
    def _equivalent_moves_mm(self) -> tuple[Array, Array]:
        """Moves across each screw's travel, and the same as moves at the drawn depth's slope: (move, screw) each."""
        scatterers = self.parts.scatterers
        drawn_mm = self.parts.depths_mm
        lowest_mm, highest_mm = self.travel_mm.T
        moves_mm = np.linspace(lowest_mm, highest_mm, 65)
        gains = scatterers.strengths(drawn_mm + moves_mm) - scatterers.strengths(drawn_mm)
        slopes = -scatterers.per_mm(drawn_mm)[STIFFNESS, :, FIELD]
        return moves_mm, gains / slopes

    def with_first_order_moves(self, errors_mm: Array, first_order_mm: Array) -> Array:
        """A screw pulls ever harder as it goes in, so it goes in by less than first order says, and out by more."""
        moves_mm, equivalents_mm = self._equivalent_moves_mm
        by_screw = zip(first_order_mm.T, equivalents_mm.T, moves_mm.T, strict=True)
        return self.with_screws(errors_mm, np.transpose([np.interp(*of_screw) for of_screw in by_screw]))

    def rounded(self, errors_mm: Array) -> Array:
        """The errors with each screw at the nearest whole step from its drawn depth that lies within its travel."""
        lowest, highest = self.travel_mm.T / self.step_mm
        steps = np.round(errors_mm[..., self.parts.screws] / self.step_mm)
        steps = np.clip(steps, np.ceil(lowest), np.floor(highest))
        return self.with_screws(errors_mm, steps * self.step_mm)

    def _move_limits(self, screws_mm: Array) -> Inequalities:
        """The limits on a move from these depths, as shares of each screw's travel."""
        lowest, highest = np.clip((self.travel_mm.T - screws_mm) / self._span_mm, -_MOST_MOVE, _MOST_MOVE)
        each_screw = np.eye(len(screws_mm))
        return Inequalities(np.vstack([each_screw, -each_screw]), np.concatenate([lowest, -highest]))

    def improving(self, start: NearbyResponse, steps: int, bias: Array | float = 0.0) -> Iterator[NearbyResponse]:
        """Each better setting in turn. `bias` is added to S: what a measurement shows and the model does not."""
        checks = self.checks
        now = start
        s = now.s(checks.f_ghz) + bias
        damping = _FIRST_DAMPING
        for _ in range(steps):
            z, dz = checks.usage(s, ds=now.by_screws(checks.f_ghz) * self._span_mm)
            excesses = checks.excess(z, self.spread)
            worst = max(excesses.max(), LEAST_EXCESS)
            heeded = near_peaks(excesses, _STRIDE) & checks.demanding
            screws_mm = now.errors_mm[self.parts.screws]
            limits = self._move_limits(screws_mm)
            for _ in range(4):  # each with four times the damping of the last
                step = minimax_step(z[heeded], dz[heeded], self.spread[heeded], limits, damping, SQUARE, worst)
                if step is None or step.remaining > _NOTHING_TO_GAIN:
                    return
                trial = now.family.at(self.with_screws(now.errors_mm, screws_mm + self._span_mm * step.move))
                if trial is not None:
                    s = trial.s(checks.f_ghz) + bias
                    if checks.excess(checks.usage(s).z, self.spread).max() < worst:
                        now = trial
                        break
                damping *= 4
            else:
                return
            damping = max(damping / 2, _LEAST_DAMPING)
            yield now


def outward_sigma(checks: Checks, z: Array, scatter: Array) -> Array:
    """The standard deviation of each check's |z|, from what each independent cause adds to z: (row, cause)."""
    outwards = (scatter * np.exp(-1j * np.angle(z))[:, None]).real
    any_way = _ANY_DIRECTION * np.linalg.norm(scatter, axis=1)
    return np.where(checks.rows_of(Quantity.RETURN_LOSS), any_way, np.linalg.norm(outwards, axis=1))


def compensation(checks: Checks, dz: Array, screws: Array) -> Array:
    """The screw moves that best undo 1 mm of each other dimension's error, by least squares: (screw, dimension)."""
    effects = dz[checks.rows_of(Quantity.RETURN_LOSS, Quantity.DELAY_VARIATION, *ATTENUATIONS)]
    rows = np.vstack([effects.real, effects.imag])
    equivalent_moves, *_ = np.linalg.lstsq(rows[:, screws], rows[:, ~screws], rcond=_BLIND_COMBINATION)
    return -equivalent_moves


class ByShop(NamedTuple, Generic[Value]):
    independent: Value
    common: Value


def common_direction(dimensions: Sequence[Dimension]) -> Array:
    """Each dimension's error, per mm of the common error."""
    return np.array([dimension.growth_with_the_pocket for dimension in dimensions], float)


def unit_errors(dimensions: Sequence[Dimension], samples: int, seed: int) -> ByShop[Array]:
    """The parts that each shop cuts at a tolerance of 1: (part, dimension)."""
    independent = np.random.default_rng(seed).uniform(-1, 1, (samples, len(dimensions)))
    steps = int(np.clip(samples, _FEWEST_COMMON_ERRORS, _MOST_COMMON_ERRORS))
    common = np.outer(np.linspace(-1, 1, steps), common_direction(dimensions))
    return ByShop(independent, common)


def worse_sigma(checks: Checks, z: Array, at_limits: ByShop[Array], has_screws: bool) -> Array:
    """The standard deviation of each check's |z|, in whichever shop it is greater.

    `at_limits` is what each cause adds to z at its limit: (row, cause) in the first shop, and (row) in the second.
    """
    independent = outward_sigma(checks, z, at_limits.independent / UNIFORM_LIMIT_IN_SIGMA)
    outwards = (at_limits.common * np.exp(-1j * np.angle(z))).real
    # A reflection's ripples move with the error, so its change may point outwards anywhere.
    common = np.where(checks.rows_of(Quantity.RETURN_LOSS), np.abs(at_limits.common), np.abs(outwards))
    limit_in_sigma = _COMMON_LIMIT_IN_SIGMA_WITH_SCREWS if has_screws else _COMMON_LIMIT_IN_SIGMA
    return np.maximum(independent, common / limit_in_sigma)
