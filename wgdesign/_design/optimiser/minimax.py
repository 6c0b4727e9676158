"""Raises a part's worst margin against its requirements, by damped minimax steps within the clearances.

Each row is a usage z that reaches 1 at its limit, with a spread: the change of z that counts as the whole margin.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import Progress
from wgdesign._common.units import DB_PER_NEPER, Array, loss_db
from wgdesign._design.judge.checks import Checks, Usage
from wgdesign._design.judge.judge import allowing_for_the_walls, judge_part
from wgdesign._design.judge.overmoded import Peaks, Search, limits_by_zone, peaks_of
from wgdesign._design.judge.ratings import BREAKDOWN_V_PER_M, HighestFields, passband_fields
from wgdesign._design.judge.requirements import Finding, Limit, Requirements, headroom_db
from wgdesign._design.optimiser.variables import IN_PLACE_MM, LONGEST_MOVE, OPTIMISING, Variables
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.fit import misplacements, overruns
from wgdesign._layout.layout import evaluate
from wgdesign._layout.part import Part
from wgdesign._numerics.minimax import (
    ALL_ROUND,
    BOTH_WAYS,
    LEAST_EXCESS,
    SQUARE,
    Linearised,
    descend,
    excess,
    near_peaks,
)
from wgdesign._spec.envelope import Envelope
from wgdesign.solver._loss import DampedResponse, SolvedResponse
from wgdesign.solver._pocket import spans_mm
from wgdesign.solver._rectangle import Resolution
from wgdesign.solver._solution import FINE, EveryMode, Zone
from wgdesign.synthesis._aim import Aim

Spread = Callable[[Checks], Array]  # the scale on which each check's margin counts

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_HIGH_PEAKS = Search(step=2e-3, within_db=30.0)
# Machining moves a spurious resonance by about this many tolerances over the guide's width, as a share of its
# frequency. Each stopband is widened by as much, so that no peak is left just outside it.
_PEAK_SHIFT = 2.0
_LEAST_PEAK_SHIFT = 2e-4  # for an exact part: the solvers themselves place a peak only to about this
_DB_PER_USAGE = 1000.0  # a peak's usage is linear in dB, and this keeps it far from zero

_SIZE_SPREAD = 0.005  # of the part's greatest extent
_MM_PER_USAGE = 1e4  # a size's usage is linear in mm, and this keeps it far from zero
_MOST_SIZE_ROWS = 40
# The change of the field that counts as the whole margin. With a small one, a part that is too weak would ruin its
# response to gain power, and then have to win that back. One that is being centred needs only a few per cent.
_FIELD_SPREAD, _CENTRED_FIELD_SPREAD = 0.5, 0.03
_HEEDED_FIELD = 0.8  # of the highest: a lower one cannot overtake it in one step

_POINTS = 121  # in each band

# A climb ends when its last steps have won less than this, or than a share of what is still missing. A datasheet's
# search can add a cavity instead, so it gives up sooner on a margin that only creeps.
_LEAST_GAIN_DB = 0.03
_LEAST_SHARE_BY_ORDER = 0.06
_LEAST_SHARE_BY_DATASHEET = 0.3
_FAR_OFF_DB = -2.0
_PATIENCE_FAR_OFF = 4

# Rejection to spare at a spurious peak that counts as the whole margin. A first part may miss by 30 dB, and must not
# ruin its passband to make up for that. A part that is being centred needs about 3 dB, as machining moves its peaks.
_PEAK_MARGIN_DB = 20.0
_CENTRED_PEAK_MARGIN_DB = 5.0

ENOUGH_DB = 0.03  # a margin that the grid and the solver's own error cannot have made
_AIMED_DB = 0.2  # leaves that much after rounding and the finer solve


@dataclass(frozen=True, eq=False)
class _PeakRows:
    """A row for each peak in a zone. A step may move a peak far, so what counts is its height, wherever it lies.

    At its top a peak has no slope in frequency, so the height's derivative is that of |S| there.
    """

    variables: Variables
    part: Part
    zone: Zone
    limits: list[Limit]
    whole_margin_db: float

    @property
    def spread(self) -> float:
        return self.whole_margin_db / _DB_PER_USAGE

    @cached_property
    def _by_mode(self) -> DampedResponse:
        return DampedResponse.of(self.part.solution_in(self.zone), self.part.walls)

    @cached_property
    def _response(self) -> EveryMode:
        return EveryMode.of(self._by_mode, self.part.pocket, self.zone)

    @cached_property
    def _peaks(self) -> list[Peaks]:
        hardware = self.part.hardware
        shift = max(_PEAK_SHIFT * hardware.tolerance_mm / hardware.guide.a_mm, _LEAST_PEAK_SHIFT)
        resonances_ghz = self._by_mode.closed_resonances_ghz()
        peaks = []
        for limit in self.limits:
            low, high = limit.judged_ghz
            widened = (max(low * (1 - shift), self.zone.low_ghz), min(high * (1 + shift), self.zone.high_ghz))
            peaks.append(peaks_of(limit._replace(judged_ghz=widened), self._response, resonances_ghz, _HIGH_PEAKS))
        return peaks

    @cached_property
    def z(self) -> Array:
        short_db = [limit.level - own.attenuation_db for limit, own in zip(self.limits, self._peaks, strict=True)]
        return 1 + np.concatenate(short_db) / _DB_PER_USAGE

    def dz(self) -> Array:
        """d ln|S| = Re(sum of conj(S_m) dS_m) / |S|^2, over the modes that travel."""
        f_ghz = np.concatenate([peaks.f_ghz for peaks in self._peaks])
        paths = [limit.path for limit, own in zip(self.limits, self._peaks, strict=True) for _ in own.f_ghz]
        sources, loads = np.transpose(paths)
        rows = np.arange(len(f_ghz))
        ds = self._by_mode.derivatives(f_ghz, self.variables.sensitivities(self.part.solution_in(self.zone)))
        waves = self._response.travelling(f_ghz, self._by_mode.s(f_ghz))[rows, :, loads, sources]
        changes = self._response.travelling(f_ghz, ds)[rows, :, loads, sources]
        nepers = (waves.conj() * changes).real.sum(axis=1) / (np.abs(waves) ** 2).sum(axis=1)
        return DB_PER_NEPER * nepers / _DB_PER_USAGE


class _SizeRows(NamedTuple):
    """A row for each of some linear forms that must not be positive. `whole_margin_mm` to spare is the whole margin."""

    variables: Variables
    part: Part
    forms: Array
    whole_margin_mm: float

    @property
    def spread(self) -> float:
        return self.whole_margin_mm / _MM_PER_USAGE

    @property
    def z(self) -> Array:
        return 1 + evaluate(self.forms, self.part.sizes_mm) / _MM_PER_USAGE

    def dz(self) -> Array:
        return self.forms[:, :-1] @ self.variables.moves / _MM_PER_USAGE


def _size_rows(variables: Variables, part: Part, envelope: Envelope) -> list[_SizeRows]:
    """The rows for the room that the part needs, and for each port's place that its moves do not hold already."""
    layout = part.layout
    over = overruns(layout, part.sizes_mm, envelope)
    nearest = np.argsort(-evaluate(over, part.sizes_mm), kind="stable")[:_MOST_SIZE_ROWS]
    whole_margin_mm = _SIZE_SPREAD * np.ptp(part.pocket.rectangles_mm, axis=(0, 2)).max()
    off = misplacements(layout, part.sizes_mm, envelope)[~variables.held_places]
    allowed_mm = envelope.slack_mm + IN_PLACE_MM
    either_way = np.vstack([off, -off]) - layout.constant(allowed_mm)
    rows = [
        _SizeRows(variables, part, over[nearest], whole_margin_mm),
        _SizeRows(variables, part, either_way, min(whole_margin_mm, allowed_mm)),
    ]
    return [own for own in rows if len(own.forms)]


