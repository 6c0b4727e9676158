"""The margins of a part under many sets of dimension errors, as cut and with its screws set, and what those need."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import Progress, silent
from wgdesign._common.units import Array
from wgdesign._design.judge.checks import Checks, Usage
from wgdesign._design.judge.judge import allowing_for_the_walls
from wgdesign._design.judge.overmoded import Search, limits_by_zone, peaks_of
from wgdesign._design.judge.requirements import Limit, Quantity, Requirements
from wgdesign._design.judge.rules import real_ceilings_of, requirements_of
from wgdesign._design.machining import shops
from wgdesign._design.machining.nearby import NearbyParts
from wgdesign._design.machining.shops import UNIFORM_LIMIT_IN_SIGMA, ByShop, ScrewSetter
from wgdesign._layout.clearance import is_valid
from wgdesign._layout.part import Part
from wgdesign._layout.screws import Needs, pulls_of
from wgdesign._processes import one_thread
from wgdesign._spec.model import Spec
from wgdesign.solver._loss import DampedResponse
from wgdesign.solver._response import Scattering
from wgdesign.solver._solution import EveryMode, Solution, Zone, condensed, mode_cutoffs_ghz

# The numbers below are tuned, and benchmarks/yields.py measures their effect.
_HIGHEST_PEAKS = Search(step=3e-3, within_db=6.0)

CHUNK = 50  # parts to a task: enough to be worth sending to a worker
_TERMS_PER_BATCH = 200_000  # parts times frequencies times modes: more would outgrow the processor's cache
_SHARP = 2e-4  # a resonance this narrow, relative to its frequency, is moved by the tolerance off the points around it
_SAME_S = 2e-3  # relative: 0.017 dB, which is less than a sample differs from its full solve
_ZONE_POINTS = 101  # in each stopband above the single mode, at which the fields are taken
_SHARP_MOVES = np.array([-4e-4, 4e-4])

_MOVES_IN_SIGMA = 2  # a screw that reaches this far seldom stops so short that its neighbours cannot make up for it
_SPARE_REACH = 1.15  # for a bench that is warmer or colder, and a model that is only first order
_SLOPE_STEP_MM = 1e-3

# The screws' steps cost yield when they scatter a check by both of these.
_OF_ITS_LIMIT = 0.08  # a third or a quarter of the margin that a centred part has
_OF_THE_METALS_SCATTER = 0.5  # which adds an eighth to it


def _batched(errors_mm: Array, size: int) -> list[Array]:
    return [errors_mm[start : start + size] for start in range(0, len(errors_mm), size)]


def _miscut(drawn: Part, errors_mm: Array) -> Part | None:
    part = drawn.miscut(errors_mm)
    return part if is_valid(part.layout, part.sizes_mm) else None


class SingleModeJudge(NamedTuple):
    parts: NearbyParts
    checks: Checks
    exact: Part | None

    def _of_one_db(self, errors_mm: Array) -> Array:
        if self.exact is None:
            response: Scattering | None = self.parts.at(errors_mm)
        else:
            part = _miscut(self.exact, errors_mm)
            response = part.response if part else None
        if response is None:
            return np.full(len(self.checks.levels), -np.inf)
        return self.checks.headroom_db(response.s(self.checks.f_ghz))

    def _of_batch_db(self, errors_mm: Array) -> Array:
        batch = None if self.exact else self.parts.at(errors_mm)
        if batch is None:
            return np.array([self._of_one_db(own_mm) for own_mm in errors_mm])
        return self.checks.headroom_db(np.moveaxis(batch.s(self.checks.f_ghz), 0, -1))

    def headroom_db(self, errors_mm: Array) -> Array:
        terms_per_part = len(self.checks.f_ghz) * len(self.parts.walls.nominal.poles)
        batches = _batched(errors_mm, max(_TERMS_PER_BATCH // terms_per_part, 1))
        return np.concatenate([self._of_batch_db(batch) for batch in batches])


class ZoneJudge(NamedTuple):
    """Errors move a narrow peak by many times its width, so each part's peaks are found afresh."""

    parts: NearbyParts
    zone: Zone
    limits: list[Limit]
    cutoffs_ghz: Array
    exact: Part | None

    def _response(self, errors_mm: Array) -> DampedResponse | None:
        if self.exact is None:
            nearby = self.parts.at(errors_mm)
            return nearby.drawn_size if nearby else None
        part = _miscut(self.exact, errors_mm)
        return DampedResponse.of(part.solution_in(self.zone), part.walls) if part else None

    def _of_one_db(self, errors_mm: Array) -> list[float]:
        by_mode = self._response(errors_mm)
        if by_mode is None:
            return [-np.inf] * len(self.limits)
        response = EveryMode(by_mode, self.cutoffs_ghz)
        resonances_ghz = by_mode.closed_resonances_ghz()
        return [
            peaks_of(limit, response, resonances_ghz, _HIGHEST_PEAKS).attenuation_db.min() - limit.level
            for limit in self.limits
        ]

    def headroom_db(self, errors_mm: Array) -> Array:
        return np.array([self._of_one_db(own_mm) for own_mm in errors_mm])


