"""What is wrong with a built part: in mm through the full-wave model, and in MHz through its coupling matrix."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from wgdesign._common.errors import InputError
from wgdesign._common.progress import Progress
from wgdesign._common.units import Array, phase_constant
from wgdesign._design.design import Design, part_of, sweep_ghz
from wgdesign._layout.outline import require_valid
from wgdesign._layout.plan import Role
from wgdesign._measurement.fitting import Fit, PortLines, fit, within
from wgdesign._measurement.matrix_errors import coupling_errors_percent, design_circuit, detuning_mhz, linewidths_ghz
from wgdesign._measurement.reader import Measurement
from wgdesign._solver.loss import LossyResponse
from wgdesign._solver.response import Sensitivities
from wgdesign._solver.solution import solve
from wgdesign._tuning.acceptance import walls_of

_PRIOR_MM = 0.15  # in WR-90
_SOLVER_MM = 0.0005  # in WR-90: the solver's own share of an uncertainty
_LONGEST_LINE = 60  # guide widths
_NO_FIT = 0.04
_MOST_LEVEL_DB = 3.0
_ENTANGLED = 0.95


@dataclass(frozen=True)
class Diagnosis:
    """Errors are built minus drawn, and uncertainties one standard deviation. What the data cannot give is empty.

    Without phase, only the mean error of each pair of mirror twins is known: `twin_mean_errors_mm`.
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


def fitted_names(design: Design) -> list[str]:
    """One length per cavity and one width per iris: as many unknowns as the response has features."""
    layout, plan = part_of(design).layout, part_of(design).plan
    lengths = [
        cavity.name + (".length" if f"{cavity.name}.length" in layout.index else ".width") for cavity in plan.cavities
    ]
    wanted = {name for name, cavity in zip(lengths, plan.cavities, strict=True) if cavity.role != Role.PORT}
    return [name for name in layout.names if name in wanted or ("-" in name and name.endswith(".width"))]


def _fit_part(design: Design, data: Measurement, names: list[str], progress: Progress) -> Fit:
    """The parameters are the dimensions' errors, and the logarithm of the surface resistance over the design's."""
    layout, scale, f_ghz = part_of(design).layout, design.spec.hardware.guide.scale, data.f_ghz
    chosen = [layout.index[name] for name in names]

    def model(values: Array) -> tuple[Array, Callable[[], Array]] | None:
        sizes_mm = part_of(design).sizes_mm.copy()
        sizes_mm[chosen] += values[:-1]
        try:
            require_valid(layout, sizes_mm)
        except InputError:
            return None
        progress(f"{data.name}: fitting dimensions, largest error {np.abs(values[:-1]).max():.3f} mm")
        solution = solve(layout.pocket(sizes_mm), design.spec.centre_ghz)
        every = solution.sensitivities(np.vstack([solution.pocket.recession(), layout.directions[chosen]]))
        walls, sizes = Sensitivities(*(part[:1] for part in every)), Sensitivities(*(part[1:] for part in every))

        def lossy(log_resistance: float) -> LossyResponse:
            conductivity = walls_of(design.spec).conductivity_s_per_m * np.exp(-2 * np.clip(log_resistance, -8, 5))
            return LossyResponse(solution, replace(walls_of(design.spec), conductivity_s_per_m=conductivity), walls)

        response = lossy(values[-1])
        s = response.s(f_ghz)

        def jacobian() -> Array:
            by_loss = (lossy(values[-1] + 1e-3).s(f_ghz) - s) / 1e-3
            return np.concatenate([response.derivatives(f_ghz, sizes), by_loss[..., None]], axis=3)

        return s, jacobian

    a_mm = design.spec.hardware.guide.a_mm
    beta, middle = phase_constant(f_ghz, a_mm), phase_constant(design.spec.centre_ghz, a_mm)
    # A constant phase, a length of guide, and a gain for the line's own loss.
    lines = PortLines(
        np.stack([-1j + 0 * beta, -1j * (beta - middle), 1 + 0 * beta], axis=1), np.array([2, a_mm, 0.02])
    )
    ports = lines.first_guess(data, part_of(design).lossy.s(f_ghz), _LONGEST_LINE * a_mm)
    spread, fits = np.r_[np.full(len(names), _PRIOR_MM * scale), 1.0], []
    for seed, widest in enumerate((0.15, 0.5, 0.04)):
        # Magnitudes have no slope towards an asymmetry, so without phase the start must have some.
        nudge = 0.01 * scale * np.random.default_rng(seed).standard_normal(len(names)) * (not data.has_phase)
        nudge *= model(np.r_[nudge, 0]) is not None if nudge.any() else 0
        fits.append(fit(model, data, lines, np.r_[nudge, 0, ports], spread, linewidths_ghz(design, widest)))
        settled = abs(fits[-1].rms / fits[0].rms - 1) < 0.02
        if fits[-1].rms < 2 * fits[-1].noise + 0.002 or (seed and (settled or fits[-1].rms > 5 * _NO_FIT)):
            break
    return min(fits, key=lambda found: found.rms)


