"""Ctrl-C and requests to terminate, where work must be tidied up before the program ends."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

Handler = Callable[[int, FrameType | None], None]


@contextmanager
def _handled(numbers: Iterable[int], handler: Handler) -> Iterator[None]:
    """Handles some signals for a while, in the main thread only: no other receives them, or may set a handler."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, own in earlier.items():
            signal.signal(number, own)


@contextmanager
def exiting_when_terminated() -> Iterator[None]:
    """A request to terminate raises SystemExit, so that every `finally` runs. One that is ignored stays so."""

    def leave(number: int, _frame: FrameType | None) -> None:
        raise SystemExit(128 + number)  # a shell adds the signal's number to this

    with _handled([number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL], leave):
        yield


@contextmanager
def interrupted_at_most(times: int) -> Iterator[None]:
    """Further signals are dropped, so that they cannot cut short the tidying up that the first one starts."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, *_TERMINATING)}
    in_python = {number: handler for number, handler in handlers.items() if callable(handler)}
    received = 0

    def pass_on(number: int, frame: FrameType | None) -> None:
        nonlocal received
        received += 1
        if received <= times:
            in_python[number](number, frame)

    with _handled(in_python, pass_on):
        yield
