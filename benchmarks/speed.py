"""What the solver, the yield and `tune` cost, as ratios from one run. It takes a few minutes.

    python benchmarks/speed.py [--quick]

--quick leaves out NGSolve. `whole_command.py` times the `design` command.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from peers import EXAMPLES, run_peer
from simulated_bench import as_built, on_the_bench, random_errors_mm

import wgdesign
from wgdesign._common.units import Array
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.yields import estimate_yield
from wgdesign._design.result.design import part_of, sweeps_of
from wgdesign._processes import one_thread
from wgdesign.mapping import map_circuit
from wgdesign.solver import Pocket, make_pocket, solve_pocket

ACCURACY = 0.005
WITH_SCREWS = ("paper_dual_band", "two_channel", "paper_five_band")


def row(work: str, measured: str, ratio: str) -> None:
    print(f"| {work} | {measured} | {ratio} |", flush=True)


def best_seconds(work: Callable[[], object], repeats: int = 7) -> float:
    times = []
    with one_thread():
        for _ in range(repeats):
            started = time.perf_counter()
            work()
            times.append(time.perf_counter() - started)
    return min(times)


def sweep(pocket: Pocket, f_ghz: Array) -> Array:
    """From bare coordinates, so that nothing about the shape is reused."""
    return solve_pocket(replace(pocket), f_ghz.mean(), fine=False).response(f_ghz).s


def chain(count: int) -> Pocket:
    """Cavities in line, no two alike."""
    rng = np.random.default_rng(0)
    lengths = np.r_[25, np.c_[np.full(count, 2.0), rng.uniform(17, 18, count)].ravel(), 2, 25]
    widths = np.r_[22.86, np.c_[rng.uniform(8, 10, count + 1), np.full(count + 1, 22.86)].ravel()]
    ends = np.r_[0, np.cumsum(lengths)]
    boxes = np.stack([np.c_[ends[:-1], ends[1:]], np.c_[-widths, widths] / 2], axis=1)
    return make_pocket(boxes, [(0, "-x"), (len(boxes) - 1, "+x")], depth_mm=10.16, radius_mm=1.0)


def against_plane_elements(design: wgdesign.Design, folder: Path) -> None:
    """NGSolve gets the quickest order and corner refinement that are as accurate as a design needs."""
    wgdesign.save(design, folder)
    truth = run_peer(folder, "--order", 8, "--layers", 6)
    ours = best_seconds(lambda: sweep(design.pocket, truth.f_ghz))
    error = np.abs(sweep(design.pocket, truth.f_ghz) - truth.s).max()
    accurate = []
    for order, layers in product(range(4, 7), range(2, 5)):
        result = run_peer(folder, "--order", order, "--layers", layers, "--moments", 18)
        if np.abs(result.s - truth.s).max() < ACCURACY:
            accurate.append(float(result.seconds))
    measured = f"{ours:.3f} s, within {error:.4f} in S; NGSolve in 2-D takes {min(accurate):.2f} s"
    row("A sweep of `five_band`", measured, f"{min(accurate) / ours:.0f} times faster")
    mapped = map_circuit(design.circuits[0], design.spec)
    motions = [mapped.motion(name) for name in mapped.dimensions_mm if name != "corner.radius"]
    solved = solve_pocket(mapped.pocket, truth.f_ghz.mean(), fine=False)
    seconds = best_seconds(lambda: solved.derivatives(truth.f_ghz, motions))
    row(f"All {len(motions)} derivatives of that sweep", f"{seconds:.3f} s", f"{seconds / ours:.1f} sweeps")


def scaling() -> None:
    f_ghz = np.linspace(9.5, 10.5, 401)
    small, large = (best_seconds(lambda count=count: sweep(chain(count), f_ghz)) for count in (4, 40))
    row("4 to 40 resonators", f"{small:.3f} to {large:.3f} s", f"{large / small:.1f} times")


def with_screws(name: str) -> None:
    design = wgdesign.design(EXAMPLES / f"{name}.toml")
    part = part_of(design)
    rng = np.random.default_rng(0)
    f_ghz = np.linspace(*sweeps_of(design).near_ghz[[0, -1]], 401)
    one = best_seconds(partial(sweep, design.pocket, f_ghz))
    bare = best_seconds(partial(sweep, replace(design.pocket, posts=()), f_ghz))
    row(f"A sweep with screws, `{name}`", f"{one:.3f} s", f"{one / bare:.2f} sweeps without them")
    many = best_seconds(lambda: estimate_yield(Sampler(replace(part), requirements_of(design.spec)), 0.02), 1)
    row(f"1,000 tuned samples, `{name}`", f"{many:.1f} s", f"{many / one:.0f} sweeps")
    rounds = []
    for _ in range(5):
        built = part_of(as_built(design, random_errors_mm(design, rng)))
        data = on_the_bench(f_ghz, built.response.s(f_ghz), rng.uniform(0, 200, 2), rng)
        rounds.append(best_seconds(partial(wgdesign.tune, design, data), 2))
    typical = float(np.median(rounds))
    row(f"A round of `tune`, `{name}`", f"{typical:.2f} s", f"{typical / one:.0f} sweeps")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    print("| Work | Measured | Ratio |\n|---|---|---|")
    scaling()
    for name in WITH_SCREWS:
        with_screws(name)
    if not quick:
        with tempfile.TemporaryDirectory() as scratch:
            against_plane_elements(wgdesign.design(EXAMPLES / "five_band.toml"), Path(scratch))


if __name__ == "__main__":
    main()
