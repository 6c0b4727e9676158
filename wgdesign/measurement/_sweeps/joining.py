"""Several sweeps of one part as one: traces in separate files, a part turned round, or a diplexer swept in pairs.

Files on the same ports are of one connection. Between connections, two things change besides the part's ports. Each
port may be seen through the analyser's other line, which adds a smooth phase. And the port k that is left over has a
load with some reflection g, which adds g S_ik S_kj to S_ij. Both are found from what was measured twice.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import THROUGH, SignalPath, parameter_name, through_lines
from wgdesign._common.units import Array, loss_db, rms
from wgdesign.measurement._sweeps.noise import difference_beyond_noise
from wgdesign.measurement._sweeps.standards import Standards
from wgdesign.measurement._sweeps.sweep import (
    Measurement,
    measured_ports,
    missing_data_remarks,
    renumbered,
    transmission,
)

_SAME_POINT = 0.02  # of a step: files round their frequencies differently
_USUAL_LOAD, _WORST_LOAD = 0.05, 0.1  # reflections: 26 and 20 dB
_STOPPED = 0.3  # in |S|: a smaller transmission is judged for its rejection

# The numbers below are tuned, and tests/test_joining.py measures their effect.
_REPEATABLE = 0.002  # in S: how well an analyser repeats a sweep after the part is connected again
_NOTICED, _ANOTHER_PART = 0.005, 0.03  # in S: a difference that is remarked on, and one that is refused
_NOTICED_REJECTION = 0.25  # relative: 2 dB
_NOTICED_LOAD = 0.02
_NOTICED_LINE_RAD = 0.01  # rms
_LINE_DEGREE = 5  # of a line's phase in frequency, which covers a guide's dispersion across its band


class Piece(NamedTuple):
    """A sweep, and which of the part's ports its own were, counting from 1. None leaves them as they are."""

    data: Measurement
    ports: tuple[int, ...] | None = None


def _ports_in_use(data: Measurement) -> list[int]:
    return np.flatnonzero((data.measured | data.measured.T).any(axis=0)).tolist()


def _placed(piece: Piece, port_count: int) -> Measurement:
    data, ports = piece
    own = list(range(len(data.measured)))
    if ports is None:
        return renumbered(data, own, own, port_count)
    if len(ports) != len(own):
        own = _ports_in_use(data)
    if len(own) != len(ports) or len(set(ports)) < len(ports) or min(ports) < 1:
        raise InputError(
            f"{data.name}: @{','.join(map(str, ports))} must give a different port of the part, counting from 1, for "
            f"each of the file's {len(own)}"
        )
    return renumbered(data, own, [port - 1 for port in ports], port_count)


def _require_alike(first: Measurement, other: Measurement) -> None:
    step_ghz = np.diff(first.f_ghz).min(initial=first.f_ghz[-1])
    if first.f_ghz.shape != other.f_ghz.shape or np.abs(first.f_ghz - other.f_ghz).max() > _SAME_POINT * step_ghz:
        raise InputError(
            f"{other.name}: its frequencies are not those of {first.name}; sweep both with the same span and points"
        )
    conditions = {(data.medium, data.temperature_c, data.pressure_kpa) for data in (first, other) if data.medium}
    references = {(data.reference_ohm, data.port_2_reference_ohm) for data in (first, other)}
    if len(conditions) > 1 or len(references) > 1:
        what = "medium or temperature" if len(conditions) > 1 else "reference impedance"
        raise InputError(f"{other.name}: states another {what} than {first.name}, so they cannot be joined")


def _mean_s(sweeps: Sequence[Measurement]) -> Array:
    return sum(data.s for data in sweeps) / np.maximum(sum(data.measured.astype(int) for data in sweeps), 1)


