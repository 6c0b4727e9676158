"""How far each screw still has to go while a hand is turning them, from a sweep that is too unsteady for advice."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wgdesign._design.result.design import sweeps_of
from wgdesign.measurement._diagnosis.observed import usable
from wgdesign.measurement._diagnosis.part_model import PartFit
from wgdesign.measurement._sweeps.sweep import Measurement, turned_round
from wgdesign.measurement._tuning.advice import Bench
from wgdesign.measurement._tuning.state import Tuning

_HELD = 0.01  # the share of its usual spread that is left to a machined dimension


class TurnsLeft(NamedTuple):
    """The turns that are left, clockwise positive, and the sweep that shows them. It holds no verdict."""

    screw_turns: Mapping[str, float]
    measurement: Measurement


def _facing_forwards(bench: Bench, advice: Tuning, data: Measurement) -> Measurement:
    data = usable(data, sweeps_of(bench.design))
    return turned_round(data) if advice.backwards else data


@dataclass(frozen=True, eq=False)
class Follower:
    """The screws' targets: where the `advice` would put each from `at_rest`, the fit of the last steady sweep."""

    bench: Bench
    advice: Tuning
    at_rest: PartFit

    @classmethod
    def of(cls, bench: Bench, advice: Tuning, steady: Measurement) -> "Follower | None":
        """The targets that some advice sets; None if it sets none."""
        if not advice.screw_turns:
            return None
        at_rest = bench.fitter.fit(_facing_forwards(bench, advice, steady))
        return None if at_rest.objection else cls(bench, advice, at_rest)

    def turns_left(self, data: Measurement) -> TurnsLeft | None:
        """Each screw's distance from its target; None if no part fits, as when a screw moved far in mid-sweep."""
        data = _facing_forwards(self.bench, self.advice, data)
        fitter = self.bench.fitter
        if fitter.objection_at_sight(data):
            return None
        # A deeper screw looks like a longer cavity, so noise would move the gauges if the metal were free too.
        prior_mm = np.where(fitter.family.screws, fitter.prior_mm, _HELD * fitter.prior_mm)
        of_screws = replace(fitter, prior_mm=prior_mm, likeliest_mm=self.at_rest.errors_mm, most_starts=1)
        fitted = of_screws.fit(data, after=self.at_rest)
        if fitted.objection:
            return None
        moved_mm = fitter.family.by_dimension(fitted.errors_mm - self.at_rest.errors_mm)
        turns = {
            screw.name: self.advice.screw_turns[screw.name] - moved_mm[screw.depth] / screw.thread.pitch_mm
            for screw in self.bench.part.layout.screws
            if screw.name in self.advice.screw_turns
        }
        return TurnsLeft(turns, fitted.without_lines(data))
