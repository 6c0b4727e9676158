"""Any supported file as one checked sweep. Files are only ever read as text, and never renormalised."""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, Union

import numpy as np

from wgdesign._common.arguments import as_integer, as_path, loaded, plain
from wgdesign._common.files import PathLike, read_text, writable
from wgdesign._common.messages import InputError, naming
from wgdesign._common.sparameters import THROUGH
from wgdesign._common.units import Medium
from wgdesign.measurement._sweeps.checking import checked_sweep
from wgdesign.measurement._sweeps.formats.citi import parse_citi
from wgdesign.measurement._sweeps.formats.mdif import is_mdif, parse_mdif
from wgdesign.measurement._sweeps.formats.table import parse_table
from wgdesign.measurement._sweeps.formats.touchstone import option_line, parse_touchstone
from wgdesign.measurement._sweeps.formats.traces import FORMS, GHZ_PER_UNIT, Parsed, Stated, traces_of
from wgdesign.measurement._sweeps.joining import Piece, joined, joined_reflect
from wgdesign.measurement._sweeps.standards import Standards
from wgdesign.measurement._sweeps.sweep import BY_STANDARDS, Measurement
from wgdesign.solver._loss import DRAWN_AT_C

if TYPE_CHECKING:
    from skrf import Network

_NOTE = re.compile(r"(?m)^[! ]*Note: (.*)$")  # scikit-rf drops the mark from a comment
_CONDITION = re.compile(r"\bin (air|vacuum) at (-?\d{1,3}(?:\.\d+)?) C\b(?: and (\d{1,3}(?:\.\d+)?) kPa)?")
_FIRST_RELEASE = re.compile(r"simulated with [^,]* walls, at the flange faces")  # which solved everything in vacuum

Sweep: TypeAlias = Union[Measurement, "Network", PathLike]
Reflect: TypeAlias = Union[
    Measurement, "Network", PathLike, Sequence[Sweep]
]  # both plates in one sweep, or port 1's and then port 2's

LIMIT_MB = 100
_HEAD_CHARACTERS = 200_000  # a format shows itself within these, even after a long preamble


def with_noted_condition(data: Measurement, comments: str) -> Measurement:
    """A sweep with the condition that its last note gives. The first may be the user's name for the design."""
    notes = _NOTE.findall(comments)
    data = replace(data, by_standards=any(note.startswith(BY_STANDARDS) for note in notes))
    last_note = "".join(notes[-1:])
    condition = _CONDITION.search(last_note)
    if condition:
        pressure_kpa = float(condition[3]) if condition[3] else None
        return replace(data, medium=Medium(condition[1]), temperature_c=float(condition[2]), pressure_kpa=pressure_kpa)
    if _FIRST_RELEASE.match(last_note):
        return replace(data, medium=Medium.VACUUM, temperature_c=DRAWN_AT_C)
    return data


def _parse(text: str, suffix: str, stated: Stated) -> Parsed:
    if not text or text.isspace():
        raise InputError("the file is empty")
    head = text[:_HEAD_CHARACTERS].split("\n")
    if any(line.strip().upper().startswith("CITIFILE") for line in head):
        return parse_citi(text)
    if is_mdif(head):
        return parse_mdif(text, stated)
    # A bare '#' is an option line in a Touchstone file, but does not show a file to be one.
    has_option_line = any(len(line.strip()) > len("# ") and option_line(line) for line in head)
    if has_option_line or re.fullmatch(r"\.([syz]\d+p|ts)", suffix.lower()):
        return parse_touchstone(text, suffix, stated)
    return parse_table(text, stated)


def _stated(unit: str | None, data_format: str | None) -> Stated:
    stated = Stated(unit=str(unit).lower() if unit else None, form=str(data_format).lower() if data_format else None)
    if stated.unit not in (None, *GHZ_PER_UNIT) or stated.form not in (None, *FORMS):
        raise InputError("the unit must be Hz, kHz, MHz or GHz, and the format RI, MA or DB")
    return stated


