"""What else than the part may explain a sweep: a mismatch at the ports, as from adapters.

A constant reflection at a port looks just like a wrong first iris and first cavity, so the fit alone cannot decide.
Each explanation is therefore weighed by its evidence, and is charged for every unusual thing that it needs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from wgdesign._common.units import Array, inside, magnitude_of, vswr_of
from wgdesign._design.judge.requirements import Quantity
from wgdesign._layout.layout import Dimension, Kind
from wgdesign._layout.plan import Plan, Role
from wgdesign.measurement._diagnosis.fitters import MISTAKE_MM, EquivalentErrors, fitted_dimensions, shop_sigma_mm
from wgdesign.measurement._diagnosis.measured_limits import MeasuredLimit
from wgdesign.measurement._diagnosis.part_fit import PartFitter
from wgdesign.measurement._diagnosis.part_model import PartFit
from wgdesign.measurement._fitting.fit import Misfit, gain_from_scaling
from wgdesign.measurement._fitting.port_lines import DELAY
from wgdesign.measurement._sweeps import sweep
from wgdesign.measurement._sweeps.sweep import Measurement

_STANDARDS = "measure a thru, a reflect and a line through them (`wgdesign kit`), for --thru, --reflect and --line"

# The numbers below are tuned, and benchmarks/blind_trials.py measures their effect.
# What each unusual thing costs, as minus the logarithm of its chance.
_MISTAKE_COST = 4.0  # one dimension in fifty is cut wrongly
_MISMATCH_COST = 5.0  # a little more, so that a tie goes to the dimension
_SHOPS = ((1, 0.0), (3, 2.0), (9, 4.0))  # how many times its tolerance a shop errs by, and the cost of that

_LEAST_REFLECTION = 0.01  # a VSWR of 1.02, which a calibration at the flanges may itself leave
_FAINTEST_REFLECTION = 0.0025  # a VSWR of 1.005. Tuned on a WR-28 notch, whose fit found less at perfect ports
_MISLEADING_SIGMAS = 3  # of the shop's scatter: a smaller mismatch still counts if it moves a fitted dimension so far
_BEYOND_THE_LINE = 2  # in guide widths: how much further off than the line's fitted length a reflection may arise
_FURTHEST = 12  # in guide widths: beyond this a cable would have been calibrated out
_NEARER_REACHES = (0.1, 2)  # in guide widths: a mismatch at the flange itself, and one within a usual adapter
_SIZES = (1, 0.25)  # of the usual reflection: an ordinary adapter's, and a precise one's
_UNDERSTATED = 1.5  # the true reflection may be this many times the fitted one, since the part takes some of it
_HIDDEN_BY_SCREWS = 0.05  # a reflection of this size may pass for the setting of the outermost screws

_AT_THE_FLANGE = 0.05  # in guide widths: a shorter line leaves no room for an adapter


class Mismatch(NamedTuple):
    """The part behind a mismatch, and the largest reflection at each port within the passbands."""

    fitter: PartFitter
    fitted: PartFit
    reflections: Array

    @property
    def doubt(self) -> float:
        """The most by which the part's own reflection may differ from the sweep's."""
        hidden = _HIDDEN_BY_SCREWS if self.fitter.family.screws.any() else 0
        return float((_UNDERSTATED * self.reflections + hidden).sum())


class _Account(NamedTuple):
    """The likeliest way to explain a fit's errors."""

    log_chance: float
    is_plain: bool  # whether every dimension but at most one is within its tolerance


def is_at_a_port(plan: Plan, dimension: Dimension) -> bool:
    """Whether a mismatch can pass for an error in it: the guides that feed the filter, and its first resonators."""
    outermost = {end for iris in plan.irises if any(end.feeds for end in iris.ends) for end in iris.ends}
    if dimension.kind == Kind.SCREW or any(cavity.role == Role.POLE for cavity in dimension.cavities):
        return False
    if len(dimension.cavities) == 1:
        return dimension.cavities[0] in outermost
    return any(cavity.feeds for cavity in dimension.cavities)


