"""Currents on the quarter circle that a cutter leaves in a corner. They force the field to zero there."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from wgdesign._common.units import Array

_QUADRATURE_POINTS = 48  # for the self term, which is computed once


class Arc(NamedTuple):
    """A unit-radius arc in the corner x, y > 0, carrying Legendre polynomials of current.

    `tests[point, function]` holds quadrature weights times the polynomials. `self_term` is their
    Galerkin matrix under the static Green's function of the quarter plane, the same at any radius.
    """

    points: tuple[Array, Array]  # their x and their y
    tests: Array
    self_term: Array


def _point(t: Array) -> Array:
    """x + jy on the arc, for t from -1 to 1."""
    angle = (t + 1) * np.pi / 4
    return 1 - np.sin(angle) + 1j * (1 - np.cos(angle))


def _self_term(count: int) -> Array:
    """Squaring x + jy opens the quarter plane into a half plane, where a source has one image."""
    t, weights = leggauss(_QUADRATURE_POINTS)
    # Nodes crowd towards the logarithmic singularity from both sides.
    crowded = ((t + 1) / 2) ** 3
    crowded_weights = 1.5 * weights * ((t + 1) / 2) ** 2
    observer = _point(t)[:, None] ** 2
    potential = np.zeros((len(t), count))
    for end in (-1, 1):
        source_t = t[:, None] + (end - t[:, None]) * crowded
        source = _point(source_t) ** 2
        green = np.log(np.abs(observer - source.conj()) / np.abs(observer - source)) / (2 * np.pi)
        green *= np.abs(end - t[:, None]) * crowded_weights
        potential += np.einsum("ts,tsj->tj", green, legvander(source_t, count - 1))
    matrix = (legvander(t, count - 1) * weights[:, None]).T @ potential
    return (matrix + matrix.T) / 2


@cache
def corner_arc(count: int) -> Arc:
    t, weights = leggauss(2 * count + 2)
    points = _point(t)
    tests = legvander(t, count - 1) * weights[:, None]
    return Arc((points.real, points.imag), tests, _self_term(count))
