"""A filter's circuit as it is built: a row of resonators, with branches on some and extracted poles at the ports.

Every value is normalised as in a coupling matrix, on an axis Omega that is -1 and 1 at `edges_ghz`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgdesign._common.sparameters import BOTH_PORTS
from wgdesign._common.units import Array, Band


class LadderResonator(NamedTuple):
    """`coupling` joins it to what lies before it: the source, its neighbour, its host or its port guide."""

    coupling: float
    omega: float  # where it resonates alone


class Branch(NamedTuple):
    """A chain of bandstop resonators from the inside out, on the main resonator `host`, counted from 1."""

    host: int
    chain: tuple[LadderResonator, ...]


class PortPole(NamedTuple):
    """A bandstop resonator on a port guide. `line_rad` leads from it towards the filter, at the centre frequency."""

    resonator: LadderResonator
    line_rad: float


@dataclass(frozen=True)
class Ladder:
    """The poles take `pole_ports` in turn, from the outside in. The widths set how the row and the ports disperse.

    Without `dispersive_poles`, their couplings and lines are constant, so that a coupling matrix can describe them.
    """

    edges_ghz: Band
    row_width_mm: float
    guide_width_mm: float
    mains: tuple[LadderResonator, ...]
    load_coupling: float
    branches: tuple[Branch, ...] = ()
    poles: tuple[PortPole, ...] = ()
    dispersive_poles: bool = False
    pole_ports: tuple[int, ...] = BOTH_PORTS

    @property
    def hosts(self) -> tuple[int, ...]:
        return tuple(branch.host for branch in self.branches)

    @property
    def has_unlike_sections(self) -> bool:
        """Whether it has several bands, and is not the paper's row of sections with a branch in each."""
        return bool(self.branches) and (len(self.branches) < len(self.mains) or bool(self.poles))

    @property
    def is_symmetric(self) -> bool:
        """Whether its layout is the same from either end."""
        mirrored_hosts = tuple(len(self.mains) + 1 - host for host in reversed(self.hosts))
        return not self.poles and self.hosts == mirrored_hosts

    @property
    def resonators(self) -> tuple[LadderResonator, ...]:
        """Numbered as in the paper: the main ones, and then each tier of the branches. The poles come last."""
        tiers = zip(*(branch.chain for branch in self.branches), strict=True)
        in_branches = [resonator for tier in tiers for resonator in tier]
        return *self.mains, *in_branches, *(pole.resonator for pole in self.poles)

    def rows_of_branch(self, number: int) -> range:
        """Where the resonators of one branch stand in `resonators`."""
        return range(len(self.mains) + number, self.rows_of_poles.start, len(self.branches))

    @cached_property
    def rows_of_poles(self) -> range:
        first = len(self.mains) + sum(len(branch.chain) for branch in self.branches)
        return range(first, first + len(self.poles))

    def poles_at(self, port: int) -> range:
        """The numbers of one port's poles, the outermost first."""
        if port not in self.pole_ports:
            return range(0)
        return range(self.pole_ports.index(port), len(self.poles), len(self.pole_ports))

    @property
    def values(self) -> Array:
        """Every value that may be optimised, in the order of `columns`."""
        couplings, omegas = zip(*self.resonators, strict=True)
        return np.array([*couplings, self.load_coupling, *omegas, *(pole.line_rad for pole in self.poles)])

    @cached_property
    def columns(self) -> "Columns":
        count = self.rows_of_poles.stop
        first_line = 2 * count + 1
        return Columns(
            range(count), count, range(count + 1, first_line), range(first_line, first_line + len(self.poles))
        )

    def with_values(self, values: Array) -> "Ladder":
        listed = values.tolist()
        columns = self.columns
        resonators = [
            LadderResonator(listed[i], listed[j]) for i, j in zip(columns.couplings, columns.omegas, strict=True)
        ]
        branches = [
            Branch(branch.host, tuple(resonators[row] for row in self.rows_of_branch(number)))
            for number, branch in enumerate(self.branches)
        ]
        poles = [
            PortPole(resonators[row], listed[line]) for row, line in zip(self.rows_of_poles, columns.lines, strict=True)
        ]
        return replace(
            self,
            mains=tuple(resonators[: len(self.mains)]),
            load_coupling=listed[columns.load],
            branches=tuple(branches),
            poles=tuple(poles),
        )


class Columns(NamedTuple):
    """Where a ladder's values stand in their vector. Couplings and resonances are in the order of its resonators."""

    couplings: range
    load: int
    omegas: range
    lines: range
