"""Finds the folded circuit that best explains a sweep, and any other that explains it as well."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wgdesign._common.units import Array, loss_db
from wgdesign._extraction.circuit_fit import Circuit, fit_circuit, phase_lines
from wgdesign._extraction.poles import circuit_from_poles
from wgdesign._measurement.measurement import Measurement, transmission
from wgdesign._synthesis.matrix import fold, folded_pattern, matrix_response
from wgdesign._synthesis.prototype import chebyshev_prototype

_WINDOWS = ((3, np.inf), (2, 3.0), (5, np.inf), (1, 2.0), (4, 5.0))  # background degree, and reach in half bandwidths
_SKIRT_ACCURACY = 0.03  # a relative error in S21 that counts as much as the rms misfit does
DISTINCT = 0.05  # two matrices that differ by more in any entry are different answers


def _folded(circuit: Circuit, omega: Array) -> Circuit:
    """Folding may flip the sign of S21, which is half a turn at port 2."""
    matrix = fold(circuit.matrix)
    before, after = (matrix_response(m, omega[::7] - 0.05j)[:, 1, 0] for m in (circuit.matrix, matrix))
    flipped = np.vdot(before, after).real < 0
    return circuit._replace(matrix=matrix, ports=circuit.ports + np.array([[0, 0, 0], [np.pi * flipped, 0, 0]]))


def _from_poles(data: Measurement, omega: Array, order: int, pattern: Array) -> Iterator[Circuit]:
    for background, window in _WINDOWS:
        near = np.abs(omega) <= max(window, np.sort(np.abs(omega))[3 * order])
        nearby = replace(data, f_ghz=data.f_ghz[near], s=data.s[near])
        with np.errstate(all="ignore"):
            try:
                start = circuit_from_poles(nearby, omega[near], order, background)
            except np.linalg.LinAlgError:
                continue
        if np.isfinite(start.matrix).all():
            loose = fit_circuit(data, omega, start, start.matrix != 0)
            yield fit_circuit(data, omega, _folded(loose, omega), pattern)


def _from_a_tuned_filter(data: Measurement, omega: Array, order: int, pattern: Array) -> Circuit:
    tuned = chebyshev_prototype(order, 20).matrix
    ports = phase_lines(omega).first_guess(data, matrix_response(tuned, omega), 20.0).reshape(2, -1)
    bandwidth_ghz = 2 * np.ptp(data.f_ghz) / np.ptp(omega)
    return fit_circuit(data, omega, Circuit(tuned, 0.01, ports), pattern, bandwidth_ghz * np.array([0.5, 0.2, 0.05]))


def _with_far_end_moved(data: Measurement, omega: Array, best: Circuit, pattern: Array) -> Iterator[Circuit]:
    """Without S22 the far resonators are seen only through the others, and may sit in a false minimum."""
    last = len(best.matrix) - 2
    for swap in (False, True):
        for sign in (1, -1):
            matrix = best.matrix.copy()
            if swap and last > 1:
                matrix[[last - 1, last], [last - 1, last]] = best.matrix[[last, last - 1], [last, last - 1]]
            matrix[last, last] += 0.7 * sign
            yield fit_circuit(data, omega, best._replace(matrix=matrix), pattern)


def _settled(data: Measurement, omega: Array, circuit: Circuit, pattern: Array) -> Circuit:
    """Each fit is drawn weakly towards its start, so a poorly seen entry needs a few."""
    for _ in range(6):
        circuit, before = fit_circuit(data, omega, circuit, pattern), circuit
        if np.abs(circuit.matrix - before.matrix).max() < 1e-3:
            break
    return circuit


def _modelled(circuit: Circuit, omega: Array) -> Array:
    turn = np.exp(phase_lines(omega).shapes @ circuit.ports.T)
    return matrix_response(circuit.matrix, omega - 1j * circuit.loss) * turn[:, :, None] * turn[:, None, :]


def _floor(through: Array) -> float:
    """The level below which S21 is mostly noise, from the weakest quarter of the sweep."""
    weakest = np.abs(through[1:-1]) <= np.quantile(np.abs(through), 0.25)
    return float(10 * np.median(np.abs(np.diff(through, 2))[weakest]) + 1e-9) if weakest.any() else 1e-9


def skirt_error_db(data: Measurement, omega: Array, circuit: Circuit) -> float:
    """The rms error of S21 in dB, where that stands clear of the noise."""
    through = transmission(data)
    model, floor = _modelled(circuit, omega)[:, 1, 0], _floor(through)
    return float(np.sqrt(np.mean(loss_db((np.abs(model) + floor) / (np.abs(through) + floor)) ** 2)))


def _with_deep_zeros(data: Measurement, omega: Array, circuit: Circuit, pattern: Array) -> Circuit:
    """A zero far down the skirt hardly shows in S itself, so S21 is weighed by its own size too."""
    through, weights = transmission(data), np.ones(data.s.shape)
    relative = max(circuit.rms, 1e-4) / _SKIRT_ACCURACY / (np.abs(through) + 3 * _floor(through))
    weights[:, 0, 1] = weights[:, 1, 0] = np.hypot(1, relative)
    deeper = circuit
    for share in (0.5, 1.0):
        deeper = fit_circuit(data, omega, deeper, pattern, weights=weights**share)
    rms = float(np.sqrt(np.mean(np.abs(_modelled(deeper, omega) - data.s)[:, data.measured] ** 2)))
    # Leakage, which no such matrix describes, must not pull the passband's fit away.
    better = skirt_error_db(data, omega, deeper) < 0.7 * skirt_error_db(data, omega, circuit)
    return deeper._replace(rms=rms, noise=circuit.noise) if better and rms < 1.3 * circuit.rms + 2e-3 else circuit


def best_circuits(data: Measurement, omega: Array, order: int, zero_count: int) -> tuple[Circuit, Circuit | None]:
    """The best, and a rival that fits about as well with another matrix, if one was met."""
    pattern, found, one_way = folded_pattern(order, zero_count), [], not data.measured[1, 1]
    for circuit in _from_poles(data, omega, order, pattern):
        found.append(circuit)
        if circuit.explains_everything:
            break
    if one_way or not (found and found[-1].explains_everything):
        found.append(_from_a_tuned_filter(data, omega, order, pattern))
    if one_way:
        found += _with_far_end_moved(data, omega, min(found, key=lambda circuit: circuit.rms), pattern)
    least = min(circuit.rms for circuit in found)
    near = [_settled(data, omega, circuit, pattern) for circuit in found if circuit.rms < 3 * least + 1e-4]
    best, *others = sorted((_folded(circuit, omega) for circuit in near), key=lambda circuit: circuit.rms)
    rivals = [other for other in others if other.rms < 1.02 * best.rms + 1e-7]
    rival = next((other for other in rivals if np.abs(other.matrix - best.matrix).max() > DISTINCT), None)
    return (_folded(_with_deep_zeros(data, omega, best, pattern), omega) if zero_count else best), rival
