"""From the traces that a parser gives to one checked sweep."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from wgdesign._common.messages import InputError
from wgdesign._common.units import Band, inside
from wgdesign.measurement._sweeps.formats.traces import Parsed, Trace
from wgdesign.measurement._sweeps.sweep import Measurement, curve_at, error_at_half_the_points, missing_data_remarks

_FEWEST_POINTS = 8  # to draw a curve through, and through every second one

_NOT_DRIVEN = 1e-9  # instruments fill the column of a port that they did not drive with zeros
_DECIMALS = 12  # of a GHz: frequencies that agree this far are one

Entry = tuple[int, int]  # (to port, from port) of the measurement, counted from 0


def _runs(trace: Trace) -> list[Trace]:
    """The stretches over which the frequency keeps its direction, each of them rising."""
    is_falling = np.median(np.diff(trace.f_ghz)) < 0
    f_ghz, values = (column[::-1] if is_falling else column for column in trace)
    ends = np.flatnonzero(np.diff(f_ghz) <= 0) + 1
    bounds = np.concatenate([[0], ends, [len(f_ghz)]])
    longest = np.argsort(-np.diff(bounds))[:20]  # so that a shuffled file costs no more
    stretches = (slice(bounds[number], bounds[number + 1]) for number in longest)
    return [Trace(f_ghz[stretch], values[stretch]) for stretch in stretches]


def _within(run: Trace, band_ghz: Band) -> Trace:
    chosen = inside(run.f_ghz, band_ghz)
    return Trace(run.f_ghz[chosen], run.values[chosen])


def _differ(coarse: Trace, fine: Trace) -> bool:
    """Noise is unrelated from one point to the next, and so drops out of the mean product of neighbours."""
    differences = coarse.values - curve_at(coarse.f_ghz, *fine)
    steady_power = np.mean(differences[1:] * differences[:-1].conj()).real
    allowed = 0.01  # rms in S: an analyser repeats itself better than this
    if not np.isin(coarse.f_ghz, fine.f_ghz).all():
        allowed += error_at_half_the_points(*fine)
    return bool(steady_power > allowed**2)


def disagreement_ghz(trace: Trace) -> Band | None:
    """A band that the trace crosses twice with different results, on the same frequencies or on others."""
    for first, second in combinations(_runs(trace), 2):
        shared_ghz = (max(first.f_ghz[0], second.f_ghz[0]), min(first.f_ghz[-1], second.f_ghz[-1]))
        coarse, fine = sorted((_within(run, shared_ghz) for run in (first, second)), key=lambda run: len(run.f_ghz))
        if len(fine.f_ghz) < _FEWEST_POINTS:
            continue
        coarse = _within(coarse, (fine.f_ghz[0], fine.f_ghz[-1]))
        if len(coarse.f_ghz) >= _FEWEST_POINTS and _differ(coarse, fine):
            return shared_ghz
    return None


def _in_order(name: str, trace: Trace) -> Trace:
    """Sorted, with each frequency once, as overlapping segments need."""
    if not (np.isfinite(trace.values).all() and np.abs(trace.values).max() < 1e6):
        raise InputError(f"{name} has values too large to be S-parameters; check that its format is stated rightly")
    if not 0 <= trace.f_ghz.min() <= trace.f_ghz.max() <= 5000:
        raise InputError(f"frequencies run from {trace.f_ghz.min():g} to {trace.f_ghz.max():g} GHz; check their unit")
    if (np.diff(trace.f_ghz) > 10.0**-_DECIMALS).all():
        return Trace(trace.f_ghz.round(_DECIMALS), trace.values)
    f_ghz, firsts, groups = np.unique(trace.f_ghz.round(_DECIMALS), return_index=True, return_inverse=True)
    disagreement = np.abs(trace.values - trace.values[firsts][groups])
    if disagreement.max() > 0.1:  # the segments of one sweep agree better
        raise InputError(
            f"{name} has two different values at {trace.f_ghz[disagreement.argmax()]:g} GHz; keep one sweep in each "
            "file, and enough digits in the frequencies"
        )
    band_ghz = disagreement_ghz(Trace(trace.f_ghz.round(_DECIMALS), trace.values))
    if band_ghz:
        raise InputError(
            f"{name} is swept twice from {band_ghz[0]:g} to {band_ghz[1]:g} GHz, with different results, as if the "
            "part had changed between two sweeps; keep one sweep in each file"
        )
    return Trace(f_ghz, trace.values[firsts])


def _likeliest_ports(parsed: Parsed) -> list[int]:
    """The two between which most passes."""
    passing = {ports: np.abs(trace.values).mean() for ports, trace in parsed.traces.items() if len(set(ports)) == 2}
    return sorted(max(passing, key=passing.__getitem__, default=(1, 2)))


def _listed(ports: Sequence[int]) -> str:
    return f"{', '.join(map(str, ports[:-1]))} and {ports[-1]}"


def _chosen_ports(parsed: Parsed, asked: Sequence[int] | None, most_ports: int, is_piece: bool) -> Sequence[int]:
    """The ports to use, as the file numbers them, from 1."""
    present = sorted({port for pair in parsed.traces for port in pair})
    if is_piece and present and asked is None and 0 < present[0] <= present[-1] <= most_ports:
        return range(1, max(present[-1], 2) + 1)  # a file of S22 alone keeps that name
    if len(present) <= 1:
        raise InputError(
            "this is one-port data, with no transmission; save the sweep as a two-port, or give `compare` or `tune` "
            "all its files with --join"
        )
    if asked is None and len(present) > most_ports:
        first, second = _likeliest_ports(parsed)
        or_three = ", or three with --three-ports, the common port first" if most_ports > 2 else ""
        raise InputError(
            f"the file has {len(present)} ports; choose two with --ports, such as --ports {first} {second}{or_three}"
        )
    ports = asked or present
    if len(set(ports)) < len(ports) or not set(ports) <= set(present):
        raise InputError(f"ports {_listed(ports)} were asked for, but the file has {', '.join(map(str, present))}")
    return ports


def _driven_traces(parsed: Parsed, ports: Sequence[int]) -> dict[Entry, Trace]:
    traces = {}
    for (i, load), (j, source) in product(enumerate(ports), repeat=2):
        if (load, source) in parsed.traces:
            traces[i, j] = parsed.traces[load, source]
    filled = {entry: trace for entry, trace in traces.items() if not np.abs(trace.values).max() < _NOT_DRIVEN}
    if len(ports) > 2:  # a file that is put together from two-port sweeps has zeros between the channels' ports
        return filled
    driven = {source for _, source in filled}
    return {(load, source): trace for (load, source), trace in traces.items() if source in driven}


def _warnings(data: Measurement, as_saved: Collection[Trace]) -> Iterator[str]:
    if any((np.diff(trace.f_ghz) <= 0).any() for trace in as_saved):
        yield "the frequencies step back or repeat; they were sorted, and each kept once"
    yield from missing_data_remarks(data)
    if not data.has_phase and any(trace.values.imag.any() for trace in as_saved):
        yield "only some traces have a phase, so it was left out of them all"
    peak = np.abs(data.s).max()
    if peak > 1.1:  # no passive part's |S| comes near this
        yield f"|S| reaches {peak:.3g}, which no passive part can: the data looks uncalibrated"
    if data.port_2_reference_ohm is not None:
        yield (
            f"the ports' references differ, {data.reference_ohm:g} and {data.port_2_reference_ohm:g} ohm; "
            "they were kept as they are"
        )


def checked_sweep(
    parsed: Parsed, asked_ports: Sequence[int] | None, name: str, *, is_piece: bool, most_ports: int = 2
) -> Measurement:
    """A file of up to `most_ports` is taken whole. Only a piece, or a reflect standard, may have no transmission."""
    ports = _chosen_ports(parsed, asked_ports, most_ports, is_piece)
    as_saved = _driven_traces(parsed, ports)
    passes = any(load != source and trace.values.any() for (load, source), trace in as_saved.items())
    if not (passes or (is_piece and as_saved)):
        raise InputError(f"there is no transmission between ports {_listed(ports)}: this is one-port data")
    traces = {(i, j): _in_order(f"S{ports[i]}{ports[j]}", trace) for (i, j), trace in as_saved.items()}

    f_ghz = next(iter(traces.values())).f_ghz
    measured = np.zeros((len(ports), len(ports)), bool)
    s = np.zeros((len(f_ghz), *measured.shape), complex)
    for (load, source), trace in traces.items():
        if trace.f_ghz.shape != f_ghz.shape or not np.allclose(trace.f_ghz, f_ghz, rtol=1e-9):
            raise InputError("the traces are not all at the same frequencies; the file may be cut short (truncated)")
        s[:, load, source] = trace.values
        measured[load, source] = True

    # Magnitudes that were saved as complex numbers have every phase at zero.
    all_complex = all(np.iscomplexobj(trace.values) for trace in traces.values())
    has_phase = all_complex and bool(s.imag.any() or (s.real < 0).any())
    first_ohm, second_ohm, *others_ohm = map(parsed.reference_ohm, ports)
    if set(others_ohm) - {second_ohm}:
        raise InputError("the two channels' ports have different references; export the sweep without renormalising")
    data = Measurement(
        name,
        f_ghz,
        s if has_phase else np.abs(s) + 0j,
        measured,
        has_phase,
        reference_ohm=first_ohm,
        port_2_reference_ohm=None if first_ohm == second_ohm else second_ohm,
    )
    return replace(data, warnings=(*parsed.warnings, *_warnings(data, as_saved.values())))
