"""A checked sweep, and the ways in which a part of one is taken."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from wgdesign._common.network import as_network, condition_note, touchstone_text
from wgdesign._common.ports import THROUGH, SignalPath, parameter_name
from wgdesign._common.units import Array, Band, inside

if TYPE_CHECKING:
    from skrf import Network

_SMOOTH_RUN = 0.03  # in S: over a run of points that changes by less than this, the mean is still a sample


@dataclass(frozen=True, eq=False)
class Measurement:
    """A two-port sweep. Reading it never renormalises it.

    Attributes:
        name: What to call it in messages.
        f_ghz: Its frequencies, rising.
        s: (frequency, 2, 2), and zero where `measured` is false. Without phase it holds magnitudes.
        measured: (2, 2): which parameters are data.
        has_phase: Whether `s` is complex.
        warnings: What the user should know of the file.
        reference_ohm: The reference impedance that the file states; port 1's, if the ports differ.
        port_2_reference_ohm: Port 2's, if it differs.
        medium, temperature_c: What filled the part, "air" or "vacuum", and how warm it was; None unless the file is
            wgdesign's own and says so.
    """

    name: str
    f_ghz: Array
    s: Array
    measured: Array
    has_phase: bool
    warnings: tuple[str, ...] = ()
    reference_ohm: float = 50.0
    port_2_reference_ohm: float | None = None
    medium: str | None = None
    temperature_c: float | None = None

    @property
    def network(self) -> Network:
        """The same as a scikit-rf Network."""
        network = as_network(self.f_ghz, self.s, self.name, _condition_note(self))
        references_ohm = [self.reference_ohm, self.port_2_reference_ohm or self.reference_ohm]
        network.z0 = np.tile(references_ohm, (len(self.f_ghz), 1))
        return network


def _condition_note(data: Measurement) -> str:
    if data.medium is None or data.temperature_c is None:
        return ""
    return condition_note(data.medium, data.temperature_c)


def has_reflection(data: Measurement, port: int) -> bool:
    return bool(data.measured[port, port])


def has_transmission(data: Measurement, path: SignalPath) -> bool:
    return bool(data.measured[path.load, path.source])


def transmission(data: Measurement, path: SignalPath = THROUGH) -> Array:
    """Along a path; or against it, if only that was measured."""
    return (path if has_transmission(data, path) else path.reversed).transmission(data.s)


def mean_transmission(data: Measurement, path: SignalPath = THROUGH) -> Array:
    """Of the directions that were measured, which a reciprocal part makes equal."""
    directions = has_transmission(data, path) + has_transmission(data, path.reversed)
    return (path.transmission(data.s) + path.reversed.transmission(data.s)) / max(directions, 1)


def reflection(data: Measurement, path: SignalPath = THROUGH) -> Array | None:
    """The magnitude at the worse of the path's measured ends; None if neither was measured."""
    if not any(has_reflection(data, port) for port in path):
        return None
    return path.worse_reflection(data.s)


def at_points(data: Measurement, chosen: Array) -> Measurement:
    return replace(data, f_ghz=data.f_ghz[chosen], s=data.s[chosen])


def turned_round(data: Measurement) -> Measurement:
    return replace(data, s=data.s[:, ::-1, ::-1], measured=data.measured[::-1, ::-1])


def thinned(data: Measurement, most_points: int) -> Measurement:
    """A very long sweep is averaged in runs, which keeps the benefit of its points."""
    run = math.ceil(len(data.f_ghz) / most_points)
    if run <= 1:
        return data
    count = len(data.f_ghz) // run
    f_runs = data.f_ghz[: count * run].reshape(count, run)
    s_runs = data.s[: count * run].reshape(count, run, *data.measured.shape)
    # Where the response bends within a run, its mean is no longer a sample of it: take the middle point.
    is_smooth = np.abs(s_runs[:, -1] - s_runs[:, 0]).max(axis=(1, 2)) < _SMOOTH_RUN
    return replace(
        data,
        f_ghz=np.where(is_smooth, f_runs.mean(axis=1), f_runs[:, run // 2]),
        s=np.where(is_smooth[:, None, None], s_runs.mean(axis=1), s_runs[:, run // 2]),
    )


def within(data: Measurement, band_ghz: Band, most_points: int) -> Measurement:
    return thinned(at_points(data, inside(data.f_ghz, band_ghz)), most_points)


def unmeasured_names(measured: Array) -> list[str]:
    return [parameter_name(load, source) for load, source in np.argwhere(~measured)]


def measurement_text(data: Measurement, by_standards: bool = False) -> str:
    """Clean Touchstone 1; version 1.1 if the ports' references differ."""
    notes = ["moved to the flanges by TRL; R 50 is only a label" if by_standards else "not renormalised"]
    if not data.has_phase:
        notes.append("magnitudes only: the phases are not data")
    notes += [f"{name} was not measured: its zeros are not data" for name in unmeasured_names(data.measured)]
    if _condition_note(data):
        notes.append(_condition_note(data))
    references_ohm = [ohm for ohm in (data.reference_ohm, data.port_2_reference_ohm) if ohm]
    return touchstone_text(data.f_ghz, data.s, notes, references_ohm)
