"""A part's response above the single mode, up to four times cut-off, and the narrow peaks where it rejects least.

TE10 goes in, and the power of every mode that comes out counts. The peaks are found from the model's poles, so that
none is too narrow to be seen.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, Band, inside, loss_db
from wgdesign._design.judge.requirements import Limit, Requirements
from wgdesign._layout.part import Part
from wgdesign.solver._loss import DampedResponse
from wgdesign.solver._response import Scattering
from wgdesign.solver._solution import EveryMode, Zone, zones_of

# The numbers below are tuned, and benchmarks/whole_datasheets.py measures their effect.
_AROUND_RESONANCE = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # in its half widths
_SHARP_STEPS = 2  # a resonance narrower than this many steps of the grid gets points of its own
_ZOOM = np.linspace(0, 1, 9)  # across the two steps beside a peak
_TRIPLE = np.array([-1, 0, 1])


class Search(NamedTuple):
    """How to look for peaks. `step` is the grid's, relative. Only those `within_db` of the highest are climbed."""

    step: float
    within_db: float


class Peaks(NamedTuple):
    """The two ends of a band, and then the peaks of transmission between them."""

    f_ghz: Array
    attenuation_db: Array


def limits_by_zone(requirements: Requirements, a_mm: float) -> dict[Zone, list[Limit]]:
    """The limits above the single mode, each cut to the zones that it reaches."""
    by_zone: dict[Zone, list[Limit]] = {}
    for zone in zones_of(a_mm):
        for limit in requirements.overmoded:
            low, high = limit.judged_ghz
            in_zone = (max(low, zone.low_ghz), min(high, zone.high_ghz))
            if in_zone[0] < in_zone[1]:
                by_zone.setdefault(zone, []).append(limit._replace(judged_ghz=in_zone))
    return by_zone


def grid_ghz(band_ghz: Band, step: float, resonances_ghz: Array) -> Array:
    """A grid of even steps, and points of its own around each resonance that is too sharp for them."""
    low, high = band_ghz
    step_ghz = step * high
    sharp_ghz = resonances_ghz[np.abs(resonances_ghz.imag) < _SHARP_STEPS * step_ghz]
    around_ghz = (sharp_ghz.real[:, None] + sharp_ghz.imag[:, None] * _AROUND_RESONANCE).ravel()
    even_ghz = np.linspace(low, high, max(int((high - low) / step_ghz) + 2, 5))
    return np.union1d(even_ghz, around_ghz[(around_ghz > low) & (around_ghz < high)])


def _tops_ghz(attenuation_db: Callable[[Array], Array], lows_ghz: Array, highs_ghz: Array) -> Array:
    """The top of the peak in each range. Near a resonance 1 / |S|^2 is a parabola, and its vertex is the top."""
    zoomed_ghz = lows_ghz[:, None] + (highs_ghz - lows_ghz)[:, None] * _ZOOM
    tops_ghz = zoomed_ghz[np.arange(len(zoomed_ghz)), attenuation_db(zoomed_ghz).argmin(axis=1)]
    spacing_ghz = (highs_ghz - lows_ghz) * _ZOOM[1]
    for _ in range(2):  # parabolas, each through closer points
        below, at, above = 10 ** (attenuation_db(tops_ghz[:, None] + spacing_ghz[:, None] * _TRIPLE).T / 10)
        curvature = below - 2 * at + above
        offset = np.divide(below - above, 2 * curvature, out=np.zeros(len(at)), where=curvature > 0)
        tops_ghz = np.clip(tops_ghz + spacing_ghz * np.clip(offset, -1, 1), lows_ghz, highs_ghz)
        spacing_ghz = spacing_ghz / 8
    return tops_ghz


