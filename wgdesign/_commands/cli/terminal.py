"""What the commands print. Results go to standard output; progress and warnings go to standard error."""

from __future__ import annotations

import codecs
import json
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wgdesign._common.messages import Notice, Progress
from wgdesign._common.text import printable

if TYPE_CHECKING:
    from wgdesign._common.text import Table

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `design` wrote.")]
SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML spec; `init` writes one to start from.")]
Earlier = Annotated[
    Path | None, typer.Option("--from", metavar="OLD", help="Start from this folder's part, and keep its layout.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone.")]
Force = Annotated[bool, typer.Option("--force", help="Replace files that you made or edited.")]

BAD_INPUT, SPEC_MISSED = 2, 3  # exit statuses
SPELL_OUT = "wgdesign-spell-out"  # what a stream does with letters that it cannot encode
_IN_ASCII = str.maketrans({"±": "+-", "µ": "u"})


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)  # the streams are only written to
    letters = error.object[error.start : error.end].translate(_IN_ASCII)
    return letters.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELL_OUT, _spelled_out)


def folder_of(path: Path) -> Path:
    """A design may be named by its folder or by its design.json."""
    return path if path.is_dir() else path.parent


def say(text: str) -> None:
    print(printable(text), flush=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"warning: {printable(message)}", file=sys.stderr)


def print_tables(tables: Iterable[Table]) -> None:
    """Plain columns that are never wrapped or cut, whatever the terminal's width."""
    for table in tables:
        rows = [table.headings, *table.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        say(f"{table.title}:")
        for first, *rest in rows:
            cells = [first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
            say(("  " + "  ".join(cells)).rstrip())
        print()


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, indent=2, default=lambda array: array.tolist()))


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """A spinner on a terminal, and a line every two seconds in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("") as status:

            def show(message: str) -> None:
                text = Text(printable(message))
                if isinstance(message, Notice):
                    status.console.print(text)
                else:
                    status.update(text)

            yield show
        return
    last = time.monotonic()

    def log(message: str) -> None:
        nonlocal last
        if isinstance(message, Notice) or time.monotonic() - last > 2.0:
            last = time.monotonic()
            print(printable(message), file=sys.stderr, flush=True)

    yield log


def finish(good: bool) -> None:
    if not good:
        raise typer.Exit(SPEC_MISSED)
