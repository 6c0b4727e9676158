"""Tunes simulated parts live, by the page's gauges alone, and times how soon a real browser follows a turn.

    python benchmarks/live_bench.py DIR [--parts 10] [--points 801] [--model PNA]

The sweeps go through PyVISA, from a stand-in analyser on the loopback address. Each part has its own lines, every
dimension off by up to 0.02 mm, and every screw by up to 0.3 mm.
A hand turns one screw at a time, with up to 10 % of error, and always while a sweep is being taken.
"""

import argparse
import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from simulated_bench import as_built, is_in_spec, on_the_bench, random_errors_mm, turned
from stand_in_analyser import IDENTITIES, StandIn

import wgdesign
from wgdesign._commands.bench_session import TuningSession
from wgdesign._commands.live import analyser_at, live_advice
from wgdesign._commands.units import Setup
from wgdesign._common.units import Array
from wgdesign._design.result.design import part_of, sweeps_of
from wgdesign._spec.derived import filters_of
from wgdesign.measurement._diagnosis.bench_condition import StatedCondition

IN_PLACE_TURNS = 1 / 32


class PartOnTheBench:
    """A built part, whose `measure` gives a stand-in its sweeps. A turn takes effect half way through the next one."""

    def __init__(self, design: wgdesign.Design, seed: int, f_ghz: Array) -> None:
        self.rng = np.random.default_rng(seed)
        self.f_ghz = f_ghz
        deepest_db = max((table.rejection_db for own in filters_of(design.spec) for table in own.stopband), default=0)
        self.noise_db = min(-60, -deepest_db - 15)
        self._lines_mm = self.rng.uniform(0, 200, len(design.ports))
        self.put_on(as_built(design, random_errors_mm(design, self.rng, screws_mm=0.3)))
        self._last_s = self._s

    def put_on(self, part: wgdesign.Design) -> None:
        self.part = part
        self._s = part_of(part).response.s(self.f_ghz)
        self._sweeps_left = 300  # so that a change which is never noticed fails, and is not waited for without end

    def turn(self, name: str, turns: float) -> None:
        self.put_on(turned(self.part, {name: turns * self.part.screws[name].pitch_mm}, self.rng))

    def measure(self) -> Array:
        is_before_the_turn = self.f_ghz < self.part.spec.centre_ghz
        s = np.where(is_before_the_turn[:, None, None], self._last_s, self._s)
        self._last_s = self._s
        self._sweeps_left -= 1
        assert self._sweeps_left > 0
        a_mm = self.part.spec.hardware.guide.a_mm
        return on_the_bench(self.f_ghz, s, self._lines_mm, self.rng, a_mm, self.noise_db).s


@contextmanager
def live_events(design: wgdesign.Design, analyser: StandIn, folder: Path, timeout_s: float = 10) -> Iterator[Iterator]:
    """What `tune --vna` would show, one thing at a time."""
    setup = Setup.of(design, None, None, None, (None, None, None), None)
    session = TuningSession(setup, folder, None, False, StatedCondition(), is_live=True)
    with analyser_at(analyser.address, None, timeout_s, setup) as connected:
        yield live_advice(session, connected)


def next_advice(events: Iterator) -> wgdesign.Tuning:
    event = next(event for event in events if isinstance(event, wgdesign.Tuning | wgdesign.InputError))
    assert isinstance(event, wgdesign.Tuning), event
    return event


def _furthest(screw_turns: Mapping[str, float]) -> tuple[str, float]:
    return max(screw_turns.items(), key=lambda item: abs(item[1]))


def tune_by_hand(bench: PartOnTheBench, events: Iterator) -> tuple[wgdesign.Tuning, int]:
    """Turns the screw whose gauge is furthest out, and waits for the verdict. Gives the last, and the turns made."""
    advice = next_advice(events)
    count = 0
    while count < 5 * len(bench.part.screws):
        movable = {
            name: turns
            for name, turns in advice.screw_turns.items()
            if abs(turns) > IN_PLACE_TURNS and (turns > 0 or bench.part.dimensions_mm[name] > 0.005)
        }
        if advice.done or not movable:
            break
        bench.turn(*_furthest(movable))
        count += 1
        advice = next_advice(events)
    return advice, count


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def page_title(command: list[str], page: Path, profile: Path) -> Iterator[Callable[[], str]]:
    """A function that gives the title of the page as a real browser, left alone, now shows it."""
    with subprocess.Popen([*command, "--remote-debugging-port=0", page.as_uri()], stderr=subprocess.DEVNULL) as process:
        try:
            port_file = profile / "DevToolsActivePort"
            wait_for(lambda: port_file.exists() and port_file.read_text())
            address = f"http://127.0.0.1:{port_file.read_text().split()[0]}/json"
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            yield lambda: "".join(tab["title"] for tab in json.load(direct.open(address)) if tab["type"] == "page")
        finally:
            process.terminate()


def _delays_s(design: wgdesign.Design, folder: Path, model: str, f_ghz: Array) -> Array:
    """For each of ten turns: from the sweep that shows it to the gauges, and from the turn to the verdict."""
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    from support import browser_command

    bench = PartOnTheBench(design, 0, f_ghz)
    sweeps_at_s = []
    delays_s = []

    def measure() -> Array:
        s = bench.measure()
        sweeps_at_s.append(time.monotonic())
        return s

    with StandIn(model, bench.f_ghz, measure) as analyser:
        command = [sys.executable, "-m", "wgdesign", "tune", str(folder), "--vna", analyser.address]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as tuning:
            try:
                wait_for((folder / "tune.html").exists)
                with page_title(browser_command(folder / "profile"), folder / "tune.html", folder / "profile") as title:
                    wait_for(lambda: title().startswith("Turn"))
                    for name in bench.rng.choice(list(design.screws), 10):
                        time.sleep(bench.rng.uniform(1, 2))
                        bench.turn(name, 1 / 8)
                        turned_at_s = time.monotonic()
                        sweeps_at_s.clear()
                        wait_for(lambda: title().startswith("Moving"))
                        gauges_s = time.monotonic() - sweeps_at_s[0]
                        wait_for(lambda: not title().startswith("Moving"))
                        delays_s.append([gauges_s, time.monotonic() - turned_at_s])
            finally:
                tuning.send_signal(signal.SIGINT)
    return np.array(delays_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", type=int, default=10)
    parser.add_argument("--points", type=int, default=801)
    parser.add_argument("--model", choices=IDENTITIES, default="PNA")
    options = parser.parse_args()
    design = wgdesign.load_design(options.folder)
    f_ghz = np.linspace(*(sweeps_of(design).full_ghz[[0, -1]] * [0.9999, 1.0001]), options.points)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        shutil.copy(options.folder / "design.json", scratch)
        delays_s = _delays_s(design, Path(scratch), options.model, f_ghz)
        for what, own_s in zip(("sweep to gauges", "turn to verdict"), delays_s.T, strict=True):
            print(f"From {what}: {np.median(own_s):.2f} s, and at most {own_s.max():.2f} s", flush=True)
        for seed in range(options.parts):
            bench = PartOnTheBench(design, seed, f_ghz)
            with StandIn(options.model, bench.f_ghz, bench.measure) as analyser:
                before = analyser.state
                with live_events(design, analyser, Path(scratch)) as events:
                    advice, count = tune_by_hand(bench, events)
                truth = "in spec" if is_in_spec(bench.part) else "NOT in spec"
                settings = "unchanged" if analyser.state == before else "CHANGED"
            print(f"Part {seed}: {advice.state} after {count} turns, and {truth}; settings {settings}", flush=True)


if __name__ == "__main__":
    main()
