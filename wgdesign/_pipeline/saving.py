"""A design's output folder: writing it, and rebuilding it after an edit."""

import copy
import warnings
from collections.abc import Collection
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from wgdesign._common.arguments import as_path
from wgdesign._common.errors import InputError
from wgdesign._common.files import PathLike
from wgdesign._common.progress import Progress, silent
from wgdesign._common.threads import one_thread
from wgdesign._design.design import Design, part_of
from wgdesign._design.judging import nominal_verdict
from wgdesign._other_solvers.cst import cst_macro
from wgdesign._other_solvers.meshes import MESH_FORMATS, convert_mesh
from wgdesign._other_solvers.openems import openems_script
from wgdesign._pipeline.figures import LAYOUT_PICTURE, drawing_files, picture_files, started
from wgdesign._report.pages import report_page
from wgdesign._shop import cad
from wgdesign._shop.block import Block, make_block
from wgdesign._store.folder import MANIFEST, is_untouched, publishing, require_writable
from wgdesign._store.reading import as_design, load_design
from wgdesign._store.record import DESIGN_FILE, DESIGN_FORMAT_VERSION, design_path, read_record
from wgdesign._store.tables import dimensions_csv, touchstone_files
from wgdesign._store.writing import design_text

_FILES = {
    "report.html": "This page.",
    "overview.png": "The layout and the response in one picture.",
    DESIGN_FILE: "The spec and every dimension. Edit dimensions_mm, then run `wgdesign simulate` on the folder.",
    "dimensions.csv": "The same dimensions for a spreadsheet. Edits here are not read back.",
    "drawing.pdf": "For the shop: datums, notes, threads and every coordinate.",
    "body.step": "For the shop: the block with the pocket.",
    "lid.step": "For the shop: the flat lid, with any holes for tuning screws.",
    "profile.dxf": "For CAM: the pocket's outline with true arcs, and the holes.",
    "air.step": "For any 3-D solver: the air as one solid.",
    "air.msh": "The air as tetrahedra, with the groups air, port1, port2 and walls.",
    "ideal.s2p": "The synthesised circuit.",
    "predicted.s2p": "The part as machined, with wall loss: what a VNA should show.",
    "predicted_lossless.s2p": "The same part with perfect walls.",
    "openems/model.py": "A self-contained openEMS model. `wgdesign verify` runs it.",
    "cst/build_model.bas": "A VBA macro that sets the model up in CST. It has not been run in CST.",
}
_EDITED = "the dimensions were edited after tuning"


def _contents(stl: bool, mesh_format: str | None) -> dict[str, str]:
    if mesh_format not in (None, *MESH_FORMATS):
        raise InputError(f"mesh_format: {mesh_format!r} is not known; use one of {', '.join(MESH_FORMATS)}")
    extra = {f"{name}.stl": f"{name}.step as triangles." for name in ("air", "body", "lid") if stl}
    return _FILES | extra | ({f"air.{mesh_format}": "air.msh in another format."} if mesh_format else {})


def require_saveable(
    folder: PathLike, force: bool, stl: bool, mesh_format: str | None, users: Collection[str] = ()
) -> None:
    """Whatever would stop `save`, found before the work that leads up to it."""
    require_writable(Path(folder), [name for name in _contents(stl, mesh_format) if name not in users], force)
    cad.load_gmsh()


def column_label(design: Design) -> str:
    """What to call a design beside its calibrated start."""
    if _EDITED in design.notes:
        return "Edited"
    if design.calibrated:
        return "Tuned"
    return "Imported" if design.spec.part else "Calibrated"


def _write_solids(design: Design, block: Block, stage: Path, stl: bool) -> None:
    cad.write_air(design, stage, stl)
    cad.write_metal(design, block, stage, stl)


def _texts(design: Design, earlier: dict[str, Any]) -> dict[str, str]:
    return touchstone_files(design) | {
        DESIGN_FILE: design_text(design, earlier),
        "dimensions.csv": dimensions_csv(design),
        "openems/model.py": openems_script(design),
        "cst/build_model.bas": cst_macro(design).replace("\n", "\r\n"),
    }


