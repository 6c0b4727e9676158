"""Undoes two habits of other programs: time that goes as exp(-j omega t), and a fixed reference impedance."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import ETA0_OHM, phase_constant, wavenumber
from wgdesign._measurement.measurement import Measurement, at_points, measured_paths, transmission

CONJUGATED = (
    "the file's delay is negative, as from a solver whose time goes as exp(-jwt), so its complex conjugate was used"
)


class GuideImpedance(NamedTuple):
    """One definition of a guide's impedance, as a multiple of TE10's wave impedance."""

    name: str
    factor: float


def has_negative_delay(data: Measurement) -> bool:
    """Whether the phase of the transmission rises with frequency where most passes."""
    passing = np.column_stack([transmission(data, path) for path in measured_paths(data)])
    return bool(np.vdot(passing[:-1], passing[1:]).imag > 0)


def conjugated(data: Measurement) -> Measurement:
    return replace(data, s=data.s.conj(), warnings=(*data.warnings, CONJUGATED))


def guide_impedances(a_mm: float, b_mm: float) -> Iterator[GuideImpedance]:
    """Those that solvers renormalise from: by the fields, or by two of power, voltage and current."""
    yield GuideImpedance("wave impedance", 1.0)
    yield GuideImpedance("power-current impedance", np.pi**2 * b_mm / (8 * a_mm))
    yield GuideImpedance("power-voltage impedance", 2 * b_mm / a_mm)
    yield GuideImpedance("voltage-current impedance", np.pi * b_mm / (2 * a_mm))


def normalised_to_the_guide(data: Measurement, a_mm: float, impedance: GuideImpedance) -> Measurement:
    """From the file's own references back to the guide's impedance, factor * eta0 k / beta, above its cut-off."""
    from skrf.network import renormalize_s

    data = at_points(data, wavenumber(data.f_ghz) > np.pi / a_mm)
    guide_ohm = impedance.factor * ETA0_OHM * wavenumber(data.f_ghz) / phase_constant(data.f_ghz, a_mm)
    s = renormalize_s(data.s, data.network.z0, np.outer(guide_ohm, np.ones(len(data.measured))))
    remark = (
        f"the file was renormalised to {data.reference_ohm:g} ohm from the guide's {impedance.name}, and that was "
        "undone; export it without renormalising"
    )
    return replace(data, s=s, warnings=(*data.warnings, remark), reference_ohm=50.0, port_2_reference_ohm=None)
