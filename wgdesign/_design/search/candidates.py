"""The finished parts that a search has tried, what each costs, and which of them to cut."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from wgdesign._design.judge.finding import Finding, least_headroom_db, of_the_response
from wgdesign._design.machining.yields import WANTED_YIELD, Yield
from wgdesign._layout.part import Part
from wgdesign._spec.derived import has_stopband_beyond_screws, is_channel, is_datasheet, screw_policy
from wgdesign._spec.model import Spec
from wgdesign.mapping._mapper import Calibrated
from wgdesign.synthesis._aim import Aim

SURE_YIELD = 0.92  # two sampling errors above the wanted one, so that other samples would agree

# In cavities. With one band, a part that needs no bench time is worth one more cavity, but not two. Several bands
# seldom do without screws, so there they only decide between parts of one size.
_SCREWS_WITH_ONE_BAND = 1.5
_SCREWS_WITH_SEVERAL_BANDS = 0.5
_SCREWS_BEYOND_THEIR_MODEL = 3.5  # with them, the rejection in some stopband is not known


def cost(spec: Spec, cavities: int, has_screws: bool) -> float:
    of_screws = _SCREWS_WITH_ONE_BAND if len(spec.passbands_ghz) == 1 else _SCREWS_WITH_SEVERAL_BANDS
    if has_stopband_beyond_screws(spec):
        of_screws = _SCREWS_BEYOND_THEIR_MODEL
    return cavities + of_screws * has_screws


@dataclass(frozen=True, eq=False)
class Candidate:
    """A finished part that was tried. `yields` is None where the part was not worth sampling."""

    aims: tuple[Aim, ...]  # of its channels
    calibrated: Calibrated
    part: Part
    findings: tuple[Finding, ...]
    yields: Yield | None = None
    insertion_loss_db: float = math.nan  # the worst in any passband

    @property
    def headroom_db(self) -> float:
        return least_headroom_db(self.findings)

    @property
    def misses_only_ratings(self) -> bool:
        """Whether it is too long or too weak, and otherwise sound."""
        return self.headroom_db < 0 <= least_headroom_db(of_the_response(self.findings))

    @property
    def has_screws(self) -> bool:
        return bool(self.part.layout.screws)

    def has_yield(self, wanted: float) -> bool:
        return self.yields is not None and self.yields.tuned >= wanted


def cost_of(spec: Spec, candidate: Candidate) -> float:
    return cost(spec, candidate.part.plan.resonator_count, candidate.has_screws)


def needs_yield(spec: Spec) -> bool:
    return spec.hardware.tolerance_mm > 0 and bool(is_datasheet(spec) or screw_policy(spec))


def own_share_of(spec: Spec, wanted_yield: float) -> float:
    """What a part must have. A diplexer's yield is about the product of its two channels'."""
    return math.sqrt(wanted_yield) if is_channel(spec) else wanted_yield


def is_good(spec: Spec, candidate: Candidate, wanted: float = SURE_YIELD) -> bool:
    return candidate.headroom_db >= 0 and (not needs_yield(spec) or candidate.has_yield(own_share_of(spec, wanted)))


def best_of(spec: Spec, candidates: Sequence[Candidate]) -> Candidate:
    """The cheapest that meets the spec; or else the nearest miss, in yield or in dB. The later of two equals wins."""

    def rank(candidate: Candidate) -> tuple[float, ...]:
        tuned_yield = candidate.yields.tuned if candidate.yields else 0.0
        if is_good(spec, candidate, WANTED_YIELD):
            return 2, is_good(spec, candidate), -cost_of(spec, candidate), tuned_yield
        if candidate.headroom_db >= 0:
            as_asked = screw_policy(spec) is not True or candidate.has_screws
            return 1, as_asked, tuned_yield, candidate.headroom_db
        return 0, candidate.misses_only_ratings, candidate.headroom_db

    return max(reversed(candidates), key=rank)
