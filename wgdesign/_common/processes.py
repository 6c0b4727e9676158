"""How further processes are started. Each needs about a second to load the libraries, unless it can inherit them."""

import multiprocessing
import signal
import sys
from contextlib import suppress
from multiprocessing.context import BaseContext

_method = "spawn"  # a plain fork is unsafe beside threads, and Windows has none


def process_context() -> BaseContext:
    return multiprocessing.get_context(_method)


def share_imports(module: str) -> None:
    """On Linux, load a module once in a server that every later process is forked from. It returns at once.

    Only the command does this, as the server and what it loads belong to the whole program.
    """
    global _method
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    on_ctrl_c = signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server inherits this, and so ends quietly
    try:
        with suppress(OSError):  # it needs a socket, which a sandbox or a long temporary path may refuse
            forkserver.set_forkserver_preload([module])
            forkserver.ensure_running()
            _method = "forkserver"
    finally:
        signal.signal(signal.SIGINT, on_ctrl_c)
