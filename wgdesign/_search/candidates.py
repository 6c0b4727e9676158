"""The finished parts that a search has tried, and which of them to cut."""

from collections.abc import Sequence
from dataclasses import dataclass

from wgdesign._machining.yields import WANTED_YIELD, Yield
from wgdesign._mapping.mapper import Calibrated
from wgdesign._part.part import Part
from wgdesign._requirements.judge import Finding, least_headroom_db
from wgdesign._requirements.requirements import Quantity
from wgdesign._spec.aim import Aim
from wgdesign._spec.derived import screw_policy
from wgdesign._spec.model import Spec

SURE_YIELD = 0.92  # two sampling errors above the wanted one: a part that reaches it gets no screws
COMFORTABLE_YIELD = 0.95  # below this, one more order is tried
_SCREWS_PER_CAVITY = 8  # in cost: that many screws, and the bench time that they take, are worth one cavity


@dataclass(frozen=True, eq=False)
class Candidate:
    """A finished part that was tried. `yields` is None where the part was not worth sampling."""

    aim: Aim
    calibrated: Calibrated
    part: Part
    findings: tuple[Finding, ...]
    yields: Yield | None = None

    @property
    def headroom_db(self) -> float:
        return least_headroom_db(self.findings)

    @property
    def tuned_yield(self) -> float:
        return self.yields.tuned if self.yields else 0.0

    @property
    def cost(self) -> float:
        """In cavities. A set of screws, and the bench time that it takes, counts as one and a fraction more."""
        screws = len(self.part.layout.screws)
        return self.part.plan.resonator_count + (1 + screws / _SCREWS_PER_CAVITY if screws else 0)


def needs_yield(spec: Spec) -> bool:
    return spec.hardware.tolerance_mm > 0 and bool(spec.stopband or screw_policy(spec))


def is_good(spec: Spec, candidate: Candidate, wanted: float = SURE_YIELD) -> bool:
    return candidate.headroom_db >= 0 and (not needs_yield(spec) or candidate.tuned_yield >= wanted)


def best_of(spec: Spec, candidates: Sequence[Candidate]) -> Candidate:
    """The cheapest with its yield; or the best yield; or the nearest miss. The later of two equals wins."""

    def rank(candidate: Candidate) -> tuple[float, ...]:
        bare = not candidate.part.layout.screws
        as_asked = screw_policy(spec) is not True or not bare
        if is_good(spec, candidate, WANTED_YIELD):
            sure = is_good(spec, candidate)
            comfortable = is_good(spec, candidate, COMFORTABLE_YIELD)
            return 2, as_asked, sure, bare, comfortable, -candidate.cost, candidate.tuned_yield
        if candidate.headroom_db >= 0:
            return 1, as_asked, candidate.tuned_yield, -candidate.cost
        missed = {finding.quantity for finding in candidate.findings if finding.margin < 0}
        return 0, missed == {Quantity.INSERTION_LOSS}, candidate.headroom_db

    return max(reversed(candidates), key=rank)
