"""What a file of wgdesign's own says of itself: its medium, temperature and pressure, and any standards."""

import re
from dataclasses import replace

from wgdesign._common.units import Medium
from wgdesign._measurement.measurement import BY_STANDARDS, Measurement
from wgdesign.solver._condition import DRAWN_AT_C

_NOTE = re.compile(r"(?m)^[! ]*Note: (.*)$")  # scikit-rf drops the mark from a comment
_CONDITION = re.compile(r"\bin (air|vacuum) at (-?\d{1,3}(?:\.\d+)?) C\b(?: and (\d{1,3}(?:\.\d+)?) kPa)?")
_FIRST_RELEASE = re.compile(r"simulated with [^,]* walls, at the flange faces")  # which solved everything in vacuum


def with_noted_condition(data: Measurement, comments: str) -> Measurement:
    """Only the last note gives the condition, since the first may be the user's name for the design."""
    notes = _NOTE.findall(comments)
    data = replace(data, by_standards=any(note.startswith(BY_STANDARDS) for note in notes))
    last_note = "".join(notes[-1:])
    condition = _CONDITION.search(last_note)
    if condition:
        pressure_kpa = float(condition[3]) if condition[3] else None
        return replace(data, medium=Medium(condition[1]), temperature_c=float(condition[2]), pressure_kpa=pressure_kpa)
    if _FIRST_RELEASE.match(last_note):
        return replace(data, medium=Medium.VACUUM, temperature_c=DRAWN_AT_C)
    return data
