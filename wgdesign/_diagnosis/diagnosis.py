"""What is wrong with a built part: in mm through the full-wave model, and in MHz through its coupling matrix.

A sweep shows each cavity's frequency and each coupling, but hardly which dimension moved it: a cavity that is too
wide looks like one that is too long. So the errors given are equivalent ones, in one length per cavity, one width per
iris and the screws, and their uncertainties allow for all that the other dimensions may do within their tolerance.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from wgdesign._common.progress import Progress
from wgdesign._common.units import Array, phase_constant
from wgdesign._design.design import Design, part_of
from wgdesign._diagnosis.matrix_errors import coupling_errors_percent, design_circuit, detuning_mhz
from wgdesign._diagnosis.part_fit import PartFit, PartFitter
from wgdesign._layout.layout import Layout
from wgdesign._layout.plan import Plan, Role
from wgdesign._measurement.measurement import Measurement
from wgdesign._part.nearby import NearbyParts
from wgdesign._part.part import Part
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import Spec

_PRIOR_MM = 0.15  # in WR-90
_SOLVER_MM = 0.0005  # in WR-90: the solver's own share of an uncertainty
_ENTANGLED = 0.95


@dataclass(frozen=True)
class Diagnosis:
    """Errors are built minus drawn. What the data cannot give is None or empty.

    Attributes:
        fits, rms_error: Whether the design's model explains the sweep, and its misfit in S.
        port_lines_mm: The length of guide found at each port.
        unloaded_q, conductivity_s_per_m: The loss, as a Q and as the walls' effective conductivity.
        dimension_errors_mm: The errors in lengths, iris widths and screws that are equivalent to all the part's own.
        uncertainties_mm: One standard deviation of each about the true error of that dimension, given that all the
            others also vary within the spec's tolerance.
        second_cut_mm: What to ask for if the shop repeats its errors.
        twin_mean_errors_mm: Without phase, only the mean error of each pair of mirror twins is known.
        inseparable: Pairs of equivalent errors that the data cannot tell apart.
        detuning_mhz, coupling_errors_percent, matrix: The fitted coupling matrix, and how it differs from the drawn.
        notes: What the user should know.
        equivalent_uncertainties_mm: One standard deviation of each error as an equivalent one, which is what a
            correction needs.
    """

    fits: bool
    rms_error: float | None = None
    port_lines_mm: tuple[float, float] | None = None
    unloaded_q: float | None = None
    conductivity_s_per_m: float | None = None
    dimension_errors_mm: Mapping[str, float] = field(default_factory=dict)
    uncertainties_mm: Mapping[str, float] = field(default_factory=dict)
    second_cut_mm: Mapping[str, float] = field(default_factory=dict)
    twin_mean_errors_mm: Mapping[str, float] = field(default_factory=dict)
    inseparable: tuple[tuple[str, str], ...] = ()
    detuning_mhz: Mapping[str, float] = field(default_factory=dict)
    coupling_errors_percent: Mapping[str, float] = field(default_factory=dict)
    matrix: tuple[tuple[float, ...], ...] = ()
    notes: tuple[str, ...] = ()
    equivalent_uncertainties_mm: Mapping[str, float] = field(default_factory=dict)


def fitted_names(layout: Layout) -> list[str]:
    """As many unknowns as the response has features: a length per cavity, a width per iris, and each pole's place."""
    cavities = [cavity.name for cavity in layout.plan.cavities if cavity.role != Role.PORT]
    lengths = {f"{name}.length" if f"{name}.length" in layout.names else f"{name}.width" for name in cavities}
    of_irises = {f"{iris.name}.{size}" for iris in layout.plan.irises for size in ("width", "position")}
    return [name for name in layout.names if name in lengths | of_irises or name.endswith(".screw")]


def shop_sigma_mm(hardware: Hardware) -> float:
    """Of a dimension that is uniform within the tolerance. Even a part that is drawn as exact is cut to some."""
    return (hardware.tolerance_mm or 0.02 * min(hardware.guide.scale, 1)) / 3**0.5


def diagnosing_fitter(spec: Spec, part: Part, progress: Progress) -> PartFitter:
    family = NearbyParts.around(part)
    free = np.isin(family.names, fitted_names(part.layout))
    prior_mm = np.where(free, _PRIOR_MM * part.hardware.guide.scale, shop_sigma_mm(part.hardware))
    prior_mm[family.screws] = family.depths_mm.max(initial=0) / 2 + 0.1
    return PartFitter(spec, part, family, prior_mm, 0 * prior_mm, 800, progress)


