"""A ladder from the paper's synthesis. It is exact for identical sections, and only a start for any others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.ladder.ladder import Branch, Ladder, LadderResonator, PortPole
from wgdesign._design.ladder.response import centre_beta, half_wave_of_ladder
from wgdesign.synthesis._aim import Aim
from wgdesign.synthesis._extracted_poles import poles_of
from wgdesign.synthesis._half_wave import HalfWave
from wgdesign.synthesis._section import synthesise_section

_NARROW = 1e-4  # a fractional bandwidth so small that the paper's section is linear in frequency
_SHORTEST_LINE = 0.58  # of the guide's width: a pole's iris needs this much room from its neighbour

STRONGEST_POLE = 0.4  # the square of the inverter of a thin side iris that is almost as wide as its cavity
# A stronger pole shuts its line off as a cavity, which the curves cannot place well enough to start from.
_STRONGEST_ON_A_NARROW_BAND = 3.3


def shortest_line_rad(ladder: Ladder) -> float:
    """Behind a pole."""
    return _SHORTEST_LINE * ladder.guide_width_mm * centre_beta(ladder)


def strongest_pole(ladder: Ladder) -> float:
    """As a normalised coupling, whose square is alpha times that of the inverter."""
    return min(float(np.sqrt(STRONGEST_POLE * half_wave_of_ladder(ladder).alpha)), _STRONGEST_ON_A_NARROW_BAND)


def _section(edges: Array) -> tuple[Array, Array]:
    """The slopes and resonances of the series section that maps bands with these edges in Omega onto -1 to 1."""
    passbands = [(low, high) for low, high in (1 + _NARROW * edges / 2).reshape(-1, 2).tolist()]
    section = synthesise_section(passbands, branches=(len(passbands) - 1,) if len(passbands) > 1 else ())
    return _NARROW * np.array(section.slopes), 2 * (np.array(section.resonators_ghz) - 1) / _NARROW


def ladder_for(aim: Aim, hosts: Sequence[int], row_width_mm: float, guide_width_mm: float) -> Ladder:
    """The aim's prototype, with a section in place of each host. Its zeros become poles, the farthest outermost."""
    poles, matrix = poles_of(aim)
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
