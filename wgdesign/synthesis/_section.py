"""The multi-passband frequency transformation, and the section of resonators that realises it.

With R(f) = prod (f + fL)(f - fH) / ((f - fL)(f + fH)) over the bands, F = (1 + R) / (1 - R) maps every
band onto -1 to 1 (Guo, Lancaster and Constantinou). Its partial fractions are the parallel section, and
the continued fraction of any run of its poles is a series branch. Only roots and residues are used,
since expanded polynomials lose their digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from wgdesign._common.units import Array

AT_RESONANCE = 1e-20  # a susceptance that stands for zero, and can be divided by


@dataclass(frozen=True)
class Section:
    """One bandpass resonator, then the bandstop resonators of each branch from the inside out."""

    resonators_ghz: tuple[float, ...]
    slopes: tuple[float, ...]
    branches: tuple[int, ...]

    @property
    def parents(self) -> dict[int, int]:
        """The resonator that each bandstop one couples to on the way in."""
        firsts = set(accumulate(self.branches, initial=1))
        return {index: 0 if index in firsts else index - 1 for index in range(1, len(self.slopes))}

    def transform(self, f_ghz: ArrayLike, unloaded_q: float = np.inf) -> Array:
        """The prototype's frequency: each resonator is b (f/f0 - f0/f - j/Q), less 1 / each one it leads to."""
        f = np.asarray(f_ghz, complex)
        susceptances = [
            slope * (f / f0 - f0 / f - 1j / unloaded_q)
            for f0, slope in zip(self.resonators_ghz, self.slopes, strict=True)
        ]
        for index, parent in reversed(self.parents.items()):
            beyond = np.where(susceptances[index] == 0, AT_RESONANCE, susceptances[index])
            susceptances[parent] = susceptances[parent] - 1 / beyond
        return susceptances[0]


def _resonator(high_term: float, low_term: float) -> tuple[float, float]:
    """The f0 and b of the resonator that goes as f / high_term at infinity and -1 / (f low_term) at zero."""
    return float(np.sqrt(high_term / low_term)), float(1 / np.sqrt(high_term * low_term))


def _notches(low: Array, high: Array) -> tuple[Array, Array]:
    """The pole of F in each gap, and its weight w in F = ... - w f / (f^2 - pole^2)."""

    def log_ratio(f: float) -> float:
        return float(np.log(np.abs((f + low) * (f - high) / ((f - low) * (f + high)))).sum())

    gaps = zip(np.nextafter(high[:-1], np.inf), np.nextafter(low[1:], 0), strict=True)
    poles = np.array([scipy.optimize.brentq(log_ratio, start, end, xtol=1e-15) for start, end in gaps])
    f = poles[:, None]
    log_ratio_slope = (1 / (f + low) + 1 / (f - high) - 1 / (f - low) - 1 / (f + high)).sum(axis=1)
    return poles, 4 / log_ratio_slope


def _series_branch(poles: Array, weights: Array) -> list[tuple[float, float]]:
    """Take one resonator off the front; the zeros of what it saw are the poles of the rest."""
    resonators = [_resonator(weights.sum(), (weights / poles**2).sum())]
    if len(poles) > 1:
        rest = null_space(np.sqrt(weights)[None])
        squares = np.linalg.eigvalsh(rest.T @ (rest * poles[:, None] ** 2))
        residues = 1 / (squares * (weights / (squares[:, None] - poles**2) ** 2).sum(axis=1))
        resonators += _series_branch(np.sqrt(squares), residues)
    return resonators


def synthesise_section(passbands_ghz: Sequence[tuple[float, float]], branches: tuple[int, ...]) -> Section:
    """Bands are in rising order, and the branches take the notches in rising order."""
    low, high = np.array(passbands_ghz, float).T
    resonators = [_resonator((high - low).sum(), (1 / low - 1 / high).sum())]
    poles, weights = _notches(low, high)
    for start, end in pairwise(accumulate(branches, initial=0)):
        resonators += _series_branch(poles[start:end], weights[start:end])
    frequencies, slopes = zip(*resonators, strict=True)
    return Section(frequencies, slopes, branches)
