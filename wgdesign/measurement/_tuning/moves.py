"""The best setting of a fitted part's screws within their travel, and the dimension to blame if none saves it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import LOW, Array, loss_db, rounded
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.requirements import Finding, Quantity
from wgdesign._design.machining.nearby import NearbyResponse
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.shops import outward_sigma
from wgdesign._layout.layout import Dimension, Kind, TuningScrew, length_of
from wgdesign._layout.part import Part
from wgdesign.measurement._diagnosis.fitters import equivalent_errors, fitted_dimensions, shop_sigma_mm
from wgdesign.measurement._diagnosis.observed import Observed
from wgdesign.measurement._diagnosis.part_fit import PartFitter
from wgdesign.measurement._diagnosis.part_model import PartFit
from wgdesign.measurement._sweeps.sweep import Measurement

_OF_THE_WALLS = (Quantity.INSERTION_LOSS, Quantity.RIPPLE)  # when nothing else is missed

# The numbers below are tuned, and benchmarks/blind_bench.py measures their effect.
_SLACK = 0.1  # of a screw's travel: this far beyond it may be the cavity's ordinary error
_HELD_MM = 1e-3  # the prior of a screw that is held at the end of its travel
_FREED_MM = 0.5  # in WR-90: the prior of its cavity's length

_SETTING_STEPS = 8
_NEAR_THE_BEST_DB = 0.6  # the last tenths of a dB of margin can cost whole turns
_MUCH_SHORTER = 2 / 3  # of all the moves together
# Of a move's effect. A screw that seems 0.5 mm deep may be 0.9 mm deep, and then pulls far harder. On the blind bench,
# 0.3 still left some parts swinging between two settings.
_DOUBT_OF_A_MOVE = 0.5
_AT_THE_END_MM = 1e-4
_DECIMALS = 4  # of a move in mm: far finer than a hand can turn
_SUSPECT_TOLERANCES = 1.5  # an error of more than this is no ordinary one
_STUCK_TOLERANCES = 4  # a length shows this much only once its screw is out of travel, and then nothing undoes it


def within_travel(
    fitter: PartFitter, fitted: PartFit, data: Measurement, travel_mm: Array
) -> tuple[PartFitter, PartFit, list[str]]:
    """A screw that seems to be beyond its travel is put at the end of it, and its cavity takes the rest.

    `travel_mm` is (screw, lowest or highest), as errors from the drawn depth.
    """
    dimensions = fitter.family.dimensions
    prior_mm = fitter.prior_mm.copy()
    likeliest_mm = fitter.likeliest_mm.copy()
    notes = []
    for screw, (lowest, highest) in zip(fitter.part.layout.screws, travel_mm, strict=True):
        column = dimensions.index(screw.depth)
        error_mm = fitted.errors_mm[column]
        slack_mm = _SLACK * (highest - lowest)
        length = length_of(screw.owner)
        if length not in dimensions or lowest - slack_mm < error_mm < highest + slack_mm:
            continue
        likeliest_mm[column] = np.clip(error_mm, lowest, highest)
        prior_mm[column] = _HELD_MM
        prior_mm[dimensions.index(length)] = _FREED_MM * fitter.part.hardware.guide.scale
        where, fault = ("in past its travel", "long") if error_mm > highest else ("out past flush", "short")
        notes.append(f"{screw.name} acts as if it were {where}; if it is not, {length.name} is too {fault}")
    if notes:
        holding = replace(fitter, prior_mm=prior_mm, likeliest_mm=likeliest_mm)
        held = holding.fit(data)
        if not held.objection:
            return holding, held, notes
    return fitter, fitted, notes


def travel_notes(part: Part, moves_mm: Mapping[TuningScrew, float]) -> Iterator[str]:
    """The user can see where a screw really is, which the sweep cannot."""
    for screw, move_mm in moves_mm.items():
        if not 0 <= part.size_mm(screw.depth) + move_mm <= screw.deepest_mm:
            fault = "small" if move_mm > 0 else "large"
            yield (
                f"if {screw.name} is now at its drawn depth, it will run out of travel, "
                f"and {screw.owner.name} was cut too {fault}"
            )


class _Setting(NamedTuple):
    """The fitted part with its screws at some depths, its S at the checks, and its least margin there."""

    response: NearbyResponse
    s: Array
    headroom_db: float


class Moves(NamedTuple):
    by_screw_mm: dict[TuningScrew, float]  # by falling effect
    stopped: list[TuningScrew]  # those that they leave at an end of their travel


def best_settings(
    sampler: Sampler, fitted: PartFit, observed: Observed, leaks: bool, flush: Collection[Dimension] = ()
) -> list[NearbyResponse]:
    """The fitted part with its screws where they should go. If no setting passes, all that were tried, the best first.

    The search starts from the setting that undoes the metal's errors. If that leads to no pass, it starts again from
    where the screws are now. The screws in `flush` come out no further, unless no setting then passes. If
    the bench `leaks`, they are set for what passes through the fitted part alone.
    """
    now = fitted.built
    if not now.family.screws.any():
        return []
    setter = replace(sampler.setter, parts=now.family, spread=np.ones_like(sampler.setter.spread))
    is_flush = now.family.where(lambda dimension: dimension in flush)[now.family.screws]
    travel_mm = setter.travel_mm.copy()
    travel_mm[is_flush, LOW] = now.errors_mm[now.family.screws][is_flush]
    setter = replace(setter, travel_mm=travel_mm)
    checks = setter.checks
    bias = 0.0 if fitted.is_down_to_noise else observed.beyond_model(checks.f_ghz)
    if leaks:
        bias = bias * np.eye(len(fitted.measured))
    undoing = now.family.at(setter.with_first_order_moves(now.errors_mm, sampler.first_moves @ fitted.metal_errors_mm))
    tried = []
    for start in filter(None, (undoing, now)):
        for response in (start, *setter.improving(start, _SETTING_STEPS, bias)):
            s = response.s(checks.f_ghz) + bias
            tried.append(_Setting(response, s, checks.headroom_db(s).min()))
        passing = [setting for setting in tried if setting.headroom_db > 0]
        if passing:
            return [_surest(passing, now, checks).response]
    if flush:
        return best_settings(sampler, fitted, observed, leaks)
    tried.sort(key=lambda setting: (_missed_limits(setting, checks), -setting.headroom_db))
    return [setting.response for setting in tried]


def _missed_limits(setting: _Setting, checks: Checks) -> int:
    headroom_db = checks.headroom_db(setting.s)
    return sum(headroom_db[run.rows].min() < 0 for run in checks.runs)


def _surest(passing: list[_Setting], now: NearbyResponse, checks: Checks) -> _Setting:
    """The first setting whose margin is near the best, once each is charged for the doubt in its moves.

    One with more margin may lie half a screw's travel away, and rounds that aimed there would swing to and fro.
    One that is about as good, and takes much less turning, is taken in its place.
    """

    def turning_mm(setting: _Setting) -> float:
        return float(np.abs(setting.response.errors_mm - now.errors_mm).sum())

    likely_db = [_likely_headroom_db(setting, now, checks) for setting in passing]
    enough_db = max(likely_db) - _NEAR_THE_BEST_DB
    surest = next(setting for setting, margin_db in zip(passing, likely_db, strict=True) if margin_db >= enough_db)
    as_good = [setting for setting in passing if setting.headroom_db >= surest.headroom_db - _NEAR_THE_BEST_DB]
    shortest = min(as_good, key=turning_mm)
    return shortest if turning_mm(shortest) < _MUCH_SHORTER * turning_mm(surest) else surest


def _likely_headroom_db(setting: _Setting, now: NearbyResponse, checks: Checks) -> float:
    """The headroom -20 log10(|z| + sigma) at the worst check, where sigma comes from the doubt in each move."""
    moves_mm = (setting.response.errors_mm - now.errors_mm)[now.family.screws]
    ds = setting.response.by_screws(checks.f_ghz) * moves_mm * _DOUBT_OF_A_MOVE
    z, scatter = checks.usage(setting.s, ds=ds)
    likely_usage = np.abs(z) + outward_sigma(checks, z, scatter)
    return float(loss_db(likely_usage[checks.demanding]).min())


def screws_of(part: Part, channel: int | None) -> list[TuningScrew]:
    """The screws that a sweep gives moves for: all of them, unless it is of one channel."""
    return [screw for screw in part.layout.screws if channel in (None, screw.depth.channel)]


def moves_to(sampler: Sampler, now: NearbyResponse, setting: NearbyResponse, channel: int | None) -> Moves:
    """The other channel's screws get their share of the same setting from that channel's own sweep."""
    screws = sampler.part.layout.screws
    own = screws_of(sampler.part, channel)
    is_screw = now.family.screws
    moves_mm = (setting.errors_mm - now.errors_mm)[is_screw]
    effects = np.abs(moves_mm) * np.abs(sampler.linearised.dz[:, is_screw]).max(axis=0)
    by_effect = [number for number in np.argsort(-effects, kind="stable") if screws[number] in own]
    by_screw_mm = {screws[number]: float(rounded(moves_mm[number], _DECIMALS)) for number in by_effect}
    if setting is now:
        return Moves(by_screw_mm, stopped=[])
    from_ends_mm = np.abs(setting.errors_mm[is_screw, None] - sampler.setter.travel_mm)
    at_an_end = (from_ends_mm < _AT_THE_END_MM).any(axis=1)
    return Moves(by_screw_mm, stopped=[screws[number] for number in np.flatnonzero(at_an_end) if screws[number] in own])


def blame(
    sampler: Sampler, fitter: PartFitter, fitted: PartFit, expected: Sequence[Finding]
) -> tuple[str, float] | None:
    """The dimension whose error does the most harm that no screw can undo, and that error, if it is beyond doubt."""
    if all(finding.margin >= 0 for finding in expected if finding.quantity not in _OF_THE_WALLS):
        return None
    part = fitter.part
    if part.layout.screws:
        errors_mm = fitter.family.by_dimension(fitted.errors_mm)
    else:
        errors_mm = equivalent_errors(fitter, fitted).by_dimension
    tolerance_mm = 3**0.5 * shop_sigma_mm(part.hardware)
    at_fault = {None, *(finding.channel or 1 for finding in expected if finding.margin < 0)}
    suspects = [
        dimension
        for dimension in fitted_dimensions(part.layout)
        if dimension.kind != Kind.SCREW
        and dimension.channel in at_fault
        and abs(errors_mm[dimension]) > _SUSPECT_TOLERANCES * tolerance_mm
    ]
    if not suspects:
        return None
    stuck = [
        dimension
        for dimension in suspects
        if dimension.kind == Kind.LENGTH and abs(errors_mm[dimension]) > _STUCK_TOLERANCES * tolerance_mm
    ]
    harm_per_mm = np.abs(sampler.scatter(tolerance_mm=1.0).independent).max(axis=0)
    columns = fitter.family.dimensions
    worst = max(stuck or suspects, key=lambda suspect: abs(errors_mm[suspect]) * harm_per_mm[columns.index(suspect)])
    return worst.name, round(errors_mm[worst], 3)
