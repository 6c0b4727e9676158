"""Where a part stands: from the limits that its sweep shows, and those that a setting of its screws would reach."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wgdesign._bench.result import State
from wgdesign._common.modes import seam_ghz
from wgdesign._design.judge.finding import Finding, identity_of, least_headroom_db
from wgdesign._design.judge.judge import judge
from wgdesign._design.judge.requirements import Requirements
from wgdesign._design.machining.nearby import NearbyResponse
from wgdesign._diagnosis.measured_limits import MeasuredLimit, Status, findings_in_service, less_a_flange
from wgdesign._diagnosis.observed import Observed
from wgdesign._diagnosis.part_model import PartFit
from wgdesign._measurement.measurement import measured_paths, only_channel, shows

_WORTH_A_TURN_DB = 1.0


def is_hidden(limit: MeasuredLimit) -> bool:
    """Whether a rejection was swept in full, and only the analyser's noise keeps it from passing."""
    return limit.at_least and limit.swept and limit.finding is not None and limit.finding.margin < 0


def _least_margin_db(findings: Sequence[Finding]) -> float:
    """A sweep that shows no limit has no margin."""
    return least_headroom_db(findings) if findings else -np.inf


def _misses(findings: Sequence[Finding]) -> int:
    return sum(finding.margin < 0 for finding in findings)


@dataclass(frozen=True, eq=False)
class Outlook:
    """One sweep's `limits`, and what other settings of the fitted part's screws would make of them.

    `leaks` says that a path goes past the filter. The screws are then set for the rejection of the part alone.
    """

    requirements: Requirements
    observed: Observed
    fitted: PartFit
    limits: tuple[MeasuredLimit, ...]
    leaks: bool

    def _with_modelled_rejections(
        self, findings: Sequence[Finding | None], model: NearbyResponse, without_leak: bool
    ) -> list[Finding]:
        """The findings, with the model's rejection in place of each measured one that noise hides.

        With `without_leak`, every rejection is the model's, as the model has no leak.
        The limits beyond those of `requirements` lie above the single mode. With no model, only a failure is kept.
        """
        count = len(self.requirements.limits)
        chosen = [*findings[:count], *(limit.finding for limit in self.limits[count:] if limit.status == Status.FAILED)]
        numbers = [
            number
            for number, limit in enumerate(self.limits[:count])
            if is_hidden(limit) or (without_leak and limit.finding and limit.quantity.is_attenuation)
        ]
        if numbers:
            modelled = judge(self.requirements.only(self.requirements.limits[number] for number in numbers), model)
            for number, finding in zip(numbers, modelled, strict=True):
                chosen[number] = finding
        return list(filter(None, chosen))

    def _now(self, without_leak: bool = False) -> list[Finding]:
        """For one channel's sweep, with the model's isolation from the other's port, which the screws must heed."""
        data = self.observed.data
        model = self.fitted.built
        shown = self._with_modelled_rejections([limit.finding for limit in self.limits], model, without_leak)
        swept = {path.load for path in measured_paths(data)}
        unseen = [
            limit for limit in self.requirements.limits if limit.path.load in swept and not shows(data, limit.path)
        ]
        return [*shown, *judge(self.requirements.only(unseen), model)] if unseen else shown

    @cached_property
    def _now_db(self) -> float:
        return _least_margin_db(self._now())

    @cached_property
    def _failures_above_the_single_mode(self) -> dict[tuple[object, ...], Finding]:
        """No screw is set for a peak up there, so a stopband that fails there is expected to go on failing."""
        seam = seam_ghz(self.fitted.part.hardware.guide.a_mm) if self.requirements.overmoded else np.inf
        return {
            identity_of(limit): limit.finding
            for limit in self.limits
            if limit.finding and limit.status == Status.FAILED and limit.finding.worst_ghz > seam
        }

    def expected(self, setting: NearbyResponse, without_leak: bool = False) -> tuple[Finding, ...]:
        """Every limit with the screws at that setting; or one channel's, if the sweep is of only one."""
        observed = self.observed
        findings = findings_in_service(observed.bench.allowed_for(self.requirements), observed.with_model(setting))
        return tuple(
            self._failures_above_the_single_mode.get(identity_of(finding), finding)
            for finding in self._with_modelled_rejections(findings, setting, without_leak)
            if only_channel(observed.data) in (None, finding.channel)
        )

    def is_worth_turning_to(self, setting: NearbyResponse) -> bool:
        """The moves must spoil no limit that holds now. They must cure one, or add much to a margin that is thin."""
        expected = self.expected(setting)
        holding = {identity_of(limit) for limit in self.limits if limit.finding and limit.finding.margin >= 0}
        if any(finding.margin < 0 and identity_of(finding) in holding for finding in expected):
            return False
        if self.leaks:
            expected = self.expected(setting, without_leak=True)
        now = [less_a_flange(finding, self.observed.data) for finding in self._now(without_leak=self.leaks)]
        after = [less_a_flange(finding, self.observed.data) for finding in expected]
        now_db = _least_margin_db(now)
        if self.leaks and max(now_db, self._now_db) >= 0:
            return False  # a margin that the screws could add would be lost in the leak
        adds_much = now_db < _WORTH_A_TURN_DB and _least_margin_db(after) >= now_db + _WORTH_A_TURN_DB
        return adds_much or _misses(after) < _misses(now)

    def state(self, expected: Sequence[Finding], has_moves: bool) -> State:
        """`expected` is once any moves are made."""
        if self._now_db >= 0 and all(limit.status != Status.NOT_MEASURED for limit in self.limits):
            return State.DONE
        if self._now_db >= 0 and not has_moves:
            return State.INCOMPLETE
        if _least_margin_db(expected) < 0:
            return State.OUT_OF_REACH
        return State.TURN if has_moves else State.INCOMPLETE
