"""The air of a part as a solid, and as a mesh in several formats, for any 3-D solver."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from wgdesign._common.units import rounded
from wgdesign.export._gmsh import SURFACE, VOLUME, Entity, gmsh_model, write_mesh, write_model, write_stl
from wgdesign.export._shop.solids import pocket_solid
from wgdesign.solver._pocket import Pocket

THROUGH_LID_MM = 1  # a screw that ended flush with the lid would leave a face of no thickness

MESH_FORMATS = {"msh2": "gmsh22", "vtu": "vtu", "vtk": "vtk", "inp": "abaqus", "mesh": "medit", "bdf": "nastran"}
_CELL_KINDS = ("tetra", "triangle")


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


def _name_faces(model: Any, pocket: Pocket) -> None:
    """A port is the face whose centre is nearest to its own."""
    centres = {tag: model.occ.getCenterOfMass(SURFACE, tag) for _, tag in model.getEntities(SURFACE)}
    walls = set(centres)
    for number, (x, y) in enumerate(pocket.port_centres_mm, start=1):
        distances_mm = {tag: math.dist(centre, (x, y, pocket.depth_mm / 2)) for tag, centre in centres.items()}
        face = min(distances_mm, key=distances_mm.__getitem__)
        model.addPhysicalGroup(SURFACE, [face], name=f"port{number}")
        walls.remove(face)
    model.addPhysicalGroup(SURFACE, sorted(walls), name="walls")


def write_air_files(pocket: Pocket, folder: Path, stl: bool) -> None:
    """air.step, and air.msh with the groups air, port1, port2 and so on, and walls."""
    a_mm = float(pocket.port_widths_mm[0])
    with gmsh_model() as gmsh:
        _, air = _air_solid(gmsh.model.occ, pocket)
        gmsh.model.occ.synchronize()
        write_model(gmsh, folder / "air.step")
        if stl:
            write_stl(gmsh, folder / "air.stl", a_mm)
        gmsh.model.addPhysicalGroup(VOLUME, [air], name="air")
        _name_faces(gmsh.model, pocket)
        write_mesh(gmsh, folder / "air.msh", VOLUME, a_mm / 7, points_per_circle=13)  # three chords to a corner


def mesh_name(suffix: str) -> str:
    """NGSolve reads a Gmsh file only if its name ends in .msh."""
    return "air.msh2.msh" if suffix == "msh2" else f"air.{suffix}"


def convert_mesh(folder: Path, suffix: str) -> None:
    """Gmsh 2.2 and Abaqus get named groups. The others get each one's number: air is 1, each port, and then walls."""
    import meshio

    mesh = meshio.read(folder / "air.msh", file_format="gmsh")
    groups = [mesh.get_cell_data("gmsh:physical", kind) for kind in _CELL_KINDS]
    converted = meshio.Mesh(mesh.points, [(kind, mesh.get_cells_type(kind)) for kind in _CELL_KINDS])
    options: dict[str, object] = {}
    if suffix == "msh2":
        converted.cell_data = {"gmsh:physical": groups, "gmsh:geometrical": groups}
        converted.field_data = mesh.field_data
        options = {"binary": False}
    elif suffix == "inp":
        converted.cell_sets = {
            name: [np.flatnonzero(of_cells == tag) for of_cells in groups] for name, (tag, _) in mesh.field_data.items()
        }
    elif suffix == "bdf":
        converted.points = rounded(mesh.points, 6)  # so that a coordinate fits its field
        converted.cell_data = {"nastran:ref": groups}  # each element's property number
        options = {"point_format": "fixed-large"}
    else:
        converted.cell_data = {"group": groups}
    meshio.write(folder / mesh_name(suffix), converted, file_format=MESH_FORMATS[suffix], **options)
