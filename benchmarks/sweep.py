"""Designs seeded random specs, and has another solver judge every one.

    python benchmarks/sweep.py [--kind order] [--count 60] [--first 0] [--exact]
                               [--judge "python judge.py {out} --spec {spec}"]

A datasheet has a real tolerance unless `--exact` is given, and its yield is sampled again with another seed.
By default `ngsolve_judge.py` judges each part in 2-D. That cannot hold screws, so a part with screws is solved without
them, and must only agree with the prediction for that pocket. `--judge` names any other command, which passes a design
by exiting with 0.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from ngsolve_judge import IN_THE_PLANE, judge
from random_specs import KINDS, with_a_real_tolerance

import wgdesign
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.yields import estimate_yield
from wgdesign._design.result.design import origin_of, part_of
from wgdesign._layout.arrangement import in_words
from wgdesign._processes import usable_cores

LEAST_RESAMPLED_YIELD = 0.88  # two sampling errors under the wanted one


def as_toml(value: Any, top: bool = True) -> str:
    if isinstance(value, dict):
        pairs = [f"{key} = {as_toml(item, False)}" for key, item in value.items()]
        return "\n".join(pairs) + "\n" if top else "{" + ", ".join(pairs) + "}"
    return (
        "[" + ", ".join(as_toml(item, False) for item in value) + "]" if isinstance(value, list) else json.dumps(value)
    )


def without_screws(design: wgdesign.Design) -> wgdesign.Design:
    part = part_of(design)
    layout = replace(part.layout, screws=())
    sizes_mm = layout.vector(part.layout.by_dimension(part.sizes_mm))
    exact = design.spec.hardware.model_copy(update={"tolerance_mm": 0.0})
    spec = design.spec.model_copy(update={"hardware": exact})
    return wgdesign.Design(spec, part.rebuilt(layout, sizes_mm), origin_of(design))


def resampled_yield(design: wgdesign.Design) -> float:
    sampler = Sampler.by_rule(design.spec, part_of(design))
    return estimate_yield(sampler, design.spec.hardware.tolerance_mm, seed=2).tuned


def has_its_ports(design: wgdesign.Design) -> bool:
    """By the ports that the judge has found on the solid."""
    for table, port in zip(design.spec.port, design.ports, strict=False):
        place_mm = np.subtract(port.centre_mm, design.ports[0].centre_mm)[:2]
        is_placed = table.at_mm is None or np.linalg.norm(place_mm - table.at_mm) <= 0.01
        if not is_placed or port.normal["xy".index(table.face[1])] != int(f"{table.face[0]}1"):
            return False
    return True


def judged(design: wgdesign.Design, folder: Path, command: str | None) -> tuple[bool, str]:
    has_screws = bool(design.screws)
    if has_screws and not command:
        design = without_screws(design)
    wgdesign.save(design, folder)
    if command:
        words = [word.format(out=folder, spec=folder / "spec.toml") for word in shlex.split(command)]
        result = subprocess.run(words, capture_output=True, text=True)
        return result.returncode == 0, (result.stdout or result.stderr).strip().splitlines()[-1]
    judgement = judge(folder)
    passed = judgement.difference <= IN_THE_PLANE.magnitude if has_screws else not judgement.misses
    return passed, f"NGSolve differs by {judgement.difference:.4f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kind", choices=KINDS, default="order")
    parser.add_argument("--exact", action="store_true", help="with tolerance_mm = 0")
    parser.add_argument("--judge")
    arguments = parser.parse_args()
    met, falsely, seconds = 0, 0, []
    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as scratch:
            folder, started = Path(scratch), time.perf_counter()
            keys = KINDS[arguments.kind](seed)
            if "stopband" in keys and not arguments.exact:
                keys = with_a_real_tolerance(keys)
            (folder / "spec.toml").write_text(as_toml(keys))
            spec = wgdesign.load_spec(folder / "spec.toml")
            try:
                design = wgdesign.design(spec, cores=usable_cores())
            except wgdesign.InputError as refusal:
                print(f"{seed:3} refused: {refusal}", flush=True)
                continue
            seconds.append(time.perf_counter() - started)
            passed, remark = judged(design, folder, arguments.judge)
        passed = passed and has_its_ports(design)
        if design.verdict.wanted_yield and design.verdict.yields:
            again = resampled_yield(design)
            passed = passed and again >= LEAST_RESAMPLED_YIELD
            remark += f"; {len(design.screws)} screws; yield {design.verdict.yields.tuned:.1%}, and again {again:.1%}."
        met, falsely = met + (design.verdict.met and passed), falsely + (design.verdict.met and not passed)
        kind = f"{spec.hardware.guide.name}, {len(spec.passbands_ghz)} bands, {spec.span_ghz / spec.centre_ghz:.1%}"
        if arguments.kind == "lopsided":
            inline = wgdesign.design(spec.model_copy(update={"all_pole": True}))
            saved = part_of(inline).plan.resonator_count - part_of(design).plan.resonator_count
            remark += f" Saves {saved} cavities." if inline.verdict.met else " No inline part meets it."
        remark += "".join(f" {shortfall}." for shortfall in design.verdict.shortfalls)
        state = "met" if design.verdict.met else "MISSED"
        print(
            f"{seed:3} {state} in {seconds[-1]:.1f} s: {kind}, {in_words(part_of(design).plan)}. {remark}", flush=True
        )
    print(f"{met} of {arguments.count} met and confirmed; {falsely} reported as met but not confirmed.")
    print(f"Designing took a median of {np.median(seconds):.1f} s, and at most {max(seconds):.0f} s.")
    return int(falsely > 0 or met < 0.9 * arguments.count)


if __name__ == "__main__":
    sys.exit(main())
