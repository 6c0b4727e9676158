"""The body and the lid as solids, in the pocket's frame and in mm. Tapped holes are modelled at their drill size."""

import math
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wgdesign._body.block import Block
from wgdesign._body.bores import Cylinder, body_bores, boss_bores, feet, lid_bores
from wgdesign._body.contour import loop_round
from wgdesign._body.faces import Groove, Lug
from wgdesign._common.units import X, Y
from wgdesign._layout.outline import Edge, outline
from wgdesign._layout.part import Part, Port
from wgdesign.export._gmsh import POINT, SURFACE, VOLUME, Entity, gmsh_model, write_model, write_stl
from wgdesign.solver._pocket import Pocket


def _wire(occ: Any, loop: list[Edge], z_mm: float = 0) -> int:
    points = [occ.addPoint(*edge.start, z_mm) for edge in loop]
    curves = []
    for edge, start, end in zip(loop, points, points[1:] + points[:1], strict=True):
        if edge.centre:
            centre = occ.addPoint(*edge.centre, z_mm)
            curves.append(occ.addCircleArc(start, centre, end))
            occ.remove([(POINT, centre)])
        else:
            curves.append(occ.addLine(start, end))
    return int(occ.addCurveLoop(curves))


def _reversed(loop: list[Edge]) -> list[Edge]:
    return [Edge(edge.end, edge.start, edge.centre) for edge in reversed(loop)]


def _extruded(occ: Any, surface: int, rise_mm: float) -> Entity:
    extruded = occ.extrude([(SURFACE, surface)], 0, 0, rise_mm)
    return next((dimension, tag) for dimension, tag in extruded if dimension == VOLUME)


def pocket_solid(occ: Any, pocket: Pocket) -> Entity:
    outer, *islands = outline(pocket)
    loops = [outer, *map(_reversed, islands)]  # gmsh wants every loop to run the same way round
    return _extruded(occ, occ.addPlaneSurface([_wire(occ, loop) for loop in loops]), pocket.depth_mm)


def _prisms(occ: Any, edges: Iterable[list[Edge]], from_mm: float, to_mm: float) -> list[Entity]:
    if to_mm - from_mm < 1e-6:
        return []
    bases = [occ.addPlaneSurface([_wire(occ, _reversed(edge), from_mm)]) for edge in edges]
    return [_extruded(occ, base, to_mm - from_mm) for base in bases]


def _cylinders(occ: Any, cylinders: Iterable[Cylinder]) -> list[Entity]:
    return [
        (VOLUME, occ.addCylinder(*own.start_mm, *own.length_mm * np.eye(3)[own.axis], own.diameter_mm / 2))
        for own in cylinders
    ]


def _above_joint(occ: Any, block: Block, boxes: Iterable[Lug]) -> list[Entity]:
    return [own for box in boxes for own in _prisms(occ, [loop_round(box.plan, 0)], block.z_mm.joint, box.top_mm)]


def _groove(occ: Any, groove: Groove, port: Port) -> Entity:
    """It is made about the z axis, and then stood on its port's face."""

    def within(outwards_mm: float) -> Entity:
        radius_mm = groove.inner_radius_mm + outwards_mm
        broad_mm, narrow_mm = (size_mm + 2 * outwards_mm for size_mm in groove.inner_mm)
        if groove.is_round:
            return _extruded(occ, occ.addDisk(0, 0, 0, radius_mm, radius_mm), groove.depth_mm)
        face = occ.addRectangle(-broad_mm / 2, -narrow_mm / 2, 0, broad_mm, narrow_mm, roundedRadius=radius_mm)
        return _extruded(occ, face, groove.depth_mm)

    (ring,), _ = occ.cut([within(groove.width_mm)], [within(0)])
    occ.rotate([ring], 0, 0, 0, 1, 0, 0, math.pi / 2)  # its depth now runs towards -y, as from a face at +y
    occ.rotate([ring], 0, 0, 0, 0, 0, 1, math.atan2(-port.normal[X], port.normal[Y]))
    occ.translate([ring], *port.centre_mm)
    return VOLUME, ring[1]


def _machined(occ: Any, block: Block, metal: list[Entity], cuts: list[Entity]) -> None:
    """Joins the pieces of metal, and cuts them, with any grooves too."""
    if metal[1:]:
        metal, _ = occ.fuse(metal[:1], metal[1:])
    grooves = [_groove(occ, block.groove, port) for port in block.ports if block.groove]
    occ.cut(metal, cuts + grooves)
    occ.synchronize()


def make_body(occ: Any, block: Block, pocket: Pocket) -> None:
    metal = _prisms(occ, [block.edge], block.z_mm.bottom, block.z_mm.joint)
    metal += _prisms(occ, block.boss_edges, block.face_z_mm.bottom, block.z_mm.bottom)
    metal += _above_joint(occ, block, block.lugs) + _cylinders(occ, feet(block))
    _machined(occ, block, metal, [pocket_solid(occ, pocket), *_cylinders(occ, body_bores(block))])


def make_lid(occ: Any, block: Block) -> None:
    metal = _prisms(occ, [block.edge], block.z_mm.joint, block.z_mm.top)
    metal += _prisms(occ, block.boss_edges, block.z_mm.top, block.face_z_mm.top)
    bores = _cylinders(occ, lid_bores(block) + boss_bores(block))
    _machined(occ, block, metal, bores + _above_joint(occ, block, block.recesses))


def write_metal(part: Part, block: Block, folder: Path, stl: bool) -> None:
    """body.step and lid.step."""
    for name, make in (("body", partial(make_body, pocket=part.pocket)), ("lid", partial(make_lid))):
        with gmsh_model() as gmsh:
            make(gmsh.model.occ, block)
            write_model(gmsh, folder / f"{name}.step")
            if stl:
                write_stl(gmsh, folder / f"{name}.stl", part.hardware.guide.a_mm)
