"""The frequencies at which a design's response is written and drawn."""

import numpy as np

from wgdesign._common.units import Array, cutoff_ghz
from wgdesign._requirements.requirements import requirements_of
from wgdesign._spec.model import Spec, near_ghz


def sweep_ghz(spec: Spec) -> Array:
    """Even steps over a little more than the passbands and their skirts, with a few across the sharpest resonance."""
    (low, high), cutoff = near_ghz(spec), cutoff_ghz(spec.hardware.guide.a_mm)
    spare = 0.1 * spec.span_ghz
    low, high = max(low - spare, 1.02 * cutoff), min(high + spare, 1.995 * cutoff)
    narrowest = np.diff(np.ravel(spec.passbands_ghz)).min() / (spec.order or 6) / (8 if spec.zeros else 1)
    return np.linspace(low, high, 200 * int(np.clip((high - low) / narrowest / 10, 5, 20)) + 1).round(9)


def full_sweep_ghz(spec: Spec) -> Array:
    """The same, continued in wider steps across every stopband, hot and cold."""
    near, cutoff = sweep_ghz(spec), cutoff_ghz(spec.hardware.guide.a_mm)
    if not spec.stopband:
        return near
    edges = np.ravel([limit.judged_ghz for limit in requirements_of(spec).limits])
    low, high = (
        max(0.999 * min(edges.min(), spec.judged_ghz[0]), 1.00005 * cutoff),
        max(edges.max(), spec.judged_ghz[1]),
    )
    wide = np.linspace(low, min(1.001 * high, 2.009 * cutoff), 1201).round(9)
    return np.r_[wide[wide < near[0]], near, wide[wide > near[-1]]]
