"""The electric field inside a solved pocket."""

from typing import NamedTuple

import numpy as np

from wgdesign._common.units import LOW, Array, X, Y
from wgdesign.solver._assembly import Placement
from wgdesign.solver._blocks import Batch, wall_profile
from wgdesign.solver._pocket import spans_mm
from wgdesign.solver._solution import Solution


class FieldPatch(NamedTuple):
    """Ez of every mode of the solution on a grid over one rectangle: `shapes[y, x, mode]`."""

    x_mm: Array
    y_mm: Array
    shapes: Array


def _local_shapes(solution: Solution, placed: Placement, points: list[Array]) -> Array:
    """(x, y, mode). Each wall's series gives the high modes; the low ones are swapped for their solved amplitudes."""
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
            from_opening = terms @ (functions[0] @ sources[rectangle.sources_in(number)])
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
