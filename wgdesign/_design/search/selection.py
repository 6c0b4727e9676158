"""The search for a filter.

Each layout in a family has a cost and an optimistic estimate. Those whose estimate meets the spec are tried as
full-wave parts, the cheapest first, and the search stops at the first part that meets it too, yield included.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property

from wgdesign._common.messages import InputError, Progress, silent
from wgdesign._design.judge.judge import judge_part
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.machining.yields import WANTED_YIELD
from wgdesign._design.optimiser.strategy import Effort
from wgdesign._design.optimiser.variables import OutOfTimeError
from wgdesign._design.search.advice import (
    explanation,
    matrix_explanations,
    matrix_headroom_db,
    other_form_note,
    with_reachable_loss,
    without_a_layout,
)
from wgdesign._design.search.estimate import Estimator, cavity_counts, has_own_circuit, may_add_poles, smallest_aim
from wgdesign._design.search.shortlist import (
    Prospect,
    Shortlist,
    nearest_prospect,
    prospect_of,
    prospects,
    screw_choices,
)
from wgdesign._design.search.trial import (
    Candidate,
    FilterTrial,
    IrisScrewTrial,
    Outcome,
    Stop,
    Trial,
    best_of,
    is_good,
    load_trials,
)
from wgdesign._layout.clearance import is_held_by_cutter
from wgdesign._processes import results_in_order
from wgdesign._spec.derived import has_overmoded_stopband, is_channel, screw_policy, with_hardware
from wgdesign._spec.model import Spec
from wgdesign.mapping._mapper import Mapper
from wgdesign.synthesis._aim import Aim, aim_of
from wgdesign.synthesis._given import Form, GivenFilter

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_MOST_TRIALS = 12  # after so many have failed, the circuits are evidently no guide to this spec
_SLOW_TRIAL = 1.5  # one with a stopband above the single mode counts as so many
_FRUITLESS = 4  # and one that comes no nearer to a length or a power than an earlier one, as so many times more
_RATING_GAIN_DB = 0.1  # what counts as nearer: 1 % of the length, or 2 % of the power

_GRACE_S = 2.0  # most specs have their first layout by then
_FAR_MISS_DB = -6  # a smaller cutter does not win so much, once the irises can be cut at all


def _meets_as_drawn(candidate: Candidate) -> bool:
    return candidate.headroom_db >= 0


@dataclass(eq=False)
class Search(ABC):
    """The result does not depend on `cores`. If the time limit or Ctrl-C cuts it short, the best so far is kept."""

    spec: Spec
    mapper: Mapper
    deadline: float
    progress: Progress
    cores: int = 1
    tried: list[Candidate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    stop: Stop | None = None
    _refusals: list[InputError] = field(default_factory=list)

    def best(self) -> Candidate:
        return best_of(self.spec, self.tried)

    def is_met(self) -> bool:
        return any(is_good(self.spec, candidate, WANTED_YIELD) for candidate in self.tried)

    def _is_over(self) -> bool:
        return self.stop is not None or any(is_good(self.spec, candidate) for candidate in self.tried)

    def _keep(self, outcome: Outcome) -> None:
        self.tried += outcome.candidates
        self.notes += [note for note in outcome.notes if note not in self.notes]
        self.stop = self.stop or outcome.stop
        if outcome.refusal:
            self._refusals.append(outcome.refusal)

    def _failure_weight(self, outcome: Outcome) -> float:
        """How many failed trials an outcome counts as, before it is kept."""
        if not outcome.candidates:
            return int(outcome.refusal is not None)
        weight = _SLOW_TRIAL if has_overmoded_stopband(self.spec) else 1
        own = best_of(self.spec, outcome.candidates)
        if not (own.misses_only_ratings and self.tried and self.best().misses_only_ratings):
            return weight
        is_nearer = own.headroom_db > self.best().headroom_db + _RATING_GAIN_DB
        return weight if is_nearer else weight * _FRUITLESS

    def _try_in_turn(self, trials: Iterator[Trial | None], cores: int) -> None:
        """The one rule for stopping: at the first good part, or when too many have failed."""
        failures = 0.0
        with closing(results_in_order(trials, cores, self.progress, load_trials)) as outcomes:
            for outcome in outcomes:
                failures += self._failure_weight(outcome)
                self._keep(outcome)
                if self._is_over() or failures >= _MOST_TRIALS:
                    return

    def _try_iris_screws(self) -> None:
        """The last resort of a part that misses only its yield: they double the work at the bench."""
        best = self.best()
        if best.has_screws and best.headroom_db >= 0:
            self._keep(IrisScrewTrial(self.spec, self.mapper, self.deadline, best)(self.progress))

    @abstractmethod
    def _search(self) -> None: ...

    def run(self) -> None:
        try:
            self._search()
        except OutOfTimeError:
            self.stop = Stop.OUT_OF_TIME
        except KeyboardInterrupt:
            if not self.tried:
                raise
            self.stop = Stop.INTERRUPTED


@dataclass(eq=False)
class Selection(Search):
    """The search for a filter. With `dearer_than` it only goes on from that cost, and may end with no part."""

    dearer_than: float = 0.0

    @cached_property
    def _shortlist(self) -> Shortlist:
        return Shortlist(Estimator(self.spec), self._estimating)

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
        return FilterTrial(self.spec, self.mapper, self.deadline, estimate.aim, prospect.screws, effort)

    def _trials(self, shortlist: Shortlist, fewest_poles: int = 0) -> Iterator[Trial | None]:
        for batch in prospects(shortlist, self.mapper.curves, self.dearer_than):
            wanted = [prospect for prospect in batch if len(prospect.estimate.topology.pole_sides) >= fewest_poles]
            yield from map(self._trial_of, wanted)
            yield None

    def _try_the_family(self) -> None:
        """Poles do little against a harmonic, and turn TE10 into TE20, so such a spec tries them last."""
        if not (has_overmoded_stopband(self.spec) and may_add_poles(self.spec)):
            self._try_in_turn(self._trials(self._shortlist), self.cores)
            return
        without_poles = Shortlist(Estimator(self.spec.model_copy(update={"all_pole": True})), self._estimating)
        self._try_in_turn(self._trials(without_poles), self.cores)
        if not self._is_over() and not (self.tried and self.best().misses_only_ratings):
            self._try_in_turn(self._trials(self._shortlist, fewest_poles=1), self.cores)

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

    def _try_the_nearest(self) -> None:
        """Tries the nearest layout, where none was promising. A part that misses only on loss is the most use."""
        for screws in reversed(screw_choices(self.spec)):
            prospect = nearest_prospect(self._shortlist, self.mapper.curves, screws)
            if prospect.estimate.headroom_db < 0:
                break
            self._keep(self._trial_of(prospect)(self.progress))
            if self.tried:
                return
        eased_spec, estimate = with_reachable_loss(self.spec) or (self.spec, prospect.estimate)
        exact = with_hardware(eased_spec, tolerance_mm=0.0)
        outcome = FilterTrial(exact, self.mapper, self.deadline, estimate.aim, False, Effort.PLAIN)(self.progress)
        requirements = requirements_of(self.spec)
        judged = [replace(new, findings=judge_part(requirements, new.part)) for new in outcome.candidates]
        self._keep(outcome._replace(candidates=tuple(judged)))

    def _try_fewer_cavities(self) -> None:
        """Tries one cavity fewer while the smallest part is good, since the circuit estimate can underrate a layout."""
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
        """Tries smaller cutters, for a nearest miss that has an iris at the limit which its cutter sets."""
        for mapper in self.mapper.with_smaller_cutters():
            best = self.best()
            if self.stop or self.is_met() or best.headroom_db < _FAR_MISS_DB:
                return
            if not is_held_by_cutter(best.part.layout, best.part.sizes_mm):
                return
            if mapper.hardware.radius_mm < best.part.pocket.radius_mm:
                screws = best.has_screws or (best.headroom_db < 0 and max(screw_choices(self.spec)))
                effort = Effort.EVERYTHING if self.spec.order else Effort.WITH_LEADS
                self._keep(FilterTrial(self.spec, mapper, self.deadline, best.aims[0], screws, effort)(self.progress))
                if not self._is_over() and self.best() is not best:
                    self._try_iris_screws()

    def _explain_the_matrix(self, given: GivenFilter) -> None:
        """`given` is in the form that the best part has."""
        if given.form != Form.GIVEN:
            has_own = any(own.given and own.given.form == Form.GIVEN for part in self.tried for own in part.aims)
            self.notes.insert(0, other_form_note(given, None if has_own else self._refusals[0]))
        if self.best().headroom_db < 0:
            self.notes += matrix_explanations(self.spec, given)

    def _search(self) -> None:
        spec = self.spec
        has_family = not has_own_circuit(spec)
        if has_family:
            self._try_the_family()
        else:
            self._try_its_own_circuit()
        if self.dearer_than:
            return
        if not self.tried and has_family and not self.stop:
            self._try_the_nearest()
        if not self.tried:
            raise without_a_layout(self._refusals[0]) if spec.matrix else self._refusals[0]
        if not self._is_over():
            self._try_iris_screws()
        if spec.stopband:
            self._try_smaller_cutters()
        if has_family and not is_channel(spec):
            self._try_fewer_cavities()
        if self.is_met() and screw_policy(spec) is not True:
            self.notes.clear()  # they say why screws could not be had
        elif has_family and not self.stop and not self.is_met():
            self.notes.append(explanation(self._shortlist, self.tried))
            self.notes += [f"another layout could not be built: {refusal}" for refusal in self._refusals[:1]]
        if given := self.best().aims[0].given:
            self._explain_the_matrix(given)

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
