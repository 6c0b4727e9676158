"""Lengths are in mm and frequencies in GHz throughout; time goes as exp(+j omega t)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

C_MM_GHZ = 299.792458
MU0_H_PER_M = 1.25663706127e-6
ETA0_OHM = 376.730313412
REFRACTIVE_INDEX = {"air": 1.00032, "vacuum": 1.0}  # air at 20 C and 1013 hPa, half saturated


def wavenumber(f_ghz: ArrayLike, index: float = 1.0) -> Array:
    """k = 2 pi f n / c in rad/mm, in a medium of refractive index n."""
    return 2 * np.pi * np.asarray(f_ghz) * index / C_MM_GHZ


def cutoff_ghz(a_mm: float) -> float:
    """TE10 cut-off, c / 2a."""
    return C_MM_GHZ / (2 * a_mm)


def phase_constant(f_ghz: ArrayLike, a_mm: ArrayLike, index: float = 1.0) -> Array:
    """TE10 beta = sqrt(k^2 - (pi/a)^2) in rad/mm, above cut-off."""
    return np.sqrt(wavenumber(f_ghz, index) ** 2 - (np.pi / np.asarray(a_mm)) ** 2)


def loss_db(s: ArrayLike) -> Array:
    """-20 log10 |s|: return loss of a reflection, attenuation of a transmission. At most 300 dB."""
    return -20 * np.log10(np.maximum(np.abs(s), 1e-15))
