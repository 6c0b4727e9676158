"""What a part does, limit by limit, and whether that meets its spec."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from wgdesign._common.units import loss_db
from wgdesign._design.sweeps import skirts_ghz
from wgdesign._layout.validity import machining_faults
from wgdesign._machining.sampling import Sampler
from wgdesign._machining.yields import SAMPLES, WANTED_YIELD, Yield, estimate_yield
from wgdesign._part.part import Part
from wgdesign._requirements.judge import Finding, judge, judge_part, least_headroom_db
from wgdesign._requirements.requirements import Quantity, crowded_at_the_ends, requirements_of
from wgdesign._solver.solution import solve
from wgdesign._spec.in_band import band_warnings
from wgdesign._spec.model import Margin, Spec, bands_of

_SPURIOUS_DB = 15.0
_ROUNDED_DB = 1.0


@dataclass(frozen=True)
class Passband:
    """One passband. All losses are in dB.

    Attributes:
        low_ghz, high_ghz: The band.
        return_loss_db: The worst, as the spec's rule has it: by order, with perfect walls.
        margin_db: That less the spec's.
        least_insertion_loss_db, insertion_loss_db: The best and the worst, with real walls over temperature.
        lossy_return_loss_db: The worst return loss, with real walls over temperature.
    """

    low_ghz: float
    high_ghz: float
    return_loss_db: float
    margin_db: float
    least_insertion_loss_db: float
    insertion_loss_db: float
    lossy_return_loss_db: float


@dataclass(frozen=True)
class Stopband:
    """One stopband, with the attenuation's worst margin over the spec's rule and where that is."""

    low_ghz: float
    high_ghz: float
    margin_db: float
    worst_ghz: float


@dataclass(frozen=True)
class Verdict:
    """Whether a design meets its spec, in simulation.

    Attributes:
        passbands, stopbands: The figures of each band.
        spurious_ghz: Peaks of transmission in the guide's band, away from the passbands.
        faults: Reasons that the part cannot be machined.
        warnings: What does not affect `met`.
        limits: Each limit that `met` rests on. By order, those are for perfect walls at 20 C.
        real_limits: Each limit with real walls, over the temperature range.
        yields: The share of machined parts that meet the spec's rule. None for an exact part, or one far off.
        wanted_yield: The yield that `met` asks for; None by order, or for an exact part.
        needed_tolerance_mm: The tolerance that would give that yield, if the spec's does not.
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

    @property
    def margin_db(self) -> float:
        """The worst margin of return loss, insertion loss and rejection, for the nominal part."""
        return min(found.margin for found in self.limits if found.quantity.unit == "dB")

    @property
    def met(self) -> bool:
        return not self.shortfalls

    @property
    def shortfalls(self) -> tuple[str, ...]:
        """One sentence for each limit that is missed, each fault, and too low a yield."""
        bands, missed = [(band.low_ghz, band.high_ghz) for band in self.passbands], []
        for found in self.limits:
            if not found.margin >= 0:
                band = (found.low_ghz, found.high_ghz)
                place = f"band {bands.index(band) + 1} ({band[0]:g} to {band[1]:g} GHz): " if band in bands else ""
                missed.append(place + found.shortfall)
        if not missed and self.wanted_yield and self.yields and self.yields.tuned < self.wanted_yield:
            remedy = f"; +-{self.needed_tolerance_mm:.2g} mm would do" if self.needed_tolerance_mm else ""
            missed.append(
                f"the yield at +-{self.yields.tolerance_mm:g} mm is {self.yields.tuned:.1%}, where "
                f"{self.wanted_yield:.0%} is wanted{remedy}"
            )
        return (*missed, *self.faults)


def _spurious_passbands_ghz(spec: Spec, part: Part) -> tuple[float, ...]:
    """Peaks of transmission within 15 dB of full, in the guide's band but beyond the passbands' skirts."""
    guide, peaks = part.hardware.guide, []
    response = solve(part.pocket, (guide.low_ghz + guide.high_ghz) / 2).response
    resonances = response.natural_frequencies_ghz()
    near = (resonances.real[:, None] + resonances.imag[:, None] * np.linspace(-2, 2, 17)).ravel()
    for inner, outer in zip(skirts_ghz(spec, part), (guide.low_ghz, guide.high_ghz), strict=True):
        if (outer - inner) * (inner - spec.centre_ghz) <= 0:
            continue
        grid = np.unique(np.r_[np.linspace(inner, outer, 400), near[(near - inner) * (near - outer) < 0]])
        grid = grid if outer > inner else grid[::-1]
        passed = np.append(-loss_db(response.s(grid)[:, 1, 0]), -np.inf)
        is_peak = (passed[1:-1] > np.maximum(passed[:-2], passed[2:])) & (passed[1:-1] > -_SPURIOUS_DB)
        peaks += grid[1:][is_peak].tolist()
    # In a stopband the limit speaks for itself, and wall loss has usually swallowed such a peak.
    peaks = [peak for peak in peaks if not any(table.ghz[0] <= peak <= table.ghz[1] for table in spec.stopband)]
    return tuple(sorted({round(peak, 3) for peak in peaks}))


