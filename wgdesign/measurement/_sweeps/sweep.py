"""A checked sweep, and the ways to take it: in part, between its points, or in another program's convention."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wgdesign._common import sparameters
from wgdesign._common.arguments import as_channel
from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import THROUGH, SignalPath
from wgdesign._common.units import ETA0_OHM, Array, Band, Medium, inside, phase_constant, rms, wavenumber

if TYPE_CHECKING:
    from skrf import Network

BY_STANDARDS = "moved to the flanges by TRL"  # these words are read back from a file's notes
_SMOOTH_RUN = 0.03  # in S: over a run of points that changes by less than this, the mean is still a sample
_TO_THE_DIGIT = 1e-6  # in S: no analyser's two ports agree so well
_LEAST_PASSED_POWER = 0.05  # the mean across a channel's passbands, even before it is tuned
_PLAINLY_MORE_POWER = 4  # times that which leaks between a diplexer's channels

CONJUGATED = (
    "the file's delay is negative, as from a solver whose time goes as exp(-jwt), so its complex conjugate was used"
)


@dataclass(frozen=True, eq=False)
class Measurement:
    """A sweep of two ports, or of a diplexer's three. Reading it never renormalises it.

    Attributes:
        name: What to call it in messages.
        f_ghz: Its frequencies, rising.
        s: (frequency, port, port), and zero where `measured` is false. Without phase it holds magnitudes.
        measured: (port, port): which parameters are data.
        has_phase: Whether `s` is complex.
        warnings: What the user should know of the file.
        reference_ohm: The reference impedance that the file states; port 1's, if the ports differ.
        port_2_reference_ohm: Port 2's, if it differs.
        medium, temperature_c: What filled the part, "air" or "vacuum", and how warm it was; None unless the file is
            wgdesign's own and says so.
        pressure_kpa: That of the air in a sealed part, from such a file too; None is sea level.
        by_standards: Whether a thru, a reflect and a line have moved it to the flanges.
        by_one_path: Whether both ends were driven from one port of the analyser, with the part turned round between.
    """

    name: str
    f_ghz: Array
    s: Array
    measured: Array
    has_phase: bool
    warnings: tuple[str, ...] = ()
    reference_ohm: float = 50.0
    port_2_reference_ohm: float | None = None
    medium: Medium | None = None
    temperature_c: float | None = None
    pressure_kpa: float | None = None
    by_standards: bool = False
    by_one_path: bool = False

    @property
    def network(self) -> Network:
        """The same as a scikit-rf Network."""
        notes = (BY_STANDARDS if self.by_standards else "", _condition_note(self))
        network = sparameters.as_network(self.f_ghz, self.s, self.name, ", ".join(filter(None, notes)))
        of_others_ohm = [self.port_2_reference_ohm or self.reference_ohm] * (len(self.measured) - 1)
        references_ohm = [self.reference_ohm, *of_others_ohm]
        network.z0 = np.tile(references_ohm, (len(self.f_ghz), 1))
        return network


def _condition_note(data: Measurement) -> str:
    if data.medium is None or data.temperature_c is None:
        return ""
    return sparameters.condition_note(data.medium, data.temperature_c, data.pressure_kpa)


def has_reflection(data: Measurement, port: int) -> bool:
    return bool(data.measured[port, port])


def has_transmission(data: Measurement, path: SignalPath) -> bool:
    return bool(data.measured[path.load, path.source])


def shows(data: Measurement, path: SignalPath) -> bool:
    """Whether what passes between two ports was measured, in either direction."""
    return has_transmission(data, path) or has_transmission(data, path.reversed)


def measured_paths(data: Measurement) -> list[SignalPath]:
    """The paths from port 1 to each channel that the sweep shows."""
    return [path for path in sparameters.channel_paths(len(data.measured)) if shows(data, path)]


def only_channel(data: Measurement) -> int | None:
    """The number of the one channel that a diplexer's sweep shows; None if it shows the whole part."""
    paths = measured_paths(data)
    return paths[0].load if len(paths) < len(data.measured) - 1 else None


def measured_ports(data: Measurement) -> list[int]:
    return sorted({port for path in measured_paths(data) for port in path})


def transmission(data: Measurement, path: SignalPath = THROUGH) -> Array:
    """The transmission along a path; or against it, if only that was measured."""
    return (path if has_transmission(data, path) else path.reversed).transmission(data.s)


def mean_transmission(data: Measurement, path: SignalPath = THROUGH) -> Array:
    """The mean transmission of the directions that were measured, which a reciprocal part makes equal."""
    directions = has_transmission(data, path) + has_transmission(data, path.reversed)
    return (path.transmission(data.s) + path.reversed.transmission(data.s)) / max(directions, 1)


