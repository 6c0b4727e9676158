"""N+2 coupling matrices in Cameron's convention: A = M + Omega I - j R, with the source first and the load last."""

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.units import Array


def normalised_frequency(f_ghz: Array, centre_ghz: float, bandwidth_ghz: float) -> Array:
    """Omega = (f/f0 - f0/f) f0 / bandwidth."""
    return (f_ghz / centre_ghz - centre_ghz / f_ghz) * centre_ghz / bandwidth_ghz


def frequency_ghz(omega: Array, centre_ghz: float, bandwidth_ghz: float) -> Array:
    """The inverse of `normalised_frequency`."""
    return omega * bandwidth_ghz / 2 + np.hypot(omega * bandwidth_ghz / 2, centre_ghz)


def port_solutions(matrix: Array, omega: ArrayLike) -> Array:
    """The first and last columns of A^-1: (frequency, node, port). `omega` may differ per resonator."""
    omega = np.asarray(omega, complex)
    size = len(matrix)
    system = np.tile(matrix.astype(complex), (len(omega), 1, 1))
    inner = np.arange(1, size - 1)
    system[:, inner, inner] += omega.reshape(len(omega), -1)
    system[:, [0, -1], [0, -1]] -= 1j
    return np.linalg.solve(system, np.eye(size)[None, :, [0, -1]])


def matrix_response(matrix: Array, omega: ArrayLike) -> Array:
    """S = -1 - 2j A^-1 at the ports, so that S11 is +1 far from the band: (frequency, 2, 2)."""
    return -np.eye(2) - 2j * port_solutions(matrix, omega)[:, [0, -1]]


def transversal(self_couplings: Array, source: Array, load: Array) -> Array:
    """The matrix of uncoupled resonators, each joined to both ports."""
    matrix = np.diag(np.r_[0, self_couplings, 0]).astype(np.result_type(self_couplings, source))
    matrix[0, 1:-1] = matrix[1:-1, 0] = source
    matrix[-1, 1:-1] = matrix[1:-1, -1] = load
    return matrix


def _annihilate(matrix: Array, row: int, column: int, onto: int) -> None:
    """Rotate two resonators so that matrix[row, column] moves into matrix[row, onto]."""
    length = np.sqrt(matrix[row, onto] ** 2 + matrix[row, column] ** 2)
    if abs(length) > 0:
        cosine, sine = matrix[row, onto] / length, matrix[row, column] / length
        rotation, pair = np.array([[cosine, sine], [-sine, cosine]]), [onto, column]
        matrix[pair] = rotation @ matrix[pair]
        matrix[:, pair] = matrix[:, pair] @ rotation.T


def fold(matrix: Array) -> Array:
    """The folded form, by Cameron's rotations, with a positive main line. The sign of S21 may change."""
    folded, last = matrix.copy(), len(matrix) - 1
    for ring in range(last // 2):
        for column in range(last - ring - 1, ring + 1, -1):
            _annihilate(folded, ring, column, column - 1)
        for column in range(ring + 2, last - ring - 1):
            _annihilate(folded, last - ring, column, column + 1)
    signs = np.cumprod(np.r_[1, np.where(np.diag(folded, 1).real < 0, -1, 1)])
    folded = (folded + folded.T) / 2 * np.outer(signs, signs)
    return np.where(np.abs(folded) < 1e-10, 0, folded)


def folded_pattern(order: int, zero_count: int) -> Array:
    """Which entries a folded matrix with that many finite zeros may have."""
    i, j = np.indices((order + 2, order + 2))
    crossing = np.isin(i + j, (order + 1, order + 2)) & (np.abs(i - j) <= zero_count + 1)
    pattern = (np.abs(i - j) <= 1) | crossing
    pattern[[0, -1], [0, -1]] = False
    return pattern