def _port_lines_mm(design: Design, ports: Array) -> tuple[float, float]:
    """The constant phase sharpens each length when it agrees with a plain guide."""
    beta = phase_constant(design.spec.centre_ghz, design.spec.hardware.guide.a_mm)
    left_over = (ports[:, 0] - beta * ports[:, 1] + np.pi / 2) % np.pi - np.pi / 2
    first, second = ports[:, 1] + np.where(np.abs(left_over) < 0.3, left_over / beta, 0)
    return float(first), float(second)


def _with_circuit(diagnosis: Diagnosis, design: Design, data: Measurement, resistance: float) -> Diagnosis:
    """Both the prediction and the measurement are fitted, so that what a matrix cannot describe cancels."""
    spec, everything = design.spec, np.ones((2, 2), bool)
    predicted = replace(
        data,
        s=part_of(design).lossy.s(data.f_ghz),
        has_phase=True,
        measured=data.measured if data.has_phase else everything,
    )
    drawn = design_circuit(design, predicted)
    # Q goes inversely with the surface resistance, which the full-wave fit knows better than a circuit can.
    q_drawn = spec.centre_ghz / spec.span_ghz / drawn.loss if drawn.loss > 0 else None
    diagnosis = replace(diagnosis, unloaded_q=q_drawn / resistance if q_drawn and resistance > 0.05 else None)
    if not data.has_phase:
        return diagnosis
    built = design_circuit(design, data, drawn)
    if built.rms > 2 * (drawn.rms + (diagnosis.rms_error or 0)) + 0.01 or drawn.rms > 0.15:
        return replace(
            diagnosis, notes=(*diagnosis.notes, "no coupling matrix of the design's topology describes this part well")
        )
    return replace(
        diagnosis,
        detuning_mhz=detuning_mhz(design, built.matrix, drawn.matrix),
        coupling_errors_percent=coupling_errors_percent(built.matrix, drawn.matrix),
        matrix=tuple(map(tuple, built.matrix.tolist())),
    )


def _twin_means(design: Design, errors: dict[str, float]) -> dict[str, float]:
    twin = {cavity.name: cavity.twin for cavity in part_of(design).plan.cavities}
    keys = {name: frozenset(name.split(".")[0].split("-")) for name in errors}
    by_cavities = {cavities: errors[name] for name, cavities in keys.items()}
    mirrored = {
        name: by_cavities.get(frozenset(twin[cavity] for cavity in cavities), errors[name])
        for name, cavities in keys.items()
    }
    return {name: (error + mirrored[name]) / 2 for name, error in errors.items()}


