"""The words and tables of the shop drawing. Coordinates run from the datums, not from the CAD origin."""

import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from wgdesign._common.units import X, Y, rounded
from wgdesign._design.design import Design, part_of
from wgdesign._layout.outline import Point
from wgdesign._machining.yields import Yield
from wgdesign._part.part import Part
from wgdesign._shop.block import FLANGE_DEPTH_MM, FLANGE_RELIEF_MM, Block, TappedHole
from wgdesign._solver.pocket import spans_mm
from wgdesign._spec.catalogue import Thread
from wgdesign._spec.hardware import Hardware


def _tolerance_note(tolerance_mm: float, yields: Yield | None) -> str:
    if not tolerance_mm:
        return "NO TOLERANCE was given: the design holds only for exact dimensions. Set tolerance_mm before ordering."
    critical = f" These matter most (* on sheet 2): {', '.join(yields.critical)}." if yields else ""
    return (
        f"Tolerances: the size of each cavity and iris, and its place from its neighbour, ±{tolerance_mm:g}; depth "
        f"±{tolerance_mm:g}; all else ±0.1. A, the lid's underside and the port faces flat within 0.01.{critical}"
    )


def _finish_note(hardware: Hardware) -> str:
    if hardware.roughness_um:
        return f"Finish in the pocket and under the lid: Rq (rms) {hardware.roughness_um:g} µm or finer, as simulated."
    return "Polish the pocket and the lid's underside: the predicted loss is for polished walls, with no roughness."


def _corners_note(radius_mm: float) -> str:
    if not radius_mm:
        return "Inside corners are sharp: wire-erode or broach them."
    return (
        f"Every inside corner has radius {radius_mm:g}: finish with a cutter of diameter {2 * radius_mm:g}, or "
        "interpolate with a smaller one. The response depends on this radius."
    )


def _faces_note(block: Block) -> str:
    flange = block.flange
    if flange is None:
        return (
            "Port faces are plain: no verified flange pattern was chosen or is held for this guide. Add the holes of "
            "your mating flange, clear of the lid screws. Skim the faces with the lid fitted."
        )
    is_split = any(abs(hole.z_mm - block.z_mm.joint) < flange.hole_mm / 2 for hole in block.flange_holes)
    straddling = "Some straddle the joint: bolt those lightly. " if is_split else ""
    return (
        f"Port faces mate with {flange.name}. Skim them and drill them with the lid fitted: {flange.holes} holes each, "
        f"drill {flange.tap_drill_mm:g} x {FLANGE_DEPTH_MM:g} deep, tap {flange.thread}, relieve {flange.hole_mm:g} x "
        f"{FLANGE_RELIEF_MM:g} deep. {straddling}The pattern is centred "
        f"on the port. It is from transcriptions: check it against the standard. {flange.caution}"
    )


def _by_thread(block: Block) -> dict[Thread, list[TappedHole]]:
    holes: dict[Thread, list[TappedHole]] = {}
    for hole in block.tuning_holes:
        holes.setdefault(hole.thread, []).append(hole)
    return holes


def _tuning_notes(block: Block) -> list[str]:
    return [
        f"Tuning screws, {len(holes)} (crosses), in the LID ONLY: drill {thread.tap_drill_mm:g} through, open to "
        f"{holes[0].clearance_mm:g} from the top, and tap {thread.name} in the last {holes[0].threaded_mm:g} at "
        "the underside. Do not countersink there. Set each to its depth in the table."
        for thread, holes in _by_thread(block).items()
    ]


def notes(design: Design, block: Block) -> list[str]:
    hardware = design.spec.hardware
    screw = block.screw
    return [
        f"Material: {hardware.metal.description}. Dimensions apply at 20 C, after any plating; do not anodise or "
        "paint the pocket, the joint or the port faces.",
        "Datum A is the top of the body, B the face of port 1 (X = 0), C the side shown (Y = 0). In the STEP and DXF "
        f"files that corner is at x = {block.datum_mm[X]:.3f}, y = {block.datum_mm[Y]:.3f}.",
        f"One pocket, {hardware.guide.b_mm:g} deep from A throughout, with vertical walls. Sheet 2 gives every wall of "
        "every cavity and iris.",
        _corners_note(part_of(design).pocket.radius_mm),
        "Iris edges stay sharp: remove burrs, but do not chamfer or round them.",
        _tolerance_note(hardware.tolerance_mm, design.verdict.yields),
        _finish_note(hardware),
        f"Lid screws, {len(block.screws)} (open circles): body drill {screw.tap_drill_mm:g} x {screw.depth_mm:g} "
        f"deep, tap M{screw.diameter_mm:g} x {screw.depth_mm - screw.diameter_mm:g} deep; lid {screw.clearance_mm:g} "
        "through.",
        f"Dowels, 2 (filled circles): {screw.diameter_mm:g} H7, {screw.depth_mm:g} deep in the body and through the "
        "lid, reamed together. The lid is a flat plate with the body's outline. Mark the end of port 1 on it.",
        *_tuning_notes(block),
        _faces_note(block),
    ]


