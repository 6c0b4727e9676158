"""The air from parameters in CST: a blended brick for each cavity and iris, less a cylinder for each screw."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import HIGH, LOW, Array, X, Y
from wgdesign._layout.dimensions import CORNER_RADIUS, describe
from wgdesign._layout.layout import Layout, TuningScrew
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Joint, Owner
from wgdesign._other_solvers.air import THROUGH_LID_MM
from wgdesign._other_solvers.cst_history import HistoryStep, call, with_block

FILLING = "Filling"  # the material of the air
_COMPONENT = "air"
_DECIMALS = 12  # so that walls which should meet still do, far within CST's tolerance
_TRIAL_RADIUS_MM = 1e-4  # shows which corners a cutter would round, in a part that has none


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


def _solid(name: str) -> str:
    return f"{_COMPONENT}:{cst_name(name)}"


def _brick(layout: Layout, owner: Owner) -> HistoryStep:
    walls = layout.walls_of(owner)
    lines = with_block(
        "Brick",
        ("Reset",),
        ("Name", cst_name(owner.name)),
        ("Component", _COMPONENT),
        ("Material", FILLING),
        ("Xrange", expression(layout, walls[X, LOW]), expression(layout, walls[X, HIGH])),
        ("Yrange", expression(layout, walls[Y, LOW]), expression(layout, walls[Y, HIGH])),
        ("Zrange", 0, number(layout.hardware.guide.b_mm)),
        ("Create",),
    )
    return HistoryStep(f"define brick: {_solid(owner.name)}", lines)


def _blend(layout: Layout, owner: Owner, corners: tuple[tuple[int, int], ...]) -> HistoryStep:
    """An edge is picked by a point on it, which follows the parameters. Its number in CST cannot be foreseen."""
    walls = layout.walls_of(owner)
    half_way_up = number(layout.hardware.guide.b_mm / 2)
    radius = cst_name(CORNER_RADIUS.name)
    picks = []
    for x_side, y_side in corners:
        point = (expression(layout, walls[X, x_side]), expression(layout, walls[Y, y_side]), half_way_up)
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
    """It ends above the lid, so that it is still a solid when it is flush."""
    centre = layout.walls_of(screw.owner).mean(axis=1)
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
        ("Xcenter", expression(layout, centre[X] + layout.constant(screw.offset_mm[X]))),
        ("Ycenter", expression(layout, centre[Y] + layout.constant(screw.offset_mm[Y]))),
        ("Segments", 0),
        ("Create",),
    )
    lines.append(call("Solid.Subtract", _solid("pocket"), _solid(screw.name)))
    return HistoryStep(f"subtract screw: {cst_name(screw.name)}", lines)


def solid_steps(part: Part) -> list[HistoryStep]:
    layout = part.layout
    rounded_pocket = replace(part.pocket, radius_mm=part.pocket.radius_mm or _TRIAL_RADIUS_MM)
    steps = [HistoryStep(f"new component: {_COMPONENT}", [call("Component.New", _COMPONENT)])]
    for index, owner in enumerate(layout.plan.owners):
        steps.append(_brick(layout, owner))
        corners = rounded_pocket.inside_corners(index)
        if corners:
            steps.append(_blend(layout, owner, corners))
    return [*steps, _union(layout), *(_screw(layout, screw) for screw in layout.screws)]
