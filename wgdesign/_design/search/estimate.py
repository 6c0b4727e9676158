"""The layouts that a datasheet may get, and what each could do at best by its ideal circuit.

The circuit is optimistic on purpose. It has the Q of a square cavity without irises, which no real one beats, and it is
asked for a little less rejection, since a real part can reshape its cavities and irises to steepen a skirt.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._design.judge.requirements import Finding, Limit, Quantity, Requirements, headroom_db
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.ladder.ideal import ladder_for, ladder_of, with_ladder
from wgdesign._design.ladder.ladder import Ladder
from wgdesign._design.ladder.optimiser import Mask, centred_ladder, fit_least_squares, maximise_margin
from wgdesign._design.machining.centring import Round
from wgdesign._design.optimiser.equal_ripple import best_equal_ripple, first_zeros
from wgdesign._layout.nominal import row_width_mm
from wgdesign._layout.planner import POLES_AT_A_PORT, are_poles
from wgdesign._spec.derived import is_datasheet, pole_ports_of
from wgdesign._spec.matrix import MAX_RESONATORS
from wgdesign._spec.model import Spec, bands_of
from wgdesign._spec.tables import MAX_DATASHEET_ORDER
from wgdesign.mapping._curves import Curves
from wgdesign.solver._loss import SQUARE_CAVITY_WALLS, TYPICAL_CAVITY_WALLS
from wgdesign.synthesis._aim import Aim, aim_of

BELOW, ABOVE = -1, 1  # the side of the passbands on which a pole puts its zero
_FEWEST_MAINS = 2
_MOST_CAVITIES_PER_BAND = 10  # with several bands
_POLES_AT_A_PORT_WITH_BRANCHES = 1  # on the wall that the nearest branch leaves free
# In a gap the main cavities are quarter-wave inverters. Branches an even number apart then act as one, and add little.
_HOST_PITCHES = (1, 3)

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_FREEING_GAIN_DB = 5.0  # the most that freeing every coupling wins over equal ripple
_CREST_DB = 3.0  # ripples peak at least this far above their rms
_FIRST_SPARE_DB = 4.0  # of return loss, in the start of a layout with unlike sections
_LEAST_REJECTION_DB = 0.5  # what is left of a tiny limit, so that it still asks something


class Topology(NamedTuple):
    """A row of `mains`, with poles, and on each of its `hosts` (from 1) a branch with a cavity for every gap."""

    mains: int
    hosts: tuple[int, ...] = ()
    pole_sides: tuple[int, ...] = ()

    @property
    def is_plain_row(self) -> bool:
        return not (self.hosts or self.pole_sides)

    @property
    def is_equal_ripple(self) -> bool:
        """Whether the paper's synthesis gives it: it has one band, or identical sections."""
        return not self.hosts or (len(self.hosts) == self.mains and not self.pole_sides)


def _sections_are_identical(spec: Spec) -> bool:
    """A spec that gives the paper's order, section or zeros gets the paper's layout."""
    return bool(spec.order or spec.zeros or spec.section != "auto")


def has_own_circuit(spec: Spec) -> bool:
    """Whether the spec leaves no layout to choose: it is by order, or has a matrix, or zeros that need two rows."""
    return bool(spec.matrix or not is_datasheet(spec) or not are_poles(spec.zeros))


def cavity_counts(spec: Spec) -> range:
    """The sizes from the smallest part that the spec allows to the largest."""
    bands = len(spec.passbands_ghz)
    if spec.order:
        return range(bands * spec.order, bands * spec.order + 1)
    if bands == 1:
        return range(_FEWEST_MAINS + len(spec.zeros), MAX_DATASHEET_ORDER + 1)
    most = min(MAX_RESONATORS, _MOST_CAVITIES_PER_BAND * bands)
    if _sections_are_identical(spec):
        return range((_FEWEST_MAINS + len(spec.zeros)) * bands, most + 1, bands)
    return range(_FEWEST_MAINS + bands - 1, most + 1)


def smallest_aim(spec: Spec) -> Aim:
    """The paper's response with the fewest cavities that the spec allows."""
    return aim_of(spec, math.ceil(cavity_counts(spec).start / len(spec.passbands_ghz)))


