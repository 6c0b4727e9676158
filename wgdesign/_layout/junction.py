"""Joins two filters into a diplexer, on a manifold of given sizes."""

from collections.abc import Sequence
from typing import NamedTuple

from wgdesign._layout.builders import CHANNEL_WAYS, COMMON_GUIDE, MANIFOLD, MATCHING_IRIS, diplexer_of, in_diplexer
from wgdesign._layout.clearance import made_machinable
from wgdesign._layout.dimensions import (
    CORNER_RADIUS,
    Dimension,
    length_of,
    offset_of,
    position_of,
    thickness_of,
    width_of,
)
from wgdesign._layout.layout import Layout, Sized, TuningScrew
from wgdesign._layout.plan import Iris, Plan
from wgdesign._layout.port_guides import te20_decay_length_mm
from wgdesign._spec.bands import Bands


class Junction(NamedTuple):
    """The sizes that decide how a manifold works. Each channel's first iris is placed from the closed end."""

    positions_mm: tuple[float, ...]
    length_mm: float
    matching_iris_mm: float


def first_irises(plan: Plan) -> list[Iris]:
    """From the manifold into each channel."""
    return [iris for iris in plan.irises if iris.parent == MANIFOLD]


def dimension_in_diplexer(dimension: Dimension, channel: int) -> Dimension:
    return dimension._replace(owner=in_diplexer(dimension.owner, channel)) if dimension.owner else dimension


def _screw_in_diplexer(screw: TuningScrew, channel: int) -> TuningScrew:
    x_mm, y_mm = screw.offset_mm
    offset_mm = (CHANNEL_WAYS[channel] * x_mm + 0.0, y_mm)
    return screw._replace(owner=in_diplexer(screw.owner, channel), offset_mm=offset_mm)


def joined_layout(layouts: Sequence[Layout]) -> Layout:
    """Each filter keeps its screws. One cutter makes the whole pocket, so that is the smaller of theirs."""
    plan = diplexer_of([own.plan for own in layouts])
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
