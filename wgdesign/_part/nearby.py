"""Parts that differ a little from one solved part, each at the cost of one small eigenproblem.

The reduced model is linear in the errors of the metal's dimensions, and exact in the screws' depths. Its resonances
are then found exactly, and wall loss is added to them as a perturbation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from wgdesign._common.units import C_MM_GHZ, Array
from wgdesign._layout.dimensions import Dimension, Kind
from wgdesign._part.part import Part
from wgdesign._solver.loss import Metal, wall_sensitivities
from wgdesign._solver.posts import DEEPEST, Scatterers
from wgdesign._solver.response import Response, Sensitivities

_BEYOND_THE_TABLE = 1.2  # how far past its deepest sample the screw's model still holds
_SIDE_WALLS_PER_WAVELENGTH = 6  # a setback d of a typical cavity's side walls adds 6 d / wavelength to its k^2
_NEVER_ZERO = 1e-300


class _Modes(NamedTuple):
    detuning: Array  # k^2 less the centre's
    shapes: Array  # in the nominal part's modes


@dataclass(frozen=True, eq=False)
class NearbyResponse:
    """`shapes` gives its modes in the nominal part's, and `errors_mm` is how it differs from that part."""

    family: "NearbyParts"
    errors_mm: Array
    shapes: Array
    drawn_size: Response

    def s(self, f_ghz: Array) -> Array:
        f_ghz = f_ghz * self.family.growth
        return self.drawn_size.s(f_ghz, self.family.k2_scale(f_ghz))

    def natural_frequencies_ghz(self) -> Array:
        resonances_ghz = self.drawn_size.natural_frequencies_ghz()
        return resonances_ghz / np.sqrt(self.family.k2_scale(resonances_ghz.real)) / self.family.growth

    def by_screws(self, f_ghz: Array) -> Array:
        """dS per mm of each screw's depth: (frequency, port, port, screw)."""
        family = self.family
        f_ghz = f_ghz * family.growth
        weights = family.scatterers.per_mm(family.depths_mm + self.errors_mm[family.screws])
        probes = family.scatterers.probes @ self.shapes
        return self.drawn_size.probe_derivatives(f_ghz, probes, weights, family.k2_scale(f_ghz))

    def by_dimensions(self, f_ghz: Array) -> Array:
        """dS per mm of every one of the family's dimensions, the screws too: (frequency, port, port, dimension)."""
        family = self.family
        shapes = np.ascontiguousarray(self.shapes.real)
        in_own_modes = Sensitivities(*(shapes.T @ matrices @ shapes for matrices in family.by_metal))
        drawn_ghz = f_ghz * family.growth
        by_metal = self.drawn_size.derivatives(drawn_ghz, in_own_modes, family.k2_scale(drawn_ghz))
        if not family.screws.any():
            return by_metal
        return np.concatenate([by_metal, self.by_screws(f_ghz)], axis=3)


