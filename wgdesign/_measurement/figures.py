"""The figures that an engineer reads off a trace: edges, losses, notches and group delay."""

from dataclasses import dataclass

import numpy as np

from wgdesign._common.network import as_network
from wgdesign._common.units import Array, loss_db
from wgdesign._measurement.reader import Measurement


@dataclass(frozen=True)
class BandFigures:
    """Edges are 3 dB below the band's best. Losses are the worst in the band; the delay is at its middle.

    A figure that the data does not reach is None.
    """

    edges_ghz: tuple[float | None, float | None] = (None, None)
    bandwidth_mhz: float | None = None
    insertion_loss_db: float | None = None
    return_loss_db: float | None = None
    group_delay_ns: float | None = None


@dataclass(frozen=True)
class Notch:
    frequency_ghz: float
    depth_db: float


def transmission(data: Measurement) -> Array:
    return data.s[:, 1, 0] if data.measured[1, 0] else data.s[:, 0, 1]


def reflection(data: Measurement) -> Array | None:
    """The magnitude at the worse of the measured ports."""
    return np.abs(data.s[:, [0, 1], [0, 1]]).max(axis=1) if np.diag(data.measured).any() else None


def group_delay_ns(f_ghz: Array, s21: Array) -> Array:
    """-d(phase)/d(omega)."""
    return 1e9 * np.asarray(as_network(f_ghz, s21, "").group_delay).real.ravel()


def _edge_ghz(f_ghz: Array, loss: Array, level_db: float) -> float | None:
    """The first crossing of a level, going along the arrays from the band's best point."""
    if not (beyond := loss > level_db).any():
        return None
    last = int(beyond.argmax())
    return float(np.interp(level_db, loss[last - 1 : last + 1], f_ghz[last - 1 : last + 1]))


def band_figures(
    f_ghz: Array, s11: Array | None, s21: Array, band_ghz: tuple[float, float], has_phase: bool
) -> BandFigures:
    inside = np.flatnonzero((f_ghz >= band_ghz[0]) & (f_ghz <= band_ghz[1]))
    if not len(inside):
        return BandFigures()
    loss, delay_ns = loss_db(s21), None
    middle = inside[len(inside) // 4 : len(inside) - len(inside) // 4]
    best = middle[loss[middle].argmin()]
    low, high = (_edge_ghz(f_ghz[way], loss[way], loss[best] + 3) for way in (slice(best, None, -1), slice(best, None)))
    if has_phase and len(middle) > 1:
        # A line through the middle half of the band, since point-to-point slopes are mostly noise.
        delay_ns = float(-np.polyfit(f_ghz[middle], np.unwrap(np.angle(s21[middle])), 1)[0] / (2 * np.pi))
    return_loss_db = None if s11 is None else float(loss_db(s11[inside]).min())
    return BandFigures(
        (low, high), 1e3 * (high - low) if low and high else None, float(loss[inside].max()), return_loss_db, delay_ns
    )


def deepest_notch(f_ghz: Array, s21: Array, gap_ghz: tuple[float, float]) -> Notch | None:
    inside = np.flatnonzero((f_ghz >= gap_ghz[0]) & (f_ghz <= gap_ghz[1]))
    if not len(inside):
        return None
    deepest = inside[np.abs(s21[inside]).argmin()]
    return Notch(float(f_ghz[deepest]), float(loss_db(s21[deepest])))
