"""A ladder: a row of resonators with any branches, extracted poles or cross couplings, and its S-parameters.

A notch is a ladder with poles and no row. Every value is normalised as in a coupling matrix, on an axis Omega that is
-1 and 1 at `edges_ghz`.

Without cross couplings it is a cascade of inverters, shunt resonators and lines, between unit terminations. Its
frequency is Rhodes's Omega for half-wave cavities, so its upper skirt falls as slowly as a waveguide filter's does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from wgdesign._common.sparameters import BOTH_PORTS
from wgdesign._common.units import Array, Band, phase_constant
from wgdesign.synthesis._half_wave import HalfWave
from wgdesign.synthesis._section import AT_RESONANCE

# A side iris lets less into its cavity as the frequency rises: its admittance goes as exp(-this beta / beta0).
# The full-wave solver gives 3 for an iris 0.7 of the guide's width, and 6 for one of half.
_POLE_FADING = 4.0
# Across a notch's wide passbands, the iris's own susceptance counts instead. These are fitted to the full-wave solver,
# for irises a twentieth of the guide's width thick, inverters up to 0.35, and the whole of WR-90's band.
_IRIS_SUSCEPTANCE, _TRAPPING_BY_TE20, _TRAPPING_BY_CAVITY = 1.0, 1.8, 0.18

DIFFERENCE = 1e-7  # the step in a value, for a slope that has no closed form

Change = tuple[int, Array]  # a column of the ladder's values, and dS per unit of it as (S11, S21, S22)


class LadderResonator(NamedTuple):
    """A resonator, with its coupling to what lies before it: the source, its neighbour, its host or its port guide."""

    coupling: float
    omega: float  # where it resonates alone


class Branch(NamedTuple):
    """A chain of bandstop resonators from the inside out, on the main resonator `host`, counted from 1."""

    host: int
    chain: tuple[LadderResonator, ...]


class PortPole(NamedTuple):
    """A bandstop resonator on a port guide. `line_rad` leads from it towards the filter, at the centre frequency."""

    resonator: LadderResonator
    line_rad: float


class CrossCoupling(NamedTuple):
    """A signed coupling between two main resonators that are not neighbours, counted from 1."""

    first: int
    second: int
    coupling: float


@dataclass(frozen=True)
class Ladder:
    """The poles take `pole_ports` in turn, from the outside in. The widths set how the row and the ports disperse.

    Without `dispersive_poles`, their couplings and lines are constant, so that a coupling matrix can describe them.
    Each cavity is `half_waves` long, which changes only its energy density and what machining does to it.
    """

    edges_ghz: Band
    row_width_mm: float
    guide_width_mm: float
    mains: tuple[LadderResonator, ...]
    load_coupling: float
    branches: tuple[Branch, ...] = ()
    poles: tuple[PortPole, ...] = ()
    dispersive_poles: bool = False
    pole_ports: tuple[int, ...] = BOTH_PORTS
    cross_couplings: tuple[CrossCoupling, ...] = ()
    half_waves: int = 1

    @property
    def hosts(self) -> tuple[int, ...]:
        return tuple(branch.host for branch in self.branches)

    @property
    def has_unlike_sections(self) -> bool:
        """Whether it has several bands, and is not the paper's row of sections with a branch in each."""
        return bool(self.branches) and (len(self.branches) < len(self.mains) or bool(self.poles))

    @property
    def is_symmetric(self) -> bool:
        """Whether its layout is the same from either end."""
        mirrored_hosts = tuple(len(self.mains) + 1 - host for host in reversed(self.hosts))
        return not (self.poles or self.cross_couplings) and self.hosts == mirrored_hosts

    @property
    def resonators(self) -> tuple[LadderResonator, ...]:
        """Numbered as in the paper: the main ones, and then each tier of the branches. The poles come last."""
        tiers = zip(*(branch.chain for branch in self.branches), strict=True)
        in_branches = [resonator for tier in tiers for resonator in tier]
        return *self.mains, *in_branches, *(pole.resonator for pole in self.poles)

    def rows_of_branch(self, number: int) -> range:
        """Where the resonators of one branch stand in `resonators`."""
        return range(len(self.mains) + number, self.rows_of_poles.start, len(self.branches))

    @cached_property
    def rows_of_poles(self) -> range:
        first = len(self.mains) + sum(len(branch.chain) for branch in self.branches)
        return range(first, first + len(self.poles))

    def poles_at(self, port: int) -> range:
        """The numbers of one port's poles, the outermost first."""
        if port not in self.pole_ports:
            return range(0)
        return range(self.pole_ports.index(port), len(self.poles), len(self.pole_ports))

    @property
    def values(self) -> Array:
        """Every value that may be optimised, in the order of `columns`."""
        couplings, omegas = zip(*self.resonators, strict=True)
        lines_rad = [pole.line_rad for pole in self.poles]
        across = [cross.coupling for cross in self.cross_couplings]
        return np.array([*couplings, self.load_coupling, *omegas, *lines_rad, *across])

    @cached_property
    def columns(self) -> "Columns":
        count = self.rows_of_poles.stop
        omegas = range(count + 1, 2 * count + 1)
        lines = range(omegas.stop, omegas.stop + len(self.poles))
        return Columns(range(count), count, omegas, lines, range(lines.stop, lines.stop + len(self.cross_couplings)))

    def with_values(self, values: Array) -> "Ladder":
        listed = values.tolist()
        columns = self.columns
        resonators = [
            LadderResonator(listed[i], listed[j]) for i, j in zip(columns.couplings, columns.omegas, strict=True)
        ]
        branches = [
            Branch(branch.host, tuple(resonators[row] for row in self.rows_of_branch(number)))
            for number, branch in enumerate(self.branches)
        ]
        poles = [
            PortPole(resonators[row], listed[line]) for row, line in zip(self.rows_of_poles, columns.lines, strict=True)
        ]
        across = zip(self.cross_couplings, columns.cross_couplings, strict=True)
        return replace(
            self,
            mains=tuple(resonators[: len(self.mains)]),
            load_coupling=listed[columns.load],
            branches=tuple(branches),
            poles=tuple(poles),
            cross_couplings=tuple(cross._replace(coupling=listed[column]) for cross, column in across),
        )


