"""The limits that are not on the response: a part's outline, and the power at which its peak field breaks down."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wgdesign._body.contour import extent_mm
from wgdesign._common.sparameters import THROUGH, path_of
from wgdesign._common.units import ETA0_OHM, Array, phase_constant, wavenumber
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.requirements import EXTENTS, Finding, Quantity, Requirements
from wgdesign._layout.fit import place_errors_mm
from wgdesign._layout.part import Part
from wgdesign._spec.envelope import PLACE_TOLERANCE_MM, Envelope
from wgdesign.solver._posts import FIELD, tip_enhancement
from wgdesign.solver._solution import field_patches

BREAKDOWN_V_PER_M = 3e6  # peak, in dry air at sea level and 20 C

_DECIMALS = 6  # of a mm, so that a part which is trimmed to its limit is not over it by rounding


class PeakField(NamedTuple):
    """The highest field for 1 W in. `place` names its cavity, iris or screw."""

    v_per_m: float
    f_ghz: float
    place: str

    @property
    def breakdown_w(self) -> float:
        """The power at which the air breaks down, at sea level and 20 C."""
        return (BREAKDOWN_V_PER_M / self.v_per_m) ** 2


def _incident_v_per_m(part: Part, f_ghz: Array) -> Array:
    """A TE10 wave of peak field E carries E^2 a b / (4 Z), with Z = eta0 k0 / beta. This is E for 1 W."""
    guide = part.hardware.guide
    impedance_ohm = ETA0_OHM * wavenumber(f_ghz) / phase_constant(f_ghz, guide.a_mm, part.refractive_index)
    return np.sqrt(4 * impedance_ohm / (guide.a_mm * guide.b_mm * 1e-6))


@dataclass(frozen=True, eq=False)
class HighestFields:
    """The highest fields with 1 W into one port, and with perfect walls, as wall loss only lowers them.

    Each place has a name, the rectangle that it is in, and a row of `probes`: Ez there of each of the solution's modes.
    """

    f_ghz: Array
    names: tuple[str, ...]
    rectangles: tuple[int, ...]
    probes: Array
    amplitudes: Array  # (mode, frequency)

    @classmethod
    def of(cls, part: Part, f_ghz: Array, port: int = THROUGH.source) -> "HighestFields":
        solution = part.solution
        per_unit_field = np.array([solution.response.amplitudes(f, port) for f in f_ghz]).T
        amplitudes = per_unit_field * _incident_v_per_m(part, f_ghz)
        probes = []
        for patch in field_patches(solution, part.hardware.guide.a_mm / 25):
            points = patch.shapes.reshape(-1, len(amplitudes))
            probes.append(points[np.abs(points @ amplitudes).max(axis=1).argmax()])
        for post, at_post in zip(part.pocket.posts, solution.scatterers.probes, strict=True):
            probes.append(at_post[FIELD] * tip_enhancement(post.radius_mm, post.depth_mm))
        owners = part.plan.owners
        return cls(
            f_ghz,
            names=(*(owner.name for owner in owners), *(screw.name for screw in part.layout.screws)),
            rectangles=(*range(len(owners)), *(post.rectangle for post in part.pocket.posts)),
            probes=np.array(probes),
            amplitudes=amplitudes,
        )

    @property
    def v_per_m(self) -> Array:
        """Complex: (place, frequency)."""
        return self.probes @ self.amplitudes

    @property
    def peak(self) -> PeakField:
        magnitudes = np.abs(self.v_per_m)
        place, frequency = np.unravel_index(magnitudes.argmax(), magnitudes.shape)
        return PeakField(float(magnitudes.max()), float(self.f_ghz[frequency]), self.names[place])


def size_mm(part: Part, envelope: Envelope, axis: int) -> float:
    """The body's extent along an axis."""
    return round(float(np.ptp(extent_mm(part, envelope, axis))), _DECIMALS)


def _size_findings(envelope: Envelope, part: Part) -> Iterator[Finding]:
    for axis, quantity in enumerate(EXTENTS):
        if envelope.most_mm[axis] < np.inf:
            most_mm = envelope.most_mm[axis] + envelope.slack_mm
            own_mm = size_mm(part, envelope, axis)
            yield Finding(quantity, 0.0, 0.0, most_mm, own_mm, round(most_mm - own_mm, _DECIMALS) + 0.0, 0.0)
    allowed_mm = PLACE_TOLERANCE_MM + 2 * envelope.slack_mm  # the slack is along each axis
    for port, error_mm in place_errors_mm(part.layout, part.sizes_mm, envelope).items():
        error_mm = round(error_mm, _DECIMALS)
        yield Finding(Quantity.PLACE, 0.0, 0.0, allowed_mm, error_mm, allowed_mm - error_mm, 0.0, from_port=port + 1)


def passband_fields(requirements: Requirements, part: Part, channel: int) -> list[HighestFields]:
    """The fields in a channel's passbands. A filter is driven at port 1, and a diplexer's channel at either end."""
    points = 15 * part.plan.ripples_per_band
    passbands = _passbands(requirements, channel)
    checks = Checks.across(passbands, points, part.solution.response.natural_frequencies_ghz())
    path = path_of(channel)
    driven_ports = path if len(part.plan.channels) > 1 else [path.source]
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
    envelope = requirements.ratings.envelope
    findings = list(_size_findings(envelope, part)) if envelope.has_sizes else []
    for channel, power_w in requirements.ratings.channel_powers_w.items():
        findings.append(_power_finding(requirements, part, channel, power_w))
    return findings
