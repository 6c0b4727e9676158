"""A part, whatever it was made for. Everything about it follows from its layout, its dimensions and its condition."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.modes import is_overmoded, seam_ghz
from wgdesign._common.units import HIGH, Array, X, Y, rounded
from wgdesign._layout.fit import fitted
from wgdesign._layout.layout import Dimension, Kind, Layout, by_name
from wgdesign._layout.plan import Owner, Plan
from wgdesign._spec.bands import Bands
from wgdesign._spec.envelope import ANY_ENVELOPE, Envelope
from wgdesign._spec.environment import growth_of, warmed
from wgdesign._spec.hardware import Hardware
from wgdesign.solver._loss import Condition, GrownResponse, LossyResponse, Metal, SolvedResponse, wall_sensitivities
from wgdesign.solver._pocket import Pocket, Wall
from wgdesign.solver._rectangle import Resolution
from wgdesign.solver._response import Response, Sensitivities
from wgdesign.solver._solution import FINE, Solution, Zone, solve, solve_zone

_DECIMALS = 7  # of a coordinate in mm: far below any tolerance, and above rounding


class Port(NamedTuple):
    """A flange face, which is also a reference plane.

    Attributes:
        centre_mm: Its (x, y, z).
        normal: A unit vector that points out of the part.
        a_mm, b_mm: The guide's broad and narrow walls.
    """

    centre_mm: tuple[float, float, float]
    normal: tuple[int, int, int]
    a_mm: float
    b_mm: float


def facing_axis(port: Port) -> int:
    """X or Y. The guide's broad wall runs along the other."""
    return X if port.normal[X] else Y


class Screw(NamedTuple):
    """A flat-ended tuning screw through the lid.

    Attributes:
        position_mm: The (x, y) of its axis.
        diameter_mm, thread, pitch_mm: Its size, and the name of its thread.
        travel_mm: Its least and its most depth below the lid.
    """

    position_mm: tuple[float, float]
    diameter_mm: float
    thread: str
    pitch_mm: float
    travel_mm: tuple[float, float]


class _Solved(NamedTuple):
    """What has been computed of a part, and holds at any temperature and with any walls."""

    zones: dict[Zone, Solution]
    by_setback: dict[Zone | None, Sensitivities]
    lossy: dict[tuple[Zone | None, Metal], LossyResponse]


