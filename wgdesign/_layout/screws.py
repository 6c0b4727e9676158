"""Tuning screws for a part's cavities and irises: travel enough for the tolerance, and a step fine enough.

A screw stands where the field is strongest: at the centre of a cavity, or of one lobe of a TE102 cavity.

A stock thread is coarse. Where it is too coarse at the centre of a cavity, the screw moves towards a side wall. The
field is weaker there, so the screw stands deeper and each turn does less.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import HIGH, Array, X, Y, rounded, wavenumber
from wgdesign._layout.clearance import SCREW_DIAMETERS_ACROSS, made_machinable
from wgdesign._layout.layout import Layout, Sized, TuningScrew, length_of, screw_in, width_of
from wgdesign._layout.plan import Cavity, Iris, Joint, Owner, Plan
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Thread, threads
from wgdesign._spec.hardware import Hardware
from wgdesign.solver._pocket import centres_mm, spans_mm
from wgdesign.solver._posts import FIELD, GRADIENTS, STIFFNESS, Scatterers

STEPS_PER_TURN = 16  # the least that a hand turns a screw by
MOST_TRAVEL = 0.36  # of the pocket's depth, within the range of the screw's model
_THINNEST_SCREW_MM = 1  # in the table, which the smallest guides must still be able to use

# The numbers below are tuned, and benchmarks/blind_bench.py measures their effect.
_STEPS_PER_BAND = 50  # across the narrowest passband or notch
_STEPS_PER_TRANSITION = 11
_NEARLY_SQUARE = 1.05  # a cavity's area over that of a square one at its frequency
_TOLERANCES_OF_REACH = 3  # a cavity's length, width and irises at their limits together, and half as much again
_FEWEST_TURNS = 1.5  # each way from the drawn depth
_WIDEST_SCREW = 0.15  # of the guide's width
_STURDY_MM = 2  # a thinner screw is hard to buy in any length, and its tap breaks easily
_CAVITY_ROOM = 1.2  # over the least that a screw needs, so that the optimiser may still narrow its cavity
_TIGHTEST_FIT = 0.75  # of that room: a cavity with this much is reshaped to take the thinnest screw
_BETWEEN_NUTS_MM = 0.2

# From the centre, as shares of the cavity's width. The last has 0.4 of the centre's Ez^2. Further out, the magnetic
# field that a shallow screw displaces would cancel its pull.
_PLACES = (0.0, 0.12, 0.18, 0.22, 0.25, 0.28)

LEAST_BETA2 = 0.12  # of k^2: a cavity near cut-off is taken to be this far above it, so that its length stays finite

_IRIS_ROOM = 1.1
_THINNEST_IRIS = 0.6  # of the diameter of its screw
_BETWEEN_UNLIKE_NUTS_MM = 0.5


class ScrewChoice(NamedTuple):
    """A thread and its place, and how they fall short. Lack of travel is worse than coarseness."""

    thread: Thread
    place: float  # from the centre, as a share of the cavity's width
    middle_mm: float
    lack_of_travel: float  # 0 when it reaches far enough
    coarseness: float  # 1 when its step is fine enough


class Needs(NamedTuple):
    """What a part is known to need of its screws, once it has been tried with the usual ones."""

    pulls: Mapping[Owner, float]  # either way from the drawn depth, as the function `pulls` measures them
    finest: bool  # whether their steps cost yield, so that none is fine enough


class Room(NamedTuple):
    """What a part's cavities leave for their screws."""

    side_mm: float  # the shortest side of any cavity
    spacing_mm: float  # between the nearest two centres
    widths_mm: Mapping[Cavity, float]  # along which each one's screw may move; 0 if it must stay at the centre


def _finest_step_ghz(bands: Bands) -> float:
    """A small share of the narrowest passband, notch or transition."""
    steps_ghz = [bands.narrowest_ghz / _STEPS_PER_BAND]
    for stopband in set(bands.stopbands_ghz) - set(bands.passbands_ghz):  # a diplexer's passbands are stopbands too
        transition_ghz = np.abs(bands.edges_ghz[:, None] - stopband).min()
        steps_ghz.append(transition_ghz / _STEPS_PER_TRANSITION)
    return float(min(steps_ghz))


def pulls(thread: Thread, place: float, depths_mm: Array, k2: float, height_mm: float) -> Array:
    """The alpha of a screw at the centre of a square cavity that would do as much as this one, at each depth.

    That is alpha cos^2(pi place) - beta (k^2 / 2) sin^2(pi place), from Ez and its gradient at the screw.
    """
    radii_mm = np.full(len(depths_mm), thread.diameter_mm / 2)
    posts = Scatterers(radii_mm, height_mm, k2, probes=np.zeros(0), echoes=np.zeros(len(depths_mm)))
    weights = posts.weights(depths_mm)[STIFFNESS]
    alpha = -weights[:, FIELD]
    beta = weights[:, GRADIENTS.start]
    return alpha * np.cos(np.pi * place) ** 2 - beta * k2 / 2 * np.sin(np.pi * place) ** 2


