"""Fits a design's full-wave model to a sweep: every dimension, the walls' loss, and the port lines."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.progress import Progress, silent
from wgdesign._common.units import Array, phase_constant, wavenumber
from wgdesign._design.sweeps import skirts_ghz, sweeps_for
from wgdesign._fitting.fit import Fit, Model, PortLines, fit, within_
from wgdesign._layout.plan import Role
from wgdesign._layout.validity import require_valid
from wgdesign._measurement.measurement import Measurement, turned_round
from wgdesign._part.nearby import NearbyParts, NearbyResponse
from wgdesign._part.part import Part
from wgdesign._solver.loss import Metal
from wgdesign._spec.model import Spec, bands_of

_LONGEST_LINE = 60  # guide widths
_WIDE_POINTS = 400
_NO_FIT = 0.04
_MODEL_ERROR = 3e-4  # in S: about what the solver differs by from finite elements
_FAR_OFF_MM = 0.4  # in WR-90
_SIDE_ROLES = (Role.BRANCH, Role.POLE)
_MOST_LEVEL_DB = 3.0
_LINEAR_MM = 0.025  # in WR-90: beyond this error the part is solved again where the fit has got to


def port_lines(part: Part, f_ghz: Array) -> PortLines:
    """At each port: a constant phase, a length of guide, a gain, and the share of that length which is coaxial."""
    a_mm, index = part.hardware.guide.a_mm, part.refractive_index
    beta, middle = phase_constant(f_ghz + 0j, a_mm, index).real, phase_constant(part.centre_ghz, a_mm, index)
    k, middle_k = wavenumber(f_ghz), wavenumber(part.centre_ghz)
    coaxial = (k - middle_k) * middle_k / middle - (beta - middle)
    shapes = np.stack([-1j + 0 * beta, -1j * (beta - middle), 1 + 0 * beta, -1j * coaxial], axis=1)
    return PortLines(shapes, np.array([2, a_mm, 0.02, 2 * a_mm]))


@dataclass(frozen=True, eq=False)
class PartFit:
    """`errors_mm` are built minus drawn, in the order of the nearby parts' names. `built` is the fitted part."""

    part: Part
    built: NearbyResponse
    errors_mm: Array
    found: Fit

    @property
    def resistance(self) -> float:
        """The walls' surface resistance over the design's."""
        return float(np.exp(self.found.parameters[-1]))

    @property
    def as_start(self) -> Array:
        return np.r_[self.found.parameters, self.found.ports.ravel()]

    @property
    def is_down_to_noise(self) -> bool:
        return self.found.rms < 1.3 * self.found.noise + 0.001

    @property
    def objection(self) -> str | None:
        """Why the file cannot be a sweep of this design, if it cannot."""
        if abs(level_db := 8.686 * self.found.ports[:, 2].sum()) > _MOST_LEVEL_DB:
            return f"the file does not fit this design: its level is {level_db:+.1f} dB off, as if it were uncalibrated"
        # With its metal far enough off, a filter resembles even a plain guide, so such a claim needs a close fit.
        metal_mm = np.abs(self.errors_mm[~self.built.family.screws]).max()
        allowed = _NO_FIT / 3 if metal_mm > _FAR_OFF_MM * self.part.hardware.guide.scale else _NO_FIT
        if self.found.rms > allowed + min(self.found.noise, _NO_FIT):
            return (
                f"the file does not fit this design: the best model still misses it by {self.found.rms:.2g} rms in S. "
                "It may be another part, uncalibrated, or more than a few tenths of a mm out"
            )
        return None

    def without_lines(self, measurement: Measurement) -> Measurement:
        """With the ports' phase taken off. Their gain stays."""
        if not measurement.has_phase:
            return measurement
        turn = np.exp(-1j * (port_lines(self.part, measurement.f_ghz).shapes @ self.found.ports.T).imag)
        return replace(measurement, s=measurement.s * turn[:, :, None] * turn[:, None, :])