def _port_numbers(ports: object) -> list[int] | None:
    match plain(ports):
        case None:
            return None
        case list([_, _] | [_, _, _] as numbers):
            return [as_integer("ports", number) for number in numbers]
    raise InputError("ports: must be two port numbers, such as (1, 2), or a diplexer's three")


class FileOptions(NamedTuple):
    """What the user says of files that do not say it themselves. A file of up to `most_ports` is taken whole."""

    ports: tuple[int, ...] | None = None
    unit: str | None = None
    data_format: str | None = None
    most_ports: int = 2

    def read(self, path: PathLike, *, is_piece: bool = False) -> Measurement:
        path = as_path(path)
        stated = _stated(self.unit, self.data_format)
        ports = _port_numbers(self.ports)
        text = read_text(path, LIMIT_MB)
        head = text[:_HEAD_CHARACTERS]
        with naming(path):
            parsed = _parse(text, path.suffix, stated)
            del text  # the largest thing in memory
            data = checked_sweep(parsed, ports, writable(path.name), is_piece=is_piece, most_ports=self.most_ports)
            return with_noted_condition(data, head)


_AS_THEY_SAY = FileOptions()


def read_measurement(
    path: PathLike,
    *,
    ports: tuple[int, ...] | None = None,
    unit: str | None = None,
    data_format: str | None = None,
    thru: Sweep | None = None,
    reflect: Reflect | None = None,
    line: Sweep | None = None,
) -> Measurement:
    """Read a sweep: Touchstone, CITI, MDIF, or a table with headings (docs/measurements.md).

    Args:
        path: A text file of at most 100 MB.
        ports: Which two ports of a larger file, counting from 1; or a diplexer's three, the common port first.
        unit: "Hz", "kHz", "MHz" or "GHz", for a file that does not say.
        data_format: "RI", "MA" or "DB", for a file that does not say.
        thru, reflect, line: Three sweeps through the same adapters, which move the planes to the flanges: flange to
            flange, with a flat plate on each flange, and with a shim between. Files are read as `path` is. `reflect`
            may also be a pair of sweeps, of port 1's plate and then port 2's.

    Raises:
        InputError: A file cannot be read without guessing, or the standards cannot be used. The message names the
            file, the line and the cause.

    Example:
        >>> import wgdesign
        >>> sweep = wgdesign.read_measurement("examples/dual_band_simulated.s2p")
        >>> sweep.s.shape, sweep.has_phase
        ((401, 2, 2), True)
    """
    options = FileOptions(ports, unit, data_format)
    return corrected(options.read(path), as_standards(thru, reflect, line, options))


def _from_network(network: Network, is_piece: bool, most_ports: int) -> Measurement:
    name = str(network.name or "network")
    port_count = network.nports if len(network.f) else 0
    if not (1 if is_piece else 2) <= port_count <= most_ports:
        raise InputError(f"{name}: has {port_count} ports; pass a two-port, such as network.subnetwork([0, 1])")
    references_ohm = tuple(np.abs(network.z0).mean(axis=0).round(6).tolist())
    parsed = Parsed(traces_of(network.f / 1e9, network.s), (), references_ohm)
    with naming(name):
        data = checked_sweep(parsed, None, name, is_piece=is_piece, most_ports=most_ports)
        return with_noted_condition(data, network.comments or "")


def _checked(given: Measurement, is_piece: bool, most_ports: int) -> Measurement:
    """A Measurement that a script made itself may hold lists, or anything."""
    try:
        f_ghz = np.asarray(given.f_ghz, float)
        s = np.asarray(given.s, complex)
        measured = np.asarray(given.measured, bool)
    except (TypeError, ValueError):
        raise InputError(f"{given.name}: f_ghz, s and measured must be arrays of numbers") from None
    is_square = measured.shape in ((2, 2), (most_ports, most_ports))
    if f_ghz.ndim != 1 or not is_square or s.shape != (len(f_ghz), *measured.shape) or len(f_ghz) == 0:
        raise InputError(
            f"{given.name}: s must be (frequency, 2, 2) and measured (2, 2); only a diplexer's have three ports"
        )
    transmissions = measured[~np.eye(len(measured), dtype=bool)]
    if not (np.isfinite(s).all() and np.isfinite(f_ghz).all() and (is_piece or transmissions.any())):
        raise InputError(f"{given.name}: needs a measured transmission, and finite values throughout")
    f_ghz, order = np.unique(f_ghz, return_index=True)
    return replace(given, f_ghz=f_ghz, s=s[order] * measured, measured=measured)


