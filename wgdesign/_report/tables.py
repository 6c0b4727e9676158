"""Verdicts, tolerances and openEMS's check as tables of text, which the terminal and the HTML pages both show."""

from collections.abc import Mapping, Sequence

from wgdesign._common.text import Table
from wgdesign._common.units import MM_PER_INCH
from wgdesign._design.judge.requirements import EXTENTS, Asked, Finding, Quantity, as_stated, watts
from wgdesign._design.result.design import Alternative, Design, part_of
from wgdesign._design.result.judging import nominal_verdict
from wgdesign._design.result.key_figures import KeyFigures
from wgdesign._design.result.verdict import Verdict
from wgdesign._design.tolerance import Tolerances
from wgdesign._layout.layout import describe
from wgdesign._spec.derived import is_by_order
from wgdesign._spec.model import Spec
from wgdesign.export._solvers.verification import Feature, StopbandCheck, StopbandOutcome, Verification


def figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def mark(passed: bool) -> str:
    return "pass" if passed else "FAIL"


def requirement_name(asked: Asked) -> str:
    if asked.quantity == Quantity.PLACE:
        return f"Port {asked.from_port}, distance from its place"
    if asked.quantity.is_size:
        return asked.quantity.capitalize()
    name = "VSWR" if asked.as_vswr else asked.quantity.capitalize()
    if asked.quantity == Quantity.POWER:
        name += ", with a fourfold margin"
    if asked.quantity == Quantity.ISOLATION:
        name += f" from port {asked.from_port}"
    if asked.is_subband:
        name += " in a sub-band"
    of_channel = f"Channel {asked.channel}: " if asked.channel else ""
    return f"{of_channel}{name}, {asked.low_ghz:.5g} to {asked.high_ghz:.5g} GHz"


def required_text(finding: Finding) -> str:
    """A limit in the spec's own terms."""
    required, _ = as_stated(finding)
    if finding.quantity in EXTENTS:
        return f"{required:g} mm ({required / MM_PER_INCH:.4g} in)"
    if finding.quantity == Quantity.POWER:
        return f"{required:g} W"
    return f"{required:.4g}" if finding.as_vswr else f"{required:.4g} {finding.quantity.unit}"


def _form(finding: Finding) -> str:
    """A VSWR and a port's place need a third decimal."""
    return ".3f" if finding.as_vswr or finding.quantity == Quantity.PLACE else ".2f"


def worst_text(finding: Finding) -> str:
    _, worst = as_stated(finding)
    return format(worst, _form(finding))


def _is_floor(finding: Finding) -> bool:
    """Whether more is better, in the spec's own terms."""
    return finding.quantity.is_floor and not finding.as_vswr


def margin_text(finding: Finding) -> str:
    required, worst = as_stated(finding)
    return format(worst - required if _is_floor(finding) else required - worst, f"+{_form(finding)}")


def _limit_row(finding: Finding) -> list[str]:
    return [
        requirement_name(finding),
        f"{'at least' if _is_floor(finding) else 'at most'} {required_text(finding)}"
        if finding.required > 0
        else "none",
        worst_text(finding),
        figure(finding.worst_ghz or None, ".4f"),
        margin_text(finding),
        mark(finding.margin >= 0),
    ]


def limit_table(title: str, findings: Sequence[Finding]) -> Table:
    rows = [_limit_row(finding) for finding in findings]
    return Table(title, ["Requirement", "Limit", "Worst", "At, GHz", "Margin", "Result"], rows)


def alternatives_table(alternatives: Sequence[Alternative], verdict: Verdict) -> Table:
    """The chosen part has the yield of its verdict, which follows any edit and any change of the model."""
    own_yield = verdict.yields.tuned if verdict.yields else None
    rows = [
        [
            part.description,
            str(part.cavities),
            str(part.screws),
            f"{part.length_mm:.0f}",
            f"{part.insertion_loss_db:.2f}",
            figure(own_yield if part.chosen else part.yield_fraction, ".1%"),
            "chosen" if part.chosen else part.shortfall or "nominal part passes",
        ]
        for part in alternatives
    ]
    headings = ["Layout", "Cavities", "Screws", "Length, mm", "Loss, dB", "Yield", "Outcome"]
    return Table("Parts that were tried", headings, rows)


