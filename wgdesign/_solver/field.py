"""The electric field inside a solved pocket."""

from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._solver.assembly import Placement
from wgdesign._solver.rectangle import wall_profile
from wgdesign._solver.solution import Solution


class FieldPatch(NamedTuple):
    """Ez of every mode of the solution on a grid over one rectangle: `shapes[y, x, mode]`."""

    x_mm: Array
    y_mm: Array
    shapes: Array


def _local_shapes(solution: Solution, placed: Placement, points: list[Array]) -> Array:
    """Each wall's series gives the high modes; the low ones are swapped for their solved amplitudes."""
    rectangle, count = placed.rectangle, placed.rectangle.resolution.aperture_functions
    sizes = rectangle.sizes_mm
    sources = solution.source_shapes[placed.sources] * placed.signs[:, None]
    shapes = np.zeros((len(points[0]), len(points[1]), sources.shape[1]))
    for along in (0, 1):
        p, series = rectangle.wall_series(sizes[None], along)
        gamma, depth = np.sqrt(p[0] ** 2 - rectangle.shifted_k2), sizes[1 - along]
        sines = np.sqrt(2 / sizes[along]) * np.sin(points[along][:, None] * p[0])
        for number, functions in series.items():
            away = np.abs(rectangle.form.openings[number][1] * depth - points[1 - along])[:, None]
            profile = wall_profile(gamma, away, depth)
            part = (sines[:, None, :] * profile) @ (functions[0] @ sources[number * count : (number + 1) * count])
            shapes += part.swapaxes(0, 1) if along else part
    apertures = slice(len(rectangle.form.openings) * count)
    counted = (1 / (placed.blocks.eigenvalues - rectangle.shifted_k2)).real[:, None]
    amplitudes = solution.mode_shapes[placed.modes] - counted * (
        placed.blocks.coupling[:, apertures] @ sources[apertures]
    )
    x, y = (
        np.sqrt(2 / size) * np.sin(np.pi * place[:, None] * (index + 1) / size)
        for place, index, size in zip(points, rectangle.modes, sizes[:2], strict=True)
    )
    return shapes + (x[:, None, :] * y) @ amplitudes


def field_patches(solution: Solution, step_mm: float) -> list[FieldPatch]:
    """Multiply `shapes` by `Response.amplitudes` for the field at a frequency. Samples are at cell centres."""
    patches = []
    for box, placed in zip(solution.pocket.rectangles_mm, solution.system.placements, strict=True):
        sizes = box[:, 1] - box[:, 0]
        counts = np.ceil(sizes / step_mm).astype(int) | 1
        points = [(np.arange(count) + 0.5) * size / count for count, size in zip(counts, sizes, strict=True)]
        shapes = np.flip(_local_shapes(solution, placed, points), tuple(np.flatnonzero(placed.flips)))
        patches.append(FieldPatch(box[0, 0] + points[0], box[1, 0] + points[1], shapes.swapaxes(0, 1)))
    return patches
