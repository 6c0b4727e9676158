"""The shape that the solver takes: rectangles that touch, with the cutter's radius in every inside corner."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import HIGH, LOW, Array, X, Y

TOUCHING_MM = 1e-6  # far below any real wall, and far above rounding


class Wall(NamedTuple):
    """One side of a rectangle. `normal` is X or Y, and `side` is LOW or HIGH."""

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

    @property
    def leaves_wall(self) -> bool:
        """Whether some of the wall is left beside the opening, which then has a width and a place of its own."""
        return self < Span.WHOLE

    def reaches(self, end: int) -> bool:
        return self not in (Span.PART, Span.HIGH if end == LOW else Span.LOW)

    def mirrored(self) -> "Span":
        return {Span.LOW: Span.HIGH, Span.HIGH: Span.LOW}.get(self, self)


class Opening(NamedTuple):
    """An aperture seen from one rectangle. Its ends are those of rectangle `owner`."""

    normal: int
    side: int
    span: Span
    aperture: int
    owner: int

    @property
    def along(self) -> int:
        """The axis that its wall runs along."""
        return 1 - self.normal


def spans_mm(rectangles_mm: Array) -> Array:
    """The size along x and along y of one rectangle, or of each of several."""
    return rectangles_mm[..., HIGH] - rectangles_mm[..., LOW]


def centres_mm(rectangles_mm: Array) -> Array:
    """The (x, y) of the middle of one rectangle, or of each of several."""
    return rectangles_mm.mean(axis=-1)


class Post(NamedTuple):
    """A flat-ended cylinder that comes down from the lid, `offset_mm` from the centre of its rectangle."""

    rectangle: int
    radius_mm: float
    depth_mm: float
    offset_mm: tuple[float, float] = (0.0, 0.0)

    @property
    def protrudes(self) -> bool:
        """Whether it is deep enough to be modelled as a solid, by the 0.1 um that dimensions are rounded to."""
        return self.depth_mm > 1e-4


@dataclass(frozen=True, eq=False)
class Pocket:
    """Air of constant depth. `rectangles_mm[i, axis]` is the (low, high) extent of rectangle i along x or y.

    Users get one from `make_pocket`. Only `rectangles_mm`, `radius_mm` and `depth_mm` are public.

    The rectangles listed in `sharp` keep square corners, as a drawn guide does. A rectangle holds at most one post.
    `index` is the refractive index of what fills the pocket.
    """

    rectangles_mm: Array
    ports: tuple[Wall, ...]
    radius_mm: float
    depth_mm: float
    sharp: tuple[int, ...] = ()
    index: float = 1.0
    posts: tuple[Post, ...] = ()

    @property
    def post_centres_mm(self) -> Array:
        """The posts' axes: (post, x or y)."""
        centres = [centres_mm(self.rectangles_mm[post.rectangle]) + post.offset_mm for post in self.posts]
        return np.reshape(centres, (-1, 2))

    @cached_property
    def openings(self) -> tuple[tuple[Opening, ...], ...]:
        """Each rectangle's openings. The first apertures are the ports, in their order."""
        lows = self.rectangles_mm[..., LOW]
        highs = self.rectangles_mm[..., HIGH]
        overlaps_mm = np.minimum(highs[:, None], highs) - np.maximum(lows[:, None], lows)  # (first, second, axis)
        if np.triu(overlaps_mm.min(axis=2) > TOUCHING_MM, 1).any():
            raise ValueError("rectangles of a pocket must not overlap")
        openings: list[list[Opening]] = [[] for _ in self.rectangles_mm]
        for aperture, port in enumerate(self.ports):
            openings[port.rectangle].append(Opening(port.normal, port.side, Span.GUIDE, aperture, port.rectangle))
        aperture = len(self.ports)
        for normal in (X, Y):
            along = 1 - normal
            widths_mm = spans_mm(self.rectangles_mm)[:, along]
            touching = np.abs(highs[:, None, normal] - lows[:, normal]) < TOUCHING_MM
            for before, after in np.argwhere(touching & (overlaps_mm[:, :, along] > TOUCHING_MM)).tolist():
                narrower = after if widths_mm[after] < widths_mm[before] else before
                span_before = self._span(before, narrower, along)
                span_after = self._span(after, narrower, along)
                if span_before == span_after == Span.WHOLE:
                    span_before = span_after = Span.GUIDE
                openings[before].append(Opening(normal, HIGH, span_before, aperture, narrower))
                openings[after].append(Opening(normal, LOW, span_after, aperture, narrower))
                aperture += 1
        return tuple(map(tuple, openings))

    def _span(self, rectangle: int, owner: int, along: int) -> Span:
        """How much of a rectangle's wall the end of `owner` opens."""
        opening_low, opening_high = self.rectangles_mm[owner, along].tolist()
        wall_low, wall_high = self.rectangles_mm[rectangle, along].tolist()
        margins_mm = {Span.LOW: opening_low - wall_low, Span.HIGH: wall_high - opening_high}
        if any(abs(margin_mm) > TOUCHING_MM and margin_mm < self.radius_mm for margin_mm in margins_mm.values()):
            raise ValueError("an opening must reach a corner or stay clear of its radius")
        return Span(sum(corner for corner, margin_mm in margins_mm.items() if margin_mm < TOUCHING_MM))

    @property
    def aperture_count(self) -> int:
        return 1 + max(opening.aperture for row in self.openings for opening in row)

    @property
    def port_centres_mm(self) -> Array:
        """The middle of each port's face: (port, x or y)."""
        centres = centres_mm(self.rectangles_mm[[port.rectangle for port in self.ports]])
        for centre, port in zip(centres, self.ports, strict=True):
            centre[port.normal] = self.rectangles_mm[port]
        return centres

    @property
    def port_widths_mm(self) -> Array:
        return np.array([np.ptp(self.rectangles_mm[port.rectangle, 1 - port.normal]) for port in self.ports])

    def inside_corners(self, index: int) -> tuple[tuple[int, int], ...]:
        """The (x side, y side) of each corner of a rectangle that the cutter leaves rounded."""
        if self.radius_mm <= 0 or index in self.sharp:
            return ()
        opened = set()
        for opening in self.openings[index]:
            for end in filter(opening.span.reaches, (LOW, HIGH)):
                opened.add((opening.side, end) if opening.normal == X else (end, opening.side))
        return tuple((x, y) for x in (LOW, HIGH) for y in (LOW, HIGH) if (x, y) not in opened)

    def recession(self) -> Array:
        """The motion of `coordinates` when every metal wall moves 1 mm into the metal."""
        walls = np.tile([-1.0, 1.0], (len(self.rectangles_mm), 2, 1))
        for index, row in enumerate(self.openings):
            for opening in row:
                if opening.span == Span.GUIDE:
                    walls[index, opening.normal, opening.side] = 0
                elif opening.span == Span.WHOLE:
                    # The face of an iris follows the cavity wall that it lies in.
                    walls[index, opening.normal, opening.side] *= -1
        radius = 1.0 if self.radius_mm > 0 else 0.0
        return np.hstack([walls.ravel(), radius, np.zeros(len(self.posts))])

    @property
    def coordinates(self) -> Array:
        """Every wall position, the radius and each post's depth, in mm: derivatives are taken along this vector."""
        return np.hstack([self.rectangles_mm.ravel(), self.radius_mm, [post.depth_mm for post in self.posts]])