@dataclass(frozen=True, eq=False)
class _FieldRows:
    """A row for each place and frequency at which the field is near its highest."""

    variables: Variables
    part: Part
    fields: HighestFields
    most_v_per_m: float  # at 1 W
    spread: float

    @cached_property
    def _heeded(self) -> tuple[Array, ...]:
        """The place and the frequency of each row. Only peaks over frequency count, and the ends of the bands."""
        magnitudes = np.abs(self.fields.v_per_m)
        padded = np.pad(magnitudes, ((0, 0), (1, 1)))
        is_peak = (magnitudes >= padded[:, :-2]) & (magnitudes >= padded[:, 2:])
        return np.nonzero(is_peak & (magnitudes > _HEEDED_FIELD * magnitudes.max()))

    @cached_property
    def z(self) -> Array:
        return np.abs(self.fields.v_per_m[self._heeded]) / self.most_v_per_m

    def _log_area_changes(self) -> Array:
        """d ln(area) of each rectangle, per unit move."""
        walls = self.part.layout.forms[..., :-1] @ self.variables.moves
        size_changes = np.diff(walls, axis=2)[:, :, 0]
        return (size_changes / spans_mm(self.part.pocket.rectangles_mm)[..., None]).sum(axis=1)

    def dz(self) -> Array:
        """The change by the modes' amplitudes and by their shapes: a mode of unit norm goes as 1 / sqrt(area)."""
        fields = self.fields
        solution = self.part.solution
        sensitivities = self.variables.sensitivities(solution)
        area_changes = self._log_area_changes()
        log_changes = []
        for place, frequency in zip(*self._heeded, strict=True):
            amplitudes = fields.amplitudes[:, frequency]
            probe = fields.probes[place]
            change = solution.response.field_derivatives(fields.f_ghz[frequency], probe, amplitudes, sensitivities)
            log_changes.append((change / (probe @ amplitudes)).real - area_changes[fields.rectangles[place]] / 2)
        return self.z[:, None] * log_changes


