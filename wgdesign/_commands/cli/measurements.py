"""The commands that read measurements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import wgdesign
from wgdesign._commands.cli import terminal
from wgdesign._commands.cli.terminal import AsJson, Folder, Force
from wgdesign._common.files import write_text
from wgdesign._common.messages import InputError

if TYPE_CHECKING:
    from wgdesign._report.units import TestedUnit

USUAL_TIMEOUT_S = 10.0

File = Annotated[Path, typer.Argument(metavar="FILE", help="Touchstone, CITI, or a table with headings.")]
Ports = Annotated[tuple[int, int] | None, typer.Option(metavar="FROM TO", help="Which two ports of a larger file.")]
Unit = Annotated[str | None, typer.Option(help="Hz, kHz, MHz or GHz, for a file that does not say.")]
Format = Annotated[str | None, typer.Option("--format", help="RI, MA or DB, for a file that does not say.")]
Thru = Annotated[Path | None, typer.Option(metavar="FILE", help="A sweep of the two adapters, flange to flange.")]
Reflect = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="The same, with a flat plate on each flange; or twice, for port 1 and port 2."),
]
Line = Annotated[Path | None, typer.Option(metavar="FILE", help="The same, with a shim between the flanges.")]
MeasuredIn = Annotated[
    str | None, typer.Option(metavar="air|vacuum", help="What filled the part; air, unless the file says.")
]
MeasuredAt = Annotated[
    float | None, typer.Option(metavar="T", help="The part's temperature in C; 20, unless the file says.")
]
Channel = Annotated[
    int | None, typer.Option(metavar="K", help="Which channel of a diplexer a two-port sweep is of: 1 or 2.")
]
ThreePorts = Annotated[
    tuple[int, int, int] | None,
    typer.Option(metavar="COMMON FIRST SECOND", help="Which ports of a larger file are a diplexer's three."),
]
Join = Annotated[
    bool, typer.Option("--join", help="The files are of one part. FILE@1,3 says which of its ports a file's own were.")
]
Vna = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Sweep with the analyser at this host or VISA address.")
]
Timeout = Annotated[float, typer.Option(help="How long to wait for the analyser, beyond its sweep time.")]


def chosen_ports(ports: tuple[int, int] | None, three_ports: tuple[int, int, int] | None) -> tuple[int, ...] | None:
    if ports and three_ports:
        raise InputError("give --ports or --three-ports, but not both")
    return ports or three_ports


def convert(
    file: File,
    out: Annotated[Path, typer.Argument(metavar="OUT.s2p")],
    ports: Ports = None,
    unit: Unit = None,
    data_format: Format = None,
    thru: Thru = None,
    reflect: Reflect = None,
    line: Line = None,
    force: Force = False,
) -> None:
    """Any measurement file to clean Touchstone 1."""
    from wgdesign.measurement._sweeps.sweep import measurement_text

    measurement = wgdesign.read_measurement(
        file, ports=ports, unit=unit, data_format=data_format, thru=thru, reflect=reflect, line=line
    )
    text = measurement_text(measurement)
    if not force and out.is_file() and out.read_bytes() not in (b"", text.encode()):
        raise InputError(f"{out}: already exists; choose another name, or replace it with --force")
    write_text(out, text)
    terminal.warn(measurement.warnings)
    terminal.say(
        f"Wrote {out}: {len(measurement.f_ghz)} points from {measurement.f_ghz[0]:g} to {measurement.f_ghz[-1]:g} GHz"
    )


def _record(tested: TestedUnit, record_path: Path) -> dict[str, Any]:
    result = tested.result
    return {
        "file": result.measurement.name,
        "passed": result.passed,
        "reasons": result.reasons,
        "limits": [asdict(limit) for limit in result.limits],
        "bands": [asdict(band) for band in result.bands],
        "stopbands": [asdict(band) for band in result.stopbands],
        **asdict(result.diagnosis),
        "warnings": result.warnings,
        "bench": asdict(result.bench) if result.bench else None,
        "serial": tested.serial,
        "sha256": tested.checksums,
        "record": str(record_path),
    }


def _print_unit(result: wgdesign.Comparison, as_json: bool) -> None:
    from wgdesign._report.measurement_tables import comparison_line, comparison_remarks, comparison_tables

    remarks = [f"{result.measurement.name}: {remark}" for remark in comparison_remarks(result)]
    if not as_json:
        if result.diagnosis.port_mismatch_suspected:
            terminal.say(f"{remarks.pop(0)}.")
        terminal.print_tables(comparison_tables(result))
        terminal.say(comparison_line(result))
    terminal.warn(remarks)


def _print_batch(design: wgdesign.Design, units: Sequence[TestedUnit], as_json: bool) -> None:
    from wgdesign._report.units import batch_line, batch_remarks, batch_tables

    if not as_json:
        terminal.print_tables(batch_tables(design, units))
        terminal.say(batch_line(units))
    terminal.warn(batch_remarks(units))


def compare(
    folder: Folder,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="A sweep of one unit, or of each in a batch.")
    ] = None,
    join: Join = False,
    vna: Vna = None,
    timeout_s: Timeout = USUAL_TIMEOUT_S,
    serial: Annotated[
        list[str] | None, typer.Option(help="Once for each unit, for its record; the default is its file's name.")
    ] = None,
    ports: Ports = None,
    unit: Unit = None,
    data_format: Format = None,
    thru: Thru = None,
    reflect: Reflect = None,
    line: Line = None,
    measured_in: MeasuredIn = None,
    measured_at_c: MeasuredAt = None,
    channel: Channel = None,
    three_ports: ThreePorts = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """A measurement against its design: what is wrong with the part, in MHz and mm."""
    from wgdesign._commands import units
    from wgdesign._commands.folder import require_writable
    from wgdesign._commands.stale_pages import COMPARISON_PAGE
    from wgdesign.measurement._diagnosis.batch import mean_errors

    if bool(files) == bool(vna):
        raise InputError("name the sweeps' files, or give --vna ADDRESS, but not both")
    design = wgdesign.load_design(folder)
    folder = terminal.folder_of(folder)
    own_ports = chosen_ports(ports, three_ports)
    setup = units.Setup.of(design, None if vna else own_ports, unit, data_format, (thru, reflect, line), channel)
    named = [units.NamedFile.of(file) for file in files or ()]
    files_by_unit = [named] if join or vna else [[file] for file in named]
    given_serials = units.checked_serials(serial or (), len(files_by_unit))
    require_writable(folder, units.comparison_files(len(files_by_unit)), force)
    if vna:
        from wgdesign._commands.live import analyser_at, steady_sweep

        with analyser_at(vna, own_ports, timeout_s, setup) as analyser:
            files_by_unit = [[steady_sweep(analyser, folder)]]
    measurements = [setup.read(*own_files) for own_files in files_by_unit]
    with terminal.showing_progress() as progress:
        results = [
            wgdesign.compare(design, data, progress=progress, measured_in=measured_in, measured_at_c=measured_at_c)
            for data in measurements
        ]
    standards = list(filter(None, (thru, *(reflect or ()), line)))
    by_unit = zip(given_serials or units.serials_of(files_by_unit), results, files_by_unit, strict=True)
    tested = [units.unit_of(*own, standards) for own in by_unit]
    records = units.save_comparison(design, tested, folder, force)
    if len(tested) > 1:
        _print_batch(design, tested, as_json)
    else:
        _print_unit(results[0], as_json)
    if as_json:
        of_files = [_record(own, path) for own, path in zip(tested, records, strict=True)]
        of_batch = [error._asdict() for error in mean_errors(design, results)]
        terminal.print_json(of_files[-1] | {"files": of_files, "mean_errors": of_batch})
    else:
        terminal.say(
            f"The test records are in {records[0].parent}" if len(records) > 1 else f"Its record is {records[0]}"
        )
        terminal.say(f"Open {folder / COMPARISON_PAGE}")
    terminal.finish(all(result.passed for result in results))


def extract(
    file: File,
    order: Annotated[int, typer.Option(help="The number of resonators.")],
    centre_ghz: Annotated[float, typer.Option(help="The geometric centre of the passband.")],
    bandwidth_ghz: Annotated[float, typer.Option(help="The equal-ripple bandwidth.")],
    zeros: Annotated[int, typer.Option(help="The number of finite transmission zeros.")] = 0,
    target_return_loss_db: Annotated[float, typer.Option(help="Of the response that offsets are taken from.")] = 20,
    target_zero_ghz: Annotated[
        list[float] | None, typer.Option(help="Once per zero; the default leaves the least to correct.")
    ] = None,
    ports: Ports = None,
    unit: Unit = None,
    data_format: Format = None,
    thru: Thru = None,
    reflect: Reflect = None,
    line: Line = None,
    as_json: AsJson = False,
) -> None:
    """The folded coupling matrix and unloaded Q of any single-band filter."""
    from wgdesign._report.measurement_tables import extraction_tables

    measurement = wgdesign.read_measurement(
        file, ports=ports, unit=unit, data_format=data_format, thru=thru, reflect=reflect, line=line
    )
    result = wgdesign.extract(
        measurement,
        order=order,
        zeros=zeros,
        centre_ghz=centre_ghz,
        bandwidth_ghz=bandwidth_ghz,
        target_return_loss_db=target_return_loss_db,
        target_zeros_ghz=target_zero_ghz or None,
    )
    if as_json:
        terminal.print_json(asdict(result))
    else:
        terminal.print_tables(extraction_tables(result))
    terminal.warn(result.warnings)
    terminal.finish(result.fits)


def line(
    file: File,
    a_mm: Annotated[float, typer.Option(min=0.1, help="The guide's broad wall; the default is WR-90.")] = 22.86,
    medium: Annotated[str, typer.Option(help="air or vacuum.")] = "air",
    ports: Ports = None,
    unit: Unit = None,
    data_format: Format = None,
    as_json: AsJson = False,
) -> None:
    """The length of a plain section of guide, from its measured phase."""
    measurement = wgdesign.read_measurement(file, ports=ports, unit=unit, data_format=data_format)
    length_mm = wgdesign.line_length_mm(measurement, a_mm=a_mm, medium=medium)
    terminal.warn(measurement.warnings)
    if as_json:
        terminal.print_json({"length_mm": length_mm})
    else:
        terminal.say(f"{length_mm:.2f} mm")


COMMANDS = (convert, compare, extract, line)
