"""Chooses tuning screws: travel enough for the tolerance, and a sixteenth of a turn fine enough for the bands."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, Medium, wavenumber
from wgdesign._layout.clearance import SCREW_DIAMETERS_ACROSS, made_machinable
from wgdesign._layout.dimensions import length_of, screw_in, width_of
from wgdesign._layout.layout import Layout, Sized, TuningScrew
from wgdesign._layout.plan import Iris, Joint, Owner
from wgdesign._solver.pocket import centres_mm, spans_mm
from wgdesign._solver.posts import Scatterers
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Thread, threads
from wgdesign._spec.hardware import Hardware

STEPS_PER_TURN = 16  # the least that a hand turns a screw by
LEAST_BETA2 = 0.12  # of k^2: a cavity near cut-off is taken to be this far above it, so that its length stays finite

_MOST_TRAVEL = 0.36  # of the pocket's depth, within the range of the screw's model
_STEPS_PER_BAND = 50  # across the narrowest passband or notch
_STEPS_PER_TRANSITION = 11
_NEARLY_SQUARE = 1.05  # a cavity's area over that of a square one at its frequency
_TOLERANCES_OF_REACH = 3  # a cavity's length, width and irises at their limits together, and half as much again
_FEWEST_TURNS = 1.5  # each way from the drawn depth
_DEPTH_SAMPLES = 60
_WIDEST_SCREW = 0.15  # of the guide's width
_THINNEST_SCREW_MM = 1  # in the table, which the smallest guides must still be able to use
_CAVITY_ROOM = 1.2  # over the least that a screw needs, so that the optimiser may still narrow its cavity
_TIGHTEST_FIT = 0.75  # of that room: a cavity with this much is reshaped to take the thinnest screw
_IRIS_ROOM = 1.1
_THINNEST_IRIS = 0.6  # of the diameter of its screw
_BETWEEN_NUTS_MM = 0.2
_BETWEEN_UNLIKE_NUTS_MM = 0.5
_UNIFIED_FLANGES = ("UG", "CP")


class _Option(NamedTuple):
    """A thread for the cavities, and how it falls short. Lack of travel is worse than coarseness."""

    thread: Thread
    middle_mm: float
    lack_of_travel: float  # 0 when it reaches far enough
    coarseness: float  # 1 when its step is fine enough


def _finest_step_ghz(bands: Bands) -> float:
    """A small share of the narrowest passband, notch or transition."""
    steps_ghz = [bands.narrowest_ghz / _STEPS_PER_BAND]
    for stopband in bands.stopbands_ghz:
        transition_ghz = np.abs(bands.edges_ghz[:, None] - stopband).min()
        steps_ghz.append(transition_ghz / _STEPS_PER_TRANSITION)
    return float(min(steps_ghz))


def _strengths(thread: Thread, depths_mm: Array, k2: float, height_mm: float) -> Array:
    """alpha at each depth, far from any wall."""
    radii_mm = np.full(len(depths_mm), thread.diameter_mm / 2)
    posts = Scatterers(radii_mm, height_mm, k2, probes=np.zeros(0), echoes=np.zeros(len(depths_mm)))
    return posts.strengths(depths_mm)


def _fitting_threads(hardware: Hardware, widest_mm: float, spacing_mm: float) -> list[Thread]:
    """Sturdiest first. Unified flange bolts get unified screws, where one will do."""
    allowed = [threads()[hardware.screw_thread]] if hardware.screw_thread else threads().values()
    fitting = [
        thread
        for thread in allowed
        if thread.diameter_mm <= widest_mm and thread.nut_mm + _BETWEEN_NUTS_MM <= spacing_mm
    ]
    flange = hardware.flange_pattern
    system = "unified" if flange and flange.name.startswith(_UNIFIED_FLANGES) else "metric"
    return sorted(fitting, key=lambda thread: thread.system != system)


def _cavity_threads(hardware: Hardware, boxes: Array) -> list[Thread]:
    centres = centres_mm(boxes)
    distances_mm = np.linalg.norm(centres[:, None] - centres, axis=2)
    np.fill_diagonal(distances_mm, np.inf)
    widest_mm = np.inf  # a thread that the user names is tried whatever its size
    if not hardware.screw_thread:
        for_cavities_mm = spans_mm(boxes).min() / (_CAVITY_ROOM * SCREW_DIAMETERS_ACROSS)
        if for_cavities_mm > _TIGHTEST_FIT * _THINNEST_SCREW_MM:
            for_cavities_mm = max(for_cavities_mm, _THINNEST_SCREW_MM)
        widest_mm = min(for_cavities_mm, max(_WIDEST_SCREW * hardware.guide.a_mm, _THINNEST_SCREW_MM))
    return _fitting_threads(hardware, widest_mm, float(distances_mm.min()))


def _option(thread: Thread, bands: Bands, hardware: Hardware, k2: float) -> _Option:
    """A screw lowers k^2 by 4 alpha / A, and so the frequency by 2 alpha / (A k^2) of itself."""
    area_mm2 = 2 * np.pi**2 / k2 * _NEARLY_SQUARE
    reach_ghz = _TOLERANCES_OF_REACH * hardware.tolerance_mm / np.sqrt(area_mm2) * bands.centre_ghz
    depths_mm = np.linspace(0, _MOST_TRAVEL * hardware.guide.b_mm / 2, _DEPTH_SAMPLES)
    shifts_ghz = bands.centre_ghz * 2 / (area_mm2 * k2) * _strengths(thread, depths_mm, k2, hardware.guide.b_mm)
    shallowest_mm = min(_FEWEST_TURNS * thread.pitch_mm, depths_mm[-1])
    middle_mm = max(float(np.interp(reach_ghz, shifts_ghz, depths_mm)), shallowest_mm)
    ghz_per_mm = np.interp(middle_mm, depths_mm, np.gradient(shifts_ghz, depths_mm))
    step_ghz = ghz_per_mm * thread.pitch_mm / STEPS_PER_TURN
    return _Option(
        thread,
        middle_mm,
        lack_of_travel=max(reach_ghz / shifts_ghz[-1] - 1, 0),
        coarseness=max(step_ghz / _finest_step_ghz(bands), 1),
    )


def _best_option(candidates: list[Thread], bands: Bands, hardware: Hardware, k2: float) -> _Option | None:
    """The first thread that will do, or else the one that falls least short."""
    options = []
    for thread in candidates:
        option = _option(thread, bands, hardware, k2)
        if option.lack_of_travel == 0 and option.coarseness == 1:
            return option
        options.append(option)
    return min(options, key=lambda option: (option.lack_of_travel, option.coarseness), default=None)


def with_cavity_screws(layout: Layout, sizes_mm: Array, bands: Bands, medium: Medium) -> Sized | None:
    """A screw at mid-travel in each cavity, which is cut shorter to make up for it; None if no thread fits."""
    hardware = layout.hardware
    cavities = [cavity for cavity in layout.plan.cavities if cavity.resonates]
    boxes = layout.boxes_mm(sizes_mm)
    k2 = float(wavenumber(bands.centre_ghz, medium.refractive_index)) ** 2
    option = _best_option(_cavity_threads(hardware, np.array([boxes[c] for c in cavities])), bands, hardware, k2)
    if option is None:
        return None
    middle_mm = math.floor(100 * option.middle_mm) / 100  # drawn to 0.01 mm
    alpha = float(_strengths(option.thread, np.array([middle_mm]), k2, hardware.guide.b_mm)[0])
    sizes = layout.by_dimension(sizes_mm)
    for cavity in cavities:
        sizes[screw_in(cavity)] = middle_mm
        if length_of(cavity) in sizes:
            # k^2 = (pi/L)^2 + (pi/W)^2 - 4 alpha / (L W) is kept by dL = -2 alpha L^2 / (pi^2 W).
            width_mm = sizes[width_of(cavity)]
            half_wave_mm = np.pi / np.sqrt(max(k2 - (np.pi / width_mm) ** 2, LEAST_BETA2 * k2))
            sizes[length_of(cavity)] -= 2 * alpha * half_wave_mm**2 / (np.pi**2 * width_mm)
    screws = tuple(TuningScrew(cavity, option.thread, round(2 * middle_mm, 2)) for cavity in cavities)
    richer = replace(layout, screws=screws)
    return made_machinable(richer, richer.vector(sizes))


def _irises_with_room(layout: Layout, boxes: dict[Owner, Array], thread: Thread) -> list[Iris]:
    """Those wide and thick enough for the screw, with its lock nut clear of the cavities' own."""
    taken_mm = np.array([centres_mm(boxes[screw.owner]) for screw in layout.screws])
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
    candidates = _fitting_threads(layout.hardware, widest_mm=layout.screws[0].thread.diameter_mm, spacing_mm=np.inf)
    thread = max(candidates, key=lambda thread: len(_irises_with_room(layout, boxes, thread)))
    deepest_mm = math.floor(50 * _MOST_TRAVEL * layout.hardware.guide.b_mm) / 50  # its half is drawn to 0.01 mm
    added = [TuningScrew(iris, thread, deepest_mm) for iris in _irises_with_room(layout, boxes, thread)]
    if not added:
        return None
    richer = replace(layout, screws=(*layout.screws, *added))
    sizes = layout.by_dimension(sizes_mm) | {screw.depth: deepest_mm / 2 for screw in added}
    return Sized(richer, richer.vector(sizes))
