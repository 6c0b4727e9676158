"""Writes a design's files into its folder."""

import copy
import math
import warnings
from collections.abc import Callable, Collection
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from wgdesign._body.block import Block
from wgdesign._commands.figures import LAYOUT_PICTURE, Files, drawing_files, picture_files, started
from wgdesign._commands.folder import (
    MANIFEST,
    UNFINISHED,
    Replacing,
    checksum,
    is_untouched,
    publishing,
    require_writable,
)
from wgdesign._commands.stale_pages import stale_pages
from wgdesign._common.arguments import as_path
from wgdesign._common.files import PathLike
from wgdesign._common.messages import InputError, Progress, silent
from wgdesign._design.result.design import Design, block_of, origin_of, part_of, was_stopped
from wgdesign._design.result.judging import nominal_verdict
from wgdesign._design.store.reading import as_design, load_design
from wgdesign._design.store.record import DESIGN_FILE, design_path, read_record
from wgdesign._design.store.writing import design_text
from wgdesign._layout.part import Part
from wgdesign._processes import one_thread
from wgdesign._report.pages import report_page
from wgdesign._spec.model import Spec
from wgdesign.export._gmsh import load_gmsh
from wgdesign.export._shop.solids import write_metal
from wgdesign.export._solvers.air import MESH_FORMATS, convert_mesh, mesh_name, write_air_files
from wgdesign.export._solvers.cst import PARAMETRIC_MACRO, STEP_MACRO, cst_macros
from wgdesign.export._solvers.openems import openems_script
from wgdesign.export._tables import TouchstoneNames, dimensions_csv, touchstone_files

_FILES = {
    "report.html": "This page.",
    "overview.png": "The layout and the response in one picture.",
    DESIGN_FILE: "The spec and every dimension. Edit dimensions_mm, then run `wgdesign simulate` on the folder.",
    "dimensions.csv": "The same dimensions for a spreadsheet. Edits here are not read back.",
    "drawing.pdf": "For the shop: the body, the lid, a section, the parts to buy and every coordinate.",
    "body.step": "For the shop: the block with the pocket.",
    "lid.step": "For the shop: the flat lid, with any holes for tuning screws.",
    "profile.dxf": "For CAM: the pocket's outline with true arcs, and the holes.",
    "air.step": "For any 3-D solver: the air as one solid.",
    "air.msh": "The air as tetrahedra, with the groups air, walls, and port1 onwards.",
    "openems/model.py": "A self-contained openEMS model. `wgdesign verify` runs it.",
    PARAMETRIC_MACRO: "A CST macro that builds the part, with a parameter for each dimension. Not yet run in CST.",
    STEP_MACRO: "The same model from air.step, for use if that macro fails. Not yet run in CST.",
}
_EDITED = "the dimensions were edited after optimising"
_EDITED_IN_OLDER_FILES = "the dimensions were edited after tuning"
_SAME_MARGIN_DB = 1e-6  # an edit that leaves the margin within this has not changed the part


class Extras(NamedTuple):
    """The files that are written only on request."""

    stl: bool = False
    mesh_format: str | None = None

    def contents(self, spec: Spec) -> dict[str, str]:
        """Every file of a folder, with what it is for."""
        names = TouchstoneNames.of(spec)
        contents = _FILES | dict.fromkeys(names.ideals, "The synthesised circuit.")
        contents[names.predicted] = "The part as machined, with wall loss, in the spec's medium at 20 C."
        contents[names.lossless] = "The same part with perfect walls."
        if self.stl:
            contents |= {f"{name}.stl": f"{name}.step as triangles." for name in ("air", "body", "lid")}
        if self.mesh_format is not None:
            if self.mesh_format not in tuple(MESH_FORMATS):
                known = ", ".join(MESH_FORMATS)
                raise InputError(f"mesh_format: {self.mesh_format!r} is not known; use one of {known}")
            contents[mesh_name(self.mesh_format)] = "air.msh in another format."
        return contents


def require_saveable(
    spec: Spec, folder: PathLike, force: bool, extras: Extras, users_files: Collection[str] = ()
) -> None:
    """Whatever would stop `save`, found before the work that leads up to it."""
    require_writable(Path(folder), [name for name in extras.contents(spec) if name not in users_files], force)
    load_gmsh()


def folder_for(design: Design, folder: Path) -> Path:
    """Where a new design goes. One that was stopped early does not replace a design that is there."""
    return folder / UNFINISHED if was_stopped(design) and (folder / DESIGN_FILE).exists() else folder


def _is_noted_as_edited(design: Design) -> bool:
    return _EDITED in design.notes or _EDITED_IN_OLDER_FILES in design.notes


def column_label(design: Design) -> str:
    """What to call a design beside its calibrated start."""
    if _is_noted_as_edited(design):
        return "Edited"
    if design.spec.part:
        return "Imported"
    return "Calibrated" if origin_of(design).curve_points and not design.calibrated else "Optimised"


def _write_solids(part: Part, block: Block, stage: Path, stl: bool) -> None:
    write_air_files(part.pocket, stage, stl)
    write_metal(part, block, stage, stl)


def _texts(design: Design, earlier: dict[str, Any]) -> dict[str, str]:
    return {
        **touchstone_files(design),
        **cst_macros(design),
        DESIGN_FILE: design_text(design, earlier),
        "dimensions.csv": dimensions_csv(design),
        "openems/model.py": openems_script(design),
    }


