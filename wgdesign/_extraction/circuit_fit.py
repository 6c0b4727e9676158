"""Fits the entries of a coupling matrix, and one unloaded Q, to a measurement."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._fitting.fit import Modelled, Unknowns, fit
from wgdesign._fitting.port_lines import PortLines
from wgdesign._measurement.measurement import Measurement
from wgdesign.synthesis._matrix import port_solutions, response_of

_LINE_SPREAD_RAD = np.array([3.0, 1.0, 0.3])  # of a line's constant, linear and quadratic phase at the sweep's end
_ENTRY_SPREAD = 0.3  # how far an entry may move from its start: a main coupling is about 1
_NOISE_ALONE = 1.15  # the rms misfit over the noise, where chance can make up the rest
_ROUNDING = 2e-5  # in S: what a file's digits leave in a sweep without noise


class Circuit(NamedTuple):
    """An N+2 matrix. Each resonator sees Omega - j loss, so Q = f0 / (bandwidth loss). `ports` holds phase terms."""

    matrix: Array
    loss: float
    ports: Array
    rms: float = np.inf
    noise: float = 0.0
    sigma: Array | None = None  # of each entry of the matrix

    @property
    def order(self) -> int:
        return len(self.matrix) - 2

    @property
    def explains_everything(self) -> bool:
        return self.rms < _NOISE_ALONE * self.noise + _ROUNDING


def phase_lines(omega: Array) -> PortLines:
    """A phase at each port that is quadratic in frequency, which covers a dispersive line."""
    powers = np.arange(len(_LINE_SPREAD_RAD))
    shapes = -1j * np.vander(omega, len(powers), increasing=True)
    return PortLines(shapes, _LINE_SPREAD_RAD / np.abs(omega).max() ** powers)


def _derivatives(solutions: Array, rows: Array, columns: Array) -> Array:
    """dS by each entry, and then by the loss: dS/dM_ij = 2j (x_i x_j' + x_j x_i'), with x the rows of A^-1."""
    by_port = solutions.mT
    factors = np.where(rows == columns, 1j, 2j)  # an entry on the diagonal stands in the matrix only once
    half = by_port[:, :, None, rows] * by_port[:, None, :, columns] * factors
    by_entries = half + half.swapaxes(1, 2)
    by_loss = 2 * by_port[:, :, 1:-1] @ solutions[:, 1:-1]
    return np.concatenate([by_entries, by_loss[..., None]], axis=3)


def fit_circuit(
    data: Measurement,
    omega: Array,
    start: Circuit,
    pattern: Array,
    linewidths_ghz: Sequence[float] = (),
    weights: Array | None = None,
) -> Circuit:
    """Only the entries in `pattern` move, and the others are zero. The parameters are those entries, and the loss."""
    rows, columns = np.nonzero(np.triu(pattern))

    def as_matrix(parameters: Array) -> Array:
        matrix = np.zeros(pattern.shape)
        matrix[rows, columns] = parameters[:-1]
        matrix[columns, rows] = parameters[:-1]
        return matrix

    def model(parameters: Array) -> Modelled:
        loss = parameters[-1]
        solutions = port_solutions(as_matrix(parameters), omega - 1j * loss)
        return Modelled(response_of(solutions), lambda: _derivatives(solutions, rows, columns))

    first = Unknowns(np.append(start.matrix[rows, columns], start.loss), start.ports)
    spread = np.full(len(first.parameters), _ENTRY_SPREAD)
    best = fit(model, data, phase_lines(omega), first, spread, linewidths_ghz, weights=weights)
    return Circuit(
        matrix=as_matrix(best.parameters),
        loss=float(best.parameters[-1]),
        ports=best.ports,
        rms=best.rms,
        noise=best.noise,
        sigma=as_matrix(np.sqrt(np.abs(np.diag(best.covariance)))),
    )
