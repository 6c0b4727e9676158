"""How far openEMS's result is from the prediction: its features, and its rejection as far as its noise lets it tell."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from wgdesign._common.sparameters import SignalPath, channel_paths
from wgdesign._common.units import Array, Band, inside, loss_db, magnitude_of, rms
from wgdesign._design.judge.requirements import Limit, Quantity, Requirements

SAME_FREQUENCY = 0.0012  # relative: what openEMS itself may be off by at its default mesh
_SAME_REJECTION_DB = 2.0  # that mesh also weakens each coupling by about 1 %, and a long row has twenty

_SAME_MAGNITUDE = 0.15  # rms: what openEMS itself may be off by at its default mesh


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
    """The noise floor in |S|. `noise` is only that of cutting the run short."""
    return np.maximum(noise, magnitude_of(90.0))  # openEMS's single precision shows at about -100 dB


def _across(band_ghz: Band, f_ghz: Array, values: Array, scale: float = 1.0) -> Array:
    """The attenuation at both edges of a band and every point between, with every frequency scaled."""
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
    elif at_most_db - at_least_db > 6.0:  # noise could move it too far for a figure
        outcome = StopbandOutcome.IN_THE_NOISE
        openems_db = at_least_db
    return StopbandCheck(*asked, outcome, band_ghz, ours_db[0], openems_db, float(loss_db(doubt.max())))


def check_stopbands(
    requirements: Requirements, f_ghz: Array, predicted: Array, openems: Array, noise: Array
) -> tuple[StopbandCheck, ...]:
    """A check of each stopband and isolation that a datasheet states. A spec by order has none."""
    checks = []
    for limit in (*requirements.limits, *requirements.overmoded):
        if limit.quantity.is_attenuation and limit.level is not None:
            checks.append(_check(limit, limit.level, f_ghz, predicted, openems, noise))
    return tuple(dict.fromkeys(checks))  # a stopband that reaches above the single mode has two limits


@dataclass(frozen=True)
class Feature:
    """A 3 dB point or a notch, in the prediction and in openEMS.

    Attributes:
        kind: "3 dB, rising", "3 dB, falling" or "notch".
        predicted_ghz, openems_ghz: Where each has it; None if openEMS shows no such feature.
        channel: Whose it is in a diplexer, 1 or 2; None in a filter.
    """

    kind: str
    predicted_ghz: float
    openems_ghz: float | None
    channel: int | None = None

    @property
    def difference_mhz(self) -> float | None:
        """openEMS less the prediction."""
        return None if self.openems_ghz is None else 1e3 * (self.openems_ghz - self.predicted_ghz)


@dataclass(frozen=True)
class Verification:
    """openEMS against the prediction, both with perfect walls.

    Attributes:
        features: Each 3 dB point and notch, in both.
        rms_difference: Of |S| over the passbands and their skirts.
        agrees: Whether every feature is within 0.12 % of the centre frequency, |S| is within 0.15 rms, and no stopband
            differs.
        stopbands: Each stopband and isolation of a datasheet.
    """

    features: tuple[Feature, ...]
    rms_difference: float
    agrees: bool
    stopbands: tuple[StopbandCheck, ...] = ()


def _half_power_ghz(f_ghz: Array, s21: Array, rising: bool) -> Array:
    excess = np.abs(s21) ** 2 - 0.5
    crosses = excess[:-1] * excess[1:] < 0
    before = np.flatnonzero(crosses & ((excess[1:] > 0) == rising))
    return f_ghz[before] + np.diff(f_ghz)[before] * excess[before] / (excess[before] - excess[before + 1])


def _notches_ghz(f_ghz: Array, s21: Array) -> Array:
    """The middle of each deep stretch that has a passband on both sides; a multiple zero has no one minimum."""
    falls_ghz = _half_power_ghz(f_ghz, s21, rising=False)
    rises_ghz = _half_power_ghz(f_ghz, s21, rising=True)
    notches_ghz = []
    for fall_ghz in falls_ghz[falls_ghz < rises_ghz.max(initial=0)]:
        rise_ghz = rises_ghz[rises_ghz > fall_ghz][0]
        deep_ghz = f_ghz[(f_ghz > fall_ghz) & (f_ghz < rise_ghz) & (loss_db(s21) > 10)]
        if len(deep_ghz):
            notches_ghz.append((deep_ghz[0] + deep_ghz[-1]) / 2)
    return np.array(notches_ghz)


def _landmarks_ghz(f_ghz: Array, s21: Array) -> dict[str, Array]:
    return {
        "3 dB, rising": _half_power_ghz(f_ghz, s21, rising=True),
        "3 dB, falling": _half_power_ghz(f_ghz, s21, rising=False),
        "notch": _notches_ghz(f_ghz, s21),
    }


def _features(f_ghz: Array, predicted: Array, openems: Array, path: SignalPath) -> Iterator[Feature]:
    """The prediction's edges and notches along one path, each with the nearest of its kind in openEMS."""
    channel = path.load if predicted.shape[1] > 2 else None
    in_openems = _landmarks_ghz(f_ghz, path.transmission(openems))
    for kind, ours_ghz in _landmarks_ghz(f_ghz, path.transmission(predicted)).items():
        theirs_ghz = in_openems[kind]
        for predicted_ghz in ours_ghz.tolist():
            nearest_ghz = float(theirs_ghz[np.abs(theirs_ghz - predicted_ghz).argmin()]) if len(theirs_ghz) else None
            yield Feature(kind, predicted_ghz, nearest_ghz, channel)


def compare_solvers(
    f_ghz: Array, predicted: Array, openems: Array, stopbands: tuple[StopbandCheck, ...] = ()
) -> Verification:
    """The sweep is that of the passbands and their skirts."""
    paths = channel_paths(predicted.shape[1])
    features = [feature for path in paths for feature in _features(f_ghz, predicted, openems, path)]
    features.sort(key=lambda feature: feature.predicted_ghz)
    rms_difference = rms(np.abs(predicted) - np.abs(openems))
    allowed_mhz = 1e3 * SAME_FREQUENCY * f_ghz.mean()
    differences_mhz = [feature.difference_mhz for feature in features]
    are_close = all(mhz is not None and abs(mhz) <= allowed_mhz for mhz in differences_mhz)
    rejects_alike = all(check.outcome != StopbandOutcome.DIFFERS for check in stopbands)
    agrees = are_close and rms_difference < _SAME_MAGNITUDE and rejects_alike
    return Verification(tuple(features), rms_difference, agrees, stopbands)
