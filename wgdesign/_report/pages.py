"""The HTML pages. Each is one file that works offline."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wgdesign._analysis.openems_run import Verification
from wgdesign._common.tables import Table
from wgdesign._common.templates import render
from wgdesign._common.units import Array
from wgdesign._design.design import Design, part_of, sweeps_of
from wgdesign._design.statements import choice_line, is_sound, statements
from wgdesign._diagnosis.comparison import Comparison
from wgdesign._layout.plan import Role
from wgdesign._measurement.measurement import transmission
from wgdesign._report import charts, tables
from wgdesign._report.charts import COLOURS, GREY
from wgdesign._report.measurement_tables import comparison_line, comparison_tables, units_table
from wgdesign._spec.derived import is_by_order
from wgdesign._store.tables import dimension_rows
from wgdesign._synthesis.circuit import ideal_s
from wgdesign._synthesis.summary import k_matrix_table, section_table


def _page(template: str, design: Design, **values: Any) -> str:
    return render("_report", f"{template}.html.jinja", name=design.spec.name, plotly=charts.plotly_script(), **values)


def _topology(design: Design) -> dict[str, Any]:
    """Nodes on a grid, placed as their cavities are, and each coupling as a link, labelled where the matrix has it."""
    plan, k, step = part_of(design).plan, design.synthesis.k_matrix, np.array([115, -70])
    places = {plan.cavities[0]: np.zeros(2)}
    for iris in plan.irises:
        skipped = iris.child.role == Role.LEAD
        places.setdefault(iris.child, places[iris.parent] + iris.sign * np.eye(2)[iris.normal] * step * (not skipped))
    nodes = [(cavity, places[cavity]) for cavity in plan.cavities if cavity.role not in (Role.LEAD, Role.BRIDGE)]
    at = {cavity.name: place for cavity, place in nodes}
    if plan.has(Role.POLE):  # the folded matrix has the same response, but other couplings
        links = [(iris.parent.name, iris.child.name, " ") for iris in plan.irises]
    else:
        links = [(f"R{i + 1}", f"R{j + 1}", f"{k[i, j]:.4f}") for i, j in np.argwhere(np.triu(k, 1))]
        ends = zip(("P1", "P2"), ("R1", f"R{plan.arrangement.order}"), design.synthesis.qe, strict=True)
        links += [(port, end, f"Qe {qe:.4g}") for port, end, qe in ends]
    corner = np.min(list(at.values()), axis=0) - 45
    return {
        "box": (*corner, *(np.max(list(at.values()), axis=0) + 45 - corner)),
        "nodes": [
            (cavity.name, *place, cavity.role in (Role.BRANCH, Role.POLE), cavity.feeds) for cavity, place in nodes
        ],
        "links": [(*at[first], *at[second], label) for first, second, label in links],
    }


def _response_traces(design: Design, label: str) -> list[charts.Chart]:
    f_ghz, part = sweeps_of(design).full_ghz, part_of(design)
    # What the verdict does not rest on starts hidden, so that it does not cover what it does.
    aside = "legendonly" if not is_by_order(design.spec) else True
    traces = charts.magnitudes("ideal", f_ghz, ideal_s(design.synthesis, f_ghz), GREY, visible=aside)
    if design.calibrated:
        start = part_of(design.calibrated).lossless.s(f_ghz)
        traces += charts.magnitudes("calibrated", f_ghz, start, COLOURS[3], opacity=0.6, visible="legendonly")
    traces += charts.magnitudes(
        f"{label.lower()}, perfect walls", f_ghz, part.lossless.s(f_ghz), COLOURS[2], visible=aside
    )
    traces += charts.magnitudes("real walls, 20 C", f_ghz, part.response.s(f_ghz), COLOURS[0])
    for (name, shifted_ghz, s), colour in zip(charts.hot_and_cold(design), (COLOURS[5], COLOURS[1]), strict=False):
        traces += charts.magnitudes(f"real walls, {name}", shifted_ghz, s, colour)
    return traces


def report_page(design: Design, label: str, layout_png: bytes, files: Mapping[str, str]) -> str:
    f_ghz, synthesis, hardware = sweeps_of(design).near_ghz, design.synthesis, design.spec.hardware
    delays = [
        charts.delay_line("ideal", f_ghz, ideal_s(synthesis, f_ghz)[:, 1, 0], GREY),
        charts.delay_line("real walls", f_ghz, part_of(design).response.s(f_ghz)[:, 1, 0], COLOURS[0]),
        *charts.delay_windows(design),
    ]
    rows = [
        [name, f"{mm:.4f}", tables.figure(start_mm, ".4f"), meaning]
        for name, mm, start_mm, meaning in dimension_rows(design)
    ]
    return _page(
        "report",
        design,
        passed=is_sound(design),
        headline=" ".join(statements(design)),
        remarks=(*design.verdict.shortfalls, *design.notes, *design.verdict.warnings),
        summary=f"{hardware.guide.name}, {hardware.material}; {part_of(design).plan.arrangement}.",
        choice=choice_line(design) or "",
        verdict=tables.verdict_tables(design, label),
        response=charts.response_chart(design, _response_traces(design, label)),
        delay=charts.chart("Group delay, flange to flange", delays, "GHz", "ns", rangemode="tozero"),
        topology=_topology(design),
        section=section_table(synthesis),
        matrix=k_matrix_table(synthesis),
        layout=base64.b64encode(layout_png).decode(),
        dimensions=Table("Dimensions", ["Name", "mm", "Calibrated, mm", "Meaning"], rows),
        calibration=charts.calibration_chart(design),
        files=Table("Files", ["Name", "For"], list(files.items())),
    )


def comparison_page(design: Design, results: Sequence[Comparison]) -> str:
    f_ghz = sweeps_of(design).full_ghz
    predicted = part_of(design).response.s(f_ghz)
    traces = charts.magnitudes("ideal", f_ghz, ideal_s(design.synthesis, f_ghz), GREY)
    traces += charts.magnitudes("predicted", f_ghz, predicted, COLOURS[0])
    delays = [charts.delay_line("predicted", f_ghz, predicted[:, 1, 0], COLOURS[0])]
    for number, data in enumerate(result.measurement for result in results):
        colour, shown = COLOURS[1 + number % (len(COLOURS) - 1)], (data.f_ghz >= f_ghz[0]) & (data.f_ghz <= f_ghz[-1])
        traces += charts.magnitudes(data.name, data.f_ghz[shown], data.s[shown], colour)
        if data.has_phase:
            delays.append(charts.delay_line(data.name, data.f_ghz[shown], transmission(data)[shown], colour))
    sections = [(r.measurement.name, (*r.warnings, *r.diagnosis.notes), comparison_tables(r)) for r in results]
    if len(results) > 1:
        sections.insert(0, ("All files", (), [units_table(results)]))
    return _page(
        "overlay",
        design,
        passed=all(result.passed for result in results),
        headline=" ".join(map(comparison_line, results)),
        charts=[charts.response_chart(design, traces), charts.chart("Group delay", delays, "GHz", "ns")],
        sections=sections,
    )


def verification_page(design: Design, result: Verification, openems: Array) -> str:
    f_ghz = sweeps_of(design).near_ghz
    traces = charts.magnitudes("predicted", f_ghz, part_of(design).lossless.s(f_ghz), COLOURS[0])
    return _page(
        "overlay",
        design,
        passed=result.agrees,
        headline=tables.verification_line(result),
        charts=[charts.response_chart(design, traces + charts.magnitudes("openEMS", f_ghz, openems, COLOURS[1]))],
        sections=[("Differences, with perfect walls in both", (), [tables.verification_table(result)])],
    )
