"""What heat and power do to a design."""

import numpy as np

from wgdesign._common.units import ETA0_OHM, phase_constant, wavenumber
from wgdesign._design.design import Design, part_of
from wgdesign._solver.field import field_patches
from wgdesign._tuning.acceptance import Mask

BREAKDOWN_V_PER_M = 3e6  # peak, in dry air at sea level
_MOST_KELVIN = 200.0


def drift_mhz_per_k(design: Design) -> float:
    """Every length grows by alpha per kelvin, so every frequency falls by as much."""
    return -design.spec.hardware.metal.expansion_ppm_per_k * design.spec.centre_ghz * 1e-3


def temperature_range_k(design: Design) -> tuple[float, float] | None:
    """How far below and above its machining temperature the part still meets the rule, up to 200 K."""
    mask, response = Mask(design.spec), part_of(design).lossless
    grids = mask.grids(201, response.natural_frequencies_ghz())

    def meets(kelvin: float) -> bool:
        growth = 1 + design.spec.hardware.metal.expansion_ppm_per_k * 1e-6 * kelvin
        return all(mask.margins_db(n, grid, response.s(grid * growth)).min() >= 0 for n, grid in enumerate(grids))

    def limit(bad: float) -> float:
        good = bad if meets(bad) else 0.0
        while abs(bad - good) > 0.05:
            good, bad = ((good + bad) / 2, bad) if meets((good + bad) / 2) else (good, (good + bad) / 2)
        return good

    return (limit(-_MOST_KELVIN), limit(_MOST_KELVIN)) if meets(0) else None


def peak_field(design: Design) -> tuple[float, float, str]:
    """The highest field in any passband for 1 W in, in V/m, with its frequency and its cavity.

    A TE10 wave of peak field E carries E^2 a b / (4 Z), with Z = eta k / beta. Wall loss only lowers it.
    """
    guide, response = design.spec.hardware.guide, part_of(design).lossless
    f_ghz = np.concatenate(Mask(design.spec).grids(15 * design.spec.order, response.natural_frequencies_ghz())[1::2])
    impedance_ohm = ETA0_OHM * wavenumber(f_ghz) / phase_constant(f_ghz, guide.a_mm)
    incident = np.sqrt(4 * impedance_ohm / (guide.a_mm * guide.b_mm * 1e-6))
    amplitudes = np.array([response.amplitudes(f) for f in f_ghz]).T * incident
    peaks = np.array(
        [
            np.abs(patch.shapes @ amplitudes).max(axis=(0, 1))
            for patch in field_patches(part_of(design).solution, guide.a_mm / 25)
        ]
    )
    where, when = np.unravel_index(peaks.argmax(), peaks.shape)
    return float(peaks.max()), float(f_ghz[when]), part_of(design).plan.names[where]
