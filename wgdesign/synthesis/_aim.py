"""The aim: the ideal response that a part starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from wgdesign._common.errors import InputError
from wgdesign._common.sparameters import BOTH_PORTS
from wgdesign._common.units import Array, Band
from wgdesign._design.ladder.ladder import Ladder
from wgdesign._spec.bands import Bands
from wgdesign._spec.derived import pole_ports_of
from wgdesign._spec.model import SectionChoice, Spec


@dataclass(frozen=True)
class Aim:
    """A spec by order states its aim. For a datasheet the search chooses one, with wider bands than were asked for.

    `order` is per passband, and `zeros` are those of the low-pass prototype, in rising order. `section` says which
    arrangements of branches may give the response.

    A layout with unlike sections has no equal-ripple response, and its `ladder` is the circuit to start from. Its
    `order` is then only the resonators per passband, rounded up.

    A diplexer has no one ideal response. Its `channels` each have their own, and its other fields only sum those up.
    """

    passbands_ghz: tuple[Band, ...]
    order: int
    return_loss_db: float
    zeros: tuple[Any, ...] = ()
    section: SectionChoice = "auto"
    ladder: Ladder | None = None
    pole_ports: tuple[int, ...] = BOTH_PORTS
    channels: tuple["Aim", ...] = ()

    @classmethod
    def joining(cls, aims: Sequence["Aim"]) -> "Aim":
        """That of a part with a channel for each."""
        if len(aims) == 1:
            return aims[0]
        passbands_ghz = tuple(sorted(band for aim in aims for band in aim.passbands_ghz))
        return_loss_db = min(aim.return_loss_db for aim in aims)
        return cls(passbands_ghz, max(aim.order for aim in aims), return_loss_db, channels=tuple(aims))

    @property
    def by_channel(self) -> tuple["Aim", ...]:
        return self.channels or (self,)

    @property
    def bands(self) -> Bands:
        return Bands(self.passbands_ghz)

    @property
    def resonator_count(self) -> int:
        if self.channels:
            return sum(aim.resonator_count for aim in self.channels)
        if self.ladder:
            return len(self.ladder.resonators)
        return self.order * len(self.passbands_ghz)

    def with_edges(self, edges_ghz: Array) -> "Aim":
        """The same with other passbands, from all their edges in rising order."""
        return replace(self, passbands_ghz=tuple((low, high) for low, high in edges_ghz.reshape(-1, 2).tolist()))

    def narrowed(self, fraction: float) -> "Aim":
        """With every band edge drawn towards the centre, to that fraction of its distance. No ladder fits that."""
        if fraction == 1:
            return self
        centre_ghz = self.bands.centre_ghz
        return replace(self, ladder=None).with_edges(centre_ghz + fraction * (self.bands.edges_ghz - centre_ghz))

    def branch_choices(self) -> list[tuple[int, ...]]:
        """The branch lengths that a section may have, the likeliest to build well first."""
        notches = len(self.passbands_ghz) - 1
        if notches == 0:
            return [()]
        if isinstance(self.section, tuple):
            return [self.section]
        if self.section == "parallel":
            return [(1,) * notches]
        if self.section == "series" or notches == 1 or self.zeros or (self.ladder and self.ladder.has_unlike_sections):
            return [(notches,)]
        # One branch leaves the bandpass cavity a free wall; two need weaker couplings.
        return [(notches,), (notches // 2, notches - notches // 2)]


def aim_of(spec: Spec, order: int | None = None) -> Aim:
    """The response that a spec describes, at its own order or at another."""
    order = order or spec.order
    if order is None:
        raise InputError("order: a coupling matrix needs one; give it, or let `wgdesign design` choose it")
    return Aim(spec.passbands_ghz, order, spec.return_loss_db, spec.zeros, spec.section, pole_ports=pole_ports_of(spec))


def aim_of_existing_part(spec: Spec) -> Aim:
    """A row of cavities has no finite zeros, whatever the spec says."""
    return replace(aim_of(spec), zeros=())
