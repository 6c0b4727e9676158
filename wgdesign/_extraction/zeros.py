"""The zeros of an extracted matrix, and of the equal-ripple filter that it was meant to be."""

from contextlib import suppress

import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import least_squares

from wgdesign._common.units import Array
from wgdesign.synthesis._prototype import chebyshev_prototype

OUTSIDE_PASSBAND = 1.001  # in Omega: an equal-ripple filter can have no zero on the axis nearer than this
_AT_INFINITY = 1e3
_OFF_AXIS = 1e-3
_HOPELESS_OFFSET = 10.0  # far more than any entry, so that the search turns back
_WRONG_ENTRY = 1e-3  # beyond this an offset counts by its size and not its square, so that a few may be large
_MOST_TRIALS = 30
_TOLERANCE = 1e-4


def finite_zeros(matrix: Array, count: int) -> Array:
    """The `count` nearest values of Omega at which the minor between source and load vanishes."""
    resonators = np.diag(np.pad(np.ones(len(matrix) - 2), 1))
    roots = eigvals(-matrix[1:, :-1], resonators[1:, :-1])
    roots = roots[np.abs(roots) < _AT_INFINITY]
    nearest = np.argsort(np.abs(roots))[:count]
    return np.sort_complex(roots[nearest])


def _are_usable(zeros: Array) -> Array:
    return (np.abs(zeros.imag) > _OFF_AXIS) | (np.abs(zeros) > OUTSIDE_PASSBAND)


def _coefficients_of(zeros: Array, count: int) -> Array:
    """Of the polynomial in 1 / Omega, in which a zero can pass through infinity or leave the axis smoothly."""
    inverses = np.concatenate([1 / zeros, np.zeros(count - len(zeros))])
    return np.poly(inverses).real[1:]


def _zeros_of(coefficients: Array) -> Array:
    inverses = np.roots(np.append(1, coefficients))
    return 1 / inverses[np.abs(inverses) > 1 / _AT_INFINITY]


def intended_zeros(matrix: Array, count: int, return_loss_db: float) -> Array:
    """Those of the equal-ripple filter from which the matrix differs in the fewest entries.

    The matrix's own zeros will not do: one detuned resonator moves them, and a target that followed would blame others.
    """
    if count == 0:
        return np.zeros(0, complex)
    order = len(matrix) - 2
    rows, columns = np.triu_indices(len(matrix))

    def offsets(coefficients: Array) -> Array:
        zeros = _zeros_of(coefficients)
        if not _are_usable(zeros).all():
            return np.full(len(rows), _HOPELESS_OFFSET)
        target = chebyshev_prototype(order, return_loss_db, zeros.tolist()).matrix
        return (matrix - target)[rows, columns]

    fits = []
    synchronous = matrix - np.diag(np.diag(matrix))
    for start in (matrix, synchronous):
        own = finite_zeros(start, count)
        first = _coefficients_of(own[_are_usable(own)], count)
        with np.errstate(all="ignore"), suppress(ValueError, np.linalg.LinAlgError):
            fits.append(
                least_squares(
                    offsets, first, loss="soft_l1", f_scale=_WRONG_ENTRY, max_nfev=_MOST_TRIALS, ftol=_TOLERANCE
                )
            )
    if not fits:
        return np.zeros(0, complex)
    zeros = _zeros_of(min(fits, key=lambda fit: fit.cost).x)
    return np.sort_complex(zeros[_are_usable(zeros)])
