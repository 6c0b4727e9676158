"""Tuning advice as sentences and tables, and as a page that can be read from across a bench."""

import time
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from wgdesign._common.templates import render
from wgdesign._common.text import Table
from wgdesign._common.units import Band
from wgdesign._design.judge.requirements import Quantity, headroom_db, identity_of
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._design.store.writing import revision
from wgdesign._layout.outline import Point, outline, polyline
from wgdesign._layout.part import Part, Port
from wgdesign._layout.plan import Iris
from wgdesign._layout.screws import STEPS_PER_TURN
from wgdesign._report.measurement_tables import measured_limit_table
from wgdesign._report.sweep_plot import svg_points, sweep_plot
from wgdesign._report.tables import worst_text
from wgdesign.measurement._diagnosis.measured_limits import Status
from wgdesign.measurement._sweeps import sweep
from wgdesign.measurement._tuning.following import TurnsLeft
from wgdesign.measurement._tuning.state import State, Tuning
from wgdesign.solver._pocket import centres_mm

_Y_DOWN = np.array([1, -1])  # SVG's y runs the other way
_MARGIN_MM = 3  # in WR-90, as are the other sizes of the plan
_BY_THE_GAUGES = "Not in spec yet. Turn each screw until its gauge is green."
_HALF_SCALE_TURNS = 0.5  # on a gauge


def turns_text(turns: float) -> str:
    """Turns to the nearest sixteenth, such as "1 3/8"."""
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


def tuning_remarks(result: Tuning, is_symmetric: bool) -> list[str]:
    remarks = [f"{name} would be at the end of its travel" for name in result.out_of_travel]
    if result.backwards:
        remarks.append(
            f"{sweep.turned_round_words(result.measurement)}; the advice allows for that, and names the screws as drawn"
        )
    elif result.state == State.TURN and is_symmetric:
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


class _Arrow(NamedTuple):
    name: str
    place: Point
    size: float
    way: str
    turns: str


def _arrows(part: Part, screw_turns: Mapping[str, float]) -> Iterator[_Arrow]:
    """The arrows, each in the middle of its cavity or iris, where its words have room, wherever the screw is."""
    for screw in part.layout.screws:
        x_mm, y_mm = centres_mm(part.boxes_mm[screw.owner]).tolist()
        size = part.hardware.guide.scale * (0.55 if isinstance(screw.owner, Iris) else 1)
        turns = screw_turns.get(screw.name, 0.0)
        yield _Arrow(screw.owner.name, (x_mm, -y_mm), size, way_of(turns), turns_text(turns))


def _port_label_place(port: Port, inset_mm: float) -> Point:
    x_mm, y_mm, _ = np.array(port.centre_mm) - inset_mm * np.array(port.normal)
    return x_mm, -y_mm


def _plan(part: Part, screw_turns: Mapping[str, float]) -> dict[str, Any]:
    """The pocket from above, with an arrow at each screw."""
    scale = part.hardware.guide.scale
    loops = [polyline(loop) * _Y_DOWN for loop in outline(part.pocket)]
    low = loops[0].min(axis=0) - _MARGIN_MM * scale
    high = loops[0].max(axis=0) + _MARGIN_MM * scale
    inset_mm = 5 * scale
    return {
        "box": (*low, *(high - low)),
        "path": " ".join(f"M{svg_points(loop)}Z" for loop in loops),
        "screws": list(_arrows(part, screw_turns)),
        "ports": [_port_label_place(port, inset_mm) for port in part.ports],
        "unit": scale,
    }


class _Gauge(NamedTuple):
    """A screw's distance from its place. `offset` runs from -1 to 1, and is positive for a screw that must go in."""

    name: str
    way: str
    turns: float
    offset: float


def _gauges(part: Part, screw_turns: Mapping[str, float]) -> Iterator[_Gauge]:
    """The gauges keep the drawing's order, so that none jumps while it is watched. Each is most sensitive near zero."""
    for screw in part.layout.screws:
        if screw.name in screw_turns:
            turns = screw_turns[screw.name]
            yield _Gauge(screw.owner.name, way_of(turns), abs(turns), turns / (abs(turns) + _HALF_SCALE_TURNS))


def _plotted_ghz(design: Design) -> Band:
    """The passbands and their skirts. The table has the far stopbands."""
    near_ghz = sweeps_of(design).near_ghz
    beyond_ghz = design.spec.span_ghz if design.spec.stopband else 0
    return near_ghz[0] - beyond_ghz, near_ghz[-1] + beyond_ghz


def bench_page(
    design: Design, result: Tuning | TurnsLeft | None, live: bool, waiting: str = "", with_gauges: bool = False
) -> str:
    """The page. With `live` it follows its own file, and `waiting` is shown in place of a verdict."""
    part = part_of(design)
    values: dict[str, Any] = {"headline": waiting, "state": "waiting", "plan": None, "source": ""}
    expected = None
    if isinstance(result, TurnsLeft):
        values |= {"state": "moving", "tables": [], "remarks": []}
    elif result:
        expected = result.expected_sweep if has_moves(result) else None
        tables = tuning_tables(result)
        is_by_gauges = with_gauges and result.state == State.TURN and not result.port_mismatch_suspected
        values |= {
            "headline": _BY_THE_GAUGES if is_by_gauges else tuning_headline(result),
            "state": result.state.name.lower(),
            "tables": tables[:1] if with_gauges else tables[::-1],  # the screws first, where the eye falls
            "remarks": tuning_remarks(result, bool(part.plan.symmetry)),
        }
    if result:
        values |= {
            "source": f"{result.measurement.name}, {time.strftime('%H:%M:%S')}",
            "plan": _plan(part, result.screw_turns),
            "gauges": list(_gauges(part, result.screw_turns)) if with_gauges else [],
            "plot": sweep_plot(design.spec, _plotted_ghz(design), result.measurement, expected),
        }
    return render("_report", "bench.html.jinja", name=design.spec.name, revision=revision(design), live=live, **values)
