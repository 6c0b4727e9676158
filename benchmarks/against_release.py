"""Times the whole `design` command of this checkout beside that of an earlier commit, on each datasheet that both have.

    python benchmarks/against_release.py [COMMIT] [--runs N] [--only NAME ...]

Each version is installed in a temporary folder, with the libraries of this Python, and designs its own copy of the
example. The two take turns, and the least of each one's times counts. One run takes about six minutes.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from timing import run_command

ROOT = Path(__file__).resolve().parent.parent
LAST_RELEASE = "91b627e"


def source_of(commit: str, scratch: Path) -> Path:
    archive = scratch / "source.zip"
    subprocess.run(["git", "-C", ROOT, "archive", "--output", archive, commit], check=True)
    shutil.unpack_archive(archive, scratch / "source")
    return scratch / "source"


def copy_of_checkout(scratch: Path) -> Path:
    """Installing writes into the source's folder."""
    return Path(shutil.copytree(ROOT, scratch / "checkout", ignore=shutil.ignore_patterns(".*", "out", "build")))


def installed(source: Path) -> Path:
    target = source.with_name(f"{source.name}_installed")
    options = ["--quiet", "--no-deps", "--no-build-isolation", "--target", target]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    return target


def datasheets_in(source: Path) -> list[str]:
    specs = {path.stem: tomllib.loads(path.read_text()) for path in sorted(source.glob("examples/*.toml"))}
    return [name for name, keys in specs.items() if keys.keys() & {"stopband", "channel"} and "part" not in keys]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit", nargs="?", default=LAST_RELEASE)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--only", nargs="+")
    arguments = parser.parse_args()
    print(f"| Spec | {arguments.commit}, s | Now, s | Ratio | Memory now, MB |\n{'|---' * 5}|")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        earlier = source_of(arguments.commit, scratch)
        installs = {source: installed(source) for source in (earlier, copy_of_checkout(scratch))}
        for name in arguments.only or datasheets_in(earlier):
            costs = {source: [] for source in installs}
            for _ in range(arguments.runs):
                for source, install in installs.items():
                    spec = source / "examples" / f"{name}.toml"
                    costs[source].append(run_command("design", spec, "--out", scratch / "out", install=install))
                    shutil.rmtree(scratch / "out")
            then, now = map(min, costs.values())
            ratios.append(now.seconds / then.seconds)
            print(f"| `{name}` | {then.seconds:.1f} | {now.seconds:.1f} | {ratios[-1]:.2f} | {now.peak_mb:.0f} |")
    print(f"\nThe median ratio is {statistics.median(ratios):.2f}, and the highest {max(ratios):.2f}.")


if __name__ == "__main__":
    main()
