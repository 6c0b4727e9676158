"""How long the port guides must be for higher modes to die away."""

import numpy as np

from wgdesign._common.modes import SKIRT_RANGE
from wgdesign._common.units import wavenumber
from wgdesign._layout.plan import Plan
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Guide


def te20_decay_length_mm(bands: Bands, guide: Guide, has_skirts: bool = True) -> float:
    """The length over which the slowest higher mode falls by 30 dB, at the top of the passbands and any skirts."""
    _, highest_ghz = bands.near_ghz if has_skirts else bands.judged_ghz
    top_ghz = min(highest_ghz, SKIRT_RANGE.top_ghz(guide.a_mm))
    nepers_per_mm = np.sqrt((2 * np.pi / guide.a_mm) ** 2 - wavenumber(top_ghz) ** 2)
    return float(np.clip(3.5 / nepers_per_mm, guide.a_mm, 4 * guide.a_mm))  # 3.5 Np is 30 dB


def port_length_mm(bands: Bands, guide: Guide, plan: Plan) -> float:
    """The centred irises of a datasheet's plain row do not launch TE20, so one guide width is enough for it."""
    if bands.stopbands_ghz and plan.is_straight:
        return guide.a_mm
    return te20_decay_length_mm(bands, guide, has_skirts=not plan.is_notch)
