"""Currents on the quarter circle that a cutter leaves in a corner. They force the field to zero there."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from wgdesign._common.units import Array


class Arc(NamedTuple):
    """A unit-radius arc in the corner x, y > 0, carrying Legendre polynomials of current.

    `tests[point, function]` holds quadrature weights times the polynomials. `self_term` is their
    Galerkin matrix under the static Green's function of the quarter plane, the same at any radius.
    """

    x: Array
    y: Array
    tests: Array
    self_term: Array


def _point(t: Array) -> Array:
    angle = (t + 1) * np.pi / 4
    return 1 - np.sin(angle) + 1j * (1 - np.cos(angle))


def _self_term(count: int) -> Array:
    t, weights = leggauss(48)
    # Nodes crowd towards the logarithmic singularity from both sides.
    crowd, crowd_weights = ((t + 1) / 2) ** 3, 1.5 * weights * ((t + 1) / 2) ** 2
    potential = np.zeros((len(t), count))
    for end in (-1, 1):
        source = t[:, None] + (end - t[:, None]) * crowd
        here, there = _point(t)[:, None] ** 2, _point(source) ** 2
        green = np.log(np.abs(here - there.conj()) / np.abs(here - there)) / (2 * np.pi)
        green *= np.abs(end - t[:, None]) * crowd_weights
        potential += np.einsum("ts,tsj->tj", green, legvander(source, count - 1))
    matrix = (legvander(t, count - 1) * weights[:, None]).T @ potential
    return (matrix + matrix.T) / 2


@cache
def corner_arc(count: int) -> Arc:
    t, weights = leggauss(2 * count + 2)
    points = _point(t)
    return Arc(points.real, points.imag, legvander(t, count - 1) * weights[:, None], _self_term(count))
