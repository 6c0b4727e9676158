"""A part's first dimensions: the iris widths and cavity lengths that the calibration curves ask for.

Every iris pushes its wall outwards by its loading, and a cavity resonates when those effective sizes give
(pi/X)^2 + (pi/Y)^2 = k^2. Where a cavity is not the calibration's, or an iris is off centre, couplings and
loadings are scaled by the cavity's own field at the iris (Bethe).

Widths, lengths and clearances depend on each other, so they are settled by iteration.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import InputError
from wgdesign._common.units import C_MM_GHZ, Array, half_wave_slope, phase_constant, wavenumber
from wgdesign._layout.clearance import Clearances
from wgdesign._layout.flanges import flange_standoff_mm
from wgdesign._layout.layout import Dimension, Kind, Layout, evaluate, length_of, position_of, thickness_of, width_of
from wgdesign._layout.nominal import nominal_sizes, notch_width_mm
from wgdesign._layout.plan import Cavity, Iris, Joint, Owner, Role
from wgdesign._layout.port_guides import port_length_mm
from wgdesign._layout.screws import LEAST_BETA2
from wgdesign._numerics.least_squares import Inequalities, least_squares_within
from wgdesign._spec.bands import Bands
from wgdesign.mapping._alignment import lobe_clearances, misalignments
from wgdesign.mapping._curves import CurveKind, CurvePoint, Curves, Reach, reach_of, require_reachable
from wgdesign.solver._pocket import spans_mm
from wgdesign.synthesis._circuit import IRIS_TO_INVERTER_RAD, PORTS, Circuit, Pair, couplings_by_pair, lines_from

Loadings = dict[Cavity, Array]  # how far each wall seems to lie beyond its place, in mm: (axis, low or high)

_CORNER_SHIFT = 0.0575  # a radius r raises k^2 by this times r^4 (d2u/dxdy)^2, for a mode u of unit norm

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_WEAKEST_FIELD = 0.3  # of the peak: an iris near a corner still spans some field
_MOST_OPENING = 1.15  # an iris that its wall cannot hold loads the cavity only as much as the wall lets it open

# The bridge's first resonance lies below the judged range, and its next two above. Its sizes are in wavelengths, and
# grow for a wide span.
_BRIDGE_LENGTH = 0.78
_BRIDGE_WIDTH = 0.9
_BRIDGE_RESONANCE = 0.9  # of the centre frequency, at those sizes
_BRIDGE_SPANS_BELOW = 1.5
_MOST_BRIDGE_GROWTH = 1.15

_ROUNDS = 24
_ROUNDS_WITHOUT_WALLS = 2  # until the cavities have roughly their sizes, they may overlap
_UNDAMPED_ROUNDS = 3
_FEWEST_ROUNDS = 5
_ROUNDS_TO_SETTLE = 8  # the last rounds leave the thicknesses alone, as those change in steps
_DAMPING = 0.7  # the share of each round's change that is taken
_THICKNESS_STEP = 1.25
_THICKEST_SLACK = 1.001  # so that an iris at the curves' limit is still within it after rounding

# As shares of the guide's width.
_SETTLED = 1e-5
_SQUEEZED = 0.002  # a dimension that is further than this from the curves' value is reported
_FIRST_POLE_CLEARANCE = 0.45  # from the filter to the centre of a pole's iris
_BETWEEN_POLES = 0.6
_SPARE_PORT = 0.2  # beyond the last pole, so that the optimiser may still move it

# Least-squares weights: a dimension with a large one keeps its value when a clearance must be won.
_WEIGHT_OF_PORT_LENGTH = 1e4
_WEIGHT_OF_CALIBRATED = 40.0
_WEIGHT_OF_THICKNESS = 5.0
_WEIGHT_OF_OFFSET = 2.0
_WEIGHT_OF_CAVITY_WIDTH = 1.5
_WEIGHT_OF_STRETCHING = 2.0  # the width of a cavity in two rows
_WEIGHT_OF_FOLLOWING = 0.01
_WEIGHT_OF_SLIDING = 0.7  # an offset by which a cavity makes way for its neighbour


class Bridge(NamedTuple):
    length_mm: float
    width_mm: float
    beta: float
    slope: float

    @classmethod
    def across(cls, bands: Bands, refractive_index: float) -> "Bridge":
        wanted_resonance = 1 - _BRIDGE_SPANS_BELOW * bands.span_ghz / bands.centre_ghz
        growth = np.clip(_BRIDGE_RESONANCE / wanted_resonance, 1, _MOST_BRIDGE_GROWTH)
        length_mm = _BRIDGE_LENGTH * C_MM_GHZ / bands.centre_ghz * growth
        width_mm = _BRIDGE_WIDTH * C_MM_GHZ / bands.centre_ghz * growth
        centre_ghz = bands.centre_ghz * refractive_index
        beta = float(phase_constant(centre_ghz, width_mm))
        return cls(length_mm, width_mm, beta, float(half_wave_slope(centre_ghz, width_mm)))

    @property
    def angle_rad(self) -> float:
        return self.beta * self.length_mm


def curve_for(iris: Iris) -> tuple[CurveKind, tuple[Cavity, Cavity]]:
    """The curve that fits an iris, and its cavities with first the guide, or the one whose side wall it is in."""
    as_planned = (iris.parent, iris.child)
    swapped = (iris.child, iris.parent)
    if iris.joint == Joint.SIDE:
        return CurveKind.SIDE_WALL, as_planned
    if iris.parent.feeds or iris.child.feeds:
        return CurveKind.PORT, swapped if iris.child.feeds else as_planned
    parent_sideways = iris.parent.axis != iris.normal
    child_sideways = iris.child.axis != iris.normal
    if parent_sideways != child_sideways:
        return CurveKind.SIDE_WALL, swapped if child_sideways else as_planned
    return CurveKind.END_WALL, as_planned


@dataclass(frozen=True, eq=False)
class Sizer:
    """Reads the curves for one circuit in one layout. Its frequencies are as in vacuum, as the curves' are."""

    layout: Layout
    circuit: Circuit
    curves: Curves
    bands: Bands
    refractive_index: float

    @cached_property
    def bridge(self) -> Bridge:
        return Bridge.across(self.bands, self.refractive_index)

    @cached_property
    def _couplings(self) -> dict[Pair, float]:
        return couplings_by_pair(self.circuit)

    @property
    def _guide_ghz(self) -> float:
        """The frequency at which the circuit's lines have their angles."""
        return self.circuit.centre_ghz * self.refractive_index

    def _ends_of(self, bridge: Cavity) -> list[Cavity]:
        """The two cavities that a bridge couples."""
        return [end for iris in self.layout.plan.irises_of(bridge) for end in iris.ends if end != bridge]

    def _k(self, *ends: Cavity) -> float:
        return abs(self._couplings[frozenset(end.name if end.port is None else PORTS[end.port] for end in ends)])

    def frequency_ghz(self, cavity: Cavity) -> float:
        """The frequency that a cavity is sized for. A bridge's line also detunes the cavities at its ends."""
        if not cavity.resonates:
            return self.bands.centre_ghz * self.refractive_index
        f_ghz = dict(self.circuit.resonators)[cavity.name] * self.refractive_index
        for ends in map(self._ends_of, self.layout.plan.with_role(Role.BRIDGE)):
            if cavity in ends:
                f_ghz *= 1 + self._k(*ends) * np.cos(self.bridge.angle_rad) / 2
        return f_ghz

    def coupling(self, iris: Iris) -> float:
        """The coupling that the circuit asks of an iris, in its curve's terms: k, or 1/Qe at a port."""
        kind, ends = curve_for(iris)
        for bridge in (end for end in ends if end.role == Role.BRIDGE):
            # Two equal irises k_i and a line of angle theta give k = k_i^2 b / sin(theta), negative past half a wave.
            k = self._k(*self._ends_of(bridge))
            return float(np.sqrt(abs(k * np.sin(self.bridge.angle_rad)) / self.bridge.slope))
        if iris.joint == Joint.SIDE:  # the curve's first cavity is half a wave of the guide, with its slope b
            return self._k(*ends) / float(np.sqrt(half_wave_slope(self._guide_ghz, self.layout.hardware.guide.a_mm)))
        return self._k(*ends) ** 2 if kind == CurveKind.PORT else self._k(*ends)

    def lines_mm(self, guide: Cavity) -> tuple[list[float], float]:
        """A port guide's lines, from the filter's iris outwards to each pole, and the half wave that they repeat in."""
        beta = float(phase_constant(self._guide_ghz, self.layout.hardware.guide.a_mm))
        angles_rad = [line.angle_rad for line in reversed(lines_from(self.circuit, guide.name))]
        angles_rad[0] -= IRIS_TO_INVERTER_RAD
        return [angle_rad / beta for angle_rad in angles_rad], np.pi / beta

    def _calibration_cavity_mm(self, f_ghz: float, sideways: bool) -> tuple[float, float]:
        """The size of the wall that holds the iris, and the depth behind it."""
        a_mm = self.layout.hardware.guide.a_mm
        half_wave_mm = float(np.pi / phase_constant(f_ghz, a_mm))
        return (half_wave_mm, a_mm) if sideways else (a_mm, half_wave_mm)

    def _scaling(
        self, iris: Iris, cavity: Cavity, opening: Array, effective: Array, f_ghz: float, sideways: bool
    ) -> tuple[float, float]:
        """An iris's field and its loading in a cavity, each over that in the calibration's cavity.

        With m half waves along the wall and p behind it, the mode's slope is p sin(m pi x / wall) / sqrt(wall depth^3).
        """
        along, behind = (cavity.mode.half_waves, 1) if cavity.axis == iris.along else (1, cavity.mode.half_waves)
        wall_mm = spans_mm(effective)[iris.along]
        depth_mm = np.pi / self.bridge.beta if cavity.role == Role.BRIDGE else spans_mm(effective)[iris.normal]
        offset_mm = (opening - effective)[iris.along].mean()
        at_iris = max(abs(np.sin(along * np.pi * (0.5 + offset_mm / wall_mm))), _WEAKEST_FIELD)
        usual_wall_mm, usual_depth_mm = self._calibration_cavity_mm(f_ghz, sideways)
        own_usual_wall_mm, _ = self._calibration_cavity_mm(self.frequency_ghz(cavity), sideways)
        return (
            behind * at_iris * np.sqrt(usual_wall_mm * usual_depth_mm**3 / (wall_mm * depth_mm**3)),
            at_iris**2 * own_usual_wall_mm / wall_mm,
        )

    def size_iris(
        self, iris: Iris, boxes: dict[Owner, Array], loadings: Loadings
    ) -> tuple[CurvePoint, dict[Cavity, float]]:
        kind, cavities = curve_for(iris)
        first_ghz, second_ghz = map(self.frequency_ghz, cavities)
        f_ghz = second_ghz if cavities[0].feeds else float(np.sqrt(first_ghz * second_ghz))
        coupling = self.coupling(iris)
        of_loading = {}
        for cavity in cavities:
            if cavity.feeds:
                continue
            effective = boxes[cavity] + loadings[cavity] * [-1, 1]
            sideways = kind == CurveKind.SIDE_WALL and cavity == cavities[0]
            of_field, of_loading[cavity] = self._scaling(iris, cavity, boxes[iris], effective, f_ghz, sideways)
            # 1/Qe goes as the square of the field, and k as the field on each side.
            coupling /= of_field**2 if kind == CurveKind.PORT else of_field

        family = self.curves[kind]
        thickness_mm = float(np.clip(spans_mm(boxes[iris])[iris.normal], *family.thickness_range_mm))
        width_mm = family.at(f_ghz, thickness_mm).width_for(coupling)
        opened_mm = min(width_mm, _MOST_OPENING * spans_mm(boxes[iris])[iris.along])
        loadings_mm = {}
        for cavity, scaling in of_loading.items():
            curve = family.at(self.frequency_ghz(cavity), thickness_mm)
            loadings_mm[cavity] = scaling * curve.loading_at(opened_mm, cavities.index(cavity))
        return CurvePoint(iris.name, kind.value, f_ghz, thickness_mm, width_mm, float(coupling)), loadings_mm

    def length_mm(self, cavity: Cavity, box: Array, loading_mm: Array) -> float:
        """The length at which a cavity resonates where it should, between its irises and with its rounded corners."""
        if cavity.role == Role.BRIDGE:
            return float(self.bridge.length_mm - loading_mm[cavity.axis].sum())
        effective_mm = spans_mm(box) + loading_mm.sum(axis=1)
        corners_k2 = 16 * _CORNER_SHIFT * (np.pi * self.layout.hardware.radius_mm) ** 4 / effective_mm.prod() ** 3
        k2 = wavenumber(self.frequency_ghz(cavity)) ** 2 - corners_k2
        half_wave_mm = np.pi / np.sqrt(max(k2 - (np.pi / effective_mm[1 - cavity.axis]) ** 2, LEAST_BETA2 * k2))
        return float(cavity.mode.half_waves * half_wave_mm - loading_mm[cavity.axis].sum())


