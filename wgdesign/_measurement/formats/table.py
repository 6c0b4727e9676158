"""Tables with headings, in one block or several: instrument CSV, CST and HFSS exports, and spreadsheets."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.tables import SPREADSHEET_ERROR, cells, number
from wgdesign._common.units import Array
from wgdesign._measurement.formats import headings
from wgdesign._measurement.formats.traces import GHZ_PER_UNIT, Parsed, Stated, Trace, combine, numbers

_NO_HEADING = (
    "no heading names a frequency and S-parameters; this is not Touchstone or CITI either. A table needs a line "
    "such as 'Freq(GHz),S11(dB),S11(deg),S21(dB),S21(deg)' above its rows"
)


@dataclass
class _Block:
    heading: str
    place: int
    remarks: dict[str, str]
    places: list[int] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)


def _is_row(line: str) -> bool:
    if line[0] in "!#%":
        return bool(SPREADSHEET_ERROR.match(line))
    first = re.split(r"[\s;,|]+", line.replace('"', "").lstrip(" ;,|\t"), maxsplit=3)[:3]
    return number(first[0]) is not None or sum(number(cell) is not None for cell in first) > 1


def _blocks(text: str) -> Iterator[_Block]:
    """A heading and the rows below it. FieldFox gives the heading and its units in separate remarks."""
    block, remarks, stray, opened = None, {}, None, None
    for place, line in enumerate(text.split("\n"), start=1):
        if not (bare := line.strip(' \t\xa0,;"#-=|')):
            continue
        if block and _is_row(line.strip()) and not headings.S_NAME.search(line):
            if stray and block.lines:
                raise InputError(f"line {stray[0]}: {stray[1][:40]!r} interrupts the rows of numbers")
            block.places.append(place)
            block.lines.append(line.strip(" \xa0"))
            stray = None
        elif remark := re.match(r"!\s*(FREQ|DATA) UNIT\s+(.*)", bare, re.IGNORECASE):
            remarks[remark[1].upper()] = remark[2]
        elif headings.S_NAME.search(line) and re.search(r"(?i)freq|hz|stimulus|^\W*f\b", line):
            if block and block.lines:
                yield block
                remarks = dict(remarks)
            block = _Block(re.sub(r"(?i)^\W*DATA\s+", "", line.strip(" \xa0")), place, remarks)
        elif re.match(r"(?i)(BEGIN|END)\b", bare):
            opened = place if bare[0] in "Bb" else None
        elif line.lstrip(' "')[0] not in "!#%":
            stray = (place, bare)
    if opened:
        raise InputError(f"line {opened}: BEGIN has no END; the file is cut short (truncated)")
    if block and block.lines:
        yield block


def _cells(block: _Block) -> tuple[list[str], list[list[str]]]:
    first, options = block.lines[0], headings.splittings(block.heading)
    options = [names if any(map(headings.is_frequency, names)) else [] for names in options]
    for mark in (*(mark for mark in ";\t|," if mark in first), None):
        count = len(cells(first, mark))
        for names in options:
            if len(names) == count > 1:
                return names, [cells(line, mark) for line in block.lines]
    mark = next((mark for mark in ";\t|," if mark in first), None)
    if len(options[0]) > len(cells(first, mark)) > 1:  # an optional last column, such as remarks
        return options[0], [cells(line, mark) for line in block.lines]
    raise InputError(
        f"line {block.places[0]}: the values do not match the columns of the heading on line {block.place}"
    )


def _columns(block: _Block, stated: Stated) -> Iterator[tuple[tuple[int, int], str, Trace]]:
    names, rows = _cells(block)
    named = {
        index: found for index, name in enumerate(names) if (found := headings.column(name)) and found.kind != "other"
    }
    frequency = next((index for index, name in enumerate(names) if headings.is_frequency(name)), None)
    if frequency is None:
        raise InputError(f"line {block.place}: {_NO_HEADING}")
    unit = headings.frequency_unit(f"{names[frequency]} {block.remarks.get('FREQ', '')}") or stated.unit
    if unit is None:
        raise InputError(
            f"line {block.place}: {names[frequency]!r} has no unit; write it as 'Freq(GHz)', or use --unit"
        )
    used = [frequency, *named]
    for place, row in zip(block.places, rows, strict=True):
        if not max(used) < len(row) <= len(names):
            raise InputError(f"line {place}: {len(row)} values, but the heading has {len(names)} columns")
    table = numbers([[row[index] for index in used] for row in rows], block.places)
    for values, (index, (ports, kind)) in zip(table.T[1:], named.items(), strict=True):
        kind = (
            kind
            or headings.value_kind(block.remarks.get("DATA", ""))
            or {"db": "db", "ma": "mag"}.get(stated.form or "")
        )
        if kind is None:
            raise InputError(
                f"line {block.place}: {names[index]!r} does not say what it holds; write it as 'S21(dB)', 'S21(mag)', "
                "'S21(deg)', 'S21(re)' or 'S21(im)', or use --format DB or MA"
            )
        if kind == "phase" and 1 < np.abs(values).max() < 6.3:
            raise InputError(f"line {block.place}: {names[index]!r} may be in radians; add '(deg)' or '(rad)' to it")
        values = np.degrees(values) if kind == "rad" else values
        yield ports, "deg" if kind in ("rad", "phase") else kind, Trace(table[:, 0] * GHZ_PER_UNIT[unit], values)


def _trace(ports: tuple[int, int], parts: dict[str, list[Trace]]) -> Trace:
    def joined(kind: str, axis: int) -> Array:
        return np.concatenate([part[axis] for part in parts[kind]])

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
