"""The shape that the solver takes: rectangles that touch, with the cutter's radius in every inside corner."""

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
    """Which corners of its wall an opening reaches. GUIDE is a port, or a joint with no step on either side."""

    PART = 0
    LOW = 1
    HIGH = 2
    WHOLE = 3
    GUIDE = 7

    def mirrored(self) -> "Span":
        return {Span.LOW: Span.HIGH, Span.HIGH: Span.LOW}.get(self, self)


class Opening(NamedTuple):
    """An aperture seen from one rectangle. Its ends are those of rectangle `owner`."""

    normal: int
    side: int
    span: Span
    aperture: int
    owner: int


class Post(NamedTuple):
    """A flat-ended cylinder that comes down from the lid, `offset_mm` from the centre of its rectangle."""

    rectangle: int
    radius_mm: float
    depth_mm: float
    offset_mm: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Pocket:
    """Air of constant depth. `rectangles_mm[i, axis]` is the (low, high) extent of rectangle i along x or y.

    The rectangles listed in `sharp` keep square corners, as a drawn guide does. A rectangle holds at most one post.
    `index` is the refractive index of what fills the pocket.
    """

    rectangles_mm: Array
    ports: tuple[Wall, Wall]
    radius_mm: float
    depth_mm: float
    sharp: tuple[int, ...] = ()
    index: float = 1.0
    posts: tuple[Post, ...] = ()

    @property
    def post_centres_mm(self) -> Array:
        """(post, x or y)."""
        centres = [self.rectangles_mm[post.rectangle].mean(axis=1) + post.offset_mm for post in self.posts]
        return np.reshape(centres, (-1, 2))

    @cached_property
    def openings(self) -> tuple[tuple[Opening, ...], ...]:
        """Each rectangle's openings. Apertures 0 and 1 are the ports."""
        boxes = self.rectangles_mm
        found: list[list[Opening]] = [[] for _ in boxes]
        for number, port in enumerate(self.ports):
            found[port.rectangle].append(Opening(port.normal, port.side, Span.GUIDE, number, port.rectangle))
        overlap = np.minimum(boxes[:, None, :, 1], boxes[:, :, 1]) - np.maximum(boxes[:, None, :, 0], boxes[:, :, 0])
        if np.triu(overlap.min(axis=2) > TOUCHING_MM, 1).any():
            raise ValueError("rectangles of a pocket must not overlap")
        aperture = len(self.ports)
        for normal in (0, 1):
            touching = np.abs(boxes[:, None, normal, 1] - boxes[:, normal, 0]) < TOUCHING_MM
            for low, high in np.argwhere(touching & (overlap[:, :, 1 - normal] > TOUCHING_MM)).tolist():
                owner = min(low, high, key=lambda i: np.ptp(boxes[i, 1 - normal]))
                for index, side, span in zip((low, high), (1, 0), self._spans((low, high), owner, normal), strict=True):
                    found[index].append(Opening(normal, side, span, aperture, owner))
                aperture += 1
        return tuple(tuple(row) for row in found)

    def _spans(self, pair: tuple[int, int], owner: int, normal: int) -> list[Span]:
        ends = self.rectangles_mm[owner, 1 - normal].tolist()
        spans = []
        for index in pair:
            wall = self.rectangles_mm[index, 1 - normal].tolist()
            margins = (ends[0] - wall[0], wall[1] - ends[1])
            if any(abs(margin) > TOUCHING_MM and margin < self.radius_mm for margin in margins):
                raise ValueError("an opening must reach a corner or stay clear of its radius")
            spans.append(Span(sum(bit for bit, margin in zip((1, 2), margins, strict=True) if margin < TOUCHING_MM)))
        return [Span.GUIDE] * 2 if spans == [Span.WHOLE] * 2 else spans

    @property
    def aperture_count(self) -> int:
        return 1 + max(opening.aperture for row in self.openings for opening in row)

    @property
    def port_widths_mm(self) -> Array:
        return np.array([np.ptp(self.rectangles_mm[port.rectangle, 1 - port.normal]) for port in self.ports])

    def inside_corners(self, index: int) -> tuple[tuple[int, int], ...]:
        """The (x side, y side) of each corner of a rectangle that the cutter leaves rounded."""
        gone = {
            (end, opening.side) if opening.normal else (opening.side, end)
            for opening in self.openings[index]
            for end in (0, 1)
            if opening.span >> end & 1
        }
        corners = ((x, y) for x in (0, 1) for y in (0, 1) if (x, y) not in gone)
        return tuple(corners) if self.radius_mm > 0 and index not in self.sharp else ()

    def recession(self) -> Array:
        """The motion of `coordinates` when every metal wall moves 1 mm into the metal."""
        motion = np.tile([-1.0, 1.0], (len(self.rectangles_mm), 2, 1))
        for index, row in enumerate(self.openings):
            for opening in row:
                if opening.span == Span.GUIDE:
                    motion[index, opening.normal, opening.side] = 0
                elif opening.span == Span.WHOLE:
                    # The face of an iris follows the cavity wall that it lies in.
                    motion[index, opening.normal, opening.side] *= -1
        return np.r_[motion.ravel(), float(self.radius_mm > 0), np.zeros(len(self.posts))]

    @property
    def coordinates(self) -> Array:
        """Every wall position, the radius and each post's depth, in mm: derivatives are taken along this vector."""
        return np.r_[self.rectangles_mm.ravel(), self.radius_mm, [post.depth_mm for post in self.posts]]
