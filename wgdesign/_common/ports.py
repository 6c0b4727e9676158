"""Paths between ports. S-parameters are (frequency, to port, from port) for any number of ports, counted from 0."""

from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array


class SignalPath(NamedTuple):
    """A wave goes in at port `source`, and is taken out at port `load`."""

    source: int
    load: int

    @property
    def reversed(self) -> "SignalPath":
        return SignalPath(self.load, self.source)

    def transmission(self, s: Array) -> Array:
        """S21 of this path. Derivatives of S, which have a further axis, give its derivatives."""
        return s[:, self.load, self.source]

    def input_reflection(self, s: Array) -> Array:
        """S11 of this path."""
        return s[:, self.source, self.source]

    def output_reflection(self, s: Array) -> Array:
        """S22 of this path."""
        return s[:, self.load, self.load]

    def worse_reflection(self, s: Array) -> Array:
        """The larger of |S11| and |S22| of this path."""
        return np.maximum(np.abs(self.input_reflection(s)), np.abs(self.output_reflection(s)))


THROUGH = SignalPath(source=0, load=1)  # a filter's one path, from port 1 to port 2
COMMON_PORT = 0  # of a diplexer

# The ports of a filter that its extracted poles take in turn. A diplexer's channel has a port guide only at its load.
BOTH_PORTS = (THROUGH.source, THROUGH.load)
OUTER_PORT = (THROUGH.load,)


def path_of(channel: int) -> SignalPath:
    """From the common port to that of a channel. Channels are counted from 1, and a filter is channel 1."""
    return SignalPath(COMMON_PORT, channel)


def channel_paths(port_count: int) -> list[SignalPath]:
    return [path_of(channel) for channel in range(1, port_count)]


def strongest_transmission(s: Array) -> Array:
    """The magnitude of what passes from port 1 to whichever other port gets the most."""
    return np.abs(s[:, 1:, COMMON_PORT]).max(axis=1)


def passes(port_count: int) -> Array:
    """[i, j, port]: how often the wave of S_ij travels along each port's line."""
    identity = np.eye(port_count)
    return identity[:, None, :] + identity[None, :, :]


def through_lines(s: Array, factors: Array) -> Array:
    """S as seen through a matched line at each port, which multiplies a passing wave by `factors[frequency, port]`."""
    return s * factors[:, :, None] * factors[:, None, :]


def parameter_name(load: int, source: int) -> str:
    """Such as "S21", from ports that are counted from 0."""
    return f"S{load + 1}{source + 1}"
