"""A self-contained openEMS script for a pocket, and finding openEMS to run it."""

import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wgdesign._common.messages import InputError, Progress
from wgdesign._common.templates import render
from wgdesign._common.text import one_line
from wgdesign._common.units import HIGH, Array
from wgdesign._design.result.design import Design, origin_of, part_of, sweeps_of
from wgdesign._layout.outline import Corners, corner_loops
from wgdesign._spec.model import bands_of
from wgdesign.solver._pocket import Pocket

_DECIMALS = 6  # of a mm
_SAME_MM = 1e-3  # far less than a cell of the mesh
_MIRROR = np.array([-1, 1])
_HALF_TURN = np.array([-1, -1])

_INSTALL = (
    "On Debian or Ubuntu: sudo apt-get install openems python3-openems. Elsewhere, follow "
    "https://docs.openems.de/install.html, and name the Python that has it with --python"
)
# A folder named openems in the working directory must not stand in for it.
_PROBE = "import sys; sys.path[:] = filter(None, sys.path); import CSXCAD, openEMS; openEMS.openEMS"
_PROBE_TIMEOUT_S = 60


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


def _is_symmetric(loops: Sequence[Corners], screws: Sequence[_Screw], ports_mm: Array) -> bool:
    """Whether a mirror or a half turn swaps the ports. A corner counts as a screw of no size."""
    corners = [_Screw(x, y, 0, 0) for loop in loops for x, y in loop.points_mm]
    places_mm, sizes_mm = np.hsplit(np.array([*corners, *screws]), 2)
    if len(ports_mm) != 2:
        return False
    middle_mm = (places_mm.min(axis=0) + places_mm.max(axis=0)) / 2
    places_mm = places_mm - middle_mm
    source_mm, load_mm = ports_mm - middle_mm
    unlike_mm = np.abs(sizes_mm[:, None] - sizes_mm).sum(axis=2)
    for flip in (_MIRROR, _HALF_TURN):
        apart_mm = np.abs((places_mm * flip)[:, None] - places_mm).sum(axis=2)
        if max((apart_mm + unlike_mm).min(axis=1).max(), math.dist(source_mm * flip, load_mm)) < _SAME_MM:
            return True
    return False


def _short(value_mm: float) -> float:
    return round(float(value_mm), _DECIMALS)


def _corner_rows(loop: Corners) -> list[tuple[float, float, int]]:
    return [(_short(x), _short(y), int(turn)) for (x, y), turn in zip(loop.points_mm, loop.turns, strict=True)]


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
        symmetric=_is_symmetric(loops, screws, pocket.port_centres_mm),
        index=pocket.index,
        condition=condition,
        screws=[tuple(np.round(screw, _DECIMALS).tolist()) for screw in screws],
        ports=[(_short(x), _short(y)) for x, y in pocket.port_centres_mm],
        facing=[(face.normal, 1 if face.side == HIGH else -1) for face in pocket.ports],
        radius_mm=pocket.radius_mm,
        loops=[_corner_rows(loop) for loop in loops],
    )


def openems_script(design: Design) -> str:
    """A design's script, which runs for long enough to tell its closest resonances apart."""
    bands = bands_of(design.spec)
    by_channel = zip(bands.channels, origin_of(design).aims, strict=True)
    spacing_ghz = min(own.narrowest_ghz / aim.order for own, aim in by_channel)
    duration_ns = max(0.4 / spacing_ghz, 100 / bands.centre_ghz)  # 0.4 beats, or 100 cycles
    near_ghz = sweeps_of(design).near_ghz
    f_ghz = sweeps_of(design).other_solvers_ghz
    beyond_ghz = (f_ghz[f_ghz < near_ghz[0]], f_ghz[f_ghz > near_ghz[-1]])
    part = part_of(design)
    return pocket_script(part.pocket, design.spec.name, near_ghz, duration_ns, beyond_ghz, part.condition.note)


class OpenemsRun(NamedTuple):
    touchstone: str  # as the script wrote it
    s: Array
    noise: Array  # in each |S|, from cutting the run short


def _has_openems(python: str) -> bool:
    try:
        return subprocess.run([python, "-c", _PROBE], capture_output=True, timeout=_PROBE_TIMEOUT_S).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def _usual_pythons() -> list[str]:
    """Debian installs openEMS for the system's Python, which is rarely the one running this."""
    on_path = [shutil.which(name, path=folder) for folder in os.get_exec_path() for name in ("python3", "python")]
    return list(dict.fromkeys([sys.executable, "/usr/bin/python3", *filter(None, on_path)]))


def find_python(named: str | None = None) -> str:
    """A Python that can import openEMS."""
    named = named or os.environ.get("WGDESIGN_OPENEMS_PYTHON")
    for python in [named] if named else _usual_pythons():
        if _has_openems(python):
            return python
    where = f" under {named}" if named else ""
    raise InputError(f"openEMS was not found{where}. {_INSTALL}")


def _follow(output: Iterable[str], progress: Progress) -> str:
    """Report openEMS's progress until its output ends, and give the last of that."""
    recent = deque[str](maxlen=3)  # to quote if the run fails
    total_steps = 1
    driven_port = 0
    for line in output:
        recent.append(line.strip())
        start = re.match(r"Max. number of timesteps: (\d+)", line)
        step = re.search(r"Timestep: +(\d+)", line)
        if start:
            total_steps = int(start[1])
            driven_port += 1
        elif step:
            progress(f"openEMS, port {driven_port} driven: {int(step[1]) / total_steps:.0%}")
    return " ".join(recent)


def _s_in(touchstone: str, port_count: int) -> Array:
    """The script writes each frequency, and then real and imaginary parts: a two-port's by columns, others by rows."""
    data = " ".join(line for line in touchstone.splitlines() if not line.startswith(("!", "#")))
    table = np.array(data.split(), float).reshape(-1, 1 + 2 * port_count**2)
    matrices = table[:, 1:].copy().view(complex).reshape(-1, port_count, port_count)
    return matrices.mT if port_count == 2 else matrices


def result_name(port_count: int) -> str:
    return f"openems.s{port_count}p"


def run_script(python: str, script: str, refine: float, progress: Progress, port_count: int = 2) -> OpenemsRun:
    with tempfile.TemporaryDirectory(prefix="wgdesign-", ignore_cleanup_errors=True) as folder:
        Path(folder, "model.py").write_text(script, encoding="utf-8")
        command = [python, "-u", "model.py", "--refine", str(refine)]
        progress("starting openEMS")
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
        ) as child:
            try:
                last_output = _follow(child.stdout or (), progress)
            except BaseException:
                child.kill()
                raise
        if child.returncode:
            raise InputError(f"openEMS failed under {python}: {last_output}")
        touchstone = Path(folder, result_name(port_count)).read_text(encoding="utf-8")
        noise = np.loadtxt(Path(folder, "openems_noise.csv"), delimiter=",", skiprows=1, ndmin=2)[:, 1:]
    return OpenemsRun(touchstone, _s_in(touchstone, port_count), noise.reshape(-1, port_count, port_count))
