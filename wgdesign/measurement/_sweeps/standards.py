"""Moves a sweep's reference planes through two adapters to the flanges, by a thru, a reflect and a line (TRL)."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import THROUGH, as_network
from wgdesign._common.units import Array, inside
from wgdesign.measurement._sweeps.noise import CLEAR_SIGMAS
from wgdesign.measurement._sweeps.sweep import (
    Measurement,
    at_points,
    curve_at,
    error_at_half_the_points,
    has_reflection,
    unmeasured_names,
)

if TYPE_CHECKING:
    from skrf.calibration import TRL

USABLE_LINE_DEG = (20.0, 160.0)  # TRL multiplies noise by 1 / sin of the line's phase, which is 3 at these
# Of a flange joint that is a little out of line: 40 dB. In the thru, TRL takes it for part of the adapters, and no
# check on the three standards can show it.
FLANGE_REFLECTION = 0.01
_ROUNDING = 1e-9  # relative, of a frequency in a file
_FEWEST_POINTS = 5
_COARSEST = 0.03  # in S, from every second point: all the points then leave about 0.002
_DOUBTFUL_PLATE, _NO_PLATE = 0.1, 0.25  # how far the solved reflection may be from -1: some 6 and 14 degrees


def _require_whole(data: Measurement) -> None:
    if len(data.measured) > 2:
        raise InputError(f"{data.name}: has three ports, and the standards apply to a two-port sweep of one channel")
    if not data.has_phase:
        raise InputError(f"{data.name}: the phase is missing, and TRL needs it; save complex S-parameters")
    if not data.measured.all():
        raise InputError(
            f"{data.name}: has no {', '.join(unmeasured_names(data.measured))}, and TRL needs all four S-parameters; "
            "sweep from both ports, or calibrate the analyser at the flanges"
        )


def _passes(s: Array) -> Array:
    return np.abs(THROUGH.transmission(s)) > 0.3  # two adapters lose far less than 10 dB, and two plates far more


def _covered(standard: Measurement, f_ghz: Array) -> Array:
    return inside(f_ghz, (standard.f_ghz[0] * (1 - _ROUNDING), standard.f_ghz[-1] * (1 + _ROUNDING)))


def _on_grid(standard: Measurement, f_ghz: Array) -> Array:
    """A standard's S at frequencies within its range."""
    nearest = np.searchsorted(standard.f_ghz, f_ghz * (1 - _ROUNDING))
    if np.allclose(standard.f_ghz[nearest], f_ghz, rtol=2 * _ROUNDING, atol=0):
        return standard.s[nearest]
    if len(standard.f_ghz) < _FEWEST_POINTS or error_at_half_the_points(standard.f_ghz, standard.s) > _COARSEST:
        raise InputError(
            f"{standard.name}: its frequencies are not the sweep's, and are too far apart to interpolate; "
            "measure the standards with the same span and points as the part"
        )
    return curve_at(f_ghz, standard.f_ghz, standard.s)


def _solved(f_ghz: Array, standards_s: list[Array]) -> TRL:
    """A sweep that is already calibrated in coax needs no switch terms, which scikit-rf would warn of."""
    from skrf.calibration import TRL

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        trl = TRL([as_network(f_ghz, s, "") for s in standards_s], estimate_line=True)
        trl.run()
    return trl


def _line_lag_rad(thru_s: Array, line_s: Array) -> Array:
    """The line's phase beyond the thru's. Adapters of ordinary mismatch change it by about a degree."""
    return -np.unwrap(np.angle(THROUGH.transmission(line_s) * THROUGH.transmission(thru_s).conj()))


def _left_out(f_ghz: Array, lost: Array, cause: str) -> list[str]:
    if not lost.any():
        return []
    return [f"{lost.sum()} points between {f_ghz[lost][0]:g} and {f_ghz[lost][-1]:g} GHz were left out: {cause}"]


