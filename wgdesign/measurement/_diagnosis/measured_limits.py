"""The limits that a part on the bench must meet, and how much of each a sweep really shows.

Without loss, both ports reflect alike. Loss moves each reflection by d = alpha |dS11/df| / |d ln S21 / df|, where alpha
is the insertion loss in nepers, and it may move one towards zero and the other away. So |S22| <= |S11| + 2 d.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from wgdesign._common.modes import NEAR_SWEEP_RANGE, SINGLE_MODE, seam_ghz
from wgdesign._common.sparameters import THROUGH, SignalPath
from wgdesign._common.units import DB_PER_NEPER, Array, Band, inside, loss_db, magnitude_of, two_digits_down
from wgdesign._design.judge.judge import at_each_end, judge
from wgdesign._design.judge.requirements import (
    Asked,
    Finding,
    Limit,
    Quantity,
    Requirements,
    crowded_at_the_ends,
    subject_of,
)
from wgdesign._layout.part import Part
from wgdesign._spec.bands import Bands
from wgdesign._spec.derived import channels_of
from wgdesign._spec.model import Spec, bands_of
from wgdesign.measurement._diagnosis.observed import Observed
from wgdesign.measurement._sweeps.standards import FLANGE_REFLECTION
from wgdesign.measurement._sweeps.sweep import Measurement, has_reflection, shows
from wgdesign.solver._response import Scattering

_ROUNDING = 1e-7  # relative, of a frequency in a file

# The numbers below are tuned, and benchmarks/blind_bench.py measures their effect.
_SKIRT_SLACK = 0.02  # of a skirt's width: its far end is our choice, not the user's
_GAPS_PER_BAND = 3  # the widest gap between points is one of this many in the band,
_GAPS_PER_SPAN = 30  # or one of this many in the passbands' span, if that is more

# A spurious passband comes through the same irises as the wanted one, and so is about as wide, or wider.
_POINTS_PER_SPURIOUS_BAND = 4
_FINEST_STEP, _COARSEST_STEP = 0.001, 0.005  # of the frequency: 401 and 81 points across a guide's band
_STEP_ABOVE_THE_SINGLE_MODE = 0.0005  # there, lone resonances are narrower still, and no model shows them
_USUAL_STEPS = 2  # a gap wider than this many of its band's usual steps is a hole, and no sign of too few points

_POINTS = 401

_BELOW_PREDICTION_DB = 0.5
_SOUND_LOSS_FACTOR, _SOUND_LOSS_DB = 2, 1  # no sound part loses more than factor * the drawn loss + this
_USUAL_REFLECTION = 0.2  # in a passband: a return loss of 14 dB
_NOISE_PER_FLOOR = 0.5  # only the noise that is in phase with a signal adds to it: this is three sigmas of that
_UNCERTAINTY_PER_FLOOR = 0.3  # two sigmas, since the worst of many noisy points seldom reads too well
_FITTED_SHARE = 0.4  # of that uncertainty, what is left in the fitted part's rejection: tuned on radar_notch


class Coverage(NamedTuple):
    """Whether a sweep covers a band. `needed_step_mhz` is given if it does, but in steps that are too long."""

    is_whole: bool
    needed_step_mhz: float | None = None


def _longest_step_ghz(limit: Limit, bands: Bands) -> float:
    low, high = limit.stated_ghz
    bands = bands.of(limit.channel)
    step_ghz = max((high - low) / _GAPS_PER_BAND, bands.span_ghz / _GAPS_PER_SPAN)
    if not limit.quantity.is_attenuation:
        return step_ghz
    if limit.is_overmoded:
        return _STEP_ABOVE_THE_SINGLE_MODE * high
    step_ghz = min(step_ghz, _COARSEST_STEP * high)
    if limit.level is None:  # a skirt lies among the resonances, where the fitted model shows what the points do not
        return step_ghz
    return min(step_ghz, max(bands.narrowest_ghz / _POINTS_PER_SPURIOUS_BAND, _FINEST_STEP * high))


def coverage(f_ghz: Array, limit: Limit, bands: Bands, scale: float = 1.0) -> Coverage:
    """How a sweep covers a limit. `f_ghz` is `scale` times the analyser's, a shift which spoils no coverage."""
    low, high = limit.stated_ghz
    slack_ghz = _SKIRT_SLACK * (high - low) if limit.level is None else _ROUNDING * high
    shift_ghz = abs(scale - 1) * high
    if f_ghz[0] > low + slack_ghz + shift_ghz or f_ghz[-1] < high - slack_ghz - shift_ghz:
        return Coverage(is_whole=False)
    inner_low = low + _ROUNDING * low + shift_ghz
    inner_high = high - _ROUNDING * high - shift_ghz
    steps_ghz = np.diff(f_ghz)[(f_ghz[1:] > inner_low) & (f_ghz[:-1] < inner_high)]
    longest_ghz = _longest_step_ghz(limit, bands)
    if steps_ghz.max(initial=0) <= longest_ghz + _ROUNDING * high + abs(scale - 1) * longest_ghz:
        return Coverage(is_whole=True)
    has_a_hole = steps_ghz.max() > _USUAL_STEPS * np.median(steps_ghz)
    return Coverage(is_whole=False, needed_step_mhz=None if has_a_hole else two_digits_down(1e3 * longest_ghz))


