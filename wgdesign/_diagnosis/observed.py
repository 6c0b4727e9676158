"""A sweep as a response that the design's own requirements can judge, and how much of each limit it really shows."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.units import Array, Band, loss_db
from wgdesign._design.sweeps import sweeps_for
from wgdesign._diagnosis.part_fit import PartFit
from wgdesign._measurement.measurement import Measurement
from wgdesign._part.nearby import NearbyResponse
from wgdesign._part.part import Part
from wgdesign._requirements.judge import Finding, judge
from wgdesign._requirements.requirements import Limit, Quantity, Requirements, crowded_at_the_ends
from wgdesign._requirements.rules import real_requirements_of
from wgdesign._spec.model import Spec

_BELOW_PREDICTION_DB = 0.5
_RECIPROCAL = 0.05


class Status(StrEnum):
    PASSED = "pass"
    FAILED = "FAIL"
    NOT_MEASURED = "not measured"


@dataclass(frozen=True)
class MeasuredLimit:
    """One limit against a sweep.

    Attributes:
        quantity, low_ghz, high_ghz: Which limit, as in a design's verdict.
        status: "pass", "FAIL" or "not measured", which is no pass.
        finding: The worst point that the sweep shows; None if it shows none.
        at_least: Whether the analyser's noise hides the rejection, so that the true one is at least `finding.worst`.
        swept: Whether the sweep covers the whole band.
    """

    quantity: Quantity
    low_ghz: float
    high_ghz: float
    status: Status
    finding: Finding | None
    at_least: bool = False
    swept: bool = True

    @property
    def reason(self) -> str | None:
        """Why it is no pass."""
        band = f"{self.quantity} from {self.low_ghz:.5g} to {self.high_ghz:.5g} GHz"
        if self.finding and self.status == Status.FAILED:
            return self.finding.shortfall
        if self.finding and self.at_least and self.finding.margin < 0:
            return (
                f"{band} is at least {self.finding.worst:.0f} dB, but noise hides whether it is "
                f"{self.finding.required:.0f}; narrow the IF bandwidth"
            )
        return None if self.status == Status.PASSED else f"{band} was not measured, or only in part"


def bench_requirements(spec: Spec, part: Part) -> Requirements:
    """The design's own limits, for a real part on a bench at 20 C.

    A spec by order is for perfect walls, so where real ones move or fill a notch, it is eased to what the drawn part
    would reach. It need give no insertion loss, so it gets one that no sound part exceeds: 1 dB over twice the drawn.
    """
    requirements = real_requirements_of(spec)
    if requirements.skirts is None:
        return requirements

    def eased(f_ghz: Array, demand_db: Array) -> Array:
        met_when_drawn = loss_db(part.lossless.s(f_ghz)[:, 1, 0]) >= demand_db
        predicted_db = loss_db(part.response.s(f_ghz)[:, 1, 0]) - _BELOW_PREDICTION_DB
        return np.where(met_when_drawn, np.minimum(demand_db, predicted_db), demand_db)

    implied = []
    for limit in [] if spec.insertion_loss_db else requirements.of(Quantity.RETURN_LOSS):
        drawn_db = loss_db(part.response.s(crowded_at_the_ends(limit.judged_ghz, 101))[:, 1, 0]).max()
        implied.append(limit._replace(quantity=Quantity.INSERTION_LOSS, level=round(2 * float(drawn_db) + 1, 1)))
    return Requirements(
        (*requirements.limits, *implied), requirements.condition, replace(requirements.skirts, eased=eased)
    )


def usable(measurement: Measurement, spec: Spec, part: Part) -> Measurement:
    """The part of a sweep that bears on a spec. Where S12 and S21 differ, the two directions cannot both be right."""
    low, high = sweeps_for(spec, part).full_ghz[[0, -1]]
    inside = (measurement.f_ghz >= low * (1 - 1e-9)) & (measurement.f_ghz <= high * (1 + 1e-9))
    if inside.sum() < 3:
        raise InputError(
            f"{measurement.name}: does not fit this design: it runs from {measurement.f_ghz[0]:g} to "
            f"{measurement.f_ghz[-1]:g} GHz, with under 3 points in the design's {low:.5g} to {high:.5g} GHz"
        )
    data = replace(measurement, f_ghz=measurement.f_ghz[inside], s=measurement.s[inside])
    if not data.measured.all() or np.abs(data.s[:, 0, 1] - data.s[:, 1, 0]).mean() < _RECIPROCAL:
        return data
    forward = np.array([[True, False], [True, False]])
    warning = "S12 differs from S21, so only the forward direction was used; check the calibration"
    return replace(data, s=data.s * forward, measured=forward, warnings=(*data.warnings, warning))


def _noise(values: Array) -> float:
    """The rms of what changes from point to point, from the median so that a sharp feature does not count."""
    return float(np.median(np.abs(np.diff(values, 2))) / 2.04) if len(values) > 8 else 0.0


@dataclass(frozen=True, eq=False)
class Observed:
    """The fitted part plus whatever the sweep shows beyond it, less noise; without a fit, the sweep's magnitudes.

    So it follows the sweep at its points, and the model between them. `data` has its port lines removed.
    """

    data: Measurement
    fitted: PartFit | None
    retuned: NearbyResponse | None = None

    def with_model(self, retuned: NearbyResponse) -> "Observed":
        """What the sweep should become when the fitted part is changed to another."""
        return replace(self, retuned=retuned)

    @property
    def _model(self) -> NearbyResponse | None:
        return self.retuned or (self.fitted.built if self.fitted else None)

    @cached_property
    def _gains(self) -> Array:
        gains = np.exp(self.fitted.found.ports[:, 2]) if self.fitted else np.ones(2)
        return np.outer(gains, gains)

    @cached_property
    def window(self) -> int:
        """How many points are averaged."""
        return min(2 * (len(self.data.f_ghz) // 60) + 1, 15) if self.fitted else 1

    @cached_property
    def _raw(self) -> Array:
        data = self.data
        beyond: Array
        if self.fitted is None:
            beyond = np.abs(data.s) + 0j
        else:
            model = self.fitted.built.s(data.f_ghz)
            seen = data.s if data.has_phase else np.abs(data.s) * np.exp(1j * np.angle(model))
            beyond = (seen / self._gains - model) * data.measured
        through = (beyond[:, 1, 0] + beyond[:, 0, 1]) / max(int(data.measured[1, 0]) + int(data.measured[0, 1]), 1)
        beyond[:, 1, 0] = beyond[:, 0, 1] = through
        return beyond

    @cached_property
    def _smoothed(self) -> Array:
        """A point that stands clear of the noise is kept as it is: it may be a spike."""
        padded = np.pad(self._raw, ((self.window // 2,) * 2, (0, 0), (0, 0)), mode="reflect")
        means = np.lib.stride_tricks.sliding_window_view(padded, self.window, axis=0).mean(axis=3)
        noise = np.reshape([_noise(trace) for trace in self._raw.reshape(-1, 4).T], (2, 2))
        return np.where(np.abs(self._raw - means) > 4.5 * noise, self._raw, means)

    def beyond_model(self, f_ghz: Array) -> Array:
        traces = [np.interp(f_ghz, self.data.f_ghz, trace) for trace in self._smoothed.reshape(-1, 4).T]
        return np.stack(traces, axis=1).reshape(-1, 2, 2)

    def s(self, f_ghz: Array) -> Array:
        """Loss in the lines is given no benefit of the doubt: it counts against S21, but does not flatter S11."""
        s = self.beyond_model(f_ghz) + (self._model.s(f_ghz) if self._model else 0)
        reflections = np.eye(2, dtype=bool)
        s *= np.where(reflections, np.maximum(self._gains, 1) * self.data.measured, np.minimum(self._gains, 1))
        return s

    def natural_frequencies_ghz(self) -> Array:
        """The model's, and the sweep's own highest and lowest points, which any grid must then hold."""
        through, reflected = np.abs(self._smoothed[:, 1, 0]), np.abs(self._smoothed[:, [0, 1], [0, 1]]).max(axis=1)
        runs = np.array_split(np.arange(len(through)), min(len(through), 24))
        peaks = [run[trace[run].argmax()] for run in runs for trace in (through, -through, reflected)]
        own = self.data.f_ghz[np.unique(peaks)] + 0j
        return np.r_[self._model.natural_frequencies_ghz(), own] if self._model else own

    def floor_db(self, band_ghz: Band) -> float:
        """The attenuation beyond which the noise in a band hides S21."""
        inside = (self.data.f_ghz >= band_ghz[0]) & (self.data.f_ghz <= band_ghz[1])
        noise = _noise(self._raw[inside, 1, 0])
        averages = self.fitted is not None and self.data.has_phase
        return float(loss_db(4.5 * noise / np.sqrt(self.window) if averages else 8 * noise))


def _covers(data: Measurement, limit: Limit, span_ghz: float) -> bool:
    """Whether the sweep has the trace that a limit is about, across its whole band and with no wide gap."""
    if limit.quantity == Quantity.DELAY_VARIATION and not data.has_phase:
        return False
    (low, high), f_ghz = limit.stated_ghz, data.f_ghz
    slack_ghz = 0.02 * (high - low) if limit.level is None else 1e-7 * high
    if f_ghz[0] > low + slack_ghz or f_ghz[-1] < high - slack_ghz:
        return False
    gaps_ghz = np.diff(f_ghz)[(f_ghz[1:] > low + 1e-7 * low) & (f_ghz[:-1] < high - 1e-7 * high)]
    return bool(gaps_ghz.max(initial=0) <= max((high - low) / 3, span_ghz / 30))


def measured_limits(spec: Spec, requirements: Requirements, observed: Observed) -> tuple[MeasuredLimit, ...]:
    """A limit that the sweep covers only in part can fail on that part, but cannot pass."""
    data, shown = observed.data, {}
    covered = [_covers(data, limit, spec.span_ghz) for limit in requirements.limits]
    for number, limit in enumerate(requirements.limits):
        inside = data.f_ghz[(data.f_ghz >= limit.judged_ghz[0]) & (data.f_ghz <= limit.judged_ghz[1])]
        if limit.quantity == Quantity.RETURN_LOSS and not np.diag(data.measured).any():
            continue
        if limit.quantity == Quantity.DELAY_VARIATION and not (data.has_phase and observed.fitted):
            continue
        if covered[number]:
            shown[number] = limit
        elif len(inside) > 1:
            shown[number] = limit._replace(judged_ghz=(float(inside[0]), float(inside[-1])))
    found = judge(replace(requirements, limits=tuple(shown.values())), observed) if shown else ()
    findings, results = dict(zip(shown, found, strict=True)), []
    for number, limit in enumerate(requirements.limits):
        finding, status = findings.get(number), Status.NOT_MEASURED
        rejection = finding is not None and limit.quantity == Quantity.REJECTION
        at_least = finding is not None and rejection and finding.worst > observed.floor_db(limit.judged_ghz)
        if finding and finding.margin < 0 and not at_least:
            status = Status.FAILED
        elif finding and finding.margin >= 0 and covered[number]:
            status = Status.PASSED
        results.append(MeasuredLimit(limit.quantity, *limit.stated_ghz, status, finding, at_least, covered[number]))
    return tuple(results)
