"""A frequency map, which carries one set of band edges to another."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.units import Array


class FrequencyMap(NamedTuple):
    """A map that is linear between its edges, and goes straight on beyond them. Both sets of edges are rising."""

    from_ghz: Array
    to_ghz: Array

    @classmethod
    def stretching(cls, centre_ghz: float, factor: float) -> "FrequencyMap":
        """The map that multiplies every distance from a centre."""
        offsets_ghz = np.array([0.0, 1.0])
        return cls(centre_ghz + offsets_ghz, centre_ghz + factor * offsets_ghz)

    @property
    def inverse(self) -> "FrequencyMap":
        return FrequencyMap(self.to_ghz, self.from_ghz)

    @property
    def slopes(self) -> Array:
        return np.diff(self.to_ghz) / np.diff(self.from_ghz)

    @property
    def greatest_stretch(self) -> float:
        """The most by which any piece's fractional width grows or shrinks, as a factor of 1 or more."""
        stretches = self.slopes * self.from_ghz.mean() / self.to_ghz.mean()
        return float(max(stretches.max(), 1 / stretches.min()))

    def __call__(self, f_ghz: ArrayLike) -> Array:
        """A complex frequency takes the piece that its real part lies in."""
        piece = np.searchsorted(self.from_ghz[1:-1], np.real(np.asarray(f_ghz)))
        return self.to_ghz[piece] + (f_ghz - self.from_ghz[piece]) * self.slopes[piece]
