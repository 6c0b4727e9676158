"""The length of a plain section of guide, from the phase of its transmission."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wgdesign._common.arguments import as_number
from wgdesign._common.errors import InputError
from wgdesign._common.files import PathLike
from wgdesign._common.sparameters import THROUGH
from wgdesign._common.units import Medium, cutoff_ghz, phase_constant
from wgdesign.measurement._sweeps.measurement import Measurement
from wgdesign.measurement._sweeps.reader import as_measurement

if TYPE_CHECKING:
    from skrf import Network

_STRAIGHT_RAD = 0.1  # rms: a plain guide's phase follows beta more closely than this
_CLEAR_OF_CUTOFF = 1.05  # nearer than this, a small error in the guide's width swamps beta
_FEWEST_POINTS = 5


def line_length_mm(measurement: Measurement | Network | PathLike, *, a_mm: float = 22.86, medium: str = "air") -> float:
    """L in S21 = exp(-j beta L). The slope of the phase picks the turn, and the phase itself gives the length.

    Args:
        measurement: A sweep of a plain guide: a Measurement, a scikit-rf Network, or a file.
        a_mm: The guide's broad wall.
        medium: "air" or "vacuum".

    Raises:
        InputError: The phase is missing, or is not that of a plain guide.
    """
    measurement = as_measurement(measurement)
    a_mm = as_number("a_mm", a_mm)
    medium = str(medium).lower()
    if a_mm <= 0 or medium not in list(Medium):
        raise InputError("a_mm must be above zero, and medium air or vacuum")
    if not measurement.has_phase:
        raise InputError(f"{measurement.name}: the phase is missing, and a length needs it")
    usable = measurement.f_ghz > _CLEAR_OF_CUTOFF * cutoff_ghz(a_mm)
    if usable.sum() < _FEWEST_POINTS:
        raise InputError(f"{measurement.name}: too few points above the guide's cut-off of {cutoff_ghz(a_mm):.4g} GHz")

    beta = phase_constant(measurement.f_ghz[usable], a_mm, Medium(medium).refractive_index)
    both_ways = THROUGH.transmission(measurement.s) + THROUGH.reversed.transmission(measurement.s)
    lag_rad = -np.unwrap(np.angle(both_ways[usable]))
    _, lag_at_cutoff_rad = np.polyfit(beta, lag_rad, 1)
    lag_rad -= 2 * np.pi * np.round(lag_at_cutoff_rad / (2 * np.pi))
    length_mm = float(beta @ lag_rad / (beta @ beta))
    bend_rad = np.std(lag_rad - beta * length_mm)
    if bend_rad > _STRAIGHT_RAD:
        raise InputError(
            f"{measurement.name}: not a plain guide {a_mm:g} mm wide; "
            f"its phase is {np.degrees(bend_rad):.0f} degrees off"
        )
    return length_mm
