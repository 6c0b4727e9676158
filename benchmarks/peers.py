"""Runs NGSolve in a process of its own, under whichever Python has it."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array

EXAMPLES = Path(__file__).parent.parent / "examples"


class PeerResult(NamedTuple):
    """`ngsolve_peer.py` describes each."""

    f_ghz: Array
    s: Array
    seconds: Array
    poles: Array
    seen: Array
    currents: Array


def run_peer(folder: Path, *options: object) -> PeerResult:
    """NGSOLVE_PYTHON names the Python that has NGSolve, if this one does not."""
    python = os.environ.get("NGSOLVE_PYTHON", sys.executable)
    script = Path(__file__).with_name("ngsolve_peer.py")
    # NGSolve's plane solves are quickest on one thread; its volume solves bring threads of their own.
    threads = {} if "--volume" in options else {"OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "result.npz")
        command = [python, script, folder, out, *map(str, options)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | threads)
        with np.load(out) as result:
            return PeerResult(**result)
