"""A design for each value of one spec key."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from wgdesign._common.display import views
from wgdesign._common.messages import InputError, Progress, silent
from wgdesign._design.designing import design
from wgdesign._design.difference import Difference
from wgdesign._design.result.design import Design, part_of, unsolved
from wgdesign._design.search.trial import cost
from wgdesign._spec.derived import is_datasheet
from wgdesign._spec.model import Spec


@dataclass(frozen=True, eq=False)
class Variant:
    """One value of an exploration.

    Attributes:
        value, label: The value, and the same as text.
        design: Its design; None if there is none.
        refusal: Why there is none.
        folder: Where the design was saved; None if it was not.
    """

    value: Any
    label: str
    design: Design | None = None
    refusal: str | None = None
    folder: Path | None = None

    @property
    def met(self) -> bool:
        return self.design is not None and self.design.verdict.met


@dataclass(frozen=True, eq=False)
class Exploration:
    """A design for each value of one spec key. Made by `explore`.

    Attributes:
        key, variants: The dotted key, and each of its values in the order that they were given.
    """

    key: str
    variants: tuple[Variant, ...]

    @property
    def difference(self) -> Difference:
        """The designs side by side, without the values that have none."""
        by_label = {variant.label: variant.design for variant in self.variants if variant.design}
        return Difference(tuple(by_label), tuple(by_label.values()))

    def __repr__(self) -> str:
        return f"<Exploration of {self.key}: {sum(own.met for own in self.variants)} of {len(self.variants)} met>"

    def _repr_html_(self) -> str:
        return views().exploration_html(self)


def _cost(own: Design) -> float:
    return cost(own.spec, part_of(own).plan.resonator_count, bool(own.screws))


def _may_be_too_dear(start: Design, kept: Design) -> bool:
    """Whether the spec was so easy that the part did not move, or so hard that it took screws."""
    is_unchanged = start.dimensions_mm == kept.dimensions_mm
    has_new_screws = bool(kept.screws) and not start.screws and not kept.alternatives
    return is_datasheet(kept.spec) and not kept.interrupted and (is_unchanged or has_new_screws)


@dataclass(frozen=True)
class Job:
    """The design of one value, on any worker. It gives the design with its verdict, or else the refusal."""

    spec: Spec
    start: Design | None
    time_limit_s: float
    cores: int = 1

    def _designed(self, progress: Progress) -> Design:
        """A part that was kept would hide the trade if a cheaper one will do, so a search may then take its place."""
        options: dict[str, Any] = {"time_limit_s": self.time_limit_s, "cores": self.cores, "progress": progress}
        kept = design(self.spec, start=self.start, **options)
        if self.start is None or not _may_be_too_dear(self.start, kept):
            return kept
        with suppress(InputError):
            found = design(self.spec, **options)
            if found.interrupted:
                return replace(kept, interrupted=True)
            if _cost(found) < _cost(kept) and found.verdict.met:
                return replace(
                    found, provenance="The earlier part's layout would do, but a new search found a cheaper one."
                )
        return kept

    def __call__(self, progress: Progress = silent) -> Design | InputError:
        try:
            result = self._designed(progress)
        except InputError as refusal:
            return refusal
        result.verdict  # noqa: B018 (it is found on first use, and that is to be on the worker)
        return result


def _outcomes(
    jobs: Sequence[Job], executor: Executor | None, progress: Sequence[Progress]
) -> Iterator[Design | InputError]:
    futures = [executor.submit(job) for job in jobs] if executor else []
    try:
        for number, job in enumerate(jobs):
            progress[number]("designing")
            yield futures[number].result() if futures else job(progress[number])
    finally:
        for future in futures:
            future.cancel()


def in_turn(
    jobs: Sequence[Job], executor: Executor | None, progress: Sequence[Progress]
) -> Generator[Design | InputError, None, None]:
    """Each job's outcome, with its own `progress`. If the first design meets its spec, the others start from it."""
    (first,) = _outcomes(jobs[:1], executor, progress)
    yield first
    others = jobs[1:]
    if isinstance(first, Design) and first.verdict.met:
        others = [replace(job, start=job.start or unsolved(first)) for job in others]
    yield from _outcomes(others, executor, progress[1:])
