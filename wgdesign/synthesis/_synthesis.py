"""The paper's filter, with the same section at each node of the prototype, and the circuit to build for any aim."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.arguments import as_frequencies, as_number
from wgdesign._common.display import views
from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import as_network
from wgdesign._common.text import counted
from wgdesign._common.units import Array
from wgdesign._spec.reader import parse_spec
from wgdesign.synthesis._aim import Aim, IdealFilter, aim_of
from wgdesign.synthesis._circuit import Circuit, circuit_of_matrix
from wgdesign.synthesis._extracted_poles import chebyshev_poles, circuit_of_poles
from wgdesign.synthesis._half_wave import half_wave_circuit
from wgdesign.synthesis._matrix import LOAD, SOURCE, matrix_response, resonances_ghz
from wgdesign.synthesis._prototype import Prototype, chebyshev_prototype
from wgdesign.synthesis._section import Section, synthesise_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from skrf import Network

_ROUNDING = 1e-7  # what the synthesis of a high order leaves of an entry that is zero


@dataclass(frozen=True, eq=False)
class IdenticalSections:
    centre_ghz: float
    span_ghz: float
    section: Section
    prototype: Prototype

    @classmethod
    def of(cls, aim: Aim) -> IdenticalSections:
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
        """The circuit in any medium. The prototype's nodes become bandpass resonators, which its diagonal detunes."""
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
    """The matrix between Omega + M and Omega - k: negated, with every other node flipped to keep couplings positive."""
    i, j = np.indices(matrix.shape)
    flipped = (i == j) | ((i < order) & (j < order) & ((i + j) % 2 == 0))
    return np.where(flipped, -matrix, matrix) + 0.0


@dataclass(frozen=True, eq=False)
class Synthesis:
    """Resonators and couplings, numbered as in the paper: the bandpass resonators, then each bandstop tier.

    A design's circuit may have branches on only some bandpass resonators, and extracted poles, which come last. Its
    "one section" is then the first that has a branch. A spec's own `[matrix]` keeps its numbering, its centre and its
    bandwidth, and has no branches.

    Attributes:
        centre_ghz: The geometric centre of one band, or the middle of the span of several.
        span_ghz: From the lowest band edge to the highest.
    """

    centre_ghz: float
    span_ghz: float
    _ideal: IdealFilter

    @property
    def resonators_ghz(self) -> tuple[float, ...]:
        """The resonant frequencies of one section, without the offsets that unsymmetrical zeros give its copies."""
        return self._ideal.section.resonators_ghz

    @property
    def all_resonators_ghz(self) -> tuple[float, ...]:
        """The frequency at which each resonator resonates alone, in the order of `k_matrix`."""
        half_detuning = np.diag(self.k_matrix) / 2
        return tuple((self.centre_ghz * (half_detuning + np.hypot(1, half_detuning))).tolist())

    @property
    def slopes(self) -> tuple[float, ...]:
        """The susceptance slope parameters b of one section."""
        return self._ideal.section.slopes

    @property
    def branches(self) -> tuple[int, ...]:
        """How many bandstop resonators each branch of a section has."""
        return self._ideal.section.branches

    @property
    def qe(self) -> tuple[float, float]:
        """External Q of the first bandpass resonator and of the last."""
        return self._ideal.qe

    @property
    def k_matrix(self) -> Array:
        """The couplings k_ij, and k_ii = f_i/f0 - f0/f_i, which is positive for a resonator above the centre."""
        return self._ideal.k_matrix

    @property
    def matrix(self) -> Array:
        """The N+2 matrix for A = M + Omega I - jR, with Omega = (f/f0 - f0/f) f0 / span: a narrow-band form."""
        return self._ideal.matrix

    @property
    def circuit(self) -> Circuit:
        """The same filter as a graph, which is what mapping takes."""
        return self._ideal.circuit()

    def response(self, f_ghz: ArrayLike, unloaded_q: float | None = None) -> Network:
        """The exact circuit's response. With identical sections, each resonator has its own f/f_i - f_i/f.

        Args:
            f_ghz: One or more frequencies.
            unloaded_q: Of every resonator; None for no loss.
        """
        f_ghz = as_frequencies("f_ghz", f_ghz)
        q = np.inf
        if unloaded_q not in (None, np.inf):
            q = as_number("unloaded_q", unloaded_q) or np.inf  # zero, too, stands for no loss
        return as_network(f_ghz, ideal_s(self, f_ghz, q), "ideal")

    def plot(self, ax: Axes | None = None, **line_style: Any) -> Axes:
        """Plot the lossless response over three spans, as `Design.plot` does a part's."""
        return views().plot_synthesis(self, ax, line_style)

    def __repr__(self) -> str:
        resonators = counted(len(self.k_matrix), "resonator")
        return f"<Synthesis: {resonators}, centre {self.centre_ghz:.6g} GHz, span {self.span_ghz:.4g} GHz>"

    def _repr_html_(self) -> str:
        return views().synthesis_html(self)