def _evenly_placed(mains: int, count: int) -> set[tuple[int, ...]]:
    """Hosts at each pitch that fits, as near the middle of the row as they can be."""
    placings = set()
    for pitch in _HOST_PITCHES:
        spare = mains - 1 - pitch * (count - 1)
        if spare >= 0:
            placings.add(tuple(1 + spare // 2 + pitch * number for number in range(count)))
    return placings


def without_chosen_poles(spec: Spec, cavities: int) -> Iterator[Topology]:
    """Every topology of that size, but for those that `with_another_pole` leads to."""
    gaps = len(spec.passbands_ghz) - 1
    if gaps == 0:
        given_sides = tuple(ABOVE if zero > 0 else BELOW for zero in spec.zeros)
        if cavities - len(given_sides) >= _FEWEST_MAINS:
            yield Topology(cavities - len(given_sides), pole_sides=given_sides)
        return
    for branches in range(1, cavities // (gaps + 1) + 1):
        mains = cavities - branches * gaps
        if mains >= _FEWEST_MAINS and (branches == mains or not _sections_are_identical(spec)):
            yield from (Topology(mains, hosts) for hosts in sorted(_evenly_placed(mains, branches)))


def may_add_poles(spec: Spec) -> bool:
    return not (spec.zeros or spec.all_pole) and (len(spec.passbands_ghz) == 1 or not _sections_are_identical(spec))


def with_another_pole(spec: Spec, topology: Topology) -> Iterator[Topology]:
    """The topology with a pole on each side that has a stopband. Poles never outnumber the row."""
    at_each_port = _POLES_AT_A_PORT_WITH_BRANCHES if topology.hosts else POLES_AT_A_PORT
    most = min(at_each_port * len(pole_ports_of(spec)), topology.mains)
    if not may_add_poles(spec) or len(topology.pole_sides) >= most:
        return
    if min(table.ghz[0] for table in spec.stopband) < spec.passbands_ghz[0][0]:
        yield topology._replace(pole_sides=(BELOW, *topology.pole_sides))
    if max(table.ghz[1] for table in spec.stopband) > spec.passbands_ghz[-1][1]:
        yield topology._replace(pole_sides=(*topology.pole_sides, ABOVE))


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
    """A topology's best circuit as an `aim`, and the limit that has the least headroom there."""

    topology: Topology
    aim: Aim
    worst: Finding

    @property
    def headroom_db(self) -> float:
        return headroom_db(self.worst)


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

    @cached_property
    def unloaded_q(self) -> float:
        walls = self._asked.condition.walls
        shift = walls.cavity_shift(self.spec.centre_ghz, self.spec.hardware.guide.b_mm, self.allowances.side_walls)
        return -0.5 / float(shift.imag)

    def _ladder(self, aim: Aim, topology: Topology) -> Ladder:
        guide = self.spec.hardware.guide
        return ladder_for(aim, topology.hosts, row_width_mm(bands_of(self.spec), guide), guide.a_mm)

    def _mask(self, ladder: Ladder) -> Mask:
        requirements = self._requirements(len(ladder.mains), len(ladder.poles))
        return Mask(ladder, requirements, self.unloaded_q, holds_zeros=bool(self.spec.zeros))

    def _equal_ripple_estimate(self, topology: Topology) -> RoughEstimate:
        spec = self.spec
        asked = aim_of(spec, topology.mains + len(topology.pole_sides))
        sides = () if spec.zeros else topology.pole_sides
        bands = bands_of(spec)
        requirements = self._requirements(topology.mains, len(topology.pole_sides))
        aim, worst = best_equal_ripple(asked, sides, bands, spec.hardware.guide, requirements, self.unloaded_q)
        is_cross_coupled = bool(topology.hosts and aim.zeros)  # which no ladder is
        if self.equal_ripple_only or is_cross_coupled:
            return RoughEstimate(topology, aim, headroom_db(worst), worst)
        return RoughEstimate(
            topology, with_ladder(aim, self._ladder(aim, topology)), headroom_db(worst) + _FREEING_GAIN_DB
        )

    def roughly(self, topology: Topology) -> RoughEstimate:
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

    def estimate(self, rough: RoughEstimate) -> Estimate:
        """The estimate with every coupling and resonance free."""
        if rough.worst:
            return Estimate(rough.topology, rough.aim, rough.worst)
        ladder = ladder_of(rough.aim)
        assert ladder is not None  # a rough estimate has one or the other
        if rough.topology.is_equal_ripple and ladder.poles:
            ladder = self._with_the_aims_ripple(ladder, rough.aim)
        ladder, worst = maximise_margin(self._mask(ladder))
        return Estimate(rough.topology, with_ladder(rough.aim, ladder), worst)

    def with_a_matrix(self, aim: Aim) -> Aim:
        """The aim as a design keeps it, with an ideal response that a coupling matrix describes.

        That is the ladder of several bands, once any poles have been made not to disperse. One band keeps equal ripple.
        """
        ladder = ladder_of(aim)
        if ladder is None or len(aim.branches) != 1:
            return replace(aim, optimised=None)
        if ladder.poles:
            rough, _ = fit_least_squares(self._mask(replace(ladder, dispersive_poles=False)))
            ladder, _ = maximise_margin(self._mask(rough))
        return with_ladder(aim, ladder)

    def centred(self, ladder: Ladder, curves: Curves, screws: bool) -> Round[Ladder]:
        return centred_ladder(self._mask(ladder), self.spec.hardware, curves, screws)
