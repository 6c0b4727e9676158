"""Chooses tuning screws: travel enough for the tolerance, and a sixteenth of a turn fine enough for the spec."""

import math
from dataclasses import replace

import numpy as np

from wgdesign._common.units import Array, wavenumber
from wgdesign._layout.clearance import SCREW_DIAMETERS_ACROSS
from wgdesign._layout.dimensions import Layout, TuningScrew
from wgdesign._layout.nominal import made_machinable
from wgdesign._layout.plan import Joint, Role
from wgdesign._solver.posts import Scatterers
from wgdesign._spec.catalogue import Thread, threads
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import Spec

STEPS_PER_TURN = 16
_MOST_TRAVEL = 0.36  # of the pocket's depth, within the range of the screw's model


def _finest_step_ghz(spec: Spec) -> float:
    """A small share of the narrowest passband, notch or transition."""
    edges = np.ravel(spec.passbands_ghz)
    steps = [np.diff(edges).min() / 50]
    for table in spec.stopband:
        steps.append(np.abs(edges[:, None] - table.ghz).min() / 11)
    return float(min(steps))


def _loading(thread: Thread, depths_mm: Array, part_k2: float, height_mm: float) -> Array:
    """alpha at each depth: a screw at the centre of a cavity of area A lowers its k^2 by 4 alpha / A."""
    count = len(depths_mm)
    posts = Scatterers(np.full(count, thread.diameter_mm / 2), height_mm, part_k2, np.zeros(0), np.zeros(count))
    return -posts.weights(depths_mm)[0, :, 0]


def _candidates(hardware: Hardware, widest_mm: float, spacing_mm: float) -> list[Thread]:
    """The threads that fit, sturdiest first. Unified flange bolts get unified screws, where one will do."""
    named = [threads()[hardware.screw_thread]] if hardware.screw_thread else list(threads().values())
    fitting = [thread for thread in named if thread.diameter_mm <= widest_mm and thread.nut_mm + 0.2 <= spacing_mm]
    flange = hardware.flange_pattern
    system = "unified" if flange and flange.name[:2] in ("UG", "CP") else "metric"
    return sorted(fitting, key=lambda thread: thread.system != system)


def _least_spacing_mm(centres_mm: Array) -> float:
    distances = np.linalg.norm(centres_mm[:, None] - centres_mm, axis=2)
    return float(np.where(np.eye(len(centres_mm)), np.inf, distances).min())


def with_cavity_screws(spec: Spec, layout: Layout, sizes_mm: Array) -> tuple[Layout, Array] | None:
    """A screw at mid-travel in each cavity, which is cut shorter to make up for it; None if no thread fits."""
    hardware, guide = layout.hardware, layout.hardware.guide
    owners = [cavity for cavity in layout.plan.cavities if not cavity.feeds and cavity.role != Role.BRIDGE]
    boxes = layout.rectangles_mm(sizes_mm)[[layout.plan.index(cavity.name) for cavity in owners]]
    k2 = float(wavenumber(spec.centre_ghz, layout.medium_index)) ** 2
    area_mm2 = 2 * np.pi**2 / k2 * 1.05  # of a nearly square cavity
    ghz_per_alpha = spec.centre_ghz * 2 / (area_mm2 * k2)
    # A cavity's length, width and irises, all at their limits together, with half as much again to spare.
    reach_ghz = 3 * hardware.tolerance_mm / np.sqrt(area_mm2) * spec.centre_ghz
    depths_mm = np.linspace(0, _MOST_TRAVEL * guide.b_mm / 2, 60)
    widest_mm = min(np.ptp(boxes, axis=2).min() / (1.2 * SCREW_DIAMETERS_ACROSS), max(0.15 * guide.a_mm, 1))
    options: list[tuple[float, float, int, Thread, float]] = []  # by lack of travel, then coarseness, then size
    for thread in _candidates(
        hardware, np.inf if hardware.screw_thread else widest_mm, _least_spacing_mm(boxes.mean(2))
    ):
        shifts_ghz = ghz_per_alpha * _loading(thread, depths_mm, k2, guide.b_mm)
        middle_mm = max(float(np.interp(reach_ghz, shifts_ghz, depths_mm)), min(1.5 * thread.pitch_mm, depths_mm[-1]))
        slope = np.interp(middle_mm, depths_mm, np.gradient(shifts_ghz, depths_mm))
        step_ghz = slope * thread.pitch_mm / STEPS_PER_TURN
        short = max(reach_ghz / shifts_ghz[-1] - 1, 0)
        options.append((short, max(step_ghz / _finest_step_ghz(spec), 1), len(options), thread, middle_mm))
        if options[-1][:2] == (0, 1):
            break
    if not options:
        return None
    *_, thread, middle_mm = min(options)
    middle_mm = math.floor(100 * middle_mm) / 100
    screws = tuple(TuningScrew(cavity.name, thread, round(2 * middle_mm, 2)) for cavity in owners)
    sizes = layout.named(sizes_mm) | {screw.name: middle_mm for screw in screws}
    alpha = float(_loading(thread, np.array([middle_mm]), k2, guide.b_mm)[0])
    for cavity in owners:
        if (length := f"{cavity.name}.length") in sizes:
            width_mm = sizes[f"{cavity.name}.width"]
            half_wave_mm = np.pi / np.sqrt(max(k2 - (np.pi / width_mm) ** 2, 0.12 * k2))
            sizes[length] -= 2 * alpha * half_wave_mm**2 / (np.pi**2 * width_mm)
    richer = replace(layout, screws=screws)
    return made_machinable(richer, richer.vector(sizes))


def _irises_with_room(layout: Layout, boxes: Array, thread: Thread) -> list[str]:
    """Those wide and thick enough for the screw, with its lock nut clear of the cavities' own."""
    plan, names = layout.plan, []
    taken = boxes[[plan.index(screw.owner) for screw in layout.screws]].mean(axis=2)
    apart_mm = (thread.nut_mm + layout.screws[0].thread.nut_mm) / 2 + 0.5
    for iris, box in zip(plan.irises, boxes[len(plan.cavities) :], strict=True):
        wide = np.ptp(box[1 - iris.normal]) > 1.1 * SCREW_DIAMETERS_ACROSS * thread.diameter_mm
        thick = np.ptp(box[iris.normal]) > 0.6 * thread.diameter_mm
        clear = np.linalg.norm(taken - box.mean(axis=1), axis=1).min() > apart_mm
        if wide and thick and clear and not plan.is_step(iris) and iris.joint != Joint.THROUGH:
            names.append(iris.name)
    return names


def with_iris_screws(layout: Layout, sizes_mm: Array) -> tuple[Layout, Array] | None:
    """The part with screws in its irises too, of the sturdiest thread that fits the most; None if none has room."""
    boxes, hardware = layout.rectangles_mm(sizes_mm), layout.hardware
    candidates = _candidates(hardware, layout.screws[0].thread.diameter_mm, np.inf)
    thread = max(candidates, key=lambda thread: len(_irises_with_room(layout, boxes, thread)))
    deepest_mm = math.floor(50 * _MOST_TRAVEL * hardware.guide.b_mm) / 50
    added = [TuningScrew(name, thread, deepest_mm) for name in _irises_with_room(layout, boxes, thread)]
    if not added:
        return None
    richer = replace(layout, screws=(*layout.screws, *added))
    return richer, richer.vector(layout.named(sizes_mm) | {screw.name: deepest_mm / 2 for screw in added})
