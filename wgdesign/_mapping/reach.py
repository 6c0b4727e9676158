"""Whether the curves and the cutter can give a coupling at all, and what to tell the user if not."""

from enum import Enum

from wgdesign._common.errors import InputError
from wgdesign._layout.clearance import narrowest_iris_mm
from wgdesign._mapping.curves import CurveKind, CurvePoint, Curves, is_covered
from wgdesign._spec.hardware import Hardware

_ROOM_TO_OPTIMISE = 1.02  # an iris starts a little wider than the narrowest
_RADIUS_PER_WIDTH = 0.45  # a cutter this size passes an iris, with some play
_LARGEST_CUTTER = 0.2  # as a radius over the guide's width: the usual irises are about twice that wide


class Reach(Enum):
    """What the irises of a curve give, against what is asked."""

    TOO_STRONG = -1  # even the narrowest
    WITHIN = 0
    TOO_WEAK = 1  # even the widest


def reach_of(point: CurvePoint, curves: Curves, hardware: Hardware) -> Reach:
    curve = curves[point.kind].at(point.frequency_ghz, point.thickness_mm)
    too_weak = point.coupling > curve.coupling[-1]
    too_strong = point.coupling < curve.coupling_at(narrowest_iris_mm(hardware) * _ROOM_TO_OPTIMISE)
    if too_weak:
        return Reach.TOO_WEAK
    return Reach.TOO_STRONG if too_strong else Reach.WITHIN


def require_reachable(point: CurvePoint, curves: Curves, hardware: Hardware) -> None:
    reach = reach_of(point, curves, hardware)
    need = f"Qe = {1 / point.coupling:.4g}" if point.kind == CurveKind.PORT else f"k = {point.coupling:.3g}"
    source = curves[point.kind].source
    if reach == Reach.TOO_WEAK:
        raise InputError(
            f"passbands_ghz: iris {point.iris} needs {need}, a stronger coupling than the widest iris of {source} "
            "gives; narrow the bands or their span, or lower return_loss_db or hardware.min_wall_mm"
        )
    if reach == Reach.TOO_STRONG:
        raise InputError(
            f"hardware.cutter_radius_mm: iris {point.iris} needs {need}, a weaker coupling than any iris of {source} "
            f"that passes a cutter of radius {hardware.radius_mm:g} mm; use a radius under "
            f"{_RADIUS_PER_WIDTH * point.width_mm:.2g} mm, or widen the narrowest band or gap in passbands_ghz"
        )


def require_usable(hardware: Hardware, curves: Curves) -> None:
    largest_mm = _LARGEST_CUTTER * hardware.guide.a_mm
    if hardware.radius_mm > largest_mm:
        raise InputError(
            f"hardware.cutter_radius_mm: a cutter of radius {hardware.radius_mm:g} mm cannot pass through the irises "
            f"of {hardware.guide.name}; the limit is {largest_mm:.2g} mm, and {hardware.guide.scale:.2g} mm suits most"
        )
    for family in curves.values():
        thinnest_mm, thickest_mm = family.thickness_range_mm
        if not is_covered(hardware.thickness_mm, family.thicknesses_mm):
            key = "iris_thickness_mm" if hardware.wall_mm <= thickest_mm else "min_wall_mm"
            raise InputError(
                f"hardware.{key}: irises {hardware.thickness_mm:g} mm thick are outside {family.source}, which covers "
                f"{thinnest_mm:.3g} to {thickest_mm:.3g} mm; use a value in that range"
            )
