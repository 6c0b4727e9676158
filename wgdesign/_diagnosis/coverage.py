"""Whether a sweep runs across the whole of a limit's band, with its points close enough to miss nothing."""

import math
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.judge.requirements import Limit
from wgdesign._spec.bands import Bands

_ROUNDING = 1e-7  # relative, of a frequency in a file
_SKIRT_SLACK = 0.02  # of a skirt's width: its far end is our choice, not the user's
_GAPS_PER_BAND = 3  # the widest gap between points is one of this many in the band,
_GAPS_PER_SPAN = 30  # or one of this many in the passbands' span, if that is more

# A spurious passband comes through the same irises as the wanted one, and so is about as wide, or wider.
_POINTS_PER_SPURIOUS_BAND = 4
_FINEST_STEP, _COARSEST_STEP = 0.001, 0.005  # of the frequency: 401 and 81 points across a guide's band
_STEP_ABOVE_THE_SINGLE_MODE = 0.0005  # there, lone resonances are narrower still, and no model shows them
_USUAL_STEPS = 2  # a gap wider than this many of its band's usual steps is a hole, and no sign of too few points


class Coverage(NamedTuple):
    """`needed_step_mhz` is given when the sweep crosses the whole band, but in steps that are too long."""

    is_whole: bool
    needed_step_mhz: float | None = None


def _longest_step_ghz(limit: Limit, bands: Bands) -> float:
    low, high = limit.stated_ghz
    bands = bands.by_channel[limit.channel - 1] if limit.channel else bands
    step_ghz = max((high - low) / _GAPS_PER_BAND, bands.span_ghz / _GAPS_PER_SPAN)
    if not limit.quantity.is_attenuation:
        return step_ghz
    if limit.is_overmoded:
        return _STEP_ABOVE_THE_SINGLE_MODE * high
    step_ghz = min(step_ghz, _COARSEST_STEP * high)
    if limit.level is None:  # a skirt lies among the resonances, where the fitted model shows what the points do not
        return step_ghz
    return min(step_ghz, max(bands.narrowest_ghz / _POINTS_PER_SPURIOUS_BAND, _FINEST_STEP * high))


def _rounded_down(value: float) -> float:
    """To two figures."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / unit + _ROUNDING) * unit


def coverage(f_ghz: Array, limit: Limit, bands: Bands, scale: float = 1.0) -> Coverage:
    """`f_ghz` is `scale` times the analyser's. A sweep of just the stated band still covers it after that shift."""
    low, high = limit.stated_ghz
    slack_ghz = _SKIRT_SLACK * (high - low) if limit.level is None else _ROUNDING * high
    shift_ghz = abs(scale - 1) * high
    if f_ghz[0] > low + slack_ghz + shift_ghz or f_ghz[-1] < high - slack_ghz - shift_ghz:
        return Coverage(is_whole=False)
    inner_low = low + _ROUNDING * low + shift_ghz
    inner_high = high - _ROUNDING * high - shift_ghz
    steps_ghz = np.diff(f_ghz)[(f_ghz[1:] > inner_low) & (f_ghz[:-1] < inner_high)]
    longest_ghz = _longest_step_ghz(limit, bands)
    if steps_ghz.max(initial=0) <= longest_ghz + _ROUNDING * high + abs(scale - 1) * longest_ghz:
        return Coverage(is_whole=True)
    has_a_hole = steps_ghz.max() > _USUAL_STEPS * np.median(steps_ghz)
    return Coverage(is_whole=False, needed_step_mhz=None if has_a_hole else _rounded_down(1e3 * longest_ghz))
