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
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wgdesign._common.errors import InputError

MANIFEST = "manifest.json"
_MOST_LISTED = 4  # names in one message


def _checksum(path: Path) -> str:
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
    return (_recorded(folder) or {}).get(name) == _checksum(folder / name)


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
    """Old files step aside first, so that one locked by another program can be undone with all the rest."""
    moves = [(folder / name, stage / ".old" / name) for name in names + outdated if (folder / name).exists()]
    moves += [(stage / name, folder / name) for name in names]
    for count, (source, target) in enumerate(moves):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
        except OSError:
            for undo_source, undo_target in reversed(moves[:count]):
                undo_target.replace(undo_source)
            raise


def _outdated(folder: Path, new_names: Collection[str]) -> list[str]:
    """Untouched results that are not being written again. Only names that are really in the folder are trusted."""
    present = {path.relative_to(folder).as_posix() for pattern in ("*", "*/*") for path in folder.glob(pattern)}
    left_over = present.intersection(_recorded(folder) or {}).difference(new_names)
    return [name for name in left_over if is_untouched(folder, name)]


def _publish(folder: Path, stage: Path, force: bool, rebuilds: bool, users: Collection[str]) -> None:
    names = sorted(path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file())
    ours = [name for name in names if name not in users]
    _require_ours(folder, ours, force)
    kept = {} if rebuilds else _recorded(folder) or {}
    checksums = {name: checksum for name, checksum in kept.items() if name not in users}
    checksums |= {name: _checksum(stage / name) for name in ours}
    (stage / MANIFEST).write_text(json.dumps({"wgdesign_sha256": checksums}, indent=1) + "\n", encoding="utf-8")
    outdated = _outdated(folder, names) if rebuilds else []
    with _uninterrupted():
        _swap(folder, stage, [*names, MANIFEST], outdated)


@contextmanager
def publishing(folder: Path, *, force: bool, rebuilds: bool = False, users: Collection[str] = ()) -> Iterator[Path]:
    """Yields a staging folder whose files then move into `folder`.

    With `rebuilds`, untouched results of the previous design go, since they no longer describe it. Files named in
    `users` carry the user's own edits: they are replaced, and stay protected afterwards.
    """
    created = not folder.exists()
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        # Not mkdtemp: on Windows its owner-only permissions would follow the files into the folder.
        stage = folder / f".wgdesign-{uuid.uuid4().hex[:8]}"
        stage.mkdir()
        try:
            yield stage
            _publish(folder, stage, force, rebuilds, users)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
            if created:
                with suppress(OSError):  # it is empty only if nothing was published
                    folder.rmdir()
