"""The best estimates of each size, from the smallest part upwards."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from wgdesign._common.progress import Progress, silent
from wgdesign._search.estimate import UNFAVOURED, Estimate, Estimator, Sketch
from wgdesign._search.family import Member, cavity_counts, may_add_poles, with_another_pole, without_chosen_poles
from wgdesign._spec.model import Spec
from wgdesign.synthesis._aim import Aim, aim_of

_LEAST_GAIN_DB = 0.1
_PATIENCE = 2  # in cavities per band: when so many more have won nothing, loss has overtaken what they add


def _best(sketches: Iterable[Sketch], count: int) -> list[Sketch]:
    return sorted(sketches, key=lambda sketch: -sketch.ceiling_db)[:count]


@dataclass(eq=False)
class Shortlist:
    """Poles are added one at a time, each to the best layouts that have one fewer."""

    estimator: Estimator
    progress: Progress = silent
    _sketches: dict[int, list[Sketch]] = field(default_factory=dict, init=False)
    _estimates: dict[Member, Estimate] = field(default_factory=dict, init=False)

    @property
    def spec(self) -> Spec:
        return self.estimator.spec

    def _best_of_each_kind(self, sketches: list[Sketch]) -> list[Sketch]:
        """For each number of poles, the best; or with several bands, which have far more layouts, the best two."""
        kept = min(len(self.spec.passbands_ghz), 2)
        chosen = []
        for poles in sorted({len(sketch.member.pole_sides) for sketch in sketches}):
            chosen += _best((sketch for sketch in sketches if len(sketch.member.pole_sides) == poles), kept)
        return chosen

    def _members(self, cavities: int) -> list[Member]:
        members = list(without_chosen_poles(self.spec, cavities))
        smaller = self._sketched(cavities - 1) if members and may_add_poles(self.spec) else []
        for parent in self._best_of_each_kind(smaller):
            members += with_another_pole(self.spec, parent.member)
        allowed = [member for member in members if member.is_equal_ripple or not self.estimator.equal_ripple_only]
        return list(dict.fromkeys(allowed))

    def _sketched(self, cavities: int) -> list[Sketch]:
        if cavities not in self._sketches:
            sketches = []
            for member in self._members(cavities):
                self.progress(f"estimating layouts of {cavities} cavities")
                sketches.append(self.estimator.sketch(member))
            self._sketches[cavities] = sketches
        return self._sketches[cavities]

    def _estimate(self, sketch: Sketch) -> Estimate:
        if sketch.member not in self._estimates:
            self._estimates[sketch.member] = self.estimator.estimate(sketch)
        return self._estimates[sketch.member]

    def promising(self, cavities: int) -> list[Estimate]:
        """Those whose circuit meets every limit."""
        hopeful = [sketch for sketch in self._sketched(cavities) if sketch.ceiling_db >= 0]
        estimates = map(self._estimate, self._best_of_each_kind(hopeful))
        return [estimate for estimate in estimates if estimate.headroom_db >= 0]

    def best_at(self, cavities: int) -> Estimate:
        """Whether it is promising or not."""
        self.promising(cavities)
        sketches = self._sketched(cavities)
        known = [sketch for sketch in sketches if sketch.member in self._estimates] or _best(sketches, 1)
        return max(map(self._estimate, known), key=lambda estimate: estimate.headroom_db)

    def _standing(self, cavities: int) -> tuple[bool, float]:
        """Whether any sketch of that size is hopeful, and the headroom so far as it is worth knowing."""
        ceiling_db = max(sketch.ceiling_db for sketch in self._sketched(cavities))
        if ceiling_db < 0:
            return False, ceiling_db
        return True, self.best_at(cavities).headroom_db

    def sizes(self) -> Iterator[int]:
        """Numbers of cavities, for as long as more of them help or are enough."""
        patience = _PATIENCE * len(self.spec.passbands_ghz)
        to_beat = (False, -np.inf)
        best_size = 0
        for cavities in cavity_counts(self.spec):
            if not self._sketched(cavities):
                continue
            yield cavities
            is_hopeful, headroom_db = self._standing(cavities)
            if (is_hopeful, headroom_db) >= to_beat:
                to_beat = (is_hopeful, min(headroom_db + _LEAST_GAIN_DB, 0))
                best_size = cavities
            elif cavities > best_size + patience:
                return

    def nearest(self) -> Estimate:
        """The best of every size, and the smallest of those that are as good."""
        estimates = [self.best_at(cavities) for cavities in self.sizes()]
        best_db = max(estimate.headroom_db for estimate in estimates)
        return next(estimate for estimate in estimates if estimate.headroom_db > best_db - _LEAST_GAIN_DB)


def first_aim(spec: Spec) -> Aim:
    """The paper's response that the curves alone should give: for a datasheet, the smallest that promises enough."""
    if not spec.stopband:
        return aim_of(spec)
    estimator = Estimator(spec, UNFAVOURED, equal_ripple_only=True)
    shortlist = Shortlist(estimator)
    enough = (estimate for cavities in shortlist.sizes() for estimate in shortlist.promising(cavities))
    return (next(enough, None) or shortlist.nearest()).aim
