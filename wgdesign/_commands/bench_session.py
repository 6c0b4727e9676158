"""Rounds of bench tuning on a saved design, and the page and record of each."""

import json
import time
import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from wgdesign._commands.folder import Replacing, publishing
from wgdesign._commands.stale_pages import TUNING_PAGE
from wgdesign._commands.units import Setup
from wgdesign._common.messages import InputError
from wgdesign._processes import one_thread
from wgdesign._report.bench import bench_page
from wgdesign.measurement._diagnosis.bench_condition import StatedCondition, as_drawn
from wgdesign.measurement._sweeps.sweep import Measurement
from wgdesign.measurement._tuning.advice import bench_for
from wgdesign.measurement._tuning.following import TurnsLeft
from wgdesign.measurement._tuning.state import LastRound, Tuning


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

    setup: Setup
    folder: Path
    backwards: bool | None
    force: bool
    condition: StatedCondition
    is_live: bool = False  # whether the sweeps come from the analyser, and so in no rounds

    @property
    def _record_name(self) -> str:
        """A diplexer's channels are swept in turn, so each has its own last round."""
        return f"tune_channel{self.setup.channel}.json" if self.setup.channel else "tune.json"

    def _last_round(self) -> LastRound | None:
        path = self.folder / self._record_name
        with suppress(OSError, ValidationError):
            if time.time() - path.stat().st_mtime < 3600:  # after this, the part may well have been taken off the bench
                return TypeAdapter(LastRound).validate_json(path.read_bytes())
        return None

    def advise(self, at_flanges: Measurement) -> Tuning:
        moved = as_drawn(self.setup.design, at_flanges, self.condition)
        last = None if self.is_live else self._last_round()
        with one_thread():
            return bench_for(self.setup.design).advise(moved, self.backwards, last)

    def show(self, result: Tuning | TurnsLeft | None, live: bool, waiting: str = "") -> Path | None:
        """Write the page. The advice matters more than the page does, so failing to is only warned of."""
        page = bench_page(self.setup.design, result, live, waiting, with_gauges=self.is_live)
        try:
            with publishing(self.folder, force=self.force, replacing=Replacing(live=TUNING_PAGE)) as stage:
                (stage / TUNING_PAGE).write_text(page, encoding="utf-8")
                if isinstance(result, Tuning) and result.fitted_errors_mm and not self.is_live:
                    last = LastRound.of(result)
                    (stage / self._record_name).write_text(
                        json.dumps(last._asdict(), indent=1) + "\n", encoding="utf-8"
                    )
        except InputError as error:
            warnings.warn(str(error), stacklevel=2)
            return None
        return self.folder / TUNING_PAGE