def _wall_lines(part: Part, block: Block, critical: Collection[str]) -> list[str]:
    """A star marks the owner of each critical dimension."""
    starred = {dimension.owner for dimension in part.layout.dimensions if dimension.name in critical}
    headings = ("X from", "X to", "Y from", "Y to", "X size", "Y size")
    lines = [
        "POCKET: each cavity, and each iris between two of them",
        f"{'Name':<10}" + "".join(f"{heading:>11}" for heading in headings),
    ]
    for owner, box_mm in part.boxes_mm.items():
        walls_mm = rounded(box_mm - np.array(block.datum_mm)[:, None], 6)
        name = f"{owner.name} *" if owner in starred else owner.name
        lines.append(f"{name:<10}" + "".join(f"{mm:11.3f}" for mm in (*walls_mm.ravel(), *spans_mm(box_mm))))
    return lines


def _screw_lines(part: Part, block: Block) -> list[str]:
    lines = [
        "TUNING SCREWS, in the lid. Depth is from its underside; turns are from flush",
        f"{'Screw':<14}{'X':>9}{'Y':>9}  {'Thread':<10}{'Depth':>7}{'Turns':>7}{'Travel':>11}",
    ]
    for screw, hole in zip(part.layout.screws, block.tuning_holes, strict=True):
        x, y = np.subtract(hole.centre, block.datum_mm)
        depth_mm = part.size_mm(screw.depth)
        turns = depth_mm / hole.thread.pitch_mm
        travel = f"0 to {screw.deepest_mm:g}"
        lines.append(f"{hole.name:<14}{x:9.2f}{y:9.2f}  {hole.thread.name:<10}{depth_mm:7.2f}{turns:7.2f}{travel:>11}")
    return lines


def _parts_lines(block: Block) -> list[str]:
    """A lid screw reaches one to two diameters into the body, and a dowel two."""
    diameter_mm = block.screw.diameter_mm
    shortest_mm = block.lid_mm + diameter_mm
    longest_mm = block.lid_mm + 2 * diameter_mm
    parts = [
        (1, "Body"),
        (1, "Lid"),
        (len(block.screws), f"Cap screw M{diameter_mm:g}, {shortest_mm:.1f} to {longest_mm:.1f} long"),
        (len(block.dowels), f"Dowel, diameter {diameter_mm:g} x {math.floor(longest_mm)}"),
    ]
    for thread, holes in _by_thread(block).items():
        length_mm = max(hole.screw_length_mm for hole in holes)
        screw = f"Tuning screw {thread.name} x {length_mm:g} or longer, flat-ended, silver-plated brass"
        nut = f"Lock nut {thread.name}, at most {thread.nut_mm:g} across corners"
        parts += [(len(holes), screw), (len(holes), nut)]
    return ["PARTS", f"{'Count':>5}  Item", *(f"{count:>5}  {item}" for count, item in parts)]


def _hole_lines(block: Block) -> list[str]:
    def rows(letter: str, kind: str, centres: Iterable[Point]) -> Iterator[str]:
        for number, centre in enumerate(centres, start=1):
            x, y = np.subtract(centre, block.datum_mm)
            yield f"{letter + str(number):<8}{x:11.2f}{y:11.2f}   {kind}"

    return [
        "HOLES from above, in body and lid",
        f"{'Hole':<8}{'X':>11}{'Y':>11}   Kind",
        *rows("D", "dowel", block.dowels),
        *rows("S", f"M{block.screw.diameter_mm:g}", sorted(block.screws)),
    ]


def table_lines(design: Design, block: Block) -> list[list[str]]:
    """Each table as its title, its heading and its rows."""
    part = part_of(design)
    yields = design.verdict.yields
    tables = [_wall_lines(part, block, yields.critical if yields else ())]
    if block.tuning_holes:
        tables.append(_screw_lines(part, block))
    return [*tables, _parts_lines(block), _hole_lines(block)]
