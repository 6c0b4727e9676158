"""A part's walls and its condition. Wall loss is first order in the skin depth: by lossy modes, or as a perturbation.

The conductivity rises across the surface as the normal distribution Phi does: sigma(x) = sigma_0 Phi(x / Rq) (Gold and
Helmreich, "A physical surface roughness model and its applications", IEEE T-MTT 65(10), 2017). With x in skin depths,
the surface impedance over a smooth wall's resistance then obeys dz/dx = Phi z^2 - 2j, and is 1 + j deep in the metal.
Its real part outside the metal is the factor, which depends on Rq / skin depth alone.

A good conductor acts as a perfect one set back by d = (1 - jR) delta / 2, where delta is the skin depth and
R is its resistance over a smooth wall's (Wheeler). Setting back the floor and lid multiplies k^2 by 1 + 2d/b;
setting back the side walls is a derivative that the solver already has.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from wgdesign._common.sparameters import condition_note
from wgdesign._common.units import C_MM_GHZ, MU0_H_PER_M, Array, Medium
from wgdesign.solver._response import Response, Sensitivities
from wgdesign.solver._solution import Solution

_RATIOS = np.append(0, np.geomspace(0.01, 2000, 200))  # Rq / skin depth, close enough to interpolate to 0.05 %
_REACH = 6  # in Rq, either side of the mean surface: beyond this, Phi is 0 or 1 to nine digits
_LAYERS = 300

DRAWN_AT_C = 20.0  # the temperature at which dimensions apply


@cache
def _factors() -> Array:
    """The factor at each of `_RATIOS`. Each thin layer is a uniform transmission line, which carries z outwards."""
    faces = np.linspace(_REACH, -_REACH, _LAYERS + 1)
    thickness = _RATIOS * 2 * _REACH / _LAYERS
    z = np.full(len(_RATIOS), 1 + 1j)
    for propagation in np.sqrt(2j * ndtr((faces[:-1] + faces[1:]) / 2)):
        z_layer = 2j / propagation
        tanh = np.tanh(propagation * thickness)
        z = z_layer * (z + z_layer * tanh) / (z_layer + z * tanh)
    return z.real


def roughness_factor(rq_in_skin_depths: ArrayLike) -> Array:
    """A rough wall's resistance over a smooth one's."""
    return np.interp(np.real(rq_in_skin_depths), _RATIOS, _factors())


# Side walls that stand back by d lower a resonance by about one of these times d / wavelength of itself.
SQUARE_CAVITY_WALLS = 8**0.5  # exact for TE101 in a square cavity with no irises
TYPICAL_CAVITY_WALLS = 4.0  # with irises: the examples' cavities have 3.0 to 4.2
TYPICAL_MODE_WALLS = 3.0  # for any of a pocket's modes, of which the higher ones care less for the irises


def side_wall_shift(f_ghz: ArrayLike, side_walls: float) -> Array:
    """The fraction by which a resonance falls per mm that its side walls stand back."""
    return side_walls * np.asarray(f_ghz) / C_MM_GHZ


@dataclass(frozen=True)
class Metal:
    """A part's walls. Their resistance is divided by `q_fraction`, which stands for the lid's joint and the like."""

    conductivity_s_per_m: float
    roughness_um: float = 0.0
    q_fraction: float = 1.0

    @property
    def is_perfect(self) -> bool:
        return self.conductivity_s_per_m == np.inf

    def skin_depth_mm(self, f_ghz: ArrayLike) -> Array:
        """delta = 1 / sqrt(pi f mu0 sigma)."""
        return 1e3 / np.sqrt(np.pi * np.asarray(f_ghz) * 1e9 * MU0_H_PER_M * self.conductivity_s_per_m)

    def setback_mm(self, f_ghz: ArrayLike) -> Array:
        """The complex distance d. Roughness and joints add resistance, and leave the reactance of a smooth wall."""
        if self.is_perfect:
            return np.zeros(np.shape(f_ghz), complex)
        skin_mm = self.skin_depth_mm(f_ghz)
        resistance = roughness_factor(1e-3 * self.roughness_um / skin_mm) / self.q_fraction
        return (1 - 1j * resistance) * skin_mm / 2

    def cavity_shift(self, f_ghz: ArrayLike, depth_mm: float, side_walls: float = TYPICAL_CAVITY_WALLS) -> Array:
        """The fraction by which a cavity's complex frequency falls. Its imaginary part is -1/2Q.

        The floor and lid give d / b, and the side walls their own share.
        """
        return self.setback_mm(f_ghz) * (1 / depth_mm + side_wall_shift(f_ghz, side_walls))


PERFECT_WALLS = Metal(conductivity_s_per_m=np.inf)


def wall_sensitivities(solution: Solution) -> Sensitivities:
    """The modal system's change per mm of setback of the side walls and the posts."""
    of_walls = solution.sensitivities(solution.pocket.recession()[None])
    posts = solution.scatterers
    post_stiffness, _ = posts.matrices(posts.surface_currents(solution.depths_mm))
    return Sensitivities(of_walls.stiffness + post_stiffness, of_walls.mass)


