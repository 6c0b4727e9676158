"""openEMS against the prediction, as text for the terminal and for verify.html."""

from wgdesign._common.text import Table
from wgdesign._report.tables import figure, requirement_name
from wgdesign.export._solvers.verification import Feature, StopbandCheck, StopbandOutcome, Verification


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
