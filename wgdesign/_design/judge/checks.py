"""Requirements at chosen frequencies: how far a response is from each limit there, and how that changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import DB_PER_NEPER, Array, loss_db
from wgdesign._design.judge.requirements import Limit, Quantity, Requirements, crowded_at_the_ends
from wgdesign._numerics.minimax import excess

_DELAY_APERTURE = 2e-6  # relative
_NO_DEMAND_DB = 100  # the headroom of a row that asks nothing
_TINY = 1e-9

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_AROUND_RESONANCE = np.array([-3, -2, -1.4, -1, -0.6, -0.3, 0, 0.3, 0.6, 1, 1.4, 2, 3])  # in its half widths
_SHARP_STEPS = 6  # a resonance narrower than this many mean steps of a grid gets points of its own


class Run(NamedTuple):
    """One limit's `rows` among the checks, and their `places` among the frequencies."""

    limit: Limit
    rows: slice
    places: slice

    @property
    def just_above(self) -> slice:
        """A delay's places are followed by as many again, each one aperture higher."""
        count = self.places.stop - self.places.start
        return slice(self.places.stop, self.places.stop + count)


class Usage(NamedTuple):
    """Each row's share z of its limit, which holds for |z| <= 1, and its change `dz` as (row, direction)."""

    z: Array
    dz: Array


class _Floors(NamedTuple):
    """The rows of return loss and attenuation, with each one's place among the frequencies and the ends of its path."""

    rows: Array
    places: Array
    sources: Array
    loads: Array
    first_ends: Array
    is_return_loss: Array


