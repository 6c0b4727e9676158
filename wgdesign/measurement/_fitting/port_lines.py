"""The unknown lines between an analyser's reference planes and a part's ports, and a first guess at them."""

import math
from dataclasses import dataclass

import numpy as np

from wgdesign._common.sparameters import passes
from wgdesign._common.units import Array
from wgdesign.measurement._sweeps.sweep import Measurement, has_reflection, measured_paths, measured_ports

PHASE, DELAY = 0, 1  # the first two parameters of any port's line

# The numbers below are tuned, and benchmarks/blind_trials.py measures their effect.
_BELOW_ALIASING = 0.9  # of half a turn between neighbouring points, beyond which a delay looks like another
_TRIALS_PER_RAD = 2  # of the phase that a delay adds across the sweep
_FEWEST_TRIALS = 9
_WEAK_WAVES = 0.02  # a product of two waves that is smaller than this has a phase that is mostly noise
_BETWEEN_ENDS = 0.8  # the distance between a sweep's two reflecting ends, as a share of the sweep
_WITHIN_A_TURN = 0.4  # less than half, so that the search cannot slip to the neighbouring turn


def _delayed_sums(values: Array, rate: Array, delays: Array) -> Array:
    """The sum of values * exp(j rate delay) for each of some evenly spaced delays.

    Each delay is a coarse one plus a fine one, so that n delays take only 2 sqrt(n) exponentials at each point.
    """
    stride = math.isqrt(len(delays))
    coarse = np.exp(1j * np.outer(delays[::stride], rate))
    fine = np.exp(1j * np.outer(rate, delays[:stride] - delays[0]))
    return ((coarse * values) @ fine).ravel()[: len(delays)]


def aligning_delay(values: Array, rate: Array, reach: float) -> float:
    """The delay within `reach` for which values * exp(j rate delay) add up most nearly in phase."""
    rate = rate - rate.mean()
    reach = min(reach, _BELOW_ALIASING * np.pi / np.median(np.abs(np.diff(rate))))
    each_way = int(min(_TRIALS_PER_RAD * reach * np.ptp(rate), 1000))
    trials = np.linspace(-reach, reach, 2 * each_way + _FEWEST_TRIALS)
    for _ in range(3):
        best = trials[np.abs(_delayed_sums(values, rate, trials)).argmax()]
        trials = best + np.linspace(-1, 1, 21) * (trials[1] - trials[0])  # so that each zoom gains a digit
    return float(best)


@dataclass(frozen=True, eq=False)
class PortLines:
    """Each port multiplies a passing wave by exp(shapes @ its parameters).

    `shapes` is (frequency, parameter), and `spread` is how far from zero each parameter may be. With `has_tracking`,
    the last two act on transmissions alone, into the port and out of it, as an analyser's tracking errors do.
    """

    shapes: Array
    spread: Array
    has_tracking: bool = False

    def exponents(self, port_count: int) -> Array:
        """How each port's parameters enter log S: (frequency, to port, from port, parameter), port 1's first."""
        counts = np.repeat(passes(port_count)[..., None], len(self.spread), axis=3)
        if self.has_tracking:
            identity = np.eye(port_count)
            is_transmission = 1 - identity[:, :, None]
            counts[..., -2] = is_transmission * identity[None, :, :]
            counts[..., -1] = is_transmission * identity[:, None, :]
        by_port = np.einsum("ijpk,fk->fijpk", counts, self.shapes)
        return by_port.reshape(len(self.shapes), port_count, port_count, -1)

    def log_factors(self, parameters: Array) -> Array:
        """The logarithm of each line's factor as (frequency, port), from parameters as (port, parameter)."""
        return self.shapes @ parameters.T

    @property
    def _rate(self) -> Array:
        """The lag in radians per unit of delay."""
        return -self.shapes[:, DELAY].imag

    def _from_reflection(self, excess: Array, reach: float, extra_turns: int) -> tuple[float, float]:
        """One port's phase and delay. A reflected wave passes the line twice."""
        rate = self._rate
        delay = aligning_delay(excess, 2 * rate, reach)
        if extra_turns:
            one_turn = np.pi / (_BETWEEN_ENDS * np.ptp(rate))
            delay += extra_turns * one_turn
            delay += aligning_delay(excess * np.exp(2j * rate * delay), 2 * rate, _WITHIN_A_TURN * one_turn)
        return -np.angle(excess @ np.exp(2j * rate * delay)) / 2, delay

    def _from_transmission(self, excess: Array, reach: float) -> tuple[float, float]:
        """One port's phase and delay, from a transmission that the other port's line has been taken off."""
        delay = aligning_delay(excess, self._rate, reach)
        return -float(np.angle(excess @ np.exp(1j * self._rate * delay))), delay

    def first_guess(self, measurement: Measurement, s: Array, reach: float, extra_turns: int = 0) -> Array:
        """The phase and delay at each measured port that best turn `s` into the measurement: (port, parameter).

        Reflection is strong only at the two ends of a sweep, which alone would allow whole turns more or less between
        them, and a detuned passband points to the wrong number. `extra_turns` gives one of those other guesses.
        """
        guess = np.zeros((len(measurement.measured), len(self.spread)))
        if not measurement.has_phase:
            return guess
        excess = measurement.s * s.conj()  # its phase is what the lines add
        excess /= np.abs(excess) + _WEAK_WAVES
        reflecting = [port for port in measured_ports(measurement) if has_reflection(measurement, port)]
        for port in reflecting:
            guess[port, [PHASE, DELAY]] = self._from_reflection(excess[:, port, port], reach, extra_turns)

        for path in measured_paths(measurement):
            near, far = path if path.source in reflecting else path.reversed
            both_ways = path.reversed.transmission(excess) + path.transmission(excess)
            beyond_near = both_ways * np.exp(-self.shapes @ guess[near])
            if near in reflecting and far in reflecting and not extra_turns:
                # A reflection fixes a line's phase only to within half a turn, which the sign of S21 settles.
                agreement = beyond_near @ np.exp(-self.shapes @ guess[far])
                if agreement.real < 0:
                    guess[far, PHASE] += np.pi
            else:
                guess[far, [PHASE, DELAY]] = self._from_transmission(beyond_near, reach)
        return guess
