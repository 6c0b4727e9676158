"""What a ladder is optimised against: the checks, the moves that keep its symmetry, and the bounds on its values."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._numerics.least_squares import Inequalities
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.requirements import Requirements, crowded_at_the_ends
from wgdesign._spec.ladder import Ladder
from wgdesign._synthesis.ladder_response import Axis, axis_of, half_wave_of_ladder
from wgdesign._synthesis.ladder_starts import shortest_line_rad, strongest_pole
from wgdesign._synthesis.ladder_values import fractional_bandwidth

_POINTS_PER_RIPPLE = 4
_FEWEST_POINTS = 13  # in a band
_LOWEST_QE = 4.0  # near the end of the port's calibration curve
_FARTHEST_POLE = 0.6  # as a share of beta, from the centre: further off, its model does not hold
_WEAKEST_COUPLING = 0.02  # normalised: below this a resonator does nothing, and its iris passes no cutter


def _symmetric_moves(ladder: Ladder) -> Array:
    """Columns that span the changes of the values which keep any symmetry of the layout."""
    columns = ladder.columns
    each = np.eye(columns.lines.stop)
    count = len(ladder.mains)
    if not ladder.is_symmetric:
        return each
    twin_rows = np.arange(len(columns.omegas))
    twin_rows[:count] = twin_rows[:count][::-1]
    for number in range(len(ladder.branches)):
        twin_rows[ladder.rows_of_branch(number)] = ladder.rows_of_branch(len(ladder.branches) - 1 - number)
    twins = np.concatenate([twin_rows, [0], columns.omegas.start + twin_rows])
    along_the_row = [*columns.couplings[:count], columns.load]
    twins[along_the_row] = along_the_row[::-1]
    return np.maximum(each, each[twins])[:, twins >= np.arange(len(twins))]


class _Bounds(NamedTuple):
    lowest: Array
    highest: Array


def _bounds(ladder: Ladder) -> _Bounds:
    """Of the values: every resonator stays coupled, and no port or pole asks more than an iris and a line can give."""
    columns = ladder.columns
    lowest = np.full(columns.lines.stop, -np.inf)
    highest = np.full(columns.lines.stop, np.inf)
    lowest[[*columns.couplings, columns.load]] = _WEAKEST_COUPLING
    highest[[columns.couplings[0], columns.load]] = 1 / np.sqrt(_LOWEST_QE * fractional_bandwidth(ladder))
    if ladder.dispersive_poles:
        lowest[columns.lines] = shortest_line_rad(ladder)
        highest[ladder.rows_of_poles] = strongest_pole(ladder)
        farthest = _FARTHEST_POLE * np.pi * half_wave_of_ladder(ladder).alpha
        of_zeros = [columns.omegas[row] for row in ladder.rows_of_poles]
        lowest[of_zeros] = -farthest
        highest[of_zeros] = farthest
    return _Bounds(lowest, highest)


@dataclass(frozen=True, eq=False)
class Mask:
    """The requirements on a grid that suits one ladder, which also stands for any with other values."""

    ladder: Ladder
    requirements: Requirements
    unloaded_q: float
    holds_zeros: bool = False  # whether the poles stay at the frequencies that they have

    @cached_property
    def checks(self) -> Checks:
        passbands_ghz = {limit.judged_ghz for limit in self.requirements.limits if not limit.quantity.is_attenuation}
        ripples = len(self.ladder.resonators) // len(self.requirements.passbands) + 1
        grids = {}
        for band_ghz in {limit.judged_ghz for limit in self.requirements.limits}:
            points = _POINTS_PER_RIPPLE * (ripples if band_ghz in passbands_ghz else 1 + 2 * len(self.ladder.poles))
            grids[band_ghz] = crowded_at_the_ends(band_ghz, max(points + 1, _FEWEST_POINTS))
        return Checks.on(self.requirements, [grids[limit.judged_ghz] for limit in self.requirements.limits])

    @cached_property
    def rows(self) -> Array:
        """The checks' rows that count. One end of a symmetric ladder stands for both."""
        return np.arange(len(self.checks.levels)) if self.ladder.is_symmetric else self.checks.rows_at_both_ends

    @cached_property
    def axis(self) -> Axis:
        return axis_of(self.ladder, self.checks.f_ghz, self.unloaded_q)

    @cached_property
    def moves(self) -> Array:
        moves = _symmetric_moves(self.ladder)
        held = [self.ladder.columns.omegas[row] for row in self.ladder.rows_of_poles] if self.holds_zeros else []
        return moves[:, ~moves[held].any(axis=0)]

    @cached_property
    def bounds(self) -> _Bounds:
        return _bounds(self.ladder)

    def limits(self, values: Array) -> Inequalities:
        """On a move from these values."""
        floors = np.concatenate([self.bounds.lowest - values, values - self.bounds.highest])
        bounded = np.isfinite(floors)
        return Inequalities(np.vstack([self.moves, -self.moves])[bounded], np.minimum(floors[bounded], 0))
