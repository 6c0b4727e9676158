"""When an extracted matrix is not to be tuned from, and how far it may mislead when it is."""

from collections.abc import Iterator

import numpy as np

from wgdesign._common.sparameters import THROUGH
from wgdesign._common.units import Array
from wgdesign.measurement._extraction.circuit_fit import FittedMatrix, skirt_error_db
from wgdesign.measurement._extraction.circuit_search import (
    DISTINCT,
    BestCircuits,
    best_circuits,
    difference,
    quick_misfit,
)
from wgdesign.measurement._sweeps.measurement import Measurement, has_reflection, transmission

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


def _nothing_passes(data: Measurement, circuit: FittedMatrix) -> bool:
    level = max(_PASSES_OVER_MISFIT * circuit.rms, _LEAST_TRANSMISSION)
    return np.abs(transmission(data)).max() < level and circuit.rms < _POOR


def unseen(data: Measurement, circuit: FittedMatrix) -> Array:
    """Which resonators the sweep leaves undetermined. If nothing passes, it shows only those at measured ports."""
    is_unseen = np.zeros(circuit.order, bool)
    if circuit.sigma is not None:
        is_unseen = np.diag(circuit.sigma)[1:-1] > _UNSEEN_SIGMA
    if _nothing_passes(data, circuit):
        hidden = slice(1, -1) if has_reflection(data, THROUGH.load) else slice(1, None)
        is_unseen[hidden] = True
    return is_unseen


def _lower_order(data: Measurement, omega: Array, circuit: FittedMatrix, zeros: int) -> int | None:
    """The lowest order below the circuit's that explains the sweep, if any does."""
    if _nothing_passes(data, circuit):
        return None  # the resonators at the ports would then do, whatever lies between them
    for order in range(1, circuit.order):
        zero_count = min(zeros, order)
        if quick_misfit(data, omega, order, zero_count) > _WORTH_A_SEARCH:
            continue
        if best_circuits(data, omega, order, zero_count).best.rms < _POOR:
            return order
    return None


def _objection(data: Measurement, circuits: BestCircuits, rms_error: float, zeros: int) -> str | None:
    best, rival = circuits
    has_s22 = has_reflection(data, THROUGH.load)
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
            f"several matrices fit equally well, differing by up to {difference(rival, best):.2f}: "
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
    error_db = skirt_error_db(data, omega, circuit)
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