def ideal_s(synthesis: Synthesis, f_ghz: ArrayLike, unloaded_q: float = np.inf) -> Array:
    """S-parameters (frequency, 2, 2), at real or complex frequencies."""
    return synthesis._ideal.s(np.atleast_1d(f_ghz), unloaded_q)


def _ideal_of(aim: Aim) -> IdealFilter:
    """The aim's ideal filter. An optimised one has one branch to a section, so two keep the paper's values."""
    if aim.given:
        return aim.given
    return aim.optimised if aim.optimised and len(aim.branches) < 2 else IdenticalSections.of(aim)


def synthesis_of(aim: Aim) -> Synthesis:
    if aim.given:
        return Synthesis(aim.given.centre_ghz, aim.given.bandwidth_ghz, aim.given)
    return Synthesis(aim.bands.centre_ghz, aim.bands.span_ghz, _ideal_of(aim))


def circuit_with_poles(aim: Aim) -> Circuit:
    poles, row = chebyshev_poles(aim.order, aim.return_loss_db, aim.zeros, aim.pole_ports)
    return circuit_of_poles(poles, row, aim.bands.centre_ghz, aim.bands.span_ghz)


def circuit_of(aim: Aim, row_width_mm: float, refractive_index: float) -> Circuit:
    """The circuit to build an aim from, by the synthesis that suits it. A plain row's cavities have that width."""
    if aim.is_plain_row:
        return half_wave_circuit(aim, row_width_mm, refractive_index)
    if aim.zeros and not (aim.is_cross_coupled or aim.optimised):
        return circuit_with_poles(aim)
    return _ideal_of(aim).circuit(refractive_index)


def _checked_aim(**keys: Any) -> Aim:
    return aim_of(parse_spec(keys, "synthesis"))


def chebyshev_circuit(
    passbands_ghz: ArrayLike,
    order: int,
    return_loss_db: float,
    zeros: Sequence[complex] = (),
    section: str | Sequence[int] = "auto",
) -> Circuit:
    """The equal-ripple circuit of Guo, Lancaster and Constantinou: a folded prototype with a section at each node.

    Args:
        passbands_ghz: The low and the high edge of each band.
        order: The resonators for each band.
        return_loss_db: In every band.
        zeros: The transmission zeros of the low-pass prototype, which cross couplings give.
        section: "series", "parallel", the length of each branch, or "auto".

    Raises:
        InputError: A value is one that a spec could not have.
    """
    keys = {"order": order, "return_loss_db": return_loss_db, "zeros": zeros, "section": section}
    return IdenticalSections.of(_checked_aim(passbands_ghz=passbands_ghz, **keys)).circuit()


def extracted_pole_circuit(
    passband_ghz: ArrayLike, order: int, return_loss_db: float, zeros: Sequence[float]
) -> Circuit:
    """The equal-ripple circuit of one band with no cross coupling: each zero is a resonator on a port guide.

    Args:
        passband_ghz: The low and the high edge.
        order: The resonators, with the poles counted.
        return_loss_db: In the band.
        zeros: The real transmission zeros of the low-pass prototype, up to `order` - 2 of them.

    Raises:
        InputError: A value is one that a spec could not have, or the zeros are complex or too many.
    """
    aim = _checked_aim(passbands_ghz=[passband_ghz], order=order, return_loss_db=return_loss_db, zeros=zeros)
    if any(zero.imag for zero in aim.zeros) or len(aim.zeros) > aim.order - 2:
        raise InputError("zeros: extracted poles give only real ones, and at most order - 2")
    return circuit_with_poles(aim)
