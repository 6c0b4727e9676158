"""The frequencies at which a design's response is written and drawn."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgdesign._common.modes import FULL_SWEEP_RANGE, NEAR_SWEEP_RANGE
from wgdesign._common.sparameters import strongest_transmission
from wgdesign._common.units import HIGH, LOW, Array, Band, loss_db
from wgdesign._design.judge.requirements import Limit
from wgdesign._design.judge.rules import requirements_of
from wgdesign._layout.part import Part
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Guide
from wgdesign._spec.derived import is_datasheet
from wgdesign._spec.model import Spec, bands_of

_SKIRT_DB = 15.0  # a skirt is followed down to this
_SPARE_SPANS = 0.1  # beyond the skirts
_FEWEST_BLOCKS, _MOST_BLOCKS = 5, 20  # the near sweep has 1,001 to 4,001 points
_SPARE_SHARE = 0.001  # of frequency, beyond the outermost stopband
_DECIMALS = 9  # of a GHz, so that a file holds each frequency exactly


class Sweeps(NamedTuple):
    skirts_ghz: Band  # the passbands with their skirts
    near_ghz: Array  # even steps over a little more than that, with a few across the sharpest resonance
    full_ghz: Array  # the same, continued in wider steps across every stopband, hot and cold
    above_ghz: Array  # and on above the single mode, if a stopband reaches there
    other_solvers_ghz: Array  # the full sweep, less what is too near either cut-off for CST and openEMS

    @property
    def whole_ghz(self) -> Array:
        return np.concatenate([self.full_ghz, self.above_ghz])


def _skirt_end_ghz(part: Part, inner_ghz: float, outer_ghz: float) -> float:
    outwards_ghz = inner_ghz + (outer_ghz - inner_ghz) * np.linspace(0, 1, 200) ** 2
    rejected_ghz = outwards_ghz[loss_db(strongest_transmission(part.lossless.s(outwards_ghz))) >= _SKIRT_DB]
    return float(rejected_ghz[0]) if len(rejected_ghz) else outer_ghz


def skirts_ghz(bands: Bands, part: Part) -> Band:
    """The passbands with their skirts. A datasheet's part may pass a much wider band than was asked for."""
    if not bands.stopbands_ghz:
        return bands.near_ghz
    if part.plan.is_notch:  # it has none
        return bands.judged_ghz
    low, high = bands.near_ghz
    guide = part.hardware.guide
    return _skirt_end_ghz(part, low, min(low, guide.low_ghz)), _skirt_end_ghz(part, high, max(high, guide.high_ghz))


def _near_ghz(skirts: Band, spare_ghz: float, ripple_ghz: float, guide: Guide) -> Array:
    bottom, top = NEAR_SWEEP_RANGE.ghz(guide.a_mm)
    low = max(skirts[LOW] - spare_ghz, bottom)
    high = min(skirts[HIGH] + spare_ghz, top)
    blocks = int(np.clip((high - low) / ripple_ghz / 10, _FEWEST_BLOCKS, _MOST_BLOCKS))  # ten ripples to a block
    return np.linspace(low, high, 200 * blocks + 1).round(_DECIMALS)


def _full_ghz(near_ghz: Array, limits: Sequence[Limit], guide: Guide) -> Array:
    edges_ghz = np.ravel([(*limit.stated_ghz, *limit.judged_ghz) for limit in limits])
    bottom, top = FULL_SWEEP_RANGE.ghz(guide.a_mm)
    low = max((1 - _SPARE_SHARE) * edges_ghz.min(), bottom)
    high = min((1 + _SPARE_SHARE) * edges_ghz.max(), top)
    wide_ghz = np.linspace(low, high, 1201).round(_DECIMALS)
    return np.concatenate([wide_ghz[wide_ghz < near_ghz[0]], near_ghz, wide_ghz[wide_ghz > near_ghz[-1]]])


def _above_ghz(start_ghz: float, limits: Sequence[Limit]) -> Array:
    top_ghz = (1 + _SPARE_SHARE) * max((max(*limit.stated_ghz, *limit.judged_ghz) for limit in limits), default=0)
    if top_ghz <= start_ghz:
        return np.zeros(0)
    steps = math.ceil(math.log(top_ghz / start_ghz) / 2e-4)  # about the width of the narrowest peak
    return np.geomspace(start_ghz, top_ghz, steps + 1)[1:].round(_DECIMALS)


def _clear_of_the_cutoffs(full_ghz: Array, near_ghz: Array, guide: Guide) -> Array:
    bottom, top = NEAR_SWEEP_RANGE.ghz(guide.a_mm)
    return full_ghz[(full_ghz >= min(bottom, near_ghz[0])) & (full_ghz <= max(top, near_ghz[-1]))]


def sweeps_for(spec: Spec, part: Part) -> Sweeps:
    bands = bands_of(spec)
    guide = spec.hardware.guide
    skirts = skirts_ghz(bands, part)
    ripple_ghz = bands.narrowest_ghz / (spec.order or 6)  # a usual order, where the spec leaves it open
    if spec.zeros or spec.matrix:
        ripple_ghz /= 8
    # Just above a notch's passbands lie sharp resonances, which its model is centred too far from to place well.
    spare_ghz = _SPARE_SHARE * skirts[HIGH] if part.plan.is_notch else _SPARE_SPANS * bands.span_ghz
    near_ghz = _near_ghz(skirts, spare_ghz, ripple_ghz, guide)
    requirements = requirements_of(spec)
    limits = (*requirements.limits, *requirements.overmoded)
    full_ghz = _full_ghz(near_ghz, limits, guide) if is_datasheet(spec) else near_ghz
    above_ghz = _above_ghz(full_ghz[-1], requirements.overmoded)
    return Sweeps(skirts, near_ghz, full_ghz, above_ghz, _clear_of_the_cutoffs(full_ghz, near_ghz, guide))
