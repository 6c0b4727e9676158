"""Least squares: linear under inequalities, by Lawson and Hanson's reduction to NNLS, and nonlinear."""

from collections.abc import Callable
from typing import NamedTuple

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


class Damping(NamedTuple):
    """The weight on a step's own size, the least that it may fall to, and whether it is relative to each column."""

    now: float
    least: float
    relative: bool = False


class Settled(NamedTuple):
    x: Array
    residual: Array
    jacobian: Array
    damping: Damping


def _damped_step(jacobian: Array, residual: Array, weights: Array, limits: tuple[Array, Array] | None) -> Array | None:
    if limits is None:  # the normal equations are several times quicker, and the damping keeps them sound
        return -np.linalg.solve(jacobian.T @ jacobian + np.diag(weights**2), jacobian.T @ residual)
    return least_squares_within(np.vstack([jacobian, np.diag(weights)]), np.r_[-residual, 0 * weights], *limits)


def levenberg_marquardt(
    residual_at: Callable[[Array], Array | None],
    jacobian_at: Callable[[Array], Array],
    x: Array,
    damping: Damping,
    tolerance: float,
    steps: int,
    limits_at: Callable[[Array], tuple[Array, Array]] | None = None,
) -> Settled:
    """Minimise |residual|^2 until a step promises less than `tolerance` of it.

    `residual_at` gives None for an x that makes no sense. `limits_at` gives (rows, floors), and each step then keeps
    rows @ step >= floors. scipy's solvers can do neither.
    """
    residual, weight = residual_at(x), damping.now
    if residual is None:
        raise ValueError("the start of a fit must make sense")
    for _ in range(steps):
        jacobian, cost, gain = jacobian_at(x), residual @ residual, 0.0
        limits = limits_at(x) if limits_at else None
        scales = np.linalg.norm(jacobian, axis=0) if damping.relative else np.ones(len(x))
        for _ in range(9 if damping.relative else 6):
            step = _damped_step(jacobian, residual, weight * scales, limits)
            promised = 0.0 if step is None else cost - ((jacobian @ step + residual) ** 2).sum()
            if step is None or promised < tolerance * cost:
                break
            trial = residual_at(x + step)
            if trial is not None and (gain := cost - trial @ trial) > 0.1 * promised:
                x, residual = x + step, trial
                weight = max(weight / (3 if gain > 0.6 * promised else 1), damping.least)
                break
            weight *= 3
        if gain < 2.5 * tolerance * cost:
            break
    return Settled(x, residual, jacobian, damping._replace(now=weight))
