"""Any supported file as one checked two-port. Files are only ever read as text, and never renormalised."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wgdesign._common.errors import InputError, naming
from wgdesign._common.files import PathLike, read_text
from wgdesign._common.network import as_network, touchstone_text
from wgdesign._common.units import Array
from wgdesign._measurement.formats.citi import parse_citi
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
    """`s` is (frequency, 2, 2), and zero where `measured` is false. Without phase it holds magnitudes."""

    name: str
    f_ghz: Array
    s: Array
    measured: Array
    has_phase: bool
    warnings: tuple[str, ...] = ()
    reference_ohm: float = 50.0

    @property
    def network(self) -> Network:
        network = as_network(self.f_ghz, self.s, self.name)
        network.z0 = self.reference_ohm
        return network


def measurement_text(measurement: Measurement) -> str:
    """Clean Touchstone 1."""
    notes = ["not renormalised"] + ["magnitudes only: the phases are not data"] * (not measurement.has_phase)
    notes += [
        f"S{i + 1}{j + 1} was not measured: its zeros are not data" for i, j in np.argwhere(~measurement.measured)
    ]
    return touchstone_text(measurement.f_ghz, measurement.s, notes, measurement.reference_ohm)


def _parse(text: str, suffix: str, stated: Stated) -> Parsed:
    if not text.strip():
        raise InputError("the file is empty")
    head = text[:200_000].split("\n")
    if any(line.strip().upper().startswith("CITIFILE") for line in head):
        return parse_citi(text)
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
    has_phase = all(np.iscomplexobj(trace.values) for trace in traces.values()) and bool(np.angle(s).any())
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
    return Measurement(name, f_ghz, s, measured, has_phase, tuple(warnings), parsed.reference_ohm)


def read_measurement(
    path: PathLike, *, ports: tuple[int, int] | None = None, unit: str | None = None, data_format: str | None = None
) -> Measurement:
    """Read Touchstone, CITI or a table. `ports` picks a pair; `unit` and `data_format` serve a silent file."""
    path, stated = Path(path), Stated(unit and unit.lower(), data_format and data_format.lower())
    if stated.unit not in (None, *GHZ_PER_UNIT) or stated.form not in (None, *FORMS):
        raise InputError("the unit must be Hz, kHz, MHz or GHz, and the format RI, MA or DB")
    text = read_text(path, LIMIT_MB)
    with naming(path):
        return _two_port(_parse(text, path.suffix, stated), ports, path.name)
