"""What the stages tell their caller: the one error that users are meant to see, and the progress of long work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str], None]


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file or key in front of the message of any InputError from within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def silent(message: str) -> None:
    """The default: report nothing."""


class Notice(str):
    """A line of progress that must not be skipped or overwritten."""
