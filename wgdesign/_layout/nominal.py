"""The sizes that no coupling dictates, and how sizes are carried over to a richer plan or into a diplexer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import C_MM_GHZ, Array, phase_constant
from wgdesign._layout import builders
from wgdesign._layout.builders import CHANNEL_WAYS, COMMON_GUIDE, MANIFOLD, MATCHING_IRIS
from wgdesign._layout.clearance import made_machinable
from wgdesign._layout.flanges import flange_standoff_mm
from wgdesign._layout.layout import (
    CORNER_RADIUS,
    Dimension,
    Layout,
    Sized,
    TuningScrew,
    length_of,
    offset_of,
    position_of,
    thickness_of,
    width_of,
)
from wgdesign._layout.plan import Iris, Joint, Plan, Role
from wgdesign._layout.port_guides import port_length_mm, te20_decay_length_mm
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Guide
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.tables import ExistingPart

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
# As shares of the free-space wavelength at the centre.
_SQUARE_WIDTH = 0.76  # a nearly square cavity, which has the highest Q
_NARROW_WIDTH = 0.62  # a narrower cavity is longer, and has more side wall for its irises
TWO_ROW_WIDTH = 0.7  # square, as the irises are in every wall
_LEAD_WIDTH = 0.66  # between the narrow cavities and the guide
_FOLDED_WIDTH = 0.9  # the two folded cavities must reach under both ends of the bridge
_FIRST_LENGTH = 0.65  # only a start: the curves give each resonator's

_NARROWEST_LEAD = 0.85  # of the guide's width
_LEAD_HALF_WAVES = 0.8  # short of resonating in the band
_STEP_LAND = 0.02  # of the guide's width: what a step keeps of its wall beyond the cutter's radii

# A row's second passband is to start this far above the highest stopband: a share of that, and some bandwidths.
_SECOND_BAND_CLEARANCE = 1.04
_SECOND_BAND_WIDTHS = 1.2
# Of the centre frequency. That of TE101 stops a little short of TE301, and that of a longer cavity of TE201.
_LOWEST_CUTOFF, _LOWEST_CUTOFF_OF_LONGER = 3**-0.5, 0.52


def _step_sizes(step: Iris, guide_mm: float, hardware: Hardware) -> dict[Dimension, float]:
    """The least obstruction that the cutter leaves between two guides."""
    width_mm = guide_mm - 2 * hardware.radius_mm - _STEP_LAND * hardware.guide.a_mm
    return {width_of(step): width_mm, thickness_of(step): hardware.wall_mm, offset_of(step): 0.0}


def _cavity_widths_mm(layout: Layout, wavelength_mm: float, bridge_mm: float, row_mm: float) -> dict[Role, float]:
    a_mm = layout.hardware.guide.a_mm
    plan = layout.plan
    mains = plan.with_role(Role.MAIN, Role.FOLDED)
    square_mm = min(a_mm, _SQUARE_WIDTH * wavelength_mm)
    is_crowded = len(plan.section_of(1)) > 1 and len(mains) > 2
    if plan.has_two_rows:
        main_mm = TWO_ROW_WIDTH * wavelength_mm
    elif plan.turn_count and len(plan.section_of(1)) < 2:
        main_mm = square_mm
    # Without a side iris in every cavity, the row's second passband matters more than room on its walls.
    elif not plan.has_loop and (len(plan.branches_of(1)) < len(mains) or plan.with_role(Role.POLE)):
        main_mm = row_mm
    elif plan.with_role(Role.LEAD) or is_crowded:
        main_mm = min(a_mm, _NARROW_WIDTH * wavelength_mm)
    else:
        main_mm = square_mm
    return {
        Role.PORT: a_mm,
        Role.LEAD: float(np.clip(_LEAD_WIDTH * wavelength_mm, _NARROWEST_LEAD * a_mm, a_mm)),
        Role.MAIN: main_mm,
        Role.BRANCH: square_mm,
        Role.FOLDED: _FOLDED_WIDTH * wavelength_mm,
        Role.BRIDGE: bridge_mm,
        Role.POLE: a_mm,
    }


def nominal_sizes(bands: Bands, layout: Layout, bridge_width_mm: float) -> Array:
    """Centred irises, and cavity widths that leave room for whatever else a cavity must carry."""
    hardware = layout.hardware
    a_mm = hardware.guide.a_mm
    wavelength_mm = C_MM_GHZ / bands.centre_ghz
    row_mm = row_width_mm(bands, hardware.guide, layout.plan.resonators_of(1)[0].mode.half_waves)
    widths_mm = _cavity_widths_mm(layout, wavelength_mm, bridge_width_mm, row_mm)
    lengths_mm = {
        Role.PORT: port_length_mm(bands, hardware.guide, layout.plan),
        Role.LEAD: _LEAD_HALF_WAVES * np.pi / float(phase_constant(bands.centre_ghz, widths_mm[Role.LEAD])),
    }
    sizes = dict.fromkeys(layout.dimensions, 0.0)
    sizes[CORNER_RADIUS] = hardware.radius_mm
    for cavity in layout.plan.cavities:
        sizes[length_of(cavity)] = lengths_mm.get(cavity.role, _FIRST_LENGTH * wavelength_mm * cavity.mode.half_waves)
        sizes[width_of(cavity)] = widths_mm[cavity.role]
    for iris in layout.plan.irises:
        sizes[width_of(iris)] = a_mm / 3
        sizes[thickness_of(iris)] = hardware.thickness_mm
        if iris.joint == Joint.SIDE:
            sizes[position_of(iris)] = a_mm
            sizes[length_of(iris.parent)] += a_mm
        if layout.plan.is_notch:  # the thinnest wall needs the narrowest iris, which disturbs the passbands least
            sizes[thickness_of(iris)] = hardware.wall_mm
        if iris.is_step:
            sizes |= _step_sizes(iris, widths_mm[Role.LEAD], hardware)
    return layout.vector(sizes)


def opened(layout: Layout, sizes_mm: Array) -> Sized | None:
    """The same cavities without the walls between those that the bridge bypasses; None if there is no room."""
    richer = replace(layout, plan=builders.with_open_joints(layout.plan))
    return made_machinable(richer, richer.nearest(layout.rectangles_mm(sizes_mm)))


def with_another_lead(layout: Layout, sizes_mm: Array, length_mm: float) -> Sized | None:
    """The same part with a nearly transparent section of guide inside each port; None if there is no room."""
    a_mm = layout.hardware.guide.a_mm
    richer = replace(layout, plan=builders.with_leads(layout.plan))
    first_port, second_port = richer.plan.port_guides
    first_lead, second_lead = (cavity for cavity in richer.plan.cavities if cavity not in layout.plan.cavities)
    in_place_of = {first_port: first_lead, second_port: second_lead}

    # The irises that met the port guides now meet the new leads, and keep their sizes.
    sizes = {}
    for (owner, kind), size_mm in layout.by_dimension(sizes_mm).items():
        if isinstance(owner, Iris):
            parent, child = (in_place_of.get(end, end) for end in owner.ends)
            owner = owner._replace(parent=parent, child=child)
        sizes[Dimension(owner, kind)] = size_mm

    for port, lead in in_place_of.items():
        step = next(iris for iris in richer.plan.irises if port in iris.ends)
        sizes |= _step_sizes(step, a_mm, layout.hardware)
        sizes[width_of(lead)] = a_mm
        sizes[length_of(lead)] = length_mm
    # Each lead lies where its port guide did.
    sizes[offset_of(first_lead)] = 0.0
    sizes[offset_of(second_lead)] = sizes[offset_of(second_port)]
    sizes[offset_of(second_port)] = 0.0
    return made_machinable(richer, richer.vector(sizes))


def existing_sizes(given: ExistingPart, bands: Bands, layout: Layout) -> Array:
    """A user's own inline filter. Its irises' offsets are from the axis, so each cavity steps back onto that."""
    guide = layout.hardware.guide
    port_mm = round(max(te20_decay_length_mm(bands, guide), flange_standoff_mm(layout.hardware)), 1)
    sizes = {length_of(port): port_mm for port in layout.plan.port_guides}
    sizes[CORNER_RADIUS] = layout.hardware.radius_mm
    for number, iris in enumerate(layout.plan.irises):
        offset_mm = given.iris_offsets_mm[number] if given.iris_offsets_mm else 0.0
        sizes[width_of(iris)] = given.iris_widths_mm[number]
        sizes[thickness_of(iris)] = given.iris_thickness_mm[number]
        sizes[offset_of(iris)] = offset_mm
        sizes[offset_of(iris.child)] = 0.0 - offset_mm  # which, unlike a plain minus, never gives -0.0
    for number, cavity in enumerate(layout.plan.with_role(Role.MAIN)):
        sizes[length_of(cavity)] = given.cavity_lengths_mm[number]
        sizes[width_of(cavity)] = given.cavity_widths_mm[number] if given.cavity_widths_mm else guide.a_mm
    return layout.vector(sizes)


def row_width_mm(bands: Bands, guide: Guide, half_waves: int = 1) -> float:
    """The guide's own width, or as much more as lifts the cavities' next resonance clear of every stopband.

    With r = (p + 1) / p, that of a TE10p cavity lies at f^2 = r^2 f0^2 - (r^2 - 1) fc^2, so it rises as the cavity
    widens. TE201 comes lower still, but centred irises do not couple to it.
    """
    centre_ghz = bands.centre_ghz
    next_ghz = 0.0
    if bands.stopbands_ghz:
        _, top_ghz = bands.judged_ghz
        next_ghz = top_ghz * (_SECOND_BAND_CLEARANCE + _SECOND_BAND_WIDTHS * bands.span_ghz / centre_ghz)
    ratio = (1 + 1 / half_waves) ** 2
    lowest_ghz = centre_ghz * (_LOWEST_CUTOFF if half_waves == 1 else _LOWEST_CUTOFF_OF_LONGER)
    cavity_cutoff_ghz = np.sqrt(max((ratio * centre_ghz**2 - next_ghz**2) / (ratio - 1), lowest_ghz**2))
    return max(guide.a_mm, round(float(C_MM_GHZ / (2 * cavity_cutoff_ghz)), 2))


def notch_width_mm(f_ghz: float, guide_width_mm: float) -> float:
    """The width of a notch's cavity: the guide's own, or else square, which lifts its second resonance the most."""
    return max(guide_width_mm, C_MM_GHZ / f_ghz / np.sqrt(2))


class Junction(NamedTuple):
    """The sizes that decide how a manifold works. Each channel's first iris is placed from the closed end."""

    positions_mm: tuple[float, ...]
    length_mm: float
    matching_iris_mm: float


