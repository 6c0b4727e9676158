"""A network of any number of ports as poles and residues, which makes more frequencies cheap, real or complex.

Z = j sqrt(beta) L' (poles - k^2)^-1 R sqrt(beta) and S = (Z + 1)^-1 (Z - 1), normalised to each port's TE10 mode.
A higher mode is one more port: TEm0 in a guide of width a has the beta of TE10 in a width of a / m.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.units import C_MM_GHZ, Array, wavenumber

_ADJUGATE_SIGNS = np.array([1, -1, -1, 1])
_DAMPING = 1e-12j  # so that a mode which no port reaches stays silent, even exactly at its frequency


class Scattering(Protocol):
    """Any response that can be judged: solved, fitted or measured."""

    def s(self, f_ghz: Array) -> Array:
        """S-parameters, (frequency, to port, from port)."""

    def natural_frequencies_ghz(self) -> Array:
        """Complex resonances. A narrow spike in S lies beside one of them."""


class Sensitivities(NamedTuple):
    """How the modal system changes along each of some directions: stiffness - (k^2 - centre_k2) mass, per mm."""

    stiffness: Array
    mass: Array


class _Terms(NamedTuple):
    """What S and its derivatives share, at each frequency."""

    k2: Array
    resonance: Array  # 1 / (poles - k^2)
    root_beta: Array  # at each port
    loaded: Array  # (Z + 1)^-1


def _inverse(matrices: Array) -> Array:
    """A two-port's closed form is several times quicker than LAPACK on so many small matrices."""
    if matrices.shape[-2:] != (2, 2):
        return np.linalg.inv(matrices)
    entries = matrices.reshape(-1, 4)
    inverse_determinant = 1 / (entries[:, 0] * entries[:, 3] - entries[:, 1] * entries[:, 2])
    adjugate = entries[:, [3, 1, 2, 0]] * _ADJUGATE_SIGNS
    return (adjugate * inverse_determinant[:, None]).reshape(matrices.shape)


