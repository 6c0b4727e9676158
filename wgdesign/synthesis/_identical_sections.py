"""The paper's circuit: the same section at each node of the prototype."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.units import Array
from wgdesign.synthesis._aim import Aim
from wgdesign.synthesis._circuit import Circuit, circuit_of_matrix
from wgdesign.synthesis._matrix import LOAD, SOURCE, matrix_response, resonances_ghz
from wgdesign.synthesis._prototype import Prototype, chebyshev_prototype
from wgdesign.synthesis._section import Section, synthesise_section

_ROUNDING = 1e-7  # what the synthesis of a high order leaves of an entry that is zero


@dataclass(frozen=True, eq=False)
class IdenticalSections:
    centre_ghz: float
    span_ghz: float
    section: Section
    prototype: Prototype

    @classmethod
    def of(cls, aim: Aim) -> "IdenticalSections":
        section = synthesise_section(aim.passbands_ghz, aim.branches)
        prototype = chebyshev_prototype(aim.order, aim.return_loss_db, aim.zeros)
        return cls(aim.bands.centre_ghz, aim.bands.span_ghz, section, prototype)

    @property
    def _order(self) -> int:
        return len(self.prototype.matrix) - 2

    @property
    def qe(self) -> tuple[float, float]:
        """b1 / J^2."""
        inverters = np.diag(self.prototype.matrix, 1)
        source, load = self.section.slopes[0] / inverters[[0, -1]] ** 2
        return float(source), float(load)

    @property
    def k_matrix(self) -> Array:
        """k_ij = J_ij / sqrt(b_i b_j)."""
        order = self._order
        slopes = np.array(self.section.slopes)
        ratios = np.array(self.section.resonators_ghz) / self.centre_ghz
        section = np.diag(ratios - 1 / ratios)
        for index, parent in self.section.parents.items():
            section[index, parent] = section[parent, index] = 1 / np.sqrt(slopes[index] * slopes[parent])
        k = np.kron(section, np.eye(order))
        k[:order, :order] += _swap_convention(self.prototype.matrix[1:-1, 1:-1], order) / slopes[0]
        return k

    @property
    def matrix(self) -> Array:
        order = self._order
        fraction = self.span_ghz / self.centre_ghz
        source_qe, load_qe = self.qe
        matrix = np.pad(_swap_convention(self.k_matrix, order) / fraction, 1)
        matrix[SOURCE, 1] = matrix[1, SOURCE] = 1 / np.sqrt(source_qe * fraction)
        matrix[LOAD, order] = matrix[order, LOAD] = 1 / np.sqrt(load_qe * fraction)
        # N - 1 zeros couple the first resonator to the load, and N zeros the source too.
        prototype = self.prototype.matrix
        if order > 1:
            matrix[1, LOAD] = matrix[LOAD, 1] = prototype[1, LOAD] / np.sqrt(self.section.slopes[0] * fraction)
        matrix[SOURCE, LOAD] = matrix[LOAD, SOURCE] = prototype[SOURCE, LOAD]
        return matrix

    def s(self, f_ghz: Array, unloaded_q: float = np.inf) -> Array:
        return matrix_response(self.prototype.matrix, self.section.transform(f_ghz, unloaded_q))

    def circuit(self, refractive_index: float = 1.0) -> Circuit:
        """The prototype's nodes become bandpass resonators, which its diagonal detunes. The medium plays no part."""
        order = self._order
        first_ghz = self.section.resonators_ghz[0]
        slope = self.section.slopes[0]
        prototype = np.where(np.abs(self.prototype.matrix) < _ROUNDING, 0, self.prototype.matrix)
        resonators_ghz = np.repeat(self.section.resonators_ghz, order)
        resonators_ghz[:order] = resonances_ghz(prototype, first_ghz, first_ghz / slope)
        k = np.pad(self.k_matrix, 1)
        rows = [*range(order + 1), LOAD]
        scales = np.pad(np.full(order, slope**-0.5), 1, constant_values=1)
        k[np.ix_(rows, rows)] = _swap_convention(prototype, order + 2) * np.outer(scales, scales)
        return circuit_of_matrix(self.centre_ghz, resonators_ghz, k)

    def attenuation_db(self, f_ghz: ArrayLike) -> Array:
        return self.prototype.attenuation_db(self.section.transform(f_ghz).real)


def _swap_convention(matrix: Array, order: int) -> Array:
    """Between Omega + M and Omega - k: negate, then flip every other node so that the couplings stay positive."""
    i, j = np.indices(matrix.shape)
    flipped = (i == j) | ((i < order) & (j < order) & ((i + j) % 2 == 0))
    return np.where(flipped, -matrix, matrix) + 0.0
