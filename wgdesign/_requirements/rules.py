"""The requirements that a spec or an aim stands for.

Heat scales the part by g, so a hot one at f is the drawn one at f g. Each band is therefore judged from its low edge
times the coldest g to its high edge times the hottest.

A spec by order asks for its return loss, and for min(ideal, 20 dB) - 3 dB of attenuation in every gap and for half
the span beyond each outer edge, with perfect walls.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wgdesign._common.modes import JUDGED_RANGE
from wgdesign._common.ports import THROUGH
from wgdesign._common.units import Band, Medium
from wgdesign._requirements.requirements import Limit, Quantity, Requirements, Skirts
from wgdesign._solver.condition import DRAWN_AT_C, Condition
from wgdesign._solver.loss import PERFECT_WALLS
from wgdesign._spec.aim import Aim
from wgdesign._spec.bands import Bands
from wgdesign._spec.catalogue import Guide
from wgdesign._spec.derived import aim_of, condition_of, is_by_order
from wgdesign._spec.model import Spec, bands_of
from wgdesign._synthesis.identical_sections import IdenticalSections


class _Widening(NamedTuple):
    """How a stated band becomes the judged one."""

    low_factor: float = 1.0
    high_factor: float = 1.0
    extra_top_ghz: float = 0.0  # for passbands alone

    def passband(self, band_ghz: Band) -> Band:
        low, high = band_ghz
        return low * self.low_factor, high * self.high_factor + self.extra_top_ghz

    def stopband(self, band_ghz: Band, guide: Guide) -> Band:
        low, high = band_ghz
        return max(low * self.low_factor, JUDGED_RANGE.bottom_ghz(guide.a_mm)), high * self.high_factor


def _passband_limits(bands: Bands, levels: Mapping[Quantity, float], widening: _Widening) -> list[Limit]:
    return [
        Limit(quantity, THROUGH, band, widening.passband(band), level)
        for quantity, level in levels.items()
        for band in bands.passbands_ghz
    ]


def _between(passbands_ghz: Sequence[Band], ends_ghz: Band) -> list[Band]:
    """What passbands leave of a range: below them, between them and above them."""
    starts = [ends_ghz[0], *(high for _, high in passbands_ghz)]
    stops = [*(low for low, _ in passbands_ghz), ends_ghz[1]]
    return [(min(gap), max(gap)) for gap in zip(starts, stops, strict=True)]


def _by_order(aim: Aim, levels: Mapping[Quantity, float], condition: Condition, widening: _Widening) -> Requirements:
    limits = _passband_limits(aim.bands, levels, widening)
    stated_gaps = _between(aim.passbands_ghz, aim.bands.near_ghz)
    judged_gaps = _between([widening.passband(band) for band in aim.passbands_ghz], aim.bands.near_ghz)
    for stated, judged in zip(stated_gaps, judged_gaps, strict=True):
        limits.append(Limit(Quantity.REJECTION, THROUGH, stated, judged, level=None))
    skirts = Skirts(IdenticalSections.of(aim), scales=tuple({widening.low_factor, widening.high_factor}))
    return Requirements(tuple(limits), condition, skirts)


def requirements_of_aim(aim: Aim, medium: Medium) -> Requirements:
    """Those of a spec by order that asks for this response."""
    return _by_order(aim, {Quantity.RETURN_LOSS: aim.return_loss_db}, Condition(medium, PERFECT_WALLS), _Widening())


def _requirements(spec: Spec, condition: Condition, margin_share: float, extra_top_ghz: float) -> Requirements:
    levels = {Quantity.RETURN_LOSS: spec.return_loss_db + margin_share * spec.margin.return_loss_db}
    cold = hot = 1.0
    if condition.has_real_walls:  # loss, delay and heat are only asked of the real part
        expansion = spec.hardware.metal.expansion_ppm_per_k
        cold, hot = (condition.at(celsius).growth(expansion) for celsius in spec.environment.temperature_c)
        if spec.insertion_loss_db:
            levels[Quantity.INSERTION_LOSS] = spec.insertion_loss_db
        if spec.group_delay_variation_ns:
            levels[Quantity.DELAY_VARIATION] = spec.group_delay_variation_ns
    drift = margin_share * spec.margin.frequency_mhz / 1e3 / spec.centre_ghz
    widening = _Widening(cold - drift, hot + drift, extra_top_ghz)
    if is_by_order(spec):
        return _by_order(aim_of(spec), levels, condition, widening)
    limits = _passband_limits(bands_of(spec), levels, widening)
    for table in spec.stopband:
        judged_ghz = widening.stopband(table.ghz, spec.hardware.guide)
        limits.append(Limit(Quantity.REJECTION, THROUGH, table.ghz, judged_ghz, table.rejection_db))
    return Requirements(tuple(limits), condition)


def requirements_of(spec: Spec, *, margin_share: float = 0.0, extra_top_ghz: float = 0.0) -> Requirements:
    """The spec's own rule.

    `margin_share` adds that much of the spec's [margin], and `extra_top_ghz` extends each passband upwards.
    """
    condition = condition_of(spec)
    if is_by_order(spec):
        condition = condition.with_perfect_walls()
    return _requirements(spec, condition, margin_share, extra_top_ghz)


def real_requirements_of(spec: Spec) -> Requirements:
    """The same limits for the real part over its temperature range, whatever the spec's own rule is."""
    return _requirements(spec, condition_of(spec), margin_share=0.0, extra_top_ghz=0.0)


def real_ceilings_of(spec: Spec) -> Requirements | None:
    """What a spec by order asks beyond its own rule: limits on loss and delay, which mean nothing for perfect walls."""
    if not is_by_order(spec):
        return None
    real = real_requirements_of(spec)
    ceilings = tuple(limit for limit in real.limits if not limit.quantity.is_floor)
    return Requirements(ceilings, real.condition) if ceilings else None


def requirements_at_20_c(spec: Spec) -> Requirements:
    """The spec's own rule, without its temperature range."""
    environment = spec.environment.model_copy(update={"temperature_c": (DRAWN_AT_C, DRAWN_AT_C)})
    return requirements_of(spec.model_copy(update={"environment": environment}))