def _smooth_phase_rad(f_ghz: Array, phasors: Array) -> Array:
    """A line's phase in some phasors, by least squares with their sizes as weights; zero if it is too small to matter.

    Its slope is fitted first, from neighbouring points, since the phase itself is known only to whole turns.
    """
    x = np.interp(f_ghz, f_ghz[[0, -1]], [-1, 1])
    shapes = legvander(x, _LINE_DEGREE)
    weights = np.abs(phasors)
    step_weights = np.minimum(weights[1:], weights[:-1])
    steps_rad = np.angle(phasors[1:] * phasors[:-1].conj())
    terms, *_ = np.linalg.lstsq(np.diff(shapes, axis=0) * step_weights[:, None], steps_rad * step_weights)
    terms[0] = np.angle(weights**2 @ np.exp(1j * (np.angle(phasors) - shapes @ terms)))
    for _ in range(3):
        left_rad = np.angle(phasors * np.exp(-1j * shapes @ terms))
        terms += np.linalg.lstsq(shapes * weights[:, None], left_rad * weights)[0]
    phase_rad = shapes @ terms
    is_noticed = rms(weights * phase_rad) > _NOTICED_LINE_RAD * rms(weights)
    return phase_rad if is_noticed else np.zeros(len(f_ghz))


def _lost_power(s: Array) -> float:
    """How far S is from that of a part without loss, whose S^H S is the identity."""
    return float(np.abs(s.conj().mT @ s - np.eye(s.shape[1])).mean())


def _through_the_same_lines(data: Measurement, earlier: Sequence[Measurement]) -> Measurement:
    """A sweep with the phases that it would have through the lines of the earlier ones."""
    known_s = _mean_s(earlier)
    is_repeated = np.diag(data.measured) & np.any([np.diag(own.measured) for own in earlier], axis=0)
    phases_rad = np.zeros(data.s.shape[:2])
    for port in np.flatnonzero(is_repeated):
        phasors = known_s[:, port, port] * data.s[:, port, port].conj()
        phases_rad[:, port] = _smooth_phase_rad(data.f_ghz, phasors) / 2
    if not phases_rad.any():
        return data
    # A reflection gives a line's phase only to half a turn, which is the sign of the transmission.
    aligned = replace(data, s=through_lines(data.s, np.exp(1j * phases_rad)))
    negated = replace(data, s=aligned.s * (2 * np.eye(len(data.measured)) - 1))
    return min(aligned, negated, key=lambda choice: _lost_power(_mean_s([*earlier, choice])))


def _by_its_load(data: Measurement, mean_s: Array) -> Array:
    """The change in a sweep's S per unit of reflection at the port that it leaves over, if it leaves one."""
    spare = set(range(len(data.measured))) - set(_ports_in_use(data))
    if len(spare) != 1 or len(data.measured) <= 2:
        return np.zeros_like(mean_s)
    (port,) = spare
    to_the_load = np.where(mean_s[:, port] != 0, mean_s[:, port], mean_s[:, :, port])  # either direction will do
    change = to_the_load[:, :, None] * to_the_load[:, None, :] * data.measured
    return change if data.has_phase else change * np.eye(len(data.measured))  # magnitudes do not show which way


