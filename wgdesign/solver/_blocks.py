"""One rectangle's share of the system: how its apertures, corner currents and low modes interact.

With sources s (aperture fields and corner currents) and amplitudes a of the closed rectangle's low
modes, the rectangle adds [[T(k^2), -C'], [-C, k_mn^2 - k^2]] to the system. T holds all higher modes
and is nearly linear in k^2, so one evaluation just off the real axis gives its value and its slope.

The arrays of one rectangle are so small that calling numpy costs more than its arithmetic. So every function takes a
batch: all the rectangles that are alike, and each step of their derivatives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, X, Y
from wgdesign.solver._basis import aperture_basis, corner_arc, faded_tail
from wgdesign.solver._pocket import Span
from wgdesign.solver._rectangle import RADIUS, Form, Rectangle, offset_index, width_index

_STENCIL = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])  # a point, and its neighbours for central differences
_SIGNS_BY_PARITY = np.array([[1.0, 1.0], [1.0, -1.0]])
_LARGEST_BATCH = 24  # beyond this its arrays outgrow the processor's cache


class Blocks(NamedTuple):
    """T at the centre frequency, minus its slope in k^2, C, and k_mn^2; of one rectangle, or with the batch first.

    `probe` gives Ez and its two gradients at the post from the sources and then the modes, and `echo` is the field
    that the high modes send back to a unit source there. Both are empty without a post.
    """

    stiffness: Array
    mass: Array
    coupling: Array
    eigenvalues: Array
    probe: Array
    echo: Array

    @classmethod
    def stacked(cls, rows: Sequence["Blocks"]) -> "Blocks":
        return cls(*map(np.array, zip(*rows, strict=True)))


class WallSeries(NamedTuple):
    """The sines of the two walls that run along one axis."""

    p: Array  # their wavenumbers: (batch, term)
    functions: dict[int, Array]  # by opening, its functions in those sines: (batch, term, function)


def wall_profile(gamma: Array, away_mm: Array, depth_mm: Array) -> Array:
    """sinh(gamma (D - d)) / sinh(gamma D): a sine of unit field on one wall, at a distance d from it."""
    profile = np.exp(-gamma * away_mm) - np.exp(-gamma * (2 * depth_mm - away_mm))
    return (profile / (1 - np.exp(-2 * gamma * depth_mm))).real


def _regular_green(sizes: Array, points: Array, k2: complex) -> Array:
    """The closed rectangle's Green's function at its own source, less -ln(rho / 1 mm) / 2 pi.

    Each sine along x sees a shorted line along y. The slow part of that series, 1 / 2p, is summed in closed form.
    """
    x_size, y_size = sizes.T[..., None]
    x, y = points.T[..., None]
    p = np.arange(1, 120 + 1) * np.pi / x_size  # the terms fall as the cube of their number
    gamma = np.sqrt(p**2 - k2)
    to_both_walls = np.expm1(-2 * gamma * y) * np.expm1(-2 * gamma * (y_size - y))
    line = to_both_walls / (-2 * gamma * np.expm1(-2 * gamma * y_size))
    quick_part = (2 / x_size * np.sin(p * x) ** 2 * (line.real - 1 / (2 * p))).sum(axis=1)
    slow_part = np.log(2 * x_size / np.pi * np.sin(np.pi * x / x_size))[:, 0] / (2 * np.pi)
    return quick_part + slow_part


def _mirror_signs(terms: Array) -> Array:
    """The sign that sin(m pi x / X) takes when x is measured from either wall: [side, term], where m = term + 1."""
    return _SIGNS_BY_PARITY[:, terms % 2]


def _mode_norm(sizes: Array) -> Array:
    """2 / sqrt(XY), which gives the rectangle's modes unit norm: (batch, 1, 1)."""
    return (2 / np.sqrt(sizes[:, X] * sizes[:, Y]))[:, None, None]


@cache
def _self_terms(corners: int, functions: int) -> Array:
    """Each arc's interaction with itself, as one block diagonal matrix."""
    return np.kron(np.eye(corners), corner_arc(functions).self_term)


