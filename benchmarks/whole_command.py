"""Designs each spec with the `design` command, times that beside one NGSolve solve in 3-D, and judges the part.

    python benchmarks/whole_command.py [SPEC ...] [--out DIR] [--no-volume]

By default it takes `dual_band`, every datasheet example and the specs in diplexer_specs/, which needs about an hour and
16 GB. The command's time includes its start and every file. NGSolve's runs from reading air.step to the end of one
sweep. --no-volume leaves that solve out, and with it the judging of any part with screws.
"""

import argparse
import compileall
import subprocess
import tempfile
from pathlib import Path

from ngsolve_judge import VOLUME_OPTIONS, judge
from peers import EXAMPLES, PeerResult, run_peer
from timing import run_command

import wgdesign
from wgdesign._design.result.design import part_of

HEADINGS = (
    *("Spec", "Cavities", "Screws", "Yield as cut", "Yield", "Time, s", "NGSolve, s", "Ratio", "Memory, MB"),
    *("Return loss, dB", "Insertion loss, dB", "Margin of rejection, dB", "Difference in S", "Result"),
)


def usual_specs() -> list[Path]:
    examples = {path: wgdesign.load_spec(path) for path in sorted(EXAMPLES.glob("*.toml"))}
    datasheets = [path for path, spec in examples.items() if (spec.stopband or spec.channel) and not spec.part]
    return [
        EXAMPLES / "dual_band.toml",
        *datasheets,
        *sorted(Path(__file__).with_name("diplexer_specs").glob("*.toml")),
    ]


def solved_in_volume(folder: Path) -> PeerResult | None:
    """None if NGSolve fails, as it does when memory runs out."""
    try:
        return run_peer(folder, *VOLUME_OPTIONS)
    except subprocess.CalledProcessError:
        return None


def row(spec: Path, folder: Path, with_volume: bool) -> list[str]:
    cost = run_command("design", spec, "--out", folder)
    volume = solved_in_volume(folder) if with_volume else None
    design = wgdesign.load_design(folder)
    yields = design.verdict.yields
    cells = [f"`{spec.stem}`", str(part_of(design).plan.resonator_count), str(len(design.screws))]
    cells += [f"{yields.as_cut:.1%}", f"{yields.tuned:.1%}"] if yields else ["-", "-"]
    cells.append(f"{cost.seconds:.1f}")
    cells += [f"{volume.seconds:.0f}", f"{cost.seconds / volume.seconds:.3f}"] if volume else ["-", "-"]
    cells.append(f"{cost.peak_mb:.0f}")
    if design.screws and not volume:
        return [*cells, "-", "-", "-", "-", "not judged"]
    return [*cells, str(judge(folder, volume if design.screws else None))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("specs", nargs="*", type=Path)
    parser.add_argument("--out", type=Path, help="keep the designs in this folder")
    parser.add_argument("--no-volume", action="store_true")
    arguments = parser.parse_args()
    compileall.compile_dir(Path(wgdesign.__file__).parent, quiet=1)  # as installing does
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    with tempfile.TemporaryDirectory() as scratch:
        for spec in arguments.specs or usual_specs():
            cells = row(spec, (arguments.out or Path(scratch)) / spec.stem, not arguments.no_volume)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
