"""Each saved design's yield in the two shops, checked against full solves of the same parts.

python benchmarks/yields.py DIR... [--samples 200]

For a part without screws, the common error is also swept by editing its dimensions, apart from the sampler.
"""

import argparse
from pathlib import Path

import numpy as np
from simulated_bench import as_built, common_errors_mm, is_in_spec

import wgdesign
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.yields import share_passing
from wgdesign._design.result.design import part_of
from wgdesign._layout.arrangement import in_words

HEADINGS = ("Spec", "Layout", "Screws", "As cut", "Independent", "Common", "Quick; exact", "Common, swept")


def quick_and_exact(design: wgdesign.Design, samples: int) -> str:
    sampler = Sampler.by_rule(design.spec, part_of(design))
    errors_mm = design.spec.hardware.tolerance_mm * sampler.unit_errors(samples, 1).independent
    both = (sampler.margins(errors_mm, exact) for exact in (False, True))
    return "; ".join(f"{share_passing(one.as_cut_db):.1%} and {share_passing(one.tuned_db):.1%}" for one in both)


def swept_yield(design: wgdesign.Design, steps: int = 101) -> float:
    errors_mm = design.spec.hardware.tolerance_mm * np.linspace(-1, 1, steps)
    return float(np.mean([is_in_spec(as_built(design, common_errors_mm(design, mm))) for mm in errors_mm]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--samples", type=int, default=200, help="for the full solves; 0 leaves them out")
    arguments = parser.parse_args()
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    for folder in arguments.folders:
        design = wgdesign.load_design(folder)
        yields = design.verdict.yields
        threads = ", ".join({screw.thread: None for screw in design.screws.values()})
        shares = (yields.as_cut, yields.independent.tuned, yields.common.tuned) if yields else ()
        cells = [f"`{folder.name}`", in_words(part_of(design).plan), f"{len(design.screws)} {threads}".strip()]
        cells += [f"{share:.1%}" for share in shares] or ["-"] * 3
        cells.append(quick_and_exact(design, arguments.samples) if arguments.samples else "")
        cells.append("" if design.screws else f"{swept_yield(design):.1%}")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
