"""A tuning screw as a point scatterer, which keeps the problem in two dimensions.

Below the cut-off c / 2b, only the mode that is uniform in z travels between floor and lid. Radial mode matching
gives the line source q = alpha Ez by which a partial-height post scatters it. The post also keeps the magnetic
field out of its volume, which is a small dipole. So it adds -alpha Ez^2 + beta |grad Ez|^2 to the pocket's energy.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebpts1, chebval
from scipy.special import i0e, i1e, j0, j1, jv, k0e, k1e, y0, y1

from wgdesign._common.units import Array

DEEPEST = 0.4  # of the pocket's depth: the range of the table
_ORDERS = 2 * np.arange(12) + 1 / 6  # even Gegenbauer functions with the r^(-1/3) field of the tip's rim
_EXACT_TERMS, _TERMS = 500, 12_000


def _projections(z: Array) -> Array:
    """The integral of each gap function times cos(z s), up to a factor per function: (term, function)."""
    z = np.maximum(z, 1e-9)[:, None]
    return (-1.0) ** np.arange(len(_ORDERS)) * jv(_ORDERS, z) / z ** (1 / 6)


@cache
def _gap_projections() -> Array:
    return _projections(np.arange(_EXACT_TERMS) * np.pi)


def _tail(gap_mm: float, height_mm: float) -> float:
    """The high modes of a region, which see only the rim and so add the same to every entry."""
    z = np.arange(_EXACT_TERMS, _TERMS) * np.pi * gap_mm / height_mm
    terms = np.cos(z - np.pi / 3) ** 2 / z ** (7 / 3)
    mean_square = 0.25 if gap_mm == height_mm else 0.5
    beyond = mean_square * 0.75 * (_TERMS - 0.5) / z[-1] ** (7 / 3)
    return float(4 / np.pi * gap_mm / height_mm * (terms.sum() + beyond))


def inverse_strengths(radius_mm: float, depth_mm: float, height_mm: float, k2: Array) -> Array:
    """1 / alpha at each k^2, for a field whose singular part is -q ln(rho / 1 mm) / 2 pi."""
    gap_mm, n = height_mm - depth_mm, np.arange(1, _EXACT_TERMS) * np.pi
    inner, outer = _gap_projections(), _projections(np.r_[0, n] * gap_mm / height_mm)
    tails, found = _tail(gap_mm, gap_mm) + _tail(gap_mm, height_mm), []
    for k in np.sqrt(k2):
        kr = k * radius_mm
        under, around = (np.sqrt(np.maximum((n / size) ** 2 - k**2, 1e-9)) for size in (gap_mm, height_mm))
        inside = np.r_[j1(kr) / (k * j0(kr)), 2 * i1e(under * radius_mm) / (under * i0e(under * radius_mm))] / gap_mm
        outside = 2 * k1e(around * radius_mm) / (around * k0e(around * radius_mm)) / height_mm
        matrix = inner.T @ (inner * inside[:, None]) + outer[1:].T @ (outer[1:] * outside[:, None]) + tails
        admittance = k * height_mm / (outer[0] @ np.linalg.solve(matrix, outer[0]))
        inverse = (y1(kr) - admittance * y0(kr)) / (4 * (j1(kr) - admittance * j0(kr)))
        found.append(inverse - (np.log(k / 2) + np.euler_gamma) / (2 * np.pi))
    return np.array(found)


@lru_cache(maxsize=64)
def _table(radius_mm: float, height_mm: float, k2: float) -> Array:
    """Chebyshev series in the root of the depth, of depth / alpha and of its slope in k^2."""
    nodes = chebpts1(8)
    depths_mm = DEEPEST * height_mm * ((nodes + 1) / 2) ** 2
    # The shallowest node is too thin a gap for the series, and the curve is nearly flat there.
    depths_mm = np.maximum(depths_mm, 0.004 * height_mm)
    here, below = np.transpose(
        [d * inverse_strengths(radius_mm, d, height_mm, k2 * np.array([1, 0.99])) for d in depths_mm]
    )
    nodes = 2 * np.sqrt(depths_mm / (DEEPEST * height_mm)) - 1
    return np.asarray(chebfit(nodes, np.c_[here, (here - below) / (0.01 * k2)], 6))


@dataclass(frozen=True, eq=False)
class Scatterers:
    """The posts of a solved pocket. `probes` is (post, Ez or a gradient, mode); `echoes` is as in `Blocks`."""

    radii_mm: Array
    height_mm: float
    centre_k2: float
    probes: Array
    echoes: Array

    @cached_property
    def _series(self) -> Array:
        return np.stack([_table(radius, self.height_mm, self.centre_k2) for radius in self.radii_mm.tolist()], axis=-1)

    def weights(self, depths_mm: Array) -> Array:
        """What multiplies each probe's square: (stiffness or mass, post, Ez or a gradient).

        The dipole is the post's volume times 2 / (1 + N), with N = 1 / (1 + 2.8 depth / radius): once the volume for a
        flat disc and twice for a long rod, and between them as 3-D solves of screws in irises show.
        """
        weights = np.zeros((2, len(depths_mm), 3))
        if len(depths_mm):
            inside_mm = np.maximum(depths_mm, 0)  # a fit may stray past flush, where the line simply continues
            place = 2 * np.sqrt(inside_mm / (DEEPEST * self.height_mm)) - 1
            inverse, slope = chebval(place, self._series, tensor=False)
            inverse = inverse - self.echoes * inside_mm
            weights[:, :, 0] = -depths_mm / inverse, -depths_mm * slope / inverse**2
            demagnetising = 1 / (1 + 2.8 * inside_mm / self.radii_mm)
            volume = np.pi * self.radii_mm**2 * depths_mm
            weights[0, :, 1:] = (2 * volume / (1 + demagnetising) / self.height_mm)[:, None]
        return weights

    def matrices(self, weights: Array) -> Array:
        """The stiffness and the mass that posts of these `weights` add to the modal system."""
        probes = self.probes.reshape(3 * len(self.probes), self.probes.shape[-1])
        return probes.T @ (weights.reshape(2, len(probes), 1) * probes)

    def each(self, weights: Array) -> Array:
        """The same, post by post: (post, stiffness or mass, mode, mode)."""
        return self.probes.mT[:, None] @ (weights.swapaxes(0, 1)[..., None] * self.probes[:, None])

    def per_mm(self, depths_mm: Array) -> Array:
        """The weights' derivatives in depth."""
        step_mm = 1e-6 * self.height_mm
        return (self.weights(depths_mm + step_mm) - self.weights(depths_mm)) / step_mm

    def surface_currents(self, depths_mm: Array) -> Array:
        """|H|^2 over each post's side, as weights per mm of setback. Its current falls linearly towards the tip."""
        weights, depths_mm = np.zeros((2, len(depths_mm), 3)), np.maximum(depths_mm, 1e-9)
        base_current = 1.5 * self.weights(depths_mm)[0, :, 0] * self.height_mm / depths_mm
        weights[0, :, 0] = -(base_current**2) * depths_mm / (4 * np.pi * self.radii_mm * self.height_mm)
        weights[0, :, 1:] = -(2 * np.pi * self.radii_mm * depths_mm / self.height_mm)[:, None]
        return weights


def tip_enhancement(radius_mm: float, depth_mm: float) -> float:
    """The field at a rounded tip over the field without the post: 3 for a hemisphere, and about 2 + h/r beyond."""
    return 1 + min(2 * depth_mm / radius_mm, 1 + depth_mm / radius_mm)
