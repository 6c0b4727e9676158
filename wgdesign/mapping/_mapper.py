"""Irises and whole parts from the calibration curves alone: a filter from its circuit, and a diplexer from two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from wgdesign._common.arguments import as_instance, as_number, as_path, as_positive
from wgdesign._common.files import PathLike
from wgdesign._common.messages import InputError
from wgdesign._common.units import Array, phase_constant
from wgdesign._layout.builders import in_diplexer, name_in_diplexer
from wgdesign._layout.layout import CORNER_RADIUS, Dimension, Layout, Sized
from wgdesign._layout.manifold import orientation_of
from wgdesign._layout.nominal import Junction, dimension_in_diplexer, joined_layout, on_manifold
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Plan
from wgdesign._layout.planner import plans_for, require_fit
from wgdesign._layout.routes import NOTCH_IS_STRAIGHT, reoriented, routes
from wgdesign._processes import one_thread
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import guide_named
from wgdesign._spec.derived import condition_of, envelope_of
from wgdesign._spec.envelope import ANY_ENVELOPE, Envelope
from wgdesign._spec.hardware import Hardware, cutter_radii_mm
from wgdesign._spec.model import Spec, bands_of
from wgdesign._spec.reader import as_spec, require_in_band
from wgdesign.mapping._curve_files import load_curves
from wgdesign.mapping._curves import Curve, CurveKind, CurvePoint, Curves, require_usable
from wgdesign.mapping._sizing import Settler, Sizer
from wgdesign.solver._loss import Condition
from wgdesign.solver._pocket import Pocket
from wgdesign.synthesis._circuit import Circuit, renamed

# The numbers below are tuned, and benchmarks/diplexers.py measures their effect.
# A manifold has no curve, so its first sizes are a guess, in guide wavelengths. A side iris couples most where the
# standing wave before the short peaks.
_USUAL_POSITIONS = (0.25, 0.75)
_USUAL_LEAD_IN = 0.35  # from the further channel to the matching iris
_USUAL_MATCHING_IRIS = 0.78  # of the guide's width: it has only a little to match


class Calibrated(NamedTuple):
    """A part from the curves alone, with its channels' circuits, its irises' curve points, and what was limited."""

    part: Part
    circuits: tuple[Circuit, ...]
    points: tuple[CurvePoint, ...]
    squeezed: tuple[Dimension, ...]


@dataclass(frozen=True, eq=False)
class Mapper:
    """All that a part's first dimensions depend on, apart from its circuit and its plan."""

    bands: Bands
    hardware: Hardware
    condition: Condition
    curves: Curves
    envelope: Envelope = ANY_ENVELOPE

    @classmethod
    def of(cls, spec: Spec, calibration: PathLike | None = None) -> "Mapper":
        """The mapper for a spec, with the stored curves or with those in a folder."""
        folder = None if calibration is None else as_path(calibration, "calibration")
        curves = load_curves(spec.hardware.guide.a_mm, folder)
        require_usable(spec.hardware, curves)
        return cls(bands_of(spec), spec.hardware, condition_of(spec), curves, envelope_of(spec))

    def for_channel(self, spec: Spec) -> "Mapper":
        """The mapper for one of a diplexer's filters."""
        return replace(self, bands=bands_of(spec), envelope=envelope_of(spec))

    def routed(self, plans: Sequence[Plan], most: int = 1) -> list[Plan]:
        """Up to `most` ways to lay each plan into the envelope. Raises InputError if there is none."""
        if not self.envelope.may_turn_a_row:
            return list(plans)
        found = [own for plan in plans for own in routes(plan, self.envelope, self.bands, self.hardware, most)]
        if not found and plans[0].is_notch:
            raise InputError(NOTCH_IS_STRAIGHT)
        if not found:
            raise InputError("port: the end cavities have no free walls that put the ports on those faces")
        return [own.plan for own in found if own.stretch <= 1] or [min(found, key=lambda own: own.cost).plan]

    def part(self, layout: Layout, sizes_mm: Array) -> Part:
        return Part.for_bands(self.bands, layout, sizes_mm, self.condition)

    def calibrated(
        self, circuit: Circuit, plan: Plan | None = None, main_widths_mm: Sequence[float] = ()
    ) -> Calibrated:
        """The part that builds a circuit: in the planner's plan, or in any other that has the circuit's couplings."""
        if plan:
            require_fit(circuit, plan)
        layout = Layout(plan or self.routed(plans_for(circuit, 1))[0], self.hardware)
        sizer = Sizer(layout, circuit, self.curves, self.bands, self.condition.refractive_index)
        sizes_mm, points, squeezed = Settler(sizer, main_widths_mm).settle()
        return Calibrated(self.part(layout, sizes_mm), (circuit,), points, squeezed)

    def with_smaller_cutters(self) -> list["Mapper"]:
        """A mapper for each smaller cutter that the part may take, the largest first."""
        _, *smaller_mm = cutter_radii_mm(self.hardware)
        others = (self.hardware.model_copy(update={"cutter_radius_mm": radius_mm}) for radius_mm in smaller_mm)
        return [replace(self, hardware=hardware) for hardware in others]


