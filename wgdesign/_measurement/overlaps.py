"""Tells the overlapping segments of one sweep from two sweeps that were saved into one file."""

from itertools import combinations

import numpy as np

from wgdesign._common.units import Band, inside
from wgdesign._measurement.formats.traces import Trace
from wgdesign._measurement.interpolation import curve_at, error_at_half_the_points

_FEWEST_POINTS = 8  # to draw a curve through, and through every second one
_MOST_RUNS = 20  # the longest are compared, so that a shuffled file costs no more than a segmented one
_DRIFT = 0.01  # rms, in S: an analyser repeats itself better than this


def _runs(trace: Trace) -> list[Trace]:
    """The stretches over which the frequency keeps its direction, each of them rising."""
    is_falling = np.median(np.diff(trace.f_ghz)) < 0
    f_ghz, values = (column[::-1] if is_falling else column for column in trace)
    ends = np.flatnonzero(np.diff(f_ghz) <= 0) + 1
    bounds = np.concatenate([[0], ends, [len(f_ghz)]])
    longest = np.argsort(-np.diff(bounds))[:_MOST_RUNS]
    stretches = (slice(bounds[number], bounds[number + 1]) for number in longest)
    return [Trace(f_ghz[stretch], values[stretch]) for stretch in stretches]


def _within(run: Trace, band_ghz: Band) -> Trace:
    chosen = inside(run.f_ghz, band_ghz)
    return Trace(run.f_ghz[chosen], run.values[chosen])


def _differ(coarse: Trace, fine: Trace) -> bool:
    """Noise is unrelated from one point to the next, and so drops out of the mean product of neighbours."""
    differences = coarse.values - curve_at(coarse.f_ghz, *fine)
    steady_power = np.mean(differences[1:] * differences[:-1].conj()).real
    allowed = _DRIFT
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
