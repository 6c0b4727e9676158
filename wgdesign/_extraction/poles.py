"""A first circuit for a filter of which only the order is known, from the poles and residues of its response."""

import numpy as np
from scipy.optimize import minimize_scalar

from wgdesign._common.units import Array
from wgdesign._extraction.circuit_fit import Circuit
from wgdesign._fitting.fit import best_turn
from wgdesign._measurement.measurement import Measurement
from wgdesign._synthesis.matrix import transversal


def _basis(omega: Array, poles: Array, background: int) -> Array:
    smooth = np.polynomial.legendre.legvander(omega / np.abs(omega).max(), background)
    return np.c_[1 / (omega[:, None] - poles), smooth]


def _relocate(omega: Array, traces: Array, poles: Array, background: int, rounds: int) -> Array:
    """Vector fitting (Gustavsen and Semlyen) with complex poles, kept in the half-plane where waves decay."""
    for _ in range(rounds):
        basis = _basis(omega, poles, background)
        orthonormal = np.linalg.qr(basis)[0]
        blocks = [trace[:, None] * np.c_[-basis[:, : len(poles)], np.ones(len(omega))] for trace in traces.T]
        system = np.vstack([block - orthonormal @ (orthonormal.conj().T @ block) for block in blocks])
        poles = np.linalg.eigvals(np.diag(poles) - np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=None)[0])
        poles = poles.real + 1j * np.maximum(np.abs(poles.imag), 1e-4)
    return poles


def _rough_delay(omega: Array, reflection: Array) -> float:
    """From the phase slope at both ends of the sweep, where the filter itself turns least."""
    steps = np.angle(reflection[1:] * reflection[:-1].conj())
    ends = np.abs(omega[1:]) >= np.quantile(np.abs(omega), 0.75)
    return float(-steps[ends].sum() / np.diff(omega)[ends].sum())


def _delay(omega: Array, trace: Array, poles: Array, near: float) -> float:
    """The delay whose removal leaves the trace most nearly a sum of these poles."""
    orthonormal, reach = np.linalg.qr(_basis(omega, poles, 0))[0].conj().T, 5 / np.abs(omega).max()

    def unexplained(delay: float) -> float:
        return -float(np.linalg.norm(orthonormal @ (trace * np.exp(1j * omega * delay))))

    trials = near + np.linspace(-reach, reach, 61)
    best, step = min(trials, key=unexplained), trials[1] - trials[0]
    return float(
        minimize_scalar(unexplained, bounds=(best - step, best + step), method="bounded", options={"xatol": 1e-7}).x
    )


def circuit_from_poles(data: Measurement, omega: Array, order: int, background: int) -> Circuit:
    """A transversal circuit. It needs S11; `background` is the degree that absorbs early delay errors."""
    through = (data.s[:, 1, 0] + data.s[:, 0, 1]) / (int(data.measured[1, 0]) + int(data.measured[0, 1]))
    both = bool(data.measured[1, 1])
    traces = np.stack([data.s[:, 0, 0], through, *[data.s[:, 1, 1]] * both], axis=1)
    delays = np.array([_rough_delay(omega, trace) for trace in traces.T])
    poles = np.linspace(-1, 1, order) + 0.2j
    if not both:
        # S11 has every pole, and S21 times their polynomial is real but for its delay and its sign.
        poles = _relocate(omega, traces[:, :1] * np.exp(1j * omega * delays[0])[:, None], poles, background, 10)
        straightened = through * np.exp(1j * (np.angle(omega[:, None] - poles).sum(axis=1) + omega * delays[0] / 2))
        delays[1] = delays[0] / 2 + best_turn(straightened**2, 2 * omega, 30.0)
    for degree in (background, background, 1, 0):
        delays[1] = delays[[0, 2]].mean() if both else delays[1]
        poles = _relocate(omega, traces * np.exp(1j * np.outer(omega, delays)), poles, degree, 6)
        delays = np.array([_delay(omega, trace, poles, delay) for trace, delay in zip(traces.T, delays, strict=True)])
    delays[1] = delays[[0, 2]].mean() if both else delays[1]
    fitted = np.linalg.lstsq(_basis(omega, poles, 0), traces * np.exp(1j * np.outer(omega, delays)), rcond=None)[0]
    # Each residue is 2j b b' for the mode's couplings b; the stronger port gives the better square root.
    residues, first_turn = fitted[:-1] / 2j, -np.angle(fitted[-1, 0]) / 2
    source, load = np.sqrt(residues[:, 0]), np.sqrt(residues[:, -1])
    by_load = both & (np.abs(load) > np.abs(source))
    source, load = np.where(by_load, residues[:, 1] / load, source), np.where(by_load, load, residues[:, 1] / source)
    second_turn = -np.angle(fitted[-1, 2] if both else (load**2).sum()) / 2
    couplings = np.stack([source * np.exp(1j * first_turn), load * np.exp(1j * second_turn)], axis=1)
    self_couplings, shapes = np.linalg.eig(np.diag(-poles) + 1j * couplings @ couplings.T)
    source, load = ((shapes / np.sqrt((shapes**2).sum(axis=0))).T @ couplings).real.T
    ports = np.array([[first_turn, delays[0] / 2, 0], [second_turn, delays[1] - delays[0] / 2, 0]])
    return Circuit(
        transversal(self_couplings.real, source, load), max(float(np.median(-self_couplings.imag)), 0), ports
    )
