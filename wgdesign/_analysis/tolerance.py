"""Will it work when built? Sensitivities, Monte Carlo yield, thermal drift and power."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from wgdesign._analysis.environment import BREAKDOWN_V_PER_M, drift_mhz_per_k, peak_field, temperature_range_k
from wgdesign._common.arguments import as_integer, as_number
from wgdesign._common.errors import InputError
from wgdesign._common.files import PathLike
from wgdesign._common.progress import Progress, silent
from wgdesign._common.threads import one_thread
from wgdesign._design.design import Design, part_of
from wgdesign._machining.sampling import AS_CUT, RETURN_LOSS, Sampler
from wgdesign._machining.yields import standard_error
from wgdesign._requirements.requirements import requirements_of
from wgdesign._store.design_file import as_design

MAX_SAMPLES = 100_000
_SEARCH_SAMPLES = 1000


@dataclass(frozen=True)
class Tolerances:
    """Each dimension is taken as uniform within +-`tolerance_mm`, independently, and judged by the spec's rule.

    Attributes:
        tolerance_mm, samples: What was drawn.
        yield_fraction, yield_standard_error: The share of parts that pass as cut, and its sampling error.
        return_loss_yield_fraction: The share that pass on return loss alone, as cut.
        return_loss_db: The worst in-band return loss that 50 % and 95 % of parts reach, as cut.
        wanted_yield, needed_tolerance_mm: A yield, and the tolerance that gives it once any screws are set; None if
            even the drawn part misses.
        sensitivity_db: The margin that each dimension alone costs at its limit, as cut, worst first.
        drift_mhz_per_k: How the response moves with temperature.
        temperature_range_k: How far from 20 C the nominal part meets its limits; None if it misses there.
        peak_field_v_per_m_at_1_w, peak_field_ghz, peak_field_cavity: The highest passband field, and where. At a
            screw it is an estimate for a rounded tip.
        breakdown_w: The power at which that reaches 3 MV/m, with no safety factor.
        tuned_yield_fraction, tuned_yield_standard_error: The share that pass once the screws are set to a sixteenth
            of a turn within their travel; the same as `yield_fraction` where there are none.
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
    """
    design = as_design(design)
    spec, part = design.spec, part_of(design)
    tolerance_mm = spec.hardware.tolerance_mm if tolerance_mm is None else as_number("tolerance_mm", tolerance_mm)
    samples, seed = as_integer("samples", samples), as_integer("seed", seed)
    wanted_yield, widest_mm = as_number("wanted_yield", wanted_yield), 0.2 * spec.hardware.guide.scale
    if not 0 <= tolerance_mm <= max(widest_mm, spec.hardware.tolerance_mm):
        raise InputError(f"tolerance_mm: must be from 0 to {widest_mm:.2g} for this guide")
    if not 1 <= samples <= MAX_SAMPLES or seed < 0:
        raise InputError(f"samples: must be from 1 to {MAX_SAMPLES}, with a seed of zero or more")
    if not 0 < wanted_yield < 1:
        raise InputError("wanted_yield: must be a fraction between 0 and 1, such as 0.9")
    with one_thread():
        sampler = Sampler(part, requirements_of(spec))
        names, unit_errors = sampler.parts.names, sampler.unit_errors(samples, seed)
        margins = sampler.margins_db(unit_errors * tolerance_mm, exact, executor, progress)
        one_at_a_time = np.r_[np.zeros((1, len(names))), np.eye(len(names)), -np.eye(len(names))]
        single = sampler.margins_db(tolerance_mm * one_at_a_time)[:, AS_CUT]
        needed_mm = None
        if single[0] >= 0:
            searched = unit_errors[: _SEARCH_SAMPLES // 4 if design.screws else _SEARCH_SAMPLES]
            needed_mm = sampler.needed_tolerance_mm(searched, wanted_yield, widest_mm, progress)
        field, field_ghz, cavity = peak_field(spec, part)
        kelvin = temperature_range_k(spec, part)
    costs = np.minimum(single[0] - single[1:].reshape(2, -1).min(axis=0), 100)
    on_return_loss, as_cut, tuned = (margins >= 0).mean(axis=0).tolist()
    typical, most = np.quantile(np.maximum(margins[:, RETURN_LOSS] + spec.return_loss_db, 0), [0.5, 0.05])
    return Tolerances(
        tolerance_mm=tolerance_mm,
        samples=samples,
        yield_fraction=as_cut,
        yield_standard_error=standard_error(as_cut, samples),
        return_loss_yield_fraction=on_return_loss,
        return_loss_db=(float(typical), float(most)),
        wanted_yield=wanted_yield,
        needed_tolerance_mm=needed_mm,
        sensitivity_db={names[index]: float(costs[index]) for index in np.argsort(-costs, kind="stable")},
        drift_mhz_per_k=drift_mhz_per_k(spec),
        temperature_range_k=kelvin,
        peak_field_v_per_m_at_1_w=field,
        peak_field_ghz=field_ghz,
        peak_field_cavity=cavity,
        breakdown_w=(BREAKDOWN_V_PER_M / field) ** 2,
        tuned_yield_fraction=tuned,
        tuned_yield_standard_error=standard_error(tuned, samples),
    )
