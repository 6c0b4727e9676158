"""What both tuning methods need: the part, which of its dimensions may move, and when to stop."""

import time
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wgdesign._common.progress import Progress, silent
from wgdesign._common.units import Array
from wgdesign._layout.clearance import Clearances
from wgdesign._layout.dimensions import Kind
from wgdesign._layout.layout import Layout
from wgdesign._layout.plan import Role
from wgdesign._part.part import Part
from wgdesign._solver.form import Resolution
from wgdesign._solver.response import Sensitivities
from wgdesign._solver.solution import Solution

OPTIMISING = Resolution(aperture_functions=6, corner_functions=3, reach=48, mode_ratio=7.0)


class OutOfTimeError(Exception):
    """The time limit has passed."""


@dataclass(frozen=True, eq=False)
class Workpiece:
    """`shape_freedom` is how freely offsets, thicknesses and cavity widths move, relative to the classic dimensions."""

    part: Part
    shape_freedom: float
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
        """(dimension, move): a unit move is about 1 mm in WR-90. Screws stay at mid-travel."""
        layout, scale = self.layout, self.layout.hardware.guide.scale
        freedom = np.where(layout.primary, 1.0, self.shape_freedom) * scale * layout.machined
        freedom[layout.of_kind(Kind.SCREW)] = 0
        offsets = layout.of_kind(Kind.OFFSET)
        if not layout.plan.has(Role.BRANCH, Role.BRIDGE):
            freedom[offsets] = 0
        elif not self.shape_freedom:
            freedom[offsets] = 0.1 * scale * layout.plan.neighbours_touch
        return layout.symmetric_moves(freedom)

    def at(self, sizes_mm: Array) -> Part:
        if time.monotonic() > self.deadline:
            raise OutOfTimeError
        return self.part.resized(sizes_mm)

    def sensitivities(self, solution: Solution) -> Sensitivities:
        return solution.sensitivities(self.moves.T @ self.layout.directions)
