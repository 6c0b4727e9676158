"""What a flange asks of the part behind it: its tapped holes, a lug round each one near the joint, and room."""

import math
from typing import NamedTuple

from wgdesign._spec.catalogue import Flange, threads
from wgdesign._spec.hardware import Hardware

RELIEF_MM = 1.0  # the first of each hole is opened to the standard's size, so that no burr lifts the face
DRILL_POINT = 0.3  # of a drill's diameter
BESIDE_HOLE_MM = 1.0  # the least metal between a hole and another, a face or the joint
BETWEEN_FLANGES_MM = 1.0  # on one face, so that two mates fit whatever their own tolerance
_JOINT_BESIDE_LUG, _JOINT_BESIDE_LUG_MM = 0.15, 2.0  # of the guide's width, and at least


class Blind(NamedTuple):
    """The depths of a tapped hole that does not go through."""

    thread_mm: float
    drill_mm: float


def blind_hole(thread_mm: float, pitch_mm: float) -> Blind:
    """A blind hole with at least that much thread, in whole mm."""
    return Blind(math.ceil(thread_mm), math.ceil(thread_mm) + round(3 * pitch_mm))  # a bottoming tap's lead


def engagement_mm(diameter_mm: float) -> float:
    return 1.5 * diameter_mm  # the least that does not strip in aluminium


def tapping(flange: Flange) -> Blind:
    thread = threads()[flange.thread]
    return blind_hole(RELIEF_MM + engagement_mm(thread.diameter_mm), thread.pitch_mm)


def dowel_depth_mm(flange: Flange) -> float:
    """The depth of a hole for one of the mate's dowels: three diameters, and no deeper than the tapped holes."""
    return min(math.ceil(3 * flange.dowel_hole_mm), tapping(flange).drill_mm)


class LugSize(NamedTuple):
    """A lug's wall round its hole, its length from the face, and its play at each side of its recess in the lid."""

    wall_mm: float
    length_mm: float
    play_mm: float

    @property
    def recess_radius_mm(self) -> float:
        """The most at the recess's corners. The lug's own corner clears a radius of play / (1 - 1 / sqrt 2)."""
        return 3 * self.play_mm


def lug_size(hardware: Hardware, flange: Flange) -> LugSize:
    drill_mm = tapping(flange).drill_mm
    if hardware.has_first_block:
        return LugSize(wall_mm=2.5, length_mm=drill_mm + 4, play_mm=1.0)
    wall_mm = max(BESIDE_HOLE_MM, round(0.3 * flange.hole_mm, 1))
    return LugSize(wall_mm, round(drill_mm + DRILL_POINT * flange.tap_drill_mm + wall_mm, 1), play_mm=0.5)


def is_near_joint(up_mm: float, diameter_mm: float, b_mm: float) -> bool:
    """Whether a hole that far above the port's centre needs a lug. With less metal, its bolt would bulge the joint."""
    return abs(up_mm - b_mm / 2) < diameter_mm / 2 + BESIDE_HOLE_MM


def flange_standoff_mm(hardware: Hardware) -> float:
    """The distance from the outermost cavity to a port face: room for the flange's bolts and a row of lid screws.

    Where a hole is level with the pocket, that leaves a strip of joint between any cavity and the hole's lug.
    """
    guide = hardware.guide
    usual_mm = 12.0 * max(guide.scale, 0.7)  # the bolts of smaller guides are hardly smaller than WR-90's
    flange = hardware.flange_pattern
    if flange is None:
        return usual_mm
    lug = lug_size(hardware, flange)
    clear_mm = min(abs(up_mm) - (guide.b_mm + diameter_mm) / 2 for _, up_mm, diameter_mm in flange.all_holes_mm)
    if clear_mm >= BESIDE_HOLE_MM:  # every hole passes above or below the pocket
        return usual_mm
    joint_mm = max(_JOINT_BESIDE_LUG * guide.a_mm, _JOINT_BESIDE_LUG_MM)
    return max(usual_mm, round(lug.length_mm + lug.play_mm + joint_mm, 1))


def flange_width_mm(hardware: Hardware) -> float:
    """The room that a port takes along its face: that of its mating flange, and of any lugs' recesses."""
    flange = hardware.flange_pattern
    if flange is None:
        return hardware.guide.a_mm + 2 * flange_standoff_mm(hardware)
    lug = lug_size(hardware, flange)
    recesses_mm = [
        2 * (abs(across_mm) + lug.wall_mm + lug.play_mm) + diameter_mm
        for across_mm, up_mm, diameter_mm in flange.all_holes_mm
        if is_near_joint(up_mm, diameter_mm, hardware.guide.b_mm)
    ]
    return max([flange.side_mm, *recesses_mm])
