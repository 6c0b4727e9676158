"""Sentences and tables of text: to show, and as people and spreadsheets save them, with any separator."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
SPREADSHEET_ERROR = re.compile(r"#(DIV/0|N/A|VALUE|REF|NUM|NAME|NULL)\b")
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.\s'])\d{3}(\1\d{3})+")  # two or more groups cannot be a decimal mark
# Quotes, brackets, and the comma of a name such as S2,1.
_NO_SEPARATOR = re.compile(r'"[^"]*"|\([^)]*\)|\[[^]]*\]|(?<=[Ss]\d),(?=\d)')


def printable(text: str) -> str:
    """A user's text with a space for each control character, so that it cannot steer a terminal or end a line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def one_line(text: str) -> str:
    """A user's text without line breaks or control characters."""
    return " ".join(printable(text).split())


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 matching lead" or "2 matching leads"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


class Table(NamedTuple):
    """Text for the terminal or a page."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


def separator(line: str) -> str | None:
    """The separator that a heading or row uses; None for spaces."""
    bare = _NO_SEPARATOR.sub("", line)
    return next((mark for mark in (";", "\t", "|", ",") if mark in bare), None)


def cells(line: str, mark: str | None) -> list[str]:
    """The cells of one line, trimmed and unquoted, without empty ones at the end."""
    if mark is None:
        return line.split()
    quoted = '"' in line  # only then is the csv module worth its time
    pieces = next(csv.reader([line], delimiter=mark, skipinitialspace=True), []) if quoted else line.split(mark)
    trimmed = [piece.strip() for piece in pieces]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def number(cell: str) -> float | None:
    """A cell's value, or None. Takes a decimal comma, grouped millions, a typographic minus and a Fortran exponent."""
    cell = cell.replace("\u2212", "-")
    grouped = _GROUPED.fullmatch(cell)
    if grouped:
        return float(cell.replace(grouped[1], ""))
    if not NUMBER.fullmatch(cell):
        return None
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def of_channel(text: str, label: int | None) -> str:
    """A heading or a name, with its channel if that is named."""
    return f"{text}, channel {label}" if label else text
