"""What to say of a spec that the search has not met."""

from collections.abc import Iterator, Sequence

import numpy as np

from wgdesign._common.messages import InputError, Progress
from wgdesign._common.modes import is_overmoded
from wgdesign._common.text import counted
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.judge import findings_on
from wgdesign._design.judge.requirements import Finding, Quantity, headroom_db, least_headroom_db
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.search.estimate import (
    BOUND_ALLOWANCES,
    ESTIMATE_ALLOWANCES,
    NO_ALLOWANCES,
    Allowances,
    Estimate,
    Estimator,
    Topology,
    cavity_counts,
)
from wgdesign._design.search.shortlist import Shortlist
from wgdesign._design.search.trial import Candidate, best_of
from wgdesign._spec.catalogue import materials
from wgdesign._spec.derived import condition_of, with_hardware
from wgdesign._spec.hardware import finer_finishes_um
from wgdesign._spec.model import Spec, bands_of
from wgdesign._spec.tables import MAX_DATASHEET_ORDER
from wgdesign.synthesis._given import GivenFilter, in_other_convention

RATING_REMEDIES = {
    Quantity.LENGTH: "less rejection or a wider transition, which need fewer cavities",
    Quantity.POWER: "a wider transition, which lets the band widen and the field fall; or a lower altitude",
}
_FINER_THREAD = "Only stock screws were tried: a finer thread, named as screw_thread, may raise the yield"

# The numbers below are tuned, and benchmarks/easing.py measures their effect.
_EASING_STEP = 1.19  # of the limit on loss: 1.5 dB
_WORTH_PLATING = 0.9  # of silver's conductivity
_MOST_OF_A_STOPBAND = 0.4  # at each end, so that some of it is left
_LOSS_SHARES = (0.85, 0.65)  # tuned on e_band: a part that is centred in its tolerance loses more than a nearest miss
_NEAR_MISS_DB = -3
_PLAINLY_BETTER_DB = 6


def with_reachable_loss(spec: Spec) -> tuple[Spec, Estimate] | None:
    """The spec with about the least limit on loss that can be met, and the layout for it; None if no limit would do."""
    if spec.insertion_loss_db is None:
        return None
    unlimited = spec.model_copy(update={"insertion_loss_db": None})
    shortlist = Shortlist(Estimator(unlimited, NO_ALLOWANCES))
    smallest = next((size for size in shortlist.sizes() if shortlist.promising(size)), None)
    if smallest is None:
        return None
    # Cavities to spare let the band widen, which loses less. Poles would make the trial less sure.
    sizes = [size for size in cavity_counts(spec) if smallest <= size <= smallest + 2]
    estimates = [estimate for size in sizes for estimate in shortlist.promising(size)]
    topologies = [estimate.topology for estimate in estimates if not estimate.topology.pole_sides] or [
        estimates[0].topology
    ]
    for step in range(1, 30):
        limit_db = spec.insertion_loss_db * _EASING_STEP**step
        eased = spec.model_copy(update={"insertion_loss_db": limit_db})
        best = max(
            (_estimate(eased, topology, NO_ALLOWANCES) for topology in topologies),
            key=lambda known: known.headroom_db,
        )
        if best.headroom_db >= 0:  # one more step leaves the real part some room
            return spec.model_copy(update={"insertion_loss_db": limit_db * _EASING_STEP}), best
    return unlimited, estimates[0]


def _widened_transitions(spec: Spec) -> Spec:
    """The spec with each stopband drawn back from its passbands by half the gap, but by under half its own width."""
    edges = bands_of(spec).edges_ghz
    tables = []
    for table in spec.stopband:
        low, high = table.ghz
        gap_below = low - edges[edges < low].max(initial=-np.inf)
        gap_above = edges[edges > high].min(initial=np.inf) - high
        most_ghz = _MOST_OF_A_STOPBAND * (high - low)
        up = min(gap_below / 2, most_ghz) if np.isfinite(gap_below) else 0.0
        down = min(gap_above / 2, most_ghz) if np.isfinite(gap_above) else 0.0
        tables.append(table.model_copy(update={"ghz": (low + up, high - down)}))
    return spec.model_copy(update={"stopband": tuple(tables)})


