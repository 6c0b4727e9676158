"""The VBA macros that set a design up in CST Studio Suite: one from parameters, and one from air.step.

From parameters, the air is a blended brick for each cavity and iris, less a cylinder for each screw. Each wall's
place is a derived parameter, which follows from an earlier one, so that no expression grows with the part.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from wgdesign._common.templates import render
from wgdesign._common.text import one_line
from wgdesign._common.units import HIGH, LOW, Array, X, Y
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._layout.layout import CORNER_RADIUS, Layout, TuningScrew, describe
from wgdesign._layout.outline import area_mm2, outline
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Joint, Owner, Plan
from wgdesign._spec.model import bands_of
from wgdesign.export._solvers.air import THROUGH_LID_MM
from wgdesign.solver._pocket import Pocket, Wall, spans_mm

# CST may report success for a solid that it did not make, so the macro checks the volume to this share, or to half
# of the smallest brick if that is less.
_VOLUME_TOLERANCE = 1e-4

FILLING = "Filling"  # the material of the air
_COMPONENT = "air"
_DECIMALS = 12  # so that walls which should meet still do, far within CST's tolerance

PARAMETRIC_MACRO = "cst/build_model.bas"
STEP_MACRO = "cst/import_step.bas"

_SIDES = ("Xmin", "Xmax", "Ymin", "Ymax", "Zmin", "Zmax")


class HistoryStep(NamedTuple):
    """CST drops an entry if the next has the same title, so no two may share one."""

    title: str
    lines: list[str]

    @property
    def pieces(self) -> list[str]:
        """VBA expressions that make the entry's script when they are joined."""
        return [f"{vba_string(line)} & vbCrLf" for line in self.lines]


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


def call(method: str, *arguments: object) -> str:
    """Every argument is quoted, as in a history that CST records. CST evaluates those that stand for numbers."""
    quoted = ", ".join(f'"{argument}"' for argument in arguments)
    return f"{method} {quoted}".strip()


def with_block(target: str, *calls: tuple[str, *tuple[object, ...]]) -> list[str]:
    """Each call is a method's name and its arguments."""
    return [f"With {target}", *(call(f".{method}", *arguments) for method, *arguments in calls), "End With"]


class Parameter(NamedTuple):
    name: str
    value: str
    meaning: str


def cst_name(name: str) -> str:
    """CST's names hold only letters, digits and underscores: R1-R2.width becomes R1_R2_width."""
    return name.replace(".", "_").replace("-", "_")


def number(value: float) -> str:
    return np.format_float_positional(round(float(value), _DECIMALS) + 0.0, trim="-")


def parameters(part: Part) -> list[Parameter]:
    return [
        Parameter(cst_name(dimension.name), number(size_mm), describe(part.plan, dimension))
        for dimension, size_mm in part.layout.by_dimension(part.sizes_mm).items()
    ]


def _signed_sum(terms: list[tuple[float, str]]) -> str:
    """Each term is its sign and its text."""
    text = " ".join(f"{'-' if sign < 0 else '+'} {term}" for sign, term in terms)
    if text.startswith("- "):
        return "-" + text.removeprefix("- ")
    return text.removeprefix("+ ") or "0"


def expression(layout: Layout, form: Array) -> str:
    """A linear form in the parameters, with those of one weight together: "0.5*(a - b) + c - 11.43"."""
    *weights, constant_mm = form.round(_DECIMALS).tolist()
    names = [cst_name(name) for name in layout.names]
    terms = []
    for size in sorted({abs(weight) for weight in weights if weight}):
        group = [(weight, name) for weight, name in zip(weights, names, strict=True) if abs(weight) == size]
        if size == 1:
            terms += group
        else:
            terms.append((1, f"{number(size)}*({_signed_sum(group)})"))
    if constant_mm:
        terms.append((constant_mm, number(abs(constant_mm))))
    return _signed_sum(terms)


def _wall(owner: Owner, axis: int, side: int) -> str:
    """The parameter for a wall's distance from port 1."""
    return f"{cst_name(owner.name)}_{'xy'[axis]}{('min', 'max')[side]}"


def _place(owner: Owner, axis: int, side: int) -> str:
    """A wall's coordinate."""
    return f"port1_{'xy'[axis]} + {_wall(owner, axis, side)}"