def least_return_loss_db(limit: Limit, observed: Observed, model: Scattering) -> float:
    f_ghz = crowded_at_the_ends(limit.judged_ghz, _POINTS)
    s = model.s(f_ghz)
    change = model.s(f_ghz * (1 + 1e-6)) - s  # relative, of frequency: far less than any resonance's width
    passing = limit.path.transmission(s)
    absorbed_neper = -np.log(np.abs(passing) ** 2 + limit.path.worse_reflection(s) ** 2) / 2
    moved = absorbed_neper * limit.path.worse_reflection(change) / np.abs(limit.path.transmission(change) / passing)
    return float(loss_db(limit.path.worse_reflection(observed.s(f_ghz)) + 2 * moved).min())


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
        swept: Whether the sweep covers the whole band, with points enough.
        modelled: Whether the return loss at one port is the fitted model's, since only the other was measured.
        cause: Why it is not measured, where that is neither noise nor a sweep that stops short.
        as_vswr: Whether the spec states this return loss as a VSWR.
        channel, from_port: Whose limit it is in a diplexer, and where the wave goes in, as in a finding.
        is_subband: Whether the band is a `[[subband]]`.
    """

    quantity: Quantity
    low_ghz: float
    high_ghz: float
    status: Status
    finding: Finding | None
    at_least: bool = False
    swept: bool = True
    modelled: bool = False
    cause: str = ""
    as_vswr: bool = False
    channel: int | None = None
    from_port: int = 1
    is_subband: bool = False

    @property
    def reason(self) -> str | None:
        """Why it is no pass."""
        over = "over" if self.quantity == Quantity.ISOLATION else "from"
        band = f"{subject_of(self)} {over} {self.low_ghz:.5g} to {self.high_ghz:.5g} GHz"
        if self.finding and self.status == Status.FAILED:
            return self.finding.shortfall
        if self.cause:
            return f"{band} {self.cause}"
        if self.finding and self.at_least and self.finding.margin < 0:
            rounded_down_db = math.floor(10 * self.finding.worst) / 10
            return (
                f"{band} is at least {rounded_down_db:.1f} dB, but noise hides whether it is "
                f"{self.finding.required:.4g}; narrow the IF bandwidth"
            )
        return None if self.status == Status.PASSED else f"{band} was not measured, or only in part"


def _implied_loss_limit(return_loss: Limit, part: Part) -> Limit:
    s = part.response.s(crowded_at_the_ends(return_loss.judged_ghz, points=101))
    drawn_db = float(loss_db(return_loss.path.transmission(s)).max())
    level_db = round(_SOUND_LOSS_FACTOR * drawn_db + _SOUND_LOSS_DB, 1)
    return return_loss._replace(quantity=Quantity.INSERTION_LOSS, level=level_db, as_vswr=False)


def bench_requirements(requirements: Requirements, part: Part) -> Requirements:
    """A design's requirements of the real part, as they apply to a sweep of it at 20 C.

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
    if all(limit.is_subband for limit in requirements.of(Quantity.INSERTION_LOSS)):
        limits += [_implied_loss_limit(limit, part) for limit in requirements.passbands]
    return replace(requirements, limits=tuple(limits), skirts=replace(requirements.skirts, eased=eased))