@dataclass(frozen=True, eq=False)
class Checks:
    """One row for each limit at each of its frequencies. Every `s` below is (frequency, port, port) at `f_ghz`."""

    f_ghz: Array
    row_ghz: Array
    levels: Array
    resistances: Array  # what heat multiplies the walls' loss by, in each row
    runs: tuple[Run, ...]

    @classmethod
    def on(cls, requirements: Requirements, grids: Sequence[Array]) -> "Checks":
        """The checks on one grid of frequencies for each limit. Limits that share a grid share its frequencies."""
        sweeps: list[Array] = []
        first_places: dict[tuple[int, bool], int] = {}
        levels: list[Array] = []
        resistances = []
        runs = []
        heat = requirements.heat
        for limit, grid in zip(requirements.limits, grids, strict=True):
            is_delay = limit.quantity == Quantity.DELAY_VARIATION
            key = (id(grid), is_delay)
            if key not in first_places:
                first_places[key] = sum(map(len, sweeps))
                sweeps += [grid, grid * (1 + _DELAY_APERTURE)] if is_delay else [grid]
            first_row = sum(map(len, levels))
            rows = slice(first_row, first_row + len(grid))
            places = slice(first_places[key], first_places[key] + len(grid))
            runs.append(Run(limit, rows, places))
            levels.append(requirements.level(limit, grid))
            resistances.append(heat.resistance_at(limit, grid) if heat else np.ones(len(grid)))
        return cls(
            f_ghz=np.concatenate(sweeps),
            row_ghz=np.concatenate(grids),
            levels=np.concatenate(levels),
            resistances=np.concatenate(resistances),
            runs=tuple(runs),
        )

    @classmethod
    def across(cls, requirements: Requirements, points: int, resonances_ghz: Array) -> "Checks":
        """Crowded at the edges of each band, and around every resonance that is too sharp for that."""
        grids = {}
        for low, high in {limit.judged_ghz for limit in requirements.limits}:
            sharp = resonances_ghz[np.abs(resonances_ghz.imag) < _SHARP_STEPS * (high - low) / points]
            around_sharp = sharp.real[:, None] + sharp.imag[:, None] * _AROUND_RESONANCE
            extra = np.append(around_sharp, requirements.kinks_ghz)
            extra = extra[(extra > low) & (extra < high)]
            grids[low, high] = np.union1d(crowded_at_the_ends((low, high), points), extra)
        return cls.on(requirements, [grids[limit.judged_ghz] for limit in requirements.limits])

    def rows_of(self, *quantities: Quantity) -> Array:
        chosen = np.zeros(len(self.levels), bool)
        for run in self.runs:
            chosen[run.rows] = run.limit.quantity in quantities
        return chosen

    @cached_property
    def demanding(self) -> Array:
        """Which rows ask anything: the skirts of a spec by order do not, close to its passbands."""
        return self.levels > 0

    @cached_property
    def _is_floor(self) -> Array:
        return self.rows_of(*(quantity for quantity in Quantity if quantity.is_floor))

    def _delay_ns(self, run: Run, phase_step: Array) -> Array:
        """The group delay -d(phase)/d(omega), from the step in phase across the aperture, or from its derivatives."""
        return -(phase_step.T / (2 * np.pi * _DELAY_APERTURE * self.row_ghz[run.rows])).T

    def _heated(self, run: Run, total: Array, mismatch: Array, least: Array) -> Array:
        """Losses or their derivatives with hot walls, rows last. Ripple is measured from the row `least`."""
        if run.limit.quantity == Quantity.RIPPLE:
            total = total - np.take_along_axis(total, least, axis=-1)
            mismatch = mismatch - np.take_along_axis(mismatch, least, axis=-1)
        return mismatch + self.resistances[run.rows] * (total - mismatch)

    def _loss_db(self, run: Run, s: Array) -> Array:
        """The insertion loss, or for ripple its excess over its least, with the walls as hot as they may be.

        Heat multiplies what the walls absorb, but not the loss by mismatch, -10 log10(1 - |S11|^2).
        """
        total_db = loss_db(run.limit.path.transmission(s[run.places])).T
        mismatch_db = loss_db(_entering(run, s)).T / 2
        return self._heated(run, total_db, mismatch_db, total_db.argmin(axis=-1, keepdims=True)).T

    def _loss_changes_db(self, run: Run, s: Array, ds: Array) -> Array:
        """The derivatives of `_loss_db`: (row, direction)."""
        path = run.limit.path
        passed = path.transmission(s[run.places])
        reflected = path.input_reflection(s[run.places])
        of_total = -(path.transmission(ds[run.places]).T / passed).real
        of_mismatch = (path.input_reflection(ds[run.places]).T * reflected.conj()).real / _entering(run, s)
        least = np.array([[np.abs(passed).argmax()]])
        return DB_PER_NEPER * self._heated(run, of_total, of_mismatch, least).T

    def _values_of(self, run: Run, s: Array) -> Array:
        path = run.limit.path
        if run.limit.quantity == Quantity.RETURN_LOSS:
            return loss_db(path.worse_reflection(s[run.places]))
        passed = path.transmission(s)
        if run.limit.quantity == Quantity.DELAY_VARIATION:
            delay_ns = self._delay_ns(run, np.angle(passed[run.just_above] * passed[run.places].conj()))
            return delay_ns - delay_ns.min(axis=0)
        if run.limit.quantity.is_attenuation:
            return loss_db(passed[run.places])
        return self._loss_db(run, s)

    def values(self, s: Array) -> Array:
        """Each row's quantity, in dB or ns. Return loss is that of the worse end of the path."""
        return np.concatenate([self._values_of(run, s) for run in self.runs])

    def margins(self, s: Array) -> Array:
        """The margin of each row, in its own unit."""
        return np.where(self._is_floor, 1, -1) * (self.values(s) - self.levels)

    def headroom_db(self, s: Array) -> Array:
        """The margins on one scale: a ceiling's is 20 log10(limit / value).

        For a batch of parts, `s` has them as its last axis, and the result is (part, row).
        """
        values = self.values(s).T
        over_floor_db = values - self.levels
        under_ceiling_db = loss_db(np.maximum(values, _TINY) / np.maximum(self.levels, _TINY))
        return np.where(self.demanding, np.where(self._is_floor, over_floor_db, under_ceiling_db), _NO_DEMAND_DB)

    def worse_ports(self, s: Array) -> Array:
        """The end of each row's path that reflects more."""
        ports = []
        for run in self.runs:
            path = run.limit.path
            at_source = np.abs(path.input_reflection(s[run.places]))
            at_load = np.abs(path.output_reflection(s[run.places]))
            ports.append(np.where(at_load > at_source + 1e-6, path.load, path.source))  # beyond rounding
        return np.concatenate(ports)

    @cached_property
    def _floors(self) -> _Floors:
        by_row = np.empty((len(_Floors._fields), len(self.levels)), int)
        for run in self.runs:
            limit = run.limit
            rows = np.arange(run.rows.start, run.rows.stop)
            places = np.arange(run.places.start, run.places.stop)
            own = (rows, places, *limit.path, _first_end(limit), limit.quantity == Quantity.RETURN_LOSS)
            by_row[:, run.rows] = np.broadcast_arrays(*own)
        return _Floors(*by_row[:, self._is_floor])

    @cached_property
    def _return_losses(self) -> _Floors:
        return _Floors(*(column[self._floors.is_return_loss == 1] for column in self._floors))

    def _floor_usage(self, floors: _Floors, s: Array, ds: Array, ports: Array) -> Usage:
        """K / K_max in a passband and K_min / K in a stopband, where K = S11 / S21 without loss.

        K is rational and nearly linear in the dimensions, which S11 and S21 themselves are not.
        """
        reflected = (ports, ports)
        passed = (floors.loads, floors.sources)
        top = (floors.places, *np.where(floors.is_return_loss, reflected, passed))
        bottom = (floors.places, *np.where(floors.is_return_loss, passed, reflected))
        ratio = _characteristic(Usage(s[top], ds[top]), Usage(s[bottom], ds[bottom]))
        return _scaled(ratio, np.sqrt(np.maximum(10 ** (self.levels[floors.rows] / 10) - 1, 0)))

    def _ceiling_usage(self, run: Run, s: Array, ds: Array) -> Usage:
        """The loss, the ripple, or the delay above its least, over its limit."""
        if run.limit.quantity == Quantity.DELAY_VARIATION:
            value = self._delay_variation_ns(run, s, ds)
        else:
            loss = self._loss_db(run, s)
            value = Usage(loss, self._loss_changes_db(run, s, ds) if ds.size else _no_changes(loss))
        return _scaled(value, 1 / self.levels[run.rows])

    def _delay_variation_ns(self, run: Run, s: Array, ds: Array) -> Usage:
        passed = run.limit.path.transmission(s)
        d_passed = run.limit.path.transmission(ds)
        d_log = d_passed[run.places] / passed[run.places, None]
        d_log_above = d_passed[run.just_above] / passed[run.just_above, None]
        delay_ns = self._delay_ns(run, np.angle(passed[run.just_above] / passed[run.places]))
        d_delay = self._delay_ns(run, (d_log_above - d_log).imag)
        return Usage(delay_ns - delay_ns.min(), d_delay - d_delay[delay_ns.argmin()])

    def usage(self, s: Array, ports: Array | None = None, ds: Array | None = None) -> Usage:
        """The share of its limit that each row uses, with derivatives from `ds` (frequency, port, port, direction).

        `ports` says which end's reflection each row takes; by default the worse.
        """
        if ports is None:
            ports = self.worse_ports(s)
        ds = _no_changes(s) if ds is None else ds
        z = np.empty(len(self.levels), complex)
        dz = np.empty((len(self.levels), ds.shape[3]), complex)
        floors = self._floors
        z[floors.rows], dz[floors.rows] = self._floor_usage(floors, s, ds, ports[floors.rows])
        for run in self.runs:
            if not run.limit.quantity.is_floor:
                z[run.rows], dz[run.rows] = self._ceiling_usage(run, s, ds)
        return Usage(z, dz)

    @cached_property
    def rows_at_both_ends(self) -> Array:
        """Every row, and then those of return loss again."""
        return np.append(np.arange(len(self.levels)), np.flatnonzero(self.rows_of(Quantity.RETURN_LOSS)))

    def usage_at_both_ends(self, s: Array, ds: Array | None = None) -> Usage:
        """The usage of `rows_at_both_ends`: each path's source, and then its load.

        With loss, the ends of a lopsided part reflect differently, and a step that heeds one alone spoils the other.
        """
        ds = _no_changes(s) if ds is None else ds
        ports = np.zeros(len(self.levels), int)
        ports[self._floors.rows] = self._floors.first_ends
        at_sources = self.usage(s, ports, ds)
        at_loads = self._floor_usage(self._return_losses, s, ds, self._return_losses.loads)
        return Usage(np.append(at_sources.z, at_loads.z), np.vstack([at_sources.dz, at_loads.dz]))

    def excess(self, z: Array, spread: Array) -> Array:
        """How far each row is towards breaking its limit, which it does at 1. A row that asks nothing is left out."""
        return np.where(self.demanding, excess(z, spread), -np.inf)