def _eased(spec: Spec) -> Iterator[tuple[str, Spec]]:
    hardware = spec.hardware
    silver = materials()["silver"]
    if hardware.metal.conductivity_s_per_m < _WORTH_PLATING * silver.conductivity_s_per_m:
        yield "silver plating", with_hardware(spec, conductivity_s_per_m=silver.conductivity_s_per_m)
    if hardware.roughness_um:
        yield "polished walls", with_hardware(spec, roughness_um=0.0)
    yield "a wider transition, by up to half", _widened_transitions(spec)
    cold, hot = spec.environment.temperature_c
    if hot > cold:
        narrower = (cold + (hot - cold) / 4, hot - (hot - cold) / 4)
        environment = spec.environment.model_copy(update={"temperature_c": narrower})
        yield "a temperature range half as wide", spec.model_copy(update={"environment": environment})


def _estimate(spec: Spec, topology: Topology, allowances: Allowances = ESTIMATE_ALLOWANCES) -> Estimate:
    estimator = Estimator(spec, allowances)
    return estimator.estimate(estimator.roughly(topology))


def _remedies(spec: Spec, nearest: Estimate) -> str:
    """The changes to a spec that would help, each with the margin that it wins on the nearest layout's circuit."""
    topology = nearest.topology
    gains_db = {remedy: _estimate(eased, topology).headroom_db - nearest.headroom_db for remedy, eased in _eased(spec)}
    if spec.order and spec.order < MAX_DATASHEET_ORDER:
        hosts = (*topology.hosts, topology.mains + 1) if topology.hosts else ()
        larger = topology._replace(mains=topology.mains + 1, hosts=hosts)
        gains_db["one more order"] = _estimate(spec, larger).headroom_db - nearest.headroom_db
    best_first = sorted(gains_db, key=lambda remedy: -gains_db[remedy])
    helps = [f"{remedy} ({gains_db[remedy]:+.1f} dB)" for remedy in best_first if gains_db[remedy] > 0.05]
    return f"What would help: {', '.join(helps) or 'only easing that limit'}"


def _missed_bound(spec: Spec, progress: Progress) -> Estimate | None:
    """The nearest circuit that is favoured beyond any real part, if even that misses."""
    shortlist = Shortlist(Estimator(spec, BOUND_ALLOWANCES), progress)
    if any(shortlist.promising(cavities) for cavities in shortlist.sizes()):
        return None
    return shortlist.nearest()


def finishes_worth_a_search(spec: Spec, nearest: Candidate) -> list[float]:
    """Finer ones, where a near miss has too much loss. Each should leave the loss a share of its limit."""
    of_loss = [own for own in nearest.findings if own.quantity in (Quantity.INSERTION_LOSS, Quantity.RIPPLE)]
    others = [own for own in nearest.findings if own not in of_loss]
    used_share = max((own.worst / own.required for own in of_loss), default=0)
    if used_share < max(_LOSS_SHARES) or least_headroom_db(others) < _NEAR_MISS_DB:
        return []

    def resistance(roughness_um: float) -> float:
        walls = condition_of(with_hardware(spec, roughness_um=roughness_um)).walls
        return -float(walls.setback_mm(spec.centre_ghz).imag)

    share_per_resistance = used_share / resistance(spec.hardware.roughness_um)
    shares = {um: share_per_resistance * resistance(um) for um in finer_finishes_um(spec.hardware)}
    coarsest_um = [next((um for um in shares if shares[um] <= wanted), None) for wanted in _LOSS_SHARES]
    return [um for um in dict.fromkeys(coarsest_um) if um is not None]


def not_found(candidates: Sequence[Candidate]) -> str:
    layouts = {candidate.part.plan for candidate in candidates}
    counts = sorted({candidate.part.plan.resonator_count for candidate in candidates})
    sizes = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else f"{counts[0]}"
    return (
        "a part that meets the spec was not found, though one may exist: this is the nearest miss, after optimising "
        f"{counted(len(layouts), 'layout')} of {sizes} cavities"
    )


