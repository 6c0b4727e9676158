"""How much a part's walls lose, how much more they may lose, and the finish that a lossy part would need."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from wgdesign._common.sparameters import COMMON_PORT
from wgdesign._common.units import Array
from wgdesign._design.judge.finding import least_headroom_db
from wgdesign._design.judge.judge import judge_part
from wgdesign._design.judge.requirements import NO_RATINGS
from wgdesign._design.judge.rules import real_ceilings_of, real_requirements_of
from wgdesign._design.machining.sampling import Sampler
from wgdesign._design.machining.yields import estimate_yield
from wgdesign._layout.part import Part
from wgdesign._spec.derived import is_by_order, with_hardware
from wgdesign._spec.hardware import LOWEST_Q_FRACTION, finer_finishes_um
from wgdesign._spec.model import Spec

_POINTS = 101  # in each passband
_STEP = 1e-7  # relative, of frequency: far less than any resonance's width
_SLIGHT_LOSS = 1e-5  # of the walls' own, so that what they absorb is in proportion to their resistance
_Q_FRACTION_STEPS = 1000
_USUAL_Q_FRACTION = 0.7  # a bolted lid cannot be counted on for more
_FINISH_SAMPLES = 300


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
    """`least` is the part's `least_q_fraction`."""
    if least is None:
        return
    if least > _USUAL_Q_FRACTION:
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
        yields = estimate_yield(Sampler.by_rule(finer, part), spec.hardware.tolerance_mm, _FINISH_SAMPLES)
        return yields.tuned >= wanted_yield

    finishes_um = finer_finishes_um(spec.hardware)
    if not (finishes_um and would_do(0.0)):
        return None
    return finishes_um[bisect_left(finishes_um, True, hi=len(finishes_um) - 1, key=would_do)]
