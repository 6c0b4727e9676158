"""STEP solids and meshes through gmsh, all in the pocket's frame and in mm."""

import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wgdesign._common.errors import InputError
from wgdesign._design.design import Design, part_of
from wgdesign._layout.outline import Edge, Point, outline
from wgdesign._shop.block import FLANGE_DEPTH_MM, FLANGE_RELIEF_MM, Block

_ONE_AT_A_TIME = threading.Lock()  # gmsh has one global state


def load_gmsh() -> Any:
    try:
        import gmsh
    except ImportError:
        raise InputError(
            "gmsh is not installed, and the CAD files need it. It has no wheel for Linux on ARM: there, install your "
            "distribution's (sudo apt-get install python3-gmsh), and make the environment with --system-site-packages"
        ) from None
    except OSError as error:
        raise InputError(
            f"gmsh cannot start ({error}). It needs the system's OpenGL and X libraries, even without a screen; on "
            "Debian or Ubuntu: sudo apt-get install libglu1-mesa libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from None
    return gmsh


@contextmanager
def _muted_stdout() -> Iterator[None]:
    """The STEP writer prints its statistics from C++, past sys.stdout."""
    if sys.stdout:
        sys.stdout.flush()
    try:
        saved = os.dup(1)
    except OSError:  # a program without a console has no standard output to spoil
        yield
        return
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def gmsh_model() -> Iterator[Any]:
    """An empty model. A caller's own running gmsh is left running."""
    gmsh = load_gmsh()
    with _ONE_AT_A_TIME:
        running = gmsh.isInitialized()
        if not running:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add("wgdesign")
        try:
            yield gmsh
        finally:
            gmsh.model.remove() if running else gmsh.finalize()


def _write(gmsh: Any, path: Path) -> None:
    """gmsh takes only names in UTF-8, so a folder with any other name gets the file by way of a temporary one."""
    if str(path) != str(path).encode(errors="replace").decode():
        with tempfile.TemporaryDirectory(prefix="wgdesign-") as scratch:
            _write(gmsh, Path(scratch, path.name))
            shutil.copyfile(Path(scratch, path.name), path)
        return
    with _muted_stdout():
        try:
            gmsh.write(str(path))
        except Exception as error:  # gmsh raises nothing narrower
            raise OSError(0, str(error), path.name) from None


def _wire(occ: Any, loop: list[Edge]) -> int:
    points, curves = [occ.addPoint(*edge.start, 0) for edge in loop], []
    for edge, start, end in zip(loop, points, points[1:] + points[:1], strict=True):
        if edge.centre:
            centre = occ.addPoint(*edge.centre, 0)
            curves.append(occ.addCircleArc(start, centre, end))
            occ.remove([(0, centre)])
        else:
            curves.append(occ.addLine(start, end))
    return int(occ.addCurveLoop(curves))


def _pocket(occ: Any, design: Design) -> tuple[int, int]:
    outer, *islands = outline(part_of(design).pocket)
    # gmsh wants every loop to run the same way round.
    islands = [[Edge(edge.end, edge.start, edge.centre) for edge in reversed(loop)] for loop in islands]
    floor = occ.addPlaneSurface([_wire(occ, loop) for loop in (outer, *islands)])
    return next(entity for entity in occ.extrude([(2, floor)], 0, 0, part_of(design).pocket.depth_mm) if entity[0] == 3)


def _air(occ: Any, design: Design) -> tuple[int, int]:
    """The pocket less the screws, each a plain cylinder of its thread's full diameter."""
    solid, pocket = _pocket(occ, design), part_of(design).pocket
    screws = [
        (3, occ.addCylinder(x, y, pocket.depth_mm - post.depth_mm, 0, 0, post.depth_mm + 1, post.radius_mm))
        for post, (x, y) in zip(pocket.posts, pocket.post_centres_mm.tolist(), strict=True)
        if post.depth_mm > 1e-4
    ]
    return occ.cut([solid], screws)[0][0] if screws else solid


def _mesh(gmsh: Any, dimension: int, size_mm: float, per_circle: int) -> None:
    options = {"MeshSizeMax": size_mm, "MeshSizeFromCurvature": 0, "MeshSizeExtendFromBoundary": 0}
    for name, value in (options | {"MinimumCirclePoints": per_circle, "Binary": dimension == 2}).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(dimension)


def write_air(design: Design, folder: Path, stl: bool) -> None:
    """air.step, and air.msh with the groups air, port1, port2 and walls."""
    with gmsh_model() as gmsh:
        solid = _air(gmsh.model.occ, design)
        gmsh.model.occ.synchronize()
        _write(gmsh, folder / "air.step")
        if stl:
            _write_stl(gmsh, folder / "air.stl", design)
        faces = {tag: gmsh.model.occ.getCenterOfMass(2, tag)[0] for _, tag in gmsh.model.getEntities(2)}
        ports = [min(faces, key=faces.__getitem__), max(faces, key=faces.__getitem__)]
        gmsh.model.addPhysicalGroup(3, [solid[1]], name="air")
        for name, tags in {"port1": ports[:1], "port2": ports[1:], "walls": sorted(set(faces) - set(ports))}.items():
            gmsh.model.addPhysicalGroup(2, tags, name=name)
        _mesh(gmsh, 3, design.spec.hardware.guide.a_mm / 7, 13)
        _write(gmsh, folder / "air.msh")


def _write_stl(gmsh: Any, path: Path, design: Design) -> None:
    _mesh(gmsh, 2, design.spec.hardware.guide.a_mm / 4, 33)
    _write(gmsh, path)
    gmsh.model.mesh.clear()


def _bores(
    occ: Any, points: tuple[Point, ...], z_mm: float, depth_mm: float, diameter_mm: float
) -> list[tuple[int, int]]:
    return [(3, occ.addCylinder(x, y, z_mm, 0, 0, depth_mm, diameter_mm / 2)) for x, y in points]


def _flange_bores(occ: Any, block: Block, in_lid: bool) -> list[tuple[int, int]]:
    if block.flange is None:
        return []
    steps = (
        (0, FLANGE_RELIEF_MM, block.flange.hole_mm),
        (FLANGE_RELIEF_MM, FLANGE_DEPTH_MM, block.flange.tap_drill_mm),
    )
    return [
        (3, occ.addCylinder(x + inward * start, y, z, inward * (end - start), 0, 0, diameter / 2))
        for x, y, z, inward in block.flange_holes
        for start, end, diameter in steps
        if (z - block.z_mm[1]) * (1 if in_lid else -1) > -diameter / 2
    ]


def _tuning_bores(occ: Any, block: Block) -> list[tuple[int, int]]:
    (_, split, top), bores = block.z_mm, []
    for hole in block.tuning_holes:
        bores += _bores(occ, (hole.centre,), split, hole.threaded_mm, hole.thread.tap_drill_mm)
        if (above_mm := top - split - hole.threaded_mm) > 1e-3:
            bores += _bores(occ, (hole.centre,), top - above_mm, above_mm, hole.clearance_mm)
    return bores


def write_metal(design: Design, block: Block, folder: Path, stl: bool) -> None:
    """body.step and lid.step. Tapped holes are modelled at their drill size."""
    (x0, x1), (y0, y1), (bottom, split, top), screw = block.x_mm, block.y_mm, block.z_mm, block.screw
    for name, low, high in (("body", bottom, split), ("lid", split, top)):
        with gmsh_model() as gmsh:
            occ = gmsh.model.occ
            if name == "body":
                cuts = [_pocket(occ, design), *_bores(occ, block.screws, split, -screw.depth_mm, screw.tap_drill_mm)]
                cuts += _bores(occ, block.dowels, split, -screw.depth_mm, screw.diameter_mm)
            else:
                cuts = _bores(occ, block.screws, split, top - split, screw.clearance_mm)
                cuts += _bores(occ, block.dowels, split, top - split, screw.diameter_mm)
                cuts += _tuning_bores(occ, block)
            cuts += _flange_bores(occ, block, name == "lid")
            occ.cut([(3, occ.addBox(x0, y0, low, x1 - x0, y1 - y0, high - low))], cuts)
            occ.synchronize()
            _write(gmsh, folder / f"{name}.step")
            if stl:
                _write_stl(gmsh, folder / f"{name}.stl", design)
