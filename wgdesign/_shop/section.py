"""A section across one cavity of the assembled part: its depth, a lid screw, and any tuning screw."""

from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.figure import Figure

from wgdesign._common.units import HIGH, LOW, X, Y
from wgdesign._layout.outline import Point, sharp_outline
from wgdesign._layout.part import Part
from wgdesign._shop.block import Block, TappedHole
from wgdesign._shop.fasteners import Seated, nut_height_mm
from wgdesign._shop.view import Frame, View
from wgdesign.solver._pocket import centres_mm

_BEYOND_THE_WALL_MM = 1.0  # at the far side from the lid screw, where the section is broken off
_SLOTTED_HEAD = (1.8, 0.65)  # its diameter and height, in the screw's diameters
_BOUGHT = "0.6"  # the grey of a part that is not cut through


class Cut(NamedTuple):
    """It runs along y through `centre`, and steps aside in the metal to pass through `lid_screw` too."""

    name: str
    centre: Point
    air_mm: list[Point]  # the stretches of y that are in the pocket
    step_mm: float  # the y at which it steps
    far_end_mm: float
    lid_screw: Point
    tuning_hole: TappedHole | None

    @property
    def corners(self) -> list[Point]:
        x_mm = self.centre[X]
        return [(x_mm, self.far_end_mm), (x_mm, self.step_mm), (self.lid_screw[X], self.step_mm), self.lid_screw]


def cut_through(part: Part, block: Block) -> Cut:
    """The first cavity, at its screw if it has one."""
    cavity = part.layout.screws[0].owner if part.layout.screws else next(c for c in part.plan.cavities if c.resonates)
    box = part.boxes_mm[cavity]
    tuning_hole = block.tuning_holes[0] if block.tuning_holes else None
    x_mm, y_mm = tuning_hole.centre if tuning_hole else centres_mm(box).tolist()
    across = shapely.LineString([(x_mm, block.y_mm[LOW]), (x_mm, block.y_mm[HIGH])])
    pieces = shapely.get_parts(sharp_outline(part.pocket).intersection(across))
    air_mm = [(piece.bounds[1], piece.bounds[3]) for piece in pieces]
    low_mm, high_mm = next(stretch for stretch in air_mm if stretch[LOW] < y_mm < stretch[HIGH])
    half_hole_mm = block.screw.clearance_mm / 2
    beside = [screw for screw in block.screws if not low_mm - half_hole_mm < screw[Y] < high_mm + half_hole_mm]
    lid_screw = min(beside or block.screws, key=lambda screw: np.hypot(screw[X] - x_mm, screw[Y] - y_mm))
    if lid_screw[Y] < y_mm:
        step_mm = (low_mm + lid_screw[Y] + half_hole_mm) / 2
        far_end_mm = box[Y, HIGH] + _BEYOND_THE_WALL_MM
    else:
        step_mm = (high_mm + lid_screw[Y] - half_hole_mm) / 2
        far_end_mm = box[Y, LOW] - _BEYOND_THE_WALL_MM
    shown_mm = sorted((step_mm, far_end_mm))
    shown_air_mm = [(max(low, shown_mm[LOW]), min(high, shown_mm[HIGH])) for low, high in air_mm]
    shown_air_mm = [(low, high) for low, high in shown_air_mm if low < high]
    return Cut(cavity.name, (x_mm, y_mm), shown_air_mm, step_mm, float(far_end_mm), lid_screw, tuning_hole)


def _about(centre_mm: float, size_mm: float) -> Point:
    return centre_mm - size_mm / 2, centre_mm + size_mm / 2


def _seat_mm(view: View, y_mm: float, top_mm: float, seated: Seated) -> float:
    """Draws any counterbore, and gives the height of its floor."""
    if seated.sunk_mm:
        view.box(_about(y_mm, seated.counterbore_mm), (top_mm - seated.sunk_mm, top_mm), fill="w")
    return top_mm - seated.sunk_mm


