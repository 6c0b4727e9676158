"""The condition that a part is solved in: what fills it, how warm it is, and what its walls are."""

from dataclasses import dataclass, replace

from wgdesign._common.units import Medium
from wgdesign._solver.loss import PERFECT_WALLS, Metal

DRAWN_AT_C = 20.0  # the temperature at which dimensions apply


@dataclass(frozen=True)
class Condition:
    medium: Medium
    walls: Metal
    temperature_c: float = DRAWN_AT_C

    @property
    def has_real_walls(self) -> bool:
        return not self.walls.is_perfect

    def with_perfect_walls(self) -> "Condition":
        return replace(self, walls=PERFECT_WALLS)

    def at(self, temperature_c: float) -> "Condition":
        return replace(self, temperature_c=temperature_c)

    def growth(self, expansion_ppm_per_k: float) -> float:
        """A part's size over its drawn size, g = 1 + alpha (T - 20). At f it responds as the drawn part does at f g."""
        return 1 + expansion_ppm_per_k * 1e-6 * (self.temperature_c - DRAWN_AT_C)
