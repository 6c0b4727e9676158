"""The condition that a part is solved in: what fills it, how warm it is, and what its walls are."""

from dataclasses import dataclass, replace

import numpy as np

from wgdesign._common.sparameters import condition_note
from wgdesign._common.units import Array, Medium
from wgdesign.solver._loss import PERFECT_WALLS, LossyResponse, Metal
from wgdesign.solver._response import Response, Sensitivities

DRAWN_AT_C = 20.0  # the temperature at which dimensions apply


@dataclass(frozen=True)
class Condition:
    """`walls` are as they are at 20 C. `pressure_kpa` is that of a sealed guide, and None for one at sea level."""

    medium: Medium
    walls: Metal
    temperature_c: float = DRAWN_AT_C
    pressure_kpa: float | None = None

    @property
    def refractive_index(self) -> float:
        return self.medium.index_at(self.pressure_kpa)

    @property
    def note(self) -> str:
        """Such as "in air at 20 C"."""
        return condition_note(self.medium, self.temperature_c, self.pressure_kpa)

    @property
    def has_real_walls(self) -> bool:
        return not self.walls.is_perfect

    def with_perfect_walls(self) -> "Condition":
        return replace(self, walls=PERFECT_WALLS)

    def at(self, temperature_c: float) -> "Condition":
        return replace(self, temperature_c=temperature_c)


@dataclass(frozen=True, eq=False)
class GrownResponse:
    """The response of a part whose every size is `growth` times that of the drawn one."""

    drawn: Response | LossyResponse
    growth: float

    def s(self, f_ghz: Array) -> Array:
        return self.drawn.s(np.asarray(f_ghz) * self.growth)

    def derivatives(self, f_ghz: Array, sensitivities: Sensitivities) -> Array:
        """dS per mm of the drawn dimensions."""
        return self.drawn.derivatives(np.asarray(f_ghz) * self.growth, sensitivities)

    def natural_frequencies_ghz(self) -> Array:
        return self.drawn.natural_frequencies_ghz() / self.growth


SolvedResponse = Response | LossyResponse | GrownResponse
