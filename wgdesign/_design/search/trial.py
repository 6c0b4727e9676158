"""One full-wave trial of one layout: meet the limits, add any screws, centre the part, and sample its yield.

A trial depends on no other, so any core may run it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from wgdesign._common.errors import InputError
from wgdesign._common.progress import Progress
from wgdesign._common.units import HIGH
from wgdesign._design.judge.judge import allowing_for_the_walls, judge_part, loss_range_db
from wgdesign._design.judge.requirements import NO_RATINGS
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.screw_needs import unmet_needs
from wgdesign._design.machining.yields import WANTED_YIELD, Yield, estimate_yield
from wgdesign._design.optimiser.centring import centred, screwed
from wgdesign._design.optimiser.matching import best_matched
from wgdesign._design.optimiser.optimisation import Optimisation
from wgdesign._design.optimiser.strategy import Effort, beyond_the_rule, meets_nominally
from wgdesign._design.optimiser.tightening import tightened
from wgdesign._design.optimiser.widths import clearing_attempts
from wgdesign._design.optimiser.workpiece import OutOfTimeError
from wgdesign._design.search.candidates import SURE_YIELD, Candidate, is_good, needs_yield, own_share_of
from wgdesign._layout.layout import Sized
from wgdesign._layout.part import Part
from wgdesign._layout.screw_choice import Needs
from wgdesign._layout.screws import with_cavity_screws, with_iris_screws
from wgdesign._numerics.threads import one_thread
from wgdesign._spec.derived import is_channel, screw_policy
from wgdesign._spec.model import Spec
from wgdesign.mapping._joining import joined_part, joined_start
from wgdesign.mapping._mapper import Calibrated, Mapper, Started
from wgdesign.synthesis._aim import Aim

_NO_SCREW_FITS = "no screw in the table fits these cavities, with room for its lock nut"

# Setting the screws of a failing part is slow, so a few samples come first. They settle the matter when the yield is
# this many sampling errors from the one that is needed.
_SCREENING_SAMPLES = (20, 100, 300)
_DECISIVE_ERRORS = 2
_SCREENING_SEED = 1  # not that of the yield which is reported
_STANDARD_SIZES_SIGMA = 2.5  # about 95 % of yield; with less margin, every dimension is freed
_WORTH_SAMPLING_SIGMA = 1.0  # with less, most parts fail
_REPAIR_STEPS = 4


class Stop(StrEnum):
    OUT_OF_TIME = "the time limit ran out"
    INTERRUPTED = "interrupted"


class Outcome(NamedTuple):
    """`refusal` says why the layout could not be built, and `stop` why the trial was left unfinished."""

    candidates: tuple[Candidate, ...] = ()
    refusal: InputError | None = None
    notes: tuple[str, ...] = ()
    stop: Stop | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """With `earlier`, it goes on from that part, which has a screw in each cavity, and adds screws to its irises.

    With `filters`, it starts from those as a diplexer's channels, and `seed` draws the manifolds that it scores.
    """

    spec: Spec
    mapper: Mapper
    aim: Aim
    screws: bool
    effort: Effort
    deadline: float
    earlier: Candidate | None = None
    filters: tuple[Candidate, ...] = ()
    seed: int = 0

    def __call__(self, progress: Progress) -> Outcome:
        with one_thread():
            try:
                mapper, starts = self._starts()
                first = self._first_part(starts)
            except InputError as refusal:
                return Outcome(refusal=refusal)
            run = Optimisation(self.aim, requirements_of(self.spec), [first], self.deadline, progress)
            return _Work(replace(self, mapper=mapper), starts, run).outcome()

    def _starts(self) -> Started:
        if self.earlier:
            return Started(self.mapper, [self.earlier.calibrated])
        if self.filters:
            return Started(self.mapper, [joined_start(self.mapper, [own.calibrated for own in self.filters])])
        return self.mapper.with_largest_cutter(self.aim)

    def _first_part(self, starts: Sequence[Calibrated]) -> Part:
        if self.filters:
            return joined_part(self.mapper, [own.part for own in self.filters])
        return self.earlier.part if self.earlier else starts[0].part


def load_trials() -> None:
    """Does nothing, but a worker must import all that a trial needs in order to call it."""


@dataclass(eq=False)
class _Work:
    trial: Trial
    starts: list[Calibrated]
    run: Optimisation
    candidates: list[Candidate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def _screened_yield(self, part: Part) -> Yield:
        sampler = Sampler(part, allowing_for_the_walls(self.run.requirements, part))
        tolerance_mm = part.hardware.tolerance_mm
        is_reported = not is_channel(self.trial.spec)  # of a diplexer, only the whole part's yield is
        for samples in _SCREENING_SAMPLES:
            yields = estimate_yield(sampler, tolerance_mm, samples, _SCREENING_SEED)
            self.run.progress(f"yield: {samples} samples of {part.plan.arrangement}")
            doubt = _DECISIVE_ERRORS * yields.standard_error
            if yields.tuned + doubt < own_share_of(self.trial.spec, SURE_YIELD):
                return yields
            if yields.tuned - doubt > own_share_of(self.trial.spec, WANTED_YIELD):
                break
            if is_reported and yields.tuned == 1:
                break  # the full sample will almost surely be needed
        return estimate_yield(sampler, tolerance_mm, progress=self.run.progress) if is_reported else yields

    def _record(self, part: Part, sample: bool = False) -> Candidate:
        part = part.finished(self.trial.spec.max_length_mm)
        branches = part.plan.arrangement.branches
        start = next(start for start in self.starts if start.part.plan.arrangement.branches == branches)
        unsolved = replace(part)  # and so small enough to send back from a worker
        asked = self.run.requirements
        loss_db = max(loss_range_db(asked, passband, part)[HIGH] for passband in asked.passbands)
        candidate = Candidate(self.trial.aim, start, unsolved, judge_part(asked, part), insertion_loss_db=loss_db)
        self.candidates.append(candidate)
        if sample and candidate.headroom_db >= 0:
            self.candidates[-1] = replace(candidate, yields=self._screened_yield(part))
        return self.candidates[-1]

    def _centre(self, run: Optimisation, part: Part) -> None:
        """With the standard sizes if they give the yield, and otherwise with every dimension free."""
        # Standard sizes cannot move a spurious peak, nor keep to a length or a power. A diplexer has left them.
        is_constrained = bool(run.requirements.overmoded) or run.requirements.ratings.are_asked
        for classic in (False,) if is_constrained or self.trial.filters else (True, False):
            part, sigma = centred(run, part, classic)
            if classic and sigma < _STANDARD_SIZES_SIGMA:
                continue
            candidate = self._record(part, sample=sigma > _WORTH_SAMPLING_SIGMA)
            if candidate.headroom_db < 0 <= sigma and run.meets(candidate.part, classic, _REPAIR_STEPS):
                candidate = self._record(run.latest, sample=sigma > _WORTH_SAMPLING_SIGMA)
            if is_good(self.trial.spec, candidate):
                return

    def _with_cavity_screws(self, part: Part, needs: Needs | None = None) -> Sized | None:
        bands = self.trial.mapper.bands
        richer = with_cavity_screws(part.layout, part.sizes_mm, bands, part.refractive_index, needs)
        if richer is None:
            self.notes.append(_NO_SCREW_FITS)
        return richer

    def _screwed_in_cavities(self, run: Optimisation, part: Part) -> Part | None:
        """The usual screws show what this part needs of them. If they fall short of that, they are chosen again."""
        usual = screwed(run, part, self._with_cavity_screws(part))
        if usual is None:
            return None
        needs = unmet_needs(Sampler(usual, run.requirements), part.hardware.tolerance_mm)
        if needs is None:
            return usual
        return screwed(run, part, self._with_cavity_screws(part, needs)) or usual

    def _centre_if_any(self, run: Optimisation, with_screws: Part | None) -> None:
        if with_screws:
            self._centre(run, with_screws)

    def _close_stage(self, stage: Optimisation, is_met: bool) -> bool:
        """Records the part that a stage has come to, and goes on from it."""
        self.run.parts.append(stage.latest if is_met else stage.best())
        self._record(self.run.latest)
        return is_met

    def _meets_nominally(self, stage: Optimisation) -> bool:
        trial = self.trial
        if not trial.filters:
            effort = Effort.PLAIN if is_channel(trial.spec) else trial.effort  # a manifold has no room for leads
            return meets_nominally(stage, trial.mapper, self.starts, effort)
        filters = [own.part for own in trial.filters]
        work = stage.work(stage.latest)
        return stage.meets(best_matched(work, filters, stage.requirements, trial.mapper.bands, trial.seed))

    def _meets_within_the_single_mode(self) -> bool:
        asked = replace(self.run.requirements, overmoded=(), ratings=NO_RATINGS)
        stage = self.run.again(asked, self.run.latest)
        try:
            is_met = self._meets_nominally(stage)
        except (OutOfTimeError, KeyboardInterrupt):
            self._close_stage(stage, is_met=False)
            raise
        return self._close_stage(stage, is_met)

    def _meets_above_it(self) -> bool:
        if not self.run.requirements.overmoded:
            return True
        stage = self.run.again(replace(self.run.requirements, ratings=NO_RATINGS), self.run.latest)
        if any(clearing_attempts(stage, self.trial.mapper)):
            return self._close_stage(stage, is_met=True)
        # Minimax has shared the miss among all the limits. The nearest miss is more use if it has only the one.
        repair = stage.again(replace(stage.requirements, overmoded=()), stage.best())
        repair.meets(repair.latest, steps=_REPAIR_STEPS)
        return self._close_stage(repair, is_met=False)

    def _meets_its_ratings(self) -> bool:
        if not self.run.requirements.ratings.are_asked:
            return True
        part, ratings = tightened(self.run, self.run.latest)
        return self._close_stage(self.run.again(self.run.requirements, part), ratings == self.run.requirements.ratings)

    def _from_the_start(self) -> None:
        trial = self.trial
        lacks_screws = trial.screws and not trial.filters  # a diplexer's filters come with theirs
        screws = lacks_screws and self._with_cavity_screws(self.run.latest) is not None
        if lacks_screws and not screws and screw_policy(trial.spec) is not True:
            return  # another trial does without them
        if not (self._meets_within_the_single_mode() and self._meets_above_it() and self._meets_its_ratings()):
            return
        met = self.run
        for met in beyond_the_rule(self.run, trial.spec):
            self._record(met.latest)
        if screws:
            self._centre_if_any(met, self._screwed_in_cavities(met, met.latest))
        elif needs_yield(trial.spec):
            self._centre(met, met.latest)

    def outcome(self) -> Outcome:
        stop = None
        try:
            if self.trial.earlier:
                part = self.run.latest
                self._centre_if_any(self.run, screwed(self.run, part, with_iris_screws(part.layout, part.sizes_mm)))
            else:
                self._from_the_start()
        except (OutOfTimeError, KeyboardInterrupt) as cause:
            stop = Stop.INTERRUPTED if isinstance(cause, KeyboardInterrupt) else Stop.OUT_OF_TIME
            if not self.candidates:
                self._record(self.run.latest)
        return Outcome(tuple(self.candidates), notes=tuple(self.notes), stop=stop)