@dataclass(frozen=True, eq=False)
class Part:
    """A layout with its sizes, in the order of `layout.dimensions`, in one condition. It is solved on first use.

    It is expanded about `centre_ghz`, and resolves the spurious passbands up to `top_ghz`.
    """

    layout: Layout
    sizes_mm: Array
    condition: Condition
    centre_ghz: float
    top_ghz: float = 0.0
    resolution: Resolution = FINE

    @classmethod
    def for_bands(cls, bands: Bands, layout: Layout, sizes_mm: Array, condition: Condition) -> "Part":
        _, top_ghz = bands.judged_ghz
        return cls(layout, sizes_mm, condition, bands.centre_ghz, top_ghz if bands.stopbands_ghz else 0.0)

    def resized(self, sizes_mm: Array) -> "Part":
        return replace(self, sizes_mm=sizes_mm)

    def at_resolution(self, resolution: Resolution) -> "Part":
        """The part itself if it has that resolution, so that it is not solved again."""
        return self if resolution == self.resolution else replace(self, resolution=resolution)

    def rebuilt(self, layout: Layout, sizes_mm: Array) -> "Part":
        return replace(self, layout=layout, sizes_mm=sizes_mm)

    def miscut(self, errors_mm: Array) -> "Part":
        """The part with an error in each machined dimension. A screw cannot go out past flush."""
        sizes_mm = self.sizes_mm.copy()
        sizes_mm[self.layout.machined] += errors_mm
        screws = self.layout.of_kind(Kind.SCREW)
        sizes_mm[screws] = np.maximum(sizes_mm[screws], 0)
        return self.resized(sizes_mm)

    def finished(self, envelope: Envelope = ANY_ENVELOPE) -> "Part":
        """The part as it will be drawn and judged: with room for the flanges, rounded, and finely solved.

        Its port guides get the lengths that bring it nearest to the `envelope`.
        """
        sizes_mm = fitted(self.layout, self.sizes_mm, envelope)
        if self.resolution == FINE and np.array_equal(sizes_mm, self.sizes_mm):
            return self
        return replace(self, sizes_mm=sizes_mm, resolution=FINE)

    def under(self, condition: Condition) -> "Part":
        """The same part in another condition. Only another medium needs another solve."""
        if condition == self.condition:
            return self
        other = replace(self, condition=condition)
        if condition.refractive_index == self.refractive_index:  # this fills its cached properties
            vars(other).update(pocket=self.pocket, solution=self.solution, _solved=self._solved)
        return other

    def with_perfect_walls(self) -> "Part":
        return self.under(self.condition.with_perfect_walls())

    @property
    def plan(self) -> Plan:
        return self.layout.plan

    @property
    def hardware(self) -> Hardware:
        return self.layout.hardware

    @property
    def refractive_index(self) -> float:
        return self.condition.refractive_index

    @property
    def growth(self) -> float:
        """The part's size at its temperature, over its drawn size."""
        return growth_of(self.hardware.metal, self.condition.temperature_c)

    @property
    def walls(self) -> Metal:
        """The walls' metal at its temperature."""
        return warmed(self.condition.walls, self.hardware.metal, self.condition.temperature_c)

    @property
    def is_overmoded(self) -> bool:
        """Whether it is judged above the single mode, too."""
        return is_overmoded(self.top_ghz, self.hardware.guide.a_mm)

    def size_mm(self, dimension: Dimension) -> float:
        return float(self.sizes_mm[self.layout.columns[dimension]])

    @property
    def boxes_mm(self) -> dict[Owner, Array]:
        return dict(zip(self.plan.owners, self.pocket.rectangles_mm, strict=True))

    @cached_property
    def pocket(self) -> Pocket:
        """The pocket as drawn, and filled with the medium."""
        return replace(self.layout.pocket(self.sizes_mm), index=self.refractive_index)

    def _port(self, face: Wall, centre_mm: Array) -> Port:
        guide = self.hardware.guide
        x_mm, y_mm = (round(mm, _DECIMALS) + 0.0 for mm in centre_mm.tolist())
        outwards = 1 if face.side == HIGH else -1
        normal = (outwards, 0, 0) if face.normal == X else (0, outwards, 0)
        return Port((x_mm, y_mm, guide.b_mm / 2), normal, guide.a_mm, guide.b_mm)

    @property
    def ports(self) -> tuple[Port, ...]:
        return tuple(map(self._port, self.pocket.ports, self.pocket.port_centres_mm))

    @property
    def screws(self) -> dict[str, Screw]:
        screws = {}
        axes_mm = rounded(self.pocket.post_centres_mm, _DECIMALS).tolist()
        for screw, (x_mm, y_mm) in zip(self.layout.screws, axes_mm, strict=True):
            thread = screw.thread
            travel_mm = (0.0, screw.deepest_mm)
            screws[screw.name] = Screw((x_mm, y_mm), thread.diameter_mm, thread.name, thread.pitch_mm, travel_mm)
        return screws

    @cached_property
    def solution(self) -> Solution:
        """The solution of the pocket as drawn, with perfect walls."""
        top_ghz = seam_ghz(self.hardware.guide.a_mm) if self.is_overmoded else self.top_ghz
        return solve(self.pocket, self.centre_ghz, self.resolution, top_ghz)

    @cached_property
    def _solved(self) -> _Solved:
        return _Solved({}, {}, {})

    def solution_in(self, zone: Zone | None) -> Solution:
        """The same, in a zone above the single mode if one is given."""
        if zone is None:
            return self.solution
        if zone not in self._solved.zones:
            self._solved.zones[zone] = solve_zone(self.pocket, zone, self.resolution)
        return self._solved.zones[zone]

    def response_in(self, zone: Zone | None) -> Response | LossyResponse:
        """The response at its walls' temperature and its drawn size. In a zone, it is between all modes."""
        solution = self.solution_in(zone)
        if not self.condition.has_real_walls:
            return solution.response
        _, by_setback, lossy = self._solved
        if zone not in by_setback:
            by_setback[zone] = wall_sensitivities(solution)
        key = (zone, self.walls)
        if key not in lossy:
            lossy[key] = LossyResponse(solution.response, by_setback[zone], self.walls, self.pocket.depth_mm)
        return lossy[key]

    @cached_property
    def response(self) -> SolvedResponse:
        """The response in its condition, within the single mode."""
        drawn = self.response_in(None)
        return drawn if self.growth == 1 else GrownResponse(drawn, self.growth)

    @property
    def lossless(self) -> SolvedResponse:
        """The same, with perfect walls."""
        return self.with_perfect_walls().response

    @property
    def dimensions_mm(self) -> dict[str, float]:
        return by_name(self.layout.by_dimension(self.sizes_mm))
