"""The ends of the screws' travel. A sweep cannot tell a screw's depth from its cavity's length, so those matter."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._diagnosis.part_fit import PartFitter
from wgdesign._diagnosis.part_model import PartFit
from wgdesign._layout.dimensions import length_of
from wgdesign._layout.layout import TuningScrew
from wgdesign._layout.part import Part
from wgdesign._measurement.measurement import Measurement

_SLACK = 0.1  # of a screw's travel: this far beyond it may be the cavity's ordinary error
_HELD_MM = 1e-3  # the prior of a screw that is held at the end of its travel
_FREED_MM = 0.5  # in WR-90: the prior of its cavity's length


class Refitted(NamedTuple):
    fitter: PartFitter
    fitted: PartFit
    notes: list[str]


def within_travel(fitter: PartFitter, fitted: PartFit, data: Measurement, travel_mm: Array) -> Refitted:
    """A screw that seems to be beyond its travel is put at the end of it, and its cavity takes the rest.

    `travel_mm` is (screw, lowest or highest), as errors from the drawn depth.
    """
    dimensions = fitter.family.dimensions
    prior_mm = fitter.prior_mm.copy()
    likeliest_mm = fitter.likeliest_mm.copy()
    notes = []
    for screw, (lowest, highest) in zip(fitter.part.layout.screws, travel_mm, strict=True):
        column = dimensions.index(screw.depth)
        error_mm = fitted.errors_mm[column]
        slack_mm = _SLACK * (highest - lowest)
        length = length_of(screw.owner)
        if length not in dimensions or lowest - slack_mm < error_mm < highest + slack_mm:
            continue
        likeliest_mm[column] = np.clip(error_mm, lowest, highest)
        prior_mm[column] = _HELD_MM
        prior_mm[dimensions.index(length)] = _FREED_MM * fitter.part.hardware.guide.scale
        where, fault = ("in past its travel", "long") if error_mm > highest else ("out past flush", "short")
        notes.append(f"{screw.name} acts as if it were {where}; if it is not, {length.name} is too {fault}")
    if notes:
        holding = replace(fitter, prior_mm=prior_mm, likeliest_mm=likeliest_mm)
        held = holding.fit(data)
        if not held.objection:
            return Refitted(holding, held, notes)
    return Refitted(fitter, fitted, notes)


def travel_notes(part: Part, moves_mm: Mapping[TuningScrew, float]) -> Iterator[str]:
    """The user can see where a screw really is, which the sweep cannot."""
    for screw, move_mm in moves_mm.items():
        if not 0 <= part.size_mm(screw.depth) + move_mm <= screw.deepest_mm:
            fault = "small" if move_mm > 0 else "large"
            yield (
                f"if {screw.name} is now at its drawn depth, it will run out of travel, "
                f"and {screw.owner.name} was cut too {fault}"
            )
