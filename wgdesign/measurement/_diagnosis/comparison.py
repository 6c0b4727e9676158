"""A measurement beside its design's prediction and ideal, band by band."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wgdesign._common.display import views
from wgdesign._common.files import PathLike
from wgdesign._common.messages import Progress, silent
from wgdesign._common.sparameters import THROUGH, SignalPath, path_of
from wgdesign._common.units import Array, Band, inside
from wgdesign._design.judge.requirements import Quantity
from wgdesign._design.judge.rules import real_requirements_of
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._design.store.reading import as_design
from wgdesign._processes import one_thread
from wgdesign._spec.bands import Bands
from wgdesign._spec.derived import channel_labels, channels_of
from wgdesign._spec.model import bands_of
from wgdesign._spec.tables import lies_within
from wgdesign.measurement._diagnosis import measured_limits
from wgdesign.measurement._diagnosis.adapters import pass_caveats, suspected_mismatch
from wgdesign.measurement._diagnosis.bench_condition import BenchCondition, Moved, StatedCondition, as_drawn, sweep_for
from wgdesign.measurement._diagnosis.diagnosis import Diagnosis, diagnose, diagnose_behind
from wgdesign.measurement._diagnosis.fitters import diagnosing_fitter
from wgdesign.measurement._diagnosis.measured_limits import MeasuredLimit, Status
from wgdesign.measurement._diagnosis.observed import Observed, OnTheBench, bench_remarks, leak_db, usable
from wgdesign.measurement._diagnosis.part_model import PartFit
from wgdesign.measurement._diagnosis.readings import Reading, best_reading
from wgdesign.measurement._sweeps.figures import BandFigures, Notch, band_figures, deepest_notch
from wgdesign.measurement._sweeps.reader import Reflect, Sweep, as_standards
from wgdesign.measurement._sweeps.sweep import Measurement, reflection, shows, transmission, turned_round_words
from wgdesign.synthesis._synthesis import ideal_s

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class BandComparison:
    """One passband of a sweep, beside what was expected of it.

    Attributes:
        low_ghz, high_ghz: The band as the spec states it.
        measured, predicted, ideal: Its figures in the sweep, in the full-wave model and in the ideal circuit.
        shift_mhz: How far the middle of the measured 3 dB edges lies above the predicted one.
        passed: Whether the sweep shows every limit on this band to be met.
        channel: Whose it is in a diplexer, 1 or 2; None in a filter.
    """

    low_ghz: float
    high_ghz: float
    measured: BandFigures
    predicted: BandFigures
    ideal: BandFigures
    shift_mhz: float | None
    passed: bool
    channel: int | None = None


@dataclass(frozen=True)
class StopbandComparison:
    """One stopband of a sweep.

    Attributes:
        low_ghz, high_ghz: The band as the spec states it.
        margin_db: The rejection beyond its limit, at the worst point; None where the file has no points.
        measured_notch, predicted_notch: The deepest point of a gap between passbands; None for any other stopband.
        passed: Whether the sweep shows the rejection to be met.
        channel: Whose it is in a diplexer, 1 or 2; None in a filter.
    """

    low_ghz: float
    high_ghz: float
    margin_db: float | None
    measured_notch: Notch | None
    predicted_notch: Notch | None
    passed: bool
    channel: int | None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """A sweep against its design.

    Attributes:
        bands, stopbands: The figures of each band, measured and predicted.
        diagnosis: What is wrong with the part.
        warnings: What the user should know of the file.
        measurement: The sweep, with its port lines removed where the diagnosis found them. Its frequencies, and all
            others here, are those of the part in the spec's medium at 20 C.
        limits: Each of the design's limits, with what the sweep shows of it.
        bench: What the part was measured in, and what the analyser should read there.
        predicted_sweep: The drawn part with real walls, at the sweep's frequencies within the single mode.
    """

    bands: tuple[BandComparison, ...]
    stopbands: tuple[StopbandComparison, ...]
    diagnosis: Diagnosis
    warnings: tuple[str, ...]
    measurement: Measurement = field(repr=False)
    limits: tuple[MeasuredLimit, ...] = ()
    bench: BenchCondition | None = None
    predicted_sweep: Measurement | None = field(default=None, repr=False)

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why it is no pass, a sentence each."""
        unfit = () if self.diagnosis.fits else self.diagnosis.notes[:1]
        own = (limit.reason for limit in self.limits if measured_limits.is_on_its_ports(self.measurement, limit))
        of_limits = (*filter(None, own), *measured_limits.other_ports_remarks(self.measurement, self.limits))
        if of_limits and self.diagnosis.port_mismatch_suspected:
            return ("a port mismatch is suspected", *of_limits)
        return (*unfit, *of_limits)

    @property
    def passed(self) -> bool:
        """Whether the file is a sweep of this design, and shows every limit to be met."""
        return not self.reasons

    def plot(self, ax: Axes | None = None, **line_style: Any) -> Axes:
        """Plot the sweep, and dotted the prediction. The arguments are those of `Design.plot`."""
        return views().plot_comparison(self, ax, line_style)

    def __repr__(self) -> str:
        passing = sum(limit.status == measured_limits.Status.PASSED for limit in self.limits)
        outcome = "passed" if self.passed else "NOT passed"
        return f"<Comparison {self.measurement.name[:60]!r}: {outcome}, {passing} of {len(self.limits)} limits met>"

    def _repr_html_(self) -> str:
        return views().comparison_html(self)


