"""The sizes that no coupling dictates, and how a tuned part is carried over to a richer arrangement."""

from dataclasses import replace

import numpy as np

from wgdesign._common.least_squares import shortest_vector
from wgdesign._common.units import C_MM_GHZ, Array, phase_constant
from wgdesign._layout.clearance import Clearances, flange_standoff_mm, port_length_mm
from wgdesign._layout.dimensions import CORNER_RADIUS, Layout
from wgdesign._layout.plan import Joint, Role, make_plan
from wgdesign._spec.existing import ExistingPart
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import Spec


def _step_sizes(name: str, guide_mm: float, hardware: Hardware) -> dict[str, float]:
    """The least obstruction that the cutter leaves between two guides."""
    width_mm = guide_mm - 2 * hardware.radius_mm - 0.02 * hardware.guide.a_mm
    return {f"{name}.width": width_mm, f"{name}.thickness": hardware.wall_mm, f"{name}.offset": 0.0}


def nominal_sizes(spec: Spec, layout: Layout, bridge_width_mm: float, inline_width_mm: float) -> Array:
    """Centred irises, and cavity widths that leave room for whatever else a cavity must carry."""
    hardware, plan, wavelength_mm = spec.hardware, layout.plan, C_MM_GHZ / spec.centre_ghz
    a_mm, arrangement = hardware.guide.a_mm, plan.arrangement
    main_mm = square_mm = min(a_mm, 0.76 * wavelength_mm)
    if not plan.has(Role.BRANCH, Role.BRIDGE):
        main_mm = inline_width_mm
    elif arrangement.leads or (len(arrangement.branches) > 1 and arrangement.order > 2):
        # A narrower cavity is longer, and has more side wall for its irises.
        main_mm = min(a_mm, 0.62 * wavelength_mm)
    lead_mm = float(np.clip(0.66 * wavelength_mm, 0.85 * a_mm, a_mm))
    widths = {Role.MAIN: main_mm, Role.BRANCH: square_mm, Role.FOLDED: 0.9 * wavelength_mm, Role.LEAD: lead_mm}
    widths[Role.POLE] = a_mm
    lengths = {
        Role.PORT: port_length_mm(spec, plan),
        Role.LEAD: 0.8 * np.pi / float(phase_constant(spec.centre_ghz, lead_mm)),
    }
    sizes = dict.fromkeys(layout.names, 0.0) | {CORNER_RADIUS: hardware.radius_mm}
    for cavity in plan.cavities:
        sizes[f"{cavity.name}.length"] = lengths.get(cavity.role, 0.65 * wavelength_mm)
        sizes[f"{cavity.name}.width"] = widths.get(cavity.role, bridge_width_mm)
    for iris in plan.irises:
        sizes |= {f"{iris.name}.width": a_mm / 3, f"{iris.name}.thickness": hardware.thickness_mm}
        if iris.joint == Joint.SIDE:
            sizes[f"{iris.name}.position"] = a_mm
            sizes[f"{plan.cavities[iris.parent].name}.length"] += a_mm
        if plan.is_step(iris):
            sizes |= _step_sizes(iris.name, lead_mm, hardware)
    return layout.vector(sizes)


def placement_weights(layout: Layout) -> Array:
    """Least-squares weights: a dimension with a large one keeps its value when a clearance must be won."""
    cavities, weights = layout.plan.cavities, dict.fromkeys(layout.names, 2.0)
    for cavity in cavities:
        loose = cavity.role in (Role.BRANCH, Role.BRIDGE, Role.FOLDED)
        weights |= {f"{cavity.name}.offset": 0.7 if loose else 2.0, f"{cavity.name}.width": 1.5}
        weights[f"{cavity.name}.length"] = 1e4 if cavity.role == Role.PORT else 40.0
    for iris in layout.plan.irises:
        weights |= {f"{iris.name}.width": 40.0, f"{iris.name}.thickness": 5.0, f"{iris.name}.position": 40.0}
        if (cavities[iris.parent].role, cavities[iris.child].role) == (Role.FOLDED, Role.MAIN):
            weights[f"{iris.name}.offset"] = 0.7
    return layout.vector(weights)


def made_machinable(layout: Layout, sizes_mm: Array) -> tuple[Layout, Array] | None:
    """The nearest dimensions that keep every clearance; None if there are none."""
    freedom = (np.array(layout.names) != CORNER_RADIUS).astype(float)
    freedom[layout.screw_columns] = 0
    moves = layout.symmetric_moves(freedom)
    step = shortest_vector(Clearances(layout).limits(sizes_mm, moves))
    return None if step is None else (layout, sizes_mm + moves @ step)


def opened(layout: Layout, sizes_mm: Array) -> tuple[Layout, Array] | None:
    """The same cavities without the walls between those that the bridge bypasses; None if there is no room."""
    richer = replace(layout, plan=make_plan(replace(layout.plan.arrangement, opened=True)))
    return made_machinable(richer, richer.nearest(layout.rectangles_mm(sizes_mm)))


def with_another_lead(layout: Layout, sizes_mm: Array, length_mm: float) -> tuple[Layout, Array] | None:
    """The same part with a nearly transparent section of guide inside each port; None if there is no room."""
    count, a_mm = layout.plan.arrangement.leads + 1, layout.hardware.guide.a_mm
    richer = replace(layout, plan=make_plan(replace(layout.plan.arrangement, leads=count)))
    first, second = f"L{2 * count - 1}", f"L{2 * count}"
    old = layout.named(sizes_mm)
    sizes = {name.replace("P1-", f"{first}-").replace("-P2", f"-{second}"): size for name, size in old.items()}
    sizes |= {f"{first}.offset": 0.0, f"{second}.offset": old["P2.offset"], "P2.offset": 0.0}
    for lead, step in ((first, f"P1-{first}"), (second, f"{second}-P2")):
        sizes |= {f"{lead}.width": a_mm, f"{lead}.length": length_mm} | _step_sizes(step, a_mm, layout.hardware)
    return made_machinable(richer, richer.vector(sizes))


def existing_sizes(spec: Spec, given: ExistingPart, layout: Layout) -> Array:
    """A user's own inline filter. Its irises' offsets are from the axis, so each cavity steps back onto that."""
    port_mm = round(max(port_length_mm(spec, layout.plan), flange_standoff_mm(spec.hardware)), 1)
    sizes = {"P1.length": port_mm, "P2.length": port_mm, CORNER_RADIUS: spec.hardware.radius_mm}
    offsets_mm = given.iris_offsets_mm or [0.0] * len(given.iris_widths_mm)
    for iris, width_mm, thickness_mm, offset_mm in zip(
        layout.plan.irises, given.iris_widths_mm, given.iris_thickness_mm, offsets_mm, strict=True
    ):
        sizes |= {f"{iris.name}.width": width_mm, f"{iris.name}.thickness": thickness_mm}
        sizes |= {f"{iris.name}.offset": offset_mm, f"{layout.plan.cavities[iris.child].name}.offset": 0.0 - offset_mm}
    widths_mm = given.cavity_widths_mm or [spec.hardware.guide.a_mm] * len(given.cavity_lengths_mm)
    for number, (length_mm, width_mm) in enumerate(zip(given.cavity_lengths_mm, widths_mm, strict=True), start=1):
        sizes |= {f"R{number}.length": length_mm, f"R{number}.width": width_mm}
    return layout.vector(sizes)
