"""The zeros of an extracted matrix, and of the equal-ripple filter that it was meant to be."""

from contextlib import suppress

import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import least_squares

from wgdesign._common.units import Array
from wgdesign._synthesis.prototype import chebyshev_prototype


def finite_zeros(matrix: Array, count: int) -> Array:
    """Where the minor between source and load vanishes."""
    roots = eigvals(-matrix[1:, :-1], np.diag(np.r_[0, np.ones(len(matrix) - 2), 0])[1:, :-1])
    roots = roots[np.abs(roots) < 1e3]
    return np.sort_complex(roots[np.argsort(np.abs(roots))[:count]])


def _are_usable(zeros: Array) -> Array:
    return (np.abs(zeros.imag) > 1e-3) | (np.abs(zeros) > 1.001)


def intended_zeros(matrix: Array, count: int, return_loss_db: float) -> Array:
    """Those of the equal-ripple filter from which the matrix differs in the fewest entries.

    The matrix's own zeros will not do: one detuned resonator moves them, and a target that followed would blame others.
    """
    order, upper = len(matrix) - 2, np.triu_indices(len(matrix))

    def zeros_of(coefficients: Array) -> Array:
        inverses = np.roots(np.r_[1, coefficients])
        return 1 / inverses[np.abs(inverses) > 1e-3]

    def offsets(coefficients: Array) -> Array:
        if not _are_usable(zeros := zeros_of(coefficients)).all():
            return np.full(len(upper[0]), 10.0)
        return (matrix - chebyshev_prototype(order, return_loss_db, zeros.tolist()).matrix)[upper]

    fits = []
    for start in (matrix, matrix - np.diag(np.diag(matrix))) if count else ():
        own = finite_zeros(start, count)
        own = own[_are_usable(own)]
        coefficients = np.poly(np.r_[1 / own, np.zeros(count - len(own))]).real[1:]
        with np.errstate(all="ignore"), suppress(ValueError, np.linalg.LinAlgError):
            fits.append(least_squares(offsets, coefficients, loss="soft_l1", f_scale=1e-3, max_nfev=30, ftol=1e-4))
    zeros = zeros_of(min(fits, key=lambda found: found.cost).x) if fits else np.zeros(0)
    return np.sort_complex(zeros[_are_usable(zeros)])
