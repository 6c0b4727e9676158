"""A two-port as poles and residues, which makes any number of frequencies cheap, real or complex.

Z = j sqrt(beta) L' (poles - k^2)^-1 R sqrt(beta) and S = (Z + 1)^-1 (Z - 1), normalised to each port's TE10 mode.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgdesign._common.units import C_MM_GHZ, Array, phase_constant, wavenumber

_ADJUGATE_SIGNS = np.array([1, -1, -1, 1])
_DAMPING = 1e-12j  # so that a mode which no port reaches stays silent, even exactly at its frequency


class Sensitivities(NamedTuple):
    """How the modal system changes along each of some directions: stiffness - (k^2 - centre_k2) mass, per mm."""

    stiffness: Array
    mass: Array


def _inverse(matrix: Array) -> Array:
    flat = matrix.reshape(-1, 4)
    scale = 1 / (flat[:, 0] * flat[:, 3] - flat[:, 1] * flat[:, 2])
    return (flat[:, [3, 1, 2, 0]] * _ADJUGATE_SIGNS * scale[:, None]).reshape(-1, 2, 2)


@dataclass(frozen=True, eq=False)
class Response:
    """`poles` are values of k^2 in 1/mm^2; `left` and `right` are (pole, port), and equal when there is no loss."""

    poles: Array
    left: Array
    right: Array
    centre_k2: float
    port_widths_mm: Array
    index: float = 1.0  # refractive, of what fills the pocket

    def _terms(self, f_ghz: ArrayLike, k2_scale: ArrayLike) -> tuple[Array, Array, Array, Array]:
        """k^2, 1 / (poles - k^2), sqrt(beta) and (Z + 1)^-1 at each frequency."""
        f_ghz = np.atleast_1d(f_ghz)
        k2 = wavenumber(f_ghz, self.index) ** 2 * np.asarray(k2_scale)
        root_beta = np.sqrt(phase_constant(f_ghz[:, None], self.port_widths_mm, self.index))
        resonance = np.reciprocal(self.poles + _DAMPING * self.centre_k2 - k2[:, None])
        residues = (self.left[:, :, None] * self.right[:, None, :]).reshape(-1, 4)
        z = 1j * (resonance @ residues).reshape(-1, 2, 2) * root_beta[:, :, None] * root_beta[:, None, :]
        return k2, resonance, root_beta, _inverse(z + np.eye(2))

    def s(self, f_ghz: ArrayLike, k2_scale: ArrayLike = 1.0) -> Array:
        """S-parameters, (frequency, 2, 2). `k2_scale` multiplies k^2 inside the pocket, as a lossy floor does."""
        return np.eye(2) - 2 * self._terms(f_ghz, k2_scale)[3]

    def amplitudes(self, f_ghz: float, port: int = 0) -> Array:
        """Each mode's amplitude when a TE10 wave of unit peak field comes in at a port."""
        _, resonance, root_beta, loaded = self._terms(f_ghz, 1.0)
        currents = 2j * root_beta[0] * loaded[0, :, port] * root_beta[0, port]
        return resonance[0] * (self.right @ currents) * np.sqrt(self.port_widths_mm[port] / 2)

    def derivatives(self, f_ghz: ArrayLike, sensitivities: Sensitivities, k2_scale: ArrayLike = 1.0) -> Array:
        """dS per mm along each direction, (frequency, 2, 2, direction), by reciprocity: dZ = -j U' dA U."""
        k2, resonance, root_beta, loaded = self._terms(f_ghz, k2_scale)
        powers = np.concatenate([resonance, resonance**2], axis=1)
        stiffness, mass = ((powers @ self._partial_fractions(part)).reshape(len(k2), 4, -1) for part in sensitivities)
        change = stiffness - (k2 - self.centre_k2)[:, None, None] * mass
        before, after = loaded * root_beta[:, None, :], loaded * root_beta[:, :, None]
        sandwich = np.einsum("fai,fjb->fabij", before, after).reshape(-1, 4, 4)
        return (-2j * sandwich @ change).reshape(len(k2), 2, 2, -1)

    def _partial_fractions(self, matrices: Array) -> Array:
        """Coefficients of the simple and double poles of U' dA U, which spare a matrix product per frequency."""
        gaps = self.poles - self.poles[:, None]
        together = np.abs(gaps) < 1e-9 * self.centre_k2
        split = matrices * np.where(together, 0, 1 / np.where(together, 1, gaps))
        left, right = self.left[:, :, None], self.right[:, None, :]
        simple = left * (split @ self.right)[:, :, None, :] - (split.mT @ self.left)[..., None] * right
        double = left * ((matrices * together) @ self.right)[:, :, None, :]
        return np.moveaxis(np.concatenate([simple, double], axis=1), 0, -1).reshape(2 * len(self.poles), -1)

    def natural_frequencies_ghz(self) -> Array:
        """Complex resonances with both ports matched, from cut-off up. A narrow spike in S lies beside one of them."""
        beta = np.sqrt(self.centre_k2 - (np.pi / self.port_widths_mm) ** 2)
        k2, shapes = np.linalg.eig(np.diag(self.poles) + 1j * (self.right * beta) @ self.left.T)
        keep = k2.real > (np.pi / self.port_widths_mm.min()) ** 2
        k2, shapes = k2[keep], shapes[:, keep]
        # The ports' loading was taken at the centre frequency: correct each resonance to its own.
        excess = np.sqrt(k2[:, None] - (np.pi / self.port_widths_mm) ** 2) - beta
        k2 = k2 + 1j * (excess * (shapes.T @ self.left) * (shapes.T @ self.right)).sum(1) / (shapes**2).sum(0)
        return np.sqrt(k2) * C_MM_GHZ / (2 * np.pi * self.index)

    def probe_derivatives(self, f_ghz: Array, probes: Array, weights: Array, k2_scale: ArrayLike = 1.0) -> Array:
        """The same as `derivatives`, for changes that are sums of squares of `probes`, as a post's are.

        `probes` is (direction, term, pole), and `weights` (stiffness or mass, direction, term).
        """
        k2, resonance, root_beta, loaded = self._terms(f_ghz, k2_scale)
        at_ports = (probes.reshape(-1, len(self.poles)).T[:, None] * self.left[..., None]).reshape(len(self.poles), -1)
        fields = (loaded * root_beta[:, None, :]) @ (resonance @ at_ports).reshape(len(k2), 2, -1)
        fields = fields.reshape(len(k2), 2, *probes.shape[:2])
        change = weights[0] - (k2 - self.centre_k2)[:, None, None] * weights[1]
        return -2j * np.einsum("fidt,fjdt->fijd", fields * change[:, None], fields)
