"""What a round of tuning gives: where the part stands by its sweep and its screws, and what the last round adds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wgdesign._common.display import views
from wgdesign._common.modes import seam_ghz
from wgdesign._common.text import counted
from wgdesign._common.units import Array, rms
from wgdesign._design.judge.judge import judge
from wgdesign._design.judge.requirements import Finding, Requirements, identity_of, least_headroom_db
from wgdesign._design.machining.nearby import NearbyResponse
from wgdesign._layout.layout import Dimension, Kind, TuningScrew, by_name
from wgdesign._layout.part import Part
from wgdesign.measurement._diagnosis.bench_condition import BenchCondition
from wgdesign.measurement._diagnosis.fitters import shop_sigma_mm
from wgdesign.measurement._diagnosis.measured_limits import (
    MeasuredLimit,
    Status,
    findings_in_service,
    less_its_uncertainty,
)
from wgdesign.measurement._diagnosis.observed import Observed
from wgdesign.measurement._diagnosis.part_model import PartFit
from wgdesign.measurement._sweeps.sweep import Measurement, measured_paths, only_channel, shows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The numbers below are tuned, and benchmarks/blind_bench.py measures their effect.
_WORTH_A_TURN_DB = 1.0

_SAME_IRISES = 0.5  # of the shop's sigma: two sweeps of one part agree better than this, and two parts do not
_CLEARLY_NEARER = 0.5
# Either way. A hand is good to a tenth; more than double, or under half, is a slip and no property of the part.
_LEAST_GAIN, _MOST_GAIN = 1.2, 2.0
_ALIKE = 0.35  # what a gain leaves unexplained of the moves that were seen, if all the screws shared it
_PLAIN_TURNS = 0.5  # a sweep shows a move of this much beyond doubt
_HARDLY_MOVED = 0.3  # of the move that was advised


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

    def plot(self, ax: Axes | None = None, **line_style: Any) -> Axes:
        """Plot the sweep, and dotted the one to expect after the moves. The arguments are those of `Design.plot`."""
        return views().plot_tuning(self, ax, line_style)

    def __repr__(self) -> str:
        moves = sum(map(bool, self.screw_moves_mm.values()))
        return f"<Tuning {self.measurement.name[:60]!r}: {self.state}, {counted(moves, 'screw')} to turn>"

    def _repr_html_(self) -> str:
        return views().tuning_html(self)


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
            wanted = self.requirements.only(self.requirements.limits[number] for number in numbers)
            modelled = findings_in_service(wanted, self.observed.as_modelled().with_model(model))
            for number, finding in zip(numbers, modelled, strict=True):
                chosen[number] = finding
        return list(filter(None, chosen))

    def _now(self, without_leak: bool = False) -> list[Finding]:
        """The findings now. One channel's sweep gets the model's isolation, which the screws must heed."""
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
        """The stopbands that fail above the single mode. No screw is set for those, so they will go on failing."""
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
        now = [less_its_uncertainty(finding, self.observed) for finding in self._now(without_leak=self.leaks)]
        after = [less_its_uncertainty(finding, self.observed) for finding in expected]
        now_db = _least_margin_db(now)
        if self.leaks and max(now_db, self._now_db) >= 0:
            return False  # a margin that the screws could add would be lost in the leak
        adds_much = now_db < _WORTH_A_TURN_DB and _least_margin_db(after) >= now_db + _WORTH_A_TURN_DB
        return adds_much or _misses(after) < _misses(now)

    def state(self, expected: Sequence[Finding], has_moves: bool) -> State:
        """The part's state, given the findings that are `expected` once any moves are made."""
        if self._now_db >= 0 and all(limit.status != Status.NOT_MEASURED for limit in self.limits):
            return State.DONE
        if self._now_db >= 0 and not has_moves:
            return State.INCOMPLETE
        if _least_margin_db(expected) < 0:
            return State.OUT_OF_REACH
        return State.TURN if has_moves else State.INCOMPLETE


class LastRound(NamedTuple):
    """The errors that the last sweep showed as the part was connected, and the moves that were advised for it."""

    fitted_errors_mm: dict[str, float]
    screw_moves_mm: dict[str, float]
    backwards: bool

    @classmethod
    def of(cls, advice: Tuning) -> LastRound:
        return cls(dict(advice.fitted_errors_mm), dict(advice.screw_moves_mm), advice.backwards)


def _advised(part: Part, last: LastRound) -> list[TuningScrew]:
    """All the screws, or those of the one channel that was swept."""
    return [screw for screw in part.layout.screws if screw.name in last.screw_moves_mm]