def _notch_warning(part: Part, found: Finding) -> str:
    """Real walls lower a notch by their skin depth, as well as making it shallower: say which does the harm."""
    grid = np.linspace(found.low_ghz, found.high_ghz, 2001)
    drawn, real = (loss_db(response.s(grid)[:, 1, 0]) for response in (part.lossless, part.lossy))
    between = f"the notch between {found.low_ghz:g} and {found.high_ghz:g} GHz"
    if real.max() < found.required:
        return f"wall loss fills in {between}: it is {real.max():.1f} dB deep, and the rule asks {found.required:.0f}"
    drawn_ghz, real_ghz = (grid[loss >= min(loss.max(), 15)][[0, -1]].mean() for loss in (drawn, real))
    return (
        f"the skin depth moves {between} by {1e3 * (real_ghz - drawn_ghz):+.1f} MHz, so with real walls the "
        f"{found.shortfall}"
    )


def _wall_warnings(spec: Spec, part: Part, verdict: Verdict) -> Iterator[str]:
    """What real walls change in a part that is judged without them."""
    for number, band in enumerate(verdict.passbands, start=1):
        if band.margin_db >= 0 and band.lossy_return_loss_db < spec.return_loss_db:
            yield f"with real walls, band {number} has only {band.lossy_return_loss_db:.1f} dB of return loss"
        if band.insertion_loss_db - band.least_insertion_loss_db > _ROUNDED_DB and band.margin_db > -6:
            yield (
                f"wall loss rounds off band {number}: {band.least_insertion_loss_db:.2f} dB at best, "
                f"{band.insertion_loss_db:.2f} dB at worst"
            )
    gaps = [found for found in judge(requirements_of(spec), part.lossy) if found.quantity == Quantity.REJECTION]
    for found, drawn in list(zip(gaps, verdict.stopbands, strict=True))[1:-1]:
        if found.margin < min(drawn.margin_db, 0) - 1:
            yield _notch_warning(part, found)


def _warnings(spec: Spec, part: Part, verdict: Verdict) -> Iterator[str]:
    yield from band_warnings(bands_of(spec), spec.hardware.guide)
    if not requirements_of(spec).real_walls:
        yield from _wall_warnings(spec, part, verdict)
    if verdict.spurious_ghz:
        yield f"spurious passbands at {', '.join(f'{f:.3f}' for f in verdict.spurious_ghz)} GHz"
    if spec.margin != Margin():
        short_db = -least_headroom_db(judge_part(requirements_of(spec, margin_share=1.0), part))
        if short_db > 0:
            yield f"the design is {short_db:.2f} dB short of the [margin] that was asked for"


def nominal_verdict(spec: Spec, part: Part) -> Verdict:
    """The limits alone: no yield, no faults and no warnings."""
    rule, real_rule = requirements_of(spec), requirements_of(spec, real_walls=True)
    real = judge_part(real_rule, part)
    # A limit on loss or delay means nothing for perfect walls, so even by order it is judged with real ones.
    ceilings = tuple(found for found in real if not found.quantity.is_floor)
    limits = real if rule.real_walls else judge_part(rule, part) + ceilings
    passbands = []
    for limit, found, lossy in zip(real_rule.of(Quantity.RETURN_LOSS), limits, real, strict=False):
        loss = loss_db(part.lossy.s(crowded_at_the_ends(limit.judged_ghz, 201))[:, 1, 0])
        figures = (found.worst, found.margin, float(loss.min()), float(loss.max()), lossy.worst)
        passbands.append(Passband(*limit.stated_ghz, *figures))
    rejections = [found for found in limits if found.quantity == Quantity.REJECTION]
    stopbands = [Stopband(found.low_ghz, found.high_ghz, found.margin, found.worst_ghz) for found in rejections]
    return Verdict(tuple(passbands), tuple(stopbands), (), (), (), limits, real)


def full_verdict(spec: Spec, part: Part, known: Yield | None = None) -> Verdict:
    """`known` is this part's yield, if it has been sampled already."""
    verdict, tolerance_mm = nominal_verdict(spec, part), spec.hardware.tolerance_mm
    faults = [] if spec.part else machining_faults(part.pocket, spec.hardware.wall_mm) + screw_faults(part)
    verdict = replace(verdict, spurious_ghz=_spurious_passbands_ghz(spec, part), faults=tuple(faults))
    verdict = replace(verdict, warnings=tuple(_warnings(spec, part, verdict)))
    if not tolerance_mm or verdict.margin_db < -3:
        return verdict
    sampler = Sampler(part, requirements_of(spec))
    yields = known if known and known.samples == SAMPLES else estimate_yield(sampler, tolerance_mm)
    verdict = replace(verdict, yields=yields, wanted_yield=WANTED_YIELD if spec.stopband and not spec.part else None)
    if verdict.wanted_yield and yields.tuned < verdict.wanted_yield and verdict.margin_db >= 0:
        # A little more than the wanted yield, as there are fewer samples here.
        needed_mm = sampler.needed_tolerance_mm(sampler.unit_errors(300, 0), WANTED_YIELD + 0.02, tolerance_mm)
        verdict = replace(verdict, needed_tolerance_mm=needed_mm)
    return verdict


def screw_faults(part: Part) -> list[str]:
    return [
        f"{screw.name} is {depth_mm:g} mm deep, beyond its travel of {screw.deepest_mm:g} mm"
        for screw in part.layout.screws
        if (depth_mm := part.dimensions_mm[screw.name]) > screw.deepest_mm + 1e-9
    ]
