"""Joins the rectangles of a pocket into one system. Mirror twins are computed once."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from wgdesign._common.units import Array
from wgdesign._solver.pocket import Opening, Pocket, Span
from wgdesign._solver.rectangle import RADIUS, Blocks, Form, Rectangle, Resolution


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
    """[[stiffness - d mass, -coupling'], [-coupling, detuning - d]], with d = k^2 - centre_k2 in 1/mm^2."""

    placements: tuple[Placement, ...]
    stiffness: sparse.csr_array
    mass: sparse.csr_array
    coupling: sparse.csr_array
    detuning: Array
    condensed: sparse.csc_array  # the system at d = 0, with the modes eliminated
    ports: Array


def _canonical(pocket: Pocket, index: int) -> tuple[Form, tuple[int, ...], list[Opening]]:
    """The flip that puts a rectangle's openings in a standard order, which its mirror images share."""
    centres = (pocket.rectangles_mm.sum(axis=2) / 2).tolist()
    choices = []
    for flips in product((0, 1), repeat=2):
        keyed = []
        for opening in pocket.openings[index]:
            along = 1 - opening.normal
            offset = (centres[opening.owner][along] - centres[index][along]) * (-1) ** flips[along]
            low, high = pocket.rectangles_mm[opening.owner, along].tolist()
            span = opening.span.mirrored() if flips[along] else opening.span
            place = (opening.normal, opening.side ^ flips[opening.normal], span)
            keyed.append(((place, round(high - low, 8), round(offset, 8)), opening))
        keyed.sort()
        choices.append(([key for key, _ in keyed], flips, [opening for _, opening in keyed]))
    keys, flips, openings = min(choices)
    corners = sorted((x ^ flips[0], y ^ flips[1]) for x, y in pocket.inside_corners(index))
    offsets = [post.offset_mm for post in pocket.posts if post.rectangle == index]
    probes = tuple((x * (-1) ** flips[0], y * (-1) ** flips[1]) for x, y in offsets)
    return Form(tuple(key[0] for key in keys), tuple(corners), probes), flips, openings


def _size_map(pocket: Pocket, index: int, flips: tuple[int, ...], openings: list[Opening], rounded: bool) -> Array:
    matrix = np.zeros((3 + 2 * len(openings), pocket.rectangles_mm.size + 1 + len(pocket.posts)))
    matrix[0, 4 * index : 4 * index + 2] = matrix[1, 4 * index + 2 : 4 * index + 4] = (-1, 1)
    matrix[RADIUS, pocket.rectangles_mm.size] = rounded
    for number, opening in enumerate(openings):
        if opening.span < Span.WHOLE:
            along = 1 - opening.normal
            own, other, half = 4 * index + 2 * along, 4 * opening.owner + 2 * along, (-1) ** flips[along] / 2
            matrix[3 + 2 * number, other : other + 2], matrix[3 + 2 * number, own : own + 2] = half, -half
            matrix[4 + 2 * number, other : other + 2] = (-1, 1)
    return matrix


def _place(pocket: Pocket, centre_k2: float, resolution: Resolution) -> list[Placement]:
    count, coordinates = resolution.aperture_functions, pocket.coordinates
    next_source, next_mode = pocket.aperture_count * count, 0
    known: dict[tuple[Form, bytes], tuple[Rectangle, Blocks]] = {}
    placements = []
    for index in range(len(pocket.rectangles_mm)):
        form, flips, openings = _canonical(pocket, index)
        size_map = _size_map(pocket, index, flips, openings, bool(form.corners))
        sizes_mm = size_map @ coordinates
        key = (form, (sizes_mm.round(9) + 0.0).tobytes())
        if key not in known:
            rectangle = Rectangle(form, sizes_mm, centre_k2, resolution)
            known[key] = rectangle, Blocks(*(block[0] for block in rectangle.blocks(sizes_mm[None])))
        rectangle, blocks = known[key]
        currents = len(form.corners) * resolution.corner_functions
        sources = [opening.aperture * count + j for opening in openings for j in range(count)]
        sources += range(next_source, next_source + currents)
        signs = [(-1.0) ** (j * flips[1 - opening.normal]) for opening in openings for j in range(count)]
        modes = slice(next_mode, next_mode + len(blocks.eigenvalues))
        placements.append(
            Placement(rectangle, blocks, flips, np.array(sources), np.array(signs + [1.0] * currents), modes, size_map)
        )
        next_source, next_mode = next_source + currents, modes.stop
    return placements


def assemble(pocket: Pocket, centre_k2: float, resolution: Resolution) -> System:
    placements = _place(pocket, centre_k2, resolution)
    size = 1 + max(int(placed.sources.max()) for placed in placements)
    detuning = np.concatenate([placed.blocks.eigenvalues for placed in placements]) - centre_k2
    rows = np.concatenate([placed.sources.repeat(len(placed.sources)) for placed in placements])
    columns = np.concatenate([np.tile(placed.sources, len(placed.sources)) for placed in placements])
    signs = np.concatenate([np.outer(placed.signs, placed.signs).ravel() for placed in placements])

    def scatter(blocks: list[Array]) -> sparse.coo_array:
        values = np.concatenate([block.ravel() for block in blocks]) * signs
        return sparse.coo_array((values, (rows, columns)), shape=(size, size))

    per_mode = np.concatenate([np.full(*placed.blocks.coupling.shape) for placed in placements])
    coupling = sparse.csr_array(
        (
            np.concatenate([(placed.blocks.coupling * placed.signs).ravel() for placed in placements]),
            np.concatenate([np.tile(placed.sources, len(placed.blocks.coupling)) for placed in placements]),
            np.append(0, np.cumsum(per_mode)),
        ),
        shape=(len(detuning), size),
    )
    condensed = [
        placed.blocks.stiffness - placed.blocks.coupling.T @ (placed.blocks.coupling / detuning[placed.modes, None])
        for placed in placements
    ]
    return System(
        tuple(placements),
        scatter([placed.blocks.stiffness for placed in placements]).tocsr(),
        scatter([placed.blocks.mass for placed in placements]).tocsr(),
        coupling,
        detuning,
        scatter(condensed).tocsc(),
        np.arange(2) * resolution.aperture_functions,
    )
