"""The requirements that a spec or an aim stands for.

Heat scales the part by g, so a hot one at f is the drawn one at f g. Each band is therefore judged from its low edge
times the coldest g to its high edge times the hottest.

A spec by order asks for its return loss, and for min(ideal, 20 dB) - 3 dB of attenuation in every gap and for half
the span beyond each outer edge, with perfect walls. With a `[matrix]`, the 20 dB are 40 beyond the outer edges.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from wgdesign._common.modes import JUDGED_RANGE, seam_ghz
from wgdesign._common.sparameters import COMMON_PORT, THROUGH, SignalPath, path_of
from wgdesign._common.units import Band, Medium
from wgdesign._design.judge.requirements import (
    ENOUGH_BESIDE_A_MATRIX_DB,
    Heat,
    Limit,
    Quantity,
    Ratings,
    Requirements,
    Skirts,
)
from wgdesign._spec import derived
from wgdesign._spec.catalogue import Guide
from wgdesign._spec.environment import density_ratio, growth_of, index_ratio
from wgdesign._spec.keys import NARROWEST_BAND
from wgdesign._spec.model import Margin, Spec
from wgdesign._spec.tables import SubbandKeys
from wgdesign.solver._loss import DRAWN_AT_C, Condition
from wgdesign.synthesis._aim import Aim, aim_of
from wgdesign.synthesis._synthesis import IdenticalSections

BREAKDOWN_MARGIN = 4.0  # the air must hold this many times the stated power, which is twice its field


class _Widening(NamedTuple):
    """How a stated band becomes the judged one."""

    low_factor: float = 1.0
    high_factor: float = 1.0
    extra_top_ghz: float = 0.0  # for passbands alone

    def passband(self, band_ghz: Band) -> Band:
        low, high = band_ghz
        return low * self.low_factor, high * self.high_factor + self.extra_top_ghz

    def stopband(self, band_ghz: Band, guide: Guide) -> Band:
        """The judged stopband. Below cut-off the attenuation only grows, so the figure just above stands for it."""
        low, high = band_ghz
        bottom_ghz = JUDGED_RANGE.bottom_ghz(guide.a_mm)
        return max(low * self.low_factor, bottom_ghz), max(high * self.high_factor, bottom_ghz * (1 + NARROWEST_BAND))


def _limits_across(
    bands_ghz: Sequence[Band], keys: Spec | SubbandKeys, condition: Condition, widening: _Widening
) -> Iterator[Limit]:
    """The limits that a spec states for its passbands, or a sub-band for itself."""
    levels = {Quantity.RETURN_LOSS: keys.return_loss_db}
    if condition.has_real_walls:  # these are only asked of the real part
        levels[Quantity.INSERTION_LOSS] = keys.insertion_loss_db
        levels[Quantity.RIPPLE] = keys.ripple_db
        levels[Quantity.DELAY_VARIATION] = keys.group_delay_variation_ns
    for (quantity, level), band in product(levels.items(), bands_ghz):
        if level:
            as_vswr = quantity == Quantity.RETURN_LOSS and keys.vswr is not None
            yield Limit(quantity, THROUGH, band, widening.passband(band), level, as_vswr)


def _passband_limits(spec: Spec, condition: Condition, widening: _Widening) -> list[Limit]:
    limits = list(_limits_across(spec.passbands_ghz, spec, condition, widening))
    for table in spec.subband:
        limits += [limit._replace(is_subband=True) for limit in _limits_across([table.ghz], table, condition, widening)]
    return limits


def _between(passbands_ghz: Sequence[Band], ends_ghz: Band) -> list[Band]:
    """What passbands leave of a range: below them, between them and above them."""
    starts = [ends_ghz[0], *(high for _, high in passbands_ghz)]
    stops = [*(low for low, _ in passbands_ghz), ends_ghz[1]]
    return [(min(gap), max(gap)) for gap in zip(starts, stops, strict=True)]


def with_skirts_to(requirements: Requirements, depth_db: float) -> Requirements:
    """The rule of a spec by order, with the ideal response followed to that depth beyond the outer edges."""
    assert requirements.skirts
    return replace(requirements, skirts=replace(requirements.skirts, beyond_edges_db=depth_db))


def _by_order(aim: Aim, in_passbands: Sequence[Limit], condition: Condition, widening: _Widening) -> Requirements:
    limits = list(in_passbands)
    stated_gaps = _between(aim.passbands_ghz, aim.bands.near_ghz)
    judged_gaps = _between([widening.passband(band) for band in aim.passbands_ghz], aim.bands.near_ghz)
    for stated, judged in zip(stated_gaps, judged_gaps, strict=True):
        limits.append(Limit(Quantity.REJECTION, THROUGH, stated, judged, level=None))
    scales = tuple({widening.low_factor, widening.high_factor})
    skirts = Skirts(aim.given or IdenticalSections.of(aim), aim.bands.outer_edges_ghz, scales)
    requirements = Requirements(tuple(limits), condition, skirts)
    return with_skirts_to(requirements, ENOUGH_BESIDE_A_MATRIX_DB) if aim.given else requirements


def requirements_of_aim(aim: Aim, condition: Condition) -> Requirements:
    """The requirements of a spec by order that asks for this response."""
    limits = [Limit(Quantity.RETURN_LOSS, THROUGH, band, band, aim.return_loss_db) for band in aim.passbands_ghz]
    return _by_order(aim, limits, condition.with_perfect_walls(), _Widening())


def _heat(spec: Spec, condition: Condition) -> Heat | None:
    """The temperature range; None for a part that stays at 20 C, or whose walls are perfect."""
    cold_c, hot_c = spec.environment.temperature_c
    if not condition.has_real_walls or cold_c == hot_c == DRAWN_AT_C:
        return None
    metal = spec.hardware.metal
    return Heat(
        temperatures_c=(cold_c, hot_c),
        growths=(growth_of(metal, cold_c), growth_of(metal, hot_c)),
        resistances=(derived.resistance_of(spec, cold_c), derived.resistance_of(spec, hot_c)),
    )


def _ratings(spec: Spec) -> Ratings:
    """The breakdown field goes as the air's density, and so the power as its square. A vacuum has no air to break."""
    environment = spec.environment
    _, hot_c = environment.temperature_c
    powers_w = [channel.power_w or 0.0 for channel in derived.channels_of(spec)]
    most_w = max(powers_w)
    return Ratings(
        envelope=derived.envelope_of(spec),
        power_w=most_w if most_w and environment.medium == Medium.AIR else None,
        power_shares=tuple(power_w / most_w if most_w else 0.0 for power_w in powers_w),
        breakdown_share=density_ratio(environment.altitude_m, hot_c, environment.pressure_kpa) ** 2 / BREAKDOWN_MARGIN,
    )


