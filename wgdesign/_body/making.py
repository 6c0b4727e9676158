"""Makes the body and the lid for a part: their heights, their bosses, and the size of their screws."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from wgdesign._body import fasteners
from wgdesign._body.block import Block, Heights, TappedHole
from wgdesign._body.contour import box_of, closed, contour_of, extent_mm, half_face_mm, millable
from wgdesign._body.faces import (
    Groove,
    Lug,
    behind_face,
    flange_holes,
    lug_for,
    on_its_face,
    recess_for,
)
from wgdesign._body.holes import fastened, hole_depth_mm, lid_pitch_mm, with_mounting
from wgdesign._common.units import X, Y
from wgdesign._layout.flanges import (
    BESIDE_HOLE_MM,
    flange_standoff_mm,
    lug_size,
)
from wgdesign._layout.lid_screws import CAP_SCREWS, CapScrew, cap_screw_for, least_rim_mm, screw_standoff_mm
from wgdesign._layout.outline import Point, sharp_outline
from wgdesign._layout.part import Part, Port
from wgdesign._spec.catalogue import Thread, threads
from wgdesign._spec.envelope import ANY_ENVELOPE, Envelope
from wgdesign._spec.hardware import Hardware

_THREAD_DIAMETERS, _THREAD_TURNS = 3, 8  # a tuning screw's thread is at least this long, so that it does not rock
_WIDEST_HEAD = 0.55  # of the guide's width, so that there is room for a screw beside each iris
_THINNEST_PLATE, _THINNEST_PLATE_MM = 0.15, 2.0  # of the guide's width, and at least. A thinner one does not stay flat


def _thread_length_mm(thread: Thread) -> float:
    return math.ceil(max(_THREAD_DIAMETERS * thread.diameter_mm, _THREAD_TURNS * thread.pitch_mm))


def _tuning_holes(part: Part, lid_mm: float) -> tuple[TappedHole, ...]:
    """The lid's tapped holes for the tuning screws.

    The thread is at the pocket, so that no gap opens into it. The lock nut sits on top of the lid.
    """
    holes = []
    for screw, (x, y) in zip(part.layout.screws, part.pocket.post_centres_mm.tolist(), strict=True):
        thread = screw.thread
        threaded_mm = min(_thread_length_mm(thread), lid_mm)
        deepest_mm = max(
            other.deepest_mm for other in part.layout.screws if other.thread == thread
        )  # one length for all
        seated = fasteners.seated_tuning_screw(thread, deepest_mm, lid_mm, threaded_mm)
        holes.append(TappedHole(screw.name, (x, y), thread, threaded_mm, seated))
    return tuple(holes)


def _largest_screw(part: Part, block_mm: Sequence[Point], z_mm: Heights) -> CapScrew:
    """The largest lid screw that fits every wall which the smallest does, and is no larger than the flange's bolts."""
    hardware = part.hardware
    smallest = cap_screw_for(hardware.guide)
    flange = hardware.flange_pattern
    if flange is None or hardware.has_first_block or hardware.body != "block":
        return smallest
    air = sharp_outline(part.pocket)
    rims_mm = np.abs(np.array(block_mm) - np.reshape(air.bounds, (2, 2)).T)
    thinnest_mm = rims_mm[rims_mm > 1e-3].min(initial=flange_standoff_mm(hardware))

    def unscrewed_mm2(screw: CapScrew) -> float:
        return float(closed(air, screw_standoff_mm(hardware, screw)).area)

    def fits(screw: CapScrew) -> bool:
        _, hole = fasteners.seated_lid_screw(screw, z_mm.top - z_mm.joint)
        return (
            screw.diameter_mm <= flange.hole_mm + 0.1
            and screw.head_mm <= _WIDEST_HEAD * hardware.guide.a_mm
            and least_rim_mm(hardware, screw) <= thinnest_mm
            and hole_depth_mm(hole, screw.tap_drill_mm) <= z_mm.joint - z_mm.bottom
            and unscrewed_mm2(screw) < unscrewed_mm2(smallest) + screw.head_mm**2
        )

    larger = [screw for screw in CAP_SCREWS if screw.diameter_mm > smallest.diameter_mm]
    return next(filter(fits, reversed(larger)), smallest)._replace(dowel_mm=smallest.dowel_mm)


