"""What a part does, limit by limit, and whether that meets its spec."""

from dataclasses import dataclass

from wgdesign._common.display import views
from wgdesign._common.text import counted
from wgdesign._design.judge.requirements import Finding
from wgdesign._design.machining.yields import Yield


@dataclass(frozen=True)
class Passband:
    """One passband. All losses are in dB.

    Attributes:
        low_ghz, high_ghz: The band.
        return_loss_db: The worst, as the spec's rule has it: by order, with perfect walls.
        margin_db: That less the spec's.
        least_insertion_loss_db, insertion_loss_db: The best and the worst, with real walls over temperature.
        lossy_return_loss_db: The worst return loss, with real walls over temperature.
        channel: Whose it is in a diplexer, 1 or 2; None in a filter.
    """

    low_ghz: float
    high_ghz: float
    return_loss_db: float
    margin_db: float
    least_insertion_loss_db: float
    insertion_loss_db: float
    lossy_return_loss_db: float
    channel: int | None = None


@dataclass(frozen=True)
class Stopband:
    """One stopband.

    Attributes:
        low_ghz, high_ghz: The band.
        margin_db, worst_ghz: The attenuation's worst margin over the spec's rule, and where that is.
        channel: Whose it is in a diplexer, 1 or 2; None in a filter.
    """

    low_ghz: float
    high_ghz: float
    margin_db: float
    worst_ghz: float
    channel: int | None = None


@dataclass(frozen=True)
class Verdict:
    """Whether a design meets its spec, in simulation.

    Attributes:
        passbands, stopbands: The figures of each band. A diplexer's isolation is only in `limits`.
        spurious_ghz: Peaks of transmission in the guide's band, away from the passbands.
        faults: Reasons that the part cannot be machined.
        warnings: What does not affect `met`.
        limits: Each limit that `met` rests on. By order, those are for perfect walls at 20 C.
        real_limits: Each limit with real walls, over the temperature range.
        yields: The share of machined parts that meet the spec's rule. None for an exact part, or one far off.
        wanted_yield: The yield that `met` asks for; None by order, or for an exact part.
        needed_tolerance_mm: The tolerance that would give that yield, if the spec's does not.
        cut_short: Whether the search was stopped before it met the spec. This part then says nothing of the spec.
        unloaded_q: Of the whole part in its passbands, at 20 C, with the spec's finish and `q_fraction`.
        least_q_fraction: The lowest `q_fraction` at which the part as drawn still meets its limits. It is 0.05, the
            lowest that a spec may give, if no limit is reached by then; and None if no fraction would do.
        needed_roughness_um: The finish that would do, where the spec's is what stands in the way.
        mass_g: Of body and lid as they are exported, without screws or plating.
    """

    passbands: tuple[Passband, ...]
    stopbands: tuple[Stopband, ...]
    spurious_ghz: tuple[float, ...]
    faults: tuple[str, ...]
    warnings: tuple[str, ...]
    limits: tuple[Finding, ...] = ()
    real_limits: tuple[Finding, ...] = ()
    yields: Yield | None = None
    wanted_yield: float | None = None
    needed_tolerance_mm: float | None = None
    cut_short: bool = False
    unloaded_q: float | None = None
    least_q_fraction: float | None = None
    needed_roughness_um: float | None = None
    mass_g: float | None = None

    @property
    def margin_db(self) -> float:
        """The worst margin of return loss, insertion loss, ripple, rejection and isolation, for the nominal part."""
        return min(limit.margin for limit in self.limits if limit.quantity.unit == "dB")

    @property
    def met(self) -> bool:
        return not self.shortfalls

    def __repr__(self) -> str:
        facts = ["met" if self.met else "NOT met"]
        if self.limits:
            facts.append(f"least margin {self.margin_db:+.2f} dB")
        if self.yields:
            facts.append(f"yield {self.yields.tuned:.1%}")
        if self.warnings:
            facts.append(counted(len(self.warnings), "warning"))
        return f"<Verdict: {', '.join(facts)}>"

    def _repr_html_(self) -> str:
        return views().verdict_html(self)

    def _missed_limit(self, finding: Finding) -> str:
        for number, band in enumerate(self.passbands, start=1):
            if (band.low_ghz, band.high_ghz, band.channel) == (finding.low_ghz, finding.high_ghz, finding.channel):
                return f"band {number} ({band.low_ghz:g} to {band.high_ghz:g} GHz): {finding.shortfall}"
        return finding.shortfall

    def _missed_yield(self) -> list[str]:
        if not (self.wanted_yield and self.yields and self.yields.tuned < self.wanted_yield):
            return []
        remedy = f"; ±{self.needed_tolerance_mm:.2g} mm would do" if self.needed_tolerance_mm else ""
        return [
            f"the yield at ±{self.yields.tolerance_mm:g} mm is {self.yields.tuned:.1%}, where "
            f"{self.wanted_yield:.0%} is wanted{remedy}"
        ]

    @property
    def shortfalls(self) -> tuple[str, ...]:
        """One sentence for each limit that is missed, each fault, and too low a yield."""
        if self.cut_short:
            return ("the search was cut short, so it is not known whether the spec can be met",)
        # A margin that is not a number is a miss too.
        missed = [self._missed_limit(finding) for finding in self.limits if not finding.margin >= 0]
        return *(missed or self._missed_yield()), *self.faults
