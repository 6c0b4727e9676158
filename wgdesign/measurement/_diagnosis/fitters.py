"""What a fit may assume of a built part, and its errors in the few dimensions that a sweep can tell apart.

A sweep shows each cavity's frequency and each coupling, but hardly which dimension moved it: a cavity that is too
wide looks like one that is too long. So the errors given are equivalent ones, in one length per cavity, one width per
iris and the screws, and their uncertainties allow for all that the other dimensions may do within their tolerance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import Progress, silent
from wgdesign._common.units import Array
from wgdesign._design.machining.nearby import NearbyParts
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._layout.layout import Dimension, Kind, Layout, length_of, width_of
from wgdesign._layout.plan import Role
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import bands_of
from wgdesign.measurement._diagnosis.part_fit import USUAL_TOLERANCE_MM, PartFitter
from wgdesign.measurement._diagnosis.part_model import LOG_RESISTANCE_SPREAD, PartFit

# The numbers below are tuned, and benchmarks/blind_trials.py measures their effect.
MISTAKE_MM = 0.15  # in WR-90: how far off a dimension may be that was cut wrongly

_SCREW_SLACK_MM = 0.1  # so that screws which are drawn flush may be off too
_IRIS_ALLOWANCE = 3  # on the bench an iris may be well out of tolerance, since no screw stands in for it


class EquivalentErrors(NamedTuple):
    """Equivalent errors, with their `covariance`. `about_truth_mm` is each one's sigma about its own true error."""

    dimensions: list[Dimension]
    errors_mm: Array
    covariance: Array
    about_truth_mm: Array

    @property
    def by_dimension(self) -> dict[Dimension, float]:
        return dict(zip(self.dimensions, self.errors_mm.tolist(), strict=True))

    def seen_from(self, channel: int | None) -> "EquivalentErrors":
        """The errors without those of a diplexer's other channel, if the sweep is of only one."""
        if channel is None:
            return self
        kept = [number for number, dimension in enumerate(self.dimensions) if dimension.channel in (None, channel)]
        dimensions = [self.dimensions[number] for number in kept]
        covariance = self.covariance[np.ix_(kept, kept)]
        return EquivalentErrors(dimensions, self.errors_mm[kept], covariance, self.about_truth_mm[kept])


def fitted_dimensions(layout: Layout) -> list[Dimension]:
    """The dimensions that a response can tell apart: a length per cavity, a width per iris, and each pole's place."""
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


def shop_sigma_mm(hardware: Hardware) -> float:
    """The standard deviation of a dimension that is uniform within the tolerance."""
    tolerance_mm = hardware.tolerance_mm or USUAL_TOLERANCE_MM * min(hardware.guide.scale, 1)
    return tolerance_mm / 3**0.5


def _fitter(design: Design, family: NearbyParts, prior_mm: Array, most_points: int) -> PartFitter:
    part = part_of(design)
    return PartFitter(
        part=part,
        bands=bands_of(design.spec),
        sweeps=sweeps_of(design),
        is_symmetric=bool(part.plan.symmetry) and not design.spec.part,  # an imported row need not be
        family=family,
        prior_mm=prior_mm,
        likeliest_mm=family.no_errors(),
        most_points=most_points,
    )


def diagnosing_fitter(design: Design, progress: Progress = silent) -> PartFitter:
    """Any length, iris or screw may be far off, and the other dimensions are within their tolerance."""
    part = part_of(design)
    family = NearbyParts.around(part)
    suspects = fitted_dimensions(part.layout)
    is_suspect = family.where(lambda dimension: dimension in suspects)
    prior_mm = np.where(is_suspect, MISTAKE_MM * part.hardware.guide.scale, shop_sigma_mm(part.hardware))
    prior_mm[family.screws] = family.depths_mm.max(initial=0) / 2 + _SCREW_SLACK_MM
    return replace(_fitter(design, family, prior_mm, most_points=800), progress=progress)


def tuning_fitter(design: Design, family: NearbyParts) -> PartFitter:
    """The metal is expected near its tolerance, and the screws anywhere."""
    part = part_of(design)
    if not part.layout.screws:
        return diagnosing_fitter(design)
    is_iris = family.where(lambda dimension: dimension.sets_coupling)
    prior_mm = np.where(is_iris, _IRIS_ALLOWANCE, 1) * shop_sigma_mm(part.hardware)
    prior_mm[family.screws] = [screw.deepest_mm / 2 for screw in part.layout.screws]
    return _fitter(design, family, prior_mm, most_points=240)  # few enough to keep up with a hand that turns the screws
