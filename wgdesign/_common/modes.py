"""Where a guide carries TE10 alone, and how much of that range each job may use.

The single mode has one top, the cut-off of TE20. Every other limit here is a guard band from it, with its reason.
"""

from typing import NamedTuple

from wgdesign._common.units import Band, cutoff_ghz


class ModeRange(NamedTuple):
    """The single mode less a guard band at each end, in multiples of the TE10 cut-off. A negative one reaches past."""

    above_te10: float
    below_te20: float

    def ghz(self, a_mm: float) -> Band:
        cutoff = cutoff_ghz(a_mm)
        return (1.0 + self.above_te10) * cutoff, (2.0 - self.below_te20) * cutoff

    def bottom_ghz(self, a_mm: float) -> float:
        return self.ghz(a_mm)[0]

    def top_ghz(self, a_mm: float) -> float:
        return self.ghz(a_mm)[1]


SINGLE_MODE = ModeRange(0, 0)
# Passbands stay within the reach of the stored calibration curves.
PASSBAND_RANGE = ModeRange(0.17, 0.05)
# The ideal response that a search starts from may be a little wider than the passbands.
AIM_RANGE = ModeRange(0.15, 0.04)
# Skirts that are judged by order end where TE20 still dies away within a port guide.
SKIRT_RANGE = ModeRange(0.03, 0.01)
# The sweep of the passbands is also what other solvers get, and they settle slowly near either cut-off.
NEAR_SWEEP_RANGE = ModeRange(0.02, 0.005)
# Heat widens a stopband, which may start at cut-off; beta must stay real and above zero.
JUDGED_RANGE = ModeRange(0.0001, 0)
# The full sweep holds every judged frequency, also that of a hot part whose stopband ends at the top.
FULL_SWEEP_RANGE = ModeRange(0.00005, -0.009)
# What a user may ask the response for, which includes the whole of the full sweep.
RESPONSE_RANGE = ModeRange(0, -0.01)

# The rest are plain multiples of the TE10 cut-off.
HIGHEST_STOPBAND = 4.0
# Where each model above the single mode takes over, and where the last ends. The first starts above every passband, but
# while TE20 still dies away. The last ends beyond the highest stopband of a hot part.
ZONE_EDGES = (1.96, 3.0, 4.05)


def seam_ghz(a_mm: float) -> float:
    """Where the single mode's model hands over, in a part that is judged above that mode."""
    return ZONE_EDGES[0] * cutoff_ghz(a_mm)


def is_overmoded(f_ghz: float, a_mm: float) -> bool:
    """Whether TE20 travels."""
    return f_ghz >= SINGLE_MODE.top_ghz(a_mm)
