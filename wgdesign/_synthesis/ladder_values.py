"""A ladder in other terms: frequencies and coupling coefficients, and an N+2 coupling matrix."""

import numpy as np

from wgdesign._common.units import Array
from wgdesign._spec.ladder import Ladder
from wgdesign._synthesis.ladder_response import half_wave_of_ladder
from wgdesign._synthesis.matrix import LOAD, SOURCE


def fractional_bandwidth(ladder: Ladder) -> float:
    """What turns a normalised coupling M into k = M times this, or into Qe = 1 / (M^2 times this)."""
    return half_wave_of_ladder(ladder).fractional_bandwidth


def resonator_frequencies_ghz(ladder: Ladder) -> Array:
    """Of each resonator alone."""
    half_wave = half_wave_of_ladder(ladder)
    omegas = ladder.values[ladder.columns.omegas]
    f_ghz = half_wave.frequency_ghz(omegas)
    if ladder.dispersive_poles:
        f_ghz[ladder.rows_of_poles] = half_wave.straight_frequency_ghz(omegas[ladder.rows_of_poles])
    return f_ghz


def parents(ladder: Ladder) -> dict[int, int]:
    """For each resonator that hangs on another, that one: both as rows of `ladder.resonators`."""
    parent_of = {row: row - 1 for row in range(1, len(ladder.mains))}
    for number, host in enumerate(ladder.hosts):
        rows = ladder.rows_of_branch(number)
        parent_of |= dict(zip(rows, [host - 1, *rows[:-1]], strict=True))
    return parent_of


def coupling_coefficients(ladder: Ladder) -> Array:
    """k of each iris between two resonators, as a symmetric matrix."""
    resonators = ladder.resonators
    k = np.zeros((len(resonators), len(resonators)))
    for row, parent in parents(ladder).items():
        k[row, parent] = k[parent, row] = resonators[row].coupling * fractional_bandwidth(ladder)
    return k


def external_q(ladder: Ladder) -> tuple[float, float]:
    """Of the row's first and last resonators."""
    fraction = fractional_bandwidth(ladder)
    return 1 / (fraction * ladder.mains[0].coupling ** 2), 1 / (fraction * ladder.load_coupling**2)


def _add_port(matrix: Array, ladder: Ladder, port: int) -> None:
    """A matrix has no lines, so each pole is seen from the row's end, through the angle t that lies between.

    A pole of coupling c then couples by c cos t to the port and by c J sin t to the end resonator, whose own coupling
    is J. Two poles couple by c1 c2 sin t1 cos t2, where the second is the inner one; that detunes each of them too.
    """
    terminal = (SOURCE, LOAD)[port]
    end = (1, len(ladder.mains))[port]
    end_coupling = (ladder.mains[0].coupling, ladder.load_coupling)[port]
    matrix[terminal, end] = matrix[end, terminal] = end_coupling
    angle_rad = np.pi / 2  # the inverter that makes the row look like a short
    cosines: dict[int, float] = {}
    for number in reversed(ladder.poles_at(port)):
        pole = ladder.poles[number]
        node = 1 + ladder.rows_of_poles[number]
        angle_rad += pole.line_rad
        sine = pole.resonator.coupling * np.sin(angle_rad)
        cosines[node] = pole.resonator.coupling * np.cos(angle_rad)
        matrix[terminal, node] = matrix[node, terminal] = cosines[node]
        matrix[end, node] = matrix[node, end] = -end_coupling * sine
        for inner, cosine in cosines.items():
            matrix[node, inner] = matrix[inner, node] = matrix[node, inner] - sine * cosine


def coupling_matrix(ladder: Ladder) -> Array:
    """For A = M + Omega I - jR on the ladder's own axis, with every line at its angle for the centre frequency."""
    matrix = np.pad(coupling_coefficients(ladder) / fractional_bandwidth(ladder), 1)
    matrix[1:-1, 1:-1] -= np.diag(ladder.values[ladder.columns.omegas])
    for port in (0, 1):
        _add_port(matrix, ladder, port)
    return matrix
