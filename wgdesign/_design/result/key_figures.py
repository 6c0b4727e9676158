"""The figures that a design review asks for first."""

from typing import NamedTuple

from wgdesign._common.units import Medium
from wgdesign._design.judge.ratings import peak_field
from wgdesign._design.judge.requirements import Quantity
from wgdesign._design.judge.rules import real_requirements_of
from wgdesign._design.result.design import Design, block_of, part_of
from wgdesign._processes import one_thread


class KeyFigures(NamedTuple):
    """A design's figures. The sizes are of body and lid, along x, y and z.

    The margin is the verdict's, and the loss the worst in any passband. The yield is that once any screws are set, and
    None where the verdict has none. The power is a quarter of that at which the air breaks down, and None in vacuum.
    """

    met: bool
    cavities: int
    screws: int
    length_mm: float
    width_mm: float
    height_mm: float
    mass_g: float | None
    unloaded_q: float | None
    insertion_loss_db: float
    margin_db: float
    yield_fraction: float | None
    power_w: float | None


def _power_w(design: Design) -> float | None:
    """The power rating of the weakest channel, whether or not the spec asks for one."""
    if design.spec.environment.medium == Medium.VACUUM:
        return None
    channels = part_of(design).plan.channels
    judged_w = [finding.worst for finding in design.verdict.real_limits if finding.quantity == Quantity.POWER]
    if len(judged_w) == len(channels):
        return min(judged_w)
    requirements = real_requirements_of(design.spec)
    with one_thread():
        breakdown_w = min(peak_field(requirements, part_of(design), channel).breakdown_w for channel in channels)
    return requirements.ratings.breakdown_share * breakdown_w


def key_figures(design: Design) -> KeyFigures:
    verdict = design.verdict
    length_mm, width_mm, height_mm = (round(float(size_mm), 3) for size_mm in block_of(design).size_mm)
    return KeyFigures(
        met=verdict.met,
        cavities=part_of(design).plan.resonator_count,
        screws=len(design.screws),
        length_mm=length_mm,
        width_mm=width_mm,
        height_mm=height_mm,
        mass_g=verdict.mass_g,
        unloaded_q=verdict.unloaded_q,
        insertion_loss_db=max(band.insertion_loss_db for band in verdict.passbands),
        margin_db=verdict.margin_db,
        yield_fraction=verdict.yields.tuned if verdict.yields else None,
        power_w=_power_w(design),
    )
