"""Finds the folded circuit that best explains a sweep, and any other that explains it as well."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from wgdesign._common.sparameters import THROUGH
from wgdesign._common.units import Array
from wgdesign.measurement._extraction.circuit_fit import FittedMatrix, fit_circuit, phase_lines, with_deep_zeros
from wgdesign.measurement._extraction.poles import circuit_from_poles
from wgdesign.measurement._fitting.port_lines import PHASE
from wgdesign.measurement._sweeps.measurement import Measurement, at_points, has_reflection
from wgdesign.synthesis._matrix import fold, folded_pattern, matrix_response
from wgdesign.synthesis._prototype import chebyshev_prototype

DISTINCT = 0.05  # two matrices that differ by more in any entry are different answers


class _Window(NamedTuple):
    """Where poles are looked for, in half bandwidths from the centre, and over a background of which degree."""

    reach: float
    background: int


_WINDOWS = (_Window(np.inf, 3), _Window(3.0, 2), _Window(np.inf, 5), _Window(2.0, 1), _Window(5.0, 4))
_POINTS_PER_POLE = 3  # the fewest that a window may hold

# The start from a tuned filter of the same order.
_USUAL_RETURN_LOSS_DB = 20
_USUAL_LOSS = 0.01
_LONGEST_DELAY = 20.0  # in radians per half bandwidth
_LINEWIDTHS = np.array([0.5, 0.2, 0.05])  # in bandwidths

_SIGN_STRIDE = 7  # the sign of S21 needs few points
_OFF_AXIS = 0.05  # keeps those points clear of the zeros
_FAR_END_DETUNING = 0.7  # in half bandwidths: enough to leave a false minimum
_MOST_REFITS = 6
_SETTLED_ENTRY = 1e-3

# A misfit of up to factor * the best + floor still counts.
_HOPEFUL_FACTOR, _HOPEFUL_FLOOR = 3, 1e-4  # before the fits have settled
_RIVAL_FACTOR, _RIVAL_FLOOR = 1.02, 1e-7


class BestCircuits(NamedTuple):
    best: FittedMatrix
    rival: FittedMatrix | None  # another matrix that fits about as well, if one was met


def difference(first: FittedMatrix, second: FittedMatrix) -> float:
    """The largest in any entry."""
    return np.abs(first.matrix - second.matrix).max()


def _by_misfit(circuits: Iterable[FittedMatrix]) -> list[FittedMatrix]:
    return sorted(circuits, key=lambda circuit: circuit.rms)


def _folded(circuit: FittedMatrix, omega: Array) -> FittedMatrix:
    """Folding may flip the sign of S21, which is half a turn at port 2."""
    matrix = fold(circuit.matrix)
    samples = omega[::_SIGN_STRIDE] - 1j * _OFF_AXIS
    before = THROUGH.transmission(matrix_response(circuit.matrix, samples))
    after = THROUGH.transmission(matrix_response(matrix, samples))
    ports = circuit.ports.copy()
    if np.vdot(before, after).real < 0:
        ports[THROUGH.load, PHASE] += np.pi
    return circuit._replace(matrix=matrix, ports=ports)


def _from_poles(data: Measurement, omega: Array, order: int, pattern: Array) -> Iterator[FittedMatrix]:
    least_reach = np.sort(np.abs(omega))[_POINTS_PER_POLE * order]
    for window in _WINDOWS:
        is_near = np.abs(omega) <= max(window.reach, least_reach)
        with np.errstate(all="ignore"):
            try:
                start = circuit_from_poles(at_points(data, is_near), omega[is_near], order, window.background)
            except np.linalg.LinAlgError:
                continue
        if np.isfinite(start.matrix).all():
            transversal = fit_circuit(data, omega, start, pattern=start.matrix != 0)
            yield fit_circuit(data, omega, _folded(transversal, omega), pattern)


def _from_a_tuned_filter(data: Measurement, omega: Array, order: int, pattern: Array) -> FittedMatrix:
    tuned = chebyshev_prototype(order, _USUAL_RETURN_LOSS_DB).matrix
    ports = phase_lines(omega).first_guess(data, matrix_response(tuned, omega), _LONGEST_DELAY)
    bandwidth_ghz = 2 * np.ptp(data.f_ghz) / np.ptp(omega)
    return fit_circuit(
        data, omega, FittedMatrix(tuned, _USUAL_LOSS, ports), pattern, (bandwidth_ghz * _LINEWIDTHS).tolist()
    )


def _with_far_end_moved(data: Measurement, omega: Array, best: FittedMatrix, pattern: Array) -> Iterator[FittedMatrix]:
    """Without S22 the far resonators are seen only through the others, and may sit in a false minimum."""
    last = best.order
    for swap_last_two, sign in product((False, True), (1, -1)):
        matrix = best.matrix.copy()
        if swap_last_two and last > 1:
            matrix[last, last] = best.matrix[last - 1, last - 1]
            matrix[last - 1, last - 1] = best.matrix[last, last]
        matrix[last, last] += sign * _FAR_END_DETUNING
        yield fit_circuit(data, omega, best._replace(matrix=matrix), pattern)


def _from_every_start(data: Measurement, omega: Array, order: int, pattern: Array) -> list[FittedMatrix]:
    circuits = []
    for circuit in _from_poles(data, omega, order, pattern):
        circuits.append(circuit)
        if circuit.explains_everything:
            break
    sees_far_end = has_reflection(data, THROUGH.load)
    if sees_far_end and any(circuit.explains_everything for circuit in circuits):
        return circuits
    circuits.append(_from_a_tuned_filter(data, omega, order, pattern))
    if not sees_far_end:
        circuits += _with_far_end_moved(data, omega, _by_misfit(circuits)[0], pattern)
    return circuits


def _settled(data: Measurement, omega: Array, circuit: FittedMatrix, pattern: Array) -> FittedMatrix:
    """Each fit is drawn weakly towards its start, so a poorly seen entry needs a few."""
    for _ in range(_MOST_REFITS):
        before = circuit
        circuit = fit_circuit(data, omega, before, pattern)
        if difference(circuit, before) < _SETTLED_ENTRY:
            break
    return _folded(circuit, omega)


def quick_misfit(data: Measurement, omega: Array, order: int, zero_count: int) -> float:
    """The rms misfit from the first start alone, which is enough to tell whether an order is worth a search."""
    first = next(_from_poles(data, omega, order, folded_pattern(order, zero_count)), None)
    return first.rms if first else np.inf


def best_circuits(data: Measurement, omega: Array, order: int, zero_count: int) -> BestCircuits:
    pattern = folded_pattern(order, zero_count)
    circuits = _from_every_start(data, omega, order, pattern)
    hopeful_rms = _HOPEFUL_FACTOR * min(circuit.rms for circuit in circuits) + _HOPEFUL_FLOOR
    hopeful = [circuit for circuit in circuits if circuit.rms < hopeful_rms]
    best, *others = _by_misfit(_settled(data, omega, circuit, pattern) for circuit in hopeful)
    rival_rms = _RIVAL_FACTOR * best.rms + _RIVAL_FLOOR
    rivals = [other for other in others if other.rms < rival_rms and difference(other, best) > DISTINCT]
    if zero_count:
        best = _folded(with_deep_zeros(data, omega, best, pattern), omega)
    return BestCircuits(best, rivals[0] if rivals else None)
