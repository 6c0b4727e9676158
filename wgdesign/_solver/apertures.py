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
    """The faded transforms as a table of cubics, and what the fade removes from each kind of opening."""

    count: int
    reach: int
    cubics: Array
    tail_part: Array
    tail_whole: Array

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


def _tail_whole(count: int, reach: int) -> Array:
    """In a wall that the aperture fills, the series itself is summed, and its remainder falls as z^(-4/3)."""
    z = np.arange(1, max(1500, 4 * reach) + 1) * np.pi / 2
    values = _transform(count, z) * np.sin(z[:, None] + np.arange(count) * np.pi / 2)
    weights = z * (1 - _fade(z / reach) ** 2)
    weights[-2:] *= 1 + 0.75 * (z[-2:] + np.pi / 2) / np.pi * (z[-2:] / (z[-2:] + np.pi / 2)) ** (7 / 3)
    return values.T @ (values * weights[:, None])


@cache
def aperture_basis(count: int, reach: int) -> ApertureBasis:
    cubics = _cubics(count, reach)
    return ApertureBasis(count, reach, cubics, _tail_part(count, reach, cubics[0]), _tail_whole(count, reach))
