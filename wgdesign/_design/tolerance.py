"""Will it work when built? Sensitivities, Monte Carlo yield, thermal drift and power."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import chain

import numpy as np

from wgdesign._common.arguments import as_integer, as_number
from wgdesign._common.files import PathLike
from wgdesign._common.messages import InputError, Progress, silent
from wgdesign._common.modes import JUDGED_RANGE
from wgdesign._common.sparameters import channel_paths
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.judge import overmoded_findings
from wgdesign._design.judge.ratings import peak_field, rating_findings
from wgdesign._design.judge.rules import requirements_at, requirements_of
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.shops import ByShop
from wgdesign._design.machining.yields import (
    ShopYield,
    error_of_the_lower,
    needed_tolerance_mm,
    share_passing,
    yield_of,
)
from wgdesign._design.result.design import Design, part_of
from wgdesign._design.store.reading import as_design
from wgdesign._layout.part import Part
from wgdesign._processes import one_thread
from wgdesign._spec.model import Spec
from wgdesign.solver._loss import DRAWN_AT_C

_MOST_KELVIN = 200.0  # either way from 20 C
_POINTS = 201  # in each band

MAX_SAMPLES = 100_000
_WIDEST_MM = 0.2  # in WR-90: beyond this, the nearby parts' model no longer holds


def drift_mhz_per_k(part: Part) -> float:
    """Every length grows by alpha per kelvin, so every frequency falls by as much."""
    return -part.hardware.metal.expansion_ppm_per_k * part.centre_ghz * 1e-3


def temperature_range_k(spec: Spec, part: Part) -> tuple[float, float] | None:
    """How far below and above 20 C the nominal part meets its limits; None if it misses at 20 C."""
    requirements = requirements_at(spec, DRAWN_AT_C)
    drawn = part.under(requirements.condition)
    checks = Checks.across(requirements, _POINTS, drawn.response.natural_frequencies_ghz())
    bottom_ghz = JUDGED_RANGE.bottom_ghz(part.hardware.guide.a_mm)

    def meets(kelvin: float) -> bool:
        heated = drawn.under(requirements.condition.at(DRAWN_AT_C + kelvin))
        above_cutoff_ghz = np.maximum(checks.f_ghz, bottom_ghz / heated.growth)
        if checks.margins(heated.response.s(above_cutoff_ghz)).min() < 0:
            return False
        there = requirements_at(spec, DRAWN_AT_C + kelvin)
        return all(
            other.margin >= 0 for other in chain(rating_findings(there, drawn), overmoded_findings(there, drawn))
        )

    def limit_k(failing_k: float) -> float:
        if meets(failing_k):
            return failing_k
        passing_k = 0.0
        while abs(failing_k - passing_k) > 0.05:
            middle_k = (passing_k + failing_k) / 2
            if meets(middle_k):
                passing_k = middle_k
            else:
                failing_k = middle_k
        return passing_k

    if not meets(0):
        return None
    return limit_k(-_MOST_KELVIN), limit_k(_MOST_KELVIN)


@dataclass(frozen=True)
class Tolerances:
    """Parts from two shops, judged by the spec's rule. Each yield is the lower of the two, unless it names one.

    Attributes:
        tolerance_mm, samples: What was drawn.
        yield_fraction, yield_standard_error: The share of parts that pass as cut, and its sampling error.
        return_loss_yield_fraction: The share that pass on return loss alone, as cut.
        return_loss_db: The worst in-band return loss that 50 % and 95 % of the first shop's parts reach, as cut.
        wanted_yield, needed_tolerance_mm: A yield, and the tolerance that gives it once any screws are set; None if
            even the drawn part misses, or has too little margin for any tolerance.
        sensitivity_db: The margin that each dimension alone costs at its limit, as cut, worst first.
        drift_mhz_per_k: How the response moves with temperature.
        temperature_range_k: How far from 20 C the nominal part meets its limits; None if it misses there.
        peak_field_v_per_m_at_1_w, peak_field_ghz, peak_field_cavity: The highest passband field, and where. At a
            screw it is an estimate for a rounded tip.
        breakdown_w: The power at which that reaches 3 MV/m, as in air at sea level and 20 C, with no safety factor.
        tuned_yield_fraction, tuned_yield_standard_error: The share that pass once the screws are set to a sixteenth
            of a turn within their travel; the same as `yield_fraction` where there are none.
        independent: The yield where every dimension errs on its own, uniformly within +-`tolerance_mm`.
        common: The yield where one such error is common to the whole pocket.
    """

    tolerance_mm: float
    samples: int
    yield_fraction: float
    yield_standard_error: float
    return_loss_yield_fraction: float
    return_loss_db: tuple[float, float]
    wanted_yield: float
    needed_tolerance_mm: float | None
    sensitivity_db: Mapping[str, float]
    drift_mhz_per_k: float
    temperature_range_k: tuple[float, float] | None
    peak_field_v_per_m_at_1_w: float
    peak_field_ghz: float
    peak_field_cavity: str
    breakdown_w: float
    tuned_yield_fraction: float
    tuned_yield_standard_error: float
    independent: ShopYield
    common: ShopYield


def _sensitivities_db(sampler: Sampler, tolerance_mm: float, drawn_db: float) -> dict[str, float]:
    """The margin that each dimension alone costs at the worse of its two limits, worst first."""
    dimensions = sampler.parts.dimensions
    one_at_a_time_mm = tolerance_mm * np.eye(len(dimensions))
    worse_db = np.minimum(sampler.margins(one_at_a_time_mm).as_cut_db, sampler.margins(-one_at_a_time_mm).as_cut_db)
    costs_db = np.minimum(drawn_db - worse_db, 100)  # stands for a part that is too far off to be modelled
    return {dimensions[column].name: float(costs_db[column]) for column in np.argsort(-costs_db, kind="stable")}


def tolerance(
    design: Design | PathLike,
    *,
    tolerance_mm: float | None = None,
    samples: int = 1000,
    wanted_yield: float = 0.9,
    seed: int = 0,
    exact: bool = False,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Tolerances:
    """Simulate a batch of machined parts.

    Args:
        design: A design, or the folder of one.
        tolerance_mm: Plus or minus; by default the spec's, which the drawing gives.
        samples: How many parts to draw, up to 100,000.
        wanted_yield: The fraction for which to find the tolerance.
        seed: The same seed gives the same parts.
        exact: Solve each sample in full, for the yields.
        executor: Any `concurrent.futures` executor to run the samples on, such as Dask's `client.get_executor()`.
        progress: Receives one line of text at a time.

    Raises:
        InputError: An argument is out of range.

    Example:
        >>> import wgdesign
        >>> part = wgdesign.import_part("examples/existing_part.toml")
        >>> close, loose = (wgdesign.tolerance(part, tolerance_mm=mm, samples=50) for mm in (0.001, 0.2))
        >>> close.yield_fraction, loose.yield_fraction < 0.5
        (1.0, True)
    """
    design = as_design(design)
    hardware = design.spec.hardware
    tolerance_mm = hardware.tolerance_mm if tolerance_mm is None else as_number("tolerance_mm", tolerance_mm)
    samples = as_integer("samples", samples)
    seed = as_integer("seed", seed)
    wanted_yield = as_number("wanted_yield", wanted_yield)
    widest_mm = _WIDEST_MM * hardware.guide.scale
    if not 0 <= tolerance_mm <= max(widest_mm, hardware.tolerance_mm):
        raise InputError(f"tolerance_mm: must be from 0 to {widest_mm:.2g} for this guide")
    if not 1 <= samples <= MAX_SAMPLES or seed < 0:
        raise InputError(f"samples: must be from 1 to {MAX_SAMPLES}, with a seed of zero or more")
    if not 0 < wanted_yield < 1:
        raise InputError("wanted_yield: must be a fraction between 0 and 1, such as 0.9")

    part = part_of(design)
    requirements = requirements_of(design.spec)
    with one_thread():
        sampler = Sampler.by_rule(design.spec, part)
        unit_errors = sampler.unit_errors(samples, seed)
        independent, common = (sampler.margins(unit * tolerance_mm, exact, executor, progress) for unit in unit_errors)
        yields = yield_of(sampler, tolerance_mm, ByShop(independent, common))
        (drawn_db,) = sampler.margins(sampler.parts.no_errors()[None]).as_cut_db
        sensitivity_db = _sensitivities_db(sampler, tolerance_mm, drawn_db)
        needed_mm = None
        if drawn_db >= 0:
            most = 250 if design.screws else 1000  # each must have its screws set
            searched = unit_errors._replace(independent=unit_errors.independent[:most])
            needed_mm = needed_tolerance_mm(sampler, searched, wanted_yield, widest_mm, progress)
        peak = max(peak_field(requirements, part, path.load) for path in channel_paths(len(part.ports)))
        range_k = temperature_range_k(design.spec, part)

    return_losses_db = np.maximum(independent.return_loss_db, 0)
    of_half_db, of_most_db = np.quantile(return_losses_db, [0.5, 0.05]).tolist()
    return Tolerances(
        tolerance_mm=tolerance_mm,
        samples=samples,
        yield_fraction=yields.as_cut,
        yield_standard_error=error_of_the_lower(ByShop(independent.as_cut_db, common.as_cut_db)),
        return_loss_yield_fraction=min(share_passing(shop.return_loss_margin_db) for shop in (independent, common)),
        return_loss_db=(of_half_db, of_most_db),
        wanted_yield=wanted_yield,
        needed_tolerance_mm=needed_mm,
        sensitivity_db=sensitivity_db,
        drift_mhz_per_k=drift_mhz_per_k(part),
        temperature_range_k=range_k,
        peak_field_v_per_m_at_1_w=peak.v_per_m,
        peak_field_ghz=peak.f_ghz,
        peak_field_cavity=peak.place,
        breakdown_w=peak.breakdown_w,
        tuned_yield_fraction=yields.tuned,
        tuned_yield_standard_error=yields.standard_error,
        independent=yields.independent,
        common=yields.common,
    )
