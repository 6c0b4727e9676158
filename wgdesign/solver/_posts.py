"""A tuning screw as a point scatterer, which keeps the problem in two dimensions.

Below the cut-off c / 2b, only the mode that is uniform in z travels between floor and lid. Radial mode matching
gives the line source q = alpha Ez by which a partial-height post scatters it. The post also keeps the magnetic
field out of its volume, which is a small dipole. So it adds -alpha Ez^2 + beta |grad Ez|^2 to the pocket's energy.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebpts1, chebvander
from scipy.special import i0e, i1e, j0, j1, k0e, k1e, y0, y1

from wgdesign._common.units import Array
from wgdesign._numerics.bessel import bessel_j

DEEPEST = 0.4  # of the pocket's depth: the range of the table
_GAP_FUNCTIONS = 12  # even Gegenbauer functions with the r^(-1/3) field of the tip's rim
_EXACT_TERMS = 500  # modes of each region that are summed with their Bessel functions
_TERMS = 12_000  # and those that are summed in their asymptotic form, before the rest is integrated
_TINY = 1e-9  # stands for zero where a formula divides by it, and its limit is finite
_TABLE_DEGREE = 6
_K2_STEP = 0.01  # relative, for the slope in k^2
_LAST_K2 = 0.85  # of that at c / 2b: nearer to it, the strength is far from a straight line
_ROD_FACTOR = 2.8  # fitted to 3-D solves of screws in irises

# How an array of weights is indexed: (STIFFNESS or MASS, post, FIELD or GRADIENTS).
STIFFNESS, MASS = 0, 1
FIELD = 0
GRADIENTS = slice(1, 3)


def _projections(z: Array) -> Array:
    """The integral of each gap function times cos(z s), up to a factor per function: (term, function)."""
    z = np.maximum(z, _TINY)
    of_even_orders = bessel_j(1 / 6, 2 * _GAP_FUNCTIONS - 1, z)[:, ::2]
    return (-1.0) ** np.arange(_GAP_FUNCTIONS) * of_even_orders / z[:, None] ** (1 / 6)


@cache
def _gap_projections() -> Array:
    return _projections(np.arange(_EXACT_TERMS) * np.pi)


def _tail(gap_mm: float, height_mm: float) -> float:
    """The high modes of a region, which see only the rim and so add the same to every entry."""
    z = np.arange(_EXACT_TERMS, _TERMS) * np.pi * gap_mm / height_mm
    terms = np.cos(z - np.pi / 3) ** 2 / z ** (7 / 3)
    mean_square = 0.25 if gap_mm == height_mm else 0.5  # of the cosine, which at whole multiples of pi is 1/2
    beyond = mean_square * 0.75 * (_TERMS - 0.5) / z[-1] ** (7 / 3)
    return float(4 / np.pi * gap_mm / height_mm * (terms.sum() + beyond))


def inverse_strengths(radius_mm: float, depth_mm: float, height_mm: float, k2: Array) -> Array:
    """1 / alpha at each k^2, for a field whose singular part is -q ln(rho / 1 mm) / 2 pi.

    The modes under the post and those around it are matched across the gap below its rim.
    """
    gap_mm = height_mm - depth_mm
    n_pi = np.arange(1, _EXACT_TERMS) * np.pi
    under = _gap_projections()
    around = _projections(np.append(0, n_pi) * gap_mm / height_mm)
    uniform = around[0]
    evanescent = around[1:]
    tails = _tail(gap_mm, gap_mm) + _tail(gap_mm, height_mm)
    inverses = []
    for k in np.sqrt(k2):
        kr = k * radius_mm
        decay_under = np.sqrt(np.maximum((n_pi / gap_mm) ** 2 - k**2, _TINY))
        decay_around = np.sqrt(np.maximum((n_pi / height_mm) ** 2 - k**2, _TINY))
        uniform_under = j1(kr) / (k * j0(kr))
        higher_under = 2 * i1e(decay_under * radius_mm) / (decay_under * i0e(decay_under * radius_mm))
        inwards = np.append(uniform_under, higher_under) / gap_mm
        outwards = 2 * k1e(decay_around * radius_mm) / (decay_around * k0e(decay_around * radius_mm)) / height_mm
        matrix = under.T @ (under * inwards[:, None]) + evanescent.T @ (evanescent * outwards[:, None]) + tails
        admittance = k * height_mm / (uniform @ np.linalg.solve(matrix, uniform))
        inverse = (y1(kr) - admittance * y0(kr)) / (4 * (j1(kr) - admittance * j0(kr)))
        inverses.append(inverse - (np.log(k / 2) + np.euler_gamma) / (2 * np.pi))
    return np.array(inverses)


def _table_place(depths_mm: Array, height_mm: float) -> Array:
    """A depth's place in the table, from -1 when flush to 1 at the deepest, along the root of the depth."""
    return 2 * np.sqrt(depths_mm / (DEEPEST * height_mm)) - 1


