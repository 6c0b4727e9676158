"""What minimax must heed beyond the response within the single mode: spurious peaks, the length and the field.

Each row is a usage z that reaches 1 at its limit, with a spread: the change of z that counts as the whole margin.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from wgdesign._common.units import DB_PER_NEPER, Array
from wgdesign._design.judge.peaks import Peaks, Search, limits_by_zone, peaks_of
from wgdesign._design.judge.ratings import BREAKDOWN_V_PER_M, HighestFields, passband_fields
from wgdesign._design.judge.requirements import Limit, Requirements
from wgdesign._design.optimiser.workpiece import Workpiece
from wgdesign._layout.layout import evaluate
from wgdesign._layout.part import Part
from wgdesign._layout.port_guides import shortest_length
from wgdesign.solver._pocket import spans_mm
from wgdesign.solver._quick_loss import DampedResponse
from wgdesign.solver._zones import EveryMode, Zone

_HIGH_PEAKS = Search(step=2e-3, within_db=30.0)
# Machining moves a spurious resonance by about this many tolerances over the guide's width, as a share of its
# frequency. Each stopband is widened by as much, so that no peak is left just outside it.
_PEAK_SHIFT = 2.0
_LEAST_PEAK_SHIFT = 2e-4  # for an exact part: the solvers themselves place a peak only to about this
_DB_PER_USAGE = 1000.0  # a peak's usage is linear in dB, and this keeps it far from zero

_LENGTH_SPREAD = 0.005
_FIELD_SPREAD = 0.03
_HEEDED_FIELD = 0.8  # of the highest: a lower one cannot overtake it in one step


class Rows(Protocol):
    @property
    def z(self) -> Array: ...

    @property
    def spread(self) -> float: ...

    def dz(self) -> Array:
        """Per unit of each of the workpiece's moves: (row, move)."""


@dataclass(frozen=True, eq=False)
class _PeakRows:
    """One for each peak in a zone. A step may move a peak far, so what counts is its height, wherever it then lies.

    At its top a peak has no slope in frequency, so the height's derivative is that of |S| there.
    """

    work: Workpiece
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
        ds = self._by_mode.derivatives(f_ghz, self.work.sensitivities(self.part.solution_in(self.zone)))
        waves = self._response.travelling(f_ghz, self._by_mode.s(f_ghz))[rows, :, loads, sources]
        changes = self._response.travelling(f_ghz, ds)[rows, :, loads, sources]
        nepers = (waves.conj() * changes).real.sum(axis=1) / (np.abs(waves) ** 2).sum(axis=1)
        return DB_PER_NEPER * nepers / _DB_PER_USAGE


class _LengthRow(NamedTuple):
    """Of the part with its port guides as short as they can be."""

    work: Workpiece
    part: Part
    most_mm: float
    spread: float = _LENGTH_SPREAD

    @property
    def _form(self) -> Array:
        return shortest_length(self.part.layout, self.part.sizes_mm) / self.most_mm

    @property
    def z(self) -> Array:
        return evaluate(self._form[None], self.part.sizes_mm)

    def dz(self) -> Array:
        return self._form[None, :-1] @ self.work.moves


@dataclass(frozen=True, eq=False)
class _FieldRows:
    """One for each place and frequency at which the field is near its highest."""

    work: Workpiece
    part: Part
    fields: HighestFields
    most_v_per_m: float  # at 1 W
    spread: float = _FIELD_SPREAD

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
        walls = self.part.layout.forms[..., :-1] @ self.work.moves
        size_changes = np.diff(walls, axis=2)[:, :, 0]
        return (size_changes / spans_mm(self.part.pocket.rectangles_mm)[..., None]).sum(axis=1)

    def dz(self) -> Array:
        """From the modes' amplitudes, and from their shapes: a mode of unit norm goes as 1 / sqrt(area)."""
        fields = self.fields
        solution = self.part.solution
        sensitivities = self.work.sensitivities(solution)
        area_changes = self._log_area_changes()
        log_changes = []
        for place, frequency in zip(*self._heeded, strict=True):
            amplitudes = fields.amplitudes[:, frequency]
            probe = fields.probes[place]
            change = solution.response.field_derivatives(fields.f_ghz[frequency], probe, amplitudes, sensitivities)
            log_changes.append((change / (probe @ amplitudes)).real - area_changes[fields.rectangles[place]] / 2)
        return self.z[:, None] * log_changes


def further_rows(work: Workpiece, part: Part, requirements: Requirements, peak_margin_db: float) -> list[Rows]:
    """`peak_margin_db` is the rejection to spare at a peak that counts as the whole margin."""
    rows: list[Rows] = []
    ratings = requirements.ratings
    if ratings.most_length_mm is not None:
        rows.append(_LengthRow(work, part, ratings.most_length_mm))
    for channel, power_w in ratings.channel_powers_w.items():
        most_v_per_m = BREAKDOWN_V_PER_M * np.sqrt(ratings.breakdown_share / power_w)
        rows += [_FieldRows(work, part, own, most_v_per_m) for own in passband_fields(requirements, part, channel)]
    for zone, limits in limits_by_zone(requirements, part.hardware.guide.a_mm).items():
        rows.append(_PeakRows(work, part.under(requirements.coldest), zone, limits, peak_margin_db))
    return rows
