"""Reads a coupling matrix from a file: a table of text with any labels, MATLAB's or numpy's form, or JSON."""

import csv
import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from wgdesign._common.arguments import as_path
from wgdesign._common.files import numbered_lines, read_text
from wgdesign._common.messages import InputError, naming
from wgdesign._common.text import number
from wgdesign._spec.matrix import MAX_RESONATORS, MatrixRows, checked_matrix

_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/A)|%|(?<![A-Z0])!|//).*")  # but not a spreadsheet's #DIV/0!
_NO_IMAGINARY_PART = re.compile(r"(?<=[\d.])\s*[+-]\s*0+\.?0*(e[+-]0+)?[ij]\b")
_IMAGINARY = re.compile(r"[\d.][ij]\b")
_NEXT_COLUMNS = re.compile(r"\s*Columns? \d+")  # MATLAB shows a wide matrix in blocks,
_COMMON_FACTOR = re.compile(r"\s*(\S+)\s+\*\s*")  # and may take a factor out of every entry
_SOURCE_LABELS = ("s", "source", "in", "input", "p1")
_LOAD_LABELS = ("l", "load", "out", "output", "p2")
_MOST_LINES = 2000


class _Line(NamedTuple):
    number: int
    text: str


class _Row(NamedTuple):
    line: int
    cells: list[str]


def _from_json(record: Any, key: str) -> Any:
    """The matrix of `synth --json` or of `extract --json`, or a bare list of rows."""
    if not isinstance(record, Mapping):
        return record
    if "channels" in record:
        raise InputError("this holds a diplexer's two circuits, and a [matrix] is one filter's")
    if key not in record:
        raise InputError(f'this JSON has no "{key}"')
    return record[key]


def _bracketed_lines(lines: Sequence[_Line]) -> list[_Line]:
    """A line for each row of MATLAB's [1 2; 3 4] or of numpy's [[1 2] [3 4]], numbered as where the row starts."""
    text = "\n".join(line.text for line in lines)
    start, end = text.index("[") + 1, text.rindex("]")
    row = r"\[[^][]*\]" if "[" in text[start:end] else r"(?:\.\.\.\s*\n|[^;\n])+"
    found = re.compile(row).finditer(text, start, end)
    return [_Line(text.count("\n", 0, own.start()) + 1, re.sub(r"\.\.\.|[][,\n]", " ", own[0])) for own in found]


def _cells(text: str, mark: str | None) -> list[str]:
    pieces = text.split() if mark is None else next(csv.reader([text], delimiter=mark, skipinitialspace=True), [])
    return [piece.strip(" \t\"'") for piece in pieces]


def _separators(lines: Sequence[_Line]) -> list[str | None]:
    """Those that the lines may use, the likeliest first. None is any run of blanks."""
    text = "\n".join(line.text for line in lines if re.search(r"\d[^a-zA-Z]*\d", line.text))
    marks: list[str | None] = [mark for mark in ";\t|" if mark in text]
    has_decimal_commas = bool(re.search(r"\d,\d+ +[-+\d]", text))
    return [*marks, None, ","] if has_decimal_commas or "," not in text else [*marks, ",", None]


def _is_heading(cells: Sequence[str]) -> bool:
    """Whether a line holds words and whole numbers alone, as a title and the columns' labels do."""
    values = [number(cell) for cell in cells[1:] if cell] or [None]
    if None not in values:
        return len(values) > 2 and values in (list(range(len(values))), list(range(1, len(values) + 1)))
    return not any(re.fullmatch(r"[-+]?\d*[.,]\d+|0", cell) for cell in cells[1:]) or cells[-1].lower() in _LOAD_LABELS


def _without_empty_columns(rows: Sequence[_Row]) -> list[_Row]:
    """The rows without the empty columns that a spreadsheet leaves round a table."""
    filled = [column for row in rows for column, cell in enumerate(row.cells) if cell]
    return [_Row(row.line, row.cells[min(filled) : max(filled) + 1]) for row in rows]


def _order_of(labels: Sequence[str]) -> list[int]:
    """The rows with the source first and the load last, where the labels name those, and otherwise as they stand."""
    names = [label.lower().rstrip(":") for label in labels]
    sources = [row for row, name in enumerate(names) if name in _SOURCE_LABELS]
    loads = [row for row, name in enumerate(names) if name in _LOAD_LABELS]
    others = [row for row in range(len(names)) if row not in sources + loads]
    numbers = [re.fullmatch(r"\D*(\d{1,3})", names[row]) for row in others]
    number_of = {row: int(own[1]) for row, own in zip(others, numbers, strict=True) if own}
    if len(number_of) == len(others):
        others.sort(key=number_of.__getitem__)
    return sources + others + loads


