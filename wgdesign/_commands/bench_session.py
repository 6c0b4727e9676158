"""Rounds of bench tuning on a saved design, and the page and the record that they leave in its folder."""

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
from wgdesign._common.errors import InputError
from wgdesign._design.result.design import Design
from wgdesign._numerics.threads import one_thread
from wgdesign._report.bench_page import bench_page
from wgdesign.measurement._diagnosis.bench_condition import StatedCondition, as_drawn, sweep_for
from wgdesign.measurement._sweeps.measurement import Measurement
from wgdesign.measurement._sweeps.standards import Standards
from wgdesign.measurement._tuning.advice import bench_for
from wgdesign.measurement._tuning.last_round import LastRound
from wgdesign.measurement._tuning.state import Tuning

_REMEMBERED_S = 3600  # after this, the part may well have been taken off the bench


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
            if time.time() - path.stat().st_mtime < _REMEMBERED_S:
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
