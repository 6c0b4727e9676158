"""The whole filter as a circuit: one section at each node of the prototype."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.arguments import as_frequencies, as_number
from wgdesign._common.network import as_network
from wgdesign._common.units import Array
from wgdesign._spec.model import Spec, order_of
from wgdesign._synthesis.matrix import matrix_response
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
    def qe(self) -> tuple[float, float]:
        """External Q at the source and the load: b1 / J^2."""
        source, load = self.slopes[0] / self._prototype.matrix[[0, -1], [1, -2]] ** 2
        return float(source), float(load)

    @property
    def k_matrix(self) -> Array:
        """k_ij = J_ij / sqrt(b_i b_j), and k_ii = f_i/f0 - f0/f_i, positive for a resonator above the centre."""
        order, slopes = len(self._prototype.matrix) - 2, np.array(self.slopes)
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
        order, fraction = len(self._prototype.matrix) - 2, self.span_ghz / self.centre_ghz
        matrix = np.pad(_swap_convention(self.k_matrix, order) / fraction, 1)
        for port, node, qe in zip((0, -1), (1, order), self.qe, strict=True):
            matrix[port, node] = matrix[node, port] = 1 / np.sqrt(qe * fraction)
        # N - 1 zeros couple the first resonator to the load, and N zeros the source too.
        prototype = self._prototype.matrix
        if order > 1:
            matrix[1, -1] = matrix[-1, 1] = prototype[1, -1] / np.sqrt(self.slopes[0] * fraction)
        matrix[0, -1] = matrix[-1, 0] = prototype[0, -1]
        return matrix

    def response(self, f_ghz: ArrayLike, unloaded_q: float | None = None) -> Network:
        """The exact circuit's response, in which each resonator has its own f/f_i - f_i/f.

        Args:
            f_ghz: One or more frequencies.
            unloaded_q: Of every resonator; None for no loss.
        """
        f_ghz = as_frequencies("f_ghz", f_ghz)
        loss_q = np.inf if unloaded_q in (None, np.inf) else as_number("unloaded_q", unloaded_q) or np.inf
        return as_network(f_ghz, ideal_s(self, f_ghz, loss_q), "ideal")


def _swap_convention(matrix: Array, order: int) -> Array:
    """Between Omega + M and Omega - k: negate, then flip every other node so that the couplings stay positive."""
    i, j = np.indices(matrix.shape)
    flipped = (i == j) | ((i < order) & (j < order) & ((i + j) % 2 == 0))
    return np.where(flipped, -matrix, matrix) + 0.0


def ideal_s(synthesis: Synthesis, f_ghz: ArrayLike, unloaded_q: float = np.inf) -> Array:
    """S-parameters (frequency, 2, 2), at real or complex frequencies."""
    return matrix_response(synthesis._prototype.matrix, synthesis._section.transform(np.atleast_1d(f_ghz), unloaded_q))


def ideal_attenuation_db(synthesis: Synthesis, f_ghz: ArrayLike) -> Array:
    return synthesis._prototype.attenuation_db(synthesis._section.transform(f_ghz).real)


def section_choices(spec: Spec) -> list[tuple[int, ...]]:
    """The branch lengths that a spec allows, the likeliest to build well first."""
    count = len(spec.passbands_ghz) - 1
    if count == 0:
        return [()]
    if spec.section != "auto":
        named: dict[object, tuple[int, ...]] = {"series": (count,), "parallel": (1,) * count}
        return [spec.section if isinstance(spec.section, tuple) else named[spec.section]]
    if count == 1 or spec.zeros:
        return [(count,)]
    # One branch leaves the bandpass cavity a free wall; two need weaker couplings.
    return [(count,), (count // 2, count - count // 2)]


def synthesise_branches(spec: Spec, branches: tuple[int, ...]) -> Synthesis:
    prototype = chebyshev_prototype(order_of(spec), spec.return_loss_db, spec.zeros)
    return Synthesis(spec.centre_ghz, spec.span_ghz, synthesise_section(spec.passbands_ghz, branches), prototype)


def synthesise_by_order(spec: Spec) -> Synthesis:
    """With section "auto", the section that `design` tries first."""
    return synthesise_branches(spec, section_choices(spec)[0])
