"""Runs a peer solver in a process of its own, under whichever Python has it."""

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
    f_ghz: Array
    s: Array
    seconds: float


def run_peer(peer: str, folder: Path, *options: object) -> PeerResult:
    """`peer` names a script here, such as "ngsolve". NGSOLVE_PYTHON names its Python, if not this one."""
    python, script = (
        os.environ.get(f"{peer.upper()}_PYTHON", sys.executable),
        Path(__file__).with_name(f"{peer}_peer.py"),
    )
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "result.npz")
        # NGSolve's plane solves are quickest on one thread; its volume solves bring threads of their own.
        threads = {"OPENBLAS_NUM_THREADS": "1"} if peer == "ngsolve" and "--volume" not in options else {}
        subprocess.run(
            [python, script, folder, out, *map(str, options)],
            check=True,
            stdout=subprocess.DEVNULL,
            env=os.environ | threads,
        )
        with np.load(out) as result:
            return PeerResult(result["f_ghz"], result["s"], float(result["seconds"]))
