"""Tunes simulated parts by the advice of `tune` alone, and counts the sweeps until each is truly in spec.

    python benchmarks/blind_bench.py DIR... [--parts 20] [--adapters 1.25 [--standards]] [--in-air-at-c 26]
        [--forward-only] [--backwards] [--screws-mm 0.1] [--gain-db 0.1] [--by-channel]

Every dimension is off by up to the spec's tolerance: each on its own in half of the parts, and all by one common error
in the others. Every screw is off by up to --screws-mm. The lines are unknown and change at every sweep, and each
advised move is made with up to 10 % of error. The noise is -60 dB, or 15 dB below the deepest rejection if that is
lower. Each part's analyser reads every transmission too high or too low, by up to --gain-db, and its walls reach from
0.8 to 1.1 times the Q that the spec gives them. A part whose walls would fail it even as drawn is counted apart, and
must not be called done. With --adapters, each part has its own two, of any VSWR up to that one.
With --standards too, the thru's joint reflects up to 0.01.

A diplexer is swept at all three ports. With --by-channel, a round is a two-port sweep of each channel in turn, with a
load of 26 dB or better on the other port. No such sweep shows every limit, so the part counts as done when neither
channel fails a limit or has a screw to turn.

Through adapters without standards, few parts can be shown to be in spec. That run checks instead that every false
"done" names the adapters, that no part is called out of reach, and what `compare` says of each part as it was cut.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from simulated_bench import Bench, as_built, common_errors_mm, is_in_spec, on_the_bench, random_errors_mm, turned

import wgdesign
from wgdesign import Medium
from wgdesign._design.result.design import part_of, sweeps_of
from wgdesign._report.bench import tuning_headline
from wgdesign._spec.derived import condition_of, filters_of, with_hardware
from wgdesign.export._shop.kit import kit_for
from wgdesign.measurement._sweeps.standards import USABLE_LINE_DEG
from wgdesign.measurement._sweeps.sweep import turned_round

MOST_SWEEPS = 4
WANTED_SHARE = 0.9
_WORST_LOAD = 0.05  # its reflection
_WORST_JOINT = 0.01
_Q_RANGE = (0.8, 1.1)
_NOISIEST_DB = -60
_BELOW_THE_REJECTION_DB = 15


class Setup(NamedTuple):
    """`adapters` is the highest VSWR that they may have. Without `in_air_at_c`, the bench is as the spec's medium."""

    forward_only: bool = False
    backwards: bool = False
    screws_mm: float = 0.1
    adapters: float | None = None
    standards: bool = False
    in_air_at_c: float | None = None
    by_channel: bool = False
    gain_db: float = 0.1


class Trial(NamedTuple):
    """`sweeps` includes the one at which `tune` said that the part was done, and is None if it never did."""

    sweeps: int | None
    falsely_done: bool
    names_adapters: bool = False
    ever_out_of_reach: bool = False
    ends_in_spec: bool = False