def _path_of(asked: Asked) -> SignalPath:
    return SignalPath(asked.from_port - 1, asked.channel or THROUGH.load)


def is_on_its_ports(data: Measurement, asked: Asked) -> bool:
    """Whether a sweep is between the two ports that a limit is about."""
    return shows(data, _path_of(asked))


def other_ports_remarks(data: Measurement, limits: Sequence[MeasuredLimit]) -> Iterator[str]:
    """One sentence for all the limits that are between other ports than the sweep's."""
    unseen = [limit for limit in limits if not is_on_its_ports(data, limit)]
    channels = {limit.channel for limit in unseen if limit.from_port == 1}
    subjects = [f"channel {channel}" for channel in channels]
    if any(limit.from_port != 1 for limit in unseen):
        subjects.append("the isolation between ports 2 and 3")
    if subjects:
        yield f"{' and '.join(subjects)} {'were' if len(subjects) > 1 else 'was'} not measured"


def _has_trace(observed: Observed, limit: Limit) -> bool:
    if not shows(observed.data, limit.path):
        return False
    if limit.quantity == Quantity.RETURN_LOSS:
        return any(has_reflection(observed.data, port) for port in limit.path)
    if limit.quantity == Quantity.DELAY_VARIATION:
        return observed.data.has_phase and observed.fitted is not None
    return True


def _shown_of(limit: Limit, observed: Observed, bands: Bands) -> Limit | None:
    """The limit over as much of its band as the sweep shows."""
    if not _has_trace(observed, limit):
        return None
    if coverage(observed.data.f_ghz, limit, bands, observed.bench.scale).is_whole:
        return limit
    f_ghz = observed.data.f_ghz[inside(observed.data.f_ghz, limit.judged_ghz)]
    if len(f_ghz) <= 1:
        return None
    return limit._replace(judged_ghz=(float(f_ghz[0]), float(f_ghz[-1])))


def _is_within_doubt(finding: Finding, observed: Observed) -> bool:
    """Whether a mismatch at the ports could carry the part's own figure to the other side of its limit."""
    doubt = observed.doubt
    if not doubt:
        return False
    if finding.quantity == Quantity.RETURN_LOSS:
        return abs(magnitude_of(finding.worst) - magnitude_of(finding.required)) < doubt
    if finding.quantity.is_attenuation:  # waves bounce between the mismatch and a part that reflects them all
        return abs(finding.margin) < DB_PER_NEPER * doubt
    reflected_db = DB_PER_NEPER * doubt * (_USUAL_REFLECTION + doubt / 2)
    if finding.quantity == Quantity.RIPPLE:  # both its most loss and its least may be that far out
        return abs(finding.margin) < 2 * reflected_db
    if finding.quantity == Quantity.INSERTION_LOSS:
        in_adapters_db = observed.fitted.line_loss_db if observed.fitted else 0
        return -reflected_db - in_adapters_db < finding.margin < reflected_db
    return True  # a mismatch ripples the delay by an amount that depends on how far off it is


