"""Brings a part that meets its response limits to its length, and then to its power.

That goes in steps, each of which meets the response limits again. So a part that falls short misses nothing else.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from wgdesign._design.judge.finding import headroom_db
from wgdesign._design.judge.ratings import rating_findings
from wgdesign._design.judge.requirements import Quantity, Ratings
from wgdesign._design.optimiser.optimisation import Optimisation
from wgdesign._layout.part import Part

# The most that one step asks, as the logarithm of a ratio. Minimax takes a few moves for each.
_LONGEST_STEP = {Quantity.LENGTH: 0.03, Quantity.POWER: 0.2}
_FAILURES = 3  # each halves the step
_MOST_STEPS = 20
_MOVES = 12


class Tightened(NamedTuple):
    """A part, and the ratings that it is known to have."""

    part: Part
    ratings: Ratings


def _one_step_on(run: Optimisation, reached: Tightened, quantity: Quantity, share: float) -> Ratings:
    """With one rating as it is asked, or else a `share` of the longest step beyond what the part has."""
    findings = rating_findings(run.requirements, reached.part.finished(run.requirements.ratings.most_length_mm))
    finding = min((finding for finding in findings if finding.quantity == quantity), key=headroom_db)
    factor = math.exp(share * _LONGEST_STEP[quantity])
    if quantity == Quantity.LENGTH:
        return reached.ratings._replace(most_length_mm=max(finding.required, finding.worst / factor))
    asked_w = run.requirements.ratings.power_w
    assert asked_w is not None  # or there would be no such finding
    return reached.ratings._replace(power_w=asked_w * min(1, factor * finding.worst / finding.required))


def _towards(run: Optimisation, reached: Tightened, quantity: Quantity) -> Tightened:
    failures = 0
    for _ in range(_MOST_STEPS):
        ratings = _one_step_on(run, reached, quantity, share=0.5**failures)
        if ratings == reached.ratings or failures == _FAILURES:
            break
        step = run.again(replace(run.requirements, ratings=ratings), reached.part)
        if step.meets(reached.part, steps=_MOVES):
            reached = Tightened(step.latest, ratings)
        else:
            failures += 1
    return reached


def tightened(run: Optimisation, part: Part) -> Tightened:
    """As near to the run's ratings as it will go. The power is not won at the cost of the length."""
    asked = run.requirements.ratings
    reached = Tightened(part, asked._replace(most_length_mm=None, power_w=None))
    if asked.most_length_mm is not None:
        reached = _towards(run, reached, Quantity.LENGTH)
    if asked.power_w is not None:
        reached = _towards(run, reached, Quantity.POWER)
    return reached
