"""Where a filter passes and where it stops, without the levels."""

from dataclasses import dataclass, replace

import numpy as np

from wgdesign._common.units import HIGH, LOW, Array, Band


@dataclass(frozen=True)
class Bands:
    """A part's passbands and stopbands, each in rising order. Only a datasheet has stopbands."""

    passbands_ghz: tuple[Band, ...]
    stopbands_ghz: tuple[Band, ...] = ()
    split_ghz: tuple[tuple[Band, ...], ...] = ()  # the passbands of each channel, where there are several

    @property
    def channels(self) -> list["Bands"]:
        """The passbands of each channel. A filter has one."""
        return [Bands(own_ghz) for own_ghz in self.split_ghz or (self.passbands_ghz,)]

    def of(self, channel: int | None) -> "Bands":
        """The passbands of one channel, counted from 1, or for None of the whole part."""
        return self.channels[channel - 1] if channel else self

    @property
    def edges_ghz(self) -> Array:
        """The edges of the passbands, rising."""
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
        """The passbands and their skirts, which reach half of a channel's span beyond each of its outer edges."""
        low = min(own.outer_edges_ghz[LOW] - own.span_ghz / 2 for own in self.channels)
        high = max(own.outer_edges_ghz[HIGH] + own.span_ghz / 2 for own in self.channels)
        return low, high

    @property
    def judged_ghz(self) -> Band:
        """Every band of a datasheet; without stopbands, the passbands and their skirts."""
        if not self.stopbands_ghz:
            return self.near_ghz
        edges = [edge for band in (*self.passbands_ghz, *self.stopbands_ghz) for edge in band]
        return min(edges), max(edges)

    def within(self, range_ghz: Band) -> "Bands":
        """The bands with each stopband cut to a range, or left out if it lies beyond it."""
        bottom, top = range_ghz
        cut = [(max(low, bottom), min(high, top)) for low, high in self.stopbands_ghz]
        return replace(self, stopbands_ghz=tuple((low, high) for low, high in cut if low < high))
