"""A spec's limits as lines to draw a response against."""

from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, Band
from wgdesign._design.judge.requirements import ATTENUATIONS, Quantity, crowded_at_the_ends
from wgdesign._design.judge.rules import requirements_of
from wgdesign._spec.derived import filters_of
from wgdesign._spec.model import Spec

_SKIRT_POINTS = 101
_LEAST_DEPTH_DB = 50
_BELOW_RETURN_LOSS_DB = 20
_BELOW_REJECTION_DB = 15


class MaskLine(NamedTuple):
    """The limit on |S| in dB across each stated band, with NaN between the bands."""

    f_ghz: Array
    level_db: Array


def mask_lines(spec: Spec, range_ghz: Band, channel: int | None = None) -> dict[Quantity, MaskLine]:
    """As much of each band as lies in the range of a plot; of one of a diplexer's channels, or of the whole part."""
    requirements = requirements_of(spec)
    # A stopband that was cut in two at the top of the single mode is drawn once.
    once = {
        (limit.quantity, limit.stated_ghz, limit.level): limit
        for limit in (*requirements.limits, *requirements.overmoded)
        if channel in (None, limit.channel)
    }
    requirements = requirements.only(once.values())
    lines = {}
    for quantity in (Quantity.RETURN_LOSS, Quantity.INSERTION_LOSS, *ATTENUATIONS):
        f_ghz: list[float] = []
        level_db: list[float] = []
        for limit in requirements.of(quantity):
            low, high = np.clip(limit.stated_ghz, *range_ghz)
            if low == high:
                continue
            band_ghz = crowded_at_the_ends((low, high), _SKIRT_POINTS if limit.level is None else 2)
            demand_db = requirements.level(limit, band_ghz)
            f_ghz += [*band_ghz, np.nan]
            level_db += [*np.where(demand_db > 0, -demand_db, np.nan), np.nan]
        lines[quantity] = MaskLine(np.array(f_ghz), np.array(level_db))
    return lines


def floor_db(spec: Spec) -> float:
    """The bottom of a plot: below the deepest limit."""
    filters = filters_of(spec)
    below_rejections_db = [table.rejection_db + _BELOW_REJECTION_DB for own in filters for table in own.stopband]
    below_return_losses_db = [own.return_loss_db + _BELOW_RETURN_LOSS_DB for own in filters]
    below_return_losses_db += [
        table.return_loss_db + _BELOW_RETURN_LOSS_DB for own in filters for table in own.subband if table.return_loss_db
    ]
    return -max(_LEAST_DEPTH_DB, *below_return_losses_db, *below_rejections_db)
