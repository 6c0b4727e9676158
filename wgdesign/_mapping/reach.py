"""Whether the curves and the cutter can give a coupling at all, and what to tell the user if not."""

from wgdesign._common.errors import InputError
from wgdesign._layout.clearance import narrowest_iris_mm
from wgdesign._mapping.curves import CurvePoint, Curves
from wgdesign._spec.hardware import Hardware


def shortfall(point: CurvePoint, curves: Curves, hardware: Hardware) -> int:
    """+1 when no width couples enough, -1 when even the narrowest couples too much, else 0."""
    curve = curves[point.kind].at(point.frequency_ghz, point.thickness_mm)
    least = curve.coupling_at(narrowest_iris_mm(hardware) * 1.02)
    return int(point.coupling > curve.coupling[-1]) - int(point.coupling < least)


def require_reachable(point: CurvePoint, curves: Curves, hardware: Hardware) -> None:
    if not (short := shortfall(point, curves, hardware)):
        return
    need = f"Qe = {1 / point.coupling:.4g}" if point.kind == "port" else f"k = {point.coupling:.3g}"
    source = curves[point.kind].source
    if short > 0:
        raise InputError(
            f"passbands_ghz: iris {point.iris} needs {need}, a stronger coupling than the widest iris of {source} "
            "gives; narrow the bands or their span, or lower return_loss_db or hardware.min_wall_mm"
        )
    raise InputError(
        f"hardware.cutter_radius_mm: iris {point.iris} needs {need}, a weaker coupling than any iris of {source} "
        f"that passes a cutter of radius {hardware.radius_mm:g} mm; use a radius under "
        f"{0.45 * point.width_mm:.2g} mm, or widen the narrowest band or gap in passbands_ghz"
    )


def require_usable(hardware: Hardware, curves: Curves) -> None:
    if hardware.radius_mm > (largest := 0.2 * hardware.guide.a_mm):
        raise InputError(
            f"hardware.cutter_radius_mm: a cutter of radius {hardware.radius_mm:g} mm cannot pass through the irises "
            f"of {hardware.guide.name}; the limit is {largest:.2g} mm, and {hardware.guide.scale:.2g} mm suits most"
        )
    for family in curves.values():
        thinnest, thickest = family.thicknesses_mm[[0, -1]]
        if not thinnest * 0.998 <= hardware.thickness_mm <= thickest * 1.002:
            key = "iris_thickness_mm" if hardware.wall_mm <= thickest else "min_wall_mm"
            raise InputError(
                f"hardware.{key}: irises {hardware.thickness_mm:g} mm thick are outside {family.source}, which covers "
                f"{thinnest:.3g} to {thickest:.3g} mm; use a value in that range"
            )
