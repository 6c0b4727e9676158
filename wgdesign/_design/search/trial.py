"""One full-wave trial of one layout, the finished parts that it gives, and which of all those to cut."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from wgdesign._common.messages import InputError, Progress
from wgdesign._common.units import HIGH
from wgdesign._design.judge.judge import allowing_for_the_walls, judge_part, loss_range_db
from wgdesign._design.judge.requirements import NO_RATINGS, Finding, Requirements, least_headroom_db, of_the_response
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.machining.sampling import Sampler, unmet_needs
from wgdesign._design.machining.yields import WANTED_YIELD, Yield, estimate_yield
from wgdesign._design.optimiser.approach import starts_with_largest_cutter
from wgdesign._design.optimiser.centring import centred, reoptimise_with_screws
from wgdesign._design.optimiser.matching import best_matched
from wgdesign._design.optimiser.minimax import Optimisation
from wgdesign._design.optimiser.strategy import Effort, meets_nominally, tightened, with_further_margin
from wgdesign._design.optimiser.variables import OutOfTimeError
from wgdesign._design.optimiser.widths import clearing_attempts
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.layout import Sized
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Plan
from wgdesign._layout.screws import Needs, with_cavity_screws, with_iris_screws
from wgdesign._processes import one_thread
from wgdesign._spec.derived import has_stopband_beyond_screws, is_channel, is_datasheet, screw_policy
from wgdesign._spec.model import Spec
from wgdesign.mapping._mapper import Calibrated, Mapper, in_its_envelope, joined_part, joined_start
from wgdesign.synthesis._aim import Aim

_NO_SCREW_FITS = "no screw in the table fits these cavities, with room for its lock nut"
_SCREENING_SEED = 1  # not that of the yield which is reported

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
SURE_YIELD = 0.92  # two sampling errors above the wanted one, so that other samples would agree

# In cavities. With one band, a part that needs no bench time is worth one more cavity, but not two. Several bands
# seldom do without screws, so there they only decide between parts of one size.
_SCREWS_WITH_ONE_BAND = 1.5
_SCREWS_WITH_SEVERAL_BANDS = 0.5
_SCREWS_BEYOND_THEIR_MODEL = 3.5  # with them, the rejection in some stopband is not known

# Setting the screws of a failing part is slow, so a few samples come first. They settle the matter when the yield is
# this many sampling errors from the one that is needed.
_SCREENING_SAMPLES = (20, 100, 300)
_DECISIVE_ERRORS = 2
_STANDARD_SIZES_SIGMA = 2.5  # about 95 % of yield; with less margin, every dimension is freed
_WORTH_SAMPLING_SIGMA = 1.0  # with less, most parts fail
_REPAIR_STEPS = 4


def cost(spec: Spec, cavities: int, has_screws: bool) -> float:
    of_screws = _SCREWS_WITH_ONE_BAND if len(spec.passbands_ghz) == 1 else _SCREWS_WITH_SEVERAL_BANDS
    if has_stopband_beyond_screws(spec):
        of_screws = _SCREWS_BEYOND_THEIR_MODEL
    return cavities + of_screws * has_screws


@dataclass(frozen=True, eq=False)
class Candidate:
    """A finished part that was tried. `yields` is None where the part was not worth sampling."""

    aims: tuple[Aim, ...]  # of its channels
    calibrated: Calibrated
    part: Part
    findings: tuple[Finding, ...]
    yields: Yield | None = None
    insertion_loss_db: float = math.nan  # the worst in any passband

    @property
    def headroom_db(self) -> float:
        return least_headroom_db(self.findings)

    @property
    def is_sound(self) -> bool:
        """Whether it meets every limit on the response."""
        return least_headroom_db(of_the_response(self.findings)) >= 0

    @property
    def misses_only_ratings(self) -> bool:
        """Whether it is too large or too weak, and otherwise sound."""
        return self.is_sound and self.headroom_db < 0

    @property
    def has_screws(self) -> bool:
        return bool(self.part.layout.screws)

    def has_yield(self, wanted: float) -> bool:
        return self.yields is not None and self.yields.tuned >= wanted


def cost_of(spec: Spec, candidate: Candidate) -> float:
    return cost(spec, candidate.part.plan.resonator_count, candidate.has_screws)


def needs_yield(spec: Spec) -> bool:
    return spec.hardware.tolerance_mm > 0 and bool(is_datasheet(spec) or screw_policy(spec))


def own_share_of(spec: Spec, wanted_yield: float) -> float:
    """What a part must have. A diplexer's yield is about the product of its two channels'."""
    return math.sqrt(wanted_yield) if is_channel(spec) else wanted_yield


def is_good(spec: Spec, candidate: Candidate, wanted: float = SURE_YIELD) -> bool:
    return candidate.headroom_db >= 0 and (not needs_yield(spec) or candidate.has_yield(own_share_of(spec, wanted)))


def best_of(spec: Spec, candidates: Sequence[Candidate]) -> Candidate:
    """The cheapest that meets the spec; or else the nearest miss, in yield or in dB. The later of two equals wins."""

    def rank(candidate: Candidate) -> tuple[float, ...]:
        tuned_yield = candidate.yields.tuned if candidate.yields else 0.0
        if is_good(spec, candidate, WANTED_YIELD):
            return 2, is_good(spec, candidate), -cost_of(spec, candidate), tuned_yield
        if candidate.headroom_db >= 0:
            as_asked = screw_policy(spec) is not True or candidate.has_screws
            return 1, as_asked, tuned_yield, candidate.headroom_db
        return 0, candidate.misses_only_ratings, candidate.headroom_db

    return max(reversed(candidates), key=rank)


class Stop(StrEnum):
    OUT_OF_TIME = "the time limit ran out"
    INTERRUPTED = "interrupted"


class Outcome(NamedTuple):
    """A trial's parts. `refusal` says why the layout could not be built, and `stop` why it was left unfinished."""

    candidates: tuple[Candidate, ...] = ()
    refusal: InputError | None = None
    notes: tuple[str, ...] = ()
    stop: Stop | None = None