def _model(part: Part, family: NearbyParts, solved_at_mm: Array, f_ghz: Array) -> Model:
    """The parameters are the dimensions' errors, and the logarithm of the surface resistance over the design's."""
    # The nearby parts' loss is a perturbation. What that leaves out of the drawn part must not pass for an error.
    drawn = None if solved_at_mm.any() else family.at(solved_at_mm)
    left_out = part.response.s(f_ghz) - drawn.s(f_ghz) if drawn else 0

    def model(values: Array) -> tuple[Array, Callable[[], Array]] | None:
        errors_mm = values[:-1] - solved_at_mm
        if (built := family.with_walls(_walls(part, values[-1])).at(errors_mm)) is None:
            return None
        s = built.s(f_ghz)

        def jacobian() -> Array:
            lossier = family.with_walls(_walls(part, values[-1] + 1e-3)).at(errors_mm) or built
            return np.concatenate([built.by_dimensions(f_ghz), (lossier.s(f_ghz) - s)[..., None] / 1e-3], axis=3)

        return s + left_out, jacobian

    return model


def _walls(part: Part, log_resistance: float) -> Metal:
    conductivity = part.condition.walls.conductivity_s_per_m * np.exp(-2 * np.clip(log_resistance, -8, 3))
    return replace(part.condition.walls, conductivity_s_per_m=conductivity)


