"""The commands that check a design before it is cut."""

from dataclasses import asdict
from typing import Annotated

import typer

import wgdesign
from wgdesign._commands.cli import terminal
from wgdesign._commands.cli.terminal import AsJson, Folder, Force


def verify(
    folder: Folder,
    refine: Annotated[float, typer.Option(help="Divide every cell size by this; the time grows as its cube.")] = 1.0,
    python: Annotated[str | None, typer.Option(help="The Python that has openEMS, if it is not found.")] = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Solve the design in openEMS, and compare with the prediction."""
    from wgdesign._commands.stale_pages import VERIFICATION_PAGE
    from wgdesign._report.tables import verification_line, verification_tables

    with terminal.showing_progress() as progress:
        result = wgdesign.verify(folder, refine=refine, python=python, force=force, progress=progress)
    if as_json:
        terminal.print_json(asdict(result))
    else:
        terminal.print_tables(verification_tables(result))
        terminal.say(verification_line(result))
        terminal.say(f"Open {folder / VERIFICATION_PAGE}")
    terminal.finish(result.agrees)


def tolerance(
    folder: Folder,
    tolerance_mm: Annotated[float | None, typer.Option(help="Plus or minus; the default is the drawing's.")] = None,
    samples: Annotated[int, typer.Option(help="How many parts to draw.")] = 1000,
    wanted_yield: Annotated[float, typer.Option(help="Find the tolerance that gives this yield.")] = 0.9,
    seed: Annotated[int, typer.Option(help="The same seed gives the same parts.")] = 0,
    exact: Annotated[bool, typer.Option("--exact", help="Re-solve every sample in full.")] = False,
    as_json: AsJson = False,
) -> None:
    """Sensitivities, yield, thermal drift and power handling."""
    from wgdesign._report.tables import tolerance_tables

    design = wgdesign.load_design(folder)
    with terminal.showing_progress() as progress:
        result = wgdesign.tolerance(
            design,
            tolerance_mm=tolerance_mm,
            samples=samples,
            wanted_yield=wanted_yield,
            seed=seed,
            exact=exact,
            progress=progress,
        )
    if as_json:
        terminal.print_json(asdict(result))
    else:
        terminal.print_tables(tolerance_tables(result, bool(design.screws)))
        if result.tuned_yield_fraction < wanted_yield:
            screws = "" if design.screws else "set screws = true under [hardware], "
            terminal.say(f"To raise the yield, {screws}design to a [margin] in the spec, or hold a tighter tolerance.")
    terminal.finish(design.verdict.met)


COMMANDS = (verify, tolerance)