@dataclass(frozen=True, eq=False)
class Trial(ABC):
    """A job that makes one layout into finished parts. It depends on no other, so any core may run it."""

    spec: Spec
    mapper: Mapper
    deadline: float

    @abstractmethod
    def _begin(self, progress: Progress) -> "Work":
        """The work at its start. Raises InputError if the layout cannot be built."""

    @abstractmethod
    def _carry_out(self, work: "Work") -> None: ...

    def __call__(self, progress: Progress) -> Outcome:
        with one_thread():
            try:
                work = self._begin(progress)
            except InputError as refusal:
                return Outcome(refusal=refusal)
            stop = None
            try:
                self._carry_out(work)
            except (OutOfTimeError, KeyboardInterrupt) as cause:
                stop = Stop.INTERRUPTED if isinstance(cause, KeyboardInterrupt) else Stop.OUT_OF_TIME
                if not work.candidates:
                    work.record(work.run.latest)
            return Outcome(tuple(work.candidates), notes=tuple(work.notes), stop=stop)

    def _work(self, aims: tuple[Aim, ...], starts: list[Calibrated], first: Part, progress: Progress) -> "Work":
        run = Optimisation(Aim.spanning(aims), requirements_of(self.spec), [first], self.deadline, progress)
        return Work(self.spec, replace(self.mapper, hardware=first.hardware), aims, starts, run)


@dataclass(frozen=True, eq=False)
class FilterTrial(Trial):
    """The trial of a filter from the curves, with or without a screw in each cavity."""

    aim: Aim
    screws: bool
    effort: Effort
    most_starts: float = field(default=math.inf, kw_only=True)

    def _begin(self, progress: Progress) -> "Work":
        starts = starts_with_largest_cutter(self.mapper, self.aim, self.most_starts)
        return self._work((self.aim,), starts, starts[0].part, progress)

    def _carry_out(self, work: "Work") -> None:
        screws = self.screws and work.with_cavity_screws(work.run.latest) is not None
        if self.screws and not screws and screw_policy(self.spec) is not True:
            return  # another trial does without them
        effort = Effort.PLAIN if is_channel(self.spec) else self.effort  # a manifold has no room for leads
        met = work.meet_the_limits(lambda stage: meets_nominally(stage, work.mapper, work.starts, effort))
        if met and screws:
            work.centre(met, work.with_best_cavity_screws(met, met.latest))
        elif met and needs_yield(self.spec):
            work.centre(met, met.latest)


