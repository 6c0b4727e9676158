"""Iris widths and cavity lengths from the calibration curves alone.

Every iris pushes its wall outwards by its loading, and a cavity resonates when those effective sizes give
(pi/X)^2 + (pi/Y)^2 = k^2. Where a cavity is not the calibration's, or an iris is off centre, couplings and
loadings are scaled by the cavity's own field at the iris (Bethe). Widths, lengths and clearances depend on
each other, so they are settled by iteration.
"""

from dataclasses import dataclass

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.least_squares import Inequalities, least_squares_within
from wgdesign._common.units import C_MM_GHZ, Array, phase_constant, wavenumber
from wgdesign._layout.clearance import Clearances, flange_standoff_mm, port_length_mm
from wgdesign._layout.dimensions import CORNER_RADIUS, Layout
from wgdesign._layout.nominal import nominal_sizes, placement_weights
from wgdesign._layout.plan import Cavity, Iris, Joint, Role
from wgdesign._mapping.curves import CurvePoint, Curves
from wgdesign._mapping.reach import require_reachable, require_usable, shortfall
from wgdesign._mapping.targets import Targets
from wgdesign._spec.model import Spec

_ROUNDS = 24
_CORNER_SHIFT = 0.0575  # a radius r raises k^2 by this times r^4 (d2u/dxdy)^2, for a mode u of unit norm


@dataclass(frozen=True, eq=False)
class Start:
    """`squeezed` names the dimensions that had to leave their calibrated values to keep the part machinable."""

    sizes_mm: Array
    points: tuple[CurvePoint, ...]
    squeezed: tuple[str, ...]