class LossyResponse:
    """A solution with metal walls. The side walls' setback is exact at the centre and first-order away from it."""

    def __init__(self, lossless: Response, by_setback: Sensitivities, metal: Metal, depth_mm: float) -> None:
        self._lossless = lossless
        self._by_setback = by_setback
        self._metal = metal
        self._depth_mm = depth_mm
        self._centre_setback_mm = metal.setback_mm(lossless.centre_ghz)
        # The walls are set back by a complex distance, and the modes of that pocket are found again.
        stiffness = np.diag(lossless.poles - lossless.centre_k2) + self._centre_setback_mm * by_setback.stiffness[0]
        mass = np.eye(len(stiffness)) + self._centre_setback_mm * by_setback.mass[0]
        detuning, self._to_modes = np.linalg.eig(np.linalg.solve(mass, stiffness))
        self._from_modes = np.linalg.inv(mass @ self._to_modes)
        self._response = replace(
            lossless,
            poles=detuning + lossless.centre_k2,
            left=self._to_modes.T @ lossless.left,
            right=self._from_modes @ lossless.right,
        )

    def _k2_scale(self, f_ghz: Array) -> Array:
        """What the floor and the lid do."""
        return 1 + 2 * self._metal.setback_mm(f_ghz) / self._depth_mm

    def s(self, f_ghz: Array) -> Array:
        f_ghz = np.atleast_1d(f_ghz)
        further_setback_mm = (self._metal.setback_mm(f_ghz) - self._centre_setback_mm)[:, None, None]
        per_mm = self.derivatives(f_ghz, self._by_setback)[..., 0]
        return self._response.s(f_ghz, self._k2_scale(f_ghz)) + further_setback_mm * per_mm

    def derivatives(self, f_ghz: Array, sensitivities: Sensitivities) -> Array:
        """dS per mm along the directions of the lossless solution's `sensitivities`."""
        in_lossy_modes = Sensitivities(
            stiffness=self._from_modes @ sensitivities.stiffness @ self._to_modes,
            mass=self._from_modes @ sensitivities.mass @ self._to_modes,
        )
        return self._response.derivatives(f_ghz, in_lossy_modes, self._k2_scale(f_ghz))

    def natural_frequencies_ghz(self) -> Array:
        """The lossless resonances, lowered and broadened as a cavity's are, which is near enough to find each spike."""
        lossless = self._lossless.natural_frequencies_ghz()
        return lossless * (1 - self._metal.cavity_shift(lossless.real, self._depth_mm))


def with_real_walls(solution: Solution, metal: Metal) -> LossyResponse:
    return LossyResponse(solution.response, wall_sensitivities(solution), metal, solution.pocket.depth_mm)


