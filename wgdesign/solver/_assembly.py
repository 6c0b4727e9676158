"""Joins the rectangles of a pocket into one system. Mirror twins are computed once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wgdesign._common.units import Array, X, Y, rounded
from wgdesign.solver._blocks import Blocks, blocks_of
from wgdesign.solver._pocket import Opening, Pocket, centres_mm
from wgdesign.solver._rectangle import (
    RADIUS,
    Form,
    OpeningPlace,
    Rectangle,
    Resolution,
    offset_index,
    size_count,
    width_index,
)

_SAME_PLACE_DECIMALS = 8  # of a mm: openings and sizes that agree this far are those of mirror twins


@dataclass(frozen=True, eq=False)
class Placement:
    """A rectangle in its pocket: its flips, where its unknowns sit, and how its sizes follow the coordinates."""

    rectangle: Rectangle
    blocks: Blocks
    flips: tuple[int, ...]
    sources: Array
    signs: Array
    modes: slice
    sizes_from_coordinates: Array


@dataclass(frozen=True, eq=False)
class System:
    """The matrix [[stiffness - d mass, -coupling'], [-coupling, detuning - d]], with d = k^2 - centre_k2."""

    placements: tuple[Placement, ...]
    stiffness: sparse.csr_array
    mass: sparse.csr_array
    coupling: sparse.csr_array
    detuning: Array
    condensed: sparse.csc_array  # the system at d = 0, with the modes eliminated
    terminals: Array  # the sources that waves leave by: every port's TE10, then every port's TE20, and so on

    @property
    def source_count(self) -> int:
        return int(self.stiffness.shape[0])

    @property
    def mode_count(self) -> int:
        return len(self.detuning)


class _SeenOpening(NamedTuple):
    """An opening as its rectangle shows it once flipped."""

    place: OpeningPlace
    width_mm: float
    offset_mm: float


class _View(NamedTuple):
    """A rectangle flipped along some axes, with its openings in order. Views sort by what they show."""

    seen: list[_SeenOpening]
    flips: tuple[int, ...]
    openings: list[Opening]


def _plain_view(pocket: Pocket, index: int, centres: list[list[float]]) -> list[_SeenOpening]:
    seen = []
    for opening in pocket.openings[index]:
        offset_mm = centres[opening.owner][opening.along] - centres[index][opening.along]
        low, high = pocket.rectangles_mm[opening.owner, opening.along].tolist()
        place = OpeningPlace(opening.normal, opening.side, opening.span)
        seen.append(
            _SeenOpening(place, round(high - low, _SAME_PLACE_DECIMALS), round(offset_mm, _SAME_PLACE_DECIMALS))
        )
    return seen


@cache
def _flipped_place(place: OpeningPlace, flips: tuple[int, ...]) -> OpeningPlace:
    span = place.span.mirrored() if flips[1 - place.normal] else place.span
    return OpeningPlace(place.normal, place.side ^ flips[place.normal], span)


def _view(plain: list[_SeenOpening], openings: Sequence[Opening], flips: tuple[int, ...]) -> _View:
    pairs = []
    for (place, width_mm, offset_mm), opening in zip(plain, openings, strict=True):
        flipped_mm = -offset_mm if flips[1 - place.normal] else offset_mm
        pairs.append((_SeenOpening(_flipped_place(place, flips), width_mm, flipped_mm), opening))
    pairs.sort()
    return _View([seen for seen, _ in pairs], flips, [opening for _, opening in pairs])


def _form(pocket: Pocket, index: int, view: _View) -> Form:
    flip_x, flip_y = view.flips
    corners = sorted((x ^ flip_x, y ^ flip_y) for x, y in pocket.inside_corners(index))
    offsets_mm = [post.offset_mm for post in pocket.posts if post.rectangle == index]
    probes = tuple((x * (-1) ** flip_x, y * (-1) ** flip_y) for x, y in offsets_mm)
    return Form(tuple(seen.place for seen in view.seen), tuple(corners), probes)


def _walls_of(rectangle: int, axis: int) -> slice:
    """Where a rectangle's low and high walls along an axis stand in the pocket's coordinates."""
    start = 4 * rectangle + 2 * axis
    return slice(start, start + 2)


def _size_map(pocket: Pocket, index: int, view: _View, is_rounded: bool) -> Array:
    """The matrix from the pocket's coordinates to one rectangle's vector of sizes."""
    radius_column = pocket.rectangles_mm.size
    matrix = np.zeros((size_count(len(view.openings)), radius_column + 1 + len(pocket.posts)))
    for axis in (X, Y):
        matrix[axis, _walls_of(index, axis)] = (-1, 1)
    matrix[RADIUS, radius_column] = is_rounded
    for number, opening in enumerate(view.openings):
        if opening.span.leaves_wall:
            half = (-1) ** view.flips[opening.along] / 2
            matrix[offset_index(number), _walls_of(opening.owner, opening.along)] = half
            matrix[offset_index(number), _walls_of(index, opening.along)] = -half
            matrix[width_index(number), _walls_of(opening.owner, opening.along)] = (-1, 1)
    return matrix


class _Seen(NamedTuple):
    """One of the pocket's rectangles. Mirror twins have the very same `rectangle`."""

    rectangle: Rectangle
    view: _View
    size_map: Array


def _seen(pocket: Pocket, centre_k2: float, resolution: Resolution) -> Iterator[_Seen]:
    coordinates = pocket.coordinates
    centres = centres_mm(pocket.rectangles_mm).tolist()
    distinct: dict[tuple[Form, bytes], Rectangle] = {}
    for index in range(len(pocket.rectangles_mm)):
        # The least of the four views is the same for a rectangle and all its mirror images.
        plain = _plain_view(pocket, index, centres)
        view = min(_view(plain, pocket.openings[index], flips) for flips in product((0, 1), repeat=2))
        form = _form(pocket, index, view)
        size_map = _size_map(pocket, index, view, is_rounded=bool(form.corners))
        sizes_mm = size_map @ coordinates
        shape = (form, rounded(sizes_mm, 9).tobytes())
        yield _Seen(distinct.setdefault(shape, Rectangle(form, sizes_mm, centre_k2, resolution)), view, size_map)


def _place(pocket: Pocket, centre_k2: float, resolution: Resolution) -> list[Placement]:
    seen = list(_seen(pocket, centre_k2, resolution))
    distinct = list(dict.fromkeys(one.rectangle for one in seen))
    computed = dict(zip(distinct, blocks_of(distinct, [rectangle.sizes_mm for rectangle in distinct]), strict=True))
    functions = resolution.aperture_functions
    next_source = pocket.aperture_count * functions  # the corners' currents follow all the apertures' fields
    next_mode = 0
    placements = []
    for rectangle, view, size_map in seen:
        blocks = computed[rectangle]
        sources = [opening.aperture * functions + j for opening in view.openings for j in range(functions)]
        # Flipping a wall changes the sign of its odd functions.
        signs = [(-1.0) ** (j * view.flips[opening.along]) for opening in view.openings for j in range(functions)]
        currents = len(rectangle.form.corners) * resolution.corner_functions
        sources += range(next_source, next_source + currents)
        signs += [1.0] * currents
        modes = slice(next_mode, next_mode + len(blocks.eigenvalues))
        placements.append(Placement(rectangle, blocks, view.flips, np.array(sources), np.array(signs), modes, size_map))
        next_source += currents
        next_mode = modes.stop
    return placements


def _coupling_matrix(placements: list[Placement], source_count: int) -> sparse.csr_array:
    """The coupling matrix as (mode, source). Each mode couples to the sources of its own rectangle alone."""
    values = []
    columns = []
    row_lengths = []
    for placed in placements:
        mode_count = len(placed.blocks.coupling)
        values.append((placed.blocks.coupling * placed.signs).ravel())
        columns.append(np.tile(placed.sources, mode_count))
        row_lengths += [len(placed.sources)] * mode_count
    row_starts = np.cumsum([0, *row_lengths])
    entries = (np.concatenate(values), np.concatenate(columns), row_starts)
    return sparse.csr_array(entries, shape=(len(row_lengths), source_count))


def _port_sources(pocket: Pocket, resolution: Resolution) -> Array:
    """The source that is TEm0 at each port: [m - 1, port]."""
    functions = resolution.aperture_functions
    return np.arange(functions)[:, None] + functions * np.arange(len(pocket.ports))


def _decay_rates(pocket: Pocket, centre_k2: float, resolution: Resolution, port_modes: int) -> Array:
    """kappa = sqrt((m pi / a)^2 - k^2) of the modes above `port_modes`, in 1/mm: (mode, port)."""
    m = np.arange(port_modes, resolution.aperture_functions)[:, None] + 1
    kappa2 = (m * np.pi / pocket.port_widths_mm) ** 2 - centre_k2
    return np.sqrt(np.maximum(kappa2, 0.01 * centre_k2))  # at cut-off, the rate has an infinite slope


def assemble(pocket: Pocket, centre_k2: float, resolution: Resolution, port_modes: int = 1) -> System:
    """The first `port_modes` modes of each port are terminals. The others die away in the guide beyond it.

    That guide adds kappa to the stiffness of each, and minus its slope in k^2, 1 / (2 kappa), to the mass.
    """
    placements = _place(pocket, centre_k2, resolution)
    source_count = 1 + max(int(placed.sources.max()) for placed in placements)
    terminals, dying = (part.ravel() for part in np.split(_port_sources(pocket, resolution), [port_modes]))
    decay_rates = _decay_rates(pocket, centre_k2, resolution, port_modes).ravel()
    detuning = np.concatenate([placed.blocks.eigenvalues for placed in placements]) - centre_k2
    rows = np.concatenate([placed.sources.repeat(len(placed.sources)) for placed in placements])
    columns = np.concatenate([np.tile(placed.sources, len(placed.sources)) for placed in placements])
    signs = np.concatenate([np.outer(placed.signs, placed.signs).ravel() for placed in placements])

    places = (np.append(rows, dying), np.append(columns, dying))

    def summed(blocks: list[Array], beyond_the_ports: Array) -> sparse.coo_array:
        values = np.concatenate([block.ravel() for block in blocks]) * signs
        return sparse.coo_array((np.append(values, beyond_the_ports), places), shape=(source_count, source_count))

    def without_modes(placed: Placement) -> Array:
        coupling = placed.blocks.coupling
        return placed.blocks.stiffness - coupling.T @ (coupling / detuning[placed.modes, None])

    return System(
        placements=tuple(placements),
        stiffness=summed([placed.blocks.stiffness for placed in placements], decay_rates).tocsr(),
        mass=summed([placed.blocks.mass for placed in placements], 1 / (2 * decay_rates)).tocsr(),
        coupling=_coupling_matrix(placements, source_count),
        detuning=detuning,
        condensed=summed([without_modes(placed) for placed in placements], decay_rates).tocsc(),
        terminals=terminals,
    )