def _middle(owner: Owner, axis: int) -> str:
    return f"0.5*({_wall(owner, axis, LOW)} + {_wall(owner, axis, HIGH)})"


def _face_centre(plan: Plan, face: Wall, axis: int) -> str:
    guide = plan.owners[face.rectangle]
    return _wall(guide, axis, face.side) if axis == face.normal else _middle(guide, axis)


def derived_parameters(layout: Layout) -> Iterator[Parameter]:
    """Each wall from port 1, by the earlier wall that leaves the fewest terms; and then the place of port 1."""
    plan = layout.plan
    first = plan.port_faces[0]
    in_order = dict.fromkeys(owner for iris in plan.irises for owner in (*iris.ends, iris))
    for axis in (X, Y):
        walls = layout.forms[first.rectangle, axis]
        port_1 = walls[first.side] if axis == first.normal else walls.mean(axis=0)
        known = {"": port_1}
        for owner, side in product(in_order, (LOW, HIGH)):
            form = layout.walls_of(owner)[axis, side]
            terms = {name: np.count_nonzero((form - earlier).round(_DECIMALS)) for name, earlier in known.items()}
            nearest = min(terms, key=terms.__getitem__)
            step = expression(layout, form - known[nearest])
            value = f"{nearest} + {step}".replace("+ -", "- ").removeprefix(" + ").removesuffix(" + 0")
            known[_wall(owner, axis, side)] = form
            yield Parameter(_wall(owner, axis, side), value if nearest else step, "derived: a wall's place from port 1")
        centres = " + ".join(_face_centre(plan, face, axis) for face in plan.port_faces)
        yield Parameter(f"port1_{'xy'[axis]}", f"-({centres})/{len(plan.port_faces)}", "derived: the place of port 1")


def _volume_mm3(pocket: Pocket) -> float:
    """The volume of the air, from its outline's area, less that of each screw."""
    screws_mm3 = sum(np.pi * post.radius_mm**2 * post.depth_mm for post in pocket.posts)
    return area_mm2(outline(pocket)) * pocket.depth_mm - screws_mm3


def _volume_tolerance_mm3(pocket: Pocket) -> float:
    smallest_brick_mm3 = spans_mm(pocket.rectangles_mm).prod(axis=1).min() * pocket.depth_mm
    return float(min(_VOLUME_TOLERANCE * _volume_mm3(pocket), smallest_brick_mm3 / 2))


def _solid(name: str) -> str:
    return f"{_COMPONENT}:{cst_name(name)}"


def _brick(layout: Layout, owner: Owner) -> HistoryStep:
    lines = with_block(
        "Brick",
        ("Reset",),
        ("Name", cst_name(owner.name)),
        ("Component", _COMPONENT),
        ("Material", FILLING),
        ("Xrange", _place(owner, X, LOW), _place(owner, X, HIGH)),
        ("Yrange", _place(owner, Y, LOW), _place(owner, Y, HIGH)),
        ("Zrange", 0, number(layout.hardware.guide.b_mm)),
        ("Create",),
    )
    return HistoryStep(f"define brick: {_solid(owner.name)}", lines)


def _blend(layout: Layout, owner: Owner, corners: tuple[tuple[int, int], ...]) -> HistoryStep:
    """An edge is picked by a point on it, which follows the parameters. Its number in CST cannot be foreseen."""
    half_way_up = number(layout.hardware.guide.b_mm / 2)
    radius = cst_name(CORNER_RADIUS.name)
    picks = []
    for x_side, y_side in corners:
        point = (_place(owner, X, x_side), _place(owner, Y, y_side), half_way_up)
        picks.append(call("Pick.PickEdgeFromPoint", _solid(owner.name), *point))
    lines = [f"If {radius} > 0 Then", "Pick.ClearAllPicks", *picks, call("Solid.BlendEdge", radius), "End If"]
    return HistoryStep(f"blend edges of: {_solid(owner.name)}", lines)


def _union(layout: Layout) -> HistoryStep:
    """Each brick is added when it touches those before it. The whole keeps the first one's name until then."""
    first = _solid(layout.plan.cavities[0].name)
    lines = []
    for iris in layout.plan.irises:
        lines.append(call("Solid.Add", first, _solid(iris.name)))
        if iris.joint != Joint.LOOP:  # which leads to a cavity that has been added already
            lines.append(call("Solid.Add", first, _solid(iris.child.name)))
    lines.append(call("Solid.Rename", first, "pocket"))
    return HistoryStep(f"boolean add shapes: {_solid('pocket')}", lines)


