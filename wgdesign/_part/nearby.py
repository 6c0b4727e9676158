"""Parts that differ a little from one solved part, each at the cost of one small eigenproblem.

The reduced model is linear in the errors of the metal's dimensions, and exact in the screws' depths. Its resonances
are then found exactly, and wall loss is added to them as a perturbation.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from wgdesign._common.units import C_MM_GHZ, Array
from wgdesign._layout.dimensions import Kind
from wgdesign._part.part import Part
from wgdesign._solver.loss import Metal, wall_sensitivities
from wgdesign._solver.posts import DEEPEST, Scatterers
from wgdesign._solver.response import Response, Sensitivities


@dataclass(frozen=True, eq=False)
class NearbyResponse:
    """`shapes` gives its modes in the nominal part's, and `errors_mm` is how it differs from that part."""

    family: "NearbyParts"
    errors_mm: Array
    shapes: Array
    response: Response
    metal: Metal | None

    def _k2_scale(self, f_ghz: Array) -> Array | float:
        """The floor and lid, and the change of the side walls' skin depth away from the centre."""
        if self.metal is None:
            return 1.0
        family, setback = self.family, self.metal.setback_mm(f_ghz)
        off_centre = setback - self.metal.setback_mm(family.centre_ghz)
        return 1 + 2 * setback / family.depth_mm + off_centre * 6 * family.centre_ghz / C_MM_GHZ

    def s(self, f_ghz: Array) -> Array:
        return self.response.s(f_ghz, self._k2_scale(f_ghz))

    def natural_frequencies_ghz(self) -> Array:
        found = self.response.natural_frequencies_ghz()
        return found / np.sqrt(self._k2_scale(found.real))

    def by_screws(self, f_ghz: Array) -> Array:
        """dS per mm of each screw's depth: (frequency, 2, 2, screw)."""
        posts = self.family.scatterers
        weights = posts.per_mm(self.family.depths_mm + self.errors_mm[self.family.screws])
        return self.response.probe_derivatives(f_ghz, posts.probes @ self.shapes, weights, self._k2_scale(f_ghz))

    def by_dimensions(self, f_ghz: Array) -> Array:
        """dS per mm of every one of the family's `names`, the screws too: (frequency, 2, 2, dimension)."""
        real = np.ascontiguousarray(self.shapes.real)
        turned = Sensitivities(*(real.T @ part @ real for part in self.family.by_metal))
        by_metal = self.response.derivatives(f_ghz, turned, self._k2_scale(f_ghz))
        return np.concatenate([by_metal, self.by_screws(f_ghz)], axis=3) if self.family.screws.any() else by_metal


@dataclass(frozen=True, eq=False)
class NearbyParts:
    """Errors are in the order of `names`, the screws last. It holds only small arrays, so it can go to a worker."""

    names: tuple[str, ...]
    screws: Array  # which of the names are screws
    nominal: Response
    by_metal: Sensitivities
    by_setback: Sensitivities
    scatterers: Scatterers
    depths_mm: Array
    centre_ghz: float
    depth_mm: float

    @classmethod
    def around(cls, part: Part) -> "NearbyParts":
        layout, solution = part.layout, part.solution
        varied = np.flatnonzero(layout.machined)
        screws = layout.of_kind(Kind.SCREW)[varied]
        return cls(
            tuple(layout.names[column] for column in varied),
            screws,
            solution.response,
            solution.sensitivities(layout.directions[varied[~screws]]),
            wall_sensitivities(solution),
            solution.scatterers,
            solution.depths_mm,
            part.centre_ghz,
            part.pocket.depth_mm,
        )

    @cached_property
    def _without_screws(self) -> Array:
        size = len(self.nominal.poles)
        own = np.array([np.diag(self.nominal.poles - self.nominal.centre_k2), np.eye(size)])
        return own - self.scatterers.matrices(self.scatterers.weights(self.depths_mm))

    def at(self, errors_mm: Array, metal: Metal | None) -> NearbyResponse | None:
        """With perfect walls if `metal` is None. Gives None for errors so large that the model breaks down."""
        depths_mm = self.depths_mm + errors_mm[self.screws]
        if depths_mm.max(initial=0) > 1.2 * DEEPEST * self.depth_mm:
            return None
        system = self._without_screws + self.scatterers.matrices(self.scatterers.weights(depths_mm))
        setback = complex(metal.setback_mm(self.centre_ghz)) if metal else 0j
        for matrix, by_metal, by_setback in zip(system, self.by_metal, self.by_setback, strict=True):
            matrix += (errors_mm[~self.screws] @ by_metal.reshape(len(by_metal), -1)).reshape(matrix.shape)
            matrix += setback.real * by_setback[0]
        try:
            detuning, shapes = eigh(*system, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        if metal:
            stiffness, mass = (shapes.T @ part[0] @ shapes for part in self.by_setback)
            damping = 1j * setback.imag * (stiffness - mass * (detuning[:, None] + detuning) / 2)
            gaps = detuning - detuning[:, None]
            mixing = damping * gaps / (gaps**2 + 4 * damping.imag**2 + 1e-300)  # finite where two modes coincide
            detuning = detuning + np.diag(damping) + (damping * mixing).sum(axis=0)
            shapes = shapes + 1j * (shapes @ mixing.imag)
            shapes = shapes / np.sqrt(1 + (mixing**2).sum(axis=0))
        ports = shapes.T @ self.nominal.left
        response = replace(self.nominal, poles=detuning + self.nominal.centre_k2, left=ports, right=ports)
        return NearbyResponse(self, errors_mm, shapes, response, metal)
