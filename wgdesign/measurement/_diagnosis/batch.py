"""The error that a batch of units has in common in each dimension, which is the one that the shop can correct."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from wgdesign._common.units import rms
from wgdesign._design.result.design import Design
from wgdesign.measurement._diagnosis.comparison import Comparison
from wgdesign.measurement._diagnosis.diagnosis import Diagnosis
from wgdesign.measurement._diagnosis.fitters import shop_sigma_mm

_CLEAR_SIGMAS = 2


class MeanError(NamedTuple):
    """One dimension's equivalent error across some `units`, built minus drawn.

    `scatter_mm` is the units' standard deviation. `uncertainty_mm` is that of the mean as the shop's own steady error.
    `ask_for_mm` is the size that undoes it; None if the mean may be chance.
    """

    name: str
    units: int
    mean_mm: float
    scatter_mm: float
    uncertainty_mm: float
    ask_for_mm: float | None


def has_trusted_errors(result: Comparison) -> bool:
    """A unit that gets no second cut of its own has no say in the batch's."""
    return bool(result.diagnosis.second_cut_mm)


def _mean_error(design: Design, name: str, diagnoses: Sequence[Diagnosis]) -> MeanError:
    """The mean and its uncertainty.

    A few units may agree by chance, so their scatter is widened by Student's t, and is never taken to be less than the
    shop's. The fit's own uncertainty may be the same in every unit, and does not average out.
    """
    count = len(diagnoses)
    errors_mm = [diagnosis.dimension_errors_mm[name] for diagnosis in diagnoses]
    mean_mm = float(np.mean(errors_mm))
    scatter_mm = float(np.std(errors_mm, ddof=1))
    widening = stdtrit(count - 1, ndtr(_CLEAR_SIGMAS)) / _CLEAR_SIGMAS
    by_chance_mm = max(widening * scatter_mm, shop_sigma_mm(design.spec.hardware)) / np.sqrt(count)
    of_the_fit_mm = rms([diagnosis.equivalent_uncertainties_mm[name] for diagnosis in diagnoses])
    uncertainty_mm = float(np.hypot(by_chance_mm, of_the_fit_mm))
    is_clear = abs(mean_mm) > _CLEAR_SIGMAS * uncertainty_mm
    ask_for_mm = design.dimensions_mm[name] - mean_mm if is_clear else None
    return MeanError(name, count, mean_mm, scatter_mm, uncertainty_mm, ask_for_mm)


def mean_errors(design: Design, results: Sequence[Comparison]) -> list[MeanError]:
    """The mean error of each dimension that two or more units show. A screw's depth is not the shop's doing."""
    trusted = [result.diagnosis for result in results if has_trusted_errors(result)]
    means = []
    for name in design.dimensions_mm:
        showing = [diagnosis for diagnosis in trusted if name in diagnosis.dimension_errors_mm]
        if len(showing) > 1 and name not in design.screws:
            means.append(_mean_error(design, name, showing))
    return means
