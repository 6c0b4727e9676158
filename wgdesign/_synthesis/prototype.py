"""The generalised Chebyshev low-pass prototype, as a folded N+2 coupling matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from wgdesign._common.units import Array
from wgdesign._synthesis.matrix import fold, transversal


@dataclass(frozen=True, eq=False)
class Prototype:
    """S11 / S21 has magnitude epsilon |F / P|, where monic F and P have the reflection and transmission zeros."""

    reflection_zeros: Array
    transmission_zeros: Array
    epsilon: float
    matrix: Array

    def attenuation_db(self, omega: ArrayLike) -> Array:
        """10 log10 (1 + |epsilon F / P|^2) at real prototype frequencies."""
        points = np.asarray(omega)[..., None]
        ratio = np.prod(points - self.reflection_zeros, axis=-1)
        ratio /= np.maximum(np.abs(np.prod(points - self.transmission_zeros, axis=-1)), 1e-30)
        return 20 * np.log10(np.hypot(1, self.epsilon * ratio))


def _reflection_zeros(order: int, zeros: Array) -> Array:
    """Where the sum of arccos((w - 1/z) / (1 - w/z)) passes an odd multiple of pi/2."""
    inverse = np.r_[1 / zeros, np.zeros(order - len(zeros))]

    def angle(omega: float, wanted: float) -> float:
        return float(np.arccos((omega - inverse) / (1 - omega * inverse) + 0j).real.sum()) - wanted

    return np.array([brentq(angle, -1, 1, args=((k - 0.5) * np.pi,), xtol=1e-15) for k in range(order, 0, -1)])


def _one_port(poles: Array, phase: float) -> tuple[Array, Array]:
    """Resonances and port couplings of the lossless one-port with these poles, and this constant phase beside them."""
    if not len(poles):
        return np.zeros(0), np.zeros(0)
    resonances = Chebyshev((np.exp(1j * phase) * Chebyshev.fromroots(poles).coef).real).roots().real
    gaps = resonances[:, None] - resonances + np.eye(len(poles))
    squares = np.abs(np.prod(resonances[:, None] - poles, axis=1) / np.prod(gaps, axis=1)) / np.cos(phase)
    return resonances, np.sqrt(squares)


def chebyshev_prototype(order: int, return_loss_db: float, zeros: Sequence[complex] = ()) -> Prototype:
    """The roots of F + jP/epsilon above the axis are the even mode's poles, and those below mirror the odd mode's.

    With as many zeros as poles, some power passes at infinity: the source and the load are then coupled directly.
    """
    transmission = np.array(zeros)
    reflection = _reflection_zeros(order, transmission)
    epsilon = abs(np.prod(1 - transmission) / np.prod(1 - reflection)) / np.sqrt(10 ** (return_loss_db / 10) - 1)
    numerator = Chebyshev(Chebyshev.fromroots(transmission).coef.real if len(zeros) else [1])
    roots = (Chebyshev.fromroots(reflection) + 1j / epsilon * numerator).roots()
    phase = np.arctan(1 / epsilon) / 2 if len(zeros) == order else 0.0
    even, even_port = _one_port(roots[roots.imag > 0], phase)
    odd, odd_port = _one_port(roots[roots.imag < 0].conj(), -phase)
    source, load = np.r_[even_port, odd_port] / np.sqrt(2), np.r_[even_port, -odd_port] / np.sqrt(2)
    matrix = transversal(-np.r_[even, odd], source, load)
    matrix[0, -1] = matrix[-1, 0] = np.tan(phase)
    return Prototype(reflection, transmission, float(epsilon), fold(matrix))