def _write(design: Design, stage: Path, extras: Extras, earlier: dict[str, Any], helper: Executor | None) -> None:
    """gmsh works in a thread, as it frees the interpreter, and the figures are made by `helper` if there is one."""
    block = block_of(design)
    listed = extras.contents(design.spec) | {
        MANIFEST: "Checksums, by which wgdesign tells its own files from your edits."
    }

    def start(make: Callable[[Design, Block], Files]) -> Callable[[], Files]:
        # A copy, as the helper is sent its work while this thread is still adding to the design's caches.
        return started(helper, partial(make, copy.deepcopy(design) if helper else design, block))

    with one_thread(), ThreadPoolExecutor(1) as beside:
        wait_for_pictures = start(picture_files)
        solids = beside.submit(_write_solids, part_of(design), block, stage, extras.stl)
        texts = _texts(design, earlier)
        wait_for_drawing = start(drawing_files)  # only now, when the verdict is known
        label = column_label(design)
        texts["report.html"] = report_page(design, label, lambda: wait_for_pictures()[LAYOUT_PICTURE], listed)
        files = wait_for_pictures() | wait_for_drawing()
        del files[LAYOUT_PICTURE]
        files |= {name: text.encode() for name, text in texts.items()}
        for name, content in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(content)
        solids.result()
    if extras.mesh_format:
        convert_mesh(stage, extras.mesh_format)


def save_with(
    helper: Executor | None, design: Design, folder: Path, force: bool, extras: Extras, progress: Progress
) -> None:
    require_saveable(design.spec, folder, force, extras)
    progress("writing solids, drawing and report")
    with publishing(folder, force=force, replacing=Replacing(everything=True)) as stage:
        _write(design, stage, extras, earlier={}, helper=helper)


def save(
    design: Design | PathLike,
    folder: PathLike,
    *,
    force: bool = False,
    stl: bool = False,
    mesh_format: str | None = None,
    progress: Progress = silent,
) -> None:
    """Write every output file of a design (docs/files.md), or none.

    Args:
        design: A design, or the folder of one.
        folder: Where to write.
        force: Replace files that wgdesign did not write, or that were edited.
        stl: Write the solids as STL too.
        mesh_format: Write the mesh as "msh2", "vtu", "vtk", "inp", "mesh" or "bdf" too.
        progress: Receives one line of text at a time.

    Raises:
        InputError: A file cannot be written or would be lost, or gmsh cannot start.

    Example:
        >>> import wgdesign
        >>> wgdesign.save(wgdesign.design("examples/single_band.toml"), "out/single_band")
        >>> wgdesign.load_design("out/single_band").verdict.met
        True
    """
    save_with(None, as_design(design), as_path(folder, "folder"), force, Extras(stl, mesh_format), progress)


def _has_stored_margin(design: Design, record: dict[str, Any]) -> bool:
    try:
        stored_db = float(record["verdict"]["margin_db"])
    except (KeyError, TypeError, ValueError):
        stored_db = math.inf
    with one_thread():
        return abs(stored_db - nominal_verdict(design.spec, part_of(design)).margin_db) < _SAME_MARGIN_DB


def _extras_in(folder: Path) -> Extras:
    mesh_format = next((suffix for suffix in MESH_FORMATS if is_untouched(folder, mesh_name(suffix))), None)
    return Extras(stl=(folder / "body.stl").exists(), mesh_format=mesh_format)


def simulate(folder: PathLike, *, force: bool = False, progress: Progress = silent) -> Design:
    """Rebuild a folder's results from the `dimensions_mm` in its design.json, without optimising.

    Args:
        folder: One that `save` wrote.
        force: Replace results that were edited.
        progress: Receives one line of text at a time.

    Raises:
        InputError: The dimensions make no pocket, design.json changes meanwhile, or a file cannot be written or would
            be lost.
    """
    path = design_path(folder)
    if path.name != DESIGN_FILE:
        raise InputError(f"{path}: name the design's folder, which must hold it as {DESIGN_FILE}")
    folder = path.parent
    read_record(path)  # refuses a file that cannot be read, before its checksum is taken
    as_read = {DESIGN_FILE: checksum(path)}
    design = load_design(path)
    earlier = read_record(path)
    was_edited = not is_untouched(folder, DESIGN_FILE)
    is_another_part = was_edited and not _has_stored_margin(design, earlier)
    if is_another_part and not _is_noted_as_edited(design):
        design = replace(design, notes=(*design.notes, _EDITED), provenance="")
    radius_mm = part_of(design).pocket.radius_mm
    if radius_mm != design.spec.hardware.radius_mm:
        message = f"{path}: corner.radius, {radius_mm:g} mm, is what counts, and not the spec's cutter_radius_mm"
        warnings.warn(message, stacklevel=2)
    extras = _extras_in(folder)
    require_saveable(design.spec, folder, force, extras, users_files=[DESIGN_FILE])
    progress("solving, and writing solids, drawing and report")
    replacing = Replacing(
        everything=is_another_part or earlier["format_version"] == 1,  # which was solved in vacuum
        outdated=stale_pages(folder, design, was_edited),
        users=[DESIGN_FILE] if was_edited else [],
        as_read=as_read,
    )
    with publishing(folder, force=force, replacing=replacing) as stage:
        _write(design, stage, extras, earlier, helper=None)
    return design
