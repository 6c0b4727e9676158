"""A part, whatever it was made for. Everything about it follows from its layout and dimensions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from wgdesign._common.units import Array
from wgdesign._layout.dimensions import Layout
from wgdesign._layout.plan import Plan
from wgdesign._solver.loss import LossyResponse, Metal
from wgdesign._solver.pocket import Pocket
from wgdesign._solver.rectangle import Resolution
from wgdesign._solver.response import Response
from wgdesign._solver.solution import FINE, Solution, solve
from wgdesign._spec.model import Hardware


class Port(NamedTuple):
    """A flange face, which is also a reference plane. `normal` points out of the part."""

    centre_mm: tuple[float, float, float]
    normal: tuple[int, int, int]
    a_mm: float
    b_mm: float


@dataclass(frozen=True, eq=False)
class Part:
    """`sizes_mm` is in the order of `layout.names`. The solve is expanded about `centre_ghz`, and done on first use."""

    layout: Layout
    sizes_mm: Array
    centre_ghz: float
    resolution: Resolution = FINE

    def resized(self, sizes_mm: Array) -> "Part":
        return replace(self, sizes_mm=sizes_mm)

    @property
    def plan(self) -> Plan:
        return self.layout.plan

    @property
    def hardware(self) -> Hardware:
        return self.layout.hardware

    @property
    def dimensions_mm(self) -> dict[str, float]:
        return self.layout.named(self.sizes_mm)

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

    @cached_property
    def solution(self) -> Solution:
        return solve(self.pocket, self.centre_ghz, self.resolution)

    @property
    def lossless(self) -> Response:
        return self.solution.response

    @cached_property
    def lossy(self) -> LossyResponse:
        return LossyResponse(self.solution, self.walls)

    def response(self, real_walls: bool) -> Response | LossyResponse:
        return self.lossy if real_walls else self.lossless
