"""The sweeps that an analyser saves to a file or into a folder, each as soon as it is whole."""

import math
import os
import re
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from wgdesign._common.messages import InputError
from wgdesign.measurement._sweeps.sweep import Measurement

_POLL_S = 0.1
_SWEEP_SUFFIX = re.compile(r"\.([syz]\d+p|ts|csv|txt|dat|cti|citi|mdf|mdif)", re.IGNORECASE)


class _Stamp(NamedTuple):
    """A file's path, time and size, which change whenever it does."""

    path: Path
    modified_ns: int
    size: int


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except OSError:  # not saved yet, or being replaced
        return None
    return _Stamp(path, status.st_mtime_ns, status.st_size)


def _newest(path: Path, ignored: Collection[str]) -> _Stamp | None:
    """The file itself, or the latest sweep in a folder."""
    if not path.is_dir():
        return _stamp(path)
    files = [file for file in path.glob("[!.~]*") if _SWEEP_SUFFIX.fullmatch(file.suffix) and file.name not in ignored]
    return max(filter(None, map(_stamp, files)), key=lambda stamp: stamp.modified_ns, default=None)


def _ends_its_line(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            stream.seek(-2, os.SEEK_END)
            return b"\n" in stream.read()
    except OSError:
        return False


def _attempt(read: Callable[[Path], Measurement], path: Path) -> Measurement | InputError:
    try:
        return read(path)
    except InputError as error:
        return error


def sweeps(
    path: Path, read: Callable[[Path], Measurement], top_ghz: float, ignored: Collection[str] = ()
) -> Iterator[Measurement | InputError]:
    """Each new sweep at `path`, without end, or what is wrong with a file that stays unreadable.

    A file that cannot be read, ends in mid-line or stops short is given longer to be finished. Short means below
    `top_ghz` or the last sweep's end; the first sweep, with none before it, always gets the longer wait.
    """
    last_seen = None
    last_handled = None
    changed_at_s = 0.0
    expected_ghz = math.inf
    while True:
        time.sleep(_POLL_S)
        stamp = _newest(path, ignored)
        if stamp != last_seen:
            last_seen = stamp
            changed_at_s = time.monotonic()
        quiet_s = time.monotonic() - changed_at_s
        if stamp is None or stamp == last_handled or quiet_s < 0.3:
            continue
        sweep = _attempt(read, stamp.path)
        is_whole = isinstance(sweep, Measurement) and sweep.f_ghz[-1] >= expected_ghz and _ends_its_line(stamp.path)
        if not is_whole and quiet_s <= 3.0:  # for a file that looks cut short: an analyser may pause while it writes
            continue
        if _newest(path, ignored) != stamp:
            continue  # it changed while it was read
        last_handled = stamp
        if isinstance(sweep, Measurement):
            expected_ghz = max(top_ghz, sweep.f_ghz[-1])
        yield sweep
