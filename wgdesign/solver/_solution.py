"""Solves a pocket, within the single mode or above it: one factorisation, a block Krylov space, and its eigenmodes.

One reduced model cannot reach so far, so the range is cut into zones, and each is expanded about its own centre. A flat
pocket couples TE10 only to other TEm0 modes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import splu

from wgdesign._common.modes import ZONE_EDGES
from wgdesign._common.units import LOW, Array, X, Y, cutoff_ghz, wavenumber
from wgdesign.solver._assembly import Placement, System, assemble
from wgdesign.solver._blocks import Batch, Blocks, blocks_of, wall_profile
from wgdesign.solver._pocket import Pocket, spans_mm
from wgdesign.solver._posts import FIELD, GRADIENTS, MASS, STIFFNESS, Scatterers
from wgdesign.solver._rectangle import Rectangle, Resolution
from wgdesign.solver._response import Response, Scattering, Sensitivities

STANDARD = Resolution()

Step = tuple[float, ...]  # a direction in one rectangle's sizes

# The numbers below are tuned, and benchmarks/speed.py measures their effect.
FINE = Resolution(aperture_functions=12, corner_functions=5, reach=128, mode_ratio=14.0)

_NEARBY_K2 = 0.8  # rectangle modes up to this share above the centre's k^2 each get a place in the reduced model
_BEYOND_TOP_K2 = 1.35  # irises lower a rectangle's modes, so some that lie above `top_ghz` count too
# A lean model has a moment for each rectangle that resonates nearby, the port guides included, and these few more.
# With two fewer, the examples' S was still within 0.0001.
_LATER_MODES_PER_MOMENT = 3
_SPARE_LEAN_MOMENTS = 2
_NEAR_WALL_RADII = 3.5  # within this many of its own radii from a wall, a post stands in a strong magnetic field
_STEP_MM = 2e-6  # of a forward difference, for a rectangle of the size below
_TYPICAL_SIZE_MM = 20

_MODE_RATIO_SHARE = 0.57  # a zone's centre is about twice the passband's, and it needs hardly more rectangle modes
_FEWEST_APERTURE_FUNCTIONS = 8  # which are also the modes of a port: those that travel, and as many that do not
_COUNTED_REACH = 1.3  # of half a zone: irises move the rectangles' modes, so some that lie outside it count too
_VECTORS_PER_MODE = 2.5  # with 2, a part with branches is wrong by 0.02 in |S| near the ends of a zone
_SPARE_MOMENTS = 6

_RESONANT_K2 = 0.05  # of the centre's: machining may bring a mode that is this near onto a frequency
_LEAST_SINGULAR_VALUE = 1e-4  # of fields with unit norm


class _Motion(NamedTuple):
    """How one rectangle moves: each direction is a sum of `steps`, with `shares[direction, step]` of each."""

    steps: list[Step]
    shares: Array


def _motion(placed: Placement, directions: Array) -> _Motion:
    motion = directions @ placed.sizes_from_coordinates.T
    moving = np.flatnonzero(np.abs(motion).max(axis=0) > 1e-12)  # beyond rounding
    if len(directions) == 1 and len(moving):  # one step along it does the work of one for each size
        return _Motion([tuple(motion[0].tolist())], np.ones((1, 1)))
    return _Motion(list(map(tuple, np.eye(motion.shape[1])[moving].tolist())), motion[:, moving])


@dataclass(frozen=True, eq=False)
class Solution:
    """The lossless response, and the shape of each of its modes as sources and rectangle-mode amplitudes."""

    pocket: Pocket
    system: System
    response: Response
    source_shapes: Array
    mode_shapes: Array
    scatterers: Scatterers
    _derivatives: dict[tuple[Rectangle, Step], Blocks] = field(default_factory=dict, repr=False)

    @property
    def depths_mm(self) -> Array:
        return np.array([post.depth_mm for post in self.pocket.posts])

    def sources_of(self, placed: Placement) -> Array:
        """The shape of each mode on one rectangle's apertures and corners, in that rectangle's own frame."""
        return self.source_shapes[placed.sources] * placed.signs[:, None]

    def sensitivities(self, directions: Array) -> Sensitivities:
        """The modal system's change along each row of `directions`, a motion of the pocket's coordinates.

        By the chain rule, that is how far each post and each rectangle's size moves, times the change per mm of each.
        """
        posts = self.pocket.posts
        post_in = {post.rectangle: number for number, post in enumerate(posts)}
        shares = [directions[:, directions.shape[1] - len(posts) :]]
        changes = [self.scatterers.each(self.scatterers.per_mm(self.depths_mm))]
        motions = [_motion(placed, directions) for placed in self.system.placements]
        self._differentiate(motions)
        for index, (placed, motion) in enumerate(zip(self.system.placements, motions, strict=True)):
            if not motion.steps:
                continue
            per_mm = Blocks.stacked([self._derivatives[placed.rectangle, step] for step in motion.steps])
            change = self._project(placed, per_mm)
            if index in post_in:
                change += self._post_change(post_in[index], placed, per_mm)
            shares.append(motion.shares)
            changes.append(change)
        size = len(self.response.poles)
        combined = np.concatenate(shares, axis=1) @ np.concatenate(changes).reshape(-1, 2 * size * size)
        stiffness, mass = combined.reshape(-1, 2, size, size).swapaxes(0, 1)
        if posts:  # only a post's share of the mass is lopsided
            mass = (mass + mass.mT) / 2
        return Sensitivities((stiffness + stiffness.mT) / 2, mass)

    def _differentiate(self, motions: Sequence[_Motion]) -> None:
        """Finds the blocks' derivative along each step by a forward difference, once for each distinct rectangle."""
        missing = {
            (placed.rectangle, step): placed.blocks
            for placed, motion in zip(self.system.placements, motions, strict=True)
            for step in motion.steps
            if (placed.rectangle, step) not in self._derivatives
        }
        steps_mm = {rectangle: _STEP_MM * rectangle.sizes_mm[:2].max() / _TYPICAL_SIZE_MM for rectangle, _ in missing}
        sizes_mm = [rectangle.sizes_mm + steps_mm[rectangle] * np.array(step) for rectangle, step in missing]
        stepped = blocks_of([rectangle for rectangle, _ in missing], sizes_mm)
        for ((rectangle, step), before), after in zip(missing.items(), stepped, strict=True):
            slopes = ((new - old) / steps_mm[rectangle] for new, old in zip(after, before, strict=True))
            self._derivatives[rectangle, step] = Blocks(*slopes)

    @cached_property
    def _post_weights(self) -> Array:
        return self.scatterers.weights(self.depths_mm)

    def _post_change(self, number: int, placed: Placement, per_mm: Blocks) -> Array:
        """A post sees another field when its rectangle changes. Left to be made symmetric after the sum."""
        probes = self.scatterers.probes[number]
        weights = self._post_weights[:, number]
        moved_probes = per_mm.probe @ np.concatenate([self.sources_of(placed), self.mode_shapes[placed.modes]])
        through_probes = 2 * weights[..., None] * moved_probes[:, None]
        # 1 / alpha falls by as much as the echo rises, so alpha rises by alpha^2 times that.
        strength = -weights[STIFFNESS, FIELD]
        weights_per_echo = np.zeros_like(weights)
        weights_per_echo[STIFFNESS, FIELD] = -(strength**2)
        weights_per_echo[MASS, FIELD] = 2 * strength * weights[MASS, FIELD]
        through_echo = per_mm.echo[:, None, None, None] * weights_per_echo[..., None] * probes
        return probes.T @ (through_probes + through_echo)

    def _project(self, placed: Placement, per_mm: Blocks) -> Array:
        """One rectangle's derivatives in the modal basis. The stiffness is left to be made symmetric after the sum."""
        sources = self.sources_of(placed)
        modes = self.mode_shapes[placed.modes]
        size = sources.shape[1]
        change = np.empty((len(per_mm.mass), 2, size, size))
        np.matmul(sources.T @ per_mm.stiffness - 2 * modes.T @ per_mm.coupling, sources, out=change[:, STIFFNESS])
        np.matmul(sources.T @ per_mm.mass, sources, out=change[:, MASS])
        for row in np.flatnonzero(per_mm.eigenvalues.any(axis=1)):
            change[row, STIFFNESS] += modes.T @ (modes * per_mm.eigenvalues[row, :, None])
        return change


