"""The VBA macros that set a design up in CST Studio Suite: one from parameters, and one from air.step."""

from collections.abc import Callable
from functools import partial

import numpy as np

from wgdesign._common.templates import render
from wgdesign._common.text import one_line
from wgdesign._common.units import HIGH, LOW, Array, X, Y
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._layout.layout import Layout, evaluate
from wgdesign._other_solvers.cst_history import HistoryStep, call, vba_string, with_block
from wgdesign._other_solvers.cst_solid import FILLING, expression, number, parameters, solid_steps
from wgdesign._spec.model import bands_of

PARAMETRIC_MACRO = "cst/build_model.bas"
STEP_MACRO = "cst/import_step.bas"

_SIDES = ("Xmin", "Xmax", "Ymin", "Ymax", "Zmin", "Zmax")
_MOST_SAMPLES = 20001  # of CST's even steps, which would otherwise be as fine everywhere as in the passbands


def _ports(layout: Layout, as_text: Callable[[Array], str]) -> list[HistoryStep]:
    """`as_text` writes a linear form as an expression, or as its value."""
    steps = []
    for port_number, face in enumerate(layout.plan.port_faces, start=1):
        walls = layout.forms[face.rectangle].copy()
        walls[face.normal] = layout.forms[face]
        lines = with_block(
            "Port",
            ("Reset",),
            ("PortNumber", port_number),
            ("NumberOfModes", 1),
            ("ReferencePlaneDistance", 0),
            ("Coordinates", "Free"),
            ("Orientation", "xy"[face.normal] + ("min" if face.side == LOW else "max")),
            ("PortOnBound", "True"),
            ("Xrange", as_text(walls[X, LOW]), as_text(walls[X, HIGH])),
            ("Yrange", as_text(walls[Y, LOW]), as_text(walls[Y, HIGH])),
            ("Zrange", 0, number(layout.hardware.guide.b_mm)),
            ("Create",),
        )
        steps.append(HistoryStep(f"define port: {port_number}", lines))
    return steps


def _surroundings(f_ghz: Array, refractive_index: float) -> list[HistoryStep]:
    """Metal all round, and the medium that the air's solid is made of."""
    background = with_block("Background", ("Type", "pec"), *((f"{side}Space", 0) for side in _SIDES))
    boundaries = with_block("Boundary", *((side, "electric") for side in _SIDES))
    frequencies = with_block("Solver", ("FrequencyRange", f"{f_ghz[0]:.6f}", f"{f_ghz[-1]:.6f}"))
    filling = with_block(
        "Material",
        ("Reset",),
        ("Name", FILLING),
        ("Type", "Normal"),
        ("Epsilon", f"{refractive_index**2:.7f}"),
        ("Mu", 1),
        ("Create",),
    )
    return [
        HistoryStep("define background", background),
        HistoryStep("define boundaries", boundaries),
        HistoryStep("define frequency range", frequencies),
        HistoryStep(f"define material: {FILLING}", filling),
    ]


def _solver(centres_ghz: Array, samples: int) -> list[HistoryStep]:
    """The mesh is adapted in each passband. In a stopband no field reaches the inner cavities, which stay coarse."""
    adaptations = [("AddSampleInterval", f"{f:.6f}", f"{f:.6f}", 1, "Single", "True") for f in centres_ghz]
    method = with_block(
        "FDSolver",
        ("SetMethod", "Tetrahedral", "General purpose"),
        ("OrderTet", "Third"),
        ("Stimulation", "All", "All"),
        ("AutoNormImpedance", "False"),
        ("MeshAdaptionTet", "True"),
        ("SetNumberOfResultDataSamples", samples),
        ("ResetSampleIntervals", "all"),
        *adaptations,
        ("AddSampleInterval", "", "", "", "Automatic", "False"),
    )
    convergence = with_block(
        "MeshAdaption3D",
        ("SetType", "HighFrequencyTet"),
        ("MinPasses", 3),
        ("MaxPasses", 20),
        ("MaxDeltaS", 0.005),
        ("NumberOfDeltaSChecks", 2),
    )
    return [
        HistoryStep("change solver type", [call("ChangeSolverType", "HF Frequency Domain")]),
        HistoryStep("define frequency domain solver parameters", method),
        HistoryStep("set 3d mesh adaptation properties", convergence),
    ]


def cst_macros(design: Design) -> dict[str, str]:
    """By their files' names, with the line ends of Windows."""
    part = part_of(design)
    sweeps = sweeps_of(design)
    f_ghz = sweeps.other_solvers_ghz
    near_step_ghz = sweeps.near_ghz[1] - sweeps.near_ghz[0]
    samples = min(round(np.ptp(f_ghz) / near_step_ghz) + 1, _MOST_SAMPLES)
    solver = _solver(np.mean(bands_of(design.spec).passbands_ghz, axis=1), samples)
    macro = partial(
        render,
        "geometry",
        "cst_macro.bas.jinja",
        name=vba_string(one_line(design.spec.name)),
        port_count=len(design.ports),
        surroundings=_surroundings(f_ghz, part.refractive_index),
        samples=samples,
    )
    moving_ports = _ports(part.layout, partial(expression, part.layout))
    fixed_ports = _ports(part.layout, lambda form: number(float(evaluate(form, part.sizes_mm))))
    texts = {
        PARAMETRIC_MACRO: macro(parameters=parameters(part), model=[*solid_steps(part), *moving_ports, *solver]),
        STEP_MACRO: macro(parameters=(), model=[*fixed_ports, *solver]),
    }
    return {name: text.replace("\n", "\r\n") for name, text in texts.items()}
