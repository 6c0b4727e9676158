"""The notes of the shop drawing, for the body's sheet and for the lid's. They speak to a machinist and a buyer."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from wgdesign._body.block import Block
from wgdesign._body.faces import POSITION_MM
from wgdesign._body.fasteners import Seated
from wgdesign._common.files import packaged_table
from wgdesign._common.units import X, Y, two_digits_down
from wgdesign._design.result.design import Design, part_of
from wgdesign._layout.flanges import BESIDE_HOLE_MM, RELIEF_MM, dowel_depth_mm, lug_size, tapping
from wgdesign._layout.lid_screws import TORQUE_SOURCE
from wgdesign._layout.part import Part
from wgdesign._spec.catalogue import Flange
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import Spec
from wgdesign.export._shop.sheet import centres_text
from wgdesign.solver._loss import Metal
from wgdesign.solver._pocket import spans_mm

_PLATING_RANGE = 1.5  # the thickest over the thinnest, which a plater can hold in a pocket
_RQ_OVER_RA = 1.25  # for a random surface; the tool marks of milling give less, so the Ra is on the safe side
_POLISHED_SKIN_DEPTHS = 0.15  # as an Rq, which adds 4 % to the walls' resistance

PLACE_OF_POCKET_MM = 0.2  # a profile zone: the response does not depend on where the pocket lies in its block


class Plating(NamedTuple):
    base: str
    metal: str
    standard: str


@cache
def _platings() -> dict[str, Plating]:
    return {
        row["material"]: Plating(row["base"], row["metal"], row["standard"]) for row in packaged_table("platings.csv")
    }


def _skin_depth_um(conductivity_s_per_m: float, f_ghz: float) -> float:
    return 1e3 * float(Metal(conductivity_s_per_m).skin_depth_mm(f_ghz))


def material_note(spec: Spec) -> str:
    hardware = spec.hardware
    plating = _platings().get(hardware.material)
    note = f"Material: {plating.base if plating else hardware.metal.description}. Dimensions apply at 20 C."
    if hardware.conductivity_s_per_m:
        return f"{note} The design needs walls that conduct {hardware.conductivity_s_per_m / 1e6:.3g} MS/m."
    return note


def plating_note(spec: Spec) -> str:
    """The skin is deepest at the lowest frequency."""
    hardware = spec.hardware
    low_ghz, _ = spec.passbands_ghz[0]
    skin_um = _skin_depth_um(hardware.metal.conductivity_s_per_m, low_ghz)
    skin = f"{skin_um:.2g} µm at {low_ghz:g} GHz"
    plating = _platings().get(hardware.material)
    if plating is None:
        return (
            f"Plating: none. The skin depth is {skin}, so do not anodise, nickel-plate or paint the pocket, the joint "
            "or the port faces."
        )
    thinnest_um = math.ceil(5 * skin_um)  # of plating: under 1 % of the current flows below that
    return (
        f"Plating: {plating.metal} to {plating.standard}, {thinnest_um} to {math.ceil(_PLATING_RANGE * thinnest_um)} "
        f"µm in the pocket, on the joint and on the port faces. That is at least {math.floor(thinnest_um / skin_um)} "
        f"skin depths of {skin}. Any nickel goes under it, and nothing over it. "
        "Dimensions apply after plating: allow for it and its underlayer."
    )


def roughness_note(spec: Spec) -> str:
    hardware = spec.hardware
    _, top_ghz = spec.passbands_ghz[-1]
    polished_um = _POLISHED_SKIN_DEPTHS * _skin_depth_um(hardware.metal.conductivity_s_per_m, top_ghz)
    rq_um = hardware.roughness_um or two_digits_down(polished_um)
    finish = f"Ra {two_digits_down(rq_um / _RQ_OVER_RA):g} µm, which is Rq (rms) {rq_um:g} µm, or finer"
    if hardware.roughness_um:
        return f"Finish in the pocket and under the lid: {finish}."
    return f"Polish the pocket and the lid's underside to {finish}. The predicted loss is for polished walls."


def profile_mm(tolerance_mm: float) -> float:
    """The width of the zone that each wall must lie in.

    The yield takes each size to be within the tolerance either way. A size has two walls, so each has half of that.
    """
    return tolerance_mm


def _tolerance_notes(design: Design) -> list[str]:
    tolerance_mm = design.spec.hardware.tolerance_mm
    general = "All else is ±0.1. A, the lid's underside and the port faces are flat within 0.01."
    if not tolerance_mm:
        return [f"NO TOLERANCE is given for the pocket: the design holds only for exact sizes. Ask first. {general}"]
    zone_mm = profile_mm(tolerance_mm)
    critical = " The sizes marked * matter most." if design.verdict.yields else ""
    return [
        f"Wall coordinates are basic. Profile {zone_mm:g}: each cavity, taken with its irises and best fitted, has "
        f"every wall within ±{zone_mm / 2:g} of its place. That holds each size within ±{tolerance_mm:g}, as the "
        f"yield assumes. The whole pocket has profile {PLACE_OF_POCKET_MM:g} to A, B and C.{critical}",
        f"The pocket's depth is ±{tolerance_mm:g}. {general}",
    ]


def _corners_note(part: Part) -> str:
    pocket = part.pocket
    if not pocket.radius_mm:
        return "Inside corners are sharp: wire-erode or broach them."
    diameter_mm = 2 * pocket.radius_mm
    narrowest_mm = min(spans_mm(part.boxes_mm[iris])[iris.along] for iris in part.plan.irises)
    return (
        f"Every inside corner has radius {pocket.radius_mm:g}, which the response depends on. Finish with a cutter of "
        f"Ø{diameter_mm:g} ({pocket.depth_mm / diameter_mm:.1f} diameters deep), or interpolate with a smaller one. "
        f"The narrowest iris is {narrowest_mm:.2f} wide."
    )


def further_holes_text(flange: Flange, depth: str) -> str:
    """What a flange's pitches leave unsaid: its holes for dowels, and the centres that a spec gives."""
    text = ""
    if flange.own_holes_mm:
        text += f" They are at {centres_text(flange.own_holes_mm)}, to the right and up from the opening's centre."
    if dowels := flange.dowel_centres_mm:
        places = f", at {centres_text(dowels)}" if flange.own_dowels_mm else ""
        text += f" Ream {len(dowels)} holes (filled) for the mate's dowels, placed as closely: "
        text += f"Ø{flange.dowel_hole_mm:g} +0.025/0 {depth}{places}."
    return text


