"""What to say of a spec that the search has not met."""

from collections.abc import Iterator, Sequence

import numpy as np

from wgdesign._common.messages import InputError, Progress
from wgdesign._common.modes import is_overmoded
from wgdesign._common.text import counted
from wgdesign._common.units import LOW
from wgdesign._design.judge.checks import Checks
from wgdesign._design.judge.judge import findings_on
from wgdesign._design.judge.requirements import (
    Finding,
    Quantity,
    headroom_db,
    least_headroom_db,
    of_the_response,
    subject_of,
    watts,
)
from wgdesign._design.judge.rules import requirements_of
from wgdesign._design.search.estimate import BOUND_ALLOWANCES, Estimate, Estimator
from wgdesign._design.search.nearest import FAR_TOO_LONG, is_far_too_short, simplest_first
from wgdesign._design.search.shortlist import (
    Shortlist,
    nearest_estimate,
    of_any_size,
    shortlists_of,
    smallest_promising,
)
from wgdesign._design.search.trial import Candidate, best_of
from wgdesign._spec.catalogue import materials
from wgdesign._spec.derived import condition_of, with_hardware, without_ratings
from wgdesign._spec.hardware import finer_finishes_um
from wgdesign._spec.model import Spec, bands_of
from wgdesign._spec.tables import MAX_DATASHEET_ORDER
from wgdesign.synthesis._given import GivenFilter, in_other_convention

_FINER_THREAD = "Only stock screws were tried: a finer thread, named as screw_thread, may raise the yield"

# The numbers below are tuned, and benchmarks/easing.py measures their effect.
_WORTH_PLATING = 0.9  # of silver's conductivity
_MOST_OF_A_STOPBAND = 0.4  # at each end, so that some of it is left
_LOSS_SHARES = (0.85, 0.65)  # tuned on e_band: a part that is centred in its tolerance loses more than a nearest miss
_NEAR_MISS_DB = -3
_PLAINLY_BETTER_DB = 6
_FAR_TOO_WEAK_DB = -3  # half of the power
_WIDE_BAND = 0.1  # of its centre: from about here, irises give way to corrugations or ridges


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


def _circuit_remedies(spec: Spec, nearest: Estimate) -> list[str]:
    """The changes to a spec that would help its response, each with the margin that it wins on the nearest circuit."""
    topology = nearest.topology
    now_db = headroom_db(nearest.worst)
    gains_db = {remedy: Estimator(eased).of(topology).headroom_db - now_db for remedy, eased in _eased(spec)}
    if spec.order and spec.order < MAX_DATASHEET_ORDER:
        hosts = (*topology.hosts, topology.mains + 1) if topology.hosts else ()
        larger = topology._replace(mains=topology.mains + 1, hosts=hosts)
        gains_db["one more order"] = Estimator(spec).of(larger).headroom_db - now_db
    best_first = sorted(gains_db, key=lambda remedy: -gains_db[remedy])
    return [f"{remedy} ({gains_db[remedy]:+.1f} dB)" for remedy in best_first if gains_db[remedy] > 0.05]


def _denser_air(spec: Spec) -> str:
    if spec.environment.pressure_kpa:
        return "a higher pressure"
    sealed = "a sealed guide under pressure, given as pressure_kpa"
    return f"a lower altitude, or {sealed}" if spec.environment.altitude_m else sealed


def _remedies_beyond_the_circuit(spec: Spec, miss: Finding) -> list[str]:
    if miss.quantity == Quantity.LENGTH:
        return ["less rejection or a wider transition, which need fewer cavities"]
    if miss.quantity == Quantity.PLACE:
        return ["a bend or a length of guide outside the part"]
    if miss.quantity == Quantity.POWER:
        return [_denser_air(spec), "a wider transition, which lets the band widen and the field fall"]
    if miss.quantity == Quantity.REJECTION and is_overmoded(miss.worst_ghz, spec.hardware.guide.a_mm):
        return ["narrower stopbands above the single mode", "a separate low-pass filter"]
    return []


def _easing(miss: Finding) -> str:
    """The change to a limit that the nearest part needs."""
    if miss.quantity == Quantity.PLACE:
        return f"moving port {miss.from_port} by {miss.worst:.2f} mm, to where this part has it"
    if miss.quantity.is_size:
        larger = "longer" if miss.quantity == Quantity.LENGTH else "wider"
        return f"a {larger} limit on the {miss.quantity}, which is {-miss.margin:.1f} mm over"
    if miss.quantity == Quantity.POWER:
        return f"less power, since this part takes {watts(miss.worst)}"
    return f"easing the {subject_of(miss)} from {miss.low_ghz:g} to {miss.high_ghz:g} GHz"


def what_would_help(spec: Spec, nearest: Candidate, of_the_circuit: Sequence[str] = ()) -> str:
    """The limit that the part misses most, any rating that it misses besides, and then the other remedies."""
    worst, *others = sorted(nearest.findings, key=headroom_db)
    misses = [worst, *(other for other in others if other.quantity.is_rating and other.margin < 0)]
    remedies = [*map(_easing, misses), *(own for miss in misses for own in _remedies_beyond_the_circuit(spec, miss))]
    return f"What would help: {'; '.join(dict.fromkeys([*remedies, *of_the_circuit]))}"