def _inner(real: Array, other: Array) -> Array:
    """real' @ other for a complex `other`, without making `real` complex."""
    return (real.mT @ np.ascontiguousarray(other).view(float)).view(complex)


@dataclass(frozen=True, eq=False)
class Batch:
    """Rectangles with one form and the same reaches, each at a row of `sizes_mm` that is at or near its own.

    The series are as long as any of them needs, and hold only zeros beyond each one's own end.
    """

    rectangles: Sequence[Rectangle]
    sizes_mm: Array

    @property
    def _any(self) -> Rectangle:
        """Any rectangle of the batch, for what they all share."""
        return self.rectangles[0]

    @property
    def _form(self) -> Form:
        return self._any.form

    @cached_property
    def _own_sizes_mm(self) -> Array:
        return np.array([rectangle.sizes_mm for rectangle in self.rectangles])

    @cached_property
    def _term_counts(self) -> Array:
        """The series' lengths: (batch, axis)."""
        return np.array([rectangle.term_counts for rectangle in self.rectangles])

    @cached_property
    def _keeps(self) -> Array:
        """Whether a rectangle keeps a mode as an unknown: (batch, m, n)."""
        modes = [rectangle.modes for rectangle in self.rectangles]
        highest_m, highest_n = np.concatenate(modes, axis=1).max(axis=1, initial=-1)
        keeps = np.zeros((len(modes), highest_m + 1, highest_n + 1), bool)
        for row, (m, n) in enumerate(modes):
            keeps[row, m, n] = True
        return keeps

    @cached_property
    def _modes(self) -> tuple[Array, ...]:
        """The (m, n) of every mode that any of them keeps."""
        return np.nonzero(self._keeps.any(axis=0))

    @cached_property
    def _is_own_mode(self) -> Array:
        """Which modes are each rectangle's own: (batch, mode)."""
        m, n = self._modes
        return self._keeps[:, m, n]

    def wall_series(self, along: int) -> WallSeries:
        """Each opening's functions in the orthonormal sines of an axis. A guide's own functions are those sines."""
        sizes_mm = self.sizes_mm
        wall_mm = sizes_mm[:, along]
        count = self._any.resolution.aperture_functions
        p = np.arange(1, self._term_counts[:, along].max() + 1) * np.pi / wall_mm[:, None]
        functions = {}
        for number, opening in enumerate(self._form.openings):
            if opening.normal == along:
                continue
            if opening.span == Span.GUIDE:
                functions[number] = np.broadcast_to(np.eye(p.shape[1], count), (*p.shape, count))
                continue
            width_mm = sizes_mm[:, width_index(number)] if opening.span.leaves_wall else wall_mm
            centre_mm = wall_mm / 2 + sizes_mm[:, offset_index(number)]
            projected = aperture_basis(count, self._any.reaches[number]).project(p, centre_mm, width_mm / 2)
            functions[number] = projected * np.sqrt(2 / wall_mm)[:, None, None]
        return WallSeries(p, functions)

    def blocks(self) -> list[Blocks]:
        """The blocks of each rectangle, with only its own modes."""
        every = self._with_every_mode()
        own_blocks = []
        for row, is_own in enumerate(self._is_own_mode):
            stiffness, mass, coupling, eigenvalues, probe, echo = (block[row] for block in every)
            if self._form.probes:
                probe = probe[:, np.append(np.ones(len(stiffness), bool), is_own)]
            own_blocks.append(Blocks(stiffness, mass, coupling[is_own], eigenvalues[is_own], probe, echo))
        return own_blocks

    def _with_every_mode(self) -> Blocks:
        """A mode that a rectangle does not keep is left uncoupled in it."""
        walls = [self.wall_series(along) for along in (X, Y)]
        all_modes = self._all_modes(walls)
        m, n = self._modes
        eigenvalues = walls[X].p[:, m] ** 2 + walls[Y].p[:, n] ** 2
        coupling = self._mode_coupling(walls) * self._is_own_mode[..., None]
        # The low modes stay as unknowns, so their share is taken out of the series.
        low_share = 1 / (eigenvalues - self._any.shifted_k2)
        stiffness = all_modes.real + coupling.mT @ (coupling * low_share.real[..., None])
        mass = -(all_modes.imag + coupling.mT @ (coupling * low_share.imag[..., None])) / self._any.shifted_k2.imag
        if self._form.corners:
            self._set_corner_blocks(stiffness, mass, coupling, eigenvalues)
        probe = echo = np.zeros((len(self.sizes_mm), 0))
        if self._form.probes:
            probe, echo = self._at_post(walls, coupling, low_share.real)
        return Blocks(stiffness, mass, coupling, eigenvalues, probe, echo)

    def _all_modes(self, walls: list[WallSeries]) -> Array:
        """How the sources interact through every mode of the rectangle, at the shifted k^2."""
        count = self._any.corner_sources.stop
        upper = np.zeros((len(self.sizes_mm), count, count), complex)
        for along, wall in enumerate(walls):
            if wall.functions:
                self._add_parallel_walls(upper, along, wall)
        if walls[X].functions and walls[Y].functions:
            self._add_adjacent_walls(upper, walls)
        return np.where(np.tri(count, k=-1, dtype=bool), upper.mT, upper)

    def _set_corner_blocks(self, stiffness: Array, mass: Array, coupling: Array, eigenvalues: Array) -> None:
        """Sets the corners' blocks, where the high modes are static: the quarter plane's field less the low modes."""
        arcs = self._any.corner_sources
        low_modes = coupling[:, :, arcs].mT @ (coupling[:, :, arcs] / eigenvalues[..., None])
        quarter_plane = _self_terms(len(self._form.corners), self._any.resolution.corner_functions)
        # The high modes' slope in k^2 is that of one mode at three times the k^2 where they start.
        high_mass = (quarter_plane - low_modes) / (3 * self._any.resolution.mode_ratio**2 * self._any.centre_k2)
        stiffness[:, arcs, arcs] = low_modes - quarter_plane - self._any.centre_k2 * high_mass
        mass[:, arcs, arcs] = high_mass

    def _at_post(self, walls: list[WallSeries], coupling: Array, low_share: Array) -> tuple[Array, Array]:
        """The probe and the echo. Each wall's series gives the whole field, from which the low modes are taken."""
        step_mm = 1e-3 * self._own_sizes_mm[:, :2].min(axis=1)[:, None, None]
        points = self.sizes_mm[:, None, :2] / 2 + np.array(self._form.probes[0]) + step_mm * _STENCIL
        from_sources = np.zeros((len(self.sizes_mm), len(_STENCIL), coupling.shape[2]))
        from_modes = np.ones((len(_STENCIL), 1)) * self._is_own_mode[:, None]
        for along, wall in enumerate(walls):
            sines = np.sqrt(2 / self.sizes_mm[:, along, None, None]) * np.sin(
                points[..., along, None] * wall.p[:, None]
            )
            from_modes *= sines[..., self._modes[along]]
            gamma = np.sqrt(wall.p**2 - self._any.shifted_k2)[:, None]
            depth_mm = self.sizes_mm[:, 1 - along, None, None]
            for number, functions in wall.functions.items():
                away_mm = np.abs(self._form.openings[number].side * depth_mm - points[..., 1 - along, None])
                profile = wall_profile(gamma, away_mm, depth_mm)
                from_sources[..., self._any.sources_in(number)] = (sines * profile) @ functions
        apertures = self._any.aperture_sources
        from_sources[..., apertures] -= (from_modes * low_share[:, None]) @ coupling[..., apertures]
        at_points = np.concatenate([from_sources, from_modes], axis=2)
        gradients = (at_points[:, 1:3] - at_points[:, 3:]) / (2 * step_mm)
        probe = np.concatenate([at_points[:, :1], gradients], axis=1)
        low_echo = (from_modes[:, 0] ** 2 * low_share).sum(axis=1)
        return probe, _regular_green(self.sizes_mm[:, :2], points[:, 0], self._any.shifted_k2) - low_echo

    def _add_parallel_walls(self, upper: Array, along: int, wall: WallSeries) -> None:
        """Each sine is a line of length D: gamma coth(gamma D) at its own wall, -gamma csch(gamma D) at the far one."""
        gamma = np.sqrt(wall.p**2 - self._any.shifted_k2)
        decay = np.exp(-gamma * self.sizes_mm[:, 1 - along, None])
        round_trips = 1 / (1 - decay**2)
        at_own_wall = gamma * (1 + decay**2) * round_trips
        at_far_wall = -2 * gamma * decay * round_trips
        for i, j in product(wall.functions, repeat=2):
            if i <= j:
                same_wall = self._form.openings[i].side == self._form.openings[j].side
                admittance = at_own_wall if same_wall else at_far_wall
                block = _inner(wall.functions[i], admittance[..., None] * wall.functions[j])
                upper[:, self._any.sources_in(i), self._any.sources_in(j)] = block
        for i in wall.functions:
            span = self._form.openings[i].span
            if span != Span.GUIDE:
                tail = faded_tail(self._any.resolution.aperture_functions, self._any.reaches[i], span)
                upper[:, self._any.sources_in(i), self._any.sources_in(i)] += tail
        if self._form.corners:
            self._add_corner_fields(upper, along, wall, gamma, decay[..., None])

    def _add_corner_fields(self, upper: Array, along: int, wall: WallSeries, gamma: Array, decay: Array) -> None:
        """The field of each aperture function, tested on each arc."""
        arc = corner_arc(self._any.resolution.corner_functions)
        radius_mm = self.sizes_mm[:, RADIUS, None, None]
        depth_mm = self.sizes_mm[:, 1 - along, None, None]
        run = arc.points[along]
        rise = arc.points[1 - along]
        term_count = wall.p.shape[1]
        sines = np.sin(wall.p[..., None] * radius_mm * run) * np.sqrt(2 / self.sizes_mm[:, along, None, None])
        near = np.exp(-gamma[..., None] * radius_mm * rise)
        # Only the first few terms reach the far wall.
        own_mm = self._own_sizes_mm
        across_mm = own_mm[:, 1 - along] - own_mm[:, RADIUS]
        fastest_p = 30 / across_mm + np.sqrt(self._any.centre_k2)  # 30 Np leaves only rounding
        reaching = slice(0, int((fastest_p * own_mm[:, along]).max() / np.pi) + 1)
        decay = decay[:, reaching]
        far = np.exp(-gamma[:, reaching, None] * (depth_mm - radius_mm * rise))
        from_far_wall = (far - decay * near[:, reaching]) / (1 - decay**2)
        near[:, reaching] -= decay * from_far_wall
        # The series sums to zero on the metal wall, so any multiple of that sum may go; this one takes its ripple.
        last_p = np.pi * self._term_counts[:, along] / own_mm[:, along]
        ripple = np.exp(-0.5 * (last_p * own_mm[:, RADIUS])[:, None, None] * rise)
        at_own_wall = (sines * (near - ripple)) @ arc.tests
        at_far_wall = np.zeros_like(at_own_wall)
        at_far_wall[:, reaching] = (sines[:, reaching] * from_far_wall) @ arc.tests
        signs = _mirror_signs(np.arange(term_count))[..., None]
        for number, functions in wall.functions.items():
            fields = []
            for corner in self._form.corners:
                same_wall = corner[1 - along] == self._form.openings[number].side
                fields.append((at_own_wall if same_wall else at_far_wall) * signs[corner[along]])
            upper[:, self._any.sources_in(number), self._any.corner_sources] = -_inner(
                functions, np.concatenate(fields, axis=2)
            )

    def _add_adjacent_walls(self, upper: Array, walls: list[WallSeries]) -> None:
        """Walls at right angles couple through the double series of modes, each as 1 / (p^2 + q^2 - k^2)."""
        p, along_x = walls[X]
        q, along_y = walls[Y]
        signs_x = _mirror_signs(np.arange(p.shape[1]))[..., None]
        signs_y = _mirror_signs(np.arange(q.shape[1]))[..., None]
        slopes_x = p[:, :, None]
        slopes_y = q[:, :, None] * _mode_norm(self.sizes_mm)
        pairs = list(product(along_x, along_y))
        left = [along_x[i] * slopes_x * signs_x[self._form.openings[j].side] for i, j in pairs]
        right = [along_y[j] * slopes_y * signs_y[self._form.openings[i].side] for i, j in pairs]
        carried = self._through_modes(p, q, np.concatenate(right, axis=2))
        for number, (i, j) in enumerate(pairs):
            block = -_inner(left[number], carried[:, :, self._any.sources_in(number)])
            upper[:, self._any.sources_in(i), self._any.sources_in(j)] = block
            upper[:, self._any.sources_in(j), self._any.sources_in(i)] = block.mT

    def _through_modes(self, p: Array, q: Array, columns: Array) -> Array:
        """The sum over q of columns / (p^2 + q^2 - k^2). Members of the batch with one outline share the kernel."""
        carried = np.empty((len(self.sizes_mm), p.shape[1], columns.shape[2]), complex)
        kernels: dict[tuple[float, float], tuple[Array, Array]] = {}
        for row, (x_mm, y_mm) in enumerate(self.sizes_mm[:, :2].tolist()):
            if (x_mm, y_mm) not in kernels:
                detuning = p[row, :, None] ** 2 + (q[row] ** 2 - self._any.centre_k2)
                scale = 1 / (detuning**2 + self._any.shifted_k2.imag**2)
                kernels[x_mm, y_mm] = (detuning * scale, self._any.shifted_k2.imag * scale)
            real, imaginary = kernels[x_mm, y_mm]
            carried[row].real = real @ columns[row]
            carried[row].imag = imaginary @ columns[row]
        return carried

    def _mode_coupling(self, walls: list[WallSeries]) -> Array:
        """C: the inward slope of each mode on the apertures, and its value on the arcs."""
        mode_count = len(self._modes[X])
        signs = [_mirror_signs(terms) for terms in self._modes]
        coupling = np.zeros((len(self.sizes_mm), mode_count, self._any.corner_sources.stop))
        for along, wall in enumerate(walls):
            across = 1 - along
            slope = walls[across].p[:, self._modes[across]] * np.sqrt(2 / self.sizes_mm[:, across, None])
            for number, functions in wall.functions.items():
                inward_slope = slope * signs[across][self._form.openings[number].side]
                coupling[:, :, self._any.sources_in(number)] = (
                    functions[:, self._modes[along]] * inward_slope[..., None]
                )
        if self._form.corners and mode_count:
            arc = corner_arc(self._any.resolution.corner_functions)
            sines = []
            for wall, terms, points in zip(walls, self._modes, arc.points, strict=True):
                angles = (wall.p[:, : terms.max() + 1] * self.sizes_mm[:, RADIUS, None])[..., None] * points
                sines.append(np.sin(angles)[:, terms])
            tested = (sines[X] * sines[Y]) @ arc.tests * _mode_norm(self.sizes_mm)
            for number, (side_x, side_y) in enumerate(self._form.corners):
                coupling[:, :, self._any.sources_on(number)] = tested * (signs[X][side_x] * signs[Y][side_y])[:, None]
        return coupling


def blocks_of(rectangles: Sequence[Rectangle], sizes_mm: Sequence[Array]) -> list[Blocks]:
    """Each rectangle's blocks at the sizes beside it. All must have one centre frequency and one resolution."""
    alike: dict[tuple[Form, tuple[int, ...]], list[int]] = {}
    for number, rectangle in enumerate(rectangles):
        alike.setdefault((rectangle.form, rectangle.reaches), []).append(number)
    blocks: dict[int, Blocks] = {}
    for numbers in alike.values():
        for start in range(0, len(numbers), _LARGEST_BATCH):
            chosen = numbers[start : start + _LARGEST_BATCH]
            batch = Batch([rectangles[number] for number in chosen], np.array([sizes_mm[number] for number in chosen]))
            blocks.update(zip(chosen, batch.blocks(), strict=True))
    return [blocks[number] for number in range(len(rectangles))]
