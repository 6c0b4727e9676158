"""Finds the verdict on a part for a spec, with how much its walls lose and how much more they may."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from wgdesign._body.block import Block
from wgdesign._body.bores import mass_g
from wgdesign._body.making import make_block
from wgdesign._common.sparameters import COMMON_PORT
from wgdesign._common.units import Array, Band
from wgdesign._design.judge.judge import judge_part, loss_range_db
from wgdesign._design.judge.requirements import (
    NO_RATINGS,
    Finding,
    Quantity,
    headroom_db,
    least_headroom_db,
    of_the_response,
)
from wgdesign._design.judge.rules import real_ceilings_of, real_requirements_of, requirements_of
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.yields import SAMPLES, WANTED_YIELD, Yield, estimate_yield, needed_tolerance_mm
from wgdesign._design.result.cautions import (
    shared_wall_warnings,
    skirt_warnings,
    spurious_passbands_ghz,
    unknowns,
    wall_warnings,
)
from wgdesign._design.result.verdict import Passband, Stopband, Verdict
from wgdesign._layout.clearance import machining_faults
from wgdesign._layout.fixed import fixed_faults
from wgdesign._layout.part import Part
from wgdesign._layout.routes import faces_of
from wgdesign._spec.derived import condition_of, envelope_of, is_by_order, with_hardware
from wgdesign._spec.hardware import LOWEST_Q_FRACTION, finer_finishes_um
from wgdesign._spec.model import Margin, Spec, bands_of
from wgdesign._spec.reader import band_warnings

_POINTS = 101  # in each passband
_STEP = 1e-7  # relative, of frequency: far less than any resonance's width
_SLIGHT_LOSS = 1e-5  # of the walls' own, so that what they absorb is in proportion to their resistance
_Q_FRACTION_STEPS = 1000

_TOLERANCE_SPARE = 0.02  # on the wanted yield, as the search for a tolerance has fewer samples


def unloaded_q(spec: Spec, part: Part) -> float:
    """The unloaded Q of a whole part at 20 C: omega times the energy that it stores, over the power that it absorbs.

    Both are summed across the passbands, for a wave that goes in at port 1. The energy per unit of power is the delay
    of each wave that comes out, weighted by its power: -Im sum(S* dS/d omega) (Smith, Phys. Rev. 118, 349, 1960).
    """
    walls = part.condition.walls
    f_ghz = np.concatenate([np.linspace(*band, _POINTS) for band in spec.passbands_ghz])

    def waves(q_fraction: float, scale: float = 1.0) -> Array:
        condition = replace(part.condition, walls=replace(walls, q_fraction=q_fraction))
        return part.under(condition).response.s(f_ghz * scale)[:, :, COMMON_PORT]

    lossless = waves(np.inf)  # with the skin depth's shift, which perfect walls would not have
    stored = -np.vdot(lossless, waves(np.inf, 1 + _STEP) - lossless).imag / _STEP
    absorbed = np.sum(np.abs(lossless) ** 2 - np.abs(waves(walls.q_fraction / _SLIGHT_LOSS)) ** 2)
    return float(_SLIGHT_LOSS * stored / absorbed)


def _headroom_db(spec: Spec, part: Part) -> float:
    """The least among the limits on the response that the spec asks of the part with its real walls."""
    requirements = real_ceilings_of(spec) if is_by_order(spec) else real_requirements_of(spec)
    if requirements is None:
        return math.inf
    return least_headroom_db(judge_part(replace(requirements, ratings=NO_RATINGS), part))


def meets_with_its_walls(spec: Spec, part: Part) -> bool:
    return _headroom_db(spec, part) >= 0


def least_q_fraction(spec: Spec, part: Part) -> float | None:
    """The lowest at which the part as drawn meets the limits that depend on its walls, rounded up to 0.001.

    None if it misses one both at the spec's own fraction and at 1.
    """

    @cache
    def headroom_db(resistance: float) -> float:
        """Loss is nearly in proportion to the resistance, which is 1 / q_fraction."""
        return _headroom_db(with_hardware(spec, q_fraction=1 / resistance), part)

    own = 1 / spec.hardware.q_fraction
    if headroom_db(own) >= 0:
        passing, failing = own, 1 / LOWEST_Q_FRACTION
    elif headroom_db(1) >= 0:
        passing, failing = 1, own
    else:
        return None
    if headroom_db(failing) >= 0:
        return LOWEST_Q_FRACTION
    least = 1 / brentq(headroom_db, passing, failing, rtol=0.1 / _Q_FRACTION_STEPS)
    return math.ceil(least * _Q_FRACTION_STEPS) / _Q_FRACTION_STEPS


def q_warnings(spec: Spec, part: Part, least: float | None) -> Iterator[str]:
    """Warnings of a part that needs much of its Q. `least` is its `least_q_fraction`."""
    if least is None:
        return
    if least > 0.7:  # a bolted lid cannot be counted on for more
        yield (
            f"the part needs a q_fraction of {least:g} or more, and bolted parts have been measured at 0.25 to 0.5 of "
            "their computed Q. Unless your shop is known to do better, design again with a lower q_fraction"
        )
    if spec.hardware.q_fraction == 1 or not meets_with_its_walls(spec, part):
        return
    if not meets_with_its_walls(with_hardware(spec, q_fraction=1), part):
        yield "loss helps this part to meet a limit, which it would miss if it reached all of its computed Q"


def needed_roughness_um(spec: Spec, part: Part, wanted_yield: float | None) -> float | None:
    """The coarsest usual finish, finer than the spec's, with which the part meets its limits and has that yield.

    None if not even polished walls would do.
    """

    def would_do(roughness_um: float) -> bool:
        finer = with_hardware(spec, roughness_um=roughness_um)
        if not meets_with_its_walls(finer, part):
            return False
        if wanted_yield is None:
            return True
        yields = estimate_yield(Sampler.by_rule(finer, part), spec.hardware.tolerance_mm, samples=300)
        return yields.tuned >= wanted_yield

    finishes_um = finer_finishes_um(spec.hardware)
    if not (finishes_um and would_do(0.0)):
        return None
    return finishes_um[bisect_left(finishes_um, True, hi=len(finishes_um) - 1, key=would_do)]


def _of(findings: Sequence[Finding], quantity: Quantity) -> list[Finding]:
    return [finding for finding in findings if finding.quantity == quantity and not finding.is_subband]


def _passband(by_rule: Finding, with_real_walls: Finding, losses_db: Band) -> Passband:
    least_db, most_db = losses_db
    return Passband(
        low_ghz=by_rule.low_ghz,
        high_ghz=by_rule.high_ghz,
        return_loss_db=by_rule.worst,
        margin_db=by_rule.margin,
        least_insertion_loss_db=least_db,
        insertion_loss_db=most_db,
        lossy_return_loss_db=with_real_walls.worst,
        channel=by_rule.channel,
    )


def nominal_verdict(spec: Spec, part: Part) -> Verdict:
    """The limits alone: no yield, no faults and no warnings."""
    real_rule = real_requirements_of(spec)
    part = part.under(real_rule.condition)
    real_limits = limits = judge_part(real_rule, part)
    if is_by_order(spec):
        # A limit on loss or delay means nothing for perfect walls, so even by order it is judged with real ones.
        ceilings = tuple(finding for finding in of_the_response(real_limits) if not finding.quantity.is_floor)
        limits = judge_part(requirements_of(spec), part) + ceilings
    by_band = zip(
        real_rule.passbands,
        _of(limits, Quantity.RETURN_LOSS),
        _of(real_limits, Quantity.RETURN_LOSS),
        strict=True,
    )
    return Verdict(
        passbands=tuple(
            _passband(by_rule, real, loss_range_db(real_rule, limit, part)) for limit, by_rule, real in by_band
        ),
        stopbands=tuple(
            Stopband(finding.low_ghz, finding.high_ghz, finding.margin, finding.worst_ghz, finding.channel)
            for finding in _of(limits, Quantity.REJECTION)
        ),
        spurious_ghz=(),
        faults=(),
        warnings=(),
        limits=limits,
        real_limits=real_limits,
    )


def screw_faults(part: Part) -> list[str]:
    return [
        f"{screw.name} is {part.size_mm(screw.depth):g} mm deep, beyond its travel of {screw.deepest_mm:g} mm"
        for screw in part.layout.screws
        if round(part.size_mm(screw.depth) - screw.deepest_mm, 9) > 0
    ]


def _face_faults(spec: Spec, part: Part) -> Iterator[str]:
    for number, (asked, own) in enumerate(zip(envelope_of(spec).faces, faces_of(part.plan), strict=False), start=1):
        if own != asked:
            yield f"port {number} is on the {own.name} face, and the spec asks for {asked.name}"


def missed_margin(spec: Spec, part: Part) -> Finding | None:
    """The limit that the part misses most, once the spec's [margin] is added; None if it has all of that."""
    if spec.margin == Margin():
        return None
    rules = filter(None, (requirements_of(spec, margin_share=1.0), real_ceilings_of(spec, margin_share=1.0)))
    worst = min(of_the_response(finding for rule in rules for finding in judge_part(rule, part)), key=headroom_db)
    return worst if worst.margin < 0 else None


