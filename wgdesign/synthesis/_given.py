"""A filter that is given by its coupling matrix, and the other circuits that have its response."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import depth_first_order, shortest_path

from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import BOTH_PORTS, THROUGH
from wgdesign._common.units import Array, Band, loss_db
from wgdesign._spec.bands import Bands
from wgdesign._spec.matrix import MatrixKeys, without_rounding
from wgdesign._spec.model import Spec, bands_of
from wgdesign.synthesis._circuit import Circuit, circuit_of_matrix, couplings_by_pair
from wgdesign.synthesis._extracted_poles import circuit_of_poles, extract_poles
from wgdesign.synthesis._matrix import LOAD, SOURCE, finite_zeros, fold, frequency_ghz, matrix_response, resonances_ghz
from wgdesign.synthesis._section import Section

_ROTATED_ROUNDING = 1e-3  # in |S|: a rotated entry that does less is what the rounding of the given ones has left
_NEAR_OMEGAS = np.linspace(-3, 3, 301)
_ON_THE_AXIS = 0.02  # rounding parts a double zero by about this, in Omega
_HALF_POWER_DB = 3.0
_MOST_STOPPED = 0.1  # of a passband: a matrix that stops more of it is not for that band


class Form(StrEnum):
    """The topologies that a matrix may be built in, the most wanted first."""

    GIVEN = "its own topology"
    FOLDED = "the folded form"
    MIRRORED = "the folded form, counted from port 2"
    POLES = "a row with extracted poles"


def _other_convention(matrix: Array) -> Array:
    """The matrix between Omega + M and Omega - k: negated, with nodes flipped so that the main line keeps its signs."""
    nodes, parents = depth_first_order(matrix != 0, 0)
    signs = np.ones(len(matrix))
    for node in nodes[1:]:
        signs[node] = -signs[parents[node]]
    return -matrix * np.outer(signs, signs) + 0.0


def _without_port_susceptances(matrix: Array) -> Array:
    """The same filter behind a little line: a port of admittance 1 + jB is a plain one, with its resonators detuned."""
    matrix = matrix.copy()
    for port in (SOURCE, LOAD):
        susceptance = matrix[port, port]
        couplings = matrix[port, 1:-1] / np.hypot(1, susceptance)
        matrix[1:-1, 1:-1] -= susceptance * np.outer(couplings, couplings)
        matrix[port, 1:-1] = matrix[1:-1, port] = couplings
        matrix[port, port] = 0
    return matrix


def _folded(matrix: Array) -> Array:
    """The folded form, without the cross couplings that only rounding has put there."""
    folded = without_rounding(fold(matrix))
    wanted = np.abs(matrix_response(folded, _NEAR_OMEGAS))
    for i, j in np.argwhere(np.triu(folded, 2)):
        fewer = folded.copy()
        fewer[i, j] = fewer[j, i] = 0
        if np.abs(np.abs(matrix_response(fewer, _NEAR_OMEGAS)) - wanted).max() < _ROTATED_ROUNDING:
            folded = fewer
    return folded


@dataclass(frozen=True, eq=False)
class GivenFilter:
    """An N+2 matrix with the centre and bandwidth of its Omega, as an `IdealFilter`. `form` is that of its circuit."""

    matrix: Array
    centre_ghz: float
    bandwidth_ghz: float
    form: Form = Form.GIVEN

    @classmethod
    def of(cls, keys: MatrixKeys, bands: Bands) -> "GivenFilter":
        """The filter of either form. With the fractional bandwidth w, M = -k / w, and at a port M^2 = 1 / (Qe w)."""
        centre_ghz = keys.centre_ghz or bands.centre_ghz
        bandwidth_ghz = keys.bandwidth_ghz or bands.span_ghz
        if not (keys.k and keys.qe):
            return cls(np.array(keys.values), centre_ghz, bandwidth_ghz)
        fraction = bandwidth_ghz / centre_ghz
        k = np.pad(np.array(keys.k), 1) / fraction
        for port, row, qe in zip((SOURCE, LOAD), keys.port_resonators or (1, len(keys.k)), keys.qe, strict=True):
            k[port, row] = k[row, port] = (qe * fraction) ** -0.5
        return cls(_other_convention(k), centre_ghz, bandwidth_ghz)

    def _coefficients(self, matrix: Array) -> Array:
        """An N+2 matrix as coupling coefficients: k between resonators, and 1 / sqrt(Qe) at the ports."""
        scales = np.pad(np.full(len(matrix) - 2, math.sqrt(self.bandwidth_ghz / self.centre_ghz)), 1, constant_values=1)
        return _other_convention(matrix) * np.outer(scales, scales)

    @property
    def section(self) -> Section:
        """A matrix has no sections. This is the prototype's own transformation, which is one resonator."""
        return Section((self.centre_ghz,), (self.centre_ghz / self.bandwidth_ghz,), ())

    @property
    def qe(self) -> tuple[float, float]:
        source, load = 1 / np.sum(self._coefficients(self.matrix)[[SOURCE, LOAD], 1:-1] ** 2, axis=1)
        return float(source), float(load)

    @property
    def k_matrix(self) -> Array:
        return self._coefficients(self.matrix)[1:-1, 1:-1]

    def s(self, f_ghz: Array, unloaded_q: float = np.inf) -> Array:
        return matrix_response(self.matrix, self.section.transform(f_ghz, unloaded_q))

    def attenuation_db(self, f_ghz: ArrayLike) -> Array:
        return loss_db(THROUGH.transmission(self.s(np.atleast_1d(f_ghz))))

    @cached_property
    def zeros(self) -> Array:
        """The finite transmission zeros in Omega. There is one for each resonator that the shortest path leaves out."""
        folded = _folded(self.matrix)
        on_the_path = shortest_path(folded != 0, unweighted=True, indices=SOURCE)[LOAD] - 1
        return finite_zeros(folded, int(max(len(folded) - 2 - on_the_path, 0)))

    @property
    def notches_ghz(self) -> Array:
        """The zeros that are at real frequencies, in rising order."""
        on_the_axis = np.sort(self.zeros[np.abs(self.zeros.imag) < _ON_THE_AXIS].real)
        return frequency_ghz(on_the_axis, self.centre_ghz, self.bandwidth_ghz)

    def circuit(self, refractive_index: float = 1.0) -> Circuit:
        """The circuit in its form. Raises InputError if its zeros cannot be extracted poles."""
        matrix = _without_port_susceptances(self.matrix)
        if self.form == Form.POLES:
            if len(self.notches_ghz) < len(self.zeros) or len(self.zeros) >= len(matrix) - 2:
                raise InputError("extracted poles give only real zeros, and need a resonator between them")
            poles, row = extract_poles(matrix, self.zeros.real.tolist(), BOTH_PORTS)
            return circuit_of_poles(poles, row, self.centre_ghz, self.bandwidth_ghz)
        if self.form == Form.FOLDED:
            matrix = _folded(matrix)
        elif self.form == Form.MIRRORED:
            matrix = _folded(matrix[::-1, ::-1])[::-1, ::-1]
        resonators_ghz = resonances_ghz(matrix, self.centre_ghz, self.bandwidth_ghz)
        return circuit_of_matrix(self.centre_ghz, resonators_ghz, self._coefficients(matrix))

    def other_forms(self) -> list["GivenFilter"]:
        """The same filter in each form that it has, but for those whose couplings an earlier one has too."""
        by_couplings = {frozenset(couplings_by_pair(self.circuit())): self}
        for form in Form:
            with suppress(InputError):
                other = replace(self, form=form)
                by_couplings.setdefault(frozenset(couplings_by_pair(other.circuit())), other)
        return list(by_couplings.values())[1:]

    def narrowed(self, fraction: float, about_ghz: float) -> "GivenFilter":
        """The same filter with its response drawn towards a frequency, to that fraction of its distance."""
        centre_ghz = about_ghz + fraction * (self.centre_ghz - about_ghz)
        return replace(self, centre_ghz=centre_ghz, bandwidth_ghz=fraction * self.bandwidth_ghz)


