"""What the calibration curves are asked for: each cavity's frequency and each iris's coupling.

Frequencies here are those of the same wavelength in vacuum, as the curves' are.
"""

from typing import NamedTuple

import numpy as np

from wgdesign._common.units import C_MM_GHZ, Array, phase_constant, wavenumber
from wgdesign._layout.plan import Plan, Role
from wgdesign._layout.topology import pole_places
from wgdesign._spec.model import Spec, order_of
from wgdesign._synthesis.circuit import synthesise_branches
from wgdesign._synthesis.extracted_poles import extract_poles
from wgdesign._synthesis.half_wave import HalfWave
from wgdesign._synthesis.matrix import frequency_ghz


class PoleTarget(NamedTuple):
    """`line_mm` is from the pole's centre to the next pole or the filter, modulo `half_wave_mm`."""

    frequency_ghz: float
    k: float
    line_mm: float
    half_wave_mm: float


class Targets(NamedTuple):
    """`resonators_ghz` and `k` are in the order of `Cavity.resonator`, and `poles` in that of the side cavities."""

    resonators_ghz: Array
    k: Array
    qe: tuple[float, float]
    inline_width_mm: float
    poles: tuple[PoleTarget, ...] = ()


def _slope(f_ghz: float, width_mm: float) -> float:
    """b = (pi/2) (k/beta)^2 of a half-wave cavity."""
    return float(np.pi / 2 * (wavenumber(f_ghz) / phase_constant(f_ghz, width_mm)) ** 2)


def inline_width_mm(spec: Spec) -> float:
    """The guide's own width, or as much more as lifts the cavities' second resonance clear of every stopband.

    TE102 lies at f^2 = 4 f0^2 - 3 fc^2, so it rises as the cavity widens. It stops a little short of meeting TE301.
    TE201 comes lower still, but centred irises do not couple to it.
    """
    a_mm, centre_ghz = spec.hardware.guide.a_mm, spec.centre_ghz
    clear_ghz = spec.judged_ghz[1] * (1.04 + 1.2 * spec.span_ghz / centre_ghz) if spec.stopband else 0.0
    cutoff = np.sqrt(max((4 * centre_ghz**2 - clear_ghz**2) / 3, centre_ghz**2 / 3))
    return max(a_mm, round(float(C_MM_GHZ / (2 * cutoff)), 2))


def half_wave_of(aim: Spec, width_mm: float) -> HalfWave:
    (low, high), index = aim.passbands_ghz[0], aim.environment.refractive_index
    return HalfWave.across(low * index, high * index, width_mm)


def _half_wave_targets(aim: Spec, width_mm: float) -> Targets:
    line, order = half_wave_of(aim, width_mm), order_of(aim)
    inverters, slope = line.inverters(order, aim.return_loss_db), _slope(line.resonance_ghz, width_mm)
    k, qe = np.diag(inverters[1:-1] / slope, 1), float(slope / inverters[0] ** 2)
    return Targets(np.full(order, line.resonance_ghz), k + k.T, (qe, qe), width_mm)


def _extracted_pole_targets(aim: Spec, width_mm: float) -> Targets:
    """A pole is a shunt admittance k^2 b / (j (f/fz - fz/f)) on the guide, where b is a half-wave cavity's slope."""
    zeros, ports = zip(*pole_places(aim.zeros), strict=True)
    poles, matrix = extract_poles(order_of(aim), aim.return_loss_db, zeros, ports)
    fraction, a_mm = aim.span_ghz / aim.centre_ghz, aim.hardware.guide.a_mm
    centre_ghz = aim.centre_ghz * aim.environment.refractive_index
    beta, targets = float(phase_constant(centre_ghz, a_mm)), []
    for pole in poles:
        f_ghz = float(frequency_ghz(np.array(pole.zero), centre_ghz, fraction * centre_ghz))
        k = np.sqrt(pole.residue * fraction / _slope(centre_ghz, a_mm))
        targets.append(PoleTarget(f_ghz, float(k), pole.angle_rad / beta, np.pi / beta))
    source, load = 1 / (fraction * np.diag(matrix, 1)[[0, -1]] ** 2)
    resonators_ghz = frequency_ghz(-np.diag(matrix)[1:-1], centre_ghz, fraction * centre_ghz)
    return Targets(resonators_ghz, fraction * matrix[1:-1, 1:-1], (source, load), width_mm, tuple(targets))


def targets_for(aim: Spec, plan: Plan, width_mm: float) -> Targets:
    """`aim` is a spec by order. `width_mm` is for cavities in a plain row."""
    if plan.has(Role.POLE):
        return _extracted_pole_targets(aim, width_mm)
    if not plan.has(Role.BRANCH, Role.BRIDGE):
        return _half_wave_targets(aim, width_mm)
    synthesis = synthesise_branches(aim, plan.arrangement.branches)
    resonators_ghz = np.repeat(synthesis.resonators_ghz, order_of(aim)) * aim.environment.refractive_index
    return Targets(resonators_ghz, synthesis.k_matrix, synthesis.qe, width_mm)
