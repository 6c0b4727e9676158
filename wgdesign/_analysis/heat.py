"""What heat does to a part."""

from itertools import chain

import numpy as np

from wgdesign._common.modes import JUDGED_RANGE
from wgdesign._layout.part import Part
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.judge import overmoded_findings
from wgdesign._requirements.ratings import rating_findings
from wgdesign._requirements.rules import requirements_at
from wgdesign._spec.model import Spec
from wgdesign.solver._condition import DRAWN_AT_C

_MOST_KELVIN = 200.0  # either way from 20 C
_RESOLUTION_K = 0.05
_POINTS = 201  # in each band


def drift_mhz_per_k(part: Part) -> float:
    """Every length grows by alpha per kelvin, so every frequency falls by as much."""
    return -part.hardware.metal.expansion_ppm_per_k * part.centre_ghz * 1e-3


def temperature_range_k(spec: Spec, part: Part) -> tuple[float, float] | None:
    """How far below and above 20 C the nominal part meets its limits; None if it misses at 20 C."""
    requirements = requirements_at(spec, DRAWN_AT_C)
    drawn = part.under(requirements.condition)
    checks = Checks.across(requirements, _POINTS, drawn.response.natural_frequencies_ghz())
    bottom_ghz = JUDGED_RANGE.bottom_ghz(part.hardware.guide.a_mm)

    def meets(kelvin: float) -> bool:
        heated = drawn.under(requirements.condition.at(DRAWN_AT_C + kelvin))
        above_cutoff_ghz = np.maximum(checks.f_ghz, bottom_ghz / heated.growth)
        if checks.margins(heated.response.s(above_cutoff_ghz)).min() < 0:
            return False
        there = requirements_at(spec, DRAWN_AT_C + kelvin)
        return all(
            other.margin >= 0 for other in chain(rating_findings(there, drawn), overmoded_findings(there, drawn))
        )

    def limit_k(failing_k: float) -> float:
        if meets(failing_k):
            return failing_k
        passing_k = 0.0
        while abs(failing_k - passing_k) > _RESOLUTION_K:
            middle_k = (passing_k + failing_k) / 2
            if meets(middle_k):
                passing_k = middle_k
            else:
                failing_k = middle_k
        return passing_k

    if not meets(0):
        return None
    return limit_k(-_MOST_KELVIN), limit_k(_MOST_KELVIN)
