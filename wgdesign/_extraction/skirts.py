"""How well a circuit follows the skirts of a sweep, where S21 is too small to show in a misfit of S itself."""

import numpy as np

from wgdesign._common.sparameters import THROUGH, through_lines
from wgdesign._common.units import Array, loss_db, rms
from wgdesign._extraction.circuit_fit import Circuit, fit_circuit, phase_lines
from wgdesign._measurement.measurement import Measurement, transmission
from wgdesign.synthesis._matrix import matrix_response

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


def _as_seen(circuit: Circuit, omega: Array) -> Array:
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


def skirt_error_db(data: Measurement, omega: Array, circuit: Circuit) -> float:
    """The rms error of S21 in dB, where that stands clear of the noise."""
    measured = transmission(data)
    modelled = THROUGH.transmission(_as_seen(circuit, omega))
    floor = _noise_floor(measured)
    return rms(loss_db((np.abs(modelled) + floor) / (np.abs(measured) + floor)))


def with_deep_zeros(data: Measurement, omega: Array, circuit: Circuit, pattern: Array) -> Circuit:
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
