"""The commands for the bench."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import wgdesign
from wgdesign._commands.cli import measurements, terminal
from wgdesign._commands.cli.terminal import AsJson, Folder, Force
from wgdesign._common.messages import InputError

if TYPE_CHECKING:
    from wgdesign._commands.bench_session import TuningSession
    from wgdesign.measurement._tuning.following import TurnsLeft

_MOVING = "The sweep is changing. The verdict follows once the screws are left alone."


def _print(session: TuningSession, result: wgdesign.Tuning) -> None:
    from wgdesign._design.result.design import part_of
    from wgdesign._report.bench import tuning_headline, tuning_remarks, tuning_tables

    remarks = tuning_remarks(result, bool(part_of(session.setup.design).plan.symmetry))
    if result.port_mismatch_suspected:
        terminal.say(f"{result.measurement.name}: {remarks.pop(0)}.")
    terminal.print_tables(tuning_tables(result))
    terminal.warn(remarks)
    terminal.say(f"{result.measurement.name}: {tuning_headline(result)}")


def _advice_on_files(session: TuningSession, path: Path) -> Iterator[wgdesign.Tuning | InputError]:
    from wgdesign._commands.stale_pages import BATCH_TABLE
    from wgdesign._commands.watching import sweeps
    from wgdesign._spec.derived import single_mode_bands
    from wgdesign.export._tables import TouchstoneNames

    setup = session.setup
    _, judged_top_ghz = single_mode_bands(setup.design.spec).judged_ghz
    names = TouchstoneNames.of(setup.design.spec)
    ignored = [*names.ideals, names.predicted, names.lossless, "dimensions.csv", BATCH_TABLE]
    if setup.standards:  # they may well have been saved into the same folder
        ignored += [name for standard in setup.standards.sweeps for name in standard.name.split(" + ")]
    for sweep in sweeps(path, setup.options.read, judged_top_ghz * (1 - 1e-6), ignored):  # as a file rounds it
        try:
            yield sweep if isinstance(sweep, InputError) else session.advise(setup.at_flanges(sweep))
        except InputError as error:
            yield error


def _watch(
    session: TuningSession,
    events: Iterator[wgdesign.Tuning | TurnsLeft | InputError | None],
    source: str,
    as_json: bool,
    browser: bool,
) -> bool:
    """Shows each new sweep until Ctrl-C. Gives whether the last one met the spec."""
    import webbrowser

    from wgdesign._commands.bench_session import tuning_record

    waiting = f"Waiting for a sweep at {source}"
    page = session.show(None, live=True, waiting=waiting)
    print(f"{waiting}; Ctrl-C stops. The page is {page}", file=sys.stderr, flush=True)
    if page and browser and sys.stderr.isatty():
        webbrowser.open(page.resolve().as_uri())
    result = None
    last_fault = ""
    try:
        for event in events:
            result = event if isinstance(event, wgdesign.Tuning) else None  # older advice must not stay up
            if isinstance(event, InputError):
                session.show(None, live=True, waiting=f"Waiting. {event}")
                if str(event) != last_fault or not session.is_live:  # an analyser is tried again every second
                    terminal.warn([str(event)])
                last_fault = str(event)
                continue
            session.show(event, live=True, waiting=_MOVING)
            if result:
                last_fault = ""
            if result and as_json:
                terminal.say(json.dumps(tuning_record(result)))
            elif result:
                _print(session, result)
    except KeyboardInterrupt:
        session.show(result, live=False, waiting="Stopped.")
    return result is not None and result.done


def _advise_once(session: TuningSession, result: wgdesign.Tuning, as_json: bool) -> bool:
    from wgdesign._commands.bench_session import tuning_record

    page = session.show(result, live=False)
    if as_json:
        terminal.print_json(tuning_record(result))
    else:
        _print(session, result)
        if page:
            terminal.say(f"Open {page}")
    return result.done


def tune(
    folder: Folder,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="A sweep of the part with phase, or some to join.")
    ] = None,
    join: measurements.Join = False,
    watch: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Advise afresh whenever a sweep is saved to this file or folder."),
    ] = None,
    vna: measurements.Vna = None,
    once: Annotated[bool, typer.Option("--once", help="With --vna, advise on one sweep and stop.")] = False,
    timeout_s: measurements.Timeout = measurements.USUAL_TIMEOUT_S,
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
    from wgdesign._commands import live
    from wgdesign._commands.bench_session import TuningSession
    from wgdesign._commands.units import NamedFile, Setup
    from wgdesign.measurement._diagnosis.bench_condition import StatedCondition

    if sum(map(bool, (files, watch, vna))) != 1:
        raise InputError("name one sweep, or give --watch PATH or --vna ADDRESS, but only one of these")
    if len(files or ()) > 1 and not join:
        raise InputError("name one sweep; or give --join, if the files are all of one part with its screws untouched")
    if (join and not files) or (once and not vna):
        raise InputError("--join goes with the names of files, and --once with --vna")
    if watch and not (watch.exists() or watch.parent.is_dir()):
        raise InputError(f"{watch}: there is no such folder for the analyser to save into")
    condition = StatedCondition.of(measured_in, measured_at_c)
    design = wgdesign.load_design(folder)
    own_ports = measurements.chosen_ports(ports, three_ports)
    setup = Setup.of(design, None if vna else own_ports, unit, data_format, (thru, reflect, line), channel)
    session = TuningSession(setup, terminal.folder_of(folder), backwards, force, condition, bool(vna) and not once)
    if files:
        is_done = _advise_once(session, session.advise(setup.read(*map(NamedFile.of, files))), as_json)
    elif watch:
        is_done = _watch(session, _advice_on_files(session, watch), str(watch), as_json, browser)
    elif vna:
        with live.analyser_at(vna, own_ports, timeout_s, setup) as analyser:
            if once:
                advice = session.advise(setup.read(live.steady_sweep(analyser, session.folder)))
                is_done = _advise_once(session, live.with_span_remark(advice), as_json)
            else:
                is_done = _watch(session, live.live_advice(session, analyser), vna, as_json, browser)
    terminal.finish(is_done)


def kit(folder: Folder, force: Force = False) -> None:
    """STEP files and a drawing of the shim and the plate, for a bench with adapters."""
    from wgdesign._commands.kit import KIT_FOLDER

    standards = wgdesign.kit(folder, force=force)
    low_ghz, high_ghz = standards.usable_ghz
    terminal.warn(standards.warnings)
    terminal.say(f"The shim is {standards.shim_mm:g} mm thick, and serves from {low_ghz:.4g} to {high_ghz:.4g} GHz.")
    terminal.say(f"Give the shop {terminal.folder_of(folder) / KIT_FOLDER}, for one shim and two plates.")


COMMANDS = (tune, kit)
