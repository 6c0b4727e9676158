"""What gmsh changes in the process that starts it, and how that is put back.

It resets the handlers of SIGPIPE, SIGTERM and other signals, sets the numeric locale to "C", and adds to PATH and
PYTHONPATH. All that happens in C, where Python's own records of them do not notice.
"""

import ctypes
import locale
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

_SIGACTION_BYTES = 512  # more than a struct sigaction takes on any system
_SEARCH_PATHS = ("PATH", "PYTHONPATH")


@contextmanager
def signals_kept() -> Iterator[None]:
    """Through the C library, as Python sets a handler only from the main thread, and gmsh may run in another."""
    if os.name != "posix":
        yield
        return
    sigaction = ctypes.CDLL(None).sigaction
    actions = {int(number): ctypes.create_string_buffer(_SIGACTION_BYTES) for number in signal.valid_signals()}
    for number, action in actions.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in actions.items():
            sigaction(number, action, None)  # which does nothing for SIGKILL and SIGSTOP


@contextmanager
def search_paths_kept() -> Iterator[None]:
    try:
        yield
    finally:
        for name in _SEARCH_PATHS:
            if name in os.environ:
                os.putenv(name, os.environ[name])
            else:
                os.unsetenv(name)


@contextmanager
def decimal_points() -> Iterator[None]:
    """gmsh writes its numbers in the numeric locale, and so needs "C" for as long as it works."""
    callers = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, callers)
