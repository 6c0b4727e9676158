"""A ladder with branches on only some main resonators, or with extracted poles, in the paper's terms."""

from dataclasses import dataclass

import numpy as np

from wgdesign._common.units import Array
from wgdesign._spec.ladder import Ladder
from wgdesign._synthesis.ladder_response import ladder_s
from wgdesign._synthesis.ladder_values import (
    coupling_matrix,
    external_q,
    fractional_bandwidth,
    parents,
    resonator_frequencies_ghz,
)
from wgdesign._synthesis.matrix import normalised_frequency
from wgdesign._synthesis.section import Section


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
