"""The search for a filter.

Each layout has a cost and an optimistic estimate. The search has one rule: it makes the next batch of full-wave trials
that could better the best part so far, and stops when none is left. The first batch is every layout whose estimate
meets the spec, the cheapest first. A batch ends at its first good part, yield included, or when too many have failed.
"""

import time
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice, takewhile

from wgdesign._common.messages import InputError, Notice, silent
from wgdesign._design.judge.requirements import Quantity
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.optimiser.strategy import Effort
from wgdesign._design.optimiser.variables import OutOfTimeError
from wgdesign._design.search.advice import (
    explanation,
    far_off_note,
    matrix_explanations,
    matrix_headroom_db,
    other_form_note,
    without_a_layout,
)
from wgdesign._design.search.estimate import Estimator
from wgdesign._design.search.family import (
    family_of,
    has_own_circuit,
    larger_families_of,
    may_add_poles,
    smallest_aim,
)
from wgdesign._design.search.nearest import (
    is_far_too_short,
    shortest_first,
    simplest_first,
    strongest_first,
    with_reachable_loss,
)
from wgdesign._design.search.shortlist import (
    Prospect,
    Shortlist,
    likeliest_prospect,
    nearest_estimate,
    of_any_size,
    one_size_smaller,
    prospects,
    screw_choices,
    shortlists_of,
)
from wgdesign._design.search.stopping import Batch, Search
from wgdesign._design.search.trial import (
    Candidate,
    EasedTrial,
    FilterTrial,
    Trial,
)
from wgdesign._layout.clearance import is_held_by_cutter
from wgdesign._spec.derived import has_overmoded_stopband, is_channel, screw_policy, with_hardware, without_ratings
from wgdesign.mapping._mapper import Mapper
from wgdesign.synthesis._aim import Aim, Shape, aim_of
from wgdesign.synthesis._given import Form, GivenFilter

_WON_BY_LARGER_CAVITIES = (Quantity.INSERTION_LOSS, Quantity.RIPPLE, Quantity.POWER)

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_MOST_OTHER_TRIALS = 8  # of larger cavities, or in search of the nearest miss
_SMALLEST_SIZES = 3
_TWO_ROW_STARTS = 2  # the planner puts its likeliest plans first, and a further cavity costs less time than the rest

_GRACE_S = 2.0  # most specs have their first layout by then
_FAR_MISS_DB = -6  # a smaller cutter does not win so much, once the irises can be cut at all


def _meets_as_drawn(candidate: Candidate) -> bool:
    return candidate.headroom_db >= 0


