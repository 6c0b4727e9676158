"""Measures designs that start from an earlier part, beside those that start from nothing.

    python benchmarks/restarts.py command
    python benchmarks/restarts.py random [--count 6] [--first 0] [--kind datasheet]

`command` times the whole command for `ku_satcom` with 2 dB more isolation, both ways and in turn. `random` changes each
random spec in four ways, and counts how often the layout is kept. A spec that only a fresh search meets is a failure.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from random_specs import KINDS, with_a_real_tolerance

import wgdesign
from wgdesign._design.result.design import part_of

Keys = dict[str, Any]
KU_SATCOM = Path(__file__).parent / "diplexer_specs" / "ku_satcom.toml"
ROUNDS = 3


def time_the_command() -> int:
    from timing import run_command

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        tighter = folder / "tighter.toml"
        tighter.write_text(KU_SATCOM.read_text("utf-8").replace("isolation_db = 55", "isolation_db = 57"), "utf-8")
        run_command("design", KU_SATCOM, "--out", folder / "old")
        for _ in range(ROUNDS):
            fresh = run_command("design", tighter, "--out", folder / "fresh")
            restarted = run_command("design", tighter, "--out", folder / "restarted", "--from", folder / "old")
            ratio = restarted.seconds / fresh.seconds
            print(f"fresh {fresh.seconds:.1f} s, from the old part {restarted.seconds:.1f} s, ratio {ratio:.2f}")
        for name in ("fresh", "restarted"):
            difference = wgdesign.diff([folder / "old", folder / name])
            changes_mm = np.abs([*difference.dimension_changes_mm.values()])
            design = difference.designs[-1]
            print(
                f"{name}: {part_of(design).plan.resonator_count} cavities, yield {design.verdict.yields.tuned:.1%}, "
                f"{(changes_mm > 0.02).sum()} dimensions moved by over 0.02 mm, the most by {changes_mm.max():.3f} mm"
            )
    return 0


def shifted(keys: Keys, by_ghz: float) -> Keys:
    moved = keys | {"passbands_ghz": (np.array(keys["passbands_ghz"]) + by_ghz).tolist()}
    stopbands = [table | {"ghz": [f_ghz + by_ghz for f_ghz in table["ghz"]]} for table in keys.get("stopband", ())]
    return moved | ({"stopband": stopbands} if stopbands else {})


def changes(keys: Keys, earlier: wgdesign.Design, seed: int) -> Iterator[tuple[str, Keys]]:
    rng = np.random.default_rng(seed)
    way = rng.choice([-1, 1])
    yield "moved", shifted(keys, way * rng.uniform(0.05, 0.3) * earlier.spec.span_ghz)
    yield "scaled", shifted(keys, way * 0.03 * earlier.spec.centre_ghz)
    stopbands = [table | {"rejection_db": table["rejection_db"] + 2} for table in keys.get("stopband", ())]
    yield "tighter", keys | {"return_loss_db": keys["return_loss_db"] + 1, "stopband": stopbands}
    names = [name for name in earlier.dimensions_mm if name.endswith((".width", ".length")) and name[0] in "RZ"]
    name = str(rng.choice(names))
    yield "fixed", keys | {"fixed": {name: round(earlier.dimensions_mm[name] * (1 + 0.02 * way), 2)}}


class Result(NamedTuple):
    change: str
    outcome: str
    ratio: float  # of the time that a fresh search takes


def timed(keys: Keys, start: wgdesign.Design | None = None) -> tuple[wgdesign.Design | None, float]:
    """The design if it meets its spec, and the seconds that it took with its verdict."""
    started = time.perf_counter()
    try:
        design = wgdesign.design(keys, start=start, time_limit_s=np.inf)
    except wgdesign.InputError:
        return None, time.perf_counter() - started
    return design if design.verdict.met else None, time.perf_counter() - started


def outcome(earlier: wgdesign.Design, restarted: wgdesign.Design | None, fresh: wgdesign.Design | None) -> str:
    if restarted is None:
        return "FAILED" if fresh else "met by neither"
    if restarted.dimensions_mm == earlier.dimensions_mm:
        return "unchanged"
    if "new search" in restarted.provenance:
        return "searched again"
    return "kept" if len(restarted.screws) <= len(earlier.screws) else "kept with screws"


def tried(kind: str, seed: int) -> list[Result]:
    keys = KINDS[kind](seed)
    keys = keys if kind == "order" else with_a_real_tolerance(keys)
    earlier, _ = timed(keys)
    results = []
    for change, changed_keys in changes(keys, earlier, seed) if earlier else ():
        restarted, restarted_s = timed(changed_keys, earlier)
        fresh, fresh_s = timed(changed_keys)
        results.append(Result(change, outcome(earlier, restarted, fresh), restarted_s / fresh_s))
    print(f"{seed:3} " + "; ".join(f"{own.change}: {own.outcome} ({own.ratio:.2f})" for own in results), flush=True)
    return results


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["command", "random"])
    parser.add_argument("--count", type=int, default=6)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kind", choices=list(KINDS), default="datasheet")
    arguments = parser.parse_args()
    if arguments.what == "command":
        return time_the_command()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor() as pool:
        results = [own for of_seed in pool.map(partial(tried, arguments.kind), seeds) for own in of_seed]
    for change in dict.fromkeys(own.change for own in results):
        of_change = [own for own in results if own.change == change]
        counts = ", ".join(f"{name} {count}" for name, count in Counter(own.outcome for own in of_change).items())
        print(f"{change}: {counts}; median time ratio {statistics.median(own.ratio for own in of_change):.2f}")
    return int(any(own.outcome == "FAILED" for own in results))


if __name__ == "__main__":
    sys.exit(main())
