"""One limit at its worst, and how that is put into words."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from wgdesign._common.units import MM_PER_INCH, loss_db, magnitude_of, vswr_of
from wgdesign._design.judge.requirements import Limit, Quantity


@dataclass(frozen=True)
class Finding:
    """One limit at its worst frequency.

    Attributes:
        quantity: What the limit is on, which also gives the `unit` of the three figures.
        low_ghz, high_ghz: The band as the spec states it; 0 for the length.
        required: The limit there.
        worst: The part's value there. For the power, it is a quarter of that at which the air breaks down.
        margin: How far that is on the good side of the limit.
        worst_ghz: Where it is, on the part as drawn at 20 C; 0 for the length.
        as_vswr: Whether the spec states this return loss as a VSWR. The figures here are in dB all the same.
        channel: Whose limit it is in a diplexer, 1 or 2; None in a filter, and for the length.
        from_port: Where the wave goes in: port 1, or for an isolation perhaps the other channel's port.
        is_subband: Whether the band is a `[[subband]]`.
    """

    quantity: Quantity
    low_ghz: float
    high_ghz: float
    required: float
    worst: float
    margin: float
    worst_ghz: float
    as_vswr: bool = False
    channel: int | None = None
    from_port: int = 1
    is_subband: bool = False

    @property
    def shortfall(self) -> str:
        subject = subject_of(self)
        where = f"at {self.worst_ghz:.4f} GHz"
        if self.as_vswr:
            required, worst = as_stated(self)
            return f"{subject} is {worst:.3f} {where}, which is {worst - required:.3f} over its limit of {required:.4g}"
        if self.quantity == Quantity.LENGTH:
            over = f"{-self.margin:.1f} mm ({-self.margin / MM_PER_INCH:.2f} in)"
            return f"length is {self.worst:.1f} mm, which is {over} over its limit"
        if self.quantity == Quantity.POWER:
            short = f"{watts(-self.margin)} ({-self.margin / self.required:.0%})"
            return f"{subject} is {watts(self.worst)} {where}, which is {short} short"
        way = "short" if self.quantity.is_floor else "over its limit"
        return f"{subject} is {-self.margin:.2f} {self.quantity.unit} {way} {where}"


class Asked(Protocol):
    """A limit, or what has been found of one."""

    @property
    def quantity(self) -> Quantity: ...

    @property
    def low_ghz(self) -> float: ...

    @property
    def high_ghz(self) -> float: ...

    @property
    def as_vswr(self) -> bool: ...

    @property
    def channel(self) -> int | None: ...

    @property
    def from_port(self) -> int: ...

    @property
    def is_subband(self) -> bool: ...


def identity_of(asked: Asked) -> tuple[object, ...]:
    """What is the same for a limit and its findings, and differs between limits."""
    return asked.quantity, asked.low_ghz, asked.high_ghz, asked.channel, asked.from_port, asked.is_subband


def subject_of(asked: Asked) -> str:
    """Such as "return loss", "VSWR of channel 2" or "isolation of channel 1 from port 3"."""
    subject = "power rating" if asked.quantity == Quantity.POWER else str(asked.quantity)
    if asked.as_vswr:
        subject = "VSWR"
    if asked.is_subband:
        subject = f"sub-band {subject}"
    if asked.channel:
        subject += f" of channel {asked.channel}"
    if asked.quantity == Quantity.ISOLATION:
        subject += f" from port {asked.from_port}"
    return subject


def finding_of(limit: Limit, required: float, worst: float, margin: float, worst_ghz: float) -> Finding:
    figures = (required, worst, margin, worst_ghz)
    return Finding(
        limit.quantity, *limit.stated_ghz, *figures, limit.as_vswr, limit.channel, limit.from_port, limit.is_subband
    )


def watts(power_w: float) -> str:
    return f"{power_w / 1e3:,.2f} kW" if power_w >= 1e3 else f"{power_w:.3g} W"


def as_stated(finding: Finding) -> tuple[float, float]:
    """The limit and the worst value, in the spec's own terms."""
    if finding.as_vswr:
        return vswr_of(magnitude_of(finding.required)), vswr_of(magnitude_of(finding.worst))
    return finding.required, finding.worst


def headroom_db(finding: Finding) -> float:
    """Its margin, with a ceiling's counted as 20 log10(limit / value) so that unlike limits compare."""
    if finding.quantity == Quantity.POWER:
        return float(loss_db(finding.required / finding.worst)) / 2
    if finding.quantity.is_floor:
        return finding.margin
    return float(loss_db(finding.worst / finding.required))


def least_headroom_db(findings: Iterable[Finding]) -> float:
    return min(map(headroom_db, findings))


def of_the_response(findings: Iterable[Finding]) -> list[Finding]:
    """All but the length and the power."""
    return [finding for finding in findings if not finding.quantity.is_rating]
