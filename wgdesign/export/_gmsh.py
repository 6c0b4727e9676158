"""Starts and stops gmsh, puts back what it changes in the calling process, and writes its model to a file.

It resets the handlers of SIGPIPE, SIGTERM and other signals, sets the numeric locale to "C", and adds to PATH and
PYTHONPATH. All that happens in C, where Python's own records of them do not notice.
"""

import ctypes
import locale
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wgdesign._common.messages import InputError

_SIGACTION_BYTES = 512  # more than a struct sigaction takes on any system
_SEARCH_PATHS = ("PATH", "PYTHONPATH")

_ONE_AT_A_TIME = threading.Lock()  # gmsh has one global state
_STDOUT = 1  # its file descriptor

POINT, SURFACE, VOLUME = 0, 2, 3  # gmsh's dimensions
Entity = tuple[int, int]  # a dimension and a tag

_MODEL = "wgdesign"
_STEP_UNIT = "Geometry.OCCTargetUnit"
# The options that a caller may have set and that would spoil the files. All but the first are at gmsh's defaults.
_USUAL_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "Geometry.OCCScaling": 1,
    "Geometry.Tolerance": 1e-8,
    "Geometry.ToleranceBoolean": 0,
    "Mesh.Algorithm": 6,
    "Mesh.Algorithm3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MshFileVersion": 4.1,
    "Mesh.RecombineAll": 0,
    "Mesh.SaveAll": 0,
    "Mesh.ScalingFactor": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}


@contextmanager
def signals_kept() -> Iterator[None]:
    """Puts back the signal handlers through the C library, as Python sets them only from the main thread."""
    if os.name != "posix":
        yield
        return
    sigaction = ctypes.CDLL(None).sigaction
    actions = {int(number): ctypes.create_string_buffer(_SIGACTION_BYTES) for number in signal.valid_signals()}
    for number, action in actions.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in actions.items():
            sigaction(number, action, None)  # which does nothing for SIGKILL and SIGSTOP


@contextmanager
def search_paths_kept() -> Iterator[None]:
    try:
        yield
    finally:
        for name in _SEARCH_PATHS:
            if name in os.environ:
                os.putenv(name, os.environ[name])
            else:
                os.unsetenv(name)


@contextmanager
def decimal_points() -> Iterator[None]:
    """gmsh writes its numbers in the numeric locale, and so needs "C" for as long as it works."""
    callers = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, callers)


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
def _with_options(gmsh: Any, options: Mapping[str, float]) -> Iterator[None]:
    before = {name: gmsh.option.getNumber(name) for name in options}
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        yield
    finally:
        for name, value in before.items():
            gmsh.option.setNumber(name, value)


@contextmanager
def _own_gmsh(gmsh: Any) -> Iterator[None]:
    with signals_kept(), search_paths_kept():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add(_MODEL)
        yield
    finally:
        gmsh.finalize()


def _set_bounds(gmsh: Any, bounds: Sequence[float]) -> None:
    """gmsh sizes a mesh by the bounds of the last model that was built, whichever is current. So this builds one."""
    gmsh.model.add(_MODEL)
    gmsh.model.geo.addPoint(*bounds[:3])
    gmsh.model.geo.addPoint(*bounds[3:])
    gmsh.model.geo.synchronize()
    gmsh.model.remove()


@contextmanager
def _callers_gmsh(gmsh: Any) -> Iterator[None]:
    current = gmsh.model.getCurrent()
    bounds = gmsh.model.getBoundingBox(-1, -1) if gmsh.model.getEntities() else None
    unit = gmsh.option.getString(_STEP_UNIT)
    with _with_options(gmsh, _USUAL_OPTIONS):
        gmsh.option.setString(_STEP_UNIT, "")
        gmsh.model.add(_MODEL)
        try:
            yield
        finally:
            gmsh.model.remove()
            if bounds:
                _set_bounds(gmsh, bounds)
            gmsh.model.setCurrent(current)
            gmsh.option.setString(_STEP_UNIT, unit)


@contextmanager
def gmsh_model() -> Iterator[Any]:
    """An empty model. A caller's own running gmsh is left running, with its options and its current model."""
    gmsh = load_gmsh()
    with _ONE_AT_A_TIME, decimal_points(), _callers_gmsh(gmsh) if gmsh.isInitialized() else _own_gmsh(gmsh):
        yield gmsh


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


def write_mesh(gmsh: Any, path: Path, dimension: int, size_mm: float, points_per_circle: int) -> None:
    options = {
        "Mesh.MeshSizeMax": size_mm,
        "Mesh.MeshSizeFromCurvature": 0,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.MinimumCirclePoints": points_per_circle,
        "Mesh.Binary": dimension == SURFACE,  # STL is far smaller so, while air.msh stays text
    }
    with _with_options(gmsh, options):
        gmsh.model.mesh.generate(dimension)
        write_model(gmsh, path)
    gmsh.model.mesh.clear()


def write_stl(gmsh: Any, path: Path, a_mm: float) -> None:
    write_mesh(gmsh, path, SURFACE, a_mm / 4, points_per_circle=33)
