"""Judges a response, simulated or measured, against requirements."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from wgdesign._common.units import Array, Band, loss_db
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.overmoded import Search, limits_by_zone, peaks_of
from wgdesign._design.judge.ratings import rating_findings
from wgdesign._design.judge.requirements import (
    Finding,
    Heat,
    Limit,
    Requirements,
    crowded_at_the_ends,
    finding_of,
    identity_of,
)
from wgdesign._layout.part import Part
from wgdesign.solver._response import Scattering
from wgdesign.solver._solution import EveryMode

_EVERY_PEAK = Search(step=5e-4, within_db=20.0)


def _zoomed_ghz(grid_ghz: Array, margins: Array) -> Array:
    """A finer grid across the lowest dips of one limit's margin, with its worst point and its best."""
    is_dip = (margins[1:-1] <= margins[:-2]) & (margins[1:-1] <= margins[2:])
    dips = 1 + np.flatnonzero(is_dip)
    lowest = dips[np.argsort(margins[dips])[:24]]  # more than a band has ripples
    across_dips = np.linspace(grid_ghz[lowest - 1], grid_ghz[lowest + 1], 41)  # across two coarse steps
    extremes = grid_ghz[[margins.argmin(), margins.argmax()]]  # a delay's variation is measured from its best point
    return np.append(extremes, across_dips)


def findings_on(checks: Checks, s: Array) -> tuple[Finding, ...]:
    """The worst row of each limit."""
    values = checks.values(s)
    margins = checks.margins(s)
    findings = []
    for run in checks.runs:
        worst_row = run.rows.start + margins[run.rows].argmin()
        finding = finding_of(
            run.limit,
            required=float(checks.levels[worst_row]),
            worst=float(values[worst_row]),
            margin=float(margins[worst_row]),
            worst_ghz=float(checks.row_ghz[worst_row]),
        )
        findings.append(finding)
    return tuple(findings)


def judge(requirements: Requirements, response: Scattering, resonances_ghz: Array | None = None) -> tuple[Finding, ...]:
    """The worst point of each limit within the single mode.

    The grid holds every resonance, and then zooms in on the lowest dips.
    """
    if resonances_ghz is None:
        resonances_ghz = response.natural_frequencies_ghz()
    coarse = Checks.across(requirements, 601, resonances_ghz)  # in each band: some thirty to a ripple
    margins = coarse.margins(response.s(coarse.f_ghz))
    zoomed_grids = [_zoomed_ghz(coarse.row_ghz[run.rows], margins[run.rows]) for run in coarse.runs]
    fine = Checks.on(requirements, zoomed_grids)
    return findings_on(fine, response.s(fine.f_ghz))


def _worst(findings: Iterable[Finding]) -> Finding:
    return min(findings, key=lambda finding: finding.margin)


def at_each_end(limit: Limit, heat: Heat) -> tuple[Limit, Limit]:
    """A limit as the coldest part has it, and the hottest. Where drift parts their bands, each goes to the middle."""
    if limit.level is None:  # the skirts allow for the drift themselves
        return limit, limit
    low, high = limit.judged_ghz
    middle = (low + high) / 2
    cold, hot = heat.growths
    return (
        limit._replace(judged_ghz=(low, max(high * cold / hot, middle))),
        limit._replace(judged_ghz=(min(low * hot / cold, middle), high)),
    )


def _ends(requirements: Requirements, part: Part) -> Iterator[tuple[Requirements, Scattering]]:
    """The limits, and the part's response with its walls there, at each end of the temperature range."""
    heat = requirements.heat
    if heat is None:
        yield requirements, part.response
        return
    cold_limits, hot_limits = zip(*(at_each_end(limit, heat) for limit in requirements.limits), strict=True)
    for temperature_c, limits in dict(zip(heat.temperatures_c, (cold_limits, hot_limits), strict=True)).items():
        response = part.under(requirements.condition.at(temperature_c)).response_in(None)
        yield replace(requirements, limits=limits, heat=None), response


def _over_temperature(requirements: Requirements, part: Part) -> Sequence[Finding]:
    resonances_ghz = part.response.natural_frequencies_ghz()  # which the walls' temperature hardly moves
    by_end = [judge(own, response, resonances_ghz) for own, response in _ends(requirements, part)]
    return [_worst(findings) for findings in zip(*by_end, strict=True)]


def loss_range_db(requirements: Requirements, passband: Limit, part: Part) -> Band:
    """The least insertion loss in a passband and the most, at any temperature."""
    losses_db = []
    for own, response in _ends(requirements.only([passband]), part.under(requirements.condition)):
        (limit,) = own.limits
        losses_db.append(
            loss_db(limit.path.transmission(response.s(crowded_at_the_ends(limit.judged_ghz, points=201))))
        )
    return float(np.min(losses_db)), float(np.max(losses_db))


def overmoded_findings(requirements: Requirements, part: Part) -> Iterator[Finding]:
    """A finding for each limit above the single mode, in each zone that it reaches."""
    for zone, limits in limits_by_zone(requirements, part.hardware.guide.a_mm).items():
        response = EveryMode.of(part.under(requirements.coldest).response_in(zone), part.pocket, zone)
        resonances_ghz = response.natural_frequencies_ghz()
        for limit in limits:
            assert limit.level is not None  # only a datasheet has stopbands up here
            peaks = peaks_of(limit, response, resonances_ghz, _EVERY_PEAK)
            worst_db = float(peaks.attenuation_db.min())
            worst_ghz = float(peaks.f_ghz[peaks.attenuation_db.argmin()])
            yield finding_of(limit, limit.level, worst_db, worst_db - limit.level, worst_ghz)


def _joined(within: Sequence[Finding], above: Iterable[Finding]) -> list[Finding]:
    """The findings, with one for a stopband that was judged in pieces, and the stopbands still in rising order."""
    joined = list(within)
    for finding in above:
        asked = [(identity_of(other), other.required) for other in joined]
        own = (identity_of(finding), finding.required)
        if own in asked:
            joined[asked.index(own)] = _worst([joined[asked.index(own)], finding])
        else:
            joined.append(finding)
    return joined


def judge_part(requirements: Requirements, part: Part) -> tuple[Finding, ...]:
    """Every limit, in the condition that the requirements are about and at each end of their temperature range."""
    part = part.under(requirements.condition)
    of_response = _joined(_over_temperature(requirements, part), overmoded_findings(requirements, part))
    return *of_response, *rating_findings(requirements, part)


def allowing_for_the_walls(requirements: Requirements, part: Part) -> Requirements:
    """The same limits, each tightened by what hot or cold walls cost this part beyond what `Checks` allows for.

    Those scale the loss, but take return loss and rejection from the walls at 20 C, which is a few tenths of a dB out.
    """
    if requirements.heat is None:
        return requirements
    part = part.under(requirements.condition)
    both = zip(judge(requirements, part.response), _over_temperature(requirements, part), strict=True)
    limits = []
    for limit, (at_20_c, at_the_ends) in zip(requirements.limits, both, strict=True):
        cost_db = max(at_20_c.margin - at_the_ends.margin, 0)
        is_tightened = limit.quantity.is_floor and limit.level is not None
        limits.append(limit._replace(level=at_20_c.required + cost_db) if is_tightened else limit)
    return requirements.only(limits)