def _probes(pocket: Pocket, system: System) -> Array:
    """Ez and its gradients at each post, from all the sources and modes: (post, 3, unknown)."""
    probes = np.zeros((len(pocket.posts), 3, system.source_count + system.mode_count))
    for probe, post in zip(probes, pocket.posts, strict=True):
        placed = system.placements[post.rectangle]
        from_sources, from_modes = np.split(placed.blocks.probe, [len(placed.sources)], axis=1)
        probe[:, placed.sources] = from_sources * placed.signs
        probe[:, system.source_count :][:, placed.modes] = from_modes
    return probes


def _strong_probes(pocket: Pocket) -> Array:
    """Which probes need a basis vector of their own: Ez always, and its gradients near a wall, where H is strong."""
    strong = np.ones((len(pocket.posts), 3), bool)
    for row, post in zip(strong, pocket.posts, strict=True):
        to_walls_mm = spans_mm(pocket.rectangles_mm[post.rectangle]) / 2 - np.abs(post.offset_mm)
        row[GRADIENTS] = to_walls_mm.min() < _NEAR_WALL_RADII * post.radius_mm
    return strong


def _orthonormalise(block: Array, earlier: Array) -> None:
    """Gram-Schmidt on the rows of `block`, in place. A second pass takes out what rounding left of the first."""
    for _ in range(2):
        block -= (block @ earlier.T) @ earlier
        for number, row in enumerate(block):
            for before in block[:number]:
                row -= (before @ row) * before
            row /= np.sqrt(row @ row)


