"""A plan's dimensions, and the pocket that they make. Every coordinate is linear in them.

Each cavity is placed from the iris that leads to it, and offsets run along the wall towards +x or +y. The point
midway between the port faces is the origin. A linear form holds a coefficient for each dimension, and then a constant.
"""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from wgdesign._common.messages import InputError
from wgdesign._common.units import HIGH, LOW, Array, X
from wgdesign._layout.plan import Cavity, Iris, Joint, Owner, Plan, Role
from wgdesign._spec.catalogue import Thread
from wgdesign._spec.hardware import Hardware
from wgdesign.solver._pocket import Pocket, Post


class Kind(StrEnum):
    LENGTH = "length"
    WIDTH = "width"
    THICKNESS = "thickness"
    OFFSET = "offset"  # an iris's centre less its parent's; or a cavity's centre less that of the iris that leads to it
    POSITION = "position"  # of an iris in the side of a port guide or a manifold, from that guide's inner end
    SCREW = "screw"  # the depth below the lid
    RADIUS = "radius"


class Dimension(NamedTuple):
    """A size of one cavity or iris. Only the corner radius has no owner: it is the whole pocket's."""

    owner: Owner | None
    kind: Kind

    @property
    def name(self) -> str:
        """A name such as "R1-R2.width"."""
        return f"{self.owner.name if self.owner else 'corner'}.{self.kind}"

    @property
    def cavities(self) -> tuple[Cavity, ...]:
        """The cavity that owns it, or the two that its iris joins."""
        if isinstance(self.owner, Iris):
            return self.owner.ends
        return (self.owner,) if self.owner else ()

    @property
    def channel(self) -> int | None:
        """Its owner's channel; None for what a diplexer's channels share."""
        return self.owner.channel if self.owner else None

    @property
    def is_port_length(self) -> bool:
        return self.kind == Kind.LENGTH and self.cavities[0].role == Role.PORT

    @property
    def sets_coupling(self) -> bool:
        """Whether it is an iris's width, or the place of a side iris along its guide."""
        return isinstance(self.owner, Iris) and self.kind in (Kind.WIDTH, Kind.POSITION)

    @property
    def growth_with_the_pocket(self) -> int:
        """The change per mm that every wall stands back: each length and width grows by as much as each iris thins."""
        return {Kind.LENGTH: 1, Kind.WIDTH: 1, Kind.THICKNESS: -1}.get(self.kind, 0)

    def twin_in(self, plan: Plan) -> "Dimension":
        """The one that takes its place when a symmetric part is turned end for end."""
        return self._replace(owner=plan.twin_of(self.owner)) if self.owner else self


CORNER_RADIUS = Dimension(None, Kind.RADIUS)


def length_of(cavity: Owner) -> Dimension:
    return Dimension(cavity, Kind.LENGTH)


def width_of(owner: Owner) -> Dimension:
    return Dimension(owner, Kind.WIDTH)


def thickness_of(iris: Iris) -> Dimension:
    return Dimension(iris, Kind.THICKNESS)


def offset_of(owner: Owner) -> Dimension:
    return Dimension(owner, Kind.OFFSET)


def position_of(iris: Iris) -> Dimension:
    return Dimension(iris, Kind.POSITION)


def screw_in(owner: Owner) -> Dimension:
    return Dimension(owner, Kind.SCREW)


def by_name(values: Mapping[Dimension, float]) -> dict[str, float]:
    """The same values, for a file or a user."""
    return {dimension.name: value for dimension, value in values.items()}


def describe(plan: Plan, dimension: Dimension) -> str:
    """What a dimension measures, in words."""
    owner, kind = dimension
    if owner is None:
        return "radius of every inside corner"
    if kind == Kind.SCREW:
        return f"tuning screw in {owner.name}: depth below the lid"
    if isinstance(owner, Iris):
        meanings = {
            Kind.WIDTH: f"opening along {'xy'[owner.along]}",
            Kind.THICKNESS: f"wall along {'xy'[owner.normal]}",
            Kind.OFFSET: f"centre from that of {owner.parent.name} along {'xy'[owner.along]}",
            Kind.POSITION: f"centre from the {'closed' if owner.parent.role == Role.MANIFOLD else 'inner'} end of "
            f"{owner.parent.name}",
        }
        return f"iris: {meanings[kind]}"
    entry = plan.entry_of(owner)
    if kind == Kind.OFFSET and entry:
        datum = entry if entry.joint in (Joint.IRIS, Joint.SIDE) else entry.parent
        return f"{owner.role}: centre from that of {datum.name} along {'xy'[entry.along]}"
    axis = owner.axis if kind == Kind.LENGTH else 1 - owner.axis
    return f"{owner.role}: size along {'xy'[axis]}"


