"""Tables with headings, in one block or several: instrument CSV, CST and HFSS exports, and spreadsheets."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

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
    left_out_remarks,
    magnitudes_from,
)

_PLAIN_START = re.compile(r"\d+(\.\d*)?([eE][+-]?\d+)?[\s;,]")
_NO_VALUE = re.compile(r"(?i)[+-]?(nan|inf(inity)?|n/?a|null|none|\d.*)")  # where a number was meant
_STATED_ABOVE = re.compile(r"(?i)\W*(meas|param|s-?param|format)[^,;:=\t]{0,12}[,;:=\t][\s\"]*([^,;\"]+?)[\s\",;]*")
# The columns that make up a trace, the best first, with the form that they are in.
_FORMS = (
    ("ri", ("re", "im")), ("db", ("db", "deg")), ("ma", ("mag", "deg")), ("ma", ("swr", "deg")),
    ("db", ("db",)), ("ma", ("mag",)), ("ma", ("swr",)),
)  # fmt: skip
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
    lacks_its_frequency = _NO_VALUE.fullmatch(first_cells[0]) and any(is_number)
    return is_number[0] or sum(is_number) > 1 or bool(lacks_its_frequency)


def _is_row(line: str) -> bool:
    names_a_parameter = "s" in line.lower() and headings.S_NAME.search(line)  # the first test only saves time
    return _starts_with_numbers(line.strip()) and not names_a_parameter


def _is_heading(line: str) -> bool:
    return bool(headings.HAS_FREQUENCY.search(line) and headings.column(line))


def _blocks(text: str) -> Iterator[_Block]:
    """FieldFox gives a heading's units in separate remarks, and Anritsu and others its parameters."""
    block = None
    unit_remarks: dict[str, str] = {}
    parameters: list[str] = []
    one_parameter = one_format = ""  # of a table that holds a single trace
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
        elif one_parameter:
            line = headings.with_the_parameter_named(line, one_parameter, one_format)
        stated = _STATED_ABOVE.fullmatch(line)
        if stated and stated[1].lower() == "format":
            one_format = stated[2]
        elif stated and headings.S_NAME.fullmatch(stated[2]):
            one_parameter = stated[2]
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
    if kind == "swr":
        if np.abs(values).min() < 1:
            raise InputError(f"{place} has values below 1, which no standing-wave ratio has")
        return kind, (values - 1) / (values + 1)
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


class _Piece(NamedTuple):
    """One column of one block, in plain units. `kind` is what it holds."""

    name: str
    column: headings.Column
    kind: str
    trace: Trace


def _pieces(block: _Block, stated: Stated, stored: bool) -> Iterator[_Piece]:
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
            yield _Piece(name, column, kind, Trace(f_ghz, values))


def _joined(pieces: Sequence[_Piece], kind: str) -> Trace:
    traces = [piece.trace for piece in pieces if piece.kind == kind]
    if len(traces) == 1:
        return traces[0]
    return Trace(np.concatenate([trace.f_ghz for trace in traces]), np.concatenate([trace.values for trace in traces]))


def _trace(name: str, pieces: Sequence[_Piece]) -> tuple[Trace, list[str]]:
    """One parameter's trace, and the names of the columns that it was made from."""
    runs = list(dict.fromkeys(piece.column.run_label for piece in pieces))
    if len(runs) > 1:
        raise InputError(f"{name} is there for several runs, such as {runs[0]!r} and {runs[1]!r}; export only one")
    present = dict.fromkeys(piece.kind for piece in pieces)
    for form, kinds in _FORMS:
        if not set(kinds) <= set(present):
            continue
        used = [piece.name for piece in pieces if piece.kind in kinds]
        first, *others = (_joined(pieces, kind) for kind in kinds)
        if not others:
            return Trace(first.f_ghz, magnitudes_from(form, first.values)), used
        if not np.array_equal(first.f_ghz, others[0].f_ghz):
            raise InputError(f"the two parts of {name} are not at the same frequencies")
        return Trace(first.f_ghz, combine(form, first.values, others[0].values)), used
    raise InputError(f"{name} has only its {' and '.join(present)} column; it needs a magnitude, or both re and im")


def _left_out(names: Sequence[str], used: Sequence[str], all_stored: bool) -> Iterator[str]:
    """Remarks that account for every column which gave neither a frequency nor a trace."""
    columns = {name: column for name in names if (column := headings.column(name))}
    higher_modes = [name for name, column in columns.items() if column.is_higher_mode]
    stored = [name for name, column in columns.items() if column.is_stored and not all_stored]
    if higher_modes:
        yield "the file has higher modes, which were left out: only each port's first mode was read"
    if all_stored:
        yield "every trace in the file is from the analyser's memory, and may not be the latest sweep"
    elif stored:
        yield "a trace from the analyser's memory was left out: only the live ones were read"
    accounted_for = {*used, *higher_modes, *stored}
    yield from left_out_remarks(name for name in names if not (name in accounted_for or headings.is_frequency(name)))


def parse_table(text: str, stated: Stated) -> Parsed:
    text, naming_remarks = with_port_numbers(text)
    blocks = list(_blocks(text))
    names = [name for block in blocks for name in block.names]
    all_stored = all(column.is_stored for column in map(headings.column, names) if column)
    by_ports = defaultdict(list)
    for block in blocks:
        for piece in _pieces(block, stated, stored=all_stored):
            by_ports[piece.column.ports].append(piece)
    if not by_ports:
        unread = left_out_remarks(name for name in names if not headings.is_frequency(name))
        raise InputError(f"no column holds an S-parameter's magnitude: {unread[0]}" if unread else _NO_HEADING)
    traces = {}
    used = []
    for (load, source), pieces in by_ports.items():
        traces[load, source], own_names = _trace(f"S{load}{source}", pieces)
        used += own_names
    return Parsed(traces, (*naming_remarks, *_left_out(names, used, all_stored)))