def faults_of(spec: Spec, part: Part, block: Block) -> tuple[str, ...]:
    """The reasons that a part cannot be machined as the spec asks."""
    if spec.part:  # one that exists has been machined
        return ()
    return (
        *machining_faults(part.pocket, spec.hardware.wall_mm),
        *screw_faults(part),
        *block.faults,
        *_face_faults(spec, part),
        *fixed_faults(part.layout, part.sizes_mm, spec.fixed),
    )


def _warnings(spec: Spec, part: Part, verdict: Verdict) -> Iterator[str]:
    yield from band_warnings(bands_of(spec), spec.hardware.guide)
    yield from (unknown.warning for unknown in unknowns(spec, part))
    yield from shared_wall_warnings(part)
    if spec.hardware.flange_pattern is None and not spec.part:
        yield (
            "the port faces are blank, with no holes for a flange; to have them, give your mating flange's pattern as "
            "a [hardware.flange] table"
        )
    yield from q_warnings(spec, part, verdict.least_q_fraction)
    if is_by_order(spec):
        rule = requirements_of(spec)
        yield from wall_warnings(rule, part, verdict)
        if spec.matrix:
            yield from skirt_warnings(rule, part, verdict)
    if verdict.spurious_ghz:
        yield f"spurious passbands at {', '.join(f'{f_ghz:.3f}' for f_ghz in verdict.spurious_ghz)} GHz"
    if worst := missed_margin(spec, part):
        yield f"the design is short of the [margin] that was asked for: with that, its {worst.shortfall}"


