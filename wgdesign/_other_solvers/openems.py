"""A self-contained openEMS script for a pocket."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wgdesign._common.templates import render
from wgdesign._common.text import one_line
from wgdesign._common.units import HIGH, Array, X, Y
from wgdesign._design.result.design import Design, origin_of, part_of, sweeps_of
from wgdesign._layout.outline import Corners, Point, corner_loops
from wgdesign._spec.model import bands_of
from wgdesign.solver._pocket import Pocket, Wall, centres_mm

_DECIMALS = 6  # of a mm
_SAME_MM = 1e-3  # far less than a cell of the mesh
_MIRROR = np.array([-1, 1])
_HALF_TURN = np.array([-1, -1])
_RUN_PER_RESONANCE = 0.4  # in periods of the beat between two neighbouring resonances
_FEWEST_CYCLES = 100


class _Screw(NamedTuple):
    x_mm: float
    y_mm: float
    radius_mm: float
    depth_mm: float


def _screws(pocket: Pocket) -> list[_Screw]:
    centres_mm = pocket.post_centres_mm.tolist()
    return [
        _Screw(x, y, post.radius_mm, post.depth_mm)
        for post, (x, y) in zip(pocket.posts, centres_mm, strict=True)
        if post.protrudes
    ]


def _is_symmetric(loops: Sequence[Corners], screws: Sequence[_Screw]) -> bool:
    """Whether a mirror or a half turn swaps the ports. A corner counts as a screw of no size."""
    corners = [_Screw(x, y, 0, 0) for loop in loops for x, y in loop.points_mm]
    places_mm, sizes_mm = np.hsplit(np.array([*corners, *screws]), 2)
    places_mm = places_mm - (places_mm.min(axis=0) + places_mm.max(axis=0)) / 2
    unlike_mm = np.abs(sizes_mm[:, None] - sizes_mm).sum(axis=2)
    for flip in (_MIRROR, _HALF_TURN):
        apart_mm = np.abs((places_mm * flip)[:, None] - places_mm).sum(axis=2)
        if (apart_mm + unlike_mm).min(axis=1).max() < _SAME_MM:
            return True
    return False


def _short(value_mm: float) -> float:
    return round(float(value_mm), _DECIMALS)


def _corner_rows(loop: Corners) -> list[tuple[float, float, int]]:
    return [(_short(x), _short(y), int(turn)) for (x, y), turn in zip(loop.points_mm, loop.turns, strict=True)]


def _face_centre(pocket: Pocket, face: Wall) -> Point:
    centre_mm = centres_mm(pocket.rectangles_mm[face.rectangle])
    centre_mm[face.normal] = pocket.rectangles_mm[face]
    return _short(centre_mm[X]), _short(centre_mm[Y])


def _as_stretch(f_ghz: Array) -> tuple[float, float, int]:
    return float(f_ghz[0]), float(f_ghz[-1]), len(f_ghz)


def pocket_script(
    pocket: Pocket,
    name: str,
    near_ghz: Array,
    duration_ns: float,
    beyond_ghz: Sequence[Array] = (),
    condition: str = "",
) -> str:
    """The port guides must have the same width. `near_ghz`, and each sweep beyond it, must have even steps.

    `condition` is what the result's file should say that it is true of.
    """
    loops = corner_loops(pocket)
    screws = _screws(pocket)
    return render(
        "geometry",
        "openems_model.py.jinja",
        name=ascii(one_line(name)),
        a_mm=_short(pocket.port_widths_mm[0]),
        b_mm=pocket.depth_mm,
        near=_as_stretch(near_ghz),
        beyond=[_as_stretch(f_ghz) for f_ghz in beyond_ghz if len(f_ghz)],
        duration_ns=round(duration_ns, 2),
        symmetric=len(pocket.ports) == 2 and _is_symmetric(loops, screws),
        index=pocket.index,
        condition=condition,
        screws=[tuple(np.round(screw, _DECIMALS).tolist()) for screw in screws],
        ports=[_face_centre(pocket, face) for face in pocket.ports],
        facing=[(face.normal, 1 if face.side == HIGH else -1) for face in pocket.ports],
        radius_mm=pocket.radius_mm,
        loops=[_corner_rows(loop) for loop in loops],
    )


def openems_script(design: Design) -> str:
    """It runs for long enough to tell the design's closest resonances apart."""
    bands = bands_of(design.spec)
    by_channel = zip(bands.by_channel or (bands,), origin_of(design).aim.by_channel, strict=True)
    spacing_ghz = min(own.narrowest_ghz / aim.order for own, aim in by_channel)
    duration_ns = max(_RUN_PER_RESONANCE / spacing_ghz, _FEWEST_CYCLES / bands.centre_ghz)
    near_ghz = sweeps_of(design).near_ghz
    f_ghz = sweeps_of(design).other_solvers_ghz
    beyond_ghz = (f_ghz[f_ghz < near_ghz[0]], f_ghz[f_ghz > near_ghz[-1]])
    part = part_of(design)
    return pocket_script(part.pocket, design.spec.name, near_ghz, duration_ns, beyond_ghz, part.condition.note)
