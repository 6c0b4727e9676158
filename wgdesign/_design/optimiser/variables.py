"""What both the fit and minimax need: the part, which of its dimensions may move, and when to stop."""

import time
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wgdesign._common.messages import Progress, silent
from wgdesign._common.units import Array
from wgdesign._layout.clearance import Clearances
from wgdesign._layout.layout import Kind, Layout
from wgdesign._layout.part import Part
from wgdesign.solver._rectangle import Resolution
from wgdesign.solver._response import Sensitivities
from wgdesign.solver._solution import Solution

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

    @property
    def layout(self) -> Layout:
        return self.part.layout

    @cached_property
    def clearances(self) -> Clearances:
        return Clearances(self.layout)

    @cached_property
    def moves(self) -> Array:
        """The moves as (dimension, move), each about 1 mm in WR-90. Screws stay at mid-travel."""
        layout = self.layout
        freedom = np.where(layout.primary, 1.0, 0.0 if self.primary_only else _SHAPE_FREEDOM)
        freedom[~layout.machined | layout.of_kind(Kind.SCREW)] = 0
        offsets = layout.of_kind(Kind.OFFSET)
        if self.primary_only and layout.plan.neighbours_touch:
            freedom[offsets] = _SLIDING_FREEDOM
        # In a row, an iris off its centre line would launch TE20.
        in_line = list(filter(layout.plan.is_in_line, layout.plan.channels))
        in_a_row = layout.where(lambda dimension: dimension.channel in in_line)
        freedom[offsets & in_a_row] = 0
        return layout.symmetric_moves(freedom * layout.hardware.guide.scale)

    def at(self, sizes_mm: Array) -> Part:
        if time.monotonic() > self.deadline:
            raise OutOfTimeError
        return self.part.resized(sizes_mm)

    def sensitivities(self, solution: Solution) -> Sensitivities:
        return solution.sensitivities(self.moves.T @ self.layout.directions)
