"""The margins of a part under many sets of dimension errors, as cut and with its screws set."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.progress import Progress, silent
from wgdesign._common.threads import one_thread
from wgdesign._common.units import Array
from wgdesign._layout.dimensions import Kind
from wgdesign._layout.validity import require_valid
from wgdesign._machining.setting import ScrewSetter, compensation
from wgdesign._part.nearby import NearbyParts
from wgdesign._part.part import Part
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.requirements import Quantity, Requirements
from wgdesign._solver.loss import Metal

_CHUNK = 50
_LOST = (-np.inf, -np.inf, -np.inf)
RETURN_LOSS, AS_CUT, TUNED = range(3)  # the columns of a sampler's result


def sample_checks(part: Part, requirements: Requirements) -> Checks:
    """A grid that is fine enough for every ripple, and for any sharp resonance wherever the tolerance moves it."""
    resonances = part.response(requirements.real_walls).natural_frequencies_ghz()
    order = part.plan.arrangement.order + len(part.plan.arrangement.side_cavities)
    if requirements.skirts:
        return Checks.across(requirements, 24 * order + 25, resonances)
    narrow = resonances[np.abs(resonances.imag) < 2e-4 * resonances.real]
    moved = np.outer(narrow, 1 + np.array([-4e-4, 4e-4])).ravel()
    return Checks.across(requirements, 8 * order + 17, np.r_[resonances, moved])


@dataclass(frozen=True, eq=False)
class _Quick:
    """By the nearby parts' model. `first_moves` sets the screws to first order, which is enough for most parts."""

    setter: ScrewSetter
    metal: Metal | None
    first_moves: Array

    @cached_property
    def _reflections(self) -> Array:
        return self.setter.checks.rows_of(Quantity.RETURN_LOSS)

    def _margins_db(self, errors_mm: Array) -> Array | None:
        found = self.setter.parts.at(errors_mm, self.metal)
        return None if found is None else self.setter.checks.headroom_db(found.s(self.setter.checks.f_ghz))

    def settings(self, errors_mm: Array) -> Iterator[Array]:
        """The part with its screws set ever better, always to whole steps."""
        setter = self.setter
        guess = setter.with_screws(errors_mm, self.first_moves @ errors_mm[~setter.parts.screws])
        yield setter.rounded(guess)
        if start := setter.parts.at(guess, self.metal):
            for better in setter.improving(start, steps=5):
                yield setter.rounded(better.errors_mm)

    def one(self, errors_mm: Array) -> tuple[float, float, float]:
        if (margins := self._margins_db(errors_mm)) is None:
            return _LOST
        best = as_cut = margins.min()
        if best < 0 and self.setter.parts.screws.any():
            for setting in self.settings(errors_mm):
                if (tuned := self._margins_db(setting)) is not None and (best := max(best, tuned.min())) >= 0:
                    break
        return margins[self._reflections].min(), as_cut, best

    def __call__(self, errors_mm: Array) -> Array:
        with one_thread():
            return np.array([self.one(errors) for errors in errors_mm])


@dataclass(frozen=True, eq=False)
class _Exact(_Quick):
    """The screws are set as before, but every part that is judged is solved in full."""

    part: Part

    def _margins_db(self, errors_mm: Array) -> Array | None:
        layout, sizes_mm = self.part.layout, self.part.sizes_mm.copy()
        sizes_mm[layout.machined] += errors_mm
        sizes_mm[layout.of_kind(Kind.SCREW)] = np.maximum(sizes_mm[layout.of_kind(Kind.SCREW)], 0)
        try:
            require_valid(layout, sizes_mm)
        except InputError:
            return None
        response = self.part.resized(sizes_mm).response(self.metal is not None)
        return self.setter.checks.headroom_db(response.s(self.setter.checks.f_ghz))


