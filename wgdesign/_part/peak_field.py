"""The electric field where it is highest in each cavity and iris, and at each screw."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wgdesign._common.sparameters import THROUGH
from wgdesign._common.units import ETA0_OHM, Array, phase_constant, wavenumber
from wgdesign._layout.part import Part
from wgdesign.solver._field import field_patches
from wgdesign.solver._posts import FIELD, tip_enhancement

BREAKDOWN_V_PER_M = 3e6  # peak, in dry air at sea level and 20 C
_SAMPLES_PER_GUIDE_WIDTH = 25


class PeakField(NamedTuple):
    """For 1 W in. `place` names its cavity, iris or screw."""

    v_per_m: float
    f_ghz: float
    place: str

    @property
    def breakdown_w(self) -> float:
        """At sea level and 20 C."""
        return (BREAKDOWN_V_PER_M / self.v_per_m) ** 2


def _incident_v_per_m(part: Part, f_ghz: Array) -> Array:
    """A TE10 wave of peak field E carries E^2 a b / (4 Z), with Z = eta0 k0 / beta. This is E for 1 W."""
    guide = part.hardware.guide
    impedance_ohm = ETA0_OHM * wavenumber(f_ghz) / phase_constant(f_ghz, guide.a_mm, part.refractive_index)
    return np.sqrt(4 * impedance_ohm / (guide.a_mm * guide.b_mm * 1e-6))


@dataclass(frozen=True, eq=False)
class HighestFields:
    """With 1 W into one port and perfect walls, as wall loss only lowers the field.

    Each place has a name, the rectangle that it is in, and a row of `probes`: Ez there of each of the solution's modes.
    """

    f_ghz: Array
    names: tuple[str, ...]
    rectangles: tuple[int, ...]
    probes: Array
    amplitudes: Array  # (mode, frequency)

    @classmethod
    def of(cls, part: Part, f_ghz: Array, port: int = THROUGH.source) -> "HighestFields":
        solution = part.solution
        per_unit_field = np.array([solution.response.amplitudes(f, port) for f in f_ghz]).T
        amplitudes = per_unit_field * _incident_v_per_m(part, f_ghz)
        probes = []
        for patch in field_patches(solution, part.hardware.guide.a_mm / _SAMPLES_PER_GUIDE_WIDTH):
            points = patch.shapes.reshape(-1, len(amplitudes))
            probes.append(points[np.abs(points @ amplitudes).max(axis=1).argmax()])
        for post, at_post in zip(part.pocket.posts, solution.scatterers.probes, strict=True):
            probes.append(at_post[FIELD] * tip_enhancement(post.radius_mm, post.depth_mm))
        owners = part.plan.owners
        return cls(
            f_ghz,
            names=(*(owner.name for owner in owners), *(screw.name for screw in part.layout.screws)),
            rectangles=(*range(len(owners)), *(post.rectangle for post in part.pocket.posts)),
            probes=np.array(probes),
            amplitudes=amplitudes,
        )

    @property
    def v_per_m(self) -> Array:
        """Complex: (place, frequency)."""
        return self.probes @ self.amplitudes

    @property
    def peak(self) -> PeakField:
        magnitudes = np.abs(self.v_per_m)
        place, frequency = np.unravel_index(magnitudes.argmax(), magnitudes.shape)
        return PeakField(float(magnitudes.max()), float(self.f_ghz[frequency]), self.names[place])
