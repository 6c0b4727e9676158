"""Least squares: linear under inequalities, and nonlinear.

The linear problems are reduced to non-negative least squares as in Lawson and Hanson, "Solving Least Squares
Problems", chapter 23.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads its optimize package only when that is used
from scipy.linalg import solve_triangular

from wgdesign._common.units import Array

_ROUNDING, _BROKEN = 1e-9, 1e-4  # of the highest floor: limits that are missed by as much

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
# A step is judged by its gain as a share of what the linear model promised.
_ACCEPTED_SHARE = 0.1
_TRUSTED_SHARE = 0.6
_DAMPING_FACTOR = 3
_TRIES = 6
_RELATIVE_TRIES = 9  # relative damping starts smaller, and so has further to rise
_SETTLED_GAIN = 2.5  # in tolerances: after so small a gain, the next step would promise too little


class Inequalities(NamedTuple):
    """The linear inequalities rows @ x >= floors."""

    rows: Array
    floors: Array


def _shortest_by_the_dual(rows: Array, floors: Array) -> Array | None:
    highest_floor = floors.max(initial=0)
    if highest_floor <= 0:
        return np.zeros(rows.shape[1])
    dual = np.vstack([rows.T, floors / highest_floor])
    target = np.eye(len(dual))[-1]
    try:
        multipliers, _ = scipy.optimize.nnls(dual, target, maxiter=30 * len(floors))
    except RuntimeError:
        return None
    residual = dual @ multipliers - target
    if residual[-1] > -1e-12:  # the dual's residual vanishes when the inequalities contradict each other
        return None
    x = -highest_floor * residual[:-1] / residual[-1]
    # On limits that contradict each other, nnls may stop short of that residual, with an x that breaks them.
    return x if (floors - rows @ x).max() < _BROKEN * highest_floor else None


def shortest_vector(limits: Inequalities) -> Array | None:
    """The x of least norm that keeps the limits, or None when there is none.

    Few limits bind, so it heeds only the most violated ones, and adds more until x keeps them all.
    """
    norms = np.maximum(np.linalg.norm(limits.rows, axis=1), 1e-9)  # a row of zeros is not scaled up without end
    rows = limits.rows / norms[:, None]
    floors = limits.floors / norms
    at_a_time = 4 * rows.shape[1]  # from 2 to 6 are about as quick
    is_heeded = np.zeros(len(floors), bool)
    violations = floors
    while True:
        is_heeded[np.argsort(-violations)[:at_a_time]] = True
        x = _shortest_by_the_dual(rows[is_heeded], floors[is_heeded])
        if x is None:  # two opposite limits that are both just reached may contradict each other by rounding alone
            x = _shortest_by_the_dual(rows[is_heeded], floors[is_heeded] - _ROUNDING * floors.max())
        if x is None:
            return None
        violations = np.where(is_heeded, -np.inf, floors - rows @ x)
        if violations.max(initial=0) <= 0:
            return x


def least_squares_within(matrix: Array, target: Array, limits: Inequalities) -> Array | None:
    """Minimise |matrix @ x - target| within the limits. `matrix` must have full column rank."""
    unknowns = matrix.shape[1]
    factor = np.asarray(np.linalg.qr(np.column_stack([matrix, target]), mode="r"))
    triangle = factor[:unknowns, :-1]
    unconstrained = solve_triangular(triangle, factor[:unknowns, -1])
    # In y = triangle @ (x - unconstrained) the misfit is |y|, so the answer is the shortest y that is allowed.
    rows_in_y = solve_triangular(triangle, limits.rows.T, trans="T").T
    y = shortest_vector(Inequalities(rows_in_y, limits.floors - limits.rows @ unconstrained))
    if y is None:
        return None
    return unconstrained + solve_triangular(triangle, y)


def as_real_rows(values: Array) -> Array:
    """Complex (frequency, parameter, ...) as the rows of a real problem: real parts, and then imaginary parts."""
    rows = values.reshape(-1, *values.shape[2:])
    if np.iscomplexobj(rows):
        return np.concatenate([rows.real, rows.imag])
    return rows


class Damping(NamedTuple):
    """The weight on a step's own size, the least that it may fall to, and whether it is relative to each column."""

    weight: float
    least: float
    relative: bool = False


class Settled(NamedTuple):
    x: Array
    residual: Array
    jacobian: Array
    damping: Damping


def _damped_step(jacobian: Array, residual: Array, weights: Array, limits: Inequalities | None) -> Array | None:
    if limits is None:  # the normal equations are several times quicker, and the damping keeps them sound
        return -np.linalg.solve(jacobian.T @ jacobian + np.diag(weights**2), jacobian.T @ residual)
    matrix = np.vstack([jacobian, np.diag(weights)])
    target = np.concatenate([-residual, np.zeros(len(weights))])
    return least_squares_within(matrix, target, limits)


def levenberg_marquardt(
    residual_at: Callable[[Array], Array | None],
    jacobian_at: Callable[[Array], Array],
    x: Array,
    damping: Damping,
    tolerance: float,
    steps: int,
    limits_at: Callable[[Array], Inequalities] | None = None,
) -> Settled:
    """Minimise |residual|^2 until a step promises less than `tolerance` of it.

    `residual_at` gives None for an x that makes no sense, and `limits_at` gives the limits on a step from x. scipy's
    solvers can do neither.
    """
    residual = residual_at(x)
    if residual is None:
        raise ValueError("the start of a fit must make sense")
    weight = damping.weight
    for _ in range(steps):
        jacobian = jacobian_at(x)
        limits = limits_at(x) if limits_at else None
        scales = np.linalg.norm(jacobian, axis=0) if damping.relative else np.ones(len(x))
        cost = residual @ residual
        gain = 0.0
        for _ in range(_RELATIVE_TRIES if damping.relative else _TRIES):
            step = _damped_step(jacobian, residual, weight * scales, limits)
            if step is None:
                break
            promised = cost - ((jacobian @ step + residual) ** 2).sum()
            if promised <= tolerance * cost:
                break
            trial = residual_at(x + step)
            if trial is not None:
                gain = cost - trial @ trial
                if gain > _ACCEPTED_SHARE * promised:
                    x = x + step
                    residual = trial
                    if gain > _TRUSTED_SHARE * promised:
                        weight /= _DAMPING_FACTOR
                    weight = max(weight, damping.least)
                    break
            weight *= _DAMPING_FACTOR
        if gain <= _SETTLED_GAIN * tolerance * cost:
            break
    return Settled(x, residual, jacobian, damping._replace(weight=weight))
