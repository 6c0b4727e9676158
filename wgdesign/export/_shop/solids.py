"""The body and the lid as solids, in the pocket's frame and in mm. Tapped holes are modelled at their drill size."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from wgdesign._layout.outline import Edge, Point, outline
from wgdesign._layout.part import Part
from wgdesign.export._gmsh import POINT, SURFACE, VOLUME, Entity, gmsh_model, write_model, write_stl
from wgdesign.export._shop.block import Block
from wgdesign.export._shop.fasteners import RELIEF_MM, FlangeHole, Lug, Seated, tapping
from wgdesign.solver._pocket import Pocket


def _wire(occ: Any, loop: list[Edge]) -> int:
    points = [occ.addPoint(*edge.start, 0) for edge in loop]
    curves = []
    for edge, start, end in zip(loop, points, points[1:] + points[:1], strict=True):
        if edge.centre:
            centre = occ.addPoint(*edge.centre, 0)
            curves.append(occ.addCircleArc(start, centre, end))
            occ.remove([(POINT, centre)])
        else:
            curves.append(occ.addLine(start, end))
    return int(occ.addCurveLoop(curves))


def pocket_solid(occ: Any, pocket: Pocket) -> Entity:
    outer, *islands = outline(pocket)
    # gmsh wants every loop to run the same way round.
    islands = [[Edge(edge.end, edge.start, edge.centre) for edge in reversed(loop)] for loop in islands]
    floor = occ.addPlaneSurface([_wire(occ, loop) for loop in (outer, *islands)])
    extruded = occ.extrude([(SURFACE, floor)], 0, 0, pocket.depth_mm)
    return next((dimension, tag) for dimension, tag in extruded if dimension == VOLUME)


def _bores(occ: Any, centres: Iterable[Point], z_mm: float, rise_mm: float, diameter_mm: float) -> list[Entity]:
    return [(VOLUME, occ.addCylinder(x, y, z_mm, 0, 0, rise_mm, diameter_mm / 2)) for x, y in centres]


def _is_in_lid(hole: FlangeHole, block: Block) -> bool:
    is_in_a_lug = any(hole.z_mm < lug.top_mm for lug in block.lugs)
    return hole.z_mm > block.z_mm.joint and not is_in_a_lug


def _flange_bores(occ: Any, block: Block, in_lid: bool) -> list[Entity]:
    if block.flange is None:
        return []
    relief = (0, RELIEF_MM, block.flange.hole_mm)
    drilled = (RELIEF_MM, tapping(block.flange).drill_mm, block.flange.tap_drill_mm)
    bores = []
    for hole in block.flange_holes:
        if _is_in_lid(hole, block) != in_lid:
            continue
        for from_mm, to_mm, diameter_mm in (relief, drilled):
            start = (*hole.at_depth(from_mm), hole.z_mm)
            axis = [0.0, 0.0, 0.0]
            axis[hole.normal] = hole.inward * (to_mm - from_mm)
            bores.append((VOLUME, occ.addCylinder(*start, *axis, diameter_mm / 2)))
    return bores


def _counterbores(occ: Any, centres: Iterable[Point], top_mm: float, seated: Seated) -> list[Entity]:
    return _bores(occ, centres, top_mm, -seated.sunk_mm, seated.counterbore_mm) if seated.sunk_mm else []


def _tuning_bores(occ: Any, block: Block) -> list[Entity]:
    bores = []
    for hole in block.tuning_holes:
        bores += _bores(occ, [hole.centre], block.z_mm.joint, hole.threaded_mm, hole.thread.tap_drill_mm)
        plain_mm = block.lid_mm - hole.threaded_mm - hole.seated.sunk_mm
        if plain_mm > 1e-3:  # a shallower bore would only leave a sliver
            bores += _bores(occ, [hole.centre], block.z_mm.joint + hole.threaded_mm, plain_mm, hole.clearance_mm)
        bores += _counterbores(occ, [hole.centre], block.z_mm.top, hole.seated)
    return bores


def _box(occ: Any, x_mm: Point, y_mm: Point, z_mm: Point) -> Entity:
    lows, highs = zip(x_mm, y_mm, z_mm, strict=True)
    sizes = (high - low for low, high in zip(lows, highs, strict=True))
    return VOLUME, occ.addBox(*lows, *sizes)


def _above_joint(occ: Any, block: Block, boxes: Iterable[Lug]) -> list[Entity]:
    return [_box(occ, box.x_mm, box.y_mm, (block.z_mm.joint, box.top_mm)) for box in boxes]


def _make_body(occ: Any, pocket: Pocket, block: Block) -> None:
    screw = block.screw
    blank = [_box(occ, block.x_mm, block.y_mm, (block.z_mm.bottom, block.z_mm.joint))]
    if block.lugs:
        blank, _ = occ.fuse(blank, _above_joint(occ, block, block.lugs))
    cuts = [pocket_solid(occ, pocket)]
    cuts += _bores(occ, block.screws, block.z_mm.joint, -block.screw_hole.drill_mm, screw.tap_drill_mm)
    cuts += _bores(occ, block.dowels, block.z_mm.joint, -screw.dowel_depth_mm, screw.dowel_mm)
    cuts += _flange_bores(occ, block, in_lid=False)
    occ.cut(blank, cuts)
    occ.synchronize()


def _make_lid(occ: Any, block: Block) -> None:
    blank = [_box(occ, block.x_mm, block.y_mm, (block.z_mm.joint, block.z_mm.top))]
    cuts = _bores(occ, block.screws, block.z_mm.joint, block.lid_mm, block.screw.clearance_mm)
    cuts += _counterbores(occ, block.screws, block.z_mm.top, block.seated)
    cuts += _bores(occ, block.dowels, block.z_mm.joint, block.lid_mm, block.screw.dowel_mm)
    cuts += _tuning_bores(occ, block)
    cuts += _flange_bores(occ, block, in_lid=True)
    cuts += _above_joint(occ, block, block.recesses)
    occ.cut(blank, cuts)
    occ.synchronize()


def write_metal(part: Part, block: Block, folder: Path, stl: bool) -> None:
    """body.step and lid.step."""

    def write(gmsh: Any, name: str) -> None:
        write_model(gmsh, folder / f"{name}.step")
        if stl:
            write_stl(gmsh, folder / f"{name}.stl", part.hardware.guide.a_mm)

    with gmsh_model() as gmsh:
        _make_body(gmsh.model.occ, part.pocket, block)
        write(gmsh, "body")
    with gmsh_model() as gmsh:
        _make_lid(gmsh.model.occ, block)
        write(gmsh, "lid")
