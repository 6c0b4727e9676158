"""Wall loss as a perturbation of the lossless modes: far quicker than finding the lossy ones, and nearly as good."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from wgdesign._common.units import C_MM_GHZ, Array
from wgdesign.solver._loss import TYPICAL_MODE_WALLS, Metal, side_wall_shift, wall_sensitivities
from wgdesign.solver._response import Response, Sensitivities
from wgdesign.solver._solution import Solution

_NEVER_ZERO = 1e-300


class _Modes(NamedTuple):
    detuning: Array  # k^2 less the centre's
    shapes: Array  # in the nominal part's modes


def modal_system(response: Response) -> Array:
    """The stiffness and the mass of a lossless response, in its own modes."""
    return np.array([np.diag(response.poles - response.centre_k2), np.eye(len(response.poles))])


@dataclass(frozen=True, eq=False)
class QuickWalls:
    """The walls of one solved pocket, and of any that differs only a little from it."""

    metal: Metal
    nominal: Response
    by_setback: Sensitivities
    depth_mm: float

    @classmethod
    def of(cls, solution: Solution, metal: Metal) -> "QuickWalls":
        return cls(metal, solution.response, wall_sensitivities(solution), solution.pocket.depth_mm)

    def k2_scale(self, f_ghz: Array) -> Array | float:
        """What the floor and lid do, and the change of the side walls' skin depth away from the centre."""
        if self.metal.is_perfect:
            return 1.0
        centre_ghz = self.nominal.centre_ghz
        setback_mm = self.metal.setback_mm(f_ghz)
        further_mm = setback_mm - self.metal.setback_mm(centre_ghz)
        of_side_walls = 2 * further_mm * side_wall_shift(centre_ghz, TYPICAL_MODE_WALLS)
        return 1 + 2 * setback_mm / self.depth_mm + of_side_walls

    def _damped(self, modes: _Modes, lossy_setback_mm: float) -> _Modes:
        """With the imaginary part of the side walls' setback, by second-order perturbation."""
        detuning, shapes = modes
        stiffness = shapes.T @ self.by_setback.stiffness[0] @ shapes
        mass = shapes.T @ self.by_setback.mass[0] @ shapes
        damping = lossy_setback_mm * (stiffness - mass * (detuning[:, None] + detuning) / 2)
        gaps = detuning - detuning[:, None]
        mixing = damping * gaps / (gaps**2 + 4 * damping**2 + _NEVER_ZERO)  # finite where two modes coincide
        mixed_shapes = shapes + 1j * (shapes @ mixing)
        return _Modes(
            detuning=detuning + 1j * np.diag(damping) - (damping * mixing).sum(axis=0),
            shapes=mixed_shapes / np.sqrt(1 - (mixing**2).sum(axis=0) + 0j),
        )

    def around(self, system: Array) -> "DampedResponse":
        """Of a lossless stiffness and mass in the nominal modes. Raises LinAlgError unless that mass is positive."""
        setback_mm = complex(self.metal.setback_mm(self.nominal.centre_ghz))
        stiffness, mass = system + setback_mm.real * np.concatenate(self.by_setback)
        modes = _Modes(*eigh(stiffness, mass, check_finite=False))
        if not self.metal.is_perfect:
            modes = self._damped(modes, setback_mm.imag)
        at_ports = modes.shapes.T @ self.nominal.left
        response = replace(self.nominal, poles=modes.detuning + self.nominal.centre_k2, left=at_ports, right=at_ports)
        return DampedResponse(self, modes.shapes, response)


@dataclass(frozen=True, eq=False)
class DampedResponse:
    """`shapes` gives its modes in the nominal pocket's. `modal` has the side walls' loss, but not the floor's."""

    walls: QuickWalls
    shapes: Array
    modal: Response

    @classmethod
    def of(cls, solution: Solution, metal: Metal) -> "DampedResponse":
        return QuickWalls.of(solution, metal).around(modal_system(solution.response))

    @classmethod
    def roughly(cls, solution: Solution, metal: Metal) -> "DampedResponse":
        """With the side walls of a typical cavity for every mode, which halves the work."""
        nominal = solution.response
        per_mm = 2 * side_wall_shift(nominal.centre_ghz, TYPICAL_MODE_WALLS)  # of k^2
        each_mode = np.eye(len(nominal.poles))[None]
        by_setback = Sensitivities(stiffness=-per_mm * nominal.centre_k2 * each_mode, mass=per_mm * each_mode)
        return QuickWalls(metal, nominal, by_setback, solution.pocket.depth_mm).around(modal_system(nominal))

    def s(self, f_ghz: Array) -> Array:
        return self.modal.s(f_ghz, self.walls.k2_scale(f_ghz))

    def _with_the_floors_loss(self, resonances_ghz: Array) -> Array:
        return resonances_ghz / np.sqrt(self.walls.k2_scale(resonances_ghz.real))

    def natural_frequencies_ghz(self) -> Array:
        return self._with_the_floors_loss(self.modal.natural_frequencies_ghz())

    def closed_resonances_ghz(self) -> Array:
        """With every port open-circuit. They cost nothing, and each sharp natural frequency lies beside one."""
        above_zero = self.modal.poles[self.modal.poles.real > 0]
        return self._with_the_floors_loss(np.sqrt(above_zero) * C_MM_GHZ / (2 * np.pi * self.modal.index))

    def derivatives(self, f_ghz: Array, sensitivities: Sensitivities) -> Array:
        """dS per mm along the directions of the nominal pocket's `sensitivities`."""
        shapes = np.ascontiguousarray(self.shapes.real)
        in_own_modes = Sensitivities(*(shapes.T @ matrices @ shapes for matrices in sensitivities))
        return self.modal.derivatives(f_ghz, in_own_modes, self.walls.k2_scale(f_ghz))

    def probe_derivatives(self, f_ghz: Array, probes: Array, weights: Array) -> Array:
        """As `Response.probe_derivatives`, with `probes` in the nominal pocket's modes."""
        return self.modal.probe_derivatives(f_ghz, probes @ self.shapes, weights, self.walls.k2_scale(f_ghz))
