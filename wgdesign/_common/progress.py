"""How long work tells its caller what it is doing."""

from collections.abc import Callable

Progress = Callable[[str], None]


def silent(message: str) -> None:
    """The default: report nothing."""


class Notice(str):
    """A line of progress that must not be skipped or overwritten."""
