"""Optimises a ladder against the same requirements as a part, and centres it in its tolerance, far more quickly."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, half_wave_slope, loss_db, phase_constant, rms, wavenumber
from wgdesign._design.judge.checks import Checks, Usage
from wgdesign._design.judge.judge import findings_on
from wgdesign._design.judge.requirements import Finding, Quantity, Requirements, crowded_at_the_ends, headroom_db
from wgdesign._design.ladder.ideal import fractional_bandwidth, shortest_line_rad, strongest_pole
from wgdesign._design.ladder.ladder import (
    Axis,
    Ladder,
    LadderResponse,
    axis_of,
    centre_beta,
    half_wave_of_ladder,
)
from wgdesign._design.ladder.nodal import NodalResponse, ladder_response, parents, resonator_voltages, voltage_changes
from wgdesign._design.machining.centring import Round, best_round, centre, in_sigma, spread_from
from wgdesign._design.machining.shops import ByShop, compensation, worse_sigma
from wgdesign._numerics.least_squares import Damping, Inequalities, as_real_rows, levenberg_marquardt
from wgdesign._numerics.minimax import LEAST_EXCESS, SQUARE, Linearised, descend, excess, near_peaks
from wgdesign._spec.hardware import Hardware
from wgdesign.mapping._curves import Curve, CurveFamily, CurveKind, Curves

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_STEP = 0.02  # of an iris's width or thickness, for a slope

_POINTS_PER_RIPPLE = 4
_LOWEST_QE = 4.0  # near the end of the port's calibration curve
_FARTHEST_POLE = 0.6  # as a share of beta, from the centre: further off, its model does not hold
_WEAKEST_COUPLING = 0.02  # normalised: below this a resonator does nothing, and its iris passes no cutter
_WEAKEST_CROSS_COUPLING = 0.005
_WEAKEST_NOTCH = 0.04  # the inverter of a side iris that is little wider than the cutter

_STRIDE = 4  # between the checks that a step heeds away from the peaks

_FIRST_DAMPING = Damping(weight=0.1, least=1e-4, relative=True)
_FIT_TOLERANCE = 0.02
_FIT_STEPS = 30
_PULL = 0.02  # towards the start, so that a value which the mask does not fix stays sensible

_STEPS = 30
_PATIENCE = 3
_LEAST_GAIN = 0.01  # of the worst excess, in that many steps
_LEAST_STEP = 5e-4  # the same, of what one step promises
_CENTRING_ROUNDS = 3
_HOPELESS_SIGMA = 1.2  # later rounds do not double it
_AMPLE_SIGMA = 4.0  # more would change no choice

_HEEDED_FIELD = 0.7  # of the highest
_HELD_SPREAD = 0.1  # of the limits on the response, which then give way by a few hundredths while the field is lowered
_LOWERING = 0.7  # of the field, which one round aims for


class _Iris(NamedTuple):
    """An iris of a ladder. Its `cavities` are rows of the resonators in the curve's order, or None for a port guide."""

    kind: CurveKind
    coupling: float  # the curve's own: k, or 1/Qe
    column: int
    cavities: tuple[int | None, int]


def _irises(ladder: Ladder) -> list[_Iris]:
    columns = ladder.columns
    main_count = len(ladder.mains)
    fraction = fractional_bandwidth(ladder)
    couplings = np.abs(ladder.values)
    irises = [
        _Iris(CurveKind.PORT, fraction * couplings[column] ** 2, column, (None, row))
        for column, row in ((columns.couplings[0], 0), (columns.load, main_count - 1))
        if main_count
    ]
    for row, parent in parents(ladder).items():
        kind = CurveKind.SIDE_WALL if parent < main_count <= row else CurveKind.END_WALL
        irises.append(_Iris(kind, fraction * couplings[row], columns.couplings[row], (parent, row)))
    for cross, column in zip(ladder.cross_couplings, columns.cross_couplings, strict=True):
        irises.append(
            _Iris(CurveKind.END_WALL, fraction * couplings[column], column, (cross.first - 1, cross.second - 1))
        )
    guide_slope = half_wave_slope(half_wave_of_ladder(ladder).resonance_ghz, ladder.guide_width_mm)
    for row in ladder.rows_of_poles:
        k = couplings[row] * np.sqrt(fraction / guide_slope / ladder.half_waves)
        irises.append(_Iris(CurveKind.SIDE_WALL, k, columns.couplings[row], (None, row)))
    # A longer cavity has less field for its energy, so its irises are as wide as those of a stronger coupling.
    return [iris._replace(coupling=iris.coupling * ladder.half_waves) for iris in irises]


