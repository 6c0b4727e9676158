"""The words and tables of the shop drawing. Coordinates run from the datums, not from the CAD origin."""

import math

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.design import Design, part_of
from wgdesign._shop.block import FLANGE_DEPTH_MM, FLANGE_RELIEF_MM, Block, TappedHole
from wgdesign._spec.hardware import Hardware


def _tolerance_note(design: Design) -> str:
    tolerance_mm, found = design.spec.hardware.tolerance_mm, design.verdict.yields
    if not tolerance_mm:
        return "NO TOLERANCE was given: the design holds only for exact dimensions. Set tolerance_mm before ordering."
    critical = f" These matter most (* on sheet 2): {', '.join(found.critical)}." if found else ""
    return (
        f"Tolerances: the size of each cavity and iris, and its place from its neighbour, ±{tolerance_mm:g}; depth "
        f"±{tolerance_mm:g}; all else ±0.1. A, the lid's underside and the port faces flat within 0.01.{critical}"
    )


def _finish_note(hardware: Hardware) -> str:
    if hardware.roughness_um:
        return f"Finish in the pocket and under the lid: Rq (rms) {hardware.roughness_um:g} µm or finer, as simulated."
    return "Polish the pocket and the lid's underside: the predicted loss is for polished walls, with no roughness."


def _faces_note(block: Block) -> str:
    if (flange := block.flange) is None:
        return (
            "Port faces are plain: no verified flange pattern was chosen or is held for this guide. Add the holes of "
            "your mating flange, clear of the lid screws. Skim the faces with the lid fitted."
        )
    split = any(abs(hole.z_mm - block.z_mm[1]) < flange.hole_mm / 2 for hole in block.flange_holes)
    return (
        f"Port faces mate with {flange.name}. Skim them and drill them with the lid fitted: {flange.holes} holes each, "
        f"drill {flange.tap_drill_mm:g} x {FLANGE_DEPTH_MM:g} deep, tap {flange.thread}, relieve {flange.hole_mm:g} x "
        f"{FLANGE_RELIEF_MM:g} deep. {'Some straddle the joint: bolt those lightly. ' * split}The pattern is centred "
        f"on the port. It is from transcriptions: check it against the standard. {flange.caution}"
    )


def _by_thread(block: Block) -> list[list[TappedHole]]:
    threads = dict.fromkeys(hole.thread for hole in block.tuning_holes)
    return [[hole for hole in block.tuning_holes if hole.thread == thread] for thread in threads]


def _tuning_notes(block: Block) -> list[str]:
    return [
        f"Tuning screws, {1 + len(others)} (crosses), in the LID ONLY: drill {hole.thread.tap_drill_mm:g} through, "
        f"open to {hole.clearance_mm:g} from the top, and tap {hole.thread.name} in the last {hole.threaded_mm:g} at "
        "the underside. Do not countersink there. Set each to its depth in the table."
        for hole, *others in _by_thread(block)
    ]


def notes(design: Design, block: Block) -> list[str]:
    hardware, screw, radius_mm = design.spec.hardware, block.screw, part_of(design).pocket.radius_mm
    corners = (
        f"Every inside corner has radius {radius_mm:g}: finish with a cutter of diameter {2 * radius_mm:g}, or "
        "interpolate with a smaller one. The radius is part of the tuning."
    )
    return [
        f"Material: {hardware.metal.description}. Dimensions apply at 20 C, after any plating; do not anodise or "
        "paint the pocket, the joint or the port faces.",
        "Datum A is the top of the body, B the face of port 1 (X = 0), C the side shown (Y = 0). In the STEP and DXF "
        f"files that corner is at x = {block.x_mm[0]:.3f}, y = {block.y_mm[0]:.3f}.",
        f"One pocket, {hardware.guide.b_mm:g} deep from A throughout, with vertical walls. Sheet 2 gives every wall of "
        "every cavity and iris.",
        corners if radius_mm else "Inside corners are sharp: wire-erode or broach them.",
        "Iris edges stay sharp: remove burrs, but do not chamfer or round them.",
        _tolerance_note(design),
        _finish_note(hardware),
        f"Lid screws, {len(block.screws)} (open circles): body drill {screw.tap_drill_mm:g} x {screw.depth_mm:g} "
        f"deep, tap M{screw.diameter_mm:g} x {screw.depth_mm - screw.diameter_mm:g} deep; lid {screw.clearance_mm:g} "
        "through.",
        f"Dowels, 2 (filled circles): {screw.diameter_mm:g} H7, {screw.depth_mm:g} deep in the body and through the "
        "lid, reamed together. The lid is a flat plate with the body's outline. Mark the end of port 1 on it.",
        *_tuning_notes(block),
        _faces_note(block),
    ]


