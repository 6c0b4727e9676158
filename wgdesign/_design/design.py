"""A finished design: a spec and the dimensions of the part. Everything else is computed from those."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.errors import InputError
from wgdesign._common.network import as_network
from wgdesign._common.threads import one_thread
from wgdesign._common.units import Array, cutoff_ghz
from wgdesign._design.verdict import Verdict, judge, spurious_passbands_ghz
from wgdesign._layout.outline import machining_faults, require_valid
from wgdesign._mapping.curves import CurvePoint
from wgdesign._part.part import Part, Port
from wgdesign._solver.solution import solve
from wgdesign._spec.model import Spec
from wgdesign._synthesis.circuit import Synthesis, synthesise_branches

if TYPE_CHECKING:
    from skrf import Network


class IrisOnCurve(NamedTuple):
    """An iris's place on its calibration curve, with that curve as (width_mm, coupling) pairs."""

    point: CurvePoint
    curve: tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False)
class Design:
    """Made by `design` or `load_design`. `calibrated` is the start from the curves alone, before tuning."""

    spec: Spec
    _part: Part
    calibrated: Design | None = None
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    _curve_points: tuple[IrisOnCurve, ...] = field(default=(), repr=False)

    @property
    def dimensions_mm(self) -> Mapping[str, float]:
        """Every dimension of the pocket by name, mirror twins separately."""
        return MappingProxyType(self._part.dimensions_mm)

    @property
    def ports(self) -> tuple[Port, ...]:
        return self._part.ports

    @cached_property
    def synthesis(self) -> Synthesis:
        return synthesise_branches(self.spec, self._part.plan.arrangement.branches)

    @cached_property
    def verdict(self) -> Verdict:
        guide = self.spec.hardware.guide
        with one_thread():
            across_guide = solve(self._part.pocket, (guide.low_ghz + guide.high_ghz) / 2).response
            faults = machining_faults(self._part.pocket, self.spec.hardware.wall_mm)
            spurious_ghz = spurious_passbands_ghz(self.spec, across_guide)
            return judge(self.spec, self._part.lossless, self._part.lossy, spurious_ghz, faults)

    def response(self, f_ghz: ArrayLike | None = None, *, lossless: bool = False) -> Network:
        """The full-wave S-parameters at the flange faces, normalised to the TE10 mode."""
        grid = sweep_ghz(self.spec) if f_ghz is None else np.atleast_1d(np.asarray(f_ghz, float))
        cutoff = cutoff_ghz(self.spec.hardware.guide.a_mm)
        if not ((grid > cutoff) & (grid < 2 * cutoff)).all():
            raise InputError(f"f_ghz: the guide has a single mode only from {cutoff:.4g} to {2 * cutoff:.4g} GHz")
        return as_network(grid, (self._part.lossless if lossless else self._part.lossy).s(grid), "predicted")

    def with_dimensions(self, changes_mm: Mapping[str, float]) -> Design:
        """The same design with some dimensions changed, untuned. Raises InputError if they make no pocket."""
        for name, size_mm in changes_mm.items():
            if name not in self._part.layout.index:
                close = difflib.get_close_matches(name, self._part.layout.names, n=1)
                raise InputError(f"{name}: no such dimension{f'; did you mean {close[0]}?' if close else ''}")
            if isinstance(size_mm, bool) or not isinstance(size_mm, int | float) or not abs(size_mm) < math.inf:
                raise InputError(f"{name}: must be a number of mm, not {repr(size_mm)[:40]}")
        sizes_mm = self._part.layout.vector({**self.dimensions_mm, **changes_mm})
        require_valid(self._part.layout, sizes_mm)
        return replace(self, _part=self._part.resized(sizes_mm))


def part_of(design: Design) -> Part:
    """The other stages' way to the part, which is no part of the public API."""
    return design._part


def curve_points_of(design: Design) -> tuple[IrisOnCurve, ...]:
    return design._curve_points or (design.calibrated._curve_points if design.calibrated else ())


def sweep_ghz(spec: Spec) -> Array:
    """Even steps over a little more than the judged range, with a few across the sharpest resonance."""
    (low, high), cutoff = spec.judged_ghz, cutoff_ghz(spec.hardware.guide.a_mm)
    spare = 0.1 * spec.span_ghz
    low, high = max(low - spare, 1.02 * cutoff), min(high + spare, 1.995 * cutoff)
    narrowest = np.diff(np.ravel(spec.passbands_ghz)).min() / spec.order / (8 if spec.zeros else 1)
    return np.linspace(low, high, 200 * int(np.clip((high - low) / narrowest / 10, 5, 20)) + 1).round(9)
