"""Tuning advice as text, and as a page that can be read from across a bench."""

import time
from fractions import Fraction
from typing import Any

import numpy as np

from wgdesign._bench.result import State, Tuning
from wgdesign._common.tables import Table
from wgdesign._common.templates import render
from wgdesign._common.units import Array, loss_db
from wgdesign._design.design import Design, part_of, sweeps_of
from wgdesign._layout.outline import outline, polyline
from wgdesign._layout.screws import STEPS_PER_TURN
from wgdesign._measurement.measurement import reflection, transmission
from wgdesign._report.charts import floor_db, mask_lines
from wgdesign._report.measurement_tables import measured_limit_table
from wgdesign._requirements.judge import least_headroom_db
from wgdesign._requirements.requirements import Quantity

_PLOT = np.array([1000.0, 400.0])


def turns_text(turns: float) -> str:
    """To the nearest sixteenth, such as "1 3/8"."""
    whole, part = divmod(Fraction(round(abs(turns) * STEPS_PER_TURN), STEPS_PER_TURN), 1)
    return " ".join(str(term) for term in (whole, part) if term) or "0"


def _way(turns: float) -> str:
    if turns_text(turns) == "0":
        return "leave"
    return "in" if turns > 0 else "out"


def tuning_headline(result: Tuning) -> str:
    if result.state == State.DONE:
        optional = " The moves below would add to its margin." * any(result.screw_moves_mm.values())
        return f"Done: the part meets its spec.{optional}"
    if result.state == State.TURN:
        return "Not in spec yet. Turn the screws, and sweep again."
    if result.state == State.INCOMPLETE:
        return "Nothing to turn, but this sweep does not show every limit."
    if result.state == State.NO_FIT:
        return f"No advice: {result.notes[0]}."
    worst = min(result.expected, key=lambda found: least_headroom_db([found]))
    start = "No setting meets the spec: at best" if result.screw_moves_mm else "The part has no screws, and its"
    if result.blame:
        cause = "{} is to blame: it acts as if it were {:+.3f} mm off.".format(*result.blame)
    elif worst.quantity == Quantity.INSERTION_LOSS:
        cause = "Look at the finish, the lid's joint and the adapters."
    else:
        cause = "No one dimension stands out as the cause."
    return f"{start} {worst.shortfall}. {cause}"


def tuning_remarks(design: Design, result: Tuning) -> list[str]:
    remarks = [f"{name} would be at the end of its travel" for name in result.out_of_travel]
    if result.backwards:
        remarks.append("the part is connected backwards; the advice allows for that, and names the screws as drawn")
    elif result.state == State.TURN and part_of(design).plan.symmetry:
        remarks.append("R1 is taken to be nearest the analyser's port 1; if it is not, use --backwards")
    return remarks + list(result.notes[result.state == State.NO_FIT :])


def tuning_tables(result: Tuning) -> list[Table]:
    moves = [
        [name, _way(result.screw_turns[name]), turns_text(result.screw_turns[name]), f"{move_mm:+.3f}"]
        for name, move_mm in result.screw_moves_mm.items()
        if any(result.screw_moves_mm.values())
    ]
    limits = measured_limit_table(result.limits)
    if moves:
        after = [f"{found.worst:.2f}" for found in result.expected]
        rows = [[*row, value] for row, value in zip(limits.rows, after, strict=True)]
        limits = Table(limits.title, [*limits.headings, "Expect"], rows)
    screws = Table("Screws, largest effect first", ["Screw", "Way", "Turns", "mm"], moves)
    return [limits, screws] if moves else [limits]


def _points(x: Array, y: Array) -> list[str]:
    """SVG point lists, one for each run between NaNs."""
    runs = np.split(np.c_[x, y], np.flatnonzero(np.isnan(y)))
    return [" ".join(f"{a:.2f},{b:.2f}" for a, b in run if b == b) for run in runs if np.isfinite(run[:, 1]).sum() > 1]


