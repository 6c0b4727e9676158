"""The folded coupling matrix of any single-band filter from its S-parameters, and when it is not to be tuned from."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from wgdesign._common.arguments import as_frequencies, as_integer, as_number
from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import THROUGH
from wgdesign._common.units import Array, loss_db, rms
from wgdesign._processes import one_thread
from wgdesign.measurement._extraction import circuit_search
from wgdesign.measurement._extraction.circuit_search import DISTINCT, BestCircuits, FittedMatrix
from wgdesign.measurement._sweeps import sweep
from wgdesign.measurement._sweeps.reader import Reflect, Sweep, as_measurement, as_standards, corrected
from wgdesign.measurement._sweeps.sweep import Measurement
from wgdesign.synthesis._matrix import (
    AT_INFINITY,
    finite_zeros,
    frequency_ghz,
    normalised_frequency,
    resonances_ghz,
)
from wgdesign.synthesis._prototype import chebyshev_prototype

OUTSIDE_PASSBAND = 1.001  # in Omega: an equal-ripple filter can have no zero on the axis nearer than this

_MAX_ORDER = 20
_LEAST_RETURN_LOSS_DB, _MOST_RETURN_LOSS_DB = 3, 50

# The numbers below are tuned, and tests/test_extraction.py measures their effect.
_POOR = 0.03  # an rms misfit in |S| that is a third of a passband's usual ripple
_WORTH_A_SEARCH = 2 * _POOR  # further starts seldom halve the first one's misfit
_POOR_SKIRT_DB = 3.0
_UNSEEN_SIGMA = 2 * DISTINCT / 3  # at three of these, a resonator could be two distinct answers away
_PASSES_OVER_MISFIT = 5  # a transmission that is no larger than this many rms misfits is no evidence
_LEAST_TRANSMISSION = 1e-3
_WIDE = 0.045  # of the centre: a band this wide is warned of however well it fits

# Both were measured on tuned iris filters of orders 2 to 8, from 0.5 to 8 % wide, across a guide's band.
_SEEMING_PER_FRACTION = 0.5  # the false detuning as a share of the band, per unit of fractional bandwidth,
_SEEMING_PER_MISFIT = 2.2  # and per unit of the rms misfit in |S|
_WORTH_A_WARNING = 0.004  # of the band: a smaller detuning hardly shows in the return loss
_OFF_AXIS = 1e-3
_HOPELESS_OFFSET = 10.0  # far more than any entry, so that the search turns back
_WRONG_ENTRY = 1e-3  # beyond this an offset counts by its size and not its square, so that a few may be large
_NOTICED_FEED_DB = 0.05  # a calibration's own drift is less than this
_SAME_MISFIT = 1e-4  # in S: two fits that differ by less say nothing of a file's conventions
_WINDOW = 10.0  # in half bandwidths from the centre; a coupling matrix says little further out
_MOST_POINTS = 1500
_SEARCH_POINTS, _SEARCH_POINTS_PER_RESONATOR = 450, 50  # whichever is more; further points only slow the search
_CLEARLY_BETTER = 0.5  # of the misfit: a sweep that fits neither way stays as it was saved


def _nothing_passes(data: Measurement, circuit: FittedMatrix) -> bool:
    level = max(_PASSES_OVER_MISFIT * circuit.rms, _LEAST_TRANSMISSION)
    return np.abs(sweep.transmission(data)).max() < level and circuit.rms < _POOR


def unseen(data: Measurement, circuit: FittedMatrix) -> Array:
    """Which resonators the sweep leaves undetermined. If nothing passes, it shows only those at measured ports."""
    is_unseen = np.zeros(circuit.order, bool)
    if circuit.sigma is not None:
        is_unseen = np.diag(circuit.sigma)[1:-1] > _UNSEEN_SIGMA
    if _nothing_passes(data, circuit):
        hidden = slice(1, -1) if sweep.has_reflection(data, THROUGH.load) else slice(1, None)
        is_unseen[hidden] = True
    return is_unseen


def _lower_order(data: Measurement, omega: Array, circuit: FittedMatrix, zeros: int) -> int | None:
    """The lowest order below the circuit's that explains the sweep, if any does."""
    if _nothing_passes(data, circuit):
        return None  # the resonators at the ports would then do, whatever lies between them
    for order in range(1, circuit.order):
        zero_count = min(zeros, order)
        if circuit_search.quick_misfit(data, omega, order, zero_count) > _WORTH_A_SEARCH:
            continue
        if circuit_search.best_circuits(data, omega, order, zero_count).best.rms < _POOR:
            return order
    return None


