"""The spec's `[matrix]` table, and the checks on a coupling matrix that need no response."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from wgdesign._common.arguments import plain
from wgdesign._common.messages import InputError
from wgdesign._common.text import counted
from wgdesign._common.units import Array
from wgdesign._spec.keys import Keys, Positive

MAX_RESONATORS = 40
MatrixRows = tuple[tuple[float, ...], ...]

# As shares of the strongest coupling, which is about 1 in an N+2 matrix.
ROUNDING = 2e-4  # the last digit of a matrix that is printed to four decimals
_MOST_ASYMMETRY = 2e-3  # and to three
_LARGEST_ENTRY = 1e4


def _entry(typed: Any, row: int, column: int) -> float:
    place = f"row {row}, column {column}"
    if isinstance(typed, complex) and abs(typed.imag) > 1e-9:
        raise InputError(f"{place} is complex, {typed:g}; an iris gives a real coupling, so leave the loss out")
    if isinstance(typed, bool) or not isinstance(typed, int | float | complex) or not abs(typed) < _LARGEST_ENTRY:
        raise InputError(f"{place} is {repr(typed)[:30]}, and must be a real number below {_LARGEST_ENTRY:g}")
    return float(typed.real)


def _square(typed: Any, ports: int) -> Array:
    if not (isinstance(typed, list | tuple) and all(isinstance(row, list | tuple) for row in typed)):
        raise InputError("write it as a list of rows, such as [[0, 1.2, 0], [1.2, 0, 1.2], [0, 1.2, 0]]")
    if not ports < len(typed) <= ports + MAX_RESONATORS:
        with_ports = ", and has a row for the source and one for the load too" if ports else ""
        raise InputError(f"has {counted(len(typed), 'row')}; a matrix has 1 to {MAX_RESONATORS} resonators{with_ports}")
    for number, row in enumerate(typed, start=1):
        if len(row) != len(typed):
            raise InputError(f"is not square: it has {len(typed)} rows, and row {number} has {len(row)} entries")
    return np.array([[_entry(own, i, j) for j, own in enumerate(row, 1)] for i, row in enumerate(typed, 1)])


def without_rounding(matrix: Array) -> Array:
    """The matrix with a zero for each entry that is only rounding."""
    strongest = np.abs(np.triu(matrix, 1)).max()
    return np.where(np.abs(matrix) <= ROUNDING * strongest, 0.0, matrix)


def _reached_from(node: int, matrix: Array) -> set[int]:
    """The rows that a chain of couplings joins to one row."""
    reached = {node}
    for _ in matrix:
        reached |= set(np.flatnonzero(matrix[list(reached)].any(axis=0)).tolist())
    return reached


def checked_matrix(typed: Any, has_ports: bool) -> MatrixRows:
    """A real, symmetric and connected matrix: of k between resonators, or with a source first and a load last."""
    matrix = _square(typed, ports=2 * has_ports)
    names = [f"R{number}" for number in range(1, len(matrix) + 1)]
    if has_ports:
        names = ["the source", *names[:-2], "the load"]
    asymmetry = np.abs(matrix - matrix.T)
    i, j = np.unravel_index(asymmetry.argmax(), matrix.shape)
    if asymmetry[i, j] > _MOST_ASYMMETRY * np.abs(matrix - np.diag(np.diag(matrix))).max():
        raise InputError(
            f"is not symmetric: it has {matrix[i, j]:g} from {names[i]} to {names[j]}, and {matrix[j, i]:g} back"
        )
    matrix = without_rounding((matrix + matrix.T) / 2)
    if strays := sorted(set(range(len(matrix))) - _reached_from(0, matrix)):
        raise InputError(f"is disconnected: no chain of couplings leads from {names[0]} to {names[strays[0]]}")
    return tuple(map(tuple, matrix.tolist()))


class MatrixKeys(Keys):
    """The `[matrix]` table, with any `file` read. It has either `values` or `k`, with rounding set to zero.

    Attributes:
        values: The N+2 matrix for A = M + Omega I - jR, with the source first and the load last.
        centre_ghz, bandwidth_ghz: Of Omega = (f/f0 - f0/f) f0 / bandwidth; None for those of the passbands.
        k, qe: The N x N coupling coefficients, with k_ii = f_i/f0 - f0/f_i, and the two ports' external Q.
        port_resonators: The rows of `k` that the ports feed, counted from 1; None for the first and the last.
    """

    values: MatrixRows | None = None
    k: MatrixRows | None = None
    qe: tuple[Annotated[Positive, Field(ge=1, le=1e6)], Annotated[Positive, Field(ge=1, le=1e6)]] | None = None
    port_resonators: tuple[Annotated[int, Field(strict=True)], Annotated[int, Field(strict=True)]] | None = None
    centre_ghz: Annotated[Positive, Field(ge=0.01, le=330)] | None = None
    bandwidth_ghz: Annotated[Positive, Field(ge=1e-6, le=100)] | None = None

    @field_validator("values", "k", mode="before")
    @classmethod
    def _checked(cls, typed: Any, info: ValidationInfo) -> MatrixRows | None:
        has_ports = info.field_name == "values"
        rows = plain(getattr(typed, "matrix" if has_ports else "k_matrix", typed))  # which a `Synthesis` has
        return None if rows is None else checked_matrix(rows, has_ports)

    @field_validator("qe", mode="before")
    @classmethod
    def _one_or_two(cls, typed: Any) -> Any:
        ends = typed if isinstance(typed, list | tuple) else [typed]
        if len(ends) not in (1, 2):
            raise ValueError("give one for each port, such as [36.4, 36.4]")
        return None if typed is None else [ends[0], ends[-1]]

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.values is None) == (self.k is None):
            raise ValueError("give one of values, file and k")
        if self.k is None:
            if self.qe or self.port_resonators:
                raise ValueError("qe and port_resonators go with k; values has the ports as its first and last rows")
            return self
        if self.qe is None:
            raise ValueError("k needs qe, the external Q at each port")
        if self.bandwidth_ghz:
            raise ValueError("bandwidth_ghz goes with values; k is not normalised to a bandwidth")
        if not all(1 <= row <= len(self.k) for row in self.port_resonators or ()):
            raise ValueError(f"port_resonators must be two of the rows of k, from 1 to {len(self.k)}")
        return self

    @property
    def resonator_count(self) -> int:
        return len(self.k) if self.k else len(self.values or ()) - 2


def as_matrix_table(typed: Any) -> Any:
    """An array stands for a table with that as its `values`, and a `Synthesis` brings its centre and bandwidth too."""
    if hasattr(typed, "matrix") and hasattr(typed, "span_ghz"):
        return {"values": typed.matrix, "centre_ghz": typed.centre_ghz, "bandwidth_ghz": typed.span_ghz}
    return {"values": typed} if isinstance(typed, list | tuple) else typed
