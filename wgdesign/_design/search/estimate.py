"""What each layout of a datasheet could do at best, by its ideal circuit.

The circuit is optimistic on purpose. It has the Q of a square cavity without irises, which no real one beats, and it is
asked for a little less rejection, since a real part can reshape its cavities and irises to steepen a skirt.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import C_MM_GHZ, ETA0_OHM, phase_constant
from wgdesign._design.judge.ratings import BREAKDOWN_V_PER_M
from wgdesign._design.judge.requirements import Finding, Limit, Quantity, Requirements, headroom_db
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.ladder.ideal import (
    fractional_bandwidth,
    ladder_for,
    ladder_of,
    notch_aim,
    notch_ladder,
    with_ladder,
)
from wgdesign._design.ladder.ladder import Ladder
from wgdesign._design.ladder.optimiser import Mask, centred_ladder, fit_least_squares, least_voltage, maximise_margin
from wgdesign._design.machining.centring import Round
from wgdesign._design.optimiser.equal_ripple import best_equal_ripple, cavity_width_mm, first_zeros
from wgdesign._design.search.family import Topology, notched_bands_ghz
from wgdesign._spec.model import Spec, bands_of
from wgdesign.mapping._curves import Curves
from wgdesign.solver._loss import SQUARE_CAVITY_WALLS, TYPICAL_CAVITY_WALLS
from wgdesign.synthesis._aim import Aim, Shape, aim_of

_EPSILON_0 = 1e-6 / (ETA0_OHM * C_MM_GHZ)  # F/m

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_FREEING_GAIN_DB = 5.0  # the most that freeing every coupling wins over equal ripple
_CREST_DB = 3.0  # ripples peak at least this far above their rms
_FIRST_SPARE_DB = 4.0  # of return loss, in the start of a layout with unlike sections
_LEAST_REJECTION_DB = 0.5  # what is left of a tiny limit, so that it still asks something
_NOTCH_STARTS = 8
_UNEVEN_RAD = 0.6  # how far each line of a notch may start from three quarters of a wave
_DECISIVE_DB = 5.0  # no other start matters to a notch that meets or misses its limits by this much
_POWER_BY_RESHAPING = 1.25  # what a real part's power rating may gain on its circuit's


class Allowances(NamedTuple):
    """How the circuit is favoured.

    `side_walls` is their share of the loss, as `Metal.cavity_shift` takes it. Each rejection is eased by
    `rejection_db`, and by `reshaping_db` for each main cavity times the stopband's relative distance from the centre.
    Above the passbands, `pole_db` of that is taken back for each extracted pole, which fades faster than its circuit.
    """

    side_walls: float
    rejection_db: float
    reshaping_db: float
    pole_db: float


# Tuned on the examples, whose plain rows have a `reshaping_db` of up to about 8.
NO_ALLOWANCES = Allowances(TYPICAL_CAVITY_WALLS, rejection_db=0.0, reshaping_db=0.0, pole_db=2.5)
ESTIMATE_ALLOWANCES = Allowances(SQUARE_CAVITY_WALLS, rejection_db=1.5, reshaping_db=8.0, pole_db=2.5)
BOUND_ALLOWANCES = Allowances(
    side_walls=0.0, rejection_db=6.0, reshaping_db=16.0, pole_db=0.0
)  # only a floor and a lid


class RoughEstimate(NamedTuple):
    """A first look at a topology. Its estimate is not expected to have more headroom than `ceiling_db`."""

    topology: Topology
    aim: Aim
    ceiling_db: float
    worst: Finding | None = None  # of a circuit that has no ladder, and so is optimised already


class Estimate(NamedTuple):
    """A topology's best circuit as an `aim`, and the limit on the response that has the least headroom there.

    `power_headroom_db` is known only where the spec asks for a power, and the circuit meets those other limits.
    """

    topology: Topology
    aim: Aim
    worst: Finding
    power_headroom_db: float = math.inf

    @property
    def is_sound(self) -> bool:
        """Whether it meets every limit on the response."""
        return headroom_db(self.worst) >= 0

    @property
    def headroom_db(self) -> float:
        return min(headroom_db(self.worst), self.power_headroom_db)

    @property
    def standing(self) -> tuple[bool, float]:
        """Its rank among others. One that lacks only power comes before any that misses another limit."""
        return self.is_sound, self.headroom_db


@dataclass(frozen=True, eq=False)
class Estimator:
    """The estimator of a spec's topologies. With `equal_ripple_only`, each keeps the paper's response."""

    spec: Spec
    allowances: Allowances = ESTIMATE_ALLOWANCES
    equal_ripple_only: bool = False

    @cached_property
    def _asked(self) -> Requirements:
        return requirements_of(self.spec, margin_share=1.0)

    def _eased(self, limit: Limit, mains: int, poles: int) -> Limit:
        if limit.quantity != Quantity.REJECTION or limit.level is None:
            return limit
        distances = np.array(limit.stated_ghz) / self.spec.centre_ghz - 1
        eased_db = self.allowances.rejection_db + self.allowances.reshaping_db * mains * float(np.abs(distances).min())
        if min(limit.stated_ghz) > max(self.spec.passbands_ghz[-1]):
            eased_db -= self.allowances.pole_db * poles
        return limit._replace(level=max(limit.level - eased_db, _LEAST_REJECTION_DB))

    def _requirements(self, mains: int, poles: int) -> Requirements:
        return self._asked.only(self._eased(limit, mains, poles) for limit in self._asked.limits)

    def _unloaded_q(self, half_waves: int) -> float:
        """The end walls have half of a square cavity's side-wall loss, and a longer cavity has no more of them."""
        side_walls = self.allowances.side_walls * (1 + 1 / half_waves) / 2
        walls = self._asked.condition.walls
        shift = walls.cavity_shift(self.spec.centre_ghz, self.spec.hardware.guide.b_mm, side_walls)
        return -0.5 / float(shift.imag)

    def _ladder(self, aim: Aim, topology: Topology) -> Ladder:
        guide = self.spec.hardware.guide
        return ladder_for(aim, topology.hosts, cavity_width_mm(aim, bands_of(self.spec), guide), guide.a_mm)

    def _mask(self, ladder: Ladder) -> Mask:
        requirements = self._requirements(len(ladder.mains), len(ladder.poles))
        return Mask(ladder, requirements, self._unloaded_q(ladder.half_waves), holds_zeros=bool(self.spec.zeros))

    def _equal_ripple_estimate(self, topology: Topology) -> RoughEstimate:
        spec = self.spec
        shape, half_waves = topology.family
        asked = replace(aim_of(spec, topology.mains + len(topology.pole_sides)), shape=shape, half_waves=half_waves)
        added = [] if spec.zeros else [*((side,) for side in topology.pole_sides), *topology.cross_zeros]
        bands = bands_of(spec)
        requirements = self._requirements(topology.mains, len(topology.pole_sides))
        unloaded_q = self._unloaded_q(half_waves)
        aim, worst = best_equal_ripple(asked, added, bands, spec.hardware.guide, requirements, unloaded_q)
        holds_cross_coupled_zeros = bool(spec.zeros) and not topology.pole_sides  # which a ladder would move
        if self.equal_ripple_only or holds_cross_coupled_zeros:
            return RoughEstimate(topology, aim, headroom_db(worst), worst)
        return RoughEstimate(
            topology, with_ladder(aim, self._ladder(aim, topology)), headroom_db(worst) + _FREEING_GAIN_DB
        )

    def _notch_estimate(self, topology: Topology) -> RoughEstimate:
        """The best of several starts. The echoes of evenly spaced irises add up, and uneven spacings are many."""
        spec = self.spec
        start_db = spec.return_loss_db + _FIRST_SPARE_DB
        even = notch_ladder(notched_bands_ghz(spec), topology.notch_counts, start_db, spec.hardware.guide.a_mm)
        random = np.random.default_rng(0)
        values = even.values
        between = even.columns.lines[:-1]
        optimised: list[tuple[Ladder, Finding]] = []
        for _ in range(_NOTCH_STARTS):
            fitted, _ = fit_least_squares(self._mask(even.with_values(values)))
            optimised.append(maximise_margin(self._mask(fitted)))
            if abs(max(headroom_db(worst) for _, worst in optimised)) > _DECISIVE_DB:
                break
            values[between] = even.values[between] + random.uniform(-_UNEVEN_RAD, _UNEVEN_RAD, len(between))
        ladder, worst = max(optimised, key=lambda own: headroom_db(own[1]))
        return RoughEstimate(topology, notch_aim(ladder, spec.return_loss_db), headroom_db(worst))

    def roughly(self, topology: Topology) -> RoughEstimate:
        if topology.notch_counts:
            return self._notch_estimate(topology)
        if topology.is_equal_ripple:
            return self._equal_ripple_estimate(topology)
        spec = self.spec
        zeros = first_zeros(bands_of(spec), topology.pole_sides)
        prototype = replace(
            aim_of(spec, topology.mains + len(zeros)),
            return_loss_db=spec.return_loss_db + _FIRST_SPARE_DB,
            zeros=zeros,
        )
        ladder, ceiling_db = fit_least_squares(self._mask(self._ladder(prototype, topology)))
        per_band = math.ceil(len(ladder.resonators) / len(spec.passbands_ghz))
        aim = Aim(spec.passbands_ghz, per_band, spec.return_loss_db, pole_ports=ladder.pole_ports)
        return RoughEstimate(topology, with_ladder(aim, ladder), ceiling_db - _CREST_DB)

    def _with_the_aims_ripple(self, ladder: Ladder, aim: Aim) -> Ladder:
        """Poles and their lines disperse, which spoils the match that synthesis gave. This wins it back."""
        (band_ghz,) = aim.passbands_ghz
        mask = self._mask(ladder)
        (asked,) = mask.requirements.passbands
        matched = asked._replace(judged_ghz=band_ghz, level=aim.return_loss_db)
        requirements = mask.requirements.only([matched, *mask.requirements.of(Quantity.REJECTION)])
        matched_ladder, _ = fit_least_squares(replace(mask, requirements=requirements))
        return matched_ladder

    def _power_rating_w(self, ladder: Ladder) -> float:
        """The most that the circuit takes, with every other margin spent on it.

        At a voltage V for a unit wave, a resonator stores V^2 / (w omega) per watt, with w the fractional bandwidth. A
        TE10p cavity stores eps0 E^2 / 8 in each unit of its volume.
        """
        omega_per_s = 2e9 * math.pi * self.spec.centre_ghz
        joules_per_w = least_voltage(self._mask(ladder)) ** 2 / (fractional_bandwidth(ladder) * omega_per_s)
        length_mm = ladder.half_waves * math.pi / float(phase_constant(self.spec.centre_ghz, ladder.row_width_mm))
        volume_m3 = 1e-9 * length_mm * ladder.row_width_mm * self.spec.hardware.guide.b_mm
        breakdown_w = _EPSILON_0 * BREAKDOWN_V_PER_M**2 * volume_m3 / 8 / joules_per_w
        return _POWER_BY_RESHAPING * self._asked.ratings.breakdown_share * breakdown_w

    def estimate(self, rough: RoughEstimate) -> Estimate:
        """The estimate with every coupling and resonance free."""
        if rough.worst:
            return Estimate(rough.topology, rough.aim, rough.worst)
        ladder = ladder_of(rough.aim)
        assert ladder is not None  # a rough estimate has one or the other
        if rough.topology.is_equal_ripple and rough.topology.pole_sides:
            ladder = self._with_the_aims_ripple(ladder, rough.aim)
        ladder, worst = maximise_margin(self._mask(ladder))
        estimate = Estimate(rough.topology, with_ladder(rough.aim, ladder), worst)
        if estimate.is_sound and self._asked.ratings.power_w:
            headroom = 10 * math.log10(self._power_rating_w(ladder) / self._asked.ratings.power_w)
            return estimate._replace(power_headroom_db=headroom)
        return estimate

    def of(self, topology: Topology) -> Estimate:
        return self.estimate(self.roughly(topology))

    def with_a_matrix(self, aim: Aim) -> Aim:
        """The aim as a design keeps it, with an ideal response that a coupling matrix describes.

        That is the ladder of several bands or of a notch, once any poles have been made not to disperse. One band keeps
        equal ripple.
        """
        ladder = ladder_of(aim)
        if ladder is None or (len(aim.branches) != 1 and aim.shape != Shape.NOTCH):
            return replace(aim, optimised=None)
        if ladder.poles:
            rough, _ = fit_least_squares(self._mask(replace(ladder, dispersive_poles=False)))
            ladder, _ = maximise_margin(self._mask(rough))
        return with_ladder(aim, ladder)

    def centred(self, ladder: Ladder, curves: Curves, screws: bool) -> Round[Ladder]:
        return centred_ladder(self._mask(ladder), self.spec.hardware, curves, screws)
