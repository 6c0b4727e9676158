"""What one round of tuning gives, and where the part stands by its sweep and by the best setting of its screws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

import numpy as np

from wgdesign._common.modes import seam_ghz
from wgdesign._design.judge.finding import Finding, identity_of, least_headroom_db
from wgdesign._design.judge.judge import judge
from wgdesign._design.judge.requirements import Requirements
from wgdesign._design.machining.nearby import NearbyResponse
from wgdesign.measurement._diagnosis.bench_condition import BenchCondition
from wgdesign.measurement._diagnosis.measured_limits import MeasuredLimit, Status, findings_in_service, less_a_flange
from wgdesign.measurement._diagnosis.observed import Observed
from wgdesign.measurement._diagnosis.part_model import PartFit
from wgdesign.measurement._sweeps.measurement import Measurement, measured_paths, only_channel, shows

_WORTH_A_TURN_DB = 1.0


class State(StrEnum):
    """Where a part on the bench stands: "done", "turn", "incomplete", "out of reach" or "no fit"."""

    DONE = "done"
    TURN = "turn"
    INCOMPLETE = "incomplete"
    OUT_OF_REACH = "out of reach"
    NO_FIT = "no fit"


@dataclass(frozen=True, eq=False)
class Tuning:
    """What to do next with a part on the bench. Every mapping is by screw, with the largest effect first.

    Attributes:
        state: "done"; "turn"; "incomplete" when there is nothing to turn but the sweep does not show a limit; "out
            of reach" when no setting meets the spec; or "no fit" when the file is no sweep of this design.
        screw_moves_mm: From wherever each screw now is, inward positive.
        screw_turns: The same in turns, clockwise positive.
        limits: Each limit, with what the sweep shows of it.
        expected: Each limit as it should be after the moves.
        out_of_travel: The screws that would have to go past the end of their travel.
        blame: For a part that is out of reach, the dimension most at fault and its equivalent error in mm.
        backwards: Whether the part was taken to be connected with its port 2 on the analyser's port 1.
        notes: What the user should know.
        fitted_errors_mm: The error that the fit gives each dimension, as the part is connected. For a screw it is an
            equivalent depth, which includes its cavity's own error.
        measurement: The sweep, with its port lines removed, as the part would show it in the spec's medium at 20 C.
        expected_sweep: The sweep to expect after the moves; None without a fit.
        port_mismatch_suspected: Whether a mismatch at the ports explains the sweep better than the part's errors do.
            Any moves are then a best guess, and no part is called out of reach.
        bench: What the part was measured in, and what the analyser should read there.
        channel: The one channel of a diplexer that was swept; None if the whole part was. Only its screws have moves,
            and `expected` holds once the other channel is tuned too.
        leak_db: The attenuation of a path past the filter, where the sweep shows one. No screw is turned against it.
        adapters_may_hide_a_fault: Whether a pass is of calibration planes that were not shown to be the flanges.
    """

    state: State
    screw_moves_mm: Mapping[str, float]
    screw_turns: Mapping[str, float]
    limits: tuple[MeasuredLimit, ...]
    expected: tuple[Finding, ...]
    out_of_travel: tuple[str, ...]
    blame: tuple[str, float] | None
    backwards: bool
    notes: tuple[str, ...]
    fitted_errors_mm: Mapping[str, float] = field(repr=False)
    measurement: Measurement = field(repr=False)
    expected_sweep: Measurement | None = field(repr=False)
    port_mismatch_suspected: bool = False
    bench: BenchCondition | None = None
    channel: int | None = None
    leak_db: float | None = None
    adapters_may_hide_a_fault: bool = False

    @property
    def done(self) -> bool:
        """Whether the part meets its spec as it is."""
        return self.state == State.DONE


def without_moves(state: State, limits: tuple[MeasuredLimit, ...], notes: tuple[str, ...], data: Measurement) -> Tuning:
    return Tuning(
        state=state,
        screw_moves_mm={},
        screw_turns={},
        limits=limits,
        expected=(),
        out_of_travel=(),
        blame=None,
        backwards=False,
        notes=notes,
        fitted_errors_mm={},
        measurement=data,
        expected_sweep=None,
    )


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
