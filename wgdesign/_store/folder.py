"""Publishes files into an output folder: all or none, and never over a user's own work.

`manifest.json` holds a checksum of each file as it was written. A file that differs from it, or that it does
not list, is the user's.
"""

import hashlib
import json
import shutil
import signal
import threading
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from wgdesign._common.errors import InputError
from wgdesign._common.files import move

MANIFEST = "manifest.json"
_MOST_LISTED = 4  # names in one message


class Replacing(NamedTuple):
    """What publishing does besides adding files.

    `everything` removes all untouched results of the previous design, and `outdated` only those named. Files named in
    `users` carry the user's own edits: they are replaced, and stay protected afterwards. `as_read` holds the checksum
    of each file that the results were made from. `live` names a page that a browser keeps reloading.
    """

    everything: bool = False
    outdated: Collection[str] = ()
    users: Collection[str] = ()
    as_read: Mapping[str, str] = MappingProxyType({})
    live: str | None = None


_ONLY_ADDING = Replacing()


def checksum(path: Path) -> str:
    """Blind to line endings, which version control and editors change on their own."""
    if not path.is_file():
        return ""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def _recorded(folder: Path) -> dict[str, str] | None:
    """None when the folder's manifest is somebody else's file."""
    if not (folder / MANIFEST).exists():
        return {}
    try:
        return dict(json.loads((folder / MANIFEST).read_bytes())["wgdesign_sha256"])
    except (ValueError, KeyError, TypeError):
        return None


def is_untouched(folder: Path, name: str) -> bool:
    return (_recorded(folder) or {}).get(name) == checksum(folder / name)


def _require_ours(folder: Path, names: Collection[str], force: bool) -> None:
    for name in names:
        if (folder / name).is_dir() or (folder / name).parent.is_file():
            raise InputError(f"{folder / name}: a folder or file of another kind is in the way; move it")
    theirs = [name for name in names if (folder / name).exists() and not is_untouched(folder, name)]
    if _recorded(folder) is None:
        theirs.append(MANIFEST)
    if theirs and not force:
        listed = ", ".join(theirs[:_MOST_LISTED])
        if len(theirs) > _MOST_LISTED:
            listed += f" and {len(theirs) - _MOST_LISTED} more"
        raise InputError(
            f"{folder}: {listed} would be replaced, but wgdesign did not write what is there now; "
            "move it, choose another folder, or use --force"
        )


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot be written: {error.strerror or error}") from None


def require_writable(folder: Path, names: Collection[str], force: bool) -> None:
    """Fail now, before any long work, if publishing would."""
    with _writing(folder):
        existing = next(path for path in (folder, *folder.resolve().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing}: this is a file, and the results need a folder")
        try:
            # Not TemporaryFile: on Windows it retries without end in a folder that may not be written.
            probe = existing / f".wgdesign-{uuid.uuid4().hex[:8]}"
            probe.touch(exist_ok=False)
            probe.unlink()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(folder)) from None
        _require_ours(folder, names, force)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _swap(folder: Path, stage: Path, names: list[str], outdated: list[str]) -> None:
    """Old files step aside first, so that one locked by another program can be undone with all the rest.

    The last needs no undoing, so it is replaced in place and is never missing.
    """
    moves = [(folder / name, stage / ".old" / name) for name in names[:-1] + outdated if (folder / name).exists()]
    moves += [(stage / name, folder / name) for name in names]
    for count, (source, target) in enumerate(moves):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            move(source, target)
        except OSError as error:
            for undo_source, undo_target in reversed(moves[:count]):
                move(undo_target, undo_source)
            in_the_folder = target if source.is_relative_to(stage) else source
            raise OSError(error.errno, error.strerror, str(in_the_folder)) from None


def _left_over(folder: Path, new_names: Collection[str], replacing: Replacing) -> list[str]:
    """Untouched results that are out of date. Only names that are really in the folder are trusted."""
    present = {path.relative_to(folder).as_posix() for pattern in ("*", "*/*") for path in folder.glob(pattern)}
    left_over = present.intersection(_recorded(folder) or {}).difference(new_names)
    if not replacing.everything:
        left_over.intersection_update(replacing.outdated)
    return [name for name in left_over if is_untouched(folder, name)]


def _require_as_read(folder: Path, checksums: Mapping[str, str]) -> None:
    for name, when_read in checksums.items():
        if checksum(folder / name) != when_read:
            raise InputError(
                f"{folder / name}: it was changed while the results were being made, so nothing was written; "
                "run the command again"
            )


def _publish(folder: Path, stage: Path, force: bool, replacing: Replacing) -> None:
    names = sorted(path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file())
    ours = [name for name in names if name not in replacing.users]
    outdated = _left_over(folder, names, replacing)
    kept = {} if replacing.everything else _recorded(folder) or {}
    checksums = {name: kept[name] for name in kept if name not in (*replacing.users, *outdated)}
    checksums |= {name: checksum(stage / name) for name in ours}
    (stage / MANIFEST).write_text(json.dumps({"wgdesign_sha256": checksums}, indent=1) + "\n", encoding="utf-8")
    _require_as_read(folder, replacing.as_read)
    _require_ours(folder, ours, force)
    live_last = sorted([*names, MANIFEST], key=lambda name: name == replacing.live)
    with _uninterrupted():
        _swap(folder, stage, live_last, outdated)


@contextmanager
def publishing(folder: Path, *, force: bool, replacing: Replacing = _ONLY_ADDING) -> Iterator[Path]:
    """Yields a staging folder whose files then move into `folder`."""
    created = not folder.exists()
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        # Not mkdtemp: on Windows its owner-only permissions would follow the files into the folder.
        stage = folder / f".wgdesign-{uuid.uuid4().hex[:8]}"
        stage.mkdir()
        try:
            yield stage
            _publish(folder, stage, force, replacing)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
            if created:
                with suppress(OSError):  # it is empty only if nothing was published
                    folder.rmdir()
