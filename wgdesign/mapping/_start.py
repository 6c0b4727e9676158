"""A part's first dimensions, from the calibration curves alone.

Widths, lengths and clearances depend on each other, so they are settled by iteration.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.units import Array
from wgdesign._layout.clearance import Clearances
from wgdesign._layout.dimensions import Dimension, Kind, length_of, position_of, thickness_of, width_of
from wgdesign._layout.layout import evaluate
from wgdesign._layout.nominal import nominal_sizes
from wgdesign._layout.plan import Cavity, Iris, Joint, Role
from wgdesign._layout.port_guides import flange_standoff_mm, port_length_mm
from wgdesign._numerics.least_squares import Inequalities, least_squares_within
from wgdesign.mapping._curves import CurvePoint, Reach, reach_of, require_reachable
from wgdesign.mapping._sizing import Loadings, Sizer, curve_for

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
_WEIGHT_OF_SLIDING = 0.7  # an offset by which a cavity makes way for its neighbour


class Mapped(NamedTuple):
    """A layout's first dimensions. Those that are `squeezed` had to leave the curves' values to stay machinable."""

    sizes_mm: Array
    points: tuple[CurvePoint, ...]
    squeezed: tuple[Dimension, ...]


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


class _Settling:
    """`wanted` holds the sizes that the curves and the nominal shape ask for, which the clearances may not allow."""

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
        self.loadings = self._no_loadings()

    def _no_loadings(self) -> Loadings:
        return {cavity: np.zeros((2, 2)) for cavity in self.layout.plan.cavities}

    def _read_curves(self, sizes_mm: Array) -> dict[Iris, CurvePoint]:
        """Ask for each iris's width from the last round's loadings, and each cavity's length from the new ones."""
        boxes = self.layout.boxes_mm(sizes_mm)
        loadings = self._no_loadings()
        points = {}
        for iris in self.irises:
            sized = self.sizer.size_iris(iris, boxes, self.loadings)
            points[iris] = sized.point
            self.wanted[width_of(iris)] = sized.point.width_mm
            for cavity, loading_mm in sized.loadings_mm.items():
                loadings[cavity][iris.normal, iris.side_of(cavity)] = loading_mm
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
        for_flange_mm = a_mm / 2 + flange_standoff_mm(self.hardware.guide)
        self.wanted[length_of(guide)] = position_mm + max(for_modes_mm, for_flange_mm) + _SPARE_PORT * a_mm

    def _adapt_thickness(self, iris: Iris, point: CurvePoint) -> None:
        """A thinner iris couples more strongly."""
        if thickness_of(iris) in self.layout.columns:
            thinnest_mm, thickest_mm = self.curves[point.kind].thickness_range_mm
            factor = _THICKNESS_STEP ** -reach_of(point, self.curves, self.hardware).value
            thickness_mm = self.wanted[thickness_of(iris)] * factor
            thinnest_mm = max(thinnest_mm, self.hardware.wall_mm)
            self.wanted[thickness_of(iris)] = np.clip(thickness_mm, thinnest_mm, thickest_mm)

    def _nearest_allowed(self, sizes_mm: Array, walls: bool) -> Array:
        """The machinable, symmetric dimensions nearest to the wanted ones, with every iris on its curves."""
        clearances = self.clearances.limits(sizes_mm, self.moves, walls)
        limit_rows = [clearances.rows]
        floors = [*clearances.floors]
        misfit_rows = [self.weights[:, None] * self.moves]
        misfits = [*self.weights * (self.layout.vector(self.wanted) - sizes_mm)]
        for iris in self.irises:
            start, end = self.layout.walls_of(iris)[iris.normal]
            per_move = (end - start)[:-1] @ self.moves
            thickness_mm = evaluate(end - start, sizes_mm)
            thinnest_mm, thickest_mm = self.curves[curve_for(iris).kind].thickness_range_mm
            limit_rows += [per_move, -per_move]
            floors += [thinnest_mm - thickness_mm, thickness_mm - thickest_mm * _THICKEST_SLACK]
            if iris.joint == Joint.LOOP:  # its thickness is no dimension, and so has no weight of its own
                misfit_rows.append(_WEIGHT_OF_THICKNESS * per_move)
                misfits.append(_WEIGHT_OF_THICKNESS * (self.hardware.thickness_mm - thickness_mm))
        limits = Inequalities(np.vstack(limit_rows), np.array(floors))
        step = least_squares_within(np.vstack(misfit_rows), np.array(misfits), limits)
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

    def settle(self) -> Mapped:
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
        return Mapped(sizes_mm, tuple(points.values()), self._squeezed(sizes_mm, points))


def map_to_dimensions(sizer: Sizer, main_widths_mm: Sequence[float] = ()) -> Mapped:
    """The dimensions that build the sizer's circuit. Raises InputError where the curves do not reach.

    `main_widths_mm` are for the bandpass cavities, in place of their usual width.
    """
    return _Settling(sizer, main_widths_mm).settle()
