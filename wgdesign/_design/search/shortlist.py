"""The best estimates of each size, and those of them that are worth a full-wave trial, the cheapest first."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import Progress, silent
from wgdesign._design.ladder.ideal import ladder_of, with_ladder
from wgdesign._design.search.estimate import (
    NO_ALLOWANCES,
    Estimate,
    Estimator,
    RoughEstimate,
)
from wgdesign._design.search.family import (
    ROWS,
    Family,
    Topology,
    cavity_counts,
    envelope_usage,
    families_of,
    has_own_circuit,
    may_add_poles,
    members_of,
    with_another_pole,
)
from wgdesign._design.search.trial import cost, needs_yield
from wgdesign._spec.derived import envelope_of, is_channel, screw_policy
from wgdesign._spec.envelope import ANY_ENVELOPE
from wgdesign._spec.model import Spec
from wgdesign.mapping._curves import Curves
from wgdesign.synthesis._aim import Aim, aim_of

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_LEAST_GAIN_DB = 0.1
_LEAST_POWER_GAIN_DB = 0.4
_LEAST_GAIN_SIGMA = 0.1
_PATIENCE = 2  # in cavities per band: when so many more have won nothing, loss has overtaken what they add
_PATIENCE_FOR_YIELD = 4  # the same, for layouts that lack only their yield

_LEAST_SIGMA = 2.1  # a real part needs about 2.3 standard deviations of margin for its yield
_TRIED_AT_ONE_COST = 2
# What each zero takes off a prospect's rank. It needs an iris in a side wall, which its circuit describes least well.
_ZERO_HANDICAP_DB = 1.0
_ZERO_HANDICAP_SIGMA = 0.15
_SCREWS_POWER_DB = 4.0  # the least that the field at their tips takes off the power rating


class Prospect(NamedTuple):
    """An estimate with its least margin in standard deviations, which is None where no yield is estimated."""

    estimate: Estimate
    screws: bool
    sigma: float | None = None

    @property
    def is_promising(self) -> bool:
        has_power = self.estimate.power_headroom_db >= self.screws * _SCREWS_POWER_DB
        return has_power and self.estimate.is_sound and (self.sigma is None or self.sigma >= _LEAST_SIGMA)

    @property
    def rank(self) -> float:
        zeros = self.estimate.topology.zero_count
        if self.sigma is None:
            return self.estimate.headroom_db - _ZERO_HANDICAP_DB * zeros
        return self.sigma - _ZERO_HANDICAP_SIGMA * zeros


def _best(roughs: Iterable[RoughEstimate], count: int) -> list[RoughEstimate]:
    return sorted(roughs, key=lambda rough: -rough.ceiling_db)[:count]


@dataclass(eq=False)
class Shortlist:
    """The estimates of one family, without the layouts that are sure not to fit the envelope.

    Poles are added one at a time, each to the best layouts that have one fewer.
    """

    estimator: Estimator
    progress: Progress = silent
    family: Family = ROWS
    most_usage: float = 1.0  # of the envelope
    _roughs: dict[int, list[RoughEstimate]] = field(default_factory=dict, init=False)
    _estimates: dict[Topology, Estimate] = field(default_factory=dict, init=False)
    _prospects: dict[tuple[Topology, bool], Prospect] = field(default_factory=dict, init=False)

    @property
    def spec(self) -> Spec:
        return self.estimator.spec

    def _best_of_each_kind(self, roughs: list[RoughEstimate]) -> list[RoughEstimate]:
        """The best for each number of zeros; or with several bands, which have far more layouts, the best two."""
        kept = min(len(self.spec.passbands_ghz), 2)
        chosen = []
        for zeros in sorted({rough.topology.zero_count for rough in roughs}):
            alike = [rough for rough in roughs if rough.topology.zero_count == zeros]
            chosen += _best(alike, kept)
        return chosen

    def _topologies(self, cavities: int) -> list[Topology]:
        topologies = members_of(self.family, self.spec, cavities)
        takes_poles = self.family.takes_poles and may_add_poles(self.spec)
        smaller = self._roughs_of(cavities - 1) if topologies and takes_poles else []
        for parent in self._best_of_each_kind(smaller):
            topologies += with_another_pole(self.spec, parent.topology)
        allowed = [
            topology for topology in topologies if topology.is_equal_ripple or not self.estimator.equal_ripple_only
        ]
        return list(filter(self._may_fit, dict.fromkeys(allowed)))

    def _may_fit(self, topology: Topology) -> bool:
        return self.most_usage == np.inf or envelope_usage(self.spec, topology) <= self.most_usage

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

    def has_size(self, cavities: int) -> bool:
        return cavities in cavity_counts(self.spec, self.family) and bool(self._roughs_of(cavities))

    def best_at(self, cavities: int) -> Estimate:
        """Whether it is promising or not."""
        self.promising(cavities)
        roughs = self._roughs_of(cavities)
        known = [rough for rough in roughs if rough.topology in self._estimates] or _best(roughs, 1)
        return max(map(self._estimate, known), key=lambda estimate: estimate.standing)

    def _standing(self, cavities: int) -> tuple[bool, bool, float]:
        """Whether any rough estimate of that size passes, and the best standing so far as it is worth knowing."""
        ceiling_db = max(rough.ceiling_db for rough in self._roughs_of(cavities))
        if ceiling_db < 0:
            return False, False, ceiling_db
        return True, *self.best_at(cavities).standing

    def sizes(self) -> Iterator[int]:
        """Numbers of cavities, for as long as more of them help or are enough."""
        patience = _PATIENCE * len(self.spec.passbands_ghz)
        to_beat = (False, False, -np.inf)
        best_size = 0
        for cavities in filter(self.has_size, cavity_counts(self.spec, self.family)):
            yield cavities
            is_hopeful, is_sound, headroom_db = self._standing(cavities)
            if (is_hopeful, is_sound, headroom_db) >= to_beat:
                least_gain_db = _LEAST_POWER_GAIN_DB if is_sound else _LEAST_GAIN_DB
                to_beat = (is_hopeful, is_sound, min(headroom_db + least_gain_db, 0))
                best_size = cavities
            elif cavities > best_size + patience:
                return
            if self._yield_has_stalled(cavities):
                return

    def _yield_has_stalled(self, cavities: int) -> bool:
        """Whether the prospects up to that size all lack the yield, and the larger ones have come no nearer to it."""
        sized = [(own.estimate.aim.resonator_count, own.sigma or 0.0) for own in self._prospects.values()]
        best_sigma = max((sigma for size, sigma in sized if size < cavities), default=np.inf)
        as_good = [size for size, sigma in sized if sigma > best_sigma - _LEAST_GAIN_SIGMA]
        patience = _PATIENCE_FOR_YIELD * len(self.spec.passbands_ghz)
        return best_sigma < _LEAST_SIGMA and cavities >= min(as_good) + patience

    def prospect(self, estimate: Estimate, curves: Curves, screws: bool) -> Prospect:
        """An estimate with its circuit centred in the tolerance, which also gives the trial a better start."""
        uncentred = Prospect(estimate, screws)
        ladder = ladder_of(estimate.aim)
        if ladder is None or not uncentred.is_promising or not needs_yield(self.spec):
            return uncentred
        key = (estimate.topology, screws)
        if key not in self._prospects:
            self.progress(f"estimating the yield of {estimate.aim.resonator_count} cavities")
            ladder, sigma = self.estimator.centred(ladder, curves, screws)
            self._prospects[key] = Prospect(estimate._replace(aim=with_ladder(estimate.aim, ladder)), screws, sigma)
        return self._prospects[key]


def shortlists_of(estimator: Estimator, progress: Progress = silent) -> list[Shortlist]:
    return [Shortlist(estimator, progress, family) for family in families_of(estimator.spec)]


def nearest_estimate(shortlists: Sequence[Shortlist]) -> Estimate:
    """The best of every size, and the smallest of those that are as good. Some layout must fit."""
    estimates = [shortlist.best_at(cavities) for shortlist in shortlists for cavities in shortlist.sizes()]
    is_sound, best_db = max(estimate.standing for estimate in estimates)
    as_good = [estimate for estimate in estimates if estimate.standing > (is_sound, best_db - _LEAST_GAIN_DB)]
    return min(as_good, key=lambda estimate: estimate.aim.resonator_count)


def smallest_promising(shortlist: Shortlist) -> list[Estimate]:
    """The promising estimates of the first size that has any."""
    return next(filter(None, map(shortlist.promising, shortlist.sizes())), [])


def of_any_size(shortlists: Sequence[Shortlist]) -> list[Shortlist]:
    """The same families, with the layouts that do not fit the envelope."""
    if envelope_of(shortlists[0].spec)._replace(starts_at_manifold=False) == ANY_ENVELOPE:
        return list(shortlists)
    return [replace(own, most_usage=np.inf) for own in shortlists]


def first_aim(spec: Spec) -> Aim:
    """The response that the curves alone should give: for a datasheet, the smallest that promises enough."""
    if has_own_circuit(spec):
        return aim_of(spec)
    unpowered = spec.model_copy(update={"power_w": None})
    short_enough = shortlists_of(Estimator(unpowered, NO_ALLOWANCES, equal_ripple_only=True))
    unlimited = of_any_size(short_enough)
    for shortlists in (short_enough, unlimited):
        if enough := [estimate for shortlist in shortlists for estimate in smallest_promising(shortlist)]:
            enough.sort(key=lambda estimate: envelope_usage(spec, estimate.topology))
            return min((estimate.aim for estimate in enough), key=lambda aim: aim.resonator_count)
    return nearest_estimate(unlimited).aim


def screw_choices(spec: Spec) -> list[bool]:
    policy = screw_policy(spec)
    return [False, True] if policy == "auto" else [policy]


class _Size(NamedTuple):
    cost: float
    cavities: int
    screws: bool
    shortlist: Shortlist


def _by_cost(shortlist: Shortlist) -> Iterator[_Size]:
    """Each number of cavities, without screws and with them."""
    spec = shortlist.spec
    choices = screw_choices(spec)
    waiting: list[_Size] = []
    for cavities in shortlist.sizes():
        waiting += [_Size(cost(spec, cavities, screws), cavities, screws, shortlist) for screws in choices]
        waiting.sort(key=lambda size: (size.cost, size.cavities))
        cheapest_to_come = cost(spec, cavities + 1, min(choices))
        while waiting and waiting[0].cost < cheapest_to_come:
            yield waiting.pop(0)
    yield from waiting


def _best_few(promising: list[Prospect]) -> list[Prospect]:
    """The best without zeros comes first, as it is the simplest to make."""
    ranked = sorted(promising, key=lambda prospect: -prospect.rank)
    plain = [prospect for prospect in ranked if not prospect.estimate.topology.zero_count][:1]
    return (plain + [prospect for prospect in ranked if prospect not in plain])[:_TRIED_AT_ONE_COST]


def one_size_smaller(shortlist: Shortlist, curves: Curves, cavities: int, screws: bool) -> list[Prospect]:
    """The best prospect of the size below that many cavities, promising or not, if the family has that size."""
    fewer = cavities - cavity_counts(shortlist.spec, shortlist.family).step
    return [shortlist.prospect(shortlist.best_at(fewer), curves, screws)] if shortlist.has_size(fewer) else []


def prospects(shortlists: Sequence[Shortlist], curves: Curves, dearer_than: float = 0.0) -> Iterator[list[Prospect]]:
    """The best few prospects of each cost and family in turn; often none.

    Ahead of the first comes the next smaller, to show what one cavity fewer gives. Then comes a plain layout of the
    same size, if its circuit lacks only the yield, since a real one can reshape itself. A diplexer's channel gets
    neither, as it must have some margin to spare for the manifold.
    """
    is_first = not any(is_channel(shortlist.spec) for shortlist in shortlists)
    for own_cost, cavities, screws, shortlist in heapq.merge(*map(_by_cost, shortlists), key=lambda size: size.cost):
        if own_cost <= dearer_than:
            continue
        estimated = [shortlist.prospect(estimate, curves, screws) for estimate in shortlist.promising(cavities)]
        best = _best_few([prospect for prospect in estimated if prospect.is_promising])
        plain = [prospect for prospect in estimated if prospect.estimate.topology.is_plain]
        if best and is_first:
            yield one_size_smaller(shortlist, curves, cavities, screws)
            if not any(prospect.is_promising for prospect in plain):
                yield _best_few(plain)[:1]
        is_first = is_first and not best
        yield best


def likeliest_prospect(shortlists: Sequence[Shortlist], curves: Curves, screws: bool) -> Prospect | None:
    """The best yield among the circuits that meet the limits, however low that is."""
    estimated = [
        shortlist.prospect(estimate, curves, screws)
        for shortlist in shortlists
        for cavities in shortlist.sizes()
        for estimate in shortlist.promising(cavities)
    ]
    return max(estimated, key=lambda prospect: (prospect.sigma is not None, prospect.rank), default=None)
