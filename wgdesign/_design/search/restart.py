"""The searches that start from a finished part and keep its layout: for a new spec, or for fixed dimensions."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

from wgdesign._common.messages import InputError, Progress
from wgdesign._design.judge.judge import judge_part
from wgdesign._design.judge.ratings import rating_findings
from wgdesign._design.judge.requirements import NO_RATINGS, least_headroom_db, of_the_response
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.machining.yields import WANTED_YIELD
from wgdesign._design.optimiser.approach import fit_ideal
from wgdesign._design.optimiser.centring import centred
from wgdesign._design.optimiser.continuation import with_mapped_response, with_sizes
from wgdesign._design.optimiser.frequency_map import FrequencyMap
from wgdesign._design.optimiser.least_move import nearest_part
from wgdesign._design.optimiser.minimax import Optimisation
from wgdesign._design.search.family import has_own_circuit
from wgdesign._design.search.pairing import Pairing
from wgdesign._design.search.selection import Selection
from wgdesign._design.search.stopping import Batch, Search
from wgdesign._design.search.trial import Candidate, Trial, Work, cost_of, is_good, needs_yield
from wgdesign._layout.fixed import fixed_sizes_mm, with_fixed_sizes
from wgdesign._layout.part import Part
from wgdesign._spec.derived import is_by_order, is_datasheet, screw_policy
from wgdesign._spec.model import Margin, Spec
from wgdesign.mapping._mapper import Calibrated
from wgdesign.synthesis._aim import Aim

# The numbers below are tuned, and benchmarks/restarts.py measures their effect.
_NEAR_DB = -6.0  # from a part that misses by less, minimax needs no fit first
_PRIMARY_STEPS = 6
_SLIGHT_STRETCH = 1.1  # of a band: beyond this, a stated ideal is a better guide than the earlier response
_LEAST_SIGMA, _USUAL_SIGMA, _AMPLE_SIGMA = 2.4, 2.7, 3.1  # for yields of about 92, 96 and 99 %
_LESS_WITH_SCREWS_SIGMA = 0.3  # as minimax sets them better than the scatter's least squares assumes
_MOST_DEARER_LAYOUTS = 2


class Mapped(NamedTuple):
    """An earlier part, the map from its bands to the new ones, the factor on its sizes, and its aims after the map.

    It `is_scaled` if that factor is not 1, or if the guide is another.
    """

    model: Part
    frequencies: FrequencyMap
    scale: float
    is_scaled: bool
    aims: tuple[Aim, ...]


class Start(NamedTuple):
    """A part in the spec's hardware, which need not meet the spec yet.

    With `stays_near`, it is moved as little as will do; without, it is centred as any new part is. With
    `has_new_circuit`, the spec states other zeros or another matrix than the part was made for.
    """

    part: Part
    aims: tuple[Aim, ...]
    calibrated: Calibrated
    mapped: Mapped | None = None
    stays_near: bool = False
    has_new_circuit: bool = False


class FirstFit(Enum):
    """What a part is fitted to before minimax."""

    NOTHING = auto()
    MAPPED_RESPONSE = auto()
    IDEAL_RESPONSE = auto()  # after the mapped one


@dataclass(frozen=True, eq=False)
class RestartTrial(Trial):
    """The trial of a start's own layout. Every part that it gives has the spec's fixed dimensions."""

    start: Start
    first_fit: FirstFit

    def _begin(self, progress: Progress) -> Work:
        part = self.start.part
        mapped = self.start.mapped
        aims = mapped.aims if mapped and self.first_fit != FirstFit.NOTHING else self.start.aims
        first = part.rebuilt(*with_fixed_sizes(part.layout, part.sizes_mm, self.spec.fixed))
        return self._work(aims, [self.start.calibrated], first, progress)

    def _fitted(self, run: Optimisation) -> Part:
        """The part after its first fit, with the fixed dimensions. A fit that loses the response is left out."""
        first = run.latest
        mapped = self.start.mapped
        part = self.start.part
        part = part.rebuilt(*with_fixed_sizes(replace(part.layout, plan=first.plan), part.sizes_mm, fixed=()))
        if mapped and self.first_fit != FirstFit.NOTHING:
            part = with_mapped_response(run, part, mapped.model, mapped.frequencies, mapped.scale) or part
        if self.first_fit == FirstFit.IDEAL_RESPONSE:
            fitted, is_placed = fit_ideal(run.variables(part, primary_only=True), run.aim)
            part = fitted if is_placed else fit_ideal(run.variables(part), run.aim)[0]
        held = part.rebuilt(first.layout, part.sizes_mm)
        wanted_mm = fixed_sizes_mm(first.layout, self.spec.fixed)
        if all(held.size_mm(dimension) == size_mm for dimension, size_mm in wanted_mm.items()):
            return held
        return with_sizes(run, held, wanted_mm) or first

    def _meets_from(self, stage: Optimisation, part: Part) -> bool:
        """By the least move if that is asked for and is small, and otherwise by minimax."""
        earlier_mm = self.start.part.sizes_mm
        nearest = nearest_part(stage, part, earlier_mm) if self.start.stays_near else None
        if nearest:
            return stage.meets(nearest)
        has_primary_moves = stage.variables(part, primary_only=True).moves.shape[1]
        if not ((has_primary_moves and stage.meets(part, True, _PRIMARY_STEPS)) or stage.meets(part)):
            return False
        met = stage.latest
        nearest = nearest_part(stage, met, earlier_mm) if self.start.stays_near else None
        return (nearest is not None and stage.meets(nearest)) or stage.meets(met)

    def _meet_the_limits(self, work: Work, part: Part) -> Optimisation | None:
        """The ratings are held from the start if the part has them, and are otherwise approached afterwards."""
        asked = work.run.requirements
        has_ratings = all(own.margin >= 0 for own in rating_findings(asked, part.finished(asked.ratings.envelope)))
        first_asked = asked if has_ratings else replace(asked, ratings=NO_RATINGS)
        work.run.parts.append(part)
        if not work.meets_in_a_stage(first_asked, lambda stage: self._meets_from(stage, part)):
            return None
        return work.with_further_margin(keeps_plan=True) if has_ratings or work.meets_its_ratings() else None

    def _is_good_when_near(self, work: Work, met: Optimisation, part: Part) -> bool:
        """Whether a part near the earlier one has the yield. It is looked for from `part`."""
        has_screws = bool(part.layout.screws)

        def is_good_with(sigma: float) -> bool | None:
            """None if no part with that margin is found."""
            sigma -= _LESS_WITH_SCREWS_SIGMA * has_screws
            nearest = nearest_part(met, part, self.start.part.sizes_mm, sigma)
            is_likely = sigma >= _USUAL_SIGMA
            return is_good(self.spec, work.record(nearest, sample=True, is_likely=is_likely)) if nearest else None

        usual = is_good_with(_USUAL_SIGMA)
        return bool(usual or is_good_with(_LEAST_SIGMA if usual is None else _AMPLE_SIGMA))

    def _stay_near(self, work: Work, met: Optimisation) -> None:
        """Looks for the yield from where the limits were met, and then from the centred part."""
        part = met.latest
        if self._is_good_when_near(work, met, part):
            return
        part, sigma = centred(met, part, primary_only=False)
        if sigma < _LEAST_SIGMA or not self._is_good_when_near(work, met, part):
            work.centre(met, part, has_standard_sizes=False)

    def _has(self, work: Work, wanted_yield: float) -> bool:
        return any(is_good(self.spec, candidate, wanted_yield) for candidate in work.candidates)

    def _carry_out(self, work: Work) -> None:
        if not work.run.variables(work.run.latest).moves.shape[1]:
            work.record(work.run.latest, sample=needs_yield(self.spec))
            return
        fitted = self._fitted(work.run)
        lacks_screws = screw_policy(self.spec) is True and not fitted.layout.screws
        asks_only_for_yield = is_datasheet(self.spec) and needs_yield(self.spec) and self.spec.margin == Margin()
        if self.start.stays_near and asks_only_for_yield and not lacks_screws:
            work.run.parts.append(fitted)
            if self._is_good_when_near(work, work.run, fitted):  # most small changes need no more than this
                return
        met = self._meet_the_limits(work, fitted)
        if met is None or not needs_yield(self.spec):
            return
        part = met.latest
        has_standard_sizes = not self.spec.channel
        if not lacks_screws:
            if self.start.stays_near:
                self._stay_near(work, met)
            else:
                work.centre(met, part, has_standard_sizes)
        if screw_policy(self.spec) and not self._has(work, WANTED_YIELD):
            work.centre(met, work.with_best_cavity_screws(met, part), has_standard_sizes)


@dataclass(eq=False)
class Restart(Search):
    """The search that keeps the layout of a start. It ends at the first fit that leads to the spec's limits."""

    start: Start = field(kw_only=True)

    def _first_fits(self) -> list[FirstFit]:
        start = self.start
        ideal = [] if self.spec.channel else [FirstFit.IDEAL_RESPONSE]
        if start.has_new_circuit:
            return ideal
        if start.mapped is None:
            return [FirstFit.NOTHING, *ideal]
        findings = of_the_response(judge_part(requirements_of(self.spec), start.part))
        direct = [FirstFit.NOTHING] if least_headroom_db(findings) > _NEAR_DB else []
        if is_by_order(self.spec) and start.mapped.frequencies.greatest_stretch > _SLIGHT_STRETCH:
            return [*direct, *ideal, FirstFit.MAPPED_RESPONSE]
        return [*direct, FirstFit.MAPPED_RESPONSE, *ideal]

    def _search(self) -> None:
        trials = (RestartTrial(self.spec, self.mapper, self.deadline, self.start, own) for own in self._first_fits())
        self._try_in_turn(Batch(trials, is_enough=lambda candidate: candidate.is_sound))
        if not self.tried:
            raise self._refusals[0]


