"""The one error that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file or key in front of the message of any InputError from within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
