"""Gives each cavity a width of its own, to clear the stopbands above the single mode.

Cavities of different widths can share their first resonance but none of their later ones, so each blocks what another
passes. Minimax only finds the nearest good set of widths, so many sets are scored first, straight from the curves.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from wgdesign._common.messages import InputError
from wgdesign._common.units import C_MM_GHZ, Array
from wgdesign._design.judge.overmoded import Search, limits_by_zone, peaks_of
from wgdesign._design.optimiser.approach import fit_ideal, start_for
from wgdesign._design.optimiser.minimax import Optimisation
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.builders import with_own_widths
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Plan, Role
from wgdesign.mapping._mapper import Mapper
from wgdesign.solver._loss import DampedResponse
from wgdesign.solver._solution import EveryMode
from wgdesign.synthesis._aim import Aim

# The numbers below are tuned, and benchmarks/whole_datasheets.py measures their effect.
# In wavelengths at the centre. A narrower cavity is long and lossy. In a wider one, TE201 comes near to the passband.
_WIDTHS = (0.64, 1.08)
_RANDOM_SETS = 12
_CHANGED_SETS = 24  # before each attempt
_PARENTS = 3  # the best so many are changed
_NUDGE = 0.04  # in wavelengths

# What the aim has beyond the spec: a share of the band at each edge, and room for machining to shift the band.
_SPARE_BAND = 0.05
_SPARE_TOLERANCES = 2.0
_SPARE_RETURN_LOSS_DB = 5.0

_HIGH_PEAKS = Search(step=2e-3, within_db=15.0)
_SOFTNESS_DB = 4.0  # a peak that is this much lower counts 1 / e as much, since many peaks are harder to cure than one
_CURABLE_DB = 18.0  # minimax seldom wins more than this
_CURABLE_WITH_ONE_WIDTH_DB = 8.0
_STEPS = 30


class _Scored(NamedTuple):
    short_db: float
    wavelengths: Array  # each width
    part: Part


def _short_db(run: Optimisation, part: Part) -> float:
    """Roughly how far the peaks stand above their limits: the highest, and a little for each of the others."""
    part = run.variables(part).at(part.sizes_mm)
    shorts_db = []
    for zone, limits in limits_by_zone(run.requirements, part.hardware.guide.a_mm).items():
        by_mode = DampedResponse.roughly(part.solution_in(zone), part.walls)
        response = EveryMode.of(by_mode, part.pocket, zone)
        for limit in limits:
            peaks = peaks_of(limit, response, by_mode.closed_resonances_ghz(), _HIGH_PEAKS)
            shorts_db.append(limit.level - peaks.attenuation_db)
    return float(_SOFTNESS_DB * logsumexp(np.concatenate(shorts_db) / _SOFTNESS_DB))


def _narrow_aim(run: Optimisation, plan: Plan) -> Aim:
    """A plain row aims at little more than its own band, since the narrower its irises are, the more they stop."""
    if not plan.is_straight:
        return run.aim
    (passband,) = run.requirements.passbands
    assert passband.level is not None
    low, high = passband.judged_ghz
    hardware = run.latest.hardware
    spare_ghz = _SPARE_BAND * (high - low) + _SPARE_TOLERANCES * hardware.tolerance_mm / hardware.guide.a_mm * high
    return Aim(((low - spare_ghz, high + spare_ghz),), run.aim.order, passband.level + _SPARE_RETURN_LOSS_DB)


@dataclass(eq=False)
class _Pool:
    """The sets of widths that have been scored and not yet tried, the best first."""

    run: Optimisation
    mapper: Mapper
    plan: Plan
    aim: Aim
    scored: list[_Scored] = field(default_factory=list)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def _add(self, wavelengths: Array) -> None:
        self.run.progress(f"choosing the cavities' widths for {in_words(self.plan)}")
        widths_mm = wavelengths * C_MM_GHZ / self.mapper.bands.centre_ghz
        try:
            part = start_for(self.mapper, self.aim, with_own_widths(self.plan), widths_mm.tolist()).part
        except InputError:  # the curves do not reach the couplings that these cavities need
            return
        self.scored.append(_Scored(_short_db(self.run, part), wavelengths, part))
        self.scored.sort(key=lambda scored: scored.short_db)

    def add_random(self) -> None:
        """Adds sets of widths that are each spread evenly over the range, in a random order."""
        count = len(self.plan.with_role(Role.MAIN))
        for _ in range(_RANDOM_SETS):
            shares = (self.rng.permutation(count) + self.rng.uniform(size=count)) / count
            self._add(np.interp(shares, (0, 1), _WIDTHS))

    def add_changed(self) -> None:
        """Adds changed sets: in turn a width is redrawn, two cavities change places, and two are nudged."""
        for number in range(_CHANGED_SETS if self.scored else 0):
            parent = self.scored[self.rng.integers(min(_PARENTS, len(self.scored)))]
            wavelengths = parent.wavelengths.copy()
            pair = self.rng.choice(len(wavelengths), 2, replace=False)
            if number % 3 == 0:
                wavelengths[pair[0]] = self.rng.uniform(*_WIDTHS)
            elif number % 3 == 1:
                wavelengths[pair] = wavelengths[pair[::-1]]
            else:
                wavelengths[pair] += self.rng.normal(0, _NUDGE, 2)
            self._add(np.clip(wavelengths, *_WIDTHS))


def clearing_attempts(run: Optimisation, mapper: Mapper) -> Iterator[bool]:
    """Each attempt's outcome. The run's first part meets every limit within the single mode."""
    first = run.parts[0]
    if len(first.plan.channels) > 1:  # each channel was given its widths as a filter
        yield run.meets(first, steps=_STEPS)
        return
    if _short_db(run, first) < _CURABLE_WITH_ONE_WIDTH_DB:
        yield run.meets(first, steps=_STEPS)
    pool = _Pool(run, mapper, first.plan, _narrow_aim(run, first.plan))
    pool.add_random()
    for attempt in range(3):
        pool.add_changed()
        if not pool.scored:
            return
        best = pool.scored.pop(0)
        if attempt and best.short_db > _CURABLE_DB:
            return
        fitted, _ = fit_ideal(run.variables(best.part, primary_only=True), pool.aim)
        yield run.meets(fitted, steps=_STEPS)