def _reading(curve: Curve, width_mm: float) -> Array:
    """The logarithm of the coupling, and the two loadings in mm."""
    return np.array([np.log(curve.coupling_at(width_mm)), curve.loading_at(width_mm, 0), curve.loading_at(width_mm, 1)])


@lru_cache(maxsize=16)
def _curves_at(family: CurveFamily, f_ghz: float, thickness_mm: float) -> tuple[Curve, Curve, float]:
    """The nearest curve that the family has, that of an iris one step thicker, and the step in mm."""
    thinnest_mm, thickest_mm = family.thickness_range_mm
    f_ghz = float(np.clip(f_ghz, *family.frequencies_ghz[[0, -1]]))
    thickness_mm = float(np.clip(thickness_mm, thinnest_mm, thickest_mm / (1 + _STEP)))
    return family.at(f_ghz, thickness_mm), family.at(f_ghz, thickness_mm * (1 + _STEP)), _STEP * thickness_mm


def _slopes(iris: _Iris, curves: Curves, f_ghz: float, thickness_mm: float) -> list[Array]:
    """The slopes of the reading, per mm of the iris's width and per mm of its thickness."""
    curve, of_thicker, step_mm = _curves_at(curves[iris.kind], f_ghz, thickness_mm)
    width_mm = min(curve.width_for(iris.coupling), curve.width_mm[-1] / (1 + _STEP))
    drawn = _reading(curve, width_mm)
    wider = _reading(curve, width_mm * (1 + _STEP))
    thicker = _reading(of_thicker, width_mm)
    return [(wider - drawn) / (_STEP * width_mm), (thicker - drawn) / step_mm]


def changes_at_the_limits(ladder: Ladder, hardware: Hardware, curves: Curves) -> tuple[Array, Array]:
    """The change of the ladder's values with each dimension at its tolerance, and each one's growth with the pocket.

    A cavity resonates at k^2 = (p pi/L)^2 + (pi/W)^2, so df/f = -(p pi / k L)^2 dL/L, and likewise for its width.
    """
    values = ladder.values
    columns = ladder.columns
    f_ghz = half_wave_of_ladder(ladder).resonance_ghz
    length_mm = np.pi / float(phase_constant(f_ghz, ladder.row_width_mm))
    omega_per_fraction = 2 / fractional_bandwidth(ladder)
    per_length, per_width = (
        -omega_per_fraction * (np.pi / float(wavenumber(f_ghz))) ** 2 / size_mm**3
        for size_mm in (length_mm, ladder.row_width_mm)
    )
    per_length /= ladder.half_waves
    unit = np.eye(len(values))
    changes = [per_size * unit[column] for column in columns.omegas for per_size in (per_length, per_width)]
    growths = [1] * len(changes)
    changes += [centre_beta(ladder) * unit[column] for column in columns.lines]
    growths += [0] * len(columns.lines)
    for iris in _irises(ladder):
        exponent = 0.5 if iris.kind == CurveKind.PORT else 1  # a port's coupling goes as the root of 1/Qe
        per_loadings = (per_width if iris.kind == CurveKind.SIDE_WALL else per_length, per_length)
        for of_log_coupling, *of_loadings in _slopes(iris, curves, f_ghz, hardware.thickness_mm):
            change = exponent * values[iris.column] * of_log_coupling * unit[iris.column]
            for row, of_loading, per_loading in zip(iris.cavities, of_loadings, per_loadings, strict=True):
                if row is not None:
                    change[columns.omegas[row]] = per_loading * of_loading
            changes.append(change)
        growths += [1, -1]  # its width, and its thickness
    return np.transpose(changes) * hardware.tolerance_mm, np.array(growths)


