"""A design's full-wave model as something to fit: every dimension, the walls' loss, and the port lines.

The model's parameters are the dimensions' errors in mm, and then the logarithm of the surface resistance over the
design's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wgdesign._common.sparameters import through_lines
from wgdesign._common.units import Array, loss_db, magnitude_of, phase_constant, wavenumber
from wgdesign._design.machining.nearby import NearbyParts, NearbyResponse
from wgdesign._layout.part import Part
from wgdesign.measurement._fitting.fit import Fit, Model, Modelled, PortMismatch, Unknowns
from wgdesign.measurement._fitting.port_lines import DELAY, PHASE, PortLines
from wgdesign.measurement._sweeps.sweep import Measurement

# The numbers below are tuned, and benchmarks/blind_trials.py measures their effect.
LOG_RESISTANCE_SPREAD = 1  # real walls are often a factor of e from their stated resistance
MODEL_ERROR = 3e-4  # in S: about what the solver differs by from finite elements
NO_FIT = 0.04  # an rms misfit in S beyond which the sweep is not of this design
FAR_OFF_MM = 0.4  # in WR-90: with its metal this far off, a filter may resemble even a plain guide

_PHASE_SPREAD_RAD = 2
_GAIN_SPREAD_NEPER = 0.02
_MOST_TRACKING_DB = 0.15  # about the most that a sound calibration drifts
_QUIET = 0.002  # in S. Tuned on two_channel: a lossy cavity that passes for 0.06 dB of tracking leaves 0.004
_PLAIN_GUIDE_RAD = 0.3  # how closely a line's constant phase must agree with its delay
_HOPELESS = 3 * NO_FIT  # no new solve mends such a misfit, and no adapter causes it
_MOST_LEVEL_DB = 3.0  # no calibrated sweep is further off
_LOG_RESISTANCE_RANGE = (-8, 3)  # from no loss that shows, to the most that a perturbation can describe
_LOG_RESISTANCE_STEP = 1e-3
_NOISE_ALONE = 1.3  # the rms misfit over the noise, where chance can make up the rest
_FEWEST_AVERAGED = 100  # a usual sweep has this many points near its passbands, over which its noise averages
_SOLVER_MISFIT = 0.001  # in S: what the model leaves of a sweep without noise


def guide_beta(part: Part, f_ghz: Array) -> Array:
    """The port guide's phase constant in rad/mm, and zero below its cut-off."""
    return phase_constant(f_ghz + 0j, part.hardware.guide.a_mm, part.refractive_index).real


def port_lines(part: Part, f_ghz: Array) -> PortLines:
    """The unknowns at each port: a phase, a length of guide, a gain, and the share of that length which is coaxial.

    Two more gains are the analyser's tracking, which may make a transmission read high while the reflections do not.
    """
    a_mm = part.hardware.guide.a_mm
    beta = guide_beta(part, f_ghz)
    centre_beta = phase_constant(part.centre_ghz, a_mm, part.refractive_index)
    centre_k = wavenumber(part.centre_ghz)
    guide_lag = beta - centre_beta
    coaxial_lag = (wavenumber(f_ghz) - centre_k) * centre_k / centre_beta  # with the guide's delay at the centre
    constant = np.ones(len(f_ghz))
    of_line = [-1j * constant, -1j * guide_lag, constant, -1j * (coaxial_lag - guide_lag)]
    spread = [_PHASE_SPREAD_RAD, a_mm, _GAIN_SPREAD_NEPER, 2 * a_mm, _GAIN_SPREAD_NEPER, _GAIN_SPREAD_NEPER]
    return PortLines(np.stack([*of_line, constant, constant], axis=1), np.array(spread), has_tracking=True)


