"""Hides random errors in every dimension of a part, and checks what `compare` says of them and of its own accuracy.

    python benchmarks/blind_trials.py [--trials 40] [--independent 4] [--solver "python solve.py {out} --s2p {s2p}"]

The independent trials take their lossless response from NGSolve, or from the command given as `--solver`.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from peers import EXAMPLES, run_peer
from simulated_bench import as_built, lossy_s, on_the_bench, random_errors_mm

import wgdesign
from wgdesign._common.units import Array
from wgdesign._design.result.design import part_of
from wgdesign._design.result.judging import nominal_verdict


class Trial(NamedTuple):
    """For each dimension that is reported, its miss and its stated sigma; and the return loss after a second cut."""

    misses_mm: Array
    sigmas_mm: Array
    corrected_return_loss_db: float


def other_solvers_response(part: wgdesign.Design, command: str | None) -> tuple[Array, Array]:
    with tempfile.TemporaryDirectory() as scratch:
        wgdesign.save(part, scratch)
        if not command:
            return run_peer(Path(scratch), "--points", 801)[:2]
        s2p = Path(scratch, "other.s2p")
        subprocess.run([word.format(out=scratch, s2p=s2p) for word in shlex.split(command)], capture_output=True)
        data = wgdesign.read_measurement(s2p)
        return data.f_ghz, data.s


def trial(design: wgdesign.Design, seed: int, independent: bool = False, command: str | None = None) -> Trial:
    rng = np.random.default_rng(seed)
    errors_mm = random_errors_mm(design, rng)
    part, f_ghz = as_built(design, errors_mm), np.linspace(*design.spec.judged_ghz, 801)
    if independent:
        f_ghz, s = other_solvers_response(part, command)
    else:
        s = lossy_s(part, f_ghz, rng.uniform(0.2, 0.9) * design.spec.hardware.metal.conductivity_s_per_m)
    found = wgdesign.compare(design, on_the_bench(f_ghz, s, rng.uniform(0, 200, 2), rng)).diagnosis
    misses_mm = [error_mm - errors_mm[name] for name, error_mm in found.dimension_errors_mm.items()]
    recut = as_built(design.with_dimensions(found.second_cut_mm), errors_mm)
    return_loss_db = min(band.return_loss_db for band in nominal_verdict(design.spec, part_of(recut)).passbands)
    return Trial(np.abs(misses_mm), np.array(list(found.uncertainties_mm.values())), return_loss_db)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--independent", type=int, default=4, help="how many of them use the other solver")
    parser.add_argument("--solver")
    arguments, shares = parser.parse_args(), []
    for name in ("dual_band", "single_band", "single_band_elliptic"):
        design = wgdesign.design(EXAMPLES / f"{name}.toml")
        trials = [trial(design, n, n < arguments.independent, arguments.solver) for n in range(arguments.trials)]
        misses_mm, sigmas_mm, return_loss_db = (np.array(column) for column in zip(*trials, strict=True))
        shares.append((misses_mm < 3 * sigmas_mm).mean())
        print(
            f"{name}: three sigma covers {shares[-1]:.1%} and one sigma {(misses_mm < sigmas_mm).mean():.0%}; median "
            f"sigma {np.median(sigmas_mm):.4f} mm; after a second cut, return loss is {np.median(return_loss_db):.1f} "
            f"dB in the median and {return_loss_db.min():.1f} at worst",
            flush=True,
        )
    return int(min(shares) < 0.95)


if __name__ == "__main__":
    sys.exit(main())
