"""What every parser returns, and the number handling that they share."""

import re
from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import InputError
from wgdesign._common.text import number
from wgdesign._common.units import Array

GHZ_PER_UNIT = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0, "thz": 1e3}
BATCH_LINES = 5000  # converted at a time, as text takes ten times the memory of its numbers
FORMS = ("ri", "ma", "db")
_MOST_NAMED = 8  # columns in one remark
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class Trace(NamedTuple):
    """One S-parameter in the file's own order. Real `values` are magnitudes with no phase."""

    f_ghz: Array
    values: Array


class Parsed(NamedTuple):
    """What a parser gives, with `traces` keyed by (to port, from port), counting from 1."""

    traces: dict[tuple[int, int], Trace]
    warnings: tuple[str, ...] = ()
    references_ohm: tuple[float, ...] = (50.0,)  # one for all the ports, or one for each

    def reference_ohm(self, port: int) -> float:
        return self.references_ohm[min(port, len(self.references_ohm)) - 1]


class Stated(NamedTuple):
    """What the user says of a file that does not say it itself."""

    unit: str | None = None
    form: str | None = None


def left_out_remarks(names: Iterable[str]) -> list[str]:
    """The remark on a file's columns that were not used, if there are any."""
    distinct = [repr(name[:60]) for name in dict.fromkeys(names) if name]
    if not distinct:
        return []
    more = f" and {len(distinct) - _MOST_NAMED} more" if len(distinct) > _MOST_NAMED else ""
    return [f"these columns were left out: {', '.join(distinct[:_MOST_NAMED])}{more}"]


def traces_of(f_ghz: Array, s: Array) -> dict[tuple[int, int], Trace]:
    """The traces from a whole matrix at each frequency."""
    return {(load + 1, source + 1): Trace(f_ghz, s[:, load, source]) for load, source in np.ndindex(s.shape[1:])}


def _numbers_one_by_one(rows: Sequence[Sequence[str]], lines: Sequence[int]) -> Array:
    # Beside decimal points, "9,500" may be nine thousand, unless another cell shows the comma to be decimal too.
    with_commas = [cell for row in rows for cell in row if "," in cell]
    has_points = any("." in cell for row in rows for cell in row)
    ambiguous = has_points and all(map(_THOUSANDS_OR_DECIMAL.fullmatch, with_commas))
    values = []
    for line, row in zip(lines, rows, strict=True):
        for cell in row:
            value = -np.inf if cell.lower() == "-inf" else number(cell)
            if value is None or value == np.inf:
                raise InputError(f"line {line}: {repr(cell[:30]) if cell else 'an empty cell'} is not a number")
            if ambiguous and "," in cell:
                raise InputError(
                    f"line {line}: {cell!r} has a comma where other numbers have a point; use one decimal mark"
                )
            values.append(value)
    return np.array(values)


def numbers(rows: Sequence[Sequence[str]], lines: Sequence[int]) -> Array:
    """All the cells as one flat array. -inf, which is zero in dB, is the only value that need not be finite."""
    with suppress(ValueError):  # numpy reads plain numbers far faster
        values = np.array([cell for row in rows for cell in row], float)
        if (values < np.inf).all():
            return values
    return _numbers_one_by_one(rows, lines)


class Misfit(NamedTuple):
    """A record that does not end with a line."""

    line: int
    length: int
    is_last: bool


class NumberLines:
    """Collects lines of numbers, and remembers where each came from."""

    def __init__(self) -> None:
        self.places = array("i")  # each line's number in the file
        self.counts = array("i")  # how many values it has
        self._values = array("d")
        self._waiting: list[Sequence[str]] = []

    def add(self, place: int, cells: Sequence[str]) -> None:
        self.places.append(place)
        self.counts.append(len(cells))
        self._waiting.append(cells)
        if len(self._waiting) == BATCH_LINES:
            self._convert()

    def _convert(self) -> None:
        if self._waiting:
            self._values.frombytes(numbers(self._waiting, self.places[-len(self._waiting) :]).tobytes())
            self._waiting = []

    def values(self) -> Array:
        self._convert()
        return np.frombuffer(self._values)

    def misfit(self, width: int) -> Misfit | None:
        """The first, if the values are taken as records of `width`."""
        counts = np.frombuffer(self.counts, np.intc)
        ends = np.cumsum(counts)
        spans_two_records = (ends - counts) // width != (ends - 1) // width
        if not spans_two_records.any() and ends[-1] % width == 0:
            return None
        bad_line = int(spans_two_records.argmax()) if spans_two_records.any() else len(counts)
        values_before = int(ends[bad_line - 1]) if bad_line else 0
        unfinished = values_before % width
        first_line = int(np.searchsorted(ends, values_before - unfinished, side="right"))
        return Misfit(self.places[first_line], unfinished or int(counts[bad_line]), is_last=bad_line == len(counts))


def combine(form: str, first: Array, second: Array) -> Array:
    """Complex values from real and imaginary parts, or from a magnitude (linear or dB) and degrees."""
    if form == "ma" and (first < 0).any():
        raise InputError(
            "a linear magnitude is negative, so the data is in another format than it states; correct the label"
        )
    with np.errstate(all="ignore"):
        if form == "ri":
            values = first.astype(complex)
            values.imag = second
            return values
        magnitudes = 10 ** (first / 20) if form == "db" else first
        return magnitudes * np.exp(1j * np.radians(second))


def magnitudes_from(form: str, values: Array) -> Array:
    """Linear and real, for a trace that has no phase."""
    return combine(form, values, np.zeros(1)).real