Rows = _PeakRows | _SizeRows | _FieldRows  # each has its z, a spread, and dz per unit of each move


def further_rows(variables: Variables, part: Part, requirements: Requirements, is_centring: bool = False) -> list[Rows]:
    """The rows for peaks, sizes and field."""
    peak_margin_db = _CENTRED_PEAK_MARGIN_DB if is_centring else _PEAK_MARGIN_DB
    field_spread = _CENTRED_FIELD_SPREAD if is_centring else _FIELD_SPREAD
    rows: list[Rows] = []
    ratings = requirements.ratings
    if ratings.envelope.has_sizes:
        rows += _size_rows(variables, part, ratings.envelope)
    for channel, power_w in ratings.channel_powers_w.items():
        most_v_per_m = BREAKDOWN_V_PER_M * np.sqrt(ratings.breakdown_share / power_w)
        for fields in passband_fields(requirements, part, channel):
            rows.append(_FieldRows(variables, part, fields, most_v_per_m, field_spread))
    for zone, limits in limits_by_zone(requirements, part.hardware.guide.a_mm).items():
        rows.append(_PeakRows(variables, part.under(requirements.coldest), zone, limits, peak_margin_db))
    return rows


def evenly(checks: Checks) -> Array:
    return np.ones(len(checks.levels))


class _Step(NamedTuple):
    move: Array
    worst: float  # before it


