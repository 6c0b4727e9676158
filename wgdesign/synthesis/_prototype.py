"""The generalised Chebyshev low-pass prototype, as a folded N+2 coupling matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike

from wgdesign._common.units import Array
from wgdesign.synthesis._matrix import LOAD, SOURCE, fold, transversal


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


def inverse_zeros(order: int, zeros: Array) -> Array:
    """1 / z for each of the `order` zeros, of which those that are not given lie at infinity."""
    return np.concatenate([1 / zeros, np.zeros(order - len(zeros))])


def _reflection_zeros(order: int, zeros: Array) -> Array:
    """Where the sum of arccos((w - 1/z) / (1 - w/z)) passes an odd multiple of pi/2."""
    inverses = inverse_zeros(order, zeros)

    def angle_less(omega: float, wanted: float) -> float:
        return float(np.arccos((omega - inverses) / (1 - omega * inverses) + 0j).real.sum()) - wanted

    return np.array(
        [scipy.optimize.brentq(angle_less, -1, 1, args=((k - 0.5) * np.pi,), xtol=1e-15) for k in range(order, 0, -1)]
    )


def _one_port(poles: Array, phase: float) -> tuple[Array, Array]:
    """Resonances and port couplings of the lossless one-port with these poles, and this constant phase beside them."""
    if len(poles) == 0:
        return np.zeros(0), np.zeros(0)
    denominator = np.exp(1j * phase) * Chebyshev.fromroots(poles).coef
    resonances = Chebyshev(denominator.real).roots().real
    gaps = resonances[:, None] - resonances + np.eye(len(poles))
    residues = np.abs(np.prod(resonances[:, None] - poles, axis=1) / np.prod(gaps, axis=1)) / np.cos(phase)
    return resonances, np.sqrt(residues)


def chebyshev_prototype(order: int, return_loss_db: float, zeros: Sequence[complex] = ()) -> Prototype:
    """The roots of F + jP/epsilon above the axis are the even mode's poles, and those below mirror the odd mode's.

    With as many zeros as poles, some power passes at infinity: the source and the load are then coupled directly.
    """
    transmission = np.array(zeros)
    reflection = _reflection_zeros(order, transmission)
    epsilon = abs(np.prod(1 - transmission) / np.prod(1 - reflection)) / np.sqrt(10 ** (return_loss_db / 10) - 1)
    f = Chebyshev.fromroots(reflection)
    p = Chebyshev(Chebyshev.fromroots(transmission).coef.real if len(zeros) else [1])
    roots = (f + 1j / epsilon * p).roots()
    phase = np.arctan(1 / epsilon) / 2 if len(zeros) == order else 0.0
    even_resonances, even_couplings = _one_port(roots[roots.imag > 0], phase)
    odd_resonances, odd_couplings = _one_port(roots[roots.imag < 0].conj(), -phase)
    matrix = transversal(
        self_couplings=-np.concatenate([even_resonances, odd_resonances]),
        source=np.concatenate([even_couplings, odd_couplings]) / np.sqrt(2),
        load=np.concatenate([even_couplings, -odd_couplings]) / np.sqrt(2),
    )
    matrix[SOURCE, LOAD] = matrix[LOAD, SOURCE] = np.tan(phase)
    return Prototype(reflection, transmission, float(epsilon), fold(matrix))