def _krylov_basis(system: System, moments: int, loads: Array) -> Array:
    """Orthonormal rows that span the ports' response at the centre frequency, and its derivatives in k^2.

    They also span the response to each row of `loads`, so that a post there may have any strength.
    """
    factors = splu(system.condensed, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)  # nearly definite
    compliance = 1 / system.detuning[:, None]
    transposed_coupling = system.coupling.T

    def response_to(source_load: Array, mode_load: Array) -> Array:
        sources = factors.solve(source_load + transposed_coupling @ (compliance * mode_load))
        modes = compliance * (mode_load + system.coupling @ sources)
        return np.concatenate([sources, modes]).T.copy()

    port_count = len(system.terminals)
    size = moments * port_count
    basis = np.empty((size + len(loads), system.source_count + system.mode_count))
    source_load = np.zeros((system.source_count, port_count))
    source_load[system.terminals, np.arange(port_count)] = 1
    mode_load = np.zeros((system.mode_count, port_count))
    for done in range(0, size, port_count):
        block = response_to(source_load, mode_load)
        _orthonormalise(block, basis[:done])
        basis[done : done + port_count] = block
        source_load = system.mass @ block[:, : system.source_count].T
        mode_load = block[:, system.source_count :].T
    if len(loads):
        of_posts = response_to(loads.T[: system.source_count], loads.T[system.source_count :])
        for _ in range(2):
            of_posts = of_posts - (of_posts @ basis[:size].T) @ basis[:size]
            of_posts = np.linalg.qr(of_posts.T).Q.T
        basis[size:] = of_posts
    return basis


def solve(pocket: Pocket, centre_ghz: float, resolution: Resolution = STANDARD, top_ghz: float = 0.0) -> Solution:
    """Solve with perfect walls. The result is best at `centre_ghz` and holds across the guide's band.

    Every resonance up to `top_ghz` gets its place in the reduced model, however far off that is.
    """
    centre_k2 = float(wavenumber(centre_ghz, pocket.index)) ** 2 * (1 + 1.37e-4)  # round sizes then miss a resonance
    system = assemble(pocket, centre_k2, resolution)

    reach_k2 = max(_NEARBY_K2 * centre_k2, _BEYOND_TOP_K2 * float(wavenumber(top_ghz)) ** 2 - centre_k2)
    is_nearby = system.detuning < reach_k2
    moments = int(is_nearby.sum()) + resolution.aperture_functions
    if resolution.lean:
        resonating = sum(bool(is_nearby[placed.modes].any()) for placed in system.placements)
        moments = resonating + int(is_nearby.sum() - resonating) // _LATER_MODES_PER_MOMENT + _SPARE_LEAN_MOMENTS
    return reduced(pocket, system, centre_k2, moments)