@dataclass(frozen=True, eq=False)
class PartIterate:
    """A part against a grid that holds its own resonances, and against any further rows."""

    part: Part
    variables: Variables
    requirements: Requirements
    spread_of: Spread
    came_from: "_Step | None" = None

    @cached_property
    def response(self) -> SolvedResponse:
        return self.part.under(self.requirements.condition).response

    @cached_property
    def checks(self) -> Checks:
        return Checks.across(self.requirements, _POINTS, self.response.natural_frequencies_ghz())

    @cached_property
    def excess(self) -> Array:
        usage = self.checks.usage(self.response.s(self.checks.f_ghz))
        return self.checks.excess(usage.z, self.spread_of(self.checks))

    @cached_property
    def _further(self) -> list[Rows]:
        return further_rows(self.variables, self.part, self.requirements, is_centring=self.spread_of is not evenly)

    @cached_property
    def worst(self) -> float:
        """The further rows are slow to find, and are skipped for a step that has already failed without them."""
        worst = max(float(self.excess.max()), LEAST_EXCESS)
        if self.came_from and worst >= self.came_from.worst:
            return worst
        return max([worst, *(float(excess(rows.z, rows.spread).max()) for rows in self._further)])

    @property
    def margin_db(self) -> float:
        return float(loss_db(self.worst))

    @cached_property
    def _heeded(self) -> Checks:
        """The checks that a step must heed: each limit's ends and peaks, and a coarse grid between them."""
        grids = []
        for run in self.checks.runs:
            excesses = self.excess[run.rows]
            chosen = near_peaks(excesses, stride=5)  # between the checks that a step heeds away from the peaks
            chosen[[0, -1]] = True
            chosen[excesses.argmin()] = True  # a delay's variation is measured from its best point
            grids.append(self.checks.row_ghz[run.rows][chosen & self.checks.demanding[run.rows]])
        return Checks.on(self.requirements, grids)

    @cached_property
    def _heeded_s(self) -> Array:
        return self.response.s(self._heeded.f_ghz)

    @cached_property
    def _ports(self) -> Array:
        return self._heeded.worse_ports(self._heeded_s)

    @property
    def _turns(self) -> Array:
        """The less that z can turn, the fewer tangents its circle needs."""
        if not self.variables.layout.plan.symmetry:
            return ALL_ROUND
        return SQUARE if self.requirements.condition.has_real_walls else BOTH_WAYS

    @property
    def _ends_differ(self) -> bool:
        return self.requirements.condition.has_real_walls and not self.variables.layout.plan.symmetry

    def _usage(self, s: Array, ds: Array | None = None) -> Usage:
        return self._heeded.usage_at_both_ends(s, ds) if self._ends_differ else self._heeded.usage(s, self._ports, ds)

    @cached_property
    def linearised(self) -> Linearised:
        checks = self._heeded
        ds = self.response.derivatives(checks.f_ghz, self.variables.sensitivities(self.part.solution))
        z, dz = self._usage(self._heeded_s, ds)
        spread = self.spread_of(checks)
        if self._ends_differ:
            spread = spread[checks.rows_at_both_ends]
        limits = self.variables.clearances.limits(self.part.sizes_mm, self.variables.moves)
        further = self._further
        return Linearised(
            z=np.concatenate([z, *(rows.z for rows in further)]),
            dz=np.vstack([dz, *(rows.dz() for rows in further)]),
            spread=np.concatenate([spread, *(np.full(len(rows.z), rows.spread) for rows in further)]),
            limits=limits,
            turns=self._turns,
        )

    def moved(self, move: Array) -> "PartIterate | None":
        sizes_mm = self.part.sizes_mm + self.variables.moves @ move
        if np.abs(move).max() > LONGEST_MOVE or not self.variables.clearances.hold(sizes_mm):
            return None
        return replace(self, part=self.variables.at(sizes_mm), came_from=_Step(move, self.worst))

    def z_at(self, other: "PartIterate") -> Array:
        """Peaks come and go, so the further rows are taken to have done what was expected of them."""
        assert other.came_from is not None  # it is one step on from this one
        z = self._usage(other.response.s(self._heeded.f_ghz)).z
        further = slice(len(z), None)
        return np.append(z, self.linearised.z[further] + self.linearised.dz[further] @ other.came_from.move)


