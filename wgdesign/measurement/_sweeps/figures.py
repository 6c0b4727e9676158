"""The figures that an engineer reads off a trace: edges, losses, notches, group delay and a plain guide's length."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wgdesign._common.arguments import as_number
from wgdesign._common.files import PathLike
from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import THROUGH, as_network
from wgdesign._common.units import Array, Band, Medium, cutoff_ghz, inside, loss_db, phase_constant
from wgdesign.measurement._sweeps.reader import as_measurement
from wgdesign.measurement._sweeps.sweep import CONJUGATED, Measurement, at_points, reflection, transmission

if TYPE_CHECKING:
    from skrf import Network

# In |S11|. Ends that reflect r each give up to 2 r of it, and an error of r^2 radians in the phase.
_DOUBTFUL_GUIDE, _NO_PLAIN_GUIDE = 0.05, 0.3
_NO_LENGTH = 0.01  # in guide widths: a calibrated thru may read this far below zero


@dataclass(frozen=True)
class BandFigures:
    """One passband of one trace. A figure that the data does not reach is None.

    Attributes:
        edges_ghz, bandwidth_mhz: Where the loss is 3 dB more than the band's best, and how far apart those are.
        insertion_loss_db, return_loss_db: The worst in the band.
        group_delay_ns: At its middle.
    """

    edges_ghz: tuple[float | None, float | None] = (None, None)
    bandwidth_mhz: float | None = None
    insertion_loss_db: float | None = None
    return_loss_db: float | None = None
    group_delay_ns: float | None = None


@dataclass(frozen=True)
class Notch:
    """The deepest point between two passbands.

    Attributes:
        frequency_ghz, depth_db: Where it is, and the attenuation there.
    """

    frequency_ghz: float
    depth_db: float


def group_delay_ns(f_ghz: Array, s21: Array) -> Array:
    """The group delay, -d(phase)/d(omega)."""
    return 1e9 * np.asarray(as_network(f_ghz, s21, "").group_delay).real.ravel()


def _edge_ghz(f_ghz: Array, losses_db: Array) -> float | None:
    """The first crossing of the edge's level, going along arrays that start at the band's best point."""
    level_db = losses_db[0] + 3
    beyond = np.flatnonzero(losses_db > level_db)
    if len(beyond) == 0:
        return None
    crossing = slice(beyond[0] - 1, beyond[0] + 1)
    return float(np.interp(level_db, losses_db[crossing], f_ghz[crossing]))


def band_figures(f_ghz: Array, s11: Array | None, s21: Array, band_ghz: Band, has_phase: bool) -> BandFigures:
    in_band = np.flatnonzero(inside(f_ghz, band_ghz))
    if len(in_band) == 0:
        return BandFigures()
    quarter = len(in_band) // 4
    middle_half = in_band[quarter : len(in_band) - quarter]
    losses_db = loss_db(s21)
    best = middle_half[losses_db[middle_half].argmin()]
    low_ghz = _edge_ghz(f_ghz[best::-1], losses_db[best::-1])
    high_ghz = _edge_ghz(f_ghz[best:], losses_db[best:])
    delay_ns = None
    if has_phase and len(middle_half) > 1:
        # A line through the middle half of the band, since point-to-point slopes are mostly noise.
        rad_per_ghz, _ = np.polyfit(f_ghz[middle_half], np.unwrap(np.angle(s21[middle_half])), 1)
        delay_ns = float(-rad_per_ghz / (2 * np.pi))
    return BandFigures(
        edges_ghz=(low_ghz, high_ghz),
        bandwidth_mhz=1e3 * (high_ghz - low_ghz) if low_ghz and high_ghz else None,
        insertion_loss_db=float(losses_db[in_band].max()),
        return_loss_db=None if s11 is None else float(loss_db(s11[in_band]).min()),
        group_delay_ns=delay_ns,
    )


def deepest_notch(f_ghz: Array, s21: Array, gap_ghz: Band) -> Notch | None:
    in_gap = np.flatnonzero(inside(f_ghz, gap_ghz))
    if len(in_gap) == 0:
        return None
    deepest = in_gap[np.abs(s21[in_gap]).argmin()]
    return Notch(float(f_ghz[deepest]), float(loss_db(s21[deepest])))


def _require_matched(data: Measurement) -> None:
    """Waves that bounce between a guide's ends change its phase. Without S11, they show as ripple in what passes."""
    reflected = reflection(data)
    from_ripple = np.sqrt(np.ptp(np.abs(transmission(data)) ** 2))
    worst = float(from_ripple if reflected is None else np.quantile(reflected, 0.9))
    cause = "as when a solver renormalises its ports to 50 ohm; export without renormalising, or calibrate in the guide"
    if worst > _NO_PLAIN_GUIDE:
        raise InputError(f"{data.name}: its ends reflect {worst:.2f}, so its phase gives no length, {cause}")
    if worst > _DOUBTFUL_GUIDE and reflected is not None:  # noise alone gives so small a ripple
        warnings.warn(f"{data.name}: its ends reflect {worst:.2f}, so the length is in doubt, {cause}", stacklevel=3)


def line_length_mm(measurement: Measurement | Network | PathLike, *, a_mm: float = 22.86, medium: str = "air") -> float:
    """L in S21 = exp(-j beta L). The slope of the phase picks the turn, and the phase itself gives the length.

    Args:
        measurement: A sweep of a plain guide: a Measurement, a scikit-rf Network, or a file.
        a_mm: The guide's broad wall.
        medium: "air" or "vacuum".

    Raises:
        InputError: The phase is missing, or is not that of a plain guide, or the guide's ends reflect strongly. A
            slight reflection, or a negative delay, gives a warning.
    """
    measurement = as_measurement(measurement)
    a_mm = as_number("a_mm", a_mm)
    medium = str(medium).lower()
    if a_mm <= 0 or medium not in list(Medium):
        raise InputError("a_mm must be above zero, and medium air or vacuum")
    if not measurement.has_phase:
        raise InputError(f"{measurement.name}: the phase is missing, and a length needs it")
    usable = measurement.f_ghz > 1.05 * cutoff_ghz(a_mm)  # nearer, an error in the width swamps beta
    if usable.sum() < 5:
        raise InputError(f"{measurement.name}: too few points above the guide's cut-off of {cutoff_ghz(a_mm):.4g} GHz")
    _require_matched(at_points(measurement, usable))

    beta = phase_constant(measurement.f_ghz[usable], a_mm, Medium(medium).refractive_index)
    both_ways = THROUGH.transmission(measurement.s) + THROUGH.reversed.transmission(measurement.s)
    lag_rad = -np.unwrap(np.angle(both_ways[usable]))
    _, lag_at_cutoff_rad = np.polyfit(beta, lag_rad, 1)
    lag_rad -= 2 * np.pi * np.round(lag_at_cutoff_rad / (2 * np.pi))
    length_mm = float(beta @ lag_rad / (beta @ beta))
    bend_rad = np.std(lag_rad - beta * length_mm)
    if bend_rad > 0.1:  # rms: a plain guide's phase follows beta more closely
        raise InputError(
            f"{measurement.name}: not a plain guide {a_mm:g} mm wide; "
            f"its phase is {np.degrees(bend_rad):.0f} degrees off"
        )
    if length_mm < -_NO_LENGTH * a_mm:
        other_cause = "If it is from an analyser, the port extensions are too long by this length"
        warnings.warn(f"{measurement.name}: {CONJUGATED}. {other_cause}", stacklevel=2)
        return -length_mm
    return length_mm
