"""What keeps a pocket machinable, as linear inequalities on its dimensions."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from wgdesign._common.least_squares import Inequalities
from wgdesign._common.units import Array, cutoff_ghz, wavenumber
from wgdesign._layout.dimensions import CORNER_RADIUS, Layout
from wgdesign._layout.plan import Joint, Plan, Role
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import Spec, near_ghz

SCREW_DIAMETERS_ACROSS = 3.0  # a screw stays a diameter clear of every wall, where its model holds
_SPARE_MM = 1e-3  # survives rounding the dimensions to 0.1 um
_LAND_MM = 0.2  # in WR-90: straight wall between a corner radius and an iris
_THICKEST = 0.36  # of a: the thickest iris, and the smallest cavity
_FLANGE_STANDOFF_MM = 12.0  # in WR-90


def narrowest_iris_mm(hardware: Hardware) -> float:
    """A little more than the cutter, which must pass through."""
    return max(2 * hardware.radius_mm + 0.1 * hardware.guide.scale, hardware.guide.scale)


def port_length_mm(spec: Spec, plan: Plan) -> float:
    """Long enough for the slowest higher mode to fall by 30 dB at the top of the passbands' skirts.

    That is TE20, which the centred irises of a datasheet's inline part do not launch.
    """
    a_mm = spec.hardware.guide.a_mm
    if spec.stopband and not spec.part and not plan.has(Role.BRANCH, Role.BRIDGE, Role.POLE):
        return a_mm
    top_ghz = min(near_ghz(spec)[1], 1.99 * cutoff_ghz(a_mm))
    decay = np.sqrt((2 * np.pi / a_mm) ** 2 - wavenumber(top_ghz) ** 2)
    return float(np.clip(3.5 / decay, a_mm, 4 * a_mm))


def flange_standoff_mm(hardware: Hardware) -> float:
    """From the outermost cavity to a port face: room for the flange's bolts and a row of lid screws."""
    return _FLANGE_STANDOFF_MM * max(hardware.guide.scale, 0.7)


def with_room_for_flanges(layout: Layout, sizes_mm: Array) -> Array:
    """Lengthen the port guides until the faces clear every cavity, and round the part to 0.1 um."""
    boxes, sizes_mm = layout.rectangles_mm(sizes_mm), sizes_mm.copy()
    ports = [0, layout.plan.index("P2")]
    inner = np.delete(boxes, ports, axis=0)[:, 0]
    standoffs = (inner.min() - boxes[0, 0, 0], boxes[ports[1], 0, 1] - inner.max())
    needed = flange_standoff_mm(layout.hardware)
    for name, standoff in zip(("P1.length", "P2.length"), standoffs, strict=True):
        sizes_mm[layout.index[name]] = (
            np.ceil(10 * (sizes_mm[layout.index[name]] + max(needed - standoff, 0)) - 1e-6) / 10
        )
    return sizes_mm.round(4) + 0.0


@dataclass(frozen=True, eq=False)
class Clearances:
    layout: Layout

    @cached_property
    def _own(self) -> Array:
        """Forms that must stay positive wherever the cavities lie: each iris within its walls, and sane sizes."""
        layout, hardware = self.layout, self.layout.hardware
        forms, a_mm = layout.forms, hardware.guide.a_mm
        one = np.eye(forms.shape[-1])[-1]
        corner = layout.form(CORNER_RADIUS) + _LAND_MM * hardware.guide.scale * one
        rows = []
        for number, iris in enumerate(layout.plan.irises, start=len(layout.plan.cavities)):
            (start, end), (low, high) = forms[number, iris.normal], forms[number, 1 - iris.normal]
            thinnest_mm = hardware.wall_mm if iris.joint in (Joint.IRIS, Joint.SIDE, Joint.LOOP) else 0.01 * a_mm
            rows += [end - start - thinnest_mm * one, high - low - narrowest_iris_mm(hardware) * one]
            rows.append(_THICKEST * a_mm * one - (end - start))
            for wall in forms[[iris.parent, iris.child], 1 - iris.normal]:
                rows += [beside - corner for beside in (low - wall[0], wall[1] - high) if np.abs(beside).max() > 1e-9]
        for cavity, box in zip(layout.plan.cavities, forms, strict=False):
            if cavity.role != Role.PORT:
                for low, high in box:
                    rows += [high - low - _THICKEST * a_mm * one, 2.2 * a_mm * one - (high - low)]
        for screw in layout.screws:
            owner = layout.plan.index(screw.owner)
            spans = forms[owner, :, 1] - forms[owner, :, 0]
            if owner >= len(layout.plan.cavities):
                spans = spans[[1 - layout.plan.irises[owner - len(layout.plan.cavities)].normal]]
            rows += list(spans - SCREW_DIAMETERS_ACROSS * screw.thread.diameter_mm * one)
        return np.array(rows)

    @cached_property
    def _strangers(self) -> Array:
        """Pairs of cavities that no iris joins. An iris is thinner than any cavity, so is clear when they are."""
        joined = {frozenset((iris.parent, iris.child)) for iris in self.layout.plan.irises}
        pairs = combinations(range(len(self.layout.plan.cavities)), 2)
        return np.array([pair for pair in pairs if frozenset(pair) not in joined])

    def _walls(self, sizes_mm: Array) -> Array:
        """For each nearby pair, the gap along the axis that now separates it best. Port guides run out for ever."""
        boxes = self.layout.rectangles_mm(sizes_mm)
        boxes[0, 0, 0], boxes[self.layout.plan.index("P2"), 0, 1] = -np.inf, np.inf
        pairs = self._strangers
        gaps = (boxes[pairs[:, ::-1], :, 0] - boxes[pairs, :, 1]).reshape(-1, 4)
        near = gaps.max(axis=1) < self.layout.hardware.wall_mm + 0.4 * self.layout.hardware.guide.a_mm
        first, axis = np.divmod(gaps[near].argmax(axis=1), 2)
        below, above = pairs[near][np.arange(len(first)), first], pairs[near][np.arange(len(first)), 1 - first]
        rows = self.layout.forms[above, axis, 0] - self.layout.forms[below, axis, 1]
        rows[:, -1] -= self.layout.hardware.wall_mm
        return rows

    def limits(self, sizes_mm: Array, moves: Array, walls: bool = True) -> tuple[Array, Array]:
        """(rows, floors) such that sizes + moves @ y is machinable when rows @ y >= floors."""
        forms = np.vstack([self._own, self._walls(sizes_mm)]) if walls else self._own
        rows, floors = forms[:, :-1] @ moves, _SPARE_MM - forms @ np.append(sizes_mm, 1)
        # A limit that these moves cannot change must not fail for rounding alone.
        keep = (np.abs(rows).max(axis=1, initial=0) > 1e-9) | (floors > _SPARE_MM)
        return Inequalities(rows[keep], floors[keep])

    def hold(self, sizes_mm: Array) -> bool:
        return bool((np.vstack([self._own, self._walls(sizes_mm)]) @ np.append(sizes_mm, 1) >= 0).all())
