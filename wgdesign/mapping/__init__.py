"""Mapping: from couplings to irises and lengths, through calibration curves (docs/stages.md)."""

from typing import TYPE_CHECKING

from wgdesign._common.lazy import on_first_use

if TYPE_CHECKING:
    from wgdesign.mapping._mapper import Calibration, IrisSize, MappedPart, map_circuit, read_curves

__all__ = ["Calibration", "IrisSize", "MappedPart", "map_circuit", "read_curves"]
__getattr__ = on_first_use(__name__, __file__)