def _lid_screw(view: View, block: Block, y_mm: float) -> None:
    screw = block.screw
    _, joint_mm, top_mm = block.z_mm
    view.box(_about(y_mm, screw.tap_drill_mm), (joint_mm - block.screw_hole.drill_mm, joint_mm), fill="w")
    view.box(_about(y_mm, screw.clearance_mm), (joint_mm, top_mm), fill="w")
    seat_mm = _seat_mm(view, y_mm, top_mm, block.seated)
    view.box(_about(y_mm, screw.diameter_mm), (seat_mm - block.seated.length_mm, seat_mm), fill=_BOUGHT)
    view.box(_about(y_mm, screw.head_mm), (seat_mm, seat_mm + screw.diameter_mm), fill=_BOUGHT)


def _tuning_screw(view: View, block: Block, hole: TappedHole, depth_mm: float) -> None:
    y_mm = hole.centre[Y]
    diameter_mm = hole.thread.diameter_mm
    _, joint_mm, top_mm = block.z_mm
    view.box(_about(y_mm, hole.clearance_mm), (joint_mm + hole.threaded_mm, top_mm), fill="w")
    seat_mm = _seat_mm(view, y_mm, top_mm, hole.seated)
    tip_mm = joint_mm - depth_mm
    head_mm = tip_mm + hole.seated.length_mm
    head_diameter_mm, head_height_mm = np.multiply(_SLOTTED_HEAD, diameter_mm)
    view.box(_about(y_mm, diameter_mm), (tip_mm, head_mm), fill=_BOUGHT)
    view.box(_about(y_mm, head_diameter_mm), (head_mm, head_mm + head_height_mm), fill=_BOUGHT)
    view.box(_about(y_mm, hole.thread.nut_mm), (seat_mm, seat_mm + nut_height_mm(hole.thread)), fill=_BOUGHT)
    beside_mm = y_mm + diameter_mm / 2
    view.dimension(Y, (joint_mm, joint_mm + hole.threaded_mm), view.x_mm[LOW], away_mm=-6, source=y_mm)
    view.dimension(Y, (tip_mm, joint_mm), view.x_mm[LOW], away_mm=-13, source=beside_mm)


def draw_section(figure: Figure, frame: Frame, part: Part, block: Block, cut: Cut) -> None:
    """The view's x and y are the part's y and z, so it is seen from +x."""
    bottom_mm, joint_mm, top_mm = block.z_mm
    screw_y_mm = cut.lid_screw[Y]
    near_end_mm = screw_y_mm + np.sign(screw_y_mm - cut.far_end_mm) * block.screw.head_mm
    low_mm, high_mm = sorted((near_end_mm, cut.far_end_mm))
    tallest_mm = top_mm + block.screw.diameter_mm
    if cut.tuning_hole:
        tallest_mm = max(tallest_mm, joint_mm + cut.tuning_hole.seated.length_mm + cut.tuning_hole.thread.diameter_mm)
    view = View(figure, frame, (low_mm, high_mm), (bottom_mm, tallest_mm))
    view.box(view.x_mm, (bottom_mm, joint_mm), fill="w", hatch="///")
    view.box(view.x_mm, (joint_mm, top_mm), fill="w", hatch="\\\\\\")
    for air_mm in cut.air_mm:
        view.box(air_mm, (0, joint_mm), fill="w")
    _lid_screw(view, block, screw_y_mm)
    if cut.tuning_hole:
        _tuning_screw(view, block, cut.tuning_hole, part.pocket.posts[0].depth_mm)
    view.dimension(Y, (0, joint_mm), high_mm, away_mm=6, source=cut.centre[Y])
    view.dimension(Y, (bottom_mm, joint_mm), high_mm, away_mm=14)
    view.dimension(Y, (joint_mm, top_mm), high_mm, away_mm=14)
    view.title(f"SECTION E-E through {cut.name}, assembled (detail)", rise_mm=8)