def _symmetric_moves(ladder: Ladder) -> Array:
    """Columns that span the changes of the values which keep any symmetry of the layout."""
    columns = ladder.columns
    each = np.eye(columns.total)
    count = len(ladder.mains)
    if not ladder.mains:  # only a plain guide follows a notch's last resonator
        return np.delete(each, [columns.load, columns.lines[-1]], axis=1)
    if not ladder.is_symmetric:
        return each
    twin_rows = np.arange(len(columns.omegas))
    twin_rows[:count] = twin_rows[:count][::-1]
    for number in range(len(ladder.branches)):
        twin_rows[ladder.rows_of_branch(number)] = ladder.rows_of_branch(len(ladder.branches) - 1 - number)
    twins = np.concatenate([twin_rows, [0], columns.omegas.start + twin_rows])
    along_the_row = [*columns.couplings[:count], columns.load]
    twins[along_the_row] = along_the_row[::-1]
    return np.maximum(each, each[twins])[:, twins >= np.arange(len(twins))]


def _bounds(ladder: Ladder) -> tuple[Array, Array]:
    """The lowest and highest values: every resonator stays coupled, and none asks more than an iris and a line give."""
    columns = ladder.columns
    lowest = np.full(columns.total, -np.inf)
    highest = np.full(columns.total, np.inf)
    lowest[[*columns.couplings, columns.load]] = _WEAKEST_COUPLING
    if ladder.mains:
        highest[[columns.couplings[0], columns.load]] = 1 / np.sqrt(_LOWEST_QE * fractional_bandwidth(ladder))
    else:
        lowest[columns.couplings] = _WEAKEST_NOTCH * np.sqrt(half_wave_of_ladder(ladder).alpha)
    for cross, column in zip(ladder.cross_couplings, columns.cross_couplings, strict=True):
        if cross.coupling > 0:
            lowest[column] = _WEAKEST_CROSS_COUPLING
        else:
            highest[column] = -_WEAKEST_CROSS_COUPLING
    if ladder.dispersive_poles:
        lowest[columns.lines] = shortest_line_rad(ladder)
        highest[ladder.rows_of_poles] = strongest_pole(ladder)
        farthest = _FARTHEST_POLE * np.pi * half_wave_of_ladder(ladder).alpha
        of_zeros = [columns.omegas[row] for row in ladder.rows_of_poles]
        lowest[of_zeros] = -farthest
        highest[of_zeros] = farthest
    return lowest, highest


@dataclass(frozen=True, eq=False)
class Mask:
    """The requirements on a grid that suits one ladder, which also stands for any with other values."""

    ladder: Ladder
    requirements: Requirements
    unloaded_q: float
    holds_zeros: bool = False  # whether the poles stay at the frequencies that they have

    @cached_property
    def checks(self) -> Checks:
        passbands_ghz = {limit.judged_ghz for limit in self.requirements.limits if not limit.quantity.is_attenuation}
        ripples = len(self.ladder.resonators) // len(self.requirements.passbands) + 1
        if not self.ladder.mains:  # the lines of a notch ripple too
            ripples = 2 * len(self.ladder.poles)
        zeros = len(self.ladder.poles) + 2 * len(self.ladder.cross_couplings)
        grids = {}
        for band_ghz in {limit.judged_ghz for limit in self.requirements.limits}:
            points = _POINTS_PER_RIPPLE * (ripples if band_ghz in passbands_ghz else 1 + 2 * zeros)
            grids[band_ghz] = crowded_at_the_ends(band_ghz, max(points + 1, 13))  # in a band
        return Checks.on(self.requirements, [grids[limit.judged_ghz] for limit in self.requirements.limits])

    @cached_property
    def rows(self) -> Array:
        """The checks' rows that count. One end of a symmetric ladder stands for both."""
        return np.arange(len(self.checks.levels)) if self.ladder.is_symmetric else self.checks.rows_at_both_ends

    @cached_property
    def axis(self) -> Axis:
        return axis_of(self.ladder, self.checks.f_ghz, self.unloaded_q)

    @cached_property
    def passband_omega(self) -> Array:
        return axis_of(self.ladder, self.checks.row_ghz[self.checks.rows_of(Quantity.RETURN_LOSS)]).omega

    @cached_property
    def moves(self) -> Array:
        moves = _symmetric_moves(self.ladder)
        held = [self.ladder.columns.omegas[row] for row in self.ladder.rows_of_poles] if self.holds_zeros else []
        return moves[:, ~moves[held].any(axis=0)]

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        lowest, highest = _bounds(self.ladder)
        if not self.ladder.mains:
            omegas = self.ladder.columns.omegas
            lowest[omegas], highest[omegas] = self._gaps(self.ladder.values[omegas]).T
        return lowest, highest

    def _gaps(self, omegas: Array) -> Array:
        """The room that each of a notch's resonances has. In a passband, a weak one could hide between the checks."""
        edges_ghz = np.sort(np.ravel([limit.judged_ghz for limit in self.requirements.passbands]))
        edges = np.concatenate([[-np.inf], axis_of(self.ladder, edges_ghz).pole_omega.real, [np.inf]])
        gaps = edges.reshape(-1, 2)
        own_gaps = gaps[np.abs(np.clip(omegas[:, None], *gaps.T) - omegas[:, None]).argmin(axis=1)]
        return np.clip(own_gaps, -1, 1)  # and within the band that the notch is to reflect

    def limits(self, values: Array) -> Inequalities:
        """The bounds on a move from these values."""
        lowest, highest = self.bounds
        floors = np.concatenate([lowest - values, values - highest])
        bounded = np.isfinite(floors)
        return Inequalities(np.vstack([self.moves, -self.moves])[bounded], np.minimum(floors[bounded], 0))


