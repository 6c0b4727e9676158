"""A self-contained openEMS script for a pocket."""

import numpy as np

from wgdesign._common.templates import render
from wgdesign._common.units import Array
from wgdesign._common.wording import one_line
from wgdesign._design.design import Design, origin_of, part_of, sweeps_of
from wgdesign._layout.outline import corner_loops
from wgdesign._solver.pocket import Pocket


def _is_symmetric(corners: Array) -> bool:
    """Whether a mirror or a half turn swaps the ports. Rows are (x, y), and then a screw's radius and depth."""
    points = corners - (corners.min(axis=0) + corners.max(axis=0)) / 2 * [1, 1, 0, 0]
    images = (points * flip for flip in ([-1, 1, 1, 1], [-1, -1, 1, 1]))
    return any(np.abs(image[:, None] - points).sum(axis=2).min(axis=1).max() < 1e-3 for image in images)


def pocket_script(pocket: Pocket, name: str, f_ghz: Array, duration_ns: float) -> str:
    """Both port guides must have the same width, and `f_ghz` even steps."""
    loops = [np.column_stack(corners) for corners in corner_loops(pocket)]
    screws = np.c_[pocket.post_centres_mm, np.reshape([post[1:3] for post in pocket.posts], (-1, 2))]
    screws = screws[screws[:, 3] > 1e-4]
    boxes = [pocket.rectangles_mm[port.rectangle] for port in pocket.ports]
    return render(
        "geometry",
        "openems_model.py.jinja",
        name=ascii(one_line(name)),
        a_mm=round(float(pocket.port_widths_mm[0]), 6),
        b_mm=pocket.depth_mm,
        low_ghz=float(f_ghz[0]),
        high_ghz=float(f_ghz[-1]),
        samples=len(f_ghz),
        duration_ns=round(duration_ns, 2),
        symmetric=_is_symmetric(np.r_[np.pad(np.concatenate(loops)[:, :2], ((0, 0), (0, 2))), screws]),
        index=pocket.index,
        screws=[tuple(row) for row in screws.round(6).tolist()],
        ports=[(round(float(box[0, end]), 6), round(float(box[1].mean()), 6)) for end, box in enumerate(boxes)],
        radius_mm=pocket.radius_mm,
        loops=[[(round(x, 6), round(y, 6), int(turn)) for x, y, turn in loop.tolist()] for loop in loops],
    )


def openems_script(design: Design) -> str:
    """It runs for long enough to tell the design's closest resonances apart."""
    narrowest_ghz = float(np.diff(np.ravel(design.spec.passbands_ghz)).min())
    duration_ns = max(origin_of(design).aim.order / 2.5 / narrowest_ghz, 100 / design.spec.centre_ghz)
    return pocket_script(part_of(design).pocket, design.spec.name, sweeps_of(design).near_ghz, duration_ns)
