"""Every hole of body and lid as plain cylinders that do not overlap, and the mass that is left.

Tapped holes are at their drill size, and have flat ends.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import shapely

from wgdesign._body.block import Block
from wgdesign._body.faces import FlangeHole, Lug
from wgdesign._body.fasteners import Seated
from wgdesign._layout.flanges import RELIEF_MM
from wgdesign._layout.outline import Point, area_mm2, outline
from wgdesign._layout.part import Part

Z = 2


class Cylinder(NamedTuple):
    """It runs from `start_mm` along an axis, towards lower coordinates if its length is negative."""

    start_mm: tuple[float, float, float]
    axis: int
    length_mm: float
    diameter_mm: float

    @property
    def volume_mm3(self) -> float:
        return math.pi / 4 * self.diameter_mm**2 * abs(self.length_mm)


def _upright(centres: Iterable[Point], from_mm: float, to_mm: float, diameter_mm: float) -> list[Cylinder]:
    if abs(to_mm - from_mm) < 1e-3:  # a shallower bore would only leave a sliver
        return []
    return [Cylinder((x, y, from_mm), Z, to_mm - from_mm, diameter_mm) for x, y in centres]


def _counterbored(
    block: Block, centres: Iterable[Point], from_mm: float, diameter_mm: float, seated: Seated
) -> list[Cylinder]:
    """Clearance holes from a height in the lid up to its top."""
    seat_mm = block.z_mm.top - seated.sunk_mm
    below = _upright(centres, from_mm, seat_mm, diameter_mm)
    return below + _upright(centres, seat_mm, block.z_mm.top, seated.counterbore_mm)


def _is_in_lid(hole: FlangeHole, block: Block) -> bool:
    return hole.z_mm > block.z_mm.joint and not hole.has_lug


def _flange_bores(block: Block, in_lid: bool) -> Iterator[Cylinder]:
    for hole in block.flange_holes:
        assert block.flange
        steps = [(0.0, hole.depth_mm, hole.diameter_mm)]
        if hole.is_tapped:
            steps = [(0.0, RELIEF_MM, hole.diameter_mm), (RELIEF_MM, hole.depth_mm, block.flange.tap_drill_mm)]
        for from_mm, to_mm, diameter_mm in steps if _is_in_lid(hole, block) == in_lid else ():
            yield Cylinder(
                (*hole.at_depth(from_mm), hole.z_mm), hole.normal, hole.inward * (to_mm - from_mm), diameter_mm
            )


def body_bores(block: Block) -> list[Cylinder]:
    screw = block.screw
    joint_mm = block.z_mm.joint
    bores = _upright(block.screws, joint_mm, joint_mm - block.screw_hole.drill_mm, screw.tap_drill_mm)
    bores += _upright(block.dowels, joint_mm, joint_mm - screw.dowel_depth_mm, screw.dowel_mm)
    if mounting := block.mounting:
        base_mm = block.face_z_mm.bottom
        bores += _upright(mounting.centres, base_mm, base_mm + mounting.hole.drill_mm, mounting.thread.tap_drill_mm)
    return [*bores, *_flange_bores(block, in_lid=False)]


def lid_bores(block: Block) -> list[Cylinder]:
    _, joint_mm, top_mm = block.z_mm
    bores = _counterbored(block, block.screws, joint_mm, block.screw.clearance_mm, block.seated)
    bores += _upright(block.dowels, joint_mm, top_mm, block.screw.dowel_mm)
    for hole in block.tuning_holes:
        threaded_mm = joint_mm + hole.threaded_mm
        bores += _upright([hole.centre], joint_mm, threaded_mm, hole.thread.tap_drill_mm)
        bores += _counterbored(block, [hole.centre], threaded_mm, hole.clearance_mm, hole.seated)
    return [*bores, *_flange_bores(block, in_lid=True)]


def feet(block: Block) -> list[Cylinder]:
    """The metal round each mounting hole, from a contoured body's floor down to the level of its bosses."""
    if block.mounting is None:
        return []
    return _upright(block.mounting.centres, block.face_z_mm.bottom, block.z_mm.bottom, block.mounting.foot_mm)


def boss_bores(block: Block) -> list[Cylinder]:
    """Unlike the other bores, these may overlap each other, and lie partly in the air."""
    return [
        own
        for counterbore in block.boss_counterbores
        for own in _upright([counterbore.centre], block.z_mm.top, block.face_z_mm.top, counterbore.diameter_mm)
    ]


def _out_of_bosses_mm3(block: Block) -> float:
    circles = [
        shapely.Point(counterbore.centre).buffer(counterbore.diameter_mm / 2, quad_segs=256)
        for counterbore in block.boss_counterbores
    ]
    in_bosses_mm2 = float(shapely.union_all(circles).intersection(block.rounded_bosses).area)
    return in_bosses_mm2 * (block.face_z_mm.top - block.z_mm.top)


def mass_g(part: Part, block: Block) -> float:
    """The mass of body and lid as they are exported, without screws or plating."""

    def above_joint_mm3(boxes: Iterable[Lug]) -> float:
        return sum(box.plan.area * (box.top_mm - block.z_mm.joint) for box in boxes)

    plates_mm = block.z_mm.top - block.z_mm.bottom
    bosses_mm = block.face_z_mm.top - block.face_z_mm.bottom - plates_mm
    volume_mm3 = -area_mm2([block.edge]) * plates_mm - area_mm2(block.boss_edges) * bosses_mm  # they run clockwise
    volume_mm3 += sum(foot.volume_mm3 for foot in feet(block))
    volume_mm3 += above_joint_mm3(block.lugs) - above_joint_mm3(block.recesses)
    volume_mm3 -= area_mm2(outline(part.pocket)) * part.pocket.depth_mm
    volume_mm3 -= sum(bore.volume_mm3 for bore in (*body_bores(block), *lid_bores(block)))
    volume_mm3 -= _out_of_bosses_mm3(block)
    if block.groove:
        volume_mm3 -= len(part.ports) * block.groove.volume_mm3
    return 1e-3 * volume_mm3 * part.hardware.metal.density_g_per_cm3
