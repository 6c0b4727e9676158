"""What every parser returns, and the number handling that they share."""

import re
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.tables import number
from wgdesign._common.units import Array

GHZ_PER_UNIT = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0, "thz": 1e3}
BATCH_LINES = 5000  # converted at a time, as text takes ten times the memory of its numbers
FORMS = ("ri", "ma", "db")


class Trace(NamedTuple):
    """One S-parameter in the file's own order. Real `values` are magnitudes with no phase."""

    f_ghz: Array
    values: Array


class Parsed(NamedTuple):
    """`traces` is keyed by (to port, from port), counting from 1."""

    traces: dict[tuple[int, int], Trace]
    warnings: tuple[str, ...] = ()
    references_ohm: tuple[float, ...] = (50.0,)  # one for all the ports, or one for each


class Stated(NamedTuple):
    """What the user says of a file that does not say it itself."""

    unit: str | None = None
    form: str | None = None


def numbers(rows: Sequence[Sequence[str]], lines: Sequence[int]) -> Array:
    """All the cells as one flat array. -inf, which is zero in dB, is the only value that need not be finite."""
    try:
        table = np.array([cell for row in rows for cell in row], float)
        if (table < np.inf).all():
            return table
    except ValueError:
        pass
    # Beside decimal points, "9,500" may be nine thousand, unless another cell shows the comma to be decimal too.
    commas = [cell for row in rows for cell in row if "," in cell]
    pointed = any("." in cell for row in rows for cell in row)
    ambiguous = pointed and all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in commas)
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


class NumberLines:
    """Collects lines of numbers, and remembers where each came from."""

    def __init__(self) -> None:
        self.places, self.counts = array("i"), array("i")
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

    def misfit(self, width: int) -> tuple[int, int, bool] | None:
        """The first record of `width` values that does not end with a line: its line, its length, and if it is last."""
        counts = np.frombuffer(self.counts, np.intc)
        ends = np.cumsum(counts)
        crossing = (ends - counts) // width != (ends - 1) // width
        if not crossing.any() and ends[-1] % width == 0:
            return None
        bad = int(crossing.argmax()) if crossing.any() else len(counts)
        before = int(ends[bad - 1]) if bad else 0
        first = int(np.searchsorted(ends, before - before % width, side="right"))
        return self.places[first], before % width or int(counts[bad]), bad == len(counts)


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
        return (10 ** (first / 20) if form == "db" else first) * np.exp(1j * np.radians(second))
