"""Stopbands that reach below cut-off or above the single mode, against a sweep. No fitted model goes there."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from wgdesign._common.modes import NEAR_SWEEP_RANGE, SINGLE_MODE, seam_ghz
from wgdesign._common.units import Band
from wgdesign._design.judge.requirements import Limit, Quantity, Requirements
from wgdesign._spec.derived import channels_of
from wgdesign._spec.model import Spec, bands_of
from wgdesign.measurement._diagnosis.measured_limits import MeasuredLimit, Status, measured_limits
from wgdesign.measurement._diagnosis.observed import Observed

_WORST_FIRST = (Status.FAILED, Status.NOT_MEASURED, Status.PASSED)


def _cut_to(limit: Limit, range_ghz: Band) -> Limit:
    """So that a sweep need cover only that much of it."""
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
    """From the sweep's magnitudes alone."""
    whole = observed.bench.whole or observed.data
    magnitudes = replace(observed, data=whole, fitted=None, retuned=None)
    range_ghz = (seam_ghz(spec.hardware.guide.a_mm), float("inf"))
    return _pieces(spec, requirements.only(requirements.overmoded), magnitudes, range_ghz)


def _worse(first: MeasuredLimit, second: MeasuredLimit) -> MeasuredLimit:
    """Of two pieces of one stopband."""

    def badness(piece: MeasuredLimit) -> tuple[int, float]:
        return _WORST_FIRST.index(piece.status), piece.finding.margin if piece.finding else float("inf")

    return replace(min(first, second, key=badness), swept=first.swept and second.swept)


def every_measured_limit(spec: Spec, requirements: Requirements, observed: Observed) -> tuple[MeasuredLimit, ...]:
    """One for each of `requirements.limits`, and then one for each stopband that is wholly above the single mode."""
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
    ratings = [name for name, value in (("length", spec.max_length_mm), ("power", has_power)) if value]
    if ratings:
        yield f"a sweep cannot show the {' or the '.join(ratings)}, so this verdict is on the response alone"
