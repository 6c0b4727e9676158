"""A part's response from cut-off to four times that, joined from its own model and those of the zones above it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, Band, inside
from wgdesign._layout.part import Part
from wgdesign.solver._quick_loss import DampedResponse
from wgdesign.solver._response import Scattering
from wgdesign.solver._zones import EveryMode, Zone, zones_of


class WideS(NamedTuple):
    """Each is (frequency, to port, from port), for TE10 going in."""

    te10: Array
    every_mode: Array  # the root of the power that leaves in all of them


@dataclass(frozen=True, eq=False)
class WideResponse:
    """Of a part at its drawn size. One that is judged only within the single mode keeps its own model throughout.

    With `rough`, every resonance has the wall loss of a typical cavity, which may put a narrow peak a few dB out.
    """

    part: Part
    rough: bool = False
    _models: dict[Zone | None, Scattering] = field(default_factory=dict, init=False)

    @property
    def _zones(self) -> tuple[Zone, ...]:
        return zones_of(self.part.hardware.guide.a_mm) if self.part.is_overmoded else ()

    def _model(self, zone: Zone | None) -> Scattering:
        """None is the single mode."""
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
