"""Synthesis: from bands, an order and zeros to a circuit of coupled resonators (docs/stages.md)."""

from typing import TYPE_CHECKING

from wgdesign._common.lazy import on_first_use

if TYPE_CHECKING:
    from wgdesign.synthesis._circuit import Circuit, Coupling, Line, Resonator
    from wgdesign.synthesis._synthesis import chebyshev_circuit, extracted_pole_circuit

__all__ = ["Circuit", "Coupling", "Line", "Resonator", "chebyshev_circuit", "extracted_pole_circuit"]
__getattr__ = on_first_use(__name__, __file__)
