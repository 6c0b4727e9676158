"""What two sweeps show that one cannot: a part that is connected backwards, and moves that went amiss."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, rms
from wgdesign._layout.dimensions import Dimension, Kind, by_name
from wgdesign._layout.layout import TuningScrew
from wgdesign._layout.part import Part
from wgdesign.measurement._diagnosis.fitters import shop_sigma_mm
from wgdesign.measurement._tuning.state import Tuning

_SAME_IRISES = 0.5  # of the shop's sigma: two sweeps of one part agree better than this, and two parts do not
_CLEARLY_NEARER = 0.5
_LEAST_GAIN, _MOST_GAIN = 1.2, 2.0  # a hand is good to a tenth; more than double is a slip, and no property of the part
_ALIKE = 0.35  # what a gain leaves unexplained of the moves that were seen, if all the screws shared it
_PLAIN_TURNS = 0.5  # a sweep shows a move of this much beyond doubt
_HARDLY_MOVED = 0.3  # of the move that was advised


class LastRound(NamedTuple):
    """The errors that the last sweep showed as the part was connected, and the moves that were advised for it."""

    fitted_errors_mm: dict[str, float]
    screw_moves_mm: dict[str, float]
    backwards: bool

    @classmethod
    def of(cls, advice: Tuning) -> "LastRound":
        return cls(dict(advice.fitted_errors_mm), dict(advice.screw_moves_mm), advice.backwards)


def _advised(part: Part, last: LastRound) -> list[TuningScrew]:
    """All the screws, or those of the one channel that was swept."""
    return [screw for screw in part.layout.screws if screw.name in last.screw_moves_mm]


def _is_same_part(part: Part, last: LastRound, changes_mm: Mapping[Dimension, float]) -> bool:
    """No screw changes an iris's width."""
    channels = {screw.depth.channel for screw in _advised(part, last)}
    irises_mm = [
        change_mm
        for dimension, change_mm in changes_mm.items()
        if dimension.sets_coupling and dimension.kind == Kind.WIDTH and dimension.channel in channels
    ]
    return rms(irises_mm) <= _SAME_IRISES * shop_sigma_mm(part.hardware)


def _seen_moves_mm(part: Part, last: LastRound, errors_mm: Mapping[Dimension, float]) -> Array | None:
    """How far each screw seems to have moved; None unless the two sweeps are plainly of one part."""
    has_same_dimensions = set(by_name(errors_mm)) == set(last.fitted_errors_mm)
    if not (_advised(part, last) and has_same_dimensions):
        return None
    changes_mm = {dimension: now_mm - last.fitted_errors_mm[dimension.name] for dimension, now_mm in errors_mm.items()}
    if not _is_same_part(part, last, changes_mm):
        return None
    return np.array([changes_mm[screw.depth] for screw in _advised(part, last)])


def screw_gain(part: Part, last: LastRound, errors_mm: Mapping[Dimension, float]) -> float:
    """How much more the last moves did than was meant; 1 unless that is plain.

    A sweep cannot tell a small cavity from a shallow screw. The screw is then deeper than it seems, where each turn
    does more, and moves that ignored this would swing to and fro.
    """
    seen_mm = _seen_moves_mm(part, last, errors_mm)
    if seen_mm is None or last.backwards or not any(last.screw_moves_mm.values()):
        return 1.0
    advised_mm = np.array([last.screw_moves_mm[screw.name] for screw in _advised(part, last)])
    gain = float(seen_mm @ advised_mm / (advised_mm @ advised_mm))
    is_shared = rms(seen_mm - gain * advised_mm) < _ALIKE * rms(seen_mm)
    return gain if is_shared and _LEAST_GAIN < gain < _MOST_GAIN else 1.0


def flush_screws(part: Part, last: LastRound, errors_mm: Mapping[Dimension, float]) -> tuple[Dimension, ...]:
    """Those that were to come out and did not, though the others moved.

    A sweep cannot tell a large cavity from a deep screw, so a screw that is already flush may still seem deep.
    """
    seen_mm = _seen_moves_mm(part, last, errors_mm)
    if seen_mm is None or last.backwards:
        return ()
    screws = _advised(part, last)
    advised_mm = np.array([last.screw_moves_mm[screw.name] for screw in screws])
    plain_move_mm = _PLAIN_TURNS * np.array([screw.thread.pitch_mm for screw in screws])
    has_stayed = (advised_mm < -plain_move_mm) & (seen_mm > _HARDLY_MOVED * advised_mm)
    others_mm = advised_mm[~has_stayed]
    if seen_mm[~has_stayed] @ others_mm <= _HARDLY_MOVED * others_mm @ others_mm:
        return ()
    return tuple(screw.depth for screw, stayed in zip(screws, has_stayed, strict=True) if stayed)


def was_backwards(part: Part, last: LastRound, errors_mm: Mapping[Dimension, float]) -> bool:
    """Whether the mirror twins of the screws have moved. False unless the two sweeps are plainly of one part."""
    seen_mm = _seen_moves_mm(part, last, errors_mm)
    if seen_mm is None:
        return False
    screws = [screw.depth for screw in _advised(part, last)]
    advised_mm = np.array([last.screw_moves_mm[screw.name] for screw in screws])
    mirrored_mm = np.array([last.screw_moves_mm.get(screw.twin_in(part.plan).name, 0.0) for screw in screws])
    miss_if_forward = np.linalg.norm(seen_mm - advised_mm)
    miss_if_backward = np.linalg.norm(seen_mm - mirrored_mm)
    whole_move = np.linalg.norm(advised_mm)
    if miss_if_backward < _CLEARLY_NEARER * min(miss_if_forward, whole_move):
        return True
    if miss_if_forward < _CLEARLY_NEARER * min(miss_if_backward, whole_move):
        return False
    return last.backwards
