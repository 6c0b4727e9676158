"""The share of machined parts that meet their requirements, and the tolerance at which a wanted share does."""

from dataclasses import dataclass

import numpy as np

from wgdesign._common.messages import Progress, silent
from wgdesign._common.units import Array
from wgdesign._design.machining.sampling import CHUNK, Margins, Sampler
from wgdesign._design.machining.shops import ByShop

WANTED_YIELD = 0.9
SAMPLES = 1000
_SCREENING = 200
_HOPELESS = 0.05  # a screening yield no higher than this is not worth more samples

_TIGHTEST_SHARE = 5000  # the search goes down to the widest tolerance over this


@dataclass(frozen=True)
class ShopYield:
    """The yield of one of the two shops.

    Attributes:
        as_cut: The fraction that meets the requirements with any screws left at their drawn depths.
        tuned: The fraction once the screws are set; `as_cut` where there are none.
    """

    as_cut: float
    tuned: float


@dataclass(frozen=True)
class Yield:
    """The yield from simulated parts, in two shops whose errors are uniform within plus or minus the tolerance.

    Attributes:
        tolerance_mm: That tolerance.
        samples: How many parts were drawn at random, for the first shop.
        as_cut, tuned: The lower of the two shops' yields, before and after any screws are set.
        standard_error: The sampling error of `tuned`.
        critical: The few dimensions that matter most once the screws are set, worst first.
        independent: In the shop where every dimension errs on its own.
        common: In the shop where one error is common to the whole pocket, as from a worn cutter.
        critical_shares: For each of `critical`, the most that it alone moves the response when it is off by the whole
            tolerance, as a share of what any limit allows.
    """

    tolerance_mm: float
    samples: int
    as_cut: float
    tuned: float
    standard_error: float
    critical: tuple[str, ...]
    independent: ShopYield
    common: ShopYield
    critical_shares: tuple[float, ...] = ()


def standard_error(fraction: float, samples: int) -> float:
    """Binomial, and no less than one sample's worth when all pass or all fail."""
    return float(np.sqrt(max(fraction * (1 - fraction), 1 / samples) / samples))


def share_passing(margins_db: Array) -> float:
    return float((margins_db >= 0).mean())


def _critical(sampler: Sampler, tolerance_mm: float) -> dict[str, float]:
    """The six dimensions that cost the most margin, with each one's effect. The screws stand last, and are left out."""
    effects = np.abs(sampler.scatter(tolerance_mm).independent[:, ~sampler.parts.screws]).max(axis=0)
    worst_first = np.argsort(-effects.round(9), kind="stable")  # mirror twins differ by rounding
    return {sampler.parts.dimensions[column].name: float(effects[column]) for column in worst_first[:6]}


def yield_of(sampler: Sampler, tolerance_mm: float, margins: ByShop[Margins]) -> Yield:
    independent, common = (ShopYield(share_passing(shop.as_cut_db), share_passing(shop.tuned_db)) for shop in margins)
    samples = len(margins.independent.tuned_db)
    critical = _critical(sampler, tolerance_mm)
    return Yield(
        tolerance_mm=tolerance_mm,
        samples=samples,
        as_cut=min(independent.as_cut, common.as_cut),
        tuned=min(independent.tuned, common.tuned),
        standard_error=error_of_the_lower(ByShop(margins.independent.tuned_db, margins.common.tuned_db)),
        critical=tuple(critical),
        independent=independent,
        common=common,
        critical_shares=tuple(critical.values()),
    )


def error_of_the_lower(margins_db: ByShop[Array]) -> float:
    """The standard error of the lower yield. The common error is swept, so its yield is good to a step."""
    independent, common = map(share_passing, margins_db)
    if common < independent:
        return 1 / len(margins_db.common)
    return standard_error(independent, len(margins_db.independent))


def estimate_yield(
    sampler: Sampler, tolerance_mm: float, samples: int = SAMPLES, seed: int = 0, progress: Progress = silent
) -> Yield:
    """The first `_SCREENING` samples are all that is drawn if almost none of them pass."""
    unit_errors = sampler.unit_errors(samples, seed)
    errors_mm = tolerance_mm * unit_errors.independent
    independent = sampler.margins(errors_mm[:_SCREENING])
    if samples > _SCREENING and share_passing(independent.tuned_db) > _HOPELESS:
        independent = Margins.joined([independent, sampler.margins(errors_mm[_SCREENING:], progress=progress)])
    common = sampler.margins(tolerance_mm * unit_errors.common)
    return yield_of(sampler, tolerance_mm, ByShop(independent, common))


def _in_one_shop_mm(
    sampler: Sampler, unit_errors: Array, wanted: float, widest_mm: float, progress: Progress
) -> float | None:
    """The tolerance that one shop needs, by bisection on its logarithm; None if even the tightest would not do.

    A sample that has passed at a wider tolerance is not tried again, and enough failures end a round.
    """
    allowed_failures = round((1 - wanted) * len(unit_errors), 9)
    passing_mm = widest_mm / _TIGHTEST_SHARE
    failing_mm = widest_mm
    undecided = unit_errors
    for _ in range(8):  # of that range's logarithm, which leaves 3 %
        middle_mm = np.sqrt(passing_mm * failing_mm)
        progress(f"yield: trying a tolerance of {middle_mm:.2g} mm")
        passed = np.zeros(len(undecided), bool)
        for start in range(0, len(undecided), CHUNK):
            chunk = slice(start, start + CHUNK)
            passed[chunk] = sampler.margins(undecided[chunk] * middle_mm).tuned_db >= 0
            if (~passed[: chunk.stop]).sum() > allowed_failures:
                failing_mm = middle_mm
                undecided = undecided[~passed]
                break
        else:
            passing_mm = middle_mm
    is_untried = passing_mm == widest_mm / _TIGHTEST_SHARE
    if is_untried and (sampler.margins(undecided * passing_mm).tuned_db < 0).sum() > allowed_failures:
        return None
    return float(passing_mm)


def needed_tolerance_mm(
    sampler: Sampler, unit_errors: ByShop[Array], wanted: float, widest_mm: float, progress: Progress = silent
) -> float | None:
    """The tolerance at which both shops reach the `wanted` yield, once any screws are set; None if none does."""
    independent_mm = _in_one_shop_mm(sampler, unit_errors.independent, wanted, widest_mm, progress)
    if independent_mm is None:
        return None
    if share_passing(sampler.margins(unit_errors.common * independent_mm).tuned_db) >= wanted:
        return independent_mm
    return _in_one_shop_mm(sampler, unit_errors.common, wanted, independent_mm, progress)
