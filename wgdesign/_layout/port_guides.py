"""How long the port guides must be: for higher modes to die away, and for the flanges' bolts."""

import numpy as np

from wgdesign._common.modes import SKIRT_RANGE
from wgdesign._common.units import HIGH, LOW, Array, X, rounded, wavenumber
from wgdesign._layout.layout import Layout, evaluate, length_of
from wgdesign._layout.plan import Plan
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Guide
from wgdesign._spec.hardware import Hardware
from wgdesign.solver._pocket import Wall

_DECIMALS = 4  # every dimension is drawn to 0.1 um
_PORT_STEPS_PER_MM = 10


def te20_decay_length_mm(bands: Bands, guide: Guide, has_skirts: bool = True) -> float:
    """The length over which the slowest higher mode falls by 30 dB, at the top of the passbands and any skirts."""
    _, highest_ghz = bands.near_ghz if has_skirts else bands.judged_ghz
    top_ghz = min(highest_ghz, SKIRT_RANGE.top_ghz(guide.a_mm))
    nepers_per_mm = np.sqrt((2 * np.pi / guide.a_mm) ** 2 - wavenumber(top_ghz) ** 2)
    return float(np.clip(3.5 / nepers_per_mm, guide.a_mm, 4 * guide.a_mm))  # 3.5 Np is 30 dB


def port_length_mm(bands: Bands, guide: Guide, plan: Plan) -> float:
    """The centred irises of a datasheet's plain row do not launch TE20, so one guide width is enough for it."""
    if bands.stopbands_ghz and plan.is_straight:
        return guide.a_mm
    return te20_decay_length_mm(bands, guide, has_skirts=not plan.is_notch)


def flange_standoff_mm(guide: Guide) -> float:
    """The distance from the outermost cavity to a port face: room for the flange's bolts and a row of lid screws."""
    return 12.0 * max(guide.scale, 0.7)  # the bolts of smaller guides are hardly smaller than WR-90's


def flange_width_mm(hardware: Hardware) -> float:
    """The room that a port's mating flange takes along its face."""
    flange = hardware.flange_pattern
    return flange.side_mm if flange else hardware.guide.a_mm + 2 * flange_standoff_mm(hardware.guide)


def flange_overhang_mm(layout: Layout, boxes: Array, face: Wall) -> float:
    """How far beyond a port's face the flange of another port reaches, if that one is on a neighbouring face."""
    half_face_mm = flange_width_mm(layout.hardware) / 2
    outwards = 1 if face.side == HIGH else -1
    neighbours = [other for other in layout.plan.port_faces if other.normal != face.normal]
    centres_mm = boxes[[other.rectangle for other in neighbours], face.normal].mean(axis=1)
    return float((half_face_mm - outwards * (boxes[face] - centres_mm)).max(initial=0))


def with_room_for_flanges(layout: Layout, sizes_mm: Array) -> Array:
    """Lengthen the port guides until the faces clear every cavity and flange, and round the part for drawing."""
    plan = layout.plan
    boxes = layout.rectangles_mm(sizes_mm)
    others = np.delete(boxes, [face.rectangle for face in plan.port_faces], axis=0)
    sizes_mm = sizes_mm.copy()
    for guide, face in zip(plan.port_guides, plan.port_faces, strict=True):
        outwards = 1 if face.side == HIGH else -1
        standoff_mm = (outwards * (boxes[face] - others[:, face.normal])).min()
        column = layout.columns[length_of(guide)]
        lacking_mm = flange_standoff_mm(layout.hardware.guide) - standoff_mm
        length_mm = sizes_mm[column] + max(lacking_mm, flange_overhang_mm(layout, boxes, face))
        sizes_mm[column] = np.ceil(_PORT_STEPS_PER_MM * length_mm - 1e-6) / _PORT_STEPS_PER_MM
    return rounded(sizes_mm, _DECIMALS)


def shortest_length(layout: Layout, sizes_mm: Array) -> Array:
    """The part's length along x with only the flanges' room at each end, as a linear form. It allows for rounding."""
    inner_walls = np.delete(layout.forms, [face.rectangle for face in layout.plan.port_faces], axis=0)[:, X]
    inner_mm = evaluate(inner_walls, sizes_mm)
    lowest = inner_walls[inner_mm[:, LOW].argmin(), LOW]
    highest = inner_walls[inner_mm[:, HIGH].argmax(), HIGH]
    each_end_mm = flange_standoff_mm(layout.hardware.guide) + 1 / _PORT_STEPS_PER_MM
    return highest - lowest + layout.constant(2 * each_end_mm)


def trimmed(layout: Layout, sizes_mm: Array, most_mm: float) -> Array:
    """The sizes with the port guides shortened to bring the part to `most_mm`, as far as the flanges allow.

    Each gives up the same share of what it has to spare.
    """
    longest_mm = with_room_for_flanges(layout, sizes_mm)
    are_ports = layout.where(lambda dimension: dimension.is_port_length and dimension.cavities[0].axis == X)
    shortest_mm = with_room_for_flanges(layout, np.where(are_ports, 0, longest_mm))
    excess_mm = np.ptp(layout.rectangles_mm(longest_mm)[:, X]) - most_mm
    spare_mm = longest_mm - shortest_mm
    if excess_mm <= 0:
        return longest_mm
    if excess_mm >= spare_mm.sum():
        return shortest_mm
    cut_steps = np.ceil(_PORT_STEPS_PER_MM * spare_mm * excess_mm / spare_mm.sum())
    return rounded(np.maximum(longest_mm - cut_steps / _PORT_STEPS_PER_MM, shortest_mm), _DECIMALS)