@lru_cache(maxsize=64)
def _table(radius_mm: float, height_mm: float, k2: float) -> Array:
    """Chebyshev series of depth / alpha, and of its slope in k^2.

    Above c / 2b a post launches modes that vary with height, and its model ends. A straight line in k^2 stands in.
    """
    limit_k2 = (np.pi / height_mm) ** 2
    if k2 >= limit_k2:
        last_k2 = _LAST_K2 * limit_k2
        at_last, slopes = _table(radius_mm, height_mm, last_k2).T
        return np.column_stack([at_last + slopes * (k2 - last_k2), slopes])
    depths_mm = DEEPEST * height_mm * ((chebpts1(8) + 1) / 2) ** 2
    depths_mm = np.maximum(depths_mm, 0.004 * height_mm)  # less is too thin a step for the series
    both_k2 = k2 * np.array([1, 1 - _K2_STEP])
    samples = [depth_mm * inverse_strengths(radius_mm, depth_mm, height_mm, both_k2) for depth_mm in depths_mm]
    at_k2, just_below = np.transpose(samples)
    slopes = (at_k2 - just_below) / (_K2_STEP * k2)
    return np.asarray(chebfit(_table_place(depths_mm, height_mm), np.column_stack([at_k2, slopes]), _TABLE_DEGREE))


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
        """What multiplies each probe's square: (stiffness or mass, post, Ez or a gradient), after any batch's axis.

        The dipole is the post's volume times 2 / (1 + N), with N = 1 / (1 + 2.8 depth / radius): once the volume for a
        flat disc and twice for a long rod, and between them as 3-D solves of screws in irises show.
        """
        weights = np.zeros((*depths_mm.shape[:-1], 2, len(self.radii_mm), 3))
        if len(self.radii_mm) == 0:
            return weights
        inside_mm = np.maximum(depths_mm, 0)  # a fit may stray past flush, where the line simply continues
        polynomials = chebvander(_table_place(inside_mm, self.height_mm), _TABLE_DEGREE)
        in_open_guide, slope = np.einsum("...pd,dsp->s...p", polynomials, self._series)
        depth_over_alpha = in_open_guide - self.echoes * inside_mm
        weights[..., STIFFNESS, :, FIELD] = -depths_mm / depth_over_alpha
        weights[..., MASS, :, FIELD] = -depths_mm * slope / depth_over_alpha**2
        demagnetising = 1 / (1 + _ROD_FACTOR * inside_mm / self.radii_mm)
        volume_mm3 = np.pi * self.radii_mm**2 * depths_mm
        weights[..., STIFFNESS, :, GRADIENTS] = (2 * volume_mm3 / (1 + demagnetising) / self.height_mm)[..., None]
        return weights

    def matrices(self, weights: Array) -> Array:
        """The stiffness and the mass that posts of these `weights` add to the modal system."""
        probes = self.probes.reshape(3 * len(self.probes), self.probes.shape[-1])
        return probes.T @ (weights.reshape(*weights.shape[:-2], len(probes), 1) * probes)

    def each(self, weights: Array) -> Array:
        """The same, post by post: (post, stiffness or mass, mode, mode)."""
        return self.probes.mT[:, None] @ (weights.swapaxes(0, 1)[..., None] * self.probes[:, None])

    def strengths(self, depths_mm: Array) -> Array:
        """alpha of each post: at the centre of a cavity of area A, it lowers k^2 by 4 alpha / A."""
        return -self.weights(depths_mm)[..., STIFFNESS, :, FIELD]

    def per_mm(self, depths_mm: Array) -> Array:
        """The weights' derivatives in depth."""
        step_mm = 1e-6 * self.height_mm  # of the pocket's depth, for a forward difference
        return (self.weights(depths_mm + step_mm) - self.weights(depths_mm)) / step_mm

    def surface_currents(self, depths_mm: Array) -> Array:
        """The |H|^2 over each post's side, as weights per mm of setback. Its current falls linearly towards the tip."""
        depths_mm = np.maximum(depths_mm, _TINY)
        base_current = 1.5 * self.strengths(depths_mm) * self.height_mm / depths_mm
        weights = np.zeros((2, len(depths_mm), 3))
        weights[STIFFNESS, :, FIELD] = -(base_current**2) * depths_mm / (4 * np.pi * self.radii_mm * self.height_mm)
        weights[STIFFNESS, :, GRADIENTS] = -(2 * np.pi * self.radii_mm * depths_mm / self.height_mm)[:, None]
        return weights


def tip_enhancement(radius_mm: float, depth_mm: float) -> float:
    """The field at a rounded tip over the field without the post: 3 for a hemisphere, and about 2 + h/r beyond."""
    return 1 + min(2 * depth_mm / radius_mm, 1 + depth_mm / radius_mm)