class _Modes(NamedTuple):
    detuning: Array  # k^2 less the centre's
    shapes: Array  # in the nominal part's modes


def _modes_of(stiffness: Array, mass: Array) -> _Modes:
    """The solution of K x = d M x, through the Cholesky factor of M. Unlike scipy's, it takes a batch at once."""
    inverse_factor = np.linalg.inv(np.linalg.cholesky(mass))
    detuning, shapes = np.linalg.eigh(inverse_factor @ stiffness @ inverse_factor.mT)
    return _Modes(detuning, inverse_factor.mT @ shapes)


def modal_system(response: Response) -> Array:
    """The stiffness and the mass of a lossless response, in its own modes."""
    return np.array([np.diag(response.poles - response.centre_k2), np.eye(len(response.poles))])


@dataclass(frozen=True, eq=False)
class QuickWalls:
    """The walls of one solved pocket, and of any that differs only a little from it."""

    metal: Metal
    nominal: Response
    by_setback: Sensitivities
    depth_mm: float

    @classmethod
    def of(cls, solution: Solution, metal: Metal) -> "QuickWalls":
        return cls(metal, solution.response, wall_sensitivities(solution), solution.pocket.depth_mm)

    def k2_scale(self, f_ghz: Array) -> Array | float:
        """What the floor and lid do, and the change of the side walls' skin depth away from the centre."""
        if self.metal.is_perfect:
            return 1.0
        centre_ghz = self.nominal.centre_ghz
        setback_mm = self.metal.setback_mm(f_ghz)
        further_mm = setback_mm - self.metal.setback_mm(centre_ghz)
        of_side_walls = 2 * further_mm * side_wall_shift(centre_ghz, TYPICAL_MODE_WALLS)
        return 1 + 2 * setback_mm / self.depth_mm + of_side_walls

    def _damped(self, modes: _Modes, lossy_setback_mm: float) -> _Modes:
        """The modes with the imaginary part of the side walls' setback, by second-order perturbation."""
        detuning, shapes = modes
        stiffness = shapes.mT @ self.by_setback.stiffness[0] @ shapes
        mass = shapes.mT @ self.by_setback.mass[0] @ shapes
        of_rows = detuning[..., :, None]
        of_columns = detuning[..., None, :]
        damping = lossy_setback_mm * (stiffness - mass * (of_rows + of_columns) / 2)
        gaps = of_columns - of_rows
        mixing = damping * gaps / (gaps**2 + 4 * damping**2 + 1e-300)  # finite where two modes coincide
        mixed_shapes = shapes + 1j * (shapes @ mixing)
        norms = np.sqrt(1 - (mixing**2).sum(axis=-2, keepdims=True) + 0j)
        return _Modes(
            detuning=detuning + 1j * np.linalg.diagonal(damping) - (damping * mixing).sum(axis=-2),
            shapes=mixed_shapes * (1 / norms),
        )

    def around(self, system: Array) -> "DampedResponse":
        """The response of a lossless stiffness and mass, or a batch. Raises LinAlgError if a mass is not positive."""
        setback_mm = complex(self.metal.setback_mm(self.nominal.centre_ghz))
        set_back = system + setback_mm.real * np.concatenate(self.by_setback)
        modes = _modes_of(*np.moveaxis(set_back, -3, 0))
        if not self.metal.is_perfect:
            modes = self._damped(modes, setback_mm.imag)
        at_ports = modes.shapes.mT @ self.nominal.left
        response = replace(self.nominal, poles=modes.detuning + self.nominal.centre_k2, left=at_ports, right=at_ports)
        return DampedResponse(self, modes.shapes, response)


