"""What a fit may assume of a built part before it has seen the sweep."""

from dataclasses import replace

import numpy as np

from wgdesign._common.progress import Progress, silent
from wgdesign._common.units import Array
from wgdesign._design.machining.nearby import NearbyParts
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._diagnosis.equivalent_errors import fitted_dimensions
from wgdesign._diagnosis.part_fit import USUAL_TOLERANCE_MM, PartFitter
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import bands_of

MISTAKE_MM = 0.15  # in WR-90: how far off a dimension may be that was cut wrongly

_SCREW_SLACK_MM = 0.1  # so that screws which are drawn flush may be off too
_DIAGNOSIS_POINTS = 800
_IRIS_ALLOWANCE = 3  # on the bench an iris may be well out of tolerance, since no screw stands in for it
_BENCH_POINTS = 240  # few enough to keep up with a hand that turns the screws


def shop_sigma_mm(hardware: Hardware) -> float:
    """Of a dimension that is uniform within the tolerance."""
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
    return replace(_fitter(design, family, prior_mm, _DIAGNOSIS_POINTS), progress=progress)


def tuning_fitter(design: Design, family: NearbyParts) -> PartFitter:
    """The metal is expected near its tolerance, and the screws anywhere."""
    part = part_of(design)
    if not part.layout.screws:
        return diagnosing_fitter(design)
    is_iris = family.where(lambda dimension: dimension.sets_coupling)
    prior_mm = np.where(is_iris, _IRIS_ALLOWANCE, 1) * shop_sigma_mm(part.hardware)
    prior_mm[family.screws] = [screw.deepest_mm / 2 for screw in part.layout.screws]
    return _fitter(design, family, prior_mm, _BENCH_POINTS)
