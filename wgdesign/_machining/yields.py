"""The share of machined parts that meet their requirements."""

from dataclasses import dataclass

import numpy as np

from wgdesign._common.progress import Progress, silent
from wgdesign._machining.sampling import AS_CUT, TUNED, Sampler

WANTED_YIELD = 0.9
SAMPLES = 1000
_SCREENING = 200


@dataclass(frozen=True)
class Yield:
    """From simulated parts, with every dimension independent and uniform within plus or minus the tolerance.

    Attributes:
        tolerance_mm: That tolerance.
        samples: How many parts were drawn.
        as_cut: The fraction that meets the requirements with any screws left at their drawn depths.
        tuned: The fraction once the screws are set; `as_cut` where there are none.
        standard_error: The sampling error of `tuned`.
        critical: The few dimensions that matter most once the screws are set, worst first.
    """

    tolerance_mm: float
    samples: int
    as_cut: float
    tuned: float
    standard_error: float
    critical: tuple[str, ...]


def standard_error(fraction: float, samples: int) -> float:
    """Binomial, and no less than one sample's worth when all pass or all fail."""
    return float(np.sqrt(max(fraction * (1 - fraction), 1 / samples) / samples))


def _critical(sampler: Sampler, tolerance_mm: float) -> tuple[str, ...]:
    metal = ~sampler.parts.screws
    effects = np.abs(sampler.scatter(tolerance_mm)[:, metal]).max(axis=0)
    return tuple(np.array(sampler.parts.names)[metal][np.argsort(-effects.round(9), kind="stable")[:6]].tolist())


def estimate_yield(
    sampler: Sampler, tolerance_mm: float, samples: int = SAMPLES, seed: int = 0, progress: Progress = silent
) -> Yield:
    """The first `_SCREENING` samples are all that is drawn if almost none of them pass."""
    errors_mm = tolerance_mm * sampler.unit_errors(samples, seed)
    margins = sampler.margins_db(errors_mm[:_SCREENING])
    if samples > _SCREENING and (margins[:, TUNED] >= 0).mean() > 0.05:
        margins = np.r_[margins, sampler.margins_db(errors_mm[_SCREENING:], progress=progress)]
    samples = len(margins)
    as_cut, tuned = (margins[:, [AS_CUT, TUNED]] >= 0).mean(axis=0).tolist()
    return Yield(tolerance_mm, samples, as_cut, tuned, standard_error(tuned, samples), _critical(sampler, tolerance_mm))