def _screw(layout: Layout, screw: TuningScrew) -> HistoryStep:
    """A screw's cylinder. It ends above the lid, so that it is still a solid when it is flush."""
    x, y = (f"port1_{'xy'[axis]} + {_middle(screw.owner, axis)} + ({number(screw.offset_mm[axis])})" for axis in (X, Y))
    lid_mm = layout.hardware.guide.b_mm
    tip = layout.constant(lid_mm) - layout.form(screw.depth)
    lines = with_block(
        "Cylinder",
        ("Reset",),
        ("Name", cst_name(screw.name)),
        ("Component", _COMPONENT),
        ("Material", "PEC"),
        ("OuterRadius", number(screw.thread.diameter_mm / 2)),
        ("InnerRadius", 0),
        ("Axis", "z"),
        ("Zrange", expression(layout, tip), number(lid_mm + THROUGH_LID_MM)),
        ("Xcenter", x),
        ("Ycenter", y),
        ("Segments", 0),
        ("Create",),
    )
    lines.append(call("Solid.Subtract", _solid("pocket"), _solid(screw.name)))
    return HistoryStep(f"subtract screw: {cst_name(screw.name)}", lines)


def solid_steps(part: Part) -> list[HistoryStep]:
    layout = part.layout
    rounded_pocket = replace(part.pocket, radius_mm=part.pocket.radius_mm or 1e-4)  # shows any corners
    steps = [HistoryStep(f"new component: {_COMPONENT}", [call("Component.New", _COMPONENT)])]
    for index, owner in enumerate(layout.plan.owners):
        steps.append(_brick(layout, owner))
        corners = rounded_pocket.inside_corners(index)
        if corners:
            steps.append(_blend(layout, owner, corners))
    return [*steps, _union(layout), *(_screw(layout, screw) for screw in layout.screws)]


def _ports(layout: Layout, place: Callable[[Owner, int, int], str]) -> list[HistoryStep]:
    """The ports. `place` writes a wall's coordinate as an expression, or as its value."""
    steps = []
    for port_number, face in enumerate(layout.plan.port_faces, start=1):
        guide = layout.plan.owners[face.rectangle]
        x_range, y_range = (
            [place(guide, axis, face.side if axis == face.normal else side) for side in (LOW, HIGH)] for axis in (X, Y)
        )
        lines = with_block(
            "Port",
            ("Reset",),
            ("PortNumber", port_number),
            ("NumberOfModes", 1),
            ("ReferencePlaneDistance", 0),
            ("Coordinates", "Free"),
            ("Orientation", "xy"[face.normal] + ("min" if face.side == LOW else "max")),
            ("PortOnBound", "True"),
            ("Xrange", *x_range),
            ("Yrange", *y_range),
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
    """The macros by their files' names, with the line ends of Windows."""
    part = part_of(design)
    sweeps = sweeps_of(design)
    f_ghz = sweeps.other_solvers_ghz
    near_step_ghz = sweeps.near_ghz[1] - sweeps.near_ghz[0]
    samples = min(round(np.ptp(f_ghz) / near_step_ghz) + 1, 20001)  # CST's steps are even
    solver = _solver(np.mean(bands_of(design.spec).passbands_ghz, axis=1), samples)
    macro = partial(
        render,
        "geometry",
        "cst_macro.bas.jinja",
        name=vba_string(one_line(design.spec.name)),
        port_count=len(design.ports),
        surroundings=_surroundings(f_ghz, part.refractive_index),
        samples=samples,
        volume_mm3=f"{_volume_mm3(part.pocket):.6f}",
        volume_tolerance_mm3=f"{_volume_tolerance_mm3(part.pocket):.6f}",
    )
    moving_ports = _ports(part.layout, _place)
    fixed_ports = _ports(part.layout, lambda owner, axis, side: number(part.boxes_mm[owner][axis, side]))
    texts = {
        PARAMETRIC_MACRO: macro(
            parameters=[*parameters(part), *derived_parameters(part.layout)],
            model=[*solid_steps(part), *moving_ports, *solver],
        ),
        STEP_MACRO: macro(parameters=(), model=[*fixed_ports, *solver]),
    }
    return {name: text.replace("\n", "\r\n") for name, text in texts.items()}
