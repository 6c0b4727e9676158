"""Tells from two sweeps that a symmetric part is connected backwards: the mirror twins of the screws have moved."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wgdesign._bench.result import Tuning
from wgdesign._common.units import rms
from wgdesign._diagnosis.fitters import shop_sigma_mm
from wgdesign._layout.dimensions import Dimension, Kind, by_name
from wgdesign._part.part import Part

_SAME_IRISES = 0.5  # of the shop's sigma: two sweeps of one part agree better than this, and two parts do not
_CLEARLY_NEARER = 0.5


class LastRound(NamedTuple):
    """The errors that the last sweep showed as the part was connected, and the moves that were advised for it."""

    fitted_errors_mm: dict[str, float]
    screw_moves_mm: dict[str, float]
    backwards: bool

    @classmethod
    def of(cls, advice: Tuning) -> "LastRound":
        return cls(dict(advice.fitted_errors_mm), dict(advice.screw_moves_mm), advice.backwards)


def _is_same_part(part: Part, changes_mm: Mapping[Dimension, float]) -> bool:
    """No screw changes an iris's width."""
    irises_mm = [
        change_mm
        for dimension, change_mm in changes_mm.items()
        if dimension.sets_coupling and dimension.kind == Kind.WIDTH
    ]
    return rms(irises_mm) <= _SAME_IRISES * shop_sigma_mm(part.hardware)


def was_backwards(part: Part, last: LastRound, errors_mm: Mapping[Dimension, float]) -> bool:
    """False unless the two sweeps are plainly of one part."""
    screws = [screw.depth for screw in part.layout.screws]
    is_same_design = set(by_name(errors_mm)) == set(last.fitted_errors_mm) and set(part.screws) == set(
        last.screw_moves_mm
    )
    if not (screws and is_same_design):
        return False
    changes_mm = {dimension: now_mm - last.fitted_errors_mm[dimension.name] for dimension, now_mm in errors_mm.items()}
    if not _is_same_part(part, changes_mm):
        return False
    seen_mm = np.array([changes_mm[screw] for screw in screws])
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
