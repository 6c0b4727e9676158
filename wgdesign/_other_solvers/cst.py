"""A VBA macro that sets the design up in CST Studio Suite."""

import re

from wgdesign._common.templates import render
from wgdesign._common.wording import one_line
from wgdesign._design.design import Design, sweeps_of
from wgdesign._part.part import Port


def vba_string(text: str) -> str:
    """A VBA expression for any text, in ASCII, since macros are read in the system's code page."""
    pieces = []
    for plain, other in re.findall(r"([ -~]+)|(.)", text, re.DOTALL):
        units = memoryview(other.encode("utf-16-le")).cast("H")
        pieces += ['"' + plain.replace('"', '""') + '"'] if plain else [f"ChrW({unit})" for unit in units]
    return " & ".join(pieces) or '""'


def _with(target: str, *calls: tuple[object, ...]) -> list[str]:
    lines = [f".{name} " + ", ".join(f'"{value}"' for value in values) for name, *values in calls]
    return [vba_string(line.strip()) for line in (f"With {target}", *lines, "End With")]


def _port(number: int, port: Port) -> tuple[str, list[str]]:
    x, y, _ = port.centre_mm
    return f"define port: {number}", _with(
        "Port",
        ("Reset",),
        ("PortNumber", number),
        ("NumberOfModes", 1),
        ("ReferencePlaneDistance", 0),
        ("Coordinates", "Free"),
        ("Orientation", "xmin" if port.normal[0] < 0 else "xmax"),
        ("PortOnBound", "True"),
        ("Xrange", f"{x:.6f}", f"{x:.6f}"),
        ("Yrange", f"{y - port.a_mm / 2:.6f}", f"{y + port.a_mm / 2:.6f}"),
        ("Zrange", 0, port.b_mm),
        ("Create",),
    )


def cst_macro(design: Design) -> str:
    sides = [axis + end for axis in "XYZ" for end in ("min", "max")]
    f_ghz = sweeps_of(design).near_ghz
    before = [
        ("define background", _with("Background", ("Type", "pec"), *((f"{side}Space", 0) for side in sides))),
        ("define boundaries", _with("Boundary", *((side, "electric") for side in sides))),
        ("define frequency range", _with("Solver", ("FrequencyRange", f"{f_ghz[0]:.6f}", f"{f_ghz[-1]:.6f}"))),
    ]
    solver: list[tuple[object, ...]] = [
        ("SetMethod", "Tetrahedral", "General purpose"),
        ("OrderTet", "Third"),
        ("Stimulation", "All", "All"),
    ]
    solver += [("AutoNormImpedance", "False"), ("MeshAdaptionTet", "True")]
    convergence: list[tuple[object, ...]] = [
        ("SetType", "HighFrequencyTet"),
        ("MinPasses", 3),
        ("MaxPasses", 20),
        ("MaxDeltaS", 0.005),
    ]
    convergence.append(("NumberOfDeltaSChecks", 2))
    permittivity = f"{design.spec.environment.refractive_index**2:.7f}"
    filling = [("Reset",), ("Name", "Filling"), ("Type", "Normal"), ("Epsilon", permittivity), ("Mu", 1), ("Create",)]
    before.append(("define material: Filling", _with("Material", *filling)))
    after = [
        *(_port(number, port) for number, port in enumerate(design.ports, start=1)),
        ("change solver type", [vba_string('ChangeSolverType "HF Frequency Domain"')]),
        ("define frequency domain solver parameters", _with("FDSolver", *solver)),
        ("set 3d mesh adaptation properties", _with("MeshAdaption3D", *convergence)),
    ]
    name, samples = vba_string(one_line(design.spec.name)), len(f_ghz)
    return render(
        "geometry", "cst_macro.bas.jinja", name=name, before_import=before, after_import=after, samples=samples
    )
