"""Time and peak memory to read sweeps of 10 and 100 MB, beyond those of start-up. Needs Unix."""

import tempfile
from pathlib import Path

import numpy as np
from speed import command

from wgdesign._common.units import phase_constant

_COLUMNS = ",".join(f"S{pair}({part})" for pair in (11, 21, 12, 22) for part in ("re", "im"))
FORMS = {"s2p": ("# GHz S RI R 50", " "), "csv": (f"Freq(GHz),{_COLUMNS}", ",")}


def write(path: Path, rows: int) -> None:
    """A plain guide, in pieces so that this process stays small: a child inherits its peak."""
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
                found.append((path.stat().st_size / 1e6, *command("line", path)))
            for size_mb, seconds, peak_mb in np.array(found[1:]) - [0, *found[0][1:]]:
                print(f"{suffix}, {size_mb:.0f} MB: {seconds:.1f} s, {peak_mb:.0f} MB ({peak_mb / size_mb:.1f} times)")


if __name__ == "__main__":
    main()
