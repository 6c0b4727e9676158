"""N+2 coupling matrices in Cameron's convention: A = M + Omega I - j R, with the source first and the load last."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvals

from wgdesign._common.units import Array

SOURCE, LOAD = 0, -1  # their rows in a matrix
_ENDS = [SOURCE, LOAD]
AT_INFINITY = 1e3  # a zero that is further out is as good as none


def normalised_frequency(f_ghz: Array, centre_ghz: float, bandwidth_ghz: float) -> Array:
    """Omega = (f/f0 - f0/f) f0 / bandwidth."""
    return (f_ghz / centre_ghz - centre_ghz / f_ghz) * centre_ghz / bandwidth_ghz


def frequency_ghz(omega: Array, centre_ghz: float, bandwidth_ghz: float) -> Array:
    """The inverse of `normalised_frequency`."""
    return omega * bandwidth_ghz / 2 + np.hypot(omega * bandwidth_ghz / 2, centre_ghz)


def system_of(matrix: Array, omega: ArrayLike) -> Array:
    """A, as (frequency, node, node). `omega` may differ per resonator."""
    omega = np.asarray(omega, complex)
    size = len(matrix)
    system = np.tile(matrix.astype(complex), (len(omega), 1, 1))
    resonators = np.arange(1, size - 1)
    system[:, resonators, resonators] += omega if omega.ndim > 1 else omega[:, None]
    system[:, _ENDS, _ENDS] -= 1j
    return system


def port_solutions(matrix: Array, omega: ArrayLike) -> Array:
    """The first and last columns of A^-1: (frequency, node, port)."""
    return np.linalg.solve(system_of(matrix, omega), np.eye(len(matrix))[None, :, _ENDS])


def response_of(solutions: Array) -> Array:
    """S = -1 - 2j A^-1 at the ports, so that S11 is +1 far from the band: (frequency, 2, 2)."""
    return -np.eye(len(_ENDS)) - 2j * solutions[:, _ENDS]


def matrix_response(matrix: Array, omega: ArrayLike) -> Array:
    return response_of(port_solutions(matrix, omega))


def resonances_ghz(matrix: Array, centre_ghz: float, bandwidth_ghz: float) -> Array:
    """Each resonator's own frequency, at which Omega = -M_ii."""
    return frequency_ghz(-np.diag(matrix)[1:-1], centre_ghz, bandwidth_ghz)


def transversal(self_couplings: Array, source: Array, load: Array) -> Array:
    """The matrix of uncoupled resonators, each joined to both ports."""
    matrix = np.diag(np.pad(self_couplings, 1)).astype(np.result_type(self_couplings, source))
    matrix[SOURCE, 1:-1] = matrix[1:-1, SOURCE] = source
    matrix[LOAD, 1:-1] = matrix[1:-1, LOAD] = load
    return matrix


def _annihilate(matrix: Array, row: int, column: int, onto: int) -> None:
    """Rotate two resonators so that matrix[row, column] moves into matrix[row, onto]."""
    length = np.sqrt(matrix[row, onto] ** 2 + matrix[row, column] ** 2)
    if abs(length) > 0:
        cosine = matrix[row, onto] / length
        sine = matrix[row, column] / length
        rotation = np.array([[cosine, sine], [-sine, cosine]])
        pair = [onto, column]
        matrix[pair] = rotation @ matrix[pair]
        matrix[:, pair] = matrix[:, pair] @ rotation.T


def fold(matrix: Array) -> Array:
    """The folded form, by Cameron's rotations, with a positive main line. The sign of S21 may change."""
    folded = matrix.copy()
    last = len(matrix) - 1
    for ring in range(last // 2):
        for column in range(last - ring - 1, ring + 1, -1):
            _annihilate(folded, ring, column, column - 1)
        for column in range(ring + 2, last - ring - 1):
            _annihilate(folded, last - ring, column, column + 1)
    main_line_signs = np.where(np.diag(folded, 1).real < 0, -1, 1)
    node_signs = np.cumprod([1, *main_line_signs])
    folded = (folded + folded.T) / 2 * np.outer(node_signs, node_signs)
    return np.where(np.abs(folded) < 1e-10, 0, folded)  # what the rotations leave of an entry that they annihilate


def folded_pattern(order: int, zero_count: int) -> Array:
    """Which entries a folded matrix with that many finite zeros may have."""
    i, j = np.indices((order + 2, order + 2))
    main_line = np.abs(i - j) <= 1
    across_the_fold = np.isin(i + j, (order + 1, order + 2))
    # A coupling that bypasses n resonators gives n finite zeros.
    pattern = main_line | (across_the_fold & (np.abs(i - j) <= zero_count + 1))
    pattern[_ENDS, _ENDS] = False
    return pattern


def finite_zeros(matrix: Array, count: int) -> Array:
    """The `count` nearest values of Omega at which the minor between source and load vanishes."""
    resonators = np.diag(np.pad(np.ones(len(matrix) - 2), 1))
    roots = eigvals(-matrix[1:, :-1], resonators[1:, :-1])
    roots = roots[np.abs(roots) < AT_INFINITY]
    nearest = np.argsort(np.abs(roots))[:count]
    return np.sort_complex(roots[nearest])
