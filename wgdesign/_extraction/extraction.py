"""The folded coupling matrix of any single-band coupled-resonator filter, from its S-parameters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.arguments import as_frequencies, as_integer, as_number
from wgdesign._common.errors import InputError
from wgdesign._common.files import PathLike
from wgdesign._common.threads import one_thread
from wgdesign._common.units import Array
from wgdesign._extraction.circuit_fit import Circuit
from wgdesign._extraction.circuit_search import DISTINCT, best_circuits, skirt_error_db
from wgdesign._extraction.zeros import finite_zeros, intended_zeros
from wgdesign._fitting.fit import within_
from wgdesign._measurement.measurement import Measurement, transmission
from wgdesign._measurement.reader import as_measurement
from wgdesign._synthesis.matrix import frequency_ghz, matrix_response, normalised_frequency
from wgdesign._synthesis.prototype import chebyshev_prototype

if TYPE_CHECKING:
    from skrf import Network

_MAX_ORDER = 20
_WINDOW = 10.0  # in half bandwidths from the centre; a coupling matrix says little further out
_POOR = 0.03
_POOR_SKIRT_DB = 3.0
_WIDE = 0.045  # beyond this fraction, dispersion looks like detuning of 1 % of the band


@dataclass(frozen=True, eq=False)
class Extraction:
    """Matrices are folded N+2, for A = M + Omega I - jR.

    Attributes:
        matrix: The one that best explains the sweep.
        unloaded_q: One for all the resonators; None when no loss shows.
        rms_error, fitted_ghz: The misfit in |S11| and |S21|, and the range that it is over.
        fits: Whether the matrix explains the sweep, is the only one found that does, and is seen in full.
        zeros_ghz: The matrix's zeros on the frequency axis.
        target_matrix, offsets: The equal-ripple filter's matrix, and the found one less that.
        detuning_mhz: Each resonator's frequency less the target's; None for one that the data cannot see.
        warnings: What the user should know.
        target_zeros_ghz: The target's zeros on the frequency axis.
    """

    matrix: Array
    unloaded_q: float | None
    rms_error: float
    fits: bool
    fitted_ghz: tuple[float, float]
    zeros_ghz: tuple[float, ...]
    target_matrix: Array
    offsets: Array
    detuning_mhz: tuple[float | None, ...]
    warnings: tuple[str, ...]
    target_zeros_ghz: tuple[float, ...] = ()


def _check(data: Measurement, order: int, zero_count: int, centre_ghz: float, bandwidth_ghz: float) -> None:
    if not 1 <= order <= _MAX_ORDER:
        raise InputError(f"order: must be from 1 to {_MAX_ORDER}")
    if not 0 <= zero_count <= order:
        raise InputError(f"zeros: a filter of order {order} has from 0 to {order} finite zeros")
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


def _unseen(data: Measurement, circuit: Circuit) -> Array:
    """Which resonators the sweep leaves undetermined. If nothing passes, it shows only those at measured ports."""
    order = len(circuit.matrix) - 2
    unseen = np.zeros(order, bool) if circuit.sigma is None else 3 * np.diag(circuit.sigma)[1:-1] > 2 * DISTINCT
    if np.abs(transmission(data)).max() < max(5 * circuit.rms, 1e-3) and circuit.rms < _POOR:
        unseen[1 : order - int(data.measured[1, 1])] = True
    return unseen


def _doubts(data: Measurement, circuit: Circuit, rival: Circuit | None, rms_error: float, zeros: int) -> Iterator[str]:
    """Each reason not to tune from the matrix."""
    if rms_error > _POOR:
        order = len(circuit.matrix) - 2
        yield f"the file does not fit a filter of order {order} with {zeros} zeros here: do not tune from this matrix"
    elif (unseen := _unseen(data, circuit)).any():
        remedy = "tune the outer ones until something passes" if data.measured[1, 1] else "measure S22 as well"
        numbers = ", ".join(map(str, np.flatnonzero(unseen) + 1))
        yield f"the data cannot see resonator {numbers}, so their entries are not to be trusted; {remedy}"
    elif rival:
        difference = np.abs(rival.matrix - circuit.matrix).max()
        yield (
            f"several matrices fit equally well, differing by up to {difference:.2f}: do not tune from this one"
            + "; measure S22 as well" * (not data.measured[1, 1])
        )


def _given_zeros(zeros_ghz: ArrayLike, order: int, centre_ghz: float, bandwidth_ghz: float) -> Array:
    frequencies = as_frequencies("target_zeros_ghz", zeros_ghz) if np.size(zeros_ghz) else np.zeros(0)
    wanted = normalised_frequency(frequencies, centre_ghz, bandwidth_ghz)
    if len(wanted) > order or not (np.abs(wanted) > 1.001).all():
        raise InputError(f"target_zeros_ghz: give at most {order} frequencies, all outside the passband")
    return wanted


def extract(
    measurement: Measurement | Network | PathLike,
    *,
    order: int,
    zeros: int,
    centre_ghz: float,
    bandwidth_ghz: float,
    target_return_loss_db: float = 20.0,
    target_zeros_ghz: ArrayLike | None = None,
) -> Extraction:
    """Fit a folded coupling matrix and one unloaded Q to a sweep of any single-band filter. Check `fits`.

    Args:
        measurement: S11 and S21 with phase, and better S22 too: a Measurement, a scikit-rf Network, or a file.
        order: The number of resonators, up to 20.
        zeros: The number of finite transmission zeros, up to `order`.
        centre_ghz, bandwidth_ghz: The passband's geometric centre and its equal-ripple width.
        target_return_loss_db: Of the equal-ripple filter that offsets are taken from.
        target_zeros_ghz: Its zeros; by default those that leave the fewest entries to correct.

    Raises:
        InputError: An argument is out of range, or the sweep lacks what is needed.
    """
    measurement, order, zeros = as_measurement(measurement), as_integer("order", order), as_integer("zeros", zeros)
    centre_ghz, bandwidth_ghz = as_number("centre_ghz", centre_ghz), as_number("bandwidth_ghz", bandwidth_ghz)
    _check(measurement, order, zeros, centre_ghz, bandwidth_ghz)
    if not 3 <= (return_loss_db := as_number("target_return_loss_db", target_return_loss_db)) <= 50:
        raise InputError("target_return_loss_db: must be from 3 to 50")
    wanted = None if target_zeros_ghz is None else _given_zeros(target_zeros_ghz, order, centre_ghz, bandwidth_ghz)
    in_ghz = partial(frequency_ghz, centre_ghz=centre_ghz, bandwidth_ghz=bandwidth_ghz)
    data = within_(measurement, *in_ghz(np.array([-_WINDOW, _WINDOW])))
    if len(data.f_ghz) <= 4 * order + 4:
        raise InputError(
            f"{data.name}: {len(data.f_ghz)} points near the band are too few; order {order} needs {4 * order + 5}"
        )
    sparse = within_(data, 0, np.inf, max(450, 50 * order))
    omega, sparse_omega = (normalised_frequency(sweep.f_ghz, centre_ghz, bandwidth_ghz) for sweep in (data, sparse))
    with one_thread():
        circuit, rival = best_circuits(sparse, sparse_omega, order, zeros)
        matrix, loss = circuit.matrix, circuit.loss if circuit.loss > 1e-6 else 0.0
        wanted = intended_zeros(matrix, zeros, return_loss_db) if wanted is None else wanted
    errors = (np.abs(matrix_response(matrix, omega - 1j * loss)) - np.abs(data.s))[:, :, 0][:, data.measured[:, 0]]
    rms_error, own = float(np.sqrt(np.mean(errors**2))), finite_zeros(matrix, zeros)
    doubts = list(_doubts(data, circuit, rival, rms_error, zeros))
    warnings = [*measurement.warnings, *doubts]
    if not doubts and (skirt_db := skirt_error_db(sparse, sparse_omega, circuit)) > _POOR_SKIRT_DB:
        warnings.append(f"the skirts are {skirt_db:.0f} dB off, so the zeros are in doubt; the filter may have more")
    if (fraction := bandwidth_ghz / centre_ghz) > _WIDE:
        warnings.append(
            f"a band {fraction:.0%} wide is too wide for a coupling matrix: a tuned filter may seem detuned by about "
            f"{250 * fraction * bandwidth_ghz:.2g} MHz, so do not correct less than that"
        )
    target = chebyshev_prototype(order, return_loss_db, wanted.tolist()).matrix
    detuning_mhz = 1e3 * (in_ghz(-np.diag(matrix)) - in_ghz(-np.diag(target)))[1:-1]
    return Extraction(
        matrix=matrix,
        unloaded_q=centre_ghz / bandwidth_ghz / loss if loss else None,
        rms_error=rms_error,
        fits=not doubts,
        fitted_ghz=(float(data.f_ghz[0]), float(data.f_ghz[-1])),
        zeros_ghz=tuple(in_ghz(own.real[own.imag == 0]).tolist()),
        target_matrix=target,
        offsets=matrix - target,
        detuning_mhz=tuple(
            None if hidden else float(mhz) for mhz, hidden in zip(detuning_mhz, _unseen(data, circuit), strict=True)
        ),
        warnings=tuple(warnings),
        target_zeros_ghz=tuple(in_ghz(wanted.real[wanted.imag == 0]).tolist()),
    )