def peaks_of(limit: Limit, response: EveryMode, resonances_ghz: Array, search: Search) -> Peaks:
    """The peaks across the limit's judged band, which lies in the response's zone."""

    def attenuation_db(f_ghz: Array) -> Array:
        return loss_db(limit.path.transmission(response.s(f_ghz.ravel()))).reshape(f_ghz.shape)

    # Transmission has a cusp where a mode starts to travel.
    f_ghz = grid_ghz(limit.judged_ghz, search.step, np.append(resonances_ghz, response.cutoffs_ghz))
    on_grid_db = attenuation_db(f_ghz)
    padded_db = np.pad(on_grid_db, 1, constant_values=np.inf)
    is_peak = (on_grid_db <= padded_db[:-2]) & (on_grid_db <= padded_db[2:])
    places = np.flatnonzero(is_peak & (on_grid_db < on_grid_db.min() + search.within_db))
    tops_ghz = _tops_ghz(
        attenuation_db, f_ghz[np.maximum(places - 1, 0)], f_ghz[np.minimum(places + 1, len(f_ghz) - 1)]
    )
    at_tops_db = attenuation_db(tops_ghz)
    is_higher = at_tops_db <= on_grid_db[places]  # it is not at a cusp
    return Peaks(
        f_ghz=np.append(f_ghz[[0, -1]], np.where(is_higher, tops_ghz, f_ghz[places])),
        attenuation_db=np.append(on_grid_db[[0, -1]], np.minimum(at_tops_db, on_grid_db[places])),
    )


class WideS(NamedTuple):
    """S-parameters for TE10 going in, each as (frequency, to port, from port)."""

    te10: Array
    every_mode: Array  # the root of the power that leaves in all of them


@dataclass(frozen=True, eq=False)
class WideResponse:
    """The response of a part at its drawn size. One that is judged only within the single mode keeps its own model.

    With `rough`, every resonance has the wall loss of a typical cavity, which may put a narrow peak a few dB out.
    """

    part: Part
    rough: bool = False
    _models: dict[Zone | None, Scattering] = field(default_factory=dict, init=False)

    @property
    def _zones(self) -> tuple[Zone, ...]:
        return zones_of(self.part.hardware.guide.a_mm) if self.part.is_overmoded else ()

    def _model(self, zone: Zone | None) -> Scattering:
        """The model of a zone, or for None of the single mode."""
        part = self.part
        if not self.rough:
            return part.response_in(zone)
        if zone not in self._models:
            self._models[zone] = DampedResponse.roughly(part.solution_in(zone), part.walls)
        return self._models[zone]

    def s(self, f_ghz: Array) -> WideS:
        port_count = len(self.part.pocket.ports)
        zone_numbers = np.searchsorted([zone.low_ghz for zone in self._zones], f_ghz) - 1
        te10 = np.zeros((len(f_ghz), port_count, port_count), complex)
        below = zone_numbers < 0
        if below.any():
            te10[below] = self._model(None).s(f_ghz[below])
        every_mode = np.abs(te10)
        for number, zone in enumerate(self._zones):
            in_zone = zone_numbers == number
            if in_zone.any():
                response = EveryMode.of(self._model(zone), self.part.pocket, zone)
                waves = response.travelling(f_ghz[in_zone], response.by_mode.s(f_ghz[in_zone]))[..., 0]
                te10[in_zone] = waves[:, 0]
                every_mode[in_zone] = np.linalg.norm(waves, axis=1)
        return WideS(te10, every_mode)

    def natural_frequencies_ghz(self, band_ghz: Band) -> Array:
        """Each from the model that holds there."""
        low, high = band_ghz
        ranges: dict[Zone | None, Band] = {None: (low, self._zones[0].low_ghz if self._zones else high)}
        ranges |= {zone: (zone.low_ghz, zone.high_ghz) for zone in self._zones if zone.low_ghz < high}
        resonances = []
        for zone, own_ghz in ranges.items():
            own = self._model(zone).natural_frequencies_ghz()
            resonances.append(own[inside(own.real, own_ghz)])
        return np.concatenate(resonances)
