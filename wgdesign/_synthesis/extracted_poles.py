"""Splits a prototype into extracted poles at its ports and an inline filter between them (Rhodes and Cameron).

At a transmission zero all power comes back. A length of line turns that reflection into a short, and the short is a
shunt resonator Y = residue / (j (Omega - zero)), whose residue follows from the slope of the phase. With each such
resonator taken off, what is left has no finite zeros, and so is a row of directly coupled resonators.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebroots, chebvander
from scipy.linalg import hessenberg

from wgdesign._common.units import Array
from wgdesign._synthesis.matrix import matrix_response, transversal
from wgdesign._synthesis.prototype import chebyshev_prototype

_STEP = 1e-5
_INFINITY = 1e7


class Pole(NamedTuple):
    """A shunt resonator on the guide of `port`, `angle_rad` (modulo pi) before the next element towards the filter."""

    port: int
    zero: float
    residue: float
    angle_rad: float


class Extracted(NamedTuple):
    """Each port's `poles` are listed from the outside in. `matrix` is the inline filter's, N+2."""

    poles: tuple[Pole, ...]
    matrix: Array


def _turned(s: Array, port: int, angle_rad: float) -> Array:
    """With a line of that angle taken off a port."""
    turn = np.exp(1j * angle_rad * np.eye(2)[port])
    return s * np.outer(turn, turn)


def _without_shunt(s: Array, port: int, admittance: Array) -> Array:
    """By a cascade with the opposite admittance."""
    reflected, passed, other = admittance / (2 - admittance), 2 / (2 - admittance), 1 - port
    loop, result = 1 - reflected * s[:, port, port], np.empty_like(s)
    result[:, port, port] = reflected + passed**2 * s[:, port, port] / loop
    result[:, port, other] = result[:, other, port] = passed * s[:, port, other] / loop
    result[:, other, other] = s[:, other, other] + reflected * s[:, port, other] ** 2 / loop
    return result


def _inline_matrix(omega: Array, s: Array, order: int) -> Array:
    """From S at real frequencies, with both ports at the planes where a far frequency sees a short."""
    reactance = (1j * np.eye(2) + np.linalg.inv((s - np.eye(2)) / 2j)).real
    first, basis = reactance[:, 0, 0], chebvander(omega, order)
    system = np.c_[first[:, None] * basis, basis[:, :-1]] / np.hypot(1, first)[:, None]
    resonances = chebroots(np.linalg.svd(system)[2][-1, : order + 1]).real
    diagonal = reactance[:, [0, 1], [0, 1]]
    weights = 1 / (1 + np.abs(diagonal).sum(axis=1, keepdims=True)) ** 2
    squares = np.abs(np.linalg.lstsq(weights / (resonances - omega[:, None]), weights * diagonal, rcond=None)[0])
    row = hessenberg(transversal(-resonances, np.sqrt(squares[:, 0]), np.zeros(order))[:-1, :-1])
    couplings = np.abs(np.r_[np.diag(row, 1), np.sqrt(squares[:, 1].sum())])
    return np.diag(np.r_[np.diag(row), 0]) + np.diag(couplings, 1) + np.diag(couplings, -1)


def extract_poles(order: int, return_loss_db: float, zeros: Sequence[float], ports: Sequence[int]) -> Extracted:
    """`ports` says on which port guide each zero lies. The first of a port is the outermost."""
    # A double zero is parted a little, as each extraction needs its own frequency.
    zeros = [zero * (1 + 0.01 * list(zeros[:n]).count(zero)) for n, zero in enumerate(zeros)]
    nodes = 1.0007 * chebpts1(6 * order)
    omega = np.r_[np.add.outer(zeros, [-_STEP, _STEP]).ravel(), _INFINITY, nodes]
    s = matrix_response(chebyshev_prototype(order, return_loss_db, zeros).matrix, omega)
    angles: list[list[float]] = [[], []]

    def to_short(s: Array, port: int, reflection: complex) -> Array:
        angles[port].append(float(-np.angle(-reflection) / 2))
        return _turned(s, port, angles[port][-1])

    residues = []
    for number, (zero, port) in enumerate(zip(zeros, ports, strict=True)):
        below, above = s[2 * number : 2 * number + 2, port, port]
        residues.append(float(4 * _STEP / np.angle(below / above)))
        s = _without_shunt(to_short(s, port, below + above), port, residues[-1] / (1j * (omega - zero)))
    for port in (0, 1):
        s = to_short(s, port, s[2 * len(zeros), port, port])
    inwards = [iter(found[1:]) for found in angles]
    poles = tuple(
        Pole(port, zero, residue, next(inwards[port]) % np.pi)
        for port, zero, residue in zip(ports, zeros, residues, strict=True)
    )
    return Extracted(poles, _inline_matrix(nodes, s[-len(nodes) :], order - len(zeros)))