def guide_wavelengths_mm(filters: Sequence[Part]) -> Array:
    """The guide wavelength in the manifold, at the centre of each channel."""
    return np.array([2 * np.pi / phase_constant(own.centre_ghz, own.hardware.guide.a_mm) for own in filters])


def _usual_junction(filters: Sequence[Part]) -> Junction:
    wavelengths_mm = guide_wavelengths_mm(filters)
    positions_mm = wavelengths_mm * _USUAL_POSITIONS
    length_mm = positions_mm.max() + _USUAL_LEAD_IN * wavelengths_mm.mean()
    return Junction(tuple(positions_mm), length_mm, _USUAL_MATCHING_IRIS * filters[0].hardware.guide.a_mm)


def in_its_envelope(mapper: Mapper, diplexer: Part) -> Part:
    """A diplexer whose common port faces -y, turned so that its ports are on the faces that are asked."""
    return diplexer.rebuilt(*reoriented(diplexer.layout, diplexer.sizes_mm, orientation_of(mapper.envelope)))


def joined_part(mapper: Mapper, filters: Sequence[Part]) -> Part:
    """The diplexer of two filters on the usual junction, before it is turned. `mapper` is the whole diplexer's."""
    layout = joined_layout([own.layout for own in filters])
    sized = [Sized(own.layout, own.sizes_mm) for own in filters]
    whole = on_manifold(layout, sized, _usual_junction(filters), mapper.bands)
    if whole is None:
        raise InputError("hardware.min_wall_mm: the channels cannot be placed with this wall and cutter; lessen them")
    return mapper.part(*whole)


def joined_start(mapper: Mapper, filters: Sequence[Calibrated]) -> Calibrated:
    """The calibrated part with these filters as its channels. One filter is the whole."""
    if len(filters) == 1:
        return filters[0]
    circuits = []
    points = []
    squeezed = []
    for channel, own in enumerate(filters, start=1):
        names = {iris.name: in_diplexer(iris, channel).name for iris in own.part.plan.irises}
        circuits += [renamed(circuit, partial(name_in_diplexer, channel=channel)) for circuit in own.circuits]
        points += [point._replace(iris=names[point.iris]) for point in own.points]
        squeezed += [dimension_in_diplexer(dimension, channel) for dimension in own.squeezed]
    part = in_its_envelope(mapper, joined_part(mapper, [own.part for own in filters]))
    return Calibrated(part, tuple(circuits), tuple(points), tuple(squeezed))