def _isolation_limits(channels: Sequence[Spec], number: int, widening: _Widening) -> Iterator[Limit]:
    """The limits on one channel over each other's passbands: from the common port, and from that other's port."""
    level_db = channels[number - 1].isolation_db
    for other_number, other in enumerate(channels, start=1):
        if other_number == number:
            continue
        for band, source in product(other.passbands_ghz, (COMMON_PORT, path_of(other_number).load)):
            path = SignalPath(source, path_of(number).load)
            yield Limit(Quantity.ISOLATION, path, band, widening.stopband(band, other.hardware.guide), level_db)


def _datasheet_limits(spec: Spec, condition: Condition, widening: _Widening) -> Iterator[Limit]:
    channels = derived.channels_of(spec)
    for (number, label), channel in zip(derived.channel_labels(spec).items(), channels, strict=True):
        limits = _passband_limits(channel, condition, widening)
        for table in channel.stopband:
            judged_ghz = widening.stopband(table.ghz, spec.hardware.guide)
            limits.append(Limit(Quantity.REJECTION, THROUGH, table.ghz, judged_ghz, table.rejection_db))
        limits = [limit._replace(path=path_of(number)) for limit in limits]
        limits += _isolation_limits(channels, number, widening)
        yield from (limit._replace(channel=label) for limit in limits)


