"""A finished design: a spec and the dimensions of the part. Everything else is computed from those."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._body.block import Block
from wgdesign._body.making import make_block
from wgdesign._common.arguments import as_frequencies, as_number
from wgdesign._common.display import views
from wgdesign._common.messages import InputError
from wgdesign._common.modes import RESPONSE_RANGE, SINGLE_MODE
from wgdesign._common.sparameters import as_network
from wgdesign._common.units import HIGH, Array
from wgdesign._design.judge.overmoded import WideResponse
from wgdesign._design.machining.yields import Yield
from wgdesign._design.result.cautions import WideSweep, passbands_above, wide_sweep
from wgdesign._design.result.judging import full_verdict
from wgdesign._design.result.sweeps import Sweeps, sweeps_for
from wgdesign._design.result.verdict import Verdict
from wgdesign._layout.arrangement import in_words
from wgdesign._layout.clearance import require_valid
from wgdesign._layout.fit import levelled
from wgdesign._layout.layout import Layout
from wgdesign._layout.part import Part, Port, Screw
from wgdesign._layout.planner import as_built
from wgdesign._processes import one_thread
from wgdesign._spec.derived import condition_of, envelope_of, is_datasheet
from wgdesign._spec.model import Spec, bands_of
from wgdesign.mapping._curves import CurvePoint
from wgdesign.solver._pocket import Pocket
from wgdesign.solver._solution import zones_of
from wgdesign.synthesis._aim import Aim
from wgdesign.synthesis._circuit import Circuit, node_names
from wgdesign.synthesis._synthesis import Synthesis, synthesis_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from skrf import Network


class IrisOnCurve(NamedTuple):
    """An iris's place on its calibration curve, with that curve as (width_mm, coupling) pairs."""

    point: CurvePoint
    curve: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Alternative:
    """A part that was optimised on the way to a datasheet design.

    Attributes:
        description: Its layout, in words.
        cavities, screws: How many it has.
        length_mm: From flange to flange.
        insertion_loss_db: The worst in any passband.
        margin_db: The worst margin of its response, with that of a loss or delay counted as 20 log10(limit / value).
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
    """How a design came about: each channel's aim, the circuit that was mapped for it, and each iris's curve."""

    aims: tuple[Aim, ...]
    circuits: tuple[Circuit, ...] = ()
    curve_points: tuple[IrisOnCurve, ...] = ()


class Searched(NamedTuple):
    """What the search knows already, and the very part that it is true of."""

    part: Part
    yields: Yield | None
    stopped: bool  # by Ctrl-C or the time limit


@dataclass(frozen=True, eq=False)
class Design:
    """A spec and a part for it. Made by `design`, `import_part` or `load_design`.

    Attributes:
        spec: What it is for.
        calibrated: The start from the curves alone, before optimising; None if this is that start, or it had none.
        notes: What the user should know of how it was made.
        interrupted: Whether Ctrl-C ended its optimising.
        alternatives: The parts that were tried for a datasheet spec.
        provenance: What became of the earlier part that it was to start from, in a sentence; empty if it had none.
    """

    spec: Spec
    _part: Part = field(repr=False)
    _origin: Origin = field(repr=False)
    calibrated: Design | None = None
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    alternatives: tuple[Alternative, ...] = ()
    _searched: Searched | None = field(default=None, repr=False)
    provenance: str = ""

    @property
    def dimensions_mm(self) -> Mapping[str, float]:
        """Every dimension of the pocket by name, mirror twins separately, and each screw's depth."""
        return MappingProxyType(self._part.dimensions_mm)

    @property
    def ports(self) -> tuple[Port, ...]:
        """The flange faces, port 1 first. In a diplexer that is the common port, and channel k is at port k + 1."""
        return self._part.ports

    @property
    def pocket(self) -> Pocket:
        """The shape of its air, with any screws, for `wgdesign.solver` and `wgdesign.export`."""
        return replace(self._part.pocket, rectangles_mm=self._part.pocket.rectangles_mm.copy())

    @property
    def screws(self) -> Mapping[str, Screw]:
        """The tuning screws, by the names of their depths in `dimensions_mm`."""
        return MappingProxyType(self._part.screws)

    @property
    def circuits(self) -> tuple[Circuit, ...]:
        """The circuit that was mapped for each channel, with a resonator for each cavity of the same name.

        There are none for an imported part, or for one that was stored before format version 4.
        """
        return self._origin.circuits

    @cached_property
    def syntheses(self) -> tuple[Synthesis, ...]:
        """The ideal filter of each channel, on its own. A filter has one."""
        by_channel = enumerate(self._origin.aims, start=1)
        return tuple(synthesis_of(as_built(aim, self._part.plan, channel)) for channel, aim in by_channel)

    @property
    def synthesis(self) -> Synthesis:
        """The ideal filter, as a coupling matrix. For a datasheet spec, it has the bands and ripple that were chosen.

        With one band it is a lumped, folded matrix, and `circuits` has the half-wave cavities and poles that build it.

        Raises:
            InputError: It is a diplexer, whose two circuits are in `syntheses`.
        """
        if self.spec.channel:
            raise InputError("synthesis: a diplexer has one for each channel; use syntheses")
        return self.syntheses[0]

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the part meets the spec. The first use solves it and samples its yield."""
        searched = self._searched
        with one_thread():
            if searched and searched.part is self._part:
                return full_verdict(
                    self.spec, self._part, searched.yields, searched.stopped and is_datasheet(self.spec)
                )
            return full_verdict(self.spec, self._part)

    @cached_property
    def _block(self) -> Block:
        return make_block(self._part, envelope_of(self.spec))

    @cached_property
    def _sweeps(self) -> Sweeps:
        return sweeps_for(self.spec, self._part)

    @cached_property
    def _wide_sweep(self) -> WideSweep:
        with one_thread():
            return wide_sweep(self._part)

    @property
    def first_spurious_ghz(self) -> tuple[float, float] | None:
        """The first band above the passbands in which the attenuation is under 15 dB again, counting every mode.

        None if there is none up to four times the guide's cut-off. The first use solves the part that far.
        """
        bands_ghz = passbands_above(self._wide_sweep, self.spec.passbands_ghz[-1][HIGH])
        return bands_ghz[0] if bands_ghz else None

    def _require_modelled(self, f_ghz: Array) -> None:
        a_mm = self.spec.hardware.guide.a_mm
        bottom, top = SINGLE_MODE.ghz(a_mm)
        if self._part.is_overmoded:
            top = zones_of(a_mm)[-1].high_ghz
            if f_ghz.min() <= bottom or f_ghz.max() > top:
                raise InputError(f"f_ghz: the model holds from the guide's cut-off, {bottom:.4g} GHz, to {top:.4g} GHz")
        elif f_ghz.min() <= bottom or f_ghz.max() >= RESPONSE_RANGE.top_ghz(a_mm):
            raise InputError(f"f_ghz: the guide has a single mode only from {bottom:.4g} to {top:.4g} GHz")

    def response(self, f_ghz: ArrayLike | None = None, *, lossless: bool = False) -> Network:
        """The full-wave S-parameters at the flange faces at 20 C, normalised to the TE10 mode.

        Args:
            f_ghz: One or more frequencies; by default those of predicted.s2p, or a diplexer's predicted.s3p.
            lossless: Perfect walls in place of real ones.

        Raises:
            InputError: A frequency is below the guide's cut-off, or above its single mode. A design that has a
                stopband above the single mode gives TE10 to TE10 up to four times cut-off.
        """
        grid_ghz = self._sweeps.whole_ghz if f_ghz is None else as_frequencies("f_ghz", f_ghz)
        self._require_modelled(grid_ghz)
        part = self._part.with_perfect_walls() if lossless else self._part
        return as_network(grid_ghz, WideResponse(part).s(grid_ghz).te10, "predicted", part.condition.note)

    def with_dimensions(self, changes_mm: Mapping[str, float]) -> Design:
        """The same design with some dimensions changed, and the others as they were.

        Args:
            changes_mm: New sizes, by their names in `dimensions_mm`.

        Raises:
            InputError: A name is unknown, or the sizes make no pocket.
        """
        if not isinstance(changes_mm, Mapping):
            raise InputError("changes_mm: must be a mapping from dimensions' names to mm")
        layout = self._part.layout
        sizes_mm = self._part.sizes_mm.copy()
        for name, size_mm in changes_mm.items():
            column = layout.columns[layout.named(name)]
            sizes_mm[column] = as_number(name, size_mm, "a number of mm")
        sizes_mm = levelled(layout, sizes_mm)
        require_valid(layout, sizes_mm)
        return replace(self, _part=self._part.resized(sizes_mm), provenance="")

    def plot(self, ax: Axes | None = None, **line_style: Any) -> Axes:
        """Plot the response with real walls in dB, with the spec's mask, and give the axes.

        As in scikit-rf, the frequency is in Hz under ticks in GHz, so a `Network` can share the axes.

        Args:
            ax: Matplotlib axes; by default the current ones.
            line_style: Further arguments for each trace, such as `linestyle`. A `label` takes the place of the name.
        """
        return views().plot_design(self, ax, line_style)

    def __repr__(self) -> str:
        """It says whether the spec is met only if that is known already, so that it never takes seconds."""
        part = self._part
        facts = [part.hardware.guide.name, in_words(part.plan), f"{len(part.layout.screws) or 'no'} screws"]
        if "verdict" in vars(self):
            facts.append("met" if self.verdict.met else "NOT met")
        return f"<Design {self.spec.name[:60]!r}: {', '.join(facts)}>"

    def _repr_html_(self) -> str:
        return views().design_html(self)


def part_of(design: Design) -> Part:
    """The other stages' way to the part, which is no part of the public API."""
    return design._part


def unsolved(design: Design) -> Design:
    """The same design without what has been computed of it, and so small enough to send to a worker."""
    return replace(design, _part=replace(design._part), _searched=None)


def block_of(design: Design) -> Block:
    return design._block


def has_ideal_topology(design: Design) -> bool:
    """Whether the entries of the design's ideal matrix are the couplings of its part, by the same names."""
    matrix = design.syntheses[0].matrix
    names = node_names(matrix)
    pairs = {frozenset((names[i], names[j])) for i, j in np.argwhere(np.triu(matrix, 1))}
    return pairs == part_of(design).plan.coupled_pairs(1)


def was_stopped(design: Design) -> bool:
    """Whether Ctrl-C or the time limit ended the search that has just made it."""
    return design._searched is not None and design._searched.stopped


def origin_of(design: Design) -> Origin:
    return design._origin


def sweeps_of(design: Design) -> Sweeps:
    return design._sweeps


def wide_sweep_of(design: Design) -> WideSweep:
    return design._wide_sweep


def part_for(spec: Spec, layout: Layout, sizes_mm: Array) -> Part:
    """A design's part is in the spec's medium, with real walls, at 20 C."""
    return Part.for_bands(bands_of(spec), layout, sizes_mm, condition_of(spec))