@dataclass(frozen=True, eq=False)
class PartFitter:
    """`prior_mm` is how far each of the family's dimensions may be off, and `likeliest_mm` from where."""

    spec: Spec
    part: Part
    family: NearbyParts
    prior_mm: Array
    likeliest_mm: Array
    most_points: int
    progress: Progress = silent

    def near(self, measurement: Measurement) -> Measurement:
        low, high = sweeps_for(self.spec, self.part).near_ghz[[0, -1]]
        return within_(measurement, low, high, self.most_points)

    def has_enough(self, measurement: Measurement) -> bool:
        """Whether the sweep reaches every passband, with more points than the response has features."""
        f_ghz, bands = self.near(measurement).f_ghz, self.spec.passbands_ghz
        if len(f_ghz) < 2 * len(self.part.plan.cavities) + 5:
            return False
        return bool(f_ghz[0] <= sum(bands[0]) / 2 and f_ghz[-1] >= sum(bands[-1]) / 2)

    def _fit(
        self, data: Measurement, family: NearbyParts, solved_at_mm: Array, start: Array, widest: float | None
    ) -> PartFit | None:
        """`start` is the model's parameters and then the lines'. `widest` is the first linewidth over the span."""
        model = _model(self.part, family, solved_at_mm, data.f_ghz)
        if model(start[: len(self.prior_mm) + 1]) is None:
            return None
        lines, span_ghz = port_lines(self.part, data.f_ghz), np.ptp(skirts_ghz(bands_of(self.spec), self.part)) / 2
        linewidths_ghz = (span_ghz * np.geomspace(widest, 0.015, 3)).tolist() if widest else []
        spread, likeliest = np.r_[self.prior_mm, 1], np.r_[self.likeliest_mm, 0]
        found = fit(model, data, lines, start, spread, linewidths_ghz, likeliest, model_error=_MODEL_ERROR)
        built = family.with_walls(_walls(self.part, found.parameters[-1])).at(found.parameters[:-1] - solved_at_mm)
        return PartFit(self.part, built, found.parameters[:-1], found) if built else None

    def _fit_from(
        self, errors_mm: Array, data: Measurement, for_lines: Measurement, widest: float, extra_turns: int = 0
    ) -> PartFit | None:
        if (built := self.family.at(errors_mm)) is None:
            return None
        lines, longest_mm = port_lines(self.part, for_lines.f_ghz), _LONGEST_LINE * self.part.hardware.guide.a_mm
        ports = lines.first_guess(for_lines, built.s(for_lines.f_ghz), longest_mm, extra_turns)
        return self._fit(data, self.family, 0 * errors_mm, np.r_[errors_mm, 0, ports], widest)

    def _attempts(self, measurement: Measurement) -> Iterator[PartFit | None]:
        """Fits from one start after another, the likeliest first."""
        data, likeliest_mm = self.near(measurement), self.likeliest_mm
        if not data.has_phase:  # magnitudes have no slope towards an asymmetry, so the start must have some
            for seed, widest in enumerate((0.12, 0.5, 0.04)):
                asymmetry = np.random.default_rng(seed).standard_normal(len(likeliest_mm))
                yield self._fit_from(likeliest_mm + 0.07 * self.prior_mm * asymmetry, data, data, widest)
            return
        # Well outside the passbands the phase of reflection shows the lines, however the cavities are tuned.
        width_ghz = np.ptp(data.f_ghz)
        wide = within_(measurement, data.f_ghz[0] - 1.5 * width_ghz, data.f_ghz[-1] + 1.5 * width_ghz, _WIDE_POINTS)
        yield self._fit_from(likeliest_mm, data, wide, 0.12)
        if np.ptp(wide.f_ghz) > 1.2 * width_ghz and (rough := self._fit_from(likeliest_mm, wide, wide, 0.8)):
            yield self._fit(data, self.family, 0 * likeliest_mm, rough.as_start, None)
        yield self._fit_from(likeliest_mm, data, data, 0.5)
        for extra_turns in (1, -1, 2, -2):
            yield self._fit_from(likeliest_mm, data, data, 0.2, extra_turns)
        yield self._fit_from(likeliest_mm, data, wide, 0.04)
        for share in (0.8, -0.8, 1.6) if self.family.screws.any() else ():
            errors_mm = likeliest_mm.copy()
            errors_mm[self.family.screws] = share * self.family.depths_mm
            yield self._fit_from(errors_mm, data, wide, 0.3)
        for errors_mm in self._with_a_notch_moved():
            yield replace(self, likeliest_mm=errors_mm)._fit_from(errors_mm, data, wide, 0.1)

    def _with_a_notch_moved(self) -> Iterator[Array]:
        """A side cavity's notch is too narrow to pull a fit from afar. Only for a fit whose lengths may be far off."""
        far_mm = 1.5 * _FAR_OFF_MM * self.part.hardware.guide.scale
        lengths = [f"{cavity.name}.length" for cavity in self.part.plan.cavities if cavity.role in _SIDE_ROLES]
        for column in np.flatnonzero(np.isin(self.family.names, lengths) & (self.prior_mm > far_mm / 5)):
            for error_mm in (-far_mm, far_mm):
                errors_mm = self.likeliest_mm.copy()
                errors_mm[column] = error_mm
                yield errors_mm

    def _solved_again(self, data: Measurement, best: PartFit) -> PartFit:
        """The nearby parts' model is linear in the metal, which is too coarse for a part that is far off."""
        solved_at_mm, layout = np.zeros(len(self.prior_mm)), self.part.layout
        linear_mm = _LINEAR_MM * self.part.hardware.guide.scale * (2 if self.family.screws.any() else 1)
        for _ in range(3):
            metal_mm = np.where(self.family.screws, 0, best.errors_mm)
            if np.abs(metal_mm - solved_at_mm).max() < linear_mm or best.found.rms > 3 * _NO_FIT:
                break
            sizes_mm = self.part.sizes_mm.copy()
            sizes_mm[layout.machined] += metal_mm
            try:
                require_valid(layout, sizes_mm)
            except InputError:
                break
            family, solved_at_mm = NearbyParts.around(self.part.resized(sizes_mm)), metal_mm
            best = self._fit(data, family, solved_at_mm, best.as_start, None if best.is_down_to_noise else 0.05) or best
        return best

    def fit(self, measurement: Measurement) -> PartFit:
        self.progress(f"{measurement.name}: fitting the part's dimensions")
        fits: list[PartFit] = []
        for found in filter(None, self._attempts(measurement)):
            # The same misfit from two starts is the file's own, and no further start will lower it.
            repeated = found.objection is None and any(abs(found.found.rms / f.found.rms - 1) < 0.02 for f in fits)
            fits.append(found)
            if found.is_down_to_noise or repeated:
                break
        return self._solved_again(self.near(measurement), min(fits, key=lambda found: found.found.rms))

    def fit_either_way(self, measurement: Measurement) -> tuple[PartFit, bool]:
        """The fit, and whether the part is connected backwards. A part that is its own mirror image cannot show it."""
        forward = self.fit(measurement)
        if self.part.plan.symmetry and not self.spec.part:
            return forward, False
        backward = self.fit(turned_round(measurement)) if not self._is_plausible(forward) else forward
        return (backward, True) if self._surprise(backward) < 0.5 * self._surprise(forward) else (forward, False)

    def _off_drawing(self, found: PartFit) -> float:
        """The metal's rms error over what the tolerance allows."""
        allowed_mm = max(self.part.hardware.tolerance_mm, 0.02 * self.part.hardware.guide.scale)
        return float(np.sqrt(np.mean(found.errors_mm[~self.family.screws] ** 2)) / allowed_mm)

    def _is_plausible(self, found: PartFit) -> bool:
        return found.is_down_to_noise and self._off_drawing(found) < 1

    def _surprise(self, found: PartFit) -> float:
        return (found.found.rms + 2e-4) * max(self._off_drawing(found), 1)
