"""Judges a response, simulated or measured, against requirements."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wgdesign._common.units import Array, loss_db
from wgdesign._part.part import Part
from wgdesign._requirements.checks import Checks
from wgdesign._requirements.requirements import Quantity, Requirements


class TwoPort(Protocol):
    def s(self, f_ghz: Array) -> Array: ...

    def natural_frequencies_ghz(self) -> Array: ...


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


def judge(requirements: Requirements, response: TwoPort) -> tuple[Finding, ...]:
    """The worst point of each limit. The grid holds every resonance, and then zooms in on the lowest dips."""
    coarse = Checks.across(requirements, 601, response.natural_frequencies_ghz())
    margins, grids = coarse.margins(response.s(coarse.f_ghz)), []
    for run in coarse.runs:
        grid, own = coarse.row_ghz[run.rows], margins[run.rows]
        dips = 1 + np.flatnonzero((own[1:-1] <= own[:-2]) & (own[1:-1] <= own[2:]))
        dips = dips[np.argsort(own[dips])[:24]]
        zoom = np.linspace(grid[dips - 1], grid[dips + 1], 41).ravel()
        grids.append(np.r_[grid[[own.argmin(), own.argmax()]], zoom])  # a delay's variation needs its best point too
    fine = Checks.on(requirements, grids)
    s = response.s(fine.f_ghz)
    table, findings = np.c_[fine.levels, fine.values(s), fine.margins(s), fine.row_ghz], []
    for limit, run in zip(requirements.limits, fine.runs, strict=True):
        rows = table[run.rows]
        findings.append(Finding(limit.quantity, *limit.stated_ghz, *rows[rows[:, 2].argmin()].tolist()))
    return tuple(findings)


def judge_part(requirements: Requirements, part: Part) -> tuple[Finding, ...]:
    return judge(requirements, part.response(requirements.real_walls))


def least_headroom_db(findings: Sequence[Finding]) -> float:
    """The worst margin, with a ceiling's counted as 20 log10(limit / value) so that unlike limits compare."""
    return min(
        found.margin if found.quantity.is_floor else float(loss_db(found.worst / found.required)) for found in findings
    )
