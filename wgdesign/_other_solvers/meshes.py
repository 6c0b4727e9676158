"""air.msh in other formats, each with its groups in the form that the format has for them."""

from pathlib import Path

import numpy as np

MESH_FORMATS = {"vtu": "vtu", "vtk": "vtk", "inp": "abaqus", "mesh": "medit", "bdf": "nastran"}


def convert_mesh(folder: Path, suffix: str) -> None:
    """Abaqus gets named element sets. The others get each group's number: air 1, port1 2, port2 3 and walls 4."""
    import meshio

    mesh, kinds = meshio.read(folder / "air.msh", file_format="gmsh"), ("tetra", "triangle")
    cells = [(kind, mesh.get_cells_type(kind)) for kind in kinds]
    groups = [mesh.get_cell_data("gmsh:physical", kind) for kind in kinds]
    plain, options = meshio.Mesh(mesh.points, cells), {}
    if suffix == "inp":
        plain.cell_sets = {
            name: [np.flatnonzero(own == tag) for own in groups] for name, (tag, _) in mesh.field_data.items()
        }
    elif suffix == "bdf":
        # A coordinate must fit its field, and the group becomes each element's property number.
        plain.points, plain.cell_data = mesh.points.round(6) + 0.0, {"nastran:ref": groups}
        options = {"point_format": "fixed-large"}
    else:
        plain.cell_data = {"group": groups}
    meshio.write(folder / f"air.{suffix}", plain, file_format=MESH_FORMATS[suffix], **options)
