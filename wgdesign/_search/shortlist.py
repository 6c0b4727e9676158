"""The orders and zeros that are worth a full-wave trial, fewest resonators first, and advice when none is."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from wgdesign._common.progress import Progress, silent
from wgdesign._layout.topology import MAX_POLES, MAX_RESONATORS
from wgdesign._search.estimate import Estimate, estimate, nearest_stopband
from wgdesign._spec.aim import Aim
from wgdesign._spec.catalogue import materials
from wgdesign._spec.derived import aim_of
from wgdesign._spec.model import MAX_DATASHEET_ORDER, Spec, bands_of

# A real row's lower skirt beats the ideal's, and optimising every dimension wins a little more.
_WORTH_A_TRIAL_DB = {"inline": -3.0, "poles": -0.3, "bands": -1.5}
_STEEP = 3.0  # a stopband nearer than this, in prototype frequency, may be worth a zero


def _zero_sides(spec: Spec) -> list[tuple[int, ...]]:
    """Each set of zeros to consider, as the side of each."""
    if len(spec.passbands_ghz) > 1 or "zeros" in spec.model_fields_set:
        return [()]
    below, above = (range(4 if nearest_stopband(bands_of(spec), side) < _STEEP else 1) for side in (-1, 1))
    counts = sorted(product(below, above), key=sum)
    return [(-1,) * lower + (1,) * upper for lower, upper in counts if lower + upper <= MAX_POLES]


@dataclass(eq=False)
class Shortlist:
    spec: Spec
    progress: Progress = silent
    _known: dict[tuple[int, tuple[int, ...]], Estimate] = field(default_factory=dict, init=False)

    @property
    def orders(self) -> range:
        spec = self.spec
        if spec.order:
            return range(spec.order, spec.order + 1)
        if spec.zeros and len(spec.passbands_ghz) > 1:
            return range(4, 5)
        most = (
            MAX_DATASHEET_ORDER if len(spec.passbands_ghz) == 1 else min(MAX_RESONATORS // len(spec.passbands_ghz), 10)
        )
        return range(2 + len(spec.zeros), most + 1)

    def _hopeless(self, order: int, sides: tuple[int, ...]) -> bool:
        """From a lower order's estimate: no resonator wins more than a few dB, and none mends too much loss."""
        lower = [known for (n, own_sides), known in self._known.items() if own_sides == sides and n < order]
        if not lower:
            return False
        last = max(lower, key=lambda known: known.aim.order)
        best_db = max(earlier.headroom_db for earlier in lower)
        if last.headroom_db < best_db - 1 and last.headroom_db < -1:
            return True
        if len(self.spec.passbands_ghz) > 1:
            return False
        gain_db = 5 + 8 * np.log10(min(nearest_stopband(bands_of(self.spec), side) for side in (-1, 1))) ** 0.5
        return last.headroom_db + gain_db * (order - last.aim.order) < -3

    def at(self, order: int, every: bool = False) -> list[Estimate]:
        """The estimates for an order, best first. With `every`, even a hopeless row without zeros is included."""
        for sides in _zero_sides(self.spec):
            skipped = self._hopeless(order, sides) and not (every and not sides)
            if (order, sides) not in self._known and not skipped and 2 * len(sides) <= order - (len(sides) == 1):
                self.progress(f"estimating order {order}")
                self._known[order, sides] = estimate(self.spec, order, sides)
        estimates = [known for (n, _), known in self._known.items() if n == order]
        return sorted(estimates, key=lambda known: -known.headroom_db)

    def promising(self, order: int) -> list[Estimate]:
        """A plain row first, as it is the simplest to make, and then the best two with extracted poles."""
        plain_kind = "inline" if len(self.spec.passbands_ghz) == 1 else "bands"
        estimates = self.at(order)
        simple = [known for known in estimates if known.aim.zeros == self.spec.zeros]
        poles = [known for known in estimates if known.aim.zeros != self.spec.zeros]
        poles.sort(key=lambda known: 1.0 * len(known.aim.zeros) - known.headroom_db)
        # The lines behind the poles disperse, which the circuit leaves out and a wide band pays for.
        least_db = _WORTH_A_TRIAL_DB["poles"] + 20 * self.spec.span_ghz / self.spec.centre_ghz
        poles = [known for known in poles if known.headroom_db > least_db]
        return [known for known in simple if known.headroom_db > _WORTH_A_TRIAL_DB[plain_kind]] + poles[:2]

    def nearest(self) -> Estimate:
        """The best of all that have been estimated."""
        return max(self._known.values(), key=lambda known: known.headroom_db - 0.02 * known.aim.resonator_count)