def _in_one_shop(
    fitter: PartFitter, misfit: Misfit, others: Array, sigma_mm: float, is_mistake: Array
) -> tuple[float, Array]:
    """Calls one dimension after another a mistake, or no mistake after all, for as long as that gains anything."""
    suspects = fitted_dimensions(fitter.part.layout)
    may_be_mistake = fitter.family.where(lambda dimension: dimension in suspects) & ~fitter.family.screws
    mistake_mm = max(MISTAKE_MM * fitter.part.hardware.guide.scale, sigma_mm)
    is_mistake = is_mistake & may_be_mistake
    count = len(is_mistake)
    for _ in range(40):
        prior_mm = np.where(fitter.family.screws, fitter.prior_mm, np.where(is_mistake, mistake_mm, sigma_mm))
        posterior = misfit.under(block_diag(np.diag(prior_mm / fitter.prior_mm), others))
        log_chance = posterior.log_evidence - _MISTAKE_COST * is_mistake.sum()
        factors = np.ones(len(posterior.mean))
        factors[:count] = np.where(is_mistake, sigma_mm / mistake_mm, mistake_mm / sigma_mm)
        gains = gain_from_scaling(posterior, factors)[:count] + np.where(is_mistake, _MISTAKE_COST, -_MISTAKE_COST)
        gains[~may_be_mistake] = 0
        if gains.max() <= 0:
            break
        is_mistake[gains.argmax()] ^= True
    return log_chance, is_mistake


def _best_account(fitter: PartFitter, misfit: Misfit, others: Array) -> _Account:
    """The likeliest account. `others` is the root of the prior on the unknowns that follow the dimensions."""
    accounts = []
    for (looseness, cost), all_wrong in product(_SHOPS, (False, True)):
        sigma_mm = looseness * shop_sigma_mm(fitter.part.hardware)
        start = np.full(len(fitter.prior_mm), all_wrong)
        log_chance, is_mistake = _in_one_shop(fitter, misfit, others, sigma_mm, start)
        accounts.append(_Account(log_chance - cost, is_plain=cost == 0 and is_mistake.sum() <= 1))
    return max(accounts)


def _without_mismatch(fitter: PartFitter, fitted: PartFit, variance: float) -> _Account:
    misfit = fitted.fit.misfit.times(fitted.fit.variance / variance)
    return _best_account(fitter, misfit, others=np.eye(len(misfit.x) - len(fitter.prior_mm)))


def _port_priors(fitter: PartFitter, fitted: PartFit) -> Sequence[Array]:
    assert fitted.mismatch is not None
    a_mm = fitter.part.hardware.guide.a_mm
    anywhere = np.eye(fitted.mismatch.shapes.shape[1])
    nearer = [fitted.mismatch.prior_root((0, reach * a_mm)) for reach in _NEARER_REACHES]
    return [size * root for root in (anywhere, *nearer) for size in _SIZES] + [0 * anywhere]


def _with_mismatch(fitter: PartFitter, fitted: PartFit) -> float:
    """The log chance, with the likeliest kind of mismatch at each port in turn."""
    misfit = fitted.fit.misfit
    choices = _port_priors(fitter, fitted)
    dimensions = np.eye(len(fitter.prior_mm))

    def others(by_port: Sequence[Array]) -> Array:
        return block_diag(np.eye(1), *by_port, np.eye(fitted.fit.ports.size))  # the loss first, and the lines last

    chosen = [choices[0]] * len(fitted.fit.ports)
    for port in range(len(chosen)):
        trials = [[*chosen[:port], choice, *chosen[port + 1 :]] for choice in choices]
        chosen = max(trials, key=lambda trial: misfit.under(block_diag(dimensions, others(trial))).log_evidence)
    return _best_account(fitter, misfit, others(chosen)).log_chance - _MISMATCH_COST


def is_plain(fitter: PartFitter, fitted: PartFit) -> bool:
    """Whether a part with at most one mistake leaves nothing of the sweep to explain."""
    if fitted.objection or not fitted.leaves_only_noise:
        return False
    return _without_mismatch(fitter, fitted, fitted.fit.variance).is_plain


def _behind_mismatch(fitter: PartFitter, fitted: PartFit) -> PartFitter:
    """A fitter that holds the dimensions at the ports to their tolerance, and lets a mismatch take the rest."""
    part = fitter.part
    a_mm = part.hardware.guide.a_mm
    line_mm = max(fitted.fit.ports[:, DELAY].max(), 0)
    at_a_port = fitter.family.where(lambda dimension: is_at_a_port(part.plan, dimension))
    return replace(
        fitter,
        prior_mm=np.where(at_a_port, shop_sigma_mm(part.hardware), fitter.prior_mm),
        mismatch_reach_mm=min(line_mm + _BEYOND_THE_LINE * a_mm, _FURTHEST * a_mm),
        most_starts=3,  # the first is from the fit without a mismatch, which has tried many
    )


