"""A built part's errors in MHz and per cent: from its coupling matrix, or from each cavity where it has none."""

import numpy as np

from wgdesign._common.sparameters import through_lines
from wgdesign._common.units import Array, wavenumber
from wgdesign._design.result.design import Design, origin_of
from wgdesign._diagnosis.part_model import PartFit
from wgdesign._extraction.circuit_fit import Circuit, fit_circuit, phase_lines
from wgdesign._layout.dimensions import length_of, width_of
from wgdesign._layout.screws import pulls_of
from wgdesign._measurement.measurement import Measurement
from wgdesign.synthesis._matrix import matrix_response, normalised_frequency, resonances_ghz

_OFF_AXIS = 1e-3  # keeps the first guess clear of the ideal circuit's zeros
_LINEWIDTHS = np.geomspace(0.1, 0.01, 4)  # in spans
_LEAST_ALONG_LENGTH = 0.1  # of k^2: keeps a cavity that is near cut-off from seeming endless


def design_circuit(design: Design, data: Measurement, start: Circuit | None = None) -> Circuit:
    """The coupling matrix, in the design's own topology, that best explains `data`."""
    aim = origin_of(design).aim
    ideal = design.synthesis.matrix
    omega = normalised_frequency(data.f_ghz, aim.bands.centre_ghz, aim.bands.span_ghz)
    matrix = start.matrix if start else ideal
    longest_delay = 4 * aim.order + 2  # in radians per half span: more than the filter's own
    ports = phase_lines(omega).first_guess(data, matrix_response(matrix, omega - 1j * _OFF_AXIS), longest_delay)
    resonators = np.diag(np.pad(np.ones(len(ideal) - 2, bool), 1))
    pattern = (ideal != 0) | resonators
    first = Circuit(matrix, start.loss if start else 0.0, ports)
    return fit_circuit(data, omega, first, pattern, (aim.bands.span_ghz * _LINEWIDTHS).tolist())


def circuit_s(design: Design, circuit: Circuit, f_ghz: Array) -> Array:
    """The response of a circuit that `design_circuit` has fitted at these frequencies, with its port lines."""
    bands = origin_of(design).aim.bands
    omega = normalised_frequency(f_ghz, bands.centre_ghz, bands.span_ghz)
    lines = np.exp(phase_lines(omega).log_factors(circuit.ports))
    return through_lines(matrix_response(circuit.matrix, omega - 1j * circuit.loss), lines)


def resonator_frequencies_ghz(design: Design, matrix: Array) -> Array:
    return resonances_ghz(matrix, design.synthesis.centre_ghz, design.synthesis.span_ghz)


def detuning_mhz(design: Design, built: Array, drawn: Array) -> dict[str, float]:
    shifts_mhz = 1e3 * (resonator_frequencies_ghz(design, built) - resonator_frequencies_ghz(design, drawn))
    return {f"R{number}": shift_mhz for number, shift_mhz in enumerate(shifts_mhz.tolist(), start=1)}


def coupling_errors_percent(built: Array, drawn: Array) -> dict[str, float]:
    names = ["P1", *(f"R{number}" for number in range(1, len(built) - 1)), "P2"]
    coupled_pairs = np.argwhere(np.triu(drawn, 1))
    return {f"{names[i]}-{names[j]}": float(100 * (abs(built[i, j] / drawn[i, j]) - 1)) for i, j in coupled_pairs}


def cavity_detuning_mhz(fitted: PartFit, channel: int, centre_ghz: float) -> dict[str, float]:
    """To first order, from each cavity's own sizes and screw: for a layout that no folded matrix describes.

    A cavity resonates at k^2 = (pi / length)^2 + (pi / width)^2 - 4 alpha / area, with alpha its screw's pull.
    """
    part = fitted.part
    family = fitted.built.family
    errors_mm = family.by_dimension(fitted.errors_mm)
    k2 = float(wavenumber(centre_ghz, part.refractive_index)) ** 2
    alpha_errors = {}
    for screw in part.layout.screws:
        depths_mm = part.size_mm(screw.depth) + np.array([0, errors_mm[screw.depth]])
        drawn, built = pulls_of(screw, part.boxes_mm[screw.owner], depths_mm, k2, part.pocket.depth_mm)
        alpha_errors[screw.owner] = built - drawn
    shifts_mhz = {}
    for cavity in part.plan.resonators_of(channel):
        width_mm = part.size_mm(width_of(cavity))
        length_mm = np.pi / np.sqrt(max(k2 - (np.pi / width_mm) ** 2, _LEAST_ALONG_LENGTH * k2))
        by_sizes = errors_mm[length_of(cavity)] / length_mm**3 + errors_mm[width_of(cavity)] / width_mm**3
        k2_error = -2 * np.pi**2 * by_sizes - 4 * alpha_errors.get(cavity, 0) / (length_mm * width_mm)
        shifts_mhz[cavity.name] = float(1e3 / 2 * centre_ghz * k2_error / k2)
    return shifts_mhz
