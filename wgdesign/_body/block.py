"""Body and lid as a value: their outline, their heights and their holes.

A block is as high as its flanges all over. A contoured body and its lid are plates, with a boss at each flange.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, starmap
from typing import NamedTuple

import shapely

from wgdesign._body.contour import loop_round
from wgdesign._body.faces import (
    FlangeHole,
    Groove,
    Lug,
    holes_meet,
)
from wgdesign._body.fasteners import Seated
from wgdesign._common.units import LOW
from wgdesign._layout.flanges import (
    BESIDE_HOLE_MM,
    Blind,
)
from wgdesign._layout.lid_screws import CapScrew
from wgdesign._layout.outline import Edge, Point, polyline
from wgdesign._layout.part import Port
from wgdesign._spec.catalogue import Flange, Thread


class Heights(NamedTuple):
    """The body runs from `bottom` to the top of the pocket at `joint`, and the lid from there to `top`."""

    bottom: float
    joint: float
    top: float


class TappedHole(NamedTuple):
    """A tuning screw's hole: tapped for `threaded_mm` up from the lid's underside, and a clearance hole above."""

    name: str
    centre: Point
    thread: Thread
    threaded_mm: float
    seated: Seated

    @property
    def clearance_mm(self) -> float:
        """About ISO 273's medium fit."""
        return round(1.1 * self.thread.diameter_mm + 0.1, 1)


class Counterbore(NamedTuple):
    centre: Point
    diameter_mm: float


class Mounting(NamedTuple):
    """The blind, tapped holes in the underside."""

    thread: Thread
    hole: Blind
    centres: tuple[Point, ...] = ()

    @property
    def foot_mm(self) -> float:
        """The diameter of the metal round each."""
        return math.ceil(2 * self.thread.diameter_mm)


@dataclass(frozen=True)
class Block:
    """The body and the lid.

    Attributes:
        x_mm, y_mm: Their extent.
        z_mm, face_z_mm: Their heights at the pocket and at the flanges, which are the same in a block.
        air: The pocket's outline, with sharp corners.
        plan, bosses: Their outline, and the areas that have the flanges' heights, with sharp corners.
        radius_mm: That of the inside corners of those.
        screw, seated, screw_hole: The lid screws' size, their seat in the lid, and their hole in the body.
    """

    x_mm: Point
    y_mm: Point
    z_mm: Heights
    face_z_mm: Heights
    air: shapely.Polygon
    plan: shapely.Polygon
    bosses: tuple[shapely.Polygon, ...]
    radius_mm: float
    screw: CapScrew
    seated: Seated
    screw_hole: Blind
    ports: tuple[Port, ...]
    flange: Flange | None
    flange_holes: tuple[FlangeHole, ...]
    lugs: tuple[Lug, ...]
    recesses: tuple[Lug, ...]
    groove: Groove | None
    tuning_holes: tuple[TappedHole, ...]
    screws: tuple[Point, ...] = ()
    dowels: tuple[Point, ...] = ()
    mounting: Mounting | None = None

    @property
    def lid_mm(self) -> float:
        return self.z_mm.top - self.z_mm.joint

    @property
    def size_mm(self) -> tuple[float, float, float]:
        """The extent of body and lid together, along x, y and z."""
        length_mm, width_mm = (high - low for low, high in (self.x_mm, self.y_mm))
        return length_mm, width_mm, self.face_z_mm.top - self.face_z_mm.bottom

    @property
    def edge(self) -> list[Edge]:
        return loop_round(self.plan, self.radius_mm)

    @property
    def boss_edges(self) -> list[list[Edge]]:
        return [loop_round(boss, self.radius_mm) for boss in self.bosses]

    @property
    def rounded_bosses(self) -> shapely.Geometry:
        return shapely.union_all([shapely.Polygon(polyline(edge, per_arc=256)) for edge in self.boss_edges])

    @property
    def tuning_holes_by_thread(self) -> dict[Thread, list[TappedHole]]:
        holes: dict[Thread, list[TappedHole]] = {}
        for hole in self.tuning_holes:
            holes.setdefault(hole.thread, []).append(hole)
        return holes

    @property
    def has_feet(self) -> bool:
        return self.mounting is not None and self.z_mm.bottom > self.face_z_mm.bottom

    @property
    def boss_counterbores(self) -> list[Counterbore]:
        """The counterbores that take a boss of the lid down to its plate, round each screw or dowel that it is near."""
        if self.face_z_mm.top == self.z_mm.top:
            return []
        bosses = self.rounded_bosses
        counterbores = [Counterbore(centre, self.screw.head_mm + BESIDE_HOLE_MM) for centre in self.screws]
        counterbores += [Counterbore(centre, self.screw.dowel_mm) for centre in self.dowels]
        counterbores += [
            Counterbore(hole.centre, math.ceil(hole.thread.nut_mm + BESIDE_HOLE_MM)) for hole in self.tuning_holes
        ]
        return [own for own in counterbores if bosses.dwithin(shapely.Point(own.centre), own.diameter_mm / 2)]

    @property
    def datum_mm(self) -> Point:
        """The corner that the drawing's coordinates run from."""
        return self.x_mm[LOW], self.y_mm[LOW]

    @property
    def faults(self) -> Iterator[str]:
        """What it has no room for."""
        level = [
            hole
            for hole in self.flange_holes
            if abs(hole.z_mm - self.z_mm.joint / 2) < (self.z_mm.joint + hole.diameter_mm) / 2
        ]
        in_the_walls = [hole.axis.buffer(hole.diameter_mm / 2) for hole in level] + [own.plan for own in self.recesses]
        if shapely.union_all(in_the_walls).dwithin(self.air, BESIDE_HOLE_MM / 2):
            yield "a flange's hole or lug breaks into the pocket; lengthen the port guides"
        if len(self.dowels) < 2 or len(self.screws) < 2:
            yield "the body has no room for its dowels and lid screws; lengthen the port guides"
        if any(starmap(holes_meet, combinations(self.flange_holes, 2))):
            yield "the holes of two flanges meet inside a corner of the body; lengthen a port guide"
        if self.mounting and len(self.mounting.centres) < 2:
            yield f"the body has no room for two {self.mounting.thread.name} mounting holes; use a smaller screw"