def _weight(dimension: Dimension) -> float:
    if dimension.is_port_length:
        return _WEIGHT_OF_PORT_LENGTH
    if dimension.kind == Kind.LENGTH or dimension.sets_coupling:
        return _WEIGHT_OF_CALIBRATED
    if dimension.kind == Kind.THICKNESS:
        return _WEIGHT_OF_THICKNESS
    if dimension.kind == Kind.WIDTH:
        return _WEIGHT_OF_CAVITY_WIDTH
    roles = [cavity.role for cavity in dimension.cavities]
    slides = roles in ([Role.BRANCH], [Role.BRIDGE], [Role.FOLDED], [Role.FOLDED, Role.MAIN])
    return _WEIGHT_OF_SLIDING if slides else _WEIGHT_OF_OFFSET


def _is_cavity_width(dimension: Dimension) -> bool:
    return dimension.kind == Kind.WIDTH and not dimension.sets_coupling


class Settler:
    """The iteration that settles a part's sizes. It raises InputError where the curves do not reach.

    `wanted` holds the sizes that the curves and the nominal shape ask for, which the clearances may not allow.
    """

    def __init__(self, sizer: Sizer, main_widths_mm: Sequence[float]) -> None:
        self.bands = sizer.bands
        self.sizer = sizer
        self.layout = sizer.layout
        self.curves = sizer.curves
        self.hardware = self.layout.hardware
        self.irises = [iris for iris in self.layout.plan.irises if not iris.is_step]
        self.clearances = Clearances(self.layout)
        self.moves = self.layout.symmetric_moves((~self.layout.of_kind(Kind.RADIUS)).astype(float))
        self.weights = np.array([_weight(dimension) for dimension in self.layout.dimensions])
        nominal_mm = nominal_sizes(self.bands, self.layout, sizer.bridge.width_mm)
        self.wanted = self.layout.by_dimension(nominal_mm)
        for cavity, width_mm in zip(self.layout.plan.with_role(Role.MAIN), main_widths_mm, strict=False):
            self.wanted[width_of(cavity)] = width_mm
        if self.layout.plan.is_notch:
            for cavity in self.layout.plan.with_role(Role.POLE):
                self.wanted[width_of(cavity)] = notch_width_mm(sizer.frequency_ghz(cavity), self.hardware.guide.a_mm)
        self.wanted |= {
            thickness_of(iris): self.hardware.thickness_mm for iris in self.irises if iris.joint == Joint.LOOP
        }
        self.loadings = self._no_loadings()
        if self.layout.plan.has_two_rows:  # the lobes place the irises, and the offsets follow
            self.weights[self.layout.of_kind(Kind.OFFSET)] = _WEIGHT_OF_FOLLOWING
            self.weights[self.layout.where(_is_cavity_width)] = _WEIGHT_OF_STRETCHING

    def _no_loadings(self) -> Loadings:
        return {cavity: np.zeros((2, 2)) for cavity in self.layout.plan.cavities}

    def _read_curves(self, sizes_mm: Array) -> dict[Iris, CurvePoint]:
        """Ask for each iris's width from the last round's loadings, and each cavity's length from the new ones."""
        boxes = self.layout.boxes_mm(sizes_mm)
        loadings = self._no_loadings()
        points = {}
        for iris in self.irises:
            points[iris], loadings_mm = self.sizer.size_iris(iris, boxes, self.loadings)
            self.wanted[width_of(iris)] = points[iris].width_mm
            for cavity, loading_mm in loadings_mm.items():
                loadings[cavity][iris.normal, iris.side_of(cavity)] += loading_mm
        self.loadings = loadings
        for cavity in self.layout.plan.cavities:
            if not cavity.feeds:
                self.wanted[length_of(cavity)] = self.sizer.length_mm(cavity, boxes[cavity], loadings[cavity])
        for guide in self.layout.plan.port_guides:
            self._place_poles(guide)
        return points

    def _place_poles(self, guide: Cavity) -> None:
        """Outwards from the filter, each at its line's length, plus the half waves that give its iris room."""
        own_irises = self.layout.plan.irises_of(guide)
        to_poles = [iris for iris in own_irises if iris.joint == Joint.SIDE]
        if not to_poles:
            return
        a_mm = self.hardware.guide.a_mm
        to_filter = next(iris for iris in own_irises if iris.joint != Joint.SIDE)
        nearest = next(cavity for cavity in to_filter.ends if cavity != guide)
        # The filter's first iris reflects from behind its face, by its loading.
        position_mm = -self.loadings[nearest][to_filter.normal, to_filter.side_of(nearest)]
        clear_from_mm = _FIRST_POLE_CLEARANCE * a_mm
        lines_mm, half_wave_mm = self.sizer.lines_mm(guide)
        for iris, line_mm in zip(reversed(to_poles), lines_mm, strict=True):
            position_mm += line_mm
            position_mm += half_wave_mm * max(np.ceil((clear_from_mm - position_mm) / half_wave_mm), 0)
            self.wanted[position_of(iris)] = position_mm
            clear_from_mm = position_mm + _BETWEEN_POLES * a_mm
        for_modes_mm = port_length_mm(self.bands, self.hardware.guide, self.layout.plan)
        for_flange_mm = a_mm / 2 + flange_standoff_mm(self.hardware)
        self.wanted[length_of(guide)] = position_mm + max(for_modes_mm, for_flange_mm) + _SPARE_PORT * a_mm

    def _adapt_thickness(self, iris: Iris, point: CurvePoint) -> None:
        """A thinner iris couples more strongly."""
        if thickness_of(iris) in self.layout.columns or self.layout.plan.has_two_rows:
            thinnest_mm, thickest_mm = self.curves[point.kind].thickness_range_mm
            factor = _THICKNESS_STEP ** -reach_of(point, self.curves, self.hardware).value
            thickness_mm = self.wanted[thickness_of(iris)] * factor
            thinnest_mm = max(thinnest_mm, self.hardware.wall_mm)
            self.wanted[thickness_of(iris)] = np.clip(thickness_mm, thinnest_mm, thickest_mm)

    def _changes(self, sizes_mm: Array) -> Array:
        """How each move changes each dimension's distance from the wanted size.

        In two rows a cavity may trade its width W for length L, by dL = -(L / W)^3 dW / p^2 in TE10p.
        """
        changes = self.moves.copy()
        if self.layout.plan.has_two_rows and sizes_mm[self.layout.primary].all():
            boxes = self.layout.boxes_mm(sizes_mm)
            for cavity in self.layout.plan.resonators_of(1):
                effective_mm = spans_mm(boxes[cavity]) + self.loadings[cavity].sum(axis=1)
                slope = (effective_mm[cavity.axis] / effective_mm[1 - cavity.axis]) ** 3 / cavity.mode.half_waves**2
                length, width = (self.layout.columns[own(cavity)] for own in (length_of, width_of))
                changes[length] += slope * self.moves[width]
        return changes

    def _nearest_allowed(self, sizes_mm: Array, walls: bool) -> Array:
        """The machinable, symmetric dimensions nearest to the wanted ones, with every iris on its curves."""
        clearances = self.clearances.limits(sizes_mm, self.moves, walls)
        limit_rows = [clearances.rows]
        floors = [*clearances.floors]
        misfit_rows = [self.weights[:, None] * self._changes(sizes_mm)]
        misfits = [*self.weights * (self.layout.vector(self.wanted) - sizes_mm)]
        for iris in self.irises:
            start, end = self.layout.walls_of(iris)[iris.normal]
            per_move = (end - start)[:-1] @ self.moves
            thickness_mm = evaluate(end - start, sizes_mm)
            kind, _ = curve_for(iris)
            thinnest_mm, thickest_mm = self.curves[kind].thickness_range_mm
            limit_rows += [per_move, -per_move]
            floors += [thinnest_mm - thickness_mm, thickness_mm - thickest_mm * _THICKEST_SLACK]
            if iris.joint == Joint.LOOP:  # its thickness is no dimension, and so has no weight of its own
                misfit_rows.append(_WEIGHT_OF_THICKNESS * per_move)
                misfits.append(_WEIGHT_OF_THICKNESS * (self.wanted[thickness_of(iris)] - thickness_mm))
        if self.layout.plan.has_two_rows:
            for form in misalignments(self.layout, {iris: self.wanted[width_of(iris)] for iris in self.irises}):
                misfit_rows.append(form[:-1] @ self.moves)
                misfits.append(-evaluate(form, sizes_mm))
            for form in lobe_clearances(self.layout):
                limit_rows.append(form[:-1] @ self.moves)
                floors.append(-evaluate(form, sizes_mm))
        limits = Inequalities(np.vstack(limit_rows), np.array(floors))
        step = least_squares_within(np.vstack(misfit_rows), np.array(misfits), limits)
        faces = [face[1:] for face in self.layout.plan.port_faces]
        if step is None and len(set(faces)) < len(faces):
            raise InputError("port: so few cavities do not reach far enough to leave room for two flanges on one face")
        if step is None:
            raise InputError(
                "hardware.min_wall_mm: the cavities cannot be placed with this wall and cutter; make them smaller"
            )
        return sizes_mm + self.moves @ step

    def _require_reachable(self, iris: Iris, point: CurvePoint) -> None:
        if iris.joint == Joint.SIDE:
            return  # the widest iris is start enough: the line behind a pole does part of its work
        if reach_of(point, self.curves, self.hardware) == Reach.TOO_WEAK:
            # The scaling for an odd cavity overstates what a wide iris needs: refuse only on the true coupling.
            point = point._replace(coupling=self.sizer.coupling(iris))
        require_reachable(point, self.curves, self.hardware)

    def _squeezed(self, sizes_mm: Array, points: dict[Iris, CurvePoint]) -> tuple[Dimension, ...]:
        moved = np.abs(sizes_mm - self.layout.vector(self.wanted)) > _SQUEEZED * self.hardware.guide.a_mm
        squeezed = moved & self.layout.primary
        for iris, point in points.items():
            if reach_of(point, self.curves, self.hardware) != Reach.WITHIN:
                squeezed[self.layout.columns[width_of(iris)]] = True
        return tuple(self.layout.dimensions[column] for column in np.flatnonzero(squeezed))

    def settle(self) -> tuple[Array, tuple[CurvePoint, ...], tuple[Dimension, ...]]:
        """The sizes, each iris's curve point, and the dimensions that had to leave their curves."""
        # All-zero dimensions are symmetric, so any symmetric move from them is too.
        radius_alone_mm = self.layout.of_kind(Kind.RADIUS) * self.hardware.radius_mm
        sizes_mm = self._nearest_allowed(radius_alone_mm, walls=False)
        for done in range(_ROUNDS):
            points = self._read_curves(sizes_mm)
            walls = done >= _ROUNDS_WITHOUT_WALLS
            if walls and done < _ROUNDS - _ROUNDS_TO_SETTLE:
                for iris, point in points.items():
                    self._adapt_thickness(iris, point)
            allowed_mm = self._nearest_allowed(sizes_mm, walls)
            change_mm = allowed_mm - sizes_mm
            if done + 1 >= _FEWEST_ROUNDS and np.abs(change_mm).max() < _SETTLED * self.hardware.guide.a_mm:
                break
            sizes_mm = allowed_mm if done < _UNDAMPED_ROUNDS else sizes_mm + _DAMPING * change_mm
        for iris, point in points.items():
            self._require_reachable(iris, point)
        sizes_mm = self._nearest_allowed(allowed_mm, walls=True)
        return sizes_mm, tuple(points.values()), self._squeezed(sizes_mm, points)
