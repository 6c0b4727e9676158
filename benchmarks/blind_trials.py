"""Hides random errors in a part, and checks that `compare` finds them in a noisy measurement through unknown lines.

    python benchmarks/blind_trials.py [--trials 40] [--independent 6] [--solver "python referee.py {out} --s2p {s2p}"]

The independent trials take their lossless response from NGSolve, or from the command given as `--solver`.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from peers import EXAMPLES, run_peer
from simulated_bench import as_built, lossy_s, on_the_bench, random_errors_mm

import wgdesign
from wgdesign._common.units import Array


def other_solvers_response(part: wgdesign.Design, command: str | None) -> tuple[Array, Array]:
    with tempfile.TemporaryDirectory() as scratch:
        wgdesign.save(part, scratch)
        if not command:
            return run_peer("ngsolve", Path(scratch), "--points", 801)[:2]
        s2p = Path(scratch, "other.s2p")
        subprocess.run([word.format(out=scratch, s2p=s2p) for word in shlex.split(command)], capture_output=True)
        data = wgdesign.read_measurement(s2p)
        return data.f_ghz, data.s


def worst_miss_mm(design: wgdesign.Design, seed: int, independent: bool, command: str | None) -> float:
    rng = np.random.default_rng(seed)
    errors_mm = random_errors_mm(design, rng)
    part, f_ghz = as_built(design, errors_mm), np.linspace(*design.spec.judged_ghz, 801)
    if independent:
        f_ghz, s = other_solvers_response(part, command)
    else:
        s = lossy_s(part, f_ghz, rng.uniform(0.2, 0.9) * design.spec.hardware.metal.conductivity_s_per_m)
    found = wgdesign.compare(design, on_the_bench(f_ghz, s, rng.uniform(0, 200, 2), rng)).diagnosis.dimension_errors_mm
    return max(abs(found.get(name, np.inf) - error_mm) for name, error_mm in errors_mm.items())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--independent", type=int, default=6, help="how many of them use the other solver")
    parser.add_argument("--solver")
    arguments, shares = parser.parse_args(), []
    for name in ("dual_band", "triple_band"):
        design = wgdesign.design(wgdesign.load_spec(EXAMPLES / f"{name}.toml"))
        misses = np.array(
            [worst_miss_mm(design, n, n < arguments.independent, arguments.solver) for n in range(arguments.trials)]
        )
        shares.append((misses < 0.01).mean())
        print(
            f"{name}: {(misses < 0.01).sum()} of {len(misses)} within 0.01 mm; worst {misses.max():.4f} mm, and "
            f"{misses[: arguments.independent].max(initial=0):.4f} mm with the other solver",
            flush=True,
        )
    return int(min(shares) < 0.95)


if __name__ == "__main__":
    sys.exit(main())
