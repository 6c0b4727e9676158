"""A plan's named dimensions, and the pocket that they make. Every coordinate is linear in them.

Each cavity is placed from the iris that leads to it. `X-Y.offset` is the iris's centre less the centre of X,
and `Y.offset` is the centre of Y less that of its iris, both along the wall in the direction of +x or +y.
An iris in the side of a port guide has a `position` instead, from that guide's inner end.
The point midway between the port faces is the origin.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from wgdesign._common.units import Array
from wgdesign._layout.plan import Arrangement, Cavity, Iris, Joint, Plan, Role, make_plan
from wgdesign._solver.pocket import Pocket, Post, Wall
from wgdesign._spec.catalogue import Thread
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import Spec

CORNER_RADIUS = "corner.radius"

_DIMENSIONS = {  # of the opening, and of the cavity that it leads to
    Joint.IRIS: (("width", "offset", "thickness"), ("length", "width", "offset")),
    Joint.SIDE: (("width", "position", "thickness"), ("length", "width", "offset")),
    Joint.LOOP: (("width", "offset"), ()),
    Joint.STAGGERED: (("thickness",), ("length", "width", "offset")),
    Joint.THROUGH: ((), ("width",)),
}


class TuningScrew(NamedTuple):
    """Through the lid at the centre of cavity or iris `owner`. It travels from flush to `deepest_mm`."""

    owner: str
    thread: Thread
    deepest_mm: float

    @property
    def name(self) -> str:
        """The dimension that is its depth below the lid."""
        return f"{self.owner}.screw"


@dataclass(frozen=True, eq=False)
class Layout:
    """A vector of dimensions in mm, in the order of `names`, says everything about one part."""

    plan: Plan
    hardware: Hardware
    medium_index: float = 1.0
    screws: tuple[TuningScrew, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        names = ["P1.length"]
        for iris in self.plan.irises:
            child = self.plan.cavities[iris.child]
            own, childs = _DIMENSIONS[iris.joint]
            names += [f"{iris.name}.{size}" for size in own]
            names += [f"{child.name}.{size}" for size in childs if (child.role, size) != (Role.PORT, "width")]
        return (*names, *(screw.name for screw in self.screws), CORNER_RADIUS)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def screw_columns(self) -> Array:
        return np.array([self.index[screw.name] for screw in self.screws], int)

    @cached_property
    def machined(self) -> Array:
        """Which dimensions a tolerance bears on: not the port guides' lengths, which add only phase, nor the radius."""
        return ~np.isin(self.names, ("P1.length", "P2.length", CORNER_RADIUS))

    def vector(self, dimensions_mm: Mapping[str, float]) -> Array:
        return np.array([dimensions_mm[name] for name in self.names], float)

    def named(self, sizes_mm: Array) -> dict[str, float]:
        return dict(zip(self.names, sizes_mm.tolist(), strict=True))

    def form(self, name: str) -> Array:
        """A dimension as a linear form: its coefficients on the dimensions, and then a constant."""
        form = np.zeros(len(self.names) + 1)
        if name in ("P1.width", "P2.width"):
            form[-1] = self.hardware.guide.a_mm
        else:
            form[self.index[name]] = 1
        return form

    def _beyond(self, iris: Iris, parent: Array, placed: Array) -> tuple[Array, Array]:
        """The walls of an opening, and of the cavity beyond it."""

        def size(owner: Iris | Cavity, name: str) -> Array:
            return self.form(f"{owner.name}.{name}")

        def spread(centre: Array, width: Array) -> Array:
            return np.array([centre - width / 2, centre + width / 2])

        normal, along, cavity = iris.normal, 1 - iris.normal, self.plan.cavities[iris.child]
        deep, wide = ("length", "width") if cavity.axis == normal else ("width", "length")
        opening, child = parent.copy(), placed.copy() if iris.joint == Joint.LOOP else parent.copy()
        start, centre = parent[normal, int(iris.sign > 0)], parent[along].mean(axis=0)
        if iris.joint in (Joint.IRIS, Joint.LOOP):
            centre = centre + size(iris, "offset")
            opening[along] = spread(centre, size(iris, "width"))
        if iris.joint == Joint.SIDE:
            port = self.plan.cavities[iris.parent].port
            centre = parent[along, 1 - port] + (1 if port else -1) * size(iris, "position")
            opening[along] = spread(centre, size(iris, "width"))
        if iris.joint == Joint.LOOP:
            end = child[normal, int(iris.sign < 0)]
        elif iris.joint == Joint.THROUGH:
            end = start + iris.sign * self.form("P1.width") / 20
        else:
            end = start + iris.sign * size(iris, "thickness")
            child[along] = spread(centre + size(cavity, "offset"), size(cavity, wide))
        if iris.joint != Joint.LOOP:
            child[normal] = [end, end + iris.sign * size(cavity, deep)][:: iris.sign]
        if iris.joint == Joint.STAGGERED:
            opening[along, 0] = child[along, 0]
        opening[normal] = [start, end][:: iris.sign]
        return opening, child

    @cached_property
    def forms(self) -> Array:
        """Every wall as a linear form: (rectangle, axis, low or high, coefficient)."""
        cavities, form = self.plan.cavities, self.form
        boxes = np.zeros((len(cavities) + len(self.plan.irises), 2, 2, len(self.names) + 1))
        boxes[0] = [[0 * form("P1.length"), form("P1.length")], [-form("P1.width") / 2, form("P1.width") / 2]]
        for number, iris in enumerate(self.plan.irises, start=len(cavities)):
            boxes[number], boxes[iris.child] = self._beyond(iris, boxes[iris.parent], boxes[iris.child])
        first, second = boxes[0], boxes[self.plan.index("P2")]
        origin = np.array([first[0, 0] + second[0, 1], (first[1] + second[1]).mean(axis=0)]) / 2
        return boxes - origin[:, None]

    def rectangles_mm(self, sizes_mm: Array) -> Array:
        return self.forms @ np.append(sizes_mm, 1)

    def nearest(self, rectangles_mm: Array) -> Array:
        """The dimensions whose cavities best match those of another layout of the same cavities."""
        cavities = self.forms[: len(self.plan.cavities)].reshape(-1, len(self.names) + 1)
        irises = 1e-4 * self.forms[len(self.plan.cavities) :].reshape(-1, len(self.names) + 1)
        walls, split = rectangles_mm.ravel(), len(cavities)
        forms = np.vstack([cavities, irises, self.form(CORNER_RADIUS)])
        wanted = np.r_[walls[:split], 1e-4 * walls[split:], self.hardware.radius_mm]
        return np.linalg.lstsq(forms[:, :-1], wanted - forms[:, -1], rcond=None)[0]

    def pocket(self, sizes_mm: Array) -> Pocket:
        ports = (Wall(0, 0, 0), Wall(self.plan.index("P2"), 0, 1))
        posts = tuple(
            Post(self.plan.index(screw.owner), screw.thread.diameter_mm / 2, depth_mm)
            for screw, depth_mm in zip(self.screws, sizes_mm[self.screw_columns].tolist(), strict=True)
        )
        boxes, b_mm = self.rectangles_mm(sizes_mm), self.hardware.guide.b_mm
        return Pocket(boxes, ports, float(sizes_mm[-1]), b_mm, index=self.medium_index, posts=posts)

    @cached_property
    def directions(self) -> Array:
        """How the pocket's coordinates move per mm of each dimension: (dimension, coordinate)."""
        others = [self.form(name) for name in (CORNER_RADIUS, *(screw.name for screw in self.screws))]
        return np.vstack([self.forms.reshape(-1, len(self.names) + 1), *others])[:, :-1].T

    @cached_property
    def _asymmetry(self) -> Array:
        """Rows that vanish on the dimensions of a part that equals its own mirror image."""
        plan = self.plan
        if not plan.symmetry:
            return np.zeros((1, len(self.names)))
        twins = [plan.index(cavity.twin) for cavity in plan.cavities]
        between = {frozenset((iris.parent, iris.child)): plan.index(iris.name) for iris in plan.irises}
        twins += [between[frozenset((twins[iris.parent], twins[iris.child]))] for iris in plan.irises]
        image = self.forms[twins].copy()
        for axis in plan.symmetry:
            image[:, axis] = -image[:, axis, ::-1]
        return (self.forms - image).reshape(-1, len(self.names) + 1)[:, :-1]

    def symmetric_moves(self, freedom_mm: Array) -> Array:
        """Columns that span the moves which keep the symmetry. A unit move shifts a dimension by about its freedom."""
        free = np.flatnonzero(freedom_mm)
        scaled = self._asymmetry[:, free] * freedom_mm[free]
        kernel = null_space(np.linalg.qr(scaled, mode="r"), rcond=1e-11)
        moves = np.zeros((len(self.names), kernel.shape[1]))
        moves[free] = freedom_mm[free, None] * kernel
        return moves

    @cached_property
    def primary(self) -> Array:
        """Which dimensions are the classic ones: a length per resonator, a width per iris, and a pole's position."""
        resonant = [cavity for cavity in self.plan.cavities if cavity.resonator is not None or cavity.role == Role.POLE]
        of_irises = [f"{iris.name}.{size}" for iris in self.plan.irises for size in ("width", "position")]
        return np.isin(self.names, [*(f"{cavity.name}.length" for cavity in resonant), *of_irises])


def layout_for(spec: Spec, arrangement: Arrangement) -> Layout:
    return Layout(make_plan(arrangement), spec.hardware, spec.environment.refractive_index)
