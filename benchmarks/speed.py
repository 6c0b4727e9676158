"""wgdesign beside its peers, as ratios from one run. Takes about a quarter of an hour on two cores.

    python benchmarks/speed.py [--quick]

--quick leaves out the 3-D solvers. openEMS and EMerge are skipped where they are missing. Peak memory needs Unix.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from peers import EXAMPLES, run_peer

import wgdesign
from wgdesign._common.threads import one_thread
from wgdesign._common.units import Array
from wgdesign._design.design import part_of
from wgdesign._solver.pocket import Pocket, Wall
from wgdesign._solver.response import Response
from wgdesign._solver.solution import solve

ACCURACY = 0.005


def row(work: str, measured: str, ratio: str, target: str, met: bool | None = None) -> None:
    print(f"| {work} | {measured} | {ratio} | {target} | {'' if met is None else 'yes' if met else 'NO'} |", flush=True)


def best_seconds(work: Callable[[], object], repeats: int = 7) -> float:
    times = []
    with one_thread():
        for _ in range(repeats):
            started = time.perf_counter()
            work()
            times.append(time.perf_counter() - started)
    return min(times)


def command(*arguments: object) -> tuple[float, float]:
    """The seconds and peak MB of a whole command, start-up included."""
    started = time.perf_counter()
    line = [sys.executable, "-m", "wgdesign", *map(str, arguments)]
    child = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(line)}")
    return time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def sweep(pocket: Pocket, f_ghz: Array) -> Response:
    """From bare coordinates, so that nothing about the shape is reused."""
    fresh = Pocket(pocket.rectangles_mm, pocket.ports, pocket.radius_mm, pocket.depth_mm)
    response = solve(fresh, f_ghz.mean()).response
    response.s(f_ghz)
    return response


def chain(count: int) -> Pocket:
    """Cavities in line, no two alike."""
    rng = np.random.default_rng(0)
    lengths = np.r_[25, np.c_[np.full(count, 2.0), rng.uniform(17, 18, count)].ravel(), 2, 25]
    widths = np.r_[22.86, np.c_[rng.uniform(8, 10, count + 1), np.full(count + 1, 22.86)].ravel()]
    ends = np.r_[0, np.cumsum(lengths)]
    boxes = np.stack([np.c_[ends[:-1], ends[1:]], np.c_[-widths, widths] / 2], axis=1)
    return Pocket(boxes, (Wall(0, 0, 0), Wall(len(boxes) - 1, 0, 1)), 1.0, 10.16)


def against_plane_elements(folder: Path) -> None:
    design, truth = wgdesign.load_design(folder), run_peer("ngsolve", folder, "--order", 8, "--layers", 6)
    ours = best_seconds(lambda: sweep(part_of(design).pocket, truth.f_ghz))
    error = np.abs(sweep(part_of(design).pocket, truth.f_ghz).s(truth.f_ghz) - truth.s).max()
    accurate = []
    for order, layers in product(range(2, 7), range(1, 6)):
        result = run_peer("ngsolve", folder, "--order", order, "--layers", layers, "--pairs", 18)
        accurate += [(result.seconds, order, layers)] * bool(np.abs(result.s - truth.s).max() < ACCURACY)
    theirs, order, layers = min(accurate)
    measured = f"{ours:.3f} s (error {error:.4f}); NGSolve 2-D {theirs:.2f} s (order {order}, {layers} corner layers)"
    met = theirs / ours >= 5 and error < ACCURACY
    row("401-point sweep of `five_band`", measured, f"{theirs / ours:.0f} times faster", "5 times", met)
    with one_thread():
        solution, directions = solve(part_of(design).pocket, truth.f_ghz.mean()), part_of(design).layout.directions
    sensitivities = best_seconds(lambda: solution.response.derivatives(truth.f_ghz, solution.sensitivities(directions)))
    row(
        f"All {len(directions)} derivatives of that sweep",
        f"{sensitivities:.3f} s",
        f"{sensitivities / ours:.1f} sweeps",
        "3",
        sensitivities <= 3 * ours,
    )


def scaling_and_sampling(folder: Path) -> None:
    f_ghz = np.linspace(9.5, 10.5, 401)
    small, large = (best_seconds(lambda count=count: sweep(chain(count), f_ghz)) for count in (4, 40))
    row("4 to 40 resonators", f"{small:.3f} to {large:.3f} s", f"{large / small:.1f} times", "20", large <= 20 * small)
    design = wgdesign.load_design(folder)
    errors_mm = np.random.default_rng(0).uniform(-0.01, 0.01, (1000, len(varied_names(design))))
    one = best_seconds(lambda: sweep(part_of(design).pocket, np.linspace(*design.spec.judged_ghz, 401)))
    with ThreadPoolExecutor(1) as pool:
        many = best_seconds(lambda: sampler(wgdesign.load_design(folder), False, pool, lambda *_: None)(errors_mm), 3)
    row("1,000 yield samples of `dual_band`", f"{many:.2f} s", f"{many / one:.0f} sweeps", "100", many <= 100 * one)


def against_volume_solvers(out: Path, seconds: dict[str, float]) -> None:
    for name, limit in (("dual_band", 0.25), ("five_band", 0.25), ("five_band_elliptic", 1.0)):
        peer = run_peer("ngsolve", out / name, "--volume", "--order", 3)
        ratio = seconds[name] / peer.seconds
        row(
            f"`design`, `{name}`",
            f"{seconds[name]:.1f} s; NGSolve 3-D {peer.seconds:.0f} s",
            f"{ratio:.2f}",
            f"{limit:g}",
            ratio <= limit,
        )
    folder, ours = out / "dual_band", seconds["dual_band"]
    try:
        started, features = time.perf_counter(), wgdesign.verify(folder).features
        theirs, worst = (
            time.perf_counter() - started,
            max(abs(feature.difference_mhz or np.inf) for feature in features),
        )
        row("`design`, `dual_band`", f"openEMS {theirs:.0f} s (within {worst:.1f} MHz)", f"{ours / theirs:.3f}", "")
    except wgdesign.InputError as error:
        print(f"openEMS was skipped: {error}", file=sys.stderr)
    try:
        peer = run_peer("emerge", folder)
        error_s = np.abs(
            np.abs(wgdesign.load_design(folder).response(peer.f_ghz, lossless=True).s) - np.abs(peer.s)
        ).max()
        measured = f"EMerge {peer.seconds:.0f} s for {len(peer.f_ghz)} points (magnitudes within {error_s:.2f})"
        row("`design`, `dual_band`", measured, f"{ours / peer.seconds:.2f}", "")
    except subprocess.CalledProcessError:
        print("EMerge was skipped", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    print("| Work | Measured | Ratio | Target | Met |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        out, specs = Path(scratch), sorted(EXAMPLES.glob("*.toml"))
        specs = [spec for spec in specs if not quick or spec.stem in ("dual_band", "five_band")]
        runs = {spec.stem: command("design", spec, "--out", out / spec.stem) for spec in specs}
        against_plane_elements(out / "five_band")
        scaling_and_sampling(out / "dual_band")
        peak_mb = max(megabytes for _, megabytes in runs.values())
        row("Peak memory, any example", f"{peak_mb:.0f} MB", "", "1,000 MB", peak_mb < 1000)
        row("`--help`; `synth`", f"{command('--help')[0]:.2f} s; {command('synth', specs[0])[0]:.2f} s", "", "")
        if not quick:
            against_volume_solvers(out, {name: seconds for name, (seconds, _) in runs.items()})


if __name__ == "__main__":
    main()
