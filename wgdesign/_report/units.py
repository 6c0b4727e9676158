"""The units of a batch: a row for each as a table and as CSV, what they have in common, and each one's test record."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from wgdesign._common.templates import render
from wgdesign._common.text import Table, counted, one_line
from wgdesign._common.version import VERSION
from wgdesign._design.result.design import Design
from wgdesign._design.store.writing import revision
from wgdesign._report.measurement_tables import comparison_remarks, measured_limit_row, outcome_of
from wgdesign._report.sweep_plot import sweep_plot
from wgdesign._report.tables import figure, margin_text, required_text, requirement_name
from wgdesign.measurement._diagnosis.batch import has_trusted_errors, mean_errors
from wgdesign.measurement._diagnosis.comparison import Comparison
from wgdesign.measurement._diagnosis.diagnosis import ON_DIMENSIONS
from wgdesign.measurement._diagnosis.measured_limits import MeasuredLimit, Status

_STARTS_A_FORMULA = ("=", "+", "-", "@")


class TestedUnit(NamedTuple):
    """One part as it was tested. `checksums` has the SHA-256 of each file by its name, any standards' too."""

    serial: str
    result: Comparison
    checksums: Mapping[str, str]
    measured_on: date

    @property
    def outcome(self) -> str:
        """Only a file that fits the design says anything of the unit."""
        return outcome_of(self.result.passed, self.result.limits) if self.result.diagnosis.fits else "does not fit"


def _margin(limit: MeasuredLimit) -> str:
    """A figure is given only where it decides the limit, so that no good-looking one stands for an unproven limit."""
    if limit.finding is None or limit.status == Status.NOT_MEASURED:
        return limit.status
    return margin_text(limit.finding)


def _marked_margin(limit: MeasuredLimit) -> str:
    """A small shortfall would round to zero."""
    return f"{_margin(limit)} {limit.status}" if limit.status == Status.FAILED else _margin(limit)


def _margin_name(limit: MeasuredLimit) -> str:
    return requirement_name(limit) if limit.as_vswr else f"{requirement_name(limit)}, {limit.quantity.unit}"


def _limit_rows(units: Sequence[TestedUnit]) -> Iterator[list[str]]:
    for number, limits in enumerate(zip(*(unit.result.limits for unit in units), strict=True), start=1):
        findings = [limit.finding for limit in limits if limit.finding]
        levels = {required_text(finding) for finding in findings}  # a skirt's depends on where its worst point is
        passing = sum(limit.status == Status.PASSED for limit in limits)
        level = levels.pop() if len(levels) == 1 else "-"
        yield [f"L{number}: {requirement_name(limits[0])}", level, f"{passing} of {len(units)}"]


def batch_tables(design: Design, units: Sequence[TestedUnit]) -> list[Table]:
    """The limits are numbered, which keeps a unit's row short."""
    numbers = [f"L{number}" for number in range(1, len(units[0].result.limits) + 1)]
    margins = [[unit.serial, unit.outcome, *map(_marked_margin, unit.result.limits)] for unit in units]
    errors = [
        [
            error.name,
            str(error.units),
            f"{error.mean_mm:+z.4f}",
            f"{error.uncertainty_mm:.4f}",
            f"{error.scatter_mm:.4f}",
            figure(error.ask_for_mm, "z.4f"),
        ]
        for error in mean_errors(design, [unit.result for unit in units])
    ]
    error_headings = ["Name", "Units", "Built less drawn", "Uncertainty", "Scatter", "Ask for"]
    tables = [
        Table(
            "Limits, allowing for temperature", ["Requirement", "Limit", "Units that pass"], list(_limit_rows(units))
        ),
        Table("Margin on each limit", ["Unit", "Result", *numbers], margins),
        Table("Mean equivalent errors across the batch, mm", error_headings, errors),
    ]
    return [table for table in tables if table.rows]


def batch_remarks(units: Sequence[TestedUnit]) -> Iterator[str]:
    """Each remark once, with the units that it is about."""
    serials_by_remark: dict[str, list[str]] = {}
    for unit in units:
        remarks = comparison_remarks(unit.result)
        if not has_trusted_errors(unit.result):
            remarks.append("left out of the mean errors, as the sweep gives no dimensions to trust")
        for remark in remarks:
            serials_by_remark.setdefault(remark, []).append(unit.serial)
    for remark, serials in serials_by_remark.items():
        yield f"{'every unit' if len(serials) == len(units) else ', '.join(serials)}: {remark}"


def batch_line(units: Sequence[TestedUnit]) -> str:
    others = [unit.serial for unit in units if not unit.result.passed]
    if not others:
        return f"All {len(units)} units meet the spec."
    return f"{counted(len(others), 'unit')} of {len(units)} NOT shown to meet the spec: {', '.join(others)}."


def _as_text(cell: str) -> str:
    """A user's text, marked so that a spreadsheet does not run it as a formula."""
    cell = one_line(cell)
    return f"'{cell}" if cell.startswith(_STARTS_A_FORMULA) else cell


def batch_csv(design: Design, units: Sequence[TestedUnit]) -> str:
    """With a byte order mark, which Excel needs to read UTF-8. Text is quoted, whichever separator a reader expects."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    margin_names = [f"Margin: {_margin_name(limit)}" for limit in units[0].result.limits]
    writer.writerow(["serial", "file", "date", "revision", "result", *margin_names])
    for unit in units:
        labels = [_as_text(unit.serial), _as_text(unit.result.measurement.name), unit.measured_on, revision(design)]
        writer.writerow([*labels, unit.outcome, *map(_margin, unit.result.limits)])
    return "\ufeff" + text.getvalue()


def _record_row(limit: MeasuredLimit) -> list[str]:
    *as_measured, status = measured_limit_row(limit)
    return [*as_measured, "-" if _margin(limit) == status else _margin(limit), status]


def record_page(design: Design, unit: TestedUnit) -> str:
    """One sheet to print and sign. The diagnosis is for the shop, and is left to the comparison's page."""
    result = unit.result
    data = result.measurement
    headings = ["Requirement", "Limit", "Worst", "Margin", "Result"]
    unproven = [limit.reason for limit in result.limits if limit.status == Status.NOT_MEASURED and limit.cause]
    notes = [note for note in result.diagnosis.notes if not note.startswith(ON_DIMENSIONS)]
    return render(
        "_report",
        "record.html.jinja",
        name=design.spec.name,
        revision=revision(design),
        version=VERSION,
        unit=unit,
        today=date.today(),
        limits=Table("Limits, allowing for temperature", headings, [_record_row(limit) for limit in result.limits]),
        plot=sweep_plot(design.spec, (data.f_ghz[0], data.f_ghz[-1]), data),
        remarks=[*dict.fromkeys(unproven), *result.warnings, *notes],
    )
