"""The best setting of a fitted part's screws, and the moves that lead to it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.units import rounded
from wgdesign._diagnosis.observed import Observed
from wgdesign._diagnosis.part_model import PartFit
from wgdesign._layout.layout import TuningScrew
from wgdesign._machining.sampling import Sampler
from wgdesign._part.nearby import NearbyResponse

_SETTING_STEPS = 8
_NEAR_THE_BEST_DB = 0.6  # the last tenths of a dB of margin can cost whole turns
_AT_THE_END_MM = 1e-4
_DECIMALS = 4  # of a move in mm: far finer than a hand can turn


class _Setting(NamedTuple):
    """The fitted part with its screws at some depths, and its least margin there."""

    response: NearbyResponse
    headroom_db: float


class Moves(NamedTuple):
    by_screw_mm: dict[TuningScrew, float]  # by falling effect
    stopped: list[TuningScrew]  # those that they leave at an end of their travel


def best_setting(sampler: Sampler, fitted: PartFit, observed: Observed) -> NearbyResponse:
    """From the setting that best undoes the metal's errors, and if that ends in no pass, the screws' own.

    The first setting that comes near the best is taken.
    """
    now = fitted.built
    if not now.family.screws.any():
        return now
    setter = replace(sampler.setter, parts=now.family, spread=np.ones_like(sampler.setter.spread))
    checks = setter.checks
    bias = 0.0 if fitted.is_down_to_noise else observed.beyond_model(checks.f_ghz)
    undoing = now.family.at(setter.with_first_order_moves(now.errors_mm, sampler.first_moves @ fitted.metal_errors_mm))
    tried = []
    for start in filter(None, (undoing, now)):
        for response in (start, *setter.improving(start, _SETTING_STEPS, bias)):
            tried.append(_Setting(response, checks.headroom_db(response.s(checks.f_ghz) + bias).min()))
        best_db = max(setting.headroom_db for setting in tried)
        if best_db > 0:
            break
    enough_db = best_db - np.clip(best_db / 2, 0, _NEAR_THE_BEST_DB)
    return next(setting.response for setting in tried if setting.headroom_db >= enough_db)


def moves_to(sampler: Sampler, now: NearbyResponse, setting: NearbyResponse) -> Moves:
    screws = sampler.part.layout.screws
    is_screw = now.family.screws
    moves_mm = (setting.errors_mm - now.errors_mm)[is_screw]
    effects = np.abs(moves_mm) * np.abs(sampler.linearised.dz[:, is_screw]).max(axis=0)
    by_effect = np.argsort(-effects, kind="stable")
    by_screw_mm = {screws[number]: float(rounded(moves_mm[number], _DECIMALS)) for number in by_effect}
    if setting is now:
        return Moves(by_screw_mm, stopped=[])
    from_ends_mm = np.abs(setting.errors_mm[is_screw, None] - sampler.setter.travel_mm)
    at_an_end = (from_ends_mm < _AT_THE_END_MM).any(axis=1)
    return Moves(by_screw_mm, stopped=[screws[number] for number in np.flatnonzero(at_an_end)])
