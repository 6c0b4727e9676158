"""The layouts that are worth a full-wave trial, the cheapest first."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from wgdesign._search.candidates import cost, needs_yield
from wgdesign._search.estimate import Estimate
from wgdesign._search.family import cavity_counts
from wgdesign._search.shortlist import Shortlist
from wgdesign._spec.derived import is_channel, screw_policy
from wgdesign._spec.model import Spec
from wgdesign.mapping._curves import Curves

_LEAST_SIGMA = 2.1  # a real part needs about 2.3 standard deviations of margin for its yield
_TRIED_AT_ONE_COST = 2
# What each pole takes off a prospect's rank. It is a wide side iris, which its circuit describes least well.
_POLE_HANDICAP_DB = 1.0
_POLE_HANDICAP_SIGMA = 0.15


class Prospect(NamedTuple):
    """`sigma` is the circuit's least margin in standard deviations; None where no yield is asked or estimated."""

    estimate: Estimate
    screws: bool
    sigma: float | None = None

    @property
    def is_promising(self) -> bool:
        return self.estimate.headroom_db >= 0 and (self.sigma is None or self.sigma >= _LEAST_SIGMA)

    @property
    def rank(self) -> float:
        poles = len(self.estimate.member.pole_sides)
        if self.sigma is None:
            return self.estimate.headroom_db - _POLE_HANDICAP_DB * poles
        return self.sigma - _POLE_HANDICAP_SIGMA * poles


def screw_choices(spec: Spec) -> list[bool]:
    policy = screw_policy(spec)
    return [False, True] if policy == "auto" else [policy]


def prospect_of(shortlist: Shortlist, curves: Curves, estimate: Estimate, screws: bool) -> Prospect:
    """Its circuit is centred in the tolerance, which also gives the trial a better start."""
    ladder = estimate.aim.ladder
    if ladder is None or estimate.headroom_db < 0 or not needs_yield(shortlist.spec):
        return Prospect(estimate, screws)
    shortlist.progress(f"estimating the yield of {estimate.aim.resonator_count} cavities")
    ladder, sigma = shortlist.estimator.centred(ladder, curves, screws)
    return Prospect(estimate._replace(aim=replace(estimate.aim, ladder=ladder)), screws, sigma)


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
    plain = [prospect for prospect in ranked if not prospect.estimate.member.pole_sides][:1]
    return (plain + [prospect for prospect in ranked if prospect not in plain])[:_TRIED_AT_ONE_COST]


def prospects(shortlist: Shortlist, curves: Curves, dearer_than: float = 0.0) -> Iterator[list[Prospect]]:
    """For each cost in turn, its best few; often none.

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
        plain = [prospect for prospect in estimated if prospect.estimate.member.is_plain_row]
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
