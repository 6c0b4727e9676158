"""Tuning advice as sentences and tables."""

from fractions import Fraction

from wgdesign._common.text import Table
from wgdesign._design.judge.finding import headroom_db, identity_of
from wgdesign._design.judge.requirements import Quantity
from wgdesign._design.result.design import Design, part_of
from wgdesign._layout.screw_choice import STEPS_PER_TURN
from wgdesign._report.measurement_tables import measured_limit_table
from wgdesign._report.tables import worst_text
from wgdesign.measurement._diagnosis.measured_limits import Status
from wgdesign.measurement._sweeps.measurement import turned_round_words
from wgdesign.measurement._tuning.state import State, Tuning


def turns_text(turns: float) -> str:
    """To the nearest sixteenth, such as "1 3/8"."""
    whole, part = divmod(Fraction(round(abs(turns) * STEPS_PER_TURN), STEPS_PER_TURN), 1)
    return " ".join(str(term) for term in (whole, part) if term) or "0"


def way_of(turns: float) -> str:
    if turns_text(turns) == "0":
        return "leave"
    return "in" if turns > 0 else "out"


def has_moves(result: Tuning) -> bool:
    return any(result.screw_moves_mm.values())


def _out_of_reach_line(result: Tuning) -> str:
    worst = min(result.expected, key=headroom_db)
    whole = f"Channel {result.channel}" if result.channel else "The part"
    if has_moves(result):
        start = "No setting meets the spec: even after these moves, the"
    elif result.screw_moves_mm:
        start = "No setting meets the spec, so leave the screws: the"
    else:
        start = f"{whole} has no screws, and its"
    if result.blame:
        name, error_mm = result.blame
        cause = f"{name} is to blame: it acts as if it were {error_mm:+z.3f} mm off."
    elif result.leak_db is not None and worst.quantity.is_attenuation:
        cause = f"A leak of about {-result.leak_db:.0f} dB goes past the filter, and no screw can cure it."
    elif worst.quantity in (Quantity.INSERTION_LOSS, Quantity.RIPPLE):
        cause = "Look at the finish, the lid's joint and the adapters."
    else:
        cause = "No one dimension stands out as the cause."
    return f"{start} {worst.shortfall}. {cause}"


def _mismatch_line(result: Tuning) -> str:
    if result.state == State.DONE:
        return "A port mismatch is suspected, but the part meets its spec by more than that could change."
    if result.state == State.TURN:
        return "A port mismatch is suspected, so these moves are only a guess. Measure the standards."
    return "A port mismatch is suspected, so the part cannot be judged. Measure the standards."


def _channel_line(result: Tuning) -> str:
    from_common_port = [limit for limit in result.limits if limit.channel == result.channel and limit.from_port == 1]
    if not all(limit.status == Status.PASSED for limit in from_common_port):
        return f"Nothing to turn in channel {result.channel}, but this sweep does not show every one of its limits."
    return (
        f"Nothing to turn in channel {result.channel}: it meets its limits from the common port. The other channel, "
        "and the isolation between their ports, are not measured."
    )


def tuning_headline(result: Tuning) -> str:
    if result.port_mismatch_suspected:
        return _mismatch_line(result)
    if result.state == State.DONE:
        proviso = ", unless adapters hide a fault" if result.adapters_may_hide_a_fault else ""
        optional = " The moves below would add to its margin." if has_moves(result) else ""
        return f"Done: the part meets its spec{proviso}.{optional}"
    if result.state == State.TURN:
        return "Not in spec yet. Turn the screws, and sweep again."
    if result.state == State.INCOMPLETE and result.channel:
        return _channel_line(result)
    if result.state == State.INCOMPLETE:
        return "Nothing to turn, but this sweep does not show every limit."
    if result.state == State.NO_FIT:
        return f"No advice: {result.notes[0]}."
    return _out_of_reach_line(result)


def tuning_remarks(design: Design, result: Tuning) -> list[str]:
    remarks = [f"{name} would be at the end of its travel" for name in result.out_of_travel]
    if result.backwards:
        remarks.append(
            f"{turned_round_words(result.measurement)}; the advice allows for that, and names the screws as drawn"
        )
    elif result.state == State.TURN and part_of(design).plan.symmetry:
        remarks.append("R1 is taken to be nearest the analyser's port 1; if it is not, use --backwards")
    if result.state == State.NO_FIT:
        return [*remarks, *result.notes[1:]]  # the first is in the headline
    if result.port_mismatch_suspected:
        return [*result.notes, *remarks]  # it comes first, since it bears on all the rest
    return [*remarks, *result.notes]


def _expected_text(result: Tuning, number: int) -> str:
    """Nothing is expected of a stopband above the single mode."""
    limit = result.limits[number]
    for finding in result.expected:
        if identity_of(finding) == identity_of(limit):
            return worst_text(finding)
    return "-"


def tuning_tables(result: Tuning) -> list[Table]:
    limits = measured_limit_table(result.limits)
    if not has_moves(result):
        return [limits]
    with_expected = [[*row, _expected_text(result, number)] for number, row in enumerate(limits.rows)]
    moves = [
        [name, way_of(result.screw_turns[name]), turns_text(result.screw_turns[name]), f"{move_mm:+z.3f}"]
        for name, move_mm in result.screw_moves_mm.items()
    ]
    return [
        Table(limits.title, [*limits.headings, "Expect"], with_expected),
        Table("Screws, largest effect first", ["Screw", "Way", "Turns", "mm"], moves),
    ]
