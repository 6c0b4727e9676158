"""Basis functions: the field across an aperture, and the currents on the quarter circle that a cutter leaves.

Function j is (1 - s^2)^(2/3) C_j^(7/6)(s) on -1 < s < 1, which has the field's own behaviour at a
right-angled edge. Its transform is i^j g_j(z), with g_j = sqrt(2 (j + 7/6)) J_(j+7/6)(z) / z^(7/6).
Series in g converge slowly, so each is faded out smoothly by z = `reach`. What the fade removes is
static, and so the same at every size and frequency: it is added back as a constant matrix.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import gamma, rgamma

from wgdesign._common.units import Array
from wgdesign._numerics.bessel import bessel_j
from wgdesign.solver._pocket import Span

INDEX = 7 / 6
_STEP = 0.1  # in z, between the table's samples: some sixty to a period
_FADE_FROM = 0.3  # as a share of the reach
_FEWEST_PERIODS = 400  # summed beside a corner before the remainder is estimated


def _transform(count: int, z: Array) -> Array:
    """g_j(z): (z, function)."""
    order = np.arange(count) + INDEX
    z = np.maximum(z, 1e-12)  # the transform is finite at zero, but its formula is not
    return np.sqrt(2 * order) * bessel_j(INDEX, count, z) / z[:, None] ** INDEX


def _fade(fraction: Array) -> Array:
    """A fade from 1 to 0 along the seventh-order smooth step, whose first three derivatives vanish at both ends."""
    t = np.clip((fraction - _FADE_FROM) / (1 - _FADE_FROM), 0, 1)
    return 1 - t**4 * (35 - 84 * t + 70 * t**2 - 20 * t**3)


@dataclass(frozen=True, eq=False)
class ApertureBasis:
    """The faded transforms as a table of cubics."""

    count: int
    reach: int
    cubics: Array

    def project(self, p: Array, centre_mm: Array, half_width_mm: Array) -> Array:
        """The integral of each function times sin(p x) along the wall: (batch, term, function), in mm."""
        position = np.minimum(p * half_width_mm[:, None], self.reach) / _STEP
        cell = position.astype(int)
        t = (position - cell)[..., None]
        c0, c1, c2, c3 = self.cubics.take(cell, axis=1)
        values = ((c3 * t + c2) * t + c1) * t + c0
        angle = p * centre_mm[:, None]
        sine = np.sin(angle)
        cosine = np.cos(angle)
        # The factor i^j turns each function's phase on by a quarter.
        turns = np.stack([sine, cosine, -sine, -cosine], axis=-1) * half_width_mm[:, None, None]
        return values * turns[..., np.arange(self.count) % 4]


def _cubics(count: int, reach: int) -> Array:
    """The cubic through the four nearest samples in each cell: (power, cell, function)."""
    z = np.arange(-1, round(reach / _STEP) + 3) * _STEP
    values = _transform(count, np.abs(z)) * _fade(z / reach)[:, None]
    values[0] *= (-1.0) ** np.arange(count)  # the one sample below zero, where the odd functions change sign
    windows = np.lib.stride_tricks.sliding_window_view(values, 4, axis=0)
    to_coefficients = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True))
    return np.einsum("kn,cjn->kcj", to_coefficients, windows).copy()


def _tail_part(count: int, reach: int, samples: Array) -> Array:
    """The half-space integral of z g_i g_j (Weber and Schafheitlin) less its faded part, by Simpson's rule."""
    order = np.arange(count) + INDEX
    total = order[:, None] + order
    gap = order[:, None] - order
    power = 2 * INDEX - 1
    whole = 2 * np.sqrt(np.outer(order, order)) * gamma(power) * gamma((total - power + 1) / 2) / 2**power
    whole *= rgamma((power + 1 - gap) / 2) * rgamma((power + 1 + gap) / 2) * rgamma((total + power + 1) / 2)
    z = np.arange(round(reach / _STEP) + 1) * _STEP
    simpson_weights = np.where(np.arange(len(z)) % 2, 4, 2) * _STEP / 3
    faded = samples.T @ (samples * (simpson_weights * z)[:, None])
    return np.cos(gap * np.pi / 2) * (whole - faded) / np.pi


def _tail_at_corner(count: int, reach: int, per_period: int) -> Array:
    """Beside its own mirror image the series is summed as it stands; the remainder falls as z^(-4/3)."""
    z = np.arange(1, per_period * max(_FEWEST_PERIODS, reach) + 1) * np.pi / per_period
    values = _transform(count, z) * np.sin(z[:, None] + np.arange(count) * np.pi / 2)
    weights = 2 / per_period * z * (1 - _fade(z / reach) ** 2)
    # The last period stands for all that follow it: its terms fall as z^(-7/3), whose integral is 3/4 z^(-4/3).
    last = z[-per_period:]
    beyond = last + np.pi / 2
    weights[-per_period:] *= 1 + 0.75 * beyond / np.pi * (last / beyond) ** (7 / 3)
    return values.T @ (values * weights[:, None])


@cache
def aperture_basis(count: int, reach: int) -> ApertureBasis:
    return ApertureBasis(count, reach, _cubics(count, reach))


@cache
def faded_tail(count: int, reach: int, span: Span) -> Array:
    """What the fade removes from an opening's interaction with itself."""
    if span == Span.PART:
        samples = aperture_basis(count, reach).cubics[0]
        return _tail_part(count, reach, samples)
    # An opening that reaches one corner is half of one twice as wide, so its series has twice the terms.
    tail = _tail_at_corner(count, reach, per_period=2 if span == Span.WHOLE else 4)
    signs = (-1.0 if span == Span.HIGH else 1.0) ** np.arange(count)
    return tail * np.outer(signs, signs)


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
    t, weights = leggauss(48)  # for the self term, which is computed once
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
