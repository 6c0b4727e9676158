"""One rectangle's share of the system: how its apertures, corner currents and low modes interact.

With sources s (aperture fields and corner currents) and amplitudes a of the closed rectangle's low
modes, the rectangle adds [[T(k^2), -C'], [-C, k_mn^2 - k^2]] to the system. T holds all higher modes
and is nearly linear in k^2, so one evaluation just off the real axis gives its value and its slope.
Every function takes a batch of sizes, so that derivatives cost one call.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._solver.apertures import aperture_basis, faded_tail
from wgdesign._solver.corners import corner_arc
from wgdesign._solver.pocket import Span

OFF_AXIS = 0.01  # imaginary part of k^2, relative: keeps every series clear of its poles
_STENCIL = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
RADIUS = 2  # where the radius sits in a size vector: [x size, y size, radius, offset, width, offset, width, ...]


@dataclass(frozen=True)
class Resolution:
    """Functions per aperture and per corner, least reach of the series, and modes kept (k_mn over k)."""

    aperture_functions: int = 8
    corner_functions: int = 4
    reach: int = 64
    mode_ratio: float = 10.0


class Form(NamedTuple):
    """What a rectangle has, apart from its sizes: (normal, side, span) per opening, and its rounded corners.

    `probes` holds the place of its post, if it has one, in mm from the centre.
    """

    openings: tuple[tuple[int, int, Span], ...]
    corners: tuple[tuple[int, int], ...]
    probes: tuple[tuple[float, float], ...] = ()


class Blocks(NamedTuple):
    """T at the centre frequency, minus its slope in k^2, C, and k_mn^2; each with the batch first.

    `probe` gives Ez and its two gradients at the post from the sources and then the modes, and `echo` is the field
    that the high modes send back to a unit source there. Both are empty without a post.
    """

    stiffness: Array
    mass: Array
    coupling: Array
    eigenvalues: Array
    probe: Array
    echo: Array


def wall_profile(gamma: Array, away_mm: Array, depth_mm: Array) -> Array:
    """sinh(gamma (D - d)) / sinh(gamma D): a sine of unit field on one wall, at a distance d from it."""
    profile = np.exp(-gamma * away_mm) - np.exp(-gamma * (2 * depth_mm - away_mm))
    return (profile / (1 - np.exp(-2 * gamma * depth_mm))).real


def _regular_green(sizes: Array, points: Array, k2: complex) -> Array:
    """The closed rectangle's Green's function at its own source, less -ln(rho / 1 mm) / 2 pi."""
    (x_size, y_size), (x, y) = sizes.T[..., None], points.T[..., None]
    p = np.arange(1, 121) * np.pi / x_size
    gamma = np.sqrt(p**2 - k2)
    line = np.expm1(-2 * gamma * y) * np.expm1(-2 * gamma * (y_size - y)) / (-2 * gamma * np.expm1(-2 * gamma * y_size))
    remainder = (2 / x_size * np.sin(p * x) ** 2 * (line.real - 1 / (2 * p))).sum(axis=1)
    return remainder + np.log(2 * x_size / np.pi * np.sin(np.pi * x / x_size))[:, 0] / (2 * np.pi)


def _mirror_signs(count: int) -> Array:
    """The sign that sin(m pi x / X) takes when x is measured from the far wall: [side, m - 1]."""
    return np.stack([np.ones(count), (-1.0) ** np.arange(count)])


@dataclass(frozen=True, eq=False)
class Rectangle:
    """A rectangle with its truncations fixed at `sizes_mm`, so that nearby sizes give smooth results."""

    form: Form
    sizes_mm: Array
    centre_k2: float
    resolution: Resolution

    @property
    def shifted_k2(self) -> complex:
        return self.centre_k2 * (1 + 1j * OFF_AXIS)

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """Zero-based (m, n) of the modes that are kept as unknowns."""
        limit = self.resolution.mode_ratio * np.sqrt(self.centre_k2)
        p, q = (np.arange(1, int(limit * size / np.pi) + 1) * np.pi / size for size in self.sizes_mm[:2])
        m, n = np.nonzero(p[:, None] ** 2 + q**2 < limit**2)
        return m, n

    @cached_property
    def _reaches(self) -> list[int]:
        """An opening close to a corner needs a longer series, to tell it from its mirror image."""
        reaches = []
        for number, (normal, _, span) in enumerate(self.form.openings):
            offset, width = self.sizes_mm[3 + 2 * number : 5 + 2 * number]
            if span < Span.WHOLE:
                beside = (self.sizes_mm[1 - normal] - width) / 2 + abs(offset) * (-1 if span == Span.PART else 1)
                needed = 4 * width / beside
            else:
                needed = 2 * self.sizes_mm[1 - normal] / self.sizes_mm[normal]
            doublings = np.clip(np.ceil(np.log2(needed / 64)), 0, 4)
            reaches.append(self.resolution.reach * 2 ** int(doublings))
        return reaches

    def _terms(self, along: int) -> int:
        """How many sines the walls that run along an axis need."""
        terms = max(self.resolution.aperture_functions, int(self.modes[along].max(initial=0)) + 1)
        for number, (normal, _, span) in enumerate(self.form.openings):
            if normal != along and span != Span.GUIDE:
                ratio = self.sizes_mm[along] / self.sizes_mm[4 + 2 * number] if span < Span.WHOLE else 1
                terms = max(terms, int(2 * self._reaches[number] * ratio / np.pi) + 1)
        return terms

    def wall_series(self, sizes_mm: Array, along: int) -> tuple[Array, dict[int, Array]]:
        """Wavenumbers p along an axis, and each opening's functions in the orthonormal sines of that axis."""
        length, count = sizes_mm[:, along], self.resolution.aperture_functions
        p = np.arange(1, self._terms(along) + 1) * np.pi / length[:, None]
        series = {}
        for number, (normal, _, span) in enumerate(self.form.openings):
            if normal == along:
                continue
            if span == Span.GUIDE:
                series[number] = np.broadcast_to(np.eye(p.shape[1], count), (*p.shape, count))
                continue
            width = sizes_mm[:, 4 + 2 * number] if span < Span.WHOLE else length
            basis = aperture_basis(count, self._reaches[number])
            projected = basis.project(p, length / 2 + sizes_mm[:, 3 + 2 * number], width / 2)
            series[number] = projected * np.sqrt(2 / length)[:, None, None]
        return p, series

    def _opening(self, number: int) -> slice:
        count = self.resolution.aperture_functions
        return slice(number * count, (number + 1) * count)

    def _corner(self, number: int) -> slice:
        start, count = len(self.form.openings) * self.resolution.aperture_functions, self.resolution.corner_functions
        return slice(start + number * count, start + (number + 1) * count)

    def blocks(self, sizes_mm: Array) -> Blocks:
        size = self._corner(len(self.form.corners)).start
        walls = [self.wall_series(sizes_mm, along) for along in (0, 1)]
        upper = np.zeros((len(sizes_mm), size, size), complex)
        for along, (p, series) in enumerate(walls):
            if series:
                self._add_parallel_walls(upper, sizes_mm, along, p, series)
        if walls[0][1] and walls[1][1]:
            self._add_adjacent_walls(upper, sizes_mm, walls)
        m, n = self.modes
        eigenvalues = walls[0][0][:, m] ** 2 + walls[1][0][:, n] ** 2
        coupling = self._mode_coupling(sizes_mm, walls, size)
        matrix = np.triu(upper) + np.triu(upper, 1).mT
        removed = 1 / (eigenvalues - self.shifted_k2)
        stiffness = matrix.real + coupling.mT @ (coupling * removed.real[..., None])
        mass = -(matrix.imag + coupling.mT @ (coupling * removed.imag[..., None])) / self.shifted_k2.imag
        if self.form.corners:
            # Between corner currents the high modes are static: the quarter plane's field less the low modes.
            arcs = slice(self._corner(0).start, size)
            low = coupling[:, :, arcs].mT @ (coupling[:, :, arcs] / eigenvalues[..., None])
            own = np.kron(np.eye(len(self.form.corners)), corner_arc(self.resolution.corner_functions).self_term)
            high_mass = (own - low) / (3 * self.resolution.mode_ratio**2 * self.centre_k2)
            stiffness[:, arcs, arcs], mass[:, arcs, arcs] = low - own - self.centre_k2 * high_mass, high_mass
        if not self.form.probes:
            return Blocks(stiffness, mass, coupling, eigenvalues, *[np.zeros((len(sizes_mm), 0))] * 2)
        return Blocks(stiffness, mass, coupling, eigenvalues, *self._at_post(sizes_mm, walls, coupling, removed.real))

    def _at_post(
        self, sizes: Array, walls: list[tuple[Array, dict[int, Array]]], coupling: Array, removed: Array
    ) -> tuple[Array, Array]:
        """The probe and the echo. Each wall's series gives the whole field, from which the low modes are taken."""
        step_mm = 1e-3 * self.sizes_mm[:2].min()
        points = sizes[:, None, :2] / 2 + np.array(self.form.probes[0]) + step_mm * _STENCIL
        from_sources = np.zeros((len(sizes), len(_STENCIL), coupling.shape[2]))
        modes = np.ones((len(sizes), len(_STENCIL), coupling.shape[1]))
        for along, (p, series) in enumerate(walls):
            sines = np.sqrt(2 / sizes[:, along, None, None]) * np.sin(points[..., along, None] * p[:, None])
            modes *= sines[..., self.modes[along]]
            gamma, depth = np.sqrt(p**2 - self.shifted_k2)[:, None], sizes[:, 1 - along, None, None]
            for number, functions in series.items():
                away = np.abs(self.form.openings[number][1] * depth - points[..., 1 - along, None])
                from_sources[..., self._opening(number)] = (sines * wall_profile(gamma, away, depth)) @ functions
        apertures = slice(self._corner(0).start)
        from_sources[..., apertures] -= (modes * removed[:, None]) @ coupling[..., apertures]
        field = np.concatenate([from_sources, modes], axis=2)
        gradients = (field[:, 1:3] - field[:, 3:]) / (2 * step_mm)
        echo = _regular_green(sizes[:, :2], points[:, 0], self.shifted_k2) - (modes[:, 0] ** 2 * removed).sum(axis=1)
        return np.concatenate([field[:, :1], gradients], axis=1), echo

    def _add_parallel_walls(self, upper: Array, sizes: Array, along: int, p: Array, series: dict[int, Array]) -> None:
        """Each sine is a line of length D: gamma coth(gamma D) at its own wall, -gamma csch(gamma D) at the far one."""
        gamma = np.sqrt(p**2 - self.shifted_k2)
        decay = np.exp(-gamma * sizes[:, 1 - along, None])
        echo = 1 / (1 - decay**2)
        admittances = (gamma * (1 + decay**2) * echo, -2 * gamma * decay * echo)
        for i, j in product(series, repeat=2):
            if i <= j:
                admittance = admittances[self.form.openings[i][1] != self.form.openings[j][1]]
                upper[:, self._opening(i), self._opening(j)] = _inner(series[i], admittance[..., None] * series[j])
        for i in series:
            span = self.form.openings[i][2]
            if span != Span.GUIDE:
                tail = faded_tail(self.resolution.aperture_functions, self._reaches[i], span)
                upper[:, self._opening(i), self._opening(i)] += tail
        if self.form.corners:
            self._add_corner_fields(upper, sizes, along, p, series, gamma, decay)

    def _add_corner_fields(
        self, upper: Array, sizes: Array, along: int, p: Array, series: dict[int, Array], gamma: Array, decay: Array
    ) -> None:
        """The field of each aperture function, tested on each arc."""
        arc = corner_arc(self.resolution.corner_functions)
        radius, depth = sizes[:, RADIUS, None, None], sizes[:, 1 - along, None, None]
        run, rise = (arc.x, arc.y) if along == 0 else (arc.y, arc.x)
        sines = np.sin(p[..., None] * radius * run) * np.sqrt(2 / sizes[:, along, None, None])
        near, far = np.exp(-gamma[..., None] * radius * rise), np.exp(-gamma[..., None] * (depth - radius * rise))
        decay = decay[..., None]
        # The series sums to zero on the metal wall, so any multiple of that sum may go; this one takes its ripple.
        ripple = np.exp(-0.5 * np.pi * p.shape[1] / self.sizes_mm[along] * self.sizes_mm[RADIUS] * rise)
        profiles = ((near - decay * far) / (1 - decay**2) - ripple, (far - decay * near) / (1 - decay**2))
        tested = [(sines * profile) @ arc.tests for profile in profiles]
        signs = _mirror_signs(p.shape[1])[..., None]
        for i, functions in series.items():
            side = self.form.openings[i][1]
            fields = [tested[corner[1 - along] != side] * signs[corner[along]] for corner in self.form.corners]
            upper[:, self._opening(i), self._corner(0).start :] = -_inner(functions, np.concatenate(fields, axis=2))

    def _add_adjacent_walls(self, upper: Array, sizes: Array, walls: list[tuple[Array, dict[int, Array]]]) -> None:
        """Walls at right angles couple through the double series of modes."""
        (p, along_x), (q, along_y) = walls
        weights = (p[:, :, None], q[:, :, None] * (2 / np.sqrt(sizes[:, 0] * sizes[:, 1]))[:, None, None])
        pairs = list(product(along_x, along_y))
        signs_x, signs_y = _mirror_signs(p.shape[1])[..., None], _mirror_signs(q.shape[1])[..., None]
        left = [along_x[i] * weights[0] * signs_x[self.form.openings[j][1]] for i, j in pairs]
        right = [along_y[j] * weights[1] * signs_y[self.form.openings[i][1]] for i, j in pairs]
        stacked = np.concatenate(right, axis=2)
        carried = np.empty((len(sizes), p.shape[1], stacked.shape[2]), complex)
        kernels: dict[tuple[float, float], tuple[Array, Array]] = {}
        for row, (x_mm, y_mm) in enumerate(sizes[:, :2].tolist()):
            if (x_mm, y_mm) not in kernels:
                detuning = p[row, :, None] ** 2 + (q[row] ** 2 - self.centre_k2)
                scale = 1 / (detuning**2 + self.shifted_k2.imag**2)
                kernels[x_mm, y_mm] = (detuning * scale, self.shifted_k2.imag * scale)
            real, imaginary = kernels[x_mm, y_mm]
            carried[row].real, carried[row].imag = real @ stacked[row], imaginary @ stacked[row]
        for number, (i, j) in enumerate(pairs):
            block = -_inner(left[number], carried[:, :, self._opening(number)])
            upper[:, self._opening(i), self._opening(j)], upper[:, self._opening(j), self._opening(i)] = block, block.mT

    def _mode_coupling(self, sizes: Array, walls: list[tuple[Array, dict[int, Array]]], size: int) -> Array:
        """C: the inward slope of each mode on the apertures, and its value on the arcs."""
        modes = self.modes
        signs = [np.stack([np.ones(len(index)), (-1.0) ** index]) for index in modes]
        coupling = np.zeros((len(sizes), len(modes[0]), size))
        for along, (_, series) in enumerate(walls):
            across = 1 - along
            slope = walls[across][0][:, modes[across]] * np.sqrt(2 / sizes[:, across, None])
            for i, functions in series.items():
                signed = slope * signs[across][self.form.openings[i][1]]
                coupling[:, :, self._opening(i)] = functions[:, modes[along]] * signed[..., None]
        if self.form.corners and len(modes[0]):
            arc = corner_arc(self.resolution.corner_functions)
            x, y = (
                np.sin((wall[0][:, : index.max() + 1] * sizes[:, RADIUS, None])[..., None] * points)[:, index]
                for wall, index, points in zip(walls, modes, (arc.x, arc.y), strict=True)
            )
            tested = (x * y) @ arc.tests * (2 / np.sqrt(sizes[:, 0] * sizes[:, 1]))[:, None, None]
            for number, (side_x, side_y) in enumerate(self.form.corners):
                coupling[:, :, self._corner(number)] = tested * (signs[0][side_x] * signs[1][side_y])[:, None]
        return coupling


def _inner(real: Array, other: Array) -> Array:
    """real' @ other for a complex `other`, without making `real` complex."""
    return (real.mT @ np.ascontiguousarray(other).view(float)).view(complex)
