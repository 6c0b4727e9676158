"""Solves a pocket above the guide's single mode, where TE20, TE30 and TE40 travel too.

One reduced model cannot reach so far, so the range is cut into zones, and each is expanded about its own centre. A flat
pocket couples TE10 only to other TEm0 modes.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.modes import ZONE_EDGES
from wgdesign._common.units import Array, cutoff_ghz, wavenumber
from wgdesign.solver._assembly import assemble
from wgdesign.solver._pocket import Pocket
from wgdesign.solver._rectangle import Resolution
from wgdesign.solver._response import Scattering
from wgdesign.solver._solution import Solution, reduced

_MODE_RATIO_SHARE = 0.57  # a zone's centre is about twice the passband's, and it needs hardly more rectangle modes
_FEWEST_APERTURE_FUNCTIONS = 8  # which are also the modes of a port: those that travel, and as many that do not
_COUNTED_REACH = 1.3  # of half a zone: irises move the rectangles' modes, so some that lie outside it count too
_VECTORS_PER_MODE = 2.5  # with 2, a part with branches is wrong by 0.02 in |S| near the ends of a zone
_SPARE_MOMENTS = 6


class Zone(NamedTuple):
    """`port_modes` is how many TEm0 modes may travel in it."""

    low_ghz: float
    high_ghz: float
    port_modes: int

    @property
    def centre_ghz(self) -> float:
        """Midway in k^2."""
        return math.sqrt((self.low_ghz**2 + self.high_ghz**2) / 2)


def zones_of(a_mm: float) -> tuple[Zone, ...]:
    """In rising order. The first starts a little below the cut-off of TE20."""
    seam_ghz, te30_ghz, top_ghz = (edge * cutoff_ghz(a_mm) for edge in ZONE_EDGES)
    return Zone(seam_ghz, te30_ghz, port_modes=3), Zone(te30_ghz, top_ghz, port_modes=4)


def solve_zone(pocket: Pocket, zone: Zone, resolution: Resolution) -> Solution:
    """With perfect walls. The response's ports are every port's TE10, then every port's TE20, and so on."""
    resolution = replace(
        resolution,
        aperture_functions=max(resolution.aperture_functions, _FEWEST_APERTURE_FUNCTIONS),
        mode_ratio=_MODE_RATIO_SHARE * resolution.mode_ratio,
    )
    centre_k2, top_k2 = (wavenumber([zone.centre_ghz, zone.high_ghz], pocket.index) ** 2).tolist()
    system = assemble(pocket, centre_k2, resolution, zone.port_modes)
    modes_in_reach = int((np.abs(system.detuning) < _COUNTED_REACH * (top_k2 - centre_k2)).sum())
    moments = int(_VECTORS_PER_MODE * modes_in_reach / len(system.terminals)) + _SPARE_MOMENTS
    return reduced(pocket, system, centre_k2, moments)


def mode_cutoffs_ghz(pocket: Pocket, zone: Zone) -> Array:
    """m c / (2 a n) of each TEm0 that the zone has: (mode, port)."""
    te10_ghz = [cutoff_ghz(width_mm) / pocket.index for width_mm in pocket.port_widths_mm.tolist()]
    return np.outer(1 + np.arange(zone.port_modes), te10_ghz)


@dataclass(frozen=True, eq=False)
class EveryMode:
    """A zone's response to TE10, as the root of the power that leaves each port in all the modes that travel."""

    by_mode: Scattering
    cutoffs_ghz: Array  # (mode, port)

    @classmethod
    def of(cls, by_mode: Scattering, pocket: Pocket, zone: Zone) -> "EveryMode":
        return cls(by_mode, mode_cutoffs_ghz(pocket, zone))

    def travelling(self, f_ghz: Array, by_mode: Array) -> Array:
        """From S between all modes, or its derivatives: (frequency, mode out, to port, from port, direction)."""
        mode_count, port_count = self.cutoffs_ghz.shape
        from_te10 = by_mode[:, :, :port_count].reshape(len(f_ghz), mode_count, port_count, port_count, -1)
        travels = f_ghz[:, None, None] > self.cutoffs_ghz
        return from_te10 * travels[..., None, None]

    def s(self, f_ghz: Array) -> Array:
        """sqrt(sum over m of |S from TE10 to TEm0|^2): (frequency, to port, from port)."""
        return np.linalg.norm(self.travelling(f_ghz, self.by_mode.s(f_ghz))[..., 0], axis=1)

    def natural_frequencies_ghz(self) -> Array:
        return self.by_mode.natural_frequencies_ghz()
