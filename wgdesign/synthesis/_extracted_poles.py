"""Splits a prototype into extracted poles at its ports and an inline filter between them (Rhodes and Cameron).

At a transmission zero all power comes back. A length of line turns that reflection into a short, and the short is a
shunt resonator Y = residue / (j (Omega - zero)), whose residue follows from the slope of the phase. With each such
resonator taken off, what is left has no finite zeros, and so is a row of directly coupled resonators.
"""

import math
from collections.abc import Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebroots, chebvander
from scipy.linalg import hessenberg

from wgdesign._common.units import Array
from wgdesign.synthesis._circuit import Circuit, ExtractedPole, circuit_of_matrix, with_extracted_poles
from wgdesign.synthesis._matrix import LOAD, SOURCE, frequency_ghz, matrix_response, resonances_ghz, transversal
from wgdesign.synthesis._prototype import chebyshev_prototype

_STEP = 1e-5  # either side of a zero, for the slope of the phase
_PARTED = 0.01  # relative: a double zero is parted by this, as each extraction needs its own frequency


class Pole(NamedTuple):
    """A shunt resonator on the guide of `port`, `angle_rad` (modulo pi) before the next element towards the filter."""

    port: int
    zero: float
    residue: float
    angle_rad: float


def _angle_to_short(reflection: complex) -> float:
    """The length of line, in radians, behind which a total reflection is a short."""
    return float(-np.angle(-reflection) / 2)


def _without_line(s: Array, port: int, angle_rad: float) -> Array:
    turn = np.exp(1j * angle_rad * np.eye(2)[port])
    return s * np.outer(turn, turn)


def _without_shunt(s: Array, port: int, admittance: Array) -> Array:
    """S without a shunt at a port, by a cascade with the opposite admittance."""
    other = 1 - port
    reflected = admittance / (2 - admittance)
    passed = 2 / (2 - admittance)
    loop = 1 - reflected * s[:, port, port]
    cascade = np.empty_like(s)
    cascade[:, port, port] = reflected + passed**2 * s[:, port, port] / loop
    cascade[:, port, other] = cascade[:, other, port] = passed * s[:, port, other] / loop
    cascade[:, other, other] = s[:, other, other] + reflected * s[:, port, other] ** 2 / loop
    return cascade


def _resonances(omega: Array, reactance: Array, order: int) -> Array:
    """The roots of Q in X = P / Q, from the null vector of X Q - P = 0 at every sample."""
    basis = chebvander(omega, order)
    system = np.hstack([reactance[:, None] * basis, basis[:, :-1]]) / np.hypot(1, reactance)[:, None]
    null_vector = np.linalg.svd(system).Vh[-1]
    return chebroots(null_vector[: order + 1]).real


def _inline_matrix(omega: Array, s: Array, order: int) -> Array:
    """The row's matrix from S, with both ports at the planes where a far frequency sees a short."""
    reactances = (1j * np.eye(2) + np.linalg.inv((s - np.eye(2)) / 2j)).real
    at_ports = reactances[:, [0, 1], [0, 1]]
    resonances = _resonances(omega, reactances[:, 0, 0], order)
    # Each port's reactance is a sum of coupling^2 / (resonance - Omega). Samples near a resonance count for little.
    weights = 1 / (1 + np.abs(at_ports).sum(axis=1, keepdims=True)) ** 2
    squares, *_ = np.linalg.lstsq(weights / (resonances - omega[:, None]), weights * at_ports, rcond=None)
    source_squares, load_squares = np.abs(squares).T
    # Without the load, the Hessenberg form of a symmetric matrix is a row of resonators from the source.
    row = hessenberg(transversal(-resonances, np.sqrt(source_squares), np.zeros(order))[:-1, :-1])
    couplings = np.abs(np.append(np.diag(row, 1), np.sqrt(load_squares.sum())))
    return np.diag(np.append(np.diag(row), 0)) + np.diag(couplings, 1) + np.diag(couplings, -1)


def extract_poles(matrix: Array, zeros: Sequence[float], ports: Sequence[int]) -> tuple[tuple[Pole, ...], Array]:
    """The poles that give a matrix's zeros, at these ports in turn, and the N+2 matrix of the row between them.

    A pole's coupling grows with its zero's distance, and more so behind another, so the farthest zeros go outside.
    """
    order = len(matrix) - 2
    zeros = sorted(zeros, key=abs, reverse=True)
    ports = list(islice(cycle(ports), len(zeros)))
    beside_zeros = np.add.outer(zeros, [-_STEP, _STEP]).ravel()
    in_band = 1.0007 * chebpts1(6 * order)  # stretched, so that none lands on a resonance
    omega = np.hstack([beside_zeros, 1e7, in_band])
    at_infinity = len(beside_zeros)
    s = matrix_response(matrix, omega)

    lines_rad: list[list[float]] = [[], []]  # at each port, from the outside in
    residues = []
    for number, (zero, port) in enumerate(zip(zeros, ports, strict=True)):
        below, above = s[2 * number : 2 * number + 2, port, port]
        residue = float(4 * _STEP / np.angle(below / above))
        line_rad = _angle_to_short(below + above)
        s = _without_line(s, port, line_rad)
        s = _without_shunt(s, port, residue / (1j * (omega - zero)))
        residues.append(residue)
        lines_rad[port].append(line_rad)
    for port in (0, 1):
        line_rad = _angle_to_short(s[at_infinity, port, port])
        s = _without_line(s, port, line_rad)
        lines_rad[port].append(line_rad)

    # The outermost line of each port only moves its reference plane. Each of the others lies behind a pole.
    behind_poles = [iter(lines[1:]) for lines in lines_rad]
    poles = tuple(
        Pole(port, zero, residue, next(behind_poles[port]) % np.pi)
        for port, zero, residue in zip(ports, zeros, residues, strict=True)
    )
    return poles, _inline_matrix(in_band, s[at_infinity + 1 :], order - len(zeros))


def chebyshev_poles(
    order: int, return_loss_db: float, zeros: Sequence[float], ports: Sequence[int]
) -> tuple[tuple[Pole, ...], Array]:
    """The poles and the row of an equal-ripple prototype."""
    zeros = sorted(zeros, key=abs, reverse=True)
    zeros = [zero * (1 + _PARTED * zeros[:number].count(zero)) for number, zero in enumerate(zeros)]
    matrix = chebyshev_prototype(order, return_loss_db, zeros).matrix
    return extract_poles(matrix, zeros, ports) if zeros else ((), matrix)


def circuit_of_poles(poles: Sequence[Pole], matrix: Array, centre_ghz: float, bandwidth_ghz: float) -> Circuit:
    """A row behind its poles. With the fractional bandwidth w, k = M w in the row, and k^2 = residue w at a pole."""
    fraction = bandwidth_ghz / centre_ghz
    k = fraction * matrix
    k[[SOURCE, -2], [1, LOAD]] /= np.sqrt(fraction)
    row = circuit_of_matrix(centre_ghz, resonances_ghz(matrix, centre_ghz, bandwidth_ghz), k)
    on_the_guides = []
    for pole in poles:
        zero_ghz = float(frequency_ghz(np.array(pole.zero), centre_ghz, bandwidth_ghz))
        on_the_guides.append(ExtractedPole(pole.port, zero_ghz, math.sqrt(pole.residue * fraction), pole.angle_rad))
    return with_extracted_poles(row, on_the_guides)