# Each gives the headroom as (part, check), which is minus infinity for a part too far off to be modelled. With the
# drawn part as `exact`, it solves each in full.
Judge = SingleModeJudge | ZoneJudge


class Margins(NamedTuple):
    """The margins in dB of each sampled part. One that is too far off to be modelled has minus infinity."""

    return_loss_margin_db: Array  # as cut
    return_loss_db: Array  # the worst as cut, which is no margin
    as_cut_db: Array  # the worst of every limit
    tuned_db: Array  # the same once the screws are set; they are set only as well as passing needs

    @classmethod
    def joined(cls, batches: Sequence["Margins"]) -> "Margins":
        return cls(*map(np.concatenate, zip(*batches, strict=True)))


def sample_checks(requirements: Requirements, resonances_ghz: Array, order: int) -> Checks:
    """A grid that is fine enough for every ripple, and for any sharp resonance wherever the tolerance moves it."""
    if requirements.skirts:  # their demand changes from point to point
        return Checks.across(requirements, points=24 * order + 25, resonances_ghz=resonances_ghz)
    sharp_ghz = resonances_ghz[np.abs(resonances_ghz.imag) < _SHARP * resonances_ghz.real]
    moved_ghz = np.outer(sharp_ghz, 1 + _SHARP_MOVES)
    return Checks.across(requirements, points=8 * order + 17, resonances_ghz=np.append(resonances_ghz, moved_ghz))


def _quick_solution(solution: Solution, f_ghz: Array) -> Solution:
    """The solution condensed for these frequencies, unless that changes its response there."""
    quick = condensed(solution, f_ghz)
    is_alike = np.allclose(quick.response.s(f_ghz), solution.response.s(f_ghz), rtol=_SAME_S, atol=1e-8)  # -160 dB
    return quick if is_alike else solution


@dataclass(frozen=True, eq=False)
class _Trial:
    """The job of judging some samples. `first_moves` sets their screws to first order, which is enough for most."""

    setter: ScrewSetter
    first_moves: Array
    judges: tuple[Judge, ...]

    def _headroom_db(self, errors_mm: Array) -> Array:
        return np.hstack([judge.headroom_db(errors_mm) for judge in self.judges])

    def _once_set_db(self, errors_mm: Array) -> Array:
        """The worst margin of each part, with its screws at the nearest whole steps."""
        return self._headroom_db(self.setter.rounded(errors_mm)).min(axis=1)

    def _improved_db(self, errors_mm: Array) -> float:
        """The margin of one part as its screws are set ever better, until it passes."""
        best_db = -np.inf
        start = self.setter.parts.at(errors_mm)
        for better in self.setter.improving(start, steps=5) if start else ():
            best_db = max(best_db, self._once_set_db(better.errors_mm[None]).item())
            if best_db >= 0:
                break
        return best_db

    def _tuned_db(self, errors_mm: Array) -> Array:
        first_order_mm = errors_mm[:, ~self.setter.parts.screws] @ self.first_moves.T
        first_mm = self.setter.with_first_order_moves(errors_mm, first_order_mm)
        tuned_db = self._once_set_db(first_mm)
        for sample in np.flatnonzero(tuned_db < 0):
            tuned_db[sample] = max(tuned_db[sample], self._improved_db(first_mm[sample]))
        return tuned_db

    def __call__(self, errors_mm: Array) -> Margins:
        checks = self.setter.checks
        reflections = np.flatnonzero(checks.rows_of(Quantity.RETURN_LOSS))
        with one_thread():
            headroom_db = self._headroom_db(errors_mm)
            as_cut_db = headroom_db.min(axis=1)
            tuned_db = as_cut_db.copy()
            to_tune = np.isfinite(as_cut_db) & (as_cut_db < 0) & self.setter.parts.screws.any()
            if to_tune.any():
                tuned_db[to_tune] = np.maximum(as_cut_db[to_tune], self._tuned_db(errors_mm[to_tune]))
        return Margins(
            return_loss_margin_db=headroom_db[:, reflections].min(axis=1),
            return_loss_db=(headroom_db[:, reflections] + checks.levels[reflections]).min(axis=1),
            as_cut_db=as_cut_db,
            tuned_db=tuned_db,
        )


