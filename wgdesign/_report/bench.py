"""Tuning advice as sentences and tables, and as a page that can be read from across a bench."""

import time
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from wgdesign._common.sparameters import COMMON_PORT, THROUGH
from wgdesign._common.templates import render
from wgdesign._common.text import Table
from wgdesign._common.units import Array, Band, Y, loss_db
from wgdesign._design.judge.requirements import Quantity, headroom_db, identity_of
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._design.store.writing import revision
from wgdesign._layout.outline import Point, outline, polyline
from wgdesign._layout.part import Part, Port
from wgdesign._layout.plan import Iris
from wgdesign._layout.screws import STEPS_PER_TURN
from wgdesign._report.charts import floor_db, mask_lines
from wgdesign._report.measurement_tables import measured_limit_table
from wgdesign._report.tables import worst_text
from wgdesign.measurement._diagnosis.measured_limits import Status
from wgdesign.measurement._sweeps import sweep
from wgdesign.measurement._sweeps.sweep import Measurement
from wgdesign.measurement._tuning.state import State, Tuning
from wgdesign.solver._pocket import centres_mm

_Y_DOWN = np.array([1, -1])  # SVG's y runs the other way
_MARGIN_MM = 3  # in WR-90, as are the next
_PLOT_WIDTH, _PLOT_HEIGHT = 1000.0, 400.0
_DB_PER_TICK = 20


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


class _Line(NamedTuple):
    style: str
    points: str


class _Axes(NamedTuple):
    """The scales from frequencies and levels to the plot's own units."""

    band_ghz: Band
    bottom_db: float

    def x(self, f_ghz: Any) -> Any:
        low, high = self.band_ghz
        return (f_ghz - low) / (high - low) * _PLOT_WIDTH

    def y(self, level_db: Any) -> Any:
        return level_db / self.bottom_db * _PLOT_HEIGHT

    def lines(self, style: str, f_ghz: Array, level_db: Array) -> Iterator[_Line]:
        """A line for each run between NaNs."""
        points = np.column_stack([self.x(f_ghz), np.maximum(self.y(level_db), 0)])
        for run in np.split(points, np.flatnonzero(np.isnan(level_db))):
            drawn = run[np.isfinite(run[:, Y])]
            if len(drawn) > 1:
                yield _Line(style, _svg_points(drawn))


def _svg_points(points: Array) -> str:
    return " ".join(f"{x:.2f},{y:.2f}" for x, y in points)


def _arrows(part: Part, result: Tuning) -> Iterator[_Arrow]:
    """The arrows, each in the middle of its cavity or iris, where its words have room, wherever the screw is."""
    for screw in part.layout.screws:
        x_mm, y_mm = centres_mm(part.boxes_mm[screw.owner]).tolist()
        size = part.hardware.guide.scale * (0.55 if isinstance(screw.owner, Iris) else 1)
        turns = result.screw_turns.get(screw.name, 0.0)
        yield _Arrow(screw.owner.name, (x_mm, -y_mm), size, way_of(turns), turns_text(turns))


def _port_label_place(port: Port, inset_mm: float) -> Point:
    x_mm, y_mm, _ = np.array(port.centre_mm) - inset_mm * np.array(port.normal)
    return x_mm, -y_mm


def _plan(part: Part, result: Tuning) -> dict[str, Any]:
    """The pocket from above, with an arrow at each screw."""
    scale = part.hardware.guide.scale
    loops = [polyline(loop) * _Y_DOWN for loop in outline(part.pocket)]
    low = loops[0].min(axis=0) - _MARGIN_MM * scale
    high = loops[0].max(axis=0) + _MARGIN_MM * scale
    inset_mm = 5 * scale
    return {
        "box": (*low, *(high - low)),
        "path": " ".join(f"M{_svg_points(loop)}Z" for loop in loops),
        "screws": list(_arrows(part, result)),
        "ports": [_port_label_place(port, inset_mm) for port in part.ports],
        "unit": scale,
    }


def _round_ticks(low: float, high: float) -> list[float]:
    """Ticks at multiples of 1, 2 or 5 times a power of ten."""
    least_step = (high - low) / 6  # at most six ticks
    decade = 10 ** np.floor(np.log10(least_step))
    step = next(size * decade for size in (1, 2, 5, 10) if size * decade >= least_step)
    margin = 0.05 * (high - low)  # of the axis, so that no label runs off its end
    return (step * np.arange(np.ceil((low + margin) / step), (high - margin) / step)).tolist()


def _traces(axes: _Axes, style: str, data: Measurement) -> Iterator[_Line]:
    step = max(len(data.f_ghz) // 2000, 1)
    paths = sweep.measured_paths(data)
    traces: list[tuple[str, Array | None]] = [("s21", sweep.transmission(data, path)) for path in paths]
    if len(paths) == 1:
        traces.append(("s11", sweep.reflection(data, paths[0])))
    else:  # a channel's own port reflects everything in the other's band, and would cover the match there
        traces.append(("s11", THROUGH.input_reflection(data.s) if sweep.has_reflection(data, COMMON_PORT) else None))
    for name, trace in traces:
        if trace is not None:
            yield from axes.lines(f"{style} {name}", data.f_ghz[::step], -loss_db(trace[::step]))


def _plot(design: Design, result: Tuning) -> dict[str, Any]:
    """The passbands and their skirts. The table has the far stopbands."""
    spec = design.spec
    near_ghz = sweeps_of(design).near_ghz
    beyond_ghz = spec.span_ghz if spec.stopband else 0
    axes = _Axes((near_ghz[0] - beyond_ghz, near_ghz[-1] + beyond_ghz), floor_db(spec))
    masks = mask_lines(spec, axes.band_ghz, result.channel)
    lines = [line for mask in masks.values() for line in axes.lines("mask", *mask)]
    if result.expected_sweep and has_moves(result):
        lines += _traces(axes, "expected", result.expected_sweep)
    lines += _traces(axes, "measured", result.measurement)
    return {
        "lines": lines,
        "x_ticks": [(axes.x(f_ghz), f"{f_ghz:.6g}") for f_ghz in _round_ticks(*axes.band_ghz)],
        "y_ticks": [(axes.y(level_db), level_db) for level_db in range(0, int(axes.bottom_db), -_DB_PER_TICK)],
    }


def bench_page(design: Design, result: Tuning | None, live: bool, waiting: str = "") -> str:
    """The page. With `live` it reloads itself every second, and `waiting` is shown in place of a result."""
    values: dict[str, Any] = {"headline": waiting, "state": "waiting", "plan": None, "source": ""}
    if result:
        values = {
            "headline": tuning_headline(result),
            "state": result.state.name.lower(),
            "source": f"{result.measurement.name}, {time.strftime('%H:%M:%S')}",
            "plan": _plan(part_of(design), result),
            "plot": _plot(design, result),
            "tables": tuning_tables(result)[::-1],  # the screws first, where the eye falls
            "remarks": tuning_remarks(result, bool(part_of(design).plan.symmetry)),
        }
    return render("_report", "bench.html.jinja", name=design.spec.name, revision=revision(design), live=live, **values)
