"""A trace between its points, and how far that can be trusted."""

from wgdesign._common.units import Array, rms


def curve_at(wanted_ghz: Array, f_ghz: Array, values: Array) -> Array:
    """A cubic spline along the first axis of `values`."""
    from scipy.interpolate import CubicSpline  # slow to load, and few files need it

    return CubicSpline(f_ghz, values)(wanted_ghz)


def error_at_half_the_points(f_ghz: Array, values: Array) -> float:
    """The rms error of a curve through every second point, at the points between.

    A curve through all the points of a smooth trace is about 16 times better.
    """
    return rms(curve_at(f_ghz[1:-1:2], f_ghz[::2], values[::2]) - values[1:-1:2])
