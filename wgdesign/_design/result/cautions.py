"""What a user should know beside a verdict: what it assumes, spurious passbands, and the walls' effect."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wgdesign._common.modes import HIGHEST_STOPBAND, NEAR_SWEEP_RANGE, SINGLE_MODE
from wgdesign._common.sparameters import THROUGH, strongest_transmission
from wgdesign._common.units import SEA_LEVEL_KPA, Array, Band, Medium, cutoff_ghz, loss_db
from wgdesign._design.judge.judge import judge
from wgdesign._design.judge.overmoded import WideResponse, grid_ghz
from wgdesign._design.judge.requirements import (
    ENOUGH_BESIDE_A_MATRIX_DB,
    SKIRT_DEPTHS_DB,
    Finding,
    Quantity,
    Requirements,
    headroom_db,
)
from wgdesign._design.judge.rules import with_skirts_to
from wgdesign._design.optimiser.variables import OPTIMISING
from wgdesign._design.result.sweeps import skirts_ghz
from wgdesign._design.result.verdict import Verdict
from wgdesign._layout.clearance import unscrewed_walls
from wgdesign._layout.part import Part
from wgdesign._spec.bands import Bands
from wgdesign._spec.derived import channels_of, has_overmoded_stopband, has_stopband_beyond_screws
from wgdesign._spec.environment import LEAST_RESISTIVITY_C, beyond_the_table
from wgdesign._spec.model import Spec
from wgdesign.solver._response import Response
from wgdesign.solver._solution import solve

SPURIOUS_DB = 15.0  # wherever the attenuation is less than this, the part passes
_ROUGH = replace(OPTIMISING, lean=False)
_STEP = 5e-4  # of the top frequency; a narrower resonance gets points of its own
_ONE_BAND = 0.025  # peaks that are nearer together than this share of their frequency are one passband

_ACROSS_RESONANCE = np.linspace(-2, 2, 17)  # in its half widths
_ROUNDED_DB = 1.0  # a band whose loss varies by more than this is rounded off
_FAR_OFF_DB = -6  # with less margin than this, a band's loss is mismatch and not its walls


class Unknown(NamedTuple):
    proviso: str
    warning: str


def unknowns(spec: Spec, part: Part) -> Iterator[Unknown]:
    guide = spec.hardware.guide
    environment = spec.environment
    if has_overmoded_stopband(spec):
        te20_ghz = SINGLE_MODE.top_ghz(guide.a_mm)
        yield Unknown(
            f"Above {te20_ghz:.2f} GHz it holds only for TE10 going in.",
            f"above {te20_ghz:.2f} GHz the rejection is for TE10 going in at port 1, and counts the power of every "
            "mode that comes out. Other modes may arrive from outside, from a bend, an adapter or the source itself, "
            "and their rejection is not known",
        )
    if has_stopband_beyond_screws(spec) and part.layout.screws:
        te01_ghz = cutoff_ghz(guide.b_mm)
        yield Unknown(
            f"Above {te01_ghz:.2f} GHz the screws make the rejection uncertain.",
            f"above c / 2b, which is {te01_ghz:.2f} GHz, the screws launch modes that vary with height. The model has "
            "none of those, so the rejection there is not known, and is only an estimate: measure it, or set "
            "screws = false",
        )
    powered = [channel for channel in channels_of(spec) if channel.power_w]
    if len(powered) > 1 and environment.medium == Medium.AIR:
        yield Unknown(
            "The power is judged for one channel at a time.",
            "each channel's power is judged with the other off. With both on, their fields add in the manifold and "
            "the cavities beside it",
        )
    if powered and environment.medium == Medium.VACUUM:
        yield Unknown(
            "The power is not judged.",
            "in vacuum there is no air to break down, and multipaction is not checked, so power_w is not judged",
        )
    if (environment.pressure_kpa or 0) > SEA_LEVEL_KPA:
        unsealed = "the part is drawn without seals: its lid's joint, its flanges (see [hardware.seal]) and"
        if spec.hardware.seal:
            unsealed = "the grooves seal only the flanges: the lid's joint, also where it crosses them, and"
        yield Unknown(
            "It holds only while the guide keeps that pressure.",
            f"{unsealed} any screws must be made to hold {environment.pressure_kpa:g} kPa",
        )
    unknown_size = beyond_the_table(spec.hardware.metal, environment.temperature_c)
    if unknown_size:
        yield Unknown("The drift over that range is uncertain.", unknown_size)
    if min(environment.temperature_c) < LEAST_RESISTIVITY_C:
        yield Unknown(
            f"Below {LEAST_RESISTIVITY_C:g} C the loss is an upper estimate.",
            f"below {LEAST_RESISTIVITY_C:g} C the resistivity depends on the metal's purity, and is held at its value "
            "there; the true loss may be less, and a narrow spurious peak higher. The contraction is known to about "
            "4 %, so leave room for that with [margin] frequency_mhz",
        )


class WideSweep(NamedTuple):
    """The attenuation with TE10 going in at port 1, with real walls at 20 C; in a diplexer, the lesser of two."""

    f_ghz: Array
    te10_db: Array
    every_mode_db: Array


def wide_sweep(part: Part) -> WideSweep:
    """The sweep to four times cut-off. Where no verdict rests on it, a quicker and rougher model will do."""
    a_mm = part.hardware.guide.a_mm
    band_ghz = (NEAR_SWEEP_RANGE.bottom_ghz(a_mm), HIGHEST_STOPBAND * cutoff_ghz(a_mm))
    if part.is_overmoded:
        response = WideResponse(part)
    else:
        response = WideResponse(replace(part, top_ghz=band_ghz[1], resolution=_ROUGH), rough=True)
    f_ghz = grid_ghz(band_ghz, _STEP, response.natural_frequencies_ghz(band_ghz))
    te10, every_mode = response.s(f_ghz)
    return WideSweep(f_ghz, loss_db(strongest_transmission(te10)), loss_db(strongest_transmission(every_mode)))


def passbands_above(sweep: WideSweep, top_edge_ghz: float) -> list[Band] | None:
    """The passbands beyond the skirt of the one that ends at `top_edge_ghz`; None if that never falls so far."""
    above = sweep.f_ghz > top_edge_ghz
    f_ghz = sweep.f_ghz[above]
    passes = sweep.every_mode_db[above] < SPURIOUS_DB
    if passes.all():
        return None
    passes[: passes.argmin()] = False
    passing_ghz = f_ghz[passes]
    gaps = np.flatnonzero(np.diff(passing_ghz) > _ONE_BAND * passing_ghz[1:])
    return [(float(band[0]), float(band[-1])) for band in np.split(passing_ghz, gaps + 1) if len(band)]


def _peaks_ghz(response: Response, inner_ghz: float, outer_ghz: float) -> list[float]:
    """The peaks of transmission, going outwards. One that is still rising at the outer end counts."""
    resonances = response.natural_frequencies_ghz()
    across = (resonances.real[:, None] + resonances.imag[:, None] * _ACROSS_RESONANCE).ravel()
    between = across[(across - inner_ghz) * (across - outer_ghz) < 0]
    grid_ghz = np.union1d(np.linspace(inner_ghz, outer_ghz, 400), between)
    if outer_ghz < inner_ghz:
        grid_ghz = grid_ghz[::-1]
    losses_db = np.append(loss_db(strongest_transmission(response.s(grid_ghz))), np.inf)
    is_peak = losses_db[1:-1] < np.minimum(losses_db[:-2], losses_db[2:])
    return grid_ghz[1:][is_peak & (losses_db[1:-1] < SPURIOUS_DB)].tolist()


def spurious_passbands_ghz(bands: Bands, part: Part) -> tuple[float, ...]:
    """Peaks of transmission in the guide's band, but beyond the passbands' skirts. A notch has no skirts."""
    if part.plan.is_notch:
        return ()
    guide = part.hardware.guide
    response = solve(part.pocket, (guide.low_ghz + guide.high_ghz) / 2).response
    low, high = skirts_ghz(bands, part)
    peaks_ghz = []
    if guide.low_ghz < low:
        peaks_ghz += _peaks_ghz(response, low, guide.low_ghz)
    if guide.high_ghz > high:
        peaks_ghz += _peaks_ghz(response, high, guide.high_ghz)
    # In a stopband the limit speaks for itself, and wall loss has usually swallowed such a peak.
    unjudged = [peak for peak in peaks_ghz if not any(start <= peak <= stop for start, stop in bands.stopbands_ghz)]
    return tuple(sorted({round(peak, 3) for peak in unjudged}))


def _notch_ghz(grid_ghz: Array, losses_db: Array) -> float:
    deep_ghz = grid_ghz[losses_db >= min(losses_db.max(), 15)]  # a multiple zero has no one minimum
    return float((deep_ghz[0] + deep_ghz[-1]) / 2)


def notch_warning(part: Part, finding: Finding) -> str:
    """Real walls lower a notch by their skin depth, as well as making it shallower: say which does the harm."""
    grid_ghz = np.linspace(finding.low_ghz, finding.high_ghz, 2001)
    perfect_db = loss_db(THROUGH.transmission(part.lossless.s(grid_ghz)))
    real_db = loss_db(THROUGH.transmission(part.response.s(grid_ghz)))
    notch = f"the notch between {finding.low_ghz:g} and {finding.high_ghz:g} GHz"
    if real_db.max() < finding.required:
        return (
            f"wall loss fills in {notch}: it is {real_db.max():.1f} dB deep, and the rule asks {finding.required:.0f}"
        )
    shift_mhz = 1e3 * (_notch_ghz(grid_ghz, real_db) - _notch_ghz(grid_ghz, perfect_db))
    return f"the skin depth moves {notch} by {shift_mhz:+.1f} MHz, so with real walls the {finding.shortfall}"


def wall_warnings(rule: Requirements, part: Part, verdict: Verdict) -> Iterator[str]:
    """What real walls change in a part that is judged without them."""
    limits = rule.passbands
    for number, (band, limit) in enumerate(zip(verdict.passbands, limits, strict=True), start=1):
        if band.margin_db >= 0 and limit.level and band.lossy_return_loss_db < limit.level:
            yield f"with real walls, band {number} has only {band.lossy_return_loss_db:.1f} dB of return loss"
        if band.insertion_loss_db - band.least_insertion_loss_db > _ROUNDED_DB and band.margin_db > _FAR_OFF_DB:
            yield (
                f"wall loss rounds off band {number}: {band.least_insertion_loss_db:.2f} dB at best, "
                f"{band.insertion_loss_db:.2f} dB at worst"
            )
    rejections = [finding for finding in judge(rule, part.response) if finding.quantity == Quantity.REJECTION]
    between_passbands = slice(1, -1)
    for real, perfect in zip(rejections[between_passbands], verdict.stopbands[between_passbands], strict=True):
        if real.margin < min(perfect.margin_db, 0) - 1:
            yield notch_warning(part, real)


def shared_wall_warnings(part: Part) -> Iterator[str]:
    walls = [f"{first.name} and {second.name}" for first, second in unscrewed_walls(part.layout, part.sizes_mm)]
    if walls:
        yield (
            f"no lid screw fits in the wall between {', or '.join(walls)}. A gap under the lid there would bypass the "
            "filter, and the rejection assumes none, so lap the joint or solder the lid"
        )


def skirt_warnings(rule: Requirements, part: Part, verdict: Verdict) -> Iterator[str]:
    """A warning for a part that meets its rule, but beyond the rule's 40 dB rejects much less than its matrix."""
    deep = with_skirts_to(rule.only(rule.of(Quantity.REJECTION)), SKIRT_DEPTHS_DB[-1])
    worst = min(judge(deep, part.lossless), key=headroom_db)
    if worst.margin < 0 <= verdict.margin_db:
        yield (
            f"at {worst.worst_ghz:.4f} GHz the exact part with perfect walls rejects {worst.worst:.1f} dB, where its "
            f"matrix has over {worst.required:.0f}. Rejection beyond {ENOUGH_BESIDE_A_MATRIX_DB:g} dB is not judged, "
            "so give a [[stopband]] if you need it"
        )