@dataclass(frozen=True, eq=False)
class Sampler:
    part: Part
    requirements: Requirements

    @cached_property
    def parts(self) -> NearbyParts:
        return NearbyParts.around(self.part)

    @cached_property
    def checks(self) -> Checks:
        return sample_checks(self.part, self.requirements)

    @property
    def metal(self) -> Metal | None:
        return self.part.walls if self.requirements.real_walls else None

    @cached_property
    def linearised(self) -> tuple[Array, Array]:
        """Each check's usage z for the drawn part, and its change per mm of each dimension."""
        drawn = self.parts.at(np.zeros(len(self.parts.names)), self.metal)
        assert drawn is not None  # with no errors the model is the solved part's own
        s = drawn.s(self.checks.f_ghz)
        return self.checks.usage(s, self.checks.worse_ports(s), drawn.by_dimensions(self.checks.f_ghz))

    @cached_property
    def setter(self) -> ScrewSetter:
        z, dz = self.linearised
        return ScrewSetter.of(self.part, self.parts, self.checks, z, dz[:, self.parts.screws])

    @cached_property
    def first_moves(self) -> Array:
        if not self.parts.screws.any():
            return np.zeros((0, len(self.parts.names)))
        return compensation(self.checks, self.linearised[1], self.parts.screws)

    def scatter(self, tolerance_mm: float) -> Array:
        """What each cause adds to each check's z once the screws are set, as standard deviations: (row, cause).

        The causes are the `parts.names`: a dimension uniform within the tolerance, or a screw within half a step.
        """
        dz, screws = self.linearised[1], self.parts.screws
        left_over = dz[:, ~screws] + dz[:, screws] @ self.first_moves
        return np.c_[left_over * tolerance_mm, dz[:, screws] * self.setter.step_mm / 2] / np.sqrt(3)

    def margins_db(
        self, errors_mm: Array, exact: bool = False, executor: Executor | None = None, progress: Progress = silent
    ) -> Array:
        """From errors (sample, dimension) to (sample, 3): of return loss as cut, the worst as cut, and once tuned."""
        shared = (self.setter, self.metal, self.first_moves)
        task = _Exact(*shared, self.part.resized(self.part.sizes_mm)) if exact else _Quick(*shared)
        size = _CHUNK // 10 if exact else _CHUNK
        chunks = [errors_mm[start : start + size] for start in range(0, len(errors_mm), size)]
        futures = [executor.submit(task, chunk) for chunk in chunks] if executor else []
        try:
            results = []
            for number, chunk in enumerate(chunks):
                results.append(futures[number].result() if futures else task(chunk))
                progress(f"yield: sample {number * size + len(chunk)} of {len(errors_mm)}")
        finally:
            for future in futures:
                future.cancel()
        return np.concatenate(results)

    def unit_errors(self, samples: int, seed: int) -> Array:
        """Independent and uniform from -1 to 1: (sample, dimension)."""
        return np.random.default_rng(seed).uniform(-1, 1, (samples, len(self.parts.names)))

    def needed_tolerance_mm(
        self, unit_errors: Array, wanted: float, widest_mm: float, progress: Progress = silent
    ) -> float:
        """The tolerance at which that share of these parts pass, by bisection on its logarithm.

        A sample that has passed at a wider tolerance is not tried again, and enough failures end a round.
        """
        passing, failing = widest_mm / 5000, widest_mm
        undecided, allowed = unit_errors, (1 - wanted) * len(unit_errors) + 1e-9
        for _ in range(8):
            middle, good = np.sqrt(passing * failing), np.zeros(len(undecided), bool)
            progress(f"yield: trying a tolerance of {middle:.2g} mm")
            for start in range(0, len(undecided), _CHUNK):
                chunk = slice(start, start + _CHUNK)
                good[chunk] = self.margins_db(undecided[chunk] * middle)[:, TUNED] >= 0
                if (~good[: chunk.stop]).sum() > allowed:
                    failing, undecided = middle, undecided[~good]
                    break
            else:
                passing = middle
        return float(passing)