def reduced(pocket: Pocket, system: System, centre_k2: float, moments: int) -> Solution:
    """The system in a space that matches so many derivatives in k^2 at each terminal, and in that space's modes."""
    probes = _probes(pocket, system)
    basis = _krylov_basis(system, moments, probes[_strong_probes(pocket)]).T
    sources, modes = np.split(basis, [system.source_count])

    scatterers = Scatterers(
        radii_mm=np.array([post.radius_mm for post in pocket.posts]),
        height_mm=pocket.depth_mm,
        centre_k2=centre_k2,
        probes=probes @ basis,
        echoes=np.array([system.placements[post.rectangle].blocks.echo for post in pocket.posts]),
    )
    depths_mm = np.array([post.depth_mm for post in pocket.posts])
    stiffness, post_mass = scatterers.matrices(scatterers.weights(depths_mm))
    cross = modes.T @ (system.coupling @ sources)
    stiffness += sources.T @ (system.stiffness @ sources) - cross - cross.T
    stiffness += modes.T @ (modes * system.detuning[:, None])
    mass = post_mass + sources.T @ (system.mass @ sources) + modes.T @ modes

    detuning, shapes = eigh(stiffness, mass)
    source_shapes = sources @ shapes
    at_ports = source_shapes[system.terminals].T
    m = 1 + np.arange(len(system.terminals) // len(pocket.ports))
    widths_mm = (pocket.port_widths_mm / m[:, None]).ravel()
    response = Response(detuning + centre_k2, at_ports, at_ports, centre_k2, widths_mm, pocket.index)
    modal_scatterers = replace(scatterers, probes=scatterers.probes @ shapes)
    return Solution(pocket, system, response, source_shapes, modes @ shapes, modal_scatterers)


def condensed(solution: Solution, f_ghz: Array) -> Solution:
    """The solution in the few modes that span its fields at these frequencies, and the fields of its posts.

    They are the leading singular vectors of those fields (proper orthogonal decomposition). The system is symmetric, so
    the error in S is of the order of the square of what is left out.
    """
    response = solution.response
    detuning = response.poles - wavenumber(f_ghz[:, None], response.index) ** 2
    is_resonant = np.abs(detuning).min(axis=0) < _RESONANT_K2 * response.centre_k2
    # Each resonant mode is kept whole, so the fields need only their share of the others.
    compliance = 1 / np.where(is_resonant, np.inf, detuning)
    of_ports = (compliance[:, None, :] * response.left.T).reshape(-1, len(response.poles))
    at_centre = 1 / np.where(is_resonant, np.inf, response.poles - response.centre_k2)
    of_posts = solution.scatterers.probes[_strong_probes(solution.pocket)] * at_centre
    fields = np.vstack([of_ports, of_posts, np.eye(len(is_resonant))[is_resonant]])
    fields /= np.maximum(np.linalg.norm(fields, axis=1, keepdims=True), 1e-300)
    _, singular_values, vectors = np.linalg.svd(fields, full_matrices=False)
    basis = vectors[singular_values > _LEAST_SINGULAR_VALUE].T
    poles, shapes = eigh(basis.T @ (basis * response.poles[:, None]))
    shapes = basis @ shapes
    at_ports = shapes.T @ response.left
    return replace(
        solution,
        response=replace(response, poles=poles, left=at_ports, right=at_ports),
        source_shapes=solution.source_shapes @ shapes,
        mode_shapes=solution.mode_shapes @ shapes,
        scatterers=replace(solution.scatterers, probes=solution.scatterers.probes @ shapes),
    )


class FieldPatch(NamedTuple):
    """Ez of every mode of the solution on a grid over one rectangle: `shapes[y, x, mode]`."""

    x_mm: Array
    y_mm: Array
    shapes: Array


def _local_shapes(solution: Solution, placed: Placement, points: list[Array]) -> Array:
    """The modes as (x, y, mode). The walls' series give the high ones, and the solved amplitudes the low ones."""
    rectangle = placed.rectangle
    sizes_mm = rectangle.sizes_mm
    sources = solution.sources_of(placed)
    shapes = np.zeros((len(points[X]), len(points[Y]), sources.shape[1]))
    for along in (X, Y):
        wall = Batch([rectangle], sizes_mm[None]).wall_series(along)
        p = wall.p[0]
        gamma = np.sqrt(p**2 - rectangle.shifted_k2)
        depth_mm = sizes_mm[1 - along]
        sines = np.sqrt(2 / sizes_mm[along]) * np.sin(points[along][:, None] * p)
        for number, functions in wall.functions.items():
            away_mm = np.abs(rectangle.form.openings[number].side * depth_mm - points[1 - along])[:, None]
            terms = sines[:, None, :] * wall_profile(gamma, away_mm, depth_mm)
            from_opening = (terms @ functions[0]) @ sources[rectangle.sources_in(number)]
            shapes += from_opening if along == X else from_opening.swapaxes(0, 1)
    apertures = rectangle.aperture_sources
    low_share = (1 / (placed.blocks.eigenvalues - rectangle.shifted_k2)).real[:, None]
    already_counted = low_share * (placed.blocks.coupling[:, apertures] @ sources[apertures])
    amplitudes = solution.mode_shapes[placed.modes] - already_counted
    along_x, along_y = (
        np.sqrt(2 / sizes_mm[axis])
        * np.sin(np.pi * points[axis][:, None] * (rectangle.modes[axis] + 1) / sizes_mm[axis])
        for axis in (X, Y)
    )
    return shapes + (along_x[:, None, :] * along_y) @ amplitudes


def field_patches(solution: Solution, step_mm: float) -> list[FieldPatch]:
    """Multiply `shapes` by `Response.amplitudes` for the field at a frequency. Samples are at cell centres."""
    patches = []
    for box, placed in zip(solution.pocket.rectangles_mm, solution.system.placements, strict=True):
        sizes_mm = spans_mm(box)
        counts = np.ceil(sizes_mm / step_mm).astype(int) | 1  # odd, so that one sample is at the centre
        points = [(np.arange(count) + 0.5) * size / count for count, size in zip(counts, sizes_mm, strict=True)]
        shapes = np.flip(_local_shapes(solution, placed, points), tuple(np.flatnonzero(placed.flips)))
        patches.append(FieldPatch(box[X, LOW] + points[X], box[Y, LOW] + points[Y], shapes.swapaxes(0, 1)))
    return patches


class Zone(NamedTuple):
    """A range above the single mode, in which `port_modes` TEm0 modes may travel."""

    low_ghz: float
    high_ghz: float
    port_modes: int

    @property
    def centre_ghz(self) -> float:
        """Midway in k^2."""
        return math.sqrt((self.low_ghz**2 + self.high_ghz**2) / 2)


def zones_of(a_mm: float) -> tuple[Zone, ...]:
    """The zones in rising order. The first starts a little below the cut-off of TE20."""
    seam_ghz, te30_ghz, top_ghz = (edge * cutoff_ghz(a_mm) for edge in ZONE_EDGES)
    return Zone(seam_ghz, te30_ghz, port_modes=3), Zone(te30_ghz, top_ghz, port_modes=4)


def solve_zone(pocket: Pocket, zone: Zone, resolution: Resolution) -> Solution:
    """A zone's solution with perfect walls. Its ports are every port's TE10, then every port's TE20, and so on."""
    resolution = replace(
        resolution,
        aperture_functions=max(resolution.aperture_functions, _FEWEST_APERTURE_FUNCTIONS),
        mode_ratio=_MODE_RATIO_SHARE * resolution.mode_ratio,
    )
    centre_k2, top_k2 = (wavenumber([zone.centre_ghz, zone.high_ghz], pocket.index) ** 2).tolist()
    system = assemble(pocket, centre_k2, resolution, zone.port_modes)
    modes_in_reach = int((np.abs(system.detuning) < _COUNTED_REACH * (top_k2 - centre_k2)).sum())
    moments = int(_VECTORS_PER_MODE * modes_in_reach / len(system.terminals)) + _SPARE_MOMENTS
    return reduced(pocket, system, centre_k2, moments)


def mode_cutoffs_ghz(pocket: Pocket, zone: Zone) -> Array:
    """m c / (2 a n) of each TEm0 that the zone has: (mode, port)."""
    te10_ghz = [cutoff_ghz(width_mm) / pocket.index for width_mm in pocket.port_widths_mm.tolist()]
    return np.outer(1 + np.arange(zone.port_modes), te10_ghz)


@dataclass(frozen=True, eq=False)
class EveryMode:
    """A zone's response to TE10, as the root of the power that leaves each port in all the modes that travel."""

    by_mode: Scattering
    cutoffs_ghz: Array  # (mode, port)

    @classmethod
    def of(cls, by_mode: Scattering, pocket: Pocket, zone: Zone) -> "EveryMode":
        return cls(by_mode, mode_cutoffs_ghz(pocket, zone))

    def travelling(self, f_ghz: Array, by_mode: Array) -> Array:
        """The travelling waves in S or its derivatives: (frequency, mode out, to port, from port, direction)."""
        mode_count, port_count = self.cutoffs_ghz.shape
        from_te10 = by_mode[:, :, :port_count].reshape(len(f_ghz), mode_count, port_count, port_count, -1)
        travels = f_ghz[:, None, None] > self.cutoffs_ghz
        return from_te10 * travels[..., None, None]

    def s(self, f_ghz: Array) -> Array:
        """sqrt(sum over m of |S from TE10 to TEm0|^2): (frequency, to port, from port)."""
        return np.linalg.norm(self.travelling(f_ghz, self.by_mode.s(f_ghz))[..., 0], axis=1)

    def natural_frequencies_ghz(self) -> Array:
        return self.by_mode.natural_frequencies_ghz()
