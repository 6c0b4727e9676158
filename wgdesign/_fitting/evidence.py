"""How well a model explains the data before its parameters are chosen, for any Gaussian prior on them.

The evidence is the likelihood averaged over the prior, here by Laplace's method (MacKay, "Information Theory,
Inference, and Learning Algorithms", chapter 28). It rewards a close fit, and charges for every parameter that had to
be tuned to get it.
"""

from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array


class Posterior(NamedTuple):
    """Of z, where the unknowns are x = root @ z and z has a prior of unit variance."""

    log_evidence: float
    mean: Array
    variances: Array


class Misfit(NamedTuple):
    """Chi squared near a fit's optimum `x`: value + 2 slope . d + d . curvature . d, for a step d."""

    x: Array
    value: float
    slope: Array
    curvature: Array

    def times(self, factor: float) -> "Misfit":
        return Misfit(self.x, factor * self.value, factor * self.slope, factor * self.curvature)

    def under(self, root: Array) -> Posterior:
        """For a prior on x whose covariance is root @ root.T, about zero."""
        precision = np.eye(root.shape[1]) + root.T @ self.curvature @ root
        covariance = np.linalg.inv(precision)
        mean = covariance @ root.T @ (self.curvature @ self.x - self.slope)
        step = root @ mean - self.x
        chi_squared = self.value + 2 * self.slope @ step + step @ self.curvature @ step
        log_evidence = -(chi_squared + mean @ mean + np.linalg.slogdet(precision).logabsdet) / 2
        return Posterior(float(log_evidence), mean, np.diag(covariance))


def gain_from_scaling(posterior: Posterior, factors: Array) -> Array:
    """What the log evidence would gain if each z alone had its prior's width multiplied by its factor."""
    from_data = np.maximum(1 / posterior.variances - 1, 0)  # the precision that the data adds to the prior's
    pull = posterior.mean / posterior.variances
    new_variances = 1 / (from_data + 1 / factors**2)
    closer_fit = pull**2 * (new_variances - posterior.variances)
    more_freedom = np.log((1 + from_data * factors**2) / (1 + from_data))
    return (closer_fit - more_freedom) / 2