def _with_dimensions(diagnosis: Diagnosis, design: Design, names: list[str], found: Fit) -> Diagnosis:
    scale, covariance = design.spec.hardware.guide.scale, found.covariance[:-1, :-1]
    errors, deviations = found.parameters[:-1], np.sqrt(np.diag(covariance))
    vague = deviations > 0.005 * scale
    entangled = np.triu(np.abs(covariance) > _ENTANGLED * np.outer(deviations, deviations), 1) & np.outer(vague, vague)
    pairs = tuple((names[i], names[j]) for i, j in np.argwhere(entangled))
    notes = [f"the data cannot tell {first} from {second}: correct them together" for first, second in pairs[:6]]
    if vague.any():
        notes.append(f"known to no better than {0.005 * scale:.2g} mm: {', '.join(np.array(names)[vague])}")

    def named(values: Array) -> dict[str, float]:
        return dict(zip(names, (values.round(5) + 0.0).tolist(), strict=True))

    return replace(
        diagnosis,
        dimension_errors_mm=named(errors),
        uncertainties_mm=named(np.hypot(deviations, _SOLVER_MM * scale)),
        second_cut_mm=named(np.array([design.dimensions_mm[name] for name in names]) - errors),
        inseparable=pairs,
        notes=(*diagnosis.notes, *notes),
    )


def diagnose(design: Design, measurement: Measurement, progress: Progress) -> tuple[Diagnosis, Measurement]:
    """The diagnosis, and the measurement with its port lines removed where they could be found."""
    data, names = within(measurement, *sweep_ghz(design.spec)[[0, -1]]), fitted_names(design)
    bands = design.spec.passbands_ghz
    if len(data.f_ghz) < len(names) + 8 or data.f_ghz[0] > sum(bands[0]) / 2 or data.f_ghz[-1] < sum(bands[-1]) / 2:
        return Diagnosis(False, notes=("too few points cover the passbands for a diagnosis",)), measurement
    found = _fit_part(design, data, names, progress)
    if abs(level_db := 8.686 * found.ports[:, 2].sum()) > _MOST_LEVEL_DB:
        note = f"the file does not fit this design: its level is {level_db:+.1f} dB off, as if it were uncalibrated"
        return Diagnosis(False, found.rms, notes=(note,)), measurement
    if found.rms > _NO_FIT + min(found.noise, _NO_FIT):
        note = (
            f"the file does not fit this design: the best model still misses it by {found.rms:.2f} rms in S. It may be "
            "another part, uncalibrated, or more than a few tenths of a mm out"
        )
        return Diagnosis(False, found.rms, notes=(note,)), measurement
    resistance = float(np.exp(found.parameters[-1]))
    conductivity = walls_of(design.spec).conductivity_s_per_m / resistance**2 if resistance > 0.05 else None
    diagnosis = Diagnosis(True, found.rms, conductivity_s_per_m=conductivity)
    if found.rms > 3 * found.noise + 0.003:
        note = "the misfit is more than noise, so something else is wrong too: a gap, a burr or the calibration"
        diagnosis = replace(diagnosis, notes=(note,))
    progress(f"{data.name}: fitting the coupling matrix")
    if not data.has_phase:
        note = "the phase is missing, so port lines, delay, the coupling matrix and which twin is off are unknown"
        errors = dict(zip(names, found.parameters[:-1].round(4).tolist(), strict=True))
        diagnosis = replace(diagnosis, twin_mean_errors_mm=_twin_means(design, errors), notes=(*diagnosis.notes, note))
        return _with_circuit(diagnosis, design, data, resistance), measurement
    diagnosis = _with_dimensions(
        replace(diagnosis, port_lines_mm=_port_lines_mm(design, found.ports)), design, names, found
    )
    a_mm = design.spec.hardware.guide.a_mm
    beta = phase_constant(measurement.f_ghz + 0j, a_mm).real - phase_constant(design.spec.centre_ghz, a_mm)
    turn = np.exp(1j * (found.ports[:, 0] + np.outer(beta, found.ports[:, 1])))
    bare = replace(measurement, s=measurement.s * turn[:, :, None] * turn[:, None, :])
    return _with_circuit(diagnosis, design, within(bare, *sweep_ghz(design.spec)[[0, -1]]), resistance), bare
