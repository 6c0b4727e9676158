"""A measurement beside its design's prediction and ideal, band by band."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.progress import Progress, silent
from wgdesign._common.threads import one_thread
from wgdesign._common.units import Array, loss_db
from wgdesign._design.design import Design, part_of, sweep_ghz
from wgdesign._measurement.diagnosis import Diagnosis, diagnose
from wgdesign._measurement.figures import BandFigures, Notch, band_figures, deepest_notch, reflection, transmission
from wgdesign._measurement.reader import Measurement
from wgdesign._synthesis.circuit import ideal_s
from wgdesign._tuning.acceptance import Mask

_BELOW_PREDICTION_DB = 0.5
_RECIPROCAL = 0.05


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
    """`measurement` has its port lines removed, where the diagnosis found them."""

    bands: tuple[BandComparison, ...]
    stopbands: tuple[StopbandComparison, ...]
    diagnosis: Diagnosis
    warnings: tuple[str, ...]
    measurement: Measurement = field(repr=False)

    @property
    def passed(self) -> bool:
        return all(band.passed for band in self.bands) and all(band.passed for band in self.stopbands)


def _shift_mhz(measured: BandFigures, predicted: BandFigures) -> float | None:
    pairs = zip(measured.edges_ghz, predicted.edges_ghz, strict=True)
    shifts = [found - wanted for found, wanted in pairs if found and wanted]
    return 1e3 * float(np.mean(shifts)) if shifts else None


def _bands(design: Design, data: Measurement, predicted: Array, warnings: list[str]) -> list[BandComparison]:
    f_ghz, ideal, bands = data.f_ghz, ideal_s(design.synthesis, data.f_ghz), []
    for number, band in enumerate(design.spec.passbands_ghz, start=1):
        measured = band_figures(f_ghz, reflection(data), transmission(data), band, data.has_phase)
        expected, perfect = (band_figures(f_ghz, s[:, 0, 0], s[:, 1, 0], band, True) for s in (predicted, ideal))
        covered = f_ghz[0] <= band[0] * (1 + 1e-9) and f_ghz[-1] >= band[1] * (1 - 1e-9)
        if not covered or measured.return_loss_db is None:
            warnings.append(f"band {number} cannot pass: the file lacks its reflection over part or all of it")
        elif (count := int(((f_ghz >= band[0]) & (f_ghz <= band[1])).sum())) < 4 * design.spec.order:
            warnings.append(f"band {number} has only {count} points, so its worst return loss may lie between them")
        passed = bool(covered) and (measured.return_loss_db or 0) >= design.spec.return_loss_db
        bands.append(BandComparison(*band, measured, expected, perfect, _shift_mhz(measured, expected), passed))
    return bands


def _stopbands(design: Design, data: Measurement, predicted: Array, warnings: list[str]) -> list[StopbandComparison]:
    """Wall loss fills in a narrow notch, so there the rule is eased to what the drawn part would reach."""
    mask, stopbands = Mask(design.spec), []
    needed = mask.attenuation_db(data.f_ghz)
    filled = loss_db(part_of(design).lossless.s(data.f_ghz)[:, 1, 0]) >= needed
    eased = np.where(filled, np.minimum(needed, loss_db(predicted[:, 1, 0]) - _BELOW_PREDICTION_DB), needed)
    margins = loss_db(transmission(data)) - eased
    intervals = list(pairwise(mask.edges_ghz.tolist()))[::2]
    for number, (low, high) in enumerate(intervals):
        inside = (data.f_ghz >= low) & (data.f_ghz <= high)
        gap, margin_db = 0 < number < len(intervals) - 1, float(margins[inside].min()) if inside.any() else None
        if margin_db is None or max(data.f_ghz[0] - low, high - data.f_ghz[-1]) > 0.02 * (high - low):
            warnings.append(f"the rejection from {low:.5g} to {high:.5g} GHz is judged only where the file has points")
        notches = [
            deepest_notch(data.f_ghz, s21, (low, high)) if gap else None
            for s21 in (transmission(data), predicted[:, 1, 0])
        ]
        stopbands.append(StopbandComparison(low, high, margin_db, notches[0], notches[1], (margin_db or 0) >= 0))
    return stopbands


def _forward_unless_reciprocal(data: Measurement, inside: Array) -> Measurement:
    """A passive part has S12 = S21. Where they differ, the two directions cannot both be right."""
    if not data.measured.all() or np.abs(data.s[inside, 0, 1] - data.s[inside, 1, 0]).mean() < _RECIPROCAL:
        return data
    forward = np.array([[True, False], [True, False]])
    warning = "S12 differs from S21, so only the forward direction was used; check the calibration"
    return replace(data, s=data.s * forward, measured=forward, warnings=(*data.warnings, warning))


def compare(design: Design, measurement: Measurement, *, progress: Progress = silent) -> Comparison:
    """Judge a measurement against the spec on its own frequency grid, and diagnose the part."""
    low, high = sweep_ghz(design.spec)[[0, -1]]
    inside = (measurement.f_ghz >= low) & (measurement.f_ghz <= high)
    if inside.sum() < 3:
        raise InputError(
            f"{measurement.name}: does not fit this design: it runs from {measurement.f_ghz[0]:g} to "
            f"{measurement.f_ghz[-1]:g} GHz, with under 3 points in the design's {low:.5g} to {high:.5g} GHz"
        )
    measurement = _forward_unless_reciprocal(measurement, inside)
    with one_thread():
        diagnosis, bare = diagnose(design, measurement, progress)
        data = Measurement(bare.name, bare.f_ghz[inside], bare.s[inside], bare.measured, bare.has_phase)
        predicted, warnings = part_of(design).lossy.s(data.f_ghz), list(measurement.warnings)
        bands, stopbands = _bands(design, data, predicted, warnings), _stopbands(design, data, predicted, warnings)
    return Comparison(tuple(bands), tuple(stopbands), diagnosis, tuple(warnings), bare)