@dataclass(eq=False)
class Selection(Search):
    """The search for a filter. With `dearer_than` it only goes on from that cost, and may end with no part."""

    dearer_than: float = 0.0

    @cached_property
    def _shortlists(self) -> list[Shortlist]:
        return shortlists_of(Estimator(self.spec), self._estimating)

    @cached_property
    def _of_larger_cavities(self) -> list[Shortlist]:
        return [Shortlist(Estimator(self.spec), self._estimating, family) for family in larger_families_of(self.spec)]

    def _estimating(self, message: str) -> None:
        """Reports an estimate. Until there is a part to hand over, estimates go on a little past the time limit."""
        if time.monotonic() > self.deadline + (0 if self.tried or self.dearer_than else _GRACE_S):
            raise OutOfTimeError
        self.progress(message)

    def _trial_of(self, prospect: Prospect) -> Trial:
        """A spec that gives its order has no other layout to fall back on, so that one gets every effort."""
        estimate = prospect.estimate
        effort = Effort.PLAIN
        if prospect.is_promising and self.spec.order:
            effort = Effort.EVERYTHING
        elif prospect.is_promising and estimate.topology.hosts and estimate.topology.is_equal_ripple:
            effort = Effort.WITH_LEADS
        trial = FilterTrial(self.spec, self.mapper, self.deadline, estimate.aim, prospect.screws, effort)
        if estimate.aim.shape == Shape.TWO_ROWS and effort == Effort.PLAIN:
            return replace(trial, most_starts=_TWO_ROW_STARTS if prospect.is_promising else 1)
        return trial

    def _promising(self, shortlists: Sequence[Shortlist], fewest_poles: int = 0) -> Iterator[Trial | None]:
        for batch in prospects(shortlists, self.mapper.curves, self.dearer_than):
            wanted = [prospect for prospect in batch if len(prospect.estimate.topology.pole_sides) >= fewest_poles]
            yield from map(self._trial_of, wanted)
            yield None

    def _lacks(self, *quantities: Quantity) -> bool:
        """Whether the best part so far misses a limit on one of these, or there is none yet."""
        return not self.tried or any(own.quantity in quantities and own.margin < 0 for own in self.best().findings)

    def _from_the_families(self) -> Iterator[tuple[Hashable, Batch]]:
        spec = self.spec
        # Poles do little against a harmonic, and turn TE10 into TE20, so such a spec tries them last.
        has_poles_last = has_overmoded_stopband(spec) and may_add_poles(spec)
        if has_poles_last:
            without_poles = shortlists_of(Estimator(spec.model_copy(update={"all_pole": True})), self._estimating)
            yield "without poles", Batch(self._promising(without_poles), self.cores)
        if not (self.tried and self.best().misses_only_ratings):
            yield "promising", Batch(self._promising(self._shortlists, int(has_poles_last)), self.cores)
        lacks_only_yield = bool(self.tried) and self.best().headroom_db >= 0 and not self.is_met()
        if self._of_larger_cavities and (lacks_only_yield or self._lacks(*_WON_BY_LARGER_CAVITIES)):
            yield "larger cavities", Batch(self._promising(self._of_larger_cavities), self.cores, _MOST_OTHER_TRIALS)

    def _likeliest(self) -> Iterator[Trial]:
        """The best yield among the circuits that meet the limits, and then the smallest, which build most surely."""
        curves = self.mapper.curves
        for screws in reversed(screw_choices(self.spec)):
            if prospect := likeliest_prospect(self._shortlists, curves, screws):
                yield self._trial_of(prospect)
        for shortlist in self._shortlists:
            for cavities in islice(filter(shortlist.promising, shortlist.sizes()), _SMALLEST_SIZES):
                yield self._trial_of(Prospect(shortlist.best_at(cavities), max(screw_choices(self.spec))))

    def _strongest(self) -> Iterator[Trial]:
        estimates = strongest_first([*self._shortlists, *self._of_larger_cavities])
        tried = [replace(candidate.aims[0], optimised=None) for candidate in self.tried if candidate.is_sound]
        untried = takewhile(lambda estimate: replace(estimate.aim, optimised=None) not in tried, estimates)
        yield from (self._trial_of(Prospect(estimate, screws=False)) for estimate in untried)

    def _shortest(self) -> Iterator[Trial]:
        """Where no part will come near to the length, that is said at once, and only the simplest layouts are tried."""
        is_far = is_far_too_short(self._shortlists)
        for number, estimate in enumerate((simplest_first if is_far else shortest_first)(self._shortlists)):
            if is_far and number == 0:
                self.progress(Notice(far_off_note(self.spec, Quantity.LENGTH)))
            yield self._trial_of(Prospect(estimate, screws=False))

    def _nearest(self) -> Iterator[Trial]:
        """A part that misses only on loss is the most use."""
        unrated = without_ratings(self.spec)
        reachable = with_reachable_loss(self.spec.model_copy(update={"power_w": None}))
        if not reachable and self.mapper.envelope.has_sizes:
            reachable = with_reachable_loss(unrated)
        eased, estimate = reachable or (unrated, nearest_estimate(of_any_size(self._shortlists)))
        exact = with_hardware(eased, tolerance_mm=0.0)
        yield EasedTrial(exact, self.mapper, self.deadline, estimate.aim, False, Effort.PLAIN, self.spec)

    def _for_the_nearest_miss(self) -> Iterator[tuple[Hashable, Batch]]:
        until_sound = partial(Batch, most_failures=_MOST_OTHER_TRIALS, is_enough=lambda part: part.is_sound)
        if not self.tried:
            yield "likeliest", until_sound(self._likeliest())
        if requirements_of(self.spec).ratings.power_w and self._lacks(Quantity.POWER):
            yield "strongest", until_sound(self._strongest())
        if self.mapper.envelope.has_sizes and not any(candidate.is_sound for candidate in self.tried):
            yield "shortest", until_sound(self._shortest())
        if not self.tried:
            yield "nearest", Batch(self._nearest())

    def _with_one_cavity_fewer(self) -> Iterator[Trial]:
        """In each family that has not been tried so small, since the circuit estimate can underrate a layout."""
        best = self.best()
        cavities = best.part.plan.resonator_count
        tried = {family_of(own.aims[0]) for own in self.tried if own.part.plan.resonator_count < cavities}
        larger = [own for own in self._of_larger_cavities if own.family == family_of(best.aims[0])]
        for shortlist in larger or self._shortlists:
            if shortlist.family not in tried:
                smaller = one_size_smaller(shortlist, self.mapper.curves, cavities, best.has_screws)
                is_its_own = shortlist.family == family_of(best.aims[0])
                yield from (self._trial_of(own) for own in smaller if is_its_own or own.estimate.is_sound)

    def _with_a_smaller_cutter(self, mapper: Mapper) -> Iterator[Trial]:
        """For a near miss that has an iris at the limit which its cutter sets."""
        best = self.best()
        is_smaller = mapper.hardware.radius_mm < best.part.pocket.radius_mm
        if is_smaller and best.headroom_db >= _FAR_MISS_DB and is_held_by_cutter(best.part.layout, best.part.sizes_mm):
            screws = best.has_screws or (best.headroom_db < 0 and max(screw_choices(self.spec)))
            effort = Effort.EVERYTHING if self.spec.order else Effort.WITH_LEADS
            yield FilterTrial(self.spec, mapper, self.deadline, best.aims[0], screws, effort)

    def _batches(self) -> Iterator[tuple[Hashable, Batch]]:
        """Each batch that could better the best part so far, the likeliest first, with a name of its own."""
        spec = self.spec
        has_family = not has_own_circuit(spec)
        if self._is_over():
            if has_family and not is_channel(spec):
                yield ("one cavity fewer", self.best()), Batch(self._with_one_cavity_fewer())
            return
        if has_family:
            yield from self._from_the_families()
        if has_family and not self.dearer_than:
            yield from self._for_the_nearest_miss()
        if self.tried and not self.dearer_than:
            yield ("iris screws", self.best()), Batch(self._with_iris_screws())
            for mapper in self.mapper.with_smaller_cutters() if spec.stopband and not self.is_met() else ():
                yield mapper.hardware.radius_mm, Batch(self._with_a_smaller_cutter(mapper))

    def _try_with_and_without_screws(self, aim: Aim, effort: Effort) -> bool:
        """Whether the aim gives a part that meets its limits as drawn. If not, screws will not help."""
        for screws in screw_choices(self.spec):
            outcome = FilterTrial(self.spec, self.mapper, self.deadline, aim, screws, effort)(self.progress)
            self._keep(outcome)
            if self._is_over() or not any(map(_meets_as_drawn, outcome.candidates)):
                break
        return any(map(_meets_as_drawn, self.tried))

    def _try_other_forms(self, aim: Aim) -> None:
        """Tries a matrix in its other topologies. Its own gives way only to one that meets the limits."""
        own_parts = list(self.tried)
        for other in aim.in_other_forms():
            if self.stop or self._try_with_and_without_screws(other, Effort.PLAIN):
                break
        if own_parts and not any(map(_meets_as_drawn, self.tried)):
            self.tried = own_parts

    def _try_its_own_circuit(self) -> None:
        """Tries the spec's circuit. No effort and no topology makes up for a matrix that itself is far off."""
        aim = aim_of(self.spec)
        ideal_db = matrix_headroom_db(self.spec, aim.given) if aim.given else 0.0
        effort = Effort.EVERYTHING if ideal_db > _FAR_MISS_DB else Effort.PLAIN
        has_met = self._try_with_and_without_screws(aim, effort)
        if aim.given and not has_met and (ideal_db >= 0 or not self.tried):
            self._try_other_forms(aim)

    def _explain_the_matrix(self, given: GivenFilter) -> None:
        """`given` is in the form that the best part has."""
        if given.form != Form.GIVEN:
            has_own = any(own.given and own.given.form == Form.GIVEN for part in self.tried for own in part.aims)
            self.notes.insert(0, other_form_note(given, None if has_own else self._refusals[0]))
        if self.best().headroom_db < 0:
            self.notes += matrix_explanations(self.spec, given)

    def _explain(self) -> None:
        spec = self.spec
        if self.is_met() and screw_policy(spec) is not True:
            self.notes.clear()  # they say why screws could not be had
        elif not (has_own_circuit(spec) or self.stop or self.is_met()):
            self.notes.append(explanation(spec, self.tried, self._shortlists))
            self.notes += [f"another layout could not be built: {refusal}" for refusal in self._refusals[:1]]
        if given := self.best().aims[0].given:
            self._explain_the_matrix(given)

    def _search(self) -> None:
        if has_own_circuit(self.spec):
            self._try_its_own_circuit()
        done: set[Hashable] = set()
        while not self.stop and (untried := next((own for own in self._batches() if own[0] not in done), None)):
            name, batch = untried
            done.add(name)
            self._try_in_turn(batch)
        if self.dearer_than or (self.stop and not self.tried):
            return
        if not self.tried:
            raise without_a_layout(self._refusals[0]) if self.spec.matrix else self._refusals[0]
        self._explain()

    def run(self) -> None:
        """Searches. If time runs out before any layout is chosen, the smallest one is handed over."""
        super().run()
        if self.tried or self.dearer_than:
            return
        self._keep(
            FilterTrial(self.spec, self.mapper, self.deadline, smallest_aim(self.spec), False, Effort.PLAIN)(silent)
        )
        if not self.tried:
            raise InputError("the time limit ran out before any layout was chosen; give it longer with --time-limit")
