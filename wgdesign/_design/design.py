"""A finished design: a spec and the dimensions of the part. Everything else is computed from those."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.arguments import as_frequencies, as_number
from wgdesign._common.errors import InputError
from wgdesign._common.network import as_network
from wgdesign._common.threads import one_thread
from wgdesign._common.units import cutoff_ghz
from wgdesign._design.sweeps import full_sweep_ghz
from wgdesign._design.verdict import Verdict, full_verdict
from wgdesign._layout.validity import require_valid
from wgdesign._machining.yields import Yield
from wgdesign._mapping.curves import CurvePoint
from wgdesign._part.part import Part, Port, Screw
from wgdesign._spec.model import Spec
from wgdesign._synthesis.circuit import Synthesis, synthesise_branches

if TYPE_CHECKING:
    from skrf import Network


class IrisOnCurve(NamedTuple):
    """An iris's place on its calibration curve, with that curve as (width_mm, coupling) pairs."""

    point: CurvePoint
    curve: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Alternative:
    """A part that was tuned on the way to a datasheet design.

    Attributes:
        description: Its arrangement.
        cavities, screws: How many it has.
        length_mm: From flange to flange.
        insertion_loss_db: The worst in any passband.
        margin_db: Its worst margin, with that of a loss or delay counted as 20 log10(limit / value).
        shortfall: Its worst miss of a limit; None if the nominal part met them all.
        yield_fraction: Once its screws are set; None where it was not sampled.
        chosen: Whether it is the design.
    """

    description: str
    cavities: int
    screws: int
    length_mm: float
    insertion_loss_db: float
    margin_db: float
    shortfall: str | None
    yield_fraction: float | None
    chosen: bool


class Origin(NamedTuple):
    """How a design came about. `aim` is the spec by order whose ideal response it started from."""

    aim: Spec
    curve_points: tuple[IrisOnCurve, ...] = ()


@dataclass(frozen=True, eq=False)
class Design:
    """A spec and a part for it. Made by `design`, `import_part` or `load_design`.

    Attributes:
        spec: What it is for.
        calibrated: The start from the curves alone, before tuning; None if this is that start, or was imported.
        notes: What the user should know of how it was made.
        interrupted: Whether Ctrl-C ended its tuning.
        alternatives: The parts that were tried for a datasheet spec.
    """

    spec: Spec
    _part: Part = field(repr=False)
    _origin: Origin = field(repr=False)
    calibrated: Design | None = None
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    alternatives: tuple[Alternative, ...] = ()
    _sampled: tuple[Part, Yield | None] | None = field(default=None, repr=False)

    @property
    def dimensions_mm(self) -> Mapping[str, float]:
        """Every dimension of the pocket by name, mirror twins separately, and each screw's depth."""
        return MappingProxyType(self._part.dimensions_mm)

    @property
    def ports(self) -> tuple[Port, ...]:
        """The two flange faces."""
        return self._part.ports

    @property
    def screws(self) -> Mapping[str, Screw]:
        """The tuning screws, by the names of their depths in `dimensions_mm`."""
        return MappingProxyType(self._part.screws)

    @cached_property
    def synthesis(self) -> Synthesis:
        """The ideal circuit. For a datasheet spec, it is the one that tuning started from."""
        return synthesise_branches(self._origin.aim, self._part.plan.arrangement.branches)

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the part meets the spec. The first use solves it and samples its yield."""
        known = self._sampled[1] if self._sampled and self._sampled[0] is self._part else None
        with one_thread():
            return full_verdict(self.spec, self._part, known)

    def response(self, f_ghz: ArrayLike | None = None, *, lossless: bool = False) -> Network:
        """The full-wave S-parameters at the flange faces at 20 C, normalised to the TE10 mode.

        Args:
            f_ghz: One or more frequencies; by default those of predicted.s2p.
            lossless: Perfect walls in place of real ones.

        Raises:
            InputError: A frequency is outside the guide's single mode.
        """
        grid = full_sweep_ghz(self.spec, part_of(self)) if f_ghz is None else as_frequencies("f_ghz", f_ghz)
        cutoff = cutoff_ghz(self.spec.hardware.guide.a_mm)
        if not ((grid > cutoff) & (grid < 2.01 * cutoff)).all():
            raise InputError(f"f_ghz: the guide has a single mode only from {cutoff:.4g} to {2 * cutoff:.4g} GHz")
        return as_network(grid, self._part.response(not lossless).s(grid), "predicted")

    def with_dimensions(self, changes_mm: Mapping[str, float]) -> Design:
        """The same design with some dimensions changed, untuned.

        Args:
            changes_mm: New sizes, by their names in `dimensions_mm`.

        Raises:
            InputError: A name is unknown, or the sizes make no pocket.
        """
        if not isinstance(changes_mm, Mapping):
            raise InputError("changes_mm: must be a mapping from dimensions' names to mm")
        layout, sizes = self._part.layout, self._part.dimensions_mm
        for name, size_mm in changes_mm.items():
            if name not in layout.names:
                close = difflib.get_close_matches(str(name), layout.names, n=1)
                raise InputError(f"{name}: no such dimension{f'; did you mean {close[0]}?' if close else ''}")
            sizes[name] = as_number(name, size_mm, "a number of mm")
        require_valid(layout, np.array(list(sizes.values())))
        return replace(self, _part=self._part.resized(np.array(list(sizes.values()))))


def part_of(design: Design) -> Part:
    """The other stages' way to the part, which is no part of the public API."""
    return design._part


def origin_of(design: Design) -> Origin:
    return design._origin
