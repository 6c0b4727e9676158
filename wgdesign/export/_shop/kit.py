"""The shim and the plate with which a bench's adapters are measured: their sizes, solids and drawing."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wgdesign._body.faces import POSITION_MM
from wgdesign._common.modes import JUDGED_RANGE, SINGLE_MODE
from wgdesign._common.units import HIGH, LOW, Band, Medium, X, Y, cutoff_ghz, phase_constant
from wgdesign._layout.outline import Point
from wgdesign._spec.catalogue import Flange, Guide
from wgdesign._spec.derived import single_mode_bands
from wgdesign._spec.model import Spec
from wgdesign.export._gmsh import VOLUME, Entity, gmsh_model, write_model
from wgdesign.export._shop.drawing_notes import further_holes_text
from wgdesign.export._shop.sheet import Frame, View, draw_flange_holes, new_sheet, pdf_of, write_notes

_IN_THE_PASSBAND_DEG = (60, 120)  # these add only 15 % to the noise there, where the sweep matters most
_SPARE_DEG = 3  # for the shim's own tolerance, and for adapters that bend its seeming phase
_PLATE_WIDTHS, _THINNEST_PLATE_MM = 0.2, 3  # thick enough to stay flat under its bolts
_PLAIN_WIDTHS, _SMALLEST_PLAIN_MM = 2, 20  # the side of a square that leaves room for the user's own holes

_SHIM_FACE, _SHIM_SIDE = Frame(14, 150, 180, 134), Frame(190, 150, 90, 134)
_PLATE_FACE, _PLATE_SIDE = Frame(14, 14, 180, 134), Frame(190, 14, 90, 134)

# The shim's opening is the standard of impedance. In guide widths, each of these leaves a reflection of about 0.002.
_OPENING_TOLERANCE = 0.0005
_LARGEST_RADIUS = 0.03


@dataclass(frozen=True)
class Kit:
    """The two standards that a shop makes. The third, the thru, is the two adapters bolted together.

    Attributes:
        guide, flange: What they fit. Without a flange, they are plain squares with no holes.
        shim_mm, plate_mm: The thickness of the shim, which is the line, and of the plate, which is the reflect.
        outline_mm: The size of both, along the broad wall and along the narrow one.
        usable_ghz: The range over which the shim's phase, in air, is far enough from 0 and 180 degrees.
        warnings: What the user should know.
    """

    guide: Guide
    flange: Flange | None
    shim_mm: float
    plate_mm: float
    outline_mm: tuple[float, float]
    usable_ghz: tuple[float, float]
    warnings: tuple[str, ...]


def _degrees_per_mm(f_ghz: float, guide: Guide) -> float:
    return float(np.degrees(phase_constant(f_ghz, guide.a_mm, Medium.AIR.refractive_index)))


def _frequency_ghz(degrees: float, length_mm: float, guide: Guide) -> float:
    """Where a length of guide has that phase: f = fc sqrt(1 + (beta a / pi)^2)."""
    beta = np.radians(degrees) / length_mm
    return float(cutoff_ghz(guide.a_mm) / Medium.AIR.refractive_index * np.hypot(1, beta * guide.a_mm / np.pi))


def _shim_mm(spec: Spec, usable_deg: Band) -> float:
    """A quarter wave at the passbands' centre, or as near to that as keeps every stopband usable too."""
    guide = spec.hardware.guide
    low_ghz, high_ghz = single_mode_bands(spec).judged_ghz
    least_deg, most_deg = usable_deg
    low_ghz = max(low_ghz, JUDGED_RANGE.bottom_ghz(guide.a_mm))
    centre_deg_per_mm = _degrees_per_mm(spec.centre_ghz, guide)
    quarter_wave_mm = 90 / centre_deg_per_mm
    shortest_mm = (least_deg + _SPARE_DEG) / _degrees_per_mm(low_ghz, guide)
    longest_mm = (most_deg - _SPARE_DEG) / _degrees_per_mm(high_ghz, guide)
    for_every_band_mm = min(max(quarter_wave_mm, shortest_mm), longest_mm)
    centre_deg = float(np.clip(for_every_band_mm * centre_deg_per_mm, *_IN_THE_PASSBAND_DEG))
    return round(centre_deg / centre_deg_per_mm, 2)


