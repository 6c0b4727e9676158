"""The length of a plain section of guide, from the phase of its transmission."""

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.units import cutoff_ghz, phase_constant
from wgdesign._measurement.reader import Measurement

_STRAIGHT_RAD = 0.1


def line_length_mm(measurement: Measurement, *, a_mm: float = 22.86) -> float:
    """L in S21 = exp(-j beta L), for a guide `a_mm` wide. The slope picks the turn, and the phase itself the length."""
    if not measurement.has_phase:
        raise InputError(f"{measurement.name}: the phase is missing, and a length needs it")
    usable = measurement.f_ghz > 1.05 * cutoff_ghz(a_mm)
    if usable.sum() < 5:
        raise InputError(f"{measurement.name}: too few points above the guide's cut-off of {cutoff_ghz(a_mm):.4g} GHz")
    beta = phase_constant(measurement.f_ghz[usable], a_mm)
    phase = -np.unwrap(np.angle(measurement.s[usable, 1, 0] + measurement.s[usable, 0, 1]))
    phase -= 2 * np.pi * np.round(np.polyfit(beta, phase, 1)[1] / (2 * np.pi))
    length_mm = float(beta @ phase / (beta @ beta))
    if (bend := np.std(phase - beta * length_mm)) > _STRAIGHT_RAD:
        raise InputError(
            f"{measurement.name}: not a plain guide {a_mm:g} mm wide; its phase is {np.degrees(bend):.0f} degrees off"
        )
    return length_mm
