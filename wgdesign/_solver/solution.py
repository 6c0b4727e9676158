"""Solves a pocket: one sparse factorisation, a block Krylov space from the ports, and its eigenmodes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import splu

from wgdesign._common.units import Array, wavenumber
from wgdesign._solver.assembly import Placement, System, assemble
from wgdesign._solver.pocket import Pocket
from wgdesign._solver.rectangle import Blocks, Rectangle, Resolution
from wgdesign._solver.response import Response, Sensitivities

STANDARD = Resolution()
FINE = Resolution(aperture_functions=12, corner_functions=5, reach=128, mode_ratio=14.0)
_STEP_MM = 2e-6


@dataclass(frozen=True, eq=False)
class Solution:
    """The lossless response, and the shape of each of its modes as sources and rectangle-mode amplitudes."""

    pocket: Pocket
    system: System
    response: Response
    source_shapes: Array
    mode_shapes: Array

    def sensitivities(self, directions: Array) -> Sensitivities:
        """The modal system's change along each row of `directions`, a motion of the pocket's coordinates."""
        size = len(self.response.poles)
        known: dict[tuple[Rectangle, bytes], Blocks] = {}
        weights, parts = [], []
        for placed in self.system.placements:
            motion = directions @ placed.sizes_from_coordinates.T
            moving = np.flatnonzero(np.abs(motion).max(axis=0) > 1e-12)
            if len(moving):
                key = (placed.rectangle, moving.tobytes())
                if key not in known:
                    known[key] = _block_derivatives(placed, moving)
                weights.append(motion[:, moving])
                parts.append(self._project(placed, known[key]))
        combined = np.concatenate(weights, axis=1) @ np.concatenate(parts).reshape(-1, 2 * size * size)
        stiffness, mass = combined.reshape(-1, 2, size, size).swapaxes(0, 1)
        return Sensitivities((stiffness + stiffness.mT) / 2, mass)

    def _project(self, placed: Placement, change: Blocks) -> Array:
        """One rectangle's derivatives in the modal basis. The stiffness is left to be made symmetric after the sum."""
        sources = self.source_shapes[placed.sources] * placed.signs[:, None]
        modes = self.mode_shapes[placed.modes]
        parts = np.empty((len(change.mass), 2, sources.shape[1], sources.shape[1]))
        np.matmul(sources.T @ change.stiffness - 2 * modes.T @ change.coupling, sources, out=parts[:, 0])
        np.matmul(sources.T @ change.mass, sources, out=parts[:, 1])
        for row in np.flatnonzero(change.eigenvalues.any(axis=1)):
            parts[row, 0] += modes.T @ (modes * change.eigenvalues[row, :, None])
        return parts


def _block_derivatives(placed: Placement, moving: Array) -> Blocks:
    sizes_mm = placed.rectangle.sizes_mm
    step_mm = _STEP_MM * sizes_mm[:2].max() / 20
    stepped = placed.rectangle.blocks(sizes_mm + step_mm * np.eye(len(sizes_mm))[moving])
    return Blocks(*((after - before) / step_mm for after, before in zip(stepped, placed.blocks, strict=True)))


def _krylov_basis(system: System, size: int) -> Array:
    """Orthonormal rows that span the ports' response and its derivatives in k^2 at the centre frequency."""
    factors = splu(system.condensed, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    count, compliance = system.stiffness.shape[0], 1 / system.detuning[:, None]
    transposed = system.coupling.T
    basis = np.empty((size, count + len(compliance)))
    source_load, mode_load = np.zeros((count, 2)), np.zeros((len(compliance), 2))
    source_load[system.ports, [0, 1]] = 1
    for done in range(0, size, 2):
        sources = factors.solve(source_load + transposed @ (compliance * mode_load))
        pair = np.concatenate([sources, compliance * (mode_load + system.coupling @ sources)]).T.copy()
        for _ in range(2):
            pair -= (pair @ basis[:done].T) @ basis[:done]
            pair[0] /= np.sqrt(pair[0] @ pair[0])
            pair[1] -= (pair[0] @ pair[1]) * pair[0]
            pair[1] /= np.sqrt(pair[1] @ pair[1])
        basis[done : done + 2] = pair
        source_load, mode_load = system.mass @ pair[:, :count].T, pair[:, count:].T
    return basis


def solve(pocket: Pocket, centre_ghz: float, resolution: Resolution = STANDARD) -> Solution:
    """Solve with perfect walls. The result is best at `centre_ghz` and holds across the guide's band."""
    # The odd factor keeps round sizes at round frequencies from landing exactly on a rectangle's resonance.
    centre_k2 = float(wavenumber(centre_ghz)) ** 2 * (1 + 1.37e-4)
    system = assemble(pocket, centre_k2, resolution)
    nearby = int((system.detuning < 0.8 * centre_k2).sum())
    basis = _krylov_basis(system, 2 * (nearby + resolution.aperture_functions)).T
    sources, modes = np.split(basis, [system.stiffness.shape[0]])
    cross = modes.T @ (system.coupling @ sources)
    stiffness = (
        sources.T @ (system.stiffness @ sources) - cross - cross.T + modes.T @ (modes * system.detuning[:, None])
    )
    detuning, shapes = eigh(stiffness, sources.T @ (system.mass @ sources) + modes.T @ modes)
    sources, modes = sources @ shapes, modes @ shapes
    at_ports = sources[system.ports].T
    response = Response(detuning + centre_k2, at_ports, at_ports, centre_k2, pocket.port_widths_mm)
    return Solution(pocket, system, response, sources, modes)
