"""The public functions of the solver stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from wgdesign._common.arguments import as_frequencies, as_instance, as_integer, as_number, as_positive, plain
from wgdesign._common.messages import InputError
from wgdesign._common.modes import SINGLE_MODE
from wgdesign._common.sparameters import as_network
from wgdesign._common.units import HIGH, LOW, Array, Medium, X, Y
from wgdesign._processes import one_thread
from wgdesign.solver._loss import LossyResponse, Metal, with_real_walls
from wgdesign.solver._pocket import Pocket, Span, Wall, spans_mm
from wgdesign.solver._response import Response
from wgdesign.solver._solution import FINE, Solution, field_patches, solve

if TYPE_CHECKING:
    from skrf import Network

_WALLS = {"-x": (X, LOW), "+x": (X, HIGH), "-y": (Y, LOW), "+y": (Y, HIGH)}
_MOST_RECTANGLES = 400
_SIZES = (0.004, 15)  # of a rectangle, over the narrowest port's width: beyond these the series grow too long
_LARGEST_AREA = 15  # the same, squared: a larger rectangle has too many modes


def _as_array(name: str, value: Any, shape: tuple[int, ...], wanted: str) -> Array:
    """An array of finite numbers whose last axes have that shape."""
    try:
        array = np.array(value, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape[-len(shape) :] != shape or not (array.size and np.isfinite(array).all()):
        raise InputError(f"{name}: must be {wanted}")
    return array


def _port_wall(port: Any, count: int) -> Wall:
    match port:
        case (int(rectangle), str(face)) if 0 <= rectangle < count and face in _WALLS:
            return Wall(rectangle, *_WALLS[face])
    raise InputError(f'ports: {repr(port)[:40]} must be a rectangle\'s index and one of its walls, such as (0, "-x")')


def _require_one_piece(pocket: Pocket) -> None:
    try:
        openings = pocket.openings
    except ValueError as error:
        raise InputError(f"rectangles_mm: {error}") from None
    apertures = np.zeros((len(openings), pocket.aperture_count))
    for rectangle, own in enumerate(openings):
        apertures[rectangle, [opening.aperture for opening in own]] = 1
    if connected_components(apertures @ apertures.T, return_labels=False) > 1:
        raise InputError("rectangles_mm: they must all be joined, by sharing parts of their walls")
    for port in pocket.ports:
        if sum((own.normal, own.side) == (port.normal, port.side) for own in openings[port.rectangle]) > 1:
            raise InputError(f"ports: rectangle {port.rectangle} has another opening in the wall of its port")


def make_pocket(
    rectangles_mm: ArrayLike,
    ports: Sequence[tuple[int, str]],
    depth_mm: float,
    radius_mm: float = 0.0,
    medium: str = "vacuum",
) -> Pocket:
    """A pocket of constant depth, from rectangles that touch. Where two do, one's wall must span all of the other's.

    Args:
        rectangles_mm: Each as [[low x, high x], [low y, high y]]. An iris is a short, narrow one.
        ports: Each as a rectangle's index and one of its walls, "-x", "+x", "-y" or "+y", which is then open.
        depth_mm: The guide's narrow wall.
        radius_mm: Of every inside corner.
        medium: "air" or "vacuum".

    Raises:
        InputError: The rectangles overlap, are not all joined, or are too small or too large for the ports.
    """
    rectangles = _as_array("rectangles_mm", rectangles_mm, (2, 2), "a list of [[low x, high x], [low y, high y]]")
    if rectangles.ndim != 3 or len(rectangles) > _MOST_RECTANGLES:
        raise InputError(f"rectangles_mm: must be a list of up to {_MOST_RECTANGLES} rectangles")
    if not isinstance(plain(ports), list) or not len(ports):
        raise InputError('ports: must be a list such as [(0, "-x"), (2, "+x")]')
    if medium not in list(Medium):
        raise InputError('medium: must be "air" or "vacuum"')
    walls = tuple(_port_wall(port, len(rectangles)) for port in plain(ports))
    radius_mm = as_number("radius_mm", radius_mm)
    pocket = Pocket(
        rectangles, walls, radius_mm, as_positive("depth_mm", depth_mm), index=Medium(medium).refractive_index
    )
    port_mm = pocket.port_widths_mm.min()
    least_mm, most_mm = np.multiply(_SIZES, port_mm)
    for number, sizes_mm in enumerate(spans_mm(rectangles)):
        if not least_mm < sizes_mm.min() <= sizes_mm.max() < most_mm or sizes_mm.prod() > _LARGEST_AREA * port_mm**2:
            raise InputError(
                f"rectangles_mm: rectangle {number} must be {least_mm:.2g} to {most_mm:.3g} mm each way, "
                f"and cover at most {_LARGEST_AREA * port_mm**2:.0f} mm^2"
            )
    _require_one_piece(pocket)
    for number, sizes_mm in enumerate(spans_mm(rectangles)):
        if radius_mm < 0 or (pocket.inside_corners(number) and 2 * radius_mm >= sizes_mm.min()):
            raise InputError(f"radius_mm: must be 0 or more, and fit inside rectangle {number}")
    return pocket


class Field(NamedTuple):
    """The electric field in one rectangle.

    Attributes:
        x_mm, y_mm, ez: A grid, and the complex Ez on it as [y, x].
    """

    x_mm: Array
    y_mm: Array
    ez: Array


def as_single_mode(name: str, f_ghz: Any, pocket: Pocket) -> Array:
    """Frequencies at which each port carries TE10 and no other TEm0 mode."""
    checked_ghz = as_frequencies(name, f_ghz)
    low_ghz = SINGLE_MODE.bottom_ghz(pocket.port_widths_mm.min())
    high_ghz = SINGLE_MODE.top_ghz(pocket.port_widths_mm.max()) / pocket.index
    if checked_ghz.min() <= low_ghz or checked_ghz.max() >= high_ghz:
        raise InputError(f"{name}: the ports have a single mode only from {low_ghz:.4g} to {high_ghz:.4g} GHz")
    return checked_ghz


@dataclass(frozen=True, eq=False, repr=False)
class SolvedPocket:
    """A pocket's reduced model, from which any further frequency costs almost nothing. Made by `solve_pocket`."""

    _solution: Solution
    _response: Response | LossyResponse

    def response(self, f_ghz: ArrayLike) -> "Network":
        """The S-parameters at the ports' faces, normalised to TE10 of each, at one or more frequencies `f_ghz`."""
        f_ghz = as_single_mode("f_ghz", f_ghz, self._solution.pocket)
        return as_network(f_ghz, self._response.s(f_ghz), "pocket")

    def derivatives(self, f_ghz: ArrayLike, motions: ArrayLike) -> Array:
        """dS per mm of each motion of the walls, by reciprocity: (frequency, to port, from port, motion).

        Args:
            f_ghz: One or more frequencies.
            motions: One, or a list. Each has the shape of `rectangles_mm`, and says how far each wall moves per mm.
        """
        pocket = self._solution.pocket
        shape = pocket.rectangles_mm.shape
        walls = _as_array("motions", motions, shape, f"one or more arrays of shape {shape}").reshape(-1, *shape)
        for number, motion in enumerate(walls):
            if not _keeps_its_joints(pocket, 1e-4 * motion / (np.abs(motion).max() or 1)):
                raise InputError(f"motions: number {number} must move walls that touch, or are flush, together")
        directions = np.zeros((len(walls), len(pocket.coordinates)))
        directions[:, : walls[0].size] = walls.reshape(len(walls), -1)
        with one_thread():
            sensitivities = self._solution.sensitivities(directions)
            return self._response.derivatives(as_single_mode("f_ghz", f_ghz, pocket), sensitivities)

    def field(self, f_ghz: float, port: int = 1, step_mm: float = 0.5) -> list[Field]:
        """Ez in each rectangle, with perfect walls, when a TE10 wave of unit peak field comes in at a port.

        Args:
            f_ghz: One frequency.
            port: Counted from 1.
            step_mm: The widest spacing of the samples.
        """
        pocket = self._solution.pocket
        as_single_mode("f_ghz", as_number("f_ghz", f_ghz), pocket)
        if not 1 <= as_integer("port", port) <= len(pocket.ports):
            raise InputError(f"port: must be 1 to {len(pocket.ports)}")
        finest_mm = np.sqrt(spans_mm(pocket.rectangles_mm).prod(axis=1).sum() / 250_000)  # points in all
        if as_number("step_mm", step_mm) < finest_mm:
            raise InputError(f"step_mm: must be over {finest_mm:.2g} for a pocket of this size")
        amplitudes = self._solution.response.amplitudes(f_ghz, int(port) - 1)
        return [Field(own.x_mm, own.y_mm, own.shapes @ amplitudes) for own in field_patches(self._solution, step_mm)]


