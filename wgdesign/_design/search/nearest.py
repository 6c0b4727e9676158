"""The layouts that come nearest to a spec for which none is promising."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from wgdesign._design.search.estimate import NO_ALLOWANCES, Estimate, Estimator
from wgdesign._design.search.family import envelope_usage
from wgdesign._design.search.shortlist import Shortlist, nearest_estimate, shortlists_of, smallest_promising
from wgdesign._spec.derived import envelope_of
from wgdesign._spec.model import Spec

# The numbers below are tuned, and benchmarks/easing.py measures their effect.
_EASING_STEP = 1.19  # of the limit on loss: 1.5 dB
FAR_TOO_LONG = 1.3  # of the limit, in a length that is itself optimistic


def _with(estimator: Estimator, **keys: object) -> Estimator:
    return replace(estimator, spec=estimator.spec.model_copy(update=keys))


def is_far_too_short(shortlists: Sequence[Shortlist]) -> bool:
    """Whether the limit on length would be too short for every layout even if it were much longer."""
    estimator = _with(shortlists[0].estimator, power_w=None)
    if estimator.spec.max_length_mm is None or envelope_of(estimator.spec).may_turn_a_row:
        return False
    return not any(smallest_promising(replace(own, estimator=estimator, most_usage=FAR_TOO_LONG)) for own in shortlists)


def _by_size(shortlist: Shortlist) -> Iterator[Estimate]:
    """The promising estimate of each size that has the most headroom."""
    for cavities in shortlist.sizes():
        if shortlist.promising(cavities):
            yield shortlist.best_at(cavities)


def _while_they_fit_better(shortlist: Shortlist, usage: Callable[[Estimate], float]) -> Iterator[Estimate]:
    """The promising estimates of each size, until a larger size comes no nearer to the envelope."""
    least = math.inf
    for estimates in filter(None, map(shortlist.promising, shortlist.sizes())):
        yield from estimates
        own = min(map(usage, estimates))
        if own >= least:
            return
        least = own


def shortest_first(shortlists: Sequence[Shortlist]) -> Iterator[Estimate]:
    """Estimates that meet the limits on the response, whatever their power, with those that fit best first."""
    estimator = _with(shortlists[0].estimator, power_w=None)
    unlimited = [Shortlist(estimator, own.progress, own.family, most_usage=math.inf) for own in shortlists]

    def usage(estimate: Estimate) -> float:
        return envelope_usage(estimator.spec, estimate.topology)

    if not envelope_of(estimator.spec).may_turn_a_row:  # each further cavity then only adds to the length
        return heapq.merge(*map(_by_size, unlimited), key=usage)
    estimates = [own for shortlist in unlimited for own in _while_they_fit_better(shortlist, usage)]
    return iter(sorted(estimates, key=lambda estimate: round(usage(estimate), 1)))


def simplest_first(shortlists: Sequence[Shortlist]) -> Iterator[Estimate]:
    """The same with no zeros, if that can be done, and no allowances: the quickest way to a part that works."""
    estimator = replace(shortlists[0].estimator, allowances=NO_ALLOWANCES)
    for own in (_with(estimator, all_pole=True), estimator):
        yield from shortest_first([Shortlist(own, shortlist.progress, shortlist.family) for shortlist in shortlists])


def strongest_first(shortlists: Sequence[Shortlist]) -> list[Estimate]:
    """Estimates that meet the limits on the response, by their power. None is larger than its family's strongest."""
    estimates = []
    for shortlist in shortlists:
        if sizes := list(shortlist.sizes()):
            most = nearest_estimate([shortlist]).aim.resonator_count
            estimates += [shortlist.best_at(cavities) for cavities in sizes if cavities <= most]
    return sorted((own for own in estimates if own.is_sound), key=lambda own: -own.power_headroom_db)


def with_reachable_loss(spec: Spec) -> tuple[Spec, Estimate] | None:
    """The spec with about the least limit on loss that can be met, and the layout for it; None if no limit would do."""
    if spec.insertion_loss_db is None:
        return None
    unlimited = spec.model_copy(update={"insertion_loss_db": None})
    shortlist = next(filter(smallest_promising, shortlists_of(Estimator(unlimited, NO_ALLOWANCES))), None)
    if shortlist is None:
        return None
    smallest = next(filter(shortlist.promising, shortlist.sizes()))
    # Cavities to spare let the band widen, which loses less. Zeros would make the trial less sure.
    sizes = filter(shortlist.has_size, range(smallest, smallest + 3))
    estimates = [estimate for size in sizes for estimate in shortlist.promising(size)]
    plainest = [estimate for estimate in estimates if not estimate.topology.zero_count] or estimates[:1]
    for step in range(1, 30):
        limit_db = spec.insertion_loss_db * _EASING_STEP**step
        estimator = Estimator(spec.model_copy(update={"insertion_loss_db": limit_db}), NO_ALLOWANCES)
        best = max((estimator.of(own.topology) for own in plainest), key=lambda known: known.headroom_db)
        if best.headroom_db >= 0:  # one more step leaves the real part some room
            return spec.model_copy(update={"insertion_loss_db": limit_db * _EASING_STEP}), best
    return unlimited, estimates[0]
