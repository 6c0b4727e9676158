"""Results as tables of text, which the terminal and the HTML pages both show."""

from collections.abc import Sequence

from wgdesign._analysis.openems_run import Verification
from wgdesign._analysis.tolerance import Tolerances
from wgdesign._common.tables import Table
from wgdesign._design.design import Design, part_of
from wgdesign._design.judging import nominal_verdict
from wgdesign._requirements.judge import Finding
from wgdesign._spec.derived import is_by_order


def figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def mark(passed: bool) -> str:
    return "pass" if passed else "FAIL"


def limit_table(title: str, findings: Sequence[Finding]) -> Table:
    rows = [
        [
            f"{found.quantity.capitalize()}, {found.low_ghz:.5g} to {found.high_ghz:.5g} GHz",
            f"{'>=' if found.quantity.is_floor else '<='} {found.required:.4g} {found.quantity.unit}"
            if found.required > 0
            else "none",
            f"{found.worst:.2f}",
            f"{found.worst_ghz:.4f}",
            f"{found.margin:+.2f}",
            mark(found.margin >= 0),
        ]
        for found in findings
    ]
    return Table(title, ["Requirement", "Limit", "Worst", "At, GHz", "Margin", "Result"], rows)


def alternatives_table(design: Design) -> Table:
    rows = [
        [
            kind.description,
            str(kind.cavities),
            str(kind.screws),
            f"{kind.length_mm:.0f}",
            f"{kind.insertion_loss_db:.2f}",
            figure(kind.yield_fraction, ".0%"),
            "chosen" if kind.chosen else kind.shortfall or "nominal part passes",
        ]
        for kind in design.alternatives
    ]
    return Table(
        "Parts that were tried", ["Layout", "Cavities", "Screws", "Length, mm", "Loss, dB", "Yield", "Outcome"], rows
    )


def verdict_tables(design: Design, label: str) -> list[Table]:
    """`label` heads the design's own column in a spec by order, beside its calibrated start if it has one."""
    real = limit_table("With real walls, at the worst temperature", design.verdict.real_limits)
    if not is_by_order(design.spec):
        return [alternatives_table(design), real] if len(design.alternatives) > 1 else [real]
    verdicts = [design.verdict]
    if design.calibrated:
        verdicts.insert(0, nominal_verdict(design.spec, part_of(design.calibrated)))
    columns = ["Calibrated", label][-len(verdicts) :]
    passing = [
        [
            f"{bands[-1].low_ghz:g} to {bands[-1].high_ghz:g}",
            *(f"{band.return_loss_db:.2f}" for band in bands),
            f"{bands[-1].least_insertion_loss_db:.2f} to {bands[-1].insertion_loss_db:.2f}",
            mark(bands[-1].margin_db >= 0),
        ]
        for bands in zip(*(verdict.passbands for verdict in verdicts), strict=True)
    ]
    stopping = [
        [
            f"{gaps[-1].low_ghz:.5g} to {gaps[-1].high_ghz:.5g}",
            *(f"{gap.margin_db:+.2f}" for gap in gaps),
            mark(gaps[-1].margin_db >= 0),
        ]
        for gaps in zip(*(verdict.stopbands for verdict in verdicts), strict=True)
    ]
    wanted = f"Return loss in dB with perfect walls; the spec is {design.spec.return_loss_db:g}"
    return [
        Table(wanted, ["Passband, GHz", *columns, "Insertion loss, dB", "Result"], passing),
        Table("Rejection margin in dB with perfect walls", ["Stopband, GHz", *columns, "Result"], stopping),
        real,
    ]


def tolerance_tables(result: Tolerances, has_screws: bool) -> list[Table]:
    needed = (
        "none: the drawn part misses"
        if result.needed_tolerance_mm is None
        else f"+-{result.needed_tolerance_mm:.2g} mm"
    )
    tuned = f"{result.tuned_yield_fraction:.1%} +- {result.tuned_yield_standard_error:.1%}"
    kelvin = result.temperature_range_k
    facts = [
        [
            f"Yield as cut at +-{result.tolerance_mm:g} mm, {result.samples} samples",
            f"{result.yield_fraction:.1%} +- {result.yield_standard_error:.1%}",
        ],
        *([["Yield with the screws set", tuned]] if has_screws else []),
        ["Yield as cut, on return loss alone", f"{result.return_loss_yield_fraction:.1%}"],
        ["Return loss that 50 % and 95 % reach", "{:.1f} and {:.1f} dB".format(*result.return_loss_db)],
        [f"Tolerance for {100 * result.wanted_yield:g} % yield", needed],
        ["Thermal drift", f"{result.drift_mhz_per_k:.3f} MHz/K"],
        ["The nominal part passes, from 20 C", "{:+.1f} to {:+.1f} K".format(*kelvin) if kelvin else "-"],
        [
            f"Peak field at 1 W, in {result.peak_field_cavity}",
            f"{result.peak_field_v_per_m_at_1_w / 1e3:.1f} kV/m at {result.peak_field_ghz:.4f} GHz",
        ],
        ["Air breaks down at (no safety factor)", f"{result.breakdown_w / 1e3:.3g} kW"],
    ]
    costs = [[name, f"{cost:.2f}"] for name, cost in result.sensitivity_db.items()]
    return [
        Table("Margin that each dimension costs at its limit", ["Dimension", "dB"], costs),
        Table("As built", ["Figure", "Value"], facts),
    ]


def verification_table(result: Verification) -> Table:
    rows = [
        [f.kind, f"{f.predicted_ghz:.4f}", figure(f.openems_ghz, ".4f"), figure(f.difference_mhz, "+.1f")]
        for f in result.features
    ]
    return Table(
        "openEMS against the prediction", ["Feature", "Predicted, GHz", "openEMS, GHz", "Difference, MHz"], rows
    )


def verification_line(result: Verification) -> str:
    state = (
        "agrees with the prediction"
        if result.agrees
        else "does NOT agree with the prediction; try a finer mesh with --refine"
    )
    return f"openEMS {state}. The rms difference in |S| is {result.rms_difference:.3f}."
