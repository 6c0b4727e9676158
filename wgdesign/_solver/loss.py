"""Wall loss to first order in the skin depth.

A good conductor acts as a perfect one set back by d = (1 - jR) delta / 2, where delta is the skin depth and
R = 1 for a smooth wall (Wheeler). Setting back the floor and lid multiplies k^2 by 1 + 2d/b; setting back
the side walls is a derivative that the solver already has.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.units import C_MM_GHZ, MU0_H_PER_M, Array
from wgdesign._solver.response import Response, Sensitivities
from wgdesign._solver.solution import Solution


@dataclass(frozen=True)
class Metal:
    conductivity_s_per_m: float
    roughness_um: float = 0.0

    def setback_mm(self, f_ghz: ArrayLike) -> Array:
        """Roughness multiplies the resistance by 1 + (2/pi) atan(1.4 (rms/delta)^2) (Hammerstad)."""
        skin_mm = 1e3 / np.sqrt(np.pi * np.asarray(f_ghz) * 1e9 * MU0_H_PER_M * self.conductivity_s_per_m)
        rough = 1 + 2 / np.pi * np.arctan(1.4 * (self.roughness_um * 1e-3 / skin_mm) ** 2)
        return (1 - 1j * rough) * skin_mm / 2

    def cavity_shift(self, f_ghz: ArrayLike, depth_mm: float) -> Array:
        """The fraction by which a cavity's complex frequency falls, for a square one with some iris loss.

        Its imaginary part is -1 / 2Q.
        """
        return self.setback_mm(f_ghz) * (1 / depth_mm + 4 * np.asarray(f_ghz) / C_MM_GHZ)


def wall_sensitivities(solution: Solution) -> Sensitivities:
    """The modal system's change per mm of setback of the side walls and the posts."""
    stiffness, mass = solution.sensitivities(solution.pocket.recession()[None])
    posts = solution.scatterers
    return Sensitivities(stiffness + posts.matrices(posts.surface_currents(solution.depths_mm))[0], mass)


class LossyResponse:
    """A solution with metal walls. The side walls' setback is exact at the centre and first-order away from it."""

    def __init__(self, lossless: Response, walls: Sensitivities, metal: Metal, depth_mm: float) -> None:
        self._lossless, self._metal, self._depth_mm = lossless, metal, depth_mm
        self._centre_setback = metal.setback_mm(np.sqrt(lossless.centre_k2) * C_MM_GHZ / (2 * np.pi * lossless.index))
        stiffness = np.diag(lossless.poles - lossless.centre_k2) + self._centre_setback * walls.stiffness[0]
        mass = np.eye(len(stiffness)) + self._centre_setback * walls.mass[0]
        detuning, self._to_modes = np.linalg.eig(np.linalg.solve(mass, stiffness))
        self._from_modes = np.linalg.inv(mass @ self._to_modes)
        left, right = self._to_modes.T @ lossless.left, self._from_modes @ lossless.right
        self._response = replace(lossless, poles=detuning + lossless.centre_k2, left=left, right=right)
        self._walls = walls

    def _floor(self, f_ghz: Array) -> Array:
        return 1 + 2 * self._metal.setback_mm(f_ghz) / self._depth_mm

    def s(self, f_ghz: Array) -> Array:
        f_ghz = np.atleast_1d(f_ghz)
        remainder = (self._metal.setback_mm(f_ghz) - self._centre_setback)[:, None, None]
        return self._response.s(f_ghz, self._floor(f_ghz)) + remainder * self.derivatives(f_ghz, self._walls)[..., 0]

    def derivatives(self, f_ghz: Array, sensitivities: Sensitivities) -> Array:
        """dS per mm along the directions of the lossless solution's `sensitivities`."""
        turned = Sensitivities(*(self._from_modes @ part @ self._to_modes for part in sensitivities))
        return self._response.derivatives(f_ghz, turned, self._floor(f_ghz))

    def natural_frequencies_ghz(self) -> Array:
        """Near enough to find every spike by: each lossless resonance, lowered and broadened as a cavity's is."""
        lossless = self._lossless.natural_frequencies_ghz()
        return lossless * (1 - self._metal.cavity_shift(lossless.real, self._depth_mm))


def with_real_walls(solution: Solution, metal: Metal) -> LossyResponse:
    return LossyResponse(solution.response, wall_sensitivities(solution), metal, solution.pocket.depth_mm)
