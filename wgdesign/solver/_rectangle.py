"""One rectangle of a pocket as the solver sees it: its form, its sizes, its modes and the lengths of its series."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, X, Y
from wgdesign.solver._pocket import Span

# A vector of sizes is [x size, y size, radius], and then the offset and the width of each opening.
RADIUS = 2

_BASE_REACH = 64  # an opening that needs more than this doubles the resolution's reach, once or more


def offset_index(opening: int) -> int:
    return 3 + 2 * opening


def width_index(opening: int) -> int:
    return 4 + 2 * opening


def size_count(openings: int) -> int:
    return 3 + 2 * openings


@dataclass(frozen=True)
class Resolution:
    """Functions per aperture and per corner, least reach of the series, and modes kept (k_mn over k).

    A `lean` reduced model holds the passbands and their skirts, but may misplace a spurious passband.
    """

    aperture_functions: int = 8
    corner_functions: int = 4
    reach: int = 64
    mode_ratio: float = 10.0
    lean: bool = False


class OpeningPlace(NamedTuple):
    """Which wall an opening is in, and which of that wall's corners it reaches."""

    normal: int
    side: int
    span: Span


class Form(NamedTuple):
    """What a rectangle has, apart from its sizes: its openings, and the (x side, y side) of its rounded corners.

    `probes` holds the place of its post, if it has one, in mm from the centre.
    """

    openings: tuple[OpeningPlace, ...]
    corners: tuple[tuple[int, int], ...]
    probes: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Rectangle:
    """A rectangle with its truncations fixed at `sizes_mm`, so that nearby sizes give smooth results."""

    form: Form
    sizes_mm: Array
    centre_k2: float
    resolution: Resolution

    @property
    def shifted_k2(self) -> complex:
        return self.centre_k2 * (1 + 1j * 0.01)  # keeps every series clear of its poles

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """Zero-based (m, n) of the modes that are kept as unknowns."""
        highest_k = self.resolution.mode_ratio * np.sqrt(self.centre_k2)
        p, q = (np.arange(1, int(highest_k * size / np.pi) + 1) * np.pi / size for size in self.sizes_mm[:2])
        m, n = np.nonzero(p[:, None] ** 2 + q**2 < highest_k**2)
        return m, n

    def sources_in(self, opening: int) -> slice:
        """Where one opening's functions stand among the rectangle's sources."""
        count = self.resolution.aperture_functions
        return slice(opening * count, (opening + 1) * count)

    @property
    def aperture_sources(self) -> slice:
        return slice(0, len(self.form.openings) * self.resolution.aperture_functions)

    @property
    def corner_sources(self) -> slice:
        start = self.aperture_sources.stop
        return slice(start, start + len(self.form.corners) * self.resolution.corner_functions)

    def sources_on(self, corner: int) -> slice:
        count = self.resolution.corner_functions
        start = self.aperture_sources.stop + corner * count
        return slice(start, start + count)

    @cached_property
    def reaches(self) -> tuple[int, ...]:
        """An opening close to a corner needs a longer series, to tell it from its mirror image."""
        reaches = []
        for number, opening in enumerate(self.form.openings):
            wall_mm = self.sizes_mm[1 - opening.normal]
            if opening.span.leaves_wall:
                width_mm = self.sizes_mm[width_index(number)]
                offset_mm = abs(self.sizes_mm[offset_index(number)])
                # One that reaches a corner has all its wall on the other side.
                beside_mm = (wall_mm - width_mm) / 2 + (-offset_mm if opening.span == Span.PART else offset_mm)
                needed = 4 * width_mm / beside_mm
            else:
                needed = 2 * wall_mm / self.sizes_mm[opening.normal]  # in a thin iris the far face is as near
            doublings = min(math.ceil(math.log2(max(needed / _BASE_REACH, 1))), 4)
            reaches.append(self.resolution.reach * 2**doublings)
        return tuple(reaches)

    def _term_count(self, along: int) -> int:
        """How many sines the walls that run along an axis need."""
        count = max(self.resolution.aperture_functions, int(self.modes[along].max(initial=0)) + 1)
        for number, opening in enumerate(self.form.openings):
            if opening.normal != along and opening.span != Span.GUIDE:
                ratio = self.sizes_mm[along] / self.sizes_mm[width_index(number)] if opening.span.leaves_wall else 1
                count = max(count, int(2 * self.reaches[number] * ratio / np.pi) + 1)
        return count

    @cached_property
    def term_counts(self) -> tuple[int, int]:
        return self._term_count(X), self._term_count(Y)
