"""Zoomable charts with a spec's limits on them, as Plotly's own JSON. Its Python package is never imported."""

import html
import math
from collections.abc import Iterable
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.sparameters import COMMON_PORT, THROUGH, SignalPath, parameter_name, path_of
from wgdesign._common.text import of_channel
from wgdesign._common.units import Array, Band, loss_db
from wgdesign._design.judge.requirements import ATTENUATIONS, Quantity, crowded_at_the_ends
from wgdesign._design.judge.rules import real_requirements_of, requirements_of
from wgdesign._design.result.design import Design, IrisOnCurve, origin_of, part_of, sweeps_of, wide_sweep_of
from wgdesign._layout.layout import width_of
from wgdesign._spec.derived import channel_labels, filters_of
from wgdesign._spec.model import Spec
from wgdesign.measurement._sweeps.figures import group_delay_ns
from wgdesign.solver._loss import DRAWN_AT_C

_BELOW_RETURN_LOSS_DB = 20
_BELOW_REJECTION_DB = 15

Chart = dict[str, Any]
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d")  # safe for colour-blind eyes
BLUE, RED, GREEN, PINK, ORANGE, SKY_BLUE, _ = COLOURS
GREY = "#888888"
_BLACK = "#000000"


class MaskLine(NamedTuple):
    """The limit on |S| in dB across each stated band, with NaN between the bands."""

    f_ghz: Array
    level_db: Array


def mask_lines(spec: Spec, range_ghz: Band, channel: int | None = None) -> dict[Quantity, MaskLine]:
    """The limits as lines within the range of a plot: of one of a diplexer's channels, or of the whole part."""
    requirements = requirements_of(spec)
    # A stopband that was cut in two at the top of the single mode is drawn once.
    once = {
        (limit.quantity, limit.stated_ghz, limit.level): limit
        for limit in (*requirements.limits, *requirements.overmoded)
        if channel in (None, limit.channel)
    }
    requirements = requirements.only(once.values())
    lines = {}
    for quantity in (Quantity.RETURN_LOSS, Quantity.INSERTION_LOSS, *ATTENUATIONS):
        f_ghz: list[float] = []
        level_db: list[float] = []
        for limit in requirements.of(quantity):
            low, high = np.clip(limit.stated_ghz, *range_ghz)
            if low == high:
                continue
            band_ghz = crowded_at_the_ends((low, high), 101 if limit.level is None else 2)
            demand_db = requirements.level(limit, band_ghz)
            f_ghz += [*band_ghz, np.nan]
            level_db += [*np.where(demand_db > 0, -demand_db, np.nan), np.nan]
        lines[quantity] = MaskLine(np.array(f_ghz), np.array(level_db))
    return lines


def floor_db(spec: Spec) -> float:
    """The bottom of a plot: below the deepest limit."""
    filters = filters_of(spec)
    below_rejections_db = [table.rejection_db + _BELOW_REJECTION_DB for own in filters for table in own.stopband]
    below_return_losses_db = [own.return_loss_db + _BELOW_RETURN_LOSS_DB for own in filters]
    below_return_losses_db += [
        table.return_loss_db + _BELOW_RETURN_LOSS_DB for own in filters for table in own.subband if table.return_loss_db
    ]
    return -max(50, *below_return_losses_db, *below_rejections_db)


class AtTemperature(NamedTuple):
    label: str
    f_ghz: Array
    s: Array


@cache
def plotly_script() -> str:
    path = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return Path(str(path)).read_text(encoding="utf-8")


def _json_numbers(values: ArrayLike) -> list[float | None]:
    """Numbers for JSON, which has no NaN, with no more points or digits than a chart can show."""
    numbers = np.asarray(values, float)
    step = max(math.ceil(len(numbers) / 5000), 1)
    return [None if math.isnan(value) else float(f"{value:.7g}") for value in numbers[::step].tolist()]


def line(name: str, x: ArrayLike, y: ArrayLike, colour: str, dash: str = "solid", **more: Any) -> Chart:
    """NaN breaks the line. Plotly reads tags in names, so they are escaped."""
    return {
        "name": html.escape(name, quote=False),
        "x": _json_numbers(x),
        "y": _json_numbers(y),
        "mode": "lines",
        "line": {"color": colour, "dash": dash, "width": 1.5},
        **more,
    }


def chart(title: str, traces: list[Chart], x_title: str, y_title: str, **y_axis: Any) -> Chart:
    layout = {
        "xaxis": {"title": {"text": x_title}},
        "yaxis": {"title": {"text": y_title}, **y_axis},
        "margin": {"t": 25, "r": 10, "b": 45},
    }
    return {"title": title, "data": traces, "layout": layout}


