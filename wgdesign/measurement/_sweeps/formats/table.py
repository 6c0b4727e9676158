"""Tables with headings, in one block or several: instrument CSV, CST and HFSS exports, and spreadsheets."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from wgdesign._common.files import numbered_lines
from wgdesign._common.messages import InputError
from wgdesign._common.text import SPREADSHEET_ERROR, cells, number
from wgdesign._common.units import Array
from wgdesign.measurement._sweeps.formats import headings
from wgdesign.measurement._sweeps.formats.headings import with_port_numbers
from wgdesign.measurement._sweeps.formats.traces import (
    GHZ_PER_UNIT,
    NumberLines,
    Parsed,
    Stated,
    Trace,
    combine,
    magnitudes_from,
)

_PLAIN_START = re.compile(r"\d+(\.\d*)?([eE][+-]?\d+)?[\s;,]")
_NO_HEADING = (
    "no heading names a frequency and S-parameters; this is not Touchstone or CITI either. A table needs a line "
    "such as 'Freq(GHz),S11(dB),S11(deg),S21(dB),S21(deg)' above its rows"
)


class _Block:
    """A heading and the rows below it. The first row shows how both divide into columns."""

    def __init__(self, heading: str, place: int, remarks: dict[str, str]) -> None:
        self.heading = heading
        self.place = place
        self.remarks = remarks
        self.data = NumberLines()
        self.names: list[str] = []
        self.used: list[int] = []  # the columns that hold a frequency or an S-parameter
        self._mark: str | None = None

    def _division(self, place: int, first_row: str) -> tuple[list[str], str | None]:
        """The columns' names, and the rows' separator."""
        ways = [names if any(map(headings.is_frequency, names)) else [] for names in headings.splittings(self.heading)]
        marks = [*(mark for mark in ";\t|," if mark in first_row), None]
        for mark, names in product(marks, ways):
            if len(names) == len(cells(first_row, mark)) > 1:
                return names, mark
        if len(ways[0]) > len(cells(first_row, marks[0])) > 1:  # a last column may be optional
            return ways[0], marks[0]
        raise InputError(f"line {place}: the values do not match the columns of the heading on line {self.place}")

    def add(self, place: int, line: str) -> None:
        if not self.names:
            self.names, self._mark = self._division(place, line)
            self.used = [index for index, name in enumerate(self.names) if _is_used(name)]
        row = cells(line, self._mark)
        if not self.used[-1] < len(row) <= len(self.names):
            raise InputError(f"line {place}: {len(row)} values, but the heading has {len(self.names)} columns")
        self.data.add(place, [row[index] for index in self.used])


def _is_used(name: str) -> bool:
    column = headings.column(name)
    if column is None:
        return headings.is_frequency(name)
    return column.kind != "other" and not column.is_higher_mode


def _starts_with_numbers(line: str) -> bool:
    if line[0].isdigit() and _PLAIN_START.match(line):
        return True
    if line[0] in "!#%":
        return bool(SPREADSHEET_ERROR.match(line))
    first_cells = re.split(r"[\s;,|]+", line.replace('"', "").lstrip(" ;,|\t"), maxsplit=3)[:3]
    is_number = [number(cell) is not None for cell in first_cells]
    return is_number[0] or sum(is_number) > 1


def _is_row(line: str) -> bool:
    names_a_parameter = "s" in line.lower() and headings.S_NAME.search(line)  # the first test only saves time
    return _starts_with_numbers(line.strip()) and not names_a_parameter


def _is_heading(line: str) -> bool:
    return bool(headings.S_NAME.search(line) and headings.HAS_FREQUENCY.search(line))


def _blocks(text: str) -> Iterator[_Block]:
    """FieldFox gives a heading's units in separate remarks, and Anritsu its parameters."""
    block = None
    unit_remarks: dict[str, str] = {}
    parameters: list[str] = []
    interruption = None  # words among the rows, which matter only if more rows follow
    open_begin = None
    for place, line in numbered_lines(text):
        bare = line.strip(' \t\xa0,;"#-=|')
        if not bare:
            continue
        if block and _is_row(line):
            if interruption and block.names:
                raise InputError(interruption)
            block.add(place, line.strip(" \xa0"))
            interruption = None
            continue
        if parameters and re.search(r"(?i)\bFREQ\d", line):
            line = headings.with_parameter_names(line, parameters)
        unit_remark = re.match(r"(?i)!\s*(FREQ|DATA) UNIT\s+(.*)", bare)
        parameter_remark = re.match(r"(?i)!\s*PARAMETER:(.*)", bare)
        if unit_remark:
            unit_remarks[unit_remark[1].upper()] = unit_remark[2]
        elif parameter_remark:
            parameters = re.findall(r'[^\s,;"]+', parameter_remark[1])
        elif _is_heading(line):
            if block and block.names:
                yield block
                unit_remarks = dict(unit_remarks)
            block = _Block(re.sub(r"(?i)^\W*DATA\s+", "", line.strip(" \xa0")), place, unit_remarks)
        elif re.match(r"(?i)BEGIN\b", bare):
            open_begin = place
        elif re.match(r"(?i)END\b", bare):
            open_begin = None
        elif line.lstrip(' "')[0] not in "!#%":
            interruption = f"line {place}: {bare[:40]!r} interrupts the rows of numbers"
    if open_begin:
        raise InputError(f"line {open_begin}: BEGIN has no END; the file is cut short (truncated)")
    if block and block.names:
        yield block


