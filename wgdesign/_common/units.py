"""Lengths are in mm and frequencies in GHz throughout; time goes as exp(+j omega t)."""

import math
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Band = tuple[float, float]  # the low edge and the high edge
X, Y = 0, 1  # the axes of the pocket's plane, as indices
LOW, HIGH = 0, 1  # the two ends of an extent along an axis

C_MM_GHZ = 299.792458
MU0_H_PER_M = 1.25663706127e-6
ETA0_OHM = 376.730313412
MM_PER_INCH = 25.4
SEA_LEVEL_KPA = 101.325
DB_PER_NEPER = 8.685889638065037
_SMALLEST_S = 1e-15  # about the rounding of a double, so that an exact zero has a finite loss


class Medium(StrEnum):
    """What fills the part: "air" or "vacuum"."""

    AIR = "air"
    VACUUM = "vacuum"

    @property
    def refractive_index(self) -> float:
        """Air is at 20 C and 1013 hPa, and half saturated."""
        return 1.00032 if self == Medium.AIR else 1.0

    def index_at(self, pressure_kpa: float | None) -> float:
        """The refractive index at an absolute pressure, to which n - 1 is in proportion. None is sea level."""
        if pressure_kpa is None:
            return self.refractive_index
        return 1 + (self.refractive_index - 1) * pressure_kpa / SEA_LEVEL_KPA


def wavenumber(f_ghz: ArrayLike, index: float = 1.0) -> Array:
    """k = 2 pi f n / c in rad/mm, in a medium of refractive index n."""
    return 2 * np.pi * np.asarray(f_ghz) * index / C_MM_GHZ


def cutoff_ghz(a_mm: float) -> float:
    """TE10 cut-off, c / 2a."""
    return C_MM_GHZ / (2 * a_mm)


def phase_constant(f_ghz: ArrayLike, a_mm: ArrayLike, index: float = 1.0) -> Array:
    """TE10 beta = sqrt(k^2 - (pi/a)^2) in rad/mm, above cut-off."""
    return np.sqrt(wavenumber(f_ghz, index) ** 2 - (np.pi / np.asarray(a_mm)) ** 2)


def half_wave_slope(f_ghz: float, width_mm: ArrayLike) -> Array:
    """The susceptance slope b = (pi/2) (k/beta)^2 of a cavity that is half a guide wavelength long."""
    return np.pi / 2 * (wavenumber(f_ghz) / phase_constant(f_ghz, width_mm)) ** 2


def loss_db(s: ArrayLike) -> Array:
    """The return loss of a reflection, or the attenuation of a transmission: -20 log10 |s|, and at most 300 dB."""
    return -20 * np.log10(np.maximum(np.abs(s), _SMALLEST_S))


def magnitude_of(attenuation_db: float) -> float:
    """The |S| that has this return loss or attenuation: 10^(-dB / 20)."""
    return 10 ** (-attenuation_db / 20)


def vswr_of(reflection: float) -> float:
    """The VSWR, (1 + |S11|) / (1 - |S11|), which stays finite for a total reflection."""
    return (1 + reflection) / max(1 - reflection, _SMALLEST_S)


def return_loss_of(vswr: float) -> float:
    """The return loss in dB: 20 log10((VSWR + 1) / (VSWR - 1))."""
    return float(loss_db((vswr - 1) / (vswr + 1)))


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def inside(f_ghz: Array, band_ghz: Band) -> Array:
    """Which frequencies lie in a band, its edges included."""
    low, high = band_ghz
    return (f_ghz >= low) & (f_ghz <= high)


def rounded(values: Array, decimals: int) -> Array:
    """Values rounded without the negative zeros that rounding alone leaves, which would be printed as -0."""
    return values.round(decimals) + 0.0


def two_digits_down(value: float) -> float:
    """A positive value rounded down to two significant digits."""
    step = 10 ** (math.floor(math.log10(value)) - 1)
    return math.floor(round(value / step, 6)) * step
