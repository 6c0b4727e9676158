"""Whether openEMS finds the predicted rejection in each stopband, as far as its noise lets it tell."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from wgdesign._common.units import Array, Band, inside, loss_db, magnitude_of
from wgdesign._design.judge.requirements import Limit, Quantity, Requirements

SAME_FREQUENCY = 0.0012  # relative: what openEMS itself may be off by at its default mesh
_SAME_REJECTION_DB = 2.0  # that mesh also weakens each coupling by about 1 %, and a long row has twenty
_DEEPEST_DB = 90.0  # openEMS works in single precision, whose rounding shows at about -100 dB
_CLEAR_OF_NOISE_DB = 6.0  # a figure that noise could move by more than this is not given as confirmed


class StopbandOutcome(StrEnum):
    """What openEMS says of a stopband: "agrees", "differs", "in the noise" or "not solved"."""

    AGREES = "agrees"
    DIFFERS = "differs"
    IN_THE_NOISE = "in the noise"
    NOT_SOLVED = "not solved"


@dataclass(frozen=True)
class StopbandCheck:
    """The least rejection or isolation across one band, with perfect walls at 20 C.

    Attributes:
        quantity, low_ghz, high_ghz, required_db: The limit as the spec states it.
        channel: Whose limit it is in a diplexer, 1 or 2; None in a filter.
        from_port: Where the wave goes in.
        outcome: It "agrees" within 2 dB, allowing 0.12 % in frequency. "in the noise" leaves the prediction open.
        solved_ghz: The part of the band that openEMS solved, which ends a little inside the single mode. If there is
            none, this and the three figures are None.
        predicted_db: By wgdesign's solver.
        openems_db: By openEMS. In the noise, this is only the least that the rejection can be.
        noise_floor_db: The deepest rejection that the run can show all across the band.
    """

    quantity: Quantity
    low_ghz: float
    high_ghz: float
    required_db: float
    channel: int | None
    from_port: int
    outcome: StopbandOutcome
    solved_ghz: Band | None = None
    predicted_db: float | None = None
    openems_db: float | None = None
    noise_floor_db: float | None = None

    @property
    def as_vswr(self) -> bool:
        """False, as in a `Finding` of any limit but a return loss."""
        return False

    @property
    def is_subband(self) -> bool:
        """False, as in a `Finding` of any stopband."""
        return False


def noise_floor(noise: Array) -> Array:
    """In |S|. `noise` is only that of cutting the run short."""
    return np.maximum(noise, magnitude_of(_DEEPEST_DB))


def _across(band_ghz: Band, f_ghz: Array, values: Array, scale: float = 1.0) -> Array:
    """At both edges of a band and every point between, with every frequency scaled."""
    points_ghz = np.concatenate([band_ghz, f_ghz[inside(f_ghz, band_ghz)]])
    return np.interp(points_ghz * scale, f_ghz, np.abs(values))


def _check(
    limit: Limit, required_db: float, f_ghz: Array, predicted: Array, openems: Array, noise: Array
) -> StopbandCheck:
    asked = (limit.quantity, *limit.stated_ghz, required_db, limit.channel, limit.from_port)
    low_ghz, high_ghz = limit.stated_ghz
    band_ghz = (max(low_ghz, float(f_ghz[0])), min(high_ghz, float(f_ghz[-1])))
    if high_ghz <= f_ghz[0] or low_ghz >= f_ghz[-1]:
        return StopbandCheck(*asked, StopbandOutcome.NOT_SOLVED)
    ours = limit.path.transmission(predicted)
    scales = (1, 1 - SAME_FREQUENCY, 1 + SAME_FREQUENCY)
    ours_db = [float(loss_db(_across(band_ghz, f_ghz, ours, scale).max())) for scale in scales]
    theirs = _across(band_ghz, f_ghz, limit.path.transmission(openems))
    doubt = _across(band_ghz, f_ghz, limit.path.transmission(noise_floor(noise)))
    at_least_db = float(loss_db((theirs + doubt).max()))
    surely_passed = (theirs - doubt).max()
    at_most_db = float(loss_db(surely_passed)) if surely_passed > 0 else np.inf
    outcome = StopbandOutcome.AGREES
    openems_db = float(loss_db(theirs.max()))
    if at_most_db < min(ours_db) - _SAME_REJECTION_DB or at_least_db > max(ours_db) + _SAME_REJECTION_DB:
        outcome = StopbandOutcome.DIFFERS
    elif at_most_db - at_least_db > _CLEAR_OF_NOISE_DB:
        outcome = StopbandOutcome.IN_THE_NOISE
        openems_db = at_least_db
    return StopbandCheck(*asked, outcome, band_ghz, ours_db[0], openems_db, float(loss_db(doubt.max())))


def check_stopbands(
    requirements: Requirements, f_ghz: Array, predicted: Array, openems: Array, noise: Array
) -> tuple[StopbandCheck, ...]:
    """One for each stopband and isolation that a datasheet states. A spec by order has none."""
    checks = []
    for limit in (*requirements.limits, *requirements.overmoded):
        if limit.quantity.is_attenuation and limit.level is not None:
            checks.append(_check(limit, limit.level, f_ghz, predicted, openems, noise))
    return tuple(dict.fromkeys(checks))  # a stopband that reaches above the single mode has two limits