def reflection(data: Measurement, path: SignalPath = THROUGH) -> Array | None:
    """The magnitude at the worse of the path's measured ends; None if neither was measured."""
    if not any(has_reflection(data, port) for port in path):
        return None
    return path.worse_reflection(data.s)


def at_points(data: Measurement, chosen: Array) -> Measurement:
    return replace(data, f_ghz=data.f_ghz[chosen], s=data.s[chosen])


def renumbered(data: Measurement, old: Sequence[int], new: Sequence[int], port_count: int) -> Measurement:
    """A sweep of `port_count` ports, whose `new` ones are the `old` ones of another. Any others are not measured."""
    s = np.zeros((len(data.f_ghz), port_count, port_count), complex)
    measured = np.zeros((port_count, port_count), bool)
    new_rows, new_columns = np.ix_(new, new)
    old_rows, old_columns = np.ix_(old, old)
    s[:, new_rows, new_columns] = data.s[:, old_rows, old_columns]
    measured[new_rows, new_columns] = data.measured[old_rows, old_columns]
    return replace(data, s=s, measured=measured)


def with_ports_in_order(data: Measurement, order: Sequence[int]) -> Measurement:
    return renumbered(data, order, range(len(order)), len(order))


def turned_round(data: Measurement) -> Measurement:
    """The sweep with its one path's ends exchanged; or, if it shows both of a diplexer's channels, their ports."""
    exchanged = measured_ports(data)[-2:]
    order = np.arange(len(data.measured))
    order[exchanged] = exchanged[::-1]
    return with_ports_in_order(data, order.tolist())


def turned_round_words(data: Measurement) -> str:
    """What a user has done, if a sweep had to be `turned_round`."""
    return "ports 2 and 3 are exchanged" if len(measured_paths(data)) > 1 else "the part is connected backwards"


def forward_only(data: Measurement, reason: str) -> Measurement:
    """What a sweep shows with port 1 driven. The reason joins its warnings."""
    forward = np.zeros_like(data.measured)
    forward[:, THROUGH.source] = data.measured[:, THROUGH.source]
    return replace(data, s=data.s * forward, measured=forward, warnings=(*data.warnings, reason))


def has_equal_reflections(data: Measurement) -> bool:
    """Whether S22 is S11 to the digit: that of a solved part which is exactly symmetric, or else a copy."""
    if data.measured.shape != (2, 2) or not (has_reflection(data, THROUGH.load) and has_transmission(data, THROUGH)):
        return False
    return bool(np.abs(THROUGH.input_reflection(data.s) - THROUGH.output_reflection(data.s)).max() < _TO_THE_DIGIT)


def without_copies(data: Measurement) -> Measurement:
    return forward_only(
        data,
        "S22 is a copy of S11, as from a solver that drove only port 1 and took the part to be symmetric, so only "
        "the forward direction was used",
    )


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


def around(data: Measurement, bands_ghz: Sequence[Band], most_points: int) -> Measurement:
    """Within some bands, each with up to so many points, so that a narrow one is not thinned for a wide one's sake."""
    pieces = [within(data, band_ghz, most_points) for band_ghz in bands_ghz]
    f_ghz, firsts = np.unique(np.concatenate([piece.f_ghz for piece in pieces]), return_index=True)
    return replace(data, f_ghz=f_ghz, s=np.concatenate([piece.s for piece in pieces])[firsts])


def unmeasured_names(measured: Array) -> list[str]:
    return [sparameters.parameter_name(load, source) for load, source in np.argwhere(~measured)]


def missing_data_remarks(data: Measurement) -> Iterator[str]:
    if not data.has_phase:
        yield "the file has magnitudes only: the phase is missing"
    if not data.measured.all():
        yield f"not measured: {', '.join(unmeasured_names(data.measured))}"


def measurement_text(data: Measurement) -> str:
    """Clean Touchstone 1; version 1.1 if the ports' references differ."""
    notes = [f"{BY_STANDARDS}; R 50 is only a label" if data.by_standards else "not renormalised"]
    if not data.has_phase:
        notes.append("magnitudes only: the phases are not data")
    notes += [f"{name} was not measured: its zeros are not data" for name in unmeasured_names(data.measured)]
    if _condition_note(data):
        notes.append(_condition_note(data))
    references_ohm = [ohm for ohm in (data.reference_ohm, data.port_2_reference_ohm) if ohm]
    return sparameters.touchstone_text(data.f_ghz, data.s, notes, references_ohm)


def curve_at(wanted_ghz: Array, f_ghz: Array, values: Array) -> Array:
    """A cubic spline along the first axis of `values`."""
    from scipy.interpolate import CubicSpline  # slow to load, and few files need it

    return CubicSpline(f_ghz, values)(wanted_ghz)


