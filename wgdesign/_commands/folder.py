"""Publishes files into an output folder: all or none, and never over a user's own work.

`manifest.json` holds a checksum of each file as it was written. A file that differs from it, or that it does
not list, is the user's.
"""

import hashlib
import json
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from filelock import FileLock, Timeout

from wgdesign._common.files import move
from wgdesign._common.messages import InputError
from wgdesign._common.signals import interrupted_at_most

MANIFEST = "manifest.json"
UNFINISHED = "unfinished"  # the subfolder for a design that was stopped early, where there is one already
_LOCK = ".wgdesign.lock"
_LOCK_WAIT_S = 1.0  # long enough for another command to publish one page, and too short for a whole design
_STAGE_PREFIX, _STAGE_DIGITS = ".wgdesign-", 8
_SET_ASIDE = ".old"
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


def _hidden_name() -> str:
    return _STAGE_PREFIX + uuid.uuid4().hex[:_STAGE_DIGITS]


def require_writable(folder: Path, names: Collection[str], force: bool) -> None:
    """Fail now, before any long work, if publishing would."""
    with _writing(folder):
        existing = next(path for path in (folder, *folder.resolve().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing}: this is a file, and the results need a folder")
        try:
            # Not TemporaryFile: on Windows it retries without end in a folder that may not be written.
            probe = existing / _hidden_name()
            probe.touch(exist_ok=False)
            probe.unlink()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(folder)) from None
        _require_ours(folder, names, force)


def _remove_abandoned_stages(folder: Path) -> None:
    """A run that was killed leaves its stage. One that holds the previous results is kept, as their only copy."""
    for stage in folder.glob(_STAGE_PREFIX + "?" * _STAGE_DIGITS):
        if not (stage / _SET_ASIDE).exists():
            shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _made_if_used(folder: Path) -> Iterator[None]:
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        with suppress(OSError):  # they are empty only if nothing was published
            for path in missing:
                path.rmdir()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps every other run from writing into a folder. The system lets go of the lock if its holder is killed."""
    with _made_if_used(folder):
        lock = FileLock(folder.resolve() / _LOCK, timeout=_LOCK_WAIT_S, is_singleton=True)
        is_outermost = not lock.is_locked
        with _writing(folder):
            try:
                lock.acquire()
            except Timeout:
                raise InputError(
                    f"{folder}: another run of wgdesign is writing here; wait for it to end, or choose another folder"
                ) from None
        try:
            if is_outermost:
                _remove_abandoned_stages(folder)
            yield
        finally:
            if is_outermost:
                with suppress(OSError):  # Windows refuses while it is held, and there filelock removes it
                    (folder / _LOCK).unlink()
            lock.release()


def tidy(folder: Path) -> None:
    """Removes what a killed run has left, unless another run is at work there by now."""
    for own in (folder / UNFINISHED, folder):
        if own.is_dir():
            with suppress(InputError), locked(own):
                pass


def _swap(folder: Path, stage: Path, names: list[str], outdated: list[str]) -> None:
    """Old files step aside first, so that one locked by another program can be undone with all the rest.

    The last needs no undoing, so it is replaced in place and is never missing.
    """
    moves = [(folder / name, stage / _SET_ASIDE / name) for name in names[:-1] + outdated if (folder / name).exists()]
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
    with interrupted_at_most(0):
        _swap(folder, stage, live_last, outdated)


@contextmanager
def publishing(folder: Path, *, force: bool, replacing: Replacing = _ONLY_ADDING) -> Iterator[Path]:
    """Yields a staging folder whose files then move into `folder`."""
    with locked(folder), _writing(folder), interrupted_at_most(1):
        # Not mkdtemp: on Windows its owner-only permissions would follow the files into the folder.
        stage = folder / _hidden_name()
        try:
            stage.mkdir()
            yield stage
            _publish(folder, stage, force, replacing)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
