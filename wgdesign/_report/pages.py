"""The HTML pages. Each is one file that works offline."""

import base64
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from wgdesign._common.modes import SINGLE_MODE
from wgdesign._common.sparameters import THROUGH, path_of
from wgdesign._common.templates import render
from wgdesign._common.text import Table, of_channel
from wgdesign._common.units import inside, loss_db
from wgdesign._design.judge.overmoded import WideResponse
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._design.result.key_figures import key_figures
from wgdesign._design.result.statements import (
    choice_line,
    is_sound,
    other_topology_lines,
    short_verdict,
    size_line,
    spurious_line,
    statements,
)
from wgdesign._design.store.writing import revision
from wgdesign._layout.arrangement import in_words
from wgdesign._report import charts, tables
from wgdesign._report.charts import BLUE, COLOURS, GREEN, GREY, PINK, RED, SKY_BLUE
from wgdesign._report.circuits import Diagram, circuit_tables, coupling_diagram, k_matrix_table
from wgdesign._report.measurement_tables import comparison_line, comparison_remarks, comparison_tables
from wgdesign._report.tables import verification_line, verification_tables
from wgdesign._report.units import TestedUnit, batch_line, batch_tables
from wgdesign._spec.derived import channel_labels, is_by_order
from wgdesign.export._solvers.openems import OpenemsRun
from wgdesign.export._solvers.verification import Verification, noise_floor
from wgdesign.export._tables import dimension_rows
from wgdesign.measurement._diagnosis.comparison import Comparison
from wgdesign.measurement._sweeps.sweep import at_points, shows, transmission
from wgdesign.solver._loss import DRAWN_AT_C
from wgdesign.synthesis._synthesis import ideal_s

_HIDDEN = "legendonly"  # until its name is clicked
_NOT_MAPPED = "The topology, and an ideal circuit whose couplings may not be those of this layout"


def page(template: str, name: str, revision: str, **values: Any) -> str:
    """A page with its charts' script. `revision` is empty for a page of several designs."""
    return render(
        "_report", f"{template}.html.jinja", plotly=charts.plotly_script(), name=name, revision=revision, **values
    )


def _page(template: str, design: Design, **values: Any) -> str:
    return page(template, design.spec.name, revision(design), **values)


class Section(NamedTuple):
    title: str
    remarks: Sequence[str]
    tables: Sequence[Table]


def _ideal_traces(design: Design, channel: int, **style: Any) -> list[charts.Chart]:
    f_ghz = sweeps_of(design).full_ghz
    name = "ideal, as a filter on its own" if design.spec.channel else "ideal"
    return charts.magnitudes(name, f_ghz, ideal_s(design.syntheses[channel - 1], f_ghz), GREY, **style)


def _response_charts(design: Design, label: str) -> list[charts.Chart]:
    part = part_of(design)
    f_ghz = sweeps_of(design).full_ghz
    start = part_of(design.calibrated).lossless.s(f_ghz) if design.calibrated else None
    lossless = part.lossless.s(f_ghz)
    real = part.response.s(f_ghz)
    ends = charts.hot_and_cold(design)
    # What the verdict does not rest on starts hidden, so that it does not cover what it does.
    lossless_shown = True if is_by_order(design.spec) else _HIDDEN
    responses = []
    for channel in channel_labels(design.spec):
        magnitudes = partial(charts.magnitudes, path=path_of(channel))
        traces = _ideal_traces(design, channel, visible=lossless_shown)
        if start is not None:
            traces += magnitudes("calibrated", f_ghz, start, PINK, opacity=0.6, visible=_HIDDEN)
        traces += magnitudes(f"{label.lower()}, perfect walls", f_ghz, lossless, GREEN, visible=lossless_shown)
        traces += magnitudes("real walls, 20 C", f_ghz, real, BLUE)
        for end, colour in zip(ends, (SKY_BLUE, RED), strict=False):
            traces += magnitudes(f"real walls, {end.label}", end.f_ghz, end.s, colour)
        responses.append(charts.response_chart(design.spec, traces, channel))
    return [*responses, charts.ports_chart(design)] if design.spec.channel else responses


