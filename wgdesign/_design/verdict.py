"""What a part does, band by band, and whether that meets its spec."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wgdesign._common.units import loss_db
from wgdesign._solver.loss import LossyResponse
from wgdesign._solver.response import Response
from wgdesign._spec.model import Spec
from wgdesign._tuning.acceptance import Mask, least_margin_db, worst_margins

_SPURIOUS_DB = 15.0
_ROUNDED_DB = 1.0


@dataclass(frozen=True)
class Passband:
    """The worst lossless return loss and its margin; then, with wall loss, the insertion loss and the return loss."""

    low_ghz: float
    high_ghz: float
    return_loss_db: float
    margin_db: float
    least_insertion_loss_db: float
    insertion_loss_db: float
    lossy_return_loss_db: float


@dataclass(frozen=True)
class Stopband:
    """The lossless attenuation's worst margin over the rule, and where it is."""

    low_ghz: float
    high_ghz: float
    margin_db: float
    worst_ghz: float


@dataclass(frozen=True)
class Verdict:
    """`faults` are reasons that the part cannot be machined; `warnings` do not affect `met`."""

    passbands: tuple[Passband, ...]
    stopbands: tuple[Stopband, ...]
    spurious_ghz: tuple[float, ...]
    faults: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def margin_db(self) -> float:
        """The worst margin over both parts of the acceptance rule."""
        return min(*(band.margin_db for band in self.passbands), *(band.margin_db for band in self.stopbands))

    @property
    def met(self) -> bool:
        return self.margin_db >= 0 and not self.faults

    @property
    def shortfalls(self) -> tuple[str, ...]:
        """One sentence for each band that misses, and each fault."""
        passing = [
            f"band {number} ({band.low_ghz:g} to {band.high_ghz:g} GHz): return loss is {-band.margin_db:.2f} dB short"
            for number, band in enumerate(self.passbands, start=1)
            if band.margin_db < 0
        ]
        stopping = [
            f"rejection is {-band.margin_db:.2f} dB short at {band.worst_ghz:.4f} GHz"
            for band in self.stopbands
            if band.margin_db < 0
        ]
        return (*passing, *stopping, *self.faults)


def spurious_passbands_ghz(spec: Spec, response: Response) -> tuple[float, ...]:
    """Peaks of transmission within 15 dB of full, in the guide's band but outside the judged range."""
    guide, resonances, peaks = spec.hardware.guide, response.natural_frequencies_ghz(), []
    for inner, outer in zip(spec.judged_ghz, (guide.low_ghz, guide.high_ghz), strict=True):
        if (outer - inner) * (inner - spec.centre_ghz) <= 0:
            continue
        near = (resonances.real[:, None] + resonances.imag[:, None] * np.linspace(-2, 2, 17)).ravel()
        grid = np.unique(np.r_[np.linspace(inner, outer, 400), near[(near - inner) * (near - outer) < 0]])
        grid = grid if outer > inner else grid[::-1]
        passed = np.append(-loss_db(response.s(grid)[:, 1, 0]), -np.inf)
        peaks += grid[1:][
            (passed[1:-1] > np.maximum(passed[:-2], passed[2:])) & (passed[1:-1] > -_SPURIOUS_DB)
        ].tolist()
    return tuple(sorted({round(peak, 3) for peak in peaks}))


def judge(
    spec: Spec, lossless: Response, lossy: LossyResponse, spurious_ghz: tuple[float, ...], faults: list[str]
) -> Verdict:
    mask, passbands, stopbands, warnings = Mask(spec), [], [], []
    grids = mask.grids(201, lossless.natural_frequencies_ghz())
    rows = zip(pairwise(mask.edges_ghz.tolist()), worst_margins(mask, lossless), grids, strict=True)
    for interval, ((low, high), (margin_db, worst_ghz), grid) in enumerate(rows):
        reflection, attenuation = loss_db(lossy.s(grid)[:, :, 0]).T
        if interval % 2:
            least, most = float(attenuation.min()), float(attenuation.max())
            matched = float(reflection.min())
            passbands.append(Passband(low, high, spec.return_loss_db + margin_db, margin_db, least, most, matched))
            if margin_db >= 0 and matched < spec.return_loss_db:
                warnings.append(
                    f"with real walls, band {len(passbands)} has only {matched:.1f} dB of return loss at "
                    f"{grid[reflection.argmin()]:.4f} GHz"
                )
            if most - least > _ROUNDED_DB and margin_db > -6:
                warnings.append(
                    f"wall loss rounds off band {len(passbands)}: {least:.2f} dB at best, {most:.2f} dB at worst"
                )
            continue
        stopbands.append(Stopband(low, high, margin_db, worst_ghz))
        needed = mask.attenuation_db(grid)
        if 0 < interval < len(grids) - 1 and (shallowest := attenuation[needed >= needed.max()].min()) < (
            needed.max() + min(margin_db, 0) - 1
        ):
            warnings.append(
                f"wall loss fills in the notch between {low:g} and {high:g} GHz: {shallowest:.1f} dB where the rule "
                f"asks {needed.max():.0f} dB of the lossless part"
            )
    if spurious_ghz:
        warnings.append(f"spurious passbands at {', '.join(f'{f:.3f}' for f in spurious_ghz)} GHz")
    if any(spec.margin.model_dump().values()) and (short_db := -least_margin_db(Mask.with_margin(spec), lossless)) > 0:
        warnings.append(f"the design is {short_db:.2f} dB short of the [margin] that was asked for")
    return Verdict(tuple(passbands), tuple(stopbands), spurious_ghz, tuple(faults), tuple(warnings))