@dataclass(frozen=True, eq=False)
class Response:
    """A network's `poles` in k^2, 1/mm^2, and residues `left` and `right` as (pole, port), equal without loss.

    With a further first axis on those three it is a batch of networks, of which only `s` can be asked.
    """

    poles: Array
    left: Array
    right: Array
    centre_k2: float
    port_widths_mm: Array
    index: float = 1.0  # refractive, of what fills the pocket

    @property
    def port_count(self) -> int:
        return len(self.port_widths_mm)

    @property
    def centre_ghz(self) -> float:
        return self.centre_k2**0.5 * C_MM_GHZ / (2 * np.pi * self.index)

    def _beta(self, k2: Array | float) -> Array:
        """The phase constant at each port. Below its cut-off it is -j kappa, which dies away."""
        beta2 = k2 - (np.pi / self.port_widths_mm) ** 2
        if beta2.real.min(initial=0) >= 0:
            return np.sqrt(beta2)
        return np.where(beta2.real >= 0, np.sqrt(beta2 + 0j), -1j * np.sqrt(0j - beta2))

    def _terms(self, f_ghz: ArrayLike, k2_scale: ArrayLike) -> _Terms:
        f_ghz = np.atleast_1d(f_ghz)
        ports = self.port_count
        k2 = wavenumber(f_ghz, self.index) ** 2 * np.asarray(k2_scale)
        root_beta = np.sqrt(self._beta(wavenumber(f_ghz[:, None], self.index) ** 2))
        resonance = np.reciprocal(self.poles[..., None, :] + _DAMPING * self.centre_k2 - k2[:, None])
        residues = (self.left[..., :, None] * self.right[..., None, :]).reshape(*self.poles.shape, ports**2)
        modal_sum = (resonance @ residues).reshape(*resonance.shape[:-1], ports, ports)
        impedance = modal_sum * (1j * root_beta[:, :, None] * root_beta[:, None, :])
        return _Terms(k2, resonance, root_beta, _inverse(impedance + np.eye(ports)))

    def s(self, f_ghz: ArrayLike, k2_scale: ArrayLike = 1.0) -> Array:
        """S = 1 - 2 (Z + 1)^-1. `k2_scale` multiplies k^2 inside the pocket, as a lossy floor does."""
        return np.eye(self.port_count) - 2 * self._terms(f_ghz, k2_scale).loaded

    def amplitudes(self, f_ghz: float, port: int = 0) -> Array:
        """Each mode's amplitude when a TE10 wave of unit peak field comes in at a port."""
        terms = self._terms(f_ghz, 1.0)
        root_beta = terms.root_beta[0]
        port_currents = 2j * root_beta * terms.loaded[0, :, port] * root_beta[port]
        return terms.resonance[0] * (self.right @ port_currents) * np.sqrt(self.port_widths_mm[port] / 2)

    def field_derivatives(self, f_ghz: float, probe: Array, amplitudes: Array, sensitivities: Sensitivities) -> Array:
        """The change of probe . amplitudes along each direction. With A a = b, that is -(A^-1 probe) . dA a."""
        k2 = float(wavenumber(f_ghz, self.index)) ** 2
        loaded = np.diag(self.poles - k2) + 1j * (self.right * self._beta(k2)) @ self.left.T
        change = sensitivities.stiffness - (k2 - self.centre_k2) * sensitivities.mass
        return -(change @ amplitudes) @ np.linalg.solve(loaded, probe)

    def derivatives(self, f_ghz: ArrayLike, sensitivities: Sensitivities, k2_scale: ArrayLike = 1.0) -> Array:
        """dS per mm along each direction, (frequency, port, port, direction), by reciprocity: dZ = -j U' dA U."""
        k2, resonance, root_beta, loaded = self._terms(f_ghz, k2_scale)
        ports = self.port_count
        simple_and_double_poles = np.concatenate([resonance, resonance**2], axis=1)

        def between_ports(matrices: Array) -> Array:
            return (simple_and_double_poles @ self._partial_fractions(matrices)).reshape(len(k2), ports**2, -1)

        detuning = (k2 - self.centre_k2)[:, None, None]
        change = between_ports(sensitivities.stiffness) - detuning * between_ports(sensitivities.mass)
        # dS = 2 (Z + 1)^-1 dZ (Z + 1)^-1, with both outer factors as one matrix.
        before = loaded * root_beta[:, None, :]
        after = loaded * root_beta[:, :, None]
        both_sides = np.einsum("fai,fjb->fabij", before, after).reshape(-1, ports**2, ports**2)
        return (-2j * both_sides @ change).reshape(len(k2), ports, ports, -1)

    def _partial_fractions(self, matrices: Array) -> Array:
        """Coefficients of the simple and double poles of U' dA U, which spare a matrix product per frequency."""
        gaps = self.poles - self.poles[:, None]
        together = np.abs(gaps) < 1e-9 * self.centre_k2  # relative: two poles this close are one double pole
        split = matrices * np.where(together, 0, 1 / np.where(together, 1, gaps))
        left = self.left[:, :, None]
        right = self.right[:, None, :]
        simple = left * (split @ self.right)[:, :, None, :] - (split.mT @ self.left)[..., None] * right
        double = left * ((matrices * together) @ self.right)[:, :, None, :]
        return np.moveaxis(np.concatenate([simple, double], axis=1), 0, -1).reshape(2 * len(self.poles), -1)

    def probe_derivatives(self, f_ghz: Array, probes: Array, weights: Array, k2_scale: ArrayLike = 1.0) -> Array:
        """The same as `derivatives`, for changes that are sums of squares of `probes`, as a post's are.

        `probes` is (direction, term, pole), and `weights` (stiffness or mass, direction, term).
        """
        k2, resonance, root_beta, loaded = self._terms(f_ghz, k2_scale)
        by_pole = probes.reshape(-1, len(self.poles)).T
        residues = (by_pole[:, None] * self.left[..., None]).reshape(len(self.poles), -1)
        per_current = (resonance @ residues).reshape(len(k2), self.port_count, -1)
        per_wave = (loaded * root_beta[:, None, :]) @ per_current
        fields = per_wave.reshape(len(k2), self.port_count, *probes.shape[:2])
        stiffness, mass = weights
        change = stiffness - (k2 - self.centre_k2)[:, None, None] * mass
        return -2j * np.einsum("fidt,fjdt->fijd", fields * change[:, None], fields)

    def natural_frequencies_ghz(self) -> Array:
        """Complex resonances with every port matched, from cut-off up. A narrow spike in S lies beside one of them."""
        return self._natural_frequencies_ghz.copy()

    @cached_property
    def _natural_frequencies_ghz(self) -> Array:
        centre_beta = self._beta(self.centre_k2)
        k2, shapes = np.linalg.eig(np.diag(self.poles) + 1j * (self.right * centre_beta) @ self.left.T)
        travelling = k2.real > (np.pi / self.port_widths_mm.max()) ** 2
        k2 = k2[travelling]
        shapes = shapes[:, travelling]
        # The ports' loading was taken at the centre frequency: correct each resonance to its own.
        extra_beta = self._beta(k2[:, None]) - centre_beta
        extra_loading = (extra_beta * (shapes.T @ self.left) * (shapes.T @ self.right)).sum(axis=1)
        k2 = k2 + 1j * extra_loading / (shapes**2).sum(axis=0)
        return np.sqrt(k2) * C_MM_GHZ / (2 * np.pi * self.index)