def fitting_threads(hardware: Hardware, widest_mm: float, spacing_mm: float) -> list[Thread]:
    """Stock ones unless the spec names one, the sturdiest first. Unified flange bolts get unified screws."""
    stocked = [thread for thread in threads().values() if thread.is_stocked]
    allowed = [threads()[hardware.screw_thread]] if hardware.screw_thread else stocked
    fitting = [
        thread
        for thread in allowed
        if thread.diameter_mm <= widest_mm and thread.nut_mm + _BETWEEN_NUTS_MM <= spacing_mm
    ]
    flange = hardware.flange_pattern
    is_chosen = flange and not flange.bolt_circle_mm  # a round flange has no metric counterpart
    system = threads()[flange.thread].system if flange and is_chosen else "metric"
    return sorted(fitting, key=lambda thread: thread.system != system)


def sturdy_if_any(candidates: list[Thread]) -> list[Thread]:
    return [thread for thread in candidates if thread.diameter_mm >= _STURDY_MM] or candidates


def _cavity_threads(hardware: Hardware, room: Room) -> list[Thread]:
    widest_mm = np.inf  # a thread that the user names is tried whatever its size
    if not hardware.screw_thread:
        for_cavities_mm = room.side_mm / (_CAVITY_ROOM * SCREW_DIAMETERS_ACROSS)
        if for_cavities_mm > _TIGHTEST_FIT * _THINNEST_SCREW_MM:
            for_cavities_mm = max(for_cavities_mm, _THINNEST_SCREW_MM)
        widest_mm = min(for_cavities_mm, max(_WIDEST_SCREW * hardware.guide.a_mm, _STURDY_MM))
    return sturdy_if_any(fitting_threads(hardware, widest_mm, room.spacing_mm))


def _has_room(thread: Thread, place: float, width_mm: float) -> bool:
    return place == 0 or width_mm * (1 - 2 * place) >= _CAVITY_ROOM * SCREW_DIAMETERS_ACROSS * thread.diameter_mm


@dataclass(frozen=True, eq=False)
class ScrewChooser:
    """A part has one thread. Each of its screws has its own place and depth."""

    bands: Bands
    hardware: Hardware
    room: Room
    k2: float
    needs: Needs | None = None

    def _choice(self, thread: Thread, place: float, cavity: Cavity) -> ScrewChoice:
        """A screw lowers k^2 by 4 alpha / A, and so the frequency by 2 alpha / (A k^2) of itself."""
        centre_ghz = self.bands.centre_ghz
        height_mm = self.hardware.guide.b_mm
        area_mm2 = 2 * np.pi**2 / self.k2 * _NEARLY_SQUARE
        ghz_per_pull = centre_ghz * 2 / (area_mm2 * cavity.mode.half_waves * self.k2)
        usual_reach_ghz = _TOLERANCES_OF_REACH * self.hardware.tolerance_mm / np.sqrt(area_mm2) * centre_ghz
        reach_ghz = ghz_per_pull * self.needs.pulls[cavity] if self.needs else usual_reach_ghz
        depths_mm = np.linspace(0, MOST_TRAVEL * height_mm / 2, 60)
        shifts_ghz = ghz_per_pull * pulls(thread, place, depths_mm, self.k2, height_mm)
        shallowest_mm = min(_FEWEST_TURNS * thread.pitch_mm, depths_mm[-1])
        middle_mm = max(float(np.interp(reach_ghz, shifts_ghz, depths_mm)), shallowest_mm)
        ghz_per_mm = np.interp(middle_mm, depths_mm, np.gradient(shifts_ghz, depths_mm))
        coarseness = ghz_per_mm * thread.pitch_mm / STEPS_PER_TURN / _finest_step_ghz(self.bands)
        return ScrewChoice(
            thread,
            place,
            middle_mm,
            lack_of_travel=max(reach_ghz / shifts_ghz[-1] - 1, 0),
            coarseness=coarseness if self.needs and self.needs.finest else max(coarseness, 1),
        )

    def _placed(self, thread: Thread) -> dict[Cavity, ScrewChoice]:
        """Each cavity's screw, as near to the centre as will do, or else where it falls least short."""
        placed = {}
        for cavity, width_mm in self.room.widths_mm.items():
            choices = [self._choice(thread, place, cavity) for place in _PLACES if _has_room(thread, place, width_mm)]
            placed[cavity] = min(choices, key=_shortfall)
        return placed

    def choose(self) -> dict[Cavity, ScrewChoice] | None:
        """The thread whose worst screw falls least short, and of equals the sturdiest. None if no thread fits."""
        by_thread = [self._placed(thread) for thread in _cavity_threads(self.hardware, self.room)]
        return min(by_thread, key=lambda placed: max(map(_shortfall, placed.values())), default=None)


def _shortfall(choice: ScrewChoice) -> tuple[float, float, float]:
    return choice.lack_of_travel, choice.coarseness, choice.place


def _axis_to_move_along(plan: Plan, cavity: Cavity) -> int | None:
    """The axis across a cavity's width, which leaves its ends alike. One that is its own twin keeps the symmetry."""
    across = 1 - cavity.axis
    barred = plan.symmetry if plan.twin_of(cavity) == cavity else ()
    return next((axis for axis in (across, cavity.axis) if axis not in barred), None)


