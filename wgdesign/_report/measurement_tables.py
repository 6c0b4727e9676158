"""Comparisons and extractions as tables of text."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from wgdesign._common.text import Table, of_channel
from wgdesign._report.tables import figure, mark, required_text, requirement_name, worst_text
from wgdesign.measurement._diagnosis.comparison import BandComparison, Comparison, StopbandComparison, limits_on
from wgdesign.measurement._diagnosis.diagnosis import Diagnosis
from wgdesign.measurement._diagnosis.measured_limits import MeasuredLimit, Status
from wgdesign.measurement._extraction.extraction import Extraction
from wgdesign.measurement._sweeps.figures import BandFigures, Notch


def _figures(band: BandFigures) -> list[str]:
    low_ghz, high_ghz = band.edges_ghz
    return [
        figure(low_ghz, ".4f"),
        figure(high_ghz, ".4f"),
        figure(band.bandwidth_mhz, ".1f"),
        figure(band.insertion_loss_db, ".2f"),
        figure(band.return_loss_db, ".2f"),
        figure(band.group_delay_ns, ".2f"),
    ]


def _notch(notch: Notch | None) -> str:
    return f"{notch.frequency_ghz:.4f} GHz, {notch.depth_db:.1f} dB" if notch else "-"


def measured_limit_row(limit: MeasuredLimit) -> list[str]:
    name = requirement_name(limit)
    finding = limit.finding
    if finding is None:
        return [name, "-", "-", limit.status]
    required = required_text(finding) if finding.required > 0 else "-"
    worst = f"at least {finding.worst:.0f}" if limit.at_least else worst_text(finding)
    if limit.modelled:
        name += ", one port modelled"
    return [name, required, worst, limit.status]


def measured_limit_table(limits: Sequence[MeasuredLimit]) -> Table:
    rows = [measured_limit_row(limit) for limit in limits]
    return Table("Limits, allowing for temperature", ["Requirement", "Limit", "Worst", "Result"], rows)


def outcome_of(passed: bool, limits: Iterable[MeasuredLimit]) -> str:
    """What is not shown to pass has not therefore failed."""
    if passed or any(limit.status == Status.FAILED for limit in limits):
        return mark(passed)
    return Status.NOT_MEASURED


def _band_outcome(band: BandComparison | StopbandComparison, result: Comparison) -> str:
    return outcome_of(band.passed, limits_on((band.low_ghz, band.high_ghz), band.channel, result.limits))


def _band_tables(result: Comparison) -> list[Table]:
    verdicts = []
    figures = []
    for number, band in enumerate(result.bands, start=1):
        outcome = _band_outcome(band, result)
        verdicts.append([f"{band.low_ghz:g} to {band.high_ghz:g}", figure(band.shift_mhz, "+z.1f"), outcome])
        figures.append([f"{number} measured", *_figures(band.measured)])
        figures.append([f"{number} predicted", *_figures(band.predicted)])
        figures.append([f"{number} ideal", *_figures(band.ideal)])
    stopbands = [
        [
            of_channel(f"{band.low_ghz:.5g} to {band.high_ghz:.5g}", band.channel),
            _notch(band.measured_notch),
            _notch(band.predicted_notch),
            figure(band.margin_db, "+.1f"),
            "-" if band.margin_db is None else _band_outcome(band, result),
        ]
        for band in result.stopbands
    ]
    figure_headings = [
        "Band",
        "Low, GHz",
        "High, GHz",
        "Width, MHz",
        "Insertion loss, dB",
        "Return loss, dB",
        "Delay, ns",
    ]
    tables = [
        measured_limit_table(result.limits),
        Table("Passbands", ["GHz", "Shift, MHz", "Result"], verdicts),
        Table("3 dB edges, worst losses and mid-band delay", figure_headings, figures),
        Table("Stopbands", ["GHz", "Notch", "Predicted notch", "Margin, dB", "Result"], stopbands),
    ]
    return [table for table in tables if table.rows]


def _named_rows(values: Mapping[str, float], form: str) -> list[list[str]]:
    return [[name, format(value, form)] for name, value in values.items()]


def _diagnosis_tables(diagnosis: Diagnosis) -> list[Table]:
    lines_mm = diagnosis.port_lines_mm
    facts = [
        ["Misfit of the full-wave model, rms", figure(diagnosis.rms_error, ".4f")],
        ["Port lines removed, mm", " and ".join(f"{line_mm:z.2f}" for line_mm in lines_mm) if lines_mm else "-"],
        ["Unloaded Q", figure(diagnosis.unloaded_q, ".0f")],
        ["q_fraction, for [hardware]", figure(diagnosis.q_fraction, "g")],
        ["Effective conductivity, S/m", figure(diagnosis.conductivity_s_per_m, ".3g")],
    ]
    errors = [
        [
            name,
            f"{error_mm:+z.4f}",
            f"{diagnosis.equivalent_uncertainties_mm[name]:.4f}",
            f"{diagnosis.uncertainties_mm[name]:.4f}",
            figure(diagnosis.second_cut_mm.get(name), "z.4f"),
        ]
        for name, error_mm in diagnosis.dimension_errors_mm.items()
    ]
    error_headings = [
        "Name",
        "Built less drawn",
        "Uncertainty",
        "Uncertainty of its true error",
        "Ask for in a second cut",
    ]
    tables = [
        Table("Diagnosis", ["Figure", "Value"], facts),
        Table("Detuning from the prediction", ["Resonator", "MHz"], _named_rows(diagnosis.detuning_mhz, "+z.2f")),
        Table("Coupling errors", ["Between", "%"], _named_rows(diagnosis.coupling_errors_percent, "+z.2f")),
        Table("Equivalent errors, mm: these few would change the response as the real ones do", error_headings, errors),
        Table("Mean error of mirror twins", ["Name", "mm"], _named_rows(diagnosis.twin_mean_errors_mm, "+z.3f")),
    ]
    return [table for table in tables if table.rows]


def comparison_tables(result: Comparison) -> list[Table]:
    return _band_tables(result) + _diagnosis_tables(result.diagnosis)


def comparison_remarks(result: Comparison) -> list[str]:
    """A suspected port mismatch comes first, since it bears on all the rest."""
    if result.diagnosis.port_mismatch_suspected:
        return [*result.diagnosis.notes, *result.warnings]
    return [*result.warnings, *result.diagnosis.notes]


def comparison_line(result: Comparison) -> str:
    if result.passed and result.diagnosis.port_mismatch_suspected:
        return f"{result.measurement.name} meets the spec, by more than the suspected port mismatch could change."
    if result.passed:
        return f"{result.measurement.name} meets the spec."
    failed = any(limit.status == Status.FAILED for limit in result.limits)
    state = "does NOT meet the spec" if failed else "is NOT shown to meet the spec"
    return f"{result.measurement.name} {state}: {'; '.join(result.reasons)}."


def _detuning_unit(range_ghz: float) -> tuple[str, float]:
    """A unit's name, and how many of it make a MHz."""
    if range_ghz > 0.02:
        return "MHz", 1.0
    if range_ghz > 5e-5:
        return "kHz", 1e3
    return "Hz", 1e6