def _plan(design: Design, result: Tuning) -> dict[str, Any]:
    """The pocket from above, with y up, and an arrow at each screw."""
    part = part_of(design)
    loops = [polyline(loop) * [1, -1] for loop in outline(part.pocket)]
    unit_mm = part.hardware.guide.a_mm / 22.86
    low, high = loops[0].min(axis=0) - 3 * unit_mm, loops[0].max(axis=0) + 3 * unit_mm
    screws = []
    for name, screw in design.screws.items():
        turns = result.screw_turns.get(name, 0.0)
        place = (screw.position_mm[0], -screw.position_mm[1])
        size = unit_mm * (0.55 if "-" in name else 1)
        screws.append(
            {
                "name": name.removesuffix(".screw"),
                "place": place,
                "size": size,
                "way": _way(turns),
                "turns": turns_text(turns),
            }
        )
    ports = [(port.centre_mm[0] - 5 * unit_mm * port.normal[0], -port.centre_mm[1]) for port in design.ports]
    path = " ".join(f"M{_points(*loop.T)[0]}Z" for loop in loops)
    return {"box": (*low, *(high - low)), "path": path, "screws": screws, "ports": ports, "unit": unit_mm}


def _round_ticks(low: float, high: float) -> list[float]:
    """At most six, at multiples of 1, 2 or 5 times a power of ten, and clear of the ends."""
    decade = 10 ** np.floor(np.log10((high - low) / 6))
    step = next(size * decade for size in (1, 2, 5, 10) if size * decade >= (high - low) / 6)
    margin = 0.05 * (high - low)
    return (step * np.arange(np.ceil((low + margin) / step), (high - margin) / step)).tolist()


def _plot(design: Design, result: Tuning) -> dict[str, Any]:
    """The passbands and their skirts. The table has the far stopbands."""
    (low, high), bottom_db = sweeps_of(design).near_ghz[[0, -1]], floor_db(design.spec)
    if design.spec.stopband:
        low, high = low - design.spec.span_ghz, high + design.spec.span_ghz

    def placed(f_ghz: Array, level_db: Array) -> list[str]:
        return _points((f_ghz - low) / (high - low) * _PLOT[0], np.maximum(level_db / bottom_db, 0) * _PLOT[1])

    lines = [("mask", points) for levels in mask_lines(design.spec).values() for points in placed(*levels)]
    moving = any(result.screw_moves_mm.values())
    for style, data in (("expected", result.expected_sweep if moving else None), ("measured", result.measurement)):
        if data:
            step = max(len(data.f_ghz) // 2000, 1)
            for name, trace in (("s21", transmission(data)), ("s11", reflection(data))):
                if trace is not None:
                    lines += [(f"{style} {name}", p) for p in placed(data.f_ghz[::step], -loss_db(trace[::step]))]
    return {
        "lines": lines,
        "x_ticks": [((f_ghz - low) / (high - low) * _PLOT[0], f"{f_ghz:.6g}") for f_ghz in _round_ticks(low, high)],
        "y_ticks": [(-level / bottom_db * _PLOT[1], -level) for level in range(0, int(-bottom_db), 20)],
    }


def bench_page(design: Design, result: Tuning | None, live: bool, waiting: str = "") -> str:
    """With `live`, the page reloads itself every second. `waiting` is shown in place of a result."""
    values: dict[str, Any] = {"headline": waiting, "state": "waiting", "plan": None, "source": ""}
    if result:
        values = {
            "headline": tuning_headline(result),
            "state": result.state.name.lower(),
            "source": f"{result.measurement.name}, {time.strftime('%H:%M:%S')}",
            "plan": _plan(design, result),
            "plot": _plot(design, result),
            "tables": tuning_tables(result)[::-1],
            "remarks": tuning_remarks(design, result),
        }
    return render("_report", "bench.html.jinja", name=design.spec.name, live=live, **values)
