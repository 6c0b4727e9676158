"""The public functions of the mapping stage."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from wgdesign._common.arguments import as_instance, as_number, as_path, as_positive
from wgdesign._common.errors import InputError
from wgdesign._common.files import PathLike
from wgdesign._common.units import Array
from wgdesign._layout.layout import CORNER_RADIUS, Layout
from wgdesign._numerics.threads import one_thread
from wgdesign._spec.catalogue import guide_named
from wgdesign._spec.in_band import require_in_band
from wgdesign._spec.model import Spec
from wgdesign._spec.reader import as_spec
from wgdesign.mapping._curve_files import load_curves
from wgdesign.mapping._curves import Curve, CurveKind, Curves
from wgdesign.mapping._mapper import Mapper
from wgdesign.solver._pocket import Pocket
from wgdesign.synthesis._circuit import Circuit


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
        circuit: A row of resonators, with any branches, extracted poles or one negative quadruplet.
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
