"""The shape that the solver takes: rectangles that touch, with the cutter's radius in every inside corner."""

from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array

TOUCHING_MM = 1e-6


class Wall(NamedTuple):
    """One side of a rectangle. `normal` is 0 for x and 1 for y; `side` is 0 for the low end and 1 for the high."""

    rectangle: int
    normal: int
    side: int


class Span(IntEnum):
    """How an opening sits in its wall."""

    PART = 0
    WHOLE = 1
    PORT = 2


class Opening(NamedTuple):
    """An aperture seen from one rectangle. Its ends are those of rectangle `owner`."""

    normal: int
    side: int
    span: Span
    aperture: int
    owner: int


@dataclass(frozen=True, eq=False)
class Pocket:
    """Air of constant depth. `rectangles_mm[i, axis]` is the (low, high) extent of rectangle i along x or y.

    The rectangles listed in `sharp` keep square corners, as a drawn guide does.
    """

    rectangles_mm: Array
    ports: tuple[Wall, Wall]
    radius_mm: float
    depth_mm: float
    sharp: tuple[int, ...] = ()

    @cached_property
    def openings(self) -> tuple[tuple[Opening, ...], ...]:
        """Each rectangle's openings. Apertures 0 and 1 are the ports."""
        boxes = self.rectangles_mm
        found: list[list[Opening]] = [[] for _ in boxes]
        for number, port in enumerate(self.ports):
            found[port.rectangle].append(Opening(port.normal, port.side, Span.PORT, number, port.rectangle))
        overlap = np.minimum(boxes[:, None, :, 1], boxes[:, :, 1]) - np.maximum(boxes[:, None, :, 0], boxes[:, :, 0])
        if np.triu(overlap.min(axis=2) > TOUCHING_MM, 1).any():
            raise ValueError("rectangles of a pocket must not overlap")
        aperture = len(self.ports)
        for normal in (0, 1):
            touching = np.abs(boxes[:, None, normal, 1] - boxes[:, normal, 0]) < TOUCHING_MM
            for low, high in np.argwhere(touching & (overlap[:, :, 1 - normal] > TOUCHING_MM)).tolist():
                owner = min(low, high, key=lambda i: np.ptp(boxes[i, 1 - normal]))
                for index, side in ((low, 1), (high, 0)):
                    found[index].append(Opening(normal, side, self._span(index, owner, normal), aperture, owner))
                aperture += 1
        return tuple(tuple(row) for row in found)

    def _span(self, index: int, owner: int, normal: int) -> Span:
        wall, ends = self.rectangles_mm[[index, owner], 1 - normal].tolist()
        margins = (ends[0] - wall[0], wall[1] - ends[1])
        if max(map(abs, margins)) < TOUCHING_MM:
            return Span.WHOLE
        if min(margins) < self.radius_mm + TOUCHING_MM:
            raise ValueError("an opening must fill its wall or stay clear of both corners")
        return Span.PART

    @property
    def aperture_count(self) -> int:
        return 1 + max(opening.aperture for row in self.openings for opening in row)

    @property
    def port_widths_mm(self) -> Array:
        return np.array([np.ptp(self.rectangles_mm[port.rectangle, 1 - port.normal]) for port in self.ports])

    def inside_corners(self, index: int) -> tuple[tuple[int, int], ...]:
        """The (x side, y side) of each corner of a rectangle that the cutter leaves rounded."""
        gone = {(opening.normal, opening.side) for opening in self.openings[index] if opening.span != Span.PART}
        corners = ((x, y) for x in (0, 1) for y in (0, 1) if not {(0, x), (1, y)} & gone)
        return tuple(corners) if self.radius_mm > 0 and index not in self.sharp else ()

    def recession(self) -> Array:
        """The motion of `coordinates` when every metal wall moves 1 mm into the metal."""
        motion = np.tile([-1.0, 1.0], (len(self.rectangles_mm), 2, 1))
        whole = Counter(opening.aperture for row in self.openings for opening in row if opening.span == Span.WHOLE)
        for index, row in enumerate(self.openings):
            for opening in row:
                if opening.span == Span.PORT:
                    motion[index, opening.normal, opening.side] = 0
                elif opening.span == Span.WHOLE:
                    # The face of an iris follows the cavity wall that it lies in.
                    shared = whole[opening.aperture]
                    motion[index, opening.normal, opening.side] *= -1 if shared == 1 else 0
        return np.append(motion.ravel(), float(self.radius_mm > 0))

    @property
    def coordinates(self) -> Array:
        """Every wall position and then the radius, in mm: the vector along which derivatives are taken."""
        return np.append(self.rectangles_mm.ravel(), self.radius_mm)
