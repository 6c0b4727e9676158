"""Centres a part in its tolerance, and gives it screws.

Machining scatters each check's usage z by a standard deviation sigma in the worse of the two shops, less whatever the
screws take out. The part is moved to where the least of (1 - |z|) / sigma is greatest: that widens the band, and spends
spare rejection on it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, magnitude_of
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.requirements import Requirements
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.shops import worse_sigma
from wgdesign._design.optimiser.approach import imitation
from wgdesign._design.optimiser.minimax import Climbed, Spread, climb
from wgdesign._design.optimiser.optimisation import Optimisation
from wgdesign._design.optimiser.workpiece import Workpiece
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.layout import Sized
from wgdesign._layout.part import Part

_FULL_SCALE = 5.0  # standard deviations that count as a margin of the whole limit
_ENOUGH_SIGMA = 3.0  # for a yield of about 99 %
_ENOUGH_SIGMA_WITH_SCREWS = 2.6  # the same, as minimax sets them better than the scatter's least squares assumes
_AIMED_SIGMA = 3.6  # by a round's steps, as the scatter changes under them
_ROUNDS = 4
_STEPS = 12  # in each round
_PATIENCE = 3
_LEAST_GAIN_SIGMA = 0.1  # of a round
_LEAST_STEP_SIGMA = 0.03
_LEAST_FREE_STEP_SIGMA = 0.015
_SETBACK_SIGMA = 0.2  # a round that loses this much is done again,
_SAFE_SIGMA = 2.5  # unless the part has this much already, for a yield of about 95 %
_USEFUL_SIGMA = 2.0  # with less, no part has the wanted yield
_LEAST_SPREAD = 0.08  # so that a check which machining hardly moves still keeps some margin


class Centred(NamedTuple):
    """`sigma` is the part's least margin, in standard deviations."""

    part: Part
    sigma: float


def spread_from(sigma: Array) -> Array:
    """The scale on which each check's margin counts, from the standard deviation of its usage."""
    return np.maximum(_FULL_SCALE * sigma, _LEAST_SPREAD)


def _spread(part: Part, requirements: Requirements) -> Spread:
    """The scatter of this part, to be read at any other frequencies."""
    sampler = Sampler(part, requirements)
    known = sampler.checks
    scatter = sampler.scatter(part.hardware.tolerance_mm)
    sigma = worse_sigma(known, sampler.linearised.z, scatter, has_screws=bool(part.layout.screws))

    def spread_of(checks: Checks) -> Array:
        sigmas = [
            np.interp(checks.row_ghz[run.rows], known.row_ghz[known_run.rows], sigma[known_run.rows])
            for run, known_run in zip(checks.runs, known.runs, strict=True)
        ]
        return spread_from(np.concatenate(sigmas))

    return spread_of


def _greatest(spreads: Sequence[Spread]) -> Spread:
    return lambda checks: np.max([spread_of(checks) for spread_of in spreads], axis=0)


def _steps(run: Optimisation, work: Workpiece, spread_of: Spread) -> Iterator[Climbed]:
    """With every dimension free, the way up often starts along a gentle valley."""
    least_sigma = _LEAST_STEP_SIGMA if work.classic else _LEAST_FREE_STEP_SIGMA
    return climb(work, run.requirements, _STEPS, _PATIENCE, spread_of, least_sigma / _FULL_SCALE)


def in_sigma(margin_db: float) -> float:
    return _FULL_SCALE * (1 - magnitude_of(margin_db))


def _end_of_round(part: Part, sigma: float, steps: Iterator[Climbed]) -> Part:
    """Once the steps creep, it is better to take the scatter afresh."""
    sigmas = [sigma]
    for climbed in steps:
        part = climbed.part
        sigmas.append(in_sigma(climbed.margin_db))
        creeping = len(sigmas) > 2 and sigmas[-1] - sigmas[-3] < _LEAST_STEP_SIGMA
        if creeping or sigmas[-1] > _AIMED_SIGMA:
            break
    return part


def centred(run: Optimisation, part: Part, classic: bool) -> Centred:
    """The scatter is taken afresh in each round.

    A round may gain by moving to where the scatter is greater, and so lose in truth. The next heeds both scatters.
    """
    best = Centred(part, -np.inf)
    scatters: list[Spread] = []
    enough_sigma = _ENOUGH_SIGMA_WITH_SCREWS if part.layout.screws else _ENOUGH_SIGMA
    for rounds_done in range(_ROUNDS + 1):
        work = run.work(part, classic)
        spread_of = _spread(work.part, run.requirements)
        steps = _steps(run, work, spread_of)
        sigma = in_sigma(next(steps).margin_db)
        run.progress(f"centring {in_words(part.plan)} in its tolerance: {sigma:.1f} standard deviations of margin")
        gain = sigma - best.sigma
        settled = gain < _LEAST_GAIN_SIGMA
        hopeless = sigma + gain < _USEFUL_SIGMA  # as each round wins less than the last
        if sigma > best.sigma:
            best = Centred(part, sigma)
        scatters.append(spread_of)
        if sigma > enough_sigma or rounds_done == _ROUNDS:
            break
        if gain < -_SETBACK_SIGMA and not classic and best.sigma < _SAFE_SIGMA:
            part = best.part
            steps = _steps(run, run.work(part, classic), _greatest(scatters[-2:]))
            sigma = in_sigma(next(steps).margin_db)
        elif settled or hopeless:
            break
        part = _end_of_round(part, sigma, steps)
    return best


def screwed(run: Optimisation, part: Part, richer: Sized | None) -> Part | None:
    """The part with further screws, fitted to the response that it had; None if they do not fit."""
    if richer is None:
        return None
    run.progress(f"adding screws to {in_words(part.plan)}")
    with_screws = part.rebuilt(*richer)
    with_standard_sizes = imitation(run.work(with_screws, classic=True), part, run.aim)
    return with_standard_sizes or imitation(run.work(with_screws), part, run.aim)
