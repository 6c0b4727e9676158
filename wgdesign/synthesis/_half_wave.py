"""Rhodes's prototype for half-wave cavities between irises, which holds where a lumped one does not: on wide bands.

An iris's inverter grows as beta, so the filter's frequency is Omega = alpha (beta0 / beta) sin(pi (beta / beta0 - 1)).
"""

import math
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import C_MM_GHZ, Array, half_wave_slope, phase_constant
from wgdesign.synthesis._aim import Aim
from wgdesign.synthesis._circuit import Circuit, circuit_of_matrix

_INVERTIBLE_RATIOS = np.linspace(0.2, 1.4, 1201)  # of beta / beta0; Omega turns back at 1.43


class HalfWave(NamedTuple):
    """Cavities `width_mm` wide that are half a wave long at `beta0`, in rad/mm. Frequencies are as in vacuum."""

    width_mm: float
    beta0: float
    alpha: float

    @classmethod
    def across(cls, low_ghz: float, high_ghz: float, width_mm: float) -> "HalfWave":
        """The one for which Omega is -1 and 1 at these edges."""
        low, high = phase_constant([low_ghz, high_ghz], width_mm).tolist()
        beta0 = (low + high) / 2
        for _ in range(4):  # the mean of the edges' beta is so near that these reach rounding
            imbalance = math.sin(math.pi * low / beta0) / low + math.sin(math.pi * high / beta0) / high
            cosines = math.cos(math.pi * low / beta0) + math.cos(math.pi * high / beta0)
            beta0 += imbalance * beta0**2 / math.pi / cosines
        return cls(width_mm, beta0, alpha=low / beta0 / math.sin(math.pi * low / beta0))

    @property
    def resonance_ghz(self) -> float:
        return math.hypot(self.beta0, math.pi / self.width_mm) * C_MM_GHZ / (2 * math.pi)

    def omega(self, f_ghz: Array) -> Array:
        """Omega at real or complex frequencies."""
        ratio = phase_constant(f_ghz + 0j, self.width_mm) / self.beta0
        return -self.alpha * np.pi * np.sinc(ratio)

    def straight_omega(self, f_ghz: Array) -> Array:
        """Omega's tangent at resonance, as a line in beta. Unlike Omega, it never turns back."""
        return self.alpha * np.pi * (phase_constant(f_ghz + 0j, self.width_mm) / self.beta0 - 1)

    def straight_frequency_ghz(self, omega: Array) -> Array:
        """The inverse of `straight_omega`."""
        return self._frequency_ghz(self.beta0 * (1 + omega / (self.alpha * np.pi)))

    def _frequency_ghz(self, beta: Array) -> Array:
        return np.hypot(beta, np.pi / self.width_mm) * C_MM_GHZ / (2 * np.pi)

    def frequency_ghz(self, omega: Array) -> Array:
        """The inverse of `omega` around the first resonance. Beyond the skirts' reach, it is the nearest end."""
        f_ghz = self._frequency_ghz(self.beta0 * _INVERTIBLE_RATIOS)
        return np.interp(omega, self.omega(f_ghz).real, f_ghz)

    @property
    def fractional_bandwidth(self) -> float:
        """2 / (f dOmega/df) at resonance: that of the lumped filter with the same slope."""
        return 1 / (self.alpha * float(half_wave_slope(self.resonance_ghz, self.width_mm)))

    def inverters(self, order: int, return_loss_db: float) -> Array:
        """The order + 1 impedance inverters at `beta0`, between lines of one impedance.

        With y = sinh(asinh(1 / epsilon) / n), inverter r is sqrt(y^2 + sin^2(r pi / n)) / y, over the root of the
        impedances on its two sides. Line r has 2 alpha sin((2r - 1) pi / 2n) / y, less a term in 1 / alpha.
        """
        y = np.sinh(np.arcsinh(np.sqrt(10 ** (return_loss_db / 10) - 1)) / order)
        r = np.arange(1, order + 1)

        def odd_sine(shift: int) -> Array:
            return np.sin((2 * r + shift) * np.pi / (2 * order))

        squares = y**2 + np.sin(np.arange(order + 1) * np.pi / order) ** 2
        first_order = 2 * self.alpha * odd_sine(-1) / y
        correction = (squares[1:] / odd_sine(1) + squares[:-1] / odd_sine(-3)) / (4 * y * self.alpha)
        of_lines = np.maximum(first_order - correction, 0.7 * first_order)  # the series overshoots on the widest bands
        impedances = np.pad(of_lines, 1, constant_values=1)  # the port guides at both ends
        return np.sqrt(squares) / y / np.sqrt(impedances[:-1] * impedances[1:])


def half_wave_of(aim: Aim, width_mm: float, refractive_index: float) -> HalfWave:
    low_ghz, high_ghz = aim.bands.outer_edges_ghz
    return HalfWave.across(low_ghz * refractive_index, high_ghz * refractive_index, width_mm)


def half_wave_circuit(aim: Aim, width_mm: float, refractive_index: float) -> Circuit:
    """A plain row: k = K / b and Qe = b / K^2, from each inverter K and the cavities' slope b."""
    line = half_wave_of(aim, width_mm, refractive_index)
    slope = float(half_wave_slope(line.resonance_ghz, width_mm))
    k = line.inverters(aim.order, aim.return_loss_db) / slope
    k[[0, -1]] *= np.sqrt(slope)
    resonance_ghz = line.resonance_ghz / refractive_index
    return circuit_of_matrix(resonance_ghz, np.full(aim.order, resonance_ghz), np.diag(k, 1))
