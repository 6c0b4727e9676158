"""A fitted part's errors in the few dimensions that a sweep can tell apart.

A sweep shows each cavity's frequency and each coupling, but hardly which dimension moved it: a cavity that is too
wide looks like one that is too long. So the errors given are equivalent ones, in one length per cavity, one width per
iris and the screws, and their uncertainties allow for all that the other dimensions may do within their tolerance.
"""

from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._diagnosis.part_fit import PartFitter
from wgdesign._diagnosis.part_model import LOG_RESISTANCE_SPREAD, PartFit
from wgdesign._layout.dimensions import Dimension, Kind, length_of, width_of
from wgdesign._layout.layout import Layout
from wgdesign._layout.plan import Role


class EquivalentErrors(NamedTuple):
    """`covariance` is theirs as equivalent errors. `about_truth_mm` is each one's sigma about its own true error."""

    dimensions: list[Dimension]
    errors_mm: Array
    covariance: Array
    about_truth_mm: Array

    @property
    def by_dimension(self) -> dict[Dimension, float]:
        return dict(zip(self.dimensions, self.errors_mm.tolist(), strict=True))

    def seen_from(self, channel: int | None) -> "EquivalentErrors":
        """Without those of a diplexer's other channel, if the sweep is of only one."""
        if channel is None:
            return self
        kept = [number for number, dimension in enumerate(self.dimensions) if dimension.channel in (None, channel)]
        dimensions = [self.dimensions[number] for number in kept]
        covariance = self.covariance[np.ix_(kept, kept)]
        return EquivalentErrors(dimensions, self.errors_mm[kept], covariance, self.about_truth_mm[kept])


def fitted_dimensions(layout: Layout) -> list[Dimension]:
    """As many unknowns as the response has features: a length per cavity, a width per iris, and each pole's place."""
    cavities = [cavity for cavity in layout.plan.cavities if cavity.role != Role.PORT]
    of_cavities = {
        length_of(cavity) if length_of(cavity) in layout.columns else width_of(cavity) for cavity in cavities
    }
    return [
        dimension
        for dimension in layout.dimensions
        if dimension in of_cavities or dimension.sets_coupling or dimension.kind == Kind.SCREW
    ]


def _equivalence(prior_mm: Array, covariance: Array, is_fitted: Array) -> Array:
    """The matrix from all the errors to the equivalent ones: what the fit would find if only those could vary.

    With C the curvature, k the parameters that are kept and o the others, that is x_k + C_kk^-1 C_ko x_o.
    """
    priors = np.append(prior_mm, LOG_RESISTANCE_SPREAD)
    curvature = np.linalg.inv(covariance / np.outer(priors, priors))
    kept = np.append(is_fitted, True)  # the walls' resistance varies too
    transfer = np.eye(len(kept))[kept]
    transfer[:, ~kept] = np.linalg.solve(curvature[np.ix_(kept, kept)], curvature[np.ix_(kept, ~kept)])
    return transfer[:-1, :-1] * prior_mm[is_fitted, None] / prior_mm


def equivalent_errors(fitter: PartFitter, fitted: PartFit) -> EquivalentErrors:
    dimensions = fitted_dimensions(fitter.part.layout)
    is_fitted = fitter.family.where(lambda dimension: dimension in dimensions)
    transfer = _equivalence(fitter.prior_mm, fitted.fit.covariance, is_fitted)
    of_dimensions = fitted.fit.covariance[:-1, :-1]
    errors_mm = transfer @ fitted.errors_mm
    taken_from_others_mm = errors_mm - fitted.errors_mm[is_fitted]
    return EquivalentErrors(
        dimensions,
        errors_mm,
        covariance=transfer @ of_dimensions @ transfer.T,
        about_truth_mm=np.sqrt(np.diag(of_dimensions)[is_fitted] + taken_from_others_mm**2),
    )
