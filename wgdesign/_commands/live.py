"""Sweeps straight from an analyser: which are steady enough for a verdict, their files, and the page in between."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from wgdesign._commands.bench_session import TuningSession
from wgdesign._commands.units import NamedFile, Setup
from wgdesign._common.files import write_text
from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import THROUGH, touchstone_text
from wgdesign._processes import one_thread
from wgdesign.measurement._diagnosis.bench_condition import as_drawn
from wgdesign.measurement._sweeps.analyser import Analyser
from wgdesign.measurement._sweeps.noise import difference_beyond_noise, noise_of
from wgdesign.measurement._sweeps.sweep import Measurement
from wgdesign.measurement._tuning.advice import bench_for
from wgdesign.measurement._tuning.following import Follower, TurnsLeft
from wgdesign.measurement._tuning.state import Tuning

SWEEPS_FOLDER = "sweeps"
_MOST_SWEEPS = 10  # to wait for a part to be left alone
_LONGEST_TIMEOUT_S = 3600
_RETRY_S = 1.0

# The numbers below are tuned, and tests/test_live.py measures their effect.
_STEADY = 0.002  # in S, beyond the noise: 0.17 dB of a return loss of 20 dB
_STEADY_REJECTION = 0.05  # relative: 0.4 dB
_CHANGED_SHARE = 0.01  # of the points: noise alone seems to change fewer
_OTHER_NOISE = 1.5  # an IF bandwidth's usual steps change the noise by 1.7 or more


def has_changed(before: Measurement, after: Measurement) -> bool:
    """Whether two sweeps differ by more than noise, in the passbands or in a rejection."""
    if not (np.array_equal(before.f_ghz, after.f_ghz) and np.array_equal(before.measured, after.measured)):
        return True
    for load, source in np.argwhere(after.measured):
        trace = after.s[:, load, source]
        difference = difference_beyond_noise(trace, before.s[:, load, source])
        if difference.max() > _STEADY or np.mean(difference > _STEADY_REJECTION * np.abs(trace)) > _CHANGED_SHARE:
            return True
    return False


def _has_other_noise(before: Measurement, after: Measurement) -> bool:
    quieter, noisier = sorted(noise_of(THROUGH.transmission(data.s)) for data in (before, after))
    return noisier > _OTHER_NOISE * quieter


def analyser_at(address: str, ports: Sequence[int] | None, timeout_s: float, setup: Setup) -> closing[Analyser]:
    """The analyser, for a `with` block. By default the part is on its first ports."""
    if not 0 < timeout_s <= _LONGEST_TIMEOUT_S:
        raise InputError(f"--timeout-s: must be above 0, and at most {_LONGEST_TIMEOUT_S}")
    port_count = len(THROUGH) if setup.channel else len(setup.design.ports)
    if ports and len(ports) != port_count:
        raise InputError(f"--vna: this sweep needs {port_count} of the analyser's ports, and {len(ports)} were named")
    return closing(Analyser(address, ports or range(1, port_count + 1), timeout_s))


def saved(data: Measurement, analyser: Analyser, folder: Path) -> NamedFile:
    """A new file with the sweep as the analyser gave it. No manifest lists it, so no later design removes it."""
    notes = [f"from ports {', '.join(map(str, analyser.ports))} of {analyser.identity}", "with its own calibration"]
    while True:
        now = datetime.now().isoformat("_", "milliseconds").replace(":", "").replace(".", "_")
        path = folder / SWEEPS_FOLDER / f"{now}.s{len(analyser.ports)}p"
        if not path.exists():
            write_text(path, touchstone_text(data.f_ghz, data.s, notes))
            return NamedFile(path)


def steady_sweep(analyser: Analyser, folder: Path) -> NamedFile:
    """The file of the first sweep that repeats the one before it."""
    last = analyser.sweep()
    for _ in range(_MOST_SWEEPS):
        before, last = last, analyser.sweep()
        if not has_changed(before, last):
            return saved(last, analyser, folder)
    raise InputError(
        f"the analyser at {analyser.address}: no two sweeps agree; leave the screws alone, and tighten the flanges"
    )


def with_span_remark(advice: Tuning) -> Tuning:
    """The advice, with the span to set if a limit lies outside the sweep."""
    low_ghz, high_ghz = advice.measurement.f_ghz[[0, -1]]
    unswept = [limit for limit in advice.limits if not limit.swept]
    if not any(limit.low_ghz < low_ghz or limit.high_ghz > high_ghz for limit in unswept):
        return advice
    start_ghz = min(limit.low_ghz for limit in advice.limits)
    stop_ghz = max(limit.high_ghz for limit in advice.limits)
    remark = f"to show every limit, set the analyser to sweep from {start_ghz:g} to {stop_ghz:g} GHz, and calibrate it"
    return replace(advice, notes=(*advice.notes, remark))


def live_advice(session: TuningSession, analyser: Analyser) -> Iterator[Tuning | TurnsLeft | InputError | None]:
    """What to show, without end: advice on a steady sweep, the turns left on an unsteady one, or a fault.

    None is an unsteady sweep before any advice. Advice is made afresh from one saved file, so no sweep that was taken
    while a screw turned has any part in it.
    """
    design = session.setup.design
    last: Measurement | None = None
    advised: Measurement | None = None
    follower: Follower | None = None
    turns_left: TurnsLeft | None = None
    while True:
        try:
            before, last = last, analyser.sweep()
            if before is None or has_changed(before, last):
                advised = None
                moved = as_drawn(design, session.setup.at_flanges(last), session.condition)
                with one_thread():
                    turns_left = (follower and follower.turns_left(moved.data)) or turns_left
                yield turns_left
            elif advised is None or has_changed(advised, last) or _has_other_noise(advised, last):
                advised = last
                at_flanges = session.setup.read(saved(last, analyser, session.folder))
                advice = with_span_remark(session.advise(at_flanges))
                yield advice
                turns_left = TurnsLeft(advice.screw_turns, advice.measurement)
                steady = as_drawn(design, at_flanges, session.condition).data
                with one_thread():
                    follower = Follower.of(bench_for(design), advice, steady)
        except InputError as error:
            last = advised = turns_left = None
            yield error
            time.sleep(_RETRY_S)