def _is_same_part(part: Part, last: LastRound, changes_mm: Mapping[Dimension, float]) -> bool:
    """Whether two sweeps are of one part, going by its irises' widths, which no screw changes."""
    channels = {screw.depth.channel for screw in _advised(part, last)}
    irises_mm = [
        change_mm
        for dimension, change_mm in changes_mm.items()
        if dimension.sets_coupling and dimension.kind == Kind.WIDTH and dimension.channel in channels
    ]
    return rms(irises_mm) <= _SAME_IRISES * shop_sigma_mm(part.hardware)


def _seen_moves_mm(part: Part, last: LastRound, errors_mm: Mapping[Dimension, float]) -> Array | None:
    """How far each screw seems to have moved; None unless the two sweeps are plainly of one part."""
    has_same_dimensions = set(by_name(errors_mm)) == set(last.fitted_errors_mm)
    if not (_advised(part, last) and has_same_dimensions):
        return None
    changes_mm = {dimension: now_mm - last.fitted_errors_mm[dimension.name] for dimension, now_mm in errors_mm.items()}
    if not _is_same_part(part, last, changes_mm):
        return None
    return np.array([changes_mm[screw.depth] for screw in _advised(part, last)])


def screw_gain(part: Part, last: LastRound, errors_mm: Mapping[Dimension, float]) -> float:
    """What the last moves did, over what was meant; 1 unless that is plain.

    A sweep cannot tell a small cavity from a shallow screw. The screw is then deeper than it seems, where each turn
    does more, and moves that ignored this would swing to and fro. In a large cavity they would fall short every time.
    """
    seen_mm = _seen_moves_mm(part, last, errors_mm)
    if seen_mm is None or last.backwards or not any(last.screw_moves_mm.values()):
        return 1.0
    advised_mm = np.array([last.screw_moves_mm[screw.name] for screw in _advised(part, last)])
    gain = float(seen_mm @ advised_mm / (advised_mm @ advised_mm))
    is_shared = rms(seen_mm - gain * advised_mm) < _ALIKE * rms(seen_mm)
    is_plain = _LEAST_GAIN < gain < _MOST_GAIN or 1 / _MOST_GAIN < gain < 1 / _LEAST_GAIN
    return gain if is_shared and is_plain else 1.0


def flush_screws(part: Part, last: LastRound, errors_mm: Mapping[Dimension, float]) -> tuple[Dimension, ...]:
    """The screws that were to come out and did not, though the others moved.

    A sweep cannot tell a large cavity from a deep screw, so a screw that is already flush may still seem deep.
    """
    seen_mm = _seen_moves_mm(part, last, errors_mm)
    if seen_mm is None or last.backwards:
        return ()
    screws = _advised(part, last)
    advised_mm = np.array([last.screw_moves_mm[screw.name] for screw in screws])
    plain_move_mm = _PLAIN_TURNS * np.array([screw.thread.pitch_mm for screw in screws])
    has_stayed = (advised_mm < -plain_move_mm) & (seen_mm > _HARDLY_MOVED * advised_mm)
    others_mm = advised_mm[~has_stayed]
    if seen_mm[~has_stayed] @ others_mm <= _HARDLY_MOVED * others_mm @ others_mm:
        return ()
    return tuple(screw.depth for screw, stayed in zip(screws, has_stayed, strict=True) if stayed)


def was_backwards(part: Part, last: LastRound, errors_mm: Mapping[Dimension, float]) -> bool:
    """Whether the mirror twins of the screws have moved. False unless the two sweeps are plainly of one part."""
    seen_mm = _seen_moves_mm(part, last, errors_mm)
    if seen_mm is None:
        return False
    screws = [screw.depth for screw in _advised(part, last)]
    advised_mm = np.array([last.screw_moves_mm[screw.name] for screw in screws])
    mirrored_mm = np.array([last.screw_moves_mm.get(screw.twin_in(part.plan).name, 0.0) for screw in screws])
    miss_if_forward = np.linalg.norm(seen_mm - advised_mm)
    miss_if_backward = np.linalg.norm(seen_mm - mirrored_mm)
    whole_move = np.linalg.norm(advised_mm)
    if miss_if_backward < _CLEARLY_NEARER * min(miss_if_forward, whole_move):
        return True
    if miss_if_forward < _CLEARLY_NEARER * min(miss_if_backward, whole_move):
        return False
    return last.backwards
