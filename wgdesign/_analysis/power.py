"""The highest field in a part, and the power at which air breaks down in it."""

from typing import NamedTuple

import numpy as np

from wgdesign._common.ports import THROUGH
from wgdesign._common.units import ETA0_OHM, phase_constant, wavenumber
from wgdesign._part.part import Part
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.requirements import Quantity, Requirements
from wgdesign._solver.field import field_patches
from wgdesign._solver.posts import FIELD, tip_enhancement

_BREAKDOWN_V_PER_M = 3e6  # peak, in dry air at sea level
_POINTS_PER_RIPPLE = 15
_SAMPLES_PER_GUIDE_WIDTH = 25


class PeakField(NamedTuple):
    """For 1 W in. `place` names its cavity, iris or screw."""

    v_per_m: float
    f_ghz: float
    place: str

    @property
    def breakdown_w(self) -> float:
        return (_BREAKDOWN_V_PER_M / self.v_per_m) ** 2


def peak_field(requirements: Requirements, part: Part) -> PeakField:
    """In any passband.

    A TE10 wave of peak field E carries E^2 a b / (4 Z), with Z = eta0 k0 / beta. Wall loss only lowers it.
    """
    guide = part.hardware.guide
    response = part.solution.response
    points = _POINTS_PER_RIPPLE * part.plan.ripples_per_band
    checks = Checks.across(requirements, points, response.natural_frequencies_ghz())
    f_ghz = checks.row_ghz[checks.rows_of(Quantity.RETURN_LOSS)]
    impedance_ohm = ETA0_OHM * wavenumber(f_ghz) / phase_constant(f_ghz, guide.a_mm, part.refractive_index)
    incident_v_per_m = np.sqrt(4 * impedance_ohm / (guide.a_mm * guide.b_mm * 1e-6))
    amplitudes = np.array([response.amplitudes(f, THROUGH.source) for f in f_ghz]).T * incident_v_per_m

    highest = {}  # by place, at each frequency
    patches = field_patches(part.solution, guide.a_mm / _SAMPLES_PER_GUIDE_WIDTH)
    for owner, patch in zip(part.plan.owners, patches, strict=True):
        highest[owner.name] = np.abs(patch.shapes @ amplitudes).max(axis=(0, 1))
    for screw, post, probes in zip(part.layout.screws, part.pocket.posts, part.solution.scatterers.probes, strict=True):
        highest[screw.name] = np.abs(probes[FIELD] @ amplitudes) * tip_enhancement(post.radius_mm, post.depth_mm)
    place = max(highest, key=lambda name: highest[name].max())
    return PeakField(float(highest[place].max()), float(f_ghz[highest[place].argmax()]), place)
