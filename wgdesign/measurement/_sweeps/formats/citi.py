"""CITIfile, as Keysight instruments and ADS write it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from wgdesign._common.files import numbered_lines
from wgdesign._common.messages import InputError
from wgdesign._common.units import Array
from wgdesign.measurement._sweeps.formats.traces import (
    NumberLines,
    Parsed,
    Trace,
    combine,
    left_out_remarks,
    magnitudes_from,
)

_FORMS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db", "MAG": "ma", "DB": "db"}
_MAGNITUDE_FORMS = ("MAG", "DB")


def _block(lines: Iterator[tuple[int, str]], start: int, end: str) -> Array:
    data = NumberLines()
    for place, line in lines:
        if line.upper() == end and data.places:
            return data.values().reshape(len(data.places), -1)
        words = line.replace(",", " ").split()
        data.add(place, words[1:] if end == "SEG_LIST_END" else words)  # a segment's line starts with SEG
        if data.counts[-1] != data.counts[0] or not data.counts[0]:
            raise InputError(f"line {place}: {data.counts[-1]} values where the block has {data.counts[0]}")
    raise InputError(f"line {start}: this block has no {end}; the file is cut short (truncated)")


def _segments(table: Array, place: int) -> Array:
    points = table[:, -1]
    if table.shape[1] != 3 or not 0 < points.min() <= points.sum() <= 5_000_000:  # start, stop and points
        raise InputError(f"line {place}: each SEG needs a start, a stop and a number of points")
    return np.concatenate([np.linspace(low, high, int(count)) for low, high, count in table])


def _is_frequency(place: int, words: list[str]) -> bool:
    """Whether `VAR name format count` is the frequency. Any other variable must have only one value."""
    name = words[0] if words else ""
    is_frequency = bool(re.search(r"(^|[._])(FREQ(UENCY)?|F)($|[^A-Z])", name))
    if not is_frequency and words[-1:] != ["1"]:
        raise InputError(
            f"line {place}: the file sweeps {name.lower()[:30]}, not frequency alone; export one sweep of frequency"
        )
    return is_frequency


@dataclass
class _Reader:
    """Variables and data are declared first, and their blocks then follow in the same order."""

    variables_are_frequency: list[bool] = field(default_factory=list)
    declared: list[tuple[str, str]] = field(default_factory=list)  # from `DATA name format`
    f_hz: Array = field(default_factory=lambda: np.zeros(0))
    traces: dict[tuple[int, int], Trace] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)

    def add_list(self, values: Array) -> None:
        waiting = self.variables_are_frequency
        # A variable with a single value may have no list at all, so a longer list cannot be its.
        while len(waiting) > 1 and not waiting[0] and len(values) > 1:
            waiting.pop(0)
        is_frequency = waiting.pop(0) if waiting else True
        if is_frequency:
            self.f_hz = values

    def add_data(self, place: int, table: Array) -> None:
        if not self.declared:
            return
        name, form = self.declared.pop(0)
        ports = re.fullmatch(r"S\[?(\d+),(\d+)\]?|S(\d)(\d)", name)
        if not ports:
            self.left_out.append(name)
            return
        has_phase = form not in _MAGNITUDE_FORMS
        if form not in _FORMS or table.shape != (len(self.f_hz), 2 if has_phase else 1):
            raise InputError(
                f"line {place}: {name} in format {form} does not match the {len(self.f_hz)} listed frequencies"
            )
        load, source = (int(port) for port in ports.groups() if port)
        if (load, source) in self.traces:
            raise InputError(f"line {place}: {name} appears twice; keep one sweep in each file")
        values = combine(_FORMS[form], *table.T) if has_phase else magnitudes_from(_FORMS[form], table[:, 0])
        self.traces[load, source] = Trace(self.f_hz / 1e9, values)


def parse_citi(text: str) -> Parsed:
    stripped = ((place, line.strip()) for place, line in numbered_lines(text))
    lines = ((place, line) for place, line in stripped if line and line[0] not in "#!")
    reader = _Reader()
    for place, line in lines:
        keyword, *words = line.upper().split()
        if keyword == "CITIFILE":
            reader.variables_are_frequency.clear()
        elif keyword == "VAR":
            reader.variables_are_frequency.append(_is_frequency(place, words))
        elif keyword == "DATA":
            reader.declared.append(("".join(words[:-1]), "".join(words[-1:])))
        elif keyword == "VAR_LIST_BEGIN":
            reader.add_list(_block(lines, place, "VAR_LIST_END").ravel())
        elif keyword == "SEG_LIST_BEGIN":
            reader.add_list(_segments(_block(lines, place, "SEG_LIST_END"), place))
        elif keyword == "BEGIN":
            reader.add_data(place, _block(lines, place, "END"))
    if reader.declared:
        name, _ = reader.declared[0]
        raise InputError(f"{name} is declared but has no data; the file is cut short (truncated)")
    return Parsed(reader.traces, tuple(left_out_remarks(reader.left_out)))