def another_kind(spec: Spec, quantity: Quantity) -> str:
    """The kind of filter that is usual where this limit is beyond a flat pocket."""
    bands = bands_of(spec)
    stops_only_above = bands.stopbands_ghz[0][LOW] > bands.edges_ghz[-1]
    if quantity == Quantity.POWER:
        kind = "one of cylindrical TE011 cavities, or one that is pressurised"
    elif bands.span_ghz > _WIDE_BAND * bands.centre_ghz and len(bands.passbands_ghz) == 1:
        kind = "a corrugated or waffle-iron low-pass" if stops_only_above else "a ridged or evanescent-mode one"
    elif quantity == Quantity.LENGTH:
        kind = "one of dual-mode cavities, dielectric resonators or coaxial resonators"
    else:
        kind = "one of higher Q, with cylindrical TE011 cavities or dielectric resonators, and more zeros"
    return f"this needs another kind of filter: {kind}"


def far_off_note(spec: Spec, quantity: Quantity) -> str:
    """What is said of a length or a power that no layout comes near."""
    limit = f"{spec.max_length_mm:g} mm" if quantity == Quantity.LENGTH else watts(spec.power_w or 0)
    return f"no flat pocket that wgdesign makes comes near to {limit}, so {another_kind(spec, quantity)}"


def _missed_bound(spec: Spec, progress: Progress) -> Estimate | None:
    """The nearest circuit that is favoured beyond any real part, if even that misses."""
    estimator = Estimator(spec, BOUND_ALLOWANCES)
    shortlists = shortlists_of(estimator, progress)  # with no side walls, larger cavities gain nothing
    return None if any(map(smallest_promising, shortlists)) else nearest_estimate(shortlists)


def finishes_worth_a_search(spec: Spec, nearest: Candidate) -> list[float]:
    """Finer ones, where a near miss has too much loss. Each should leave the loss a share of its limit."""
    of_loss = [own for own in nearest.findings if own.quantity in (Quantity.INSERTION_LOSS, Quantity.RIPPLE)]
    others = [own for own in nearest.findings if own not in of_loss]
    used_share = max((own.worst / own.required for own in of_loss), default=0)
    is_held_by_a_rating = min(nearest.findings, key=headroom_db).quantity.is_rating
    if used_share < max(_LOSS_SHARES) or least_headroom_db(others) < _NEAR_MISS_DB or is_held_by_a_rating:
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


def _of_a_missed_response(spec: Spec, candidates: Sequence[Candidate], shortlists: Sequence[Shortlist]) -> str:
    """A response is "out of reach" only where the bound misses, and otherwise "not found"."""
    unrated = without_ratings(spec)
    shortlists = of_any_size(shortlists)
    nearest = nearest_estimate(shortlists)
    remedies = what_would_help(spec, best_of(spec, candidates), _circuit_remedies(unrated, nearest))
    if nearest.is_sound:
        return f"{not_found(candidates)}. {remedies}"
    bound = _missed_bound(unrated, shortlists[0].progress)
    # A real part that has done better than the bound shows that it is none for this spec.
    best_db = max(least_headroom_db(of_the_response(candidate.findings)) for candidate in candidates)
    if bound is None or best_db > bound.headroom_db:
        circuit = f"the best ideal circuit, of {nearest.aim.resonator_count} cavities"
        return f"{not_found(candidates)}. In {circuit}, the {nearest.worst.shortfall}. {remedies}"
    layouts = f"at order {spec.order}" if spec.order else "for the layouts that wgdesign makes"
    is_free = not (spec.order or spec.zeros or spec.all_pole)
    otherwise = f". As it stands, {another_kind(spec, bound.worst.quantity)}" if is_free else ""
    return (
        f"the spec is out of reach {layouts}: even an ideal circuit with no loss in its side walls misses it. The "
        f"best has {bound.aim.resonator_count} cavities, and its {bound.worst.shortfall}. {remedies}{otherwise}"
    )


def explanation(spec: Spec, candidates: Sequence[Candidate], shortlists: Sequence[Shortlist]) -> str:
    """Why a spec was missed, and what would help."""
    best = best_of(spec, candidates)
    if best.headroom_db >= 0:
        # Only the yield is missed, and the verdict gives the tolerance that would do.
        has_stock_screws = any(candidate.has_screws for candidate in candidates) and not spec.hardware.screw_thread
        return f"{not_found(candidates)}. {_FINER_THREAD}" if has_stock_screws else not_found(candidates)
    worst = min(best.findings, key=headroom_db)
    remedies = what_would_help(spec, best)
    is_too_long = any(
        own.quantity == Quantity.LENGTH and own.worst > FAR_TOO_LONG * own.required for own in best.findings
    )
    if is_too_long and (best.is_sound or any(simplest_first(shortlists))) and is_far_too_short(shortlists):
        return f"{far_off_note(spec, Quantity.LENGTH)}. {remedies}"
    if best.is_sound and worst.quantity == Quantity.POWER and headroom_db(worst) < _FAR_TOO_WEAK_DB:
        return f"{far_off_note(spec, Quantity.POWER)}. {remedies}"
    worst_of_the_response = min(of_the_response(best.findings), key=headroom_db)
    if best.is_sound or _remedies_beyond_the_circuit(spec, worst_of_the_response):
        return f"{not_found(candidates)}. {remedies}"
    return _of_a_missed_response(spec, candidates, shortlists)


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