class Columns(NamedTuple):
    """Where a ladder's values stand in their vector. Couplings and resonances are in the order of its resonators."""

    couplings: range
    load: int
    omegas: range
    lines: range
    cross_couplings: range

    @property
    def total(self) -> int:
        return self.cross_couplings.stop


class Axis(NamedTuple):
    """Some frequencies as a ladder sees them. `line_stretch` is the port guides' beta over that at the centre."""

    omega: Array
    pole_omega: Array
    line_stretch: Array


_half_wave_across = lru_cache(HalfWave.across)


def half_wave_of_ladder(ladder: Ladder) -> HalfWave:
    return _half_wave_across(*ladder.edges_ghz, ladder.row_width_mm)


def centre_beta(ladder: Ladder) -> float:
    """The phase constant of the port guides in rad/mm, where Omega is zero."""
    return float(phase_constant(half_wave_of_ladder(ladder).resonance_ghz, ladder.guide_width_mm))


def axis_of(ladder: Ladder, f_ghz: Array, unloaded_q: float = np.inf) -> Axis:
    """Loss shifts every resonator's frequency off the real axis, by 1 / 2Q of itself."""
    half_wave = half_wave_of_ladder(ladder)
    damped_ghz = f_ghz * (1 - 0.5j / unloaded_q)
    omega = half_wave.omega(damped_ghz)
    if not ladder.dispersive_poles:
        return Axis(omega, omega, np.ones(len(omega)))
    line_stretch = phase_constant(damped_ghz, ladder.guide_width_mm) / centre_beta(ladder)
    return Axis(omega, half_wave.straight_omega(damped_ghz), line_stretch)


def _products(first: Array, second: Array) -> Array:
    """The products of two fields that S11, S21 and S22 depend on. Each field is (driven port, frequency)."""
    return first[[0, 0, 1]] * second[[0, 1, 1]]


class _Inverter(NamedTuple):
    coupling: float
    column: int | None = None

    def behind(self, voltage: Array, current: Array) -> tuple[Array, Array]:
        return current * (1j / self.coupling), voltage * (1j * self.coupling)

    def changes(self, voltages: Array, currents: Array) -> Iterator[Change]:
        if self.column is not None:
            yield self.column, (_products(voltages, currents) + _products(currents, voltages)) / (-2 * self.coupling)


