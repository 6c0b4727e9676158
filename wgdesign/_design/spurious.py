"""A part's wide sweep, and the spurious passbands in it, whether or not its spec asks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.modes import HIGHEST_STOPBAND, NEAR_SWEEP_RANGE
from wgdesign._common.sparameters import strongest_transmission
from wgdesign._common.units import Array, Band, cutoff_ghz, loss_db
from wgdesign._layout.part import Part
from wgdesign._optimiser.workpiece import OPTIMISING
from wgdesign._part.wide import WideResponse
from wgdesign._requirements.peaks import grid_ghz

SPURIOUS_DB = 15.0  # wherever the attenuation is less than this, the part passes
_ROUGH = replace(OPTIMISING, lean=False)
_STEP = 5e-4  # of the top frequency; a narrower resonance gets points of its own
_ONE_BAND = 0.025  # peaks that are nearer together than this share of their frequency are one passband


class WideSweep(NamedTuple):
    """The attenuation with TE10 going in at port 1, with real walls at 20 C; in a diplexer, the lesser of two."""

    f_ghz: Array
    te10_db: Array
    every_mode_db: Array


def wide_sweep(part: Part) -> WideSweep:
    """To four times cut-off. Where no verdict rests on it, a quicker and rougher model will do."""
    a_mm = part.hardware.guide.a_mm
    band_ghz = (NEAR_SWEEP_RANGE.bottom_ghz(a_mm), HIGHEST_STOPBAND * cutoff_ghz(a_mm))
    if part.is_overmoded:
        response = WideResponse(part)
    else:
        response = WideResponse(replace(part, top_ghz=band_ghz[1], resolution=_ROUGH), rough=True)
    f_ghz = grid_ghz(band_ghz, _STEP, response.natural_frequencies_ghz(band_ghz))
    te10, every_mode = response.s(f_ghz)
    return WideSweep(f_ghz, loss_db(strongest_transmission(te10)), loss_db(strongest_transmission(every_mode)))


def passbands_above(sweep: WideSweep, top_edge_ghz: float) -> list[Band] | None:
    """Those beyond the skirt of the passband that ends at `top_edge_ghz`. None if that skirt never falls so far."""
    above = sweep.f_ghz > top_edge_ghz
    f_ghz = sweep.f_ghz[above]
    passes = sweep.every_mode_db[above] < SPURIOUS_DB
    if passes.all():
        return None
    passes[: passes.argmin()] = False
    passing_ghz = f_ghz[passes]
    gaps = np.flatnonzero(np.diff(passing_ghz) > _ONE_BAND * passing_ghz[1:])
    return [(float(band[0]), float(band[-1])) for band in np.split(passing_ghz, gaps + 1) if len(band)]