def _of_channel(design: Design, name: str, channel: int) -> str:
    return of_channel(name, channel_labels(design.spec)[channel])


def _delay_chart(design: Design) -> charts.Chart:
    f_ghz = sweeps_of(design).near_ghz
    real = part_of(design).response.s(f_ghz)
    delays = []
    for channel, circuit in enumerate(design.syntheses, start=1):
        ideal_s21 = THROUGH.transmission(ideal_s(circuit, f_ghz))
        real_s21 = path_of(channel).transmission(real)
        delays.append(charts.delay_line(_of_channel(design, "ideal", channel), f_ghz, ideal_s21, GREY))
        colour = COLOURS[channel - 1]
        delays.append(charts.delay_line(_of_channel(design, "real walls", channel), f_ghz, real_s21, colour))
    delays += charts.delay_windows(design)
    return charts.chart("Group delay, flange to flange", delays, "GHz", "ns", rangemode="tozero")


def _circuits(design: Design) -> Iterator[tuple[str, Diagram, list[Table], Table]]:
    """Each channel's title, diagram, tables and matrix. Where the mapped circuit is not known, the ideal stands in."""
    for channel, synthesis in enumerate(design.syntheses, start=1):
        mapped = design.circuits[channel - 1] if design.circuits else None
        title = "The circuit that was mapped to the calibrated part" if mapped else _NOT_MAPPED
        circuit = mapped or synthesis.circuit
        diagram = coupling_diagram(part_of(design), channel, mapped)
        matrix = k_matrix_table(circuit, synthesis.centre_ghz)
        yield _of_channel(design, title, channel), diagram, circuit_tables(circuit), matrix


def _mapping_table(design: Design) -> Table:
    """From each k or Qe to its iris, and then from each resonator's frequency to its length."""
    couplings: list[list[str]] = []
    resonators: list[list[str]] = []
    for name, size_mm, calibrated_mm, _, sized_for in dimension_rows(design):
        if sized_for:
            sizes_mm = (calibrated_mm, size_mm) if design.calibrated else (size_mm, None)
            row = [sized_for.nodes, sized_for.quantity, sized_for.text, name]
            row += [tables.figure(own_mm, "z.4f") for own_mm in sizes_mm]
            (resonators if sized_for.quantity == "GHz" else couplings).append(row)
    headings = ["In the circuit", "Quantity", "Value", "Dimension", "From the curves, mm", "Optimised, mm"]
    return Table("From the circuit to the metal", headings, couplings + resonators)


def _dimensions_table(design: Design) -> Table:
    rows = [
        [name, f"{size_mm:z.4f}", tables.figure(calibrated_mm, "z.4f"), meaning]
        for name, size_mm, calibrated_mm, meaning, _ in dimension_rows(design)
    ]
    return Table("Dimensions", ["Name", "mm", "Calibrated, mm", "Meaning"], rows)


def _flange_line(design: Design) -> str:
    """The doubts about a pattern are for whoever orders the part, and so stay off the shop's drawing."""
    flange = design.spec.hardware.flange_pattern
    if flange is None:
        return "The port faces are plain. Add the holes of your mating flange before ordering the part."
    if flange.own_holes_mm:
        return f"The port faces have the holes that the spec gives, tapped {flange.thread}."
    return (
        f"The port faces have the holes of {flange.name}, tapped {flange.thread}. The pattern is from public "
        f"transcriptions of the standard, so check it against your mating flange before ordering. {flange.caution}"
    )


