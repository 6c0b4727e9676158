"""A ladder from the paper's synthesis, and back again as frequencies, couplings, an N+2 matrix and a circuit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from wgdesign._common.units import HIGH, LOW, Array, Band
from wgdesign._design.ladder.ladder import (
    Branch,
    CrossCoupling,
    Ladder,
    LadderResonator,
    PortPole,
    axis_of,
    centre_beta,
    half_wave_of_ladder,
)
from wgdesign._design.ladder.nodal import coupling_matrix, ladder_s, normalised_couplings, parents
from wgdesign._spec.matrix import without_rounding
from wgdesign.synthesis._aim import Aim, Shape
from wgdesign.synthesis._circuit import Circuit, ExtractedPole, circuit_of_matrix, with_extracted_poles
from wgdesign.synthesis._extracted_poles import Pole, chebyshev_poles
from wgdesign.synthesis._half_wave import HalfWave
from wgdesign.synthesis._matrix import LOAD, SOURCE, normalised_frequency
from wgdesign.synthesis._prototype import chebyshev_prototype
from wgdesign.synthesis._section import Section, synthesise_section

_NARROW = 1e-4  # a fractional bandwidth so small that the paper's section is linear in frequency
_BETWEEN_NOTCHES_RAD = 3 * np.pi / 2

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


def _in_other_convention(ladder: Ladder, matrix: Array) -> Array:
    """The resonators' entries of Omega + M as those of Omega - k, with nodes flipped to keep the row's positive."""
    signs = np.ones(len(ladder.resonators))
    for row, parent in parents(ladder).items():
        signs[row] = -signs[parent]
    return -matrix * np.outer(signs, signs) + 0.0


def coupling_coefficients(ladder: Ladder) -> Array:
    """k of each iris between two resonators, as a symmetric matrix."""
    return _in_other_convention(ladder, normalised_couplings(ladder)) * fractional_bandwidth(ladder)


@dataclass(frozen=True)
class IdealLadder:
    """A ladder as an `IdealFilter`. Its section and its matrices are for several bands, or for a notch."""

    ladder: Ladder

    @property
    def _centre_ghz(self) -> float:
        low_ghz, high_ghz = self.ladder.edges_ghz
        return (low_ghz + high_ghz) / 2 if self.ladder.branches else math.sqrt(low_ghz * high_ghz)

    @property
    def _span_ghz(self) -> float:
        return self.ladder.edges_ghz[HIGH] - self.ladder.edges_ghz[LOW]

    @property
    def section(self) -> Section:
        """The first section with a branch. Its first slope is the row's, and k = 1 / sqrt(b b') gives the others."""
        ladder = self.ladder
        if not ladder.branches:
            return Section((self._centre_ghz,), (self._centre_ghz / self._span_ghz,), ())
        first = ladder.branches[0]
        fraction = fractional_bandwidth(ladder)
        slopes = [1 / fraction]
        for resonator in first.chain:
            slopes.append(1 / (slopes[-1] * (resonator.coupling * fraction) ** 2))
        resonators_ghz = resonator_frequencies_ghz(ladder)[[first.host - 1, *ladder.rows_of_branch(0)]]
        return Section(tuple(resonators_ghz.tolist()), tuple(slopes), (len(first.chain),))

    @property
    def qe(self) -> tuple[float, float]:
        """Qe = 1 / (M^2 w) of the row's first and last resonators, or a notch's, with w the fractional bandwidth."""
        ladder = self.ladder
        last = ladder.load_coupling if ladder.mains else ladder.resonators[-1].coupling
        fraction = fractional_bandwidth(ladder)
        return 1 / (fraction * ladder.resonators[0].coupling ** 2), 1 / (fraction * last**2)

    @property
    def k_matrix(self) -> Array:
        """Each iris between two resonators has the k of the circuit. The other entries follow from `matrix`."""
        from_matrix = _in_other_convention(self.ladder, self.matrix[1:-1, 1:-1]) * self._span_ghz / self._centre_ghz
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
        if ladder.mains:
            k[SOURCE, 1] = root_fraction * ladder.mains[0].coupling
            k[len(ladder.mains), LOAD] = root_fraction * ladder.load_coupling
        else:
            k[SOURCE, LOAD] = 1  # which is a quarter wave of the plain guide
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
    """The aim's prototype, with a section in place of each host.

    In two rows its zeros come from cross couplings. In one they become poles, the farthest outermost.
    """
    poles: Sequence[Pole] = ()
    if aim.shape == Shape.TWO_ROWS:
        matrix = without_rounding(chebyshev_prototype(aim.order, aim.return_loss_db, aim.zeros).matrix)
    else:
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
    bypassing = np.argwhere(np.triu(matrix, 2)).tolist() if aim.shape == Shape.TWO_ROWS else []
    return replace(
        row,
        poles=tuple(port_poles),
        dispersive_poles=True,
        pole_ports=aim.pole_ports,
        cross_couplings=tuple(
            CrossCoupling(first, second, float(matrix[first, second])) for first, second in bypassing
        ),
        half_waves=aim.half_waves,
    )


def notch_ladder(
    bands_ghz: Sequence[Band], counts: Sequence[int], return_loss_db: float, guide_width_mm: float
) -> Ladder:
    """A bandstop filter for each band, with so many resonators, one after another on a plain guide.

    Element g of the low-pass prototype becomes a shunt of susceptance -g h / (Omega - Omega0), where the band is
    Omega0 - h to Omega0 + h. The shunts stand three quarters of a wave apart, so that their irises' near fields do
    not meet (Matthaei, Young and Jones, "Microwave Filters, Impedance-Matching Networks, and Coupling Structures",
    chapter 12).
    """
    edges_ghz = (bands_ghz[0][LOW], bands_ghz[-1][HIGH])
    guide = Ladder(edges_ghz, guide_width_mm, guide_width_mm, (), 1.0, dispersive_poles=True, pole_ports=(SOURCE,))
    poles = []
    for band_ghz, count in zip(bands_ghz, counts, strict=True):
        axis = axis_of(guide, np.array(band_ghz))
        low, high = axis.pole_omega.real.tolist()
        line_rad = _BETWEEN_NOTCHES_RAD / float(axis.line_stretch.real.mean())
        element = 1.0
        for inverter in np.diag(chebyshev_prototype(count, return_loss_db).matrix, 1)[:-1].tolist():
            element = 1 / (element * inverter**2)
            coupling = min(math.sqrt(element * (high - low) / 2), strongest_pole(guide))
            poles.append(PortPole(LadderResonator(coupling, (low + high) / 2), line_rad))
    poles[-1] = poles[-1]._replace(line_rad=shortest_line_rad(guide))  # which only leads to port 2
    return replace(guide, poles=tuple(poles))


def notch_aim(ladder: Ladder, return_loss_db: float) -> Aim:
    return with_ladder(Aim((ladder.edges_ghz,), len(ladder.poles), return_loss_db, shape=Shape.NOTCH), ladder)
