"""The aim: the ideal response that a part starts from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Protocol

from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import BOTH_PORTS
from wgdesign._common.units import Array, Band
from wgdesign._spec.bands import Bands
from wgdesign._spec.derived import pole_ports_of
from wgdesign._spec.model import SectionChoice, Spec, bands_of
from wgdesign.synthesis._circuit import Circuit
from wgdesign.synthesis._given import GivenFilter
from wgdesign.synthesis._section import Section


class IdealFilter(Protocol):
    """A synthesised filter: its circuit, its exact response, and the figures that `Synthesis` shows of it."""

    @property
    def section(self) -> Section: ...
    @property
    def qe(self) -> tuple[float, float]: ...
    @property
    def k_matrix(self) -> Array: ...
    @property
    def matrix(self) -> Array: ...
    def s(self, f_ghz: Array, unloaded_q: float = ...) -> Array: ...
    def circuit(self, refractive_index: float = ...) -> Circuit: ...


class Shape(StrEnum):
    """How a filter's cavities lie."""

    ROW = "one row"
    TWO_ROWS = "two rows"
    NOTCH = "notch"


@dataclass(frozen=True)
class Aim:
    """The ideal response that a part starts from.

    A spec by order states its aim. For a datasheet the search chooses one, with wider bands than were asked for.
    `order` is per passband, and `zeros` are those of the low-pass prototype, in rising order. `section` says which
    branches may give the response. The zeros come from cross couplings, or else from extracted poles at `pole_ports`.

    `optimised` is a filter whose values have been freed from equal ripple. Where only some of its resonators have a
    branch, `order` is the resonators per passband, rounded up. The same holds for a `given` filter, which is a user's
    own matrix, and which stands in place of the return loss, the zeros and the section.

    A notch is always `optimised`, and its `passbands_ghz` is the one band within which it reflects. In one row, every
    cavity is `half_waves` long.
    """

    passbands_ghz: tuple[Band, ...]
    order: int
    return_loss_db: float
    zeros: tuple[Any, ...] = ()
    section: SectionChoice = "auto"
    optimised: IdealFilter | None = None
    pole_ports: tuple[int, ...] = BOTH_PORTS
    is_cross_coupled: bool = True
    given: GivenFilter | None = None
    shape: Shape = Shape.ROW
    half_waves: int = 1

    @classmethod
    def spanning(cls, aims: Sequence["Aim"]) -> "Aim":
        """One aim for a part with a channel for each of these. For several it has only their bands and order."""
        if len(aims) == 1:
            return aims[0]
        passbands_ghz = tuple(sorted(band for aim in aims for band in aim.passbands_ghz))
        return cls(passbands_ghz, max(aim.order for aim in aims), min(aim.return_loss_db for aim in aims))

    @property
    def bands(self) -> Bands:
        return Bands(self.passbands_ghz)

    @property
    def resonator_count(self) -> int:
        if self.given:
            return len(self.given.matrix) - 2
        return len(self.optimised.circuit().resonators) if self.optimised else self.order * len(self.passbands_ghz)

    @property
    def is_plain_row(self) -> bool:
        """Whether directly coupled resonators give it: one band, and no zeros."""
        return len(self.passbands_ghz) == 1 and not (self.zeros or self.given or self.shape == Shape.NOTCH)

    def with_edges(self, edges_ghz: Array) -> "Aim":
        """The same aim with other passbands, from all their edges in rising order."""
        return replace(self, passbands_ghz=tuple((low, high) for low, high in edges_ghz.reshape(-1, 2).tolist()))

    def narrowed(self, fraction: float) -> "Aim":
        """The equal-ripple aim with every band edge drawn towards the centre, to that fraction of its distance."""
        if fraction == 1:
            return self
        centre_ghz = self.bands.centre_ghz
        edges_ghz = centre_ghz + fraction * (self.bands.edges_ghz - centre_ghz)
        given = self.given.narrowed(fraction, centre_ghz) if self.given else None
        return replace(self, optimised=None, given=given).with_edges(edges_ghz)

    def in_other_forms(self) -> list["Aim"]:
        """The same aim in each other topology that a given filter has."""
        return [replace(self, given=other) for other in self.given.other_forms()] if self.given else []

    def branch_choices(self) -> list[tuple[int, ...]]:
        """The branch lengths that a section may have, the likeliest to build well first."""
        notches = len(self.passbands_ghz) - 1
        if notches == 0 or self.given:
            return [()]
        if isinstance(self.section, tuple):
            return [self.section]
        if self.section == "parallel":
            return [(1,) * notches]
        if self.section == "series" or notches == 1 or self.zeros:
            return [(notches,)]
        # One branch leaves the bandpass cavity a free wall; two need weaker couplings.
        return [(notches,), (notches // 2, notches - notches // 2)]

    @property
    def branches(self) -> tuple[int, ...]:
        """The first of those choices."""
        return self.branch_choices()[0]


def aim_of(spec: Spec, order: int | None = None) -> Aim:
    """The response that a spec describes, at its own order or at another."""
    if spec.matrix:
        per_band = math.ceil(spec.matrix.resonator_count / len(spec.passbands_ghz))
        return Aim(spec.passbands_ghz, per_band, spec.return_loss_db, given=GivenFilter.of(spec.matrix, bands_of(spec)))
    order = order or spec.order
    if order is None:
        raise InputError("order: complex zeros, or more than four, need one; give it")
    return Aim(spec.passbands_ghz, order, spec.return_loss_db, spec.zeros, spec.section, pole_ports=pole_ports_of(spec))


def aim_of_existing_part(spec: Spec) -> Aim:
    """A row of cavities has no finite zeros, whatever the spec says."""
    return replace(aim_of(spec), zeros=())
