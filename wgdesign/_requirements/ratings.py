"""Judges the two limits that are not on the response: a part's length, and the power that it can take."""

from wgdesign._common.units import X
from wgdesign._part.part import Part
from wgdesign._part.peak_field import HighestFields
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.finding import Finding
from wgdesign._requirements.requirements import Quantity, Requirements

_POINTS_PER_RIPPLE = 15
_DECIMALS = 6  # of a mm, so that a part which is trimmed to its limit is not over it by rounding


def length_mm(part: Part) -> float:
    """Of the body, along x."""
    walls_mm = part.pocket.rectangles_mm[:, X]
    return round(float(walls_mm.max() - walls_mm.min()), _DECIMALS)


def passband_fields(requirements: Requirements, part: Part) -> HighestFields:
    points = _POINTS_PER_RIPPLE * part.plan.ripples_per_band
    passbands = Requirements(tuple(requirements.of(Quantity.RETURN_LOSS)), requirements.condition)
    return HighestFields.of(
        part, Checks.across(passbands, points, part.solution.response.natural_frequencies_ghz()).f_ghz
    )


def rating_findings(requirements: Requirements, part: Part) -> list[Finding]:
    findings = []
    most_mm, power_w, breakdown_share = requirements.ratings
    if most_mm is not None:
        own_mm = length_mm(part)
        findings.append(Finding(Quantity.LENGTH, 0.0, 0.0, most_mm, own_mm, most_mm - own_mm, 0.0))
    if power_w is not None:
        peak = passband_fields(requirements, part).peak
        rated_w = breakdown_share * peak.breakdown_w
        edges_ghz = [edge for limit in requirements.of(Quantity.RETURN_LOSS) for edge in limit.stated_ghz]
        findings.append(
            Finding(Quantity.POWER, min(edges_ghz), max(edges_ghz), power_w, rated_w, rated_w - power_w, peak.f_ghz)
        )
    return findings