def error_at_half_the_points(f_ghz: Array, values: Array) -> float:
    """The rms error of a curve through every second point, at the points between.

    A curve through all the points of a smooth trace is about 16 times better.
    """
    return rms(curve_at(f_ghz[1:-1:2], f_ghz[::2], values[::2]) - values[1:-1:2])


def _of_one_channel(data: Measurement, channel: int, port_count: int) -> Measurement:
    """Whatever touches the other port is not measured."""
    path = sparameters.path_of(channel)
    return renumbered(data, path if len(data.measured) == port_count else THROUGH, path, port_count)


def with_the_common_port_first(data: Measurement, passbands_by_channel: Sequence[Sequence[Band]]) -> Measurement:
    """A diplexer's sweep, with its ports renumbered if another than the first plainly passes both channels' bands."""
    if len(data.measured) <= 2:
        return data
    power = np.maximum(np.abs(data.s), np.abs(data.s.mT)) ** 2
    in_bands = [np.any([inside(data.f_ghz, band) for band in own], axis=0) for own in passbands_by_channel]
    if not all(map(np.any, in_bands)):
        return data
    passed = [power[in_band].mean(axis=0) for in_band in in_bands]

    def weaker_channel(order: Sequence[int]) -> float:
        common, *ends = order
        return min(own[end, common] for own, end in zip(passed, ends, strict=True))

    best = max(permutations(range(len(data.measured))), key=weaker_channel)
    as_saved = max(weaker_channel((0, 1, 2)), weaker_channel((0, 2, 1)))
    if weaker_channel(best) < max(_PLAINLY_MORE_POWER * as_saved, _LEAST_PASSED_POWER):
        return data
    numbers = " ".join(str(port + 1) for port in best)
    remark = (
        f"port {best[0] + 1} passes both channels, so it was taken as the common one, as by --three-ports {numbers}"
    )
    return replace(with_ports_in_order(data, best), warnings=(*data.warnings, remark))


def on_the_ports(data: Measurement, port_count: int, channel: object = None) -> Measurement:
    """A sweep on a part's ports. `channel` says which of a diplexer's it is of, or picks one from three ports."""
    is_diplexer = port_count > 2
    number = as_channel(channel, port_count - 1 if is_diplexer else 0)
    if number:
        data = _of_one_channel(data, number, port_count)
        if not shows(data, sparameters.path_of(number)):
            raise InputError(f"{data.name}: has no transmission between the common port and channel {number}")
    if len(data.measured) < port_count:
        raise InputError(
            f"{data.name}: has two ports, and this design is a diplexer; say which channel it is a sweep of, with "
            "--channel 1 or --channel 2, or give a three-port sweep"
        )
    if not measured_paths(data):
        raise InputError(f"{data.name}: has no transmission from port 1, which must be the common port")
    return data


class GuideImpedance(NamedTuple):
    """One definition of a guide's impedance, as a multiple of TE10's wave impedance."""

    name: str
    factor: float


def has_negative_delay(data: Measurement) -> bool:
    """Whether the phase of the transmission rises with frequency where most passes."""
    passing = np.column_stack([transmission(data, path) for path in measured_paths(data)])
    return bool(np.vdot(passing[:-1], passing[1:]).imag > 0)


def conjugated(data: Measurement) -> Measurement:
    return replace(data, s=data.s.conj(), warnings=(*data.warnings, CONJUGATED))


def guide_impedances(a_mm: float, b_mm: float) -> Iterator[GuideImpedance]:
    """The impedances that solvers renormalise from: by the fields, or by two of power, voltage and current."""
    yield GuideImpedance("wave impedance", 1.0)
    yield GuideImpedance("power-current impedance", np.pi**2 * b_mm / (8 * a_mm))
    yield GuideImpedance("power-voltage impedance", 2 * b_mm / a_mm)
    yield GuideImpedance("voltage-current impedance", np.pi * b_mm / (2 * a_mm))


def normalised_to_the_guide(data: Measurement, a_mm: float, impedance: GuideImpedance) -> Measurement:
    """A sweep moved from the file's references to the guide's impedance, factor * eta0 k / beta, above cut-off."""
    from skrf.network import renormalize_s

    data = at_points(data, wavenumber(data.f_ghz) > np.pi / a_mm)
    guide_ohm = impedance.factor * ETA0_OHM * wavenumber(data.f_ghz) / phase_constant(data.f_ghz, a_mm)
    s = renormalize_s(data.s, data.network.z0, np.outer(guide_ohm, np.ones(len(data.measured))))
    remark = (
        f"the file was renormalised to {data.reference_ohm:g} ohm from the guide's {impedance.name}, and that was "
        "undone; export it without renormalising"
    )
    return replace(data, s=s, warnings=(*data.warnings, remark), reference_ohm=50.0, port_2_reference_ohm=None)