def _keeps_its_joints(pocket: Pocket, motion_mm: Array) -> bool:
    def joints(own: Pocket) -> list[list[tuple[int, int, Span]]]:
        return [[(opening.normal, opening.side, opening.span) for opening in row] for row in own.openings]

    try:
        return joints(replace(pocket, rectangles_mm=pocket.rectangles_mm + motion_mm)) == joints(pocket)
    except ValueError:
        return False


def solve_pocket(
    pocket: Pocket, centre_ghz: float, conductivity_s_per_m: float | None = None, fine: bool = True
) -> SolvedPocket:
    """Solve a pocket by the Galerkin method of docs/theory.md. The result holds across the ports' single mode.

    Args:
        pocket: From `make_pocket`, or that of a design or of a mapped part.
        centre_ghz: Where the result is best.
        conductivity_s_per_m: Of smooth walls; None for perfect ones.
        fine: True for the resolution of a verdict, and False for the quicker standard one.

    Raises:
        InputError: The centre is outside the ports' single mode.
    """
    as_single_mode("centre_ghz", as_number("centre_ghz", centre_ghz), as_instance("pocket", pocket, Pocket))
    with one_thread():
        top_ghz = SINGLE_MODE.top_ghz(pocket.port_widths_mm.max())
        solution = solve(pocket, centre_ghz, FINE, top_ghz) if fine else solve(pocket, centre_ghz)
        if conductivity_s_per_m is None:
            return SolvedPocket(solution, solution.response)
        walls = Metal(as_positive("conductivity_s_per_m", conductivity_s_per_m))
        return SolvedPocket(solution, with_real_walls(solution, walls))