def _with_margin(requirements: Requirements, margin: Margin, share: float) -> Requirements:
    """The requirements with each level tightened by a share of the margin on it."""
    changes_db = {
        Quantity.RETURN_LOSS: share * margin.return_loss_db,
        Quantity.INSERTION_LOSS: -share * margin.insertion_loss_db,
        Quantity.REJECTION: share * margin.rejection_db,
        Quantity.ISOLATION: share * margin.rejection_db,
    }

    def tightened(limit: Limit) -> Limit:
        return limit if limit.level is None else limit._replace(level=limit.level + changes_db.get(limit.quantity, 0))

    return replace(
        requirements,
        limits=tuple(map(tightened, requirements.limits)),
        overmoded=tuple(map(tightened, requirements.overmoded)),
        skirts=replace(requirements.skirts, margin_db=changes_db[Quantity.REJECTION]) if requirements.skirts else None,
    )


def _cut_at_the_seam(limits: Iterable[Limit], spec: Spec, condition: Condition) -> Requirements:
    """The limits, with each stopband cut where the models above the single mode take over, if any reaches there."""
    cut_ghz = seam_ghz(spec.hardware.guide.a_mm) if derived.has_overmoded_stopband(spec) else math.inf
    within = []
    above = []
    for limit in limits:
        low, high = limit.judged_ghz
        if limit.quantity != Quantity.REJECTION:
            within.append(limit)
            continue
        if low < cut_ghz:
            within.append(limit._replace(judged_ghz=(low, min(high, cut_ghz))))
        if high > cut_ghz:
            above.append(limit._replace(judged_ghz=(max(low, cut_ghz), high), is_overmoded=True))
    return Requirements(tuple(within), condition, overmoded=tuple(above))


def _requirements(spec: Spec, condition: Condition, margin_share: float, extra_top_ghz: float) -> Requirements:
    heat = _heat(spec, condition)
    cold, hot = heat.growths if heat else (1.0, 1.0)
    if condition.has_real_walls:
        cold *= index_ratio(spec.environment.altitude_m)  # thin air raises every frequency, as cold does
    drift = margin_share * spec.margin.frequency_mhz / 1e3 / spec.centre_ghz
    widening = _Widening(cold - drift, hot + drift, extra_top_ghz)
    if derived.is_by_order(spec):
        requirements = _by_order(aim_of(spec), _passband_limits(spec, condition, widening), condition, widening)
    else:
        requirements = _cut_at_the_seam(_datasheet_limits(spec, condition, widening), spec, condition)
    return replace(_with_margin(requirements, spec.margin, margin_share), ratings=_ratings(spec), heat=heat)


def requirements_of(spec: Spec, *, margin_share: float = 0.0, extra_top_ghz: float = 0.0) -> Requirements:
    """The spec's own rule.

    `margin_share` adds that much of the spec's [margin], and `extra_top_ghz` extends each passband upwards.
    """
    condition = derived.condition_of(spec)
    if derived.is_by_order(spec):
        condition = condition.with_perfect_walls()
    return _requirements(spec, condition, margin_share, extra_top_ghz)


def real_requirements_of(spec: Spec) -> Requirements:
    """The same limits for the real part over its temperature range, whatever the spec's own rule is."""
    return _requirements(spec, derived.condition_of(spec), margin_share=0.0, extra_top_ghz=0.0)


def real_ceilings_of(spec: Spec, margin_share: float = 0.0) -> Requirements | None:
    """What a spec by order asks beyond its own rule: its ceilings, which mean nothing for perfect walls."""
    if not derived.is_by_order(spec):
        return None
    real = _requirements(spec, derived.condition_of(spec), margin_share, extra_top_ghz=0.0)
    ceilings = tuple(limit for limit in real.limits if not limit.quantity.is_floor)
    return Requirements(ceilings, real.condition, heat=real.heat) if ceilings else None


def requirements_at(spec: Spec, temperature_c: float) -> Requirements:
    """The spec's own rule, at one temperature in place of its range."""
    environment = spec.environment.model_copy(update={"temperature_c": (temperature_c, temperature_c)})
    return requirements_of(spec.model_copy(update={"environment": environment}))
