"""Keeps the parts that have been tried against one mask, and knows when one of them meets it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.progress import Progress
from wgdesign._common.units import Array
from wgdesign._layout.clearance import with_room_for_flanges
from wgdesign._layout.dimensions import Layout
from wgdesign._solver.rectangle import Resolution
from wgdesign._solver.solution import FINE, solve
from wgdesign._tuning.acceptance import Mask, least_margin_db, worst_margins
from wgdesign._tuning.minimax import climb
from wgdesign._tuning.workpiece import TUNING, Workpiece

ENOUGH_DB = 0.03
_AIM_DB = 0.2
_EVERY_DIMENSION = 0.8


class Trial(NamedTuple):
    layout: Layout
    sizes_mm: Array


@dataclass(eq=False)
class Search:
    """The latest part is always last in `found`, so that an interrupt can keep it."""

    mask: Mask
    found: list[Trial]
    deadline: float
    progress: Progress
    _scores: dict[int, float] = field(default_factory=dict, init=False)

    def again(self, mask: Mask, first: Trial) -> "Search":
        return replace(self, mask=mask, found=[first])

    def work(self, layout: Layout, classic: bool = False, resolution: Resolution = TUNING) -> Workpiece:
        """With `classic`, only cavity lengths and iris widths move."""
        shape_freedom = 0.0 if classic else _EVERY_DIMENSION
        return Workpiece(layout, self.mask.spec.centre_ghz, shape_freedom, resolution, self.deadline, self.progress)

    def meets(self, part: Trial, classic: bool = False, steps: int = 60) -> bool:
        """Climb, and confirm on the finished part with the fine solver, which also polishes a near miss."""
        margin_db = self._climb(self.work(part.layout, classic), part.sizes_mm, steps, patience=6)
        if margin_db < (_AIM_DB if classic else ENOUGH_DB):
            return False
        if self._confirmed():
            return True
        self._climb(self.work(part.layout, classic, FINE), self.found[-1].sizes_mm, steps=6, patience=2)
        return self._confirmed()

    def best(self) -> Trial:
        """By the worst margin and then the others, so that one spike does not rank below a ruined response."""
        for number, (layout, sizes_mm) in enumerate(self.found):
            if number not in self._scores:
                response = solve(layout.pocket(sizes_mm), self.mask.spec.centre_ghz).response
                margins = np.array([margin for margin, _ in worst_margins(self.mask, response)])
                self._scores[number] = margins.min() + np.minimum(margins, 0).mean()
        return self.found[max(self._scores, key=self._scores.__getitem__)]

    def _climb(self, work: Workpiece, start_mm: Array, steps: int, patience: int) -> float:
        self.found.append(Trial(work.layout, start_mm))
        for sizes_mm, margin_db in climb(work, self.mask, start_mm, steps, patience):
            self.found[-1] = Trial(work.layout, sizes_mm)
            self.progress(f"tuning {work.layout.plan.arrangement}: margin {margin_db:+.2f} dB")
            if margin_db >= _AIM_DB:
                break
        return margin_db

    def _confirmed(self) -> bool:
        layout, sizes_mm = self.found[-1]
        finished = layout.pocket(with_room_for_flanges(layout, sizes_mm))
        return least_margin_db(self.mask, solve(finished, self.mask.spec.centre_ghz, FINE).response) >= ENOUGH_DB