_IRIS_KINDS = {
    Joint.IRIS: (Kind.WIDTH, Kind.OFFSET, Kind.THICKNESS),
    Joint.SIDE: (Kind.WIDTH, Kind.POSITION, Kind.THICKNESS),
    Joint.LOOP: (Kind.WIDTH, Kind.OFFSET),
    Joint.STAGGERED: (Kind.THICKNESS,),
    Joint.THROUGH: (),
}
_IRIS_WEIGHT = 1e-4  # when one layout copies another, the irises only settle what the cavities leave open


def _kinds_beyond(iris: Iris) -> tuple[Kind, ...]:
    """The dimensions of the cavity that an iris leads to."""
    if iris.joint == Joint.LOOP:  # that cavity has been placed already
        return ()
    if iris.joint == Joint.THROUGH:
        return (Kind.LENGTH,) if iris.child.axis == iris.normal else (Kind.WIDTH,)
    if iris.child.role == Role.PORT:  # its width is the guide's
        return Kind.LENGTH, Kind.OFFSET
    return Kind.LENGTH, Kind.WIDTH, Kind.OFFSET


def _about(centre: Array, width: Array) -> list[Array]:
    return [centre - width / 2, centre + width / 2]


def _between(start: Array, end: Array, sign: int) -> list[Array]:
    """The low wall and the high wall, where `end` lies in the direction of `sign`."""
    return [start, end] if sign > 0 else [end, start]


def evaluate(forms: Array, sizes_mm: Array) -> Array:
    return forms @ np.append(sizes_mm, 1)


class TuningScrew(NamedTuple):
    """A screw `offset_mm` from the centre of a cavity or an iris, which travels from flush to `deepest_mm`."""

    owner: Owner
    thread: Thread
    deepest_mm: float
    offset_mm: tuple[float, float] = (0.0, 0.0)  # along x and y

    @property
    def depth(self) -> Dimension:
        return screw_in(self.owner)

    @property
    def name(self) -> str:
        return self.depth.name


