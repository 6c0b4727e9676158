"""Waveguide filters, from a datasheet to a machined part, and from its VNA sweep to the turn of each screw.

The public API is the names in `__all__`, here and in the stages `synthesis`, `mapping`, `solver`, `export` and
`measurement`. They are kept working from release to release. Anything that starts with an underscore is private.
Each name loads on first use, so that importing the package is quick.
"""

from typing import TYPE_CHECKING

from wgdesign._common.lazy import on_first_use
from wgdesign._common.messages import InputError
from wgdesign._common.version import VERSION

if TYPE_CHECKING:
    from wgdesign import export, mapping, measurement, solver, synthesis  # noqa: F401
    from wgdesign._commands.checking import verify
    from wgdesign._commands.exploring import explore
    from wgdesign._commands.kit import kit
    from wgdesign._commands.saving import save, simulate
    from wgdesign._common.units import Medium
    from wgdesign._design.designing import calibrate, design, import_part
    from wgdesign._design.difference import Difference, diff
    from wgdesign._design.exploration import Exploration, Variant
    from wgdesign._design.judge.requirements import Finding, Quantity
    from wgdesign._design.machining.yields import ShopYield, Yield
    from wgdesign._design.result.design import Alternative, Design
    from wgdesign._design.result.verdict import Passband, Stopband, Verdict
    from wgdesign._design.store.reading import load_design
    from wgdesign._design.synthesising import synthesise
    from wgdesign._design.tolerance import Tolerances, tolerance
    from wgdesign._layout.part import Port, Screw
    from wgdesign._spec.catalogue import Flange, Guide, Material
    from wgdesign._spec.envelope import PortKeys
    from wgdesign._spec.flange_keys import OwnFlange, Seal
    from wgdesign._spec.hardware import Hardware
    from wgdesign._spec.matrix import MatrixKeys
    from wgdesign._spec.model import Environment, Margin, Spec
    from wgdesign._spec.reader import load_spec, parse_spec
    from wgdesign._spec.tables import ChannelKeys, ExistingPart, StopbandKeys, SubbandKeys
    from wgdesign.export._shop.kit import Kit
    from wgdesign.export._solvers.verification import Feature, StopbandCheck, StopbandOutcome, Verification
    from wgdesign.measurement._diagnosis.bench_condition import BenchCondition
    from wgdesign.measurement._diagnosis.comparison import BandComparison, Comparison, StopbandComparison, compare
    from wgdesign.measurement._diagnosis.diagnosis import Diagnosis
    from wgdesign.measurement._diagnosis.measured_limits import MeasuredLimit, Status
    from wgdesign.measurement._extraction.extraction import Extraction, extract
    from wgdesign.measurement._sweeps.figures import BandFigures, Notch, line_length_mm
    from wgdesign.measurement._sweeps.reader import join, read_measurement
    from wgdesign.measurement._sweeps.sweep import Measurement
    from wgdesign.measurement._tuning.advice import tune
    from wgdesign.measurement._tuning.state import State, Tuning
    from wgdesign.synthesis._synthesis import Synthesis

__version__ = VERSION
__all__ = [
    "Alternative",
    "BandComparison",
    "BandFigures",
    "BenchCondition",
    "ChannelKeys",
    "Comparison",
    "Design",
    "Diagnosis",
    "Difference",
    "Environment",
    "ExistingPart",
    "Exploration",
    "Extraction",
    "Feature",
    "Finding",
    "Flange",
    "Guide",
    "Hardware",
    "InputError",
    "Kit",
    "Margin",
    "Material",
    "MatrixKeys",
    "MeasuredLimit",
    "Measurement",
    "Medium",
    "Notch",
    "OwnFlange",
    "Passband",
    "Port",
    "PortKeys",
    "Quantity",
    "Screw",
    "Seal",
    "ShopYield",
    "Spec",
    "State",
    "Status",
    "Stopband",
    "StopbandCheck",
    "StopbandComparison",
    "StopbandKeys",
    "StopbandOutcome",
    "SubbandKeys",
    "Synthesis",
    "Tolerances",
    "Tuning",
    "Variant",
    "Verdict",
    "Verification",
    "Yield",
    "calibrate",
    "compare",
    "design",
    "diff",
    "explore",
    "extract",
    "import_part",
    "join",
    "kit",
    "line_length_mm",
    "load_design",
    "load_spec",
    "parse_spec",
    "read_measurement",
    "save",
    "simulate",
    "synthesise",
    "tolerance",
    "tune",
    "verify",
]  # fmt: skip
__getattr__ = on_first_use(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
