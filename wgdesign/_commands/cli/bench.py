"""The commands for the bench."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import wgdesign
from wgdesign._commands.cli import measurements, terminal
from wgdesign._commands.cli.terminal import AsJson, Folder, Force
from wgdesign._common.messages import InputError

if TYPE_CHECKING:
    from wgdesign._commands.bench_session import TuningSession


def _print(session: TuningSession, result: wgdesign.Tuning) -> None:
    from wgdesign._design.result.design import part_of
    from wgdesign._report.bench import tuning_headline, tuning_remarks, tuning_tables

    remarks = tuning_remarks(result, bool(part_of(session.design).plan.symmetry))
    if result.port_mismatch_suspected:
        terminal.say(f"{result.measurement.name}: {remarks.pop(0)}.")
    terminal.print_tables(tuning_tables(result))
    terminal.warn(remarks)
    terminal.say(f"{result.measurement.name}: {tuning_headline(result)}")


def _watch(
    session: TuningSession, path: Path, read: Callable[[Path], wgdesign.Measurement], as_json: bool, browser: bool
) -> bool:
    """Advises on each new sweep until Ctrl-C. Gives whether the last one met the spec."""
    import webbrowser

    from wgdesign._commands.bench_session import sweeps, tuning_record
    from wgdesign._spec.derived import single_mode_bands
    from wgdesign.export._tables import TouchstoneNames

    if not (path.exists() or path.parent.is_dir()):
        raise InputError(f"{path}: there is no such folder for the analyser to save into")
    _, judged_top_ghz = single_mode_bands(session.design.spec).judged_ghz
    names = TouchstoneNames.of(session.design.spec)
    ignored = [*names.ideals, names.predicted, names.lossless, "dimensions.csv"]
    if session.standards:  # they may well have been saved into the same folder
        ignored += [standard.name for standard in session.standards.sweeps]
    result = None
    waiting = f"Waiting for a sweep at {path}"
    page = session.show(None, live=True, waiting=waiting)
    print(f"{waiting}; Ctrl-C stops. The page is {page}", file=sys.stderr, flush=True)
    if page and browser:
        webbrowser.open(page.resolve().as_uri())
    try:
        for sweep in sweeps(path, read, judged_top_ghz * (1 - 1e-6), ignored):  # relative, of a frequency in a file
            try:
                if isinstance(sweep, InputError):
                    raise sweep
                result = session.advise(sweep)
            except InputError as error:
                result = None  # older advice has been followed, and must not stay up
                session.show(None, live=True, waiting=f"Waiting. {error}")
                terminal.warn([str(error)])
                continue
            session.show(result, live=True)
            if as_json:
                terminal.say(json.dumps(tuning_record(result)))
            else:
                _print(session, result)
    except KeyboardInterrupt:
        session.show(result, live=False, waiting="Stopped.")
    return result is not None and result.done


def tune(
    folder: Folder,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A sweep of the part, with phase.")] = None,
    watch: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Advise afresh whenever a sweep is saved to this file or folder."),
    ] = None,
    backwards: Annotated[
        bool | None,
        typer.Option("--backwards/--forwards", help="Whether the part's port 2 is on the analyser's port 1."),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page when watching from a terminal.")] = True,
    ports: measurements.Ports = None,
    unit: measurements.Unit = None,
    data_format: measurements.Format = None,
    thru: measurements.Thru = None,
    reflect: measurements.Reflect = None,
    line: measurements.Line = None,
    measured_in: measurements.MeasuredIn = None,
    measured_at_c: measurements.MeasuredAt = None,
    channel: measurements.Channel = None,
    three_ports: measurements.ThreePorts = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Which screw to turn, and how far, from one sweep."""
    from wgdesign._commands.bench_session import TuningSession, tuning_record
    from wgdesign._common.arguments import as_channel
    from wgdesign.measurement._diagnosis.bench_condition import StatedCondition
    from wgdesign.measurement._sweeps.reader import FileOptions, as_standards

    if (file is None) == (watch is None):
        raise InputError("name one sweep, or give --watch PATH, but not both")
    condition = StatedCondition.of(measured_in, measured_at_c)
    design = wgdesign.load_design(folder)
    options = FileOptions(
        measurements.chosen_ports(ports, three_ports), unit, data_format, most_ports=len(design.ports)
    )
    standards = as_standards(thru, reflect, line, options)
    session = TuningSession(
        design,
        terminal.folder_of(folder),
        backwards,
        force,
        standards,
        condition,
        as_channel(channel, len(design.spec.channel)),
    )
    if file:
        result = session.advise(options.read(file))
        page = session.show(result, live=False)
        if as_json:
            terminal.print_json(tuning_record(result))
        else:
            _print(session, result)
            if page:
                terminal.say(f"Open {page}")
        terminal.finish(result.done)
    elif watch:
        terminal.finish(_watch(session, watch, options.read, as_json, browser and sys.stderr.isatty()))


def kit(folder: Folder, force: Force = False) -> None:
    """STEP files and a drawing of the shim and the plate, for a bench with adapters."""
    from wgdesign._commands.saving import KIT_FOLDER

    standards = wgdesign.kit(folder, force=force)
    low_ghz, high_ghz = standards.usable_ghz
    terminal.warn(standards.warnings)
    terminal.say(f"The shim is {standards.shim_mm:g} mm thick, and serves from {low_ghz:.4g} to {high_ghz:.4g} GHz.")
    terminal.say(f"Give the shop {terminal.folder_of(folder) / KIT_FOLDER}, for one shim and two plates.")


COMMANDS = (tune, kit)