class IrisSize(NamedTuple):
    """An iris as the curves give it.

    Attributes:
        width_mm, loadings_mm: Its opening, and how much longer it makes the cavity on each side seem.
    """

    width_mm: float
    loadings_mm: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The calibration curves of one guide, from `read_curves`. They are for centred irises with sharp corners.

    A `kind` is "end_wall" or "side_wall" between two cavities, or "port". Frequencies are in vacuum.
    """

    _curves: Curves

    def _curve(self, kind: str, f_ghz: float, thickness_mm: float) -> Curve:
        if kind not in list(CurveKind):
            raise InputError(f"kind: must be one of {', '.join(CurveKind)}")
        return self._curves[kind].at(as_positive("f_ghz", f_ghz), as_positive("thickness_mm", thickness_mm))

    def curve(self, kind: str, f_ghz: float, thickness_mm: float) -> tuple[Array, Array]:
        """The widths in mm of irises of one kind, frequency and thickness, and the k of each, or at a port its Qe."""
        curve = self._curve(kind, f_ghz, thickness_mm)
        return curve.width_mm, 1 / curve.coupling if kind == CurveKind.PORT else curve.coupling

    def iris(self, kind: str, coupling: float, f_ghz: float, thickness_mm: float) -> IrisSize:
        """The iris that gives a `coupling`: k, or at a port Qe. Raises InputError where the curves do not reach."""
        curve = self._curve(kind, f_ghz, thickness_mm)
        _, reached = self.curve(kind, f_ghz, thickness_mm)
        if not reached.min() <= as_number("coupling", coupling) <= reached.max():
            raise InputError(
                f"coupling: these irises give {reached.min():.3g} to {reached.max():.3g}, not {coupling:g}"
            )
        width_mm = curve.width_for(1 / coupling if kind == CurveKind.PORT else coupling)
        return IrisSize(width_mm, (curve.loading_at(width_mm, 0), curve.loading_at(width_mm, 1)))


def read_curves(waveguide: str = "WR-90", folder: PathLike | None = None) -> Calibration:
    """The stored calibration curves, or a user's own, scaled to a guide.

    Args:
        waveguide: A standard size.
        folder: Holds curves to use in place of the stored ones (docs/calibration.md).
    """
    return Calibration(load_curves(guide_named(waveguide).a_mm, None if folder is None else as_path(folder, "folder")))


@dataclass(frozen=True, eq=False)
class MappedPart:
    """A part from the curves alone. It has not been optimised or judged, so it is a start and nothing to cut.

    Attributes:
        dimensions_mm: By the names that a design gives them.
        limited: The dimensions that had to leave the curves' values, to keep the part machinable.
        pocket: Its shape, for the solver and for export.
    """

    dimensions_mm: Mapping[str, float]
    limited: tuple[str, ...]
    pocket: Pocket = field(repr=False)
    _layout: Layout = field(repr=False)

    def motion(self, name: str) -> Array:
        """How far each wall of the pocket moves per mm of the dimension of that `name`, for its derivative."""
        if name not in self._layout.names or name == CORNER_RADIUS.name:
            raise InputError(f"{name}: no dimension of that name moves a wall")
        return self._layout.forms[..., self._layout.names.index(name)].copy()


def map_circuit(circuit: Circuit, spec: Spec | PathLike, calibration: PathLike | None = None) -> MappedPart:
    """The part that builds a circuit, with a cavity of the same name for each resonator.

    Args:
        circuit: A row of resonators with any branches and extracted poles, one whose loops fit two rows, or a notch.
        spec: A filter's spec or its file, for the guide, the cutter, the medium, and the bands that set port lengths.
        calibration: A folder of curves to use in place of the stored ones.

    Raises:
        InputError: The circuit has no layout, or the curves do not reach one of its couplings.
    """
    spec = as_spec(spec)
    require_in_band(spec)
    with one_thread():
        calibrated = Mapper.of(spec, calibration).calibrated(as_instance("circuit", circuit, Circuit))
    part = calibrated.part.finished()
    limited = tuple(dimension.name for dimension in calibrated.squeezed)
    return MappedPart(MappingProxyType(part.dimensions_mm), limited, part.pocket, part.layout)