def magnitudes(name: str, f_ghz: Array, s: Array, colour: str, path: SignalPath = THROUGH, **more: Any) -> list[Chart]:
    """The path's transmission solid and its input reflection dotted, under one legend entry.

    A trace that is all zero was not measured, and that of the other direction takes its place.
    """
    lines = []
    for element, dash in ((SignalPath.transmission, "solid"), (SignalPath.input_reflection, "dot")):
        trace = element(path, s)
        if not trace.any():
            trace = element(path.reversed, s)
        if trace.any():
            legend = {"legendgroup": html.escape(name), "showlegend": dash == "solid"}
            lines.append(line(name, f_ghz, -loss_db(trace), colour, dash, **legend, **more))
    return lines


def hot_and_cold(design: Design) -> list[AtTemperature]:
    """The real part at each end of its temperature range, unless that is 20 C."""
    part = part_of(design)
    f_ghz = sweeps_of(design).full_ghz
    ends = []
    for celsius in dict.fromkeys(design.spec.environment.temperature_c):
        heated = part.under(part.condition.at(celsius))
        if heated.growth != 1:
            ends.append(AtTemperature(f"{celsius:g} C", f_ghz / heated.growth, heated.response_in(None).s(f_ghz)))
    return ends


def on_masks(title: str, spec: Spec, traces: list[Chart], masks: Iterable[MaskLine]) -> Chart:
    drawn = [mask for mask in masks if len(mask.f_ghz)]
    limits = [line("mask", *mask, _BLACK, "dash", legendgroup="mask", showlegend=mask is drawn[0]) for mask in drawn]
    return chart(title, traces + limits, "GHz", "dB", range=[floor_db(spec), 2])


def response_chart(spec: Spec, traces: list[Chart], channel: int = 1) -> Chart:
    """The chart of one channel. A filter is channel 1."""
    f_ghz = [f for trace in traces for f in trace["x"]]
    label = channel_labels(spec)[channel]
    masks = mask_lines(spec, (min(f_ghz), max(f_ghz)), label)
    heading = f"Channel {label}" if label else "Response"
    title = f"{heading}: {parameter_name(channel, COMMON_PORT)} solid, S11 dotted"
    return on_masks(title, spec, traces, masks.values())