@dataclass(eq=False)
class SearchWithFixed(Search):
    """The search for a spec with fixed dimensions. Their names are those of the layout that it has without them."""

    def _without_fixed(self, dearer_than: float = 0.0) -> Search:
        spec = self.spec.model_copy(update={"fixed": ()})
        arguments = (spec, self.mapper, self.deadline, self.progress, self.cores)
        search = Pairing(*arguments) if spec.channel else Selection(*arguments, dearer_than=dearer_than)
        search.run()
        self.stop = self.stop or search.stop
        return search

    def _fix(self, free: Candidate) -> None:
        start = Start(free.part, free.aims, free.calibrated)
        restart = Restart(self.spec, self.mapper, 0.0 if self.stop else self.deadline, self.progress, start=start)
        restart.run()
        self.tried += restart.tried
        self.stop = self.stop or restart.stop

    def _search(self) -> None:
        free = self._without_fixed()
        self.notes += free.notes
        self._fix(free.best())
        is_met_when_free = free.is_met()
        for _ in range(0 if self.spec.channel or has_own_circuit(self.spec) else _MOST_DEARER_LAYOUTS):
            if self.stop or self.is_met() or not free.is_met():
                break
            free = self._without_fixed(dearer_than=cost_of(self.spec, free.best()))
            with suppress(InputError):  # another layout need not have the same names
                if free.tried:
                    self._fix(free.best())
        if not (self.stop or self.is_met()):
            self._try_in_turn(Batch(self._with_iris_screws()))
        if is_met_when_free and not (self.stop or self.is_met()):
            self.notes.append("the fixed dimensions stand in the way: without them, the spec is met")


def search_kind(spec: Spec) -> type[Search]:
    """The search for a spec that starts from nothing."""
    if spec.fixed:
        return SearchWithFixed
    return Pairing if spec.channel else Selection