class _Shunt(NamedTuple):
    """A shunt susceptance, with its derivatives by column as `slopes`."""

    susceptance: Array
    slopes: list[tuple[int, Array | float]]

    def behind(self, voltage: Array, current: Array) -> tuple[Array, Array]:
        return voltage, current + 1j * self.susceptance * voltage

    def changes(self, voltages: Array, currents: Array) -> Iterator[Change]:
        per_susceptance = -0.5j * _products(voltages, voltages)
        for column, slope in self.slopes:
            yield column, per_susceptance * slope


class _Line(NamedTuple):
    angle_rad: Array
    stretch: Array
    column: int

    def behind(self, voltage: Array, current: Array) -> tuple[Array, Array]:
        cosine = np.cos(self.angle_rad)
        j_sine = 1j * np.sin(self.angle_rad)
        return cosine * voltage + j_sine * current, j_sine * voltage + cosine * current

    def changes(self, voltages: Array, currents: Array) -> Iterator[Change]:
        yield self.column, -0.5j * self.stretch * (_products(voltages, voltages) - _products(currents, currents))


_Element = _Inverter | _Shunt | _Line


def _chain(ladder: Ladder, chain: Sequence[LadderResonator], rows: Sequence[int], omega: Array) -> _Shunt:
    """What bandstop resonators add to their host: each is Omega less its own, less coupling^2 / the next one."""
    columns = ladder.columns
    susceptance = np.zeros_like(omega)
    slopes: list[tuple[int, Array | float]] = []
    for resonator, row in zip(reversed(chain), reversed(rows), strict=True):
        own = omega - resonator.omega + susceptance
        voltage_ratio = resonator.coupling / np.where(own == 0, AT_RESONANCE, own)
        power_ratio = voltage_ratio**2
        slopes = [(column, slope * power_ratio) for column, slope in slopes]
        slopes += [(columns.couplings[row], -2 * voltage_ratio), (columns.omegas[row], -power_ratio)]
        susceptance = -resonator.coupling * voltage_ratio
    return _Shunt(susceptance, slopes)


def _side_iris_susceptance(ladder: Ladder, resonator: LadderResonator, axis: Axis) -> Array:
    """What the iris of a notch's cavity adds by itself, as it widens the guide.

    With K its inverter, B = b sqrt(K) / (beta a) / (1 - u), where u = sqrt(K) (g / (gamma a) + h / (1 - f^2 / f2^2)).
    TE20 dies away as exp(-gamma z), and f2 is the cavity's second resonance. At u = 1 the iris traps a mode.
    """
    alpha = half_wave_of_ladder(ladder).alpha
    centre_beta_a = centre_beta(ladder) * ladder.guide_width_mm
    beta_a = centre_beta_a * axis.line_stretch.real
    ka2 = beta_a**2 + np.pi**2
    first_ka2 = (centre_beta_a * (1 + resonator.omega / (np.pi * alpha))) ** 2 + np.pi**2
    second_ka2 = 4 * first_ka2 - 3 * min(np.pi**2, first_ka2 / 2)  # the cavity is the guide's width, or else square
    by_te20 = _TRAPPING_BY_TE20 / np.sqrt(np.maximum(4 * np.pi**2 - ka2, 1))
    by_cavity = _TRAPPING_BY_CAVITY / np.maximum(1 - ka2 / second_ka2, 0.05)
    root_inverter = (resonator.coupling**2 / alpha) ** 0.25
    trapping = root_inverter * (by_te20 + by_cavity)
    series = np.polyval(np.ones(8), trapping)  # of 1 / (1 - u), which goes on growing beyond u = 1
    return _IRIS_SUSCEPTANCE * root_inverter / beta_a * series


def _with_side_iris(shunt: _Shunt, ladder: Ladder, number: int, axis: Axis) -> _Shunt:
    """A notch's shunt with its iris's own susceptance, whose slopes are taken by differences."""
    resonator = ladder.poles[number].resonator
    row = ladder.rows_of_poles[number]
    own = _side_iris_susceptance(ladder, resonator, axis)
    stepped = {
        ladder.columns.couplings[row]: resonator._replace(coupling=resonator.coupling + DIFFERENCE),
        ladder.columns.omegas[row]: resonator._replace(omega=resonator.omega + DIFFERENCE),
    }
    slopes = [
        (column, slope + (_side_iris_susceptance(ladder, stepped[column], axis) - own) / DIFFERENCE)
        for column, slope in shunt.slopes
    ]
    return _Shunt(shunt.susceptance + own, slopes)


