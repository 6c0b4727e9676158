"""The drawing of the shim and the plate, on one sheet."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._layout.outline import Point
from wgdesign._spec.catalogue import Flange
from wgdesign._spec.model import Spec
from wgdesign.export._shop.flange_holes import POSITION_MM
from wgdesign.export._shop.kit import Kit
from wgdesign.export._shop.sheet import Frame, View, draw_flange_holes, new_sheet, pdf_of, write_notes

_SHIM_FACE, _SHIM_SIDE = Frame(14, 150, 180, 134), Frame(190, 150, 90, 134)
_PLATE_FACE, _PLATE_SIDE = Frame(14, 14, 180, 134), Frame(190, 14, 90, 134)
_NOTES_TOP_MM = 280

# The shim's opening is the standard of impedance. In guide widths, each of these leaves a reflection of about 0.002.
_OPENING_TOLERANCE = 0.0005
_LARGEST_RADIUS = 0.03


def _centred(size_mm: float) -> Point:
    return -size_mm / 2, size_mm / 2


def _face(figure: Figure, frame: Frame, kit: Kit, title: str) -> View:
    width_mm, height_mm = kit.outline_mm
    view = View(figure, frame, _centred(width_mm), _centred(height_mm))
    view.box(view.x_mm, view.y_mm, fill="0.92")
    if kit.flange:
        draw_flange_holes(view, kit.flange, (0, 0), [kit.flange.hole_mm], edge=LOW)
    view.dimension(X, view.x_mm, edge=view.y_mm[HIGH], away_mm=5)
    view.dimension(Y, view.y_mm, edge=view.x_mm[HIGH], away_mm=5)
    view.title(title)
    return view


def _opening(view: View, kit: Kit) -> None:
    broad_mm = _centred(kit.guide.a_mm)
    narrow_mm = _centred(kit.guide.b_mm)
    view.box(broad_mm, narrow_mm, fill="w")
    view.dimension(X, broad_mm, edge=narrow_mm[HIGH], away_mm=4)
    view.dimension(Y, narrow_mm, edge=broad_mm[HIGH], away_mm=4)


def _side(figure: Figure, frame: Frame, kit: Kit, thickness_mm: float) -> None:
    view = View(figure, frame, (0, thickness_mm), _centred(kit.outline_mm[Y]))
    view.box(view.x_mm, view.y_mm, fill="0.92")
    view.dimension(X, view.x_mm, edge=view.y_mm[HIGH], away_mm=5)
    view.title("From the side")


def _holes_note(flange: Flange | None) -> str:
    if flange is None:
        return "The design has no flange pattern. Add the holes of the adapters' flange, centred on the opening."
    return (
        f"Both mate with {flange.name}: {flange.holes} plain holes of Ø{flange.hole_mm:g} +0.1/+0.05 through. Their "
        f"pitches are basic: position Ø{POSITION_MM:g} to the centre lines of the opening."
    )


def kit_notes(kit: Kit, material: str) -> list[str]:
    a_mm = kit.guide.a_mm
    low_ghz, high_ghz = kit.usable_ghz
    return [
        f"Material: {material}, or brass. Do not anodise or paint.",
        "Make one shim and two plates. Lap the faces flat and parallel within 0.01.",
        f"The shim's opening is {a_mm:g} x {kit.guide.b_mm:g}, ±{_OPENING_TOLERANCE * a_mm:.1g}. Wire-erode or broach "
        f"it: its corners may have a radius of {_LARGEST_RADIUS * a_mm:.1g} at most. Remove burrs, but do not chamfer.",
        "The thicknesses and the outline are ±0.05.",
        _holes_note(kit.flange),
        f"For the bench: the shim is the line of a thru-reflect-line correction from {low_ghz:.4g} to {high_ghz:.4g} "
        "GHz. Its thickness need not be measured.",
    ]


def _sheets(kit: Kit, spec: Spec) -> Iterator[Figure]:
    facts = [f"{kit.guide.name} shim and plates, to measure the adapters", "All dimensions in mm.  Sheet 1 of 1, A3."]
    figure = new_sheet(spec.name, facts)
    _opening(_face(figure, _SHIM_FACE, kit, "SHIM, make 1"), kit)
    _side(figure, _SHIM_SIDE, kit, kit.shim_mm)
    _face(figure, _PLATE_FACE, kit, "PLATE, make 2")
    _side(figure, _PLATE_SIDE, kit, kit.plate_mm)
    write_notes(figure, _NOTES_TOP_MM, kit_notes(kit, spec.hardware.metal.description))
    yield figure


def kit_pdf(kit: Kit, spec: Spec) -> bytes:
    return pdf_of(_sheets(kit, spec), spec.name)