def kit_for(spec: Spec, usable_deg: Band) -> Kit:
    """The kit for a spec. `usable_deg` is the range of the line's phase over which the correction holds."""
    guide = spec.hardware.guide
    flange = spec.hardware.flange_pattern
    shim_mm = _shim_mm(spec, usable_deg)
    lowest_ghz, highest_ghz = (_frequency_ghz(degrees, shim_mm, guide) for degrees in usable_deg)
    plain_mm = float(round(max(_PLAIN_WIDTHS * guide.a_mm, _SMALLEST_PLAIN_MM)))
    warnings = []
    if flange is None:
        warnings.append("the design has no flange pattern, so add the holes of your own flange to the shim and plate")
    low_ghz, high_ghz = spec.judged_ghz
    if low_ghz < lowest_ghz or high_ghz > highest_ghz:
        warnings.append(
            f"one shim cannot cover {low_ghz:.4g} to {high_ghz:.4g} GHz; judge the stopbands beyond its range from a "
            "sweep without the standards"
        )
    return Kit(
        guide=guide,
        flange=flange,
        shim_mm=shim_mm,
        plate_mm=float(round(max(_PLATE_WIDTHS * guide.a_mm, _THINNEST_PLATE_MM))),
        outline_mm=(flange.side_mm, flange.height_mm) if flange else (plain_mm, plain_mm),
        usable_ghz=(lowest_ghz, min(highest_ghz, SINGLE_MODE.top_ghz(guide.a_mm))),
        warnings=tuple(warnings),
    )


def _slab(occ: Any, thickness_mm: float, width_mm: float, height_mm: float) -> Entity:
    return VOLUME, occ.addBox(0, -width_mm / 2, -height_mm / 2, thickness_mm, width_mm, height_mm)


def _write_solid(kit: Kit, path: Path, thickness_mm: float, is_open: bool) -> None:
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        blank = _slab(occ, thickness_mm, *kit.outline_mm)
        cuts = [_slab(occ, thickness_mm, kit.guide.a_mm, kit.guide.b_mm)] if is_open else []
        if kit.flange:
            for y_mm, z_mm, diameter_mm in kit.flange.all_holes_mm:
                cuts.append((VOLUME, occ.addCylinder(0, y_mm, z_mm, thickness_mm, 0, 0, diameter_mm / 2)))
        if cuts:
            occ.cut([blank], cuts)
        occ.synchronize()
        write_model(gmsh, path)


def write_solids(kit: Kit, folder: Path) -> None:
    """shim.step and plate.step, with the guide's axis along x and its broad wall along y, as in the part."""
    _write_solid(kit, folder / "shim.step", kit.shim_mm, is_open=True)
    _write_solid(kit, folder / "plate.step", kit.plate_mm, is_open=False)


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
        f"{further_holes_text(flange, 'through')}"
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
    figure = new_sheet(spec.name, f"{spec.part_number}-KIT" if spec.part_number else "", facts)
    _opening(_face(figure, _SHIM_FACE, kit, "SHIM, make 1"), kit)
    _side(figure, _SHIM_SIDE, kit, kit.shim_mm)
    _face(figure, _PLATE_FACE, kit, "PLATE, make 2")
    _side(figure, _PLATE_SIDE, kit, kit.plate_mm)
    write_notes(figure, 280, kit_notes(kit, spec.hardware.metal.description))
    yield figure


def kit_pdf(kit: Kit, spec: Spec) -> bytes:
    return pdf_of(_sheets(kit, spec), spec.name)
