"""Time and peak memory to read sweeps of 10 and 100 MB, beyond those of start-up. Needs Unix."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from wgdesign._common.units import phase_constant

_COLUMNS = ",".join(f"S{pair}({part})" for pair in (11, 21, 12, 22) for part in ("re", "im"))
FORMS = {"s2p": ("# GHz S RI R 50", " "), "csv": (f"Freq(GHz),{_COLUMNS}", ",")}

# A child inherits its parent's peak memory, so a bare interpreter stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run([sys.executable, "-m", "wgdesign", "line", sys.argv[1]], capture_output=True, check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - started, peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def seconds_and_peak_mb(path: Path) -> list[float]:
    return [float(word) for word in subprocess.check_output([sys.executable, "-c", _LAUNCHER, path]).split()]


def write(path: Path, rows: int) -> None:
    """A plain guide."""
    heading, mark = FORMS[path.suffix[1:]]
    with path.open("w") as stream:
        stream.write(f"{heading}\n")
        for f_ghz in np.array_split(np.linspace(8.2, 12.4, rows), 50):
            through = np.exp(-100j * phase_constant(f_ghz, 22.86))
            s = np.stack([0.01 * through, through, through, 0.01 * through], axis=1)
            np.savetxt(stream, np.c_[f_ghz, s.view(float)], fmt="%.9e", delimiter=mark)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for suffix in FORMS:
            path, found = Path(scratch, f"line.{suffix}"), []
            for rows in (200, 67_500, 670_000):
                write(path, rows)
                found.append((path.stat().st_size / 1e6, *seconds_and_peak_mb(path)))
            for size_mb, seconds, peak_mb in np.array(found[1:]) - [0, *found[0][1:]]:
                print(f"{suffix}, {size_mb:.0f} MB: {seconds:.1f} s, {peak_mb:.0f} MB ({peak_mb / size_mb:.1f} times)")


if __name__ == "__main__":
    main()
