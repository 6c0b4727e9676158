"""Parts that differ a little from one solved part, each at the cost of one small eigenproblem.

The reduced model is linear in the errors of the metal's dimensions, and exact in the screws' depths. Its resonances
are then found exactly, and wall loss is added to them as a perturbation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wgdesign._common.units import Array
from wgdesign._layout.layout import Dimension, Kind
from wgdesign._layout.part import Part
from wgdesign.solver._loss import DampedResponse, Metal, QuickWalls, modal_system
from wgdesign.solver._posts import DEEPEST, Scatterers
from wgdesign.solver._response import Sensitivities
from wgdesign.solver._solution import Solution

_BEYOND_THE_TABLE = 1.2  # how far past its deepest sample the screw's model still holds


@dataclass(frozen=True, eq=False)
class NearbyResponse:
    """The response of a part that differs from the nominal one by `errors_mm`."""

    family: "NearbyParts"
    errors_mm: Array
    drawn_size: DampedResponse

    def s(self, f_ghz: Array) -> Array:
        return self.drawn_size.s(f_ghz * self.family.growth)

    def natural_frequencies_ghz(self) -> Array:
        return self.drawn_size.natural_frequencies_ghz() / self.family.growth

    def by_screws(self, f_ghz: Array) -> Array:
        """dS per mm of each screw's depth: (frequency, port, port, screw)."""
        family = self.family
        weights = family.scatterers.per_mm(family.depths_mm + self.errors_mm[family.screws])
        return self.drawn_size.probe_derivatives(f_ghz * family.growth, family.scatterers.probes, weights)

    def by_dimensions(self, f_ghz: Array) -> Array:
        """dS per mm of every one of the family's dimensions, the screws too: (frequency, port, port, dimension)."""
        family = self.family
        by_metal = self.drawn_size.derivatives(f_ghz * family.growth, family.by_metal)
        if not family.screws.any():
            return by_metal
        return np.concatenate([by_metal, self.by_screws(f_ghz)], axis=3)


@dataclass(frozen=True, eq=False)
class NearbyParts:
    """Errors are in the order of `dimensions`, the screws last. Its arrays are small enough to go to a worker."""

    dimensions: tuple[Dimension, ...]
    screws: Array  # which of the dimensions are screws
    walls: QuickWalls
    growth: float
    without_screws: Array  # the nominal part's stiffness and mass, with every screw taken out
    by_metal: Sensitivities
    scatterers: Scatterers
    depths_mm: Array

    @classmethod
    def around(cls, part: Part, solution: Solution | None = None) -> "NearbyParts":
        """The parts near one part, in its own condition. They are built on its solution, unless another is given."""
        layout = part.layout
        solution = solution or part.solution
        is_screw = layout.of_kind(Kind.SCREW)
        of_screws = solution.scatterers.matrices(solution.scatterers.weights(solution.depths_mm))
        return cls(
            dimensions=tuple(layout.dimensions[column] for column in np.flatnonzero(layout.machined)),
            screws=is_screw[layout.machined],
            walls=QuickWalls.of(solution, part.walls),
            growth=part.growth,
            without_screws=modal_system(solution.response) - of_screws,
            by_metal=solution.sensitivities(layout.directions[layout.machined & ~is_screw]),
            scatterers=solution.scatterers,
            depths_mm=solution.depths_mm,
        )

    def with_walls(self, metal: Metal) -> "NearbyParts":
        return replace(self, walls=replace(self.walls, metal=metal))

    def no_errors(self) -> Array:
        return np.zeros(len(self.dimensions))

    def by_dimension(self, values: Array) -> dict[Dimension, float]:
        return dict(zip(self.dimensions, values.tolist(), strict=True))

    def where(self, holds: Callable[[Dimension], bool]) -> Array:
        return np.array([holds(dimension) for dimension in self.dimensions])

    def at(self, errors_mm: Array) -> NearbyResponse | None:
        """The response with these errors, or with each row of them; None if any is too large for the model."""
        depths_mm = self.depths_mm + errors_mm[..., self.screws]
        if depths_mm.max(initial=0) > _BEYOND_THE_TABLE * DEEPEST * self.walls.depth_mm:
            return None
        system = self.without_screws + self.scatterers.matrices(self.scatterers.weights(depths_mm))
        for matrix, by_metal in zip(np.moveaxis(system, -3, 0), self.by_metal, strict=True):
            matrix += np.tensordot(errors_mm[..., ~self.screws], by_metal, axes=1)
        try:
            return NearbyResponse(self, errors_mm, self.walls.around(system))
        except np.linalg.LinAlgError:
            return None
