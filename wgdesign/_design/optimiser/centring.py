"""Centres a part in its tolerance, and fits it again when it is given screws."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.requirements import Requirements
from wgdesign._design.machining.centring import FULL_SCALE_SIGMA, Round, best_round, centre, in_sigma, spread_from
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.shops import worse_sigma
from wgdesign._design.optimiser.approach import fit_to_response
from wgdesign._design.optimiser.minimax import Optimisation, Spread, minimax_steps
from wgdesign._design.optimiser.variables import Variables
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.layout import Sized
from wgdesign._layout.part import Part

# The numbers below are tuned, and benchmarks/yields.py measures their effect.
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


def scatter_of(part: Part, requirements: Requirements) -> Spread:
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


def _steps(run: Optimisation, variables: Variables, spread_of: Spread) -> Iterator[tuple[Part, float]]:
    """Minimax steps for one round. With every dimension free, the way up often starts along a gentle valley."""
    least_sigma = _LEAST_STEP_SIGMA if variables.primary_only else _LEAST_FREE_STEP_SIGMA
    return minimax_steps(variables, run.requirements, _STEPS, _PATIENCE, spread_of, least_sigma / FULL_SCALE_SIGMA)


def _end_of_round(part: Part, sigma: float, steps: Iterator[tuple[Part, float]]) -> Part:
    """The part at which the steps start to creep, when it is better to take the scatter afresh."""
    sigmas = [sigma]
    for better, margin_db in steps:
        part = better
        sigmas.append(in_sigma(margin_db))
        creeping = len(sigmas) > 2 and sigmas[-1] - sigmas[-3] < _LEAST_STEP_SIGMA
        if creeping or sigmas[-1] > _AIMED_SIGMA:
            break
    return part


class _Scattered(NamedTuple):
    """A part with its own scatter, and the minimax steps that lead on from it."""

    part: Part
    spread_of: Spread
    steps: Iterator[tuple[Part, float]]


def centred(run: Optimisation, part: Part, primary_only: bool) -> Round[Part]:
    """The part with the most margin in standard deviations that a few rounds reach.

    A round may gain by moving to where the scatter is greater, and so lose in truth. The next heeds both scatters.
    """
    enough_sigma = _ENOUGH_SIGMA_WITH_SCREWS if part.layout.screws else _ENOUGH_SIGMA

    def assessed(part: Part) -> Round[_Scattered]:
        variables = run.variables(part, primary_only)
        spread_of = scatter_of(variables.part, run.requirements)
        steps = _steps(run, variables, spread_of)
        _, margin_db = next(steps)
        sigma = in_sigma(margin_db)
        run.progress(f"centring {in_words(part.plan)} in its tolerance: {sigma:.1f} standard deviations of margin")
        return Round(_Scattered(part, spread_of, steps), sigma)

    def another(rounds: list[Round[_Scattered]]) -> Round[_Scattered] | None:
        *earlier, (latest, sigma) = rounds
        best = best_round(rounds)
        gain = sigma - max((own.sigma for own in earlier), default=-np.inf)
        if sigma > enough_sigma:
            return None
        if gain < -_SETBACK_SIGMA and not primary_only and best.sigma < _SAFE_SIGMA:
            both = _greatest([own.subject.spread_of for own in rounds[-2:]])
            steps = _steps(run, run.variables(best.subject.part, primary_only), both)
            _, margin_db = next(steps)
            return assessed(_end_of_round(best.subject.part, in_sigma(margin_db), steps))
        if gain < _LEAST_GAIN_SIGMA or sigma + gain < _USEFUL_SIGMA:  # each round wins less than the last
            return None
        return assessed(_end_of_round(latest.part, sigma, latest.steps))

    best = centre(assessed(part), another, _ROUNDS)
    return Round(best.subject.part, best.sigma)


def reoptimise_with_screws(run: Optimisation, part: Part, richer: Sized | None) -> Part | None:
    """The part with further screws, fitted to the response that it had; None if they do not fit."""
    if richer is None:
        return None
    run.progress(f"adding screws to {in_words(part.plan)}")
    with_screws = run.variables(part.rebuilt(*richer)).back_in_place(run.variables(part).held_places)
    with_standard_sizes = fit_to_response(run.variables(with_screws, primary_only=True), part, run.aim)
    return with_standard_sizes or fit_to_response(run.variables(with_screws), part, run.aim)
