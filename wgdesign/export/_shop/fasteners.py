"""The screws and dowels that hold a part together, in the sizes and lengths that can be bought."""

import math
from typing import NamedTuple

from wgdesign._spec.catalogue import Guide, Thread

_MM_PER_INCH = 25.4
_METRIC_LENGTHS_MM = (3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80)  # in ISO 4762 and ISO 1207
_UNIFIED_LENGTHS_IN = (0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 1.75, 2)
_SMALLEST_ISO_MM = 1.6  # ISO has no slotted screw or thin nut below this

# In diameters of the screw or the dowel.
_ENGAGEMENT = 1.5  # the least that does not strip in aluminium
_DOWEL_LENGTH = 4  # half in the body, and half in the lid
_NUT_HEIGHTS = {"metric": 0.65, "unified": 0.85}  # the most of an ISO 4035 thin nut, and of a machine screw nut

_SPARE_THREAD_MM = 1  # beyond a screw's tip, so that it never bottoms
_TAP_LEAD_PITCHES = 3  # a bottoming tap cuts no full thread in the last of a blind hole
_ABOVE_NUT_MM = 0.2  # to the head of a tuning screw at its deepest
_ROUND_A_HEAD_MM = 1  # a counterbore's diameter over that of the head
_ROUND_A_NUT_MM = 3  # and over a nut's corners, for a thin-walled socket


class Seated(NamedTuple):
    """A screw's length under its head, and the counterbore that lets it reach; none if `sunk_mm` is 0."""

    length_mm: float
    sunk_mm: float = 0.0
    counterbore_mm: float = 0.0


class Blind(NamedTuple):
    """The depths of a tapped hole that does not go through."""

    thread_mm: float
    drill_mm: float


class CapScrew(NamedTuple):
    """A coarse socket head screw to ISO 4762, which ends at `longest_mm`, and the ISO 8734 dowel that goes with it."""

    diameter_mm: float
    pitch_mm: float
    tap_drill_mm: float
    clearance_mm: float
    head_mm: float
    longest_mm: float
    dowel_mm: float

    @property
    def dowel_length_mm(self) -> float:
        return _DOWEL_LENGTH * self.dowel_mm

    @property
    def dowel_depth_mm(self) -> float:
        """In the body, where it goes to the bottom of its hole."""
        return self.dowel_length_mm / 2


_CAP_SCREWS = {  # by the widest guide that each serves, in mm
    9.0: CapScrew(1.6, 0.35, 1.25, 1.8, 3.0, longest_mm=16, dowel_mm=1.5),
    14.0: CapScrew(2.0, 0.4, 1.6, 2.4, 3.8, longest_mm=20, dowel_mm=2.0),
    20.0: CapScrew(2.5, 0.45, 2.05, 2.9, 4.5, longest_mm=25, dowel_mm=2.5),
    36.0: CapScrew(3.0, 0.5, 2.5, 3.4, 5.5, longest_mm=30, dowel_mm=3.0),
    60.0: CapScrew(4.0, 0.7, 3.3, 4.5, 7.0, longest_mm=40, dowel_mm=4.0),
    math.inf: CapScrew(6.0, 1.0, 5.0, 6.6, 10.0, longest_mm=60, dowel_mm=6.0),
}


def cap_screw_for(guide: Guide) -> CapScrew:
    return next(screw for widest_mm, screw in _CAP_SCREWS.items() if guide.a_mm <= widest_mm)


def blind_hole(thread_mm: float, pitch_mm: float) -> Blind:
    """With at least that much thread, in whole mm."""
    return Blind(math.ceil(thread_mm), math.ceil(thread_mm) + round(_TAP_LEAD_PITCHES * pitch_mm))


def engagement_mm(diameter_mm: float) -> float:
    return _ENGAGEMENT * diameter_mm


def _seated(needed_mm: float, lengths_mm: list[float], counterbore_mm: float) -> Seated:
    """The shortest that reaches; or else the longest, sunk until it does."""
    reaching_mm = [length_mm for length_mm in lengths_mm if length_mm >= needed_mm]
    if reaching_mm:
        return Seated(reaching_mm[0])
    return Seated(lengths_mm[-1], math.ceil(needed_mm - lengths_mm[-1]), counterbore_mm)


def seated_lid_screw(screw: CapScrew, lid_mm: float) -> tuple[Seated, Blind]:
    """The screw, and its hole in the body."""
    lengths_mm: list[float] = [length_mm for length_mm in _METRIC_LENGTHS_MM if length_mm <= screw.longest_mm]
    seated = _seated(lid_mm + engagement_mm(screw.diameter_mm), lengths_mm, screw.head_mm + _ROUND_A_HEAD_MM)
    in_body_mm = seated.length_mm + seated.sunk_mm - lid_mm
    return seated, blind_hole(in_body_mm + _SPARE_THREAD_MM, screw.pitch_mm)


def nut_height_mm(thread: Thread) -> float:
    return _NUT_HEIGHTS[thread.system] * thread.diameter_mm


def _stock_lengths_mm(thread: Thread) -> list[float]:
    in_inches_mm = [round(inches * _MM_PER_INCH, 3) for inches in _UNIFIED_LENGTHS_IN]
    series_mm = _METRIC_LENGTHS_MM if thread.system == "metric" else in_inches_mm
    return [length_mm for length_mm in series_mm if length_mm <= thread.longest_mm]


def seated_tuning_screw(thread: Thread, deepest_mm: float, lid_mm: float, threaded_mm: float) -> Seated:
    """It passes through its lock nut and the lid. One that no stock length will do for has just the length it needs."""
    needed_mm = _ABOVE_NUT_MM + nut_height_mm(thread) + lid_mm + deepest_mm
    if thread.is_stocked:
        seated = _seated(needed_mm, _stock_lengths_mm(thread), math.ceil(thread.nut_mm + _ROUND_A_NUT_MM))
        if seated.sunk_mm <= lid_mm - threaded_mm:
            return seated
    return Seated(math.ceil(needed_mm))


def tuning_screw_name(thread: Thread, length_mm: float) -> str:
    """As a buyer orders it."""
    if length_mm not in _stock_lengths_mm(thread):
        return f"{thread.name} x {length_mm:g}, made to order, fully threaded"
    if thread.system == "unified":
        return f"ASME B18.6.3 {thread.name} x {length_mm / _MM_PER_INCH:g} in"
    standard = "ISO 1207" if thread.diameter_mm >= _SMALLEST_ISO_MM else "DIN 84"
    return f"{standard} {thread.name} x {length_mm:g}"


def lock_nut_name(thread: Thread) -> str:
    if not thread.is_stocked:
        return f"{thread.name}, at most {thread.nut_mm:g} across corners"
    if thread.system == "unified":
        return f"ASME B18.6.3 {thread.name}"
    standard = "ISO 4035" if thread.diameter_mm >= _SMALLEST_ISO_MM else "DIN 934"
    return f"{standard} {thread.name}"
