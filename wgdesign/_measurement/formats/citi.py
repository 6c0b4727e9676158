"""CITIfile, as Keysight instruments and ADS write it."""

import re
from collections.abc import Iterator

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.units import Array
from wgdesign._measurement.formats.traces import Parsed, Trace, combine, numbers

_FORMS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db", "MAG": "ma", "DB": "db"}
_MOST_POINTS = 5_000_000


def _block(lines: Iterator[tuple[int, str]], start: int, end: str) -> Array:
    places: list[int] = []
    rows: list[list[str]] = []
    for place, line in lines:
        if line.upper() == end and rows:
            return numbers(rows, places)
        places.append(place)
        rows.append(line.replace(",", " ").split()[end == "SEG_LIST_END" :])
        if len(rows[-1]) != len(rows[0]):
            raise InputError(f"line {place}: {len(rows[-1])} values where the block has {len(rows[0])}")
    raise InputError(f"line {start}: this block has no {end}; the file is cut short (truncated)")


def _segments(table: Array, place: int) -> Array:
    if table.shape[1] != 3 or not 0 < table[:, 2].min() <= table[:, 2].sum() <= _MOST_POINTS:
        raise InputError(f"line {place}: each SEG needs a start, a stop and a number of points")
    return np.concatenate([np.linspace(low, high, int(count)) for low, high, count in table])


def parse_citi(text: str) -> Parsed:
    stripped = enumerate((line.strip() for line in text.split("\n")), start=1)
    lines = ((place, line) for place, line in stripped if line and line[0] not in "#!")
    traces, f_hz, sweeps = {}, np.zeros(0), 0
    pending: list[list[str]] = []
    for place, line in lines:
        keyword, *words = line.upper().split()
        if keyword == "CITIFILE":
            sweeps = 0
        elif keyword == "VAR" and (sweeps := sweeps + 1) > 1:
            raise InputError(f"line {place}: a second swept variable; export one sweep of frequency alone")
        elif keyword == "DATA":
            pending.append(["".join(words[:-1]), "".join(words[-1:])])
        elif keyword == "VAR_LIST_BEGIN":
            f_hz = _block(lines, place, "VAR_LIST_END").ravel()
        elif keyword == "SEG_LIST_BEGIN":
            f_hz = _segments(_block(lines, place, "SEG_LIST_END"), place)
        elif keyword == "BEGIN":
            table, (name, form) = _block(lines, place, "END"), pending.pop(0) if pending else ("", "")
            if not (ports := re.fullmatch(r"S\[?(\d+),(\d+)\]?|S(\d)(\d)", name)):
                continue
            if form not in _FORMS or table.shape != (len(f_hz), 1 if form in ("MAG", "DB") else 2):
                raise InputError(
                    f"line {place}: {name} in format {form} does not match the {len(f_hz)} listed frequencies"
                )
            to, source = (int(port) for port in ports.groups() if port)
            if (to, source) in traces:
                raise InputError(f"line {place}: {name} appears twice; keep one sweep in each file")
            values = combine(_FORMS[form], table[:, 0], table[:, 1:].sum(axis=1))
            traces[to, source] = Trace(f_hz / 1e9, values if table.shape[1] == 2 else values.real)
    if pending:
        raise InputError(f"{pending[0][0]} is declared but has no data; the file is cut short (truncated)")
    return Parsed(traces)