def _beyond_the_circuit(spec: Spec, nearest: Candidate) -> str | None:
    """The remedies for a miss that no ideal circuit shows; None for any other."""
    worst = min(nearest.findings, key=headroom_db)
    if nearest.misses_only_ratings:
        return RATING_REMEDIES[worst.quantity]
    if worst.quantity == Quantity.REJECTION and is_overmoded(worst.worst_ghz, spec.hardware.guide.a_mm):
        return "less rejection or narrower stopbands above the single mode, or a separate low-pass filter"
    return None


def explanation(shortlist: Shortlist, candidates: Sequence[Candidate]) -> str:
    """Why a spec was missed. It is "out of reach" only where the bound misses, and otherwise "not found"."""
    spec = shortlist.spec
    missed = not_found(candidates)
    if any(candidate.headroom_db >= 0 for candidate in candidates):
        # Only the yield is missed, and the verdict gives the tolerance that would do.
        has_stock_screws = any(candidate.has_screws for candidate in candidates) and not spec.hardware.screw_thread
        return f"{missed}. {_FINER_THREAD}" if has_stock_screws else missed
    beyond_circuits = _beyond_the_circuit(spec, best_of(spec, candidates))
    if beyond_circuits:
        return f"{missed}. What would help: {beyond_circuits}"
    nearest = shortlist.nearest()
    remedies = _remedies(spec, nearest)
    if nearest.headroom_db >= 0:
        return f"{missed}. {remedies}"
    bound = _missed_bound(spec, shortlist.progress)
    # A real part that has done better than the bound shows that it is none for this spec.
    if bound is None or any(candidate.headroom_db > bound.headroom_db for candidate in candidates):
        circuit = f"the best ideal circuit, of {nearest.aim.resonator_count} cavities"
        return f"{missed}. In {circuit}, the {nearest.worst.shortfall}. {remedies}"
    layouts = f"at order {spec.order}" if spec.order else "for the layouts that wgdesign makes"
    return (
        f"the spec is out of reach {layouts}: even an ideal circuit with no loss in its side walls misses it. The "
        f"best has {bound.aim.resonator_count} cavities, and its {bound.worst.shortfall}. {remedies}"
    )


def _worst_without_loss(spec: Spec, given: GivenFilter) -> Finding:
    checks = Checks.across(requirements_of(spec), points=1001, resonances_ghz=np.zeros(0))
    return min(findings_on(checks, given.s(checks.f_ghz)), key=headroom_db)


def matrix_headroom_db(spec: Spec, given: GivenFilter) -> float:
    """The worst margin of a user's matrix itself, with no loss."""
    return headroom_db(_worst_without_loss(spec, given))


def matrix_explanations(spec: Spec, given: GivenFilter) -> list[str]:
    """Why a spec was missed, if its own matrix misses it."""
    worst = _worst_without_loss(spec, given)
    if worst.margin >= 0:
        return []
    missed = f"the matrix itself misses the spec, even with no loss: its {worst.shortfall}"
    if spec.stopband and matrix_headroom_db(spec, in_other_convention(given)) > headroom_db(worst) + _PLAINLY_BETTER_DB:
        return [f"{missed}. It does better in the other sign convention, so try changing the sign of every entry"]
    return [missed]


def other_form_note(given: GivenFilter, refusal: InputError | None) -> str:
    """Why a matrix was built in another topology: its own was refused, or else missed the limits."""
    cause = f"cannot be built ({str(refusal).removeprefix('matrix: ')})" if refusal else "missed the limits"
    return f"the matrix is built as {given.form}, because its own topology {cause}"


def without_a_layout(refusal: InputError) -> InputError:
    """The refusal of a matrix's own topology, once the others have been refused too."""
    return InputError(
        f"{refusal}. No folded form or row with extracted poles that has its response can be built either"
    )
