"""Zoomable charts, as Plotly's own JSON. Only its script is used, so its Python package is never loaded."""

import html
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.units import Array, loss_db
from wgdesign._design.design import Design, curve_points_of
from wgdesign._measurement.figures import group_delay_ns
from wgdesign._tuning.acceptance import Mask, joined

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
    step = -(-np.size(x) // _MOST_POINTS)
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


def mask_lines(design: Design) -> tuple[Array, Array, Array]:
    """Frequencies, and the highest S11 and S21 in dB that the rule allows; NaN where it asks nothing."""
    mask = Mask(design.spec)
    f_ghz, stop = joined(mask.grids(101, np.zeros(0)))
    needed = mask.attenuation_db(f_ghz)
    return f_ghz, np.where(stop, np.nan, -mask.return_loss_db), np.where(needed > 0, -needed, np.nan)


def response_chart(design: Design, traces: list[Chart]) -> Chart:
    f_ghz, s11_db, s21_db = mask_lines(design)
    limits = [
        line("mask", f_ghz, level, "#000000", "dash", legendgroup="mask", showlegend=level is s11_db)
        for level in (s11_db, s21_db)
    ]
    floor_db = -max(50, design.spec.return_loss_db + 20)
    return chart("Response: S21 solid, S11 dotted", traces + limits, "GHz", "dB", range=[floor_db, 2])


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
    for point, curve in curve_points_of(design):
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
