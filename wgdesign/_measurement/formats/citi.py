"""CITIfile, as Keysight instruments and ADS write it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.files import numbered_lines
from wgdesign._common.units import Array
from wgdesign._measurement.formats.traces import NumberLines, Parsed, Trace, combine

_FORMS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db", "MAG": "ma", "DB": "db"}
_MOST_POINTS = 5_000_000


def _block(lines: Iterator[tuple[int, str]], start: int, end: str) -> Array:
    data = NumberLines()
    for place, line in lines:
        if line.upper() == end and data.places:
            return data.values().reshape(len(data.places), -1)
        data.add(place, line.replace(",", " ").split()[end == "SEG_LIST_END" :])
        if data.counts[-1] != data.counts[0] or not data.counts[0]:
            raise InputError(f"line {place}: {data.counts[-1]} values where the block has {data.counts[0]}")
    raise InputError(f"line {start}: this block has no {end}; the file is cut short (truncated)")


def _segments(table: Array, place: int) -> Array:
    if table.shape[1] != 3 or not 0 < table[:, 2].min() <= table[:, 2].sum() <= _MOST_POINTS:
        raise InputError(f"line {place}: each SEG needs a start, a stop and a number of points")
    return np.concatenate([np.linspace(low, high, int(count)) for low, high, count in table])


class _Variable(NamedTuple):
    name: str
    is_frequency: bool


def _variable(place: int, words: list[str]) -> _Variable:
    """From `VAR name format count`. Any other variable than frequency must have only one value."""
    name = "".join(words[:1])
    is_frequency = bool(re.search(r"(^|[._])(FREQ(UENCY)?|F)($|[^A-Z])", name))
    if not is_frequency and words[-1:] != ["1"]:
        raise InputError(
            f"line {place}: the file sweeps {name.lower()[:30]}, not frequency alone; export one sweep of frequency"
        )
    return _Variable(name, is_frequency)


def parse_citi(text: str) -> Parsed:
    stripped = ((place, line.strip()) for place, line in numbered_lines(text))
    lines = ((place, line) for place, line in stripped if line and line[0] not in "#!")
    traces, f_hz = {}, np.zeros(0)
    variables: list[_Variable] = []
    pending: list[list[str]] = []
    for place, line in lines:
        keyword, *words = line.upper().split()
        if keyword == "CITIFILE":
            variables = []
        elif keyword == "VAR":
            variables.append(_variable(place, words))
        elif keyword == "DATA":
            pending.append(["".join(words[:-1]), "".join(words[-1:])])
        elif keyword in ("VAR_LIST_BEGIN", "SEG_LIST_BEGIN"):
            table = _block(lines, place, keyword.replace("BEGIN", "END"))
            values = table.ravel() if keyword[0] == "V" else _segments(table, place)
            # The lists come in the order of their variables, but one with a single value may have none.
            while len(variables) > 1 and not variables[0].is_frequency and len(values) > 1:
                variables.pop(0)
            if not variables or variables.pop(0).is_frequency:
                f_hz = values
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
