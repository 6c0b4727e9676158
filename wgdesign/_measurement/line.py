"""The length of a plain section of guide, from the phase of its transmission."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wgdesign._common.arguments import as_number
from wgdesign._common.errors import InputError
from wgdesign._common.files import PathLike
from wgdesign._common.units import REFRACTIVE_INDEX, cutoff_ghz, phase_constant
from wgdesign._measurement.reader import Measurement, as_measurement

if TYPE_CHECKING:
    from skrf import Network

_STRAIGHT_RAD = 0.1


def line_length_mm(measurement: Measurement | Network | PathLike, *, a_mm: float = 22.86, medium: str = "air") -> float:
    """L in S21 = exp(-j beta L). The slope of the phase picks the turn, and the phase itself gives the length.

    Args:
        measurement: A sweep of a plain guide: a Measurement, a scikit-rf Network, or a file.
        a_mm: The guide's broad wall.
        medium: "air" or "vacuum".

    Raises:
        InputError: The phase is missing, or is not that of a plain guide.
    """
    measurement, a_mm = as_measurement(measurement), as_number("a_mm", a_mm)
    if a_mm <= 0 or (index := REFRACTIVE_INDEX.get(str(medium).lower())) is None:
        raise InputError("a_mm must be above zero, and medium air or vacuum")
    if not measurement.has_phase:
        raise InputError(f"{measurement.name}: the phase is missing, and a length needs it")
    usable = measurement.f_ghz > 1.05 * cutoff_ghz(a_mm)
    if usable.sum() < 5:
        raise InputError(f"{measurement.name}: too few points above the guide's cut-off of {cutoff_ghz(a_mm):.4g} GHz")
    beta = phase_constant(measurement.f_ghz[usable], a_mm, index)
    phase = -np.unwrap(np.angle(measurement.s[usable, 1, 0] + measurement.s[usable, 0, 1]))
    phase -= 2 * np.pi * np.round(np.polyfit(beta, phase, 1)[1] / (2 * np.pi))
    length_mm = float(beta @ phase / (beta @ beta))
    if (bend := np.std(phase - beta * length_mm)) > _STRAIGHT_RAD:
        raise InputError(
            f"{measurement.name}: not a plain guide {a_mm:g} mm wide; its phase is {np.degrees(bend):.0f} degrees off"
        )
    return length_mm
