"""Any supported file as one checked two-port. Files are only ever read as text, and never renormalised."""

from __future__ import annotations

import re
import sys
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from wgdesign._common.arguments import as_integer, as_path, loaded, plain
from wgdesign._common.errors import InputError, naming
from wgdesign._common.files import PathLike, read_text
from wgdesign._common.network import as_network, touchstone_text
from wgdesign._common.units import Array
from wgdesign._measurement.formats.citi import parse_citi
from wgdesign._measurement.formats.mdif import is_mdif, parse_mdif
from wgdesign._measurement.formats.table import parse_table
from wgdesign._measurement.formats.touchstone import option_line, parse_touchstone
from wgdesign._measurement.formats.traces import FORMS, GHZ_PER_UNIT, Parsed, Stated, Trace

if TYPE_CHECKING:
    from skrf import Network

LIMIT_MB = 100
_UNCALIBRATED = 1.1
_REPEATABLE = 0.1


@dataclass(frozen=True, eq=False)
class Measurement:
    """A two-port sweep, as it was saved: never renormalised.

    Attributes:
        name: What to call it in messages.
        f_ghz: Its frequencies, rising.
        s: (frequency, 2, 2), and zero where `measured` is false. Without phase it holds magnitudes.
        measured: (2, 2): which parameters are data.
        has_phase: Whether `s` is complex.
        warnings: What the user should know of the file.
        reference_ohm: The reference impedance that the file states; port 1's, if the ports differ.
        port_2_reference_ohm: Port 2's, if it differs.
    """

    name: str
    f_ghz: Array
    s: Array
    measured: Array
    has_phase: bool
    warnings: tuple[str, ...] = ()
    reference_ohm: float = 50.0
    port_2_reference_ohm: float | None = None

    @property
    def network(self) -> Network:
        """The same as a scikit-rf Network."""
        network = as_network(self.f_ghz, self.s, self.name)
        references_ohm = [self.reference_ohm, self.port_2_reference_ohm or self.reference_ohm]
        network.z0 = np.tile(references_ohm, (len(self.f_ghz), 1))
        return network


def measurement_text(measurement: Measurement) -> str:
    """Clean Touchstone 1; version 1.1 if the ports' references differ."""
    notes = ["not renormalised"]
    if not measurement.has_phase:
        notes.append("magnitudes only: the phases are not data")
    notes += [
        f"S{i + 1}{j + 1} was not measured: its zeros are not data" for i, j in np.argwhere(~measurement.measured)
    ]
    references_ohm = [ohm for ohm in (measurement.reference_ohm, measurement.port_2_reference_ohm) if ohm]
    return touchstone_text(measurement.f_ghz, measurement.s, notes, references_ohm)


def _parse(text: str, suffix: str, stated: Stated) -> Parsed:
    if not text or text.isspace():
        raise InputError("the file is empty")
    head = text[:200_000].split("\n")
    if any(line.strip().upper().startswith("CITIFILE") for line in head):
        return parse_citi(text)
    if is_mdif(head):
        return parse_mdif(text, stated)
    marked = any(len(line.strip()) > 2 and option_line(line) for line in head)
    if marked or re.fullmatch(r"\.([syz]\d+p|ts)", suffix.lower()):
        return parse_touchstone(text, suffix, stated)
    return parse_table(text, stated)


def _in_order(name: str, trace: Trace) -> Trace:
    """Sorted, with each frequency once, as overlapping segments need."""
    if not (np.isfinite(trace.values).all() and np.abs(trace.values).max() < 1e6):
        raise InputError(f"{name} has values too large to be S-parameters; check that its format is stated rightly")
    if not 0 <= trace.f_ghz.min() <= trace.f_ghz.max() <= 5000:
        raise InputError(f"frequencies run from {trace.f_ghz.min():g} to {trace.f_ghz.max():g} GHz; check their unit")
    if (np.diff(trace.f_ghz) > 1e-12).all():
        return Trace(trace.f_ghz.round(12), trace.values)
    f_ghz, first, group = np.unique(trace.f_ghz.round(12), return_index=True, return_inverse=True)
    if (gaps := np.abs(trace.values - trace.values[first][group])).max() > _REPEATABLE:
        raise InputError(
            f"{name} has two different values at {trace.f_ghz[gaps.argmax()]:g} GHz; keep one sweep in each file, and "
            "enough digits in the frequencies"
        )
    return Trace(f_ghz, trace.values[first])


