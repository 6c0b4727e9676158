"""The best setting of a fitted part's screws, and the moves that lead to it."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import LOW, Array, loss_db, rounded
from wgdesign._design.judge.checks import Checks
from wgdesign._design.machining.nearby import NearbyResponse
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.setting import outward_sigma
from wgdesign._diagnosis.observed import Observed
from wgdesign._diagnosis.part_model import PartFit
from wgdesign._layout.dimensions import Dimension
from wgdesign._layout.layout import TuningScrew
from wgdesign._layout.part import Part

_SETTING_STEPS = 8
_NEAR_THE_BEST_DB = 0.6  # the last tenths of a dB of margin can cost whole turns
_MUCH_SHORTER = 2 / 3  # of all the moves together
# Of a move's effect. A screw that seems 0.5 mm deep may be 0.9 mm deep, and then pulls far harder. On the blind bench,
# 0.3 still left some parts swinging between two settings.
_DOUBT_OF_A_MOVE = 0.5
_AT_THE_END_MM = 1e-4
_DECIMALS = 4  # of a move in mm: far finer than a hand can turn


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
    """-20 log10(|z| + sigma) at the worst check, where sigma comes from the doubt in each move."""
    moves_mm = (setting.response.errors_mm - now.errors_mm)[now.family.screws]
    ds = setting.response.by_screws(checks.f_ghz) * moves_mm * _DOUBT_OF_A_MOVE
    z, scatter = checks.usage(setting.s, ds=ds)
    likely_usage = np.abs(z) + outward_sigma(checks, z, scatter)
    return float(loss_db(likely_usage[checks.demanding]).min())


def screws_of(part: Part, channel: int | None) -> list[TuningScrew]:
    """Those that a sweep gives moves for: all of them, unless it is of one channel."""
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
