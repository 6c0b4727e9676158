"""The HTML pages. Each is one file that works offline."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wgdesign._analysis.openems_run import Verification
from wgdesign._common.tables import Table
from wgdesign._common.templates import render
from wgdesign._common.units import Array
from wgdesign._design.design import Design, part_of, sweep_ghz
from wgdesign._export.tables import dimension_rows
from wgdesign._layout.plan import Role
from wgdesign._measurement.comparison import Comparison
from wgdesign._measurement.figures import transmission
from wgdesign._report import charts, tables
from wgdesign._report.charts import COLOURS, GREY
from wgdesign._report.measurement_tables import comparison_line, comparison_tables, units_table
from wgdesign._synthesis.circuit import ideal_s
from wgdesign._synthesis.summary import k_matrix_table, synthesis_tables


def _page(template: str, design: Design, **values: Any) -> str:
    return render("_report", f"{template}.html.jinja", name=design.spec.name, plotly=charts.plotly_script(), **values)


def _topology(design: Design) -> dict[str, Any]:
    """Nodes on a grid, placed as their cavities are, and each coupling as a labelled link."""
    plan, k, step = part_of(design).plan, design.synthesis.k_matrix, np.array([115, -70])
    places = {0: np.zeros(2)}
    for iris in plan.irises:
        skipped = plan.cavities[iris.child].role == Role.LEAD
        places.setdefault(iris.child, places[iris.parent] + iris.sign * np.eye(2)[iris.normal] * step * (not skipped))
    nodes = [
        (cavity, places[n])
        for n, cavity in enumerate(plan.cavities)
        if cavity.resonator is not None or cavity.role == Role.PORT
    ]
    at = {cavity.name: place for cavity, place in nodes}
    links = [(f"R{i + 1}", f"R{j + 1}", f"{k[i, j]:.4f}") for i, j in np.argwhere(np.triu(k, 1))]
    links += [
        (port, end, f"Qe {qe:.4g}")
        for port, end, qe in zip(("P1", "P2"), ("R1", f"R{design.spec.order}"), design.synthesis.qe, strict=True)
    ]
    corner = np.min(list(at.values()), axis=0) - 45
    return {
        "box": (*corner, *(np.max(list(at.values()), axis=0) + 45 - corner)),
        "nodes": [(cavity.name, *place, cavity.role == Role.BRANCH, cavity.feeds) for cavity, place in nodes],
        "links": [(*at[first], *at[second], label) for first, second, label in links],
    }


def report_page(design: Design, label: str, layout_png: bytes, files: Mapping[str, str]) -> str:
    f_ghz, synthesis = sweep_ghz(design.spec), design.synthesis
    ideal, lossy = ideal_s(synthesis, f_ghz), part_of(design).lossy.s(f_ghz)
    traces = charts.magnitudes("ideal", f_ghz, ideal, GREY)
    if design.calibrated:
        # A start that has no passbands yet would only hide the other curves.
        visible = min(band.return_loss_db for band in design.calibrated.verdict.passbands) > 3 or "legendonly"
        traces += charts.magnitudes(
            "calibrated", f_ghz, part_of(design.calibrated).lossless.s(f_ghz), COLOURS[4], opacity=0.6, visible=visible
        )
    traces += charts.magnitudes(label.lower(), f_ghz, part_of(design).lossless.s(f_ghz), COLOURS[0])
    traces += charts.magnitudes("with wall loss", f_ghz, lossy, COLOURS[1])
    delays = [
        charts.delay_line("ideal", f_ghz, ideal[:, 1, 0], GREY),
        charts.delay_line("with wall loss", f_ghz, lossy[:, 1, 0], COLOURS[1]),
    ]
    rows = [
        [name, f"{mm:.4f}", tables.figure(start_mm, ".4f"), meaning]
        for name, mm, start_mm, meaning in dimension_rows(design)
    ]
    return _page(
        "report",
        design,
        passed=design.verdict.met,
        headline=tables.verdict_line(design),
        remarks=(*design.verdict.shortfalls, *design.notes, *design.verdict.warnings),
        summary=f"{design.spec.hardware.guide.name}, {design.spec.hardware.material}; {part_of(design).plan.arrangement}.",
        verdict=tables.verdict_tables(design, label),
        response=charts.response_chart(design, traces),
        delay=charts.chart("Group delay, flange to flange", delays, "GHz", "ns", rangemode="tozero"),
        topology=_topology(design),
        section=synthesis_tables(synthesis)[0],
        matrix=k_matrix_table(synthesis),
        layout=base64.b64encode(layout_png).decode(),
        dimensions=Table("Dimensions", ["Name", "mm", "Calibrated, mm", "Meaning"], rows),
        calibration=charts.calibration_chart(design),
        files=Table("Files", ["Name", "For"], list(files.items())),
    )


def comparison_page(design: Design, results: Sequence[Comparison]) -> str:
    f_ghz = sweep_ghz(design.spec)
    predicted = part_of(design).lossy.s(f_ghz)
    traces = charts.magnitudes("ideal", f_ghz, ideal_s(design.synthesis, f_ghz), GREY)
    traces += charts.magnitudes("predicted", f_ghz, predicted, COLOURS[0])
    delays = [charts.delay_line("predicted", f_ghz, predicted[:, 1, 0], COLOURS[0])]
    for number, data in enumerate(result.measurement for result in results):
        colour, shown = COLOURS[1 + number % (len(COLOURS) - 1)], (data.f_ghz >= f_ghz[0]) & (data.f_ghz <= f_ghz[-1])
        traces += charts.magnitudes(data.name, data.f_ghz[shown], data.s[shown], colour)
        if data.has_phase:
            delays.append(charts.delay_line(data.name, data.f_ghz[shown], transmission(data)[shown], colour))
    sections = [(r.measurement.name, (*r.warnings, *r.diagnosis.notes), comparison_tables(r)) for r in results]
    return _page(
        "overlay",
        design,
        passed=all(result.passed for result in results),
        headline=" ".join(map(comparison_line, results)),
        charts=[charts.response_chart(design, traces), charts.chart("Group delay", delays, "GHz", "ns")],
        sections=[("All files", (), [units_table(results)])] * (len(results) > 1) + sections,
    )


def verification_page(design: Design, result: Verification, openems: Array) -> str:
    f_ghz = sweep_ghz(design.spec)
    traces = charts.magnitudes("predicted", f_ghz, part_of(design).lossless.s(f_ghz), COLOURS[0])
    return _page(
        "overlay",
        design,
        passed=result.agrees,
        headline=tables.verification_line(result),
        charts=[charts.response_chart(design, traces + charts.magnitudes("openEMS", f_ghz, openems, COLOURS[1]))],
        sections=[("Differences, with perfect walls in both", (), [tables.verification_table(result)])],
    )
