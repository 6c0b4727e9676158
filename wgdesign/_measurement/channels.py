"""A sweep on the ports of the part that it is of: a filter, a whole diplexer, or one of its channels."""

from dataclasses import replace

import numpy as np

from wgdesign._common.arguments import as_channel
from wgdesign._common.errors import InputError
from wgdesign._common.sparameters import THROUGH, path_of
from wgdesign._measurement.measurement import Measurement, measured_paths, shows


def _of_one_channel(data: Measurement, channel: int, port_count: int) -> Measurement:
    """Whatever touches the other port is not measured."""
    own = np.array(path_of(channel))
    in_file = own if len(data.measured) == port_count else np.array(THROUGH)
    s = np.zeros((len(data.f_ghz), port_count, port_count), complex)
    measured = np.zeros((port_count, port_count), bool)
    s[:, own[:, None], own] = data.s[:, in_file[:, None], in_file]
    measured[own[:, None], own] = data.measured[in_file[:, None], in_file]
    return replace(data, s=s, measured=measured)


def on_the_ports(data: Measurement, port_count: int, channel: object = None) -> Measurement:
    """`channel` says which of a diplexer's a two-port sweep is of, or picks one from a three-port sweep."""
    is_diplexer = port_count > 2
    number = as_channel(channel, port_count - 1 if is_diplexer else 0)
    if number:
        data = _of_one_channel(data, number, port_count)
        if not shows(data, path_of(number)):
            raise InputError(f"{data.name}: has no transmission between the common port and channel {number}")
    if len(data.measured) < port_count:
        raise InputError(
            f"{data.name}: has two ports, and this design is a diplexer; say which channel it is a sweep of, with "
            "--channel 1 or --channel 2, or give a three-port sweep"
        )
    if not measured_paths(data):
        raise InputError(f"{data.name}: has no transmission from port 1, which must be the common port")
    return data