def _bosses(
    hardware: Hardware, ports: Sequence[Port], within: shapely.Polygon, recesses: Sequence[Lug], radius_mm: float
) -> list[shapely.Polygon]:
    """The metal behind each flange, which holds its holes and any lug's recess."""
    flange = hardware.flange_pattern
    half_width_mm, _ = half_face_mm(hardware)
    depth_mm = lug_size(hardware, flange).length_mm if flange else math.ceil(flange_standoff_mm(hardware) / 2)
    boxes = [behind_face(port, half_width_mm, depth_mm) for port in ports]
    boxes += [recess.plan.buffer(BESIDE_HOLE_MM, join_style="mitre") for recess in recesses]
    return millable(boxes, within, radius_mm)


def _plate_heights(part: Part, face_z_mm: Heights) -> Heights:
    """A contoured part's heights, in half mm.

    The lid spreads each screw's clamping at 45 degrees until it meets its neighbour's, and holds any tuning screw's
    thread. The floor holds the lid screws and the dowels.
    """
    hardware = part.hardware
    screw = cap_screw_for(hardware.guide)
    flat_mm = max(_THINNEST_PLATE * hardware.guide.a_mm, _THINNEST_PLATE_MM)
    threads_mm = [_thread_length_mm(own.thread) for own in part.layout.screws]
    lid_mm = math.ceil(2 * max(flat_mm, (lid_pitch_mm(hardware, screw) - screw.head_mm) / 2, *threads_mm)) / 2
    top_mm = min(face_z_mm.joint + lid_mm, face_z_mm.top)
    _, hole = fasteners.seated_lid_screw(screw, top_mm - face_z_mm.joint)
    body_mm = max(hole_depth_mm(hole, screw.tap_drill_mm), screw.dowel_depth_mm + 2 * BESIDE_HOLE_MM)
    floor_mm = math.ceil(2 * max(flat_mm, body_mm - face_z_mm.joint)) / 2
    return Heights(-floor_mm, face_z_mm.joint, top_mm)


def _block(part: Part, envelope: Envelope, follows_the_pocket: bool) -> Block:
    hardware = part.hardware
    flange = hardware.flange_pattern
    b_mm = hardware.guide.b_mm
    block_mm = (extent_mm(part, envelope, X), extent_mm(part, envelope, Y))
    ports = tuple(on_its_face(port, block_mm) for port in part.ports)
    holes = flange_holes(ports, hardware)
    lugs = [lug_for(hole, lug_size(hardware, flange), block_mm) for hole in holes if flange and hole.has_lug]
    recesses = [recess_for(lug, lug_size(hardware, flange), block_mm) for lug in lugs if flange]
    _, half_height_mm = half_face_mm(hardware)
    z_mm = face_z_mm = Heights(b_mm / 2 - half_height_mm, b_mm, b_mm / 2 + half_height_mm)
    plan = box_of(*block_mm)
    radius_mm = cap_screw_for(hardware.guide).dowel_mm  # a stock cutter's, and stiff enough for the flanges' height
    bosses = []
    if hardware.body == "contoured":
        bosses = _bosses(hardware, ports, plan, recesses, radius_mm)
        plan = contour_of(part, plan, bosses, radius_mm) if follows_the_pocket else plan
        z_mm = _plate_heights(part, face_z_mm)
    screw = _largest_screw(part, block_mm, z_mm)
    seated, screw_hole = fasteners.seated_lid_screw(screw, z_mm.top - b_mm, hardware.has_first_block)
    if not hardware.has_first_block:  # a flange of the spec's own may be too low for those holes
        z_mm = z_mm._replace(bottom=min(z_mm.bottom, b_mm - hole_depth_mm(screw_hole, screw.tap_drill_mm)))
    block = Block(
        *block_mm,
        z_mm=z_mm,
        face_z_mm=face_z_mm._replace(bottom=min(face_z_mm.bottom, z_mm.bottom)),
        air=sharp_outline(part.pocket),
        plan=plan,
        bosses=tuple(bosses),
        radius_mm=radius_mm,
        screw=screw,
        seated=seated,
        screw_hole=screw_hole,
        ports=ports,
        flange=flange,
        flange_holes=holes,
        lugs=tuple(lugs),
        recesses=tuple(recesses),
        groove=Groove.of(hardware.seal) if hardware.seal else None,
        tuning_holes=_tuning_holes(part, z_mm.top - b_mm),
    )
    block = fastened(part, block)
    return with_mounting(block, threads()[hardware.mounting_screw]) if hardware.mounting_screw else block


def make_block(part: Part, envelope: Envelope = ANY_ENVELOPE) -> Block:
    """The body and the lid of a part, with all their holes.

    A contoured part that is too small to hold all its holes keeps the rectangle round its contour.
    """
    block = _block(part, envelope, follows_the_pocket=True)
    return _block(part, envelope, follows_the_pocket=False) if block.bosses and any(block.faults) else block
