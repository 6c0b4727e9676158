"""The two shops that a part must survive, and how each errs.

In the first, every dimension errs on its own, uniformly within the tolerance. In the second, one such error is common
to the whole pocket, as from a worn cutter. Any figure for both is that of the worse.
"""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.requirements import Quantity
from wgdesign._design.machining.setting import outward_sigma
from wgdesign._layout.dimensions import Dimension

UNIFORM_LIMIT_IN_SIGMA = np.sqrt(3)  # an error that is uniform within +-t has a standard deviation of t over this

# One error can be swept, which is more exact than drawing it at random. The most steps give its yield to 1 %.
_FEWEST_COMMON_ERRORS, _MOST_COMMON_ERRORS = 21, 101

# The first shop has the wanted yield at about 2.3 standard deviations of margin, and the second at 0.9 of its limit.
# Counting that limit as this many standard deviations puts the two on one scale.
_COMMON_LIMIT_IN_SIGMA = 2.5
_COMMON_LIMIT_IN_SIGMA_WITH_SCREWS = 5.0  # minimax leaves about half of what the scatter's least squares does

Value = TypeVar("Value")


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