def _less_a_flange(finding: Finding, data: Measurement) -> Finding:
    """A return loss that rests on standards, with the margin that is left if one joint was out of line."""
    if not (data.by_standards and finding.quantity == Quantity.RETURN_LOSS):
        return finding
    return replace(finding, margin=float(loss_db(magnitude_of(finding.worst) + FLANGE_REFLECTION)) - finding.required)


def _noise_uncertainty_db(finding: Finding, floor_db: float) -> float:
    """The most that noise is likely to add to a measured attenuation, by cancelling some of the transmission."""
    most_passing = magnitude_of(finding.worst) + _UNCERTAINTY_PER_FLOOR * magnitude_of(floor_db)
    return finding.worst - float(loss_db(most_passing))


def less_its_uncertainty(finding: Finding, observed: Observed) -> Finding:
    """A finding with its margin reduced by the measurement's uncertainty, from noise or from the standards."""
    if not finding.quantity.is_attenuation:
        return _less_a_flange(finding, observed.data)
    floor_db = observed.floor_db((finding.low_ghz, finding.high_ghz), _path_of(finding))
    if finding.required > floor_db:  # no margin would prove it
        return finding
    return replace(finding, margin=finding.margin - _FITTED_SHARE * _noise_uncertainty_db(finding, floor_db))


def _may_pass_by_noise(finding: Finding, floor_db: float, alone: Requirements, observed: Observed) -> bool:
    """Whether the sweep leaves an attenuation in doubt, and the fitted part does too. `alone` is that one limit."""
    uncertainty_db = _noise_uncertainty_db(finding, floor_db)
    if finding.margin >= uncertainty_db:
        return False
    if observed.fitted is None:
        return True
    (modelled,) = findings_in_service(alone, observed.as_modelled())
    return modelled.margin < _FITTED_SHARE * uncertainty_db


def _may_fail_by_noise(finding: Finding, floor_db: float, doubt: float) -> bool:
    """Whether a rejection misses its limit by no more than the noise, and any mismatch, can add to what passes."""
    noise = _NOISE_PER_FLOOR * magnitude_of(floor_db)
    least_passing = magnitude_of(finding.worst) * (1 - doubt) - noise
    return finding.margin < 0 and least_passing < magnitude_of(finding.required)


def _other_port_passes(limit: Limit, finding: Finding, observed: Observed) -> bool:
    """Whether the port that was not measured passes too. With phase, `finding` includes the model's figure for it."""
    if observed.fitted is None:
        return False
    return observed.data.has_phase or least_return_loss_db(limit, observed, observed.fitted.built) >= finding.required


def _as_covered(limit: Limit, finding: Finding | None, observed: Observed, bands: Bands) -> MeasuredLimit:
    """A limit that is not judged yet, with only whether the sweep's points could show it."""
    covered = coverage(observed.data.f_ghz, limit, bands, observed.bench.scale)
    lacks_phase = limit.quantity == Quantity.DELAY_VARIATION and not observed.data.has_phase
    if not shows(observed.data, limit.path):
        covered = Coverage(is_whole=False)
    swept = covered.is_whole and not lacks_phase
    cause = f"has too few points; sweep in steps of {covered.needed_step_mhz:g} MHz" if covered.needed_step_mhz else ""
    return MeasuredLimit(
        limit.quantity,
        *limit.stated_ghz,
        Status.NOT_MEASURED,
        finding,
        swept=swept,
        cause=cause,
        as_vswr=limit.as_vswr,
        channel=limit.channel,
        from_port=limit.from_port,
        is_subband=limit.is_subband,
    )


