"""A sweep on its mask as plain SVG, for the pages that must load at once or print."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wgdesign._common.sparameters import COMMON_PORT, THROUGH
from wgdesign._common.units import Array, Band, Y, loss_db
from wgdesign._report.charts import floor_db, mask_lines
from wgdesign._spec.model import Spec
from wgdesign.measurement._sweeps import sweep
from wgdesign.measurement._sweeps.sweep import Measurement

_PLOT_WIDTH, _PLOT_HEIGHT = 1000.0, 400.0
_DB_PER_TICK = 20
_MOST_POINTS = 2000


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
                yield _Line(style, svg_points(drawn))


def svg_points(points: Array) -> str:
    return " ".join(f"{x:.2f},{y:.2f}" for x, y in points)


def _round_ticks(low: float, high: float) -> list[float]:
    """Ticks at multiples of 1, 2 or 5 times a power of ten."""
    least_step = (high - low) / 6  # at most six ticks
    decade = 10 ** np.floor(np.log10(least_step))
    step = next(size * decade for size in (1, 2, 5, 10) if size * decade >= least_step)
    margin = 0.05 * (high - low)  # of the axis, so that no label runs off its end
    return (step * np.arange(np.ceil((low + margin) / step), (high - margin) / step)).tolist()


def _traces(axes: _Axes, style: str, data: Measurement) -> Iterator[_Line]:
    step = max(len(data.f_ghz) // _MOST_POINTS, 1)
    paths = sweep.measured_paths(data)
    traces: list[tuple[str, Array | None]] = [("s21", sweep.transmission(data, path)) for path in paths]
    if len(paths) == 1:
        traces.append(("s11", sweep.reflection(data, paths[0])))
    else:  # a channel's own port reflects everything in the other's band, and would cover the match there
        traces.append(("s11", THROUGH.input_reflection(data.s) if sweep.has_reflection(data, COMMON_PORT) else None))
    for name, trace in traces:
        if trace is not None:
            highest = np.maximum.reduceat(np.abs(trace), np.arange(0, len(trace), step))  # so that no spike is lost
            yield from axes.lines(f"{style} {name}", data.f_ghz[::step], -loss_db(highest))


def sweep_plot(
    spec: Spec, band_ghz: Band, measured: Measurement, expected: Measurement | None = None
) -> dict[str, Any]:
    """The values for the `sweep_plot` macro."""
    axes = _Axes(band_ghz, floor_db(spec))
    masks = mask_lines(spec, band_ghz, sweep.only_channel(measured))
    lines = [line for mask in masks.values() for line in axes.lines("mask", *mask)]
    if expected:
        lines += _traces(axes, "expected", expected)
    lines += _traces(axes, "measured", measured)
    return {
        "lines": lines,
        "x_ticks": [(axes.x(f_ghz), f"{f_ghz:.6g}") for f_ghz in _round_ticks(*band_ghz)],
        "y_ticks": [(axes.y(level_db), level_db) for level_db in range(0, int(axes.bottom_db), -_DB_PER_TICK)],
    }
