"""Waits for an analyser to save sweeps, and reads each once it is whole."""

import math
import os
import re
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from wgdesign._common.errors import InputError
from wgdesign._measurement.measurement import Measurement

_POLL_S = 0.1
_QUIET_S = 0.3
_DOUBTFUL_QUIET_S = 3.0  # for a file that looks cut short: an analyser may pause while it writes
_SWEEP_SUFFIX = re.compile(r"\.([syz]\d+p|ts|csv|txt|dat|cti|citi|mdf|mdif)", re.IGNORECASE)

Stamp = tuple[Path, int, int]


def _stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:  # not saved yet, or being replaced
        return None
    return path, status.st_mtime_ns, status.st_size


def _newest(path: Path, ignored: Collection[str]) -> Stamp | None:
    """The file itself, or the latest sweep in a folder."""
    if not path.is_dir():
        return _stamp(path)
    files = [file for file in path.glob("[!.~]*") if _SWEEP_SUFFIX.fullmatch(file.suffix) and file.name not in ignored]
    return max(filter(None, map(_stamp, files)), key=lambda stamp: stamp[1], default=None)


def _ends_its_line(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            stream.seek(-2, os.SEEK_END)
            return b"\n" in stream.read()
    except OSError:
        return False


def sweeps(
    path: Path, read: Callable[[Path], Measurement], top_ghz: float, ignored: Collection[str] = ()
) -> Iterator[Measurement | InputError]:
    """Each new sweep at `path`, without end, or what is wrong with a file that stays unreadable.

    A file that cannot be read, ends in mid-line or stops short is given longer to be finished. Short means below
    `top_ghz` or the last sweep's end; the first sweep, with none before it, always gets the longer wait.
    """
    handled = seen = None
    since, expected_ghz = 0.0, math.inf
    while True:
        time.sleep(_POLL_S)
        if (stamp := _newest(path, ignored)) != seen:
            seen, since = stamp, time.monotonic()
        quiet_s = time.monotonic() - since
        if stamp is None or stamp == handled or quiet_s < _QUIET_S:
            continue
        found: Measurement | InputError
        try:
            found = read(stamp[0])
        except InputError as error:
            found = error
        whole = isinstance(found, Measurement) and found.f_ghz[-1] >= expected_ghz and _ends_its_line(stamp[0])
        if (whole or quiet_s > _DOUBTFUL_QUIET_S) and _newest(path, ignored) == stamp:
            handled = stamp
            if isinstance(found, Measurement):
                expected_ghz = max(top_ghz, found.f_ghz[-1])
            yield found
