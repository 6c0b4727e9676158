"""Bessel functions of many orders at once."""

import numpy as np
from scipy.special import jv

from wgdesign._common.units import Array


def bessel_j(first_order: float, count: int, z: Array) -> Array:
    """J_v(z) for so many orders v, each one above the last: (z, order).

    J_(v+1) = 2 v J_v / z - J_(v-1) (DLMF 10.6.1) is many times quicker than scipy, and is stable wherever z > v.
    """
    orders = first_order + np.arange(count)
    values = np.empty((len(z), count))
    is_small = z <= orders[-1]
    values[is_small] = jv(orders, z[is_small, None])
    large = z[~is_small]
    rising = [jv(order, large) for order in orders[:2]]
    for order in orders[1:-1]:
        rising.append(2 * order * rising[-1] / large - rising[-2])
    values[~is_small] = np.transpose(rising)
    return values
