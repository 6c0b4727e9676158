"""Starts and stops gmsh, and writes its model to a file."""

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

_ONE_AT_A_TIME = threading.Lock()  # gmsh has one global state
_STDOUT = 1  # its file descriptor

POINT, SURFACE, VOLUME = 0, 2, 3  # gmsh's dimensions
Entity = tuple[int, int]  # a dimension and a tag
_STL_CELLS_PER_WIDTH = 4
_STL_POINTS_PER_CIRCLE = 33  # enough for a hole to look round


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
        saved = os.dup(_STDOUT)
    except OSError:  # a program without a console has no standard output to spoil
        yield
        return
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), _STDOUT)
            yield
    finally:
        os.dup2(saved, _STDOUT)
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
            if running:
                gmsh.model.remove()
            else:
                gmsh.finalize()


def write_model(gmsh: Any, path: Path) -> None:
    """gmsh takes only names in UTF-8, so a folder with any other name gets the file by way of a temporary one."""
    if str(path) != str(path).encode(errors="replace").decode():
        with tempfile.TemporaryDirectory(prefix="wgdesign-") as scratch:
            write_model(gmsh, Path(scratch, path.name))
            shutil.copyfile(Path(scratch, path.name), path)
        return
    with _muted_stdout():
        try:
            gmsh.write(str(path))
        except Exception as error:  # gmsh raises nothing narrower
            raise OSError(0, str(error), path.name) from None


def make_mesh(gmsh: Any, dimension: int, size_mm: float, points_per_circle: int) -> None:
    options = {
        "MeshSizeMax": size_mm,
        "MeshSizeFromCurvature": 0,
        "MeshSizeExtendFromBoundary": 0,
        "MinimumCirclePoints": points_per_circle,
        "Binary": dimension == SURFACE,  # STL is far smaller so, while air.msh stays text
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(dimension)


def write_stl(gmsh: Any, path: Path, a_mm: float) -> None:
    make_mesh(gmsh, SURFACE, a_mm / _STL_CELLS_PER_WIDTH, _STL_POINTS_PER_CIRCLE)
    write_model(gmsh, path)
    gmsh.model.mesh.clear()
