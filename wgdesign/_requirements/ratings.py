"""Judges the two limits that are not on the response: a part's length, and the power that it can take."""

from wgdesign._common.sparameters import path_of
from wgdesign._common.units import X
from wgdesign._layout.part import Part
from wgdesign._part.peak_field import HighestFields, PeakField
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.finding import Finding
from wgdesign._requirements.requirements import Quantity, Requirements

_POINTS_PER_RIPPLE = 15
_DECIMALS = 6  # of a mm, so that a part which is trimmed to its limit is not over it by rounding


def length_mm(part: Part) -> float:
    """Of the body, along x."""
    walls_mm = part.pocket.rectangles_mm[:, X]
    return round(float(walls_mm.max() - walls_mm.min()), _DECIMALS)


def passband_fields(requirements: Requirements, part: Part, channel: int) -> list[HighestFields]:
    """In one channel's passbands. A filter is driven at port 1, and a diplexer's channel at either end."""
    points = _POINTS_PER_RIPPLE * part.plan.ripples_per_band
    passbands = _passbands(requirements, channel)
    checks = Checks.across(passbands, points, part.solution.response.natural_frequencies_ghz())
    path = path_of(channel)
    driven_ports = path if part.plan.arrangement.channels else [path.source]
    return [HighestFields.of(part, checks.f_ghz, port) for port in driven_ports]


def _passbands(requirements: Requirements, channel: int) -> Requirements:
    own = [limit for limit in requirements.passbands if limit.path == path_of(channel)]
    return Requirements(tuple(own), requirements.condition)


def peak_field(requirements: Requirements, part: Part, channel: int) -> PeakField:
    return max(fields.peak for fields in passband_fields(requirements, part, channel))


def _power_finding(requirements: Requirements, part: Part, channel: int, power_w: float) -> Finding:
    peak = peak_field(requirements, part, channel)
    rated_w = requirements.ratings.breakdown_share * peak.breakdown_w
    passbands = _passbands(requirements, channel).limits
    edges_ghz = [edge for limit in passbands for edge in limit.stated_ghz]
    figures = (power_w, rated_w, rated_w - power_w, peak.f_ghz)
    return Finding(Quantity.POWER, min(edges_ghz), max(edges_ghz), *figures, channel=passbands[0].channel)


def rating_findings(requirements: Requirements, part: Part) -> list[Finding]:
    findings = []
    most_mm = requirements.ratings.most_length_mm
    if most_mm is not None:
        own_mm = length_mm(part)
        findings.append(Finding(Quantity.LENGTH, 0.0, 0.0, most_mm, own_mm, most_mm - own_mm, 0.0))
    for channel, power_w in requirements.ratings.channel_powers_w.items():
        findings.append(_power_finding(requirements, part, channel, power_w))
    return findings