def _measured(alone: Requirements, finding: Finding | None, observed: Observed, bands: Bands) -> MeasuredLimit:
    """One limit. If the sweep shows it only in part, it can fail on that part, but cannot pass."""
    (limit,) = alone.limits
    unproven = _as_covered(limit, finding, observed, bands)
    if finding is None:
        return unproven
    is_in_doubt = _is_within_doubt(finding, observed)
    if limit.quantity.is_attenuation:
        floor_db = observed.floor_db(limit.judged_ghz, limit.path)
        fails_by_noise = not is_in_doubt and _may_fail_by_noise(finding, floor_db, observed.doubt)
        unproven = replace(unproven, at_least=finding.worst > floor_db or fails_by_noise)
    if is_in_doubt:
        return replace(unproven, cause="cannot be judged through the port mismatch")

    has_both_ports = all(has_reflection(observed.data, port) for port in limit.path)
    lacks_a_port = limit.quantity == Quantity.RETURN_LOSS and not has_both_ports
    unproven = replace(unproven, modelled=lacks_a_port and observed.fitted is not None)
    if finding.margin < 0:
        return unproven if unproven.at_least else replace(unproven, status=Status.FAILED, cause="")
    if lacks_a_port and not _other_port_passes(limit, finding, observed):
        return replace(unproven, modelled=False, cause="was measured at one port only, and the other may be worse")
    if observed.gives_out_power:
        return replace(unproven, cause="cannot be judged: more power comes out than goes in, so check the calibration")
    if _less_a_flange(finding, observed.data).margin < 0:
        return replace(unproven, cause="passes by less than one flange joint of the standards may reflect")
    if limit.quantity.is_attenuation and _may_pass_by_noise(finding, floor_db, alone, observed):
        return replace(unproven, cause="passes by less than the analyser's noise; narrow the IF bandwidth")
    return replace(unproven, status=Status.PASSED) if unproven.swept else unproven


def findings_in_service(requirements: Requirements, observed: Observed) -> list[Finding]:
    """Hot or cold walls change return loss and rejection a little, by as much as they do in the fitted part.

    Loss and ripple need no model for that, as `Checks` scales what was measured.
    """
    resonances_ghz = observed.natural_frequencies_ghz()
    findings = list(judge(requirements, observed, resonances_ghz))
    floors = [place for place, limit in enumerate(requirements.limits) if limit.quantity.is_floor]
    ends = observed.in_service()
    if not (floors and ends and requirements.heat):
        return findings
    limits_by_end = zip(*(at_each_end(requirements.limits[place], requirements.heat) for place in floors), strict=True)
    by_end = [
        judge(requirements.only(limits), end, resonances_ghz) for limits, end in zip(limits_by_end, ends, strict=True)
    ]
    for place, cold, hot in zip(floors, *by_end, strict=True):
        findings[place] = cold if cold.margin < hot.margin else hot
    return findings


def measured_limits(requirements: Requirements, observed: Observed, bands: Bands) -> tuple[MeasuredLimit, ...]:
    shown = {}
    for limit in requirements.limits:
        in_part = _shown_of(limit, observed, bands)
        if in_part:
            shown[limit] = in_part
    findings = findings_in_service(requirements.only(shown.values()), observed) if shown else ()
    finding_of = dict(zip(shown, findings, strict=True))
    return tuple(
        _measured(requirements.only([limit]), finding_of.get(limit), observed, bands) for limit in requirements.limits
    )


def modelled_port_remarks(limits: Sequence[MeasuredLimit]) -> Iterator[str]:
    if any(limit.modelled for limit in limits):
        yield "only one port's reflection was measured, so the other's return loss is judged by the fitted model"


_WORST_FIRST = (Status.FAILED, Status.NOT_MEASURED, Status.PASSED)


def _cut_to(limit: Limit, range_ghz: Band) -> Limit:
    """A stopband cut to a range, so that a sweep need cover only that much of it."""
    if limit.quantity != Quantity.REJECTION:
        return limit
    low, high = limit.stated_ghz
    bottom, top = range_ghz
    return limit._replace(stated_ghz=(min(max(low, bottom), top), max(min(high, top), bottom)))


