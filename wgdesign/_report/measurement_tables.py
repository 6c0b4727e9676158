"""Comparisons and extractions as tables of text."""

import math
from collections.abc import Sequence

import numpy as np

from wgdesign._common.tables import Table
from wgdesign._diagnosis.comparison import Comparison
from wgdesign._diagnosis.diagnosis import Diagnosis
from wgdesign._diagnosis.measured_limits import MeasuredLimit, Status
from wgdesign._extraction.extraction import Extraction
from wgdesign._measurement.figures import BandFigures, Notch
from wgdesign._report.tables import figure, mark


def _figures(band: BandFigures) -> list[str]:
    losses = (band.insertion_loss_db, band.return_loss_db, band.group_delay_ns)
    return [
        *(figure(edge, ".4f") for edge in band.edges_ghz),
        figure(band.bandwidth_mhz, ".1f"),
        *(figure(v, ".2f") for v in losses),
    ]


def _notch(notch: Notch | None) -> str:
    return f"{notch.frequency_ghz:.4f} GHz, {notch.depth_db:.1f} dB" if notch else "-"


def measured_limit_table(limits: Sequence[MeasuredLimit]) -> Table:
    rows = []
    for limit in limits:
        name, found = f"{limit.quantity.capitalize()}, {limit.low_ghz:.5g} to {limit.high_ghz:.5g} GHz", limit.finding
        required = f"{found.required:.4g} {limit.quantity.unit}" if found and found.required > 0 else "-"
        worst = (
            f"at least {found.worst:.0f}" if found and limit.at_least else figure(found.worst if found else None, ".2f")
        )
        rows.append([name, required, worst, limit.status])
    return Table("Limits, allowing for temperature", ["Requirement", "Limit", "Worst", "Result"], rows)


def _band_tables(result: Comparison) -> list[Table]:
    rows, verdicts = [], []
    for number, band in enumerate(result.bands, start=1):
        sources = {"measured": band.measured, "predicted": band.predicted, "ideal": band.ideal}
        rows += [[f"{number} {source}", *_figures(figures)] for source, figures in sources.items()]
        verdicts.append([f"{band.low_ghz:g} to {band.high_ghz:g}", figure(band.shift_mhz, "+.1f"), mark(band.passed)])
    gaps = [
        [
            f"{gap.low_ghz:.5g} to {gap.high_ghz:.5g}",
            *map(_notch, (gap.measured_notch, gap.predicted_notch)),
            figure(gap.margin_db, "+.1f"),
            "-" if gap.margin_db is None else mark(gap.passed),
        ]
        for gap in result.stopbands
    ]
    return [
        measured_limit_table(result.limits),
        Table("Passbands", ["GHz", "Shift, MHz", "Result"], verdicts),
        Table(
            "3 dB edges, worst losses and mid-band delay",
            ["Band", "Low, GHz", "High, GHz", "MHz", "IL, dB", "RL, dB", "ns"],
            rows,
        ),
        Table("Stopbands", ["GHz", "Notch", "Predicted notch", "Margin, dB", "Result"], gaps),
    ]


def _diagnosis_tables(found: Diagnosis) -> list[Table]:
    facts = [
        ["Misfit of the full-wave model, rms", figure(found.rms_error, ".4f")],
        ["Port lines removed, mm", "{:.2f} and {:.2f}".format(*found.port_lines_mm) if found.port_lines_mm else "-"],
        ["Unloaded Q", figure(found.unloaded_q, ".0f")],
        ["Effective conductivity, S/m", figure(found.conductivity_s_per_m, ".3g")],
    ]
    columns = (found.equivalent_uncertainties_mm, found.uncertainties_mm, found.second_cut_mm)
    errors = [
        [name, f"{error:+.4f}", *(f"{column[name]:.4f}" for column in columns)]
        for name, error in found.dimension_errors_mm.items()
    ]
    tables = [
        Table("Diagnosis", ["Figure", "Value"], facts),
        Table(
            "Detuning from the prediction",
            ["Resonator", "MHz"],
            [[n, f"{v:+.2f}"] for n, v in found.detuning_mhz.items()],
        ),
        Table(
            "Coupling errors", ["Between", "%"], [[n, f"{v:+.2f}"] for n, v in found.coupling_errors_percent.items()]
        ),
        Table(
            "Equivalent errors, mm: they have the effect of all the part's own",
            ["Name", "Built - drawn", "+-", "+- as this dimension's own", "Ask for in a second cut"],
            errors,
        ),
        Table(
            "Mean error of mirror twins",
            ["Name", "mm"],
            [[n, f"{v:+.3f}"] for n, v in found.twin_mean_errors_mm.items()],
        ),
    ]
    return [table for table in tables if table.rows]


