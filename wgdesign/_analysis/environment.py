"""What heat and power do to a part."""

import numpy as np

from wgdesign._common.units import ETA0_OHM, cutoff_ghz, phase_constant, wavenumber
from wgdesign._part.part import Part
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.requirements import Quantity, requirements_of
from wgdesign._solver.condition import DRAWN_AT_C
from wgdesign._solver.field import field_patches
from wgdesign._solver.posts import tip_enhancement
from wgdesign._spec.model import Spec

BREAKDOWN_V_PER_M = 3e6  # peak, in dry air at sea level
_MOST_KELVIN = 200.0


def drift_mhz_per_k(spec: Spec) -> float:
    """Every length grows by alpha per kelvin, so every frequency falls by as much."""
    return -spec.hardware.metal.expansion_ppm_per_k * spec.centre_ghz * 1e-3


def temperature_range_k(spec: Spec, part: Part) -> tuple[float, float] | None:
    """How far below and above 20 C the nominal part meets its limits, up to 200 K; None if it misses at 20 C."""
    at_20_c = spec.environment.model_copy(update={"temperature_c": (DRAWN_AT_C, DRAWN_AT_C)})
    requirements = requirements_of(spec.model_copy(update={"environment": at_20_c}))
    response = part.response(requirements.real_walls)
    checks = Checks.across(requirements, 201, response.natural_frequencies_ghz())
    lowest_ghz = 1.0001 * cutoff_ghz(spec.hardware.guide.a_mm)

    def meets(kelvin: float) -> bool:
        size = 1 + spec.hardware.metal.expansion_ppm_per_k * 1e-6 * kelvin
        return bool(checks.margins(response.s(np.maximum(checks.f_ghz * size, lowest_ghz))).min() >= 0)

    def limit(bad: float) -> float:
        good = bad if meets(bad) else 0.0
        while abs(bad - good) > 0.05:
            middle = (good + bad) / 2
            good, bad = (middle, bad) if meets(middle) else (good, middle)
        return good

    return (limit(-_MOST_KELVIN), limit(_MOST_KELVIN)) if meets(0) else None


def peak_field(spec: Spec, part: Part) -> tuple[float, float, str]:
    """The highest field in any passband for 1 W in, in V/m, with its frequency and its cavity or screw.

    A TE10 wave of peak field E carries E^2 a b / (4 Z), with Z = eta0 k0 / beta. Wall loss only lowers it.
    """
    guide, response = part.hardware.guide, part.lossless
    checks = Checks.across(requirements_of(spec), 15 * part.plan.arrangement.order, response.natural_frequencies_ghz())
    f_ghz = checks.row_ghz[checks.rows_of(Quantity.RETURN_LOSS)]
    impedance_ohm = ETA0_OHM * wavenumber(f_ghz) / phase_constant(f_ghz, guide.a_mm, response.index)
    incident = np.sqrt(4 * impedance_ohm / (guide.a_mm * guide.b_mm * 1e-6))
    amplitudes = np.array([response.amplitudes(f) for f in f_ghz]).T * incident
    patches = field_patches(part.solution, guide.a_mm / 25)
    peaks = [np.abs(patch.shapes @ amplitudes).max(axis=(0, 1)) for patch in patches]
    for post, probes in zip(part.pocket.posts, part.solution.scatterers.probes, strict=True):
        peaks.append(np.abs(probes[0] @ amplitudes) * tip_enhancement(post.radius_mm, post.depth_mm))
    where, when = np.unravel_index(np.argmax(peaks), np.shape(peaks))
    return float(np.max(peaks)), float(f_ghz[when]), [*(owner.name for owner in part.plan.owners), *part.screws][where]
