"""Which screw to turn, and how far: the part is fitted to the sweep, and the fitted part's screws are set."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from wgdesign._common.files import PathLike
from wgdesign._common.messages import InputError
from wgdesign._design.judge.requirements import Requirements
from wgdesign._design.judge.rules import real_requirements_of
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._design.store.reading import as_design
from wgdesign._layout.layout import Dimension, by_name, length_of
from wgdesign._layout.part import Part
from wgdesign._processes import one_thread
from wgdesign.measurement._diagnosis import adapters, measured_limits
from wgdesign.measurement._diagnosis.adapters import Mismatch
from wgdesign.measurement._diagnosis.bench_condition import Moved, StatedCondition, as_drawn, sweep_for
from wgdesign.measurement._diagnosis.fitters import diagnosing_fitter, tuning_fitter
from wgdesign.measurement._diagnosis.measured_limits import MeasuredLimit, Status
from wgdesign.measurement._diagnosis.observed import Observed, OnTheBench, bench_remarks, leak_db, usable
from wgdesign.measurement._diagnosis.part_fit import PartFitter
from wgdesign.measurement._diagnosis.part_model import PartFit
from wgdesign.measurement._diagnosis.readings import best_reading
from wgdesign.measurement._sweeps.reader import Reflect, Sweep, as_standards
from wgdesign.measurement._sweeps.sweep import Measurement, only_channel
from wgdesign.measurement._tuning.moves import best_settings, blame, moves_to, screws_of, travel_notes, within_travel
from wgdesign.measurement._tuning.state import (
    LastRound,
    Outlook,
    State,
    Tuning,
    flush_screws,
    is_hidden,
    screw_gain,
    was_backwards,
    without_moves,
)


@dataclass(frozen=True, eq=False)
class Bench:
    """All that does not change from sweep to sweep."""

    design: Design

    @property
    def part(self) -> Part:
        return part_of(self.design)

    @cached_property
    def requirements(self) -> Requirements:
        return measured_limits.bench_requirements(real_requirements_of(self.design.spec), self.part)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.part, self.requirements, far_off=True)

    @cached_property
    def fitter(self) -> PartFitter:
        return tuning_fitter(self.design, self.sampler.parts)

    def advise(self, moved: Moved, backwards: bool | None = None, last: LastRound | None = None) -> Tuning:
        """The advice on a sweep. With `backwards` None, this round and the `last` decide which way it faces."""
        data = usable(moved.data, sweeps_of(self.design))
        if not data.has_phase and self.part.layout.screws and self.part.plan.symmetry:
            raise InputError(
                f"{data.name}: the phase is missing, and without it a screw cannot be told from its mirror twin; save "
                "complex S-parameters"
            )
        channel = only_channel(data)
        if last and set(last.screw_moves_mm) != {screw.name for screw in screws_of(self.part, channel)}:
            last = None  # it was of other screws
        advice = self._advice(data, moved.taken, backwards, last)
        notes = (*advice.notes, *measured_limits.unseen_remarks(self.design.spec, advice.limits))
        return replace(advice, notes=notes, bench=moved.bench, channel=channel)

    def _advice(self, data: Measurement, taken: OnTheBench, backwards: bool | None, last: LastRound | None) -> Tuning:
        fitter = self.fitter
        objection = fitter.objection_at_sight(data)
        if objection:
            return self._unfit(data, taken, objection)
        reading = best_reading(fitter, data, backwards)
        data = reading.of(data)
        oriented = reading.oriented
        as_connected_mm: dict[Dimension, float] = {}
        if backwards is None:
            as_connected_mm = fitter.family.by_dimension(oriented.fitted.errors_mm)
            if self.part.plan.symmetry and last and was_backwards(self.part, last, as_connected_mm):
                oriented = fitter.fit_as_connected(data, backwards=True)
        data = oriented.facing_forwards(data)
        taken = taken.facing_forwards(oriented.backwards)
        fitted = oriented.fitted
        if fitted.objection and self.part.layout.screws:  # the metal itself may be far off
            fitter = diagnosing_fitter(self.design)
            fitted = fitter.fit(data)
        mismatch = adapters.suspected_mismatch(fitter, fitted, data)
        if mismatch:
            advice = self._behind(mismatch, mismatch.fitted if fitted.objection else fitted, data, taken)
        elif fitted.objection:
            return self._unfit(data, taken, fitted.objection)
        else:
            flush = flush_screws(self.part, last, as_connected_mm) if last and not oriented.backwards else ()
            advice = self._matched(fitter, fitted, data, taken, flush)
        if last and as_connected_mm and not (oriented.backwards or mismatch):
            advice = _scaled(advice, screw_gain(self.part, last, as_connected_mm))
        return replace(advice, backwards=oriented.backwards, fitted_errors_mm=by_name(as_connected_mm))

    def _limits(self, observed: Observed) -> tuple[MeasuredLimit, ...]:
        return measured_limits.every_measured_limit(self.design.spec, self.requirements, observed)

    def _unfit(self, data: Measurement, taken: OnTheBench, reason: str) -> Tuning:
        limits = self._limits(Observed(data, fitted=None, bench=taken))
        return without_moves(State.NO_FIT, limits, (reason, *data.warnings), data)

    def _matched(
        self, fitter: PartFitter, fitted: PartFit, data: Measurement, taken: OnTheBench, flush: Sequence[Dimension]
    ) -> Tuning:
        fitter, fitted, screw_notes = within_travel(fitter, fitted, data, self.sampler.setter.travel_mm)
        advice = self._from_fit(fitter, fitted, Observed(fitted.without_lines(data), fitted, bench=taken), flush)
        caveats = list(adapters.pass_caveats(advice.limits, fitted, data)) if advice.done else []
        stayed = [f"{screw.name} did not come out as advised, and may be flush already" for screw in flush]
        notes = (*caveats, *stayed, *screw_notes, *advice.notes, *data.warnings)
        return replace(advice, notes=notes, adapters_may_hide_a_fault=bool(caveats))

    def _behind(self, mismatch: Mismatch, closest: PartFit, data: Measurement, taken: OnTheBench) -> Tuning:
        """The moves are for the best guess at the part alone. The verdict is only what no such mismatch could alter.

        `closest` is the fit that stands in for the sweep between its points.
        """
        bare = closest.without_lines(data)
        observed = Observed(bare, closest, bench=taken, doubt=mismatch.doubt)
        limits = self._limits(observed)
        leak = leak_db(observed, self.requirements)
        notes = (
            adapters.mismatch_remark(mismatch),
            *bench_remarks(closest, bare, leak),
            *_limit_notes(limits, bare),
            *data.warnings,
        )
        fitted = mismatch.fitted
        guessed_s = fitted.built.s(data.f_ghz) * fitted.gains
        without_mismatch = replace(data, s=guessed_s * data.measured)
        guess = self._from_fit(mismatch.fitter, fitted, Observed(without_mismatch, fitted, bench=taken))
        passes = all(limit.status == Status.PASSED for limit in limits)
        if guess.state == State.TURN and not passes:
            advice = replace(guess, limits=limits, notes=notes, measurement=bare, out_of_travel=())
        else:
            advice = without_moves(State.DONE if passes else State.INCOMPLETE, limits, notes, bare)
            unmoved = dict.fromkeys(guess.screw_moves_mm, 0.0)
            advice = replace(advice, screw_moves_mm=unmoved, screw_turns=unmoved)
        return replace(advice, port_mismatch_suspected=True, leak_db=leak)

    def _from_fit(
        self, fitter: PartFitter, fitted: PartFit, observed: Observed, flush: Sequence[Dimension] = ()
    ) -> Tuning:
        bare = observed.data
        channel = only_channel(bare)
        leak = leak_db(observed, self.requirements)
        outlook = Outlook(self.requirements, observed, fitted, self._limits(observed), leaks=leak is not None)
        limits = outlook.limits
        candidates = best_settings(self.sampler, fitted, observed, outlook.leaks, flush)
        setting = next(filter(outlook.is_worth_turning_to, candidates), fitted.built)
        expected = outlook.expected(setting)
        state = outlook.state(expected, has_moves=setting is not fitted.built)
        moves = moves_to(self.sampler, fitted.built, setting, channel)
        free_moves_mm = {screw: mm for screw, mm in moves.by_screw_mm.items() if screw not in moves.stopped}
        culprit = None
        if state == State.OUT_OF_REACH:
            # No dimension is to blame for the rejection that a leak takes away.
            of_the_filter = outlook.expected(setting, without_leak=True) if outlook.leaks else expected
            culprit = blame(self.sampler, fitter, fitted, of_the_filter)
        stopped = moves.stopped
        if culprit and setting is fitted.built:  # no move is advised, but its own screw may have tried to undo it
            name, _ = culprit
            tried = (moves_to(self.sampler, fitted.built, candidate, channel) for candidate in candidates)
            stopped = list({screw for own in tried for screw in own.stopped if length_of(screw.owner).name == name})
        f_ghz = np.concatenate([np.linspace(bare.f_ghz[0], bare.f_ghz[-1], 601), fitter.near(bare).f_ghz])
        f_ghz = np.unique(f_ghz.round(9))  # to 1 Hz, or some would differ only in their last bit
        expected_s = observed.with_model(setting).s(f_ghz)
        return Tuning(
            state=state,
            screw_moves_mm={screw.name: mm for screw, mm in moves.by_screw_mm.items()},
            screw_turns={screw.name: round(mm / screw.thread.pitch_mm, 3) for screw, mm in moves.by_screw_mm.items()},
            limits=limits,
            expected=expected,
            out_of_travel=tuple(screw.name for screw in stopped),
            blame=culprit,
            backwards=False,
            notes=(
                *bench_remarks(fitted, bare, leak),
                *_limit_notes(limits, bare),
                *travel_notes(self.part, free_moves_mm),
            ),
            fitted_errors_mm={},
            measurement=bare,
            expected_sweep=Measurement("expected", f_ghz, expected_s, bare.measured, bare.has_phase),
            leak_db=leak,
        )


def _scaled(advice: Tuning, gain: float) -> Tuning:
    if gain == 1 or advice.state != State.TURN:
        return advice
    way = "smaller" if gain > 1 else "larger"
    return replace(
        advice,
        screw_moves_mm={name: round(mm / gain, 4) for name, mm in advice.screw_moves_mm.items()},
        screw_turns={name: round(turns / gain, 3) for name, turns in advice.screw_turns.items()},
        notes=(*advice.notes, f"the last moves did {gain:.1f} times what was meant, so these are {way} by as much"),
    )


def _limit_notes(limits: Sequence[MeasuredLimit], data: Measurement) -> Iterator[str]:
    for limit in limits:
        if limit.status == Status.NOT_MEASURED and limit.reason and measured_limits.is_on_its_ports(data, limit):
            yield limit.reason
    yield from measured_limits.other_ports_remarks(data, limits)
    if any(map(is_hidden, limits)):
        yield "where noise hides the rejection, the screws are set by the fitted model's, but that is no pass"
    yield from measured_limits.modelled_port_remarks(limits)


@lru_cache(maxsize=2)
def bench_for(design: Design) -> Bench:
    return Bench(design)


def tune(
    design: Design | PathLike,
    measurement: Sweep,
    *,
    backwards: bool | None = None,
    previous: Tuning | None = None,
    thru: Sweep | None = None,
    reflect: Reflect | None = None,
    line: Sweep | None = None,
    measured_in: str | None = None,
    measured_at_c: float | None = None,
    channel: int | None = None,
) -> Tuning:
    """Say how far to turn each screw, from one sweep. The aim is the spec's best margin over temperature.

    A part that is its own mirror image looks the same from either port, so one sweep cannot show that it is
    connected backwards. Two can: pass the advice that was followed as `previous`. That also corrects the moves
    if the last ones went too far, or fell short.

    Args:
        design: A design, or the folder of one. Passing the same Design again is quicker.
        measurement: A sweep with phase: a Measurement, a scikit-rf Network, or a file.
        backwards: True if the part's port 2 is on the analyser's port 1; None to find it out where that is possible.
        previous: The advice from this part's last sweep.
        thru, reflect, line: Sweeps of three standards through the same adapters, as for `read_measurement`.
        measured_in, measured_at_c: "air" or "vacuum", and the part's temperature on the bench. By default they are
            what a file of wgdesign's own says, or else air and 20. The verdict is for the spec's medium and range.
        channel: For a two-port sweep of a diplexer, which channel it is of. Only that channel's screws get moves, and
            `previous` is the advice from that channel's last sweep.

    Raises:
        InputError: A file or a standard cannot be used, the phase is missing, or the sweep lies at other frequencies.

    Example:
        Here a simulated part, with one screw 0.3 mm too deep, stands in for a measured one.

        >>> import wgdesign
        >>> keys = {"passbands_ghz": [[9.9, 10.1]], "order": 3, "return_loss_db": 20, "hardware": {"screws": True}}
        >>> drawn = wgdesign.design(wgdesign.parse_spec(keys))
        >>> built = drawn.with_dimensions({"R2.screw": drawn.dimensions_mm["R2.screw"] + 0.3})
        >>> advice = wgdesign.tune(drawn, built.response())
        >>> print(advice.state, round(advice.screw_moves_mm["R2.screw"], 1))
        turn -0.3
    """
    if not isinstance(previous, Tuning | None):
        raise InputError("previous: must be what an earlier call of tune gave")
    last = LastRound.of(previous) if previous else None
    design = as_design(design)
    stated = StatedCondition.of(measured_in, measured_at_c)
    data = sweep_for(design, measurement, as_standards(thru, reflect, line), channel)
    with one_thread():
        return bench_for(design).advise(as_drawn(design, data, stated), backwards, last)
