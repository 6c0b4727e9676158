"""Finds the way of reading a file in which it is a sweep of the design: as saved, conjugated, or not renormalised."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from wgdesign.measurement._diagnosis.adapters import is_plain
from wgdesign.measurement._diagnosis.part_fit import Oriented, PartFitter
from wgdesign.measurement._sweeps.measurement import (
    Measurement,
    conjugated,
    guide_impedances,
    has_negative_delay,
    normalised_to_the_guide,
)

Step = Callable[[Measurement], Measurement]

_STARTS_FOR_A_GUESS = 1  # a reading that needs more than the first start is not the right one


class _Candidate(NamedTuple):
    """`relative_misfit` is that of the magnitudes after `undo`, over theirs as saved."""

    undo: Step
    relative_misfit: float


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


def _renormalisations(fitter: PartFitter, data: Measurement) -> list[_Candidate]:
    """The likeliest first."""
    if not data.measured.all():
        return []
    guide = fitter.part.hardware.guide
    as_saved = fitter.magnitude_misfit(data)
    candidates = []
    for impedance in guide_impedances(guide.a_mm, guide.b_mm):
        undo = partial(normalised_to_the_guide, a_mm=guide.a_mm, impedance=impedance)
        candidates.append(_Candidate(undo, fitter.magnitude_misfit(undo(data)) / as_saved))
    return sorted(candidates, key=lambda candidate: candidate.relative_misfit)


def best_reading(fitter: PartFitter, data: Measurement, backwards: bool | None = None) -> Reading:
    """`backwards` is None to find out which way round the part is connected."""

    def read(by: PartFitter, *steps: Step) -> Reading:
        if backwards is None:
            return Reading(steps, by.fit_either_way(_after(steps, data)))
        return Reading(steps, by.fit_as_connected(_after(steps, data), backwards))

    if not data.has_phase:
        return read(fitter)
    # An analyser's port extension, too, can make a delay negative, so its sign only says what to try first.
    likelier, other = ((conjugated,), ()) if has_negative_delay(fitter.near(data)) else ((), (conjugated,))
    first = read(fitter, *likelier)
    if is_plain(fitter, first.oriented.fitted):
        return first
    hasty = replace(fitter, most_starts=_STARTS_FOR_A_GUESS)
    for candidate in _renormalisations(fitter, data):
        if candidate.relative_misfit >= 1:
            break
        undone = read(hasty, *likelier, candidate.undo)
        if is_plain(fitter, undone.oriented.fitted):
            return undone
    if not first.oriented.fitted.is_hopeless:
        return first
    second = read(fitter if likelier else hasty, *other)
    return first if second.oriented.fitted.is_hopeless and not likelier else second
