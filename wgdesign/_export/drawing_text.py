"""The words and tables of the shop drawing. Coordinates run from the datums, not from the CAD origin."""

import numpy as np

from wgdesign._design.design import Design, part_of
from wgdesign._export.block import FLANGE_DEPTH_MM, FLANGE_RELIEF_MM, Block


def pocket_tolerance_mm(design: Design) -> float:
    """0.01 mm in WR-90, in proportion for other guides."""
    return max(round(0.01 * design.spec.hardware.guide.scale, 3), 0.002)


def notes(design: Design, block: Block) -> list[str]:
    hardware, screw, radius_mm = design.spec.hardware, block.screw, part_of(design).pocket.radius_mm
    tolerance_mm = pocket_tolerance_mm(design)
    corners = (
        f"Every inside corner has radius {radius_mm:g}: finish with a cutter of diameter {2 * radius_mm:g}, or "
        "interpolate with a smaller one. The radius is part of the tuning."
    )
    if flange := block.flange:
        faces = (
            f"Port faces mate with {flange.name}. Skim them and drill them with the lid fitted: 4 holes each, drill "
            f"{flange.tap_drill_mm:g} x {FLANGE_DEPTH_MM:g} deep, tap {flange.thread}, relieve {flange.hole_mm:g} x "
            f"{FLANGE_RELIEF_MM:g} deep. The pattern is centred on the port. Check it against the flange standard."
        )
    else:
        faces = (
            "Port faces are plain: no verified flange pattern was chosen or is held for this guide. Add the holes of "
            "your mating flange, clear of the lid screws. Skim the faces with the lid fitted."
        )
    return [
        f"Material: {hardware.metal.description}. Dimensions apply after any plating; do not anodise or paint "
        "the pocket, the joint or the port faces.",
        "Datum A is the top of the body, B the face of port 1 (X = 0), C the side shown (Y = 0). In the STEP and DXF "
        f"files that corner is at x = {block.x_mm[0]:.3f}, y = {block.y_mm[0]:.3f}.",
        f"One pocket, {hardware.guide.b_mm:g} deep from A throughout, with vertical walls. Sheet 2 gives every wall of "
        "every cavity and iris.",
        corners if radius_mm else "Inside corners are sharp: wire-erode or broach them.",
        "Iris edges stay sharp: remove burrs, but do not chamfer or round them.",
        f"Tolerances: pocket sizes and positions ±{tolerance_mm:g}; depth ±{2 * tolerance_mm:g}; "
        "all else ±0.1. Ra 0.8 µm in the pocket. A, the lid's underside and the port faces flat within 0.01.",
        f"Lid screws, {len(block.screws)} (open circles): body drill {screw.tap_drill_mm:g} x {screw.depth_mm:g} "
        f"deep, tap M{screw.diameter_mm:g} x {screw.depth_mm - screw.diameter_mm:g} deep; lid {screw.clearance_mm:g} "
        "through.",
        f"Dowels, 2 (filled circles): {screw.diameter_mm:g} H7, {screw.depth_mm:g} deep in the body and through the "
        "lid, reamed together. The lid is a flat plate with the body's outline.",
        faces,
    ]


def table_lines(design: Design, block: Block) -> list[list[str]]:
    """Each table as its title, its heading and its rows."""
    origin = np.array([block.x_mm[0], block.y_mm[0]])
    headings = ("X from", "X to", "Y from", "Y to", "X size", "Y size")
    walls = [
        "POCKET: each cavity, and each iris between two of them",
        f"{'Name':<10}" + "".join(f"{h:>11}" for h in headings),
    ]
    for name, box in zip(part_of(design).plan.names, part_of(design).pocket.rectangles_mm, strict=True):
        values = (*(box - origin[:, None]).round(6).ravel() + 0.0, *np.ptp(box, axis=1))
        walls.append(f"{name:<10}" + "".join(f"{value:11.3f}" for value in values))
    holes = ["HOLES from above, in body and lid", f"{'Hole':<8}{'X':>11}{'Y':>11}   Kind"]
    for letter, kind, centres in (
        ("D", "dowel", block.dowels),
        ("S", f"M{block.screw.diameter_mm:g}", sorted(block.screws)),
    ):
        for number, (x, y) in enumerate(np.array(centres).reshape(-1, 2) - origin, start=1):
            holes.append(f"{f'{letter}{number}':<8}{x:11.2f}{y:11.2f}   {kind}")
    return [walls, holes]
