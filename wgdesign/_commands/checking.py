"""The check of a saved design against openEMS, and the files that it leaves."""

from wgdesign._commands.folder import publishing, require_writable
from wgdesign._commands.stale_pages import VERIFICATION_PAGE
from wgdesign._common.arguments import as_number, as_path
from wgdesign._common.files import PathLike
from wgdesign._common.messages import InputError, Progress, silent
from wgdesign._common.units import inside
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._design.store.reading import load_design
from wgdesign._design.store.record import design_path
from wgdesign._report.pages import verification_page
from wgdesign.export._solvers.openems import OpenemsRun, find_python, openems_script, result_name, run_script
from wgdesign.export._solvers.verification import Verification, check_stopbands, compare_solvers

_COARSEST, _FINEST = 0.2, 4


def against_the_prediction(design: Design, run: OpenemsRun) -> Verification:
    sweeps = sweeps_of(design)
    f_ghz = sweeps.other_solvers_ghz
    predicted = part_of(design).lossless.s(f_ghz)
    stopbands = check_stopbands(requirements_of(design.spec), f_ghz, predicted, run.s, run.noise)
    near = inside(f_ghz, (sweeps.near_ghz[0], sweeps.near_ghz[-1]))
    return compare_solvers(f_ghz[near], predicted[near], run.s[near], stopbands)


def verify(
    folder: PathLike,
    *,
    refine: float = 1.0,
    python: str | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Verification:
    """Solve a saved design in openEMS, with perfect walls. Writes openems/openems.s2p or .s3p, and verify.html.

    It covers the passbands, and every stopband as far as the guide has a single mode.

    Args:
        folder: One that `save` wrote.
        refine: Divides every cell size; from 0.2 to 4.
        python: The Python that has openEMS, if it is not found.
        force: Replace results that were edited.
        progress: Receives one line of text at a time.

    Raises:
        InputError: openEMS is missing or fails, or the design cannot be read.
    """
    refine = as_number("refine", refine)
    if python is not None:
        python = str(as_path(python, "python"))
    design = load_design(folder)
    folder = design_path(folder).parent
    if not _COARSEST <= refine <= _FINEST:
        raise InputError(f"refine: must be from {_COARSEST} to {_FINEST}; the run time grows as its cube")
    python = find_python(python)
    result_file = f"openems/{result_name(len(design.ports))}"
    require_writable(folder, [VERIFICATION_PAGE, result_file], force)
    run = run_script(python, openems_script(design), refine, progress, len(design.ports))
    result = against_the_prediction(design, run)
    with publishing(folder, force=force) as stage:
        (stage / result_file).parent.mkdir()
        (stage / result_file).write_text(run.touchstone, encoding="utf-8")
        (stage / VERIFICATION_PAGE).write_text(verification_page(design, result, run), encoding="utf-8")
    return result
