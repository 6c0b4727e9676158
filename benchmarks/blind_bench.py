"""Tunes simulated parts by the advice of `tune` alone, and counts the sweeps until each is truly in spec.

    python benchmarks/blind_bench.py DIR... [--parts 20] [--forward-only] [--backwards] [--screws-mm 0.1]

Every dimension is off by up to the spec's tolerance, and every screw by up to --screws-mm. The lines are unknown and
change at every sweep, the noise is -60 dB, and each advised move is made with up to 10 % of error.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from simulated_bench import as_built, is_in_spec, random_errors_mm, swept, turned

import wgdesign
from wgdesign._measurement.measurement import turned_round

MOST_SWEEPS = 4
FORWARD = np.array([[True, False], [True, False]])


class Trial(NamedTuple):
    """`sweeps` includes the one at which `tune` said that the part was done, and is None if it never did."""

    sweeps: int | None
    falsely_done: bool


def trial(
    design: wgdesign.Design, seed: int, forward_only: bool = False, backwards: bool = False, screws_mm: float = 0.1
) -> Trial:
    rng, advice = np.random.default_rng(seed), None
    part = as_built(design, random_errors_mm(design, rng, design.spec.hardware.tolerance_mm, screws_mm))
    for sweeps in range(1, MOST_SWEEPS + 1 + backwards):
        data = turned_round(swept(part, rng)) if backwards else swept(part, rng)
        if forward_only:
            data = replace(data, s=data.s * FORWARD, measured=FORWARD)
        advice = wgdesign.tune(design, data, previous=advice)
        if advice.done:
            return Trial(sweeps, not is_in_spec(part))
        part = turned(part, advice.screw_moves_mm, rng)
    return Trial(None, False)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--parts", type=int, default=20)
    parser.add_argument("--forward-only", action="store_true")
    parser.add_argument("--backwards", action="store_true", help="allows one more sweep, to notice it")
    parser.add_argument("--screws-mm", type=float, default=0.1)
    arguments, good = parser.parse_args(), True
    for folder in arguments.folders:
        design, options = (
            wgdesign.load_design(folder),
            (arguments.forward_only, arguments.backwards, arguments.screws_mm),
        )
        trials = [trial(design, seed, *options) for seed in range(arguments.parts)]
        counts = [found.sweeps for found in trials if found.sweeps and not found.falsely_done]
        falsely = sum(found.falsely_done for found in trials)
        print(
            f"{folder.name}: {len(counts)} of {len(trials)} in spec; median {np.median(counts or [np.inf]):g} sweeps, "
            f"at most {max(counts, default=0)}; {falsely} called done wrongly",
            flush=True,
        )
        good = good and len(counts) >= 0.9 * len(trials) and not falsely
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
