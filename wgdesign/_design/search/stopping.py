"""What the searches for a filter and for a diplexer share: the parts so far, and when a batch of trials ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from wgdesign._common.messages import InputError, Progress
from wgdesign._design.machining.yields import WANTED_YIELD
from wgdesign._design.optimiser.variables import OutOfTimeError
from wgdesign._design.search.trial import Candidate, IrisScrewTrial, Outcome, Stop, Trial, best_of, is_good, load_trials
from wgdesign._layout.plan import Iris
from wgdesign._processes import results_in_order
from wgdesign._spec.derived import has_overmoded_stopband
from wgdesign._spec.model import Spec
from wgdesign.mapping._mapper import Mapper

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_MOST_TRIALS = 12  # after so many have failed, the circuits are evidently no guide to this spec
_SLOW_TRIAL = 1.5  # one with a stopband above the single mode counts as so many
_FRUITLESS = 4  # and one that comes no nearer to a length or a power than an earlier one, as so many times more
_RATING_GAIN_DB = 0.1  # what counts as nearer: 1 % of the length, or 2 % of the power


class Batch(NamedTuple):
    """Trials to make in turn, on so many cores. Its `None` items are pauses. A part that `is_enough` ends it, too."""

    trials: Iterable[Trial | None]
    cores: int = 1
    most_failures: int = _MOST_TRIALS
    is_enough: Callable[[Candidate], bool] = lambda _: False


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

    def _try_in_turn(self, batch: Batch) -> None:
        """The one rule for stopping: at the first good part, or when too many have failed."""

        def has_found(outcome: Outcome) -> bool:
            return any(is_good(self.spec, own) or batch.is_enough(own) for own in outcome.candidates)

        failures = 0.0
        outcomes = results_in_order(iter(batch.trials), batch.cores, self.progress, load_trials, is_last=has_found)
        with closing(outcomes):
            for outcome in outcomes:
                failures += self._failure_weight(outcome)
                self._keep(outcome)
                if self.stop or has_found(outcome) or failures >= batch.most_failures:
                    return

    def _with_iris_screws(self) -> Iterator[Trial]:
        """The last resort of a part that misses only its yield: they double the work at the bench."""
        best = self.best()
        in_irises = [isinstance(screw.owner, Iris) for screw in best.part.layout.screws]
        if in_irises and not any(in_irises) and best.headroom_db >= 0:
            yield IrisScrewTrial(self.spec, self.mapper, self.deadline, best)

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