def _equivalence(fitter: PartFitter, fitted: PartFit, free: Array) -> Array:
    """The matrix from all the errors to the equivalent ones: what the fit would find if only those could vary."""
    priors = np.r_[fitter.prior_mm, 1]  # the last parameter is the walls' resistance
    curvature = np.linalg.inv(fitted.found.covariance / np.outer(priors, priors))
    kept = np.r_[free, True]
    transfer = np.eye(len(kept))[kept]
    transfer[:, ~kept] = np.linalg.solve(curvature[np.ix_(kept, kept)], curvature[np.ix_(kept, ~kept)])
    return transfer[:-1, :-1] * fitter.prior_mm[free, None] / fitter.prior_mm


def equivalent_errors_mm(fitter: PartFitter, fitted: PartFit) -> dict[str, float]:
    names = fitted_names(fitter.part.layout)
    errors = _equivalence(fitter, fitted, np.isin(fitter.family.names, names)) @ fitted.errors_mm
    return dict(zip(names, errors.tolist(), strict=True))


def _with_dimensions(diagnosis: Diagnosis, fitter: PartFitter, fitted: PartFit) -> Diagnosis:
    part, covariance = fitter.part, fitted.found.covariance[:-1, :-1]
    names, scale = fitted_names(part.layout), part.hardware.guide.scale
    free = np.isin(fitter.family.names, names)
    transfer = _equivalence(fitter, fitted, free)
    errors, joint = transfer @ fitted.errors_mm, transfer @ covariance @ transfer.T
    about_truth = np.sqrt(np.diag(covariance)[free] + (errors - fitted.errors_mm[free]) ** 2)
    deviations = np.sqrt(np.diag(joint))
    vague = (deviations > 0.005 * scale) & (not part.layout.screws)
    entangled = np.triu(np.abs(joint) > _ENTANGLED * np.outer(deviations, deviations), 1) & np.outer(vague, vague)
    pairs = tuple((names[i], names[j]) for i, j in np.argwhere(entangled))
    notes = [f"the data cannot tell {first} from {second}: correct them together" for first, second in pairs[:6]]
    if vague.any():
        notes.append(f"known to no better than {0.005 * scale:.2g} mm: {', '.join(np.array(names)[vague])}")
    if part.layout.screws:
        notes.append("a sweep cannot tell a screw's depth from its cavity's length; `wgdesign tune` says what to turn")

    def named(values: Array) -> dict[str, float]:
        return dict(zip(names, (values.round(5) + 0.0).tolist(), strict=True))

    return replace(
        diagnosis,
        dimension_errors_mm=named(errors),
        uncertainties_mm=named(np.hypot(about_truth, _SOLVER_MM * scale)),
        equivalent_uncertainties_mm=named(np.hypot(deviations, _SOLVER_MM * scale)),
        second_cut_mm=named(np.array([part.dimensions_mm[name] for name in names]) - errors),
        inseparable=pairs,
        notes=(*diagnosis.notes, *notes),
    )


def _port_lines_mm(part: Part, ports: Array) -> tuple[float, float]:
    """The constant phase sharpens each length when it agrees with a plain guide."""
    beta = phase_constant(part.centre_ghz, part.hardware.guide.a_mm, part.refractive_index)
    left_over = (ports[:, 0] - beta * ports[:, 1] + np.pi / 2) % np.pi - np.pi / 2
    first, second = ports[:, 1] + np.where(np.abs(left_over) < 0.3, left_over / beta, 0)
    return float(first), float(second)


def _cavity_detuning_mhz(part: Part, fitted: PartFit) -> dict[str, float]:
    """To first order, from each cavity's own sizes and screw: for a layout that no folded matrix describes."""
    errors = dict(zip(fitted.built.family.names, fitted.errors_mm.tolist(), strict=True))
    posts, k2, shifts = part.solution.scatterers, part.solution.response.centre_k2, {}
    screw_errors = fitted.errors_mm[fitted.built.family.screws]
    loading = (posts.weights(part.solution.depths_mm + screw_errors) - posts.weights(part.solution.depths_mm))[0, :, 0]
    by_screw = {screw.owner.name: value for screw, value in zip(part.layout.screws, loading.tolist(), strict=True)}
    for name in (cavity.name for cavity in part.plan.cavities if not cavity.feeds):
        width_mm = part.dimensions_mm[f"{name}.width"]
        length_mm = np.pi / np.sqrt(max(k2 - (np.pi / width_mm) ** 2, 0.1 * k2))
        change = -2 * np.pi**2 * (errors[f"{name}.length"] / length_mm**3 + errors[f"{name}.width"] / width_mm**3)
        change += 4 * by_screw.get(name, 0) / (length_mm * width_mm)
        shifts[name] = float(500 * part.centre_ghz * change / k2)
    return shifts