def fit_least_squares(mask: Mask) -> tuple[Ladder, float]:
    """The ladder with the least rms usage of return loss and rejection, and the headroom of that rms in dB.

    Least squares finds its way from a poor start. The worst usage cannot beat that headroom.
    """
    start = mask.ladder.values
    floors = mask.checks.rows_of(Quantity.RETURN_LOSS, Quantity.REJECTION)
    at_source = np.zeros(len(floors), int)
    axis = axis_of(mask.ladder, mask.checks.f_ghz)
    responses = {}  # the slopes are always asked at a point whose residual is known

    def ladder_at(moved: Array) -> Ladder:
        return mask.ladder.with_values(start + mask.moves @ moved)

    def residual(moved: Array) -> Array:
        response = ladder_response(ladder_at(moved), axis)
        responses[moved.tobytes()] = response
        z = mask.checks.usage(response.s, at_source).z
        return np.append(as_real_rows(z[floors, None]), _PULL * moved)

    def jacobian(moved: Array) -> Array:
        response = responses[moved.tobytes()]
        dz = mask.checks.usage(response.s, at_source, response.derivatives() @ mask.moves).dz
        return np.vstack([as_real_rows(dz[floors, None]), _PULL * np.eye(len(moved))])

    def limits(moved: Array) -> Inequalities:
        return mask.limits(start + mask.moves @ moved)

    unmoved = np.zeros(mask.moves.shape[1])
    settled = levenberg_marquardt(residual, jacobian, unmoved, _FIRST_DAMPING, _FIT_TOLERANCE, _FIT_STEPS, limits)
    rms_usage = np.sqrt(2) * rms(settled.residual[: -len(unmoved)])  # each usage is two rows, real and imaginary
    return ladder_at(settled.x), float(loss_db(rms_usage))


@dataclass(frozen=True, eq=False)
class _LadderIterate:
    ladder: Ladder
    mask: Mask
    spread: Array
    most_voltage: float | None = None  # at any resonator, in the passbands

    @cached_property
    def response(self) -> LadderResponse | NodalResponse:
        return ladder_response(self.ladder, self.mask.axis)

    def _usage(self, s: Array, ds: Array | None = None) -> Usage:
        """The usage of the mask's `rows`."""
        checks = self.mask.checks
        if self.ladder.is_symmetric:
            return checks.usage(s, np.zeros(len(checks.levels), int), ds)
        return checks.usage_at_both_ends(s, ds)

    @cached_property
    def _z(self) -> Array:
        return self._usage(self.response.s).z

    @cached_property
    def _excess(self) -> Array:
        return excess(self._z, self.spread[self.mask.rows])

    @cached_property
    def worst(self) -> float:
        return max(float(self._excess.max()), float(self._fields.max(initial=0)), LEAST_EXCESS)

    @cached_property
    def _fields(self) -> Array:
        """The usage of `most_voltage`, at each resonator and frequency."""
        if self.most_voltage is None:
            return np.zeros(0)
        return resonator_voltages(self.ladder, self.mask.passband_omega).ravel() / self.most_voltage

    @cached_property
    def _high_fields(self) -> Array:
        return self._fields > _HEEDED_FIELD * self._fields.max(initial=0)

    def _field_changes(self) -> Array:
        """The change of each high field per move."""
        if self.most_voltage is None:
            return np.zeros((0, self.mask.moves.shape[1]))
        changes = voltage_changes(self.ladder, self.mask.passband_omega, self.mask.moves)
        return changes.reshape(len(self._fields), -1)[self._high_fields] / self.most_voltage

    @cached_property
    def _heeded(self) -> Array:
        ends = [end for run in self.mask.checks.runs for end in (run.rows.start, run.rows.stop - 1)]
        return near_peaks(self._excess, _STRIDE) | np.isin(self.mask.rows, ends)

    @cached_property
    def linearised(self) -> Linearised:
        z, dz = self._usage(self.response.s, self.response.derivatives() @ self.mask.moves)
        spread = self.spread[self.mask.rows]
        heeded = self._heeded
        fields = self._fields[self._high_fields]
        return Linearised(
            z=np.append(z[heeded], fields),
            dz=np.vstack([dz[heeded], self._field_changes()]),
            spread=np.append(spread[heeded], np.ones(len(fields))),
            limits=self.mask.limits(self.ladder.values),
            turns=SQUARE,
        )

    def moved(self, move: Array) -> "_LadderIterate":
        return replace(self, ladder=self.ladder.with_values(self.ladder.values + self.mask.moves @ move))

    def z_at(self, other: "_LadderIterate") -> Array:
        return np.append(other._z[self._heeded], other._fields[self._high_fields])


