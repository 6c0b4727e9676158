"""Linear least squares under linear inequalities, by Lawson and Hanson's reduction to NNLS."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from wgdesign._common.units import Array


def shortest_vector(rows: Array, floors: Array) -> Array | None:
    """The x of least norm with rows @ x >= floors, or None when there is none."""
    norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-9)
    rows, floors = rows / norms[:, None], floors / norms
    if (size := floors.max(initial=0)) <= 0:
        return np.zeros(rows.shape[1])
    dual, target = np.vstack([rows.T, floors / size]), np.eye(rows.shape[1] + 1)[-1]
    try:
        residual = dual @ nnls(dual, target, maxiter=30 * len(floors))[0] - target
    except RuntimeError:
        return None
    return None if residual[-1] > -1e-12 else -size * residual[:-1] / residual[-1]


def compressed(matrix: Array, target: Array) -> Array:
    """[matrix, target] as a small triangle with the same least-squares problem."""
    return np.asarray(np.linalg.qr(np.c_[matrix, target], mode="r"))


def least_squares_within(matrix: Array, target: Array, rows: Array, floors: Array) -> Array | None:
    """Minimise |matrix @ x - target| with rows @ x >= floors. `matrix` must have full column rank."""
    both = compressed(matrix, target)[: matrix.shape[1]]
    triangle = both[:, :-1]
    free = solve_triangular(triangle, both[:, -1])
    shift = shortest_vector(solve_triangular(triangle, rows.T, trans="T").T, floors - rows @ free)
    return None if shift is None else free + solve_triangular(triangle, shift)