def suspected_mismatch(fitter: PartFitter, fitted: PartFit, data: Measurement) -> Mismatch | None:
    """The mismatch that explains a sweep better, if any does. `fitted` is the best fit with matched ports."""
    if not data.has_phase or fitted.is_hopeless or is_plain(fitter, fitted):
        return None
    tolerant = _behind_mismatch(fitter, fitted)
    behind = tolerant.fit(data, after=fitted)
    if behind.objection or behind.reflections is None:
        return None
    f_ghz = fitter.near(data).f_ghz
    in_band = np.any([inside(f_ghz, band) for band in fitter.bands.passbands_ghz], axis=0)
    reflections = np.abs(behind.reflections[in_band] if in_band.any() else behind.reflections).max(axis=0)
    reflections = reflections[sweep.measured_ports(data)]  # any other has a load, which every fit allows for
    moves_mm = np.abs(fitted.metal_errors_mm - behind.metal_errors_mm)
    misleads = moves_mm.max() > _MISLEADING_SIGMAS * shop_sigma_mm(fitter.part.hardware)
    if reflections.max() < (_FAINTEST_REFLECTION if misleads else _LEAST_REFLECTION):
        return None
    if _with_mismatch(tolerant, behind) <= _without_mismatch(fitter, fitted, behind.fit.variance).log_chance:
        return None
    return Mismatch(tolerant, behind, reflections)


def mismatch_remark(mismatch: Mismatch) -> str:
    return (
        f"a port mismatch is suspected: a VSWR of about {vswr_of(mismatch.reflections.max()):.2f} at the ports "
        "explains this sweep better than errors in the part do, and one sweep cannot separate the two. Calibrate at "
        f"the flanges; or, if there are adapters, {_STANDARDS}. From a solver, export without renormalising"
    )


def may_have_adapters(fitted: PartFit, data: Measurement) -> bool:
    """Whether the calibration planes are anywhere but at the flanges, as far as the sweep shows."""
    if not data.has_phase:
        return True
    return max(map(abs, fitted.port_lines_mm)) > _AT_THE_FLANGE * fitted.part.hardware.guide.a_mm


def adapter_suspects(fitted: PartFit, data: Measurement, errors: EquivalentErrors) -> tuple[str, ...]:
    """The dimensions whose large errors may really be an adapter's.

    A mismatch that is constant, and happens to have the right phase, is the very image of an error at a port. A slight
    one may also pass for an error in the iris of an extracted pole, which a sweep shows only faintly.
    """
    part = fitted.part
    usual_mm = 3 * shop_sigma_mm(part.hardware)  # in the shop's standard deviations
    names = []
    for dimension, error_mm in errors.by_dimension.items():
        is_on_a_port_guide = dimension.sets_coupling and any(cavity.feeds for cavity in dimension.cavities)
        if (is_on_a_port_guide or is_at_a_port(part.plan, dimension)) and abs(error_mm) > usual_mm:
            names.append(dimension.name)
    return tuple(names) if may_have_adapters(fitted, data) else ()


def pass_caveats(limits: Sequence[MeasuredLimit], fitted: PartFit, data: Measurement) -> Iterator[str]:
    """Caveats on a pass. Each of two adapters can add its reflection to the part's, or take it away."""
    findings = [limit.finding for limit in limits if limit.quantity == Quantity.RETURN_LOSS and limit.finding]
    if not (findings and may_have_adapters(fitted, data)):
        return
    room = min(magnitude_of(finding.required) - magnitude_of(finding.worst) for finding in findings)
    room_at_each_port = room / 2
    vswr = np.floor(100 * vswr_of(room_at_each_port)) / 100  # rounded down, to the safe side
    yield (
        "this pass is of all that lies between the calibration planes, which were not shown to be the flanges. "
        f"Adapters there with a VSWR above {vswr:.2f} could hide a part that fails; if there are any, {_STANDARDS}"
    )
