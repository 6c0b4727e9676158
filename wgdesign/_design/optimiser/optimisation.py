"""Keeps the parts that have been tried against one set of requirements, and knows when one meets them."""

from dataclasses import dataclass, field, replace

import numpy as np

from wgdesign._common.progress import Progress
from wgdesign._design.judge.finding import Finding, headroom_db
from wgdesign._design.judge.judge import allowing_for_the_walls, judge_part
from wgdesign._design.judge.requirements import Quantity, Requirements
from wgdesign._design.optimiser.minimax import climb
from wgdesign._design.optimiser.workpiece import OPTIMISING, Workpiece
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.part import Part
from wgdesign.solver._rectangle import Resolution
from wgdesign.solver._solution import FINE
from wgdesign.synthesis._aim import Aim

ENOUGH_DB = 0.03  # a margin that the grid and the solver's own error cannot have made
_AIMED_DB = 0.2  # leaves that much after rounding and the finer solve
_PATIENCE = 6
_POLISHING_STEPS = 6
_POLISHING_PATIENCE = 2


def _is_sure(finding: Finding) -> bool:
    """A length is exact, and needs no margin."""
    return headroom_db(finding) >= (0 if finding.quantity == Quantity.LENGTH else ENOUGH_DB)


@dataclass(eq=False)
class Optimisation:
    """The latest part is always last in `parts`, so that an interrupt can keep it."""

    aim: Aim
    requirements: Requirements
    parts: list[Part]
    deadline: float
    progress: Progress
    _scores: list[float] = field(default_factory=list, init=False)

    @property
    def latest(self) -> Part:
        return self.parts[-1]

    def again(self, requirements: Requirements, first: Part) -> "Optimisation":
        return replace(self, requirements=requirements, parts=[first])

    def work(self, part: Part, classic: bool = False, resolution: Resolution = OPTIMISING) -> Workpiece:
        return Workpiece(replace(part, resolution=resolution), classic, self.deadline, self.progress)

    def meets(self, part: Part, classic: bool = False, steps: int = 60) -> bool:
        """Climb, and confirm on the finished part with the fine solver, which also polishes a near miss."""
        margin_db = self._climb(self.work(part, classic), self.requirements, steps, _PATIENCE)
        if margin_db < (_AIMED_DB if classic else ENOUGH_DB):
            return False
        if self._confirmed():
            return True
        exact = allowing_for_the_walls(self.requirements, self.latest)
        self._climb(self.work(self.latest, classic, FINE), exact, _POLISHING_STEPS, _POLISHING_PATIENCE)
        return self._confirmed()

    def _score(self, part: Part) -> float:
        """The worst margin and then the others, so that one spike does not rank below a ruined response."""
        margins_db = np.array([headroom_db(finding) for finding in judge_part(self.requirements, part)])
        return float(margins_db.min() + np.minimum(margins_db, 0).mean())

    def best(self) -> Part:
        for part in self.parts[len(self._scores) :]:
            self._scores.append(self._score(part))
        return self.parts[self._scores.index(max(self._scores))]

    def _climb(self, work: Workpiece, requirements: Requirements, steps: int, patience: int) -> float:
        self.parts.append(work.part)
        for part, margin_db in climb(work, requirements, steps, patience):
            self.parts[-1] = part
            self.progress(f"optimising {in_words(part.plan)}: margin {margin_db:+.2f} dB")
            if margin_db >= _AIMED_DB:
                break
        return margin_db

    def _confirmed(self) -> bool:
        self.parts[-1] = self.latest.finished(self.requirements.ratings.most_length_mm)
        return all(map(_is_sure, judge_part(self.requirements, self.latest)))
