"""Measurement: from an analyser's sweep to a part's faults, its matrix or its screws' turns (docs/stages.md)."""

from typing import TYPE_CHECKING

from wgdesign._common.lazy import on_first_use

if TYPE_CHECKING:
    from wgdesign.measurement._diagnosis.comparison import Comparison, compare
    from wgdesign.measurement._extraction.extraction import Extraction, extract
    from wgdesign.measurement._sweeps.reader import join, read_measurement
    from wgdesign.measurement._sweeps.sweep import Measurement
    from wgdesign.measurement._tuning.advice import tune
    from wgdesign.measurement._tuning.state import Tuning

__all__ = [
    "Comparison",
    "Extraction",
    "Measurement",
    "Tuning",
    "compare",
    "extract",
    "join",
    "read_measurement",
    "tune",
]
__getattr__ = on_first_use(__name__, __file__)
