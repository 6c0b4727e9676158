"""Threads and worker processes. Workers run jobs ahead and give their results in order, as one core would.

Each needs about a second to load the libraries, unless it can inherit them.
"""

import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from multiprocessing.context import BaseContext
from multiprocessing.queues import Queue
from multiprocessing.synchronize import Event
from typing import Generic, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

from wgdesign._common.messages import Progress

_method = "spawn"  # a plain fork is unsafe beside threads, and Windows has none

MOST_WORKERS = 4  # each takes some 200 MB, and more would only run jobs that are never needed
_POLL_S = 0.05

R = TypeVar("R")
Job = Callable[[Progress], R]  # it must be picklable, report often, and return what it has on KeyboardInterrupt


class _DroppedError(Exception):
    """Ends a job whose result is no longer wanted."""


class _Line(NamedTuple):
    """What a worker shares with its parent."""

    messages: "Queue[str]"
    interrupted: Event
    dropped: Event


_line: _Line | None = None


@cache
def _controller() -> ThreadpoolController:
    import_module("scipy.linalg")  # its BLAS must be loaded before the controller looks
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield


def process_context() -> BaseContext:
    return multiprocessing.get_context(_method)


@contextmanager
def importing_as_here() -> Iterator[None]:
    """A Python that starts meanwhile finds modules where this one does, and not in the working folder as well.

    multiprocessing starts each with `python -c`, which would run any file there that has a library's name.
    """
    wanted = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
    earlier = {name: os.environ[name] for name in wanted if name in os.environ}
    os.environ.update(wanted)
    try:
        yield
    finally:
        for name in wanted:
            os.environ.pop(name, None)
        os.environ.update(earlier)


def end_with_the_parent(last_act: Callable[[], object] = int) -> None:
    """Ends a worker with its parent, as it would otherwise wait for ever on one that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    parent = multiprocessing.parent_process()
    assert parent is not None

    def wait_and_end() -> None:
        parent.join()
        try:
            last_act()
        finally:
            os._exit(1)

    threading.Thread(target=wait_and_end, daemon=True).start()


def share_imports(module: str) -> bool:
    """On Linux, load a module once in a server that every later process is forked from.

    It says at once whether that can be done. Only the command does this, as the server belongs to the whole program.
    """
    global _method
    if sys.platform != "linux":
        return False
    from multiprocessing import forkserver

    on_ctrl_c = signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server inherits this, and so ends quietly
    try:
        with suppress(OSError), importing_as_here():  # a sandbox or a long temporary path may refuse its socket
            forkserver.set_forkserver_preload([module])
            forkserver.ensure_running()
            _method = "forkserver"
    finally:
        signal.signal(signal.SIGINT, on_ctrl_c)
    return _method == "forkserver"


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _join(line: _Line) -> None:
    global _line
    end_with_the_parent()
    line.messages.cancel_join_thread()  # progress that nobody reads must not keep a worker alive
    _line = line


def _report(message: str) -> None:
    assert _line is not None  # every worker has joined
    if _line.interrupted.is_set():
        raise KeyboardInterrupt
    if _line.dropped.is_set():
        raise _DroppedError
    _line.messages.put(message)


class _Pool(Generic[R]):
    def __init__(self, size: int, progress: Progress, preload: Callable[[], object]) -> None:
        context = process_context()
        self.size = size
        self.progress = progress
        self.line = _Line(context.Queue(), interrupted=context.Event(), dropped=context.Event())
        self.executor = ProcessPoolExecutor(size, context, _join, (self.line,))
        self.started: deque[tuple[Job[R], Future[R]]] = deque()
        for _ in range(size):
            self.executor.submit(preload)

    def _start(self, job: Job[R]) -> None:
        try:
            with importing_as_here():  # the executor starts its workers only as it needs them
                future = self.executor.submit(job, _report)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self.started.append((job, future))

    def _relay_progress(self) -> None:
        with suppress(queue.Empty):
            while True:
                self.progress(self.line.messages.get_nowait())

    def _oldest_result(self) -> R:
        """A job whose worker has died is run here."""
        job, future = self.started[0]
        result = job(self.progress) if isinstance(future.exception(), BrokenExecutor) else future.result()
        self.started.popleft()
        return result

    def _has_the_last(self, is_last: Callable[[R], bool]) -> bool:
        finished = [future for _, future in self.started if future.done() and not future.exception()]
        return any(is_last(future.result()) for future in finished)

    def _in_order(self, jobs: Iterator[Job[R] | None], is_last: Callable[[R], bool]) -> Iterator[R]:
        has_more = True
        while has_more or self.started:
            self._relay_progress()
            running = [future for _, future in self.started if not future.done()]
            if self.started and self.started[0][1].done():
                yield self._oldest_result()
            elif has_more and len(running) < self.size and not self._has_the_last(is_last):
                try:
                    job = next(jobs)
                except StopIteration:
                    has_more = False
                else:
                    if job:
                        self._start(job)
            else:
                wait(running, _POLL_S, "FIRST_COMPLETED")

    def results(self, jobs: Iterator[Job[R] | None], is_last: Callable[[R], bool]) -> Iterator[R]:
        try:
            yield from self._in_order(jobs, is_last)
        except KeyboardInterrupt:
            self.line.interrupted.set()
            while self.started:
                _, future = self.started.popleft()
                if future.exception() is None:
                    yield future.result()
            raise
        finally:
            self.line.dropped.set()
            self.executor.shutdown(cancel_futures=True)


def results_in_order(
    jobs: Iterator[Job[R] | None],
    cores: int,
    progress: Progress,
    preload: Callable[[], object],
    is_last: Callable[[R], bool] = lambda _: False,
) -> Generator[R, None, None]:
    """Close it to drop the jobs that are no longer needed. After Ctrl-C it gives what they had, and raises that.

    `jobs` gives None whenever it has worked for a while without finding one. Each worker first runs `preload`.
    No further job starts while a result that `is_last` waits for its turn.
    """
    pool: _Pool[R] | None = None
    if cores > 1:
        with suppress(OSError, NotImplementedError), importing_as_here():  # some sandboxes allow no processes
            pool = _Pool(min(cores, MOST_WORKERS), progress, preload)
    if pool:
        yield from pool.results(jobs, is_last)
    else:
        yield from (job(progress) for job in jobs if job)
