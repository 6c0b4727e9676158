"""Where a filter passes and where it stops, without the levels."""

from dataclasses import dataclass, replace

import numpy as np

from wgdesign._common.units import Array, Band


@dataclass(frozen=True)
class Bands:
    """Both are in rising order. Only a datasheet has stopbands, and only a diplexer has `by_channel`."""

    passbands_ghz: tuple[Band, ...]
    stopbands_ghz: tuple[Band, ...] = ()
    by_channel: tuple["Bands", ...] = ()  # each one's passbands

    @property
    def edges_ghz(self) -> Array:
        """Of the passbands, rising."""
        return np.ravel(self.passbands_ghz)

    @property
    def outer_edges_ghz(self) -> Band:
        return self.passbands_ghz[0][0], self.passbands_ghz[-1][1]

    @property
    def span_ghz(self) -> float:
        low, high = self.outer_edges_ghz
        return high - low

    @property
    def centre_ghz(self) -> float:
        """The geometric centre of one band; the middle of the span for several, as in the paper."""
        low, high = self.outer_edges_ghz
        if len(self.passbands_ghz) == 1:
            return (low * high) ** 0.5
        return (low + high) / 2

    @property
    def narrowest_ghz(self) -> float:
        """The width of the narrowest passband, or gap between two."""
        return float(np.diff(self.edges_ghz).min())

    @property
    def near_ghz(self) -> Band:
        """The passbands and their skirts: half the span beyond each outer edge, or half of each channel's."""
        if self.by_channel:
            edges = [edge for channel in self.by_channel for edge in channel.near_ghz]
            return min(edges), max(edges)
        low, high = self.outer_edges_ghz
        return low - self.span_ghz / 2, high + self.span_ghz / 2

    @property
    def judged_ghz(self) -> Band:
        """Every band of a datasheet; without stopbands, the passbands and their skirts."""
        if not self.stopbands_ghz:
            return self.near_ghz
        edges = [edge for band in (*self.passbands_ghz, *self.stopbands_ghz) for edge in band]
        return min(edges), max(edges)

    def within(self, range_ghz: Band) -> "Bands":
        """With each stopband cut to a range, or left out if it lies beyond it."""
        bottom, top = range_ghz
        cut = [(max(low, bottom), min(high, top)) for low, high in self.stopbands_ghz]
        return replace(self, stopbands_ghz=tuple((low, high) for low, high in cut if low < high))