@dataclass(frozen=True, eq=False)
class Sampler:
    """A judge of miscut parts. `ceilings` are further limits that a part must meet, in another condition.

    No screw is set for their sake, nor for that of a stopband above the single mode.

    The parts come from a model that is condensed for the checks' frequencies, and so several times quicker. `far_off`
    keeps the full one, for parts whose screws may be anywhere in their travel.
    """

    part: Part
    requirements: Requirements
    ceilings: Requirements | None = None
    far_off: bool = False

    @classmethod
    def by_rule(cls, spec: Spec, part: Part) -> "Sampler":
        """The sampler for every limit of the spec's verdict that is on the response."""
        return cls(part, allowing_for_the_walls(requirements_of(spec), part), real_ceilings_of(spec))

    @cached_property
    def _judged_part(self) -> Part:
        return self.part.under(self.requirements.condition)

    @cached_property
    def parts(self) -> NearbyParts:
        part = self._judged_part
        if self.far_off or part.resolution.lean:
            return NearbyParts.around(part)
        return NearbyParts.around(part, _quick_solution(part.solution, self.checks.f_ghz * part.growth))

    @cached_property
    def checks(self) -> Checks:
        order = self.part.plan.ripples_per_band
        return sample_checks(self.requirements, self._judged_part.response.natural_frequencies_ghz(), order)

    @cached_property
    def linearised(self) -> Usage:
        """Each check's usage for the drawn part, and its change per mm of each dimension."""
        drawn = self.parts.at(self.parts.no_errors())
        assert drawn is not None  # with no errors the model is the solved part's own
        return self.checks.usage(drawn.s(self.checks.f_ghz), ds=drawn.by_dimensions(self.checks.f_ghz))

    @cached_property
    def setter(self) -> ScrewSetter:
        return ScrewSetter.of(self.part.layout.screws, self.parts, self.checks, self.linearised)

    @cached_property
    def first_moves(self) -> Array:
        if not self.parts.screws.any():
            return np.zeros((0, len(self.parts.dimensions)))
        return shops.compensation(self.checks, self.linearised.dz, self.parts.screws)

    def scatter(self, tolerance_mm: float) -> ByShop[Array]:
        """What each cause adds to each check's z at its limit, once the screws are set.

        In the first shop the causes are the parts' dimensions, as (row, cause). A screw's limit is half a step.
        """
        by_metal = self.linearised.dz[:, ~self.parts.screws]
        by_screws = self.linearised.dz[:, self.parts.screws]
        not_undone = by_metal + by_screws @ self.first_moves
        independent = np.hstack([not_undone * tolerance_mm, by_screws * self.setter.step_mm / 2])
        return ByShop(independent, common=independent @ shops.common_direction(self.parts.dimensions))

    @cached_property
    def _of_ceilings(self) -> "Sampler | None":
        return Sampler(self.part, self.ceilings) if self.ceilings else None

    @cached_property
    def _zone_judges(self) -> list[ZoneJudge]:
        cold = self._judged_part.under(self.requirements.coldest)
        judges = []
        for zone, limits in limits_by_zone(self.requirements, cold.hardware.guide.a_mm).items():
            f_ghz = np.concatenate([np.linspace(*limit.judged_ghz, _ZONE_POINTS) for limit in limits])
            parts = NearbyParts.around(cold, _quick_solution(cold.solution_in(zone), f_ghz))
            judges.append(ZoneJudge(parts, zone, limits, mode_cutoffs_ghz(cold.pocket, zone), exact=None))
        return judges

    def _judges(self, exact: bool) -> tuple[Judge, ...]:
        unsolved = replace(self.part, condition=self.requirements.condition)  # and so small enough to send to a worker
        own = SingleModeJudge(self.parts, self.checks, unsolved if exact else None)
        cold = replace(unsolved, condition=self.requirements.coldest)
        above = [judge._replace(exact=cold if exact else None) for judge in self._zone_judges]
        of_ceilings = self._of_ceilings._judges(exact) if self._of_ceilings else ()
        return own, *above, *of_ceilings

    def margins(
        self, errors_mm: Array, exact: bool = False, executor: Executor | None = None, progress: Progress = silent
    ) -> Margins:
        """The margins of the parts with these errors: (sample, dimension)."""
        trial = _Trial(self.setter, self.first_moves, self._judges(exact))
        size = 5 if exact else CHUNK
        chunks = _batched(errors_mm, size)
        futures = [executor.submit(trial, chunk) for chunk in chunks] if executor else []
        batches = []
        try:
            for number, chunk in enumerate(chunks):
                batches.append(futures[number].result() if futures else trial(chunk))
                progress(f"yield: sample {number * size + len(chunk)} of {len(errors_mm)}")
        finally:
            for future in futures:
                future.cancel()
        return Margins.joined(batches)

    def unit_errors(self, samples: int, seed: int) -> ByShop[Array]:
        return shops.unit_errors(self.parts.dimensions, samples, seed)


