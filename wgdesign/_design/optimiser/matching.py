"""Finds manifolds on which two filters both stay matched, ready for minimax on the whole part.

A manifold's few sizes have many local minima. So random ones are scored, and the best few are then fitted, together
with the first cavity of each channel, for the least reflection at the common port across every passband.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wgdesign._common.sparameters import COMMON_PORT
from wgdesign._common.units import Array, X, rms
from wgdesign._design.judge.checks import Checks, Usage
from wgdesign._design.judge.requirements import Quantity, Requirements, crowded_at_the_ends
from wgdesign._design.optimiser.variables import Variables
from wgdesign._layout.builders import MANIFOLD, MATCHING_IRIS
from wgdesign._layout.fit import misfit_mm
from wgdesign._layout.layout import Layout, Sized, length_of, position_of, width_of
from wgdesign._layout.manifold import usual_envelope
from wgdesign._layout.nominal import Junction, first_irises, on_manifold
from wgdesign._layout.part import Part
from wgdesign._numerics.least_squares import Damping, Inequalities, as_real_rows, levenberg_marquardt
from wgdesign.mapping._mapper import Mapper, guide_wavelengths_mm

# The numbers below are tuned, and benchmarks/diplexers.py measures their effect.
_SCORED = 20
_DRAWN_FOR_PLACES = 100  # where the ports have places; those that come nearest are scored
_FITTED = 5
_POINTS_PER_RIPPLE = 3

# In guide wavelengths. The standing wave before the short peaks at a quarter and at three quarters, and an iris that
# is much further than this from a peak cannot be made wide enough.
_PEAKS = (0.25, 0.75)
_FROM_A_PEAK = 0.15
_LEAD_IN = (0.25, 0.75)  # from the further channel to the matching iris: half a wave holds every phase
_MATCHING_IRIS = (0.6, 0.85)  # of the guide's width

_FIRST_DAMPING = Damping(weight=3.0, least=0.1)  # per unit move, against a usage that is 1 at its limit
_TOLERANCE = 0.04  # minimax does the rest
_STEPS = 8


def _random_junction(rng: np.random.Generator, wavelengths_mm: Array, a_mm: float) -> Junction:
    count = len(wavelengths_mm)
    positions_mm = wavelengths_mm * (rng.choice(_PEAKS, count) + rng.uniform(-_FROM_A_PEAK, _FROM_A_PEAK, count))
    length_mm = positions_mm.max() + rng.uniform(*_LEAD_IN) * wavelengths_mm.mean()
    return Junction(tuple(positions_mm), length_mm, a_mm * rng.uniform(*_MATCHING_IRIS))


def _moves_at_the_junction(layout: Layout) -> Array:
    """The moves of the manifold, and of each channel's first cavity with its two irises: (dimension, move)."""
    free = {width_of(MATCHING_IRIS), length_of(MANIFOLD), width_of(MANIFOLD)}
    for first in first_irises(layout.plan):
        in_its_ends = [iris for iris in layout.plan.irises if first.child in iris.ends and iris.normal == X]
        free |= {position_of(first), length_of(first.child), *map(width_of, in_its_ends)}
    is_free = layout.where(lambda dimension: dimension in free)
    return layout.hardware.guide.scale * np.eye(len(is_free))[:, is_free]


@dataclass(frozen=True, eq=False)
class _Match:
    """The return loss at the common port, with perfect walls, for any part of one layout."""

    variables: Variables
    requirements: Requirements
    _solved: dict[bytes, Part] = field(default_factory=dict, init=False)

    @cached_property
    def _checks(self) -> Checks:
        passbands = self.requirements.only(self.requirements.of(Quantity.RETURN_LOSS))
        points = _POINTS_PER_RIPPLE * self.variables.layout.plan.ripples_per_band
        return Checks.on(passbands, [crowded_at_the_ends(limit.judged_ghz, points) for limit in passbands.limits])

    @cached_property
    def _moves(self) -> Array:
        return _moves_at_the_junction(self.variables.layout)

    def _part(self, sizes_mm: Array) -> Part:
        """The part with these sizes. Only the latest is kept, since a solved part is large."""
        key = sizes_mm.tobytes()
        if key not in self._solved:
            self.variables.progress("matching the two channels on their manifold")
            self._solved.clear()
            self._solved[key] = self.variables.at(sizes_mm)
        return self._solved[key]

    def _usage(self, sizes_mm: Array, with_changes: bool = False) -> Usage:
        solution = self._part(sizes_mm).solution
        f_ghz = self._checks.f_ghz
        ds = None
        if with_changes:
            directions = self._moves.T @ self.variables.layout.directions
            ds = solution.response.derivatives(f_ghz, solution.sensitivities(directions))
        return self._checks.usage(solution.response.s(f_ghz), np.full(len(f_ghz), COMMON_PORT), ds)

    def misfit(self, sizes_mm: Array) -> float:
        return rms(self._usage(sizes_mm).z)

    def fitted(self, start_mm: Array) -> Array:
        clearances = self.variables.clearances

        def residual(move: Array) -> Array | None:
            sizes_mm = start_mm + self._moves @ move
            return as_real_rows(self._usage(sizes_mm).z[:, None]) if clearances.hold(sizes_mm) else None

        def jacobian(move: Array) -> Array:
            return as_real_rows(self._usage(start_mm + self._moves @ move, with_changes=True).dz[:, None])

        def limits(move: Array) -> Inequalities:
            return clearances.limits(start_mm + self._moves @ move, self._moves)

        unmoved = np.zeros(self._moves.shape[1])
        settled = levenberg_marquardt(residual, jacobian, unmoved, _FIRST_DAMPING, _TOLERANCE, _STEPS, limits)
        return start_mm + self._moves @ settled.x


def best_matched(
    variables: Variables, filters: Sequence[Part], requirements: Requirements, mapper: Mapper, seed: int
) -> Part:
    """The filters on the best manifold. `variables` holds them on a first one, which is scored too."""
    match = _Match(variables, requirements)
    rng = np.random.default_rng(seed)
    sized = [Sized(own.layout, own.sizes_mm) for own in filters]
    starts_mm = [variables.part.sizes_mm]
    envelope = usual_envelope(mapper.envelope)
    for _ in range(_DRAWN_FOR_PLACES if envelope.places_mm else _SCORED):
        junction = _random_junction(rng, guide_wavelengths_mm(filters), variables.layout.hardware.guide.a_mm)
        start = on_manifold(variables.layout, sized, junction, mapper.bands)
        if start:
            starts_mm.append(start.sizes_mm)
    if envelope.places_mm:
        starts_mm.sort(key=lambda sizes_mm: round(misfit_mm(variables.layout, sizes_mm, envelope), 3))
        del starts_mm[_SCORED:]
    best_starts_mm = sorted(filter(variables.clearances.hold, starts_mm), key=match.misfit)[:_FITTED]
    return variables.part.resized(
        min(map(match.fitted, best_starts_mm), key=match.misfit, default=variables.part.sizes_mm)
    )
