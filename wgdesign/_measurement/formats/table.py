"""Tables with headings, in one block or several: instrument CSV, CST and HFSS exports, and spreadsheets."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.files import numbered_lines
from wgdesign._common.tables import SPREADSHEET_ERROR, cells, number
from wgdesign._common.units import Array
from wgdesign._measurement.formats import headings
from wgdesign._measurement.formats.traces import GHZ_PER_UNIT, NumberLines, Parsed, Stated, Trace, combine

_PLAIN_START = re.compile(r"\d+(\.\d*)?([eE][+-]?\d+)?[\s;,]")
_NO_HEADING = (
    "no heading names a frequency and S-parameters; this is not Touchstone or CITI either. A table needs a line "
    "such as 'Freq(GHz),S11(dB),S11(deg),S21(dB),S21(deg)' above its rows"
)


class _Block:
    """A heading and the rows below it. The first row shows how both divide into columns."""

    def __init__(self, heading: str, place: int, remarks: dict[str, str]) -> None:
        self.heading, self.place, self.remarks = heading, place, remarks
        self.data = NumberLines()
        self.names: list[str] = []
        self.used: list[int] = []
        self._mark: str | None = None

    def _divide(self, place: int, first: str) -> None:
        options = [
            names if any(map(headings.is_frequency, names)) else [] for names in headings.splittings(self.heading)
        ]
        marks = [*(mark for mark in ";\t|," if mark in first), None]
        fitting = [(names, mark) for mark in marks for names in options if len(names) == len(cells(first, mark)) > 1]
        if not fitting and not len(options[0]) > len(cells(first, marks[0])) > 1:  # a last column may be optional
            raise InputError(f"line {place}: the values do not match the columns of the heading on line {self.place}")
        self.names, self._mark = fitting[0] if fitting else (options[0], marks[0])
        for index, name in enumerate(self.names):
            if ((found := headings.column(name)) and found.kind != "other") or headings.is_frequency(name):
                self.used.append(index)

    def add(self, place: int, line: str) -> None:
        if not self.names:
            self._divide(place, line)
        row = cells(line, self._mark)
        if not self.used[-1] < len(row) <= len(self.names):
            raise InputError(f"line {place}: {len(row)} values, but the heading has {len(self.names)} columns")
        self.data.add(place, [row[index] for index in self.used])


def _is_row(line: str) -> bool:
    if line[0].isdigit() and _PLAIN_START.match(line):
        return True
    if line[0] in "!#%":
        return bool(SPREADSHEET_ERROR.match(line))
    first = re.split(r"[\s;,|]+", line.replace('"', "").lstrip(" ;,|\t"), maxsplit=3)[:3]
    return number(first[0]) is not None or sum(number(cell) is not None for cell in first) > 1


def _blocks(text: str) -> Iterator[_Block]:
    """FieldFox gives a heading's units in separate remarks, and Anritsu its parameters."""
    block, remarks, stray, opened = None, {}, None, None
    parameters: list[str] = []
    for place, line in numbered_lines(text):
        if not (bare := line.strip(' \t\xa0,;"#-=|')):
            continue
        if block and _is_row(line.strip()) and not ("s" in line.lower() and headings.S_NAME.search(line)):
            if stray and block.names:
                raise InputError(f"line {stray[0]}: {stray[1][:40]!r} interrupts the rows of numbers")
            block.add(place, line.strip(" \xa0"))
            stray = None
            continue
        if parameters and re.search(r"(?i)\bFREQ\d", line):
            line = headings.with_parameter_names(line, parameters)
        if remark := re.match(r"!\s*(FREQ|DATA) UNIT\s+(.*)", bare, re.IGNORECASE):
            remarks[remark[1].upper()] = remark[2]
        elif remark := re.match(r"(?i)!\s*PARAMETER:(.*)", bare):
            parameters = re.findall(r'[^\s,;"]+', remark[1])
        elif headings.S_NAME.search(line) and re.search(r"(?i)freq|hz|stimulus|^\W*f\b", line):
            if block and block.names:
                yield block
                remarks = dict(remarks)
            block = _Block(re.sub(r"(?i)^\W*DATA\s+", "", line.strip(" \xa0")), place, remarks)
        elif re.match(r"(?i)(BEGIN|END)\b", bare):
            opened = place if bare[0] in "Bb" else None
        elif line.lstrip(' "')[0] not in "!#%":
            stray = (place, bare)
    if opened:
        raise InputError(f"line {opened}: BEGIN has no END; the file is cut short (truncated)")
    if block and block.names:
        yield block


