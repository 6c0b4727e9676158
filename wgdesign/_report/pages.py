"""The HTML pages. Each is one file that works offline."""

import base64
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

from wgdesign._analysis.verification import Verification
from wgdesign._common.modes import SINGLE_MODE
from wgdesign._common.ports import THROUGH
from wgdesign._common.tables import Table
from wgdesign._common.templates import render
from wgdesign._common.units import Array, inside
from wgdesign._design.design import Design, part_of, sweeps_of
from wgdesign._design.statements import choice_line, is_sound, spurious_line, statements
from wgdesign._diagnosis.comparison import Comparison
from wgdesign._measurement.measurement import at_points, transmission
from wgdesign._part.wide import WideResponse
from wgdesign._report import charts, tables
from wgdesign._report.charts import BLUE, COLOURS, GREEN, GREY, PINK, RED, SKY_BLUE
from wgdesign._report.measurement_tables import comparison_line, comparison_remarks, comparison_tables, units_table
from wgdesign._report.topology import coupling_diagram
from wgdesign._spec.derived import is_by_order
from wgdesign._store.tables import dimension_rows
from wgdesign._store.writing import revision
from wgdesign._synthesis.circuit import ideal_s
from wgdesign._synthesis.summary import k_matrix_table, section_table

_HIDDEN = "legendonly"  # until its name is clicked


def _page(template: str, design: Design, **values: Any) -> str:
    heading = {"name": design.spec.name, "revision": revision(design)}
    return render("_report", f"{template}.html.jinja", plotly=charts.plotly_script(), **heading, **values)


class _Section(NamedTuple):
    title: str
    remarks: Sequence[str]
    tables: Sequence[Table]


def _response_traces(design: Design, label: str) -> list[charts.Chart]:
    part = part_of(design)
    f_ghz = sweeps_of(design).full_ghz
    # What the verdict does not rest on starts hidden, so that it does not cover what it does.
    lossless_shown = True if is_by_order(design.spec) else _HIDDEN
    traces = charts.magnitudes("ideal", f_ghz, ideal_s(design.synthesis, f_ghz), GREY, visible=lossless_shown)
    if design.calibrated:
        start = part_of(design.calibrated).lossless.s(f_ghz)
        traces += charts.magnitudes("calibrated", f_ghz, start, PINK, opacity=0.6, visible=_HIDDEN)
    lossless_name = f"{label.lower()}, perfect walls"
    traces += charts.magnitudes(lossless_name, f_ghz, part.lossless.s(f_ghz), GREEN, visible=lossless_shown)
    traces += charts.magnitudes("real walls, 20 C", f_ghz, part.response.s(f_ghz), BLUE)
    for end, colour in zip(charts.hot_and_cold(design), (SKY_BLUE, RED), strict=False):
        traces += charts.magnitudes(f"real walls, {end.label}", end.f_ghz, end.s, colour)
    return traces


def _delay_chart(design: Design) -> charts.Chart:
    f_ghz = sweeps_of(design).near_ghz
    delays = [
        charts.delay_line("ideal", f_ghz, THROUGH.transmission(ideal_s(design.synthesis, f_ghz)), GREY),
        charts.delay_line("real walls", f_ghz, THROUGH.transmission(part_of(design).response.s(f_ghz)), BLUE),
        *charts.delay_windows(design),
    ]
    return charts.chart("Group delay, flange to flange", delays, "GHz", "ns", rangemode="tozero")


def _dimensions_table(design: Design) -> Table:
    rows = [
        [name, f"{size_mm:.4f}", tables.figure(calibrated_mm, ".4f"), meaning]
        for name, size_mm, calibrated_mm, meaning in dimension_rows(design)
    ]
    return Table("Dimensions", ["Name", "mm", "Calibrated, mm", "Meaning"], rows)


def _flange_line(design: Design) -> str:
    """The doubts about a pattern are for whoever orders the part, and so stay off the shop's drawing."""
    flange = design.spec.hardware.flange_pattern
    if flange is None:
        return "The port faces are plain. Add the holes of your mating flange before ordering the part."
    return (
        f"The port faces have the holes of {flange.name}, tapped {flange.thread}. The pattern is from public "
        f"transcriptions of the standard, so check it against your mating flange before ordering. {flange.caution}"
    )


def report_page(design: Design, label: str, layout_png: bytes, files: Mapping[str, str]) -> str:
    hardware = design.spec.hardware
    plan = part_of(design).plan
    hosts = plan.arrangement.hosts
    return _page(
        "report",
        design,
        passed=is_sound(design),
        headline=" ".join(statements(design)),
        remarks=(*design.verdict.shortfalls, *design.notes, *design.verdict.warnings),
        summary=f"{hardware.guide.name}, {hardware.material}; {plan.arrangement}.",
        choice=choice_line(design) or "",
        verdict=tables.verdict_tables(design, label),
        response=charts.response_chart(design.spec, _response_traces(design, label)),
        wide=charts.wide_chart(design),
        spurious=spurious_line(design),
        te20_ghz=f"{SINGLE_MODE.top_ghz(hardware.guide.a_mm):.2f}",
        delay=_delay_chart(design),
        topology=coupling_diagram(plan, design.synthesis),
        section=section_table(design.synthesis, f"The section at R{hosts[0]}" if hosts else "One section"),
        matrix=k_matrix_table(design.synthesis),
        layout=base64.b64encode(layout_png).decode(),
        flange=_flange_line(design),
        dimensions=_dimensions_table(design),
        calibration=charts.calibration_chart(design),
        files=Table("Files", ["Name", "For"], list(files.items())),
    )


def comparison_page(design: Design, results: Sequence[Comparison]) -> str:
    f_ghz = sweeps_of(design).full_ghz
    traces = charts.magnitudes("ideal", f_ghz, ideal_s(design.synthesis, f_ghz), GREY)
    f_ghz = sweeps_of(design).whole_ghz
    predicted = WideResponse(part_of(design)).s(f_ghz).te10
    traces += charts.magnitudes("predicted", f_ghz, predicted, BLUE)
    delays = [charts.delay_line("predicted", f_ghz, THROUGH.transmission(predicted), BLUE)]
    sections = [_Section("All files", (), [units_table(results)])] if len(results) > 1 else []
    other_colours = cycle(colour for colour in COLOURS if colour != BLUE)
    for result, colour in zip(results, other_colours, strict=False):
        data = at_points(result.measurement, inside(result.measurement.f_ghz, (f_ghz[0], f_ghz[-1])))
        traces += charts.magnitudes(data.name, data.f_ghz, data.s, colour)
        if data.has_phase:
            delays.append(charts.delay_line(data.name, data.f_ghz, transmission(data), colour))
        sections.append(_Section(data.name, comparison_remarks(result), comparison_tables(result)))
    return _page(
        "overlay",
        design,
        passed=all(result.passed for result in results),
        headline=" ".join(map(comparison_line, results)),
        charts=[charts.response_chart(design.spec, traces), charts.chart("Group delay", delays, "GHz", "ns")],
        sections=sections,
    )


def verification_page(design: Design, result: Verification, openems: Array) -> str:
    f_ghz = sweeps_of(design).near_ghz
    traces = charts.magnitudes("predicted", f_ghz, part_of(design).lossless.s(f_ghz), BLUE)
    traces += charts.magnitudes("openEMS", f_ghz, openems, RED)
    return _page(
        "overlay",
        design,
        passed=result.agrees,
        headline=tables.verification_line(result),
        charts=[charts.response_chart(design.spec, traces)],
        sections=[_Section("Differences, with perfect walls in both", (), [tables.verification_table(result)])],
    )
