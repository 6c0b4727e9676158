"""A VBA macro that sets the design up in CST Studio Suite."""

import re
from typing import NamedTuple

from wgdesign._common.templates import render
from wgdesign._common.units import Array, X
from wgdesign._common.wording import one_line
from wgdesign._design.design import Design, part_of, sweeps_of
from wgdesign._part.part import Port, facing_axis

_SIDES = ("Xmin", "Xmax", "Ymin", "Ymax", "Zmin", "Zmax")


class _HistoryStep(NamedTuple):
    """One entry of CST's history list. Its lines are VBA expressions for the lines of its script."""

    title: str
    lines: list[str]


def vba_string(text: str) -> str:
    """A VBA expression for any text, in ASCII, since macros are read in the system's code page."""
    pieces = []
    for ascii_run, other_letter in re.findall(r"([ -~]+)|(.)", text, re.DOTALL):
        if ascii_run:
            pieces.append('"' + ascii_run.replace('"', '""') + '"')
        else:
            utf16_units = memoryview(other_letter.encode("utf-16-le")).cast("H")
            pieces += [f"ChrW({unit})" for unit in utf16_units]
    return " & ".join(pieces) or '""'


def _with(target: str, *calls: tuple[object, ...]) -> list[str]:
    """A With block. Each call is a method's name and its arguments."""
    lines = [f"With {target}"]
    for method, *arguments in calls:
        quoted = ", ".join(f'"{argument}"' for argument in arguments)
        lines.append(f".{method} {quoted}".strip())
    return [vba_string(line) for line in (*lines, "End With")]


def _port(number: int, port: Port) -> _HistoryStep:
    x, y, _ = port.centre_mm
    normal = facing_axis(port)
    half_x_mm, half_y_mm = (0, port.a_mm / 2) if normal == X else (port.a_mm / 2, 0)
    lines = _with(
        "Port",
        ("Reset",),
        ("PortNumber", number),
        ("NumberOfModes", 1),
        ("ReferencePlaneDistance", 0),
        ("Coordinates", "Free"),
        ("Orientation", "xy"[normal] + ("min" if port.normal[normal] < 0 else "max")),
        ("PortOnBound", "True"),
        ("Xrange", f"{x - half_x_mm:.6f}", f"{x + half_x_mm:.6f}"),
        ("Yrange", f"{y - half_y_mm:.6f}", f"{y + half_y_mm:.6f}"),
        ("Zrange", 0, port.b_mm),
        ("Create",),
    )
    return _HistoryStep(f"define port: {number}", lines)


def _surroundings(f_ghz: Array, refractive_index: float) -> list[_HistoryStep]:
    """Metal all round, and the medium that the air's solid is made of."""
    background = _with("Background", ("Type", "pec"), *((f"{side}Space", 0) for side in _SIDES))
    boundaries = _with("Boundary", *((side, "electric") for side in _SIDES))
    frequencies = _with("Solver", ("FrequencyRange", f"{f_ghz[0]:.6f}", f"{f_ghz[-1]:.6f}"))
    filling = _with(
        "Material",
        ("Reset",),
        ("Name", "Filling"),
        ("Type", "Normal"),
        ("Epsilon", f"{refractive_index**2:.7f}"),
        ("Mu", 1),
        ("Create",),
    )
    return [
        _HistoryStep("define background", background),
        _HistoryStep("define boundaries", boundaries),
        _HistoryStep("define frequency range", frequencies),
        _HistoryStep("define material: Filling", filling),
    ]


def _solver() -> list[_HistoryStep]:
    method = _with(
        "FDSolver",
        ("SetMethod", "Tetrahedral", "General purpose"),
        ("OrderTet", "Third"),
        ("Stimulation", "All", "All"),
        ("AutoNormImpedance", "False"),
        ("MeshAdaptionTet", "True"),
    )
    convergence = _with(
        "MeshAdaption3D",
        ("SetType", "HighFrequencyTet"),
        ("MinPasses", 3),
        ("MaxPasses", 20),
        ("MaxDeltaS", 0.005),
        ("NumberOfDeltaSChecks", 2),
    )
    return [
        _HistoryStep("change solver type", [vba_string('ChangeSolverType "HF Frequency Domain"')]),
        _HistoryStep("define frequency domain solver parameters", method),
        _HistoryStep("set 3d mesh adaptation properties", convergence),
    ]


def cst_macro(design: Design) -> str:
    f_ghz = sweeps_of(design).near_ghz
    ports = [_port(number, port) for number, port in enumerate(design.ports, start=1)]
    return render(
        "geometry",
        "cst_macro.bas.jinja",
        name=vba_string(one_line(design.spec.name)),
        before_import=_surroundings(f_ghz, part_of(design).refractive_index),
        after_import=[*ports, *_solver()],
        samples=len(f_ghz),
    )