def _without_loads(sweeps: Sequence[Measurement]) -> tuple[list[Measurement], float]:
    """The sweeps as they would be with perfect loads, and the reflection of the worst.

    At each frequency the loads' reflections are those that make the sweeps agree best, by ridge regression.
    """
    mean_s = _mean_s(sweeps)
    changes = np.stack([_by_its_load(data, mean_s) for data in sweeps], axis=-1)
    if not changes.any():
        return list(sweeps), 0.0
    measured = np.stack([data.measured for data in sweeps], axis=-1)
    shares = measured / np.maximum(measured.sum(axis=-1, keepdims=True), 1)
    differences = (np.stack([data.s for data in sweeps], axis=-1) - mean_s[..., None])[:, measured]
    by_loads = ((np.eye(len(sweeps)) - shares[:, :, None, :]) * changes[:, :, :, None, :])[:, measured]
    normal = by_loads.conj().mT @ by_loads + (_REPEATABLE / _USUAL_LOAD) ** 2 * np.eye(len(sweeps))
    loads = np.linalg.solve(normal, by_loads.conj().mT @ differences[..., None])[..., 0]
    loads /= np.maximum(np.abs(loads) / _WORST_LOAD, 1)  # more than this is no load, and stays a disagreement
    corrections = changes * loads[:, None, None, :]
    unloaded = [replace(data, s=data.s - corrections[..., number]) for number, data in enumerate(sweeps)]
    is_well_seen = np.abs(changes).max(axis=(1, 2)) > 1 / 2
    return unloaded, float(np.quantile(np.abs(loads[is_well_seen]), 0.9)) if is_well_seen.any() else 0.0


def _repeated(first: Measurement, second: Measurement) -> Iterator[tuple[str, Array, Array]]:
    """The name and both traces of each parameter that two sweeps share. S12 is S21, as the part is reciprocal."""
    for load, source in np.argwhere(first.measured):
        if second.measured[load, source]:
            yield parameter_name(load, source), first.s[:, load, source], second.s[:, load, source]
        elif second.measured[source, load]:
            yield parameter_name(load, source), first.s[:, load, source], second.s[:, source, load]


def _disagreement(first: Measurement, second: Measurement) -> Iterator[str]:
    """A remark on where two sweeps differ most, if they do. They are refused if they differ much."""
    largest = 0.0
    remark = ""
    for name, one, other in _repeated(first, second):
        difference = difference_beyond_noise(one, other)
        is_relatively_large = difference > _NOTICED_REJECTION * np.maximum(np.abs(one), np.abs(other))
        is_noticed = difference.max() > _NOTICED or is_relatively_large.mean() > 0.05  # more than around one notch
        if is_noticed and difference.max() > largest:
            largest = difference.max()
            point = difference.argmax()
            remark = (
                f"{first.name} and {second.name} disagree on {name}, by {abs(one[point] - other[point]):.2g} at "
                f"{first.f_ghz[point]:.6g} GHz"
            )
    if largest > _ANOTHER_PART:
        raise InputError(
            f"{remark}; check that they are of one part with its screws untouched, that each FILE@ports is right, "
            "and the calibration"
        )
    if remark:
        yield f"{remark}; their mean was used, but the worse of two rejections"


def _with_the_worse_rejection(trace: Array, other: Array) -> Array:
    """A transmission, but for where another is stopped too, and passes clearly more."""
    passes_more = (np.abs(trace) < np.abs(other)) & (np.abs(other) < _STOPPED)
    return np.where(passes_more & (difference_beyond_noise(trace, other) > 0), other, trace)


def _merged(sweeps: Sequence[Measurement], remarks: Sequence[str] = ()) -> Measurement:
    """The mean of sweeps on the same ports. A leak that one of them shows is not averaged away."""
    disagreements = [remark for pair in combinations(sweeps, 2) for remark in _disagreement(*pair)]
    s = _mean_s(sweeps)
    measured = np.any([data.measured for data in sweeps], axis=0)
    for load, source in np.argwhere(measured & ~np.eye(len(measured), dtype=bool)):
        for data in sweeps:
            own = transmission(data, SignalPath(source, load))
            s[:, load, source] = _with_the_worse_rejection(s[:, load, source], own)
    stated = next((data for data in sweeps if data.medium), sweeps[0])
    return replace(
        stated,
        name=" + ".join(data.name for data in sweeps),
        s=s,
        measured=measured,
        warnings=(*(remark for data in sweeps for remark in data.warnings), *remarks, *disagreements),
        by_standards=any(data.by_standards for data in sweeps),
    )