def _frequencies_ghz(block: _Block, name: str, values: Array, stated: Stated) -> Array:
    unit = headings.frequency_unit(f"{name} {block.remarks.get('FREQ', '')}") or stated.unit
    if unit is None:
        raise InputError(f"line {block.place}: {name!r} has no unit; write it as 'Freq(GHz)', or use --unit")
    return values * GHZ_PER_UNIT[unit]


def _in_plain_units(
    block: _Block, name: str, found: headings.Column, values: Array, stated: Stated
) -> tuple[str, Array]:
    """What a column holds, and its values without a prefix and with angles in degrees."""
    described = found.rest if found.kind else f"{found.rest} {block.remarks.get('DATA', '')}"
    kind = headings.value_kind(described) or {"db": "db", "ma": "mag"}.get(stated.form or "")
    try:
        scale = headings.value_scale(described)
    except ValueError as unit:
        raise InputError(
            f"line {block.place}: {name!r} has a unit that is not known for an S-parameter, {str(unit)!r}; use dB, "
            "deg, rad, or plain or milli units"
        ) from None
    if kind is None:
        raise InputError(
            f"line {block.place}: {name!r} does not say what it holds; write it as 'S21(dB)', 'S21(mag)', "
            "'S21(deg)', 'S21(re)' or 'S21(im)', or use --format DB or MA"
        )
    if kind == "magnitude":
        kind = "db" if stated.form == "db" else "mag"
        if kind == "mag" and values.min() < 0:
            raise InputError(f"line {block.place}: {name!r} has negative values; if they are in dB, use --format DB")
    if kind == "phase" and 1 < np.abs(values).max() < 6.3:
        raise InputError(f"line {block.place}: {name!r} may be in radians; add '(deg)' or '(rad)' to it")
    scale *= 180 / np.pi if kind == "rad" else 1
    return "deg" if kind in ("rad", "phase") else kind, values if scale == 1 else values * scale


def _columns(block: _Block, stated: Stated) -> Iterator[tuple[tuple[int, int], str, Trace]]:
    """Each column goes with the nearest frequency column on its left, or else the first."""
    table = block.data.values().reshape(-1, len(block.used))
    columns = [(block.names[index], values) for index, values in zip(block.used, table.T, strict=True)]
    axes = (column for column in columns if headings.is_frequency(column[0]))
    f_ghz = _frequencies_ghz(block, *next(axes), stated)
    seen: dict[tuple[tuple[int, int], str], Array] = {}
    for name, values in columns:
        if (found := headings.column(name)) is None:
            f_ghz = _frequencies_ghz(block, name, values, stated)
            continue
        kind, values = _in_plain_units(block, name, found, values, stated)
        if not np.array_equal(seen.get((found.ports, kind), []), values):  # a trace may be shown twice
            seen[found.ports, kind] = values
            yield found.ports, kind, Trace(f_ghz, values)


def _trace(ports: tuple[int, int], parts: dict[str, list[Trace]]) -> Trace:
    def joined(kind: str, axis: int) -> Array:
        pieces = [part[axis] for part in parts[kind]]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    name = "S{}{}".format(*ports)
    for form, first, second in (("ri", "re", "im"), ("db", "db", "deg"), ("ma", "mag", "deg")):
        if first in parts and second in parts:
            if not np.array_equal(joined(first, 0), joined(second, 0)):
                raise InputError(f"the two parts of {name} are not at the same frequencies")
            return Trace(joined(first, 0), combine(form, joined(first, 1), joined(second, 1)))
    for form, first in (("db", "db"), ("ma", "mag")):
        if first in parts:
            return Trace(joined(first, 0), combine(form, joined(first, 1), np.zeros(1)).real)
    raise InputError(f"{name} has only its {' and '.join(parts)} column; it needs a magnitude, or both re and im")


def parse_table(text: str, stated: Stated) -> Parsed:
    parts: dict[tuple[int, int], dict[str, list[Trace]]] = defaultdict(lambda: defaultdict(list))
    for block in _blocks(text):
        for ports, kind, trace in _columns(block, stated):
            parts[ports][kind].append(trace)
    if not parts:
        raise InputError(_NO_HEADING)
    return Parsed({ports: _trace(ports, kinds) for ports, kinds in parts.items()})