def _two_port(parsed: Parsed, ports: tuple[int, int] | None, name: str) -> Measurement:
    present = sorted({port for pair in parsed.traces for port in pair})
    if len(present) < 2:
        raise InputError("this is one-port data, with no transmission; save the sweep as a two-port")
    if ports is None and len(present) > 2:
        raise InputError(f"the file has {len(present)} ports; choose two with --ports, such as --ports 1 2")
    first, second = ports or present
    if first == second or not {first, second} <= set(present):
        raise InputError(f"ports {first} and {second} were asked for, but the file has {', '.join(map(str, present))}")
    pairs = {(i, j): (to, source) for i, to in enumerate((first, second)) for j, source in enumerate((first, second))}
    chosen = {at: parsed.traces[pair] for at, pair in pairs.items() if pair in parsed.traces}
    for port in (0, 1):
        if all(at not in chosen or np.abs(chosen[at].values).max() < 1e-9 for at in ((0, port), (1, port))):
            chosen = {at: trace for at, trace in chosen.items() if at[1] != port}
    if not any(at in chosen and chosen[at].values.any() for at in ((1, 0), (0, 1))):
        raise InputError(f"there is no transmission between ports {first} and {second}: this is one-port data")
    traces = {at: _in_order("S{}{}".format(*pairs[at]), trace) for at, trace in chosen.items()}
    f_ghz = next(iter(traces.values())).f_ghz
    s, measured = np.zeros((len(f_ghz), 2, 2), complex), np.zeros((2, 2), bool)
    for (i, j), trace in traces.items():
        if trace.f_ghz.shape != f_ghz.shape or not np.allclose(trace.f_ghz, f_ghz, rtol=1e-9):
            raise InputError("the traces are not all at the same frequencies; the file may be cut short (truncated)")
        s[:, i, j], measured[i, j] = trace.values, True
    has_phase = all(np.iscomplexobj(trace.values) for trace in traces.values()) and bool(
        s.imag.any() or (s.real < 0).any()
    )
    warnings = list(parsed.warnings)
    if any((np.diff(trace.f_ghz) <= 0).any() for trace in chosen.values()):
        warnings.append("the frequencies step back or repeat; they were sorted, and each kept once")
    if not has_phase:
        warnings.append("the file has magnitudes only: the phase is missing")
    if not measured.all():
        warnings.append(f"not measured: {', '.join(f'S{i + 1}{j + 1}' for i, j in np.argwhere(~measured))}")
    if (peak := np.abs(s).max()) > _UNCALIBRATED:
        warnings.append(f"|S| reaches {peak:.3g}, which no passive part can: the data looks uncalibrated")
    s = s if has_phase else np.abs(s) + 0j
    stated = parsed.references_ohm
    first_ohm, second_ohm = (stated[min(port, len(stated)) - 1] for port in (first, second))
    if first_ohm != second_ohm:
        warnings.append(
            f"the ports' references differ, {first_ohm:g} and {second_ohm:g} ohm; they were kept as they are"
        )
    other_ohm = None if first_ohm == second_ohm else second_ohm
    return Measurement(name, f_ghz, s, measured, has_phase, tuple(warnings), first_ohm, other_ohm)


def read_measurement(
    path: PathLike, *, ports: tuple[int, int] | None = None, unit: str | None = None, data_format: str | None = None
) -> Measurement:
    """Read a sweep: Touchstone, CITI, MDIF, or a table with headings (docs/measurements.md).

    Args:
        path: A text file of at most 100 MB.
        ports: Which two ports of a larger file, counting from 1.
        unit: "Hz", "kHz", "MHz" or "GHz", for a file that does not say.
        data_format: "RI", "MA" or "DB", for a file that does not say.

    Raises:
        InputError: The file cannot be read without guessing. The message names the line and the cause.
    """
    path, stated = as_path(path), Stated(*(str(word).lower() if word else None for word in (unit, data_format)))
    if stated.unit not in (None, *GHZ_PER_UNIT) or stated.form not in (None, *FORMS):
        raise InputError("the unit must be Hz, kHz, MHz or GHz, and the format RI, MA or DB")
    if ports is not None:
        if not isinstance(pair := plain(ports), list) or len(pair) != 2:
            raise InputError("ports: must be two port numbers, such as (1, 2)")
        ports = as_integer("ports", pair[0]), as_integer("ports", pair[1])
    text = read_text(path, LIMIT_MB)
    with naming(path):
        parsed = _parse(text, path.suffix, stated)
        del text
        return _two_port(parsed, ports, path.name.encode(errors="replace").decode())


def _from_network(network: Network) -> Measurement:
    name, count = str(network.name or "network"), network.nports if len(network.f) else 0
    if count != 2:
        raise InputError(f"{name}: has {count} ports; pass a two-port, such as network.subnetwork([0, 1])")
    traces = {(i + 1, j + 1): Trace(network.f / 1e9, network.s[:, i, j]) for i in range(2) for j in range(2)}
    with naming(name):
        return _two_port(Parsed(traces, (), tuple(np.abs(network.z0).mean(axis=0).round(6).tolist())), None, name)


def _checked(given: Measurement) -> Measurement:
    """A Measurement that a script made itself may hold lists, or anything."""
    try:
        f_ghz, s = np.asarray(given.f_ghz, float), np.asarray(given.s, complex)
        measured = np.asarray(given.measured, bool)
    except (TypeError, ValueError):
        raise InputError(f"{given.name}: f_ghz, s and measured must be arrays of numbers") from None
    if f_ghz.ndim != 1 or s.shape != (len(f_ghz), 2, 2) or measured.shape != (2, 2) or not len(f_ghz):
        raise InputError(f"{given.name}: s must be (frequency, 2, 2) and measured (2, 2)")
    if not (np.isfinite(s).all() and np.isfinite(f_ghz).all() and (measured[0, 1] or measured[1, 0])):
        raise InputError(f"{given.name}: needs a measured transmission, and finite values throughout")
    f_ghz, order = np.unique(f_ghz, return_index=True)
    return replace(given, f_ghz=f_ghz, s=s[order] * measured, measured=measured)


def as_measurement(given: Measurement | Network | PathLike) -> Measurement:
    if (skrf := sys.modules.get("skrf")) and isinstance(given, skrf.Network):
        return _from_network(given)
    return _checked(loaded("measurement", given, Measurement, read_measurement))
