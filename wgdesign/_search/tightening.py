"""Brings a part that meets its response limits to its length and its power.

That goes in steps, each of which meets the response limits again. So a part that falls short misses nothing else.
"""

from dataclasses import replace

import numpy as np

from wgdesign._optimiser.optimisation import Optimisation
from wgdesign._part.part import Part
from wgdesign._requirements.ratings import rating_findings
from wgdesign._requirements.requirements import Quantity, Ratings, Requirements

# The most that one step asks, as the logarithm of a ratio. Minimax takes a few moves for each.
_LONGEST_STEP = {Quantity.LENGTH: 0.03, Quantity.POWER: 0.2}
_FAILURES = 3  # each halves the step
_MOST_STEPS = 20
_MOVES = 12


def _one_step_on(requirements: Requirements, part: Part, share: float) -> Ratings:
    """Each rating as it is asked, or else a `share` of the longest step from what the part has."""
    ratings = requirements.ratings
    for finding in rating_findings(requirements, part.finished(ratings.most_length_mm)):
        factor = float(np.exp(share * _LONGEST_STEP[finding.quantity]))
        if finding.quantity == Quantity.LENGTH:
            ratings = ratings._replace(most_length_mm=max(finding.required, finding.worst / factor))
        else:
            ratings = ratings._replace(power_w=min(finding.required, finding.worst * factor))
    return ratings


def tightened(run: Optimisation, part: Part) -> tuple[Part, bool]:
    """The part that comes nearest to the run's ratings, and whether it has them."""
    asked = run.requirements
    failures = 0
    for _ in range(_MOST_STEPS):
        ratings = _one_step_on(asked, part, share=0.5**failures)
        step = run.again(replace(asked, ratings=ratings), part)
        if not step.meets(part, steps=_MOVES):
            failures += 1
            if failures == _FAILURES:
                break
            continue
        part = step.latest
        if ratings == asked.ratings:
            return part, True
    return part, False
