"""S-parameter arrays: their paths between ports, and their form as scikit-rf Networks and Touchstone 1 text.

An array is (frequency, to port, from port) for any number of ports, counted from 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.units import Array

if TYPE_CHECKING:
    from skrf import Network


class SignalPath(NamedTuple):
    """A wave goes in at port `source`, and is taken out at port `load`."""

    source: int
    load: int

    @property
    def reversed(self) -> SignalPath:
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
    """The path from the common port to that of a channel. Channels are counted from 1, and a filter is channel 1."""
    return SignalPath(COMMON_PORT, channel)


def channel_paths(port_count: int) -> list[SignalPath]:
    return [path_of(channel) for channel in range(1, port_count)]


def strongest_transmission(s: Array) -> Array:
    """The magnitude of what passes from port 1 to whichever other port gets the most."""
    return np.abs(s[:, 1:, COMMON_PORT]).max(axis=1)


def passes(port_count: int) -> Array:
    """The number of times that the wave of S_ij travels along each port's line: [i, j, port]."""
    identity = np.eye(port_count)
    return identity[:, None, :] + identity[None, :, :]


def through_lines(s: Array, factors: Array) -> Array:
    """S as seen through a matched line at each port, which multiplies a passing wave by `factors[frequency, port]`."""
    return s * factors[:, :, None] * factors[:, None, :]


def parameter_name(load: int, source: int) -> str:
    """A name such as "S21", from ports that are counted from 0."""
    return f"S{load + 1}{source + 1}"


def condition_note(medium: str, temperature_c: float, pressure_kpa: float | None = None) -> str:
    """A condition in words, which are read back from a file's last note to know what its frequencies are true of."""
    pressure = f" and {pressure_kpa:g} kPa" if pressure_kpa else ""
    return f"in {medium} at {temperature_c:g} C{pressure}"


def as_network(f_ghz: ArrayLike, s: Array, name: str, note: str = "") -> Network:
    """The reference impedance of 50 is only a label: waveguide data is normalised to its own mode."""
    import skrf  # slow to load, and most commands never need it

    frequency = skrf.Frequency.from_f(np.atleast_1d(f_ghz), unit="GHz")
    return skrf.Network(frequency=frequency, s=s, name=name, comments=f"Note: {note}" if note else None)


def touchstone_text(f_ghz: Array, s: Array, comments: Sequence[str], references_ohm: Sequence[float] = (50,)) -> str:
    """Comments are kept to one line each, with a label so that no reader takes one for a keyword.

    A two-port has one line to a frequency, as S11, S21, S12, S22. A three-port has one for each row of its matrix.
    """
    port_count = s.shape[1]
    in_file_order = np.ascontiguousarray(s.mT if port_count == 2 else s, complex).reshape(len(s), -1)
    table = np.column_stack([f_ghz, in_file_order.view(float)])
    matrix_rows = [" %.9g %.9g" * port_count] * port_count
    row_format = "%.12g" + ("" if port_count == 2 else "\n").join(matrix_rows)
    lines = [f"! Note: {' '.join(comment.split())}" for comment in comments]
    lines.append("# GHz S RI R " + " ".join(f"{ohm:.9g}" for ohm in references_ohm))
    lines += [row_format % tuple(row) for row in table.tolist()]
    return "\n".join(lines) + "\n"