def report_page(design: Design, label: str, layout_png: Callable[[], bytes], files: Mapping[str, str]) -> str:
    """The report. It asks for the picture last, so that another process can draw that meanwhile."""
    hardware = design.spec.hardware
    plan = part_of(design).plan
    return _page(
        "report",
        design,
        passed=is_sound(design),
        headline=" ".join([*other_topology_lines(design), short_verdict(design)]),
        figures=tables.figure_texts(key_figures(design)),
        statements=[
            line for line in (*statements(design), design.provenance) if line not in ("", short_verdict(design))
        ],
        critical=tables.critical_table(design),
        losses=[charts.loss_chart(design, channel) for channel in channel_labels(design.spec)],
        remarks=(*design.verdict.shortfalls, *design.notes, *design.verdict.warnings),
        summary=f"{hardware.guide.name}, {hardware.material}; {in_words(plan)}. {size_line(design)}",
        choice=choice_line(design) or "",
        verdict=tables.verdict_tables(design, label),
        drifts=design.spec.environment.temperature_c != (DRAWN_AT_C, DRAWN_AT_C),
        responses=_response_charts(design, label),
        wide=charts.wide_chart(design),
        spurious=spurious_line(design),
        te20_ghz=f"{SINGLE_MODE.top_ghz(hardware.guide.a_mm):.2f}",
        delay=_delay_chart(design),
        circuits=list(_circuits(design)),
        flange=_flange_line(design),
        mapping=_mapping_table(design),
        dimensions=_dimensions_table(design),
        calibration=charts.calibration_chart(design),
        files=Table("Files", ["Name", "For"], list(files.items())),
        layout=base64.b64encode(layout_png()).decode(),
    )


def _comparison_charts(design: Design, results: Sequence[Comparison]) -> list[charts.Chart]:
    f_ghz = sweeps_of(design).whole_ghz
    predicted = WideResponse(part_of(design)).s(f_ghz).te10
    responses = []
    delays = []
    for channel in channel_labels(design.spec):
        path = path_of(channel)
        traces = _ideal_traces(design, channel) + charts.magnitudes("predicted", f_ghz, predicted, BLUE, path)
        predicted_name = _of_channel(design, "predicted", channel)
        delays.append(charts.delay_line(predicted_name, f_ghz, path.transmission(predicted), BLUE))
        other_colours = cycle(colour for colour in COLOURS if colour != BLUE)
        for result, colour in zip(results, other_colours, strict=False):
            data = at_points(result.measurement, inside(result.measurement.f_ghz, (f_ghz[0], f_ghz[-1])))
            if not shows(data, path):
                continue
            traces += charts.magnitudes(data.name, data.f_ghz, data.s, colour, path)
            if data.has_phase:
                name = _of_channel(design, data.name, channel)
                delays.append(charts.delay_line(name, data.f_ghz, transmission(data, path), colour))
        responses.append(charts.response_chart(design.spec, traces, channel))
    return [*responses, charts.chart("Group delay", delays, "GHz", "ns")]


def comparison_page(design: Design, units: Sequence[TestedUnit]) -> str:
    results = [unit.result for unit in units]
    sections = [Section("All files", (), batch_tables(design, units))] if len(units) > 1 else []
    for result in results:
        remarks = [*(result.reasons if len(units) > 1 else ()), *comparison_remarks(result)]
        sections.append(Section(result.measurement.name, list(dict.fromkeys(remarks)), comparison_tables(result)))
    return _page(
        "overlay",
        design,
        passed=all(result.passed for result in results),
        headline=batch_line(units) if len(units) > 1 else comparison_line(results[0]),
        charts=_comparison_charts(design, results),
        sections=sections,
    )


def verification_page(design: Design, result: Verification, run: OpenemsRun) -> str:
    f_ghz = sweeps_of(design).other_solvers_ghz
    predicted = part_of(design).lossless.s(f_ghz)
    responses = []
    for channel in channel_labels(design.spec):
        path = path_of(channel)
        traces = charts.magnitudes("predicted", f_ghz, predicted, BLUE, path)
        traces += charts.magnitudes("openEMS", f_ghz, run.s, RED, path)
        if result.stopbands:
            floor_db = -loss_db(path.transmission(noise_floor(run.noise)))
            floor_db[loss_db(path.transmission(predicted)) < 20] = np.nan  # drawn only in stopbands
            traces.append(charts.line("noise floor of openEMS", f_ghz, floor_db, GREY, dash="dashdot"))
        chart = charts.response_chart(design.spec, traces, channel)
        if result.stopbands:
            chart["layout"]["yaxis"]["range"][0] = -120  # which leaves that floor in view
        responses.append(chart)
    return _page(
        "overlay",
        design,
        passed=result.agrees,
        headline=verification_line(result),
        charts=responses,
        sections=[Section("Differences, with perfect walls in both", (), verification_tables(result))],
    )
