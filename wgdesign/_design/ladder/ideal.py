"""A ladder from the paper's synthesis, and back again as frequencies, couplings, an N+2 matrix and a circuit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from wgdesign._common.units import HIGH, LOW, Array
from wgdesign._design.ladder.ladder import (
    Branch,
    Ladder,
    LadderResonator,
    PortPole,
    centre_beta,
    half_wave_of_ladder,
    ladder_s,
)
from wgdesign.synthesis._aim import Aim
from wgdesign.synthesis._circuit import Circuit, ExtractedPole, circuit_of_matrix, with_extracted_poles
from wgdesign.synthesis._extracted_poles import chebyshev_poles
from wgdesign.synthesis._half_wave import HalfWave
from wgdesign.synthesis._matrix import LOAD, SOURCE, normalised_frequency
from wgdesign.synthesis._section import Section, synthesise_section

_NARROW = 1e-4  # a fractional bandwidth so small that the paper's section is linear in frequency

# The numbers below are tuned, and benchmarks/sweep.py measures their effect.
_SHORTEST_LINE = 0.58  # of the guide's width: a pole's iris needs this much room from its neighbour

STRONGEST_POLE = 0.4  # the square of the inverter of a thin side iris that is almost as wide as its cavity
# A stronger pole shuts its line off as a cavity, which the curves cannot place well enough to start from.
_STRONGEST_ON_A_NARROW_BAND = 3.3


def fractional_bandwidth(ladder: Ladder) -> float:
    """What turns a normalised coupling M into k = M times this, or into Qe = 1 / (M^2 times this)."""
    return half_wave_of_ladder(ladder).fractional_bandwidth


def resonator_frequencies_ghz(ladder: Ladder) -> Array:
    half_wave = half_wave_of_ladder(ladder)
    omegas = ladder.values[ladder.columns.omegas]
    f_ghz = half_wave.frequency_ghz(omegas)
    if ladder.dispersive_poles:
        f_ghz[ladder.rows_of_poles] = half_wave.straight_frequency_ghz(omegas[ladder.rows_of_poles])
    return f_ghz


def parents(ladder: Ladder) -> dict[int, int]:
    """The resonator that each one hangs on, with both as rows of `ladder.resonators`."""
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
    """The N+2 matrix for A = M + Omega I - jR on the ladder's own axis, with each line at its central angle."""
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
        """The ladder as a circuit. In a medium, its lines have their angles at a lower frequency than in vacuum."""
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


def shortest_line_rad(ladder: Ladder) -> float:
    """Behind a pole."""
    return _SHORTEST_LINE * ladder.guide_width_mm * centre_beta(ladder)


def strongest_pole(ladder: Ladder) -> float:
    """A pole's strongest normalised coupling, whose square is alpha times that of the inverter."""
    return min(float(np.sqrt(STRONGEST_POLE * half_wave_of_ladder(ladder).alpha)), _STRONGEST_ON_A_NARROW_BAND)


def _section(edges: Array) -> tuple[Array, Array]:
    """The slopes and resonances of the series section that maps bands with these edges in Omega onto -1 to 1."""
    passbands = [(low, high) for low, high in (1 + _NARROW * edges / 2).reshape(-1, 2).tolist()]
    section = synthesise_section(passbands, branches=(len(passbands) - 1,) if len(passbands) > 1 else ())
    return _NARROW * np.array(section.slopes), 2 * (np.array(section.resonators_ghz) - 1) / _NARROW


def ladder_for(aim: Aim, hosts: Sequence[int], row_width_mm: float, guide_width_mm: float) -> Ladder:
    """The aim's prototype, with a section in place of each host. Its zeros become poles, the farthest outermost."""
    poles, matrix = chebyshev_poles(aim.order, aim.return_loss_db, aim.zeros, aim.pole_ports)
    half_wave = HalfWave.across(*aim.bands.outer_edges_ghz, row_width_mm)
    slopes, resonances = _section(half_wave.omega(aim.bands.edges_ghz).real)
    in_chain = 1 / np.sqrt(slopes[1:] * slopes[:-1])
    chain = tuple(map(LadderResonator, in_chain.tolist(), resonances[1:].tolist()))

    is_host = np.isin(np.arange(len(matrix)), hosts)
    node_slopes = np.where(is_host, slopes[0], 1)
    couplings = np.abs(np.diag(matrix, 1)) / np.sqrt(node_slopes[1:] * node_slopes[:-1])
    omegas = is_host * resonances[0] - np.diag(matrix) / node_slopes
    mains = tuple(map(LadderResonator, couplings[:-1].tolist(), omegas[1:-1].tolist()))
    branches = tuple(Branch(host, chain) for host in hosts)
    row = Ladder(aim.bands.outer_edges_ghz, row_width_mm, guide_width_mm, mains, float(couplings[-1]), branches)

    shortest_rad = shortest_line_rad(row)
    port_poles = []
    for pole in poles:
        line_rad = shortest_rad + (pole.angle_rad - shortest_rad) % np.pi
        port_poles.append(
            PortPole(LadderResonator(min(abs(pole.residue) ** 0.5, strongest_pole(row)), pole.zero), line_rad)
        )
    return replace(row, poles=tuple(port_poles), dispersive_poles=True, pole_ports=aim.pole_ports)
