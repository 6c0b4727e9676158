"""The public functions of the export stage. A whole design's files come from `wgdesign.save`."""

import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.arguments import as_instance, as_path, as_positive
from wgdesign._common.files import PathLike, move
from wgdesign._common.messages import InputError
from wgdesign.export._solvers.air import write_air_files
from wgdesign.export._solvers.openems import pocket_script
from wgdesign.solver._api import as_single_mode
from wgdesign.solver._pocket import TOUCHING_MM, Pocket


def write_air(pocket: Pocket, folder: PathLike, *, stl: bool = False, force: bool = False) -> list[Path]:
    """Write a pocket's air as air.step, and as air.msh with the groups air, walls, and port1 onwards.

    Args:
        pocket: From the solver's `make_pocket`, or that of a design or of a mapped part.
        folder: Where to write.
        stl: Write air.stl too.
        force: Replace files that are already there.

    Raises:
        InputError: A file exists or cannot be written, or gmsh cannot start.
    """
    as_instance("pocket", pocket, Pocket)
    folder = as_path(folder, "folder")
    paths = [folder / f"air.{suffix}" for suffix in ("step", "msh", *["stl"] * bool(stl))]
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path}: already exists; choose another folder, or pass force=True")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".air-", dir=folder) as scratch:
            write_air_files(pocket, Path(scratch), stl)
            for path in paths:
                move(Path(scratch, path.name), path)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return paths


def openems_model(pocket: Pocket, f_ghz: ArrayLike, duration_ns: float, name: str = "pocket") -> str:
    """The text of a self-contained openEMS script that solves a pocket with perfect walls, and writes Touchstone.

    Args:
        pocket: One whose ports are equally wide, and each on an outermost face.
        f_ghz: The sweep, in even, rising steps.
        duration_ns: How long to run. About 0.4 over the spacing of the closest resonances in GHz is enough.
        name: For the script's heading.
    """
    f_ghz = as_single_mode("f_ghz", f_ghz, as_instance("pocket", pocket, Pocket))
    if len(f_ghz) < 2 or f_ghz[0] >= f_ghz[-1] or not np.allclose(f_ghz, np.linspace(f_ghz[0], f_ghz[-1], len(f_ghz))):
        raise InputError("f_ghz: must rise in even steps")
    outermost_mm = np.array([pocket.rectangles_mm.min(axis=(0, 2)), pocket.rectangles_mm.max(axis=(0, 2))])
    behind_mm = [pocket.rectangles_mm[port] - outermost_mm[port.side, port.normal] for port in pocket.ports]
    if max(np.ptp(pocket.port_widths_mm), *np.abs(behind_mm)) > TOUCHING_MM:
        raise InputError("pocket: for openEMS its ports must be equally wide, and each on an outermost face")
    return pocket_script(pocket, str(name), f_ghz, as_positive("duration_ns", duration_ns))