def _groove_notes(block: Block) -> Iterator[str]:
    if groove := block.groove:
        broad_mm, narrow_mm = groove.inner_mm
        inner = f"Ø{broad_mm:g}" if groove.is_round else f"{broad_mm:g} x {narrow_mm:g}, R{groove.inner_radius_mm:g},"
        yield (
            f"Cut a seal's groove in each port face with the lid fitted: {inner} inside, {groove.width_mm:g} wide and "
            f"{groove.depth_mm:g} deep, ±0.05. It does not seal the lid's joint."
        )


def _underside_notes(block: Block) -> Iterator[str]:
    if block.bosses:
        yield (
            f"The floor is {-block.z_mm.bottom:g} thick. The bosses (dashed) have the port face's height, on body and "
            "lid. A table gives them and the outline, ±0.2."
        )
    if mounting := block.mounting:
        feet = f", each in a foot of Ø{mounting.foot_mm:g} that is level with the bosses" if block.has_feet else ""
        yield (
            f"Mounting holes, {len(mounting.centres)} (F, dashed), from the underside{feet}: drill "
            f"Ø{mounting.thread.tap_drill_mm:g} x {mounting.hole.drill_mm:g} deep, tap {mounting.thread.name} x "
            f"{mounting.hole.thread_mm:g} deep."
        )


def _faces_notes(block: Block) -> list[str]:
    flange = block.flange
    if flange is None:
        return [
            "Port faces are plain: skim them with the lid fitted. Cut no flange holes unless the order adds them, "
            "clear of the joint and the lid screws."
        ]
    depths = tapping(flange)
    notes = [
        f"Port faces mate with {flange.name}. Skim them and drill them with the lid fitted: {flange.holes} holes each, "
        f"drill Ø{flange.tap_drill_mm:g} x {depths.drill_mm:g} deep, tap {flange.thread} x {depths.thread_mm:g} deep, "
        f"relieve Ø{flange.hole_mm:g} x {RELIEF_MM:g} deep. Their pitches are basic: position Ø{POSITION_MM:g} to the "
        f"centre lines of that port's opening.{further_holes_text(flange, f'x {dowel_depth_mm(flange):g} deep')}"
    ]
    if block.lugs:
        notes.append(
            f"{len(block.lugs)} lugs stand on A, in one piece with the body, so that no thread crosses the joint. "
            "Their table gives them and the lid's recesses."
        )
    return notes