def _screw_lines(design: Design, block: Block, origin: Array) -> list[str]:
    lines = [
        "TUNING SCREWS, in the lid. Depth is from its underside; turns are from flush",
        f"{'Screw':<14}{'X':>9}{'Y':>9}  {'Thread':<10}{'Depth':>7}{'Turns':>7}{'Travel':>11}",
    ]
    for hole in block.tuning_holes:
        (x, y), depth_mm = hole.centre - origin, design.dimensions_mm[hole.name]
        travel = "{:g} to {:g}".format(*design.screws[hole.name].travel_mm)
        turns = depth_mm / hole.thread.pitch_mm
        lines.append(f"{hole.name:<14}{x:9.2f}{y:9.2f}  {hole.thread.name:<10}{depth_mm:7.2f}{turns:7.2f}{travel:>11}")
    return lines


def _parts_lines(block: Block) -> list[str]:
    size, lid_mm = block.screw.diameter_mm, block.z_mm[2] - block.z_mm[1]
    parts = [
        (1, "Body"),
        (1, "Lid"),
        (len(block.screws), f"Cap screw M{size:g}, {lid_mm + size:.1f} to {lid_mm + 2 * size:.1f} long"),
        (2, f"Dowel, diameter {size:g} x {math.floor(lid_mm + 2 * size)}"),
    ]
    for holes in _by_thread(block):
        count, thread, length_mm = len(holes), holes[0].thread, max(hole.screw_length_mm for hole in holes)
        parts.append((count, f"Tuning screw {thread.name} x {length_mm:g} or longer, flat-ended, silver-plated brass"))
        parts.append((count, f"Lock nut {thread.name}, at most {thread.nut_mm:g} across corners"))
    return ["PARTS", f"{'Count':>5}  Item", *(f"{count:>5}  {item}" for count, item in parts)]


def table_lines(design: Design, block: Block) -> list[list[str]]:
    """Each table as its title, its heading and its rows."""
    origin = np.array([block.x_mm[0], block.y_mm[0]])
    critical = {name.split(".")[0] for name in design.verdict.yields.critical} if design.verdict.yields else set()
    headings = ("X from", "X to", "Y from", "Y to", "X size", "Y size")
    walls = [
        "POCKET: each cavity, and each iris between two of them",
        f"{'Name':<10}" + "".join(f"{h:>11}" for h in headings),
    ]
    for name, box in zip(
        [owner.name for owner in part_of(design).plan.owners], part_of(design).pocket.rectangles_mm, strict=True
    ):
        values = (*(box - origin[:, None]).round(6).ravel() + 0.0, *np.ptp(box, axis=1))
        marked = name + " *" * (name in critical)
        walls.append(f"{marked:<10}" + "".join(f"{value:11.3f}" for value in values))
    holes = ["HOLES from above, in body and lid", f"{'Hole':<8}{'X':>11}{'Y':>11}   Kind"]
    for letter, kind, centres in (
        ("D", "dowel", block.dowels),
        ("S", f"M{block.screw.diameter_mm:g}", sorted(block.screws)),
    ):
        for number, (x, y) in enumerate(np.array(centres).reshape(-1, 2) - origin, start=1):
            holes.append(f"{f'{letter}{number}':<8}{x:11.2f}{y:11.2f}   {kind}")
    screws = [_screw_lines(design, block, origin)] if block.tuning_holes else []
    return [walls, *screws, _parts_lines(block), holes]
