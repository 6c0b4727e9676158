"""What both the fit and minimax need: the part, which of its dimensions may move, and when to stop."""

import time
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.linalg import null_space

from wgdesign._common.messages import Progress, silent
from wgdesign._common.units import Array
from wgdesign._layout.clearance import Clearances
from wgdesign._layout.fit import misplacements
from wgdesign._layout.layout import Kind, Layout, evaluate
from wgdesign._layout.part import Part
from wgdesign._numerics.least_squares import Inequalities, shortest_vector
from wgdesign._spec.envelope import ANY_ENVELOPE, Envelope
from wgdesign.solver._rectangle import Resolution
from wgdesign.solver._response import Sensitivities
from wgdesign.solver._solution import Solution

IN_PLACE_MM = 1e-3  # how near a port is brought to its place

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
OPTIMISING = Resolution(aperture_functions=6, corner_functions=3, reach=48, mode_ratio=7.0, lean=True)
LONGEST_MOVE = 3  # in units of a move: beyond this, no linear model of a part holds
_SHAPE_FREEDOM = 0.8  # of the other dimensions, relative to the primary ones
_SLIDING_FREEDOM = 0.1  # of the offsets, where cavities that only grow must still make way for each other


class OutOfTimeError(Exception):
    """The time limit has passed."""


@dataclass(frozen=True, eq=False)
class Variables:
    """A part's free dimensions. With `primary_only` they are cavity lengths and iris widths, at standard sizes."""

    part: Part
    primary_only: bool
    deadline: float = np.inf
    progress: Progress = field(default=silent)
    envelope: Envelope = ANY_ENVELOPE

    @property
    def layout(self) -> Layout:
        return self.part.layout

    @cached_property
    def clearances(self) -> Clearances:
        return Clearances(self.layout)

    @cached_property
    def _misplacements(self) -> Array:
        return misplacements(self.layout, self.part.sizes_mm, self.envelope)

    @cached_property
    def held_places(self) -> Array:
        """Which of the envelope's `misplacements` the part has brought to zero. Every move leaves those there."""
        return np.abs(evaluate(self._misplacements, self.part.sizes_mm)) < 2 * IN_PLACE_MM

    @cached_property
    def moves(self) -> Array:
        """The moves as (dimension, move), each about 1 mm in WR-90. Screws stay at mid-travel."""
        held = self._misplacements[self.held_places, :-1]
        moves = self._free_moves(self.primary_only)
        if np.abs(held @ moves).max(initial=0) < 1e-9:
            return moves
        moves = self._free_moves(primary_only=False)  # standard sizes cannot keep both a frequency and a place
        return moves @ null_space(held @ moves, rcond=1e-9)

    def _free_moves(self, primary_only: bool) -> Array:
        layout = self.layout
        # Where a primary dimension is fixed, the others of its cavity or iris take its place.
        owners = {dimension.owner for dimension in compress(layout.dimensions, layout.held & layout.primary)}
        stands_in = layout.where(lambda dimension: dimension.owner in owners) & ~layout.of_kind(Kind.OFFSET)
        freedom = np.where(layout.primary | stands_in, 1.0, 0.0 if primary_only else _SHAPE_FREEDOM)
        freedom[~layout.machined | layout.of_kind(Kind.SCREW)] = 0
        offsets = layout.of_kind(Kind.OFFSET)
        if primary_only and layout.plan.neighbours_touch:
            freedom[offsets] = _SLIDING_FREEDOM
        # In a row, an iris off its centre line would launch TE20, so only a port that is out of place may move one.
        in_line = list(filter(layout.plan.is_in_line, layout.plan.channels)) if self.held_places.all() else []
        in_a_row = layout.where(lambda dimension: dimension.channel in in_line)
        freedom[offsets & in_a_row] = 0
        return layout.symmetric_moves(freedom * layout.hardware.guide.scale)

    def back_in_place(self, places: Array) -> Part:
        """The part after the least move that brings those of its `misplacements` to zero, if any move can."""
        forms = self._misplacements[places]
        if np.abs(evaluate(forms, self.part.sizes_mm)).max(initial=0) < IN_PLACE_MM:
            return self.part
        moves = self._free_moves(primary_only=False)
        both_ways = np.vstack([forms, -forms])
        limits = self.clearances.limits(self.part.sizes_mm, moves)
        rows = np.vstack([limits.rows, both_ways[:, :-1] @ moves])
        floors = np.append(limits.floors, -evaluate(both_ways, self.part.sizes_mm) - IN_PLACE_MM / 10)
        move = shortest_vector(Inequalities(rows, floors))
        return self.part if move is None else self.part.resized(self.part.sizes_mm + moves @ move)

    def at(self, sizes_mm: Array) -> Part:
        if time.monotonic() > self.deadline:
            raise OutOfTimeError
        return self.part if sizes_mm is self.part.sizes_mm else self.part.resized(sizes_mm)

    def sensitivities(self, solution: Solution) -> Sensitivities:
        return solution.sensitivities(self.moves.T @ self.layout.directions)
