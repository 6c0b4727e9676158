"""Design centring: moves a part or a ladder to where machining errors are least likely to break a limit.

Machining scatters each check's usage z by a standard deviation sigma in the worse of the two shops, less whatever the
screws take out. Each round raises the least of (1 - |z|) / sigma by minimax, and then takes the scatter afresh. That
widens the band, and spends spare rejection on it.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from wgdesign._common.units import Array, magnitude_of

FULL_SCALE_SIGMA = 5.0  # standard deviations that count as a margin of the whole limit
_LEAST_SPREAD = 0.08  # tuned on the examples: a check that machining hardly moves still keeps some margin

Subject = TypeVar("Subject")


class Round(NamedTuple, Generic[Subject]):
    """Where a round has ended, and the least margin there in standard deviations of its own scatter."""

    subject: Subject
    sigma: float


def spread_from(sigma: Array) -> Array:
    """The scale on which each check's margin counts, from the standard deviation of its usage."""
    return np.maximum(FULL_SCALE_SIGMA * sigma, _LEAST_SPREAD)


def in_sigma(margin_db: float) -> float:
    return FULL_SCALE_SIGMA * (1 - magnitude_of(margin_db))


def best_round(rounds: Sequence[Round[Subject]]) -> Round[Subject]:
    return max(rounds, key=lambda own: own.sigma)


def centre(
    first: Round[Subject], another: Callable[[list[Round[Subject]]], Round[Subject] | None], most_rounds: int
) -> Round[Subject]:
    """The best of some rounds. From those so far, `another` makes the next, or gives None if that would not help."""
    rounds = [first]
    while len(rounds) <= most_rounds and (latest := another(rounds)):
        rounds.append(latest)
    return best_round(rounds)