def _stopped_band(given: GivenFilter, bands: Bands) -> Band | None:
    """The first passband of which the filter stops too much."""
    for band_ghz in bands.passbands_ghz:
        if np.mean(given.attenuation_db(np.linspace(*band_ghz, 201)) > _HALF_POWER_DB) > _MOST_STOPPED:
            return band_ghz
    return None


def _where_it_passes(given: GivenFilter) -> str:
    omegas = np.linspace(-1, 1, 2001) * (1 + np.abs(given.matrix).sum(axis=1).max())  # which holds every resonance
    f_ghz = frequency_ghz(omegas, given.centre_ghz, given.bandwidth_ghz)
    passed_ghz = f_ghz[given.attenuation_db(f_ghz) < _HALF_POWER_DB]
    if not len(passed_ghz):
        return "it has no passband"
    return f"what it passes lies between {passed_ghz[0]:.5g} and {passed_ghz[-1]:.5g} GHz"


def in_other_convention(given: GivenFilter) -> GivenFilter:
    """The filter that the same numbers stand for where A = Omega I - M - jR, whose response is the mirror image."""
    return replace(given, matrix=-given.matrix)


def require_in_passbands(spec: Spec) -> None:
    """Refuse a matrix whose response is not in the passbands, and say if the other sign convention's would be."""
    if spec.matrix is None:
        return
    bands = bands_of(spec)
    given = GivenFilter.of(spec.matrix, bands)
    stopped_ghz = _stopped_band(given, bands)
    if stopped_ghz is None:
        return
    low, high = stopped_ghz
    remedy = "check centre_ghz and its normalisation, and that the rows include the source and the load, or qe is given"
    if _stopped_band(in_other_convention(given), bands) is None:
        remedy = "it would be in the other sign convention, so change the sign of every entry"
    raise InputError(
        f"matrix: its response is not in the passband from {low:g} to {high:g} GHz: {_where_it_passes(given)}; {remedy}"
    )
