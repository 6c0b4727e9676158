"""What adapters do, or might do, to a verdict and to a diagnosis, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from wgdesign._common.units import magnitude_of, vswr_of
from wgdesign._design.judge.requirements import Quantity
from wgdesign._diagnosis.adapters import Mismatch, is_at_a_port
from wgdesign._diagnosis.equivalent_errors import EquivalentErrors
from wgdesign._diagnosis.fitters import shop_sigma_mm
from wgdesign._diagnosis.measured_limits import MeasuredLimit
from wgdesign._diagnosis.part_model import PartFit
from wgdesign._measurement.measurement import Measurement

_AT_THE_FLANGE = 0.05  # in guide widths: a shorter line leaves no room for an adapter
_BEYOND_TOLERANCE = 3  # in the shop's standard deviations
_STANDARDS = "measure a thru, a reflect and a line through them (`wgdesign kit`), for --thru, --reflect and --line"


def mismatch_remark(mismatch: Mismatch) -> str:
    return (
        f"a port mismatch is suspected: a VSWR of about {vswr_of(mismatch.reflections.max()):.2f} at the ports "
        "explains this sweep better than errors in the part do, and one sweep cannot separate the two. Calibrate at "
        f"the flanges; or, if there are adapters, {_STANDARDS}. From a solver, export without renormalising"
    )


def may_have_adapters(fitted: PartFit, data: Measurement) -> bool:
    """Whether the calibration planes are anywhere but at the flanges, as far as the sweep shows."""
    if not data.has_phase:
        return True
    return max(map(abs, fitted.port_lines_mm)) > _AT_THE_FLANGE * fitted.part.hardware.guide.a_mm


def adapter_suspects(fitted: PartFit, data: Measurement, errors: EquivalentErrors) -> tuple[str, ...]:
    """The dimensions whose large errors may really be an adapter's.

    A mismatch that is constant, and happens to have the right phase, is the very image of an error at a port. A slight
    one may also pass for an error in the iris of an extracted pole, which a sweep shows only faintly.
    """
    part = fitted.part
    usual_mm = _BEYOND_TOLERANCE * shop_sigma_mm(part.hardware)
    names = []
    for dimension, error_mm in errors.by_dimension.items():
        is_on_a_port_guide = dimension.sets_coupling and any(cavity.feeds for cavity in dimension.cavities)
        if (is_on_a_port_guide or is_at_a_port(part.plan, dimension)) and abs(error_mm) > usual_mm:
            names.append(dimension.name)
    return tuple(names) if may_have_adapters(fitted, data) else ()


def pass_caveats(limits: Sequence[MeasuredLimit], fitted: PartFit, data: Measurement) -> Iterator[str]:
    """For a part that passes. Each of two adapters can add its reflection to the part's, or take it away."""
    findings = [limit.finding for limit in limits if limit.quantity == Quantity.RETURN_LOSS and limit.finding]
    if not (findings and may_have_adapters(fitted, data)):
        return
    room = min(magnitude_of(finding.required) - magnitude_of(finding.worst) for finding in findings)
    room_at_each_port = room / 2
    vswr = np.floor(100 * vswr_of(room_at_each_port)) / 100  # rounded down, to the safe side
    yield (
        "this pass is of all that lies between the calibration planes, which were not shown to be the flanges. "
        f"Adapters there with a VSWR above {vswr:.2f} could hide a part that fails; if there are any, {_STANDARDS}"
    )
