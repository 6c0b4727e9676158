"""The whole filter as a circuit, as a user sees it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.arguments import as_frequencies, as_number
from wgdesign._common.sparameters import as_network
from wgdesign._common.units import Array
from wgdesign.synthesis._aim import Aim, IdealFilter
from wgdesign.synthesis._circuit import Circuit
from wgdesign.synthesis._extracted_poles import circuit_with_poles
from wgdesign.synthesis._half_wave import half_wave_circuit
from wgdesign.synthesis._identical_sections import IdenticalSections

if TYPE_CHECKING:
    from skrf import Network


@dataclass(frozen=True, eq=False)
class Synthesis:
    """Resonators and couplings, numbered as in the paper: the bandpass resonators, then each bandstop tier.

    A design's circuit may have branches on only some bandpass resonators, and extracted poles, which come last. Its
    "one section" is then the first that has a branch.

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


def ideal_s(synthesis: Synthesis, f_ghz: ArrayLike, unloaded_q: float = np.inf) -> Array:
    """S-parameters (frequency, 2, 2), at real or complex frequencies."""
    return synthesis._ideal.s(np.atleast_1d(f_ghz), unloaded_q)


def _ideal_of(aim: Aim) -> IdealFilter:
    """An optimised filter has one branch to a section, so two branches keep the paper's values."""
    return aim.optimised if aim.optimised and len(aim.branches) < 2 else IdenticalSections.of(aim)


def synthesis_of(aim: Aim) -> Synthesis:
    return Synthesis(aim.bands.centre_ghz, aim.bands.span_ghz, _ideal_of(aim))


def circuit_of(aim: Aim, row_width_mm: float, refractive_index: float) -> Circuit:
    """The circuit to build an aim from, by the synthesis that suits it. A plain row's cavities have that width."""
    if aim.is_plain_row:
        return half_wave_circuit(aim, row_width_mm, refractive_index)
    if aim.zeros and not (aim.is_cross_coupled or aim.optimised):
        return circuit_with_poles(aim)
    return _ideal_of(aim).circuit(refractive_index)
