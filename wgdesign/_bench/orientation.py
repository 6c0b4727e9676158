"""Tells from two sweeps that a symmetric part is connected backwards: the mirror twins of the screws have moved."""

from typing import NamedTuple

import numpy as np

from wgdesign._bench.result import Tuning
from wgdesign._diagnosis.diagnosis import shop_sigma_mm
from wgdesign._part.part import Part


class LastRound(NamedTuple):
    """The errors that the last sweep showed as the part was connected, and the moves that were advised for it."""

    fitted_errors_mm: dict[str, float]
    screw_moves_mm: dict[str, float]
    backwards: bool

    @classmethod
    def of(cls, advice: Tuning) -> "LastRound":
        return cls(dict(advice.fitted_errors_mm), dict(advice.screw_moves_mm), advice.backwards)


def was_backwards(part: Part, last: LastRound, errors_mm: dict[str, float]) -> bool:
    """False unless the two sweeps are plainly of one part."""
    screws = list(part.screws)
    if not screws or set(errors_mm) != set(last.fitted_errors_mm) or set(last.screw_moves_mm) != set(screws):
        return False
    change = {name: errors_mm[name] - last.fitted_errors_mm[name] for name in errors_mm}
    irises_mm = np.array([change[name] for name in change if "-" in name and name.endswith(".width")])
    if np.sqrt(np.mean(irises_mm**2)) > 0.5 * shop_sigma_mm(part.hardware):
        return False
    twins = [
        f"{part.plan.twin_of(next(o for o in part.plan.owners if o.name == name.removesuffix('.screw'))).name}.screw"
        for name in screws
    ]
    seen = np.array([change[name] for name in screws])
    advised, mirrored = (np.array([last.screw_moves_mm.get(name, 0.0) for name in names]) for names in (screws, twins))
    if_forward, if_backward, size = np.linalg.norm([seen - advised, seen - mirrored, advised], axis=1)
    if if_backward < 0.5 * min(if_forward, size):
        return True
    return last.backwards and not if_forward < 0.5 * min(if_backward, size)
