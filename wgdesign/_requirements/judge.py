"""Judges a response, simulated or measured, against requirements."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wgdesign._common.units import Array, loss_db
from wgdesign._part.part import Part
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.requirements import Quantity, Requirements
from wgdesign._solver.response import Scattering

_COARSE_POINTS = 601  # in each band: some thirty to a ripple at the highest order
_DIPS_TO_ZOOM = 24  # more than a band has ripples
_ZOOM_POINTS = 41  # across two coarse steps


@dataclass(frozen=True)
class Finding:
    """One limit at its worst frequency.

    Attributes:
        quantity: "return loss", "insertion loss", "rejection" or "group-delay variation".
        low_ghz, high_ghz: The band as the spec states it.
        required: The limit there, in dB; for the delay, in ns.
        worst: The response's value there, in the same unit.
        margin: How far that is on the good side of the limit.
        worst_ghz: Where it is, on the part as drawn at 20 C.
    """

    quantity: Quantity
    low_ghz: float
    high_ghz: float
    required: float
    worst: float
    margin: float
    worst_ghz: float

    @property
    def shortfall(self) -> str:
        way = "short" if self.quantity.is_floor else "over its limit"
        return f"{self.quantity} is {-self.margin:.2f} {self.quantity.unit} {way} at {self.worst_ghz:.4f} GHz"


def _zoomed_ghz(grid_ghz: Array, margins: Array) -> Array:
    """A finer grid across the lowest dips of one limit's margin, with its worst point and its best."""
    is_dip = (margins[1:-1] <= margins[:-2]) & (margins[1:-1] <= margins[2:])
    dips = 1 + np.flatnonzero(is_dip)
    lowest = dips[np.argsort(margins[dips])[:_DIPS_TO_ZOOM]]
    across_dips = np.linspace(grid_ghz[lowest - 1], grid_ghz[lowest + 1], _ZOOM_POINTS)
    extremes = grid_ghz[[margins.argmin(), margins.argmax()]]  # a delay's variation is measured from its best point
    return np.append(extremes, across_dips)


def findings_on(checks: Checks, s: Array) -> tuple[Finding, ...]:
    """The worst row of each limit."""
    values = checks.values(s)
    margins = checks.margins(s)
    findings = []
    for run in checks.runs:
        worst_row = run.rows.start + margins[run.rows].argmin()
        low_ghz, high_ghz = run.limit.stated_ghz
        finding = Finding(
            quantity=run.limit.quantity,
            low_ghz=low_ghz,
            high_ghz=high_ghz,
            required=float(checks.levels[worst_row]),
            worst=float(values[worst_row]),
            margin=float(margins[worst_row]),
            worst_ghz=float(checks.row_ghz[worst_row]),
        )
        findings.append(finding)
    return tuple(findings)


def judge(requirements: Requirements, response: Scattering) -> tuple[Finding, ...]:
    """The worst point of each limit. The grid holds every resonance, and then zooms in on the lowest dips."""
    coarse = Checks.across(requirements, _COARSE_POINTS, response.natural_frequencies_ghz())
    margins = coarse.margins(response.s(coarse.f_ghz))
    zoomed_grids = [_zoomed_ghz(coarse.row_ghz[run.rows], margins[run.rows]) for run in coarse.runs]
    fine = Checks.on(requirements, zoomed_grids)
    return findings_on(fine, response.s(fine.f_ghz))


def judge_part(requirements: Requirements, part: Part) -> tuple[Finding, ...]:
    """In the condition that the requirements are about."""
    return judge(requirements, part.under(requirements.condition).response)


def headroom_db(finding: Finding) -> float:
    """Its margin, with a ceiling's counted as 20 log10(limit / value) so that unlike limits compare."""
    if finding.quantity.is_floor:
        return finding.margin
    return float(loss_db(finding.worst / finding.required))


def least_headroom_db(findings: Iterable[Finding]) -> float:
    return min(map(headroom_db, findings))
