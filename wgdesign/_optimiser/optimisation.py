"""Keeps the parts that have been tried against one set of requirements, and knows when one meets them."""

from dataclasses import dataclass, field, replace

import numpy as np

from wgdesign._common.progress import Progress
from wgdesign._optimiser.minimax import climb
from wgdesign._optimiser.workpiece import OPTIMISING, Workpiece
from wgdesign._part.part import Part
from wgdesign._requirements.judge import judge_part, least_headroom_db
from wgdesign._requirements.requirements import Requirements
from wgdesign._solver.form import Resolution
from wgdesign._solver.solution import FINE
from wgdesign._spec.model import Spec

ENOUGH_DB = 0.03
_AIM_DB = 0.2
_EVERY_DIMENSION = 0.8


@dataclass(eq=False)
class Optimisation:
    """`aim` is the spec by order whose ideal response the parts start from.

    The latest part is always last in `found`, so that an interrupt can keep it.
    """

    aim: Spec
    requirements: Requirements
    found: list[Part]
    deadline: float
    progress: Progress
    _scores: dict[int, float] = field(default_factory=dict, init=False)

    def again(self, requirements: Requirements, first: Part) -> "Optimisation":
        return replace(self, requirements=requirements, found=[first])

    def work(self, part: Part, classic: bool = False, resolution: Resolution = OPTIMISING) -> Workpiece:
        """With `classic`, only cavity lengths and iris widths move."""
        freedom = 0.0 if classic else _EVERY_DIMENSION
        return Workpiece(replace(part, resolution=resolution), freedom, self.deadline, self.progress)

    def meets(self, part: Part, classic: bool = False, steps: int = 60) -> bool:
        """Climb, and confirm on the finished part with the fine solver, which also polishes a near miss."""
        margin_db = self._climb(self.work(part, classic), steps, patience=6)
        if margin_db < (_AIM_DB if classic else ENOUGH_DB):
            return False
        if self._confirmed():
            return True
        self._climb(self.work(self.found[-1], classic, FINE), steps=6, patience=2)
        return self._confirmed()

    def best(self) -> Part:
        """By the worst margin and then the others, so that one spike does not rank below a ruined response."""
        for number, part in enumerate(self.found):
            if number not in self._scores:
                margins = np.array([least_headroom_db([found]) for found in judge_part(self.requirements, part)])
                self._scores[number] = margins.min() + np.minimum(margins, 0).mean()
        return self.found[max(self._scores, key=self._scores.__getitem__)]

    def _climb(self, work: Workpiece, steps: int, patience: int) -> float:
        self.found.append(work.part)
        for part, margin_db in climb(work, self.requirements, steps, patience):
            self.found[-1] = part
            self.progress(f"tuning {part.plan.arrangement}: margin {margin_db:+.2f} dB")
            if margin_db >= _AIM_DB:
                break
        return margin_db

    def _confirmed(self) -> bool:
        self.found[-1] = self.found[-1].finished()
        return least_headroom_db(judge_part(self.requirements, self.found[-1])) >= ENOUGH_DB
