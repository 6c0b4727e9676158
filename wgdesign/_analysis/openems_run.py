"""Finds openEMS, runs a script under it, and measures how far its result is from the prediction."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.progress import Progress
from wgdesign._common.units import Array, loss_db

_PROBE = "import CSXCAD, openEMS; openEMS.openEMS"
_INSTALL = (
    "On Debian or Ubuntu: sudo apt-get install openems python3-openems. Elsewhere, follow "
    "https://docs.openems.de/install.html, and name the Python that has it with --python"
)


@dataclass(frozen=True)
class Feature:
    """A 3 dB point or a notch. `openems_ghz` is None if openEMS shows no such feature."""

    kind: str
    predicted_ghz: float
    openems_ghz: float | None

    @property
    def difference_mhz(self) -> float | None:
        return None if self.openems_ghz is None else 1e3 * (self.openems_ghz - self.predicted_ghz)


@dataclass(frozen=True)
class Verification:
    """openEMS against the prediction, both with perfect walls.

    Attributes:
        features: Each 3 dB point and notch, in both.
        rms_difference: Of |S| over the sweep.
        agrees: Whether every feature is within 0.12 % of the centre frequency, and |S| within 0.15 rms.
    """

    features: tuple[Feature, ...]
    rms_difference: float
    agrees: bool


def find_python(named: str | None = None) -> str:
    """A Python that can import openEMS. Debian installs it for the system's, which is rarely the one running this."""
    named = named or os.environ.get("WGDESIGN_OPENEMS_PYTHON")
    on_path = [shutil.which(name, path=folder) for folder in os.get_exec_path() for name in ("python3", "python")]
    for python in dict.fromkeys([named] if named else [sys.executable, "/usr/bin/python3", *filter(None, on_path)]):
        try:
            # A folder named openems in the working directory must not stand in for it.
            probe = [python, "-c", f"import sys; sys.path[:] = filter(None, sys.path); {_PROBE}"]
            if subprocess.run(probe, capture_output=True, timeout=60).returncode == 0:
                return python
        except (OSError, subprocess.TimeoutExpired):
            continue
    raise InputError(f"openEMS was not found{f' under {named}' if named else ''}. {_INSTALL}")


def run_script(python: str, script: str, refine: float, progress: Progress) -> tuple[str, Array]:
    """The Touchstone text that the script writes, and its S-parameters."""
    with tempfile.TemporaryDirectory(prefix="wgdesign-", ignore_cleanup_errors=True) as folder:
        Path(folder, "model.py").write_text(script, encoding="utf-8")
        command = [python, "-u", "model.py", "--refine", str(refine)]
        recent = deque[str](maxlen=3)
        total, runs = 1, 0
        progress("starting openEMS")
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
        ) as child:
            try:
                for line in child.stdout or ():
                    recent.append(line.strip())
                    if found := re.match(r"Max. number of timesteps: (\d+)", line):
                        total, runs = int(found[1]), runs + 1
                    elif found := re.search(r"Timestep: +(\d+)", line):
                        progress(f"openEMS, port {runs} driven: {int(found[1]) / total:.0%}")
            except BaseException:
                child.kill()
                raise
        if child.returncode:
            raise InputError(f"openEMS failed under {python}: {' '.join(recent)}")
        text = Path(folder, "openems.s2p").read_text(encoding="utf-8")
    table = np.loadtxt(text.splitlines(), comments=("!", "#"))
    return text, table[:, 1:].copy().view(complex).reshape(-1, 2, 2).mT


def _half_power_ghz(f_ghz: Array, s21: Array, rising: bool) -> Array:
    excess = np.abs(s21) ** 2 - 0.5
    before = np.flatnonzero((excess[:-1] * excess[1:] < 0) & ((excess[1:] > 0) == rising))
    return f_ghz[before] + np.diff(f_ghz)[before] * excess[before] / (excess[before] - excess[before + 1])


def _notches_ghz(f_ghz: Array, s21: Array) -> Array:
    """The middle of each stretch below -10 dB that has a passband on both sides; a multiple zero has no one minimum."""
    falls, rises = (_half_power_ghz(f_ghz, s21, rising) for rising in (False, True))
    notches = []
    for fall in falls[falls < rises.max(initial=0)]:
        deep = (f_ghz > fall) & (f_ghz < rises[rises > fall][0]) & (loss_db(s21) > 10)
        notches += [f_ghz[deep][[0, -1]].mean()] if deep.any() else []
    return np.array(notches)


def compare_solvers(f_ghz: Array, predicted: Array, openems: Array) -> Verification:
    features = []
    for kind, finder in (
        ("3 dB, rising", lambda s21: _half_power_ghz(f_ghz, s21, True)),
        ("3 dB, falling", lambda s21: _half_power_ghz(f_ghz, s21, False)),
        ("notch", lambda s21: _notches_ghz(f_ghz, s21)),
    ):
        theirs = finder(openems[:, 1, 0])
        for ours in finder(predicted[:, 1, 0]):
            features.append(
                Feature(kind, float(ours), float(theirs[np.abs(theirs - ours).argmin()]) if len(theirs) else None)
            )
    rms = float(np.sqrt(np.mean((np.abs(predicted) - np.abs(openems)) ** 2)))
    close = [
        feature.difference_mhz is not None and abs(feature.difference_mhz) <= 1.2 * f_ghz.mean() for feature in features
    ]
    return Verification(
        tuple(sorted(features, key=lambda feature: feature.predicted_ghz)), rms, all(close) and rms < 0.15
    )