def _first_end(limit: Limit) -> int:
    """An attenuation is weighed against a strong reflection. In a diplexer, only the channel's own port has one."""
    return limit.path.load if limit.channel and limit.quantity.is_attenuation else limit.path.source


def _no_changes(values: Array) -> Array:
    """Derivatives along no direction."""
    return np.zeros((*values.shape, 0))


def _scaled(usage: Usage, factors: Array) -> Usage:
    return Usage(factors * usage.z, factors[:, None] * usage.dz)


def _entering(run: Run, s: Array) -> Array:
    """1 - |S11|^2, which noise must not take below what passes."""
    path = run.limit.path
    s = s[run.places]
    return np.maximum(1 - np.abs(path.input_reflection(s)) ** 2, np.abs(path.transmission(s)) ** 2)


def _characteristic(top: Usage, bottom: Usage) -> Usage:
    """top / sqrt(1 - |top|^2), less the phase of `bottom`, and its change. Without loss that is top / bottom."""
    other = np.where(bottom.z == 0, 1e-30, bottom.z)  # stands for zero, and has a phase
    size = np.sqrt(np.maximum(1 - np.abs(top.z) ** 2, np.abs(other) ** 2))
    factor = other.conj() / np.abs(other) / size
    if not top.dz.size:
        return Usage(top.z * factor, top.dz)
    through_size = (top.z.conj()[:, None] * top.dz).real / size[:, None] ** 2
    through_phase = 1j * (bottom.dz / other[:, None]).imag
    return Usage(top.z * factor, factor[:, None] * (top.dz + top.z[:, None] * (through_size - through_phase)))