def as_measurement(
    given: Sweep, options: FileOptions = _AS_THEY_SAY, name: str = "measurement", is_piece: bool = False
) -> Measurement:
    """A checked sweep from whatever a user gave, for the argument of that `name`. A piece needs no transmission."""
    skrf = sys.modules.get("skrf")  # slow to load, and there can be no Network until it has been
    if skrf and isinstance(given, skrf.Network):
        return _from_network(given, is_piece, options.most_ports)
    data = loaded(name, given, Measurement, partial(options.read, is_piece=is_piece))
    return _checked(data, is_piece, options.most_ports)


def _as_reflect(given: Reflect, options: FileOptions) -> Measurement:
    sweeps = given if isinstance(given, list | tuple) else [given]
    if not 1 <= len(sweeps) <= len(THROUGH):
        raise InputError("reflect: give one sweep of both plates, or two: port 1's, and then port 2's")
    if len(sweeps) == 1:
        return as_measurement(sweeps[0], options, "reflect", is_piece=True)
    each = options._replace(ports=None)  # a plate's file may have only one
    return joined_reflect(*(as_measurement(sweep, each, "reflect", is_piece=True) for sweep in sweeps))


def as_standards(
    thru: Sweep | None, reflect: Reflect | None, line: Sweep | None, options: FileOptions = _AS_THEY_SAY
) -> Standards | None:
    given = {"thru": thru, "reflect": reflect, "line": line}
    missing = [name for name, sweep in given.items() if sweep is None]
    if len(missing) == len(given):
        return None
    if thru is None or reflect is None or line is None:
        raise InputError(f"{' and '.join(missing)}: missing; give all three of thru, reflect and line, or none")
    return Standards(
        as_measurement(thru, options, "thru"), _as_reflect(reflect, options), as_measurement(line, options, "line")
    )


def corrected(data: Measurement, standards: Standards | None) -> Measurement:
    return standards.at_flanges(data) if standards else data


def _as_piece(given: Sweep | tuple[Sweep, Sequence[int]], options: FileOptions) -> Piece:
    sweep, ports = given if isinstance(given, tuple | list) and len(given) == 2 else (given, None)
    if not (ports is None or (isinstance(plain(ports), list) and len(ports))):
        raise InputError("sweeps: the ports after a sweep must be a list of numbers, such as (1, 3)")
    numbers = None if ports is None else tuple(as_integer("ports", port) for port in ports)
    return Piece(as_measurement(sweep, options, "sweeps", is_piece=True), numbers)


def join(
    *sweeps: Sweep | tuple[Sweep, Sequence[int]],
    unit: str | None = None,
    data_format: str | None = None,
    thru: Sweep | None = None,
    reflect: Reflect | None = None,
    line: Sweep | None = None,
) -> Measurement:
    """Join sweeps of one part: traces in separate files, the part turned round, or a diplexer swept in pairs.

    Args:
        sweeps: Each is a Measurement, a scikit-rf Network or a file. With a list of numbers, as in `(sweep, [1, 3])`,
            those are the part's ports that its own were. They must all have the same frequencies.
        unit, data_format, thru, reflect, line: As for `read_measurement`. The standards correct each two-port sweep.

    Raises:
        InputError: A file cannot be read, or two of them plainly disagree on the same parameter.

    Example:
        >>> import wgdesign
        >>> sweep = wgdesign.read_measurement("examples/dual_band_simulated.s2p")
        >>> wgdesign.join(sweep, (sweep.network.flipped(), [2, 1])).s.shape
        (401, 2, 2)
    """
    if not sweeps:
        raise InputError("sweeps: give at least one")
    options = FileOptions(None, unit, data_format, most_ports=3)
    return joined([_as_piece(sweep, options) for sweep in sweeps], as_standards(thru, reflect, line, options))
