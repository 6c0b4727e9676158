"""wgdesign beside its peers, as ratios from one run. Takes about half an hour on two cores.

    python benchmarks/speed.py [--quick]

--quick leaves out NGSolve.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import psutil
from peers import EXAMPLES, run_peer
from simulated_bench import as_built, on_the_bench, random_errors_mm

import wgdesign
from wgdesign._common.threads import one_thread
from wgdesign._common.units import Array
from wgdesign._design.design import part_of, sweeps_of
from wgdesign._machining.sampling import Sampler
from wgdesign._machining.yields import estimate_yield
from wgdesign._requirements.rules import requirements_of
from wgdesign._solver.pocket import Pocket, Wall
from wgdesign._solver.response import Response
from wgdesign._solver.solution import solve

ACCURACY = 0.005
BY_ORDER = ("dual_band", "five_band")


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
    """The seconds of a whole command, start-up included, and the peak MB of all its processes together."""
    started = time.perf_counter()
    line = [sys.executable, "-m", "wgdesign", *map(str, arguments)]
    child = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak_bytes = 0
    while child.poll() is None:
        with suppress(psutil.Error):  # a process may end while it is read
            processes = [child, *child.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(process.memory_info().rss for process in processes))
        time.sleep(0.1)
    if child.returncode:
        sys.exit(f"failed: {' '.join(line)}")
    return time.perf_counter() - started, peak_bytes / 1e6


def sweep(pocket: Pocket, f_ghz: Array) -> Response:
    """From bare coordinates, so that nothing about the shape is reused."""
    response = solve(replace(pocket), f_ghz.mean()).response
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
    design, truth = wgdesign.load_design(folder), run_peer(folder, "--order", 8, "--layers", 6)
    ours = best_seconds(lambda: sweep(part_of(design).pocket, truth.f_ghz))
    error = np.abs(sweep(part_of(design).pocket, truth.f_ghz).s(truth.f_ghz) - truth.s).max()
    accurate = []
    for order, layers in product(range(4, 7), range(2, 5)):
        result = run_peer(folder, "--order", order, "--layers", layers, "--moments", 18)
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


def scaling() -> None:
    f_ghz = np.linspace(9.5, 10.5, 401)
    small, large = (best_seconds(lambda count=count: sweep(chain(count), f_ghz)) for count in (4, 40))
    row("4 to 40 resonators", f"{small:.3f} to {large:.3f} s", f"{large / small:.1f} times", "20", large <= 20 * small)


def with_screws(folder: Path) -> None:
    design, rng = wgdesign.load_design(folder), np.random.default_rng(0)
    part, f_ghz = part_of(design), np.linspace(*sweeps_of(design).near_ghz[[0, -1]], 401)
    one, bare = (best_seconds(partial(sweep, p, f_ghz)) for p in (part.pocket, replace(part.pocket, posts=())))
    row(
        f"A sweep with screws, `{folder.name}`",
        f"{one:.3f} s; without {bare:.3f} s",
        f"{one / bare:.2f}",
        "2",
        one <= 2 * bare,
    )
    many = best_seconds(lambda: estimate_yield(Sampler(replace(part), requirements_of(design.spec)), 0.02), 1)
    row(
        f"1,000 tuned-yield samples, `{folder.name}`",
        f"{many:.1f} s",
        f"{many / one:.0f} sweeps",
        "500",
        many <= 500 * one,
    )
    rounds = []
    for _ in range(5):
        built = part_of(as_built(design, random_errors_mm(design, rng)))
        data = on_the_bench(f_ghz, built.response.s(f_ghz), rng.uniform(0, 200, 2), rng)
        rounds.append(best_seconds(partial(wgdesign.tune, design, data), 2))
    warm = float(np.median(rounds))
    row(f"A round of `tune`, `{folder.name}`", f"{warm:.2f} s", f"{warm / one:.0f} sweeps", "30", warm <= 30 * one)


def against_volume_elements(folder: Path, seconds: float) -> None:
    limit, peer = 0.1 if folder.name in BY_ORDER else 0.25, run_peer(folder, "--volume", "--order", 3)
    measured, ratio = f"{seconds:.1f} s; NGSolve 3-D {peer.seconds:.0f} s", seconds / peer.seconds
    row(f"`design`, `{folder.name}`", measured, f"{ratio:.3f}", f"{limit:g}", ratio <= limit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    print("| Work | Measured | Ratio | Target | Met |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        out, specs = Path(scratch), {path.stem: wgdesign.load_spec(path) for path in sorted(EXAMPLES.glob("*.toml"))}
        timed = [*BY_ORDER, *(name for name, spec in specs.items() if spec.stopband)]
        names = timed if quick else [name for name, spec in specs.items() if not spec.part]
        runs = {name: command("design", EXAMPLES / f"{name}.toml", "--out", out / name) for name in names}
        peak_mb = max(megabytes for _, megabytes in runs.values())
        row("Peak memory, any example", f"at most {peak_mb:.0f} MB in all processes", "", "1,000 MB", peak_mb < 1000)
        scaling()
        for name in ("paper_dual_band", "two_channel", "paper_five_band"):
            with_screws(out / name)
        for name in timed:
            if quick:
                row(f"`design`, `{name}`", f"{runs[name][0]:.1f} s", "", "")
            else:
                against_volume_elements(out / name, runs[name][0])
        if not quick:
            against_plane_elements(out / "five_band")


if __name__ == "__main__":
    main()
