"""Centres a part in its tolerance, and gives it screws.

Machining scatters each check's usage z by a standard deviation sigma, less whatever the screws take out. The part is
moved to where the least of (1 - |z|) / sigma is greatest: that widens the band, and spends spare rejection on it.
"""

import numpy as np

from wgdesign._common.units import Array
from wgdesign._layout.layout import Layout
from wgdesign._machining.sampling import Sampler
from wgdesign._machining.setting import outward_sigma
from wgdesign._optimiser.approach import imitation
from wgdesign._optimiser.minimax import Spread, climb
from wgdesign._optimiser.optimisation import Optimisation
from wgdesign._part.part import Part
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.requirements import Requirements

_FULL_SCALE = 5.0  # standard deviations that count as a margin of the whole limit
_ENOUGH_SIGMA = 3.0  # for a yield of about 99 %
_AIMED_SIGMA = 3.6  # by a round's steps, as the scatter changes under them
_ROUNDS = 4


def _spread(part: Part, requirements: Requirements) -> Spread:
    """The scatter of this part, to be read at any other frequencies."""
    sampler = Sampler(part, requirements)
    sigma = outward_sigma(sampler.checks, sampler.linearised[0], sampler.scatter(part.hardware.tolerance_mm))
    known = [(sampler.checks.row_ghz[run.rows], sigma[run.rows]) for run in sampler.checks.runs]

    def spread_of(checks: Checks) -> Array:
        read = [np.interp(checks.row_ghz[run.rows], *curve) for run, curve in zip(checks.runs, known, strict=True)]
        return np.maximum(_FULL_SCALE * np.concatenate(read), 0.08)

    return spread_of


def _in_sigma(margin_db: float) -> float:
    return _FULL_SCALE * (1 - 10 ** (-margin_db / 20))


def centred(run: Optimisation, part: Part, classic: bool, hopeless_sigma: float = -np.inf) -> tuple[Part, float]:
    """The centred part, and its least margin in standard deviations. The scatter is taken afresh in each round."""
    best, best_sigma = part, -np.inf
    for round_number in range(_ROUNDS + 1):
        work = run.work(part, classic)
        steps = climb(work, run.requirements, 12, 3, _spread(work.part, run.requirements))
        sigma = _in_sigma(next(steps)[1])
        run.progress(f"centring {part.plan.arrangement} in its tolerance: {sigma:.1f} standard deviations of margin")
        settled = round_number > 1 and sigma < best_sigma + 0.05
        if sigma > best_sigma:
            best, best_sigma = part, sigma
        hopeless = round_number > 0 and sigma < hopeless_sigma
        if settled or hopeless or sigma > _ENOUGH_SIGMA or round_number == _ROUNDS:
            break
        for better, margin_db in steps:
            part = better
            if _in_sigma(margin_db) > _AIMED_SIGMA:
                break
    return best, best_sigma


def screwed(run: Optimisation, part: Part, richer: tuple[Layout, Array] | None) -> Part | None:
    """The part with further screws, retuned to the response that it had; None if they do not fit."""
    if richer is None:
        return None
    run.progress(f"adding screws to {part.plan.arrangement}")
    with_screws = part.rebuilt(*richer)
    return imitation(run.work(with_screws, classic=True), part, run.aim) or imitation(
        run.work(with_screws), part, run.aim
    )
