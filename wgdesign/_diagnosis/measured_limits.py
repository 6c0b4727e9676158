"""The limits that a part on the bench must meet, and how much of each a sweep really shows."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from wgdesign._common.ports import THROUGH
from wgdesign._common.units import Array, inside, loss_db
from wgdesign._diagnosis.observed import Observed
from wgdesign._measurement.measurement import Measurement, has_reflection
from wgdesign._part.part import Part
from wgdesign._requirements.judge import Finding, judge
from wgdesign._requirements.requirements import Limit, Quantity, Requirements, crowded_at_the_ends

_BELOW_PREDICTION_DB = 0.5
_PASSBAND_POINTS = 101
_SOUND_LOSS_FACTOR, _SOUND_LOSS_DB = 2, 1  # no sound part loses more than factor * the drawn loss + this
_ROUNDING = 1e-7  # relative, of a frequency in a file
_SKIRT_SLACK = 0.02  # of a skirt's width: its far end is our choice, not the user's
_GAPS_PER_BAND = 3  # the widest gap between points is one of this many in the band,
_GAPS_PER_SPAN = 30  # or one of this many in the passbands' span, if that is more


class Status(StrEnum):
    """What a sweep shows of a limit: "pass", "FAIL" or "not measured", which is no pass."""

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


def _implied_loss_limit(return_loss: Limit, part: Part) -> Limit:
    s = part.response.s(crowded_at_the_ends(return_loss.judged_ghz, _PASSBAND_POINTS))
    drawn_db = float(loss_db(return_loss.path.transmission(s)).max())
    level_db = round(_SOUND_LOSS_FACTOR * drawn_db + _SOUND_LOSS_DB, 1)
    return return_loss._replace(quantity=Quantity.INSERTION_LOSS, level=level_db)


def bench_requirements(requirements: Requirements, part: Part) -> Requirements:
    """A design's requirements of the real part, as they apply on a bench at 20 C.

    A spec by order is for perfect walls, so where real ones move or fill a notch, it is eased to what the drawn part
    would reach. It need give no insertion loss, so it gets one that no sound part exceeds.
    """
    if requirements.skirts is None:
        return requirements

    def eased(f_ghz: Array, demand_db: Array) -> Array:
        met_when_drawn = loss_db(THROUGH.transmission(part.lossless.s(f_ghz))) >= demand_db
        predicted_db = loss_db(THROUGH.transmission(part.response.s(f_ghz))) - _BELOW_PREDICTION_DB
        return np.where(met_when_drawn, np.minimum(demand_db, predicted_db), demand_db)

    limits = list(requirements.limits)
    if not requirements.of(Quantity.INSERTION_LOSS):
        limits += [_implied_loss_limit(limit, part) for limit in requirements.of(Quantity.RETURN_LOSS)]
    return Requirements(tuple(limits), requirements.condition, replace(requirements.skirts, eased=eased))


def _covers(data: Measurement, limit: Limit, span_ghz: float) -> bool:
    """Whether the sweep runs across the whole of a limit's band with no wide gap, and with phase if that is needed."""
    if limit.quantity == Quantity.DELAY_VARIATION and not data.has_phase:
        return False
    low, high = limit.stated_ghz
    f_ghz = data.f_ghz
    slack_ghz = _SKIRT_SLACK * (high - low) if limit.level is None else _ROUNDING * high
    if f_ghz[0] > low + slack_ghz or f_ghz[-1] < high - slack_ghz:
        return False
    reaches_into_band = (f_ghz[1:] > low + _ROUNDING * low) & (f_ghz[:-1] < high - _ROUNDING * high)
    widest_gap_ghz = np.diff(f_ghz)[reaches_into_band].max(initial=0)
    return bool(widest_gap_ghz <= max((high - low) / _GAPS_PER_BAND, span_ghz / _GAPS_PER_SPAN))


def _has_trace(observed: Observed, limit: Limit) -> bool:
    if limit.quantity == Quantity.RETURN_LOSS:
        return any(has_reflection(observed.data, port) for port in limit.path)
    if limit.quantity == Quantity.DELAY_VARIATION:
        return observed.data.has_phase and observed.fitted is not None
    return True


def _shown_of(limit: Limit, observed: Observed, span_ghz: float) -> Limit | None:
    """The limit over as much of its band as the sweep shows."""
    if not _has_trace(observed, limit):
        return None
    if _covers(observed.data, limit, span_ghz):
        return limit
    f_ghz = observed.data.f_ghz[inside(observed.data.f_ghz, limit.judged_ghz)]
    if len(f_ghz) <= 1:
        return None
    return limit._replace(judged_ghz=(float(f_ghz[0]), float(f_ghz[-1])))


def _measured(limit: Limit, finding: Finding | None, observed: Observed, span_ghz: float) -> MeasuredLimit:
    """A limit that the sweep covers only in part can fail on that part, but cannot pass."""
    swept = _covers(observed.data, limit, span_ghz)
    at_least = False
    status = Status.NOT_MEASURED
    if finding:
        if limit.quantity == Quantity.REJECTION:
            at_least = finding.worst > observed.floor_db(limit.judged_ghz, limit.path)
        if finding.margin < 0 and not at_least:
            status = Status.FAILED
        elif finding.margin >= 0 and swept:
            status = Status.PASSED
    return MeasuredLimit(limit.quantity, *limit.stated_ghz, status, finding, at_least, swept)


def measured_limits(requirements: Requirements, observed: Observed, span_ghz: float) -> tuple[MeasuredLimit, ...]:
    """`span_ghz` is that of the passbands, which sets how finely the response must be swept."""
    shown = {}
    for limit in requirements.limits:
        in_part = _shown_of(limit, observed, span_ghz)
        if in_part:
            shown[limit] = in_part
    findings = judge(requirements.only(shown.values()), observed) if shown else ()
    finding_of = dict(zip(shown, findings, strict=True))
    return tuple(_measured(limit, finding_of.get(limit), observed, span_ghz) for limit in requirements.limits)