def first_irises(plan: Plan) -> list[Iris]:
    """The irises from the manifold into each channel."""
    return [iris for iris in plan.irises if iris.parent == MANIFOLD]


def dimension_in_diplexer(dimension: Dimension, channel: int) -> Dimension:
    return dimension._replace(owner=builders.in_diplexer(dimension.owner, channel)) if dimension.owner else dimension


def _screw_in_diplexer(screw: TuningScrew, channel: int) -> TuningScrew:
    x_mm, y_mm = screw.offset_mm
    offset_mm = (CHANNEL_WAYS[channel] * x_mm + 0.0, y_mm)
    return screw._replace(owner=builders.in_diplexer(screw.owner, channel), offset_mm=offset_mm)


def joined_layout(layouts: Sequence[Layout]) -> Layout:
    """Each filter keeps its screws. One cutter makes the whole pocket, so that is the smaller of theirs."""
    plan = builders.diplexer_of([own.plan for own in layouts])
    hardware = min((own.hardware for own in layouts), key=lambda own: own.radius_mm)
    by_channel = enumerate(layouts, start=1)
    screws = [_screw_in_diplexer(screw, channel) for channel, own in by_channel for screw in own.screws]
    return Layout(plan, hardware, tuple(screws))


def on_manifold(layout: Layout, filters: Sequence[Sized], junction: Junction, bands: Bands) -> Sized | None:
    """Each filter keeps its sizes, as far as the clearances allow; None if they cannot be kept at all."""
    hardware = layout.hardware
    sizes = {}
    for channel, own in enumerate(filters, start=1):
        for dimension, size_mm in own.layout.by_dimension(own.sizes_mm).items():
            sizes[dimension_in_diplexer(dimension, channel)] = size_mm
    sizes |= {
        CORNER_RADIUS: hardware.radius_mm,
        length_of(COMMON_GUIDE): te20_decay_length_mm(bands, hardware.guide),
        width_of(MATCHING_IRIS): junction.matching_iris_mm,
        thickness_of(MATCHING_IRIS): hardware.thickness_mm,
        offset_of(MATCHING_IRIS): 0.0,
        length_of(MANIFOLD): junction.length_mm,
        width_of(MANIFOLD): hardware.guide.a_mm,
        offset_of(MANIFOLD): 0.0,
    }
    for iris, position_mm in zip(first_irises(layout.plan), junction.positions_mm, strict=True):
        sizes[position_of(iris)] = position_mm
    return made_machinable(layout, layout.vector(sizes))
