"""A built part's coupling matrix, in its design's own topology, against the drawn part's."""

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.design import Design, origin_of
from wgdesign._extraction.circuit_fit import Circuit, fit_circuit, phase_lines
from wgdesign._measurement.measurement import Measurement
from wgdesign._synthesis.matrix import frequency_ghz, matrix_response, normalised_frequency


def design_circuit(design: Design, data: Measurement, start: Circuit | None = None) -> Circuit:
    """The coupling matrix, in the design's own topology, that best explains `data`."""
    spec, ideal = origin_of(design).aim.bands, design.synthesis.matrix
    omega = normalised_frequency(data.f_ghz, spec.centre_ghz, spec.span_ghz)
    matrix, loss = (ideal, 0.0) if start is None else start[:2]
    reach = 4 * origin_of(design).aim.order + 2
    ports = phase_lines(omega).first_guess(data, matrix_response(matrix, omega - 1e-3j), reach).reshape(2, -1)
    pattern = (ideal != 0) | np.diag(np.r_[False, np.ones(len(ideal) - 2, bool), False])
    return fit_circuit(
        data, omega, Circuit(matrix, loss, ports), pattern, (spec.span_ghz * np.geomspace(0.1, 0.01, 4)).tolist()
    )


def resonator_frequencies_ghz(design: Design, matrix: Array) -> Array:
    return frequency_ghz(-np.diag(matrix)[1:-1], design.synthesis.centre_ghz, design.synthesis.span_ghz)


def detuning_mhz(design: Design, built: Array, drawn: Array) -> dict[str, float]:
    shifts = 1e3 * (resonator_frequencies_ghz(design, built) - resonator_frequencies_ghz(design, drawn))
    return {f"R{number}": shift for number, shift in enumerate(shifts.tolist(), start=1)}


def coupling_errors_percent(built: Array, drawn: Array) -> dict[str, float]:
    names = ["P1", *(f"R{number}" for number in range(1, len(built) - 1)), "P2"]
    pairs = np.argwhere(np.triu(drawn, 1))
    return {f"{names[i]}-{names[j]}": float(100 * (abs(built[i, j] / drawn[i, j]) - 1)) for i, j in pairs}
