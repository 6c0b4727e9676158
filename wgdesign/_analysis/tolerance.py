"""Will it work when built? Sensitivities, Monte Carlo yield, thermal drift and power."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from wgdesign._analysis.environment import BREAKDOWN_V_PER_M, drift_mhz_per_k, peak_field, temperature_range_k
from wgdesign._analysis.sampling import sampler, varied_names
from wgdesign._common.errors import InputError
from wgdesign._common.progress import Progress, silent
from wgdesign._common.threads import one_thread
from wgdesign._common.units import Array
from wgdesign._design.design import Design
from wgdesign._export.drawing_text import pocket_tolerance_mm

MAX_SAMPLES = 100_000
_SEARCH_SAMPLES = 1000


@dataclass(frozen=True)
class Tolerances:
    """Each dimension is taken as uniform within +-`tolerance_mm`, independently, and judged by the acceptance rule.

    `sensitivity_db` is the margin that one dimension costs at its limit. `return_loss_db` is the worst in-band
    return loss that 50 % and 95 % of parts reach. `needed_tolerance_mm` is None if even the drawn part misses.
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


def _needed_tolerance_mm(
    margins_db: Callable[[Array], Array], unit_errors: Array, wanted: float, widest_mm: float
) -> float:
    """Bisection on the logarithm. A sample that has passed at a wider tolerance is not tried again."""
    passing, failing = widest_mm / 5000, widest_mm
    undecided, passed = unit_errors, 0
    for _ in range(8):
        middle = np.sqrt(passing * failing)
        good = margins_db(undecided * middle).min(axis=1) >= 0
        if passed + good.sum() >= wanted * len(unit_errors):
            passing, undecided = middle, undecided[good]
        else:
            failing, undecided, passed = middle, undecided[~good], passed + int(good.sum())
    return float(passing)


def tolerance(
    design: Design,
    *,
    tolerance_mm: float | None = None,
    samples: int = 1000,
    wanted_yield: float = 0.9,
    seed: int = 0,
    exact: bool = False,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Tolerances:
    """The default tolerance is the drawing's. `exact` re-solves each sample for the yield; all run on `executor`."""
    scale, names = design.spec.hardware.guide.scale, varied_names(design)
    tolerance_mm = pocket_tolerance_mm(design) if tolerance_mm is None else tolerance_mm
    if not 0 <= tolerance_mm <= 0.2 * scale:
        raise InputError(f"tolerance_mm: must be from 0 to {0.2 * scale:.2g} for this guide")
    if not 1 <= samples <= MAX_SAMPLES or seed < 0:
        raise InputError(f"samples: must be from 1 to {MAX_SAMPLES}, with a seed of zero or more")
    if not 0 < wanted_yield < 1:
        raise InputError("wanted_yield: must be a fraction between 0 and 1, such as 0.9")
    unit_errors = np.random.default_rng(seed).uniform(-1, 1, (samples, len(names)))

    def tick(done: int, total: int) -> None:
        progress(f"sample {done} of {total}")

    with one_thread(), nullcontext(executor) if executor else ThreadPoolExecutor(1) as pool:
        quick = sampler(design, False, pool, tick)
        margins = (sampler(design, True, pool, tick) if exact else quick)(unit_errors * tolerance_mm)
        single = quick(tolerance_mm * np.r_[np.zeros((1, len(names))), np.eye(len(names)), -np.eye(len(names))]).min(
            axis=1
        )
        needed_mm = (
            _needed_tolerance_mm(quick, unit_errors[:_SEARCH_SAMPLES], wanted_yield, 0.2 * scale)
            if single[0] >= 0
            else None
        )
        field, field_ghz, cavity = peak_field(design)
    costs = np.minimum(single[0] - single[1:].reshape(2, -1).min(axis=0), 100)
    fraction = float((margins.min(axis=1) >= 0).mean())
    typical, most = np.quantile(np.maximum(margins[:, 0] + design.spec.return_loss_db, 0), [0.5, 0.05])
    return Tolerances(
        tolerance_mm=tolerance_mm,
        samples=samples,
        yield_fraction=fraction,
        yield_standard_error=float(np.sqrt(max(fraction * (1 - fraction), 1 / samples) / samples)),
        return_loss_yield_fraction=float((margins[:, 0] >= 0).mean()),
        return_loss_db=(float(typical), float(most)),
        wanted_yield=wanted_yield,
        needed_tolerance_mm=needed_mm,
        sensitivity_db={names[index]: float(costs[index]) for index in np.argsort(-costs, kind="stable")},
        drift_mhz_per_k=drift_mhz_per_k(design),
        temperature_range_k=temperature_range_k(design),
        peak_field_v_per_m_at_1_w=field,
        peak_field_ghz=field_ghz,
        peak_field_cavity=cavity,
        breakdown_w=(BREAKDOWN_V_PER_M / field) ** 2,
    )
