"""The figures that an engineer reads off a trace: edges, losses, notches and group delay."""

from dataclasses import dataclass

import numpy as np

from wgdesign._common.sparameters import as_network
from wgdesign._common.units import Array, Band, inside, loss_db

_EDGE_DB = 3  # below the band's best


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
    """-d(phase)/d(omega)."""
    return 1e9 * np.asarray(as_network(f_ghz, s21, "").group_delay).real.ravel()


def _edge_ghz(f_ghz: Array, losses_db: Array) -> float | None:
    """The first crossing of the edge's level, going along arrays that start at the band's best point."""
    level_db = losses_db[0] + _EDGE_DB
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
