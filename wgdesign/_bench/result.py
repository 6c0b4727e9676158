"""What one round of tuning gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from wgdesign._design.judge.finding import Finding
from wgdesign._diagnosis.bench_condition import BenchCondition
from wgdesign._diagnosis.measured_limits import MeasuredLimit
from wgdesign._measurement.measurement import Measurement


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
