"""The share of machined parts that meet their requirements."""

from dataclasses import dataclass

import numpy as np

from wgdesign._common.progress import Progress, silent
from wgdesign._common.units import Array
from wgdesign._machining.sampling import Margins, Sampler

WANTED_YIELD = 0.9
SAMPLES = 1000
_SCREENING = 200
_HOPELESS = 0.05  # a screening yield no higher than this is not worth more samples
_CRITICAL_COUNT = 6
_SAME_EFFECT_DECIMALS = 9  # mirror twins differ by rounding, which must not decide their order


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


def share_passing(margins_db: Array) -> float:
    return float((margins_db >= 0).mean())


def _critical(sampler: Sampler, tolerance_mm: float) -> tuple[str, ...]:
    """The screws stand last among the dimensions, so the others keep their places."""
    effects = np.abs(sampler.scatter(tolerance_mm)[:, ~sampler.parts.screws]).max(axis=0)
    worst_first = np.argsort(-effects.round(_SAME_EFFECT_DECIMALS), kind="stable")
    return tuple(sampler.parts.dimensions[column].name for column in worst_first[:_CRITICAL_COUNT])


def estimate_yield(
    sampler: Sampler, tolerance_mm: float, samples: int = SAMPLES, seed: int = 0, progress: Progress = silent
) -> Yield:
    """The first `_SCREENING` samples are all that is drawn if almost none of them pass."""
    errors_mm = tolerance_mm * sampler.unit_errors(samples, seed)
    margins = sampler.margins(errors_mm[:_SCREENING])
    if samples > _SCREENING and share_passing(margins.tuned_db) > _HOPELESS:
        margins = Margins.joined([margins, sampler.margins(errors_mm[_SCREENING:], progress=progress)])
    drawn = len(margins.tuned_db)
    tuned = share_passing(margins.tuned_db)
    return Yield(
        tolerance_mm=tolerance_mm,
        samples=drawn,
        as_cut=share_passing(margins.as_cut_db),
        tuned=tuned,
        standard_error=standard_error(tuned, drawn),
        critical=_critical(sampler, tolerance_mm),
    )