@dataclass(frozen=True, eq=False)
class PartFit:
    """The drawn `part`, and the `built` one that explains the `measured` elements of a sweep.

    If the ports were allowed a `mismatch`, `reflections` is what it came to at the fitted frequencies.
    """

    part: Part
    built: NearbyResponse
    fit: Fit
    measured: Array
    mismatch: PortMismatch | None = None
    reflections: Array | None = None

    @property
    def errors_mm(self) -> Array:
        """Built minus drawn, in the order of the nearby parts' dimensions."""
        return self.fit.parameters[:-1]

    @property
    def metal_errors_mm(self) -> Array:
        return self.errors_mm[~self.built.family.screws]

    @property
    def resistance(self) -> float:
        """The walls' surface resistance over the design's."""
        return float(np.exp(self.fit.parameters[-1]))

    @cached_property
    def gains(self) -> Array:
        """What the lines and the analyser multiply the size of each element of S by."""
        (exponents,) = port_lines(self.part, np.array([self.part.centre_ghz])).exponents(len(self.measured))
        return np.exp(exponents.real @ self.fit.ports.ravel())

    @cached_property
    def counted_gains(self) -> Array:
        """The share of `gains` that counts against the part: a reflection that reads high, a transmission that is low.

        One that reads a little lower than the reflections at both of its ends is the analyser's tracking. That is
        believed only of a quiet sweep that is explained in full, since one lossy cavity can look much the same.
        """
        of_reflections = np.diag(self.gains)
        gains = self.gains
        if self.leaves_only_noise and self.fit.noise < _QUIET:
            both_ends = np.outer(np.diag(self.measured), np.diag(self.measured))
            of_lines = np.sqrt(np.outer(of_reflections, of_reflections))
            gains = np.where(both_ends, np.clip(of_lines, gains, gains / magnitude_of(_MOST_TRACKING_DB)), gains)
        return np.where(np.eye(len(gains), dtype=bool), np.maximum(gains, 1), np.minimum(gains, 1))

    def _furthest_db(self, gains: Array) -> float:
        """The gain in dB of whichever measured transmission is furthest from reading true."""
        levels_db = -loss_db(gains[self.measured & ~np.eye(len(self.measured), dtype=bool)])
        return float(levels_db[np.abs(levels_db).argmax()])

    @property
    def level_db(self) -> float:
        """The gain of whichever transmission is furthest from reading true."""
        return self._furthest_db(self.gains)

    @property
    def line_loss_db(self) -> float:
        """The loss outside the part that counts as insertion loss."""
        return -self._furthest_db(self.counted_gains)

    @property
    def tracking_db(self) -> float:
        """The gain that is taken off the transmission before it is judged."""
        return self._furthest_db(self.gains / self.counted_gains)

    @property
    def _centre_beta(self) -> Array:
        return guide_beta(self.part, np.array(self.part.centre_ghz))

    @property
    def _left_over_rad(self) -> Array:
        """Each line's constant phase, less that of a plain guide with its delay. It is known to half a turn."""
        of_guide_rad = self._centre_beta * self.fit.ports[:, DELAY]
        return (self.fit.ports[:, PHASE] - of_guide_rad + np.pi / 2) % np.pi - np.pi / 2

    @property
    def is_plain_guide(self) -> Array:
        """Whether each port's line is plain guide. One that is not holds an adapter, or a port extension."""
        return np.abs(self._left_over_rad) < _PLAIN_GUIDE_RAD

    @property
    def port_lines_mm(self) -> tuple[float, ...]:
        """The constant phase sharpens each length when it agrees with a plain guide."""
        sharpening_mm = np.where(self.is_plain_guide, self._left_over_rad / self._centre_beta, 0)
        return tuple((self.fit.ports[:, DELAY] + sharpening_mm).tolist())

    @property
    def as_start(self) -> Unknowns:
        return Unknowns(self.fit.parameters, self.fit.ports)

    @property
    def is_down_to_noise(self) -> bool:
        return self.fit.rms < _NOISE_ALONE * self.fit.noise + _SOLVER_MISFIT

    @property
    def leaves_only_noise(self) -> bool:
        """Stricter than `is_down_to_noise`: no smooth misfit shows beyond the model's own error."""
        return self.fit.variance < 2 * (MODEL_ERROR**2 + self.fit.noise**2 / _FEWEST_AVERAGED)

    @property
    def is_hopeless(self) -> bool:
        return self.fit.rms > _HOPELESS

    @property
    def objection(self) -> str | None:
        """Why the file cannot be a sweep of this design, if it cannot."""
        if abs(self.level_db) > _MOST_LEVEL_DB:
            return (
                f"the file does not fit this design: its level is {self.level_db:+.1f} dB off, "
                "as if it were uncalibrated"
            )
        is_far_off = np.abs(self.metal_errors_mm).max() > FAR_OFF_MM * self.part.hardware.guide.scale
        allowed = NO_FIT / 3 if is_far_off else NO_FIT  # such a claim needs a close fit
        if self.fit.rms > allowed + min(self.fit.noise, NO_FIT):
            return (
                f"the file does not fit this design: the best model still misses it by {self.fit.rms:.2g} rms in S. "
                "It may be another part, uncalibrated, renormalised by a solver to a fixed impedance, or more than a "
                "few tenths of a mm out"
            )
        return None

    def line_phases_rad(self, f_ghz: Array) -> Array:
        """What each port's line adds to the phase of a passing wave: (frequency, port)."""
        return port_lines(self.part, f_ghz).log_factors(self.fit.ports).imag

    def without_lines(self, measurement: Measurement) -> Measurement:
        """A sweep with the ports' phase taken off. Their gain stays."""
        if not measurement.has_phase:
            return measurement
        phases_rad = self.line_phases_rad(measurement.f_ghz)
        return replace(measurement, s=through_lines(measurement.s, np.exp(-1j * phases_rad)))