def comparison_tables(result: Comparison) -> list[Table]:
    return _band_tables(result) + _diagnosis_tables(result.diagnosis)


def comparison_line(result: Comparison) -> str:
    if result.passed:
        return f"{result.measurement.name} meets the spec."
    failed = any(limit.status == Status.FAILED for limit in result.limits)
    state = "does NOT meet the spec" if failed else "is NOT shown to meet the spec"
    return f"{result.measurement.name} {state}: {'; '.join(result.reasons)}."


def units_table(results: Sequence[Comparison]) -> Table:
    """Several units or tuning steps side by side."""
    rows = [["Result", *(mark(result.passed) for result in results)]]
    for number, bands in enumerate(zip(*(result.bands for result in results), strict=True), start=1):
        rows.append(
            [f"Band {number} return loss, dB", *(figure(band.measured.return_loss_db, ".2f") for band in bands)]
        )
        rows.append([f"Band {number} shift, MHz", *(figure(band.shift_mhz, "+.1f") for band in bands)])
    errors = [result.diagnosis.dimension_errors_mm for result in results]
    rows += [[f"{name}, mm", *(figure(unit.get(name), "+.4f") for unit in errors)] for name in max(errors, key=len)]
    return Table("Side by side", ["", *(result.measurement.name for result in results)], rows)


def extraction_tables(result: Extraction) -> list[Table]:
    """Frequencies have as many digits as the filter's width needs. What the data cannot see is left out."""
    size, (low, high) = len(result.matrix), result.fitted_ghz
    names, digits = ["S", *map(str, range(1, size - 1)), "L"], 4 + max(round(math.log10(high / (high - low))), 1)
    unit, per_mhz = ("MHz", 1.0) if high - low > 0.02 else ("kHz", 1e3) if high - low > 5e-5 else ("Hz", 1e6)
    unseen = {number for number, mhz in enumerate(result.detuning_mhz, start=1) if mhz is None}
    entries = []
    shown = np.triu((result.matrix != 0) | (result.target_matrix != 0))
    resonators = np.arange(1, size - 1)
    shown[resonators, resonators] = True
    for i, j in np.argwhere(shown).tolist():
        found, target, offset = (f"{m[i, j]:+.4f}" for m in (result.matrix, result.target_matrix, result.offsets))
        if {i, j} & unseen:
            entries.append([f"{names[i]}-{names[j]}", "not seen", target, "-", ""])
        else:
            detuning = f"{per_mhz * (result.detuning_mhz[i - 1] or 0):+.2f}" if i == j else ""
            entries.append([f"{names[i]}-{names[j]}", found, target, offset, detuning])
    facts = [
        ["Unloaded Q", figure(result.unloaded_q, ".0f")],
        ["Fit error in |S11| and |S21|, rms", f"{result.rms_error:.4f}"],
        ["Fitted range, GHz", f"{low:.{digits}g} to {high:.{digits}g}"],
        ["Zeros on the axis, GHz", ", ".join(f"{zero:.{digits}g}" for zero in result.zeros_ghz) or "-"],
        ["The target's, GHz", ", ".join(f"{zero:.{digits}g}" for zero in result.target_zeros_ghz) or "-"],
    ]
    return [
        Table("Folded coupling matrix", ["Entry", "Found", "Target", "Offset", f"Detuning, {unit}"], entries),
        Table("Fit", ["Figure", "Value"], facts),
    ]
