"""Checks that easing a met datasheet leaves it met, with no more cavities.

    python benchmarks/easing.py [--count 40] [--first 0] [--exact] [--kind short]

By default, every other datasheet has passbands that are much narrower than their transitions, and each is eased in four
ways. A `--kind` of short, delay or notch is eased in its own limit instead. With one band, an eased spec may take one
more cavity in order to do without screws, as the search's cost asks; those are counted apart.
"""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from random_specs import KINDS, narrow_datasheet, narrowed, random_datasheet, with_a_real_tolerance

import wgdesign
from wgdesign._design.result.design import part_of

Keys = dict[str, Any]


class Result(NamedTuple):
    met: bool
    cavities: int
    screws: int
    seconds: float

    def __str__(self) -> str:
        return f"{self.cavities}{'s' if self.screws else ''}{'' if self.met else ' MISSED'} ({self.seconds:.0f} s)"


def with_a_lower_limit(keys: Keys, rng: np.random.Generator) -> Keys:
    stopbands = [table | {"rejection_db": table["rejection_db"] - 3} for table in keys["stopband"]]
    choices = [
        {"return_loss_db": keys["return_loss_db"] - 2},
        {"insertion_loss_db": round(1.2 * keys["insertion_loss_db"], 3)},
        {"stopband": stopbands},
    ]
    return keys | choices[rng.integers(len(choices))]


def easings(keys: Keys, seed: int) -> Iterator[tuple[str, Keys]]:
    rng = np.random.default_rng(seed)
    yield "passband", keys | {"passbands_ghz": narrowed(keys["passbands_ghz"], rng.uniform(0.6, 0.95))}
    yield "limit", with_a_lower_limit(keys, rng)
    if len(keys["stopband"]) > 1:  # without any, it would be a spec by order
        dropped = rng.integers(len(keys["stopband"]))
        kept = [table for number, table in enumerate(keys["stopband"]) if number != dropped]
        yield "stopband", keys | {"stopband": kept}
    cold, hot = keys["environment"]["temperature_c"]
    if hot > cold:
        yield "temperature", keys | {"environment": {"temperature_c": narrowed([[cold, hot]], 0.5)[0]}}


def own_easings(keys: Keys, seed: int) -> Iterator[tuple[str, Keys]]:
    """The spec with its length, its delay or its notch eased by a little, and by much."""
    rng = np.random.default_rng(seed)
    for factor in (rng.uniform(1.03, 1.25), rng.uniform(1.3, 2.2)):
        if "max_length_mm" in keys:
            yield "length", keys | {"max_length_mm": round(factor * keys["max_length_mm"], 1)}
        elif "subband" in keys:
            (table,) = keys["subband"]
            yield (
                "delay",
                keys | {"subband": [table | {"group_delay_variation_ns": factor * table["group_delay_variation_ns"]}]},
            )
        else:
            (table,) = keys["stopband"]
            (band_ghz,) = narrowed([table["ghz"]], 1 / factor)
            yield "notch", keys | {"stopband": [{"ghz": band_ghz, "rejection_db": table["rejection_db"] / factor**0.5}]}


def designed(keys: Keys) -> Result:
    started = time.perf_counter()
    try:
        design = wgdesign.design(keys, time_limit_s=np.inf)
    except wgdesign.InputError:
        return Result(False, 0, 0, time.perf_counter() - started)
    met = design.verdict.met
    return Result(met, part_of(design).plan.resonator_count, len(design.screws), time.perf_counter() - started)


def outcome(first: Result, eased: Result) -> str:
    if not eased.met:
        return "NOT MET"
    if eased.cavities <= first.cavities:
        return "holds"
    if first.screws and not eased.screws and eased.cavities == first.cavities + 1:
        return "a cavity in place of screws"
    return "MORE CAVITIES"


def tried(exact: bool, kind: str | None, seed: int) -> tuple[str, list[str]]:
    keys = KINDS[kind](seed) if kind else (narrow_datasheet if seed % 2 else random_datasheet)(seed)
    if not exact:
        keys = with_a_real_tolerance(keys)
    first = designed(keys)
    line = f"{seed:3} {len(keys['passbands_ghz'])} bands: {first}"
    if not first.met:
        return line, ["first spec not met"]
    outcomes = []
    for name, eased_keys in (own_easings if kind else easings)(keys, seed):
        eased = designed(eased_keys)
        outcomes.append(outcome(first, eased))
        line += f"; {name} {eased}" + ("" if outcomes[-1] == "holds" else f" {outcomes[-1]}")
    return line, outcomes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--exact", action="store_true", help="with tolerance_mm = 0")
    parser.add_argument("--kind", choices=["short", "delay", "notch"])
    arguments = parser.parse_args()
    counts: Counter[str] = Counter()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor() as pool:
        for line, outcomes in pool.map(partial(tried, arguments.exact, arguments.kind), seeds):
            print(line, flush=True)
            counts.update(outcomes)
    print("; ".join(f"{name}: {count}" for name, count in counts.most_common()))
    return int(counts["NOT MET"] + counts["MORE CAVITIES"] > 0)


if __name__ == "__main__":
    sys.exit(main())