def _as_stated(measured: MeasuredLimit, limit: Limit) -> MeasuredLimit:
    low_ghz, high_ghz = limit.stated_ghz
    finding = replace(measured.finding, low_ghz=low_ghz, high_ghz=high_ghz) if measured.finding else None
    return replace(measured, low_ghz=low_ghz, high_ghz=high_ghz, finding=finding)


def _pieces(spec: Spec, requirements: Requirements, observed: Observed, range_ghz: Band) -> list[MeasuredLimit]:
    cut = requirements.only(_cut_to(limit, range_ghz) for limit in requirements.limits)
    measured = measured_limits(cut, observed, bands_of(spec))
    return [_as_stated(own, limit) for own, limit in zip(measured, requirements.limits, strict=True)]


def _within(spec: Spec, requirements: Requirements, observed: Observed) -> Iterator[MeasuredLimit]:
    """Nothing travels below cut-off, so a stopband is covered from just above that, or needs no sweep at all."""
    a_mm = spec.hardware.guide.a_mm
    range_ghz = (NEAR_SWEEP_RANGE.bottom_ghz(a_mm), seam_ghz(a_mm) if requirements.overmoded else float("inf"))
    for measured in _pieces(spec, requirements, observed, range_ghz):
        is_cut_off = measured.high_ghz <= SINGLE_MODE.bottom_ghz(a_mm)
        yield replace(measured, status=Status.PASSED, finding=None, swept=True, cause="") if is_cut_off else measured


def _above(spec: Spec, requirements: Requirements, observed: Observed) -> list[MeasuredLimit]:
    """The limits above the single mode, from the sweep's magnitudes alone."""
    whole = observed.bench.whole or observed.data
    magnitudes = replace(observed, data=whole, fitted=None, retuned=None)
    range_ghz = (seam_ghz(spec.hardware.guide.a_mm), float("inf"))
    return _pieces(spec, requirements.only(requirements.overmoded), magnitudes, range_ghz)


def _worse(first: MeasuredLimit, second: MeasuredLimit) -> MeasuredLimit:

    def badness(piece: MeasuredLimit) -> tuple[int, float]:
        return _WORST_FIRST.index(piece.status), piece.finding.margin if piece.finding else float("inf")

    return replace(min(first, second, key=badness), swept=first.swept and second.swept)


def every_measured_limit(spec: Spec, requirements: Requirements, observed: Observed) -> tuple[MeasuredLimit, ...]:
    """Each of `requirements.limits` as measured, and then each stopband that is wholly above the single mode."""
    requirements = observed.bench.allowed_for(requirements)
    limits = list(_within(spec, requirements, observed))
    if not requirements.overmoded:
        return tuple(limits)
    places = {(limit.stated_ghz, limit.level, limit.path): place for place, limit in enumerate(requirements.limits)}
    for limit, above in zip(requirements.overmoded, _above(spec, requirements, observed), strict=True):
        place = places.get((limit.stated_ghz, limit.level, limit.path))
        if place is None:
            limits.append(above)
        else:
            limits[place] = _worse(limits[place], above)
    return tuple(limits)


def unseen_remarks(spec: Spec, limits: Sequence[MeasuredLimit]) -> Iterator[str]:
    """What no sweep between two ports shows, even one that passes."""
    te20_ghz = SINGLE_MODE.top_ghz(spec.hardware.guide.a_mm)
    if any(limit.high_ghz > te20_ghz and limit.status == Status.PASSED for limit in limits):
        yield (
            f"above {te20_ghz:.2f} GHz a pass is of the one mode that the analyser's transitions receive, at its own "
            "points; power that leaves in other modes, or in a narrower peak, is not measured"
        )
    has_power = any(channel.power_w for channel in channels_of(spec))
    asked = {"length": spec.max_length_mm, "width": spec.max_width_mm, "ports' places": spec.port, "power": has_power}
    ratings = [name for name, value in asked.items() if value]
    if ratings:
        yield f"a sweep cannot show the {' or the '.join(ratings)}, so this verdict is on the response alone"