@dataclass(frozen=True, eq=False)
class EasedTrial(FilterTrial):
    """The trial of a filter for an easier `spec`, whose parts are then judged by the one that was `asked`."""

    asked: Spec

    def __call__(self, progress: Progress) -> Outcome:
        outcome = super().__call__(progress)
        requirements = requirements_of(self.asked)
        parts = [own.part.finished(requirements.ratings.envelope) for own in outcome.candidates]
        judged = [
            replace(own, part=replace(part), findings=judge_part(requirements, part))
            for own, part in zip(outcome.candidates, parts, strict=True)
        ]
        return outcome._replace(candidates=tuple(judged))


@dataclass(frozen=True, eq=False)
class DiplexerTrial(Trial):
    """The trial of two finished filters, with any screws, on the best of the manifolds that `seed` draws."""

    filters: tuple[Candidate, ...]
    seed: int

    @property
    def _parts(self) -> list[Part]:
        return [own.part for own in self.filters]

    def _begin(self, progress: Progress) -> "Work":
        aims = tuple(aim for own in self.filters for aim in own.aims)
        start = joined_start(self.mapper, [own.calibrated for own in self.filters])
        return self._work(aims, [start], in_its_envelope(self.mapper, joined_part(self.mapper, self._parts)), progress)

    def _meets_when_matched(self, stage: Optimisation) -> bool:
        first = stage.variables(joined_part(self.mapper, self._parts))
        matched = best_matched(first, self._parts, stage.requirements, self.mapper, self.seed)
        return stage.meets(in_its_envelope(self.mapper, matched))

    def _carry_out(self, work: "Work") -> None:
        met = work.meet_the_limits(self._meets_when_matched)
        if met and needs_yield(self.spec):
            work.centre(met, met.latest, has_standard_sizes=False)


@dataclass(frozen=True, eq=False)
class IrisScrewTrial(Trial):
    """The trial of an earlier part, which has a screw in each cavity, with screws in its irises too."""

    earlier: Candidate

    def _begin(self, progress: Progress) -> "Work":
        return self._work(self.earlier.aims, [self.earlier.calibrated], self.earlier.part, progress)

    def _carry_out(self, work: "Work") -> None:
        part = work.run.latest
        work.centre(work.run, reoptimise_with_screws(work.run, part, with_iris_screws(part.layout, part.sizes_mm)))


def load_trials() -> None:
    """Does nothing, but a worker must import all that a trial needs in order to call it."""


def _likeness(plan: Plan, richer: Plan) -> tuple[bool, int]:
    """How like a plan is to one that may have grown from it: in its couplings, and then in the walls of its irises."""

    def places(own: Plan) -> set[object]:
        return {(iris.name, iris.normal, iris.sign, iris.lobes, iris.child.mode) for iris in own.irises}

    return plan.coupled_pairs(1) == richer.coupled_pairs(1), len(places(plan) & places(richer))


