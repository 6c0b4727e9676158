"""The results as a notebook shows them: as HTML, and on matplotlib axes that scikit-rf's plots can share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wgdesign._common.sparameters import COMMON_PORT, parameter_name
from wgdesign._common.templates import render
from wgdesign._common.text import Table, one_line
from wgdesign._design.difference import Difference
from wgdesign._design.exploration import Exploration
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._design.result.key_figures import key_figures
from wgdesign._design.result.statements import other_topology_lines, statements
from wgdesign._design.result.verdict import Verdict
from wgdesign._layout.arrangement import in_words
from wgdesign._report import side_by_side
from wgdesign._report.bench import has_moves, tuning_headline, tuning_remarks, tuning_tables
from wgdesign._report.charts import floor_db, mask_lines
from wgdesign._report.circuits import couplings_table, resonator_tables
from wgdesign._report.measurement_tables import comparison_line, comparison_remarks, comparison_tables
from wgdesign._report.tables import figure_texts, limit_table
from wgdesign.measurement._diagnosis.comparison import Comparison
from wgdesign.measurement._sweeps.sweep import Measurement
from wgdesign.measurement._tuning.state import Tuning
from wgdesign.synthesis._synthesis import Synthesis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from skrf import Network

_HZ_PER_GHZ = 1e9
_LOWEST_DB = -120.0  # a lossless zero would otherwise set the scale
LineStyle = Mapping[str, Any]


def _html(title: str, headline: str, remarks: Iterable[str], tables: Iterable[Table]) -> str:
    return render("_report", "notebook.html.jinja", title=title, headline=headline, remarks=[*remarks], tables=tables)


def design_html(design: Design) -> str:
    verdict = design.verdict
    texts = figure_texts(key_figures(design))
    title = f"{design.spec.name}: {design.spec.hardware.guide.name}, {in_words(part_of(design).plan)}"
    headline = " ".join([*other_topology_lines(design), *statements(design), design.provenance])
    tables = [Table("Figures", list(texts), [list(texts.values())]), limit_table("Limits", verdict.limits)]
    return _html(title, headline, (*verdict.shortfalls, *design.notes, *verdict.warnings), tables)


def verdict_html(verdict: Verdict) -> str:
    tables = [limit_table("With real walls, at the worst temperature", verdict.real_limits)]
    title = "The spec is met in simulation." if verdict.met else "The spec is NOT met."
    if verdict.limits != verdict.real_limits:
        tables.insert(0, limit_table("By the rule of a spec by order", verdict.limits))
        title += " Its rule is for an exact part with perfect walls."
    yields = verdict.yields
    headline = "No yield is given."
    if yields:
        shares = f"{yields.as_cut:.1%} as cut, and {yields.tuned:.1%} with any screws set"
        headline = f"Yield at ±{yields.tolerance_mm:g} mm: {shares}."
    return _html(title, headline, (*verdict.shortfalls, *verdict.warnings), tables)


def synthesis_html(synthesis: Synthesis) -> str:
    title = f"A circuit centred on {synthesis.centre_ghz:.6g} GHz"
    return _html(title, "", (), [*resonator_tables(synthesis), couplings_table(synthesis)])


def comparison_html(result: Comparison) -> str:
    return _html(comparison_line(result), "", comparison_remarks(result), comparison_tables(result))


def tuning_html(result: Tuning) -> str:
    return _html(
        tuning_headline(result),
        result.measurement.name,
        tuning_remarks(result, is_symmetric=False),
        tuning_tables(result)[::-1],
    )


def difference_html(difference: Difference) -> str:
    tables = [*side_by_side.difference_tables(difference), side_by_side.dimensions_table(difference)]
    return _html(side_by_side.difference_line(difference), "", side_by_side.difference_remarks(difference), tables)


def exploration_html(exploration: Exploration) -> str:
    tables = side_by_side.exploration_tables(exploration)
    return _html(side_by_side.exploration_line(exploration), "", side_by_side.exploration_remarks(exploration), tables)


def _axes(given: "Axes | None") -> "Axes":
    if given is None:
        from matplotlib import pyplot  # which chooses a backend, and so waits until it is needed

        return pyplot.gca()
    return given


def _plot_traces(axes: "Axes", network: "Network", name: str, style: LineStyle, shown: Sequence[Any] = ()) -> None:
    """The `shown` parameters as (to port, from port); by default all that come of driving port 1."""
    name = one_line(str(style.get("label", name)))[:40].replace("$", r"\$")  # or matplotlib would take it for TeX
    for load, source in shown or [(port, COMMON_PORT) for port in range(network.nports)]:
        with np.errstate(divide="ignore"):
            network.plot_s_db(load, source, ax=axes, **{**style, "label": f"{parameter_name(load, source)}, {name}"})
    axes.set_ylim(bottom=max(axes.get_ylim()[0], _LOWEST_DB), auto=None)


def _plot_mask_of(axes: "Axes", design: Design) -> None:
    f_ghz = sweeps_of(design).whole_ghz
    mask_ghz, mask_db = np.concatenate(list(mask_lines(design.spec, (f_ghz[0], f_ghz[-1])).values()), axis=1)
    axes.plot(_HZ_PER_GHZ * mask_ghz, mask_db, "k--", linewidth=0.9)
    axes.set_ylim(floor_db(design.spec), 2)


def plot_design(design: Design, given: "Axes | None", style: LineStyle) -> "Axes":
    axes = _axes(given)
    _plot_traces(axes, design.response(), design.spec.name, style)
    _plot_mask_of(axes, design)
    return axes


def plot_difference(difference: Difference, given: "Axes | None", style: LineStyle) -> "Axes":
    axes = _axes(given)
    for label, design in zip(difference.labels, difference.designs, strict=True):
        _plot_traces(axes, design.response(), label, style)
    _plot_mask_of(axes, difference.designs[-1])
    return axes


def plot_synthesis(synthesis: Synthesis, given: "Axes | None", style: LineStyle) -> "Axes":
    axes = _axes(given)
    beyond_ghz = 1.5 * synthesis.span_ghz
    low_ghz = max(synthesis.centre_ghz - beyond_ghz, synthesis.centre_ghz / 10)
    _plot_traces(
        axes, synthesis.response(np.linspace(low_ghz, synthesis.centre_ghz + beyond_ghz, 2001)), "ideal", style
    )
    return axes


def _shown(data: Measurement) -> list[list[int]]:
    """What comes of driving port 1; or all that was measured, if that port was not driven."""
    measured = np.argwhere(data.measured).tolist()
    return [[load, source] for load, source in measured if source == COMMON_PORT] or measured


def _plot_beside(
    given: "Axes | None", data: Measurement, other: Measurement | None, name: str, style: LineStyle
) -> "Axes":
    """A sweep, and dotted the same parameters of another."""
    axes = _axes(given)
    shown = _shown(data)
    _plot_traces(axes, data.network, data.name, style, shown)
    if other:
        _plot_traces(axes, other.network, name, {**style, "linestyle": ":", "label": name}, shown)
    return axes


def plot_comparison(result: Comparison, given: "Axes | None", style: LineStyle) -> "Axes":
    return _plot_beside(given, result.measurement, result.predicted_sweep, "predicted", style)


def plot_tuning(result: Tuning, given: "Axes | None", style: LineStyle) -> "Axes":
    expected = result.expected_sweep if has_moves(result) else None
    return _plot_beside(given, result.measurement, expected, "expected", style)
