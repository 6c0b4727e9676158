"""Adds tuning screws to a part's cavities, and to its irises."""

import math
from dataclasses import replace

import numpy as np

from wgdesign._common.units import Array, X, Y, rounded, wavenumber
from wgdesign._layout.clearance import SCREW_DIAMETERS_ACROSS, made_machinable
from wgdesign._layout.dimensions import length_of, screw_in, width_of
from wgdesign._layout.layout import Layout, Sized, TuningScrew
from wgdesign._layout.plan import Cavity, Iris, Joint, Owner, Plan
from wgdesign._layout.screw_choice import (
    MOST_TRAVEL,
    Needs,
    Room,
    ScrewChoice,
    ScrewChooser,
    fitting_threads,
    pulls,
    sturdy_if_any,
)
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Thread
from wgdesign.solver._pocket import centres_mm, spans_mm

LEAST_BETA2 = 0.12  # of k^2: a cavity near cut-off is taken to be this far above it, so that its length stays finite

_IRIS_ROOM = 1.1
_THINNEST_IRIS = 0.6  # of the diameter of its screw
_BETWEEN_UNLIKE_NUTS_MM = 0.5


def _axis_to_move_along(plan: Plan, cavity: Cavity) -> int | None:
    """Across its width, which leaves its two ends alike. One that is its own twin must keep the part's symmetry."""
    across = 1 - cavity.axis
    barred = plan.symmetry if plan.twin_of(cavity) == cavity else ()
    return next((axis for axis in (across, cavity.axis) if axis not in barred), None)


def _room(plan: Plan, boxes: dict[Cavity, Array]) -> Room:
    centres = centres_mm(np.array([*boxes.values()]))
    distances_mm = np.linalg.norm(centres[:, None] - centres, axis=2)
    np.fill_diagonal(distances_mm, np.inf)
    axes = {cavity: _axis_to_move_along(plan, cavity) for cavity in boxes}
    return Room(
        side_mm=min(spans_mm(box).min() for box in boxes.values()),
        spacing_mm=float(distances_mm.min()),
        widths_mm={cavity: 0.0 if axis is None else spans_mm(boxes[cavity])[axis] for cavity, axis in axes.items()},
    )


def _cavity_screws(plan: Plan, room: Room, choices: dict[Cavity, ScrewChoice]) -> tuple[TuningScrew, ...]:
    """Each is placed to 0.1 mm, and half of its travel is drawn to 0.01 mm. A twin gets the mirror image."""
    screws: dict[Owner, TuningScrew] = {}
    mirror = np.array([-1 if axis in plan.symmetry else 1 for axis in (X, Y)])
    for cavity, choice in choices.items():
        twin = screws.get(plan.twin_of(cavity)) if plan.symmetry else None
        axis = _axis_to_move_along(plan, cavity)
        offset_mm = np.zeros(2)
        if twin:
            offset_mm = mirror * twin.offset_mm
        elif axis is not None:
            offset_mm[axis] = choice.place * room.widths_mm[cavity]
        x_mm, y_mm = rounded(offset_mm, 1).tolist()
        deepest_mm = twin.deepest_mm if twin else math.floor(100 * choice.middle_mm) / 50
        screws[cavity] = TuningScrew(cavity, choice.thread, deepest_mm, (x_mm, y_mm))
    return tuple(screws.values())


def pulls_of(screw: TuningScrew, box: Array, depths_mm: Array, k2: float, height_mm: float) -> Array:
    """As `pulls`, for a screw in that rectangle."""
    place = float((np.abs(screw.offset_mm) / spans_mm(box)).max())
    return pulls(screw.thread, place, depths_mm, k2, height_mm)


def with_cavity_screws(
    layout: Layout, sizes_mm: Array, bands: Bands, refractive_index: float, needs: Needs | None = None
) -> Sized | None:
    """A screw at mid-travel in each cavity, which is cut shorter to make up for it; None if no thread fits."""
    plan = layout.plan
    all_boxes = layout.boxes_mm(sizes_mm)
    boxes = {cavity: all_boxes[cavity] for cavity in plan.cavities if cavity.resonates}
    k2 = float(wavenumber(bands.centre_ghz, refractive_index)) ** 2
    room = _room(plan, boxes)
    choices = ScrewChooser(bands, layout.hardware, room, k2, needs).choose()
    if choices is None:
        return None
    sizes = layout.by_dimension(sizes_mm)
    screws = _cavity_screws(plan, room, choices)
    for cavity, screw in zip(boxes, screws, strict=True):
        middle_mm = screw.deepest_mm / 2
        sizes[screw_in(cavity)] = middle_mm
        if length_of(cavity) in sizes:
            (alpha,) = pulls_of(screw, boxes[cavity], np.array([middle_mm]), k2, layout.hardware.guide.b_mm)
            # k^2 = (pi/L)^2 + (pi/W)^2 - 4 alpha / (L W) is kept by dL = -2 alpha L^2 / (pi^2 W).
            width_mm = sizes[width_of(cavity)]
            half_wave_mm = np.pi / np.sqrt(max(k2 - (np.pi / width_mm) ** 2, LEAST_BETA2 * k2))
            sizes[length_of(cavity)] -= 2 * alpha * half_wave_mm**2 / (np.pi**2 * width_mm)
    richer = replace(layout, screws=screws)
    return made_machinable(richer, richer.vector(sizes))


def _irises_with_room(layout: Layout, boxes: dict[Owner, Array], thread: Thread) -> list[Iris]:
    """Those wide and thick enough for the screw, with its lock nut clear of the cavities' own."""
    taken_mm = np.array([centres_mm(boxes[screw.owner]) + screw.offset_mm for screw in layout.screws])
    apart_mm = (thread.nut_mm + layout.screws[0].thread.nut_mm) / 2 + _BETWEEN_UNLIKE_NUTS_MM
    roomy = []
    for iris in layout.plan.irises:
        size_mm = spans_mm(boxes[iris])
        wide = size_mm[iris.along] > _IRIS_ROOM * SCREW_DIAMETERS_ACROSS * thread.diameter_mm
        thick = size_mm[iris.normal] > _THINNEST_IRIS * thread.diameter_mm
        clear = np.linalg.norm(taken_mm - centres_mm(boxes[iris]), axis=1).min() > apart_mm
        if wide and thick and clear and not iris.is_step and iris.joint != Joint.THROUGH:
            roomy.append(iris)
    return roomy


def with_iris_screws(layout: Layout, sizes_mm: Array) -> Sized | None:
    """The part with screws in its irises too, of the sturdiest thread that fits the most; None if none has room."""
    boxes = layout.boxes_mm(sizes_mm)
    candidates = fitting_threads(layout.hardware, widest_mm=layout.screws[0].thread.diameter_mm, spacing_mm=np.inf)
    thread = max(sturdy_if_any(candidates), key=lambda thread: len(_irises_with_room(layout, boxes, thread)))
    deepest_mm = math.floor(50 * MOST_TRAVEL * layout.hardware.guide.b_mm) / 50  # its half is drawn to 0.01 mm
    added = [TuningScrew(iris, thread, deepest_mm) for iris in _irises_with_room(layout, boxes, thread)]
    if not added:
        return None
    richer = replace(layout, screws=(*layout.screws, *added))
    sizes = layout.by_dimension(sizes_mm) | {screw.depth: deepest_mm / 2 for screw in added}
    return Sized(richer, richer.vector(sizes))