class Analyser:
    """One bench, for every sweep of one part. `keywords` is what its user tells `tune` and `compare` of it."""

    def __init__(self, design: wgdesign.Design, setup: Setup, rng: np.random.Generator) -> None:
        self.setup = setup
        self.rng = rng
        self.f_ghz = sweeps_of(design).full_ghz
        deepest_db = max((table.rejection_db for own in filters_of(design.spec) for table in own.stopband), default=0)
        self.noise_db = min(_NOISIEST_DB, -deepest_db - _BELOW_THE_REJECTION_DB)
        self.condition = part_of(design).condition
        if setup.in_air_at_c is not None:
            self.condition = replace(self.condition, medium=Medium.AIR, temperature_c=setup.in_air_at_c)
        self.condition = replace(self.condition, pressure_kpa=None)  # an analyser's guide is open to the air
        self.keywords: dict = {"measured_in": self.condition.medium, "measured_at_c": self.condition.temperature_c}
        self.gain = 10 ** (setup.gain_db * rng.spawn(1)[0].uniform(-1, 1) / 20)
        self.bench = Bench.at_random(design, rng, setup.adapters) if setup.adapters else None
        if self.bench and setup.standards:
            shim_mm = kit_for(design.spec, USABLE_LINE_DEG).shim_mm
            joint = _WORST_JOINT * rng.uniform(-1, 1)
            self.keywords |= self.bench.standards(self.f_ghz, shim_mm, rng, self.noise_db, joint)

    def _one_channel(self, s: np.ndarray, channel: int) -> np.ndarray:
        """The two-port that is left when the other channel's port has a slightly mismatched load."""
        own = [0, channel]
        other = 3 - channel
        load = _WORST_LOAD * self.rng.uniform() * np.exp(2j * np.pi * self.rng.uniform())
        bounced = (
            s[:, own, other, None] * s[:, None, other, own] * (load / (1 - load * s[:, other, other]))[:, None, None]
        )
        return s[:, own][:, :, own] + bounced

    def sweep(self, part: wgdesign.Design, channel: int | None = None) -> wgdesign.Measurement:
        s = part_of(part).under(replace(self.condition, walls=condition_of(part.spec).walls)).response.s(self.f_ghz)
        if channel:
            s = self._one_channel(s, channel)
        if self.bench:
            data = self.bench.sweep(
                self.f_ghz, s[:, ::-1, ::-1] if self.setup.backwards else s, self.rng, self.noise_db
            )
        else:
            lines_mm = self.rng.uniform(0, 200, s.shape[1])
            data = on_the_bench(self.f_ghz, s, lines_mm, self.rng, part.spec.hardware.guide.a_mm, self.noise_db)
            data = turned_round(data) if self.setup.backwards else data
        data = replace(data, s=data.s * np.where(np.eye(len(data.measured)), 1, self.gain))
        forward = np.zeros_like(data.measured)
        forward[:, 0] = True
        return replace(data, s=data.s * forward, measured=forward) if self.setup.forward_only else data


def cut_part(design: wgdesign.Design, seed: int, rng: np.random.Generator, screws_mm: float) -> wgdesign.Design:
    """Odd seeds come from the shop whose error is common to the whole pocket."""
    tolerance_mm = design.spec.hardware.tolerance_mm
    errors_mm = random_errors_mm(design, rng, tolerance_mm, screws_mm)
    if seed % 2:
        of_screws_mm = {name: errors_mm[name] for name in design.screws}
        errors_mm = common_errors_mm(design, rng.uniform(-tolerance_mm, tolerance_mm)) | of_screws_mm
    q_fraction = design.spec.hardware.q_fraction * rng.uniform(*_Q_RANGE)
    return replace(as_built(design, errors_mm), spec=with_hardware(design.spec, q_fraction=q_fraction))


def _has_nothing_left(advice: wgdesign.Tuning) -> bool:
    return tuning_headline(advice).startswith(f"Nothing to turn in channel {advice.channel}:")


def _a_channel_at_a_time(design: wgdesign.Design, part: wgdesign.Design, analyser: Analyser) -> Trial:
    advices: dict[int, wgdesign.Tuning] = {}
    out_of_reach = False
    for rounds in range(1, MOST_SWEEPS + 1):
        for channel in (1, 2):
            sweep = analyser.sweep(part, channel)
            advice = wgdesign.tune(design, sweep, channel=channel, previous=advices.get(channel), **analyser.keywords)
            advices[channel] = advice
            out_of_reach |= advice.state == "out of reach"
            part = turned(part, advice.screw_moves_mm, analyser.rng)
        if all(map(_has_nothing_left, advices.values())):
            in_spec = is_in_spec(part)
            return Trial(rounds, not in_spec, ever_out_of_reach=out_of_reach, ends_in_spec=in_spec)
    return Trial(None, False, ever_out_of_reach=out_of_reach, ends_in_spec=is_in_spec(part))


def trial(design: wgdesign.Design, seed: int, setup: Setup) -> Trial:
    rng = np.random.default_rng(seed)
    part = cut_part(design, seed, rng, setup.screws_mm)
    analyser = Analyser(design, setup, rng)
    if setup.by_channel:
        return _a_channel_at_a_time(design, part, analyser)
    advice = None
    out_of_reach = False
    for sweeps in range(1, MOST_SWEEPS + 1 + setup.backwards):
        advice = wgdesign.tune(design, analyser.sweep(part), previous=advice, **analyser.keywords)
        out_of_reach |= advice.state == "out of reach"
        if advice.done:
            in_spec = is_in_spec(part)
            return Trial(sweeps, not in_spec, "adapters" in tuning_headline(advice), out_of_reach, in_spec)
        part = turned(part, advice.screw_moves_mm, rng)
    return Trial(None, False, ever_out_of_reach=out_of_reach, ends_in_spec=is_in_spec(part))


