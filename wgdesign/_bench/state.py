"""Where a part stands: from the limits that its sweep shows, and those that its best setting would reach."""

from collections.abc import Sequence

import numpy as np

from wgdesign._bench.result import State
from wgdesign._diagnosis.measured_limits import MeasuredLimit, Status
from wgdesign._measurement.measurement import Measurement, measured_paths, shows
from wgdesign._requirements.finding import Finding, identity_of, least_headroom_db
from wgdesign._requirements.judge import judge
from wgdesign._requirements.requirements import Requirements
from wgdesign._solver.response import Scattering

_WORTH_A_TURN_DB = 1.0


def is_hidden(limit: MeasuredLimit) -> bool:
    """Whether a rejection was swept in full, and only the analyser's noise keeps it from passing."""
    return limit.at_least and limit.swept and limit.finding is not None and limit.finding.margin < 0


def beneath_the_noise(
    limits: Sequence[MeasuredLimit], findings: Sequence[Finding | None], requirements: Requirements, model: Scattering
) -> tuple[Finding, ...]:
    """The findings, with the model's own in place of each rejection that noise hides.

    The limits beyond those of `requirements` lie above the single mode. There is no model, so only a failure is kept.
    """
    count = len(requirements.limits)
    hidden = [number for number, limit in enumerate(limits[:count]) if is_hidden(limit)]
    chosen = [*findings[:count], *(limit.finding for limit in limits[count:] if limit.status == Status.FAILED)]
    if hidden:
        modelled = judge(requirements.only(requirements.limits[number] for number in hidden), model)
        for number, finding in zip(hidden, modelled, strict=True):
            chosen[number] = finding
    return tuple(filter(None, chosen))


def with_unmodelled_failures(
    limits: Sequence[MeasuredLimit], expected: Sequence[Finding], seam_ghz: float
) -> tuple[Finding, ...]:
    """No screw is set for a peak above the single mode, so a stopband that fails there is expected to go on failing."""
    failures = {
        identity_of(limit): limit.finding
        for limit in limits
        if limit.finding and limit.status == Status.FAILED and limit.finding.worst_ghz > seam_ghz
    }
    return tuple(failures.get(identity_of(finding), finding) for finding in expected)


def of_channel(findings: Sequence[Finding], channel: int | None) -> tuple[Finding, ...]:
    """All of them, unless the sweep is of one channel."""
    return tuple(finding for finding in findings if channel in (None, finding.channel))


def between_other_ports(data: Measurement, requirements: Requirements, model: Scattering) -> tuple[Finding, ...]:
    """The model's isolation of a swept channel from the other's port, if not measured. The screws must heed it."""
    swept = {path.load for path in measured_paths(data)}
    unseen = [limit for limit in requirements.limits if limit.path.load in swept and not shows(data, limit.path)]
    return judge(requirements.only(unseen), model) if unseen else ()


def least_margin_db(findings: Sequence[Finding]) -> float:
    """A sweep that shows no limit has no margin."""
    return least_headroom_db(findings) if findings else -np.inf


def is_worth_turning(now_db: float, best_db: float) -> bool:
    """A part that passes is left alone, unless its margin is thin and the screws can add much to it."""
    if now_db < 0:
        return True
    return now_db < _WORTH_A_TURN_DB and best_db >= now_db + _WORTH_A_TURN_DB


def state_of(limits: Sequence[MeasuredLimit], now_db: float, best_db: float) -> State:
    """`now_db` is the least margin in the sweep, and `best_db` is the least at the best setting of the screws."""
    shows_every_limit = all(limit.status != Status.NOT_MEASURED for limit in limits)
    if now_db >= 0 and shows_every_limit:
        return State.DONE
    if not is_worth_turning(now_db, best_db):
        return State.INCOMPLETE
    if best_db >= 0:
        return State.TURN
    return State.OUT_OF_REACH