def _objection(data: Measurement, circuits: BestCircuits, rms_error: float, zeros: int) -> str | None:
    best, rival = circuits
    has_s22 = sweep.has_reflection(data, THROUGH.load)
    if rms_error > _POOR:
        return (
            f"the file does not fit a filter of order {best.order} with {zeros} zeros here: "
            "do not tune from this matrix"
        )
    is_unseen = unseen(data, best)
    if is_unseen.any():
        remedy = "; measure S22 as well"
        if has_s22:
            remedy = "; tune the outer ones until something passes" if _nothing_passes(data, best) else ""
        numbers = ", ".join(map(str, np.flatnonzero(is_unseen) + 1))
        return f"the data cannot see resonator {numbers}, so their entries are not to be trusted{remedy}"
    if rival:
        remedy = "" if has_s22 else "; measure S22 as well"
        return (
            f"several matrices fit equally well, differing by up to {circuit_search.difference(rival, best):.2f}: "
            f"do not tune from this one{remedy}"
        )
    return None


def doubt(data: Measurement, omega: Array, circuits: BestCircuits, rms_error: float, zeros: int) -> str | None:
    """The reason not to tune from the matrix, if there is one."""
    objection = _objection(data, circuits, rms_error, zeros)
    lower = _lower_order(data, omega, circuits.best, zeros) if objection else None
    if lower is None:
        return objection
    return (
        f"a lower order, {lower}, fits this file, so do not tune from this matrix of order {circuits.best.order}. "
        f"Use order {lower}, unless a resonator is tuned right out of the sweep"
    )


def skirt_warnings(data: Measurement, omega: Array, circuit: FittedMatrix) -> Iterator[str]:
    error_db = circuit_search.skirt_error_db(data, omega, circuit)
    if error_db > _POOR_SKIRT_DB:
        yield f"the skirts are {error_db:.0f} dB off, so the zeros are in doubt; the filter may have more"


def false_detuning_warnings(
    circuit: FittedMatrix, rms_error: float, centre_ghz: float, bandwidth_ghz: float
) -> Iterator[str]:
    """A real filter's couplings change with frequency. A matrix cannot follow that, and shifts its resonators."""
    fraction = bandwidth_ghz / centre_ghz
    beyond_noise = np.sqrt(max(rms_error**2 - circuit.noise**2 / 2, 0))  # half the noise's power is in the phase
    share = 0 if circuit.explains_everything else _SEEMING_PER_MISFIT * beyond_noise
    cause = "a coupling matrix does not describe this filter exactly, as is usual in waveguide"
    if fraction > _WIDE:
        share = max(share, _SEEMING_PER_FRACTION * fraction)
        cause = f"a band {fraction:.0%} wide is too wide for a coupling matrix"
    if share > _WORTH_A_WARNING:
        seeming_mhz = float(f"{1e3 * share * bandwidth_ghz:.2g}")
        yield f"{cause}: a tuned filter may seem detuned by up to {seeming_mhz:g} MHz, so do not correct less than that"


def _are_usable(zeros: Array) -> Array:
    return (np.abs(zeros.imag) > _OFF_AXIS) | (np.abs(zeros) > OUTSIDE_PASSBAND)


def _coefficients_of(zeros: Array, count: int) -> Array:
    """The coefficients in 1 / Omega, in which a zero can pass through infinity or leave the axis smoothly."""
    inverses = np.concatenate([1 / zeros, np.zeros(count - len(zeros))])
    return np.poly(inverses).real[1:]


def _zeros_of(coefficients: Array) -> Array:
    inverses = np.roots(np.append(1, coefficients))
    return 1 / inverses[np.abs(inverses) > 1 / AT_INFINITY]


def intended_zeros(matrix: Array, count: int, return_loss_db: float) -> Array:
    """The zeros of the equal-ripple filter from which the matrix differs in the fewest entries.

    The matrix's own zeros will not do: one detuned resonator moves them, and a target that followed would blame others.
    """
    if count == 0:
        return np.zeros(0, complex)
    order = len(matrix) - 2
    rows, columns = np.triu_indices(len(matrix))

    def offsets(coefficients: Array) -> Array:
        zeros = _zeros_of(coefficients)
        if not _are_usable(zeros).all():
            return np.full(len(rows), _HOPELESS_OFFSET)
        target = chebyshev_prototype(order, return_loss_db, zeros.tolist()).matrix
        return (matrix - target)[rows, columns]

    fits = []
    synchronous = matrix - np.diag(np.diag(matrix))
    for start in (matrix, synchronous):
        own = finite_zeros(start, count)
        first = _coefficients_of(own[_are_usable(own)], count)
        with np.errstate(all="ignore"), suppress(ValueError, np.linalg.LinAlgError):
            fits.append(least_squares(offsets, first, loss="soft_l1", f_scale=_WRONG_ENTRY, max_nfev=30, ftol=1e-4))
    if not fits:
        return np.zeros(0, complex)
    zeros = _zeros_of(min(fits, key=lambda fit: fit.cost).x)
    return np.sort_complex(zeros[_are_usable(zeros)])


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
        feed_loss_db: The loss outside the filter at each port, one way. It is no part of `unloaded_q`.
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
    feed_loss_db: tuple[float, ...] = ()


