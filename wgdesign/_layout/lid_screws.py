"""The screws that hold the lid down, and the metal that each needs beside the pocket."""

import math
from typing import NamedTuple

from wgdesign._layout.flanges import BESIDE_HOLE_MM
from wgdesign._spec.catalogue import Guide
from wgdesign._spec.hardware import Hardware

_PLACING_MM = 0.1  # holes are placed to this


class CapScrew(NamedTuple):
    """A coarse socket head screw to ISO 4762, which ends at `longest_mm`, and the ISO 8734 dowel that goes with it."""

    diameter_mm: float
    pitch_mm: float
    tap_drill_mm: float
    clearance_mm: float
    head_mm: float
    longest_mm: float
    dowel_mm: float
    torque_nm: float

    @property
    def dowel_length_mm(self) -> float:
        return 4 * self.dowel_mm  # half in the body, and half in the lid

    @property
    def dowel_depth_mm(self) -> float:
        """A dowel's depth in the body, where it goes to the bottom of its hole."""
        return self.dowel_length_mm / 2


# The torques are for class A2-70 with a friction coefficient of 0.1, which is the lower that Anzor Fasteners' table
# "Metric tightening torques" gives. They take the screw to 90 % of its yield strength at most.
TORQUE_SOURCE = "Anzor's table for A2-70, friction 0.1"
CAP_SCREWS = (
    CapScrew(1.6, 0.35, 1.25, 1.8, 3.0, longest_mm=16, dowel_mm=1.5, torque_nm=0.1),
    CapScrew(2.0, 0.4, 1.6, 2.4, 3.8, longest_mm=20, dowel_mm=2.0, torque_nm=0.2),
    CapScrew(2.5, 0.45, 2.05, 2.9, 4.5, longest_mm=25, dowel_mm=2.5, torque_nm=0.45),
    CapScrew(3.0, 0.5, 2.5, 3.4, 5.5, longest_mm=30, dowel_mm=3.0, torque_nm=1.0),
    CapScrew(4.0, 0.7, 3.3, 4.5, 7.0, longest_mm=40, dowel_mm=4.0, torque_nm=1.7),
    CapScrew(5.0, 0.8, 4.2, 5.5, 8.5, longest_mm=50, dowel_mm=5.0, torque_nm=3.4),
    CapScrew(6.0, 1.0, 5.0, 6.6, 10.0, longest_mm=60, dowel_mm=6.0, torque_nm=5.9),
)
_WIDEST_GUIDES_MM = {1.6: 9.0, 2.0: 14.0, 2.5: 20.0, 3.0: 36.0, 4.0: 60.0, 6.0: math.inf}  # that each diameter serves


def cap_screw_for(guide: Guide) -> CapScrew:
    """The smallest lid screw that a guide may have. Every wall that needs screws leaves room for this one."""
    return next(screw for screw in CAP_SCREWS if guide.a_mm <= _WIDEST_GUIDES_MM.get(screw.diameter_mm, 0))


def screw_standoff_mm(hardware: Hardware, screw: CapScrew) -> float:
    """The distance from a lid screw's axis to the pocket."""
    return screw.clearance_mm / 2 + max(hardware.wall_mm, screw.diameter_mm / 2) + _PLACING_MM


def screwed_wall_mm(hardware: Hardware) -> float:
    """The thinnest wall between two cavities that takes lid screws."""
    return 2 * screw_standoff_mm(hardware, cap_screw_for(hardware.guide)) + _PLACING_MM


def least_rim_mm(hardware: Hardware, screw: CapScrew) -> float:
    """The thinnest outer wall that takes those lid screws, with their heads clear of its edge."""
    return screw_standoff_mm(hardware, screw) + screw.head_mm / 2 + BESIDE_HOLE_MM + _PLACING_MM