def _with_circuit(diagnosis: Diagnosis, design: Design, data: Measurement, fitted: PartFit) -> Diagnosis:
    """Both the prediction and the measurement are fitted, so that what a matrix cannot describe cancels."""
    part, everything = part_of(design), np.ones((2, 2), bool)
    if part.plan.has(Role.POLE):
        cavity_q = -0.5 / float(part.condition.walls.cavity_shift(part.centre_ghz, part.pocket.depth_mm).imag)
        diagnosis = replace(diagnosis, unloaded_q=cavity_q / fitted.resistance if fitted.resistance > 0.05 else None)
        return replace(diagnosis, detuning_mhz=_cavity_detuning_mhz(part, fitted)) if data.has_phase else diagnosis
    measured = data.measured if data.has_phase else everything
    drawn = design_circuit(design, replace(data, s=part.response.s(data.f_ghz), has_phase=True, measured=measured))
    # Q goes inversely with the surface resistance, which the full-wave fit knows better than a circuit can.
    if drawn.loss > 0 and fitted.resistance > 0.05:
        drawn_q = design.synthesis.centre_ghz / design.synthesis.span_ghz / drawn.loss
        diagnosis = replace(diagnosis, unloaded_q=drawn_q / fitted.resistance)
    if not data.has_phase:
        return diagnosis
    built = design_circuit(design, data, drawn)
    if built.rms > 2 * (drawn.rms + fitted.found.rms) + 0.01 or drawn.rms > 0.15:
        note = "no coupling matrix of the design's topology describes this part well"
        return replace(diagnosis, notes=(*diagnosis.notes, note))
    return replace(
        diagnosis,
        detuning_mhz=detuning_mhz(design, built.matrix, drawn.matrix),
        coupling_errors_percent=coupling_errors_percent(built.matrix, drawn.matrix),
        matrix=tuple(map(tuple, built.matrix.tolist())),
    )


def _twin_means(plan: Plan, errors: dict[str, float]) -> dict[str, float]:
    means = {}
    for name, error in errors.items():
        owner, size = name.split(".")
        twin = f"{plan.twin_of(next(o for o in plan.owners if o.name == owner)).name}.{size}" if plan.symmetry else name
        means[name] = round((error + errors.get(twin, error)) / 2, 4)
    return means


def diagnose(design: Design, fitter: PartFitter, fitted: PartFit, bare: Measurement) -> Diagnosis:
    """`bare` is the sweep that was fitted, with its port lines removed."""
    found, part = fitted.found, fitter.part
    conductivity = (
        part.condition.walls.conductivity_s_per_m / fitted.resistance**2 if fitted.resistance > 0.05 else None
    )
    diagnosis = Diagnosis(True, found.rms, conductivity_s_per_m=conductivity)
    if found.rms > 3 * found.noise + 0.003:
        note = "the misfit is more than noise, so something else is wrong too: a gap, a burr or the calibration"
        diagnosis = replace(diagnosis, notes=(note,))
    if (level_db := 8.686 * found.ports[:, 2].sum()) < -0.1:
        note = f"{-level_db:.2f} dB of the insertion loss looks like loss in the lines or adapters, but is counted"
        diagnosis = replace(diagnosis, notes=(*diagnosis.notes, note))
    if bare.has_phase:
        diagnosis = _with_dimensions(
            replace(diagnosis, port_lines_mm=_port_lines_mm(part, found.ports)), fitter, fitted
        )
    else:
        note = "the phase is missing, so port lines, delay, the coupling matrix and which twin is off are unknown"
        means = _twin_means(part.plan, equivalent_errors_mm(fitter, fitted))
        diagnosis = replace(diagnosis, twin_mean_errors_mm=means, notes=(*diagnosis.notes, note))
    fitter.progress(f"{bare.name}: fitting the coupling matrix")
    return _with_circuit(diagnosis, design, fitter.near(bare), fitted)
