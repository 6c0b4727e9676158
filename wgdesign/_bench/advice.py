"""Which screw to turn, and how far: the part is fitted to the sweep, and the fitted part's screws are set."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from wgdesign._bench.orientation import LastRound, was_backwards
from wgdesign._bench.result import State, Tuning
from wgdesign._common.errors import InputError
from wgdesign._common.files import PathLike
from wgdesign._common.progress import silent
from wgdesign._common.threads import one_thread
from wgdesign._design.design import Design, part_of
from wgdesign._diagnosis.diagnosis import diagnosing_fitter, equivalent_errors_mm, fitted_names, shop_sigma_mm
from wgdesign._diagnosis.observed import MeasuredLimit, Observed, Status, bench_requirements, measured_limits, usable
from wgdesign._diagnosis.part_fit import PartFit, PartFitter
from wgdesign._machining.sampling import Sampler
from wgdesign._measurement.measurement import Measurement, turned_round
from wgdesign._measurement.reader import as_measurement
from wgdesign._part.nearby import NearbyResponse
from wgdesign._requirements.judge import Finding, judge, least_headroom_db
from wgdesign._requirements.requirements import Quantity, Requirements
from wgdesign._solver.response import Scattering
from wgdesign._store.reading import as_design

if TYPE_CHECKING:
    from skrf import Network

_WORTH_A_TURN_DB = 1.0
_NEAR_THE_BEST_DB = 0.6
_FIT_POINTS = 240
_SHOWN_POINTS = 601


@dataclass(frozen=True, eq=False)
class Bench:
    """All that does not change from sweep to sweep."""

    design: Design

    @cached_property
    def sampler(self) -> Sampler:
        part = part_of(self.design)
        return Sampler(part, bench_requirements(self.design.spec, part))

    @cached_property
    def fitter(self) -> PartFitter:
        """The metal is expected near its tolerance, and the screws anywhere."""
        part, family = self.sampler.part, self.sampler.parts
        if not family.screws.any():
            return diagnosing_fitter(self.design.spec, part, silent)
        irises = np.array(["-" in name and name.endswith((".width", ".position")) for name in family.names])
        prior_mm = np.where(irises, 3, 1) * shop_sigma_mm(part.hardware)
        prior_mm[family.screws] = [screw.deepest_mm / 2 for screw in part.layout.screws]
        return PartFitter(self.design.spec, part, family, prior_mm, 0 * prior_mm, _FIT_POINTS)

    def _within_travel(
        self, fitter: PartFitter, fitted: PartFit, data: Measurement
    ) -> tuple[PartFitter, PartFit, list[str]]:
        """A screw that seems to be beyond its travel is put at the end of it, and its cavity takes the rest."""
        travel_mm = self.sampler.setter.travel_mm
        prior_mm, likeliest_mm, notes = fitter.prior_mm.copy(), fitter.likeliest_mm.copy(), []
        columns = np.flatnonzero(fitter.family.screws)
        for screw, column, (lowest, highest) in zip(fitter.part.layout.screws, columns, travel_mm, strict=True):
            error_mm, slack_mm, length = (
                fitted.errors_mm[column],
                0.1 * (highest - lowest),
                f"{screw.owner.name}.length",
            )
            if length in fitter.family.names and not lowest - slack_mm < error_mm < highest + slack_mm:
                likeliest_mm[column], prior_mm[column] = np.clip(error_mm, lowest, highest), 1e-3
                prior_mm[fitter.family.names.index(length)] = 0.5 * fitter.part.hardware.guide.scale
                where, fault = ("in past its travel", "long") if error_mm > highest else ("out past flush", "short")
                notes.append(f"{screw.name} acts as if it were {where}; if it is not, {length} is too {fault}")
        if not notes:
            return fitter, fitted, []
        held = replace(fitter, prior_mm=prior_mm, likeliest_mm=likeliest_mm)
        again = held.fit(data)
        return (fitter, fitted, notes) if again.objection else (held, again, notes)

    def _best_setting(self, fitted: PartFit, observed: Observed) -> NearbyResponse:
        """From the setting that best undoes the metal's errors, and if that ends in no pass, the screws' own.

        The last tenths of a dB of margin can cost whole turns, so the first setting that comes near the best is taken.
        """
        now, screws = fitted.built, fitted.built.family.screws
        if not screws.any():
            return now
        setter = replace(self.sampler.setter, parts=now.family, spread=np.ones_like(self.sampler.setter.spread))
        checks = setter.checks
        bias = 0.0 if fitted.is_down_to_noise else observed.beyond_model(checks.f_ghz)
        undone = setter.with_screws(now.errors_mm, self.sampler.first_moves @ fitted.errors_mm[~screws])
        found = []
        for start in filter(None, (now.family.at(undone), now)):
            for setting in (start, *setter.improving(start, steps=8, bias=bias)):
                found.append((checks.headroom_db(setting.s(checks.f_ghz) + bias).min(), setting))
            best_db = max(headroom_db for headroom_db, _ in found)
            if best_db > 0:
                break
        enough_db = best_db - np.clip(best_db / 2, 0, _NEAR_THE_BEST_DB)
        return next(setting for headroom_db, setting in found if headroom_db >= enough_db)

    def _blame(self, fitter: PartFitter, fitted: PartFit, expected: Sequence[Finding]) -> tuple[str, float] | None:
        """The dimension whose error does the most harm that no screw can undo, if it is beyond doubt."""
        if all(found.margin >= 0 for found in expected if found.quantity != Quantity.INSERTION_LOSS):
            return None
        names, tolerance_mm = fitter.family.names, 3**0.5 * shop_sigma_mm(fitter.part.hardware)
        harm = np.abs(self.sampler.scatter(1.0)).max(axis=0)
        errors_mm = dict(zip(names, fitted.errors_mm.tolist(), strict=True))
        if not fitter.family.screws.any():
            errors_mm = equivalent_errors_mm(fitter, fitted)
        suspects = [name for name in fitted_names(fitter.part.layout) if not name.endswith(".screw")]
        suspects = [name for name in suspects if abs(errors_mm[name]) > 1.5 * tolerance_mm]
        # A length is suspect only once its screw is out of travel, and then nothing undoes it.
        stuck = [name for name in suspects if name.endswith(".length") and abs(errors_mm[name]) > 4 * tolerance_mm]
        name = max(stuck or suspects, key=lambda name: abs(errors_mm[name]) * harm[names.index(name)], default=None)
        return (name, round(errors_mm[name], 3)) if name else None

    def _unfit(self, data: Measurement, reason: str) -> Tuning:
        limits = measured_limits(self.design.spec, self.sampler.requirements, Observed(data, None))
        return Tuning(State.NO_FIT, {}, {}, limits, (), (), None, False, (reason, *data.warnings), {}, data, None)

    def advise(self, measurement: Measurement, backwards: bool | None = None, last: LastRound | None = None) -> Tuning:
        """`backwards` is None to find it out, as far as this sweep and the `last` round can show it."""
        part = self.sampler.part
        data = usable(measurement, self.design.spec, part)
        if not data.has_phase and part.layout.screws and part.plan.symmetry:
            raise InputError(
                f"{data.name}: the phase is missing, and without it a screw cannot be told from its mirror twin; save "
                "complex S-parameters"
            )
        if not self.fitter.has_enough(data):
            return self._unfit(data, "too few points cover the passbands; sweep across all of them")
        if backwards is None:
            fitted, backwards = self.fitter.fit_either_way(data)
            as_connected = dict(zip(self.fitter.family.names, fitted.errors_mm.tolist(), strict=True))
            if part.plan.symmetry and last and was_backwards(part, last, as_connected):
                fitted, backwards = self.fitter.fit(turned_round(data)), True
        else:
            fitted = self.fitter.fit(turned_round(data) if backwards else data)
            as_connected = {}
        data, fitter = turned_round(data) if backwards else data, self.fitter
        if fitted.objection and part.layout.screws:  # the metal itself may be far off
            fitter = diagnosing_fitter(self.design.spec, part, silent)
            fitted = fitter.fit(data)
        if fitted.objection:
            return self._unfit(data, fitted.objection)
        return replace(self._from_fit(fitter, fitted, data), backwards=backwards, fitted_errors_mm=as_connected)

    def _from_fit(self, fitter: PartFitter, fitted: PartFit, data: Measurement) -> Tuning:
        fitter, fitted, notes = self._within_travel(fitter, fitted, data)
        requirements, bare = self.sampler.requirements, fitted.without_lines(data)
        observed = Observed(bare, fitted)
        limits = measured_limits(self.design.spec, requirements, observed)
        best = self._best_setting(fitted, observed)
        after = observed.with_model(best)
        expected = _beneath_the_noise(limits, judge(requirements, after), requirements, best)
        now = _beneath_the_noise(limits, [limit.finding for limit in limits], requirements, fitted.built)
        now_db = least_headroom_db(now) if now else -np.inf
        complete = all(limit.status != Status.NOT_MEASURED or _is_hidden(limit) for limit in limits)
        state = State.TURN if least_headroom_db(expected) >= 0 else State.OUT_OF_REACH
        if now_db >= 0 and complete:
            state = State.DONE
        if now_db >= 0 and (now_db >= _WORTH_A_TURN_DB or least_headroom_db(expected) < now_db + _WORTH_A_TURN_DB):
            best, after, state = fitted.built, observed, State.DONE if complete else State.INCOMPLETE
            expected = _beneath_the_noise(limits, judge(requirements, after), requirements, best)
        notes += [limit.reason or "" for limit in limits if limit.status == Status.NOT_MEASURED]
        if any(map(_is_hidden, limits)):
            notes.append("where noise hides the rejection, the fitted model's was used; `compare` will not pass that")
        moves_mm, stopped = self._moves_mm(fitted.built, best)
        notes += self._travel_notes({name: mm for name, mm in moves_mm.items() if name not in stopped})
        f_ghz = np.linspace(bare.f_ghz[0], bare.f_ghz[-1], _SHOWN_POINTS)
        f_ghz = np.unique(np.r_[f_ghz, fitter.near(bare).f_ghz])
        return Tuning(
            state=state,
            screw_moves_mm=moves_mm,
            screw_turns={name: round(mm / self.design.screws[name].pitch_mm, 3) for name, mm in moves_mm.items()},
            limits=limits,
            expected=expected,
            out_of_travel=stopped,
            blame=self._blame(fitter, fitted, expected) if state == State.OUT_OF_REACH else None,
            backwards=False,
            notes=(*notes, *data.warnings),
            fitted_errors_mm={},
            measurement=bare,
            expected_sweep=Measurement("expected", f_ghz, after.s(f_ghz), bare.measured, bare.has_phase),
        )

    def _travel_notes(self, moves_mm: dict[str, float]) -> Iterator[str]:
        """A sweep cannot tell a screw's depth from its cavity's length, but the user can see where the screw is."""
        for name, move_mm in moves_mm.items():
            lowest, highest = self.design.screws[name].travel_mm
            if not lowest <= self.design.dimensions_mm[name] + move_mm <= highest:
                owner, fault = name.removesuffix(".screw"), "small" if move_mm > 0 else "large"
                yield f"if {name} is now at its drawn depth, it will run out of travel, and {owner} was cut too {fault}"

    def _moves_mm(self, now: NearbyResponse, best: NearbyResponse) -> tuple[dict[str, float], tuple[str, ...]]:
        """By falling effect, and the screws that they leave at an end of their travel."""
        screws, setter = now.family.screws, self.sampler.setter
        names, moves_mm = np.array(now.family.names)[screws], (best.errors_mm - now.errors_mm)[screws]
        effects = np.abs(moves_mm) * np.abs(self.sampler.linearised[1][:, screws]).max(axis=0)
        order = np.argsort(-effects, kind="stable")
        at_end = (np.abs(best.errors_mm[screws, None] - setter.travel_mm) < 1e-4).any(axis=1) & (best is not now)
        moves = dict(zip(names[order].tolist(), (moves_mm[order].round(4) + 0.0).tolist(), strict=True))
        return moves, tuple(names[at_end].tolist())


def _is_hidden(limit: MeasuredLimit) -> bool:
    return limit.at_least and limit.finding is not None and limit.finding.margin < 0 and limit.swept


def _beneath_the_noise(
    limits: Sequence[MeasuredLimit], findings: Sequence[Finding | None], requirements: Requirements, model: Scattering
) -> tuple[Finding, ...]:
    """The findings, with the model's own in place of each rejection that noise hides."""
    hidden = [number for number, limit in enumerate(limits) if _is_hidden(limit)]
    chosen = list(findings)
    if hidden:
        alone = replace(requirements, limits=tuple(requirements.limits[number] for number in hidden))
        for number, found in zip(hidden, judge(alone, model), strict=True):
            chosen[number] = found
    return tuple(filter(None, chosen))


@lru_cache(maxsize=2)
def bench_for(design: Design) -> Bench:
    return Bench(design)


def tune(
    design: Design | PathLike,
    measurement: Measurement | Network | PathLike,
    *,
    backwards: bool | None = None,
    previous: Tuning | None = None,
) -> Tuning:
    """Say how far to turn each screw, from one sweep. The aim is the spec's best margin over temperature.

    A part that is its own mirror image looks the same from either port, so one sweep cannot show that it is
    connected backwards. Two can: pass the advice that was followed as `previous`.

    Args:
        design: A design, or the folder of one. Passing the same Design again is quicker.
        measurement: A sweep taken at about 20 C, with phase: a Measurement, a scikit-rf Network, or a file.
        backwards: True if the part's port 2 is on the analyser's port 1; None to find it out where that is possible.
        previous: The advice from this part's last sweep.

    Raises:
        InputError: A file cannot be read, the phase is missing, or the sweep lies at other frequencies.
    """
    if not isinstance(previous, Tuning | None):
        raise InputError("previous: must be what an earlier call of tune gave")
    last = LastRound.of(previous) if previous else None
    with one_thread():
        return bench_for(as_design(design)).advise(as_measurement(measurement), backwards, last)
