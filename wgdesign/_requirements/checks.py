"""Requirements at chosen frequencies: how far a response is from each limit there, and how that changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, loss_db
from wgdesign._requirements.requirements import Quantity, Requirements, crowded_at_the_ends

_AROUND_RESONANCE = np.array([-3, -2, -1.4, -1, -0.6, -0.3, 0, 0.3, 0.6, 1, 1.4, 2, 3])
_DELAY_APERTURE = 2e-6  # relative


class _Run(NamedTuple):
    """One limit's rows. A delay's `places` in the frequencies are followed by as many again, just above them."""

    quantity: Quantity
    rows: slice
    places: slice


@dataclass(frozen=True, eq=False)
class Checks:
    """One row for each limit at each of its frequencies. Every `s` below is (frequency, 2, 2) at `f_ghz`."""

    f_ghz: Array
    row_ghz: Array
    levels: Array
    runs: tuple[_Run, ...]

    @classmethod
    def on(cls, requirements: Requirements, grids: Sequence[Array]) -> "Checks":
        """`grids` has an array of frequencies for each limit. Limits that share an array share its frequencies."""
        sweeps: list[Array] = []
        starts: dict[tuple[int, bool], int] = {}
        runs, row = [], 0
        for limit, grid in zip(requirements.limits, grids, strict=True):
            paired = limit.quantity == Quantity.DELAY_VARIATION
            if (id(grid), paired) not in starts:
                starts[id(grid), paired] = sum(map(len, sweeps))
                sweeps += [grid, grid * (1 + _DELAY_APERTURE)] if paired else [grid]
            start = starts[id(grid), paired]
            runs.append(_Run(limit.quantity, slice(row, row + len(grid)), slice(start, start + len(grid))))
            row += len(grid)
        levels = [requirements.level(limit, grid) for limit, grid in zip(requirements.limits, grids, strict=True)]
        return cls(np.concatenate(sweeps), np.concatenate(grids), np.concatenate(levels), tuple(runs))

    @classmethod
    def across(cls, requirements: Requirements, points: int, resonances_ghz: Array) -> "Checks":
        """Crowded at the edges of each band, and around every resonance that is too sharp for that."""
        grids = {}
        for low, high in {limit.judged_ghz for limit in requirements.limits}:
            sharp = resonances_ghz[np.abs(resonances_ghz.imag) < 6 * (high - low) / points]
            extra = np.append(sharp.real[:, None] + sharp.imag[:, None] * _AROUND_RESONANCE, requirements.kinks_ghz)
            even = crowded_at_the_ends((low, high), points)
            grids[low, high] = np.unique(np.r_[even, extra[(extra > low) & (extra < high)]])
        return cls.on(requirements, [grids[limit.judged_ghz] for limit in requirements.limits])

    def rows_of(self, *quantities: Quantity) -> Array:
        return np.concatenate(
            [np.full(run.rows.stop - run.rows.start, run.quantity in quantities) for run in self.runs]
        )

    @cached_property
    def _floors(self) -> Array:
        return self.rows_of(Quantity.RETURN_LOSS, Quantity.REJECTION)

    def _delay_ns(self, run: _Run, phase_step: Array) -> Array:
        return -(phase_step.T / (2 * np.pi * _DELAY_APERTURE * self.row_ghz[run.rows])).T

    @staticmethod
    def _above(run: _Run) -> slice:
        return slice(run.places.stop, 2 * run.places.stop - run.places.start)

    def values(self, s: Array) -> Array:
        """Each row's quantity, in dB or ns. Return loss is that of the worse port."""
        values = np.empty(len(self.levels))
        for run in self.runs:
            here = s[run.places]
            if run.quantity == Quantity.RETURN_LOSS:
                values[run.rows] = loss_db(np.maximum(np.abs(here[:, 0, 0]), np.abs(here[:, 1, 1])))
            elif run.quantity == Quantity.DELAY_VARIATION:
                delay_ns = self._delay_ns(run, np.angle(s[self._above(run), 1, 0] * here[:, 1, 0].conj()))
                values[run.rows] = delay_ns - delay_ns.min()
            else:
                values[run.rows] = loss_db(here[:, 1, 0])
        return values

    def margins(self, s: Array) -> Array:
        """By how much each row holds, in its own unit."""
        return np.where(self._floors, 1, -1) * (self.values(s) - self.levels)

    def headroom_db(self, s: Array) -> Array:
        """The margins on one scale: a ceiling's is 20 log10(limit / value). A row that asks nothing has 100 dB."""
        values = self.values(s)
        ratio = np.maximum(values, 1e-9) / np.maximum(self.levels, 1e-9)
        return np.where(self.levels > 0, np.where(self._floors, values - self.levels, loss_db(ratio)), 100)

    def worse_ports(self, s: Array) -> Array:
        return (np.abs(s[:, 1, 1]) > np.abs(s[:, 0, 0]) + 1e-6).astype(int)

    def usage(self, s: Array, ports: Array, ds: Array | None = None) -> tuple[Array, Array]:
        """z, with |z| <= 1 where a row holds, and dz (row, direction) from `ds` (frequency, 2, 2, direction).

        z is K / K_max in a passband and K_min / K in a stopband, where K = S11 / S21 without loss. K is rational and
        nearly linear in the dimensions, which S11 and S21 themselves are not. `ports` picks S11 or S22.
        """
        ds = np.zeros((*s.shape, 0)) if ds is None else ds
        every = np.arange(len(s))
        reflected, d_reflected = s[every, ports, ports], ds[every, ports, ports]
        passed, d_passed = s[:, 1, 0], ds[:, 1, 0]
        z, dz = np.empty(len(self.levels), complex), np.empty((len(self.levels), ds.shape[3]), complex)
        for run in self.runs:
            at, levels = run.places, self.levels[run.rows]
            if run.quantity.is_floor:
                pair = [(reflected[at], d_reflected[at]), (passed[at], d_passed[at])]
                value, change = _ratio(*(pair if run.quantity == Quantity.RETURN_LOSS else pair[::-1]))
                scale = np.sqrt(np.maximum(10 ** (levels / 10) - 1, 0))
            elif run.quantity == Quantity.INSERTION_LOSS:
                value, scale = loss_db(passed[at]), 1 / levels
                change = -20 / np.log(10) * (d_passed[at] / passed[at, None]).real
            else:
                above = self._above(run)
                value = self._delay_ns(run, np.angle(passed[above] / passed[at]))
                change = self._delay_ns(
                    run, (d_passed[above] / passed[above, None] - d_passed[at] / passed[at, None]).imag
                )
                value, change, scale = value - value.min(), change - change[value.argmin()], 1 / levels
            z[run.rows], dz[run.rows] = scale * value, scale[:, None] * change
        return z, dz


def _ratio(top: tuple[Array, Array], bottom: tuple[Array, Array]) -> tuple[Array, Array]:
    """top / sqrt(1 - |top|^2), less the phase of `bottom`, and its change. Without loss that is top / bottom."""
    (value, change), (other, other_change) = top, bottom
    other = np.where(other == 0, 1e-30, other)
    size = np.sqrt(np.maximum(1 - np.abs(value) ** 2, np.abs(other) ** 2))
    turn = other.conj() / np.abs(other) / size
    relative = (value.conj()[:, None] * change).real / size[:, None] ** 2 - 1j * (other_change / other[:, None]).imag
    return value * turn, turn[:, None] * (change + value[:, None] * relative)
