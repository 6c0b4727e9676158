"""Judges miscut parts, within the single mode and in each zone above it."""

from typing import NamedTuple, Protocol

import numpy as np

from wgdesign._common.units import Array
from wgdesign._layout.part import Part
from wgdesign._layout.validity import is_valid
from wgdesign._part.nearby import NearbyParts
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.peaks import Search, peaks_of
from wgdesign._requirements.requirements import Limit
from wgdesign.solver._quick_loss import DampedResponse
from wgdesign.solver._response import Scattering
from wgdesign.solver._zones import EveryMode, Zone

_HIGHEST_PEAKS = Search(step=3e-3, within_db=6.0)


class Judge(Protocol):
    """By the nearby parts' model; or, given the drawn part as `exact`, by solving each part in full."""

    def headroom_db(self, errors_mm: Array) -> Array | None:
        """Of each check; None for a part too far off to be modelled."""


def _miscut(drawn: Part, errors_mm: Array) -> Part | None:
    part = drawn.miscut(errors_mm)
    return part if is_valid(part.layout, part.sizes_mm) else None


class SingleModeJudge(NamedTuple):
    parts: NearbyParts
    checks: Checks
    exact: Part | None

    def _response(self, errors_mm: Array) -> Scattering | None:
        if self.exact is None:
            return self.parts.at(errors_mm)
        part = _miscut(self.exact, errors_mm)
        return part.response if part else None

    def headroom_db(self, errors_mm: Array) -> Array | None:
        response = self._response(errors_mm)
        return None if response is None else self.checks.headroom_db(response.s(self.checks.f_ghz))


class ZoneJudge(NamedTuple):
    """Errors move a narrow peak by many times its width, so each part's peaks are found afresh."""

    parts: NearbyParts
    zone: Zone
    limits: list[Limit]
    cutoffs_ghz: Array
    exact: Part | None

    def _response(self, errors_mm: Array) -> DampedResponse | None:
        if self.exact is None:
            nearby = self.parts.at(errors_mm)
            return nearby.drawn_size if nearby else None
        part = _miscut(self.exact, errors_mm)
        return DampedResponse.of(part.solution_in(self.zone), part.walls) if part else None

    def headroom_db(self, errors_mm: Array) -> Array | None:
        by_mode = self._response(errors_mm)
        if by_mode is None:
            return None
        response = EveryMode(by_mode, self.cutoffs_ghz)
        resonances_ghz = by_mode.closed_resonances_ghz()
        return np.array(
            [
                peaks_of(limit, response, resonances_ghz, _HIGHEST_PEAKS).attenuation_db.min() - limit.level
                for limit in self.limits
            ]
        )
