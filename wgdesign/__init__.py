"""Waveguide filters, from a datasheet to a machined part, and from its VNA sweep to the turn of each screw.

The names in `__all__` are the whole public API, and are kept working from release to release. Anything that
starts with an underscore is private. Each name loads on first use, so that importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wgdesign._common.errors import InputError
from wgdesign._common.version import VERSION

if TYPE_CHECKING:
    from wgdesign._analysis.tolerance import Tolerances, tolerance
    from wgdesign._analysis.verification import Verification
    from wgdesign._bench.advice import tune
    from wgdesign._bench.result import Tuning
    from wgdesign._design.design import Design
    from wgdesign._design.verdict import Verdict
    from wgdesign._diagnosis.comparison import Comparison, compare
    from wgdesign._extraction.extraction import Extraction, extract
    from wgdesign._measurement.line import line_length_mm
    from wgdesign._measurement.measurement import Measurement
    from wgdesign._measurement.reader import read_measurement
    from wgdesign._pipeline.checking import verify
    from wgdesign._pipeline.designing import calibrate, design, import_part
    from wgdesign._pipeline.saving import save, simulate
    from wgdesign._pipeline.synthesising import synthesise
    from wgdesign._spec.model import Spec
    from wgdesign._spec.reader import load_spec, parse_spec
    from wgdesign._store.reading import load_design
    from wgdesign._synthesis.circuit import Synthesis

__version__ = VERSION
__all__ = [
    "Comparison", "Design", "Extraction", "InputError", "Measurement", "Spec", "Synthesis", "Tolerances", "Tuning",
    "Verdict", "Verification", "calibrate", "compare", "design", "extract", "import_part", "line_length_mm",
    "load_design", "load_spec", "parse_spec", "read_measurement", "save", "simulate", "synthesise", "tolerance",
    "tune", "verify",
]  # fmt: skip

_HOMES = {
    "_spec.model": ("Spec",),
    "_spec.reader": ("load_spec", "parse_spec"),
    "_synthesis.circuit": ("Synthesis",),
    "_pipeline.synthesising": ("synthesise",),
    "_design.design": ("Design",),
    "_design.verdict": ("Verdict",),
    "_store.reading": ("load_design",),
    "_analysis.tolerance": ("Tolerances", "tolerance"),
    "_analysis.verification": ("Verification",),
    "_measurement.measurement": ("Measurement",),
    "_measurement.reader": ("read_measurement",),
    "_diagnosis.comparison": ("Comparison", "compare"),
    "_extraction.extraction": ("Extraction", "extract"),
    "_measurement.line": ("line_length_mm",),
    "_bench.advice": ("tune",),
    "_bench.result": ("Tuning",),
    "_pipeline.designing": ("calibrate", "design", "import_part"),
    "_pipeline.saving": ("save", "simulate"),
    "_pipeline.checking": ("verify",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