def _widened_transitions(spec: Spec) -> Spec:
    """With each stopband drawn back from its passbands by half the gap, but by under half its own width."""
    edges = bands_of(spec).edges_ghz
    tables = []
    for table in spec.stopband:
        low, high = table.ghz
        gap_below = low - edges[edges < low].max(initial=-np.inf)
        gap_above = edges[edges > high].min(initial=np.inf) - high
        up, down = (min(gap / 2, 0.4 * (high - low)) if np.isfinite(gap) else 0.0 for gap in (gap_below, gap_above))
        tables.append(table.model_copy(update={"ghz": (low + up, high - down)}))
    return spec.model_copy(update={"stopband": tuple(tables)})


def _eased(spec: Spec) -> Iterator[tuple[str, Spec]]:
    hardware = spec.hardware
    silver = materials()["silver"]
    if hardware.metal.conductivity_s_per_m < 0.9 * silver.conductivity_s_per_m:
        plated = hardware.model_copy(update={"conductivity_s_per_m": silver.conductivity_s_per_m})
        yield "silver plating", spec.model_copy(update={"hardware": plated})
    if hardware.roughness_um:
        yield "polished walls", spec.model_copy(update={"hardware": hardware.model_copy(update={"roughness_um": 0.0})})
    yield "a wider transition, by up to half", _widened_transitions(spec)
    cold, hot = spec.environment.temperature_c
    if hot > cold:
        narrower = (cold + (hot - cold) / 4, hot - (hot - cold) / 4)
        environment = spec.environment.model_copy(update={"temperature_c": narrower})
        yield "a temperature range half as wide", spec.model_copy(update={"environment": environment})


def advice(spec: Spec, nearest: Estimate) -> str:
    """What limits the best ideal circuit, and what each remedy would win on it."""
    order = nearest.aim.order
    zeros = nearest.aim.zeros
    sides = () if spec.zeros else tuple(int(np.sign(zero)) for zero in zeros)
    orders = [n for n in range(order - 2, order + 2) if n in Shortlist(spec).orders and n >= len(zeros) + 2]
    gains = {}
    for remedy, eased in _eased(spec):
        gains[remedy] = max(estimate(eased, n, sides).headroom_db for n in orders) - nearest.headroom_db
    if spec.order and spec.order < MAX_DATASHEET_ORDER:
        gains["one more order"] = estimate(spec, order + 1, sides).headroom_db - nearest.headroom_db
    helps = [
        f"{remedy} ({gain:+.1f} dB)" for remedy, gain in sorted(gains.items(), key=lambda item: -item[1]) if gain > 0.05
    ]
    state = (
        f"an ideal circuit of {nearest.aim.resonator_count} such cavities has {nearest.headroom_db:+.1f} dB of margin"
    )
    if nearest.headroom_db < 0:
        state += f": its {nearest.worst.shortfall}"
    return f"{state}. What would help: {', '.join(helps) or 'only easing that limit'}"


def first_aim(spec: Spec) -> Aim:
    """The ideal response that the curves alone should give: for a datasheet, the least order that promises enough."""
    if not spec.stopband:
        return aim_of(spec)
    shortlist = Shortlist(spec)
    enough = (known for order in shortlist.orders for known in shortlist.promising(order) if known.headroom_db > 0)
    return (next(enough, None) or shortlist.nearest()).aim
