"""The air of a part as a solid and as a mesh, for any 3-D solver."""

import math
from pathlib import Path
from typing import Any

from wgdesign._layout.part import Part
from wgdesign._shop.gmsh_session import SURFACE, VOLUME, Entity, gmsh_model, write_mesh, write_model, write_stl
from wgdesign._shop.solids import pocket_solid
from wgdesign.solver._pocket import Pocket

THROUGH_LID_MM = 1  # a screw that ended flush with the lid would leave a face of no thickness
_CELLS_PER_WIDTH = 7
_POINTS_PER_CIRCLE = 13  # three chords to a corner's radius


def _air_solid(occ: Any, pocket: Pocket) -> Entity:
    """The pocket less the screws, each a plain cylinder of its thread's full diameter."""
    solid = pocket_solid(occ, pocket)
    screws = []
    for post, (x, y) in zip(pocket.posts, pocket.post_centres_mm.tolist(), strict=True):
        if post.protrudes:
            tip = (x, y, pocket.depth_mm - post.depth_mm)
            screws.append((VOLUME, occ.addCylinder(*tip, 0, 0, post.depth_mm + THROUGH_LID_MM, post.radius_mm)))
    if not screws:
        return solid
    remaining, _ = occ.cut([solid], screws)
    return remaining[0]


def _name_faces(model: Any, part: Part) -> None:
    """A port is the face whose centre is nearest to its own."""
    centres = {tag: model.occ.getCenterOfMass(SURFACE, tag) for _, tag in model.getEntities(SURFACE)}
    walls = set(centres)
    for number, port in enumerate(part.ports, start=1):
        distances_mm = {tag: math.dist(centre, port.centre_mm) for tag, centre in centres.items()}
        face = min(distances_mm, key=distances_mm.__getitem__)
        model.addPhysicalGroup(SURFACE, [face], name=f"port{number}")
        walls.remove(face)
    model.addPhysicalGroup(SURFACE, sorted(walls), name="walls")


def write_air(part: Part, folder: Path, stl: bool) -> None:
    """air.step, and air.msh with the groups air, port1, port2 and so on, and walls."""
    a_mm = part.hardware.guide.a_mm
    with gmsh_model() as gmsh:
        _, air = _air_solid(gmsh.model.occ, part.pocket)
        gmsh.model.occ.synchronize()
        write_model(gmsh, folder / "air.step")
        if stl:
            write_stl(gmsh, folder / "air.stl", a_mm)
        gmsh.model.addPhysicalGroup(VOLUME, [air], name="air")
        _name_faces(gmsh.model, part)
        write_mesh(gmsh, folder / "air.msh", VOLUME, a_mm / _CELLS_PER_WIDTH, _POINTS_PER_CIRCLE)
