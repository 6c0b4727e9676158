"""Rounds of bench tuning on a saved design: the sweeps as an analyser saves them, and the page and record of each."""

import json
import math
import os
import re
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from wgdesign._commands.folder import Replacing, publishing
from wgdesign._commands.stale_pages import TUNING_PAGE
from wgdesign._common.messages import InputError
from wgdesign._design.result.design import Design
from wgdesign._processes import one_thread
from wgdesign._report.bench import bench_page
from wgdesign.measurement._diagnosis.bench_condition import StatedCondition, as_drawn, sweep_for
from wgdesign.measurement._sweeps.standards import Standards
from wgdesign.measurement._sweeps.sweep import Measurement
from wgdesign.measurement._tuning.advice import bench_for
from wgdesign.measurement._tuning.state import LastRound, Tuning

_POLL_S = 0.1
_SWEEP_SUFFIX = re.compile(r"\.([syz]\d+p|ts|csv|txt|dat|cti|citi|mdf|mdif)", re.IGNORECASE)


class _Stamp(NamedTuple):
    """A file's path, time and size, which change whenever it does."""

    path: Path
    modified_ns: int
    size: int


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except OSError:  # not saved yet, or being replaced
        return None
    return _Stamp(path, status.st_mtime_ns, status.st_size)


def _newest(path: Path, ignored: Collection[str]) -> _Stamp | None:
    """The file itself, or the latest sweep in a folder."""
    if not path.is_dir():
        return _stamp(path)
    files = [file for file in path.glob("[!.~]*") if _SWEEP_SUFFIX.fullmatch(file.suffix) and file.name not in ignored]
    return max(filter(None, map(_stamp, files)), key=lambda stamp: stamp.modified_ns, default=None)


def _ends_its_line(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            stream.seek(-2, os.SEEK_END)
            return b"\n" in stream.read()
    except OSError:
        return False


def _attempt(read: Callable[[Path], Measurement], path: Path) -> Measurement | InputError:
    try:
        return read(path)
    except InputError as error:
        return error


def sweeps(
    path: Path, read: Callable[[Path], Measurement], top_ghz: float, ignored: Collection[str] = ()
) -> Iterator[Measurement | InputError]:
    """Each new sweep at `path`, without end, or what is wrong with a file that stays unreadable.

    A file that cannot be read, ends in mid-line or stops short is given longer to be finished. Short means below
    `top_ghz` or the last sweep's end; the first sweep, with none before it, always gets the longer wait.
    """
    last_seen = None
    last_handled = None
    changed_at_s = 0.0
    expected_ghz = math.inf
    while True:
        time.sleep(_POLL_S)
        stamp = _newest(path, ignored)
        if stamp != last_seen:
            last_seen = stamp
            changed_at_s = time.monotonic()
        quiet_s = time.monotonic() - changed_at_s
        if stamp is None or stamp == last_handled or quiet_s < 0.3:
            continue
        sweep = _attempt(read, stamp.path)
        is_whole = isinstance(sweep, Measurement) and sweep.f_ghz[-1] >= expected_ghz and _ends_its_line(stamp.path)
        if not is_whole and quiet_s <= 3.0:  # for a file that looks cut short: an analyser may pause while it writes
            continue
        if _newest(path, ignored) != stamp:
            continue  # it changed while it was read
        last_handled = stamp
        if isinstance(sweep, Measurement):
            expected_ghz = max(top_ghz, sweep.f_ghz[-1])
        yield sweep


def tuning_record(result: Tuning) -> dict[str, Any]:
    return {
        "file": result.measurement.name,
        "done": result.done,
        "state": result.state,
        "screw_moves_mm": result.screw_moves_mm,
        "screw_turns": result.screw_turns,
        "out_of_travel": result.out_of_travel,
        "blame": result.blame,
        "backwards": result.backwards,
        "limits": [asdict(limit) for limit in result.limits],
        "expected": [asdict(finding) for finding in result.expected],
        "notes": result.notes,
        "port_mismatch_suspected": result.port_mismatch_suspected,
        "bench": asdict(result.bench) if result.bench else None,
        "channel": result.channel,
        "leak_db": result.leak_db,
        "adapters_may_hide_a_fault": result.adapters_may_hide_a_fault,
    }


@dataclass(eq=False)
class TuningSession:
    """The last round is kept to notice a part that is connected backwards, or moves that went too far."""

    design: Design
    folder: Path
    backwards: bool | None
    force: bool
    standards: Standards | None
    condition: StatedCondition
    channel: int | None = None

    @property
    def _record_name(self) -> str:
        """A diplexer's channels are swept in turn, so each has its own last round."""
        return f"tune_channel{self.channel}.json" if self.channel else "tune.json"

    def _last_round(self) -> LastRound | None:
        path = self.folder / self._record_name
        with suppress(OSError, ValidationError):
            if time.time() - path.stat().st_mtime < 3600:  # after this, the part may well have been taken off the bench
                return TypeAdapter(LastRound).validate_json(path.read_bytes())
        return None

    def advise(self, measurement: Measurement) -> Tuning:
        data = sweep_for(self.design, measurement, self.standards, self.channel)
        moved = as_drawn(self.design, data, self.condition)
        with one_thread():
            return bench_for(self.design).advise(moved, self.backwards, self._last_round())

    def show(self, result: Tuning | None, live: bool, waiting: str = "") -> Path | None:
        """Write the page. The advice matters more than the page does, so failing to is only warned of."""
        try:
            with publishing(self.folder, force=self.force, replacing=Replacing(live=TUNING_PAGE)) as stage:
                (stage / TUNING_PAGE).write_text(bench_page(self.design, result, live, waiting), encoding="utf-8")
                if result and result.fitted_errors_mm:
                    last = LastRound.of(result)
                    (stage / self._record_name).write_text(
                        json.dumps(last._asdict(), indent=1) + "\n", encoding="utf-8"
                    )
        except InputError as error:
            warnings.warn(str(error), stacklevel=2)
            return None
        return self.folder / TUNING_PAGE
