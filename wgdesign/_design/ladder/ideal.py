"""A ladder with branches on only some main resonators, or with extracted poles, in the paper's terms."""

from dataclasses import dataclass

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.ladder.ladder import Ladder
from wgdesign._design.ladder.response import half_wave_of_ladder, ladder_s
from wgdesign.synthesis._matrix import LOAD, SOURCE, normalised_frequency
from wgdesign.synthesis._section import Section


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


@dataclass(frozen=True, eq=False)
class UnlikeSections:
    centre_ghz: float
    span_ghz: float
    ladder: Ladder

    @property
    def section(self) -> Section:
        """The first that has a branch. Its first slope is that of the row, and k = 1 / sqrt(b b') gives the others."""
        ladder = self.ladder
        first = ladder.branches[0]
        fraction = fractional_bandwidth(ladder)
        slopes = [1 / fraction]
        for resonator in first.chain:
            slopes.append(1 / (slopes[-1] * (resonator.coupling * fraction) ** 2))
        resonators_ghz = resonator_frequencies_ghz(ladder)[[first.host - 1, *ladder.rows_of_branch(0)]]
        return Section(tuple(resonators_ghz.tolist()), tuple(slopes), (len(first.chain),))

    @property
    def qe(self) -> tuple[float, float]:
        return external_q(self.ladder)

    @property
    def k_matrix(self) -> Array:
        """Negated, and with every other resonator flipped, so that the coupling of each iris stays positive."""
        signs = np.ones(len(self.ladder.resonators))
        for row, parent in parents(self.ladder).items():
            signs[row] = -signs[parent]
        return -self.matrix[1:-1, 1:-1] * np.outer(signs, signs) * self.span_ghz / self.centre_ghz + 0.0

    @property
    def matrix(self) -> Array:
        """The ladder's own, moved to the lumped frequency. The two axes are made to agree at the outer band edges."""
        matrix = coupling_matrix(self.ladder)
        low, high = normalised_frequency(np.array(self.ladder.edges_ghz), self.centre_ghz, self.span_ghz)
        is_resonator = np.pad(np.ones(len(matrix) - 2), 1)
        scales = np.where(is_resonator, np.sqrt((high - low) / 2), 1)
        return matrix * np.outer(scales, scales) - np.diag(is_resonator) * (high + low) / 2

    def s(self, f_ghz: Array, unloaded_q: float) -> Array:
        return ladder_s(self.ladder, f_ghz, unloaded_q)