def _pole(ladder: Ladder, number: int, axis: Axis) -> _Shunt:
    """An extracted pole as a shunt. Its coupling is that at its own resonance."""
    row = ladder.rows_of_poles[number]
    resonator = ladder.poles[number].resonator
    plain = _chain(ladder, [resonator], [row], axis.pole_omega)
    if not ladder.dispersive_poles:
        return plain
    if not ladder.mains:
        return _with_side_iris(plain, ladder, number, axis)
    per_omega = _POLE_FADING / (np.pi * half_wave_of_ladder(ladder).alpha)
    fading = np.exp(-per_omega * (axis.pole_omega - resonator.omega))
    susceptance = fading * plain.susceptance
    slopes = {column: fading * slope for column, slope in plain.slopes}
    slopes[ladder.columns.omegas[row]] += per_omega * susceptance
    return _Shunt(susceptance, list(slopes.items()))


def _port_elements(ladder: Ladder, port: int, axis: Axis) -> list[_Element]:
    """A port's poles and lines, from the outside in. The last inverter makes the filter a short, as an iris does."""
    elements: list[_Element] = []
    for number in ladder.poles_at(port):
        pole = ladder.poles[number]
        elements.append(_pole(ladder, number, axis))
        elements.append(_Line(pole.line_rad * axis.line_stretch, axis.line_stretch, ladder.columns.lines[number]))
    return [*elements, _Inverter(1.0)] if elements else []


def _elements(ladder: Ladder, axis: Axis) -> list[_Element]:
    """The cascade from the source to the load."""
    columns = ladder.columns
    branch_numbers = {host: number for number, host in enumerate(ladder.hosts)}
    elements = _port_elements(ladder, 0, axis)
    for row, main in enumerate(ladder.mains):
        shunt = _Shunt(axis.omega - main.omega, [(columns.omegas[row], -1.0)])
        if row + 1 in branch_numbers:
            number = branch_numbers[row + 1]
            branch = _chain(ladder, ladder.branches[number].chain, ladder.rows_of_branch(number), axis.omega)
            shunt = _Shunt(shunt.susceptance + branch.susceptance, shunt.slopes + branch.slopes)
        elements += [_Inverter(main.coupling, columns.couplings[row]), shunt]
    elements.append(_Inverter(ladder.load_coupling, columns.load))
    return elements + _port_elements(ladder, 1, axis)[::-1]


def _driven(elements: Sequence[_Element], points: int) -> tuple[Array, Array]:
    """The voltage, and the current away from the drive, at each joint, for a unit wave into the first element."""
    voltage = current = np.ones(points, complex)  # in the matched far end
    joints = [(voltage, current)]
    for element in reversed(elements):
        voltage, current = element.behind(voltage, current)
        joints.append((voltage, current))
    incident = (voltage + current) / 2
    voltages, currents = np.array(joints[::-1]).swapaxes(0, 1) / incident
    return voltages, currents


def _as_two_port(entries: Array) -> Array:
    """The entries rearranged from (S11, S21 or S22; frequency, ...) to (frequency, port, port, ...)."""
    return np.moveaxis(entries[[[0, 1], [1, 2]]], 2, 0)


class LadderResponse:
    """A cascade's `s` as (frequency, port, port), with the reference planes at the outermost poles."""

    def __init__(self, ladder: Ladder, axis: Axis) -> None:
        self._value_count = ladder.columns.total
        self._elements = _elements(ladder, axis)
        forward_voltages, forward_currents = _driven(self._elements, len(axis.omega))
        backward_voltages, backward_currents = _driven(self._elements[::-1], len(axis.omega))
        # Both as (joint, driven port, frequency), with the currents towards the load.
        self._voltages = np.stack([forward_voltages, backward_voltages[::-1]], axis=1)
        self._currents = np.stack([forward_currents, -backward_currents[::-1]], axis=1)
        self.s = _as_two_port(np.array([forward_voltages[0] - 1, forward_voltages[-1], backward_voltages[0] - 1]))

    def derivatives(self) -> Array:
        """dS per unit of each of the ladder's values: (frequency, port, port, value)."""
        by_value = np.empty((self._value_count, 3, len(self.s)), complex)
        for joint, element in enumerate(self._elements):
            for column, change in element.changes(self._voltages[joint], self._currents[joint]):
                by_value[column] = change
        return _as_two_port(np.moveaxis(by_value, 0, -1))
