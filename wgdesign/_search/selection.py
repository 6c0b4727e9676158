"""The search for a filter.

Each layout in a family has a cost and an optimistic estimate. Those whose estimate meets the spec are tried as
full-wave parts, the cheapest first, and the search stops at the first part that meets it too, yield included.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from wgdesign._common.errors import InputError
from wgdesign._common.progress import silent
from wgdesign._layout.clearance import is_held_by_cutter
from wgdesign._optimiser.workpiece import OutOfTimeError
from wgdesign._requirements.judge import judge_part
from wgdesign._requirements.rules import requirements_of
from wgdesign._search.advice import explanation, with_reachable_loss
from wgdesign._search.candidates import is_good
from wgdesign._search.estimate import Estimator
from wgdesign._search.family import cavity_counts, may_add_poles, smallest_aim
from wgdesign._search.prospects import Prospect, nearest_prospect, prospect_of, prospects, screw_choices
from wgdesign._search.search import Search
from wgdesign._search.shortlist import Shortlist
from wgdesign._search.strategy import Effort
from wgdesign._search.trial import Trial
from wgdesign._spec.derived import has_overmoded_stopband, is_channel, screw_policy, with_hardware
from wgdesign.synthesis._aim import aim_of

_GRACE_S = 2.0  # most specs have their first layout by then
_FAR_MISS_DB = -6  # a smaller cutter does not win so much, once the irises can be cut at all


@dataclass(eq=False)
class Selection(Search):
    """With `dearer_than`, it only goes on through the family from that cost, and may end with no part."""

    dearer_than: float = 0.0

    @cached_property
    def _shortlist(self) -> Shortlist:
        return Shortlist(Estimator(self.spec), self._estimating)

    def _estimating(self, message: str) -> None:
        """Until there is a part to hand over, estimates go on a little past the time limit."""
        if time.monotonic() > self.deadline + (0 if self.tried or self.dearer_than else _GRACE_S):
            raise OutOfTimeError
        self.progress(message)

    def _trial_of(self, prospect: Prospect) -> Trial:
        """A spec that gives its order has no other layout to fall back on, so that one gets every effort."""
        estimate = prospect.estimate
        effort = Effort.PLAIN
        if prospect.is_promising and self.spec.order:
            effort = Effort.EVERYTHING
        elif prospect.is_promising and estimate.member.hosts and estimate.member.is_equal_ripple:
            effort = Effort.WITH_LEADS
        return Trial(self.spec, self.mapper, estimate.aim, prospect.screws, effort, self.deadline)

    def _trials(self, shortlist: Shortlist, fewest_poles: int = 0) -> Iterator[Trial | None]:
        for batch in prospects(shortlist, self.mapper.curves, self.dearer_than):
            wanted = [prospect for prospect in batch if len(prospect.estimate.member.pole_sides) >= fewest_poles]
            yield from map(self._trial_of, wanted)
            yield None

    def _try_the_family(self) -> None:
        """Poles do little against a harmonic, and turn TE10 into TE20, so such a spec tries them last."""
        if not (has_overmoded_stopband(self.spec) and may_add_poles(self.spec)):
            self._try_in_turn(self._trials(self._shortlist), self.cores)
            return
        without_poles = Shortlist(Estimator(self.spec.model_copy(update={"zeros": ()})), self._estimating)
        self._try_in_turn(self._trials(without_poles), self.cores)
        if not self._is_over() and not (self.tried and self.best().misses_only_ratings):
            self._try_in_turn(self._trials(self._shortlist, fewest_poles=1), self.cores)

    def _try_the_nearest(self) -> None:
        """No layout was promising, so there is no part yet. One that misses only on loss is the most use."""
        for screws in reversed(screw_choices(self.spec)):
            prospect = nearest_prospect(self._shortlist, self.mapper.curves, screws)
            if prospect.estimate.headroom_db < 0:
                break
            self._keep(self._trial_of(prospect)(self.progress))
            if self.tried:
                return
        eased_spec, estimate = with_reachable_loss(self.spec) or (self.spec, prospect.estimate)
        exact = with_hardware(eased_spec, tolerance_mm=0.0)
        outcome = Trial(exact, self.mapper, estimate.aim, False, Effort.PLAIN, self.deadline)(self.progress)
        requirements = requirements_of(self.spec)
        judged = [replace(new, findings=judge_part(requirements, new.part)) for new in outcome.candidates]
        self._keep(outcome._replace(candidates=tuple(judged)))

    def _try_fewer_cavities(self) -> None:
        """Where even the smallest part that was tried is good, the estimates were too gloomy to rule out the next."""
        sizes = cavity_counts(self.spec)
        while not self.stop:
            best = self.best()
            cavities = min(candidate.part.plan.resonator_count for candidate in self.tried)
            if best.part.plan.resonator_count > cavities or not is_good(self.spec, best) or cavities == sizes.start:
                return
            estimate = self._shortlist.best_at(cavities - sizes.step)
            prospect = prospect_of(self._shortlist, self.mapper.curves, estimate, best.has_screws)
            outcome = self._trial_of(prospect)(self.progress)
            self._keep(outcome)
            if not outcome.candidates:
                return

    def _try_smaller_cutters(self) -> None:
        """For a nearest miss that has an iris at the limit which its cutter sets."""
        for mapper in self.mapper.with_smaller_cutters():
            best = self.best()
            if self.stop or self.is_met() or best.headroom_db < _FAR_MISS_DB:
                return
            if not is_held_by_cutter(best.part.layout, best.part.sizes_mm):
                return
            if mapper.hardware.radius_mm < best.part.pocket.radius_mm:
                screws = best.has_screws or (best.headroom_db < 0 and max(screw_choices(self.spec)))
                effort = Effort.EVERYTHING if self.spec.order else Effort.WITH_LEADS
                self._keep(Trial(self.spec, mapper, best.aim, screws, effort, self.deadline)(self.progress))
                if not self._is_over() and self.best() is not best:
                    self._try_iris_screws()

    def _search(self) -> None:
        spec = self.spec
        if spec.stopband:
            self._try_the_family()
        else:
            choices = screw_choices(spec)
            trials = (
                Trial(spec, self.mapper, aim_of(spec), screws, Effort.EVERYTHING, self.deadline) for screws in choices
            )
            self._try_in_turn(trials, cores=1)
        if self.dearer_than:
            return
        if not self.tried and spec.stopband and not self.stop:
            self._try_the_nearest()
        if not self.tried:
            raise self._refusals[0]
        if not self._is_over():
            self._try_iris_screws()
        if spec.stopband:
            self._try_smaller_cutters()
        if spec.stopband and not is_channel(spec):
            self._try_fewer_cavities()
        if self.is_met() and screw_policy(spec) is not True:
            self.notes.clear()  # they say why screws could not be had
        elif spec.stopband and not self.stop and not self.is_met():
            self.notes.append(explanation(self._shortlist, self.tried))
            self.notes += [f"another layout could not be built: {refusal}" for refusal in self._refusals[:1]]

    def run(self) -> None:
        """If time runs out before any layout is chosen, the smallest one is all that there is to hand over."""
        super().run()
        if self.tried or self.dearer_than:
            return
        self._keep(Trial(self.spec, self.mapper, smallest_aim(self.spec), False, Effort.PLAIN, self.deadline)(silent))
        if not self.tried:
            raise InputError("the time limit ran out before any layout was chosen; give it longer with --time-limit")
