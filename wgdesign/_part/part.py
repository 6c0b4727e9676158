"""A part, whatever it was made for. Everything about it follows from its layout and dimensions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._layout.dimensions import by_name
from wgdesign._layout.layout import Layout
from wgdesign._layout.plan import Plan
from wgdesign._layout.port_guides import with_room_for_flanges
from wgdesign._solver.form import Resolution
from wgdesign._solver.loss import LossyResponse, Metal, with_real_walls
from wgdesign._solver.pocket import Pocket
from wgdesign._solver.response import Response
from wgdesign._solver.solution import FINE, Solution, solve
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import Spec


class Port(NamedTuple):
    """A flange face, which is also a reference plane. `normal` points out of the part."""

    centre_mm: tuple[float, float, float]
    normal: tuple[int, int, int]
    a_mm: float
    b_mm: float


class Screw(NamedTuple):
    """A flat-ended screw through the lid. `position_mm` is its axis, and `travel_mm` its least and most depth."""

    position_mm: tuple[float, float]
    diameter_mm: float
    thread: str
    pitch_mm: float
    travel_mm: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Part:
    """`sizes_mm` is in the order of `layout.names`. The solve is done on first use.

    It is expanded about `centre_ghz`, and resolves the spurious passbands up to `top_ghz`.
    """

    layout: Layout
    sizes_mm: Array
    centre_ghz: float
    top_ghz: float = 0.0
    resolution: Resolution = FINE

    def resized(self, sizes_mm: Array) -> "Part":
        return replace(self, sizes_mm=sizes_mm)

    def rebuilt(self, layout: Layout, sizes_mm: Array) -> "Part":
        return replace(self, layout=layout, sizes_mm=sizes_mm)

    def finished(self) -> "Part":
        """As it will be drawn and judged: with room for the flanges, rounded, and finely solved."""
        sizes_mm = with_room_for_flanges(self.layout, self.sizes_mm)
        if self.resolution == FINE and np.array_equal(sizes_mm, self.sizes_mm):
            return self
        return replace(self, sizes_mm=sizes_mm, resolution=FINE)

    @property
    def plan(self) -> Plan:
        return self.layout.plan

    @property
    def hardware(self) -> Hardware:
        return self.layout.hardware

    @property
    def dimensions_mm(self) -> dict[str, float]:
        return by_name(self.layout.by_dimension(self.sizes_mm))

    @property
    def walls(self) -> Metal:
        return Metal(self.hardware.metal.conductivity_s_per_m, self.hardware.roughness_um)

    @cached_property
    def pocket(self) -> Pocket:
        return self.layout.pocket(self.sizes_mm)

    @property
    def ports(self) -> tuple[Port, ...]:
        guide, ports = self.hardware.guide, []
        for wall in self.pocket.ports:
            x_mm, y_mm = self.pocket.rectangles_mm[wall.rectangle].tolist()
            centre = (round(x_mm[wall.side], 7), round(sum(y_mm) / 2, 7) + 0.0, guide.b_mm / 2)
            ports.append(Port(centre, (2 * wall.side - 1, 0, 0), guide.a_mm, guide.b_mm))
        return tuple(ports)

    @property
    def screws(self) -> dict[str, Screw]:
        centres = (self.pocket.post_centres_mm.round(7) + 0.0).tolist()
        return {
            screw.name: Screw(
                (x, y), screw.thread.diameter_mm, screw.thread.name, screw.thread.pitch_mm, (0.0, screw.deepest_mm)
            )
            for screw, (x, y) in zip(self.layout.screws, centres, strict=True)
        }

    @cached_property
    def solution(self) -> Solution:
        return solve(self.pocket, self.centre_ghz, self.resolution, self.top_ghz)

    @property
    def lossless(self) -> Response:
        return self.solution.response

    @cached_property
    def lossy(self) -> LossyResponse:
        return with_real_walls(self.solution, self.walls)

    def response(self, real_walls: bool) -> Response | LossyResponse:
        return self.lossy if real_walls else self.lossless


def part_for(spec: Spec, layout: Layout, sizes_mm: Array) -> Part:
    return Part(layout, sizes_mm, spec.centre_ghz, spec.judged_ghz[1] if spec.stopband else 0.0)
