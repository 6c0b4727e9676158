"""Reading users' text however it was saved, and writing files so that a failure loses nothing."""

import codecs
import csv
import os
import time
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path

from wgdesign._common.messages import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKAGE = Path(__file__).parent.parent
_LOCK_TRIES, _LOCK_PAUSE_S = 40, 0.05  # a browser or a virus scanner lets go well within these two seconds


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = raw[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8"


def _read_bytes(path: Path, limit_mb: float) -> bytes:
    limit = int(limit_mb * 1e6)
    too_large = InputError(f"{path}: the file is larger than the limit of {limit_mb:g} MB")
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file")
        with path.open("rb") as stream:
            size = path.stat().st_size  # 0 for a pipe, which is then read up to the limit
            if size > limit:
                raise too_large
            raw = stream.read(size or limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > limit:
        raise too_large
    return raw


def read_text(path: Path, limit_mb: float, words_matter: bool = False) -> str:
    """A file's text with plain newlines. Bytes that are not Unicode are read as Windows-1252.

    That is a guess, which cannot change a number; where `words_matter`, it is warned of.
    """
    raw = _read_bytes(path, limit_mb)
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        if words_matter and "\x00" not in text:
            message = f"{path}: not UTF-8, so it was read as Windows-1252; if the name looks wrong, save it as UTF-8"
            warnings.warn(message, UnicodeWarning, stacklevel=3)
    del raw  # a large file is held only twice at any time
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        raise InputError(f"{path}: this is a binary file; save or export it as text")
    for ending in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(ending, "\n")
    return text


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number from 1, split a piece at a time so that no second copy of the text is made."""
    start = 0
    first_number = 1
    while start < len(text):
        end = text.find("\n", start + 200_000)
        if end < 0:
            end = len(text)
        lines = text[start:end].split("\n")
        yield from enumerate(lines, first_number)
        start = end + 1
        first_number += len(lines)


def writable(text: str) -> str:
    """A file name that is not UTF-8 holds lone surrogates, which cannot be written. Each becomes a question mark."""
    return text.encode(errors="replace").decode()


def move(source: Path, target: Path) -> None:
    """Moves a file in one step, over any target. It retries, as Windows refuses while a program has either open."""
    for _ in range(_LOCK_TRIES - 1):
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(_LOCK_PAUSE_S)
    source.replace(target)


def write_text(path: Path, text: str) -> None:
    """Write beside the target and then rename, so that the target is never half written."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file")
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            scratch.write_text(text, encoding="utf-8", newline="\n")
            move(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def packaged_text(package: str, name: str) -> str:
    """An install puts geometry/ and calibration/ inside wgdesign/. In a checkout they lie beside it."""
    inside = _PACKAGE / package
    return ((inside if inside.is_dir() else _PACKAGE.parent / package) / name).read_text(encoding="utf-8")


def packaged_table(name: str) -> list[dict[str, str]]:
    lines = packaged_text("geometry", name).splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))
