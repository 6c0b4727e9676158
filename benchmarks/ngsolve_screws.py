"""Tells the error of NGSolve's 3-D mesh from that of the screws' model, by solving one mesh with and without screws.

    python benchmarks/ngsolve_screws.py DIR...

Without its screws a pocket is two-dimensional, and wgdesign's solve of it is confirmed in the plane. Whatever the 3-D
mesh then gives differently is the mesh's error, and it is fitted as small errors in the walls. That fit never sees a
screw. The part with its screws is given the same errors, and what still differs is fitted as errors in the screws'
depths, which may be the mesh's or the model's. Each difference is the largest in |S|, with perfect walls and no shift
in frequency. A part takes two 3-D solves, and up to 16 GB.
"""

import json
import sys
from pathlib import Path
from typing import Any

import ngsolve as ng
import numpy as np
from netgen import occ
from ngsolve_peer import SAME_MM, name_ports, port_feeds, reduce_to_modes, te10_sweep, volume_mesh
from scipy.optimize import least_squares

import wgdesign
from wgdesign._common.units import Array, wavenumber
from wgdesign._design.machining.nearby import NearbyParts
from wgdesign._design.result.design import part_of, sweeps_of

_ORDER = 3  # as ngsolve_judge.py has
_MOMENTS = 35
_POINTS = 2001
_HIGHER_WITHOUT_SCREWS = 1.04  # the sweep must still hold every resonance
_WEIGHT_PER_MM = 1.0  # against errors that the sweep cannot tell apart: 0.001 mm counts as 0.001 in one S


def mesh_with_screws_filled(folder: Path, design: wgdesign.Design, ports: list[dict[str, Any]]) -> Any:
    """The air and the screws as one mesh. The faces between them are named "screw"."""
    b_mm = design.ports[0].b_mm
    pieces = [occ.OCCGeometry(str(folder / "air.step")).shape.solids[0]]
    for name, screw in design.screws.items():
        depth_mm = design.dimensions_mm[name]
        pieces.append(occ.Cylinder((*screw.position_mm, b_mm - depth_mm), occ.Z, screw.diameter_mm / 2, depth_mm))
    whole = occ.Glue(pieces)
    name_ports(whole.faces, ports)
    axes_mm = np.array([screw.position_mm for screw in design.screws.values()])
    for face in whole.faces:
        x_mm, y_mm, z_mm = face.center
        is_on_an_axis = np.hypot(*(axes_mm - (x_mm, y_mm)).T).min() < 10 * SAME_MM
        if is_on_an_axis and SAME_MM < z_mm < b_mm - SAME_MM:
            face.name = "screw"
    mesh = volume_mesh(whole, ports)
    mesh.Curve(_ORDER)
    return mesh


def solved(mesh: Any, metal: str, ports: list[dict[str, Any]], k2: Array) -> Array:
    with ng.TaskManager():
        space = ng.HCurl(mesh, order=_ORDER, type1=True, dirichlet=metal)
        modes = reduce_to_modes(space, port_feeds(space, ports, 1), k2.mean(), _MOMENTS)
    return te10_sweep(modes, ports, k2)


def fitted(design: wgdesign.Design, of_screws: bool, f_ghz: Array, s: Array) -> dict[str, float]:
    """The errors, in either the screws' depths or the pocket, with which a part gives this response."""
    parts = NearbyParts.around(part_of(design).with_perfect_walls())
    free = np.eye(len(parts.dimensions))[:, parts.screws == of_screws]

    def residual(errors_mm: Array) -> Array:
        misfit = (parts.at(free @ errors_mm).s(f_ghz) - s).ravel()
        return np.concatenate([misfit.real, misfit.imag, _WEIGHT_PER_MM * errors_mm])

    def jacobian(errors_mm: Array) -> Array:
        slopes = parts.at(free @ errors_mm).by_dimensions(f_ghz).reshape(-1, len(free)) @ free
        return np.vstack([slopes.real, slopes.imag, _WEIGHT_PER_MM * np.eye(len(errors_mm))])

    errors_mm = least_squares(residual, np.zeros(free.shape[1]), jacobian, x_scale=1e-3, max_nfev=60).x
    return {dimension.name: error_mm for dimension, error_mm in parts.by_dimension(free @ errors_mm).items()}


def with_errors(design: wgdesign.Design, errors_mm: dict[str, float]) -> wgdesign.Design:
    return design.with_dimensions({name: design.dimensions_mm[name] + mm for name, mm in errors_mm.items()})


def cells(design: wgdesign.Design, f_ghz: Array, without: Array, with_screws: Array) -> list[str]:
    def difference(own: wgdesign.Design, s: Array) -> str:
        return f"{np.abs(own.response(f_ghz, lossless=True).s_mag - np.abs(s)).max():.4f}"

    def largest_um(errors_mm: dict[str, float]) -> str:
        return f"{1e3 * max(errors_mm.values(), key=abs):.0f}"

    bare = design.with_dimensions(dict.fromkeys(design.screws, 0.0))
    of_pocket_mm = fitted(bare, False, f_ghz, without)
    as_meshed = with_errors(design, of_pocket_mm)
    of_screws_mm = fitted(as_meshed, True, f_ghz, with_screws)
    return [
        *(difference(bare, without), largest_um(of_pocket_mm), difference(with_errors(bare, of_pocket_mm), without)),
        difference(as_meshed, with_screws),
        *(largest_um(of_screws_mm), difference(with_errors(as_meshed, of_screws_mm), with_screws)),
    ]


def row(folder: Path) -> str:
    design = wgdesign.load_design(folder)
    ports = json.loads((folder / "design.json").read_bytes())["ports"]
    near_ghz = sweeps_of(design).near_ghz
    f_ghz = np.linspace(near_ghz[0], _HIGHER_WITHOUT_SCREWS * near_ghz[-1], _POINTS)
    k2 = wavenumber(f_ghz, design.pocket.index) ** 2
    mesh = mesh_with_screws_filled(folder, design, ports)
    without, with_screws = (solved(mesh, metal, ports, k2) for metal in ("metal", "metal|screw"))
    return f"| `{folder.name}` | {' | '.join(cells(design, f_ghz, without, with_screws))} |"


if __name__ == "__main__":
    print("| Design | Without screws | Walls' error, µm | Left | With screws | Screws' error, µm | Left |")
    print("|---" * 7 + "|")
    for name in sys.argv[1:]:
        print(row(Path(name)), flush=True)
