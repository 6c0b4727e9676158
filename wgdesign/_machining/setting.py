"""Sets a part's screws for its best worst-case margin, within their travel."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wgdesign._common.least_squares import Inequalities
from wgdesign._common.minimax import SQUARE, excess, minimax_step, near_peaks
from wgdesign._common.units import Array
from wgdesign._layout.screws import STEPS_PER_TURN
from wgdesign._part.nearby import NearbyParts, NearbyResponse
from wgdesign._part.part import Part
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.requirements import Quantity

_MOST_MOVE = 0.35  # of a screw's travel, in one step


@dataclass(frozen=True, eq=False)
class ScrewSetter:
    """For any of some nearby parts. `travel_mm` is (screw, lowest or highest), as errors from the drawn depth."""

    parts: NearbyParts
    checks: Checks
    travel_mm: Array
    step_mm: Array  # a sixteenth of a turn
    spread: Array  # the scale on which each check's margin counts: more for one that a slipped screw soon breaks

    @classmethod
    def of(cls, part: Part, parts: NearbyParts, checks: Checks, z: Array, by_screws: Array) -> "ScrewSetter":
        """`z` is each check's usage for the drawn part, and `by_screws` its change per mm of each screw."""
        screws, sigma = part.layout.screws, outward_sigma(checks, z, by_screws)
        travel_mm = np.reshape([(0, screw.deepest_mm) for screw in screws], (-1, 2)) - parts.depths_mm[:, None]
        step_mm = np.array([screw.thread.pitch_mm for screw in screws]) / STEPS_PER_TURN
        return cls(parts, checks, travel_mm, step_mm, np.maximum(sigma / max(sigma.max(), 1e-12), 0.15))

    def _excess(self, z: Array) -> Array:
        return np.where(self.checks.levels > 0, excess(z, self.spread), -np.inf)

    def with_screws(self, errors_mm: Array, screws_mm: Array) -> Array:
        changed = errors_mm.copy()
        changed[self.parts.screws] = np.clip(screws_mm, *self.travel_mm.T)
        return changed

    def rounded(self, errors_mm: Array) -> Array:
        """With each screw at the nearest whole step from its drawn depth that lies within its travel."""
        lowest, highest = self.travel_mm.T / self.step_mm
        steps = np.clip(np.round(errors_mm[self.parts.screws] / self.step_mm), np.ceil(lowest), np.floor(highest))
        return self.with_screws(errors_mm, steps * self.step_mm)

    def improving(self, start: NearbyResponse, steps: int, bias: Array | float = 0.0) -> Iterator[NearbyResponse]:
        """Each better setting in turn. `bias` is added to S: what a measurement shows and the model does not."""
        checks, screws, span_mm = self.checks, self.parts.screws, np.ptp(self.travel_mm, axis=1)
        now, s, damping = start, start.s(checks.f_ghz) + bias, 0.3
        for _ in range(steps):
            ports = checks.worse_ports(s)
            z, dz = checks.usage(s, ports, now.by_screws(checks.f_ghz) * span_mm)
            worst, screws_mm = max(self._excess(z).max(), 0.01), now.errors_mm[screws]
            rows = near_peaks(self._excess(z), 4) & (checks.levels > 0)
            lowest, highest = np.clip((self.travel_mm.T - screws_mm) / span_mm, -_MOST_MOVE, _MOST_MOVE)
            limits = Inequalities(np.r_[np.eye(len(span_mm)), -np.eye(len(span_mm))], np.r_[lowest, -highest])
            for _ in range(4):
                found = minimax_step(z[rows], dz[rows], self.spread[rows], limits, damping, SQUARE, worst)
                if found is None or found[1] > 0.998:
                    return
                trial = self.parts.at(self.with_screws(now.errors_mm, screws_mm + span_mm * found[0]), now.metal)
                if trial is not None:
                    trial_s = trial.s(checks.f_ghz) + bias
                    if self._excess(checks.usage(trial_s, checks.worse_ports(trial_s))[0]).max() < worst:
                        now, s, damping = trial, trial_s, max(damping / 2, 0.1)
                        break
                damping *= 4
            else:
                return
            yield now


def outward_sigma(checks: Checks, z: Array, scatter: Array) -> Array:
    """The standard deviation of each check's |z|, from what each independent cause adds to z: (row, cause)."""
    outwards = np.linalg.norm((scatter * np.exp(-1j * np.angle(z))[:, None]).real, axis=1)
    # A small reflection may leave its circle in any direction.
    return np.where(checks.rows_of(Quantity.RETURN_LOSS), 0.8 * np.linalg.norm(scatter, axis=1), outwards)


def compensation(checks: Checks, dz: Array, screws: Array) -> Array:
    """The screw moves that best undo 1 mm of each other dimension's error, by least squares: (screw, dimension)."""
    stacked = np.r_[dz.real, dz.imag][np.tile(checks.rows_of(Quantity.RETURN_LOSS, Quantity.REJECTION), 2)]
    return -np.linalg.lstsq(stacked[:, screws], stacked[:, ~screws], rcond=1e-4)[0]
