"""Whether a spec's frequencies suit its guide."""

import math
from collections.abc import Iterator

from wgdesign._common.errors import InputError
from wgdesign._common.modes import HIGHEST_STOPBAND, PASSBAND_RANGE, SKIRT_RANGE
from wgdesign._common.units import Band, cutoff_ghz
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Guide, guides
from wgdesign._spec.derived import is_by_order
from wgdesign._spec.model import Spec, bands_of


def _covers(guide: Guide, band_ghz: Band) -> bool:
    low, high = band_ghz
    return guide.low_ghz <= low and high <= guide.high_ghz


def band_warnings(bands: Bands, guide: Guide) -> Iterator[str]:
    low, high = bands.outer_edges_ghz
    if not _covers(guide, (low, high)):
        yield (
            f"{low:g} to {high:g} GHz is a little outside the nominal {guide.low_ghz:g} to {guide.high_ghz:g} GHz of "
            f"{guide.name}; check that your adapters and calibration kit reach it"
        )
    for low, high in bands.stopbands_ghz:
        if high <= cutoff_ghz(guide.a_mm):
            yield (
                f"the stopband from {low:g} to {high:g} GHz lies wholly below the cut-off of {guide.name}, where "
                "nothing travels, so it asks nothing of the filter; check its unit"
            )


def _require_passbands_in_band(bands: Bands, guide: Guide) -> None:
    low, high = bands.outer_edges_ghz
    bottom, top = PASSBAND_RANGE.ghz(guide.a_mm)
    if low < min(bottom, guide.low_ghz) or high > max(top, guide.high_ghz):
        better = [other.name for other in guides().values() if _covers(other, (low, high))]
        remedy = f'set hardware.waveguide = "{better[0]}"' if better else "no standard guide covers them"
        raise InputError(
            f"passbands_ghz: {low:g} to {high:g} GHz is outside {guide.name}, which carries {guide.low_ghz:g} to "
            f"{guide.high_ghz:g} GHz; {remedy}"
        )


def _require_stopbands_in_band(bands: Bands, guide: Guide) -> None:
    top_ghz = HIGHEST_STOPBAND * cutoff_ghz(guide.a_mm)
    for low, high in bands.stopbands_ghz:
        if high > top_ghz:
            raise InputError(
                f"stopband: {[low, high]} GHz goes beyond {math.floor(1e3 * top_ghz) / 1e3:g} GHz, which is four times "
                f"the cut-off of {guide.name} and as far as the model reaches. Shorten the stopband"
            )


def _require_skirts_in_band(bands: Bands, guide: Guide) -> None:
    low, high = bands.near_ghz
    bottom, top = SKIRT_RANGE.ghz(guide.a_mm)
    if low < bottom or high > top:
        raise InputError(
            f"passbands_ghz: the rejection is judged from {low:.4g} to {high:.4g} GHz, but {guide.name} has a "
            f"single mode only from {bottom:.4g} to {top:.4g} GHz; narrow the span, choose a guide "
            "with the bands nearer its middle, or state the rejection that you need with [[stopband]]"
        )


def require_in_band(spec: Spec) -> None:
    bands = bands_of(spec)
    _require_passbands_in_band(bands, spec.hardware.guide)
    _require_stopbands_in_band(bands, spec.hardware.guide)
    if is_by_order(spec):
        _require_skirts_in_band(bands, spec.hardware.guide)
