"""A diplexer's first dimensions: its two filters, on a manifold that no curve describes and is only a guess."""

from collections.abc import Sequence

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.units import Array, phase_constant
from wgdesign._layout.junction import Junction, dimension_in_diplexer, joined_layout, on_manifold
from wgdesign._layout.layout import Sized
from wgdesign._layout.part import Part
from wgdesign._layout.planning import in_diplexer
from wgdesign.mapping._curves import CurvePoint
from wgdesign.mapping._mapper import Calibrated, Mapper
from wgdesign.mapping._start import Start

# In guide wavelengths. A side iris couples most where the standing wave before the short peaks.
_USUAL_POSITIONS = (0.25, 0.75)
_USUAL_LEAD_IN = 0.35  # from the further channel to the matching iris
_USUAL_MATCHING_IRIS = 0.78  # of the guide's width: it has only a little to match


def guide_wavelengths_mm(filters: Sequence[Part]) -> Array:
    """In the manifold, at the centre of each channel."""
    return np.array([2 * np.pi / phase_constant(own.centre_ghz, own.hardware.guide.a_mm) for own in filters])


def usual_junction(filters: Sequence[Part]) -> Junction:
    wavelengths_mm = guide_wavelengths_mm(filters)
    positions_mm = wavelengths_mm * _USUAL_POSITIONS
    length_mm = positions_mm.max() + _USUAL_LEAD_IN * wavelengths_mm.mean()
    return Junction(tuple(positions_mm), length_mm, _USUAL_MATCHING_IRIS * filters[0].hardware.guide.a_mm)


def joined_part(mapper: Mapper, filters: Sequence[Part]) -> Part:
    """On the usual junction. `mapper` is the whole diplexer's."""
    layout = joined_layout([own.layout for own in filters])
    sized = [Sized(own.layout, own.sizes_mm) for own in filters]
    whole = on_manifold(layout, sized, usual_junction(filters), mapper.bands)
    if whole is None:
        raise InputError("hardware.min_wall_mm: the channels cannot be placed with this wall and cutter; lessen them")
    return mapper.part(*whole)


def _points_in_diplexer(own: Calibrated, channel: int) -> list[CurvePoint]:
    names = {iris.name: in_diplexer(iris, channel).name for iris in own.part.plan.irises}
    return [point._replace(iris=names[point.iris]) for point in own.start.points]


def joined_start(mapper: Mapper, filters: Sequence[Calibrated]) -> Calibrated:
    """A filter's own start is the whole."""
    if len(filters) == 1:
        return filters[0]
    part = joined_part(mapper, [own.part for own in filters])
    points = []
    squeezed = []
    for channel, own in enumerate(filters, start=1):
        points += _points_in_diplexer(own, channel)
        squeezed += [dimension_in_diplexer(dimension, channel) for dimension in own.start.squeezed]
    return Calibrated(part, Start(part.sizes_mm, tuple(points), tuple(squeezed)))
