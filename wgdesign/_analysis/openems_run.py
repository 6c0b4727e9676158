"""Finds openEMS, and runs a script under it."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.progress import Progress
from wgdesign._common.units import Array

_INSTALL = (
    "On Debian or Ubuntu: sudo apt-get install openems python3-openems. Elsewhere, follow "
    "https://docs.openems.de/install.html, and name the Python that has it with --python"
)
# A folder named openems in the working directory must not stand in for it.
_PROBE = "import sys; sys.path[:] = filter(None, sys.path); import CSXCAD, openEMS; openEMS.openEMS"
_PROBE_TIMEOUT_S = 60
_LINES_QUOTED = 3  # of the output of a run that fails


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
    recent = deque[str](maxlen=_LINES_QUOTED)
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
