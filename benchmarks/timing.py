"""The time and the memory of one whole command."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_POLL_S = 0.25  # reading the memory more often would take time from the command


class Cost(NamedTuple):
    seconds: float
    peak_mb: float  # of all its processes together, with what they share counted in each


def run_command(*arguments: object, install: Path | None = None) -> Cost:
    """`install` is a folder that holds another wgdesign than this Python's own."""
    environment = os.environ | ({"PYTHONPATH": str(install)} if install else {})
    started = time.perf_counter()
    line = [sys.executable, "-P", "-m", "wgdesign", *map(str, arguments)]
    child = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment)
    peak_bytes = 0
    waiter = ThreadPoolExecutor(1)
    ended = waiter.submit(lambda: (child.wait(), time.perf_counter()))
    while not wait([ended], _POLL_S).done:
        with suppress(psutil.Error):  # a process may end while it is read
            parent = psutil.Process(child.pid)
            processes = [parent, *parent.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(process.memory_info().rss for process in processes))
    status, ended_at = ended.result()
    if status:
        sys.exit(f"failed: {' '.join(line)}")
    return Cost(ended_at - started, peak_bytes / 1e6)
