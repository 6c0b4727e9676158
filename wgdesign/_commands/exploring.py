"""`explore`: designs each value of a spec key, and writes the designs and the page of their trade."""

import json
import re
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from wgdesign._commands.folder import locked, publishing, require_writable
from wgdesign._commands.saving import Extras, folder_for, require_saveable, save
from wgdesign._common.arguments import as_instance, as_path, plain
from wgdesign._common.files import PathLike
from wgdesign._common.messages import InputError, Notice, Progress, naming, silent
from wgdesign._common.text import one_line
from wgdesign._design.designing import require_limits
from wgdesign._design.difference import MOST_DESIGNS, distinct
from wgdesign._design.exploration import Exploration, Job, Variant, in_turn
from wgdesign._design.result.design import Design, unsolved
from wgdesign._design.store.reading import as_design
from wgdesign._report.side_by_side import exploration_page
from wgdesign._spec.model import Spec
from wgdesign._spec.reader import read_keys, spec_from
from wgdesign._spec.varying import with_value

EXPLORATION_PAGE = "explore.html"
_LONGEST_LABEL = 40
_NOT_DESIGNED = "the exploration was interrupted"


def _specs(spec: Spec | Mapping[str, Any] | PathLike, key: str, values: Sequence[Any]) -> list[Spec | InputError]:
    """The spec with each value, or why that is refused. Its tables keep the order in which they were typed."""
    source = "spec"
    folder = Path()
    if isinstance(spec, Spec):
        keys = plain(spec.model_dump(exclude_unset=True, exclude_none=True))
    elif isinstance(spec, Mapping):
        keys = plain(spec)
    else:
        path = as_path(spec, "spec")
        keys = read_keys(path)
        source = str(path)
        folder = path.parent
    specs: list[Spec | InputError] = []
    for value in values:
        with naming(f"{source}: {key[:80]}"):
            changed = with_value(keys, key, value)
        try:
            specs.append(spec_from(changed, source, folder))
        except InputError as refusal:
            specs.append(refusal)
    return specs


def _label(value: Any) -> str:
    return one_line(value if isinstance(value, str) else json.dumps(value, default=str))[:_LONGEST_LABEL]


def _subfolders(key: str, labels: Sequence[str]) -> list[str]:
    """A name for each value that every system allows, and that no other has in any case of its letters."""
    stem = key.rpartition(".")[2][:_LONGEST_LABEL]
    names = [re.sub(r"[^a-z0-9.+-]+", "_", f"{stem}_{label}".lower()).strip("._-") for label in labels]
    are_safe = len(set(names)) == len(names) and all("_" in name for name in names)
    return names if are_safe else [f"{number}_{name}".rstrip(".") for number, name in enumerate(names, start=1)]


def _of_value(progress: Progress, key: str, label: str) -> Progress:
    def report(message: str) -> None:
        line = f"{key} = {label}: {message}"
        progress(Notice(line) if isinstance(message, Notice) else line)

    return report


def _with_outcome(variant: Variant, outcome: Design | InputError, folder: Path | None, force: bool) -> Variant:
    if isinstance(outcome, InputError):
        return replace(variant, refusal=str(outcome))
    if folder:
        folder = folder_for(outcome, folder)
        save(outcome, folder, force=force)
    return replace(variant, design=outcome, refusal=None, folder=folder)


def explore(
    spec: Spec | PathLike,
    key: str,
    values: Sequence[Any],
    folder: PathLike | None = None,
    *,
    start: Design | PathLike | None = None,
    time_limit_s: float = 300.0,
    executor: Executor | None = None,
    cores: int = 1,
    force: bool = False,
    progress: Progress = silent,
) -> Exploration:
    """Design a part for each value of one spec key. A value that misses, or is refused, does not stop the rest.

    The first value is designed as usual, and the others start from its part. Where that needs no change, or needs
    screws, a search looks for a cheaper part too. Ctrl-C keeps the designs that are finished.

    Args:
        spec: A spec, or its file.
        key: A dotted key, such as "hardware.tolerance_mm", "stopband.2.rejection_db" or "fixed.R2.width".
        values: From 1 to 50 values.
        folder: Where to save each design in a subfolder, and explore.html; None writes nothing.
        start: An earlier design, or its folder, for every value to start from.
        time_limit_s: Seconds for each search.
        executor: Any `concurrent.futures` executor to run the designs on, such as Dask's `client.get_executor()`. It
            changes only the time.
        cores: As for `design`, where there is no executor.
        force: Replace files that wgdesign did not write, or that were edited.
        progress: Receives one line of text at a time.

    Raises:
        InputError: Every value is refused, or a file cannot be written or would be lost.

    Example:
        >>> import wgdesign
        >>> found = wgdesign.explore("examples/single_band.toml", "order", [3, 4, 0])
        >>> [variant.met for variant in found.variants]
        [True, True, False]
    """
    key = as_instance("key", key, str)
    values = list(values) if isinstance(values, range) else plain(values)
    if not isinstance(values, list) or not 1 <= len(values) <= MOST_DESIGNS:
        raise InputError(f"values: give a list of 1 to {MOST_DESIGNS} values")
    limit_s = require_limits(time_limit_s, cores)
    earlier = None if start is None else unsolved(as_design(start, "start"))
    specs = _specs(spec, key, values)
    labels = distinct(list(map(_label, values)))
    variants = [
        Variant(value, label, refusal=str(own) if isinstance(own, InputError) else _NOT_DESIGNED)
        for value, label, own in zip(values, labels, specs, strict=True)
    ]
    jobs = {
        number: Job(own, earlier, limit_s, 1 if executor else cores)
        for number, own in enumerate(specs)
        if isinstance(own, Spec)
    }
    if not jobs:
        raise InputError(variants[0].refusal)
    out = None if folder is None else as_path(folder, "folder")
    subfolders = [out / name if out else None for name in _subfolders(key, labels)]
    if out:
        require_writable(out, [EXPLORATION_PAGE], force)
    for number, job in jobs.items():
        if subfolder := subfolders[number]:
            require_saveable(job.spec, subfolder, force, Extras())
    reports = [_of_value(progress, key, labels[number]) for number in jobs]
    with locked(out) if out else nullcontext():
        with suppress(KeyboardInterrupt), closing(in_turn(list(jobs.values()), executor, reports)) as outcomes:
            for number, outcome in zip(jobs, outcomes, strict=True):
                variants[number] = _with_outcome(variants[number], outcome, subfolders[number], force)
                if isinstance(outcome, Design) and outcome.interrupted:
                    break
        exploration = Exploration(key, tuple(variants))
        if not exploration.difference.designs:
            refusals = [variants[number].refusal for number in jobs]
            raise KeyboardInterrupt if _NOT_DESIGNED in refusals else InputError(refusals[0])
        if out:
            with publishing(out, force=force) as stage:
                page = exploration_page(exploration, out)
                (stage / EXPLORATION_PAGE).write_text(page, encoding="utf-8")
    return exploration