def _prepared(pieces: Sequence[Piece]) -> Iterator[Piece]:
    """The pieces on one list of frequencies, and all with phase or all without. Their remarks name their files."""
    first = pieces[0].data
    has_phase = all(piece.data.has_phase for piece in pieces)
    for data, ports in pieces:
        _require_alike(first, data)
        of_gaps = list(missing_data_remarks(data))  # the others may fill them
        remarks = [remark for remark in data.warnings if remark not in of_gaps]
        if data.has_phase and not has_phase:
            remarks.append("its phase was left out, since another file has none")
        if len(pieces) > 1:
            remarks = [f"{data.name}: {remark}" for remark in remarks]
        s = data.s if has_phase else np.abs(data.s) + 0j
        yield Piece(replace(data, f_ghz=first.f_ghz, s=s, has_phase=has_phase, warnings=tuple(remarks)), ports)


def _connections(pieces: Sequence[Piece], standards: Standards | None) -> Iterator[Piece]:
    """One sweep for each way that the part was connected, at its flanges."""
    for ports in dict.fromkeys(piece.ports for piece in pieces):
        own = [piece for piece in pieces if piece.ports == ports]
        port_count = max(len(piece.data.measured) for piece in own)
        data = _merged([_placed(Piece(piece.data), port_count) for piece in own])
        yield Piece(standards.at_flanges(data) if standards else data, ports)


def _is_one_path_turned_round(sweeps: Sequence[Measurement]) -> bool:
    driven = sorted(np.flatnonzero(data.measured.any(axis=0)).tolist() for data in sweeps)
    is_whole = np.any([data.measured for data in sweeps], axis=0).all()
    return bool(is_whole) and driven == [[THROUGH.source], [THROUGH.load]]


def joined(pieces: Sequence[Piece], standards: Standards | None = None, port_count: int | None = None) -> Measurement:
    """One sweep from several. It has `port_count` ports, or else as many as they name."""
    connections = list(_connections(list(_prepared(pieces)), standards))
    named = [max(ports or [len(data.measured)]) for data, ports in connections]
    port_count = port_count or max(*named, 2)
    for (data, _), highest in zip(connections, named, strict=True):
        if highest > min(port_count, 3):
            raise InputError(f"{data.name}: there is no port {highest}; a filter has two ports, and a diplexer three")
    sweeps: list[Measurement] = []
    for connection in connections:
        data = _placed(connection, port_count)
        sweeps.append(_through_the_same_lines(data, sweeps) if sweeps and data.has_phase else data)
    sweeps, load = _without_loads(sweeps)
    remark = f"the sweeps differ as if a load had a return loss of {loss_db(load):.0f} dB, which was allowed for"
    data = _merged(sweeps, [remark] if load > _NOTICED_LOAD else [])
    data = replace(data, by_one_path=_is_one_path_turned_round(sweeps))
    unreached = set(_ports_in_use(data)) - set(measured_ports(data))
    if unreached:
        port = max(*unreached, THROUGH.load) + 1
        raise InputError(f"{data.name}: nothing shows what passes between ports 1 and {port}; add that sweep")
    return replace(data, warnings=(*dict.fromkeys(data.warnings), *missing_data_remarks(data)))


def joined_reflect(at_port_1: Measurement, at_port_2: Measurement) -> Measurement:
    """A reflect standard from a sweep of each plate. A file with one reflection is of its plate, whatever its port."""
    _require_alike(at_port_1, at_port_2)
    plates = []
    for port, data in enumerate((at_port_1, at_port_2)):
        reflecting = np.flatnonzero(np.diag(data.measured)).tolist()
        own = [port] if port in reflecting else reflecting
        if len(own) != 1:
            raise InputError(f"{data.name}: has no reflection, so this is no reflect; are the standards swapped?")
        plates.append(replace(renumbered(data, own, [port], 2), f_ghz=at_port_1.f_ghz))
    return replace(_merged(plates), has_phase=at_port_1.has_phase and at_port_2.has_phase)
