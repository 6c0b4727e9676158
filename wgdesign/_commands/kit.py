"""Writes the files of a design's calibration kit."""

from wgdesign._commands.folder import publishing
from wgdesign._common.files import PathLike
from wgdesign._design.store.reading import load_design
from wgdesign._design.store.record import design_path
from wgdesign.export._shop.kit import Kit, kit_for, kit_pdf, write_solids
from wgdesign.measurement._sweeps.standards import USABLE_LINE_DEG

KIT_FOLDER = "kit"


def kit(folder: PathLike, *, force: bool = False) -> Kit:
    """Size the shim and the plate for a design's flange and band. Writes shim.step, plate.step and kit.pdf in kit/.

    Args:
        folder: One that `save` wrote.
        force: Replace files that were edited.

    Raises:
        InputError: The design cannot be read, a file cannot be written or would be lost, or gmsh cannot start.

    Example:
        >>> import wgdesign
        >>> wgdesign.save(wgdesign.import_part("examples/existing_part.toml"), "out/existing")
        >>> standards = wgdesign.kit("out/existing")
        >>> standards.flange.name, round(standards.shim_mm)
        ('UBR100', 10)
    """
    spec = load_design(folder).spec
    standards = kit_for(spec, USABLE_LINE_DEG)
    with publishing(design_path(folder).parent, force=force) as stage:
        (stage / KIT_FOLDER).mkdir()
        write_solids(standards, stage / KIT_FOLDER)
        (stage / KIT_FOLDER / "kit.pdf").write_bytes(kit_pdf(standards, spec))
    return standards