def second_cut_error_mm(design: wgdesign.Design, seed: int, setup: Setup) -> float | None:
    """For a part within its tolerance: how far the adapters move its second cut, or None if it gets none."""
    rng = np.random.default_rng(seed)
    part = cut_part(design, seed, rng, screws_mm=0)
    analyser = Analyser(design, setup, rng)
    cut_mm = wgdesign.compare(design, analyser.sweep(part), **analyser.keywords).diagnosis.second_cut_mm
    if not cut_mm:
        return None
    right_mm = wgdesign.compare(design, part.response()).diagnosis.second_cut_mm
    return max(abs(cut_mm[name] - right_mm[name]) for name in cut_mm)


def _is_too_lossy(design: wgdesign.Design, seed: int, setup: Setup) -> bool:
    """Whether that trial's walls would fail even the part as drawn."""
    part = cut_part(design, seed, np.random.default_rng(seed), setup.screws_mm)
    return not is_in_spec(replace(design, spec=part.spec))


def _comes_into_spec(name: str, design: wgdesign.Design, trials: list[Trial], setup: Setup) -> bool:
    sound = [one for seed, one in enumerate(trials) if not _is_too_lossy(design, seed, setup)]
    counts = [one.sweeps for one in sound if one.sweeps and not one.falsely_done]
    falsely = sum(one.falsely_done for one in trials)
    print(
        f"{name}: {len(counts)} of {len(sound)} in spec; median {np.median(counts or [np.inf]):g} sweeps, at most "
        f"{max(counts, default=0)}; {len(trials) - len(sound)} more too lossy; {falsely} called done wrongly",
        flush=True,
    )
    return len(counts) >= WANTED_SHARE * len(sound) and not falsely


def _misleads_nobody(name: str, design: wgdesign.Design, trials: list[Trial], setup: Setup) -> bool:
    errors_mm = [second_cut_error_mm(design, seed, setup) for seed in range(len(trials))]
    cuts_mm = [error_mm for error_mm in errors_mm if error_mm is not None]
    unwarned = sum(one.falsely_done and not one.names_adapters for one in trials)
    out_of_reach = sum(one.ever_out_of_reach for one in trials)
    print(
        f"{name}: of {len(trials)}, {sum(one.ends_in_spec for one in trials)} end in spec; "
        f"{sum(bool(one.sweeps) for one in trials)} called done, {sum(one.falsely_done for one in trials)} wrongly, "
        f"{unwarned} of those without naming the adapters; {out_of_reach} called out of reach; "
        f"{len(cuts_mm)} given a second cut, off by up to {max(cuts_mm, default=0):.3f} mm",
        flush=True,
    )
    return not (unwarned or out_of_reach or cuts_mm)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--parts", type=int, default=20)
    parser.add_argument("--forward-only", action="store_true")
    parser.add_argument("--backwards", action="store_true", help="allows one more sweep, to notice it")
    parser.add_argument("--screws-mm", type=float, default=0.1)
    parser.add_argument("--gain-db", type=float, default=0.1)
    parser.add_argument("--adapters", type=float, metavar="VSWR")
    parser.add_argument("--by-channel", action="store_true", help="for a diplexer on a two-port analyser")
    parser.add_argument("--standards", action="store_true")
    parser.add_argument("--in-air-at-c", type=float)
    arguments = parser.parse_args()
    setup = Setup(*(getattr(arguments, name) for name in Setup._fields))
    good = True
    for folder in arguments.folders:
        design = wgdesign.load_design(folder)
        trials = [trial(design, seed, setup) for seed in range(arguments.parts)]
        if setup.adapters and not setup.standards:
            good &= _misleads_nobody(folder.name, design, trials, setup)
        else:
            good &= _comes_into_spec(folder.name, design, trials, setup)
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
