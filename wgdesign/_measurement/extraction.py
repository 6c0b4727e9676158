"""The folded coupling matrix of any single-band coupled-resonator filter, from its S-parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import eigvals

from wgdesign._common.errors import InputError
from wgdesign._common.threads import one_thread
from wgdesign._common.units import Array
from wgdesign._measurement.circuit_fit import Circuit, fit_circuit, phase_lines
from wgdesign._measurement.fitting import within
from wgdesign._measurement.poles import circuit_from_poles
from wgdesign._measurement.reader import Measurement
from wgdesign._synthesis.matrix import fold, folded_pattern, frequency_ghz, matrix_response, normalised_frequency
from wgdesign._synthesis.prototype import chebyshev_prototype

_MAX_ORDER = 20
_WINDOW = 10.0  # in half bandwidths from the centre; a coupling matrix says little further out
_POOR = 0.03


@dataclass(frozen=True, eq=False)
class Extraction:
    """Matrices are folded N+2, for A = M + Omega I - jR. `rms_error` is of |S11| and |S21| over `fitted_ghz`.

    `detuning_mhz` is each resonator's frequency less the target's. `unloaded_q` is None when no loss shows.
    """

    matrix: Array
    unloaded_q: float | None
    rms_error: float
    fits: bool
    fitted_ghz: tuple[float, float]
    zeros_ghz: tuple[float, ...]
    target_matrix: Array
    offsets: Array
    detuning_mhz: tuple[float, ...]
    warnings: tuple[str, ...]


def _folded(circuit: Circuit, omega: Array) -> Circuit:
    """Folding may flip the sign of S21, which is half a turn at port 2."""
    matrix = fold(circuit.matrix)
    before, after = (matrix_response(m, omega[::7] - 0.05j)[:, 1, 0] for m in (circuit.matrix, matrix))
    flipped = np.vdot(before, after).real < 0
    return circuit._replace(matrix=matrix, ports=circuit.ports + np.array([[0, 0, 0], [np.pi * flipped, 0, 0]]))


def _best_circuit(data: Measurement, omega: Array, order: int, zero_count: int, bandwidth_ghz: float) -> Circuit:
    """From the poles, in a few ways, and failing that from a tuned filter; a fit down to the noise ends the search."""
    pattern, found = folded_pattern(order, zero_count), []
    for background, window in ((3, _WINDOW), (2, 3.0), (5, _WINDOW), (1, 2.0), (4, 5.0)):
        near = np.abs(omega) <= max(window, np.sort(np.abs(omega))[3 * order])
        with np.errstate(all="ignore"):
            try:
                start = circuit_from_poles(
                    replace(data, f_ghz=data.f_ghz[near], s=data.s[near]), omega[near], order, background
                )
            except np.linalg.LinAlgError:
                continue
        if np.isfinite(start.matrix).all():
            loose = fit_circuit(data, omega, start, start.matrix != 0)
            found.append(fit_circuit(data, omega, _folded(loose, omega), pattern))
            if found[-1].explains_everything:
                break
    if not (found and found[-1].explains_everything):
        tuned = chebyshev_prototype(order, 20).matrix
        ports = phase_lines(omega).first_guess(data, matrix_response(tuned, omega), 20.0).reshape(2, -1)
        found.append(
            fit_circuit(data, omega, Circuit(tuned, 0.01, ports), pattern, bandwidth_ghz * np.array([0.5, 0.2, 0.05]))
        )
    best = min(found, key=lambda circuit: circuit.rms)
    best = fit_circuit(data, omega, best, pattern)
    return best._replace(matrix=fold(best.matrix))


def _finite_zeros(matrix: Array, count: int) -> Array:
    """Where the minor between source and load vanishes."""
    roots = eigvals(-matrix[1:, :-1], np.diag(np.r_[0, np.ones(len(matrix) - 2), 0])[1:, :-1])
    roots = roots[np.abs(roots) < 1e3]
    return np.sort_complex(roots[np.argsort(np.abs(roots))[:count]])


def _check(data: Measurement, order: int, zero_count: int, centre_ghz: float, bandwidth_ghz: float) -> None:
    if not 1 <= order <= _MAX_ORDER:
        raise InputError(f"order: must be from 1 to {_MAX_ORDER}")
    if not 0 <= zero_count <= max(order - 2, 0):
        raise InputError(f"zeros: a filter of order {order} has from 0 to {max(order - 2, 0)} finite zeros")
    if not 0 < bandwidth_ghz < centre_ghz < np.inf:
        raise InputError("bandwidth_ghz: must be above zero and less than centre_ghz; both are in GHz")
    if not data.has_phase:
        raise InputError(
            f"{data.name}: the phase is missing, and a coupling matrix needs it; save complex S-parameters"
        )
    if not data.measured[0, 0]:
        raise InputError(f"{data.name}: S11 is missing; measure it, or swap the ports with --ports 2 1")
    if not data.f_ghz[0] < centre_ghz < data.f_ghz[-1]:
        raise InputError(
            f"{data.name}: centre_ghz {centre_ghz:g} is outside its {data.f_ghz[0]:g} to {data.f_ghz[-1]:g} GHz"
        )


def extract(
    measurement: Measurement,
    *,
    order: int,
    zeros: int,
    centre_ghz: float,
    bandwidth_ghz: float,
    target_return_loss_db: float = 20.0,
    target_zeros_ghz: Sequence[float] | None = None,
) -> Extraction:
    """`zeros` counts the finite zeros. The target is equal-ripple, by default with the filter's own zeros."""
    _check(measurement, order, zeros, centre_ghz, bandwidth_ghz)
    if not 3 <= target_return_loss_db <= 50:
        raise InputError("target_return_loss_db: must be from 3 to 50")
    in_ghz = partial(frequency_ghz, centre_ghz=centre_ghz, bandwidth_ghz=bandwidth_ghz)
    data = within(measurement, *in_ghz(np.array([-_WINDOW, _WINDOW])))
    if len(data.f_ghz) <= 4 * order + 4:
        raise InputError(
            f"{data.name}: {len(data.f_ghz)} points near the band are too few; order {order} needs {4 * order + 5}"
        )
    omega, warnings = normalised_frequency(data.f_ghz, centre_ghz, bandwidth_ghz), list(measurement.warnings)
    sparse = within(data, 0, np.inf, max(400, 50 * order))
    sparse_omega = normalised_frequency(sparse.f_ghz, centre_ghz, bandwidth_ghz)
    with one_thread():
        matrix, loss, *_ = _best_circuit(sparse, sparse_omega, order, zeros, bandwidth_ghz)
    loss = loss if loss > 1e-6 else 0.0
    errors = (np.abs(matrix_response(matrix, omega - 1j * loss)) - np.abs(data.s))[:, :, 0][:, data.measured[:, 0]]
    rms_error, own = float(np.sqrt(np.mean(errors**2))), _finite_zeros(matrix, zeros)
    if rms_error > _POOR:
        warnings.append(
            f"the file does not fit a filter of order {order} with {zeros} zeros here: do not tune from this matrix"
        )
    wanted = own[(own.imag != 0) | (np.abs(own) > 1.001)]
    if target_zeros_ghz is not None:
        wanted = normalised_frequency(np.maximum(target_zeros_ghz, 1e-9), centre_ghz, bandwidth_ghz)
        if len(wanted) > max(order - 2, 0) or not (np.abs(wanted) > 1.001).all():
            raise InputError(
                f"target_zeros_ghz: give at most {max(order - 2, 0)} frequencies, all outside the passband"
            )
    elif len(wanted) < len(own):
        warnings.append("a zero lies inside the passband, so the target leaves it out; give the target's zeros")
    target = chebyshev_prototype(order, target_return_loss_db, wanted.tolist()).matrix
    detuning_mhz = 1e3 * (in_ghz(-np.diag(matrix)) - in_ghz(-np.diag(target)))[1:-1]
    return Extraction(
        matrix=matrix,
        unloaded_q=centre_ghz / bandwidth_ghz / loss if loss else None,
        rms_error=rms_error,
        fits=rms_error <= _POOR,
        fitted_ghz=(float(data.f_ghz[0]), float(data.f_ghz[-1])),
        zeros_ghz=tuple(in_ghz(own.real[own.imag == 0]).tolist()),
        target_matrix=target,
        offsets=matrix - target,
        detuning_mhz=tuple(detuning_mhz.tolist()),
        warnings=tuple(warnings),
    )