class _Passband(NamedTuple):
    """Converts between frequency and Omega, which runs from -1 to 1 across it."""

    centre_ghz: float
    bandwidth_ghz: float

    def omega(self, f_ghz: Array) -> Array:
        return normalised_frequency(f_ghz, self.centre_ghz, self.bandwidth_ghz)

    def f_ghz(self, omega: Array) -> Array:
        return frequency_ghz(omega, self.centre_ghz, self.bandwidth_ghz)

    def on_axis_ghz(self, zeros: Array) -> tuple[float, ...]:
        return tuple(self.f_ghz(zeros.real[zeros.imag == 0]).tolist())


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
    if not sweep.has_reflection(data, THROUGH.source):
        raise InputError(f"{data.name}: S11 is missing; measure it, or swap the ports with --ports 2 1")
    if not data.f_ghz[0] < centre_ghz < data.f_ghz[-1]:
        raise InputError(
            f"{data.name}: centre_ghz {centre_ghz:g} is outside its {data.f_ghz[0]:g} to {data.f_ghz[-1]:g} GHz"
        )


def _given_zeros(zeros_ghz: ArrayLike, order: int, band: _Passband) -> Array:
    f_ghz = as_frequencies("target_zeros_ghz", zeros_ghz) if np.size(zeros_ghz) else np.zeros(0)
    zeros = band.omega(f_ghz)
    if len(zeros) > order or not (np.abs(zeros) > OUTSIDE_PASSBAND).all():
        raise InputError(f"target_zeros_ghz: give at most {order} frequencies, all outside the passband")
    return zeros


def _near_the_band(measurement: Measurement, order: int, band: _Passband) -> Measurement:
    low_ghz, high_ghz = band.f_ghz(np.array([-_WINDOW, _WINDOW]))
    data = sweep.within(measurement, (low_ghz, high_ghz), _MOST_POINTS)
    needed = 4 * order + 5  # some two for each entry of the matrix
    if len(data.f_ghz) < needed:
        raise InputError(
            f"{data.name}: {len(data.f_ghz)} points near the band are too few; order {order} needs {needed}"
        )
    return data


def _magnitude_misfit(data: Measurement, modelled: Array) -> float:
    """The rms error of |S11| and |S21|, where they were measured."""
    errors = np.abs(modelled) - np.abs(data.s)
    return rms(errors[:, :, THROUGH.source][:, data.measured[:, THROUGH.source]])


class _Fitted(NamedTuple):
    """The circuits, with the sweep near the band and the fewer points of it that they were fitted to."""

    data: Measurement
    sparse: Measurement
    circuits: BestCircuits


def _fitted(data: Measurement, order: int, zeros: int, band: _Passband) -> _Fitted:
    sparse = sweep.thinned(data, max(_SEARCH_POINTS, _SEARCH_POINTS_PER_RESONATOR * order))
    return _Fitted(data, sparse, circuit_search.best_circuits(sparse, band.omega(sparse.f_ghz), order, zeros))


def _in_any_convention(data: Measurement, order: int, zeros: int, band: _Passband) -> _Fitted:
    """The fit of the sweep as it was saved, unless it fits clearly better as a solver may have meant it.

    A negative delay comes from a solver's other sign of time, or from too long a port extension.
    """
    best = _fitted(data, order, zeros, band)
    conventions = ((sweep.has_negative_delay, sweep.conjugated), (sweep.has_equal_reflections, sweep.without_copies))
    for is_suspected, undone in conventions:
        if not is_suspected(best.data):
            continue
        other = _fitted(undone(best.data), order, zeros, band)
        if other.circuits.best.rms + _SAME_MISFIT < _CLEARLY_BETTER * best.circuits.best.rms:
            best = other
    return best


def _feed_warnings(feed_loss_db: Array) -> Iterator[str]:
    if np.abs(feed_loss_db).max() > _NOTICED_FEED_DB:
        first_db, second_db = feed_loss_db
        yield f"the feeds lose {first_db:z.2f} dB at port 1 and {second_db:z.2f} dB at port 2, which the Q leaves out"


