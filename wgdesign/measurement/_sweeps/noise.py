"""An analyser's noise: how much a trace has, what stands clear of it, and whether two traces differ by more."""

import numpy as np
import scipy  # which loads its ndimage package only when that is used
from scipy.fft import dct, idct

from wgdesign._common.units import Array

CLEAR_SIGMAS = 4.5  # noise alone goes this far once in a thousand million points
_MEDIAN_BEND = 2.04  # of the second differences of white noise, over its rms: sqrt(6 ln 2)

# The numbers below are tuned, and benchmarks/blind_bench.py measures their effect.
_PHASE_STEPS = 41  # over which a steady turning is looked for
_STEADY = 0.6  # the size of their mean as unit phasors, which noise alone reaches once in a million

_COMPARED_POINTS = 5  # few enough to lie within one ripple of a passband
_NOISE_POINTS = 41  # an analyser's noise is stronger where the trace is, so it is taken from this many near a point


def _turning(trace: Array) -> Array:
    """Unit phasors that turn with the trace wherever its phase advances steadily, and stand still elsewhere.

    A signal with a long delay turns far between two points. Like noise, it then averages to nothing.
    """
    if len(trace) <= _PHASE_STEPS:
        return np.ones(len(trace))
    steps = np.exp(1j * np.angle(trace[1:] * trace[:-1].conj()))
    mean_steps = scipy.ndimage.uniform_filter1d(steps, _PHASE_STEPS, mode="mirror")
    steps_rad = np.where(np.abs(mean_steps) > _STEADY, np.angle(mean_steps), 0)
    return np.exp(1j * np.append(0, np.cumsum(steps_rad)))


def noise_of(trace: Array) -> float:
    """The rms of what changes at random from point to point, from the median so that a sharp feature does not count."""
    if len(trace) < 9:
        return 0.0
    return float(np.median(np.abs(np.diff(trace / _turning(trace), 2))) / _MEDIAN_BEND)


def averaged(trace: Array, window: int, noise: float) -> Array:
    """The running mean over so many points. One that stands clear of the noise is kept as it is: it may be a spike."""
    turning = _turning(trace)
    means = turning * scipy.ndimage.uniform_filter1d(trace / turning, window, mode="mirror")
    return np.where(np.abs(trace - means) > CLEAR_SIGMAS * noise, trace, means)


def clear_of_noise(trace: Array, noise: float) -> Array:
    """The cosine waves in a real trace that stand clear of the noise, and any spike that they leave.

    Unlike a running mean, it has no slope where there is only noise.
    """
    least = CLEAR_SIGMAS * np.sqrt(2) * noise  # an analyser's noise may be all in its phase
    waves = dct(trace, norm="ortho")
    smooth = idct(np.where(np.abs(waves) > least, waves, 0), norm="ortho")
    return np.where(np.abs(trace - smooth) > least, trace, smooth)


def difference_beyond_noise(first: Array, second: Array) -> Array:
    """The size of the difference between two traces at each point, less all that their noise could make of it."""
    difference = first - second
    means = np.abs(scipy.ndimage.uniform_filter1d(difference, _COMPARED_POINTS, mode="mirror"))
    if len(difference) < _NOISE_POINTS:
        return np.maximum(means - CLEAR_SIGMAS * noise_of(difference) / np.sqrt(_COMPARED_POINTS), 0)
    bends = np.pad(np.abs(np.diff(difference, 2)), 1, mode="edge")
    noise = scipy.ndimage.median_filter(bends, _NOISE_POINTS, mode="mirror") / _MEDIAN_BEND
    return np.maximum(means - CLEAR_SIGMAS * noise / np.sqrt(_COMPARED_POINTS), 0)
