"""Results as tables of text, which the terminal and the HTML pages both show."""

from wgdesign._analysis.openems_run import Verification
from wgdesign._analysis.tolerance import Tolerances
from wgdesign._common.tables import Table
from wgdesign._design.design import Design


def figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def mark(passed: bool) -> str:
    return "pass" if passed else "FAIL"


def verdict_line(design: Design) -> str:
    verdict = design.verdict
    if verdict.met:
        return f"The spec is met in simulation, with {verdict.margin_db:.2f} dB to spare."
    return "The spec is NOT met. Do not cut this part as it stands."


def verdict_tables(design: Design, label: str) -> list[Table]:
    """`label` heads the design's own column, beside its calibrated start if it has one."""
    verdicts = [part.verdict for part in (design.calibrated, design) if part]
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
    wanted = f"Return loss in dB; the spec is {design.spec.return_loss_db:g}"
    return [
        Table(wanted, ["Passband, GHz", *columns, "Insertion loss, dB", "Result"], passing),
        Table("Rejection margin in dB", ["Stopband, GHz", *columns, "Result"], stopping),
    ]


def tolerance_tables(result: Tolerances) -> list[Table]:
    needed = (
        "none: the drawn part misses"
        if result.needed_tolerance_mm is None
        else f"+-{result.needed_tolerance_mm:.2g} mm"
    )
    kelvin = result.temperature_range_k
    facts = [
        [
            f"Yield at +-{result.tolerance_mm:g} mm, {result.samples} samples",
            f"{result.yield_fraction:.1%} +- {result.yield_standard_error:.1%}",
        ],
        ["Yield on return loss alone", f"{result.return_loss_yield_fraction:.1%}"],
        ["Return loss that 50 % and 95 % reach", "{:.1f} and {:.1f} dB".format(*result.return_loss_db)],
        [f"Tolerance for {100 * result.wanted_yield:g} % yield", needed],
        ["Thermal drift", f"{result.drift_mhz_per_k:.3f} MHz/K"],
        ["Spec holds from the machining temperature", "{:+.1f} to {:+.1f} K".format(*kelvin) if kelvin else "-"],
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