@dataclass(eq=False)
class Work:
    """The steps that the kinds of trial share, and the parts that one trial has finished."""

    spec: Spec
    mapper: Mapper
    aims: tuple[Aim, ...]
    starts: list[Calibrated]
    run: Optimisation
    candidates: list[Candidate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def _screened_yield(self, part: Part, is_likely: bool) -> Yield:
        sampler = Sampler(part, allowing_for_the_walls(self.run.requirements, part))
        tolerance_mm = part.hardware.tolerance_mm
        is_reported = not is_channel(self.spec)  # of a diplexer, only the whole part's yield is
        for samples in _SCREENING_SAMPLES[: 1 if is_likely else None]:
            yields = estimate_yield(sampler, tolerance_mm, samples, _SCREENING_SEED)
            self.run.progress(f"yield: {samples} samples of {in_words(part.plan)}")
            doubt = _DECISIVE_ERRORS * yields.standard_error
            if yields.tuned + doubt < own_share_of(self.spec, SURE_YIELD):
                return yields
            if yields.tuned - doubt > own_share_of(self.spec, WANTED_YIELD):
                break
            if is_reported and yields.tuned == 1:
                break  # the full sample will almost surely be needed
        return estimate_yield(sampler, tolerance_mm, progress=self.run.progress) if is_reported else yields

    def record(self, part: Part, sample: bool = False, is_likely: bool = False) -> Candidate:
        """Adds the finished part to the candidates. One that `is_likely` to have its yield is hardly screened first."""
        part = part.finished(self.run.requirements.ratings.envelope)
        start = max(self.starts, key=lambda own: _likeness(own.part.plan, part.plan))
        unsolved = replace(part)  # and so small enough to send back from a worker
        asked = self.run.requirements
        loss_db = max(loss_range_db(asked, passband, part)[HIGH] for passband in asked.passbands)
        candidate = Candidate(self.aims, start, unsolved, judge_part(asked, part), insertion_loss_db=loss_db)
        self.candidates.append(candidate)
        if sample and candidate.headroom_db >= 0:
            self.candidates[-1] = replace(candidate, yields=self._screened_yield(part, is_likely))
        return self.candidates[-1]

    def centre(self, run: Optimisation, part: Part | None, has_standard_sizes: bool = True) -> None:
        """Centres any part with its standard sizes if they give the yield, and otherwise with every dimension free."""
        if part is None:
            return
        # Standard sizes cannot move a spurious peak, nor keep to an envelope or a power.
        is_constrained = bool(run.requirements.overmoded) or run.requirements.ratings.are_asked
        for primary_only in (True, False) if has_standard_sizes and not is_constrained else (False,):
            part, sigma = centred(run, part, primary_only)
            if primary_only and sigma < _STANDARD_SIZES_SIGMA:
                continue
            candidate = self.record(part, sample=sigma > _WORTH_SAMPLING_SIGMA)
            if candidate.headroom_db < 0 <= sigma and run.meets(candidate.part, primary_only, _REPAIR_STEPS):
                candidate = self.record(run.latest, sample=sigma > _WORTH_SAMPLING_SIGMA)
            if is_good(self.spec, candidate):
                return

    def with_cavity_screws(self, part: Part, needs: Needs | None = None) -> Sized | None:
        bands = self.mapper.bands
        richer = with_cavity_screws(part.layout, part.sizes_mm, bands, part.refractive_index, needs)
        if richer is None:
            self.notes.append(_NO_SCREW_FITS)
        return richer

    def with_best_cavity_screws(self, run: Optimisation, part: Part) -> Part | None:
        """The usual screws show what this part needs of them. If they fall short of that, they are chosen again."""
        usual = reoptimise_with_screws(run, part, self.with_cavity_screws(part))
        if usual is None:
            return None
        needs = unmet_needs(Sampler(usual, run.requirements), part.hardware.tolerance_mm)
        if needs is None:
            return usual
        return reoptimise_with_screws(run, part, self.with_cavity_screws(part, needs)) or usual

    def _close_stage(self, stage: Optimisation, is_met: bool) -> bool:
        """Records the part that a stage has come to, and goes on from it."""
        self.run.parts.append(stage.latest if is_met else stage.best())
        self.record(self.run.latest)
        return is_met

    def meets_in_a_stage(self, asked: Requirements, meets: Callable[[Optimisation], bool]) -> bool:
        """Whether an optimisation for some of the requirements meets them. Its part is recorded in any case."""
        stage = self.run.again(asked, self.run.latest)
        try:
            is_met = meets(stage)
        except (OutOfTimeError, KeyboardInterrupt):
            self._close_stage(stage, is_met=False)
            raise
        return self._close_stage(stage, is_met)

    def _meets_above_it(self) -> bool:
        if not self.run.requirements.overmoded:
            return True
        stage = self.run.again(replace(self.run.requirements, ratings=NO_RATINGS), self.run.latest)
        if any(clearing_attempts(stage, self.mapper)):
            return self._close_stage(stage, is_met=True)
        # Minimax has shared the miss among all the limits. The nearest miss is more use if it has only the one.
        repair = stage.again(replace(stage.requirements, overmoded=()), stage.best())
        repair.meets(repair.latest, steps=_REPAIR_STEPS)
        return self._close_stage(repair, is_met=False)

    def meets_its_ratings(self) -> bool:
        if not self.run.requirements.ratings.are_asked:
            return True
        part, ratings = tightened(self.run, self.run.latest)
        return self._close_stage(self.run.again(self.run.requirements, part), ratings == self.run.requirements.ratings)

    def meet_the_limits(self, first_stage: Callable[[Optimisation], bool]) -> Optimisation | None:
        """The optimisation that has met every limit, and the most of any margin; None if a limit is missed."""
        single_mode = replace(self.run.requirements, overmoded=(), ratings=NO_RATINGS)
        if not (
            self.meets_in_a_stage(single_mode, first_stage) and self._meets_above_it() and self.meets_its_ratings()
        ):
            return None
        return self.with_further_margin(keeps_plan=False)

    def with_further_margin(self, keeps_plan: bool) -> Optimisation:
        met = self.run
        for met in with_further_margin(self.run, self.spec, keeps_plan):
            self.record(met.latest)
        return met