def _shift_mhz(measured: BandFigures, predicted: BandFigures) -> float | None:
    pairs = zip(measured.edges_ghz, predicted.edges_ghz, strict=True)
    shifts_ghz = [seen_ghz - expected_ghz for seen_ghz, expected_ghz in pairs if seen_ghz and expected_ghz]
    return 1e3 * float(np.mean(shifts_ghz)) if shifts_ghz else None


def _modelled_figures(f_ghz: Array, s: Array, band_ghz: Band, path: SignalPath) -> BandFigures:
    return band_figures(f_ghz, path.input_reflection(s), path.transmission(s), band_ghz, has_phase=True)


def limits_on(band_ghz: Band, channel: int | None, limits: Sequence[MeasuredLimit]) -> Iterator[MeasuredLimit]:
    """The limits on one band of a channel, and on any sub-bands within it."""
    for limit in limits:
        own_ghz = (limit.low_ghz, limit.high_ghz)
        is_within = limit.is_subband and lies_within(own_ghz, [band_ghz])
        if limit.channel == channel and (own_ghz == band_ghz or is_within):
            yield limit


def _bands(
    design: Design, data: Measurement, predicted_s: Array, limits: Sequence[MeasuredLimit]
) -> Iterator[BandComparison]:
    by_channel = zip(channel_labels(design.spec).items(), channels_of(design.spec), design.syntheses, strict=True)
    for (number, channel), own, circuit in by_channel:
        path = path_of(number)
        circuit_s = ideal_s(circuit, data.f_ghz)
        for band in own.passbands_ghz:
            measured = BandFigures()
            if shows(data, path):
                passing = transmission(data, path)
                measured = band_figures(data.f_ghz, reflection(data, path), passing, band, data.has_phase)
            predicted = _modelled_figures(data.f_ghz, predicted_s, band, path)
            yield BandComparison(
                *band,
                measured=measured,
                predicted=predicted,
                ideal=_modelled_figures(data.f_ghz, circuit_s, band, THROUGH),
                shift_mhz=_shift_mhz(measured, predicted),
                passed=all(limit.status == Status.PASSED for limit in limits_on(band, channel, limits)),
                channel=channel,
            )


def _gap_around(limit: MeasuredLimit, bands: Bands) -> Band | None:
    """The gap between two passbands that a stopband lies in."""
    below = bands.edges_ghz[bands.edges_ghz <= limit.low_ghz]
    above = bands.edges_ghz[bands.edges_ghz >= limit.high_ghz]
    return (below[-1], above[0]) if len(below) and len(above) else None


def _stopbands(
    design: Design, data: Measurement, predicted_s: Array, limits: Sequence[MeasuredLimit]
) -> Iterator[StopbandComparison]:
    for limit in limits:
        if limit.quantity != Quantity.REJECTION:
            continue
        path = path_of(limit.channel or 1)
        gap_ghz = _gap_around(limit, bands_of(channels_of(design.spec)[path.load - 1]))
        is_shown = shows(data, path)
        yield StopbandComparison(
            low_ghz=limit.low_ghz,
            high_ghz=limit.high_ghz,
            margin_db=limit.finding.margin if limit.finding else None,
            measured_notch=deepest_notch(data.f_ghz, transmission(data, path), gap_ghz)
            if gap_ghz and is_shown
            else None,
            predicted_notch=deepest_notch(data.f_ghz, path.transmission(predicted_s), gap_ghz) if gap_ghz else None,
            passed=limit.status == Status.PASSED,
            channel=limit.channel,
        )


def _sparse_bands(design: Design, f_ghz: Array) -> Iterator[str]:
    for number, band in enumerate(design.spec.passbands_ghz, start=1):
        count = int(inside(f_ghz, band).sum())
        if 0 < count < 4 * part_of(design).plan.ripples_per_band:  # with fewer, a ripple's top may be missed
            yield f"band {number} has only {count} points, so between them it is judged by the fitted model"


class _Explanation(NamedTuple):
    """What a sweep shows of the part. `reading` is None if it is no sweep of this design."""

    diagnosis: Diagnosis
    reading: Reading | None = None
    doubt: float = 0.0