class _Mapping:
    def __init__(self, spec: Spec, targets: Targets, layout: Layout, curves: Curves) -> None:
        self.spec, self.targets, self.layout, self.curves = spec, targets, layout, curves
        self.cavities, self.hardware = layout.plan.cavities, spec.hardware
        self.irises = [iris for iris in layout.plan.irises if not layout.plan.is_step(iris)]
        self.k, self.clearances = targets.k, Clearances(layout)
        self.centre_ghz, order = spec.centre_ghz * layout.medium_index, layout.plan.arrangement.order
        names = [extra.name for extra in layout.plan.arrangement.side_cavities]
        self.poles = dict(zip(names, targets.poles, strict=True))
        # The bridge's first resonance lies below the judged range, and its next two above.
        enlarged = np.clip(0.9 / (1 - 1.5 * spec.span_ghz / spec.centre_ghz), 1, 1.15)
        self.bridge_mm = np.array([0.78, 0.9]) * C_MM_GHZ / spec.centre_ghz * enlarged
        self.bridge_beta = float(phase_constant(self.centre_ghz, self.bridge_mm[1]))
        self.bridged = (order - 3) // 2, (order + 3) // 2
        self.wanted = nominal_sizes(spec, layout, self.bridge_mm[1], targets.inline_width_mm)
        self.loading_mm = np.zeros((len(self.cavities), 2, 2))

    def _frequency_ghz(self, cavity: Cavity) -> float:
        if cavity.role == Role.POLE:
            return self.poles[cavity.name].frequency_ghz
        if cavity.resonator is None:
            return self.centre_ghz
        f_ghz = float(self.targets.resonators_ghz[cavity.resonator])
        if self.layout.plan.has(Role.BRIDGE) and cavity.resonator in self.bridged:
            f_ghz *= 1 + abs(self.k[self.bridged]) * np.cos(self.bridge_beta * self.bridge_mm[0]) / 2
        return f_ghz

    def _kind(self, iris: Iris) -> tuple[str, tuple[int, int]]:
        """The curve that fits an iris, and its two cavities in that curve's order."""
        ends = (iris.parent, iris.child)
        ports = [self.cavities[end].feeds for end in ends]
        sideways = [self.cavities[end].axis != iris.normal for end in ends]
        if iris.joint == Joint.SIDE:
            return "side_wall", ends
        if any(ports):
            return "port", ends[::-1] if ports[1] else ends
        if sum(sideways) == 1:
            return "side_wall", ends[::-1] if sideways[1] else ends
        return "end_wall", ends

    def _coupling(self, kind: str, first: Cavity, second: Cavity) -> float:
        if kind == "port":
            return 1 / self.targets.qe[first.port]
        if second.role == Role.POLE:
            return self.poles[second.name].k
        if first.resonator is not None and second.resonator is not None:
            return float(abs(self.k[first.resonator, second.resonator]))
        # Two equal irises k_i and a line of angle theta give k = k_i^2 b / sin(theta), negative past half a wave.
        slope = np.pi / 2 * (wavenumber(self.centre_ghz) / self.bridge_beta) ** 2
        return float(np.sqrt(abs(self.k[self.bridged] * np.sin(self.bridge_beta * self.bridge_mm[0])) / slope))

    def _reference_mm(self, f_ghz: float, sideways: bool) -> tuple[float, float]:
        """(wall, depth) of the calibration's cavity."""
        a_mm = self.hardware.guide.a_mm
        half_wave = float(np.pi / phase_constant(f_ghz, a_mm))
        return (half_wave, a_mm) if sideways else (a_mm, half_wave)

    def _size_iris(self, iris: Iris, boxes: Array, loading_mm: Array) -> CurvePoint:
        """Set one iris's width, and add its loading to both cavities."""
        kind, ends = self._kind(iris)
        cavities, own = [self.cavities[end] for end in ends], boxes[self.layout.plan.index(iris.name)]
        frequencies = [self._frequency_ghz(cavity) for cavity in cavities]
        f_ghz = frequencies[1] if cavities[0].feeds else float(np.sqrt(np.prod(frequencies)))
        coupling, shares = self._coupling(kind, *cavities), {}
        for which, (end, cavity) in enumerate(zip(ends, cavities, strict=True)):
            if cavity.feeds:
                continue
            effective = boxes[end] + self.loading_mm[end] * [-1, 1]
            wall, depth = np.ptp(effective, axis=1)[[1 - iris.normal, iris.normal]]
            depth = np.pi / self.bridge_beta if cavity.role == Role.BRIDGE else depth
            field = max(np.cos(np.pi * (own - effective)[1 - iris.normal].mean() / wall), 0.3)
            sideways = kind == "side_wall" and which == 0
            reference_wall, reference_depth = self._reference_mm(f_ghz, sideways)
            gain = field * np.sqrt(reference_wall * reference_depth**3 / (wall * depth**3))
            coupling /= gain**2 if kind == "port" else gain
            shares[which] = field**2 * self._reference_mm(frequencies[which], sideways)[0] / wall
        family = self.curves[kind]
        thickness_mm = float(np.clip(np.ptp(own[iris.normal]), *family.thicknesses_mm[[0, -1]]))
        width_mm = family.at(f_ghz, thickness_mm).width_for(coupling)
        # An iris that its wall cannot hold loads the cavity only as much as the wall lets it open.
        opened_mm = min(width_mm, 1.15 * np.ptp(own[1 - iris.normal]))
        for which, share in shares.items():
            side = int((ends[which] == iris.parent) == (iris.sign > 0))
            loading = family.at(frequencies[which], thickness_mm).loading_at(opened_mm, which)
            loading_mm[ends[which], iris.normal, side] = share * loading
        self.wanted[self.layout.index[f"{iris.name}.width"]] = width_mm
        return CurvePoint(iris.name, kind, f_ghz, thickness_mm, width_mm, float(coupling))

    def _adapt_thickness(self, point: CurvePoint) -> None:
        if (index := self.layout.index.get(f"{point.iris}.thickness")) is not None:
            known = self.curves[point.kind].thicknesses_mm
            thickness_mm = self.wanted[index] * 1.25 ** -shortfall(point, self.curves, self.hardware)
            self.wanted[index] = np.clip(thickness_mm, max(known[0], self.hardware.wall_mm), known[-1])

    def _size_cavities(self, boxes: Array) -> None:
        for number, cavity in enumerate(self.cavities):
            if cavity.feeds:
                continue
            sizes = np.ptp(boxes[number], axis=1) + self.loading_mm[number].sum(axis=1)
            corners = 16 * _CORNER_SHIFT * (np.pi * self.hardware.radius_mm) ** 4 / sizes.prod() ** 3
            k2 = wavenumber(self._frequency_ghz(cavity)) ** 2 - corners
            length_mm = np.pi / np.sqrt(max(k2 - (np.pi / sizes[1 - cavity.axis]) ** 2, 0.12 * k2))
            length_mm = self.bridge_mm[0] if cavity.role == Role.BRIDGE else length_mm
            self.wanted[self.layout.index[f"{cavity.name}.length"]] = (
                length_mm - self.loading_mm[number, cavity.axis].sum()
            )

    def _place_poles(self) -> None:
        """Outwards from the filter, each at its line's length, plus the half waves that give its iris room."""
        index, a_mm = self.layout.index, self.hardware.guide.a_mm
        for port, end in (("P1", 0), ("P2", -1)):
            hosted = [extra.name for extra in self.layout.plan.arrangement.side_cavities if extra.host == port]
            if not hosted:
                continue
            mains = [number for number, cavity in enumerate(self.cavities) if cavity.role == Role.MAIN]
            # The filter's first iris reflects from behind its face, by its loading.
            position_mm, clear_mm = -self.loading_mm[mains[end], 0, end], 0.45 * a_mm
            for name in reversed(hosted):
                pole = self.poles[name]
                position_mm += pole.line_mm
                position_mm += pole.half_wave_mm * max(np.ceil((clear_mm - position_mm) / pole.half_wave_mm), 0)
                self.wanted[index[f"{port}-{name}.position"]], clear_mm = position_mm, position_mm + 0.6 * a_mm
            beyond_mm = max(port_length_mm(self.spec, self.layout.plan), a_mm / 2 + flange_standoff_mm(self.hardware))
            self.wanted[index[f"{port}.length"]] = position_mm + beyond_mm + 0.2 * a_mm

    def _place(self, sizes_mm: Array, moves: Array, walls: bool) -> Array:
        """The machinable, symmetric dimensions nearest to the wanted ones."""
        rows, floors = self.clearances.limits(sizes_mm, moves, walls)
        weights = placement_weights(self.layout)
        matrix, target = weights[:, None] * moves, weights * (self.wanted - sizes_mm)
        for iris in self.irises:
            low, high = self.layout.forms[self.layout.plan.index(iris.name), iris.normal]
            slope, thickness_mm = (high - low)[:-1] @ moves, (high - low) @ np.append(sizes_mm, 1)
            known = self.curves[self._kind(iris)[0]].thicknesses_mm
            rows = np.vstack([rows, slope, -slope])
            floors = np.r_[floors, known[0] - thickness_mm, thickness_mm - known[-1] * 1.001]
            if iris.joint == Joint.LOOP:
                matrix = np.vstack([matrix, 5 * slope])
                target = np.append(target, 5 * (self.hardware.thickness_mm - thickness_mm))
        step = least_squares_within(matrix, target, Inequalities(rows, floors))
        if step is None:
            raise InputError(
                "hardware.min_wall_mm: the cavities cannot be placed with this wall and cutter; make them smaller"
            )
        return sizes_mm + moves @ step

    def settle(self) -> Start:
        # All-zero dimensions are symmetric, so any symmetric move from them is too.
        moves = self.layout.symmetric_moves((np.array(self.layout.names) != CORNER_RADIUS).astype(float))
        sizes_mm = self._place(self.layout.form(CORNER_RADIUS)[:-1] * self.hardware.radius_mm, moves, walls=False)
        for round_number in range(_ROUNDS):
            boxes, loading_mm = self.layout.rectangles_mm(sizes_mm), np.zeros_like(self.loading_mm)
            points = tuple(self._size_iris(iris, boxes, loading_mm) for iris in self.irises)
            self.loading_mm = loading_mm
            self._size_cavities(boxes)
            self._place_poles()
            if 1 < round_number < _ROUNDS - 8:
                for point in points:
                    self._adapt_thickness(point)
            placed = self._place(sizes_mm, moves, walls=round_number > 1)
            settled = np.abs(placed - sizes_mm).max() < 1e-5 * self.hardware.guide.a_mm
            sizes_mm = placed if round_number < 3 else sizes_mm + 0.7 * (placed - sizes_mm)
            if settled and round_number > 3:
                break
        for iris, point in zip(self.irises, points, strict=True):
            if iris.joint == Joint.SIDE:
                continue  # the widest iris is start enough: the line behind a pole does part of its work
            kind, ends = self._kind(iris)
            # The scaling for an odd cavity overstates what a wide iris needs: refuse only on the true coupling.
            asked = self._coupling(kind, *(self.cavities[end] for end in ends))
            too_weak = shortfall(point, self.curves, self.hardware) > 0
            require_reachable(point._replace(coupling=asked) if too_weak else point, self.curves, self.hardware)
        sizes_mm = self._place(placed, moves, walls=True)
        moved = self.layout.primary & (np.abs(sizes_mm - self.wanted) > 0.002 * self.hardware.guide.a_mm)
        beyond = [point.iris for point in points if shortfall(point, self.curves, self.hardware)]
        moved[[self.layout.index[f"{name}.width"] for name in beyond]] = True
        return Start(sizes_mm, points, tuple(np.array(self.layout.names)[moved].tolist()))


def map_to_dimensions(spec: Spec, targets: Targets, layout: Layout, curves: Curves) -> Start:
    """Raises InputError where the curves do not reach, rather than extrapolating."""
    require_usable(spec.hardware, curves)
    return _Mapping(spec, targets, layout, curves).settle()
