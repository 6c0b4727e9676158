"""What both tuning methods need: the part, which of its dimensions may move, and when to stop."""

import time
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wgdesign._common.progress import Progress, silent
from wgdesign._common.units import Array
from wgdesign._layout.clearance import Clearances
from wgdesign._layout.dimensions import CORNER_RADIUS, Layout
from wgdesign._solver.rectangle import Resolution
from wgdesign._solver.response import Sensitivities
from wgdesign._solver.solution import Solution, solve

TUNING = Resolution(aperture_functions=6, corner_functions=3, reach=48, mode_ratio=7.0)


class OutOfTimeError(Exception):
    """The time limit has passed."""


@dataclass(frozen=True, eq=False)
class Workpiece:
    """`shape_freedom` is how freely offsets, thicknesses and cavity widths move, relative to the classic dimensions."""

    layout: Layout
    centre_ghz: float
    shape_freedom: float
    resolution: Resolution = TUNING
    deadline: float = np.inf
    progress: Progress = field(default=silent)

    @cached_property
    def clearances(self) -> Clearances:
        return Clearances(self.layout)

    @cached_property
    def moves(self) -> Array:
        """(dimension, move): a unit move is about 1 mm in WR-90."""
        arrangement, names = self.layout.plan.arrangement, np.array(self.layout.names)
        freedom = np.where(self.layout.primary, 1.0, self.shape_freedom) * self.layout.hardware.guide.scale
        freedom[np.isin(names, ("P1.length", "P2.length", CORNER_RADIUS))] = 0
        if not (arrangement.branches or arrangement.bridged):
            freedom[np.char.endswith(names, ".offset")] = 0
        elif not self.shape_freedom:
            # Cavities that lie side by side must be free to slide when a length changes.
            freedom[np.char.endswith(names, ".offset")] = 0.1 * self.layout.hardware.guide.scale * self._crowded
        return self.layout.symmetric_moves(freedom)

    @property
    def _crowded(self) -> bool:
        arrangement = self.layout.plan.arrangement
        return arrangement.bridged or len(arrangement.branches) > 1 or not arrangement.alternate

    def solve(self, sizes_mm: Array) -> Solution:
        if time.monotonic() > self.deadline:
            raise OutOfTimeError
        return solve(self.layout.pocket(sizes_mm), self.centre_ghz, self.resolution)

    def sensitivities(self, solution: Solution) -> Sensitivities:
        return solution.sensitivities(self.moves.T @ self.layout.directions)
