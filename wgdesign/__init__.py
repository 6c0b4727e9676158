"""Waveguide filters, from a datasheet to a machined part, and from its VNA sweep to the turn of each screw.

The names in `__all__` are the whole public API, and are kept working from release to release. Anything that
starts with an underscore is private. Each name loads on first use, so that importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wgdesign._common.errors import InputError
from wgdesign._common.lazy import on_first_use
from wgdesign._common.version import VERSION

if TYPE_CHECKING:
    from wgdesign._analysis.stopband_checks import StopbandCheck, StopbandOutcome
    from wgdesign._analysis.verification import Feature, Verification
    from wgdesign._bench.advice import tune
    from wgdesign._bench.result import State, Tuning
    from wgdesign._design.designing import calibrate, design, import_part
    from wgdesign._design.judge.finding import Finding
    from wgdesign._design.judge.requirements import Quantity
    from wgdesign._design.machining.yields import ShopYield, Yield
    from wgdesign._design.result.design import Alternative, Design
    from wgdesign._design.result.verdict import Passband, Stopband, Verdict
    from wgdesign._design.store.reading import load_design
    from wgdesign._design.synthesising import synthesise
    from wgdesign._design.tolerance import Tolerances, tolerance
    from wgdesign._diagnosis.bench_condition import BenchCondition
    from wgdesign._diagnosis.comparison import BandComparison, Comparison, StopbandComparison, compare
    from wgdesign._diagnosis.diagnosis import Diagnosis
    from wgdesign._diagnosis.measured_limits import MeasuredLimit, Status
    from wgdesign._extraction.extraction import Extraction, extract
    from wgdesign._layout.part import Port, Screw
    from wgdesign._measurement.figures import BandFigures, Notch
    from wgdesign._measurement.line import line_length_mm
    from wgdesign._measurement.measurement import Measurement
    from wgdesign._measurement.reader import read_measurement
    from wgdesign._pipeline.checking import verify
    from wgdesign._pipeline.kitting import kit
    from wgdesign._pipeline.saving import save, simulate
    from wgdesign._shop.kit import Kit
    from wgdesign._spec.catalogue import Flange, Guide, Material
    from wgdesign._spec.existing import ExistingPart
    from wgdesign._spec.hardware import Hardware
    from wgdesign._spec.limits import ChannelKeys, StopbandKeys, SubbandKeys
    from wgdesign._spec.model import Environment, Margin, Spec
    from wgdesign._spec.reader import load_spec, parse_spec
    from wgdesign.synthesis._synthesis import Synthesis

__version__ = VERSION
__all__ = [
    "Alternative", "BandComparison", "BandFigures", "BenchCondition", "ChannelKeys", "Comparison", "Design",
    "Diagnosis", "Environment", "ExistingPart", "Extraction", "Feature", "Finding", "Flange", "Guide", "Hardware",
    "InputError", "Kit", "Margin", "Material", "MeasuredLimit", "Measurement", "Notch", "Passband", "Port", "Quantity",
    "Screw", "ShopYield", "Spec", "State", "Status", "Stopband", "StopbandCheck", "StopbandComparison", "StopbandKeys",
    "StopbandOutcome", "SubbandKeys", "Synthesis", "Tolerances", "Tuning", "Verdict", "Verification", "Yield",
    "calibrate", "compare", "design", "extract", "import_part", "kit", "line_length_mm", "load_design", "load_spec",
    "parse_spec", "read_measurement", "save", "simulate", "synthesise", "tolerance", "tune", "verify",
]  # fmt: skip
__getattr__ = on_first_use(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