def _has_stalled(margins_db: list[float], patience: int, requirements: Requirements) -> bool:
    is_slow_going = bool(requirements.skirts or requirements.overmoded)
    if not is_slow_going and margins_db[-1] < _FAR_OFF_DB:
        patience = min(patience, _PATIENCE_FAR_OFF)
    if len(margins_db) <= patience:
        return False
    share = _LEAST_SHARE_BY_ORDER if requirements.skirts else _LEAST_SHARE_BY_DATASHEET
    missing_db = -margins_db[-1]
    gained_db = margins_db[-1] - margins_db[-1 - patience]
    return gained_db < max(_LEAST_GAIN_DB, missing_db * share)


def minimax_steps(
    variables: Variables,
    requirements: Requirements,
    steps: int,
    patience: int,
    spread_of: Spread = evenly,
    least_gain: float = -np.inf,
) -> Iterator[tuple[Part, float]]:
    """The start and then each better part, with its margin in dB, until `patience` steps gain too little."""
    margins_db = []
    for iterate in descend(
        PartIterate(variables.at(variables.part.sizes_mm), variables, requirements, spread_of), steps, least_gain
    ):
        margins_db.append(iterate.margin_db)
        yield iterate.part, iterate.margin_db
        if _has_stalled(margins_db, patience, requirements):
            return


def _is_sure(finding: Finding) -> bool:
    """A size is exact, and needs no margin."""
    return headroom_db(finding) >= (0 if finding.quantity.is_size else ENOUGH_DB)


@dataclass(eq=False)
class Optimisation:
    """The latest part is always last in `parts`, so that an interrupt can keep it."""

    aim: Aim
    requirements: Requirements
    parts: list[Part]
    deadline: float
    progress: Progress
    _scores: list[float] = field(default_factory=list, init=False)

    @property
    def latest(self) -> Part:
        return self.parts[-1]

    def again(self, requirements: Requirements, first: Part) -> "Optimisation":
        return replace(self, requirements=requirements, parts=[first])

    def variables(self, part: Part, primary_only: bool = False, resolution: Resolution = OPTIMISING) -> Variables:
        envelope = self.requirements.ratings.envelope
        return Variables(part.at_resolution(resolution), primary_only, self.deadline, self.progress, envelope)

    def meets(self, part: Part, primary_only: bool = False, steps: int = 60) -> bool:
        """Climb, and confirm on the finished part with the fine solver, which also polishes a near miss."""
        margin_db = self._minimax(self.variables(part, primary_only), self.requirements, steps, patience=6)
        if margin_db < (_AIMED_DB if primary_only else ENOUGH_DB):
            return False
        if self._confirmed():
            return True
        exact = allowing_for_the_walls(self.requirements, self.latest)
        self._minimax(self.variables(self.latest, primary_only, FINE), exact, steps=6, patience=2)
        return self._confirmed()

    def _score(self, part: Part) -> float:
        """The worst margin and then the others, so that one spike does not rank below a ruined response."""
        margins_db = np.array([headroom_db(finding) for finding in judge_part(self.requirements, part)])
        return float(margins_db.min() + np.minimum(margins_db, 0).mean())

    def best(self) -> Part:
        for part in self.parts[len(self._scores) :]:
            self._scores.append(self._score(part))
        return self.parts[self._scores.index(max(self._scores))]

    def _minimax(self, variables: Variables, requirements: Requirements, steps: int, patience: int) -> float:
        self.parts.append(variables.part)
        for part, margin_db in minimax_steps(variables, requirements, steps, patience):
            self.parts[-1] = part
            self.progress(f"optimising {in_words(part.plan)}: margin {margin_db:+.2f} dB")
            if margin_db >= _AIMED_DB:
                break
        return margin_db

    def _confirmed(self) -> bool:
        self.parts[-1] = self.latest.finished(self.requirements.ratings.envelope)
        return all(map(_is_sure, judge_part(self.requirements, self.latest)))