def _moves_mm(sampler: Sampler, tolerance_mm: float) -> Array:
    """How far each screw must be able to move either way, to first order and in the worse of the two shops."""
    at_limits_mm = sampler.first_moves * tolerance_mm
    independent_mm = _MOVES_IN_SIGMA * np.linalg.norm(at_limits_mm, axis=1) / UNIFORM_LIMIT_IN_SIGMA
    common_mm = at_limits_mm @ shops.common_direction(sampler.parts.dimensions)[~sampler.parts.screws]
    return np.maximum(independent_mm, np.abs(common_mm))


def _steps_cost_yield(sampler: Sampler, tolerance_mm: float) -> bool:
    scatter = sampler.scatter(tolerance_mm).independent / UNIFORM_LIMIT_IN_SIGMA
    is_screw = sampler.parts.screws
    of_steps = shops.outward_sigma(sampler.checks, sampler.linearised.z, scatter[:, is_screw]).max()
    of_metal = shops.outward_sigma(sampler.checks, sampler.linearised.z, scatter[:, ~is_screw]).max()
    return bool(of_steps > max(_OF_ITS_LIMIT, _OF_THE_METALS_SCATTER * of_metal))


def unmet_needs(sampler: Sampler, tolerance_mm: float) -> Needs | None:
    """What the screws lack; None if they will do. Going out to flush, one gives up only the pull it is drawn with."""
    part = sampler.part
    k2 = part.solution.response.centre_k2
    falls_short = False
    pulls = {}
    for screw, move_mm in zip(part.layout.screws, _moves_mm(sampler, tolerance_mm), strict=True):
        depths_mm = part.size_mm(screw.depth) + np.array([0, _SLOPE_STEP_MM])
        pull, deeper = pulls_of(screw, part.boxes_mm[screw.owner], depths_mm, k2, part.pocket.depth_mm)
        needed = float((deeper - pull) / _SLOPE_STEP_MM * move_mm)
        falls_short |= needed > pull
        pulls[screw.owner] = _SPARE_REACH * needed
    is_too_coarse = _steps_cost_yield(sampler, tolerance_mm)
    return Needs(pulls, finest=is_too_coarse) if falls_short or is_too_coarse else None