@dataclass(frozen=True, eq=False)
class DampedResponse:
    """A response with its modes as `shapes` in the nominal ones. `modal` has the side walls' loss, not the floor's."""

    walls: QuickWalls
    shapes: Array
    modal: Response

    @classmethod
    def of(cls, solution: Solution, metal: Metal) -> "DampedResponse":
        return QuickWalls.of(solution, metal).around(modal_system(solution.response))

    @classmethod
    def roughly(cls, solution: Solution, metal: Metal) -> "DampedResponse":
        """The response with the side walls of a typical cavity for every mode, which halves the work."""
        nominal = solution.response
        per_mm = 2 * side_wall_shift(nominal.centre_ghz, TYPICAL_MODE_WALLS)  # of k^2
        each_mode = np.eye(len(nominal.poles))[None]
        by_setback = Sensitivities(stiffness=-per_mm * nominal.centre_k2 * each_mode, mass=per_mm * each_mode)
        return QuickWalls(metal, nominal, by_setback, solution.pocket.depth_mm).around(modal_system(nominal))

    def s(self, f_ghz: Array) -> Array:
        return self.modal.s(f_ghz, self.walls.k2_scale(f_ghz))

    def _with_the_floors_loss(self, resonances_ghz: Array) -> Array:
        return resonances_ghz / np.sqrt(self.walls.k2_scale(resonances_ghz.real))

    def natural_frequencies_ghz(self) -> Array:
        return self._with_the_floors_loss(self.modal.natural_frequencies_ghz())

    def closed_resonances_ghz(self) -> Array:
        """The resonances with every port open-circuit. Each sharp natural frequency lies beside one."""
        above_zero = self.modal.poles[self.modal.poles.real > 0]
        return self._with_the_floors_loss(np.sqrt(above_zero) * C_MM_GHZ / (2 * np.pi * self.modal.index))

    def derivatives(self, f_ghz: Array, sensitivities: Sensitivities) -> Array:
        """dS per mm along the directions of the nominal pocket's `sensitivities`."""
        shapes = np.ascontiguousarray(self.shapes.real)
        in_own_modes = Sensitivities(*(shapes.T @ matrices @ shapes for matrices in sensitivities))
        return self.modal.derivatives(f_ghz, in_own_modes, self.walls.k2_scale(f_ghz))

    def probe_derivatives(self, f_ghz: Array, probes: Array, weights: Array) -> Array:
        """The `Response.probe_derivatives`, with `probes` in the nominal pocket's modes."""
        return self.modal.probe_derivatives(f_ghz, probes @ self.shapes, weights, self.walls.k2_scale(f_ghz))


@dataclass(frozen=True)
class Condition:
    """A part's medium, temperature and `walls` as at 20 C. `pressure_kpa` is a sealed guide's, or None."""

    medium: Medium
    walls: Metal
    temperature_c: float = DRAWN_AT_C
    pressure_kpa: float | None = None

    @property
    def refractive_index(self) -> float:
        return self.medium.index_at(self.pressure_kpa)

    @property
    def note(self) -> str:
        """The condition in words, such as "in air at 20 C"."""
        return condition_note(self.medium, self.temperature_c, self.pressure_kpa)

    @property
    def has_real_walls(self) -> bool:
        return not self.walls.is_perfect

    def with_perfect_walls(self) -> "Condition":
        return replace(self, walls=PERFECT_WALLS)

    def at(self, temperature_c: float) -> "Condition":
        return replace(self, temperature_c=temperature_c)


@dataclass(frozen=True, eq=False)
class GrownResponse:
    """The response of a part whose every size is `growth` times that of the drawn one."""

    drawn: Response | LossyResponse
    growth: float

    def s(self, f_ghz: Array) -> Array:
        return self.drawn.s(np.asarray(f_ghz) * self.growth)

    def derivatives(self, f_ghz: Array, sensitivities: Sensitivities) -> Array:
        """dS per mm of the drawn dimensions."""
        return self.drawn.derivatives(np.asarray(f_ghz) * self.growth, sensitivities)

    def natural_frequencies_ghz(self) -> Array:
        return self.drawn.natural_frequencies_ghz() / self.growth


SolvedResponse = Response | LossyResponse | GrownResponse
