"""Which dimension is at fault in a part that no setting of its screws can save."""

from collections.abc import Sequence

import numpy as np

from wgdesign._design.judge.finding import Finding
from wgdesign._design.judge.requirements import Quantity
from wgdesign._design.machining.sampling import Sampler
from wgdesign._diagnosis.equivalent_errors import equivalent_errors, fitted_dimensions
from wgdesign._diagnosis.fitters import shop_sigma_mm
from wgdesign._diagnosis.part_fit import PartFitter
from wgdesign._diagnosis.part_model import PartFit
from wgdesign._layout.dimensions import Kind

_OF_THE_WALLS = (Quantity.INSERTION_LOSS, Quantity.RIPPLE)  # when nothing else is missed
_SUSPECT_TOLERANCES = 1.5  # an error of more than this is no ordinary one
_STUCK_TOLERANCES = 4  # a length shows this much only once its screw is out of travel, and then nothing undoes it


def blame(
    sampler: Sampler, fitter: PartFitter, fitted: PartFit, expected: Sequence[Finding]
) -> tuple[str, float] | None:
    """The dimension whose error does the most harm that no screw can undo, and that error, if it is beyond doubt."""
    if all(finding.margin >= 0 for finding in expected if finding.quantity not in _OF_THE_WALLS):
        return None
    part = fitter.part
    if part.layout.screws:
        errors_mm = fitter.family.by_dimension(fitted.errors_mm)
    else:
        errors_mm = equivalent_errors(fitter, fitted).by_dimension
    tolerance_mm = 3**0.5 * shop_sigma_mm(part.hardware)
    at_fault = {None, *(finding.channel or 1 for finding in expected if finding.margin < 0)}
    suspects = [
        dimension
        for dimension in fitted_dimensions(part.layout)
        if dimension.kind != Kind.SCREW
        and dimension.channel in at_fault
        and abs(errors_mm[dimension]) > _SUSPECT_TOLERANCES * tolerance_mm
    ]
    if not suspects:
        return None
    stuck = [
        dimension
        for dimension in suspects
        if dimension.kind == Kind.LENGTH and abs(errors_mm[dimension]) > _STUCK_TOLERANCES * tolerance_mm
    ]
    harm_per_mm = np.abs(sampler.scatter(tolerance_mm=1.0).independent).max(axis=0)
    columns = fitter.family.dimensions
    worst = max(stuck or suspects, key=lambda suspect: abs(errors_mm[suspect]) * harm_per_mm[columns.index(suspect)])
    return worst.name, round(errors_mm[worst], 3)