def _detuning_mhz(matrix: Array, target: Array, band: _Passband, is_unseen: Array) -> tuple[float | None, ...]:
    shifts_mhz = 1e3 * (resonances_ghz(matrix, *band) - resonances_ghz(target, *band))
    return tuple(None if hidden else float(mhz) for mhz, hidden in zip(shifts_mhz, is_unseen, strict=True))


def extract(
    measurement: Sweep,
    *,
    order: int,
    zeros: int,
    centre_ghz: float,
    bandwidth_ghz: float,
    target_return_loss_db: float = 20.0,
    target_zeros_ghz: ArrayLike | None = None,
    thru: Sweep | None = None,
    reflect: Reflect | None = None,
    line: Sweep | None = None,
) -> Extraction:
    """Fit a folded coupling matrix and one unloaded Q to a sweep of any single-band filter. Check `fits`.

    Args:
        measurement: S11 and S21 with phase, and better S22 too: a Measurement, a scikit-rf Network, or a file.
        order: The number of resonators, up to 20.
        zeros: The number of finite transmission zeros, up to `order`.
        centre_ghz, bandwidth_ghz: The passband's geometric centre and its equal-ripple width.
        target_return_loss_db: Of the equal-ripple filter that offsets are taken from.
        target_zeros_ghz: Its zeros; by default those that leave the fewest entries to correct.
        thru, reflect, line: Sweeps of three standards through the same adapters, as for `read_measurement`.

    Raises:
        InputError: An argument is out of range, or the sweep lacks what is needed.

    Example:
        >>> import wgdesign
        >>> spec = wgdesign.parse_spec({"passbands_ghz": [[9.9, 10.1]], "order": 3, "return_loss_db": 20})
        >>> sweep = wgdesign.design(spec).response()
        >>> result = wgdesign.extract(sweep, order=3, zeros=0, centre_ghz=10, bandwidth_ghz=0.2)
        >>> result.fits, result.matrix.shape
        (True, (5, 5))
    """
    measurement = corrected(as_measurement(measurement), as_standards(thru, reflect, line))
    order = as_integer("order", order)
    zeros = as_integer("zeros", zeros)
    band = _Passband(as_number("centre_ghz", centre_ghz), as_number("bandwidth_ghz", bandwidth_ghz))
    _check(measurement, order, zeros, *band)
    return_loss_db = as_number("target_return_loss_db", target_return_loss_db)
    if not _LEAST_RETURN_LOSS_DB <= return_loss_db <= _MOST_RETURN_LOSS_DB:
        raise InputError(f"target_return_loss_db: must be from {_LEAST_RETURN_LOSS_DB} to {_MOST_RETURN_LOSS_DB}")
    target_zeros = None if target_zeros_ghz is None else _given_zeros(target_zeros_ghz, order, band)

    with one_thread():
        data, sparse, circuits = _in_any_convention(_near_the_band(measurement, order, band), order, zeros, band)
        matrix = circuits.best.matrix
        feed_loss_db = loss_db(circuits.best.feed_gains)
        loss = circuits.best.loss if circuits.best.loss > 1e-6 else 0.0  # less than this is rounding, and gives no Q
        rms_error = _magnitude_misfit(data, circuit_search.as_seen(circuits.best, band.omega(data.f_ghz)))
        objection = doubt(sparse, band.omega(sparse.f_ghz), circuits, rms_error, zeros)
        if target_zeros is None:
            target_zeros = intended_zeros(matrix, zeros, return_loss_db)
    target = chebyshev_prototype(order, return_loss_db, target_zeros.tolist()).matrix
    if objection:
        cautions = [objection]
    else:
        cautions = list(skirt_warnings(sparse, band.omega(sparse.f_ghz), circuits.best))
        cautions += false_detuning_warnings(circuits.best, rms_error, *band)
        cautions += _feed_warnings(feed_loss_db)
    return Extraction(
        matrix=matrix,
        unloaded_q=band.centre_ghz / band.bandwidth_ghz / loss if loss else None,
        rms_error=rms_error,
        fits=objection is None,
        fitted_ghz=(float(data.f_ghz[0]), float(data.f_ghz[-1])),
        zeros_ghz=band.on_axis_ghz(finite_zeros(matrix, zeros)),
        target_matrix=target,
        offsets=matrix - target,
        detuning_mhz=_detuning_mhz(matrix, target, band, unseen(data, circuits.best)),
        warnings=(*data.warnings, *cautions),
        target_zeros_ghz=band.on_axis_ghz(target_zeros),
        feed_loss_db=tuple(feed_loss_db.tolist()),
    )