def _passband_table(verdict: Verdict, columns: Mapping[str, Verdict], spec: Spec) -> Table:
    rows = [
        [
            f"{band.low_ghz:g} to {band.high_ghz:g}",
            *(f"{column.passbands[number].return_loss_db:.2f}" for column in columns.values()),
            f"{band.least_insertion_loss_db:.2f} to {band.insertion_loss_db:.2f}",
            mark(band.margin_db >= 0),
        ]
        for number, band in enumerate(verdict.passbands)
    ]
    asked = f"{spec.return_loss_db:.2f}, a VSWR of {spec.vswr:g}" if spec.vswr else f"{spec.return_loss_db:g}"
    title = f"Return loss in dB with perfect walls; the spec is {asked}"
    return Table(title, ["Passband, GHz", *columns, "Insertion loss, dB", "Result"], rows)


def _stopband_table(verdict: Verdict, columns: Mapping[str, Verdict]) -> Table:
    rows = [
        [
            f"{band.low_ghz:.5g} to {band.high_ghz:.5g}",
            *(f"{column.stopbands[number].margin_db:+.2f}" for column in columns.values()),
            mark(band.margin_db >= 0),
        ]
        for number, band in enumerate(verdict.stopbands)
    ]
    return Table("Rejection margin in dB with perfect walls", ["Stopband, GHz", *columns, "Result"], rows)


def verdict_tables(design: Design, label: str) -> list[Table]:
    """The verdict's tables. By order, `label` heads the design's own column, beside any calibrated start."""
    verdict = design.verdict
    real = limit_table("With real walls, at the worst temperature", verdict.real_limits)
    if is_by_order(design.spec):
        columns = {}
        if design.calibrated:
            columns["Calibrated"] = nominal_verdict(design.spec, part_of(design.calibrated))
        columns[label] = verdict
        return [_passband_table(verdict, columns, design.spec), _stopband_table(verdict, columns), real]
    if len(design.alternatives) > 1:
        return [alternatives_table(design.alternatives, verdict), real]
    return [real]


def figure_texts(figures: KeyFigures) -> dict[str, str]:
    """A design's key figures, by their headings."""
    return {
        "Cavities": str(figures.cavities),
        "Screws": str(figures.screws),
        "Size, mm": f"{figures.length_mm:.1f} x {figures.width_mm:.1f} x {figures.height_mm:.1f}",
        "Mass, g": figure(figures.mass_g, ",.0f"),
        "Unloaded Q": figure(figures.unloaded_q, ",.0f"),
        "Loss, dB": f"{figures.insertion_loss_db:.2f}",
        "Yield": figure(figures.yield_fraction, ".1%"),
        "Power": "not judged" if figures.power_w is None else watts(figures.power_w),
    }


def critical_table(design: Design) -> Table:
    """The dimensions that the yield is most sensitive to; none if there is no yield."""
    part = part_of(design)
    yields = design.verdict.yields
    rows = [
        [name, f"{design.dimensions_mm[name]:z.4f}", f"{share:.1%}", describe(part.plan, part.layout.named(name))]
        for name, share in (zip(yields.critical, yields.critical_shares, strict=True) if yields else ())
    ]
    effect = f"Share of a limit at ±{design.spec.hardware.tolerance_mm:g} mm"
    once_set = ", once the screws are set" if design.screws else ""
    return Table(
        f"The dimensions that the yield is most sensitive to{once_set}", ["Name", "mm", effect, "Meaning"], rows
    )