def _matrix_table(result: Extraction) -> Table:
    """What the data cannot see is left out."""
    low_ghz, high_ghz = result.fitted_ghz
    unit, per_mhz = _detuning_unit(high_ghz - low_ghz)
    detuning_mhz = dict(enumerate(result.detuning_mhz, start=1))
    unseen = {resonator for resonator, mhz in detuning_mhz.items() if mhz is None}
    names = ["S", *map(str, detuning_mhz), "L"]
    is_shown = np.triu((result.matrix != 0) | (result.target_matrix != 0))
    is_shown[list(detuning_mhz), list(detuning_mhz)] = True
    rows = []
    for i, j in np.argwhere(is_shown).tolist():
        entry = f"{names[i]}-{names[j]}"
        target = f"{result.target_matrix[i, j]:+z.4f}"
        if i in unseen or j in unseen:
            rows.append([entry, "not seen", target, "-", ""])
            continue
        detuning = f"{per_mhz * (detuning_mhz.get(i) or 0):+z.2f}" if i == j else ""
        rows.append([entry, f"{result.matrix[i, j]:+z.4f}", target, f"{result.offsets[i, j]:+z.4f}", detuning])
    return Table("Folded coupling matrix", ["Entry", "Found", "Target", "Offset", f"Detuning, {unit}"], rows)


def extraction_tables(result: Extraction) -> list[Table]:
    """Frequencies have as many digits as the filter's width needs."""
    low_ghz, high_ghz = result.fitted_ghz
    digits = 4 + max(round(math.log10(high_ghz / (high_ghz - low_ghz))), 1)

    def listed(zeros_ghz: Sequence[float]) -> str:
        return ", ".join(f"{zero_ghz:.{digits}g}" for zero_ghz in zeros_ghz) or "-"

    facts = [
        ["Unloaded Q", figure(result.unloaded_q, ".0f")],
        ["Loss in the feeds, dB", " and ".join(f"{feed_db:z.2f}" for feed_db in result.feed_loss_db)],
        ["Fit error in |S11| and |S21|, rms", f"{result.rms_error:.4f}"],
        ["Fitted range, GHz", f"{low_ghz:.{digits}g} to {high_ghz:.{digits}g}"],
        ["Zeros on the axis, GHz", listed(result.zeros_ghz)],
        ["The target's, GHz", listed(result.target_zeros_ghz)],
    ]
    return [_matrix_table(result), Table("Fit", ["Figure", "Value"], facts)]
