"""Fits the entries of a coupling matrix, and one unloaded Q, to a measurement."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._fitting.fit import PortLines, fit
from wgdesign._measurement.measurement import Measurement
from wgdesign._synthesis.matrix import port_solutions


class Circuit(NamedTuple):
    """An N+2 matrix. Each resonator sees Omega - j loss, so Q = f0 / (bandwidth loss). `ports` holds phase terms."""

    matrix: Array
    loss: float
    ports: Array
    rms: float = np.inf
    noise: float = 0.0
    sigma: Array | None = None  # of each entry of the matrix

    @property
    def explains_everything(self) -> bool:
        return self.rms < 1.15 * self.noise + 2e-5


def phase_lines(omega: Array) -> PortLines:
    """A phase at each port that is quadratic in frequency, which covers a dispersive line."""
    shapes = -1j * np.vander(omega, 3, increasing=True)
    return PortLines(shapes, np.array([3.0, 1.0, 0.3]) / np.abs(omega).max() ** np.arange(3))


def fit_circuit(
    data: Measurement,
    omega: Array,
    start: Circuit,
    pattern: Array,
    linewidths_ghz: Sequence[float] = (),
    weights: Array | None = None,
) -> Circuit:
    """Only the entries in `pattern` move, and the others are zero. dS/dM_ij = 2j (x_i x_j' + x_j x_i')."""
    rows, columns = np.nonzero(np.triu(pattern))

    def as_matrix(values: Array) -> Array:
        matrix = np.zeros(pattern.shape)
        matrix[rows, columns] = matrix[columns, rows] = values[:-1]
        return matrix

    def model(values: Array) -> tuple[Array, Callable[[], Array]]:
        x = port_solutions(as_matrix(values), omega - 1j * values[-1])

        def jacobian() -> Array:
            across = x.mT
            half = across[:, :, None, rows] * across[:, None, :, columns] * np.where(rows == columns, 1j, 2j)
            by_loss = 2 * across[:, :, 1:-1] @ x[:, 1:-1]
            return np.concatenate([half + half.swapaxes(1, 2), by_loss[..., None]], axis=3)

        return -np.eye(2) - 2j * x[:, [0, -1]], jacobian

    first = np.r_[start.matrix[rows, columns], start.loss, start.ports.ravel()]
    found = fit(model, data, phase_lines(omega), first, np.full(len(rows) + 1, 0.3), linewidths_ghz, weights=weights)
    sigma = as_matrix(np.sqrt(np.abs(np.diag(found.covariance))))
    return Circuit(as_matrix(found.parameters), float(found.parameters[-1]), found.ports, found.rms, found.noise, sigma)