def _as_built_facts(result: Tolerances, has_screws: bool) -> dict[str, str]:
    as_cut = f"Yield as cut at ±{result.tolerance_mm:g} mm, {result.samples} samples"
    facts = {as_cut: f"{result.yield_fraction:.1%} ± {result.yield_standard_error:.1%}"}
    if has_screws:
        tuned = f"{result.tuned_yield_fraction:.1%} ± {result.tuned_yield_standard_error:.1%}"
        facts["Yield with the screws set"] = tuned
    once_set = ", screws set" if has_screws else ""
    facts[f"Where every dimension errs on its own{once_set}"] = f"{result.independent.tuned:.1%}"
    facts[f"Where one error is common to the pocket{once_set}"] = f"{result.common.tuned:.1%}"
    needed = "none would do"
    if result.needed_tolerance_mm is not None:
        needed = f"±{result.needed_tolerance_mm:.2g} mm"
    range_k = result.temperature_range_k
    peak_field = f"{result.peak_field_v_per_m_at_1_w / 1e3:.1f} kV/m at {result.peak_field_ghz:.4f} GHz"
    return facts | {
        "Yield as cut, on return loss alone": f"{result.return_loss_yield_fraction:.1%}",
        "Return loss that 50 % and 95 % reach": "{:.1f} and {:.1f} dB".format(*result.return_loss_db),
        f"Tolerance for {100 * result.wanted_yield:g} % yield": needed,
        "Thermal drift": f"{result.drift_mhz_per_k:.3f} MHz/K",
        "The nominal part passes, from 20 C": "{:+.1f} to {:+.1f} K".format(*range_k) if range_k else "-",
        f"Peak field at 1 W, in {result.peak_field_cavity}": peak_field,
        "Air breaks down at (sea level, 20 C, no safety factor)": f"{result.breakdown_w / 1e3:.3g} kW",
    }


def tolerance_tables(result: Tolerances, has_screws: bool) -> list[Table]:
    costs = [[name, f"{cost_db:.2f}"] for name, cost_db in result.sensitivity_db.items()]
    return [
        Table("Margin that each dimension costs at its limit", ["Dimension", "dB"], costs),
        Table("As built", ["Figure", "Value"], list(_as_built_facts(result, has_screws).items())),
    ]


def _feature_row(feature: Feature) -> list[str]:
    return [
        f"Channel {feature.channel}: {feature.kind}" if feature.channel else feature.kind,
        f"{feature.predicted_ghz:.4f}",
        figure(feature.openems_ghz, ".4f"),
        figure(feature.difference_mhz, "+z.1f"),
    ]


def _stopband_row(check: StopbandCheck) -> list[str]:
    in_openems = figure(check.openems_db, ".1f")
    return [
        requirement_name(check),
        "{:.5g} to {:.5g}".format(*check.solved_ghz) if check.solved_ghz else "-",
        f"{check.required_db:g}",
        figure(check.predicted_db, ".1f"),
        f"at least {in_openems}" if check.outcome == StopbandOutcome.IN_THE_NOISE else in_openems,
        figure(check.noise_floor_db, ".0f"),
        check.outcome,
    ]


def verification_tables(result: Verification) -> list[Table]:
    headings = ["Feature", "Predicted, GHz", "openEMS, GHz", "Difference, MHz"]
    tables = [Table("openEMS against the prediction", headings, list(map(_feature_row, result.features)))]
    if result.stopbands:
        headings = ["Requirement", "Solved, GHz", "Limit", "Predicted", "openEMS", "Noise floor", "Result"]
        tables.append(Table("The least rejection, in dB", headings, list(map(_stopband_row, result.stopbands))))
    return tables


def verification_line(result: Verification) -> str:
    sentences = ["openEMS agrees with the prediction."]
    if not result.agrees:
        sentences = ["openEMS does NOT agree with the prediction; try a finer mesh with --refine."]
    sentences.append(f"The rms difference in |S| is {result.rms_difference:.3f}.")
    if any(check.outcome == StopbandOutcome.IN_THE_NOISE for check in result.stopbands):
        sentences.append(
            "Some rejection is deeper than openEMS can show, and is confirmed only as far as the table says."
        )
    if any(check.solved_ghz != (check.low_ghz, check.high_ghz) for check in result.stopbands):
        sentences.append("Rejection outside the guide's single mode, or very near its ends, was not checked.")
    return " ".join(sentences)