def _explain(design: Design, data: Measurement, bench: OnTheBench, progress: Progress) -> _Explanation:
    fitter = diagnosing_fitter(design, progress)
    objection = fitter.objection_at_sight(data)
    if objection:
        return _Explanation(Diagnosis(fits=False, notes=(objection,)))
    reading = best_reading(fitter, data)
    oriented = reading.oriented
    fitted = oriented.fitted
    data = reading.of(data)
    mismatch = suspected_mismatch(fitter, fitted, oriented.facing_forwards(data))
    if mismatch:
        closest = oriented._replace(fitted=mismatch.fitted) if fitted.objection else oriented
        return _Explanation(diagnose_behind(mismatch, data), reading._replace(oriented=closest), mismatch.doubt)
    if fitted.objection:
        return _Explanation(Diagnosis(fits=False, rms_error=fitted.fit.rms, notes=(fitted.objection,)))
    return _Explanation(diagnose(design, fitter, fitted, oriented.at_flanges(data), bench), reading)


def _for_a_part_that_passes(diagnosis: Diagnosis, fitted: PartFit) -> Diagnosis:
    """A second cut that rests on an adapter could only spoil it."""
    is_in_doubt = bool(diagnosis.adapter_suspects) or not fitted.is_plain_guide.all()
    if not (diagnosis.second_cut_mm and is_in_doubt):
        return diagnosis
    note = "the part passes, and adapters may have caused its seeming errors, so no second cut is given"
    return replace(diagnosis, second_cut_mm={}, notes=(*diagnosis.notes, note))


def _compared(design: Design, moved: Moved, progress: Progress) -> Comparison:
    data = usable(moved.data, sweeps_of(design))
    whole = replace(moved.data, s=moved.data.s * data.measured, measured=data.measured, warnings=data.warnings)
    diagnosis, reading, doubt = _explain(design, data, moved.taken, progress)
    remarks = list(_sparse_bands(design, data.f_ghz))
    fitted = None
    taken = moved.taken
    if reading:
        fitted = reading.oriented.fitted
        taken = taken.facing_forwards(reading.oriented.backwards)
        data = reading.oriented.at_flanges(reading.of(data))
        whole = reading.oriented.at_flanges(reading.of(whole))
        if reading.oriented.backwards:
            remarks.append(f"{turned_round_words(data)}, so the file's ports were swapped")
    requirements = measured_limits.bench_requirements(real_requirements_of(design.spec), part_of(design))
    observed = Observed(data, fitted, bench=taken, doubt=doubt)
    limits = measured_limits.every_measured_limit(design.spec, requirements, observed)
    if fitted:
        leak = leak_db(observed, requirements)
        diagnosis = replace(diagnosis, leak_db=leak, notes=(*diagnosis.notes, *bench_remarks(fitted, data, leak)))
    remarks += measured_limits.modelled_port_remarks(limits)
    remarks += measured_limits.unseen_remarks(design.spec, limits)
    if fitted and not doubt and all(limit.status == Status.PASSED for limit in limits):
        remarks += pass_caveats(limits, fitted, data)
        diagnosis = _for_a_part_that_passes(diagnosis, fitted)
    predicted_s = part_of(design).response.s(data.f_ghz)
    return Comparison(
        bands=tuple(_bands(design, data, predicted_s, limits)),
        stopbands=tuple(_stopbands(design, data, predicted_s, limits)),
        diagnosis=diagnosis,
        warnings=(*data.warnings, *remarks),
        measurement=whole,
        limits=limits,
        bench=moved.bench,
        predicted_sweep=Measurement("predicted", data.f_ghz, predicted_s, np.ones_like(data.measured), has_phase=True),
    )


def compare(
    design: Design | PathLike,
    measurement: Sweep,
    *,
    progress: Progress = silent,
    thru: Sweep | None = None,
    reflect: Reflect | None = None,
    line: Sweep | None = None,
    measured_in: str | None = None,
    measured_at_c: float | None = None,
    channel: int | None = None,
) -> Comparison:
    """Judge a sweep by its design's own requirements, and diagnose the part.

    Args:
        design: A design, or the folder of one.
        measurement: A Measurement, a scikit-rf Network, or a file.
        progress: Receives one line of text at a time.
        thru, reflect, line: Sweeps of three standards through the same adapters, as for `read_measurement`.
        measured_in, measured_at_c: "air" or "vacuum", and the part's temperature on the bench. By default they are
            what a file of wgdesign's own says, or else air and 20. The verdict is for the spec's medium and range.
        channel: For a two-port sweep of a diplexer, which channel it is of: from the common port to that channel's,
            with the other port matched.

    Raises:
        InputError: A file or a standard cannot be used, or the sweep lies at other frequencies than the design.

    Example:
        Here a simulated part, with one cavity 0.2 mm too long, stands in for a measured one.

        >>> import wgdesign
        >>> drawn = wgdesign.design("examples/single_band.toml")
        >>> built = drawn.with_dimensions({"R2.length": drawn.dimensions_mm["R2.length"] + 0.2})
        >>> result = wgdesign.compare(drawn, built.response())
        >>> result.passed, round(result.diagnosis.dimension_errors_mm["R2.length"], 2)
        (False, 0.2)
    """
    design = as_design(design)
    stated = StatedCondition.of(measured_in, measured_at_c)
    data = sweep_for(design, measurement, as_standards(thru, reflect, line), channel)
    with one_thread():
        return _compared(design, as_drawn(design, data, stated), progress)