def _shaded(band_ghz: Band) -> Chart:
    low, high = band_ghz
    place = {"type": "rect", "x0": low, "x1": high, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    return place | {"fillcolor": GREY, "opacity": 0.12, "line": {"width": 0}}


def loss_chart(design: Design, channel: int) -> Chart:
    """One channel's insertion loss across its passbands, on its own scale."""
    spec = design.spec
    label = channel_labels(spec)[channel]
    bands = [band for band in design.verdict.passbands if band.channel == label]
    low_ghz = min(band.low_ghz for band in bands)
    high_ghz = max(band.high_ghz for band in bands)
    beyond_ghz = 0.1 * (high_ghz - low_ghz)
    near_ghz = sweeps_of(design).full_ghz
    shown_ghz = (max(low_ghz - beyond_ghz, near_ghz[0]), min(high_ghz + beyond_ghz, near_ghz[-1]))
    f_ghz = np.linspace(*shown_ghz, 801)
    part = part_of(design)
    traces = []
    for celsius, colour in zip(
        dict.fromkeys((DRAWN_AT_C, *spec.environment.temperature_c)), (BLUE, SKY_BLUE, RED), strict=False
    ):
        s = part.under(part.condition.at(celsius)).response.s(f_ghz)
        traces.append(line(f"real walls, {celsius:g} C", f_ghz, loss_db(path_of(channel).transmission(s)), colour))
    limits = [own for own in real_requirements_of(spec).of(Quantity.INSERTION_LOSS) if own.channel == label]
    for own in limits:
        traces.append(line("limit", own.stated_ghz, np.full(2, own.level), _BLACK, "dash", showlegend=own is limits[0]))
    most_db = max([*(band.insertion_loss_db for band in bands), *(own.level or 0 for own in limits)])
    loss = chart(of_channel("Insertion loss in the passbands", label), traces, "GHz", "dB", range=[1.3 * most_db, 0])
    loss["layout"]["shapes"] = [_shaded((band.low_ghz, band.high_ghz)) for band in bands]
    return loss


def ports_chart(design: Design) -> Chart:
    """What a diplexer's two channels' own charts leave out."""
    f_ghz = sweeps_of(design).full_ghz
    levels_db = -loss_db(part_of(design).response.s(f_ghz))
    traces = [
        line("S11, common port", f_ghz, levels_db[:, 0, 0], BLUE),
        line("S22, channel 1", f_ghz, levels_db[:, 1, 1], RED, "dot"),
        line("S33, channel 2", f_ghz, levels_db[:, 2, 2], GREEN, "dot"),
        line("S32, isolation", f_ghz, levels_db[:, 2, 1], PINK),
    ]
    masks = mask_lines(design.spec, (f_ghz[0], f_ghz[-1]))
    title = "The match at each port, and the isolation between the channels' ports, with real walls at 20 C"
    return on_masks(title, design.spec, traces, [masks[Quantity.RETURN_LOSS], masks[Quantity.ISOLATION]])


def wide_chart(design: Design) -> Chart:
    sweep = wide_sweep_of(design)
    mask = mask_lines(design.spec, (sweep.f_ghz[0], sweep.f_ghz[-1]))[Quantity.REJECTION]
    traces = [
        line("TE10 out", sweep.f_ghz, -sweep.te10_db, SKY_BLUE),
        line("every mode out", sweep.f_ghz, -sweep.every_mode_db, BLUE),
        line("mask", *mask, _BLACK, "dash"),
    ]
    passing = "the stronger channel's transmission" if design.spec.channel else "transmission"
    title = f"Wide sweep: {passing} with TE10 going in, real walls at 20 C"
    return chart(title, traces, "GHz", "dB", range=[min(floor_db(design.spec), -80), 2])


def delay_windows(design: Design) -> list[Chart]:
    """A limit on the delay's variation, drawn as a ceiling above each band's least delay."""
    lines: list[Chart] = []
    for limit in real_requirements_of(design.spec).of(Quantity.DELAY_VARIATION):
        f_ghz = np.linspace(*limit.judged_ghz, 401)
        delays_ns = group_delay_ns(f_ghz, limit.path.transmission(part_of(design).response.s(f_ghz)))
        top_ns = delays_ns.min() + limit.level
        lines.append(line("limit", limit.stated_ghz, [top_ns, top_ns], _BLACK, "dash", showlegend=not lines))
    return lines


def delay_line(name: str, f_ghz: Array, s21: Array, colour: str) -> Chart:
    step = max(len(f_ghz) // 1000, 1)  # closer points would show mostly noise
    f_ghz = f_ghz[::step]
    s21 = s21[::step]
    is_passing = np.abs(s21) > 0.4 * np.abs(s21).max()  # where less passes, the phase jumps at every notch
    return line(name, f_ghz, np.where(is_passing, group_delay_ns(f_ghz, s21), np.nan), colour)


def _without_twins(irises: Iterable[IrisOnCurve]) -> list[IrisOnCurve]:
    distinct: dict[tuple[str, float, float], IrisOnCurve] = {}
    for iris in irises:
        point = iris.point
        distinct.setdefault((point.kind, round(point.width_mm, 3), round(point.frequency_ghz, 4)), iris)
    return list(distinct.values())


def _marker(iris: IrisOnCurve, width_mm: float, symbol: str, colour: str) -> Chart:
    widths_mm, couplings = np.transpose(iris.curve)
    coupling = np.exp(np.interp(width_mm, widths_mm, np.log(couplings)))
    style = {"mode": "markers", "marker": {"symbol": symbol, "size": 9, "color": colour}, "showlegend": False}
    return line(iris.point.iris, [width_mm], [coupling], colour, legendgroup=iris.point.iris) | style


def calibration_chart(design: Design) -> Chart:
    """Each iris's curve at its own frequency and thickness, with its calibrated and its final width."""
    part = part_of(design)
    sizes_mm = part.layout.by_dimension(part.sizes_mm)
    drawn_widths_mm = {iris.name: sizes_mm.get(width_of(iris)) for iris in part.plan.irises}
    traces = []
    for number, iris in enumerate(_without_twins(origin_of(design).curve_points), start=1):
        point = iris.point
        colour = COLOURS[number % len(COLOURS)]
        widths_mm, couplings = np.transpose(iris.curve)
        name = f"{point.iris} ({point.kind.replace('_', ' ')})"
        traces.append(line(name, widths_mm, couplings, colour, legendgroup=point.iris))
        traces.append(_marker(iris, point.width_mm, "circle-open", colour))
        drawn_mm = drawn_widths_mm.get(point.iris)
        if drawn_mm:
            traces.append(_marker(iris, drawn_mm, "circle", colour))
    weakest = min((trace["y"][0] for trace in traces if "marker" in trace), default=1e-3)
    return chart(
        "Irises on their calibration curves: open circles as calibrated, filled as drawn",
        traces,
        "iris width, mm",
        "k, or 1/Qe at a port",
        type="log",
        exponentformat="power",
        dtick=1,
        range=[np.log10(weakest) - 1, 0],
    )
