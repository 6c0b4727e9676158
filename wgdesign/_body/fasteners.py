"""The stock screws of the lid and for tuning: their lengths, their seats and their names."""

import math
from typing import NamedTuple

from wgdesign._common.units import MM_PER_INCH
from wgdesign._layout.flanges import Blind, blind_hole, engagement_mm
from wgdesign._layout.lid_screws import CapScrew
from wgdesign._spec.catalogue import Thread

_METRIC_LENGTHS_MM = (3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80)  # in ISO 4762 and ISO 1207
_UNIFIED_LENGTHS_IN = (0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 1.75, 2)
_SMALLEST_ISO_MM = 1.6  # ISO has no slotted screw or thin nut below this

# In diameters of the screw or the dowel.
_NUT_HEIGHTS = {"metric": 0.65, "unified": 0.85}  # the most of an ISO 4035 thin nut, and of a machine screw nut

_ABOVE_NUT_MM = 0.2  # to the head of a tuning screw at its deepest
_ROUND_A_NUT_MM = 3  # a counterbore's diameter over a nut's corners, for a thin-walled socket


class Seated(NamedTuple):
    """A screw's length under its head, and the counterbore that lets it reach; none if `sunk_mm` is 0."""

    length_mm: float
    sunk_mm: float = 0.0
    counterbore_mm: float = 0.0


def _seated(needed_mm: float, lengths_mm: list[float], counterbore_mm: float) -> Seated:
    """The shortest that reaches; or else the longest, sunk until it does."""
    reaching_mm = [length_mm for length_mm in lengths_mm if length_mm >= needed_mm]
    if reaching_mm:
        return Seated(reaching_mm[0])
    return Seated(lengths_mm[-1], math.ceil(needed_mm - lengths_mm[-1]), counterbore_mm)


def seated_lid_screw(screw: CapScrew, lid_mm: float, has_first_block: bool = False) -> tuple[Seated, Blind]:
    """The screw, and its hole in the body. A shorter one is sunk into the lid if the next would need a deep thread."""
    diameter_mm = screw.diameter_mm
    needed_mm = lid_mm + engagement_mm(diameter_mm)
    lengths_mm: list[float] = [length_mm for length_mm in _METRIC_LENGTHS_MM if length_mm <= screw.longest_mm]
    spare_mm = 1.0 if has_first_block else 0.5  # round its head, and below its end so that it never bottoms
    shorter_mm = [length_mm for length_mm in lengths_mm if length_mm <= needed_mm + diameter_mm / 2]
    leaves_a_seat = max(shorter_mm) >= engagement_mm(diameter_mm) + diameter_mm + 1
    seated = _seated(
        needed_mm, shorter_mm if leaves_a_seat and not has_first_block else lengths_mm, screw.head_mm + spare_mm
    )
    in_body_mm = seated.length_mm + seated.sunk_mm - lid_mm
    return seated, blind_hole(in_body_mm + spare_mm, screw.pitch_mm)


def nut_height_mm(thread: Thread) -> float:
    return _NUT_HEIGHTS[thread.system] * thread.diameter_mm


def _stock_lengths_mm(thread: Thread) -> list[float]:
    in_inches_mm = [round(inches * MM_PER_INCH, 3) for inches in _UNIFIED_LENGTHS_IN]
    series_mm = _METRIC_LENGTHS_MM if thread.system == "metric" else in_inches_mm
    return [length_mm for length_mm in series_mm if length_mm <= thread.longest_mm]


def seated_tuning_screw(thread: Thread, deepest_mm: float, lid_mm: float, threaded_mm: float) -> Seated:
    """A tuning screw through its lock nut and the lid. If no stock length will do, it has just what it needs."""
    needed_mm = _ABOVE_NUT_MM + nut_height_mm(thread) + lid_mm + deepest_mm
    if thread.is_stocked:
        seated = _seated(needed_mm, _stock_lengths_mm(thread), math.ceil(thread.nut_mm + _ROUND_A_NUT_MM))
        if seated.sunk_mm <= lid_mm - threaded_mm:
            return seated
    return Seated(math.ceil(needed_mm))


def tuning_screw_name(thread: Thread, length_mm: float) -> str:
    """A screw's name, as a buyer orders it."""
    if length_mm not in _stock_lengths_mm(thread):
        return f"{thread.name} x {length_mm:g}, made to order, fully threaded"
    if thread.system == "unified":
        return f"ASME B18.6.3 {thread.name} x {length_mm / MM_PER_INCH:g} in"
    standard = "ISO 1207" if thread.diameter_mm >= _SMALLEST_ISO_MM else "DIN 84"
    return f"{standard} {thread.name} x {length_mm:g}"


def lock_nut_name(thread: Thread) -> str:
    if not thread.is_stocked:
        return f"{thread.name}, at most {thread.nut_mm:g} across corners"
    if thread.system == "unified":
        return f"ASME B18.6.3 {thread.name}"
    standard = "ISO 4035" if thread.diameter_mm >= _SMALLEST_ISO_MM else "DIN 934"
    return f"{standard} {thread.name}"
