"""Chooses the part for a spec: the fewest cavities that meet it, yield included, with screws only where needed."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.progress import Notice, Progress
from wgdesign._layout.screws import with_cavity_screws, with_iris_screws
from wgdesign._machining.sampling import Sampler
from wgdesign._machining.yields import WANTED_YIELD, estimate_yield
from wgdesign._mapping.mapper import Calibrated, Mapper
from wgdesign._optimiser.centring import centred, screwed
from wgdesign._optimiser.optimisation import Optimisation
from wgdesign._optimiser.workpiece import OutOfTimeError
from wgdesign._part.part import Part
from wgdesign._requirements.judge import judge_part
from wgdesign._requirements.requirements import Requirements
from wgdesign._requirements.rules import requirements_of
from wgdesign._search.candidates import COMFORTABLE_YIELD, SURE_YIELD, Candidate, best_of, is_good, needs_yield
from wgdesign._search.estimate import Estimate
from wgdesign._search.shortlist import Shortlist, advice
from wgdesign._search.strategy import beyond_the_rule, last_attempts, lead_attempts, plain_attempts
from wgdesign._spec.aim import Aim
from wgdesign._spec.derived import aim_of, screw_policy
from wgdesign._spec.model import Spec

_MOST_FAILURES = 4  # orders that may fail on the full-wave part, or on yield, before the search ends
_SCREENING_SAMPLES = 100
_WORTH_SAMPLING = 0.8  # a screening yield above this is sampled in full
_NEARLY_WITHOUT_SCREWS = 0.25  # a yield from which one more cavity may do in place of screws


class Stop(StrEnum):
    OUT_OF_TIME = "the time limit ran out"
    INTERRUPTED = "interrupted"


@dataclass(eq=False)
class Selection:
    """Deterministic, unless the time limit or Ctrl-C cuts it short. Either way the best so far is kept."""

    spec: Spec
    mapper: Mapper
    deadline: float
    progress: Progress
    tried: list[Candidate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _refusals: list[InputError] = field(default_factory=list)
    _optimism_db: list[tuple[int, float]] = field(default_factory=list)  # of each failed estimate, by its poles
    _stop: Stop | None = None
    _running: tuple[Optimisation, list[Calibrated]] | None = None

    @cached_property
    def requirements(self) -> Requirements:
        return requirements_of(self.spec)

    def _is_good(self, candidate: Candidate, wanted: float = SURE_YIELD) -> bool:
        return is_good(self.spec, candidate, wanted)

    def best(self) -> Candidate:
        return best_of(self.spec, self.tried)

    def _record(self, part: Part, sample: bool = False) -> Candidate:
        assert self._running is not None  # a part comes only from an optimisation
        run, starts = self._running
        part = part.finished()
        branches = part.plan.arrangement.branches
        start = next(start for start in starts if start.part.plan.arrangement.branches == branches)
        candidate = Candidate(run.aim, start, part, judge_part(self.requirements, part))
        self.tried.append(candidate)
        if sample and candidate.headroom_db >= 0:
            sampler = Sampler(part, self.requirements)
            yields = estimate_yield(sampler, part.hardware.tolerance_mm, _SCREENING_SAMPLES, seed=1)
            if yields.tuned > _WORTH_SAMPLING:
                yields = estimate_yield(sampler, part.hardware.tolerance_mm, progress=self.progress)
            self.tried[-1] = replace(candidate, yields=yields)
        return self.tried[-1]

    def _nominal(self, aim: Aim, effort: int) -> Optimisation | None:
        """The search that met the nominal limits, if one did. `effort` is how many kinds of attempt it may make."""
        starts = self.mapper.starts(aim)
        run = Optimisation(aim, self.requirements, [starts[0].part], self.deadline, self.progress)
        self._running = run, starts
        kinds = (
            plain_attempts(run, starts),
            lead_attempts(run, self.mapper, starts),
            last_attempts(run, self.mapper, starts),
        )
        if not any(any(attempts) for attempts in kinds[:effort]):
            self._record(run.best())
            return None
        self._record(run.latest)
        met = run
        for met in beyond_the_rule(run, self.spec):
            self._record(met.latest)
        return met

    def _centre(self, run: Optimisation, part: Part) -> Candidate:
        """With the standard sizes if they give the yield, and otherwise with every dimension free."""
        hopeless = -np.inf if part.layout.screws or screw_policy(self.spec) is False else 0.9
        for classic in (True, False):
            part, sigma = centred(run, part, classic, hopeless - 0.3 * classic)
            if classic and hopeless - 0.4 < sigma < 2.3:
                continue
            candidate = self._record(part, sample=True)
            if candidate.headroom_db < 0 <= sigma and run.meets(candidate.part, classic, steps=4):
                candidate = self._record(run.latest, sample=True)
            if self._is_good(candidate, COMFORTABLE_YIELD) or sigma < hopeless:
                break
        return candidate

    def _for_yield(self, run: Optimisation) -> None:
        """Without screws; then with one in each cavity; then in the irises too."""
        part = run.latest
        policy = screw_policy(self.spec)
        if policy is not True:
            bare = self._centre(run, part)
            if self._is_good(bare) or policy is False or any(map(self._is_good, self.tried)):
                return
        richer = with_cavity_screws(part.layout, part.sizes_mm, self.mapper.bands, part.condition.medium)
        with_screws = screwed(run, part, richer)
        if with_screws is None:
            note = "no screw in the table fits these cavities, with room for its lock nut"
            if note not in self.notes:
                self.notes.append(note)
            return
        candidate = self._centre(run, with_screws)
        if not self._is_good(candidate) and candidate.headroom_db >= 0:
            part = candidate.part
            with_screws = screwed(run, part, with_iris_screws(part.layout, part.sizes_mm))
            if with_screws:
                self._centre(run, with_screws)

    def _try(self, aim: Aim, effort: int) -> bool:
        """Whether the nominal part met its limits."""
        run = self._nominal(aim, effort)
        if run and needs_yield(self.spec):
            self._for_yield(run)
        return run is not None

    def _is_settled(self, resonators: int) -> bool:
        """Whether a part of this size could no longer be cheaper than a good one in hand."""
        good = [candidate for candidate in self.tried if self._is_good(candidate)]
        if not good:
            return False
        best = self.best()
        if not self._is_good(best, COMFORTABLE_YIELD):
            return resonators > min(candidate.part.plan.resonator_count for candidate in good) + 1
        if not best.part.layout.screws or screw_policy(self.spec) is True:
            return True
        # Only a part that nearly does without screws will do so with another cavity.
        bare = max(candidate.tuned_yield for candidate in self.tried if not candidate.part.layout.screws)
        return resonators >= best.cost or bare < _NEARLY_WITHOUT_SCREWS

    def _worth_a_trial(self, estimated: Estimate) -> bool:
        """The circuit is optimistic about extracted poles, and the more so for more. Each failure shows by how much."""
        known_db = [optimism_db for poles, optimism_db in self._optimism_db if poles <= len(estimated.aim.zeros)]
        if estimated.aim.zeros == self.spec.zeros or len(known_db) < 2:
            return True
        return estimated.headroom_db > min(known_db) - 0.5

    def _try_order(self, shortlist: Shortlist, order: int) -> None:
        bands = len(self.spec.passbands_ghz)
        for estimated in filter(self._worth_a_trial, shortlist.promising(order)):
            effort = 1 if bands == 1 or estimated.headroom_db < 0 else 2
            try:
                met = self._try(estimated.aim, 3 if self.spec.order and estimated.headroom_db > 0 else effort)
            except InputError as refusal:
                self._refusals.append(refusal)
                continue
            if not met and estimated.aim.zeros != self.spec.zeros:
                self._optimism_db.append((len(estimated.aim.zeros), estimated.headroom_db - self.tried[-1].headroom_db))
            if self._is_settled(order * bands) or (met and self._is_good(self.best())):
                return

    def _search_orders(self, shortlist: Shortlist) -> None:
        failures = 0
        for order in shortlist.orders:
            if failures >= _MOST_FAILURES or self._is_settled(order * len(self.spec.passbands_ghz)):
                return
            before = len(self.tried)
            self._try_order(shortlist, order)
            # A plain row may yet succeed where poles have failed, and an order that was only a long shot says little.
            telling = [new for new in self.tried[before:] if new.headroom_db >= 0 or new.aim.zeros == self.spec.zeros]
            failures += bool(telling) and shortlist.at(order)[0].headroom_db > 0

    def _explain_the_miss(self, shortlist: Shortlist) -> None:
        """Say what limits the spec, and look for a part that misses only on loss."""
        self.notes.append(advice(self.spec, shortlist.nearest()))
        self.progress(Notice(f"The spec looks out of reach: {self.notes[-1]}"))
        if self.spec.insertion_loss_db:
            exact = self.spec.hardware.model_copy(update={"tolerance_mm": 0.0})
            eased = self.spec.model_copy(update={"insertion_loss_db": None, "hardware": exact})
            other = Selection(eased, replace(self.mapper, hardware=exact), self.deadline, self.progress)
            stop = other.run(fewest=False)
            self.tried += [replace(new, findings=judge_part(self.requirements, new.part)) for new in other.tried]
            self._stop = stop

    def _by_datasheet(self, fewest: bool) -> None:
        shortlist = Shortlist(self.spec, self.progress)
        self._search_orders(shortlist)
        if self._refusals and not self.tried:
            raise self._refusals[0]
        if fewest and any(candidate.headroom_db >= 0 for candidate in self.tried):
            self._confirm_fewest(shortlist)
        elif fewest:
            self._explain_the_miss(shortlist)
        if not self.tried:
            self._nominal(shortlist.nearest().aim, effort=1)

    def _confirm_fewest(self, shortlist: Shortlist) -> None:
        """Try one order fewer on the full-wave part, for as long as that too succeeds."""
        while self._is_good(self.best(), WANTED_YIELD):
            fewer = self.best().aim.order - 1
            if fewer not in shortlist.orders or any(candidate.aim.order == fewer for candidate in self.tried):
                return
            try:
                self._try(max(shortlist.at(fewer, every=True), key=_plainest).aim, effort=1)
            except InputError:
                return

    def run(self, fewest: bool = True) -> Stop | None:
        """Without `fewest`, the first part that meets a datasheet will do, and a miss gets no advice."""
        try:
            if self.spec.stopband:
                self._by_datasheet(fewest)
            else:
                self._try(aim_of(self.spec), effort=3)
        except (OutOfTimeError, KeyboardInterrupt) as cause:
            if self._running is None:
                raise
            self._record(self._running[0].best())
            return Stop.INTERRUPTED if isinstance(cause, KeyboardInterrupt) else Stop.OUT_OF_TIME
        return self._stop


def _plainest(estimated: Estimate) -> float:
    return estimated.headroom_db - len(estimated.aim.zeros)