@dataclass(frozen=True, eq=False)
class Standards:
    """Three sweeps through the same two adapters: flange to flange, each closed by a flat plate, and with a shim."""

    thru: Measurement
    reflect: Measurement
    line: Measurement
    _last: dict[bytes, tuple[TRL, Array, tuple[str, ...]]] = field(
        default_factory=dict, init=False, repr=False
    )  # a bench repeats its frequencies

    def __post_init__(self) -> None:
        for kind, standard in (("thru", self.thru), ("line", self.line)):
            _require_whole(standard)
            if np.mean(_passes(standard.s)) < 1 / 2:
                raise InputError(f"{standard.name}: little passes, so this is no {kind}; are the standards swapped?")
        if np.mean(_passes(self.reflect.s)) > 1 / 2:
            raise InputError(f"{self.reflect.name}: the wave passes, so this is no reflect; are the standards swapped?")
        if not (self.reflect.has_phase and all(has_reflection(self.reflect, port) for port in THROUGH)):
            raise InputError(
                f"{self.reflect.name}: the reflect needs S11 and S22 with phase; close both flanges, and sweep from "
                "both ports"
            )

    @property
    def sweeps(self) -> tuple[Measurement, ...]:
        return self.thru, self.reflect, self.line

    def _clear_of_half_turns(self, f_ghz: Array, thru_s: Array, line_s: Array) -> Array:
        lag_rad = _line_lag_rad(thru_s, line_s)
        is_clear = inside(np.degrees(lag_rad) % 180, USABLE_LINE_DEG)
        if is_clear.sum() < _FEWEST_POINTS:
            raise InputError(
                f"{self.line.name}: the line is {np.degrees(np.median(lag_rad)):z.0f} degrees longer than the thru, "
                "and TRL fails near 0 and 180; use a shim of about a quarter wave, as `wgdesign kit` draws"
            )
        slope, _ = np.polyfit(f_ghz - f_ghz.mean(), lag_rad, 1)
        if slope < 0:
            raise InputError(
                f"{self.line.name}: the line is shorter than the thru, {self.thru.name}; are they swapped?"
            )
        return is_clear

    def _require_flush(self, reflection: Array, lag_rad: Array) -> None:
        """TRL puts its planes in the middle of the thru, and the solved `reflection` shows any guide up to the plates.

        Its phase rises with frequency if the plates are short of those planes, and falls if they are beyond them.
        TRL leaves its sign open, so the phase is taken from its square.
        """
        phase_rad = np.unwrap(np.angle(reflection**2)) / 2
        if not np.isfinite(phase_rad).all():
            return
        (shims, _), covariance = np.polyfit(lag_rad, phase_rad, 1, cov=True)  # in the line's lengths, there and back
        shim_rad = np.median(lag_rad) % (2 * np.pi)
        is_plain = abs(shims) * shim_rad > _NO_PLATE and abs(shims) > CLEAR_SIGMAS * np.sqrt(covariance[0, 0])
        beyond_a_guide_rad = np.median(phase_rad) - shims * shim_rad
        if not (is_plain and abs(np.sin(beyond_a_guide_rad)) < 1 / 2):
            return
        if shims > 0:
            raise InputError(
                f"{self.thru.name}: the thru has a length, of about {np.degrees(shims * shim_rad):.0f} degrees; "
                "measure it again with the two flanges bolted directly together"
            )
        raise InputError(
            f"{self.reflect.name}: this is an offset short, about {np.degrees(-shims * shim_rad / 2):.0f} degrees "
            "behind the flanges; measure it again with the plates directly on the flanges"
        )

    def _doubts(self, trl: TRL) -> list[str]:
        """TRL solves for the reflect, so that a plate which does not come out as -1 shows a fault in any standard."""
        _, solved_reflect, solved_line = trl.ideals
        lag_rad = -np.unwrap(np.angle(THROUGH.transmission(solved_line.s)))
        self._require_flush(THROUGH.input_reflection(solved_reflect.s), lag_rad)
        off_a_plate = float(np.median(np.abs(THROUGH.input_reflection(solved_reflect.s) + 1)))
        finding = f"the reflect comes out {off_a_plate:.2f} from a flat plate's -1"
        if not off_a_plate < _NO_PLATE:
            raise InputError(
                f"{self.reflect.name}: the standards do not agree: {finding}; measure all three through the same "
                "adapters, with the plates directly on the flanges"
            )
        doubts = [f"{finding}; check that every joint was tight"] if off_a_plate > _DOUBTFUL_PLATE else []
        both_ways = THROUGH.transmission(self.thru.s) - THROUGH.reversed.transmission(self.thru.s)
        if np.abs(both_ways).mean() > 0.05:  # a calibrated analyser shows a thru as reciprocal
            doubts.append("the thru's S12 differs from its S21; calibrate the analyser in coax first")
        return doubts

    def _calibration(self, data: Measurement) -> tuple[TRL, Array, tuple[str, ...]]:
        f_ghz = data.f_ghz
        kept = np.ones(len(f_ghz), bool)
        for standard in self.sweeps:
            kept &= _covered(standard, f_ghz)
            if kept.sum() < _FEWEST_POINTS:
                raise InputError(
                    f"{standard.name}: runs from {standard.f_ghz[0]:g} to {standard.f_ghz[-1]:g} GHz, and shares too "
                    f"few points with {data.name}; measure the standards with the same span and points as the part"
                )
        remarks = _left_out(f_ghz, ~kept, "the standards do not reach them")
        thru_s, reflect_s, line_s = (_on_grid(standard, f_ghz[kept]) for standard in self.sweeps)
        usable = _passes(thru_s) & _passes(line_s)
        remarks += _left_out(f_ghz[kept], ~usable, "little passes through the thru or the line there")
        if usable.sum() < _FEWEST_POINTS:
            raise InputError(f"{self.thru.name}: little passes through it or the line at {data.name}'s frequencies")
        is_clear = self._clear_of_half_turns(f_ghz[kept][usable], thru_s[usable], line_s[usable])
        remarks += _left_out(f_ghz[kept][usable], ~is_clear, "the line is near 0 or 180 degrees there")
        usable[np.flatnonzero(usable)] = is_clear
        kept[np.flatnonzero(kept)] = usable
        try:
            trl = _solved(f_ghz[kept], [s[usable] for s in (thru_s, reflect_s, line_s)])
        except np.linalg.LinAlgError:
            raise InputError(f"{self.reflect.name}: TRL has no solution with these three standards") from None
        return trl, kept, (*remarks, *self._doubts(trl))

    def at_flanges(self, data: Measurement) -> Measurement:
        """The sweep without its adapters, at those of its frequencies where the standards hold."""
        _require_whole(data)
        grid = data.f_ghz.tobytes()
        if grid not in self._last:
            calibration = self._calibration(data)
            self._last.clear()
            self._last[grid] = calibration
        trl, kept, remarks = self._last[grid]
        data = at_points(data, kept)
        s = trl.apply_cal(as_network(data.f_ghz, data.s, data.name)).s
        data = replace(data, s=s, reference_ohm=50.0, port_2_reference_ohm=None, by_standards=True)
        return replace(data, warnings=(*data.warnings, *remarks))
