"""Each saved design's cavities, screws and yields, and the quick yield against full re-solves of the same parts.

python benchmarks/yields.py DIR... [--samples 200]
"""

import argparse
from pathlib import Path

import wgdesign
from wgdesign._design.design import part_of
from wgdesign._machining.sampling import Sampler
from wgdesign._machining.yields import share_passing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--samples", type=int, default=200, help="for the full re-solves; 0 leaves them out")
    arguments = parser.parse_args()
    print(
        "| Spec | Layout | Screws | Yield as cut | Tuned | Quick; exact, of the same parts |\n|---|---|---|---|---|---|"
    )
    for folder in arguments.folders:
        design, both = wgdesign.load_design(folder), []
        sampler, found = Sampler.by_rule(design.spec, part_of(design)), design.verdict.yields
        errors_mm = design.spec.hardware.tolerance_mm * sampler.unit_errors(arguments.samples, 1)
        for exact in (False, True) if arguments.samples else ():
            margins = sampler.margins(errors_mm, exact)
            both.append(f"{share_passing(margins.as_cut_db):.1%} and {share_passing(margins.tuned_db):.1%}")
        threads = ", ".join({screw.thread: None for screw in design.screws.values()})
        cells = [part_of(design).plan.arrangement, f"{len(design.screws)} {threads}".strip()]
        cells += [f"{found.as_cut:.1%}", f"{found.tuned:.1%}"] if found else ["-", "-"]
        print(f"| `{folder.name}` | {' | '.join(map(str, cells))} | {'; '.join(both)} |", flush=True)


if __name__ == "__main__":
    main()
