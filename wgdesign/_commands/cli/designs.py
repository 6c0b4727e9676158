"""The commands that make a design."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

import wgdesign
from wgdesign._commands.cli import terminal
from wgdesign._commands.cli.terminal import AsJson, Earlier, Folder, Force, SpecFile
from wgdesign._common.files import packaged_text, write_text
from wgdesign._common.messages import InputError, naming

_SYNTHESIS_KEYS = (
    "centre_ghz",
    "span_ghz",
    "branches",
    "resonators_ghz",
    "slopes",
    "k_matrix",
    "qe",
    "matrix",
    "all_resonators_ghz",
)


def init(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("filter.toml"), force: Force = False
) -> None:
    """Write a commented spec to start from."""
    if file.exists() and not force:
        raise InputError(f"{file}: already exists; choose another name, or replace it with --force")
    write_text(file, packaged_text("_spec", "starter.toml"))
    terminal.say(f"Wrote {file}. Edit it, then run: wgdesign design {file} --out {file.with_suffix('')}_out")


def synth(spec: SpecFile, as_json: AsJson = False) -> None:
    """Resonator frequencies, couplings and Qe for a spec, or for each channel of a diplexer."""
    from wgdesign._report.circuits import couplings_table, resonator_tables
    from wgdesign._spec.derived import channel_labels
    from wgdesign._spec.reader import require_in_band

    loaded = wgdesign.load_spec(spec)
    with naming(spec):
        if loaded.hardware.waveguide or loaded.hardware.a_mm:
            require_in_band(loaded)
        circuits = {label: wgdesign.synthesise(loaded, channel=label) for label in channel_labels(loaded).values()}
    if as_json:
        records = [{key: getattr(circuit, key) for key in _SYNTHESIS_KEYS} for circuit in circuits.values()]
        terminal.print_json({"channels": records} if loaded.channel else records[0])
        return
    for channel, circuit in circuits.items():
        name = f"{loaded.name}, channel {channel} as a filter on its own" if channel else loaded.name
        terminal.say(f"{name}, centred on {circuit.centre_ghz:.6g} GHz")
        terminal.print_tables([*resonator_tables(circuit), couplings_table(circuit)])


def _summarise(result: wgdesign.Design, folder: Path) -> None:
    from wgdesign._commands.saving import column_label
    from wgdesign._design.result.design import part_of
    from wgdesign._design.result.statements import (
        choice_line,
        other_topology_lines,
        size_line,
        spurious_line,
        statements,
    )
    from wgdesign._layout.arrangement import in_words
    from wgdesign._report.tables import verdict_tables

    terminal.say(f"{result.spec.name}: {result.spec.hardware.guide.name}, {in_words(part_of(result).plan)}")
    for line in other_topology_lines(result):
        terminal.say(line)
    terminal.print_tables(verdict_tables(result, column_label(result)))
    terminal.warn((*result.notes, *result.verdict.warnings))
    headline, *beside = statements(result)
    for line in filter(None, (result.provenance, choice_line(result))):
        terminal.say(line)
    terminal.say(headline)
    for shortfall in result.verdict.shortfalls:
        terminal.say(f"  {shortfall}")
    for line in beside:
        terminal.say(line)
    terminal.say(spurious_line(result))
    terminal.say(size_line(result))
    terminal.say(f"Open {folder / 'report.html'}")
    terminal.finish(result.verdict.met and not result.interrupted)


def design(
    spec: SpecFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    start: Earlier = None,
    tune: Annotated[bool, typer.Option(help="--no-tune stops at the dimensions from the calibration curves.")] = True,
    time_limit: Annotated[float, typer.Option(min=0, help="Seconds to optimise; the best so far is kept.")] = 300,
    calibration: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder of your own curves.")] = None,
    stl: Annotated[bool, typer.Option("--stl", help="Write STL files too.")] = False,
    mesh_format: Annotated[
        str | None,
        typer.Option(help="Write the mesh as msh2 (for NGSolve and Palace), vtu, vtk, inp, mesh or bdf too."),
    ] = None,
    force: Force = False,
) -> None:
    """From a spec to an optimised part, with its CAD files, drawing and report."""
    from wgdesign._commands.figures import helper_process
    from wgdesign._processes import share_imports, usable_cores

    shares_imports = usable_cores() > 1 and share_imports("wgdesign._design.search.pairing")
    loaded = wgdesign.load_spec(spec)
    if shares_imports:
        import_module("wgdesign._commands.saving")  # meanwhile, as starting the helper waits for them
    with helper_process(out) as helper:
        from wgdesign._commands.folder import locked
        from wgdesign._commands.saving import Extras, folder_for, require_saveable, save_with

        extras = Extras(stl, mesh_format)
        earlier = wgdesign.load_design(start) if start else None
        require_saveable(loaded, out, force, extras)
        with locked(out), terminal.showing_progress() as progress:
            with naming(spec):
                result = wgdesign.design(
                    loaded,
                    start=earlier,
                    tune=tune,
                    time_limit_s=time_limit,
                    calibration=calibration,
                    progress=progress,
                    cores=usable_cores(),
                )
            folder = folder_for(result, out)
            if folder != out:
                terminal.warn([f"the design in {out} is left as it was, and the unfinished one goes to {folder}"])
            save_with(helper, result, folder, force, extras, progress)
    _summarise(result, folder)
    terminal.finish(folder == out)


def import_part(
    spec: Annotated[Path, typer.Argument(metavar="PART", help="A TOML spec with a [part] table.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    force: Force = False,
) -> None:
    """The same folder as `design` writes, for an inline iris filter that you already have."""
    loaded = wgdesign.load_spec(spec)
    with naming(spec):
        result = wgdesign.import_part(loaded)
    with terminal.showing_progress() as progress:
        wgdesign.save(result, out, force=force, progress=progress)
    _summarise(result, out)


def simulate(folder: Folder, force: Force = False) -> None:
    """Rebuild a design's results after you have edited dimensions_mm in its design.json."""
    with terminal.showing_progress() as progress:
        result = wgdesign.simulate(folder, force=force, progress=progress)
    _summarise(result, terminal.folder_of(folder))


def calibrate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the curves.")] = Path("out/calibration"),
    waveguide: Annotated[str, typer.Option(help="A standard size.")] = "WR-90",
    force: Force = False,
) -> None:
    """Compute calibration curves: k, Qe and loading against iris width."""
    with terminal.showing_progress() as progress:
        wgdesign.calibrate(out, waveguide=waveguide, force=force, progress=progress)
    terminal.say(f"Wrote the curves to {out}. Use them with: wgdesign design SPEC --out DIR --calibration {out}")


COMMANDS = (init, synth, design, import_part, simulate, calibrate)
