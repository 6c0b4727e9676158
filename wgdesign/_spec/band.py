"""Whether a spec's frequencies suit its guide."""

from wgdesign._common.errors import InputError
from wgdesign._common.units import cutoff_ghz
from wgdesign._spec.catalogue import guides
from wgdesign._spec.model import Spec

_LOWEST, _HIGHEST = 1.17, 1.95  # a passband's limits, in multiples of cut-off: the reach of the stored curves


def _better_guide(low_ghz: float, high_ghz: float) -> str:
    fitting = [other.name for other in guides().values() if other.low_ghz <= low_ghz and high_ghz <= other.high_ghz]
    return f'set hardware.waveguide = "{fitting[0]}"' if fitting else "no standard guide covers them"


def band_warnings(spec: Spec) -> list[str]:
    guide, low, high = spec.hardware.guide, spec.passbands_ghz[0][0], spec.passbands_ghz[-1][1]
    if guide.low_ghz <= low and high <= guide.high_ghz:
        return []
    return [
        f"{low:g} to {high:g} GHz is a little outside the nominal {guide.low_ghz:g} to {guide.high_ghz:g} GHz of "
        f"{guide.name}; check that your adapters and calibration kit reach it"
    ]


def require_in_band(spec: Spec) -> None:
    guide, low, high = spec.hardware.guide, spec.passbands_ghz[0][0], spec.passbands_ghz[-1][1]
    cutoff = cutoff_ghz(guide.a_mm)
    if low < min(_LOWEST * cutoff, guide.low_ghz) or high > max(_HIGHEST * cutoff, guide.high_ghz):
        raise InputError(
            f"passbands_ghz: {low:g} to {high:g} GHz is outside {guide.name}, which carries {guide.low_ghz:g} to "
            f"{guide.high_ghz:g} GHz; {_better_guide(low, high)}"
        )
    for table in spec.stopband:
        if table.ghz[0] <= cutoff or table.ghz[1] >= 2 * cutoff:
            raise InputError(
                f"stopband: {list(table.ghz)} GHz is beyond the single mode of {guide.name}, {cutoff:.5g} to "
                f"{2 * cutoff:.5g} GHz; nothing passes below that, and above it the rejection depends on the other "
                "modes in your system. Shorten the stopband"
            )
    lowest, highest = spec.judged_ghz
    if not (spec.stopband or spec.part) and (lowest < 1.03 * cutoff or highest > 1.99 * cutoff):
        raise InputError(
            f"passbands_ghz: the rejection is judged from {lowest:.4g} to {highest:.4g} GHz, but {guide.name} has a "
            f"single mode only from {1.03 * cutoff:.4g} to {1.99 * cutoff:.4g} GHz; narrow the span, choose a guide "
            "with the bands nearer its middle, or state the rejection that you need with [[stopband]]"
        )
