"""Finds the built part that explains a sweep, by fitting from one start after another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import Progress, silent
from wgdesign._common.units import Array, Band, rms
from wgdesign._design.machining.nearby import NearbyParts
from wgdesign._design.result.sweeps import Sweeps
from wgdesign._layout.clearance import is_valid
from wgdesign._layout.layout import length_of
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Role
from wgdesign._spec.bands import Bands
from wgdesign.measurement._diagnosis import part_model
from wgdesign.measurement._diagnosis.observed import other_channel_remark
from wgdesign.measurement._diagnosis.part_model import PartFit, PartModel
from wgdesign.measurement._fitting.fit import PortMismatch, Unknowns, fit
from wgdesign.measurement._sweeps.standards import FLANGE_REFLECTION
from wgdesign.measurement._sweeps.sweep import Measurement, around, measured_ports, only_channel, turned_round, within

# The numbers below are tuned, and benchmarks/blind_trials.py measures their effect.
USUAL_TOLERANCE_MM = 0.02  # in WR-90: even a part that is drawn as exact is cut to some

_LONGEST_LINE = 60  # guide widths
_USUAL_REFLECTION = 0.07  # rms, of an adapter: a VSWR of 1.15
_LOAD_REFLECTION = 0.05  # of an ordinary load on a diplexer's third port: 26 dB
_LOAD_REACH = 6  # in guide widths: how far beyond the flange a load may reflect
_NEAREST_REFLECTION = -0.5  # in guide widths: a little within the flange, which lets a reflection's size slope
_POINTS_PER_CAVITY = 2  # the fewest: one for its frequency, and one for its iris
_WIDE_POINTS = 400
_WIDE_REACH = 1.5  # beyond each end of the near sweep, in widths of it
_WORTH_A_WIDE_FIT = 1.2  # the wide sweep's width over the near one's
_SAME_MISFIT = 0.02  # relative
_LINEAR_MM = 0.025  # in WR-90: beyond this error the part is solved again where the fit has got to
_MISFIT_FLOOR = 2e-4  # in S: differences below this say nothing about which way round a part is
_CLEARLY_LIKELIER = 0.5  # of the other way's surprise
_JUST_LIKELIER = 0.9  # the same, for a plausible fit: two that both reach the noise differ by a few per cent

# A fit first smooths its misfit over one of these linewidths, in half spans. It then feels resonances that far away.
_FINE = 0.04
_AFTER_A_SOLVE = 0.05
_AFTER_A_NOTCH = 0.1
_USUAL = 0.12
_AFTER_A_TURN = 0.2
_AFTER_THE_SCREWS = 0.3
_COARSE = 0.5
_COARSEST = 0.8
_LAST_LINEWIDTH = 0.015

_ASYMMETRY = 0.07  # of each dimension's prior
_EXTRA_TURNS = (1, -1, 2, -2)
_SCREW_SHARES = (0.8, -0.8, 1.6)  # of the drawn depth: all well in, all nearly flush, and all further in
_NOTCH_MOVE_MM = 1.5 * part_model.FAR_OFF_MM
_MOST_PRIORS = 5  # a length is not tried further off than this many of its priors


class Oriented(NamedTuple):
    fitted: PartFit
    backwards: bool  # whether the part's port 2 was on the analyser's port 1

    def facing_forwards(self, measurement: Measurement) -> Measurement:
        return turned_round(measurement) if self.backwards else measurement

    def at_flanges(self, measurement: Measurement) -> Measurement:
        """The right way round, and without its port lines."""
        return self.fitted.without_lines(self.facing_forwards(measurement))


@dataclass(frozen=True, eq=False)
class PartFitter:
    """The fitter of a part. `prior_mm` is how far each dimension may be off, and `likeliest_mm` from where.

    `is_symmetric` says that the part is its own mirror image, and so looks the same from either port. With
    `mismatch_reach_mm`, each port may also have a reflection from up to that far along its line.
    """

    part: Part
    bands: Bands
    sweeps: Sweeps
    is_symmetric: bool
    family: NearbyParts
    prior_mm: Array
    likeliest_mm: Array
    most_points: int
    progress: Progress = silent
    mismatch_reach_mm: float | None = None
    most_starts: int | None = None

    @property
    def _scale(self) -> float:
        return self.part.hardware.guide.scale

    @property
    def _drawn(self) -> PartModel:
        return PartModel.as_drawn(self.part, self.family)

    def near(self, measurement: Measurement) -> Measurement:
        """The passbands and their skirts, with no more points than a fit needs."""
        whole_ghz = (self.sweeps.near_ghz[0], self.sweeps.near_ghz[-1])
        if len(self.bands.channels) == 1:
            return within(measurement, whole_ghz, self.most_points)
        return around(measurement, _around_channels_ghz(self.bands, whole_ghz), self.most_points)

    def objection_at_sight(self, measurement: Measurement) -> str | None:
        """Why a sweep is not worth a fit, if it is not."""
        wrong_channel = other_channel_remark(measurement, self.bands)
        if wrong_channel or self._has_enough(measurement):
            return wrong_channel
        return "too few points cover the passbands to tell whether this is the part; sweep across all of them"

    def _has_enough(self, measurement: Measurement) -> bool:
        """Whether the sweep reaches every passband of its channels, with more points than the response has features."""
        f_ghz = self.near(measurement).f_ghz
        if (
            len(f_ghz) < _POINTS_PER_CAVITY * len(self.part.plan.cavities) + 5
        ):  # and five for the loss and the port lines
            return False
        middles_ghz = np.mean(self.bands.of(only_channel(measurement)).passbands_ghz, axis=1)
        return bool(f_ghz[0] <= middles_ghz[0] and f_ghz[-1] >= middles_ghz[-1])

    def _linewidths_ghz(self, widest: float | None) -> list[float]:
        if widest is None:
            return []
        half_span_ghz = np.ptp(self.sweeps.skirts_ghz) / 2
        return (half_span_ghz * np.geomspace(widest, _LAST_LINEWIDTH, 3)).tolist()

    def _expected_reflections(self, data: Measurement) -> Array:
        """The rms mismatch to allow for at each port: an adapter's, a load's, or that which the standards leave."""
        if self.mismatch_reach_mm is not None:
            return np.full(len(data.measured), _USUAL_REFLECTION)
        reflections = np.full(len(data.measured), _LOAD_REFLECTION)
        reflections[measured_ports(data)] = FLANGE_REFLECTION / np.sqrt(2) if data.by_standards else 0
        return reflections

    def _mismatch(self, data: Measurement) -> PortMismatch | None:
        is_mismatched = self._expected_reflections(data) > 0
        if not is_mismatched.any():
            return None
        a_mm = self.part.hardware.guide.a_mm
        reach_mm = self.mismatch_reach_mm or (_LOAD_REACH * a_mm if only_channel(data) else 0)
        distances_mm = (_NEAREST_REFLECTION * a_mm, reach_mm)
        return PortMismatch.within(part_model.guide_beta(self.part, data.f_ghz), distances_mm, is_mismatched)

    def _fit(self, data: Measurement, model: PartModel, start: Unknowns, widest: float | None) -> PartFit | None:
        if model.built(start.parameters) is None:
            return None
        mismatch = self._mismatch(data)
        matched = np.zeros(mismatch.parameter_count if mismatch else 0)
        expected = self._expected_reflections(data)
        of_ports = np.repeat(expected[expected > 0], mismatch.shapes.shape[1] if mismatch else 0)
        best = fit(
            mismatch.around(model.on(data.f_ghz)) if mismatch else model.on(data.f_ghz),
            data,
            part_model.port_lines(self.part, data.f_ghz),
            start._replace(parameters=np.append(start.parameters, matched)),
            spread=np.concatenate([self.prior_mm, [part_model.LOG_RESISTANCE_SPREAD], of_ports]),
            linewidths_ghz=self._linewidths_ghz(widest),
            likeliest=np.concatenate([self.likeliest_mm, [0], matched]),
            model_error=part_model.MODEL_ERROR,
        )
        of_part = slice(len(start.parameters))
        reflections = mismatch.reflections(best.parameters[of_part.stop :]) if mismatch else None
        best = best._replace(parameters=best.parameters[of_part], covariance=best.covariance[of_part, of_part])
        built = model.built(best.parameters)
        return PartFit(self.part, built, best, data.measured, mismatch, reflections) if built else None

    def _fit_from(
        self, errors_mm: Array, data: Measurement, *, lines_from: Measurement, widest: float, extra_turns: int = 0
    ) -> PartFit | None:
        """A fit from a part with these errors, behind the port lines that best turn it into the sweep `lines_from`."""
        built = self.family.at(errors_mm)
        if built is None:
            return None
        lines = part_model.port_lines(self.part, lines_from.f_ghz)
        longest_mm = _LONGEST_LINE * self.part.hardware.guide.a_mm
        ports = lines.first_guess(lines_from, built.s(lines_from.f_ghz), longest_mm, extra_turns)
        return self._fit(data, self._drawn, Unknowns(np.append(errors_mm, 0), ports), widest)

    def _from_asymmetric_parts(self, near: Measurement) -> Iterator[PartFit | None]:
        """Magnitudes have no slope towards an asymmetry, so the start must have some."""
        for seed, widest in enumerate((_USUAL, _COARSE, _FINE)):
            asymmetry = np.random.default_rng(seed).standard_normal(len(self.likeliest_mm))
            errors_mm = self.likeliest_mm + _ASYMMETRY * self.prior_mm * asymmetry
            yield self._fit_from(errors_mm, near, lines_from=near, widest=widest)

    def _from_a_wide_fit(self, near: Measurement, wide: Measurement) -> PartFit | None:
        """A resonance that has left the near sweep can be found only in a wider one."""
        if np.ptp(wide.f_ghz) <= _WORTH_A_WIDE_FIT * np.ptp(near.f_ghz):
            return None
        rough = self._fit_from(self.likeliest_mm, wide, lines_from=wide, widest=_COARSEST)
        return self._fit(near, self._drawn, rough.as_start, widest=None) if rough else None

    def _from_other_lines(self, near: Measurement) -> Iterator[PartFit | None]:
        """A detuned passband misleads the guess at the port lines by whole turns."""
        yield self._fit_from(self.likeliest_mm, near, lines_from=near, widest=_COARSE)
        for turns in _EXTRA_TURNS:
            yield self._fit_from(self.likeliest_mm, near, lines_from=near, widest=_AFTER_A_TURN, extra_turns=turns)

    def _from_other_screws(self, near: Measurement, wide: Measurement) -> Iterator[PartFit | None]:
        """The screws may never have been set to their drawn depths."""
        if not self.family.screws.any():
            return
        for share in _SCREW_SHARES:
            errors_mm = self.likeliest_mm.copy()
            errors_mm[self.family.screws] = share * self.family.depths_mm
            yield self._fit_from(errors_mm, near, lines_from=wide, widest=_AFTER_THE_SCREWS)

    def _from_moved_notches(self, near: Measurement, wide: Measurement) -> Iterator[PartFit | None]:
        """A side cavity's notch is too narrow to pull a fit from afar. Only for a fit whose lengths may be far off."""
        move_mm = _NOTCH_MOVE_MM * self._scale
        lengths = {length_of(cavity) for cavity in self.part.plan.with_role(Role.BRANCH, Role.POLE)}
        movable = self.family.where(lambda dimension: dimension in lengths) & (self.prior_mm > move_mm / _MOST_PRIORS)
        for column in np.flatnonzero(movable):
            for error_mm in (-move_mm, move_mm):
                errors_mm = self.likeliest_mm.copy()
                errors_mm[column] = error_mm
                expecting_it = replace(self, likeliest_mm=errors_mm)
                yield expecting_it._fit_from(errors_mm, near, lines_from=wide, widest=_AFTER_A_NOTCH)

    def _from_another_fit(self, near: Measurement, other: PartFit) -> PartFit | None:
        """A fit from another one's lines, and from those of its errors that this fitter would believe."""
        is_believable = np.abs(other.errors_mm - self.likeliest_mm) < _MOST_PRIORS * self.prior_mm
        errors_mm = np.where(is_believable, other.errors_mm, self.likeliest_mm)
        start = Unknowns(np.append(errors_mm, np.log(other.resistance)), other.fit.ports)
        return self._fit(near, self._drawn, start, _FINE)

    def _attempts(self, measurement: Measurement, after: PartFit | None) -> Iterator[PartFit | None]:
        """Fits from one start after another, the likeliest first."""
        near = self.near(measurement)
        if after and not after.objection:
            yield self._from_another_fit(near, after)
        if not near.has_phase:
            yield from self._from_asymmetric_parts(near)
            return
        # Well outside the passbands the phase of reflection shows the lines, however the cavities are tuned.
        reach_ghz = _WIDE_REACH * np.ptp(near.f_ghz)
        wide = within(measurement, (near.f_ghz[0] - reach_ghz, near.f_ghz[-1] + reach_ghz), _WIDE_POINTS)
        yield self._fit_from(self.likeliest_mm, near, lines_from=wide, widest=_USUAL)
        yield self._from_a_wide_fit(near, wide)
        yield from self._from_other_lines(near)
        yield self._fit_from(self.likeliest_mm, near, lines_from=wide, widest=_FINE)
        yield from self._from_other_screws(near, wide)
        yield from self._from_moved_notches(near, wide)

    def _solved_again(self, near: Measurement, best: PartFit) -> PartFit:
        """The nearby parts' model is linear in the metal, which is too coarse for a part that is far off."""
        linear_mm = _LINEAR_MM * self._scale
        if self.family.screws.any():
            linear_mm *= 2  # the screws take up what the model is off by
        model = self._drawn
        for _ in range(3):
            metal_mm = np.where(self.family.screws, 0, best.errors_mm)
            if np.abs(metal_mm - model.solved_at_mm).max() < linear_mm or best.is_hopeless:
                break
            as_built = self.part.miscut(metal_mm)
            if not is_valid(as_built.layout, as_built.sizes_mm):
                break
            model = PartModel(self.part, NearbyParts.around(as_built), metal_mm)
            widest = None if best.is_down_to_noise else _AFTER_A_SOLVE
            best = self._fit(near, model, best.as_start, widest) or best
        return best

    def fit(self, measurement: Measurement, after: PartFit | None = None) -> PartFit:
        """The best fit of a sweep. `after` is another fitter's result for it, which is tried as a start."""
        self.progress(f"{measurement.name}: fitting the part's dimensions")
        fits: list[PartFit] = []
        for attempt in islice(filter(None, self._attempts(measurement, after)), self.most_starts):
            is_final = attempt.is_down_to_noise or _repeats(attempt, fits)
            fits.append(attempt)
            if is_final:
                break
        best = min(fits, key=lambda attempt: attempt.fit.rms)
        return self._solved_again(self.near(measurement), best)

    def fit_as_connected(self, measurement: Measurement, backwards: bool) -> Oriented:
        return Oriented(self.fit(turned_round(measurement) if backwards else measurement), backwards)

    def magnitude_misfit(self, measurement: Measurement) -> float:
        """Against the drawn part: a quick guide to which reading of a file is worth a fit."""
        near = self.near(measurement)
        return rms((np.abs(near.s) - np.abs(self.part.response.s(near.f_ghz)))[:, near.measured])

    def _is_plainly_backwards(self, measurement: Measurement) -> bool:
        """A diplexer's ports differ so much that the magnitudes alone can show it, which saves a fit that must fail."""
        if len(self.bands.channels) == 1:
            return False
        return self.magnitude_misfit(turned_round(measurement)) < _CLEARLY_LIKELIER * self.magnitude_misfit(measurement)

    def fit_either_way(self, measurement: Measurement) -> Oriented:
        if self._is_plainly_backwards(measurement):
            return self.fit_as_connected(measurement, backwards=True)
        forward = self.fit(measurement)
        is_plausible = self._is_plausible(forward)
        has_unlike_ports = len(self.bands.channels) > 1 or not self.part.layout.screws
        if self.is_symmetric or (is_plausible and has_unlike_ports):
            return Oriented(forward, backwards=False)
        if is_plausible:  # screws can make each of two poles pass for the other, but not quite
            backward = replace(self, most_starts=1).fit(turned_round(measurement))
        else:
            backward = self.fit(turned_round(measurement))
        share = _JUST_LIKELIER if self._is_plausible(backward) else _CLEARLY_LIKELIER
        if self._surprise(backward) < share * self._surprise(forward):
            return Oriented(backward, backwards=True)
        return Oriented(forward, backwards=False)

    def _is_plausible(self, fitted: PartFit) -> bool:
        return fitted.is_down_to_noise and self._off_drawing(fitted) < 1

    def _off_drawing(self, fitted: PartFit) -> float:
        """The metal's rms error over what the tolerance allows."""
        allowed_mm = max(self.part.hardware.tolerance_mm, USUAL_TOLERANCE_MM * self._scale)
        return rms(fitted.metal_errors_mm) / allowed_mm

    def _surprise(self, fitted: PartFit) -> float:
        return (fitted.fit.rms + _MISFIT_FLOOR) * max(self._off_drawing(fitted), 1)


def _around_channels_ghz(bands: Bands, whole_ghz: Band) -> list[Band]:
    """Each channel with its skirts, rising. Two that overlap are cut in the middle of what they share."""
    (low, below_gap), (above_gap, high) = sorted(own.near_ghz for own in bands.channels)
    middle = (below_gap + above_gap) / 2
    ranges_ghz = [(low, min(below_gap, middle)), (max(above_gap, middle), max(high, below_gap))]
    return [(start, stop) for start, stop in np.clip(ranges_ghz, *whole_ghz).tolist()]


def _repeats(attempt: PartFit, earlier: Sequence[PartFit]) -> bool:
    """The same misfit from two starts is the file's own, and no further start will lower it."""
    if attempt.objection:
        return False
    return any(abs(attempt.fit.rms / other.fit.rms - 1) < _SAME_MISFIT for other in earlier)
