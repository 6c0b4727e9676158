"""Whole parts from the calibration curves alone."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from wgdesign._common.errors import InputError
from wgdesign._common.units import Array
from wgdesign._layout.clearance import narrowest_iris_mm
from wgdesign._layout.layout import Layout
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Arrangement
from wgdesign._layout.planning import make_plan
from wgdesign._layout.topology import arrangement_for
from wgdesign._spec.bands import Bands
from wgdesign._spec.hardware import Hardware, cutter_radii_mm
from wgdesign.mapping._curves import Curves
from wgdesign.mapping._start import Start, map_to_dimensions
from wgdesign.solver._condition import Condition
from wgdesign.synthesis._aim import Aim


class Calibrated(NamedTuple):
    """A part from the curves alone, and how they gave it."""

    part: Part
    start: Start


@dataclass(frozen=True, eq=False)
class Mapper:
    """All that a part's first dimensions depend on, apart from its aim and its arrangement."""

    bands: Bands
    hardware: Hardware
    condition: Condition
    curves: Curves

    def part(self, layout: Layout, sizes_mm: Array) -> Part:
        return Part.for_bands(self.bands, layout, sizes_mm, self.condition)

    def calibrated(self, aim: Aim, arrangement: Arrangement, main_widths_mm: Sequence[float] = ()) -> Calibrated:
        """The part that should have the ideal response of `aim`."""
        layout = Layout(make_plan(arrangement), self.hardware)
        start = map_to_dimensions(aim, self.bands, layout, self.condition.refractive_index, self.curves, main_widths_mm)
        return Calibrated(self.part(layout, start.sizes_mm), start)

    def starts(self, aim: Aim) -> list[Calibrated]:
        """One for each section that can be built. If none can, the first one's reason is raised."""
        starts = []
        refusals = []
        for branches in aim.branch_choices():
            try:
                # A bridge has a spurious passband of its own, which could land in a stopband.
                arrangement = arrangement_for(aim, branches, bridge=not self.bands.stopbands_ghz)
                starts.append(self.calibrated(aim, arrangement))
            except InputError as refusal:
                refusals.append(refusal)
        if not starts:
            raise refusals[0]
        return starts

    def with_smaller_cutters(self) -> list["Mapper"]:
        """One for each that the part may take in place of this one's, the largest first."""
        _, *smaller_mm = cutter_radii_mm(self.hardware)
        others = (self.hardware.model_copy(update={"cutter_radius_mm": radius_mm}) for radius_mm in smaller_mm)
        return [replace(self, hardware=hardware) for hardware in others]

    def with_largest_cutter(self, aim: Aim) -> "Started":
        """The largest that passes through the irises which the curves ask for."""
        *larger, smallest = self, *self.with_smaller_cutters()
        for mapper in larger:
            with suppress(InputError):
                starts = mapper.starts(aim)
                if min(point.width_mm for point in starts[0].start.points) >= narrowest_iris_mm(mapper.hardware):
                    return Started(mapper, starts)
        return Started(smallest, smallest.starts(aim))


class Started(NamedTuple):
    mapper: Mapper
    starts: list[Calibrated]