def _settled(start: _LadderIterate) -> _LadderIterate:
    worsts = []
    for iterate in descend(start, _STEPS, _LEAST_STEP):
        worsts.append(iterate.worst)
        if len(worsts) > _PATIENCE and worsts[-1] > (1 - _LEAST_GAIN) * worsts[-1 - _PATIENCE]:
            break
    return iterate


def maximise_margin(mask: Mask) -> tuple[Ladder, Finding]:
    """The ladder with the greatest worst margin, and the limit that has that margin."""
    iterate = _settled(_LadderIterate(mask.ladder, mask, np.ones(len(mask.checks.levels))))
    return iterate.ladder, min(findings_on(mask.checks, iterate.response.s), key=headroom_db)


def least_voltage(mask: Mask) -> float:
    """The highest voltage at any resonator for a unit wave in, once the ladder has spent its margins on lowering it."""
    ladder = mask.ladder
    held = np.full(len(mask.checks.levels), _HELD_SPREAD)
    for _ in range(2):  # the response's limits hold only while the field is near to its own
        voltage = float(resonator_voltages(ladder, mask.passband_omega).max())
        ladder = _settled(_LadderIterate(ladder, mask, held, most_voltage=_LOWERING * voltage)).ladder
    return float(resonator_voltages(ladder, mask.passband_omega).max())


def _with_own_spread(
    iterate: _LadderIterate, hardware: Hardware, curves: Curves, screws: bool
) -> Round[_LadderIterate]:
    """The iterate with its own machining scatter, and its margin in that. Any screws undo what they can."""
    z, dz = iterate.mask.checks.usage(iterate.response.s, ds=iterate.response.derivatives())
    of_values, growths = changes_at_the_limits(iterate.ladder, hardware, curves)
    by_causes = dz @ of_values
    if screws:
        by_screws = dz[:, iterate.ladder.columns.omegas]
        both = np.hstack([by_causes, by_screws])
        is_screw = np.arange(both.shape[1]) >= by_causes.shape[1]
        by_causes = by_causes + by_screws @ compensation(iterate.mask.checks, both, is_screw)
    at_limits = ByShop(independent=by_causes, common=by_causes @ growths)
    scattered = replace(iterate, spread=spread_from(worse_sigma(iterate.mask.checks, z, at_limits, screws)))
    return Round(scattered, in_sigma(float(loss_db(scattered.worst))))


def centred_ladder(mask: Mask, hardware: Hardware, curves: Curves, screws: bool) -> Round[Ladder]:
    """The ladder centred in the hardware's tolerance, with or without a screw in each cavity."""

    def another(rounds: list[Round[_LadderIterate]]) -> Round[_LadderIterate] | None:
        if len(rounds) > 1 and not _HOPELESS_SIGMA < best_round(rounds).sigma < _AMPLE_SIGMA:
            return None
        return _with_own_spread(_settled(rounds[-1].subject), hardware, curves, screws)

    start = _LadderIterate(mask.ladder, mask, np.ones(len(mask.checks.levels)))
    best = centre(_with_own_spread(start, hardware, curves, screws), another, _CENTRING_ROUNDS)
    return Round(best.subject.ladder, best.sigma)