def _first_lobe(cavity: Cavity, box: Array) -> Array:
    """The rectangle of the half wave at a cavity's low end, which is the whole of a TE101 cavity."""
    lobe = box.copy()
    lobe[cavity.axis, HIGH] -= spans_mm(box)[cavity.axis] * (1 - 1 / cavity.mode.half_waves)
    return lobe


def _way_to_move(plan: Plan, boxes: dict[Cavity, Array], cavity: Cavity, axis: int) -> int:
    """+1 or -1 along an axis. In two rows that is outwards, which leaves the shared wall to the lid screws."""
    if not plan.has_two_rows:
        return 1
    shared = next(iris for iris in plan.irises if iris.is_in_shared_wall)
    wall_mm = np.mean([centres_mm(boxes[end]) for end in shared.ends], axis=0)
    return 1 if centres_mm(boxes[cavity])[axis] > wall_mm[axis] else -1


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


def _cavity_screws(
    plan: Plan, boxes: dict[Cavity, Array], room: Room, choices: dict[Cavity, ScrewChoice]
) -> tuple[TuningScrew, ...]:
    """The screws, placed to 0.1 mm and with half their travel drawn to 0.01 mm. A twin gets the mirror image."""
    screws: dict[Owner, TuningScrew] = {}
    mirror = np.array([-1 if axis in plan.symmetry else 1 for axis in (X, Y)])
    for cavity, choice in choices.items():
        twin = screws.get(plan.twin_of(cavity)) if plan.symmetry else None
        axis = _axis_to_move_along(plan, cavity)
        offset_mm = centres_mm(_first_lobe(cavity, boxes[cavity])) - centres_mm(boxes[cavity])
        if twin:
            offset_mm = mirror * twin.offset_mm
        elif axis is not None:
            offset_mm[axis] += _way_to_move(plan, boxes, cavity, axis) * choice.place * room.widths_mm[cavity]
        x_mm, y_mm = rounded(offset_mm, 1).tolist()
        deepest_mm = twin.deepest_mm if twin else math.floor(100 * choice.middle_mm) / 50
        screws[cavity] = TuningScrew(cavity, choice.thread, deepest_mm, (x_mm, y_mm))
    return tuple(screws.values())


def pulls_of(screw: TuningScrew, box: Array, depths_mm: Array, k2: float, height_mm: float) -> Array:
    """The `pulls` of a screw in that rectangle."""
    lobe = _first_lobe(screw.owner, box) if isinstance(screw.owner, Cavity) else box
    from_peak_mm = centres_mm(box) + screw.offset_mm - centres_mm(lobe)
    place = float((np.abs(from_peak_mm) / spans_mm(lobe)).max())
    return pulls(screw.thread, place, depths_mm, k2, height_mm)


def with_cavity_screws(
    layout: Layout, sizes_mm: Array, bands: Bands, refractive_index: float, needs: Needs | None = None
) -> Sized | None:
    """A screw at mid-travel in each cavity, which is cut shorter to make up for it; None if no thread fits."""
    plan = layout.plan
    all_boxes = layout.boxes_mm(sizes_mm)
    boxes = {cavity: all_boxes[cavity] for cavity in plan.cavities if cavity.resonates}
    k2 = float(wavenumber(bands.centre_ghz, refractive_index)) ** 2
    room = _room(plan, {cavity: _first_lobe(cavity, box) for cavity, box in boxes.items()})
    choices = ScrewChooser(bands, layout.hardware, room, k2, needs).choose()
    if choices is None:
        return None
    sizes = layout.by_dimension(sizes_mm)
    screws = _cavity_screws(plan, boxes, room, choices)
    held_mm = {own: sizes[own] for own in compress(layout.dimensions, layout.held)}
    for cavity, screw in zip(boxes, screws, strict=True):
        middle_mm = screw.deepest_mm / 2
        sizes[screw_in(cavity)] = middle_mm
        if length_of(cavity) in sizes:
            (alpha,) = pulls_of(screw, boxes[cavity], np.array([middle_mm]), k2, layout.hardware.guide.b_mm)
            # k^2 = (p pi/L)^2 + (pi/W)^2 - 4 alpha / (L W) is kept by dL = -2 alpha (L/p)^2 / (pi^2 W).
            width_mm = sizes[width_of(cavity)]
            half_wave_mm = np.pi / np.sqrt(max(k2 - (np.pi / width_mm) ** 2, LEAST_BETA2 * k2))
            sizes[length_of(cavity)] -= 2 * alpha * half_wave_mm**2 / (np.pi**2 * width_mm)
    richer = replace(layout, screws=screws)
    return made_machinable(richer, richer.vector(sizes | held_mm))


def _irises_with_room(layout: Layout, boxes: dict[Owner, Array], thread: Thread) -> list[Iris]:
    """The irises that are wide and thick enough for the screw, with its lock nut clear of the cavities' own."""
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
