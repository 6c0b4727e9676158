"""A measurement beside its design's prediction and ideal, band by band."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from wgdesign._common.files import PathLike
from wgdesign._common.progress import Progress, silent
from wgdesign._common.threads import one_thread
from wgdesign._common.units import Array
from wgdesign._design.design import Design, origin_of, part_of
from wgdesign._diagnosis.diagnosis import Diagnosis, diagnose, diagnosing_fitter
from wgdesign._diagnosis.observed import MeasuredLimit, Observed, Status, bench_requirements, measured_limits, usable
from wgdesign._measurement.figures import BandFigures, Notch, band_figures, deepest_notch
from wgdesign._measurement.measurement import Measurement, reflection, transmission, turned_round
from wgdesign._measurement.reader import as_measurement
from wgdesign._requirements.requirements import Quantity
from wgdesign._store.reading import as_design
from wgdesign._synthesis.circuit import ideal_s

if TYPE_CHECKING:
    from skrf import Network


@dataclass(frozen=True)
class BandComparison:
    """`shift_mhz` is how far the middle of the measured 3 dB edges lies above the predicted one."""

    low_ghz: float
    high_ghz: float
    measured: BandFigures
    predicted: BandFigures
    ideal: BandFigures
    shift_mhz: float | None
    passed: bool


@dataclass(frozen=True)
class StopbandComparison:
    """`margin_db` is None where the file has no points. Only the gaps between passbands have notches."""

    low_ghz: float
    high_ghz: float
    margin_db: float | None
    measured_notch: Notch | None
    predicted_notch: Notch | None
    passed: bool


@dataclass(frozen=True, eq=False)
class Comparison:
    """A sweep against its design.

    Attributes:
        bands, stopbands: The figures of each band, measured and predicted.
        diagnosis: What is wrong with the part.
        warnings: What the user should know of the file.
        measurement: The sweep, with its port lines removed where the diagnosis found them.
        limits: Each of the design's limits, with what the sweep shows of it.
    """

    bands: tuple[BandComparison, ...]
    stopbands: tuple[StopbandComparison, ...]
    diagnosis: Diagnosis
    warnings: tuple[str, ...]
    measurement: Measurement = field(repr=False)
    limits: tuple[MeasuredLimit, ...] = ()

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why it is no pass, a sentence each."""
        unfit = () if self.diagnosis.fits else self.diagnosis.notes[:1]
        return (*unfit, *filter(None, (limit.reason for limit in self.limits)))

    @property
    def passed(self) -> bool:
        """Whether the file is a sweep of this design, and shows every limit to be met."""
        return not self.reasons


def _shift_mhz(measured: BandFigures, predicted: BandFigures) -> float | None:
    pairs = zip(measured.edges_ghz, predicted.edges_ghz, strict=True)
    shifts = [found - wanted for found, wanted in pairs if found and wanted]
    return 1e3 * float(np.mean(shifts)) if shifts else None


def _bands(design: Design, data: Measurement, limits: Sequence[MeasuredLimit]) -> Iterator[BandComparison]:
    f_ghz = data.f_ghz
    references = part_of(design).response.s(f_ghz), ideal_s(design.synthesis, f_ghz)
    for band in design.spec.passbands_ghz:
        measured = band_figures(f_ghz, reflection(data), transmission(data), band, data.has_phase)
        expected, perfect = (band_figures(f_ghz, s[:, 0, 0], s[:, 1, 0], band, True) for s in references)
        passed = all(limit.status == Status.PASSED for limit in limits if (limit.low_ghz, limit.high_ghz) == band)
        yield BandComparison(*band, measured, expected, perfect, _shift_mhz(measured, expected), passed)


def _stopbands(design: Design, data: Measurement, limits: Sequence[MeasuredLimit]) -> Iterator[StopbandComparison]:
    edges = np.ravel(design.spec.passbands_ghz)
    traces = transmission(data), part_of(design).response.s(data.f_ghz)[:, 1, 0]
    for limit in limits:
        if limit.quantity == Quantity.REJECTION:
            below, above = edges[edges <= limit.low_ghz], edges[edges >= limit.high_ghz]
            measured = predicted = None
            if len(below) and len(above):
                measured, predicted = (deepest_notch(data.f_ghz, s21, (below[-1], above[0])) for s21 in traces)
            margin_db = limit.finding.margin if limit.finding else None
            yield StopbandComparison(
                limit.low_ghz, limit.high_ghz, margin_db, measured, predicted, limit.status == Status.PASSED
            )


def _sparse_bands(design: Design, f_ghz: Array) -> Iterator[str]:
    for number, (low, high) in enumerate(design.spec.passbands_ghz, start=1):
        if 0 < (count := int(((f_ghz >= low) & (f_ghz <= high)).sum())) < 4 * origin_of(design).aim.order:
            yield f"band {number} has only {count} points, so between them it is judged by the fitted model"


def compare(
    design: Design | PathLike, measurement: Measurement | Network | PathLike, *, progress: Progress = silent
) -> Comparison:
    """Judge a sweep by its design's own requirements, and diagnose the part.

    Args:
        design: A design, or the folder of one.
        measurement: A sweep taken at about 20 C: a Measurement, a scikit-rf Network, or a file.
        progress: Receives one line of text at a time.

    Raises:
        InputError: A file cannot be read, or the sweep lies at other frequencies than the design.
    """
    design, whole = as_design(design), as_measurement(measurement)
    spec, part, fitted = design.spec, part_of(design), None
    data = usable(whole, spec, part)
    whole = replace(whole, s=whole.s * data.measured, measured=data.measured, warnings=data.warnings)
    warnings = [*data.warnings, *_sparse_bands(design, data.f_ghz)]
    with one_thread():
        fitter = diagnosing_fitter(spec, part, progress)
        diagnosis = Diagnosis(False, notes=("too few points cover the passbands to tell whether this is the part",))
        if fitter.has_enough(data):
            found, backwards = fitter.fit_either_way(data)
            if found.objection:
                diagnosis = Diagnosis(False, found.found.rms, notes=(found.objection,))
            else:
                if backwards:
                    data, whole = turned_round(data), turned_round(whole)
                    warnings.append("the part is connected backwards, so the file's ports were swapped")
                fitted, data, whole = found, found.without_lines(data), found.without_lines(whole)
                diagnosis = diagnose(design, fitter, found, data)
        limits = measured_limits(spec, bench_requirements(spec, part), Observed(data, fitted))
        bands, stopbands = tuple(_bands(design, data, limits)), tuple(_stopbands(design, data, limits))
    return Comparison(bands, stopbands, diagnosis, tuple(warnings), whole, limits)
