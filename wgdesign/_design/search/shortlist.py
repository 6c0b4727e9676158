"""The best estimates of each size, and those of them that are worth a full-wave trial, the cheapest first."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import Progress, silent
from wgdesign._design.ladder.ideal import ladder_of, with_ladder
from wgdesign._design.search.estimate import (
    NO_ALLOWANCES,
    Estimate,
    Estimator,
    RoughEstimate,
    Topology,
    cavity_counts,
    has_own_circuit,
    may_add_poles,
    with_another_pole,
    without_chosen_poles,
)
from wgdesign._design.search.trial import cost, needs_yield
from wgdesign._spec.derived import is_channel, screw_policy
from wgdesign._spec.model import Spec
from wgdesign.mapping._curves import Curves
from wgdesign.synthesis._aim import Aim, aim_of

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_LEAST_GAIN_DB = 0.1
_PATIENCE = 2  # in cavities per band: when so many more have won nothing, loss has overtaken what they add

_LEAST_SIGMA = 2.1  # a real part needs about 2.3 standard deviations of margin for its yield
_TRIED_AT_ONE_COST = 2
# What each pole takes off a prospect's rank. It is a wide side iris, which its circuit describes least well.
_POLE_HANDICAP_DB = 1.0
_POLE_HANDICAP_SIGMA = 0.15


def _best(roughs: Iterable[RoughEstimate], count: int) -> list[RoughEstimate]:
    return sorted(roughs, key=lambda rough: -rough.ceiling_db)[:count]


@dataclass(eq=False)
class Shortlist:
    """Poles are added one at a time, each to the best layouts that have one fewer."""

    estimator: Estimator
    progress: Progress = silent
    _roughs: dict[int, list[RoughEstimate]] = field(default_factory=dict, init=False)
    _estimates: dict[Topology, Estimate] = field(default_factory=dict, init=False)

    @property
    def spec(self) -> Spec:
        return self.estimator.spec

    def _best_of_each_kind(self, roughs: list[RoughEstimate]) -> list[RoughEstimate]:
        """The best for each number of poles; or with several bands, which have far more layouts, the best two."""
        kept = min(len(self.spec.passbands_ghz), 2)
        chosen = []
        for poles in sorted({len(rough.topology.pole_sides) for rough in roughs}):
            alike = [rough for rough in roughs if len(rough.topology.pole_sides) == poles]
            chosen += _best(alike, kept)
        return chosen

    def _topologies(self, cavities: int) -> list[Topology]:
        topologies = list(without_chosen_poles(self.spec, cavities))
        smaller = self._roughs_of(cavities - 1) if topologies and may_add_poles(self.spec) else []
        for parent in self._best_of_each_kind(smaller):
            topologies += with_another_pole(self.spec, parent.topology)
        allowed = [
            topology for topology in topologies if topology.is_equal_ripple or not self.estimator.equal_ripple_only
        ]
        return list(dict.fromkeys(allowed))

    def _roughs_of(self, cavities: int) -> list[RoughEstimate]:
        if cavities not in self._roughs:
            roughs = []
            for topology in self._topologies(cavities):
                self.progress(f"estimating layouts of {cavities} cavities")
                roughs.append(self.estimator.roughly(topology))
            self._roughs[cavities] = roughs
        return self._roughs[cavities]

    def _estimate(self, rough: RoughEstimate) -> Estimate:
        if rough.topology not in self._estimates:
            self._estimates[rough.topology] = self.estimator.estimate(rough)
        return self._estimates[rough.topology]

    def promising(self, cavities: int) -> list[Estimate]:
        """The estimates of that size whose circuit meets every limit."""
        hopeful = [rough for rough in self._roughs_of(cavities) if rough.ceiling_db >= 0]
        estimates = map(self._estimate, self._best_of_each_kind(hopeful))
        return [estimate for estimate in estimates if estimate.headroom_db >= 0]

    def best_at(self, cavities: int) -> Estimate:
        """Whether it is promising or not."""
        self.promising(cavities)
        roughs = self._roughs_of(cavities)
        known = [rough for rough in roughs if rough.topology in self._estimates] or _best(roughs, 1)
        return max(map(self._estimate, known), key=lambda estimate: estimate.headroom_db)

    def _standing(self, cavities: int) -> tuple[bool, float]:
        """Whether any rough estimate of that size passes, and the headroom so far as it is worth knowing."""
        ceiling_db = max(rough.ceiling_db for rough in self._roughs_of(cavities))
        if ceiling_db < 0:
            return False, ceiling_db
        return True, self.best_at(cavities).headroom_db

    def sizes(self) -> Iterator[int]:
        """Numbers of cavities, for as long as more of them help or are enough."""
        patience = _PATIENCE * len(self.spec.passbands_ghz)
        to_beat = (False, -np.inf)
        best_size = 0
        for cavities in cavity_counts(self.spec):
            if not self._roughs_of(cavities):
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
    if has_own_circuit(spec):
        return aim_of(spec)
    estimator = Estimator(spec, NO_ALLOWANCES, equal_ripple_only=True)
    shortlist = Shortlist(estimator)
    enough = (estimate for cavities in shortlist.sizes() for estimate in shortlist.promising(cavities))
    return (next(enough, None) or shortlist.nearest()).aim


class Prospect(NamedTuple):
    """An estimate with its least margin in standard deviations, which is None where no yield is estimated."""

    estimate: Estimate
    screws: bool
    sigma: float | None = None

    @property
    def is_promising(self) -> bool:
        return self.estimate.headroom_db >= 0 and (self.sigma is None or self.sigma >= _LEAST_SIGMA)

    @property
    def rank(self) -> float:
        poles = len(self.estimate.topology.pole_sides)
        if self.sigma is None:
            return self.estimate.headroom_db - _POLE_HANDICAP_DB * poles
        return self.sigma - _POLE_HANDICAP_SIGMA * poles


def screw_choices(spec: Spec) -> list[bool]:
    policy = screw_policy(spec)
    return [False, True] if policy == "auto" else [policy]


def prospect_of(shortlist: Shortlist, curves: Curves, estimate: Estimate, screws: bool) -> Prospect:
    """An estimate with its circuit centred in the tolerance, which also gives the trial a better start."""
    ladder = ladder_of(estimate.aim)
    if ladder is None or estimate.headroom_db < 0 or not needs_yield(shortlist.spec):
        return Prospect(estimate, screws)
    shortlist.progress(f"estimating the yield of {estimate.aim.resonator_count} cavities")
    ladder, sigma = shortlist.estimator.centred(ladder, curves, screws)
    return Prospect(estimate._replace(aim=with_ladder(estimate.aim, ladder)), screws, sigma)


def _by_cost(shortlist: Shortlist) -> Iterator[tuple[int, bool]]:
    """Each number of cavities, without screws and with them."""
    spec = shortlist.spec
    choices = screw_choices(spec)
    waiting: list[tuple[float, int, bool]] = []
    for cavities in shortlist.sizes():
        waiting += [(cost(spec, cavities, screws), cavities, screws) for screws in choices]
        waiting.sort()
        cheapest_to_come = cost(spec, cavities + 1, min(choices))
        while waiting and waiting[0][0] < cheapest_to_come:
            yield waiting.pop(0)[1:]
    yield from (entry[1:] for entry in waiting)


def _best_few(promising: list[Prospect]) -> list[Prospect]:
    """The best without poles comes first, as it is the simplest to make."""
    ranked = sorted(promising, key=lambda prospect: -prospect.rank)
    plain = [prospect for prospect in ranked if not prospect.estimate.topology.pole_sides][:1]
    return (plain + [prospect for prospect in ranked if prospect not in plain])[:_TRIED_AT_ONE_COST]


def prospects(shortlist: Shortlist, curves: Curves, dearer_than: float = 0.0) -> Iterator[list[Prospect]]:
    """The best few prospects of each cost in turn; often none.

    Ahead of the first comes one long shot. That is a plain row of the same size, if its circuit lacks only
    the yield, since a real row can reshape itself. Or else it is the next smaller, to show what one cavity fewer gives.
    A diplexer's channel gets none, as it must have some margin to spare for the manifold.
    """
    sizes = cavity_counts(shortlist.spec)
    is_first = not is_channel(shortlist.spec)
    for cavities, screws in _by_cost(shortlist):
        if cost(shortlist.spec, cavities, screws) <= dearer_than:
            continue
        estimated = [prospect_of(shortlist, curves, estimate, screws) for estimate in shortlist.promising(cavities)]
        promising = [prospect for prospect in estimated if prospect.is_promising]
        best = _best_few(promising)
        plain = [prospect for prospect in estimated if prospect.estimate.topology.is_plain_row]
        if best and is_first and plain and not any(prospect.is_promising for prospect in plain):
            yield _best_few(plain)[:1]
        elif best and is_first and cavities - sizes.step in sizes:
            yield [prospect_of(shortlist, curves, shortlist.best_at(cavities - sizes.step), screws)]
        is_first = is_first and not best
        yield best


def nearest_prospect(shortlist: Shortlist, curves: Curves, screws: bool) -> Prospect:
    """Where none is promising: the best yield among the circuits that meet the limits, or else the best margin."""
    estimates = [estimate for cavities in shortlist.sizes() for estimate in shortlist.promising(cavities)]
    estimated = [prospect_of(shortlist, curves, estimate, screws) for estimate in estimates]
    return max(estimated, key=lambda prospect: prospect.rank, default=Prospect(shortlist.nearest(), screws))