def _value(cell: str, row: _Row) -> float:
    """An empty cell is a zero, as spreadsheets show a sparse matrix."""
    value = number(cell or "0")
    if value is None:
        raise InputError(f"line {row.line}: {cell[:30]!r} is not a number")
    return value


def _table(lines: Sequence[_Line], mark: str | None) -> tuple[list[str], list[list[float]]]:
    """The labels of the columns, if it has any, and its rows of numbers in the order of their own labels."""
    rows = [_Row(line.number, _cells(line.text, mark)) for line in lines]
    rows = [row for row in rows if any(row.cells)]
    body = [row for row in rows if not _is_heading(row.cells)]
    if not body:
        raise InputError("there is no matrix in it")
    headings = [row.cells for row in rows if row.line < body[0].line and re.search(r"[^\W_]", "".join(row.cells))]
    column_labels = [cell for cell in headings[-1] if cell][-len(body) :] if headings else []
    body = _without_empty_columns(body)
    firsts = [row.cells[0] if row.cells else "" for row in body]
    is_counted = [number(cell) for cell in firsts] in (list(range(len(body))), list(range(1, len(body) + 1)))
    has_words = sum(bool(cell) and number(cell) is None for cell in firsts) > 1
    if has_words or (is_counted and len(body[0].cells) > len(body)):
        body = [_Row(body[row].line, body[row].cells[1:]) for row in _order_of(firsts)]
        column_labels = column_labels if len(column_labels) == len(body) else firsts
    elif len(column_labels) == len(body):
        body = [body[row] for row in _order_of(column_labels)]
    return column_labels, [[_value(cell, row) for cell in row.cells] for row in body]


def _square_table(lines: Sequence[_Line], mark: str | None) -> list[list[float]]:
    labels, rows = _table(lines, mark)
    if {len(labels)} == {len(row) for row in rows} == {len(rows)}:
        return [[row[column] for column in _order_of(labels)] for row in rows]
    return rows


def _joined_blocks(lines: Sequence[_Line]) -> list[_Line]:
    """The lines with each of MATLAB's blocks of columns put beside the one before."""
    starts = [index for index, line in enumerate(lines) if _NEXT_COLUMNS.match(line.text)]
    if not starts:
        return list(lines)
    blocks = [
        [line for line in lines[start + 1 : end] if line.text.strip()] for start, end in pairwise([*starts, len(lines)])
    ]
    return [_Line(pieces[0].number, " ".join(own.text for own in pieces)) for pieces in zip(*blocks, strict=False)]


def _from_text(text: str) -> list[list[float]]:
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"it has over {_MOST_LINES} lines, and a matrix has up to {MAX_RESONATORS} resonators")
    text = _NO_IMAGINARY_PART.sub("", text.replace("\xa0", " "))
    lines = [_Line(place, _COMMENT.sub("", line)) for place, line in numbered_lines(text)]
    for line in lines:
        if _IMAGINARY.search(line.text):
            raise InputError(
                f"line {line.number}: an entry is complex; an iris gives a real coupling, so leave the loss out"
            )
    factors = [number(own[1]) or 1 for line in lines if (own := _COMMON_FACTOR.fullmatch(line.text))]
    if re.search(r"\[[\s\[]*[-+.\d][^]]*[\s,][^]]*\]", "\n".join(line.text for line in lines)):
        lines = _bracketed_lines(lines)
    lines = _joined_blocks([line for line in lines if not _COMMON_FACTOR.fullmatch(line.text)])
    likeliest, *others = _separators(lines)
    for mark in (likeliest, *others):
        with suppress(InputError):
            rows = _square_table(lines, mark)
            if all(len(row) == len(rows) for row in rows):
                return [[math.prod(factors) * value for value in row] for row in rows]
    return _square_table(lines, likeliest)


def read_matrix(path: Path, has_ports: bool) -> MatrixRows:
    """A file's N+2 matrix, or without ports its matrix of k."""
    text = read_text(path, limit_mb=1)
    with naming(path):
        try:
            rows = _from_json(json.loads(text), "matrix" if has_ports else "k_matrix")
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            if text.lstrip().startswith("{") or re.search(r'"\s*:\s*\[', text):
                raise InputError(f"not valid JSON: {error}") from None
            rows = _from_text(text)
        return checked_matrix(rows, has_ports)


def with_file_read(table: Any, folder: Path) -> Any:
    """A `[matrix]` table with its `file` read in place of that key: as `k` beside `qe`, or else as `values`."""
    if not (isinstance(table, Mapping) and "file" in table):
        return table
    keys = dict(table)
    name = keys.pop("file")
    if {"values", "k"} & set(keys):
        raise InputError("give only one of values, file and k")
    path = folder / str(as_path(name, "file")).replace("\\", "/")  # so that a spec from Windows works anywhere
    has_ports = "qe" not in keys
    return keys | {"values" if has_ports else "k": read_matrix(path, has_ports)}
