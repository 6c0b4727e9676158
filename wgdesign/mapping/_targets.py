"""What the calibration curves are asked for: each cavity's frequency and each iris's coupling.

Frequencies here are those of the same wavelength in vacuum, as the curves' are.
"""

from typing import NamedTuple

import numpy as np

from wgdesign._common.units import C_MM_GHZ, Array, half_wave_slope, phase_constant
from wgdesign._design.ladder.ideal import (
    coupling_coefficients,
    external_q,
    fractional_bandwidth,
    resonator_frequencies_ghz,
)
from wgdesign._design.ladder.ladder import Ladder
from wgdesign._design.ladder.response import centre_beta, half_wave_of_ladder
from wgdesign._layout.layout import Layout
from wgdesign._layout.plan import Role
from wgdesign._layout.topology import pole_places
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Guide
from wgdesign.synthesis._aim import Aim
from wgdesign.synthesis._extracted_poles import extract_poles
from wgdesign.synthesis._half_wave import HalfWave
from wgdesign.synthesis._matrix import frequency_ghz, resonances_ghz
from wgdesign.synthesis._synthesis import synthesis_of

# A row's second passband is to start this far above the highest stopband: a share of that, and some bandwidths.
_SECOND_BAND_CLEARANCE = 1.04
_SECOND_BAND_WIDTHS = 1.2


class PoleTarget(NamedTuple):
    """`line_mm` is from the pole's centre to the next pole or the filter, modulo `half_wave_mm`."""

    frequency_ghz: float
    k: float
    line_mm: float
    half_wave_mm: float


class Targets(NamedTuple):
    """`resonators_ghz` and `k` are in the order of `Cavity.resonator`, `qe` of the ports, and `poles` of the plan."""

    resonators_ghz: Array
    k: Array
    qe: tuple[float, ...]
    row_width_mm: float
    poles: tuple[PoleTarget, ...] = ()


def row_width_mm(bands: Bands, guide: Guide) -> float:
    """The guide's own width, or as much more as lifts the cavities' second resonance clear of every stopband.

    TE102 lies at f^2 = 4 f0^2 - 3 fc^2, so it rises as the cavity widens. It stops a little short of meeting TE301.
    TE201 comes lower still, but centred irises do not couple to it.
    """
    centre_ghz = bands.centre_ghz
    second_ghz = 0.0
    if bands.stopbands_ghz:
        _, top_ghz = bands.judged_ghz
        second_ghz = top_ghz * (_SECOND_BAND_CLEARANCE + _SECOND_BAND_WIDTHS * bands.span_ghz / centre_ghz)
    cavity_cutoff_ghz = np.sqrt(max((4 * centre_ghz**2 - second_ghz**2) / 3, centre_ghz**2 / 3))
    return max(guide.a_mm, round(float(C_MM_GHZ / (2 * cavity_cutoff_ghz)), 2))


def half_wave_of(aim: Aim, width_mm: float, refractive_index: float) -> HalfWave:
    low_ghz, high_ghz = aim.bands.outer_edges_ghz
    return HalfWave.across(low_ghz * refractive_index, high_ghz * refractive_index, width_mm)


def _half_wave_targets(aim: Aim, width_mm: float, refractive_index: float) -> Targets:
    """k = K / b and Qe = b / K^2, from each inverter K and the cavities' slope b."""
    line = half_wave_of(aim, width_mm, refractive_index)
    inverters = line.inverters(aim.order, aim.return_loss_db)
    slope = float(half_wave_slope(line.resonance_ghz, width_mm))
    k = np.diag(inverters[1:-1] / slope, 1)
    qe = float(slope / inverters[0] ** 2)
    return Targets(np.full(aim.order, line.resonance_ghz), k + k.T, (qe, qe), width_mm)


def _extracted_pole_targets(aim: Aim, width_mm: float, guide: Guide, refractive_index: float) -> Targets:
    """A pole is a shunt admittance k^2 b / (j (f/fz - fz/f)) on the guide, where b is a half-wave cavity's slope."""
    places = pole_places(aim)
    zeros = [place.zero for place in places]
    poles, matrix = extract_poles(aim.order, aim.return_loss_db, zeros, [place.port for place in places])
    fraction = aim.bands.span_ghz / aim.bands.centre_ghz
    centre_ghz = aim.bands.centre_ghz * refractive_index
    bandwidth_ghz = fraction * centre_ghz
    beta = float(phase_constant(centre_ghz, guide.a_mm))
    slope = float(half_wave_slope(centre_ghz, guide.a_mm))
    pole_targets = tuple(
        PoleTarget(
            frequency_ghz=float(frequency_ghz(np.array(pole.zero), centre_ghz, bandwidth_ghz)),
            k=float(np.sqrt(pole.residue * fraction / slope)),
            line_mm=pole.angle_rad / beta,
            half_wave_mm=np.pi / beta,
        )
        for pole in poles
    )
    qe = tuple(1 / (fraction * np.diag(matrix, 1)[[0, -1]] ** 2))
    k = fraction * matrix[1:-1, 1:-1]
    return Targets(resonances_ghz(matrix, centre_ghz, bandwidth_ghz), k, qe, width_mm, pole_targets)


def ladder_targets(ladder: Ladder, refractive_index: float) -> Targets:
    """A pole's k is as for an extracted one, whose residue is its coupling squared."""
    resonators_ghz = resonator_frequencies_ghz(ladder) * refractive_index
    beta = centre_beta(ladder)
    slope = float(half_wave_slope(half_wave_of_ladder(ladder).resonance_ghz, ladder.guide_width_mm))
    k_per_coupling = float(np.sqrt(fractional_bandwidth(ladder) / slope))
    poles = tuple(
        PoleTarget(
            frequency_ghz=float(resonators_ghz[row]),
            k=abs(pole.resonator.coupling) * k_per_coupling,
            line_mm=pole.line_rad / beta,
            half_wave_mm=np.pi / beta,
        )
        for pole, row in zip(ladder.poles, ladder.rows_of_poles, strict=True)
    )
    return Targets(resonators_ghz, coupling_coefficients(ladder), external_q(ladder), ladder.row_width_mm, poles)


def targets_for(aim: Aim, layout: Layout, width_mm: float, refractive_index: float) -> Targets:
    """`width_mm` is for cavities in a row."""
    if aim.ladder and len(layout.plan.arrangement.branches) < 2 and not layout.plan.is_plain_row:
        return ladder_targets(aim.ladder, refractive_index)
    if layout.plan.has(Role.POLE):
        return _extracted_pole_targets(aim, width_mm, layout.hardware.guide, refractive_index)
    if layout.plan.is_row:
        return _half_wave_targets(aim, width_mm, refractive_index)
    synthesis = synthesis_of(aim, layout.plan.arrangement.branches)
    resonators_ghz = np.repeat(synthesis.resonators_ghz, aim.order) * refractive_index
    return Targets(resonators_ghz, synthesis.k_matrix, synthesis.qe, width_mm)