def _write(
    design: Design, stage: Path, stl: bool, mesh_format: str | None, earlier: dict[str, Any], helper: Executor | None
) -> None:
    """gmsh works in a thread, as it frees the interpreter, and the figures are made by `helper` if there is one."""
    block = make_block(design)
    listed = _contents(stl, mesh_format) | {
        MANIFEST: "Checksums, by which wgdesign tells its own files from your edits."
    }
    with one_thread(), ThreadPoolExecutor(1) as beside:
        # A copy, as the helper is sent its work while this thread is still adding to the design's caches.
        pictures = started(helper, partial(picture_files, copy.deepcopy(design) if helper else design, block))
        solids = beside.submit(_write_solids, design, block, stage, stl)
        texts = _texts(design, earlier)
        drawing = started(helper, partial(drawing_files, copy.deepcopy(design) if helper else design, block))
        files = pictures()
        texts["report.html"] = report_page(design, column_label(design), files.pop(LAYOUT_PICTURE), listed)
        for name, content in (files | drawing() | {name: text.encode() for name, text in texts.items()}).items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(content)
        solids.result()
    if mesh_format:
        convert_mesh(stage, mesh_format)


def save_with(
    helper: Executor | None,
    design: Design,
    folder: Path,
    force: bool,
    stl: bool,
    mesh_format: str | None,
    progress: Progress,
) -> None:
    require_saveable(folder, force, stl, mesh_format)
    progress("writing solids, drawing and report")
    with publishing(folder, force=force, rebuilds=True) as stage:
        _write(design, stage, stl, mesh_format, {}, helper)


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
        mesh_format: Write the mesh as "vtu", "vtk", "inp", "mesh" or "bdf" too.
        progress: Receives one line of text at a time.

    Raises:
        InputError: A file cannot be written or would be lost, or gmsh cannot start.
    """
    save_with(None, as_design(design), as_path(folder, "folder"), force, stl, mesh_format, progress)


def simulate(folder: PathLike, *, force: bool = False, progress: Progress = silent) -> Design:
    """Rebuild a folder's results from the `dimensions_mm` in its design.json, without tuning.

    Args:
        folder: One that `save` wrote.
        force: Replace results that were edited.
        progress: Receives one line of text at a time.

    Raises:
        InputError: The dimensions make no pocket, or a file cannot be written or would be lost.
    """
    path = design_path(folder)
    if path.name != DESIGN_FILE:
        raise InputError(f"{path}: name the design's folder, which must hold it as {DESIGN_FILE}")
    design, folder, earlier = load_design(path), path.parent, read_record(path)
    edited = not is_untouched(folder, DESIGN_FILE)
    with one_thread():
        same_margin = abs(_stored_margin_db(earlier) - nominal_verdict(design.spec, part_of(design)).margin_db) < 1e-6
    if edited and _EDITED not in design.notes and not same_margin:
        design = replace(design, notes=(*design.notes, _EDITED))
    if (radius_mm := part_of(design).pocket.radius_mm) != design.spec.hardware.radius_mm:
        message = f"{path}: corner.radius, {radius_mm:g} mm, is what counts, and not the spec's cutter_radius_mm"
        warnings.warn(message, stacklevel=2)
    stl = (folder / "body.stl").exists()
    mesh_format = next((suffix for suffix in MESH_FORMATS if is_untouched(folder, f"air.{suffix}")), None)
    require_saveable(folder, force, stl, mesh_format, [DESIGN_FILE])
    progress("solving, and writing solids, drawing and report")
    # Comparisons and other checks still describe the part, unless it has changed since they were made.
    unchanged = earlier["format_version"] == DESIGN_FORMAT_VERSION and (not edited or same_margin)
    users_files = [DESIGN_FILE] if edited else []
    with publishing(folder, force=force, rebuilds=not unchanged, users=users_files) as stage:
        _write(design, stage, stl, mesh_format, earlier, None)
    return design


def _stored_margin_db(record: dict[str, Any]) -> float:
    try:
        return float(record["verdict"]["margin_db"])
    except (KeyError, TypeError, ValueError):
        return float("inf")
