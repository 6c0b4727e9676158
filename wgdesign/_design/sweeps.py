"""The frequencies at which a design's response is written and drawn."""

import numpy as np

from wgdesign._common.units import Array, Band, cutoff_ghz, loss_db
from wgdesign._part.part import Part
from wgdesign._requirements.requirements import requirements_of
from wgdesign._spec.model import Spec, near_ghz

_SKIRT_DB = 15.0


def skirts_ghz(spec: Spec, part: Part) -> Band:
    """The passbands with their skirts. A datasheet's part may pass a much wider band than was asked for."""
    (low, high), guide = near_ghz(spec), spec.hardware.guide
    if not spec.stopband:
        return low, high
    ends = []
    for inner, outer in ((low, min(low, guide.low_ghz)), (high, max(high, guide.high_ghz))):
        outwards = inner + (outer - inner) * np.linspace(0, 1, 200) ** 2
        rejected = outwards[loss_db(part.lossless.s(outwards)[:, 1, 0]) >= _SKIRT_DB]
        ends.append(float(rejected[0]) if len(rejected) else outer)
    return ends[0], ends[1]


def sweep_ghz(spec: Spec, part: Part) -> Array:
    """Even steps over a little more than the passbands and their skirts, with a few across the sharpest resonance."""
    (low, high), cutoff = skirts_ghz(spec, part), cutoff_ghz(spec.hardware.guide.a_mm)
    spare = 0.1 * spec.span_ghz
    low, high = max(low - spare, 1.02 * cutoff), min(high + spare, 1.995 * cutoff)
    narrowest = np.diff(np.ravel(spec.passbands_ghz)).min() / (spec.order or 6) / (8 if spec.zeros else 1)
    return np.linspace(low, high, 200 * int(np.clip((high - low) / narrowest / 10, 5, 20)) + 1).round(9)


def full_sweep_ghz(spec: Spec, part: Part) -> Array:
    """The same, continued in wider steps across every stopband, hot and cold."""
    near, cutoff = sweep_ghz(spec, part), cutoff_ghz(spec.hardware.guide.a_mm)
    if not spec.stopband:
        return near
    edges = np.ravel([limit.judged_ghz for limit in requirements_of(spec).limits])
    low = max(0.999 * min(edges.min(), spec.judged_ghz[0]), 1.00005 * cutoff)
    high = min(1.001 * max(edges.max(), spec.judged_ghz[1]), 2.009 * cutoff)
    wide = np.linspace(low, high, 1201).round(9)
    return np.r_[wide[wide < near[0]], near, wide[wide > near[-1]]]