@dataclass(frozen=True, eq=False)
class PartModel:
    """A part's model, whose `family` is solved about the drawn part, or one whose metal is off by `solved_at_mm`."""

    part: Part
    family: NearbyParts
    solved_at_mm: Array

    @classmethod
    def as_drawn(cls, part: Part, family: NearbyParts) -> "PartModel":
        return cls(part, family, family.no_errors())

    def _with_resistance(self, errors_mm: Array, log_resistance: float) -> NearbyResponse | None:
        """A sweep cannot tell a poorer metal, whose deeper skin lowers every resonance, from a joint, which does not.

        A smooth wall's resistance goes as one over the root of its conductivity. That of a rough wall or a joint
        hardly depends on the metal, so there the reactance is left as it was drawn.
        """
        walls = self.part.condition.walls
        resistance = np.exp(np.clip(log_resistance, *_LOG_RESISTANCE_RANGE))
        if walls.roughness_um or walls.q_fraction < 1:
            walls = replace(walls, q_fraction=walls.q_fraction / resistance)
        else:
            walls = replace(walls, conductivity_s_per_m=walls.conductivity_s_per_m / resistance**2)
        return self.family.with_walls(walls).at(errors_mm - self.solved_at_mm)

    def built(self, parameters: Array) -> NearbyResponse | None:
        return self._with_resistance(parameters[:-1], parameters[-1])

    def _left_out(self, f_ghz: Array) -> Array | float:
        """What the nearby parts' simpler loss leaves out of the drawn part, which must not pass for an error."""
        drawn = None if self.solved_at_mm.any() else self.family.at(self.solved_at_mm)
        if drawn is None:
            return 0.0
        return self.part.response.s(f_ghz) - drawn.s(f_ghz)

    def on(self, f_ghz: Array) -> Model:
        left_out = self._left_out(f_ghz)

        def model(parameters: Array) -> Modelled | None:
            built = self.built(parameters)
            if built is None:
                return None
            s = built.s(f_ghz)

            def derivatives() -> Array:
                lossier = self._with_resistance(parameters[:-1], parameters[-1] + _LOG_RESISTANCE_STEP) or built
                by_resistance = (lossier.s(f_ghz) - s) / _LOG_RESISTANCE_STEP
                return np.concatenate([built.by_dimensions(f_ghz), by_resistance[..., None]], axis=3)

            return Modelled(s + left_out, derivatives)

        return model
