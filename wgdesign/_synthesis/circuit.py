"""The whole filter as a circuit: one section at each node of the prototype."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.arguments import as_frequencies, as_number
from wgdesign._common.network import as_network
from wgdesign._common.units import Array
from wgdesign._spec.aim import Aim
from wgdesign._synthesis.matrix import LOAD, SOURCE, matrix_response
from wgdesign._synthesis.prototype import Prototype, chebyshev_prototype
from wgdesign._synthesis.section import Section, synthesise_section

if TYPE_CHECKING:
    from skrf import Network


@dataclass(frozen=True, eq=False)
class Synthesis:
    """Resonators and couplings, numbered as in the paper: the bandpass resonators, then each bandstop tier.

    Attributes:
        centre_ghz: The geometric centre of one band, or the middle of the span of several.
        span_ghz: From the lowest band edge to the highest.
    """

    centre_ghz: float
    span_ghz: float
    _section: Section
    _prototype: Prototype

    @property
    def resonators_ghz(self) -> tuple[float, ...]:
        """The resonant frequencies of one section."""
        return self._section.resonators_ghz

    @property
    def slopes(self) -> tuple[float, ...]:
        """The susceptance slope parameters b of one section."""
        return self._section.slopes

    @property
    def branches(self) -> tuple[int, ...]:
        """How many bandstop resonators each branch of a section has."""
        return self._section.branches

    @property
    def _order(self) -> int:
        return len(self._prototype.matrix) - 2

    @property
    def qe(self) -> tuple[float, float]:
        """External Q at the source and the load: b1 / J^2."""
        inverters = np.diag(self._prototype.matrix, 1)
        source, load = self.slopes[0] / inverters[[0, -1]] ** 2
        return float(source), float(load)

    @property
    def k_matrix(self) -> Array:
        """k_ij = J_ij / sqrt(b_i b_j), and k_ii = f_i/f0 - f0/f_i, positive for a resonator above the centre."""
        order = self._order
        slopes = np.array(self.slopes)
        ratios = np.array(self.resonators_ghz) / self.centre_ghz
        section = np.diag(ratios - 1 / ratios)
        for index, parent in self._section.parents.items():
            section[index, parent] = section[parent, index] = 1 / np.sqrt(slopes[index] * slopes[parent])
        k = np.kron(section, np.eye(order))
        k[:order, :order] += _swap_convention(self._prototype.matrix[1:-1, 1:-1], order) / slopes[0]
        return k

    @property
    def matrix(self) -> Array:
        """The N+2 matrix for A = M + Omega I - jR, with Omega = (f/f0 - f0/f) f0 / span: a narrow-band form."""
        order = self._order
        fraction = self.span_ghz / self.centre_ghz
        source_qe, load_qe = self.qe
        matrix = np.pad(_swap_convention(self.k_matrix, order) / fraction, 1)
        matrix[SOURCE, 1] = matrix[1, SOURCE] = 1 / np.sqrt(source_qe * fraction)
        matrix[LOAD, order] = matrix[order, LOAD] = 1 / np.sqrt(load_qe * fraction)
        # N - 1 zeros couple the first resonator to the load, and N zeros the source too.
        prototype = self._prototype.matrix
        if order > 1:
            matrix[1, LOAD] = matrix[LOAD, 1] = prototype[1, LOAD] / np.sqrt(self.slopes[0] * fraction)
        matrix[SOURCE, LOAD] = matrix[LOAD, SOURCE] = prototype[SOURCE, LOAD]
        return matrix

    def response(self, f_ghz: ArrayLike, unloaded_q: float | None = None) -> Network:
        """The exact circuit's response, in which each resonator has its own f/f_i - f_i/f.

        Args:
            f_ghz: One or more frequencies.
            unloaded_q: Of every resonator; None for no loss.
        """
        f_ghz = as_frequencies("f_ghz", f_ghz)
        q = np.inf
        if unloaded_q not in (None, np.inf):
            q = as_number("unloaded_q", unloaded_q) or np.inf  # zero, too, stands for no loss
        return as_network(f_ghz, ideal_s(self, f_ghz, q), "ideal")


def _swap_convention(matrix: Array, order: int) -> Array:
    """Between Omega + M and Omega - k: negate, then flip every other node so that the couplings stay positive."""
    i, j = np.indices(matrix.shape)
    flipped = (i == j) | ((i < order) & (j < order) & ((i + j) % 2 == 0))
    return np.where(flipped, -matrix, matrix) + 0.0


def ideal_s(synthesis: Synthesis, f_ghz: ArrayLike, unloaded_q: float = np.inf) -> Array:
    """S-parameters (frequency, 2, 2), at real or complex frequencies."""
    omega = synthesis._section.transform(np.atleast_1d(f_ghz), unloaded_q)
    return matrix_response(synthesis._prototype.matrix, omega)


def ideal_attenuation_db(synthesis: Synthesis, f_ghz: ArrayLike) -> Array:
    return synthesis._prototype.attenuation_db(synthesis._section.transform(f_ghz).real)


def synthesis_of(aim: Aim, branches: tuple[int, ...] | None = None) -> Synthesis:
    """The circuit with these branches; by default with those that `design` tries first."""
    if branches is None:
        branches = aim.branch_choices()[0]
    section = synthesise_section(aim.passbands_ghz, branches)
    prototype = chebyshev_prototype(aim.order, aim.return_loss_db, aim.zeros)
    return Synthesis(aim.bands.centre_ghz, aim.bands.span_ghz, section, prototype)
