"""From the files that a user names to the units that they are sweeps of, and the results that `compare` leaves."""

import hashlib
import re
import time
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

from wgdesign._commands.folder import publishing
from wgdesign._commands.stale_pages import BATCH_TABLE, COMPARISON_PAGE
from wgdesign._common.arguments import as_channel
from wgdesign._common.files import writable, write_text
from wgdesign._common.messages import InputError
from wgdesign._common.text import one_line
from wgdesign._design.result.design import Design
from wgdesign._report.pages import comparison_page
from wgdesign._report.units import TestedUnit, batch_csv, record_page
from wgdesign.measurement._diagnosis.bench_condition import sweep_for
from wgdesign.measurement._diagnosis.comparison import Comparison
from wgdesign.measurement._sweeps.joining import Piece, joined
from wgdesign.measurement._sweeps.reader import FileOptions, as_standards
from wgdesign.measurement._sweeps.standards import Standards
from wgdesign.measurement._sweeps.sweep import Measurement

RECORDS_FOLDER = "records"
_WITH_PORTS = re.compile(r"(.+)@(\d{1,3}(?:,\d{1,3})*)")
_LONGEST_SERIAL = 100


class NamedFile(NamedTuple):
    """A file, and the part's ports that FILE@1,3 says its own were."""

    path: Path
    ports: tuple[int, ...] | None = None

    @classmethod
    def of(cls, typed: Path) -> "NamedFile":
        """A file that really has such a name is taken as it is."""
        with_ports = _WITH_PORTS.fullmatch(typed.name)
        if not with_ports or typed.exists():
            return cls(typed)
        return cls(typed.with_name(with_ports[1]), tuple(map(int, with_ports[2].split(","))))


class Setup(NamedTuple):
    """How the sweeps of a design were taken and saved."""

    design: Design
    options: FileOptions
    standards: Standards | None
    channel: int | None

    @classmethod
    def of(
        cls,
        design: Design,
        ports: tuple[int, ...] | None,
        unit: str | None,
        data_format: str | None,
        standards: tuple[Path | None, Sequence[Path] | None, Path | None],
        channel: int | None,
    ) -> "Setup":
        """From a command's options. `standards` are the thru, the reflect and the line."""
        options = FileOptions(ports, unit, data_format, most_ports=len(design.ports))
        return cls(design, options, as_standards(*standards, options), as_channel(channel, len(design.spec.channel)))

    def at_flanges(self, data: Measurement) -> Measurement:
        return sweep_for(self.design, data, self.standards, self.channel)

    def read(self, *files: NamedFile) -> Measurement:
        """The one sweep that some files make, at the flanges and on the design's own ports."""
        names_ports = any(file.ports for file in files)
        if len(files) == 1 and not names_ports:
            return self.at_flanges(self.options.read(files[0].path))
        pieces = [Piece(self.options.read(file.path, is_piece=True), file.ports) for file in files]
        port_count = len(self.design.ports) if names_ports and not self.channel else None
        return sweep_for(self.design, joined(pieces, self.standards, port_count), None, self.channel)


def checked_serials(given: Sequence[str], unit_count: int) -> list[str]:
    serials = [one_line(writable(serial)) for serial in given]
    if serials and len(serials) != unit_count:
        raise InputError(f"--serial: give it once for each of the {unit_count} units, and not {len(serials)} times")
    if not all(0 < len(serial) <= _LONGEST_SERIAL for serial in serials):
        raise InputError(f"--serial: each must have from 1 to {_LONGEST_SERIAL} characters")
    return serials


def serials_of(files_by_unit: Sequence[Sequence[NamedFile]]) -> list[str]:
    """The files' names, with their folders' where those alone differ."""
    firsts = [files[0].path for files in files_by_unit]
    stems = [" + ".join(file.path.stem for file in files) for files in files_by_unit]
    if len(set(stems)) < len(stems):
        stems = [f"{path.resolve().parent.name}/{path.name}" for path in firsts]
    return [one_line(writable(stem)) for stem in stems]


def unit_of(serial: str, result: Comparison, files: Sequence[NamedFile], standards: Sequence[Path]) -> TestedUnit:
    """The checksums are of the files' own bytes, as `sha256sum` or `Get-FileHash` gives them."""
    checksums = {}
    for path, ports in (*files, *map(NamedFile, standards)):
        name = writable(path.name) + (f"@{','.join(map(str, ports))}" if ports else "")
        while name in checksums:
            name += "'"
        checksums[name] = _sha256(path)
    saved_s = max((file.path.stat().st_mtime for file in files if file.path.exists()), default=time.time())
    return TestedUnit(serial, result, checksums, date.fromtimestamp(saved_s))


def _sha256(path: Path) -> str:
    if not path.is_file():
        return "none: it was not a file that can be read again"
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _save_record(design: Design, unit: TestedUnit, folder: Path) -> Path:
    """A record is named after what it says, so none ever replaces another. No manifest lists it, so none is removed."""
    page = record_page(design, unit)
    plain_serial = re.sub(r"[^\w-]+", "_", unit.serial)[:40]
    path = folder / RECORDS_FOLDER / f"{plain_serial}_{hashlib.sha256(page.encode()).hexdigest()[:8]}.html"
    if not path.exists():
        write_text(path, page)
    return path


def comparison_files(unit_count: int) -> list[str]:
    return [COMPARISON_PAGE, BATCH_TABLE] if unit_count > 1 else [COMPARISON_PAGE]


def save_comparison(design: Design, units: Sequence[TestedUnit], folder: Path, force: bool) -> list[Path]:
    """Writes the page, a batch's table, and each unit's record. Gives the records' paths."""
    with publishing(folder, force=force) as stage:
        (stage / COMPARISON_PAGE).write_text(comparison_page(design, units), encoding="utf-8")
        if len(units) > 1:
            (stage / BATCH_TABLE).write_text(batch_csv(design, units), encoding="utf-8")
        return [_save_record(design, unit, folder) for unit in units]
