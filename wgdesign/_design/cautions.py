"""What a user should know of a part, though its verdict does not rest on it."""

from collections.abc import Iterator

import numpy as np

from wgdesign._common.sparameters import THROUGH, strongest_transmission
from wgdesign._common.units import Array, loss_db
from wgdesign._design.spurious import SPURIOUS_DB
from wgdesign._design.sweeps import skirts_ghz
from wgdesign._design.verdict import Verdict
from wgdesign._layout.part import Part
from wgdesign._requirements.finding import Finding
from wgdesign._requirements.judge import judge
from wgdesign._requirements.requirements import Quantity, Requirements
from wgdesign._spec.bands import Bands
from wgdesign.solver._response import Response
from wgdesign.solver._solution import solve

_SPURIOUS_POINTS = 400  # on each side of the passbands, as well as those across each resonance
_ACROSS_RESONANCE = np.linspace(-2, 2, 17)  # in its half widths
_NOTCH_POINTS = 2001
_NOTCH_WALLS_DB = 15  # a notch's place is the middle of where it is this deep, as a multiple zero has no one minimum
_ROUNDED_DB = 1.0  # a band whose loss varies by more than this is rounded off
_FAR_OFF_DB = -6  # with less margin than this, a band's loss is mismatch and not its walls
_NOTICEABLE_DB = 1


def _peaks_ghz(response: Response, inner_ghz: float, outer_ghz: float) -> list[float]:
    """Of transmission, going outwards. One that is still rising at the outer end counts."""
    resonances = response.natural_frequencies_ghz()
    across = (resonances.real[:, None] + resonances.imag[:, None] * _ACROSS_RESONANCE).ravel()
    between = across[(across - inner_ghz) * (across - outer_ghz) < 0]
    grid_ghz = np.union1d(np.linspace(inner_ghz, outer_ghz, _SPURIOUS_POINTS), between)
    if outer_ghz < inner_ghz:
        grid_ghz = grid_ghz[::-1]
    losses_db = np.append(loss_db(strongest_transmission(response.s(grid_ghz))), np.inf)
    is_peak = losses_db[1:-1] < np.minimum(losses_db[:-2], losses_db[2:])
    return grid_ghz[1:][is_peak & (losses_db[1:-1] < SPURIOUS_DB)].tolist()


def spurious_passbands_ghz(bands: Bands, part: Part) -> tuple[float, ...]:
    """In the guide's band, but beyond the passbands' skirts."""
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
    deep_ghz = grid_ghz[losses_db >= min(losses_db.max(), _NOTCH_WALLS_DB)]
    return float((deep_ghz[0] + deep_ghz[-1]) / 2)


def notch_warning(part: Part, finding: Finding) -> str:
    """Real walls lower a notch by their skin depth, as well as making it shallower: say which does the harm."""
    grid_ghz = np.linspace(finding.low_ghz, finding.high_ghz, _NOTCH_POINTS)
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
        if real.margin < min(perfect.margin_db, 0) - _NOTICEABLE_DB:
            yield notch_warning(part, real)
