"""Solves a pocket: one sparse factorisation, a block Krylov space from the ports, and its eigenmodes."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import splu

from wgdesign._common.units import Array, wavenumber
from wgdesign._solver.assembly import Placement, System, assemble
from wgdesign._solver.pocket import Pocket
from wgdesign._solver.posts import Scatterers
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
    scatterers: Scatterers
    _derivatives: dict[tuple[Rectangle, int], Blocks] = field(default_factory=dict, repr=False)

    @property
    def depths_mm(self) -> Array:
        return np.array([post.depth_mm for post in self.pocket.posts])

    def sensitivities(self, directions: Array) -> Sensitivities:
        """The modal system's change along each row of `directions`, a motion of the pocket's coordinates."""
        size, posts = len(self.response.poles), self.pocket.posts
        numbers = {post.rectangle: number for number, post in enumerate(posts)}
        weights = [directions[:, directions.shape[1] - len(posts) :]]
        parts = [self.scatterers.each(self.scatterers.per_mm(self.depths_mm))]
        for index, placed in enumerate(self.system.placements):
            motion = directions @ placed.sizes_from_coordinates.T
            moving = np.flatnonzero(np.abs(motion).max(axis=0) > 1e-12)
            if len(moving):
                change = self._block_derivatives(placed, moving)
                weights.append(motion[:, moving])
                parts.append(self._project(placed, change))
                if index in numbers:
                    parts[-1] += self._post_change(numbers[index], placed, change)
        combined = np.concatenate(weights, axis=1) @ np.concatenate(parts).reshape(-1, 2 * size * size)
        stiffness, mass = combined.reshape(-1, 2, size, size).swapaxes(0, 1)
        return Sensitivities((stiffness + stiffness.mT) / 2, (mass + mass.mT) / 2 if posts else mass)

    def _block_derivatives(self, placed: Placement, moving: Array) -> Blocks:
        """By forward differences, once for each size of each distinct rectangle."""
        rectangle, known = placed.rectangle, self._derivatives
        if missing := [size for size in moving.tolist() if (rectangle, size) not in known]:
            step_mm = _STEP_MM * rectangle.sizes_mm[:2].max() / 20
            stepped = rectangle.blocks(rectangle.sizes_mm + step_mm * np.eye(len(rectangle.sizes_mm))[missing])
            changes = [(after - before) / step_mm for after, before in zip(stepped, placed.blocks, strict=True)]
            known |= {(rectangle, size): Blocks(*each) for size, *each in zip(missing, *changes, strict=True)}
        return Blocks(*map(np.array, zip(*(known[rectangle, size] for size in moving.tolist()), strict=True)))

    @cached_property
    def _post_weights(self) -> Array:
        return self.scatterers.weights(self.depths_mm)

    def _post_change(self, number: int, placed: Placement, change: Blocks) -> Array:
        """A post sees another field when its rectangle changes. Left to be made symmetric after the sum."""
        probes, weights = self.scatterers.probes[number], self._post_weights[:, number]
        moved = change.probe @ _own_unknowns(placed, self.source_shapes, self.mode_shapes)
        strength = -weights[0, 0]
        by_echo = np.zeros((2, 3))
        by_echo[:, 0] = -(strength**2), 2 * strength * weights[1, 0]
        right = 2 * weights[..., None] * moved[:, None] + change.echo[:, None, None, None] * by_echo[..., None] * probes
        return probes.T @ right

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


def _own_unknowns(placed: Placement, sources: Array, modes: Array) -> Array:
    return np.concatenate([sources[placed.sources] * placed.signs[:, None], modes[placed.modes]])


def _probes(pocket: Pocket, system: System) -> Array:
    """Ez and its gradients at each post, from all the sources and modes: (post, 3, unknown)."""
    count = system.stiffness.shape[0]
    probes = np.zeros((len(pocket.posts), 3, count + len(system.detuning)))
    for probe, post in zip(probes, pocket.posts, strict=True):
        placed = system.placements[post.rectangle]
        from_sources, from_modes = np.split(placed.blocks.probe, [len(placed.sources)], axis=1)
        probe[:, placed.sources], probe[:, count:][:, placed.modes] = from_sources * placed.signs, from_modes
    return probes


def _loaded(pocket: Pocket) -> Array:
    """Which probes need a basis vector of their own: Ez always, and its gradients near a wall, where H is strong."""
    loaded = np.ones((len(pocket.posts), 3), bool)
    for row, post in zip(loaded, pocket.posts, strict=True):
        to_walls_mm = np.ptp(pocket.rectangles_mm[post.rectangle], axis=1) / 2 - np.abs(post.offset_mm)
        row[1:] = to_walls_mm.min() < 3.5 * post.radius_mm
    return loaded


def _krylov_basis(system: System, size: int, loads: Array) -> Array:
    """Orthonormal rows that span the ports' response and its derivatives in k^2 at the centre frequency.

    They also span the response to each row of `loads`, so that a post there may have any strength.
    """
    factors = splu(system.condensed, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    count, compliance = system.stiffness.shape[0], 1 / system.detuning[:, None]
    transposed = system.coupling.T

    def answer(source_load: Array, mode_load: Array) -> Array:
        sources = factors.solve(source_load + transposed @ (compliance * mode_load))
        return np.concatenate([sources, compliance * (mode_load + system.coupling @ sources)]).T.copy()

    basis = np.empty((size + len(loads), count + len(compliance)))
    source_load, mode_load = np.zeros((count, 2)), np.zeros((len(compliance), 2))
    source_load[system.ports, [0, 1]] = 1
    for done in range(0, size, 2):
        pair = answer(source_load, mode_load)
        for _ in range(2):
            pair -= (pair @ basis[:done].T) @ basis[:done]
            pair[0] /= np.sqrt(pair[0] @ pair[0])
            pair[1] -= (pair[0] @ pair[1]) * pair[0]
            pair[1] /= np.sqrt(pair[1] @ pair[1])
        basis[done : done + 2] = pair
        source_load, mode_load = system.mass @ pair[:, :count].T, pair[:, count:].T
    if len(loads):
        extra = answer(loads.T[:count], loads.T[count:])
        for _ in range(2):
            extra = np.linalg.qr((extra - (extra @ basis[:size].T) @ basis[:size]).T)[0].T
        basis[size:] = extra
    return basis


def solve(pocket: Pocket, centre_ghz: float, resolution: Resolution = STANDARD, top_ghz: float = 0.0) -> Solution:
    """Solve with perfect walls. The result is best at `centre_ghz` and holds across the guide's band.

    Every resonance up to `top_ghz` gets its place in the reduced model, however far off that is.
    """
    # The odd factor keeps round sizes at round frequencies from landing exactly on a rectangle's resonance.
    centre_k2 = float(wavenumber(centre_ghz, pocket.index)) ** 2 * (1 + 1.37e-4)
    system = assemble(pocket, centre_k2, resolution)
    reach_k2 = max(0.8 * centre_k2, 1.35 * float(wavenumber(top_ghz)) ** 2 - centre_k2)
    nearby, probes = int((system.detuning < reach_k2).sum()), _probes(pocket, system)
    basis = _krylov_basis(system, 2 * (nearby + resolution.aperture_functions), probes[_loaded(pocket)]).T
    sources, modes = np.split(basis, [system.stiffness.shape[0]])
    radii_mm, depths_mm = np.reshape([(post.radius_mm, post.depth_mm) for post in pocket.posts], (-1, 2)).T
    echoes = np.array([system.placements[post.rectangle].blocks.echo for post in pocket.posts])
    scatterers = Scatterers(radii_mm, pocket.depth_mm, centre_k2, probes @ basis, echoes)
    stiffness, mass = scatterers.matrices(scatterers.weights(depths_mm))
    cross = modes.T @ (system.coupling @ sources)
    stiffness += sources.T @ (system.stiffness @ sources) - cross - cross.T
    stiffness += modes.T @ (modes * system.detuning[:, None])
    detuning, shapes = eigh(stiffness, mass + sources.T @ (system.mass @ sources) + modes.T @ modes)
    sources, modes = sources @ shapes, modes @ shapes
    at_ports = sources[system.ports].T
    response = Response(detuning + centre_k2, at_ports, at_ports, centre_k2, pocket.port_widths_mm, pocket.index)
    return Solution(pocket, system, response, sources, modes, replace(scatterers, probes=scatterers.probes @ shapes))
