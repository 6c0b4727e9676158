"""Zoomable charts, as Plotly's own JSON. Only its script is used, so its Python package is never loaded."""

import html
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.units import Array, loss_db
from wgdesign._design.design import Design, origin_of, part_of, sweeps_of
from wgdesign._measurement.figures import group_delay_ns
from wgdesign._requirements.requirements import Quantity, crowded_at_the_ends
from wgdesign._requirements.rules import real_requirements_of, requirements_of
from wgdesign._spec.model import Spec

Chart = dict[str, Any]
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d")
GREY = "#888888"
_MOST_POINTS = 5000


@cache
def plotly_script() -> str:
    return Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))).read_text(
        encoding="utf-8"
    )


def line(name: str, x: ArrayLike, y: ArrayLike, colour: str, dash: str = "solid", **more: Any) -> Chart:
    """NaN breaks the line. Plotly reads tags in names, so they are escaped."""
    step = max(-(-np.size(x) // _MOST_POINTS), 1)
    xs, ys = (
        [None if v != v else float(f"{v:.7g}") for v in np.asarray(part, float)[::step].tolist()] for part in (x, y)
    )
    style = {"color": colour, "dash": dash, "width": 1.5}
    return {"name": html.escape(name, quote=False), "x": xs, "y": ys, "mode": "lines", "line": style, **more}


def chart(title: str, traces: list[Chart], x_title: str, y_title: str, **y_axis: Any) -> Chart:
    layout = {
        "xaxis": {"title": {"text": x_title}},
        "yaxis": {"title": {"text": y_title}, **y_axis},
        "margin": {"t": 25, "r": 10, "b": 45},
    }
    return {"title": title, "data": traces, "layout": layout}


def magnitudes(name: str, f_ghz: Array, s: Array, colour: str, **more: Any) -> list[Chart]:
    """|S21| solid and |S11| dotted, under one legend entry. A trace that is all zero was not measured."""
    pairs = [(s[:, 1, 0], s[:, 0, 1], "solid"), (s[:, 0, 0], s[:, 1, 1], "dot")]
    return [
        line(
            name,
            f_ghz,
            -loss_db(trace),
            colour,
            dash,
            legendgroup=html.escape(name),
            showlegend=dash == "solid",
            **more,
        )
        for forward, reverse, dash in pairs
        if (trace := forward if forward.any() else reverse).any()
    ]


def mask_lines(spec: Spec) -> dict[Quantity, tuple[Array, Array]]:
    """For each quantity in dB, frequencies and the limit on S there, at the stated bands; NaN between them."""
    requirements, lines = requirements_of(spec), {}
    for quantity in (Quantity.RETURN_LOSS, Quantity.INSERTION_LOSS, Quantity.REJECTION):
        pieces = [np.zeros((2, 0))]
        for limit in requirements.of(quantity):
            f_ghz = crowded_at_the_ends(limit.stated_ghz, 101 if limit.level is None else 2)
            level = requirements.level(limit, f_ghz)
            pieces += [np.array([f_ghz, np.where(level > 0, -level, np.nan)]), np.full((2, 1), np.nan)]
        f_ghz, limit_db = np.concatenate(pieces, axis=1)
        lines[quantity] = f_ghz, limit_db
    return lines


def floor_db(spec: Spec) -> float:
    """The bottom of a plot: below the deepest limit."""
    return -max(50, spec.return_loss_db + 20, *(table.rejection_db + 15 for table in spec.stopband))


def hot_and_cold(design: Design) -> list[tuple[str, Array, Array]]:
    """(label, frequencies, S) of the real part at each end of its temperature range, unless that is 20 C."""
    f_ghz = sweeps_of(design).full_ghz
    s = part_of(design).response.s(f_ghz)
    ends = dict(
        zip(
            design.spec.environment.temperature_c,
            [
                part_of(design).condition.at(c).growth(design.spec.hardware.metal.expansion_ppm_per_k)
                for c in design.spec.environment.temperature_c
            ],
            strict=True,
        )
    )
    return [(f"{celsius:g} C", f_ghz / size, s) for celsius, size in ends.items() if size != 1]


def response_chart(design: Design, traces: list[Chart]) -> Chart:
    limits = [
        line("mask", *levels, "#000000", "dash", legendgroup="mask", showlegend=quantity == Quantity.RETURN_LOSS)
        for quantity, levels in mask_lines(design.spec).items()
    ]
    return chart("Response: S21 solid, S11 dotted", traces + limits, "GHz", "dB", range=[floor_db(design.spec), 2])


def delay_windows(design: Design) -> list[Chart]:
    """A limit on the delay's variation, drawn as a ceiling above each band's least delay."""
    lines: list[Chart] = []
    for limit in real_requirements_of(design.spec).of(Quantity.DELAY_VARIATION):
        f_ghz = np.linspace(*limit.judged_ghz, 401)
        top_ns = group_delay_ns(f_ghz, part_of(design).response.s(f_ghz)[:, 1, 0]).min() + limit.level
        lines.append(line("limit", limit.stated_ghz, [top_ns, top_ns], "#000000", "dash", showlegend=not lines))
    return lines


def delay_line(name: str, f_ghz: Array, s21: Array, colour: str) -> Chart:
    """Left out where little passes, since the phase jumps at every notch."""
    step = max(len(f_ghz) // 1000, 1)
    f_ghz, s21 = f_ghz[::step], s21[::step]
    return line(
        name, f_ghz, np.where(np.abs(s21) > 0.4 * np.abs(s21).max(), group_delay_ns(f_ghz, s21), np.nan), colour
    )


def calibration_chart(design: Design) -> Chart:
    """Each iris's curve at its own frequency and thickness, with its calibrated and its final width."""
    traces, seen = [], set()
    for point, curve in origin_of(design).curve_points:
        if (key := (point.kind, round(point.width_mm, 3), round(point.frequency_ghz, 4))) in seen:
            continue  # a mirror twin
        seen.add(key)
        colour, (widths, couplings) = COLOURS[len(seen) % len(COLOURS)], np.transpose(curve)
        group: Chart = {"legendgroup": point.iris}
        traces.append(line(f"{point.iris} ({point.kind.replace('_', ' ')})", widths, couplings, colour, **group))
        for symbol, width_mm in (
            ("circle-open", point.width_mm),
            ("circle", design.dimensions_mm.get(f"{point.iris}.width")),
        ):
            if width_mm:
                coupling = np.exp(np.interp(width_mm, widths, np.log(couplings)))
                marker: Chart = {
                    "mode": "markers",
                    "marker": {"symbol": symbol, "size": 9, "color": colour},
                    "showlegend": False,
                }
                traces.append(line(point.iris, [width_mm], [coupling], colour, **group) | marker)
    lowest = np.log10(min((trace["y"][0] for trace in traces if "marker" in trace), default=1e-3)) - 1
    title = "Irises on their calibration curves: open circles as calibrated, filled as drawn"
    return chart(
        title,
        traces,
        "iris width, mm",
        "k, or 1/Qe at a port",
        type="log",
        exponentformat="power",
        dtick=1,
        range=[lowest, 0],
    )