def wanted_yield_of(spec: Spec) -> float | None:
    is_asked = spec.hardware.tolerance_mm > 0 and not (is_by_order(spec) or spec.part)
    return WANTED_YIELD if is_asked else None


def _with_yield(verdict: Verdict, spec: Spec, sampler: Sampler, known: Yield | None) -> Verdict:
    if known and known.samples == SAMPLES and sampler.ceilings is None:  # the search samples the spec's own rule alone
        yields = known
    else:
        yields = estimate_yield(sampler, spec.hardware.tolerance_mm)
    return replace(verdict, yields=yields, wanted_yield=wanted_yield_of(spec))


def _with_needed_tolerance(verdict: Verdict, sampler: Sampler) -> Verdict:
    yields = verdict.yields
    if not (yields and verdict.wanted_yield and yields.tuned < verdict.wanted_yield and verdict.margin_db >= 0):
        return verdict
    unit_errors = sampler.unit_errors(samples=300, seed=0)
    needed_mm = needed_tolerance_mm(sampler, unit_errors, WANTED_YIELD + _TOLERANCE_SPARE, yields.tolerance_mm)
    return replace(verdict, needed_tolerance_mm=needed_mm)


def _misses_whatever_its_walls(spec: Spec, verdict: Verdict) -> bool:
    """Whether it misses its length, its power, or the rule of a spec by order, which is for perfect walls."""
    missed = [finding.quantity for finding in verdict.limits if not finding.margin >= 0]
    return any(quantity.is_rating or (quantity.is_floor and is_by_order(spec)) for quantity in missed)


def _with_needed_finish(verdict: Verdict, spec: Spec, part: Part) -> Verdict:
    """One that gives the yield too, if any does. A part that misses a limit may have no yield with any finish."""
    if verdict.met or verdict.faults or _misses_whatever_its_walls(spec, verdict):
        return verdict
    needed_um = needed_roughness_um(spec, part, wanted_yield_of(spec))
    if needed_um is None and least_headroom_db(verdict.limits) < 0:
        needed_um = needed_roughness_um(spec, part, wanted_yield=None)
    return replace(verdict, needed_roughness_um=needed_um)


def full_verdict(spec: Spec, part: Part, known: Yield | None = None, cut_short: bool = False) -> Verdict:
    """The whole verdict. `known` is the part's yield if that is sampled, and `cut_short` is said of its search."""
    part = part.under(condition_of(spec))
    verdict = replace(nominal_verdict(spec, part), spurious_ghz=spurious_passbands_ghz(bands_of(spec), part))
    block = make_block(part, envelope_of(spec))
    verdict = replace(verdict, faults=faults_of(spec, part, block))
    verdict = replace(verdict, unloaded_q=unloaded_q(spec, part), mass_g=round(mass_g(part, block), 2))
    if not _misses_whatever_its_walls(spec, verdict):
        verdict = replace(verdict, least_q_fraction=least_q_fraction(spec, part))
    verdict = replace(verdict, warnings=tuple(_warnings(spec, part, verdict)))
    has_tolerance = spec.hardware.tolerance_mm > 0
    if cut_short and has_tolerance and known is None:  # the part was not centred yet, so its yield would mislead
        return replace(verdict, cut_short=True)
    sampler = Sampler.by_rule(spec, part)
    if has_tolerance and verdict.margin_db >= -3:  # a part with less has no yield worth sampling
        verdict = _with_yield(verdict, spec, sampler, known)
    if cut_short and not verdict.met:
        return replace(verdict, yields=None, cut_short=True)
    return _with_needed_finish(_with_needed_tolerance(verdict, sampler), spec, part)
