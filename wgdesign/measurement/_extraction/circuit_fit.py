"""Fits the entries of a coupling matrix, and one unloaded Q, to a sweep: in its passband, and down its skirts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgdesign._common.sparameters import THROUGH, through_lines
from wgdesign._common.units import Array, loss_db, rms
from wgdesign.measurement._fitting.fit import Modelled, Unknowns, fit
from wgdesign.measurement._fitting.port_lines import PortLines
from wgdesign.measurement._sweeps.measurement import Measurement, transmission
from wgdesign.synthesis._matrix import matrix_response, port_solutions, response_of

_LINE_SPREAD_RAD = np.array([3.0, 1.0, 0.3])  # of a line's constant, linear and quadratic phase at the sweep's end
_ENTRY_SPREAD = 0.3  # how far an entry may move from its start: a main coupling is about 1
_NOISE_ALONE = 1.15  # the rms misfit over the noise, where chance can make up the rest
_ROUNDING = 2e-5  # in S: what a file's digits leave in a sweep without noise

_WEAKEST_SHARE = 0.25  # of the points: those that show the analyser's noise
_FLOOR_OVER_JITTER = 10
_LOWEST_FLOOR = 1e-9
_SKIRT_ACCURACY = 0.03  # a relative error in S21 that counts as much as the rms misfit does
_LEAST_RMS = 1e-4  # so that the skirts get some weight even in an exact sweep
_CLEAR_OF_FLOOR = 3  # S21 gains no more weight once it is within this factor of the floor
_WEIGHT_POWERS = (0.5, 1.0)  # the weights come in by steps, so that the fit does not jump

# Leakage, which no such matrix describes, must not pull the passband's fit away. So a weighted fit is kept only if it
# leaves this share of the skirts' error, and the misfit in S stays within factor * the old one + floor.
_SKIRTS_BETTER = 0.7
_MISFIT_FACTOR, _MISFIT_FLOOR = 1.3, 2e-3


class FittedMatrix(NamedTuple):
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
    start: FittedMatrix,
    pattern: Array,
    linewidths_ghz: Sequence[float] = (),
    weights: Array | None = None,
) -> FittedMatrix:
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
    return FittedMatrix(
        matrix=as_matrix(best.parameters),
        loss=float(best.parameters[-1]),
        ports=best.ports,
        rms=best.rms,
        noise=best.noise,
        sigma=as_matrix(np.sqrt(np.abs(np.diag(best.covariance)))),
    )


def _as_seen(circuit: FittedMatrix, omega: Array) -> Array:
    """S with the circuit's loss, through its port lines."""
    line_factors = np.exp(phase_lines(omega).log_factors(circuit.ports))
    return through_lines(matrix_response(circuit.matrix, omega - 1j * circuit.loss), line_factors)


def _noise_floor(s21: Array) -> float:
    """The level below which S21 is mostly noise."""
    is_weak = np.abs(s21[1:-1]) <= np.quantile(np.abs(s21), _WEAKEST_SHARE)
    if not is_weak.any():
        return _LOWEST_FLOOR
    jitter = np.median(np.abs(np.diff(s21, 2))[is_weak])
    return float(_FLOOR_OVER_JITTER * jitter + _LOWEST_FLOOR)


def skirt_error_db(data: Measurement, omega: Array, circuit: FittedMatrix) -> float:
    """The rms error of S21 in dB, where that stands clear of the noise."""
    measured = transmission(data)
    modelled = THROUGH.transmission(_as_seen(circuit, omega))
    floor = _noise_floor(measured)
    return rms(loss_db((np.abs(modelled) + floor) / (np.abs(measured) + floor)))


def with_deep_zeros(data: Measurement, omega: Array, circuit: FittedMatrix, pattern: Array) -> FittedMatrix:
    """A zero far down the skirt hardly shows in S itself, so S21 is weighed by its own size too."""
    s21 = transmission(data)
    size = np.abs(s21) + _CLEAR_OF_FLOOR * _noise_floor(s21)
    relative_weight = max(circuit.rms, _LEAST_RMS) / _SKIRT_ACCURACY / size
    weights = np.ones(data.s.shape)
    for path in (THROUGH, THROUGH.reversed):
        weights[:, path.load, path.source] = np.hypot(1, relative_weight)
    deeper = circuit
    for power in _WEIGHT_POWERS:
        deeper = fit_circuit(data, omega, deeper, pattern, weights=weights**power)
    misfit = rms((_as_seen(deeper, omega) - data.s)[:, data.measured])
    helps_skirts = skirt_error_db(data, omega, deeper) < _SKIRTS_BETTER * skirt_error_db(data, omega, circuit)
    keeps_passband = misfit < _MISFIT_FACTOR * circuit.rms + _MISFIT_FLOOR
    if helps_skirts and keeps_passband:
        return deeper._replace(rms=misfit, noise=circuit.noise)
    return circuit
