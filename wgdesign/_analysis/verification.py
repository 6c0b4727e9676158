"""How far openEMS's result is from the prediction."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wgdesign._analysis.stopband_checks import SAME_FREQUENCY, StopbandCheck, StopbandOutcome
from wgdesign._common.sparameters import SignalPath, channel_paths
from wgdesign._common.units import Array, loss_db, rms

_NOTCH_DB = 10
_SAME_MAGNITUDE = 0.15  # rms: what openEMS itself may be off by at its default mesh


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
        deep_ghz = f_ghz[(f_ghz > fall_ghz) & (f_ghz < rise_ghz) & (loss_db(s21) > _NOTCH_DB)]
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
    """Each of the prediction's along one path, with the nearest of its kind in openEMS."""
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
