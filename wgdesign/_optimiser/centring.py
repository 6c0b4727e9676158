"""Centres a part in its tolerance, and gives it screws.

Machining scatters each check's usage z by a standard deviation sigma, less whatever the screws take out. The part is
moved to where the least of (1 - |z|) / sigma is greatest: that widens the band, and spends spare rejection on it.
"""

from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._layout.layout import Sized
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
_STEPS = 12  # in each round
_PATIENCE = 3
_LEAST_GAIN_SIGMA = 0.05  # of a round, from the second on
_LEAST_SPREAD = 0.08  # so that a check which machining hardly moves still keeps some margin


class Centred(NamedTuple):
    """`sigma` is the part's least margin, in standard deviations."""

    part: Part
    sigma: float


def _spread(part: Part, requirements: Requirements) -> Spread:
    """The scatter of this part, to be read at any other frequencies."""
    sampler = Sampler(part, requirements)
    known = sampler.checks
    sigma = outward_sigma(known, sampler.linearised.z, sampler.scatter(part.hardware.tolerance_mm))

    def spread_of(checks: Checks) -> Array:
        sigmas = [
            np.interp(checks.row_ghz[run.rows], known.row_ghz[known_run.rows], sigma[known_run.rows])
            for run, known_run in zip(checks.runs, known.runs, strict=True)
        ]
        return np.maximum(_FULL_SCALE * np.concatenate(sigmas), _LEAST_SPREAD)

    return spread_of


def _in_sigma(margin_db: float) -> float:
    return _FULL_SCALE * (1 - 10 ** (-margin_db / 20))


def centred(run: Optimisation, part: Part, classic: bool, hopeless_sigma: float = -np.inf) -> Centred:
    """The scatter is taken afresh in each round. A part that one round leaves below `hopeless_sigma` is given up."""
    best = Centred(part, -np.inf)
    for rounds_done in range(_ROUNDS + 1):
        work = run.work(part, classic)
        steps = climb(work, run.requirements, _STEPS, _PATIENCE, _spread(work.part, run.requirements))
        sigma = _in_sigma(next(steps).margin_db)
        run.progress(f"centring {part.plan.arrangement} in its tolerance: {sigma:.1f} standard deviations of margin")
        settled = rounds_done > 1 and sigma < best.sigma + _LEAST_GAIN_SIGMA
        hopeless = rounds_done > 0 and sigma < hopeless_sigma
        if sigma > best.sigma:
            best = Centred(part, sigma)
        if settled or hopeless or sigma > _ENOUGH_SIGMA or rounds_done == _ROUNDS:
            break
        for climbed in steps:
            part = climbed.part
            if _in_sigma(climbed.margin_db) > _AIMED_SIGMA:
                break
    return best


def screwed(run: Optimisation, part: Part, richer: Sized | None) -> Part | None:
    """The part with further screws, fitted to the response that it had; None if they do not fit."""
    if richer is None:
        return None
    run.progress(f"adding screws to {part.plan.arrangement}")
    with_screws = part.rebuilt(*richer)
    with_standard_sizes = imitation(run.work(with_screws, classic=True), part, run.aim)
    return with_standard_sizes or imitation(run.work(with_screws), part, run.aim)
