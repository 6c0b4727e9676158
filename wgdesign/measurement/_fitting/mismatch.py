"""A smooth reflection at each port, such as an adapter's, as further parameters of any model of S.

A lossless adapter that shows the reflection G to the part turns S into -G* + T S (1 - G S)^-1 T, where G and
T = sqrt(1 - |G|^2) are diagonal. What else it does is a phase, which the port lines take.
"""

from dataclasses import dataclass

import numpy as np

from wgdesign._common.units import Array
from wgdesign.measurement._fitting.fit import Model, Modelled

_PLACES = 60  # along the line, at which a reflection may arise
_LEAST_SHAPE = 0.003  # of the strongest: a weaker shape of G would change S by less than a model's own error
_MOST_SHAPES = 12
_MOST_REFLECTION = 0.7  # beyond this a step of the fit has gone astray


def _echoes(beta: Array, distances_mm: tuple[float, float]) -> Array:
    """(frequency, place): exp(-2j beta d) from each of many distances d, with unit mean power in all."""
    places_mm = np.linspace(*distances_mm, _PLACES)
    return np.exp(-2j * np.outer(beta - beta.mean(), places_mm)) / np.sqrt(_PLACES)


def through_adapters(s: Array, reflections: Array) -> Array:
    """`reflections` is G as (frequency, port)."""
    identity = np.eye(s.shape[1])
    passing = np.sqrt(1 - np.abs(reflections) ** 2)
    bounced = s @ np.linalg.inv(identity - reflections[:, :, None] * s)
    return passing[:, :, None] * bounced * passing[:, None, :] - identity * reflections.conj()[:, :, None]


@dataclass(frozen=True, eq=False)
class PortMismatch:
    """G at each port is `shapes` @ its own parameters, which are real, and of unit variance for an rms |G| of one.

    Only the ports that `is_mismatched` marks have parameters, and the others are matched.
    """

    beta: Array
    shapes: Array
    is_mismatched: Array

    @classmethod
    def within(cls, beta: Array, distances_mm: tuple[float, float], is_mismatched: Array) -> "PortMismatch":
        """The few shapes that make up any reflection from between two distances. `beta` is in rad/mm."""
        patterns, strengths, _ = np.linalg.svd(_echoes(beta, distances_mm), full_matrices=False)
        count = min(int((strengths > _LEAST_SHAPE * strengths[0]).sum()), _MOST_SHAPES)
        shapes = patterns[:, :count] * strengths[:count] / np.sqrt(2)
        return cls(beta, np.hstack([shapes, 1j * shapes]), is_mismatched)

    @property
    def parameter_count(self) -> int:
        return int(self.is_mismatched.sum()) * self.shapes.shape[1]

    def reflections(self, parameters: Array) -> Array:
        """G as (frequency, port)."""
        reflections = np.zeros((len(self.shapes), len(self.is_mismatched)), complex)
        reflections[:, self.is_mismatched] = self.shapes @ parameters.reshape(-1, self.shapes.shape[1]).T
        return reflections

    def prior_root(self, distances_mm: tuple[float, float]) -> Array:
        """R, where R @ R.T is the covariance of one port's parameters for a reflection from a narrower range."""
        complex_shapes, _ = np.hsplit(self.shapes, 2)
        weights = np.linalg.pinv(complex_shapes) @ _echoes(self.beta, distances_mm) / np.sqrt(2)
        root = np.block([[weights.real, -weights.imag], [weights.imag, weights.real]])
        directions, sizes, _ = np.linalg.svd(root, full_matrices=False)
        return directions * sizes

    def _by_parameters(self, bounced: Array, reflections: Array) -> Array:
        """dS for each parameter. With X = S (1 - G S)^-1, dX is X dG X, and dT / T is -Re(G* dG) / T^2."""
        passing = np.sqrt(1 - np.abs(reflections) ** 2)
        outer = passing[:, :, None] * passing[:, None, :]
        by_port = []
        for port in np.flatnonzero(self.is_mismatched):
            once_more = outer * bounced[:, :, port, None] * bounced[:, None, port, :]
            derivatives = once_more[..., None] * self.shapes[:, None, None, :]
            dimming = -(reflections[:, port, None].conj() * self.shapes).real / passing[:, port, None] ** 2
            derivatives[:, port, :] += (outer * bounced)[:, port, :, None] * dimming[:, None, :]
            derivatives[:, :, port] += (outer * bounced)[:, :, port, None] * dimming[:, None, :]
            derivatives[:, port, port] -= self.shapes.conj()
            by_port.append(derivatives)
        return np.concatenate(by_port, axis=3)

    def around(self, inner: Model) -> Model:
        """The model seen through the mismatch, whose parameters follow the model's own."""

        def model(parameters: Array) -> Modelled | None:
            own, of_mismatch = np.split(parameters, [-self.parameter_count])
            reflections = self.reflections(of_mismatch)
            bare = inner(own)
            if bare is None or np.abs(reflections).max() > _MOST_REFLECTION:
                return None

            def derivatives() -> Array:
                # With M = (1 - G S)^-1, a reciprocal S makes dX equal to M^T dS M.
                bounces = np.linalg.inv(np.eye(len(self.is_mismatched)) - reflections[:, :, None] * bare.s)
                outwards = bounces * np.sqrt(1 - np.abs(reflections) ** 2)[:, None, :]
                by_own = np.einsum("fki,fklp,flj->fijp", outwards, bare.derivatives(), outwards, optimize=True)
                return np.concatenate([by_own, self._by_parameters(bare.s @ bounces, reflections)], axis=3)

            return Modelled(through_adapters(bare.s, reflections), derivatives)

        return model
