"""A ladder in a filter engineer's terms: frequencies, coupling coefficients, an N+2 matrix and a circuit."""

import math
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from wgdesign._common.units import HIGH, LOW, Array
from wgdesign._design.ladder.ladder import Ladder
from wgdesign._design.ladder.response import half_wave_of_ladder, ladder_s
from wgdesign.synthesis._aim import Aim
from wgdesign.synthesis._circuit import Circuit, ExtractedPole, circuit_of_matrix, with_extracted_poles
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


@dataclass(frozen=True)
class IdealLadder:
    """A ladder as an `IdealFilter`. Its section and its matrices are for several bands, about the middle of them."""

    ladder: Ladder

    @property
    def _centre_ghz(self) -> float:
        return sum(self.ladder.edges_ghz) / 2

    @property
    def _span_ghz(self) -> float:
        return self.ladder.edges_ghz[HIGH] - self.ladder.edges_ghz[LOW]

    @property
    def section(self) -> Section:
        """The first section with a branch. Its first slope is the row's, and k = 1 / sqrt(b b') gives the others."""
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
        """Qe = 1 / (M^2 w) of the row's first and last resonators, with w the fractional bandwidth."""
        fraction = fractional_bandwidth(self.ladder)
        return 1 / (fraction * self.ladder.mains[0].coupling ** 2), 1 / (fraction * self.ladder.load_coupling**2)

    @property
    def k_matrix(self) -> Array:
        """Each iris between two resonators has the k of the circuit. The other entries follow from `matrix`."""
        signs = np.ones(len(self.ladder.resonators))
        for row, parent in parents(self.ladder).items():
            signs[row] = -signs[parent]
        from_matrix = -self.matrix[1:-1, 1:-1] * np.outer(signs, signs) * self._span_ghz / self._centre_ghz + 0.0
        of_irises = coupling_coefficients(self.ladder)
        return np.where(of_irises != 0, of_irises, from_matrix)

    @property
    def matrix(self) -> Array:
        """The ladder's matrix, moved to the lumped frequency. The two axes agree at the outer band edges."""
        matrix = coupling_matrix(self.ladder)
        low, high = normalised_frequency(np.array(self.ladder.edges_ghz), self._centre_ghz, self._span_ghz)
        is_resonator = np.pad(np.ones(len(matrix) - 2), 1)
        scales = np.where(is_resonator, np.sqrt((high - low) / 2), 1)
        return matrix * np.outer(scales, scales) - np.diag(is_resonator) * (high + low) / 2

    def s(self, f_ghz: Array, unloaded_q: float = np.inf) -> Array:
        return ladder_s(self.ladder, f_ghz, unloaded_q)

    def circuit(self, refractive_index: float = 1.0) -> Circuit:
        """A ladder's lines are in vacuum, so in a medium they have their angles at a lower frequency."""
        ladder = self.ladder
        count = ladder.rows_of_poles.start
        root_fraction = math.sqrt(fractional_bandwidth(ladder))
        resonators_ghz = resonator_frequencies_ghz(ladder)
        k = np.pad(coupling_coefficients(ladder)[:count, :count], 1)
        k[SOURCE, 1] = root_fraction * ladder.mains[0].coupling
        k[len(ladder.mains), LOAD] = root_fraction * ladder.load_coupling
        poles = [
            ExtractedPole(port, zero_ghz, root_fraction * pole.resonator.coupling, pole.line_rad)
            for pole, zero_ghz, port in zip(ladder.poles, resonators_ghz[count:].tolist(), cycle(ladder.pole_ports))
        ]
        centre_ghz = half_wave_of_ladder(ladder).resonance_ghz / refractive_index
        return with_extracted_poles(circuit_of_matrix(centre_ghz, resonators_ghz[:count], k), poles)


def ladder_of(aim: Aim) -> Ladder | None:
    return aim.optimised.ladder if isinstance(aim.optimised, IdealLadder) else None


def with_ladder(aim: Aim, ladder: Ladder) -> Aim:
    """The aim with that ladder as its optimised filter. Unlike sections have no second branch to choose."""
    section = (len(ladder.branches[0].chain),) if ladder.has_unlike_sections else aim.section
    return replace(aim, optimised=IdealLadder(ladder), section=section)