def _frequencies_ghz(block: _Block, name: str, values: Array, stated: Stated) -> Array:
    unit = headings.frequency_unit(f"{name} {block.remarks.get('FREQ', '')}") or stated.unit
    if unit is None:
        raise InputError(f"line {block.place}: {name!r} has no unit; write it as 'Freq(GHz)', or use --unit")
    return values * GHZ_PER_UNIT[unit]


def _in_plain_units(
    block: _Block, name: str, column: headings.Column, values: Array, stated: Stated
) -> tuple[str, Array]:
    """What a column holds, and its values without a prefix and with angles in degrees."""
    place = f"line {block.place}: {name!r}"
    described = column.rest if column.kind else f"{column.rest} {block.remarks.get('DATA', '')}"
    kind = headings.value_kind(described) or {"db": "db", "ma": "mag"}.get(stated.form or "")
    try:
        scale = headings.value_scale(described)
    except ValueError as unit:
        raise InputError(
            f"{place} has a unit that is not known for an S-parameter, {str(unit)!r}; use dB, deg, rad, or plain or "
            "milli units"
        ) from None
    if kind is None:
        raise InputError(
            f"{place} does not say what it holds; write it as 'S21(dB)', 'S21(mag)', 'S21(deg)', 'S21(re)' or "
            "'S21(im)', or use --format DB or MA"
        )
    if kind == "magnitude":
        kind = "db" if stated.form == "db" else "mag"
        if kind == "mag" and values.min() < 0:
            raise InputError(f"{place} has negative values; if they are in dB, use --format DB")
    elif kind == "phase":
        kind = "deg"
        if 1 < np.abs(values).max() < 6.3:  # past 1 but never past a turn, it may be in either unit
            raise InputError(f"{place} may be in radians; add '(deg)' or '(rad)' to it")
    elif kind == "rad":
        kind = "deg"
        scale *= 180 / np.pi
    return kind, values if scale == 1 else values * scale


def _is_shown_again(kind: str, values: Array, earlier: Array | None) -> bool:
    """A trace may be shown twice, and a phase both wrapped and unwrapped."""
    if earlier is None:
        return False
    if kind == "deg":
        return bool(np.abs((values - earlier + 180) % 360 - 180).max() < 0.01)  # only rounding
    return np.array_equal(values, earlier)


def _columns(block: _Block, stated: Stated, stored: bool) -> Iterator[tuple[tuple[int, int], str, Trace]]:
    """Each column goes with the nearest frequency column on its left, or else the first."""
    table = block.data.values().reshape(-1, len(block.used))
    names = [block.names[index] for index in block.used]
    first_axis = next(index for index, name in enumerate(names) if headings.is_frequency(name))
    f_ghz = _frequencies_ghz(block, names[first_axis], table[:, first_axis], stated)
    seen: dict[tuple[tuple[int, int], str], Array] = {}
    for name, values in zip(names, table.T, strict=True):
        column = headings.column(name)
        if column is None:
            f_ghz = _frequencies_ghz(block, name, values, stated)
            continue
        if column.is_stored != stored:
            continue
        kind, values = _in_plain_units(block, name, column, values, stated)
        if not _is_shown_again(kind, values, seen.get((column.ports, kind))):
            seen[column.ports, kind] = values
            yield column.ports, kind, Trace(f_ghz, values)


def _joined(pieces: list[Trace]) -> Trace:
    if len(pieces) == 1:
        return pieces[0]
    return Trace(np.concatenate([piece.f_ghz for piece in pieces]), np.concatenate([piece.values for piece in pieces]))


def _trace(ports: tuple[int, int], pieces_by_kind: dict[str, list[Trace]]) -> Trace:
    name = "S{}{}".format(*ports)
    parts = {kind: _joined(pieces) for kind, pieces in pieces_by_kind.items()}
    for form, first, second in (("ri", "re", "im"), ("db", "db", "deg"), ("ma", "mag", "deg")):
        if first in parts and second in parts:
            if not np.array_equal(parts[first].f_ghz, parts[second].f_ghz):
                raise InputError(f"the two parts of {name} are not at the same frequencies")
            return Trace(parts[first].f_ghz, combine(form, parts[first].values, parts[second].values))
    for form, kind in (("db", "db"), ("ma", "mag")):
        if kind in parts:
            return Trace(parts[kind].f_ghz, magnitudes_from(form, parts[kind].values))
    raise InputError(f"{name} has only its {' and '.join(parts)} column; it needs a magnitude, or both re and im")


def _left_out(columns: Sequence[headings.Column], all_stored: bool) -> Iterator[str]:
    if any(column.is_higher_mode for column in columns):
        yield "the file has higher modes, which were left out: only each port's first mode was read"
    if all_stored:
        yield "every trace in the file is from the analyser's memory, and may not be the latest sweep"
    elif any(column.is_stored for column in columns):
        yield "a trace from the analyser's memory was left out: only the live ones were read"


def parse_table(text: str, stated: Stated) -> Parsed:
    text, naming_remarks = with_port_numbers(text)
    blocks = list(_blocks(text))
    columns = [column for block in blocks for column in map(headings.column, block.names) if column]
    all_stored = all(column.is_stored for column in columns)
    parts: dict[tuple[int, int], dict[str, list[Trace]]] = defaultdict(lambda: defaultdict(list))
    for block in blocks:
        for ports, kind, trace in _columns(block, stated, stored=all_stored):
            parts[ports][kind].append(trace)
    if not parts:
        raise InputError(_NO_HEADING)
    traces = {ports: _trace(ports, kinds) for ports, kinds in parts.items()}
    return Parsed(traces, (*naming_remarks, *_left_out(columns, all_stored)))
