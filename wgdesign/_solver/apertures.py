"""Basis functions for the field across an aperture, and their Fourier transforms.

Function j is (1 - s^2)^(2/3) C_j^(7/6)(s) on -1 < s < 1, which has the field's own behaviour at a
right-angled edge. Its transform is i^j g_j(z), with g_j = sqrt(2 (j + 7/6)) J_(j+7/6)(z) / z^(7/6).
Series in g converge slowly, so each is faded out smoothly by z = `reach`. What the fade removes is
static, and so the same at every size and frequency: it is added back as a constant matrix.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gamma, jv, rgamma

from wgdesign._common.units import Array
from wgdesign._solver.pocket import Span

INDEX = 7 / 6
_STEP = 0.1
_FADE_FROM = 0.3


def _transform(count: int, z: Array) -> Array:
    order = np.arange(count) + INDEX
    z = np.maximum(z, 1e-12)[:, None]
    return np.sqrt(2 * order) * jv(order, z) / z**INDEX


def _fade(fraction: Array) -> Array:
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
        c0, c1, c2, c3 = self.cubics[:, cell]
        values = ((c3 * t + c2) * t + c1) * t + c0
        angle = p * centre_mm[:, None]
        sine, cosine = np.sin(angle), np.cos(angle)
        turns = np.stack([sine, cosine, -sine, -cosine], axis=-1) * half_width_mm[:, None, None]
        return values * turns[..., np.arange(self.count) % 4]


def _cubics(count: int, reach: int) -> Array:
    """Per cell, the cubic through the four nearest samples."""
    z = np.arange(-1, round(reach / _STEP) + 3) * _STEP
    values = _transform(count, np.abs(z)) * _fade(z / reach)[:, None]
    values[0] *= (-1.0) ** np.arange(count)
    windows = np.lib.stride_tricks.sliding_window_view(values, 4, axis=0)
    return np.einsum("kn,cjn->kcj", np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True)), windows).copy()


def _tail_part(count: int, reach: int, samples: Array) -> Array:
    """The half-space integral (Weber and Schafheitlin) less its faded part, by Simpson's rule."""
    order = np.arange(count) + INDEX
    total, gap, power = order[:, None] + order, order[:, None] - order, 2 * INDEX - 1
    whole = 2 * np.sqrt(np.outer(order, order)) * gamma(power) * gamma((total - power + 1) / 2) / 2**power
    whole *= rgamma((power + 1 - gap) / 2) * rgamma((power + 1 + gap) / 2) * rgamma((total + power + 1) / 2)
    z = np.arange(round(reach / _STEP) + 1) * _STEP
    weights = np.where(np.arange(len(z)) % 2, 4, 2) * _STEP / 3
    faded = samples.T @ (samples * (weights * z)[:, None])
    return np.cos(gap * np.pi / 2) * (whole - faded) / np.pi


def _tail_at_corner(count: int, reach: int, per_period: int) -> Array:
    """Beside its own mirror image the series is summed as it stands; the remainder falls as z^(-4/3)."""
    z = np.arange(1, per_period * max(400, reach) + 1) * np.pi / per_period
    values = _transform(count, z) * np.sin(z[:, None] + np.arange(count) * np.pi / 2)
    weights = 2 / per_period * z * (1 - _fade(z / reach) ** 2)
    last, beyond = z[-per_period:], z[-per_period:] + np.pi / 2
    weights[-per_period:] *= 1 + 0.75 * beyond / np.pi * (last / beyond) ** (7 / 3)
    return values.T @ (values * weights[:, None])


@cache
def aperture_basis(count: int, reach: int) -> ApertureBasis:
    return ApertureBasis(count, reach, _cubics(count, reach))


@cache
def faded_tail(count: int, reach: int, span: Span) -> Array:
    """What the fade removes from an opening's interaction with itself."""
    if span == Span.PART:
        return _tail_part(count, reach, aperture_basis(count, reach).cubics[0])
    signs = (-1.0 if span == Span.HIGH else 1.0) ** np.arange(count)
    return _tail_at_corner(count, reach, 2 if span == Span.WHOLE else 4) * np.outer(signs, signs)
