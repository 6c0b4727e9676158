"""The ways to read a file as a sweep of the part: other programs' conventions, and a one-path analyser's lines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from wgdesign._common.sparameters import THROUGH
from wgdesign.measurement._diagnosis.adapters import is_plain
from wgdesign.measurement._diagnosis.part_fit import Oriented, PartFitter
from wgdesign.measurement._sweeps import sweep
from wgdesign.measurement._sweeps.sweep import Measurement

Step = Callable[[Measurement], Measurement]

_CLEARLY_BETTER = 0.5  # of the misfit
_STARTS_FOR_A_GUESS = 1  # a reading that needs more than the first start is not the right one


class Reading(NamedTuple):
    """What must be done to the file, and the part that then explains it."""

    steps: tuple[Step, ...]
    oriented: Oriented

    def of(self, data: Measurement) -> Measurement:
        return _after(self.steps, data)


def _after(steps: tuple[Step, ...], data: Measurement) -> Measurement:
    for step in steps:
        data = step(data)
    return data


def _renormalisations(fitter: PartFitter, data: Measurement) -> list[tuple[Step, float]]:
    """Each way to undo a renormalisation, with its misfit in magnitude over that as saved, the likeliest first."""
    if not data.measured.all():
        return []
    guide = fitter.part.hardware.guide
    as_saved = fitter.magnitude_misfit(data)
    candidates = []
    for impedance in sweep.guide_impedances(guide.a_mm, guide.b_mm):
        undo = partial(sweep.normalised_to_the_guide, a_mm=guide.a_mm, impedance=impedance)
        candidates.append((undo, fitter.magnitude_misfit(undo(data)) / as_saved))
    return sorted(candidates, key=itemgetter(1))


def _with_s22_on_its_own_line(data: Measurement, forward: Oriented) -> Measurement:
    """A one-path analyser sees S22 through its port 1's line. The fit of the `forward` direction knows both lines."""
    phases_rad = forward.fitted.line_phases_rad(data.f_ghz)
    first_rad, second_rad = phases_rad.T[::-1] if forward.backwards else phases_rad.T
    s = data.s.copy()
    s[:, THROUGH.load, THROUGH.load] *= np.exp(2j * (second_rad - first_rad))
    return replace(data, s=s)


def best_reading(fitter: PartFitter, data: Measurement, backwards: bool | None = None) -> Reading:
    """The reading that makes a file a sweep of the part. `backwards` is None to find out how it is connected."""

    def read(by: PartFitter, *steps: Step) -> Reading:
        if backwards is None:
            return Reading(steps, by.fit_either_way(_after(steps, data)))
        return Reading(steps, by.fit_as_connected(_after(steps, data), backwards))

    if not data.has_phase:
        return read(fitter)
    # An analyser's port extension, too, can make a delay negative, so its sign only says what to try first.
    likelier, other = (
        ((sweep.conjugated,), ()) if sweep.has_negative_delay(fitter.near(data)) else ((), (sweep.conjugated,))
    )
    first = read(fitter, *likelier)
    if is_plain(fitter, first.oriented.fitted):
        return first
    if (data.by_one_path or sweep.has_equal_reflections(data)) and not first.oriented.fitted.leaves_only_noise:
        mended = read(fitter, *likelier, sweep.without_copies)
        if data.by_one_path:
            mended = read(fitter, *likelier, partial(_with_s22_on_its_own_line, forward=mended.oriented))
        if mended.oriented.fitted.fit.rms < _CLEARLY_BETTER * first.oriented.fitted.fit.rms:
            return mended
    hasty = replace(fitter, most_starts=_STARTS_FOR_A_GUESS)
    for undo, relative_misfit in _renormalisations(fitter, data):
        if relative_misfit >= 1:
            break
        undone = read(hasty, *likelier, undo)
        if is_plain(fitter, undone.oriented.fitted):
            return undone
    if not first.oriented.fitted.is_hopeless:
        return first
    second = read(fitter if likelier else hasty, *other)
    return first if second.oriented.fitted.is_hopeless and not likelier else second