@dataclass(frozen=True, eq=False)
class NearbyParts:
    """Errors are in the order of `dimensions`, the screws last. Its arrays are small enough to go to a worker."""

    dimensions: tuple[Dimension, ...]
    screws: Array  # which of the dimensions are screws
    walls: Metal
    growth: float
    nominal: Response
    without_screws: Array  # the nominal part's stiffness and mass, with every screw taken out
    by_metal: Sensitivities
    by_setback: Sensitivities
    scatterers: Scatterers
    depths_mm: Array
    centre_ghz: float
    pocket_depth_mm: float

    @classmethod
    def around(cls, part: Part) -> "NearbyParts":
        """In the part's own condition."""
        layout = part.layout
        solution = part.solution
        nominal = solution.response
        is_screw = layout.of_kind(Kind.SCREW)
        system = np.array([np.diag(nominal.poles - nominal.centre_k2), np.eye(len(nominal.poles))])
        of_screws = solution.scatterers.matrices(solution.scatterers.weights(solution.depths_mm))
        return cls(
            dimensions=tuple(layout.dimensions[column] for column in np.flatnonzero(layout.machined)),
            screws=is_screw[layout.machined],
            walls=part.condition.walls,
            growth=part.growth,
            nominal=nominal,
            without_screws=system - of_screws,
            by_metal=solution.sensitivities(layout.directions[layout.machined & ~is_screw]),
            by_setback=wall_sensitivities(solution),
            scatterers=solution.scatterers,
            depths_mm=solution.depths_mm,
            centre_ghz=part.centre_ghz,
            pocket_depth_mm=part.pocket.depth_mm,
        )

    def with_walls(self, walls: Metal) -> "NearbyParts":
        return replace(self, walls=walls)

    def no_errors(self) -> Array:
        return np.zeros(len(self.dimensions))

    def by_dimension(self, values: Array) -> dict[Dimension, float]:
        return dict(zip(self.dimensions, values.tolist(), strict=True))

    def where(self, holds: Callable[[Dimension], bool]) -> Array:
        """For each dimension, whether something holds of it."""
        return np.array([holds(dimension) for dimension in self.dimensions])

    def k2_scale(self, f_ghz: Array) -> Array | float:
        """What the floor and lid do, and the change of the side walls' skin depth away from the centre."""
        if self.walls.is_perfect:
            return 1.0
        setback_mm = self.walls.setback_mm(f_ghz)
        further_mm = setback_mm - self.walls.setback_mm(self.centre_ghz)
        of_side_walls = further_mm * _SIDE_WALLS_PER_WAVELENGTH * self.centre_ghz / C_MM_GHZ
        return 1 + 2 * setback_mm / self.pocket_depth_mm + of_side_walls

    def _damped(self, modes: _Modes, lossy_setback_mm: float) -> _Modes:
        """With the imaginary part of the side walls' setback, by second-order perturbation."""
        detuning, shapes = modes
        stiffness = shapes.T @ self.by_setback.stiffness[0] @ shapes
        mass = shapes.T @ self.by_setback.mass[0] @ shapes
        damping = 1j * lossy_setback_mm * (stiffness - mass * (detuning[:, None] + detuning) / 2)
        gaps = detuning - detuning[:, None]
        mixing = damping * gaps / (gaps**2 + 4 * damping.imag**2 + _NEVER_ZERO)  # finite where two modes coincide
        mixed_shapes = shapes + 1j * (shapes @ mixing.imag)
        return _Modes(
            detuning=detuning + np.diag(damping) + (damping * mixing).sum(axis=0),
            shapes=mixed_shapes / np.sqrt(1 + (mixing**2).sum(axis=0)),
        )

    def at(self, errors_mm: Array) -> NearbyResponse | None:
        """None for errors so large that the model breaks down."""
        depths_mm = self.depths_mm + errors_mm[self.screws]
        if depths_mm.max(initial=0) > _BEYOND_THE_TABLE * DEEPEST * self.pocket_depth_mm:
            return None
        setback_mm = complex(self.walls.setback_mm(self.centre_ghz))
        system = self.without_screws + self.scatterers.matrices(self.scatterers.weights(depths_mm))
        for matrix, by_metal, by_setback in zip(system, self.by_metal, self.by_setback, strict=True):
            matrix += (errors_mm[~self.screws] @ by_metal.reshape(len(by_metal), -1)).reshape(matrix.shape)
            matrix += setback_mm.real * by_setback[0]
        try:
            modes = _Modes(*eigh(*system, check_finite=False))
        except np.linalg.LinAlgError:
            return None
        if not self.walls.is_perfect:
            modes = self._damped(modes, setback_mm.imag)
        at_ports = modes.shapes.T @ self.nominal.left
        response = replace(self.nominal, poles=modes.detuning + self.nominal.centre_k2, left=at_ports, right=at_ports)
        return NearbyResponse(self, errors_mm, modes.shapes, response)