def _face_name(design: Design, axis: int) -> str:
    """The block's lower face across an axis, by its port if it has one."""
    numbers = [number for number, port in enumerate(design.ports, start=1) if port.normal[axis] < 0]
    return f"the face of port {numbers[0]}" if numbers else "the side shown"


def body_notes(design: Design, block: Block) -> list[str]:
    spec = design.spec
    screw = block.screw
    datum_b, datum_c = (_face_name(design, axis) for axis in (X, Y))
    return [
        material_note(spec),
        plating_note(spec),
        roughness_note(spec),
        f"Datum A is the top of the body, B {datum_b} (X=0), C {datum_c} (Y=0). In the STEP and DXF "
        f"files that corner is at x = {block.datum_mm[X]:z.3f}, y = {block.datum_mm[Y]:z.3f}.",
        f"One pocket, {spec.hardware.guide.b_mm:g} deep from A throughout, with vertical walls. The tables from sheet "
        "3 on give every wall and every hole.",
        *_tolerance_notes(design),
        _corners_note(part_of(design)),
        "Iris edges stay sharp: remove burrs, but do not chamfer or round them.",
        f"Lid screws, {len(block.screws)} (open circles): drill Ø{screw.tap_drill_mm:g} x "
        f"{block.screw_hole.drill_mm:g} deep, tap M{screw.diameter_mm:g} x {block.screw_hole.thread_mm:g} deep.",
        f"Dowels, 2 (filled circles): Ø{screw.dowel_mm:g} H7 x {screw.dowel_depth_mm:g} deep, reamed together with the "
        "lid.",
        *_faces_notes(block),
        *_groove_notes(block),
        *_underside_notes(block),
    ]


def _counterbore(seated: Seated) -> str:
    return f" Counterbore Ø{seated.counterbore_mm:g} x {seated.sunk_mm:g} deep from the top." if seated.sunk_mm else ""


def _tuning_notes(block: Block) -> list[str]:
    notes = []
    for first, *others in block.tuning_holes_by_thread.values():
        thread = first.thread
        threading = f"and tap {thread.name} through"
        if first.threaded_mm < block.lid_mm - 1e-3:
            opening = f"open to Ø{first.clearance_mm:g} from the top"
            threading = f"{opening}, and tap {thread.name} in the last {first.threaded_mm:g}"
        notes.append(
            f"Tuning screws, {1 + len(others)} (crosses), placed ±0.05: drill Ø{thread.tap_drill_mm:g} through, "
            f"{threading}. Do not countersink the underside.{_counterbore(first.seated)}"
        )
    if notes:
        notes.append(
            "Grind the tuning screws' ends flat and silver-plate them. Set each to its depth in the table, and lock it."
        )
    return notes


def _boss_counterbore_notes(block: Block) -> Iterator[str]:
    if block.boss_counterbores:
        yield (
            "Where a boss covers a hole or its seat, counterbore it down to the plate: "
            f"Ø{block.screw.head_mm + BESIDE_HOLE_MM:g} for a lid screw, and 1 over its nut for a tuning screw."
        )


def lid_notes(block: Block, hardware: Hardware) -> list[str]:
    screw = block.screw
    bosses = " and with bosses on top" if block.face_z_mm.top > block.z_mm.top else ""
    notes = [
        f"The lid is a flat plate, {block.lid_mm:.2f} thick, with the body's outline{bosses}. Its material, plating, "
        "finish and flange holes are as on sheet 1. Mark each port's number on its top.",
        f"Lid screws, {len(block.screws)} (open circles): Ø{screw.clearance_mm:g} through.{_counterbore(block.seated)}",
        f"Dowels, 2 (filled circles): Ø{screw.dowel_mm:g} through, reamed with the body and then eased to F8.",
        *_tuning_notes(block),
        *_boss_counterbore_notes(block),
        f"Assemble clean and dry. Tighten the lid screws to {screw.torque_nm:g} N m ({TORQUE_SOURCE}): those beside "
        "the irises first, from the middle outwards.",
    ]
    if block.lugs and block.flange:
        corners = f"Their corners may have radius {lug_size(hardware, block.flange).recess_radius_mm:g}."
        notes.insert(1, f"Mill {len(block.lugs)} recesses (dashed) in the underside. {corners}")
    return notes