@dataclass(frozen=True, eq=False)
class Layout:
    """A part's plan, hardware and screws. A vector of sizes in mm, in the order of `dimensions`, says the rest.

    No move changes a dimension whose name is in `fixed`.
    """

    plan: Plan
    hardware: Hardware
    screws: tuple[TuningScrew, ...] = ()
    fixed: frozenset[str] = frozenset()

    @cached_property
    def dimensions(self) -> tuple[Dimension, ...]:
        dimensions = [length_of(self.plan.cavities[0])]
        for iris in self.plan.irises:
            dimensions += [Dimension(iris, kind) for kind in _IRIS_KINDS[iris.joint]]
            dimensions += [Dimension(iris.child, kind) for kind in _kinds_beyond(iris)]
        dimensions += [screw.depth for screw in self.screws]
        return *dimensions, CORNER_RADIUS

    @cached_property
    def columns(self) -> dict[Dimension, int]:
        """Where each dimension stands in a vector of sizes."""
        return {dimension: column for column, dimension in enumerate(self.dimensions)}

    def named(self, name: str) -> Dimension:
        """The dimension of that name. Raises InputError with the nearest names if there is none."""
        if name in self.names:
            return self.dimensions[self.names.index(name)]
        close = difflib.get_close_matches(str(name), self.names, n=3, cutoff=0.3)
        hint = f"; did you mean {' or '.join(close)}?" if close else f"; the names are like {self.names[1]}"
        raise InputError(f"{str(name)[:40]}: no such dimension{hint}")

    def where(self, holds: Callable[[Dimension], bool]) -> Array:
        return np.array([holds(dimension) for dimension in self.dimensions])

    def of_kind(self, *kinds: Kind) -> Array:
        return self.where(lambda dimension: dimension.kind in kinds)

    @cached_property
    def machined(self) -> Array:
        """Which dimensions a tolerance bears on: not the port guides' lengths, which add only phase, nor the radius."""
        return self.where(lambda dimension: not dimension.is_port_length and dimension != CORNER_RADIUS)

    @cached_property
    def primary(self) -> Array:
        """Which dimensions are the primary ones: a resonator's or manifold's length, and an iris's width or place."""
        lengths = {length_of(own) for own in self.plan.cavities if own.resonates or own.role == Role.MANIFOLD}
        return self.where(lambda dimension: dimension in lengths or dimension.sets_coupling)

    @cached_property
    def held(self) -> Array:
        """Which dimensions cannot move: the fixed ones, and in a symmetric part their twins."""
        is_symmetric = bool(self.plan.symmetry)
        return self.where(
            lambda own: own.name in self.fixed or (is_symmetric and own.twin_in(self.plan).name in self.fixed)
        )

    def vector(self, sizes_mm: Mapping[Dimension, float]) -> Array:
        """Any size that this layout has no dimension for is left out."""
        return np.array([sizes_mm[dimension] for dimension in self.dimensions], float)

    def by_dimension(self, sizes_mm: Array) -> dict[Dimension, float]:
        return dict(zip(self.dimensions, sizes_mm.tolist(), strict=True))

    def constant(self, size_mm: float) -> Array:
        """A fixed size as a linear form."""
        return np.append(np.zeros(len(self.dimensions)), size_mm)

    def form(self, dimension: Dimension) -> Array:
        """A dimension as a linear form. A port guide's width is no dimension of the part, and is a constant."""
        if dimension in map(width_of, self.plan.port_guides):
            return self.constant(self.hardware.guide.a_mm)
        form = self.constant(0)
        form[self.columns[dimension]] = 1
        return form

    def _centre_of(self, iris: Iris, parent: Array) -> Array:
        """An iris's centre along its wall. A joint with no wall is placed from the middle of its parent."""
        if iris.joint == Joint.SIDE:
            inner_end = self.plan.inner_end(iris.parent)
            outwards = -1 if inner_end == HIGH else 1
            return parent[iris.along, inner_end] + outwards * self.form(position_of(iris))
        middle = parent[iris.along].mean(axis=0)
        if offset_of(iris) in self.columns:
            return middle + self.form(offset_of(iris))
        return middle

    def _cavity_beyond(self, iris: Iris, parent: Array) -> Array:
        """The walls of the cavity that an iris leads to."""
        cavity = iris.child
        deep, wide = (length_of, width_of) if cavity.axis == iris.normal else (width_of, length_of)
        walls = parent.copy()
        if iris.joint == Joint.THROUGH:
            thickness = self.constant(self.hardware.guide.a_mm / 20)  # a thin slice stands for the joint
        else:
            thickness = self.form(thickness_of(iris))
            centre = self._centre_of(iris, parent) + self.form(offset_of(cavity))
            walls[iris.along] = _about(centre, self.form(wide(cavity)))
        near_wall = parent[iris.normal, iris.side_of(iris.parent)] + iris.sign * thickness
        far_wall = near_wall + iris.sign * self.form(deep(cavity))
        walls[iris.normal] = _between(near_wall, far_wall, iris.sign)
        return walls

    def _opening(self, iris: Iris, parent: Array, child: Array) -> Array:
        """The walls of an iris, between those of its two cavities."""
        walls = parent.copy()
        start = parent[iris.normal, iris.side_of(iris.parent)]
        end = child[iris.normal, iris.side_of(iris.child)]
        walls[iris.normal] = _between(start, end, iris.sign)
        if width_of(iris) in self.columns:
            walls[iris.along] = _about(self._centre_of(iris, parent), self.form(width_of(iris)))
        elif iris.joint == Joint.STAGGERED:
            walls[iris.along, LOW] = child[iris.along, LOW]
        return walls

    @cached_property
    def forms(self) -> Array:
        """Every wall as a linear form: (rectangle, axis, low or high, coefficient)."""
        first = self.plan.cavities[0]
        zero = self.constant(0)
        along = [zero, self.form(length_of(first))]
        across = _about(zero, self.form(width_of(first)))
        walls: dict[Owner, Array] = {first: np.array([along, across] if first.axis == X else [across, along])}
        for iris in self.plan.irises:
            if iris.joint != Joint.LOOP:
                walls[iris.child] = self._cavity_beyond(iris, walls[iris.parent])
            walls[iris] = self._opening(iris, walls[iris.parent], walls[iris.child])
        forms = np.array([walls[owner] for owner in self.plan.owners])
        face_centres = []
        for face in self.plan.port_faces:
            centre = forms[face.rectangle].mean(axis=1)
            centre[face.normal] = forms[face]
            face_centres.append(centre)
        origin = np.mean(face_centres, axis=0)
        return forms - origin[:, None]

    def walls_of(self, owner: Owner) -> Array:
        """One rectangle's forms: (axis, low or high, coefficient)."""
        return self.forms[self.plan.index(owner)]

    def rectangles_mm(self, sizes_mm: Array) -> Array:
        return evaluate(self.forms, sizes_mm)

    def boxes_mm(self, sizes_mm: Array) -> dict[Owner, Array]:
        """The same rectangles by their owners, each as (axis, low or high)."""
        return dict(zip(self.plan.owners, self.rectangles_mm(sizes_mm), strict=True))

    def _as_rows(self, forms: Array) -> Array:
        return forms.reshape(-1, len(self.dimensions) + 1)

    def nearest(self, rectangles_mm: Array) -> Array:
        """The dimensions whose cavities best match those of another layout of the same cavities."""
        weights = np.repeat([1 if isinstance(owner, Cavity) else _IRIS_WEIGHT for owner in self.plan.owners], 4)
        forms = np.vstack([weights[:, None] * self._as_rows(self.forms), self.form(CORNER_RADIUS)])
        wanted_mm = np.append(weights * rectangles_mm.ravel(), self.hardware.radius_mm)
        sizes_mm, *_ = np.linalg.lstsq(forms[:, :-1], wanted_mm - forms[:, -1], rcond=None)
        return sizes_mm

    def pocket(self, sizes_mm: Array) -> Pocket:
        size_of = self.by_dimension(sizes_mm)
        posts = tuple(
            Post(self.plan.index(screw.owner), screw.thread.diameter_mm / 2, size_of[screw.depth], screw.offset_mm)
            for screw in self.screws
        )
        return Pocket(
            rectangles_mm=self.rectangles_mm(sizes_mm),
            ports=self.plan.port_faces,
            radius_mm=size_of[CORNER_RADIUS],
            depth_mm=self.hardware.guide.b_mm,
            posts=posts,
        )

    @cached_property
    def directions(self) -> Array:
        """How the pocket's coordinates move per mm of each dimension: (dimension, coordinate)."""
        depths = [self.form(screw.depth) for screw in self.screws]
        coordinates = np.vstack([self._as_rows(self.forms), self.form(CORNER_RADIUS), *depths])
        return coordinates[:, :-1].T

    @cached_property
    def _asymmetry(self) -> Array:
        """Rows that vanish on the dimensions of a part that equals its own mirror image."""
        if not self.plan.symmetry:
            return np.zeros((1, len(self.dimensions)))
        image = np.array([self.walls_of(self.plan.twin_of(owner)) for owner in self.plan.owners])
        for axis in self.plan.symmetry:
            image[:, axis] = -image[:, axis, ::-1]
        return self._as_rows(self.forms - image)[:, :-1]

    def symmetrised(self, sizes_mm: Array) -> Array:
        """The nearest sizes of a part that equals its own mirror image, but for the lengths of its port guides."""
        is_port_length = self.where(lambda dimension: dimension.is_port_length)
        with_like_ports_mm = np.where(is_port_length, sizes_mm[is_port_length].mean(), sizes_mm)
        excess_mm, *_ = np.linalg.lstsq(self._asymmetry * self.machined, self._asymmetry @ with_like_ports_mm, 1e-11)
        return sizes_mm - excess_mm

    def symmetric_moves(self, freedom_mm: Array) -> Array:
        """Columns that span the moves which keep the symmetry. A unit move shifts a dimension by about its freedom."""
        free = np.flatnonzero(freedom_mm * self.where(lambda dimension: dimension.name not in self.fixed))
        if not len(free):
            return np.zeros((len(self.dimensions), 0))
        scaled = self._asymmetry[:, free] * freedom_mm[free]
        kernel = null_space(np.linalg.qr(scaled, mode="r"), rcond=1e-11)
        moves = np.zeros((len(self.dimensions), kernel.shape[1]))
        moves[free] = freedom_mm[free, None] * kernel
        return moves

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dimension.name for dimension in self.dimensions)


class Sized(NamedTuple):
    """A layout with a size for each of its dimensions."""

    layout: Layout
    sizes_mm: Array
